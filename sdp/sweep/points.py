"""The work on a batch of points. It is pickled and sent to workers, so it holds plain data only."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import isclose
from typing import Any

from sdp.answer import Answer, Outcome, loss_of
from sdp.engine.compiling import repeated
from sdp.errors import CancelledError, InputError, SdpError
from sdp.fields import Document, Field, Place, apply, settings, size, spelled
from sdp.formats.cells import Cell
from sdp.problem import Problem
from sdp.solving.exact import ExactSolution
from sdp.solving.loading import parse_problem
from sdp.solving.scope import Method, States, choose_scope
from sdp.solving.solution import Solution
from sdp.solving.solvers import solve

Row = dict[str, Cell]
RESULTS = ("action", "value", "risk", "evpi", "regret", "change", "decided_by_tie_break", "method", "error")
"""The columns that follow the design's own."""
_ANSWERED = frozenset(RESULTS).intersection(Answer.model_fields)


@dataclass(frozen=True)
class Variants:
    """A problem, and the way from a design's row to a variant of it. `positions` are the fields' cells in the row."""

    document: Document
    fields: Sequence[Field]
    positions: Sequence[int]
    state: Any
    year: int
    method: Method | None
    improve: bool
    points: int
    """How many the design has."""
    together: int
    """How many points are solved as one problem. A point's results do not depend on the others."""

    def solve(self, cells: Sequence[Cell], states: States) -> tuple[Solution, float | None]:
        """The variant's solution, and the size of its change."""
        problem, change = self._variant(cells)
        return solve(problem, states=states, **self._options), change

    def results(self, today: str, cells: Sequence[Cell]) -> Row:
        """One point's RESULTS, where `today` is the action of the unchanged problem."""
        try:
            return self._row(today, *self.solve(cells, "reachable"))
        except Exception as error:
            return dict.fromkeys(RESULTS) | {"error": self.explain(error)}

    def batch_results(self, today: str, batch: Sequence[Sequence[Cell]]) -> list[Row]:
        """The same for up to `together` points. If one of them fails, each is solved alone."""
        with repeated(self.points // self.together):
            if len(batch) > 1:
                try:
                    return [self._row(today, *solved) for solved in self._solve_together(batch)]
                except CancelledError:
                    raise
                except Exception:
                    pass
            return [self.results(today, cells) for cells in batch]

    @property
    def _options(self) -> dict[str, Any]:
        return {"method": self.method, "state": self.state, "year": self.year, "improve": self.improve}

    def _variant(self, cells: Sequence[Cell]) -> tuple[Problem, float | None]:
        changes = settings(self.fields, [cells[position] for position in self.positions])
        document = apply(self.document, {place: value for place, (_, value) in changes.items()})
        return parse_problem(document), size(changes)

    def _solve_together(self, batch: Sequence[Sequence[Cell]]) -> Iterable[tuple[Solution, float | None]]:
        problems, changes = zip(*map(self._variant, batch), strict=True)
        scope = choose_scope(problems[0], states="reachable", **self._options)
        return zip(ExactSolution.compute_together(problems, scope), changes, strict=True)

    def _row(self, today: str, solution: Solution, change: float | None) -> Row:
        answer = solution.recommend(self.state, self.year)
        row: Row = {name: answer[name] if name in _ANSWERED else None for name in RESULTS}
        return row | {"regret": regret(answer, solution.outcome(answer, today)), "change": change}

    def explain(self, error: Exception) -> str:
        """Why a point failed, on one line and under the design's own names."""
        if isinstance(error, CancelledError):
            raise error
        if isinstance(error, InputError):
            columns = {spelled(place): field.column for field in self.fields for place in field.today}
            shared = {spelled(place) for field in self.fields for place in field.today if self._shared(field, place)}
            faults = [f if f.field in shared else f._replace(field=columns.get(f.field, f.field)) for f in error.faults]
            text = " ".join(dict.fromkeys(map(str, faults)))
        else:
            text = str(error) if isinstance(error, SdpError) else f"The solver failed: {type(error).__name__}: {error}"
        return " ".join(text.split())[:1000]

    def _shared(self, field: Field, place: Place) -> bool:
        return any(place in other.today for other in self.fields if other is not field)


def regret(answer: Answer, outcome: Outcome | None) -> float | None:
    """How much worse an action's `outcome` is than the best one's. None if the action is not allowed."""
    if outcome is None:
        return None
    return max(loss_of(outcome) - min(map(loss_of, answer.actions.values())), 0.0)


def agree(old: Row, new: Row) -> bool:
    """Whether two solvers gave one point the same result, but for rounding."""
    if old["error"] or new["error"]:
        return bool(old["error"] and new["error"])
    numbers = [[float(row[name] or 0) for name in ("risk", "value", "evpi", "regret")] for row in (old, new)]
    rounding = 1e-9 * abs(numbers[1][0] or numbers[1][1])
    same = all(isclose(*pair, rel_tol=1e-9, abs_tol=rounding) for pair in zip(*numbers, strict=True))
    return same and (old["action"], old["method"]) == (new["action"], new["method"])
