"""The loss of a copy that needs no more simulation: it has one year left, or no source.

The fates of residents that can no longer affect anything else are summed exactly. `kinds` (Y,) counts the years of each
kind that the isolated ones have to last.
"""

import numpy as np

from sdp.engine.process import Floats, Ints
from sdp.kinds.patch_network.compiled import OCCUPIED, PERSISTENCE, Basin, lean, luck
from sdp.kinds.patch_network.levels import Ladder
from sdp.kinds.patch_network.network import L, N, Rates


@lean
def connected_loss(basin: Basin, empty: Floats, counts: Floats) -> float:
    """From the chance that each connected patch ends up empty. `counts` is room for the chances of too few."""
    if basin.objective == OCCUPIED:
        return float(len(empty) - empty.sum())
    counts[:] = 0
    counts[:1] = 1
    for chance in empty:
        for occupied in range(len(counts) - 1, -1, -1):
            counts[occupied] = counts[occupied] * chance + (counts[occupied - 1] * (1 - chance) if occupied else 0.0)
    return float(counts.sum())


@lean
def with_isolated(
    basin: Basin, rates: Rates, ladder: Ladder, loss: float, before: Ints, status: Ints, kinds: Ints, step: int
) -> float:
    """The whole loss. It is relative to the ladder's `refuge`, for the populations that were isolated `before`."""
    refuge = ladder.refuge[min(step, len(ladder.refuge) - 1)]
    for patch in range(len(before)):
        if before[patch] == L:
            log_last = _log_lasting(rates, kinds, 0, patch) if status[patch] == L else -np.inf
            if basin.objective == OCCUPIED:
                loss += np.exp(log_last)
            elif basin.objective == PERSISTENCE:
                loss *= -np.expm1(log_last) / refuge[patch]
    untilt = 0.0
    for kind in range(len(kinds)):
        untilt += kinds[kind] * np.log(rates.chance[kind] / ladder.tilted[kind])
    return float(loss * np.exp(untilt))


@lean
def wait_out(
    rates: Rates, ladder: Ladder, status: Ints, gone: Floats, left: int, key: int, kinds: Ints, empty: Floats
) -> int:
    """Draw the `kinds` of the years `left` with no source. Fill in `empty` for connected residents, and count them."""
    kinds[:] = 0
    kinds[0] = left
    for year in range(left if len(kinds) > 1 else 0):
        kind, chance = len(kinds) - 1, luck(key, year)
        while kind and chance > ladder.tilted[kind]:
            kind, chance = kind - 1, chance - ladder.tilted[kind]
        if kind:
            kinds[0], kinds[kind] = kinds[0] - 1, kinds[kind] + 1
    count = 0
    for patch in range(len(status)):
        if status[patch] == N:
            empty[count] = gone[patch] - (1 - gone[patch]) * np.expm1(_log_lasting(rates, kinds, 1, patch))
            count += 1
    return count


@lean
def _log_lasting(rates: Rates, kinds: Ints, connected: int, patch: int) -> float:
    total = 0.0
    for kind in range(len(kinds)):
        total += kinds[kind] * rates.log_stay[kind, connected, patch]
    return total
