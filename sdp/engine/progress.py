"""Long work reports how far it is to whoever watches, and a watcher cancels it by raising `CancelledError`."""

import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

_Result = TypeVar("_Result")
Watcher = Callable[[str, int, int], None]

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)
_interruptible = ContextVar("interruptible", default=False)


@contextmanager
def watching(watcher: Watcher | None) -> Iterator[None]:
    """Within this block, call `watcher(stage, done, total)` as work proceeds. None silences inner work."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def report(stage: str, done: int, total: int) -> None:
    """Say that `done` of the `total` steps of `stage`, a few plain words, are finished."""
    if watcher := _watcher.get():
        watcher(stage, done, total)


@contextmanager
def interruptible() -> Iterator[None]:
    """Within this block, Ctrl+C asks for the best result so far. It is for an answer that goes straight to the user.

    Elsewhere Ctrl+C raises as usual, so that a rough result never passes for a whole one in a sweep or a report.
    """
    token = _interruptible.set(True)
    try:
        yield
    finally:
        _interruptible.reset(token)


def best_so_far(results: Iterator[_Result], deadline: float) -> tuple[_Result, bool]:
    """The last of some ever better results, and whether there was time for them all.

    Once there is a result, the work stops at its first report after the `deadline` (`time.monotonic`) or a Ctrl+C.
    """
    outer, latest = _watcher.get() or (lambda *_: None), deque[_Result](maxlen=1)

    def watcher(stage: str, done: int, total: int) -> None:
        is_late = pressed.is_set() or time.monotonic() > deadline
        if is_late and latest:
            raise TimeoutError
        outer("Finishing a first rough answer. Ctrl+C now quits" if pressed.is_set() else stage, done, total)

    with _first_interrupt() as pressed, watching(watcher):
        try:
            for result in results:
                latest.append(result)
        except TimeoutError:
            if not latest:
                raise
            return latest[0], False
    return latest[0], True


@contextmanager
def _first_interrupt() -> Iterator[threading.Event]:
    """Where work is `interruptible`, the first Ctrl+C only sets this event. A second raises."""
    pressed, is_main = threading.Event(), threading.current_thread() is threading.main_thread()
    if not (_interruptible.get() and is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler):
        yield pressed
        return

    def note(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        pressed.set()

    signal.signal(signal.SIGINT, note)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
