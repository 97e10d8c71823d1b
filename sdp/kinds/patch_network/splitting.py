"""An unbiased estimate of a policy's loss under one model, however small, by multilevel splitting.

A run follows a few dozen weighted copies of the basin. Each year every copy branches into all that could happen: the
work succeeds or fails, the year is of each kind, and the basin comes to each level. The chances of these branches are
exact. Next year's copies are then picked among them, where the outlook says that the loss is to come from. A *scout*
is a run that learns the outlook first, by keeping copies on every level.
"""

from typing import NamedTuple, Self

import numpy as np

from sdp.engine.process import Floats, Ints
from sdp.kinds.patch_network.choosing import Guide, choose
from sdp.kinds.patch_network.compiled import OCCUPIED, Basin, lean, luck, mixed, whole
from sdp.kinds.patch_network.endings import connected_loss, wait_out, with_isolated
from sdp.kinds.patch_network.levels import Ladder, Year, chances, convolve, draw, tail
from sdp.kinds.patch_network.network import L, N, R, Rates, S
from sdp.kinds.patch_network.outlook import Picks, add_up, learn, pick, pick_evenly, record
from sdp.kinds.patch_network.planner import Planner

_NO_JOB, _FAILED = -1, -2
_COPIES = 24
_WAITING = 6  # copies in the long years after the plan, each year of which adds little error
_SLIGHT = 0.02  # a run with less than this share of its loss still to come goes on only half of the time


class Trial(NamedTuple):
    basin: Basin
    rates: Rates
    ladder: Ladder
    planner: Planner
    guide: Guide


class _Copies(NamedTuple):
    status: Ints
    gone: Floats
    """(n, P) for an N that is no source, the chance that its residents have died out."""
    kinds: Ints
    """(n, Y) how many years of each kind there have been since the plan ended."""
    weight: Floats
    level: Ints
    favour: Floats
    """The part of the weight that is there only to steer the picking."""

    @classmethod
    def blank(cls, most: int, patches: int, kinds: int) -> Self:
        tables = np.zeros((most, patches), np.int8), np.zeros((most, patches)), np.zeros((most, kinds), np.intp)
        return cls(*tables, np.zeros(most), np.zeros(most, np.intp), np.zeros(most))


class _Room(NamedTuple):
    """All that a run writes to, so that it makes no array."""

    now: _Copies
    then: _Copies
    year: Year
    picks: Picks
    events: Ints
    """(rows, 3) each branch's copy, the patch that it connects or why there is none, and its kind of year."""
    scores: Floats
    """(rows, levels) its weight times its chance of coming to each level."""
    status: Ints
    """(P,) a state after the work."""
    kinds: Ints
    counts: Floats

    @classmethod
    def of(cls, trial: Trial, most: int) -> Self:
        patches, kinds, levels = len(trial.guide.start), len(trial.rates.chance), trial.ladder.top + 1
        return cls(
            now=_Copies.blank(most, patches, kinds),
            then=_Copies.blank(most, patches, kinds),
            year=Year.blank(patches, levels),
            picks=Picks.blank(most, levels),
            events=np.zeros((2 * kinds * most, 3), np.intp),
            scores=np.zeros((2 * kinds * most, levels)),
            status=trial.guide.start.copy(),
            kinds=np.zeros(kinds, np.intp),
            counts=np.zeros(trial.basin.target),
        )


def runs(trial: Trial, outlook: Floats, seeds: Ints) -> Floats:
    """For each seed, an estimate of the risk, or else of the number of occupied patches."""
    losses = np.empty(len(seeds))
    _runs(trial, _Room.of(trial, _COPIES + 4), outlook, np.zeros((0, 0, 0)), seeds, losses)
    refuges = np.exp(np.log(trial.ladder.refuge[0, trial.guide.start == L]).sum())  # the weights are relative to this
    return np.asarray(refuges * losses)


def scout(trial: Trial, seed: int, copies: int, years: int) -> Floats:
    """The outlook (years, levels) at the start of each year. Of those after the plan, so many `years` stand for all."""
    levels, planned = trial.ladder.top + 1, len(trial.ladder.refuge) - 1
    outlook = np.ones((planned + trial.basin.years, levels))
    if trial.basin.objective != OCCUPIED:
        flows = np.zeros((planned + 2, levels, levels + 2))
        _runs(trial, _Room.of(trial, copies), outlook[: planned + years], flows, np.array([seed]), np.empty(1))
        learn(flows, outlook)
    return outlook


