"""The search for the schedule with the least sketched loss.

Shapes: P patches, C candidates for connection, Y planned years, Z fates of all the planner's models, W schedules kept.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from sdp.engine.process import Flags, Floats, Ints
from sdp.kinds.patch_network.compiled import Basin, compiled, joined, lean
from sdp.kinds.patch_network.network import Rates, mean_log_stay
from sdp.kinds.patch_network.sketch import FATES, Typical, sketch

ANY = -1
"""In place of an action: the planner's own choice."""

_LOOK_AHEAD = 12  # years in a schedule
_BEAM = 2400  # width x choices x years squared: small networks, whose budgets and chains bind most, get a wide search
_REMEMBERED = 2**18  # answers


class Planner(NamedTuple):
    """Weighs some models, each with the fields of `Typical` along a first axis."""

    log_weight: Floats
    suppressed: Flags
    die: Floats
    log_stay: Floats
    log_stay_isolated: Floats
    strike: Floats
    struck: Floats
    pressure: Floats
    growth: Floats
    presumed: Flags
    """(P,) the patches whose residents are taken to be alive until they are colonized. The simulation sums over their
    fate where migration is suppressed, so a policy that may meet such a model must not look at it."""
    memory: Any
    """What was already worked out: each entry is a question's hash, with the answer in its last 16 bits."""

    @classmethod
    def of(cls, models: Sequence[Typical], weights: Floats, presumed: Flags, remembers: bool = True) -> Self:
        memory = np.zeros(_REMEMBERED * remembers, dtype=np.uint64)
        fields = (np.array(field) for field in zip(*models, strict=True))
        return cls(np.log(weights), *fields, presumed, memory)  # type: ignore[call-arg]


def typical(rates: Rates, likely: Ints) -> Typical:
    """One model's average year, if the `likely` patches are the ones to be connected."""
    log_stay = mean_log_stay(rates)
    pressure = rates.pressure[0] if len(rates.chance) == 1 else np.tensordot(rates.chance, rates.pressure, 1)
    # The kind of year that is likeliest to take six average patches at once.
    worst = int((np.log(rates.chance) + 6 * np.log(rates.die[:, 1]).mean(axis=1)).argmax())
    strike = float(rates.chance[worst]) if worst else 0.0
    growth = pressure[likely].sum(axis=0) / max(len(likely), 1)
    die = -np.expm1(log_stay[1])
    return Typical(rates.suppressed, die, log_stay[1], log_stay[0], strike, rates.die[worst, 1], pressure, growth)


