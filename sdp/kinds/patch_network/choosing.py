"""The action of the approximate solver's policy in any state.

It plans again each year, so it reacts to extinctions, colonizations and failed work. The sketch can be wrong, so a
policy may have a *guide*: a schedule that did well in simulation.
"""

from typing import NamedTuple

import numpy as np

from sdp.engine.process import Ints
from sdp.kinds.patch_network.compiled import Basin, compiled, lean, mixed, whole
from sdp.kinds.patch_network.network import L, N, R, S
from sdp.kinds.patch_network.planner import ANY, Planner, plan

_PARTS = 1000  # of a unit, so that a difference is remembered as a whole number


class Guide(NamedTuple):
    """Jobs to do in order from the `start` in `year`, each until it succeeds. After them the planner is on its own."""

    start: Ints
    year: int
    schedule: Ints
    slack: float
    """A job is passed over in a state where the log of its sketched loss lies more than this above the least."""


@lean
def choose(basin: Basin, planner: Planner, guide: Guide, status: Ints, step: int) -> int:
    """The policy's action, `step` years after the start."""
    job = _next_job(guide, status, step)
    if job != ANY and (step == 0 or guide.slack == np.inf):
        return job
    best = _recall(basin, planner, status, guide.year + step, whole(ANY))
    if job in (ANY, best):
        return best
    return job if _recall(basin, planner, status, guide.year + step, job) <= guide.slack * _PARTS else best


@lean
def _next_job(guide: Guide, status: Ints, step: int) -> int:
    if step >= len(guide.schedule):
        return ANY
    for patch in guide.schedule[: step + 1]:
        if patch != ANY and patch < len(status) and (status[patch] == L or status[patch] == R):
            return int(patch) if status[patch] == guide.start[patch] else ANY  # the guide counted on its fish
    return len(status) if guide.schedule[step] == len(status) else ANY


@lean
def _seen(planner: Planner, status: Ints, patch: int) -> int:
    return N if status[patch] == S and planner.presumed[patch] else int(status[patch])


@lean
def _recall(basin: Basin, planner: Planner, status: Ints, year: int, job: int) -> int:
    key = mixed(mixed(0, year), job)
    for patch in range(len(status)):
        key = mixed(key, _seen(planner, status, patch))
    slot, mark = key % np.uint64(len(planner.memory)), key >> np.uint64(16) << np.uint64(16)
    entry = planner.memory[slot]
    if entry >> np.uint64(16) << np.uint64(16) != mark:
        entry = planner.memory[slot] = mark | np.uint64(_work_out(basin, planner, status, year, job))
    return int(np.intp(entry & np.uint64(0xFFFF)))


@compiled
def _work_out(basin: Basin, planner: Planner, status: Ints, year: int, job: int) -> int:
    """For ANY job, the best action. For another, how far its log loss lies above the least, in _PARTS."""
    seen, wishes = status.copy(), np.full((1 if job == ANY else 2, 1), ANY)
    for patch in range(len(seen)):
        seen[patch] = _seen(planner, status, patch)
    wishes[-1, 0] = job
    schedules, losses = plan(basin, planner, seen, year, wishes)
    if job == ANY:
        return int(schedules[0, 0])
    return int(min(max(losses[1] - losses[0], 0.0) * _PARTS, 0xFFFF)) if schedules[1, 0] == job else 0xFFFF