@lean
def _runs(trial: Trial, room: _Room, outlook: Floats, flows: Floats, seeds: Ints, losses: Floats) -> None:
    for index in range(len(seeds)):
        losses[index] = _run(trial, room, outlook, flows, seeds[index])


@lean
def _run(trial: Trial, room: _Room, outlook: Floats, flows: Floats, seed: int) -> float:
    """With `flows` to fill in, this is a scout."""
    scouting, planned, now, then = len(flows) > 0, len(trial.ladder.refuge) - 1, room.now, room.then
    _work(trial.guide.start, whole(_NO_JOB), now.status[0])
    now.gone[0], now.kinds[0], now.weight[0], now.level[0], now.favour[0] = 0.0, 0, 1.0, trial.ladder.top, 1.0
    count, total, ended = 1, 0.0, 0.0
    for step in range(len(outlook)):
        key, rows, is_last = mixed(seed, step), whole(0), step == len(outlook) - 1
        for copy in range(count):
            weight, level, loss, before = now.weight[copy], now.level[copy], 0.0, rows
            action = len(trial.guide.start)
            if step < planned:
                action = choose(trial.basin, trial.planner, trial.guide, now.status[copy], step)
            if step >= planned and level == 0:
                loss = _after_collapse(trial, room, now, copy, step, mixed(key, copy), scouting)
                ended += weight * outlook[step, 0]
            elif is_last:
                loss = _last_year(trial, room, now, copy, action, step, scouting)
            else:
                rows = _branch(trial, room, now, copy, action, step, rows)
            loss /= now.favour[copy]
            total += weight * loss
            if scouting:
                record(flows[-1 if is_last else min(step, planned), level], room.scores[before:rows], weight, loss)
        if is_last:
            break
        count = _pick(room.scores[:rows], outlook[step + 1], ended, step + 1 - planned, key, scouting, room.picks)
        if not count:
            break
        _breed(trial, room, now, then, count, step, key)
        now, then = then, now
    return total


@lean
def _pick(scores: Floats, outlook: Floats, ended: float, after: int, key: int, scouting: bool, picks: Picks) -> int:
    """There are fewer copies as the years go by `after` the plan, and as the loss that has `ended` grows."""
    key, to_come = mixed(key, -1), add_up(scores, outlook, picks)
    if scouting:
        return pick_evenly(scores, key, picks)
    share = to_come / (to_come + ended)
    if not to_come or (share < _SLIGHT and luck(key, -1) < 0.5):
        return 0
    wanted = _COPIES if after <= 0 else max(_COPIES * _WAITING / (_WAITING + after), _WAITING) * np.sqrt(share)
    count = pick(scores, outlook, wanted, key, picks)
    for child in range(count if share < _SLIGHT else 0):
        picks.weight[child] *= 2
    return count


@lean
def _branch(trial: Trial, room: _Room, now: _Copies, copy: int, action: int, step: int, rows: int) -> int:
    """Add one copy's branches to the `rows` that there are."""
    rates, ladder, status, year = trial.rates, trial.ladder, room.status, room.year
    is_planned, refuge = step + 1 < len(ladder.refuge), ladder.refuge[:-1][step + 1 : step + 2]
    success = trial.basin.success[action] if action < len(status) else 0.0
    for job, chance in (_FAILED if success else _NO_JOB, 1 - success), (action, success):
        for kind in range(len(rates.chance) if chance else 0):
            _work(now.status[copy], job, status)
            weight = now.weight[copy] * chance * _favour(trial, now.status[copy], job, step)
            if is_planned:
                weight *= rates.chance[kind] * _refuges(rates, ladder, now.status[copy], status, kind, step)
            else:
                weight *= ladder.tilted[kind]
            convolve(ladder, status, chances(rates, ladder, kind, status, now.gone[copy], refuge, year), year)
            for level in range(ladder.top + 1):
                room.scores[rows, level] = weight * tail(year, 0, level)
            room.events[rows, 0], room.events[rows, 1], room.events[rows, 2] = copy, job, kind
            rows += 1
    return rows


@lean
def _work(before: Ints, patch: int, after: Ints) -> None:
    for each in range(len(before)):
        after[each] = before[each]
    if patch >= 0:
        after[patch] = N if before[patch] == L else S


