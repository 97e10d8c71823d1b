"""The seam on factored kernels: a year is a few binomial steps on each layer's grid, and its matrix is never formed.

A move is the state left by a decision. With bad years there is a kernel for each kind of year, and their results add.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from sdp.engine.compiling import foresee, is_repaid
from sdp.engine.process import Floats, Ints
from sdp.engine.progress import report
from sdp.kinds._patches import Objective
from sdp.kinds.patch_counts.kernel import BETWEEN_REPORTS, MOST_PROJECTED, Kernel, apply_year, numpy_seconds
from sdp.kinds.patch_counts.objective import terminal_loss
from sdp.kinds.patch_counts.rates import Year
from sdp.kinds.patch_counts.states import Layout, decisions


class FactoredProcess:
    discount = 1.0

    def __init__(
        self,
        layout: Callable[[int], Layout],
        years: Sequence[Year],
        objective: Objective,
        horizon: int,
        penalty: Floats,
        allow_wait: bool,
    ) -> None:
        self.horizon = horizon
        self.penalty = penalty
        self._layout = layout
        self._years = years
        self._objective = objective
        self._allow_wait = allow_wait
        self._moves: dict[tuple[int, int], Ints] = {}

    def moves(self, year: int) -> Ints:
        now, then = self._layout(year), self._layout(year + 1)
        key = id(now), id(then)  # years with the same states share one layout, and so one table
        if key not in self._moves:
            self._moves[key] = decisions(now, then, self._allow_wait)
        return self._moves[key]

    def costs(self, year: int) -> None:
        return None

    def terminal(self) -> Floats:
        return self._terminal

    def expect(self, year: int, following: Floats) -> Floats:
        return self._apply(year, following, forward=False)

    def advance(self, year: int, mass: Floats) -> Floats:
        return self._apply(year, mass, forward=True)

    def final_loss(self, objective: Objective, layout: Layout) -> Floats:
        """(M, S) the loss of some of the states under an objective, with no decisions left."""
        models = len(self._years[0].rates)
        if models <= MOST_PROJECTED:
            return terminal_loss(objective, layout, self._kernels)
        loss = np.empty((models, layout.size))
        for first in range(0, models, MOST_PROJECTED):
            report("Projecting past the horizon", first, models)
            some = slice(first, first + MOST_PROJECTED)
            loss[some] = terminal_loss(objective, layout, [kernel[some] for kernel in self._kernels])
        return loss

    @cached_property
    def _terminal(self) -> Floats:
        if not is_repaid():
            foresee(sum(map(self._backup_seconds, range(1, self.horizon + 1))))
        return self.final_loss(self._objective, self._layout(self.horizon + 1))

    def _backup_seconds(self, year: int) -> float:
        """In numpy, for a known-model policy and the averaged one."""
        layout = self._layout(year + 1)
        once = np.ones((len(self._years[0].rates), len(layout.layers)), dtype=np.intp)
        return len(self._years) * numpy_seconds(layout, 2, once)

    def _apply(self, year: int, vectors: Floats, forward: bool) -> Floats:
        layout = self._layout(year + 1)
        if len(layout.layers) == 1 or layout.work * vectors.shape[0] * vectors.shape[1] < BETWEEN_REPORTS:
            return apply_year(self._kernels, layout, vectors, forward)
        result = np.empty(vectors.shape)
        for layer, span in zip(layout.layers, layout.spans, strict=True):
            report("Choosing each year's action", self.horizon - year, self.horizon)
            result[:, :, span] = apply_year(self._kernels, Layout.of(layer), vectors[:, :, span], forward)
        return result

    @cached_property
    def _kernels(self) -> list[Kernel]:
        first, last = self._layout(1).layers[0], self._layout(self.horizon + 1).layers[-1]
        return [Kernel.of(year, first.K, last.K, first.most_l) for year in self._years]
