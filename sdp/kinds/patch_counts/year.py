"""One year on a layer's grid, in numpy. `compiled.py` has the same sums in the same order.

Extinction thins L, N and I, each binomially. With k sources a connected patch escapes colonization with chance
q = (1 - c)^k, so colonization is a thinning too:

    expressed    S is thinned, and the sources are the other K - S patches.
    suppressed   D = N + S is thinned, and the sources are the other K - D.

Both use one table, `stay_empty`. Under suppressed migration the t patches that escape are any t of the D alike, so the
mean H[t](N, S) of a value over them needs no rate, and follows from leaving out one patch at a time:

    H[t](N, S) = N / D * H[t](N - 1, S) + S / D * H[t](N, S - 1)

A year then takes about K^3 steps for each vector, where its matrix has K^4 / 4 entries. No step subtracts, so tiny
risks keep their digits.
"""

from typing import NamedTuple

import numpy as np

from sdp.engine.process import Flags, Floats, Ints
from sdp.kinds.patch_counts.states import Layer, Layout

SCALE = 2.0**980
"""Products near underflow are many times slower, so the work is done at the top of the range. This loses nothing."""
LEAST = 2.0**-12
"""A scaled number under this, about 1e-299 unscaled, is dropped: it could underflow in the next product."""


class Tables(NamedTuple):
    """One kind of year under M models, for layers with K from `lowest` up."""

    lowest: int
    suppressed: Flags
    """(M,)"""
    isolated: Floats
    """(M, L, L') the chance that such a year comes, and that L isolated populations are L' after it."""
    survive: Floats
    """(M, n, n') the chance that n connected ones are n' after extinction."""
    stay_empty: Floats
    """(M, layers, S, S') colonization, when all the other K - S patches are sources."""
    shares: Floats
    """n / D at [D, n], and 0 where n > D."""


def apply(tables: Tables, layout: Layout, years: Ints, vectors: Floats, forward: bool) -> Floats:
    """(M, C, S) -> (M, C, S). L is thinned once, and the connected patches go through `years` (M, layers)."""
    models, columns, _ = vectors.shape
    result = np.empty(vectors.shape)
    for layer, span, own in zip(layout.layers, layout.spans, years.T, strict=True):
        by_row = vectors[:, :, span].reshape(models, columns, -1, layer.cells).transpose(0, 2, 3, 1)
        by_row = _thin(SCALE * tables.isolated, by_row, forward)
        cells = by_row.transpose(0, 2, 3, 1).reshape(models, layer.cells, -1)
        for done in range(own.max()):
            some = np.flatnonzero(own > done)
            for stage in (_colonize, _extinguish) if forward else (_extinguish, _colonize):
                cells[some] = stage(tables, some, layer, cells[some], forward)
        result[:, :, span] = cells.mT.reshape(models, columns, -1) / SCALE
    return result


def _extinguish(tables: Tables, models: Ints, layer: Layer, cells: Floats, forward: bool) -> Floats:
    """Q vectors (M, cells, Q) under some of the models."""
    survive = tables.survive[models]
    by_n = _thin(survive, _grid(layer, layer.I, cells), forward).swapaxes(1, 2)
    return _thin(survive, by_n, forward)[:, layer.N, layer.I]


def _colonize(tables: Tables, models: Ints, layer: Layer, cells: Floats, forward: bool) -> Floats:
    """The same, in place."""
    stay_empty, suppressed = tables.stay_empty[models, layer.K - tables.lowest], tables.suppressed[models]
    if (expressed := ~suppressed).any():
        grid = _thin(stay_empty[expressed], _grid(layer, layer.S, cells[expressed]), forward)
        cells[expressed] = grid[:, layer.S, layer.N]
    if suppressed.any():
        D, escape = layer.N + layer.S, _escape_forward if forward else _escape
        grid = escape(stay_empty[suppressed], tables.shares, _grid(layer, D, cells[suppressed]))
        cells[suppressed] = _flushed(grid[:, D, layer.N])
    return cells


def _grid(layer: Layer, lines: Ints, cells: Floats) -> Floats:
    """(M, cells, Q) -> (M, line, N, Q), with 0 where there is no cell."""
    grid = np.zeros((len(cells), layer.K + 1, layer.most_n + 1, cells.shape[2]))
    grid[:, lines, layer.N] = cells
    return grid


def _thin(table: Floats, grid: Floats, forward: bool) -> Floats:
    """`table` (M, n, n') times `grid` (M, n', a, b). BLAS would sum in an order of its own."""
    size, lines = grid.shape[1], grid.reshape(*grid.shape[:2], -1)
    total = np.zeros(lines.shape)
    for k in range(size):
        if forward:
            total[:, : k + 1] += table[:, k, : k + 1, None] * lines[:, k, None]
        else:
            total[:, k:] += table[:, k:size, k, None] * lines[:, k, None]
    return _flushed(total).reshape(grid.shape)


def _escape(stay_empty: Floats, shares: Floats, grid: Floats) -> Floats:
    """(M, t, N, Q) values after colonization -> (M, D, N, Q) before it. Each turn is for one number colonized."""
    residents, empty = _shares_of(shares, grid)
    means, result = grid, _diagonal(stay_empty, 0, grid) * grid
    for colonized in range(1, grid.shape[1]):
        fewer, means = means[:, :-1], empty[colonized:-1] * means[:, :-1]
        means[:, :, 1:] += residents[colonized:-1, 1:] * fewer[:, :, :-1]
        result[:, colonized:] += _diagonal(stay_empty, colonized, grid) * means
    return result


def _escape_forward(stay_empty: Floats, shares: Floats, grid: Floats) -> Floats:
    """The transpose of `_escape`."""
    residents, empty = _shares_of(shares, grid)
    result = np.zeros(grid.shape)
    for colonized in reversed(range(grid.shape[1])):
        more = result[:, : grid.shape[1] - colonized]
        fewer = empty[colonized + 1 :] * more
        fewer[:, :, :-1] += residents[colonized + 1 :, 1:] * more[:, :, 1:]
        more[:] = fewer + _diagonal(stay_empty, colonized, grid) * grid[:, colonized:]
    return result


def _shares_of(shares: Floats, grid: Floats) -> tuple[Floats, Floats]:
    """N / D and S / D, each (D + 1, N, Q). Numpy is slow to spread a number over a short last axis."""
    D, N = np.arange(grid.shape[1] + 1)[:, None], np.arange(grid.shape[2])
    residents, empty = shares[D, N], shares[D, np.maximum(D - N, 0)]
    return residents[..., None].repeat(grid.shape[3], axis=2), empty[..., None].repeat(grid.shape[3], axis=2)


def _diagonal(stay_empty: Floats, colonized: int, grid: Floats) -> Floats:
    """(M, t, 1, 1) the chance that so many are colonized and t are not."""
    return stay_empty.diagonal(-colonized, 1, 2)[:, : grid.shape[1] - colonized, None, None]


def _flushed(values: Floats) -> Floats:
    values[np.abs(values) < LEAST] = 0
    return values
