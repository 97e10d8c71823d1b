"""The policy that is advised from one start: the averaged one, unless a search finds one that is clearly better."""

from collections import deque
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sdp.engine.averaging import Year, gain, steps
from sdp.engine.following import Policies, always, blocked, follow, merits
from sdp.engine.improvement import least_gain, other_starts, search
from sdp.engine.induction import TIE, Plan, Step
from sdp.engine.process import Floats, Process, is_average
from sdp.engine.progress import report, watching
from sdp.engine.stock import Stock
from sdp.problem import System
from sdp.solving.candidates import Candidates
from sdp.solving.questions import ranges, standing_out

Tables = dict[int, Year]

_AT_ONCE = 4_000_000  # losses in the tables of all years


@dataclass(frozen=True)
class Advice:
    """The tables of the policies that are advised from one start. They hold true losses for every other state too."""

    tables: Tables
    improved: bool = False
    losses: Floats | None = None
    """(M,) each candidate's loss at the start, where that has been worked out."""


@dataclass(frozen=True)
class Foresight:
    """At the start, for a manager who knows the model and the draw."""

    losses: Floats
    """(M,)"""
    best: Floats
    """(A,) the chance that no other action is better than each."""
    regrets: Floats
    """(M, allowed actions) what taking each loses against the best."""

    @classmethod
    def of(cls, process: Process, step: Step, weights: Floats, start: int) -> Self:
        moves = process.moves(step.year)[:, start]
        scores = step.outcomes[:, 1]
        if is_average(process):  # the losses are then mostly tied, though one action is best
            scores = merits(process, np.arange(len(weights)), step.policies[1][None], step)[:, 0]
        outcomes = np.where(moves >= 0, scores[:, moves], np.inf)
        least = outcomes.min(axis=1, keepdims=True)
        best = weights @ (outcomes <= least + TIE * np.abs(least))
        return cls(step.losses[:, 1, start], best, (outcomes - least)[:, moves >= 0])

    def decisive(self, candidates: Candidates) -> str | None:
        """The number whose range tells most about this year's best action. It need not move the result most."""
        regrets = candidates.weights[:, None] * self.regrets
        blind = regrets.sum(axis=0).min()
        gains = {name: blind - (each.T @ regrets).min(axis=1).sum() for name, each in ranges(candidates).items()}
        return standing_out(gains, blind)


def compare_draws(process: Process, candidates: Candidates, first: int, start: int) -> tuple[Advice, Foresight]:
    """The averaged policy, and those of managers who know the model, with and without the draw."""
    weights, tables = candidates.weights, {}
    for step in steps(process, [candidates.known, Plan.known(len(weights)), Plan.averaged(weights)], first):
        tables[step.year] = Year.of(step, candidates.known, weights)
    return Advice(tables, False, step.losses[:, 2, start]), Foresight.of(process, step, weights, start)


