"""A rough formula for the loss of a schedule, quick enough to plan again in every simulated state.

Under each model the objective is missed in one of a few ways, or *fates*:

- early: today's sources die out by some year, before they have colonized another patch for good;
- late: the connected patches fill up, and some day lose their fish one after another;
- struck: they lose them together, in a bad year;
- short: fish live on, but in too few patches. A count n scores theta^n here, which makes this a product too.

Given the fate, patches are nearly independent, so

    loss of a schedule = sum over fates z of  weight[z] * product over its years of factor[z, year, patch]

The formula only steers. What a policy achieves is found by simulation.

Shapes: P patches, C candidates for connection, Y planned years, Z fates.
"""

from typing import Any, NamedTuple

import numpy as np

from sdp.engine.process import Floats, Ints
from sdp.kinds.patch_network.compiled import OCCUPIED, PERSISTENCE, TARGET, TINY, Basin, compiled, joined, lean
from sdp.kinds.patch_network.network import I, L, N, R

_ENDS = (1, 2, 4, 8, 16)  # an early fate for each: the last source dies by that year
_LATE, _STRUCK, _SHORT, FATES = range(len(_ENDS), len(_ENDS) + 4)
_SHARED = 0.5  # the share of the other sources that a source outlives, and so could colonize again
_COUNTING = 0.9  # theta for an expected count: near 1, theta^n is nearly linear in n
_NUDGE = 0.1  # about one source's pressure, for a slope
_NEVER = -1e6  # the log weight of a fate that cannot happen


class Typical(NamedTuple):
    """One model's rates in an average year. Each is (P,), and for a connected patch unless it is named otherwise."""

    suppressed: bool
    die: Floats
    log_stay: Floats
    log_stay_isolated: Floats
    strike: float
    """The chance of the kind of bad year that matters most."""
    struck: Floats
    """The chance of dying in such a year."""
    pressure: Floats
    """(P, P)"""
    growth: Floats
    """The pressure on each patch from one more of those that are likely to be connected."""


class _Scene(NamedTuple):
    """One state, as one model sees it."""

    status: Ints
    members: Ints
    sources: Ints
    candidates: Ints
    left: int
    """Years until the objective is read."""
    planned: int
    jobs: float
    """About how many more patches will be connected."""
    exposure: Floats
    """(P,) the pressure from today's sources."""
    spread: Floats
    """(P,) the pressure if every connected patch were a source."""


@compiled
def sketch(
    basin: Basin, rates: Typical, status: Ints, year: int, candidates: Ints, jobs: float, factor: Floats
) -> Floats:
    """The fates' log weights (Z,). Their factors go into `factor` (Z, Y, C or more)."""
    left, planned = basin.horizon + 1 - year + basin.years, factor.shape[1]
    members, sources = np.flatnonzero(joined(status)), np.flatnonzero(status <= (I if rates.suppressed else N))
    exposure, spread = _from(rates, sources), _from(rates, members)
    scene = _Scene(status, members, sources, candidates, left, planned, jobs, exposure, spread)
    theta = (0.0, 1.0, _COUNTING)[basin.objective]
    refuge, log_refuges = np.ones(len(status)), 0.0  # what an isolated population multiplies the loss by
    for patch in range(len(status)):
        if status[patch] == L:
            refuge[patch] = max(theta + (1 - theta) * _chance(left * rates.log_stay_isolated[patch]), 1e-20)
            log_refuges += np.log(refuge[patch])

    log_weight, given_up = np.empty(FATES), 1 / refuge[candidates]
    _early(basin, rates, scene, refuge, log_weight, factor)
    _collapses(rates, scene, log_weight, factor)
    log_weight[_SHORT] = _NEVER if basin.objective == PERSISTENCE else _short(basin, rates, scene, factor[_SHORT])
    for fate in range(FATES):
        for delay in range(planned if log_weight[fate] > _NEVER / 2 else 0):
            row = factor[fate, delay]
            for place in range(len(candidates)):
                row[place] = min(max(row[place] * given_up[place], 1e-20), 1e10)
    return np.asarray(log_weight + log_refuges)


