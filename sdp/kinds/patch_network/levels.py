"""One year's outcomes, sorted by *level*: how much of the basin's strength is still held by sources.

Given this year's state the patches are independent. Each that can be a source has a whole number of levels, more for
one that is hard to lose. So the chance of every level next year is a convolution, and a state with a given level can be
drawn exactly, however unlikely that level is.
"""

from typing import NamedTuple, Self

import numpy as np

from sdp.engine.process import Floats, Ints
from sdp.kinds.patch_network.compiled import lean, luck
from sdp.kinds.patch_network.network import I, L, N, R, Rates, S

_UNDERFLOW = 1e-290  # arithmetic on smaller numbers is many times slower


class Ladder(NamedTuple):
    """What sets the levels, for one model."""

    top: int
    strength: Floats
    """(P,) of a source: minus the log of the chance that it is lost."""
    promise: Floats
    """(P,) the same for an isolated population that may yet be needed as a source, and else 0."""
    stay: Floats
    """(Y, 2, P) 1 - die."""
    refuge: Floats
    """(planned years + 1, P) the chance that an isolated population dies in time. Runs are weighed by these."""
    setback: float
    """About what a failed job multiplies the loss by. Runs are weighed by this too."""
    tilted: Floats
    """(Y,) the chances by which the kinds of year are drawn after the plan: more often those that empty the refuges."""


class Year(NamedTuple):
    """The patches that count towards next year's level. It is filled in again for each state."""

    patch: Ints
    yes: Floats
    no: Floats
    gone: Floats
    """The chance of having no residents either, given `no`."""
    size: Ints
    reach: Ints
    tails: Floats
    """[i, l] the chance that the patches from i on come to level l, up to `reach[i]`."""

    @classmethod
    def blank(cls, patches: int, levels: int) -> Self:
        whole, real = np.zeros((3, patches + 1), dtype=np.intp), np.zeros((3, patches + 1))
        tails = np.zeros((min(patches + 1, levels), levels))
        return cls(whole[0], real[0], real[1], real[2], whole[1], whole[2], tails)


@lean
def _is_isolated(status: int) -> bool:
    return status in (L, R)


@lean
def chances(rates: Rates, ladder: Ladder, kind: int, status: Ints, gone: Floats, refuge: Floats, year: Year) -> int:
    """Fill in each patch's chances, and give how many there are.

    `refuge` is next year's row of the ladder's, (1, P). If no decision follows it has none, and L patches are left out.
    """
    count, last = 0, I if rates.suppressed else N
    for patch in range(len(status)):
        if not _is_isolated(status[patch]) or (len(refuge) and ladder.promise[patch]):
            year.patch[count] = patch
            count += 1
    for index in range(count):
        patch = year.patch[index]
        connected = int(status[patch] != L)
        die, stay = rates.die[kind, connected, patch], ladder.stay[kind, connected, patch]
        yes, no, year.gone[index] = stay, die, 1.0
        if status[patch] == R:  # it keeps its levels, so that its loss shows
            yes, no = 0.0, 1.0
        elif status[patch] == L:
            yes, no = stay * refuge[0, patch] / (die + stay * refuge[0, patch]), die / (die + stay * refuge[0, patch])
        elif status[patch] > last:
            exposure = 0.0
            for other in range(count):
                exposure += rates.pressure[kind, year.patch[other], patch] * (status[year.patch[other]] <= last)
            missed = np.exp(-exposure)
            reached = 1 - missed if exposure > 1e-4 else exposure * (1 - exposure / 2)
            yes, no = reached * stay, reached * die + missed
            if status[patch] == N:
                year.gone[index] = (reached * die + missed * (gone[patch] + (1 - gone[patch]) * die)) / no
        year.yes[index], year.no[index] = yes, no
    return count


@lean
def convolve(ladder: Ladder, status: Ints, count: int, year: Year) -> None:
    """Share the levels out among the patches, at least one each, and fill in the tails."""
    total = passed = 0.0
    for patch in year.patch[:count]:
        total += ladder.promise[patch] if _is_isolated(status[patch]) else ladder.strength[patch]
    tails, reach = year.tails, 0
    tails[count, 0], year.reach[count] = 1.0, 0
    for index in range(count - 1, -1, -1):
        patch, yes, no = year.patch[index], year.yes[index], year.no[index]
        passed += ladder.promise[patch] if _is_isolated(status[patch]) else ladder.strength[patch]
        size = year.size[index] = int(passed / total * (ladder.top - count) + 0.5) + count - index - reach
        row, rest = tails[index], tails[index + 1]
        for level in range(reach + 1):
            row[level] = no * rest[level]
        for level in range(reach + 1, reach + size + 1):
            row[level] = 0.0
        shifted = row[size:]
        for level in range(reach + 1):
            shifted[level] += yes * rest[level]
        reach = year.reach[index] = reach + size
        if tails[index, 0] < _UNDERFLOW * 1e100 or tails[index, reach] < _UNDERFLOW * 1e100:
            for level in range(reach + 1):
                tails[index, level] *= tails[index, level] > _UNDERFLOW


@lean
def tail(year: Year, index: int, level: int) -> float:
    return float(year.tails[index, level]) if 0 <= level <= year.reach[index] else 0.0


@lean
def draw(rates: Rates, year: Year, count: int, level: int, key: int, status: Ints, gone: Floats) -> None:
    """Turn `status` and `gone` into next year's, given its level."""
    for index in range(count):
        patch, size = year.patch[index], year.size[index]
        yes = year.yes[index] * tail(year, index + 1, level - size)
        no = year.no[index] * tail(year, index + 1, level)
        if luck(key, patch) * (yes + no) < yes:
            level -= size
            if status[patch] == S or (status[patch] == N and rates.suppressed):
                status[patch] = I
        elif status[patch] == N and rates.suppressed:
            gone[patch] = min(year.gone[index], 1.0)
        else:
            status[patch] = R if _is_isolated(status[patch]) else S
