"""How count states are numbered, and where each action leads.

Within a year the number of connected patches, K = I + N + S, is fixed, and N and L can only fall. So states come in
*layers* that the dynamics never leave: one K, with N and L up to some limits. A layer is a grid with a row for each
L and a column for each *cell* (N, I), in order of N and then I.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import accumulate
from typing import Any

import numpy as np

from sdp.engine.process import FORBIDDEN, Ints

ACTIONS = ("connect_latent", "connect_resistant", "wait")

_FEW = 25
"""Layouts of up to so many patches are remembered with their tables. A sweep asks for the same ones at every point."""


@dataclass(frozen=True)
class Layer:
    """The states with K connected patches, N up to `most_n` and L up to `most_l`."""

    K: int
    most_n: int
    most_l: int

    def cell(self, N: Any, I: Any) -> Any:
        """The column of (N, I), for numbers or arrays."""
        return N * (2 * self.K + 3 - N) // 2 + I

    @cached_property
    def cells(self) -> int:
        return int(self.cell(self.most_n + 1, 0))

    @cached_property
    def size(self) -> int:
        return (self.most_l + 1) * self.cells

    @cached_property
    def N(self) -> Ints:
        """(cells,)"""
        levels = np.arange(self.most_n + 1)
        return np.repeat(levels, self.K + 1 - levels)

    @cached_property
    def I(self) -> Ints:
        """(cells,)"""
        counts: Ints = np.arange(self.cells) - self.cell(self.N, 0)
        return counts

    @cached_property
    def S(self) -> Ints:
        """(cells,)"""
        return self.K - self.N - self.I


@dataclass(frozen=True)
class Layout:
    """One year's states: layers of consecutive K, end to end."""

    patches: int
    layers: tuple[Layer, ...]

    @classmethod
    def everything(cls, patches: int) -> "Layout":
        return _layout(patches, 0, patches, 0, patches)

    @classmethod
    def after(cls, start: Mapping[str, int], decisions: int, allow_wait: bool) -> "Layout":
        """Layers that hold every state that `start` can lead to in so many years."""
        patches, first = sum(start.values()), start["I"] + start["N"] + start["S"]
        last = min(first + decisions, patches)
        lowest = first if allow_wait else last
        return _layout(patches, lowest, last, start["N"] + lowest - first, start["L"])

    @classmethod
    def of(cls, layer: Layer) -> "Layout":
        """One layer alone, where no decision is taken."""
        return _layout(layer.K + layer.most_l, layer.K, layer.K, layer.most_n, layer.most_l)

    @cached_property
    def spans(self) -> list[slice]:
        """Where each layer lies in a vector over the states."""
        ends = accumulate(layer.size for layer in self.layers)
        return [slice(end - layer.size, end) for layer, end in zip(self.layers, ends, strict=True)]

    @cached_property
    def size(self) -> int:
        return int(self.spans[-1].stop)

    @cached_property
    def limits(self) -> Ints:
        """(layers, 5) each layer's K, `most_n`, `most_l` and `cells`, and where it starts."""
        pairs = zip(self.layers, self.spans, strict=True)
        return np.array([(each.K, each.most_n, each.most_l, each.cells, span.start) for each, span in pairs])

    @cached_property
    def work(self) -> int:
        """About how many multiplications a year takes, for one vector of one model."""
        return sum(layer.size * (2 * layer.K + layer.most_l + 1) for layer in self.layers)

    @cached_property
    def connected(self) -> "Layout":
        """The states with no L: one for each cell."""
        return Layout(self.patches, tuple(replace(layer, most_l=0) for layer in self.layers))

    @cached_property
    def cells(self) -> tuple[Ints, Ints, Ints]:
        """For the cells of all the layers, end to end: the layer's position, N and I."""
        positions = np.repeat(np.arange(len(self.layers)), [layer.cells for layer in self.layers])
        N, I = np.concatenate([(layer.N, layer.I) for layer in self.layers], axis=1)
        return positions, N, I

    def index(self, K: int, N: Any, I: Any, L: Any) -> Any:
        """The position of states of one layer, for numbers or arrays."""
        position = K - self.layers[0].K
        layer = self.layers[position]
        return self.spans[position].start + L * layer.cells + layer.cell(N, I)

    def locate(self, state: Mapping[str, int]) -> int | None:
        K = state["I"] + state["N"] + state["S"]
        if not self.layers[0].K <= K <= self.layers[-1].K:
            return None
        layer = self.layers[K - self.layers[0].K]
        if state["N"] > layer.most_n or state["L"] > layer.most_l:
            return None
        return int(self.index(K, state["N"], state["I"], state["L"]))

    def columns(self) -> dict[str, Ints]:
        """I, N, L, S and R, each (size,)."""
        counts = np.empty((5, self.size), dtype=np.int32)
        for layer, span in zip(self.layers, self.spans, strict=True):
            L = np.arange(layer.most_l + 1)[:, None]
            for row, part in zip(counts, (layer.I, layer.N, L, layer.S, self.patches - layer.K - L), strict=True):
                row[span].reshape(len(L), -1)[:] = part
        return dict(zip("INLSR", counts, strict=True))


def _layout(patches: int, *limits: int) -> Layout:
    return (_remembered_layout if patches <= _FEW else _new_layout)(patches, *limits)


def _new_layout(patches: int, lowest: int, highest: int, most_n: int, most_l: int) -> Layout:
    """K runs from `lowest` to `highest`, and each further connected patch may be one more N."""
    span = range(lowest, highest + 1)
    return Layout(patches, tuple(Layer(K, most_n + K - lowest, min(most_l, patches - K)) for K in span))


def decisions(now: Layout, then: Layout, allow_wait: bool) -> Ints:
    """(3, now.size) the state of `then` that each action leaves behind, before the year's chance events."""
    return (_remembered_decisions if now.patches <= _FEW else _new_decisions)(now, then, allow_wait)


def _new_decisions(now: Layout, then: Layout, allow_wait: bool) -> Ints:
    moves = np.full((len(ACTIONS), now.size), FORBIDDEN)
    for layer, span in zip(now.layers, now.spans, strict=True):
        latent, resistant, wait = (row[span].reshape(-1, layer.cells) for row in moves)
        L = np.arange(layer.most_l + 1)[:, None]
        isolated = now.patches - layer.K
        if isolated:
            latent[1:] = then.index(layer.K + 1, layer.N + 1, layer.I, L[:-1])
            resistant[:isolated] = then.index(layer.K + 1, layer.N, layer.I, L[:isolated])
        if allow_wait or not isolated:
            wait[:] = then.index(layer.K, layer.N, layer.I, L)
    return moves


_remembered_layout = lru_cache(maxsize=128)(_new_layout)
_remembered_decisions = lru_cache(maxsize=64)(_new_decisions)