@compiled
def _from(rates: Typical, patches: Ints) -> Floats:
    total = np.zeros(len(rates.die))
    for patch in patches:
        for other in range(len(total)):
            total[other] += rates.pressure[patch, other]
    return total


@lean
def _chance(log_not: float) -> float:
    """1 - exp(log_not), to ten digits, and several times quicker than expm1."""
    if log_not > -1e-5:
        return -log_not * (1 + log_not / 2)
    return 1.0 if log_not < -37 else float(1 - np.exp(log_not))


@lean
def _lone_loss(rates: Typical, patch: int, spread: float, years: int) -> float:
    """The chance that a source dies within `years` without colonizing, if it does that at the rate `spread`."""
    missed = np.exp(-spread)
    settled = rates.die[patch] * missed + (1 - missed if spread > 1e-5 else spread) + TINY
    return float(rates.die[patch] * missed * _chance(years * (rates.log_stay[patch] - spread)) / settled + TINY)


@lean
def _vacancy(rates: Typical, patch: int, exposure: float, years: int, occupied: Any) -> float:
    """The chance that a connected patch is empty after `years` of a steady `exposure` to colonists."""
    log_memory = rates.log_stay[patch] - exposure - TINY
    forgotten = _chance(years * log_memory)
    lasting = rates.die[patch] * (forgotten / _chance(log_memory))
    return float(min(lasting + (0.0 if occupied else 1 - forgotten), 1.0) + TINY)


@lean
def _tilt(vacancy: Floats, members: Floats, count: int) -> float:
    """The theta under which just too few of the `members` are occupied, found by bisection."""
    log_theta, step = -16.0, 8.0
    while step > 0.1:
        theta, occupied = np.exp(log_theta), 0.0
        for index in range(len(members)):
            occupied += members[index] * (1 - vacancy[index] / (vacancy[index] + theta * (1 - vacancy[index])))
        log_theta += -step if occupied > count - 0.7 else step
        step /= 2
    return float(np.exp(log_theta))


