"""The known-model policies beside the averaged one, and the expected value of perfect information:

    EVPI[s] = averaged policy's loss[s] - sum over m of weight[m] * known-model loss[m, s]

It is taken on losses, so a difference between two risks of 1e-13 keeps its digits.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sdp.engine.induction import Plan, Step, induct
from sdp.engine.process import Floats, Ints, Process

_ROUNDING = 1e-14


@dataclass(frozen=True)
class Year:
    """What is kept of one year: enough to answer for every state."""

    known_policy: Ints
    """(M, S) the best action if each model were known to be true."""
    known_loss: Floats
    """(M, S)"""
    policy: Ints
    """(S,) the averaged policy's action."""
    outcomes: Floats
    """(X,) the weighted mean loss of each move, if the averaged policy is followed afterwards."""

    @classmethod
    def of(cls, step: Step, known: Plan, weights: Floats) -> Self:
        """From a step whose first plan is `known` and whose last is the averaged one."""
        if step.outcomes.shape[:2] == (1, 1):
            return cls(step.policies[0], step.losses[:, 0], step.policies[0][0], step.outcomes[0, 0])
        known_loss = known.mix(step.losses[:, 0]).copy()
        return cls(step.policies[0], known_loss, step.policies[-1][0], weights @ step.outcomes[:, -1])


def compare(process: Process, weights: Floats, first: int = 1) -> dict[int, Year]:
    """Solve years `first` onwards for each known model and for the averaged policy. With no horizon, year 1."""
    plans = [Plan.known(len(weights))]
    if len(weights) > 1:
        plans.append(Plan.averaged(weights))
    return {step.year: Year.of(step, plans[0], weights) for step in steps(process, plans, first)}


def compare_together(process: Process, weights: Floats, first: int = 1) -> list[dict[int, Year]]:
    """The same for P problems at once. The process has all their models end to end, and `weights` is (P, M)."""
    count, models = weights.shape
    known, averaged = Plan.known(weights.size), Plan(np.arange(count).repeat(models), weights.ravel())
    tables: list[dict[int, Year]] = [{} for _ in weights]
    for step in steps(process, [known, averaged] if models > 1 else [known], first):
        by_model = (each.reshape(count, models, -1) for each in (step.policies[0], step.losses[:, 0]))
        for table, *parts in zip(tables, *by_model, step.policies[-1], averaged.mix(step.outcomes[:, -1]), strict=True):
            table[step.year] = Year(*parts)
    return tables


def steps(process: Process, plans: Sequence[Plan], first: int = 1) -> Iterator[Step]:
    """The years from the horizon back to `first`, or else the one year that stands for them all."""
    if process.horizon is not None:
        return induct(process, plans, first)
    from sdp.engine.iteration import iterate

    return iter([iterate(process, plans)])


def step_at(process: Process, plans: Sequence[Plan], year: int) -> Step:
    """Solve, and keep only `year`."""
    return deque(steps(process, plans, year), maxlen=1)[0]


def gain(uninformed: Floats, informed: Floats) -> Floats:
    """How much lower the informed loss is. Rounding, and the dip that a penalty can cause, are reported as 0."""
    difference = uninformed - informed
    return np.where(difference > _ROUNDING * np.abs(uninformed), difference, 0.0)