class Search:
    """Searches from one start, for a manager who knows nothing more or who is told something."""

    def __init__(self, system: System, candidates: Candidates, tables: Tables, first: int, start: int) -> None:
        self.process, self.candidates, self.start = system.process, candidates, start
        self.tables = {year: table for year, table in tables.items() if year >= first or self.process.horizon is None}
        self.first = min(self.tables)
        self.moves = {year: len(table.outcomes) for year, table in self.tables.items()}
        self._idle = None if system.idle is None else system.actions.index(system.idle)

    @cached_property
    def averaged(self) -> Policies:
        return {year: table.policy[None, None] for year, table in self.tables.items()}

    @cached_property
    def own(self) -> Policies:
        return {year: table.known_policy[None] for year, table in self.tables.items()}

    @cached_property
    def others(self) -> list[Policies]:
        weights = self.candidates.weights
        return other_starts(self.process, self.own, self.candidates.by_model(weights), self._idle, len(weights))

    def best(self, plan: Plan, *starts: Policies) -> tuple[Policies, Floats]:
        """The best policies found for a plan, and each candidate's loss (M,) under them."""
        mass = np.zeros((len(plan.groups), 1, len(self.tables[self.first].policy)))
        mass[:, 0, self.start] = plan.weights
        found = search(self.process, plan.groups, mass, [*starts, *self.others], self.moves)
        return found.policies, found.losses[:, 0, self.start]

    def stock(self, beliefs: Floats, advised: Tables) -> Stock:
        """The advised policy, each model's own, and the best that is found for each row of `beliefs` (C, M)."""
        weights, states = self.candidates.weights, len(self.tables[self.first].policy)
        stock, groups = Stock(weights), np.zeros(len(weights), dtype=np.intp)
        given = {year: advised[year].policy[None, None] for year in self.tables}
        width = max(1, _AT_ONCE // (len(weights) * sum(self.moves.values()) * (2 + len(self.others))))

        def keep(policies: Policies, losses: Floats) -> None:
            stock.add(losses[:, :, self.start].T, policies[self.first][:, 0, self.start])

        known = {year: np.vstack([advised[year].policy, advised[year].known_policy])[:, None] for year in self.tables}
        for at in range(0, len(known[self.first]), width):
            some = {year: policy[at : at + width] for year, policy in known.items()}
            keep(some, deque(follow(self.process, groups, some), maxlen=1)[0].losses)
        for at in range(0, len(beliefs), width):
            report("Searching with new weights", at, len(beliefs))
            mass = beliefs[at : at + width].T[:, :, None] * (np.arange(states) == self.start)
            plans = [Plan.averaged(row / row.sum()) for row in beliefs[at : at + width]]
            with watching(None):
                averaged = {step.year: np.array(step.policies) for step in steps(self.process, plans, self.first)}
                found = search(self.process, groups, mass, [averaged, given, *self.others], self.moves)
            keep(found.policies, found.losses)
        return stock

    def advice(self, advice: Advice, foresight: Floats) -> Advice:
        """`advice` with better policies where there are any. Nobody can lose less than `foresight` (M,)."""
        table, weights = self.tables[self.first], self.candidates.weights
        loss = table.outcomes[self.process.moves(self.first)[table.policy[self.start], self.start]]
        needed = least_gain(self.process, loss)
        if gain(loss, weights @ foresight) > needed:
            plan = Plan.averaged(weights)
            policies, losses = self.best(plan, self.averaged)
            if loss - weights @ losses > needed:
                tables = {
                    step.year: replace(
                        self.tables[step.year], policy=step.policies[0][0], outcomes=weights @ step.outcomes[:, 0]
                    )
                    for step in follow(self.process, plan.groups, policies)
                }
                advice = Advice(tables, True, losses)
        return advice if len(self.candidates.draws) == 1 else self._for_known_models(advice, foresight)

    def _for_known_models(self, advice: Advice, foresight: Floats) -> Advice:
        """Knowing the model still leaves the draw unknown, so those policies may be bettered too."""
        assert advice.losses is not None
        plan, today = self.candidates.known, self.tables[self.first].known_loss[:, self.start]
        advised, bound = plan.mix(np.column_stack([advice.losses, foresight])).T
        # To know the model cannot be worse than not to, however small the difference.
        needed = np.where(gain(today, advised) > 0, 0, least_gain(self.process, today))
        if not (gain(today, bound) > needed).any():
            return advice
        shared = {year: table.policy[None, None] for year, table in advice.tables.items()}
        policies, losses = self.best(plan, self.own, *[shared] * bool((needed == 0).any()))
        if not (better := today - plan.mix(losses[:, None])[:, 0] > needed).any():
            return advice
        policies = {year: np.where(better[:, None], policy, self.own[year]) for year, policy in policies.items()}
        tables = {
            step.year: replace(
                advice.tables[step.year], known_policy=step.policies[0], known_loss=plan.mix(step.losses[:, 0])
            )
            for step in follow(self.process, plan.groups, policies)
        }
        return replace(advice, tables=tables)


def idling(system: System, models: int, first: int) -> dict[int, Floats]:
    """For each year, (M, S) the loss of taking the idle action from then on, or NaN where that cannot be done."""
    assert system.idle is not None
    process, idle = system.process, system.actions.index(system.idle)
    stuck = blocked(process, models, idle, first)
    taken = follow(process, np.zeros(models, dtype=np.intp), always(process, idle, first))
    return {step.year: np.where(stuck[step.year], np.nan, step.losses[:, 0]) for step in taken}
