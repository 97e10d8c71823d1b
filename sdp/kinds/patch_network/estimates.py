"""The figures of an approximate answer, to a precision that grows with the number of runs.

Each is an unbiased estimate of what a real policy achieves. The best policy can only do better. The runs that choose an
action are never the ones that report its loss, which would flatter it.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdp.engine.process import Floats
from sdp.kinds.patch_network.policy import Policy, Schedule
from sdp.kinds.patch_network.race import Race, race
from sdp.kinds.patch_network.series import FEWEST_RUNS, Estimate, Series, stake
from sdp.kinds.patch_network.start import Start
from sdp.solving.candidates import Candidates

_ENTRANTS = 24  # first actions that are simulated; the rest are placed by the sketch
_KNOWN_ENTRANTS = 4
_PRECISION = 0.01  # the standard error that is aimed at, as a share of the loss
_KNOWN_PRECISION = 0.03
_BLIND = 0.25  # of a race's runs: a rival may do badly under a model that adds little to the leader's loss
_PROBES = 24  # candidates that stand for all, in what is known of each alone


class Known(NamedTuple):
    """For a manager who knows something more."""

    schedule: Schedule
    loss: Estimate
    gain: Estimate


class Estimates:
    def __init__(self, start: Start, candidates: Candidates, precision: float = _PRECISION) -> None:
        self.start, self.candidates, self.weights, self.precision = start, candidates, candidates.weights, precision
        self.policy = Policy(start, self.weights)
        self._series: dict[tuple[bytes, int], Series] = {}
        self._informed: dict[bytes, Policy] = {}

    @cached_property
    def each(self) -> Floats:
        """(M,) each candidate's rough loss under the planner's policy."""
        return self.policy.each("Finding where the risk comes from")

    def race(self, budget: int) -> Race:
        entrants = min(_ENTRANTS, self.start.most_runs)
        return race(self.policy, self._runs("Ranking the streams", self.weights, 1, _BLIND), entrants, budget)

    def loss(self, schedule: Schedule, most: int) -> Estimate:
        """With the error of the draws too."""
        series = self._runs("Valuing the plan", self.weights, 2)
        return self._measured(series, self.policy, schedule, most, self.precision, self.each)

    @property
    def draw_losses(self) -> Floats:
        return np.array([self.each, self._idle[1]])

    def baseline(self, most: int) -> Estimate:
        policy, each, series = self._idle
        return self._measured(series, policy, (), most, self.precision, each)

    @cached_property
    def _idle(self) -> tuple[Policy, Floats, Series]:
        policy, stage = Policy(self.start, self.weights, idle=True), "Valuing doing nothing"
        each = policy.each(stage)
        return policy, each, Series(stage, 3, self.start.network.problem.seed, self.weights, each)

    def informed(
        self, weights: Floats, leader: Schedule, most: int, stage: str, entrants: int = _KNOWN_ENTRANTS, depth: int = 1
    ) -> Known:
        """For a manager who learns that the weights (M,) are these, and who would otherwise follow the `leader`.

        The gain gets at `most` so many runs, and the loss `depth` times as many.
        """
        if (key := weights.tobytes()) not in self._informed:
            self._informed[key] = Policy(self.start, weights, like=self.policy)
        policy, is_news = self._informed[key], bool(self.weights[weights > 0].all())
        schedule: Schedule = policy.sketched([()])[0][0][:1]
        if entrants and most >= FEWEST_RUNS:
            schedule = race(policy, self._runs(stage, weights, 4), entrants, 2 * most, leader).leader
        series = self._runs(stage, weights, 5)
        count = self._enough(series, policy, schedule, most * depth, _KNOWN_PRECISION)
        loss = Estimate.of(series.losses(policy, schedule, count))
        if not is_news:  # no weight, and so no part in any gain
            return Known(schedule, loss, Estimate(0.0, 0.0))
        paired = min(count, max(most, FEWEST_RUNS))
        own, unaided = (series.losses(*each, paired) for each in ((policy, schedule), (self.policy, leader)))
        gain, before = Estimate.of(unaided - own), Estimate.of(unaided)
        if gain.mean < 0 and before.error < 2 * _KNOWN_PRECISION * abs(before.mean):
            return Known(leader, before, Estimate(0.0, gain.error))
        return Known(schedule, loss, Estimate(max(gain.mean, 0.0), gain.error))

    def worth(self, chances: Floats, leader: Schedule, most: int) -> Estimate:
        """Of learning a result with these `chances` (M, K)."""
        joints = [joint for joint in self.weights * chances.T if joint.any()]
        shares = [abs(joint @ self.each) / (abs(self.weights @ self.each) or 1) for joint in joints]
        parts = [
            joint.sum() * np.array(self.informed(joint / joint.sum(), leader, most, "Valuing information").gain)
            for joint, share in zip(joints, shares, strict=True)
            if share > 1e-3  # the others cannot gain enough to show
        ]
        return Estimate(float(sum(mean for mean, _ in parts)), math.hypot(*(error for _, error in parts)))

    def foresight(self, leader: Schedule) -> float:
        """The share of the loss that knowing the model and the draw would save, judged by a few of the candidates."""
        gains = []
        for model in _spread_over(self.weights * np.abs(self.each)):
            alone = np.eye(1, len(self.weights), model)[0]
            known = self.informed(alone, leader, FEWEST_RUNS, "Valuing information", entrants=0)
            gains.append(known.gain.mean / (abs(known.loss.mean + known.gain.mean) or 1))
        return float(np.mean(gains))

    def chance_best(self, leader: int) -> float:
        """By the sketch, the chance that no first action is better by over 1%, at the true model and draw."""
        logs = np.array(
            [self.start.alone(model, self.start.actions.tolist())[1:] for model in _spread_over(self.weights, 4)]
        )
        return float(np.mean(logs[:, self.start.actions == leader][:, 0] <= logs.min(axis=1) + 0.01))

    def _runs(self, stage: str, weights: Floats, number: int, blind: float = 0.05) -> Series:
        if (key := (weights.tobytes(), number)) not in self._series:
            self._series[key] = Series(stage, number, self.start.network.problem.seed, weights, self.each, blind)
        return self._series[key]

    def _measured(
        self, series: Series, policy: Policy, schedule: Schedule, most: int, precision: float, each: Floats
    ) -> Estimate:
        found = Estimate.of(series.losses(policy, schedule, self._enough(series, policy, schedule, most, precision)))
        return Estimate(found.mean, math.hypot(found.error, self.candidates.error(each)))

    def _enough(self, series: Series, policy: Policy, schedule: Schedule, most: int, precision: float) -> int:
        """How many runs it takes to reach a precision. A few cannot show it: they may all have missed something."""
        count = min(4 * FEWEST_RUNS, max(most, FEWEST_RUNS))
        while count < most:
            found = Estimate.of(series.losses(policy, schedule, count))
            if found.error <= precision * stake(found.mean) * min(count / 128, 1):
                break
            count *= 2
        return count


def _spread_over(shares: Floats, times: int = 1) -> list[int]:
    """Candidates that stand for equal parts of some shares (M,)."""
    levels = (np.arange(times * _PROBES) + 0.5) / (times * _PROBES)
    found: list[int] = np.searchsorted(np.cumsum(shares), levels * shares.sum()).tolist()
    return found
