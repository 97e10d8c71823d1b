"""Runs that are kept, so that a figure can be made more precise, and their means and standard errors.

Run n of every policy meets the same candidate and the same random numbers, so differences are more precise than the
losses. Effort is counted in runs, never on the clock, so one seed gives one answer on any number of cores.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sdp.engine.process import Floats, Ints
from sdp.kinds.patch_network.policy import Policy, Schedule

FEWEST_RUNS = 8

_BITS = 22  # in the number of a run


class Estimate(NamedTuple):
    mean: float
    error: float

    @classmethod
    def of(cls, samples: Floats) -> "Estimate":
        """Neighbours are set against each other, so a trend that the samples cover evenly counts for little."""
        steps = float(np.hypot.reduce(np.diff(samples)))  # squares of tiny risks would underflow
        return cls(float(samples.mean()), steps / math.sqrt(2 * len(samples) * (len(samples) - 1)))

    def minus(self, other: "Estimate") -> "Estimate":
        """An independent one."""
        return Estimate(self.mean - other.mean, math.hypot(self.error, other.error))


def stake(loss: float) -> float:
    """What differences are measured against: a risk, its complement if that is less, or a tenth of a count."""
    return -loss / 10 if loss < 0 else max(min(loss, 1 - loss), 0.0)


class Series:
    """An endless series of runs under some `weights` (M,).

    They are shared out by the `expected` losses (M,). A `blind` share goes by weight alone, in case those are too low.
    """

    def __init__(
        self, stage: str, number: int, seed: int, weights: Floats, expected: Floats, blind: float = 0.05
    ) -> None:
        self.stage, self._first_seed = stage, (number << _BITS) + (seed << 33)
        self._offset = np.random.default_rng(self._first_seed).random()
        shares = weights * np.abs(expected)
        shares = (1 - blind) * shares / shares.sum() + blind * weights if shares.any() else weights
        self._ends, self._factors = np.cumsum(shares) / shares.sum(), weights / np.where(shares > 0, shares, 1)
        self._found: dict[tuple[Policy, Schedule], Floats] = {}
        self._places = np.zeros(0)

    def extend(self, policy: Policy, counts: Mapping[Schedule, int]) -> None:
        """See that each schedule has had so many runs, which is a power of 2."""
        if (most := max(counts.values())) > len(self._places):
            self._places = (_spread(np.arange(most)) + self._offset) % 1
        lacking = {each: np.arange(len(self._found.get((policy, each), ())), count) for each, count in counts.items()}
        jobs = [
            (schedule, np.searchsorted(self._ends[:-1], self._places[numbers], "right"), numbers + self._first_seed)
            for schedule, numbers in lacking.items()
            if len(numbers)
        ]
        for (schedule, models, _), losses in zip(jobs, policy.losses(self.stage, jobs) if jobs else [], strict=True):
            before = self._found.get((policy, schedule), np.zeros(0))
            self._found[policy, schedule] = np.append(before, losses * self._factors[models])

    def losses(self, policy: Policy, schedule: Schedule, count: int) -> Floats:
        """(count,) estimates of the weighted mean loss, in the order of their candidates."""
        if len(self._found.get((policy, schedule), ())) < count:
            self.extend(policy, {schedule: count})
        return self._found[policy, schedule][np.argsort(self._places[:count])]


def _spread(numbers: Ints) -> Floats:
    """Van der Corput's places in [0, 1): the first 2, 4, 8 and so on are evenly spaced."""
    bits = np.arange(_BITS)
    return np.asarray((numbers[:, None] >> bits & 1) @ 0.5 ** (bits + 1))