@compiled
def plan(basin: Basin, planner: Planner, status: Ints, year: int, wishes: Ints) -> tuple[Ints, Floats]:
    """For each row of `wishes`, the best schedule found (Y,) and the log of its sketched loss.

    A row has actions for the first years. Those that are ANY, or turn out not to be allowed, are left to the search.
    Where work can fail, losses are best compared if the first row is ANY.
    """
    connected = joined(status)
    candidates = np.flatnonzero(~connected & basin.available)
    actions, years = np.append(candidates, len(status)), min(basin.horizon + 1 - year, _LOOK_AHEAD)
    money, usual, success = basin.budget - (basin.charge * connected).sum(), 0.0, 1.0
    if len(candidates):
        usual, success = np.sort(basin.cost[candidates])[len(candidates) * 2 // 5], basin.success[candidates].mean()
    affordable = min(max(money / usual, 1.0), years) if usual else years
    jobs = min(affordable * success, len(candidates))

    log_weight = np.empty(len(planner.log_weight) * FATES)
    factor = np.ones((len(log_weight), years, len(actions)))
    for m in range(len(planner.log_weight)):
        fates = slice(m * FATES, (m + 1) * FATES)
        rates = Typical(
            planner.suppressed[m],
            planner.die[m],
            planner.log_stay[m],
            planner.log_stay_isolated[m],
            planner.strike[m],
            planner.struck[m],
            planner.pressure[m],
            planner.growth[m],
        )
        log_weight[fates] = planner.log_weight[m] + sketch(basin, rates, status, year, candidates, jobs, factor[fates])
    live = np.flatnonzero(log_weight > log_weight.max() - 200)
    for place, fate in enumerate(live):
        _copy(factor[fate].ravel(), factor[place].ravel())
    factor = factor[: len(live)]
    weight, chance = np.exp(log_weight[live] - log_weight.max()), np.append(basin.success[candidates], 1.0)
    hoped = factor.copy() if success < 1 else factor
    average = _allow_for_failure(hoped, chance, affordable >= years)

    schedules, losses, fallback = np.empty((len(wishes), years), dtype=np.intp), np.empty(len(wishes)), np.inf
    for index, wish in enumerate(wishes):
        found = _beam(basin, connected, actions, money, usual, weight, hoped, average, wish)
        found = found if success < 1 else found[:1]  # the search's own scores are then exact
        if wish[0] == ANY:
            _bring_forward(basin, connected, actions, weight, factor, chance, found[0])
        own, late = np.empty(len(found)), np.empty(len(found))
        for kept, schedule in enumerate(found):
            own[kept], late[kept] = _loss(weight, factor, chance, schedule)
        # If the first job fails, the manager need not try it again, but can turn to whichever schedule is best by then.
        fallback = min(late.min(), fallback)
        own -= (1 - chance[found[:, 0]]) * (late - fallback)
        schedules[index], losses[index] = actions[found[own.argmin()]], np.log(own.min()) + log_weight.max()
    return schedules, losses


@lean
def _copy(source: Floats, target: Floats) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@compiled
def _allow_for_failure(factor: Floats, success: Floats, short_of_years: bool) -> Floats:
    """Change the factors so that the search sees failed work, roughly. Gives the factors (Y, Z) of an average patch."""
    fates, years, _ = factor.shape
    average, can_fail = np.ones((years, fates)), success.min() < 1
    for fate in range(fates):
        for year in range(years - 1, -1, -1):
            row, lost = factor[fate, year], np.sqrt(min(average[-1, fate], 1.0)) if short_of_years else 1.0
            for place in range(len(success) - 1 if can_fail else 0):
                # It is tried again a year later, which may cost the plan its last job.
                again = min(factor[fate, year + 1, place] / lost, max(row[place], 1.0)) if year + 1 < years else 1.0
                row[place] = success[place] * row[place] + (1 - success[place]) * again
            average[year, fate] = _geometric_mean(row[:-1])
    return average


@lean
def _geometric_mean(factors: Floats) -> float:
    """Roughly, from the bits of the numbers, which are nearly their logarithms."""
    bits, total = factors.view(np.int64), 0
    for place in range(len(bits)):
        total += (bits[place] >> 32) - (1023 << 20)
    return float(np.exp2(total / max(len(bits), 1) / (1 << 20)))


@lean
def _may_connect(basin: Basin, connected: Flags, money: float, patch: int) -> bool:
    below = basin.downstream[patch]
    while below >= 0 and connected[below]:
        below = basin.downstream[below]
    return bool(below < 0 and not connected[patch] and basin.cost[patch] <= max(money, 0.0))


@compiled
def _beam(
    basin: Basin,
    connected: Flags,
    actions: Ints,
    money: float,
    usual: float,
    weight: Floats,
    factor: Floats,
    average: Floats,
    wish: Ints,
) -> Ints:
    """(W, Y) places among `actions`. An unfinished schedule is scored as if average patches filled its other years."""
    fates, years, options = factor.shape
    width = min(max(_BEAM // (years**2 * options), 1), 24)
    rest = np.ones((years, fates))
    for year in range(years - 2, -1, -1):
        for fate in range(fates):
            rest[year, fate] = rest[year + 1, fate] * average[year + 1, fate]
    schedules, sets = np.zeros((1, years), dtype=np.intp), connected.copy().reshape(1, -1)
    weights, funds = weight.copy().reshape(1, -1), np.full(1, money)
    for year in range(years):
        scores = np.zeros((len(sets), options))
        for kept in range(len(sets)):
            score, now, later = scores[kept], 0.0, 0.0
            for fate in range(fates):
                ahead = weights[kept, fate] * rest[year, fate]
                now, later = now + weights[kept, fate], later + ahead
                for place in range(options):
                    score[place] += ahead * factor[fate, year, place]
            _rule_out(basin, sets[kept], funds[kept], actions, score)
            for place in range(options if usual and year + 1 < years else 0):
                jobs = (funds[kept] - (basin.cost[actions[place]] if place < options - 1 else 0.0)) / usual
                if jobs < years - year - 1 and score[place] < np.inf:  # there is no money for some of the later years
                    score[place] *= (now / later) ** (1 - jobs / (years - year - 1))
            _keep_to(wish[year] if year < len(wish) else ANY, actions, score)
        best = _least(scores.ravel(), width)
        parents = best // options
        schedules, sets, weights, funds = schedules[parents], sets[parents], weights[parents], funds[parents]
        for kept, place in enumerate(best % options):
            schedules[kept, year] = place
            for fate in range(fates):
                weights[kept, fate] *= factor[fate, year, place]
            if place < options - 1:
                sets[kept, actions[place]] = True
                funds[kept] -= basin.cost[actions[place]]
    return schedules


@compiled
def _least(scores: Floats, most: int) -> Ints:
    """The places of the least finite scores, in order. Sorting them all would take longer than the search."""
    best, count = np.empty(most + 1, dtype=np.intp), 0
    for place in range(len(scores)):
        if scores[place] < np.inf:
            rank = count
            while rank and scores[place] < scores[best[rank - 1]]:
                best[rank], rank = best[rank - 1], rank - 1
            best[rank], count = place, min(count + 1, most)
    return best[:count]


@lean
def _rule_out(basin: Basin, connected: Flags, money: float, actions: Ints, score: Floats) -> None:
    """The actions that are not allowed. The last is to wait."""
    can_act = False
    for place in range(len(actions) - 1):
        if _may_connect(basin, connected, money, actions[place]):
            can_act = True
        else:
            score[place] = np.inf
    if can_act and not basin.allow_wait:
        score[-1] = np.inf


@lean
def _keep_to(wish: int, actions: Ints, score: Floats) -> None:
    """Rule out every other action, if the one that is wished for is allowed."""
    for place in range(len(actions) if wish != ANY else 0):
        if actions[place] == wish and score[place] < np.inf:
            score[:place], score[place + 1 :] = np.inf, np.inf


@compiled
def _bring_forward(
    basin: Basin, connected: Flags, actions: Ints, weight: Floats, factor: Floats, chance: Floats, schedule: Ints
) -> None:
    """Swap the first job with the later one, if any, that is more urgent."""
    best, least = 0, _loss(weight, factor, chance, schedule)[0]
    for year in range(1, len(schedule)):
        action = actions[schedule[year]]
        if action < len(connected) and basin.downstream[action] == actions[schedule[0]]:
            break
        able = _may_connect(basin, connected, np.inf, action) if action < len(connected) else basin.allow_wait
        schedule[0], schedule[year] = schedule[year], schedule[0]
        loss = _loss(weight, factor, chance, schedule)[0]
        schedule[0], schedule[year] = schedule[year], schedule[0]
        if able and loss < least:
            best, least = year, loss
    schedule[0], schedule[best] = schedule[best], schedule[0]


@compiled
def _loss(weight: Floats, factor: Floats, chance: Floats, schedule: Ints) -> tuple[float, float]:
    """Of a schedule whose jobs are each tried until they succeed, and of the same if it starts a year late."""
    years, total, late = len(schedule), 0.0, 0.0
    if chance.min() == 1:  # it is never late
        for fate in range(len(weight)):
            product = weight[fate]
            for year in range(years):
                product *= factor[fate, year, schedule[year]]
            total += product
        return total, total
    ahead = np.empty(years + 1)  # the expected product of the factors to come, by the year when the next job starts
    for fate in range(len(weight)):
        ahead[:] = 1
        for job in range(years - 1, -1, -1):
            place, following = schedule[job], 1.0
            for year in range(years - 1, job - 1, -1):
                own = chance[place] * factor[fate, year, place] * following + (1 - chance[place]) * ahead[year + 1]
                following, ahead[year] = ahead[year], own
        total, late = total + weight[fate] * ahead[0], late + weight[fate] * ahead[1]
    return total, late
