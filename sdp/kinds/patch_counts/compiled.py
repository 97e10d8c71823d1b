"""The sums of `year.py` as compiled loops, on eight vectors of one model and layer at a time.

They are changed in place in a *grid*, where the cell (N, I) has the place I * step + N.
"""

from pathlib import Path

import numpy as np

from sdp.engine.compiling import compiler, usual
from sdp.engine.process import Flags, Floats, Ints
from sdp.kinds.patch_counts import lanes, year
from sdp.kinds.patch_counts.lanes import WIDTH, flushed, load, plus, store, times, zero
from sdp.kinds.patch_counts.states import Layout
from sdp.kinds.patch_counts.year import LEAST, SCALE, Tables

compiled = compiler(Path(lanes.__file__), Path(year.__file__))  # no fastmath, which would change the bits


def apply(tables: Tables, layout: Layout, years: Ints, vectors: Floats, forward: bool) -> Floats:
    """As `year.apply`."""
    last = layout.layers[-1]
    work = np.empty(WIDTH * ((last.K + 2) * (last.most_n + 2) + 1))  # the largest grid, and one spare line
    grid = work[(-work.ctypes.data // 8) % WIDTH :]  # a place that lies across two cache lines is slower
    result = np.empty(vectors.shape)
    suppressed, isolated, survive, stay_empty, shares = map(usual, tables[1:])
    lowest, layers, years, vectors = tables.lowest, layout.limits, usual(years), usual(vectors)
    _apply(lowest, suppressed, isolated, survive, stay_empty, shares, layers, years, vectors, result, grid, forward)
    return result


@compiled
def _apply(
    lowest: int,
    suppressed: Flags,
    isolated: Floats,
    survive: Floats,
    stay_empty: Floats,
    shares: Floats,
    layers: Ints,
    years: Ints,
    vectors: Floats,
    result: Floats,
    grid: Floats,
    forward: bool,
) -> None:
    for model in range(len(vectors)):
        for position in range(len(layers)):
            K, most_n, most_l, cells, start = layers[position]
            step, rows = (most_n + 1) | 1, most_l + 1  # an even step would crowd a few sets of the cache
            spare, stay = grid[WIDTH * step * (K + 1) :], stay_empty[model, K - lowest]
            for first in range(0, vectors.shape[1] * rows, WIDTH):
                own = first, min(first + WIDTH, vectors.shape[1] * rows), rows, cells, start
                _fetch(grid, K, most_n, step, spare, isolated[model], vectors[model], own, forward)
                for _ in range(years[model, position]):
                    for stage in range(2):  # extinction is first going backward, and second going forward
                        if stage == forward:
                            _extinguish(grid, K, most_n, step, survive[model], forward)
                        elif not suppressed[model]:
                            for N in range(most_n + 1):
                                _thin(grid, (K - N) * step + N, -step, K - N + 1, stay, forward)
                        elif forward:
                            _escape_forward(grid, K, most_n, step, spare, stay, shares)
                        else:
                            _escape(grid, K, most_n, step, spare, stay, shares)
                _put(grid, K, most_n, step, result[model], own)


_Vectors = tuple[int, int, int, int, int]
"""Vectors `first` up to `last`, counted over columns and then L; and their layer's rows, cells and start."""


@compiled
def _fetch(
    grid: Floats,
    K: int,
    most_n: int,
    step: int,
    weights: Floats,
    table: Floats,
    vectors: Floats,
    own: _Vectors,
    forward: bool,
) -> None:
    """Fill the grid from `vectors` (C, S), and thin L on the way."""
    first, last, rows, cells, start = own
    columns = range(first // rows, (last - 1) // rows + 1)
    for N in range(most_n + 1):
        for I in range(K - N + 1):
            store(grid, I * step + N, zero())
    for column in columns:
        lowest, highest = max(first - column * rows, 0), min(last - column * rows, rows) - 1
        for source in range(lowest, rows) if forward else range(highest + 1):
            store(weights, 0, zero())
            for L in range(lowest, highest + 1):
                weights[column * rows + L - first] = SCALE * (table[source, L] if forward else table[L, source])
            chances, values = load(weights, 0), vectors[column, start + source * cells :]
            for N in range(most_n + 1):
                for I in range(K - N + 1):
                    store(grid, I * step + N, plus(load(grid, I * step + N), times(values[I], chances)))
                values = values[K - N + 1 :]
    _flush(grid, K, most_n, step)


@compiled
def _put(grid: Floats, K: int, most_n: int, step: int, result: Floats, own: _Vectors) -> None:
    """Copy the grid's vectors, unscaled, into `result` (C, S)."""
    first, last, rows, cells, start = own
    for vector in range(first, last):
        values = result[vector // rows, start + vector % rows * cells :]
        for N in range(most_n + 1):
            for I in range(K - N + 1):
                values[I] = grid[np.uintp((I * step + N) * WIDTH + vector - first)] * (1 / SCALE)
            values = values[K - N + 1 :]


@compiled
def _flush(grid: Floats, K: int, most_n: int, step: int) -> None:
    for I in range(K + 1):
        for place in range(I * step, I * step + min(K - I, most_n) + 1):
            store(grid, place, flushed(load(grid, place), LEAST))


@compiled
def _thin(grid: Floats, start: int, step: int, size: int, table: Floats, forward: bool) -> None:
    """One line of the grid. Each sum is stored where no later one reads."""
    if forward:
        for k in range(size):
            total = zero()
            for n in range(k, size):
                total = plus(total, times(table[n, k], load(grid, start + n * step)))
            store(grid, start + k * step, flushed(total, LEAST))
        return
    for n in range(size - 1, 0, -2):  # two sums at once share their loads, and do not wait for each other
        upper = lower = zero()
        for k in range(n):
            value = load(grid, start + k * step)
            upper, lower = plus(upper, times(table[n, k], value)), plus(lower, times(table[n - 1, k], value))
        upper = plus(upper, times(table[n, n], load(grid, start + n * step)))
        store(grid, start + n * step, flushed(upper, LEAST))
        store(grid, start + (n - 1) * step, flushed(lower, LEAST))
    if size % 2:
        store(grid, start, flushed(times(table[0, 0], load(grid, start)), LEAST))


@compiled
def _extinguish(grid: Floats, K: int, most_n: int, step: int, survive: Floats, forward: bool) -> None:
    for N in range(most_n + 1):
        _thin(grid, N, step, K - N + 1, survive, forward)
    for I in range(K + 1):
        _thin(grid, I * step, 1, min(K - I, most_n) + 1, survive, forward)


@compiled
def _escape(grid: Floats, K: int, most_n: int, step: int, means: Floats, stay: Floats, shares: Floats) -> None:
    """Colonization under suppressed migration. `means` holds H[t] for one t and one D at a time."""
    for t in range(K, -1, -1):
        for N in range(most_n + 1):
            store(means, N, zero())
        for N in range(min(t, most_n) + 1):
            store(means, N, load(grid, (K - t) * step + N))
            store(grid, (K - t) * step + N, times(stay[t, t], load(means, N)))
        for D in range(t + 1, K + 1):
            below, chance, share, line = zero(), stay[D, t], shares[D], (K - D) * step
            for N in range(min(D, most_n) + 1):
                own = load(means, N)
                mean = plus(times(share[np.uintp(D - N)], own), times(share[N], below))
                store(means, N, mean)
                store(grid, line + N, plus(load(grid, line + N), times(chance, mean)))
                below = own
    _flush(grid, K, most_n, step)


@compiled
def _escape_forward(grid: Floats, K: int, most_n: int, step: int, mass: Floats, stay: Floats, shares: Floats) -> None:
    """The transpose of `_escape`."""
    for t in range(K + 1):
        for N in range(most_n + 2):
            store(mass, N, zero())
        for D in range(K, t - 1, -1):
            chance, share, line = stay[D, t], shares[D + 1], (K - D) * step
            for N in range(min(D, most_n) + 1):
                fewer = plus(times(share[np.uintp(D + 1 - N)], load(mass, N)), times(share[N + 1], load(mass, N + 1)))
                store(mass, N, plus(fewer, times(chance, load(grid, line + N))))
        for N in range(min(t, most_n) + 1):
            store(grid, (K - t) * step + N, load(mass, N))
    _flush(grid, K, most_n, step)
