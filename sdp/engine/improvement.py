"""A better policy from one start, by coordinate ascent (Su and Petrik 2023).

The averaged policy uses today's weights even in states that only one model could have led to. So run the policy
forward, to get b[t, m, s], the chance that model m is true and the state in year t is s. Then induct backward with

    a[t, s] = argmin over a of  sum over m of b[t, m, s] * Q[t, m, moves[a, s]] / sum over m of b[t, m, s]

and with today's weights where b is 0. Repeat. With a horizon no round is worse than the one before. With none a round
can be, so the best that was seen is kept. Either way the ascent can stop short of the best policy, so it has several
starts.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sdp.engine.following import Policies, always, ending, follow, merits, taking, visits
from sdp.engine.induction import Plan, Step, choose, look_ahead
from sdp.engine.process import FORBIDDEN, Floats, Ints, Process
from sdp.engine.progress import report

WORTHWHILE = 0.01
"""The share of the loss that a policy must gain to replace the averaged one."""

_STALLED = 1e-3  # a round that gains a smaller share of the loss than this is the last
_MOST_ROUNDS = 12
_FEW = 8  # constant rules, and policies of single models, to start from
_SMALL = 5_000  # losses in all the years' tables. Up to here, more starts take no time to speak of.


def least_gain(process: Process, loss: Floats | float) -> Floats:
    """What a policy must gain on `loss` to count. Penalties could account for less."""
    return np.asarray(np.maximum(WORTHWHILE * np.abs(loss), (process.horizon or 1) * process.penalty.max()))


@dataclass(frozen=True)
class Found:
    policies: Policies
    losses: Floats
    """(M, C, S) in the first year."""


def other_starts(process: Process, own: Policies, weights: Floats, idle: int | None, size: int) -> list[Policies]:
    """Where to start besides the averaged policy. `own` has the models' own policies (1, M, S), of these `weights`.

    `size` is how many losses one start takes for each state.
    """
    first, actions = min(own), [] if idle is None else [idle]
    is_small = size * sum(policy.shape[2] for policy in own.values()) <= _SMALL
    if is_small:
        actions = list(dict.fromkeys([*actions, *range(min(len(process.penalty), _FEW))]))
    starts = [always(process, action, first) for action in actions if (process.moves(first)[action] != FORBIDDEN).any()]
    if is_small or process.horizon is None:
        for model in np.argsort(-weights, kind="stable")[:_FEW]:
            starts.append({year: policy[:, [model]] for year, policy in own.items()})
    return starts


def search(process: Process, groups: Ints, mass: Floats, starts: Sequence[Policies], moves: dict[int, int]) -> Found:
    """The best policies found for C questions, where `mass` (M, C, S) is the chance of each model and first state.

    Models in one of `groups` (M,) share a policy. `moves` says how many moves each year has.
    """
    plan, count = Plan(groups, np.ones(len(groups))), mass.shape[1]
    policies = {
        year: np.concatenate([np.broadcast_to(start[year], (count, plan.size, each.shape[2])) for start in starts])
        for year, each in starts[0].items()
    }
    found = _ascend(process, plan, np.tile(mass, (1, len(starts), 1)), policies, moves)
    totals = plan.total((np.tile(mass, (1, len(starts), 1)) * found.losses).sum(axis=2))
    best = totals.T.reshape(len(starts), count, plan.size).argmin(axis=0) * count + np.arange(count)[:, None]
    return Found(
        {year: policy[best, np.arange(plan.size)] for year, policy in found.policies.items()},
        found.losses[np.arange(len(groups))[:, None], best[:, groups].T],
    )


def _ascend(process: Process, plan: Plan, mass: Floats, policies: Policies, moves: dict[int, int]) -> Found:
    kept, least = Found(policies, np.zeros(mass.shape)), np.full((mass.shape[1], plan.size), np.inf)
    seen = set()
    for done in range(_MOST_ROUNDS):
        report("Searching for a better policy", done, _MOST_ROUNDS)
        beliefs = visits(process, plan.groups, policies, mass, moves)
        if process.horizon is None:
            [step] = follow(process, plan.groups, policies)
            outcomes = merits(process, plan.groups, policies[1], step)
            valued, policies = policies, {1: _best(process, plan, 1, outcomes, beliefs[1], mass)}
        else:
            valued = {}
            for step in _induct(process, plan, beliefs, mass):
                valued[step.year] = np.array(step.policies)
            policies = valued
        total = plan.total((mass * step.losses).sum(axis=2)).T
        better, gained = total < least, total < least - _STALLED * np.abs(total)
        kept = Found(
            {year: np.where(better[:, :, None], valued[year], kept.policies[year]) for year in valued},
            np.where(better.T[plan.groups, :, None], step.losses, kept.losses),
        )
        least = np.minimum(total, least)
        mark = hash(b"".join(policy.tobytes() for policy in policies.values()))
        if mark in seen or (process.horizon is not None and not gained.any()):
            break
        seen.add(mark)
    return kept


def _induct(process: Process, plan: Plan, beliefs: dict[int, Floats], start: Floats) -> Iterator[Step]:
    losses = ending(process, start.shape[1])
    for year in sorted(beliefs, reverse=True):
        outcomes = look_ahead(process, year, losses)
        step = taking(process, plan.groups, year, _best(process, plan, year, outcomes, beliefs[year], start), outcomes)
        losses = step.losses
        yield step


def _best(process: Process, plan: Plan, year: int, outcomes: Floats, belief: Floats, start: Floats) -> Ints:
    """(C, G, S) the actions, when each state weighs the models by `belief` (M, C, S)."""
    moves = process.moves(year)
    belief = np.where((plan.total(belief) > 0)[plan.groups], belief, start.sum(axis=2, keepdims=True) + 1e-300)
    belief /= plan.total(belief)[plan.groups]
    scores = np.concatenate([plan.total(belief * outcomes.take(each, axis=2)) for each in moves], axis=2)
    places = np.where(moves == FORBIDDEN, FORBIDDEN, np.arange(moves.size).reshape(moves.shape))
    policy = choose(scores.reshape(-1, moves.size), places, process.penalty)
    return policy.reshape(plan.size, -1, moves.shape[1]).swapaxes(0, 1)
