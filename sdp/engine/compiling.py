"""When to change from numpy to compiled loops.

Loading numba takes longer than most solves, so a process starts with numpy and changes once it has had enough work.
A compiled loop does the same arithmetic in the same order as the numpy that it stands for. The two agree to the last
bit, so no result depends on what the process did before.
"""

import hashlib
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar, cast

from numpy.typing import NDArray

_Function = TypeVar("_Function", bound=Callable[..., Any])

_PATIENCE = 0.7  # seconds of numpy: about what loading takes, and more than every state of Lemhi does
_spent = 0.0
_repeats = ContextVar("repeats", default=1)


def is_repaid(seconds: float = 0) -> bool:
    """Whether to use compiled loops for a step that would take numpy about so long. Once it is so, it stays so."""
    global _spent
    foresee(seconds)
    _spent += seconds
    return _spent > _PATIENCE


def foresee(seconds: float) -> None:
    """Work is coming that would take numpy about so long. If that is enough, none of it is done in numpy."""
    global _spent
    if seconds * _repeats.get() > _PATIENCE:
        _spent = math.inf


@contextmanager
def repeated(times: int) -> Iterator[None]:
    """The work in this block will be done about so many times, so there may be no need to try numpy first."""
    token = _repeats.set(_repeats.get() * max(times, 1))
    try:
        yield
    finally:
        _repeats.reset(token)


def compiler(*sources: Path, **options: Any) -> Callable[[_Function], _Function]:
    """A decorator for loops that are compiled on first use and kept on disk. They may use code from `sources`.

    Threads run them side by side. Unless numba's `options` say otherwise, they may make no array, and so count no
    references, which threads would queue up for.
    """
    import numba

    code = hashlib.sha256(b"".join(source.read_bytes() for source in sources))
    options = {"nogil": True, "error_model": "numpy", "_nrt": False} | options

    def compiled(function: _Function) -> _Function:
        function.__qualname__ += f"_{code.hexdigest()[:8]}"  # numba sees only changes to the function's own file
        try:
            return cast(_Function, numba.njit(cache=True, **options)(function))
        except RuntimeError:  # there is no folder that it may write to
            return cast(_Function, numba.njit(**options)(function))

    return compiled


def usual(array: NDArray[Any]) -> NDArray[Any]:
    """The array in C order and writeable, or else a copy that is. A loop is compiled again for any other sort."""
    return array if array.flags.carray else array.copy()