@lean
def _favour(trial: Trial, before: Ints, job: int, step: int) -> float:
    """About what a year's work does to the loss, that the levels do not show."""
    if job >= 0 and before[job] == L and trial.rates.suppressed:
        return float(trial.ladder.refuge[step, job])  # its residents are as good a refuge as before
    return trial.ladder.setback if job == _FAILED else 1.0


@lean
def _refuges(rates: Rates, ladder: Ladder, before: Ints, after: Ints, kind: int, step: int) -> float:
    """How the year is expected to change the chance that every isolated population dies in time."""
    change = 1.0
    for patch in range(len(before)):
        if before[patch] == L:
            ahead = rates.die[kind, 0, patch] + ladder.stay[kind, 0, patch] * ladder.refuge[step + 1, patch]
            change *= (ahead if after[patch] == L else 1.0) / ladder.refuge[step, patch]
    return change


@lean
def _breed(trial: Trial, room: _Room, now: _Copies, then: _Copies, children: int, step: int, key: int) -> None:
    """Draw each new copy from its branch, on its level."""
    rates, ladder, picks, status, year = trial.rates, trial.ladder, room.picks, room.status, room.year
    is_planned, refuge = step + 1 < len(ladder.refuge), ladder.refuge[:-1][step + 1 : step + 2]
    ready, count = -1, 0
    for child in range(children):
        row, own = picks.row[child], mixed(key, child)
        copy, job, kind = room.events[row, 0], room.events[row, 1], room.events[row, 2]
        if row != ready:
            _work(now.status[copy], job, status)
            ready, count = row, chances(rates, ladder, kind, status, now.gone[copy], refuge, year)
            convolve(ladder, status, count, year)
        for patch in range(len(status)):
            then.status[child, patch], then.gone[child, patch] = status[patch], now.gone[copy, patch]
            if is_planned and status[patch] == L and not (len(refuge) and ladder.promise[patch]):
                die = rates.die[kind, 0, patch]
                if luck(own, patch) * (die + ladder.stay[kind, 0, patch] * ladder.refuge[step + 1, patch]) < die:
                    then.status[child, patch] = R
        for each in range(now.kinds.shape[1]):
            then.kinds[child, each] = now.kinds[copy, each] + (each == kind and not is_planned)
        then.favour[child] = now.favour[copy] * _favour(trial, now.status[copy], job, step)
        then.level[child], then.weight[child] = picks.level[child], picks.weight[child]
        draw(rates, year, count, picks.level[child], own, then.status[child], then.gone[child])


@lean
def _last_year(trial: Trial, room: _Room, now: _Copies, copy: int, action: int, step: int, scouting: bool) -> float:
    basin, rates, ladder, status, year = trial.basin, trial.rates, trial.ladder, room.status, room.year
    success, kinds, loss = basin.success[action] if action < len(status) else 0.0, now.kinds[copy], 0.0
    for job, chance in (_NO_JOB, 1 - success), (action, success):
        for kind in range(len(rates.chance) if chance else 0):
            _work(now.status[copy], job, status)
            count = chances(rates, ladder, kind, status, now.gone[copy], ladder.refuge[:0], year)
            for index in range(count):
                year.gone[index] *= year.no[index]
            own = connected_loss(basin, year.gone[:count], room.counts)
            if not (scouting and basin.years):  # a scout cuts those years short
                kinds[kind] += 1
                own = with_isolated(basin, rates, ladder, own, now.status[copy], status, kinds, step)
                kinds[kind] -= 1
            loss += chance * ladder.tilted[kind] * own
    return loss


@lean
def _after_collapse(trial: Trial, room: _Room, now: _Copies, copy: int, step: int, key: int, scouting: bool) -> float:
    basin, rates, ladder, status, empty = trial.basin, trial.rates, trial.ladder, now.status[copy], room.year.gone
    left = len(ladder.refuge) - 1 + basin.years - step
    count = wait_out(rates, ladder, status, now.gone[copy], left, mixed(key, -1), room.kinds, empty)
    loss = connected_loss(basin, empty[:count], room.counts)
    for kind in range(len(room.kinds)):
        room.kinds[kind] += now.kinds[copy, kind]
    return loss if scouting else with_isolated(basin, rates, ladder, loss, status, status, room.kinds, step)
