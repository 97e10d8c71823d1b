"""A score of I + N carried through many years without decisions, on the connected patches alone.

Under expressed migration I + N is a small chain of its own. Under suppressed migration I is that chain once N has
drained into it or died out, which every path soon does. So the chain gives bounds for some years short of the end, the
whole grid is stepped through those years, and the result stands if the bounds have met.
"""

import math

import numpy as np

from sdp.engine.process import Floats, Ints
from sdp.engine.progress import report
from sdp.kinds.patch_counts.kernel import BETWEEN_REPORTS, MOST_WRITTEN_OUT, Kernel
from sdp.kinds.patch_counts.rates import thinning
from sdp.kinds.patch_counts.states import Layout

_TOLERANCE = 1e-13  # relative, and under the width of a tie
_HEAD_START = 8  # the log of how far apart the bounds usually begin


def carry(kernel: Kernel, layout: Layout, scores: Floats, years: int) -> Floats:
    """(M, cells) the expected scores[I + N] after some years. Scores are not negative, and are monotone."""
    *_, cells, starts = layout.connected.limits.T
    steps = _years_to_drain(kernel, layout, years)
    # Where colonization is rare N drains slowly, and squaring is quicker. Costs are in multiplications by BLAS.
    squaring, stepping = cells**3.0 * years.bit_length(), steps * (20 * cells * layout.limits[:, 0] + 10_000)
    squared = (cells <= MOST_WRITTEN_OUT) & (squaring < stepping)
    steps[squared] = 0
    while True:
        bounds = _stepped(kernel, layout, _bounds(kernel, layout, scores, years - steps), steps)
        apart = np.logical_or.reduceat(bounds[:, 1] > _TOLERANCE * bounds[:, 0] + 1e-300, starts, axis=1) & ~squared
        if not apart.any():
            break
        steps = np.where(apart, np.minimum(2 * steps, years), steps)
    for position in np.flatnonzero(squared.any(axis=0)):
        models, layer, span = squared[:, position], layout.connected.layers[position], layout.connected.spans[position]
        bounds[models, 0, span] = powers(kernel[models].written_out(layer), scores[layer.I + layer.N], years)
    return bounds[:, 0]


def powers(matrices: Floats, values: Floats, years: Ints | int) -> Floats:
    """Chains (..., n, n') and values (n',) -> (..., n) their expectation after each chain's `years`, by squaring."""
    result = np.empty((*matrices.shape[:-1], 1))
    result[..., 0] = values
    needed, shared = int(np.bitwise_or.reduce(years, axis=None)), int(np.bitwise_and.reduce(years, axis=None))
    for bit in range(needed.bit_length()):
        matrices = matrices @ matrices if bit else matrices
        if shared >> bit & 1:
            result = matrices @ result
        elif needed >> bit & 1:
            result = np.where(np.asarray(years)[..., None, None] & 1 << bit, matrices @ result, result)
    return result[..., 0]


def _years_to_drain(kernel: Kernel, layout: Layout, years: int) -> Ints:
    """(M, layers) when the bounds should meet. The slowest way to keep N is for one source to colonize nothing."""
    K, most_n = layout.limits.T[:2]
    rate = np.maximum(-kernel.rates.log_uncolonized[:, None] * (K - 1), 1e-9)
    steps = np.minimum(np.ceil(2 + (_HEAD_START - math.log(_TOLERANCE)) / rate), years).astype(np.intp)
    return np.where(kernel.rates.suppressed[:, None] & (most_n > 0) & (K > 1), steps, 0)


def _bounds(kernel: Kernel, layout: Layout, scores: Floats, years: Ints) -> Floats:
    """(M, 2, cells) a lower bound on `carry` for `years` (M, layers), and how far above it the truth may be."""
    layer, N, I = layout.cells
    chained = powers(kernel.chains(layout), scores, years)
    lower = chained[:, layer, I + N]
    unsure = (kernel.rates.suppressed[:, None] & (years > 0))[:, layer] & (N > 0)
    if not unsure.any():
        return np.stack([lower, np.zeros(lower.shape)], axis=1)
    thinned = thinning(years * kernel.rates.log_survive_connected[:, None], len(scores) - 1) @ scores
    without_residents, without_colonists = chained[:, layer, I], thinned[:, layer, I + N]
    # Residents and colonists can only add to I + N, so leaving either out bounds a falling score.
    ceiling = np.minimum(without_residents, without_colonists) if scores[0] >= scores[-1] else scores[-1]
    return np.stack([np.where(unsure, without_colonists * (I == 0), lower), ceiling * (unsure & (I > 0))], axis=1)


def _stepped(kernel: Kernel, layout: Layout, bounds: Floats, steps: Ints) -> Floats:
    most, at_once = int(steps.max()), max(1, BETWEEN_REPORTS // (2 * len(steps) * layout.connected.work))
    for done in range(0, most, at_once):
        report("Projecting past the horizon", done, most)
        bounds = kernel.without_isolated.apply(layout.connected, bounds, years=np.clip(steps - done, 0, at_once))
    return bounds