@compiled
def _early(basin: Basin, rates: Typical, scene: _Scene, refuge: Floats, log_weight: Floats, factor: Floats) -> None:
    status, sources, candidates, left = scene.status, scene.sources, scene.candidates, scene.left
    # What a connected population multiplies the loss by, if no source is left to reach it.
    gone, theta, latent = np.empty(len(status)), _COUNTING * (basin.objective == OCCUPIED) + TINY, 0
    lost = np.empty(len(status))  # colonized, and yet all is lost
    for patch in range(len(status)):
        gone[patch] = TINY + _chance(left * rates.log_stay[patch])
        clan = _lone_loss(rates, patch, scene.spread[patch] + rates.growth[patch] * min(scene.jobs, 2.0), left)
        lost[patch] = min(rates.die[patch] + (1 - rates.die[patch]) * clan, 1.0)
        latent += status[patch] == L and basin.available[patch]
    if basin.objective == TARGET:
        residents = (status == N) + (status == L) * basin.available * min(scene.jobs / max(latent, 1), 1.0)
        theta = _tilt(gone, residents * rates.suppressed, basin.target)
    repeat = _sources_die(rates, scene, theta + (1 - theta) * gone, lost, log_weight)
    log_weight[:_LATE] += (1 - basin.target) * np.log(theta)

    spare = min(max(latent - scene.jobs, 0.0) / 3, 1.0)  # with three populations to spare, one is always at hand
    escaped, reached = np.empty(len(candidates)), np.empty(len(candidates))
    for delay in range(scene.planned):
        for place, patch in enumerate(candidates):
            escaped[place], reached[place] = 1.0, lost[patch]
            if status[patch] != L:
                continue
            dead = _chance(delay * rates.log_stay_isolated[patch])
            if rates.suppressed:
                alone = theta + (1 - theta) * _chance((left - delay) * rates.log_stay[patch])
                escaped[place] = dead + (1 - dead) * alone
            else:  # It is a source at once. If it has died, a spare one takes its turn.
                clan = _lone_loss(rates, patch, scene.spread[patch] + rates.growth[patch] * delay, left - delay)
                founds, stand_in = (1 - dead) * clan, min(clan / refuge[patch], 1.0)
                dead *= stand_in if spare == 1 else stand_in**spare
                escaped[place], reached[place] = dead + founds, dead * lost[patch] + founds
        for fate in range(_LATE):
            # The exposure of a patch that is connected then: one source lasts to the end, and the rest dwindle.
            row, dose = factor[fate, delay], 0.0
            for year in range(delay, (min(_ENDS[fate], left) + (min(_ENDS[fate - 1], left) if fate else 0) + 1) // 2):
                dose += (1 + (len(sources) - 1) * repeat**year) / max(len(sources), 1)
            for place, patch in enumerate(candidates):
                escapes = np.exp(-dose * scene.exposure[patch]) if dose else 1.0
                row[place] = reached[place] + escapes * (escaped[place] - reached[place])


@compiled
def _sources_die(rates: Typical, scene: _Scene, alone: Floats, lost: Floats, log_weight: Floats) -> float:
    """Fill in the early fates' weights. Gives the mean chance that a source lasts a year and colonizes nothing."""
    holds, is_source = np.zeros(len(lost)), scene.status <= (I if rates.suppressed else N)
    log_all, log_by, repeat = 0.0, np.zeros(_LATE), 0.0
    for patch in scene.members:
        own = alone[patch] if scene.status[patch] == N and not is_source[patch] else 1.0
        holds[patch] = max(1 - lost[patch] / own, 0.0)
        log_all += np.log(own)
    for source in scene.sources:
        outward = among = 0.0
        for patch in scene.members:
            outward += rates.pressure[source, patch] * holds[patch] * (not is_source[patch])
            among += rates.pressure[source, patch] * holds[patch] * is_source[patch]
        log_repeat = rates.log_stay[source] - outward - _SHARED * among - 1e-12
        log_all += np.log(rates.die[source] + TINY) - outward - np.log(_chance(log_repeat))
        repeat += np.exp(log_repeat - rates.growth[source]) / len(scene.sources)
        for fate in range(_LATE):
            log_by[fate] += np.log(_chance(min(_ENDS[fate], scene.left) * log_repeat))
    for fate in range(_LATE):
        within = -np.expm1(log_by[fate - 1] - log_by[fate]) if fate else 1.0
        log_weight[fate] = log_all + log_by[fate] + np.log(within + TINY)
    return repeat


@lean
def _waning(exposure: float, die: float) -> float:
    """A patch's mean exposure during a collapse: 1/e of the full one, if it is slow and patches are seldom empty.

    The two corrections, for other cases, were fitted to the exact collapse rates of 2 to 30 identical patches.
    """
    return float(exposure / np.e * (1 + 0.17 * exposure) * exposure / (exposure + 2.5 * die + TINY))


@lean
def _emptied(rates: Typical, scene: _Scene, fate: int, patch: int, exposure: float) -> float:
    """The chance that a patch has no part in a recovery, if the others, when full, put this `exposure` on it."""
    if fate == _LATE:
        return _vacancy(rates, patch, _waning(exposure, rates.die[patch]), scene.left, scene.status[patch] != R)
    # It dies in the bad year, or else before it has colonized for good. These two numbers fit small sets' exact risks.
    later = 0.5 * _lone_loss(rates, patch, 0.15 * exposure, scene.left)
    return float(rates.struck[patch] + (1 - rates.struck[patch]) * later)


@compiled
def _collapses(rates: Typical, scene: _Scene, log_weight: Floats, factor: Floats) -> None:
    """The late and struck fates. Their expected numbers are bent to the chance of one, about where a good plan ends."""
    added, gain = np.zeros((FATES, len(scene.candidates))), np.zeros(FATES)
    for fate in _LATE, _STRUCK:
        log_weight[fate] = _together(rates, scene, fate, added[fate])
        if len(scene.candidates):
            gain[fate] = added[fate].mean() * scene.jobs
    log_count = np.logaddexp(log_weight[_LATE] + gain[_LATE], log_weight[_STRUCK] + gain[_STRUCK])
    count = np.exp(min(max(log_count, -30.0), 30.0))
    bend = np.log(-np.expm1(-count) / count)
    slope = max(count / np.expm1(count), 0.1)
    for fate in _LATE, _STRUCK:
        log_weight[fate] += bend + (1 - slope) * gain[fate]
        for place in range(len(scene.candidates) if log_weight[fate] > _NEVER / 2 else 0):
            factor[fate, :, place] = np.exp(slope * added[fate, place])


@compiled
def _together(rates: Typical, scene: _Scene, fate: int, added: Floats) -> float:
    """The log of how often all patches are empty at once, and what each candidate would add to it.

    A new patch must be empty too, and it makes its neighbours safer.
    """
    members, jobs = scene.members, max(scene.jobs, 1.0)
    chances = rates.strike * scene.left
    if fate == _LATE:
        turnover = 0.0
        for patch in members:
            turnover += _chance(rates.log_stay[patch] - _waning(scene.spread[patch], rates.die[patch])) / len(members)
        chances = 0.75 * turnover * max(scene.left - scene.planned - 4, 0)
    if not chances or (rates.suppressed and not len(scene.sources)):
        return _NEVER
    log_count, safety = np.log(chances), np.ones(len(rates.die))
    for patch in members:
        step = max(rates.growth[patch], _NUDGE / jobs)  # the pressure from an average job
        now = _emptied(rates, scene, fate, patch, scene.spread[patch])
        gain = (now / _emptied(rates, scene, fate, patch, scene.spread[patch] + step * jobs)) ** (1 / jobs)
        log_count += np.log(now)
        for other in range(len(safety)):
            safety[other] *= 1 + (gain - 1) * min(rates.pressure[patch, other], 2.0) / step
    for place, patch in enumerate(scene.candidates):
        own = _emptied(rates, scene, fate, patch, scene.spread[patch] + rates.growth[patch] * (jobs - 1))
        added[place] = np.log(own / safety[patch] + TINY)
    return float(log_count)


@compiled
def _short(basin: Basin, rates: Typical, scene: _Scene, factor: Floats) -> float:
    left, occupied = scene.left, (scene.status <= N) | (scene.status == L)
    later = rates.growth * scene.jobs * (1 - len(factor) / left / 2)
    settled = 1 - 1 / (1 + left * scene.exposure.mean())
    exposure = scene.exposure + 0.7 * settled * np.maximum(scene.spread + later - scene.exposure, 0)  # some are empty
    vacancy = np.array([_vacancy(rates, each, exposure[each], left, occupied[each]) for each in range(len(occupied))])
    theta, log_bound = _COUNTING, 0.0
    if basin.objective == TARGET:
        members = joined(scene.status) * 1.0
        members[scene.candidates] = scene.jobs / max(len(scene.candidates), 1)
        theta = min(_tilt(vacancy, members, basin.target), 0.7)
        log_bound = (1 - basin.target) * np.log(theta) - 1  # Chernoff's bound, which is some e times too high
    for place, patch in enumerate(scene.candidates):
        for delay in range(len(factor)):
            empty = _vacancy(rates, patch, exposure[patch], left - delay, occupied[patch])
            factor[delay, place] = theta + (1 - theta) * empty
    return float(log_bound + np.log(theta + (1 - theta) * vacancy[scene.members]).sum())
