"""The exact solution: the engine's tables, read out under the problem's names."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import fields, replace
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter

from sdp.answer import Answer, Choice, Doubt, Outcome, Spread, loss_of
from sdp.engine.averaging import Year, compare, compare_together, gain, step_at
from sdp.engine.compiling import repeated
from sdp.engine.improvement import least_gain
from sdp.engine.induction import TIE, Plan, moves_of
from sdp.engine.process import FORBIDDEN, Flags, Floats, Ints
from sdp.errors import InputError
from sdp.problem import Problem, Scope, State, System
from sdp.solving.advising import Advice, Foresight, Search, Tables, compare_draws, idling
from sdp.solving.candidates import Candidates, expand
from sdp.solving.scope import QUICK
from sdp.solving.solution import Columns, Solution
from sdp.uncertainty.draws import Draws

SMALLEST_RISK = 1e-280
"""Below this, terms lost to underflow can matter, so risks count as equal."""
_SLIGHT = 5e6  # bytes: a solve of this size takes a few milliseconds


class ExactSolution(Solution):
    """Known-model and averaged policies, their losses and the EVPI, for every state and year of a scope."""

    def __init__(self, problem: Problem, scope: Scope, system: System, tables: Tables) -> None:
        """`problem` has been through `expand`."""
        self.candidates = Candidates(problem)
        super().__init__(self.candidates.origin, scope)
        self.system = system
        self._tables = tables
        self._weights = self.candidates.by_model(self.candidates.weights)
        self._is_risk = problem.measure.risk is not None
        self._doubts: tuple[Spread, Doubt] | None = None

    @classmethod
    def compute(cls, problem: Problem, scope: Scope) -> Self:
        problem = cls.expand(problem, scope)
        system = problem.build(scope)
        if problem.drawn is None:
            return cls(problem, scope, system, compare(system.process, problem.weights, scope.year))
        start = system.locate(scope.state, scope.year) or 0
        advice, foresight = compare_draws(system.process, Candidates(problem), scope.year, start)
        solution = cls(problem, scope, system, advice.tables)
        solution._weigh_draws(advice, foresight, start)
        return solution

    @classmethod
    def compute_together(cls, problems: Sequence[Problem], scope: Scope) -> list[Self]:
        """For problems that `solves_together`, with as many models each and no uncertain numbers."""
        models = [model for problem in problems for model in problem.models]
        system = problems[0].model_copy(update={"models": models}).build(scope)
        tables = compare_together(system.process, np.array([problem.weights for problem in problems]), scope.year)
        solutions = [cls(each, scope, each.build(scope), own) for each, own in zip(problems, tables, strict=True)]
        if (idle := system.baseline(scope.state, scope.year)) is not None:
            for solution, losses in zip(solutions, idle.reshape(len(problems), -1), strict=True):
                solution._start_baseline = losses
        return solutions

    @classmethod
    def expand(cls, problem: Problem, scope: Scope) -> Problem:
        narrow = replace(scope, states="reachable")

        def losses(expanded: Problem) -> Floats:
            """Under the averaged policy of each draw."""
            system, draws = expanded.build(narrow), np.arange(len(expanded.models)) % len(Candidates(expanded).draws)
            with repeated(problem.draw_count * len(problem.models) // len(expanded.models)):  # at every draw, later
                step = step_at(system.process, [Plan.told(draws, expanded.weights)], scope.year)
            return step.losses[:, 0, system.locate(scope.state, scope.year)]

        return expand(problem, losses)

    def _weigh_draws(self, advice: Advice, foresight: Foresight, start: int) -> None:
        """What only the start has, since the draws are aimed at its risk."""
        candidates, scope = self.candidates, self.scope
        if scope.improve:
            advice = self.search(scope.state, scope.year).advice(advice, foresight.losses)
        assert advice.losses is not None
        action = advice.tables[self._key(scope.year)].policy[start]
        evpi = float(gain(candidates.weights @ advice.losses, candidates.weights @ foresight.losses))
        idle = self.baseline(scope.state, scope.year)
        self.draw_losses = np.array([advice.losses] if idle is None else [advice.losses, idle])
        spread, doubt = candidates.doubt(advice.losses, idle, foresight.best[action], evpi)
        decisive = foresight.decisive(candidates) if evpi else None
        self._advice, self._doubts = advice, (spread, doubt.model_copy(update={"decisive": decisive}))

    @classmethod
    def restore(cls, problem: Problem, scope: Scope, arrays: Mapping[str, NDArray[Any]]) -> Self:
        if "cells" in arrays:
            problem = problem.expanded(Draws.restore(arrays))
        solution = cls(problem, scope, problem.build(scope), _read_tables(arrays, "averaged"))
        solution._advice = Advice(_read_tables(arrays, "advised") or solution._tables, bool(arrays["improved"]))
        solution._idling = {year: arrays[key] for year in solution._tables if (key := f"idle/{year}") in arrays}
        if "cells" in arrays:
            solution._doubts = _doubts().validate_json(arrays["doubts"].tobytes())
            solution.draw_losses = arrays["draw_losses"]
        if "baseline" in arrays:
            solution._start_baseline = arrays["baseline"]
        return solution

    def arrays(self) -> Columns:
        arrays = {**_table_arrays(self._tables, "averaged"), "improved": np.array(self._advice.improved)}
        if self._advice.tables is not self._tables:
            arrays |= _table_arrays(self._advice.tables, "advised")
        arrays |= {f"idle/{year}": losses for year, losses in self._idling.items()}
        if self._start_baseline is not None:
            arrays["baseline"] = self._start_baseline
        if self._doubts:
            arrays |= self.candidates.draws.arrays()
            arrays["draw_losses"] = np.asarray(self.draw_losses)
            arrays["doubts"] = np.frombuffer(_doubts().dump_json(self._doubts), dtype=np.uint8)
        return arrays

    def table(self, year: int) -> Year | None:
        """The engine's table for a year, or None for a year before the start."""
        return self._tables.get(self._key(year))

    def lookup(self, state: State, year: int) -> Answer | None:
        is_start = self._is_start(state, year)
        advice = self._advice if is_start else Advice(self._tables)
        table = advice.tables.get(self._key(year))
        index = None if table is None else self.system.locate(state, year)
        if table is None or index is None or (self._doubts and not is_start):
            return None
        names = self.system.actions
        moves = self.system.process.moves(year)[:, index].tolist()
        losses = {names[a]: float(table.outcomes[move]) for a, move in enumerate(moves) if move != FORBIDDEN}
        idle = self._start_baseline if is_start else self.baseline(state, year)
        more: dict[str, Any] = {"policy": "improved" if advice.improved else "averaged"}
        if self._doubts:
            more |= {"spread": self._doubts[0], "uncertainty": self._doubts[1]}
        if idle is not None:
            idle = np.ascontiguousarray(idle)  # as it is once stored: BLAS sums a strided view in another order
            more["baseline"] = Outcome(**self.problem.scores(float(self.candidates.weights @ idle)))
        known = table.known_policy[:, index], table.known_loss[:, index]
        return self.answer(state, year, names[table.policy[index]], losses, *known, **more)

    def advise(self, state: State, year: int) -> Answer | None:
        answer = super().advise(state, year)
        if answer is None or (self._searches and self._is_start(state, year)):
            return answer
        worth = (answer.uncertainty or answer).evpi
        if worth <= least_gain(self.system.process, loss_of(answer)):
            return answer
        note = "This is the averaged policy, with no search for a better one. The value of information may be inflated."
        return None if self.scope.improve else answer.noting(note)

    def following(self, state: State, year: int) -> Solution:
        solution = self.covering(state, year)
        if isinstance(solution, ExactSolution) and (tables := solution.advised(state, year)) is not solution._tables:
            solution = copy(solution)
            solution._tables = tables
        return solution

    def advised(self, state: State, year: int) -> Tables:
        """The tables of the policy that is advised from a state that this solution can `advise` on."""
        return self._advice.tables if self._is_start(state, year) else self._tables

    def search(self, state: State, year: int) -> Search:
        return Search(self.system, self.candidates, self._tables, year, self.system.locate(state, year) or 0)

    def answer(
        self,
        state: State,
        year: int,
        action: str,
        losses: dict[str, float],
        known_actions: Ints,
        known: Floats,
        **more: Any,
    ) -> Answer:
        """From each allowed action's loss, and each known model's action and loss, both (M,)."""
        names, scores = self.system.actions, self.problem.scores
        choices = zip(self.problem.models, known_actions.tolist(), known.tolist(), strict=True)
        tie = self._tie_note(action, losses)
        answer = Answer(
            action=action,
            advice=self.problem.advice(action),
            **scores(losses[action]),
            actions={name: Outcome(**scores(loss)) for name, loss in losses.items()},
            by_model={model.name: Choice(action=names[a], **scores(loss)) for model, a, loss in choices},
            evpi=float(gain(np.array(losses[action]), self._weights @ known)),
            decided_by_tie_break=tie is not None,
            method="approximate" if self.candidates.draws.sampled else "exact",
            state=state,
            year=year,
            notes=[note for note in (tie, *self._range_notes(losses[action], known)) if note],
            **more,
        )
        return self.system.explain(answer)

    def _key(self, year: int) -> int:
        return 1 if self.problem.horizon is None else year

    def _is_start(self, state: State, year: int) -> bool:
        return bool(self._key(year) == self._key(self.scope.year) and state == self.scope.state)

    @cached_property
    def _searches(self) -> bool:
        """Whether the start's search is made here. It is not where a solve of fewer states would be quicker."""
        if not self.scope.improve or self.scope.states == "reachable" or self._doubts:
            return self.scope.improve
        narrow = self.problem.memory(replace(self.scope, states="reachable"))
        return self.problem.memory(self.scope) < max(2 * narrow, _SLIGHT)

    @cached_property
    def _advice(self) -> Advice:
        advice, scope = Advice(self._tables), self.scope
        index = self.system.locate(scope.state, scope.year)
        if len(self._weights) == 1 or index is None or not self._searches:
            return advice
        return self.search(scope.state, scope.year).advice(advice, self._solved(scope.year).known_loss[:, index])

    def baseline(self, state: State, year: int) -> Floats | None:
        """(M,) each candidate's loss if nothing is ever done."""
        if not self._idling:
            return self.system.baseline(state, year)
        losses = self._idling[self._key(year)][:, self.system.locate(state, year) or 0]
        return None if np.isnan(losses).any() else losses

    @cached_property
    def _start_baseline(self) -> Floats | None:
        return self.baseline(self.scope.state, self.scope.year)

    @cached_property
    def _idling(self) -> dict[int, Floats]:
        """Empty for a kind that has no idle action, or that works out its own baseline."""
        if self.system.idle is None or type(self.system).baseline is not System.baseline:
            return {}
        return idling(self.system, len(self.candidates.weights), self.scope.year)

    def evpi(self, year: int) -> Floats:
        """(S,) the expected value of perfect information in each of that year's states."""
        table = self._solved(year)
        return gain(
            table.outcomes.take(moves_of(table.policy, self.system.process.moves(year))),
            self._weights @ table.known_loss,
        )

    def policy(self, year: int) -> Columns:
        table = self._solved(year)
        names = np.array(self.system.actions, dtype=object)
        moves = self.system.process.moves(year)
        losses = np.where(moves == FORBIDDEN, np.inf, table.outcomes[moves])
        loss = np.take_along_axis(losses, table.policy[None], axis=0)[0]
        columns: Columns = {**self.system.columns(year), "action": names[table.policy]}
        if self._is_risk:
            columns |= {"value": 1 - loss.clip(0, 1), "risk": loss.clip(0, 1)}
        else:
            columns["value"] = 0 - loss
        columns["evpi"] = self.evpi(year)
        columns["decided_by_tie_break"] = (losses <= self._tied_up_to(loss)).sum(axis=0) > 1
        for model, policy in zip(self.problem.models, table.known_policy, strict=True):
            columns[f"action_if_{model.name}"] = names[policy]
        if len(self.candidates.weights) > 1:
            columns["policy"] = np.full(len(loss), "averaged", dtype=object)
        covered = self.covered(year)
        return columns if covered.all() else {name: column[covered] for name, column in columns.items()}

    def covered(self, year: int) -> Flags:
        """(S,) which of that year's states the scope asked for."""
        if self.scope.states == "all" or self.problem.horizon is None:
            return np.ones(len(self._solved(year).policy), dtype=bool)
        return self._reachable[year]

    def _solved(self, year: int) -> Year:
        table = self.table(self.problem.read_year(year))
        if table is None:
            raise InputError("year", f"{year} is before the start, year {self.scope.year}", "Solve all states instead")
        return table

    @cached_property
    def _reachable(self) -> dict[int, Flags]:
        """For each year, (S,) whether some actions lead from the start to the state under some model."""
        process, first = self.system.process, self.scope.year
        reached = {first: np.arange(process.moves(first).shape[1]) == self.system.locate(self.scope.state, first)}
        for year in self.years()[:-1]:
            moves: Ints = process.moves(year)[:, reached[year]]
            mass = np.zeros((len(self.candidates.weights), 1, len(self._tables[year].outcomes)))
            mass[:, :, moves[moves != FORBIDDEN]] = 1
            reached[year + 1] = np.asarray(process.advance(year, mass).any(axis=(0, 1)))
        return reached

    def _tied_up_to(self, loss: Any) -> Any:
        return loss + TIE * abs(loss) + (SMALLEST_RISK if self._is_risk else 0)

    def _tie_note(self, action: str, losses: dict[str, float]) -> str | None:
        rivals = {name: loss for name, loss in losses.items() if name != action}
        rival = min(rivals, key=rivals.__getitem__, default=None)
        if rival is None or rivals[rival] > self._tied_up_to(losses[action]):
            return None
        other = self.problem.advice(rival)
        if self._tied_up_to(rivals[rival]) >= losses[action]:
            return f"The best actions cannot be told apart: as far as the numbers show, it is just as good to {other}."
        if not self.system.process.penalty.any():
            if len(self.candidates.weights) == 1:
                return f"The best actions differ by no more than rounding: it is just as good to {other}."
            return (
                "The models pull different ways here, so no one rule for all years is best in every state. This is the "
                f"best rule found, and its value is exact. It would be better to {other} once, but not every time."
            )
        return (
            f"The tie_break setting made this choice. By the numbers it is better to {other}, "
            f"but only by {losses[action] - rivals[rival]:.2g}, which that setting calls too little to count."
        )

    def _range_notes(self, loss: float, known: Floats) -> list[str]:
        notes = []
        if self._is_risk and known.min() < SMALLEST_RISK:
            whose = "The risk is" if loss < SMALLEST_RISK else "Under some models the risk is"
            notes.append(
                f"{whose} zero or too small to compute (under {SMALLEST_RISK:g}). "
                "Actions with such risks cannot be told apart. A longer or stricter objective would separate them."
            )
        if self._narrowed:
            notes.append("Only the states reachable from the start were solved. The answer is the same as with all.")
        return notes

    @cached_property
    def _narrowed(self) -> bool:
        """Whether states were left out that would have taken real time."""
        if self.scope.states == "all" or self.problem.horizon is None or self._doubts:
            return False
        return self.problem.memory(self.problem.widened(self.scope)) > max(QUICK, self.problem.memory(self.scope))


@cache
def _doubts() -> TypeAdapter[tuple[Spread, Doubt]]:
    return TypeAdapter(tuple[Spread, Doubt])


def _table_arrays(tables: Tables, name: str) -> Columns:
    return {f"{name}/{year}/{part}": array for year, table in tables.items() for part, array in vars(table).items()}


def _read_tables(arrays: Mapping[str, NDArray[Any]], name: str) -> Tables:
    years = {int(key.split("/")[1]) for key in arrays if key.startswith(f"{name}/")}
    return {year: Year(*(arrays[f"{name}/{year}/{part.name}"] for part in fields(Year))) for year in years}
