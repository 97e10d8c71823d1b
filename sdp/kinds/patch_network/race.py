"""Which first action is best, and which schedule after it. More runs go only to those that may still be.

The first entrants leave the later years to the planner. Whichever leads is then met by schedules that differ from it a
little, since the sketch may have misjudged the later jobs. The second half of the runs is a final, among the best
schedule of each first action.
"""

import math
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from sdp.kinds.patch_network.planner import ANY
from sdp.kinds.patch_network.policy import Policy, Schedule
from sdp.kinds.patch_network.series import FEWEST_RUNS, Estimate, Series, stake

_WORTH_A_RUN = 1e-3  # the race ends when no rival can be expected to gain this share of the loss
_CLOSE = 8  # times the fewest runs: an entrant that has been worth so many is varied too
_MOST_VARIED = 16  # schedules from one entrant
_HOPELESS = 0.7  # a log of the sketched loss, by which a variation may trail its parent
_OPTIONS = 8  # first actions, the sketch's favourites, that are tried as later jobs


class Race(NamedTuple):
    leader: Schedule
    regrets: dict[int, Estimate]
    """For each first action that was run, how far its best schedule trails the leader."""
    sketched: dict[int, float]
    """For every first action, the log of its sketched loss over the leader's."""


def race(policy: Policy, series: Series, entrants: int, budget: int, also: Schedule | None = None) -> Race:
    """Of the `entrants` first actions that the sketch likes best, and `also`, in about `budget` runs.

    The sketch's favourite leads until another is clearly ahead. Under expressed migration the sketch is less to be
    trusted than an earlier race, so there `also` does.
    """
    actions = policy.start.actions
    wholes, logs = policy.sketched([(action,) for action in actions.tolist()])
    favourites = actions[np.argsort(logs, kind="stable")].tolist()
    field: list[Schedule] = [(action,) for action in favourites[:entrants]]
    runs = dict.fromkeys([*field, also] if also else field, FEWEST_RUNS)
    is_expressed = not policy.start.network.suppressed[policy.weights > 0].any()
    leader, varied, met = also if also and is_expressed else field[0], set(), set(wholes)

    def behind(rival: Schedule) -> Estimate:
        """From the runs that both have had, or else from all of the leader's if that is more precise."""
        own, shared, whole = (
            series.losses(policy, *each)
            for each in ((rival, runs[rival]), (leader, runs[rival]), (leader, runs[leader]))
        )
        return min(Estimate.of(own - shared), Estimate.of(own).minus(Estimate.of(whole)), key=lambda gap: gap.error)

    while True:
        series.extend(policy, runs)
        # A rival leads only if it is clearly ahead after as many runs, and after enough to have met every model.
        rivals = [each for each in runs if runs[each] == runs[leader] >= min(_CLOSE * FEWEST_RUNS, budget // 16)]
        leader = min([leader, *rivals], key=lambda each: sum(_doubted(behind(each), runs[each])))
        gaps, left = {each: behind(each) for each in runs}, budget - sum(runs.values())
        close = [each for each in runs if runs[each] >= (2 if each == leader else _CLOSE) * FEWEST_RUNS]
        is_final = 2 * left < budget
        if not is_final and (unvaried := [each for each in close if each not in varied]):
            varied.add(parent := min(unvaried, key=lambda each: gaps[each].mean))
            if (room := min(budget // (6 * FEWEST_RUNS) - len(runs), _MOST_VARIED)) > 0:
                new = [pair for pair in _variations(policy, parent, favourites) if pair[0] not in met][:room]
                met.update(whole for whole, _ in new)
                runs |= {guide: FEWEST_RUNS for _, guide in new if guide not in runs}
            continue
        least = _WORTH_A_RUN * stake(float(series.losses(policy, leader, runs[leader]).mean()))
        hopes = {each: _hope(_doubted(gaps[each], runs[each])) for each in runs}
        hopeful = _best_by_first(gaps, leader).values() if is_final else runs
        hopes = {each: hopes[each] / runs[each] for each in hopeful if hopes[each] > least}
        if left <= 0 or (not hopes and runs[leader] > FEWEST_RUNS):
            break
        for each in [each for each in hopes if 2 * hopes[each] >= max(hopes.values())] or [leader]:
            runs[each] *= 2
        runs[leader] = max(runs.values())

    regrets = {action: gaps[each] for action, each in _best_by_first(gaps, leader).items()}
    return Race(leader, regrets, dict(zip(actions.tolist(), (logs - logs[actions == leader[0]]).tolist(), strict=True)))


def _best_by_first(gaps: dict[Schedule, Estimate], leader: Schedule) -> dict[int, Schedule]:
    """For each first action, the schedule that surely trails least."""
    return {each[0]: each for each in sorted(gaps, key=lambda each: (each == leader, -sum(gaps[each])))}


def _doubted(gap: Estimate, runs: int) -> Estimate:
    """With few runs the error is itself unsure."""
    return Estimate(gap.mean, gap.error * math.sqrt(1 + 4 * FEWEST_RUNS / runs))


def _hope(gap: Estimate) -> float:
    """What a rival can be expected to gain on the leader, if its true loss were found out."""
    error = gap.error
    if not error:
        return max(-gap.mean, 0.0)
    score = min(gap.mean / error, 30.0)
    return error * math.exp(-(score**2) / 2) / math.sqrt(2 * math.pi) - gap.mean * math.erfc(score / math.sqrt(2)) / 2


def _variations(policy: Policy, parent: Schedule, favourites: list[int]) -> list[tuple[Schedule, Schedule]]:
    """Guides that have one job of the parent's changed, or two swapped, each after the whole schedule that it leads to.

    The sketch's best come first.
    """
    [whole], _ = policy.sketched([parent])
    wait, blocked = policy.start.network.size, np.setdiff1d(policy.start.candidates, favourites).tolist()
    jobs = tuple(ANY if job == wait else job for job in whole)
    others = [job for job in favourites + blocked if job not in jobs][:_OPTIONS]
    wishes = [(*whole[:year], job) for year in range(1, len(whole)) for job in (*whole[year + 1 :], *others)]
    wishes += [(*jobs[:year], job, *jobs[year + 1 :]) for year, job in product(range(len(whole)), others)]
    for early, late in combinations(range(len(whole)), 2):
        wishes.append((*jobs[:early], jobs[late], *jobs[early + 1 : late], jobs[early], *jobs[late + 1 :]))
    schedules, logs = policy.sketched([parent, *wishes])
    guides: dict[Schedule, Schedule] = {}
    for place in np.argsort(logs[1:], kind="stable").tolist():
        if logs[place + 1] < logs[0] + _HOPELESS:
            guides.setdefault(schedules[place + 1], schedules[place + 1][: len(wishes[place])])
    return list(guides.items())
