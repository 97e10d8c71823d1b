"""What the compiled kernels share: how they are built, the problem's rules as plain arrays, and random numbers."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, Self, cast

import numpy as np

from sdp.engine.compiling import compiler
from sdp.engine.process import Flags, Floats, Ints
from sdp.kinds.patch_network.network import L, Network, R

_MODULES = ("choosing", "compiled", "endings", "levels", "network", "outlook", "planner", "sketch", "splitting")
_SOURCES = [Path(__file__).with_name(f"{name}.py") for name in _MODULES]
_FAST_MATH = {"contract", "nsz"}

PERSISTENCE, TARGET, OCCUPIED = range(3)
TINY = 1e-300
"""Added to a chance whose logarithm is needed."""
whole = cast(Callable[[int], int], np.intp)
"""Passes a constant as any whole number. Numba would otherwise compile the callee once more, for that value alone."""

compiled = compiler(*_SOURCES, fastmath=_FAST_MATH, _nrt=True)
lean = compiler(*_SOURCES, fastmath=_FAST_MATH, forceinline=True)
"""For a function that makes no array."""


class Basin(NamedTuple):
    """The rules and the objective. Arrays are (P,), as in `Network`."""

    available: Flags
    success: Floats
    cost: Floats
    charge: Floats
    downstream: Ints
    budget: float
    allow_wait: bool
    horizon: int
    objective: int
    target: int
    """Fewer occupied patches than this miss the objective."""
    years: int

    @classmethod
    def of(cls, network: Network) -> Self:
        problem, objective = network.problem, network.problem.objective
        arrays = network.available, network.success, network.cost, network.charge, network.downstream
        budget = float(network.money(np.zeros(network.size, dtype=bool)))
        goal = ["persistence", "connected_target", "occupied"].index(objective.type)
        count = 1 if objective.count is None else objective.count
        return cls(*arrays, budget, problem.allow_wait, problem.horizon, goal, count, objective.years)


@compiled
def joined(status: Any) -> Any:
    return (status != L) & (status != R)


@lean
def mixed(key: Any, number: Any) -> Any:
    """A new 64-bit key from a key and a whole number, by Steele, Lea and Flood's SplitMix64."""
    bits = np.uint64(key) + (np.uint64(number) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@lean
def luck(key: Any, number: Any) -> float:
    """A uniform number that depends only on its arguments, so that rival actions can meet the same ones."""
    return float(mixed(key, number) >> np.uint64(11)) * 2.0**-53
