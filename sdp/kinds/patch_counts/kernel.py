"""One kind of year as binomial tables, and its product with vectors over the states of a layout."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from sdp.engine.compiling import is_repaid
from sdp.engine.process import Floats, Ints
from sdp.kinds.patch_counts import year
from sdp.kinds.patch_counts.rates import Rates, Year, binomial, thinning
from sdp.kinds.patch_counts.states import Layer, Layout
from sdp.kinds.patch_counts.year import Tables

BETWEEN_REPORTS = 1_000_000_000
"""Multiplications that may be done with no report of progress: about a fifth of a second's."""
MOST_WRITTEN_OUT = 325
"""Cells, which 24 connected patches have. The matrix of a larger layer would take much memory, and save no time."""
MOST_PROJECTED = 64
"""Models that are carried past the horizon at once. Their tables then stay in the processor's cache."""

# What numpy takes: seconds for each multiplication, and for the calls that each connected patch of a layer adds.
_PER_PRODUCT, _PER_PATCH = 2e-9, 2e-5


@dataclass(frozen=True)
class Kernel:
    """One kind of year under M models."""

    rates: Rates
    tables: Tables

    @classmethod
    def of(cls, kind: Year, lowest: int, highest: int, most_l: int) -> Self:
        """For the layers with K from `lowest` to `highest`."""
        rates, empty, counts = kind.rates, np.arange(highest + 1), np.arange(highest + 2.0)
        sources = np.maximum(np.arange(lowest, highest + 1)[:, None] - empty, 0)
        log_uncolonized, owner = np.unique(rates.log_uncolonized, return_inverse=True)  # models often share it
        tables = Tables(
            lowest,
            rates.suppressed,
            isolated=kind.chance[:, None, None] * thinning(rates.log_survive_isolated, most_l),
            survive=thinning(rates.log_survive_connected, highest),
            stay_empty=binomial(log_uncolonized[:, None, None] * sources, empty, highest)[owner],
            shares=np.tril(counts / np.maximum(counts, 1)[:, None]),
        )
        return cls(rates, tables)

    def __getitem__(self, models: Any) -> Self:
        lowest, suppressed, isolated, survive, stay_empty, shares = self.tables
        tables = Tables(lowest, suppressed[models], isolated[models], survive[models], stay_empty[models], shares)
        return type(self)(self.rates[models], tables)

    def chains(self, layout: Layout) -> Floats:
        """(M, layers, n, n') the year on the number of occupied connected patches, when all of them are sources."""
        K, size, tables = layout.limits[:, 0, None], layout.layers[-1].K + 1, self.tables
        empty = K - np.arange(size)
        colonization = tables.stay_empty[:, K[..., None] - tables.lowest, empty[:, :, None], empty[:, None]]
        colonization *= (empty[:, :, None] >= 0) & (empty[:, None] >= 0)
        return np.asarray(colonization @ tables.survive[:, None, :size, :size])

    def written_out(self, layer: Layer) -> Floats:
        """(M, cell, next cell) the year on the connected patches of a layer with at most `MOST_WRITTEN_OUT` cells."""
        identity = np.tile(np.eye(layer.cells), (len(self.rates), 1, 1))
        return self.without_isolated.apply(Layout.of(layer).connected, identity, forward=True)

    @cached_property
    def without_isolated(self) -> Self:
        """For layers with no L, whatever the chance of such a year."""
        return replace(self, tables=self.tables._replace(isolated=np.ones((len(self.rates), 1, 1))))

    def apply(self, layout: Layout, vectors: Floats, forward: bool = False, years: Ints | None = None) -> Floats:
        """(M, C, S) next year's values -> their expectation; or `forward`, this year's chances -> next year's.

        Where there is no L, `years` (M, layers) may ask for any number of years at once.
        """
        models, columns, states = vectors.shape
        if (models, states) != (len(self.rates), layout.size):  # the compiled loops check no index
            raise ValueError(f"{vectors.shape} does not fit {len(self.rates)} models and {layout.size} states")
        years = np.ones((models, len(layout.layers)), dtype=np.intp) if years is None else years
        apply = year.apply
        if is_repaid() or is_repaid(numpy_seconds(layout, columns, years)):
            from sdp.kinds.patch_counts.compiled import apply
        return apply(self.tables, layout, years, vectors.astype(float, copy=False), forward)


def apply_year(kernels: Sequence[Kernel], layout: Layout, vectors: Floats, forward: bool = False) -> Floats:
    """The same over every kind of year."""
    result = kernels[0].apply(layout, vectors, forward)
    for kernel in kernels[1:]:
        result += kernel.apply(layout, vectors, forward)
    return result


def numpy_seconds(layout: Layout, columns: int, years: Ints) -> float:
    """About how long `year.apply` would take."""
    K, _, most_l, cells, _ = layout.limits.T
    products = columns * (most_l + 1) * cells * (years.sum(axis=0) * 4 * K + len(years) * most_l)
    return float(_PER_PRODUCT * products.sum() + _PER_PATCH * years.max(axis=0) @ (K + 5))
