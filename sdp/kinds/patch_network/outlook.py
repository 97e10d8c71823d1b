"""The *outlook*, which is the loss expected from each level: how a scout learns it, and how copies are picked by it.

`scores` (rows, levels) are each branch's weight times its chance of coming to each level. Whatever is picked takes the
weight that keeps every expectation right, so a poor outlook costs precision only.
"""

from typing import NamedTuple, Self

import numpy as np

from sdp.engine.process import Floats, Ints
from sdp.kinds.patch_network.compiled import TINY, lean, luck

_CALM = 3.0  # Levels with up to this many times the mean excess are calm. By Markov's inequality they have most weight.


class Picks(NamedTuple):
    """Next year's copies."""

    row: Ints
    level: Ints
    weight: Floats
    totals: Floats
    """(levels,) of the scores."""
    appeal: Floats
    """(levels,) what a score is multiplied by, for its chance of being picked."""

    @classmethod
    def blank(cls, most: int, levels: int) -> Self:
        return cls(np.zeros(most, np.intp), np.zeros(most, np.intp), np.zeros(most), np.zeros(levels), np.zeros(levels))


@lean
def add_up(scores: Floats, outlook: Floats, picks: Picks) -> float:
    """Fill in the totals, as must be done before picking. Gives the loss that is still to come."""
    picks.totals[:] = 0
    for row in range(len(scores)):
        for level in range(len(outlook)):
            picks.totals[level] += scores[row, level]
    return _dot(picks.totals, outlook)


@lean
def pick(scores: Floats, outlook: Floats, wanted: float, key: int, picks: Picks) -> int:
    """About `wanted` copies, from three pools of levels: 0, the falling ones, and the calm ones at the top.

    Over long years the outlook is mostly a *base* that every level shares. So falling copies are picked by their
    *excess* over it, and the calm ones make up for the weight that those happen to have too much or too little.
    """
    totals, appeal, base = picks.totals, picks.appeal, outlook[-1]
    for level in range(len(outlook)):
        appeal[level] = outlook[level] - base * (level > 0)
    calm, limit = 1, _CALM * _dot(totals[1:], appeal[1:]) / (totals[1:].sum() + TINY)
    while calm < len(outlook) and appeal[calm] > limit:
        calm += 1
    for level in range(calm, len(outlook)):
        appeal[level] = outlook[level]
    lost, falling = totals[0] * appeal[0], _dot(totals[1:calm], appeal[1:calm])
    steady = _dot(totals[calm:], appeal[calm:])
    for_calm = wanted * min(max(steady / (lost + falling + steady + TINY), 0.25), 0.5)
    for_lost = (wanted - for_calm) * lost / (lost + falling + TINY)

    first = _sample(scores, 0, 1, for_lost, luck(key, 0), picks, 0)
    second = _sample(scores, 1, calm, wanted - for_calm - for_lost, luck(key, 1), picks, first)
    count = _sample(scores, calm, len(outlook), for_calm, luck(key, 2), picks, second)
    missing = totals[1:calm].sum() - picks.weight[first:second].sum()
    for child in range(second, count):
        picks.weight[child] *= 1 + base * missing / steady
    return count


@lean
def pick_evenly(scores: Floats, key: int, picks: Picks) -> int:
    """A scout's copies: as many on each level that can be reached."""
    for level, total in enumerate(picks.totals):
        picks.appeal[level] = 1 / total if total > TINY else 0.0
    return _sample(scores, 0, len(picks.totals), len(picks.row), luck(key, 0), picks, 0)


@lean
def _sample(scores: Floats, low: int, high: int, wanted: float, offset: float, picks: Picks, count: int) -> int:
    """Add to the `count` picks by systematic sampling, from the levels `low` to `high`."""
    total, own = _dot(picks.totals[low:high], picks.appeal[low:high]), max(int(wanted + 0.5), 1)
    stride, stop = total / own, count + own
    due = stride * offset
    for row in range(len(scores)):
        for level in range(low, high):
            due -= scores[row, level] * picks.appeal[level]
            while due < 0 and count < stop:
                picks.row[count], picks.level[count], picks.weight[count] = row, level, stride / picks.appeal[level]
                count, due = count + 1, due + stride
    return count


@lean
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total


@lean
def record(flow: Floats, scores: Floats, weight: float, loss: float) -> None:
    """Add a scout's copy to its level's `flow`: the chance of each next level, the loss if it ended, and a count."""
    for row in range(len(scores)):
        for level in range(scores.shape[1]):
            flow[level] += scores[row, level] / weight
    flow[-2] += loss
    flow[-1] += 1


@lean
def learn(flows: Floats, outlook: Floats) -> None:
    """Fill in the outlook (years, levels) from the flows of each planned year, of the later ones and of the last."""
    planned, levels = len(flows) - 2, outlook.shape[1]
    for step in range(len(outlook) - 1, 0, -1):
        flow = flows[-1 if step == len(outlook) - 1 else min(step, planned)]
        row, following, above = outlook[step], outlook[min(step + 1, len(outlook) - 1)], levels
        for level in range(levels - 1, -1, -1):
            if flow[level, -1]:
                row[level] = (_dot(following, flow[level]) + flow[level, -2]) / flow[level, -1] + TINY
                if above == levels:
                    row[level:] = row[level]
                else:  # Less strength is never safer, and levels that were not seen lie between their neighbours.
                    row[level] = max(row[level], row[above])
                    for between in range(level + 1, above):
                        row[between] = row[level] * (row[above] / row[level]) ** ((between - level) / (above - level))
                above = level
        if above < levels:
            row[:above] = row[above]
