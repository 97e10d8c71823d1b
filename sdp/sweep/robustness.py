"""For every state, the smallest change tried that alters its action: Figure S2 of Tyre et al. (2011)."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from itertools import takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from sdp.answer import Result
from sdp.engine.process import Flags
from sdp.errors import InputError
from sdp.formats.cells import Cell
from sdp.solving.scope import Method
from sdp.solving.solution import Columns
from sdp.sweep.points import Variants

Comparison = tuple[Flags, float] | str
"""(S,) the states whose action changes at one point, and the size of that change; or else why there is none."""


class Robustness(Result):
    """How far the numbers can move before each state's action does. Every list has an entry for each state."""

    year: int
    method: Method
    points: int
    failed: int
    changes: list[float] = Field(description="The sizes of change that were tried, if at most 20; else the two ends.")
    states: dict[str, list[Any]] = Field(description="The states, as the columns of the policy table.")
    action: list[str] = Field(description="The action with nothing changed.")
    smallest_flip: list[float | None] = Field(description="The smallest change that altered it, or null if none did.")
    kept: list[float] = Field(description="The share of solved points that keep it.")
    notes: list[str]

    def rows(self) -> Iterator[Sequence[Cell]]:
        """A table: first the header, then a row for each state."""
        yield [*self.states, "action", "smallest_flip", "kept"]
        yield from zip(*self.states.values(), self.action, self.smallest_flip, self.kept, strict=True)


def state_columns(policy: Columns) -> Columns:
    return {name: policy[name] for name in takewhile(lambda name: name != "action", policy)}


def states_key(policy: Columns) -> str:
    """Equal for two policy tables that list the same states in the same order."""
    digest = hashlib.sha256()
    for column in state_columns(policy).values():
        digest.update(repr(column.tolist()).encode() if column.dtype == object else column.tobytes())
    return digest.hexdigest()


def compare(variants: Variants, key: str, today: NDArray[Any], batch: Sequence[Sequence[Cell]]) -> list[Comparison]:
    """Solve every state at each point, and compare its actions with `today` (S,)."""
    return [_compare(variants, key, today, cells) for cells in batch]


def _compare(variants: Variants, key: str, today: NDArray[Any], cells: Sequence[Cell]) -> Comparison:
    try:
        solution, change = variants.solve(cells, "all")
        policy = solution.policy(variants.year)
    except Exception as error:
        return variants.explain(error)
    if states_key(policy) != key:
        return "It has other states than today's problem."
    if change is None:
        return "Its change has no size in percent, since it is to a word, a zero or a field that was left out."
    return policy["action"] != today, change


def gather(policy: Columns, year: int, method: Method, comparisons: Iterable[Comparison]) -> Robustness:
    """Sum up the comparisons with today's `policy`."""
    smallest = np.full(len(policy["action"]), np.inf)
    flips = np.zeros(len(smallest))
    sizes: set[float] = set()
    points, failed, first_error, many = 0, 0, "", False
    for points, comparison in enumerate(comparisons, 1):
        if isinstance(comparison, str):
            failed += 1
            first_error = first_error or f"Point {points}: {comparison}"
            continue
        flipped, change = comparison
        flips += flipped
        np.minimum(smallest, change, out=smallest, where=flipped)
        sizes.add(change)
        if many := many or len(sizes) > 20:
            sizes = {min(sizes), max(sizes)}
    if failed == points:
        problem = f"has no point that can be compared state by state. {first_error.removesuffix('.')}"
        raise InputError("design", problem, "Vary rates or weights, as a sphere design does")
    notes = [f"{failed:,} of {points:,} points are left out. {first_error}"] if failed else []
    if tied := int(np.sum(policy.get("decided_by_tie_break", 0))):
        notes.append(f"In {tied:,} of {len(smallest):,} states a tie or the tie_break setting makes today's choice.")
    if method == "approximate":
        notes.append("The solver is approximate, so a change between two close actions may be its error.")
    return Robustness(
        year=year,
        method=method,
        points=points,
        failed=failed,
        changes=sorted(sizes),
        states={name: column.tolist() for name, column in state_columns(policy).items()},
        action=policy["action"].tolist(),
        smallest_flip=np.where(np.isfinite(smallest), smallest, np.array(None)).tolist(),
        kept=(1 - flips / (points - failed)).tolist(),
        notes=notes,
    )
