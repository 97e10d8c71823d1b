"""Backward induction for a manager who knows the true model, and for one who does not.

A `Plan` sorts the models into groups that the manager cannot tell apart. Each year, from the last to the first,

    Q[m, x] = cost[m, x] + discount * E[V'[m] | m, x]
    a[g, s] = argmin over a of  sum over m in g of weight[m] * Q[m, moves[a, s]] + penalty[a]
    V[m, s] = Q[m, moves[a[group of m, s], s]]

so V[m] is always the true expected loss, under model m, of one policy. Averaging the transition matrices instead would
redraw the model every year.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import accumulate
from typing import Self

import numpy as np

from sdp.engine.compiling import is_repaid
from sdp.engine.process import FORBIDDEN, Floats, Ints, Process
from sdp.engine.progress import report

TIE = 1e-12
"""Losses within this relative distance are tied, and the action listed first wins."""

_CHUNK = 16_384  # states chosen at once: few enough to stay in the processor's cache


@dataclass(frozen=True)
class Plan:
    """What the manager knows: `groups` (M,) numbers each model's group, and `weights` (M,) sum to 1 in each group."""

    groups: Ints
    weights: Floats

    @classmethod
    def known(cls, models: int) -> Self:
        """The manager is told the true model."""
        return cls(np.arange(models), np.ones(models))

    @classmethod
    def averaged(cls, weights: Floats) -> Self:
        """The manager never learns. `weights` (M,) sum to 1."""
        return cls(np.zeros(len(weights), dtype=np.intp), weights)

    @classmethod
    def told(cls, groups: Ints, weights: Floats) -> Self:
        """The manager is told the true model's group. A group with no weight weighs its models alike."""
        weights = np.where(np.bincount(groups, weights)[groups] > 0, weights, 1.0)
        return cls(groups, weights / np.bincount(groups, weights)[groups])

    @cached_property
    def size(self) -> int:
        """G, the number of groups."""
        return int(self.groups.max()) + 1

    @cached_property
    def _is_in_blocks(self) -> bool:
        """Whether the groups are of one size, and follow each other."""
        return np.array_equal(self.groups, np.arange(self.size).repeat(len(self.groups) // self.size))

    def mix(self, figures: Floats) -> Floats:
        """(M, X) -> (G, X) the weighted mean in each group."""
        if self.size == len(self.groups):
            return self.total(figures)
        if self._is_in_blocks:
            return (self.weights.reshape(self.size, 1, -1) @ figures.reshape(self.size, -1, figures.shape[1]))[:, 0]
        return self.total(self.weights[:, None] * figures)

    def total(self, figures: Floats) -> Floats:
        """(M, ...) -> (G, ...) the sum in each group."""
        if not self._is_in_blocks:
            return np.array([figures[self.groups == group].sum(axis=0) for group in range(self.size)])
        if self.size == len(self.groups):
            return figures
        return np.asarray(figures.reshape(self.size, -1, *figures.shape[1:]).sum(axis=1))


@dataclass(frozen=True)
class Step:
    """One year of induction for C plans."""

    year: int
    outcomes: Floats
    """(M, C, X) the loss of each move if the plan's policy is followed afterwards."""
    policies: list[Ints]
    """For each plan, (G, S) the action that each group takes."""
    losses: Floats
    """(M, C, S) the loss of following the plan's policy from this year on."""


def induct(process: Process, plans: Sequence[Plan], first: int = 1) -> Iterator[Step]:
    """Yield the years of a finite process, from its horizon back to `first`."""
    horizon = process.horizon
    if horizon is None:
        raise ValueError("backward induction needs a horizon")
    _keep_freed_memory()
    ends = list(accumulate(plan.size for plan in plans))
    spans = [slice(end - plan.size, end) for plan, end in zip(plans, ends, strict=True)]
    rules = np.column_stack([span.start + plan.groups for plan, span in zip(plans, spans, strict=True)])
    losses = np.repeat(process.terminal()[:, None], len(plans), axis=1)
    for year in range(horizon, first - 1, -1):
        report("Choosing each year's action", horizon - year, horizon - first + 1)
        outcomes, moves = look_ahead(process, year, losses), process.moves(year)
        scores = np.empty((ends[-1], outcomes.shape[2] + 1))
        scores[:, FORBIDDEN] = np.inf
        for column, (plan, span) in enumerate(zip(plans, spans, strict=True)):
            scores[span, :-1] = plan.mix(outcomes[:, column])
        policy = _choose(scores, moves, process.penalty)
        losses = _take(outcomes, moves, policy, rules)
        yield Step(year, outcomes, [policy[span] for span in spans], losses)


@cache
def _keep_freed_memory() -> None:
    """Until glibc has seen one large block freed, it gives freed memory back, to be faulted in again by the next solve.

    This block is never touched, so it costs nothing, and it takes a fifth off every later small solve.
    """
    np.empty(30_000_000, dtype=np.uint8)


def look_ahead(process: Process, year: int, following: Floats) -> Floats:
    """(M, C, S') next year's losses -> (M, C, X) the loss of each move."""
    outcomes = process.expect(year, following)
    if process.discount != 1:
        outcomes *= process.discount
    if (costs := process.costs(year)) is not None:
        outcomes += costs[:, None]
    return outcomes


def choose(scores: Floats, moves: Ints, penalty: Floats) -> Ints:
    """The action (G, S) to take in each state, given G rows of scores (G, X) for the moves (A, S)."""
    return _choose(np.concatenate([scores, np.full((len(scores), 1), np.inf)], axis=1), moves, penalty)


def _choose(scores: Floats, moves: Ints, penalty: Floats) -> Ints:
    """The best actions (G, S). The last of `scores` is infinite: FORBIDDEN points at it."""
    policy = np.zeros((len(scores), moves.shape[1]), dtype=np.min_scalar_type(-len(moves)))
    if _is_compiled(scores, moves, policy):
        from sdp.engine import loops

        loops.choose(scores, moves, np.array(penalty, dtype=float), TIE, np.empty(moves.shape[1]), policy)
    else:
        for part in _chunks(moves):
            _choose_some(scores, moves[:, part], penalty, policy[:, part])
    return policy


def _choose_some(scores: Floats, moves: Ints, penalty: Floats, policy: Ints) -> None:
    best = scores.take(moves[0], axis=1, mode="wrap")
    if penalty[0]:
        best += penalty[0]
    for action in range(1, len(moves)):
        allowed = moves[action] != FORBIDDEN
        if not allowed[first := allowed.argmax()]:
            continue
        part = slice(first, None)
        score = scores.take(moves[action, part], axis=1, mode="wrap")
        score += penalty[action]
        bar = np.abs(score)
        bar *= TIE
        bar += score
        better = bar < best[:, part]
        np.minimum(best[:, part], score, out=best[:, part])
        np.maximum(policy[:, part], better * policy.dtype.type(action), out=policy[:, part])  # a mask would branch


def _take(outcomes: Floats, moves: Ints, policy: Ints, rules: Ints) -> Floats:
    """The losses (M, C, S), where `rules` (M, C) are the rows of `policy` that are followed."""
    losses = np.empty((*rules.shape, moves.shape[1]))
    if _is_compiled(outcomes, moves, policy):
        from sdp.engine import loops

        loops.take(outcomes, moves, policy, rules, losses)
    else:
        for part in _chunks(moves):
            taken = moves_of(policy[:, part], moves[:, part])
            for (model, column), rule in np.ndenumerate(rules):
                outcomes[model, column].take(taken[rule], out=losses[model, column, part], mode="clip")
    return losses


def _is_compiled(figures: Floats, moves: Ints, policy: Ints) -> bool:
    """Arrays of any other type or order would each have to be compiled for."""
    usual = figures.dtype == float and moves.dtype == np.intp and policy.dtype == np.int8
    return is_repaid() and usual and figures.flags.carray and moves.flags.carray


def _chunks(moves: Ints) -> list[slice]:
    return [slice(start, start + _CHUNK) for start in range(0, moves.shape[1], _CHUNK)]


def moves_of(policy: Ints, moves: Ints) -> Ints:
    """The moves that the actions (..., S) of a policy make."""
    places = policy * np.intp(moves.shape[1])
    places += np.arange(moves.shape[1])
    return moves.take(places, mode="clip")
