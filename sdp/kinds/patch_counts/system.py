"""A count problem put on one of the two implementations of the seam."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdp.engine.process import Floats
from sdp.kinds.patch_counts.factored import FactoredProcess
from sdp.kinds.patch_counts.rates import years_of
from sdp.kinds.patch_counts.schema import CountsDocument
from sdp.kinds.patch_counts.states import ACTIONS, Layer, Layout
from sdp.problem import Scope, State, System


class CountSystem(System):
    actions, idle = ACTIONS, "wait"

    def __init__(self, problem: CountsDocument, scope: Scope) -> None:
        self.layout = _layouts(problem, scope)
        self._problem = problem
        self._baselines: dict[tuple[Layer, int], Floats] = {}
        penalty = np.array([0, problem.tie_break, 0])
        parts = years_of(problem), problem.objective, problem.horizon, penalty, problem.allow_wait
        self.process = self._factored = FactoredProcess(self.layout, *parts)
        if scope.representation == "tensor":
            from sdp.kinds.patch_counts.explicit import tensor_process

            self.process = tensor_process(self.layout(1), *parts)

    def locate(self, state: State, year: int) -> int | None:
        return self.layout(year).locate(state)

    def baseline(self, state: State, year: int) -> Floats:
        """With no decisions, the years of the plan are like those after it."""
        layout, K = self.layout(year), state["I"] + state["N"] + state["S"]
        layer, problem = layout.layers[K - layout.layers[0].K], self._problem
        if (layer, year) not in self._baselines:
            years = problem.objective.years + problem.horizon + 1 - year
            objective = problem.objective.model_copy(update={"years": years})
            self._baselines[layer, year] = self._factored.final_loss(objective, Layout.of(layer))
        return np.asarray(
            self._baselines[layer, year][:, state["L"] * layer.cells + layer.cell(state["N"], state["I"])]
        )

    def columns(self, year: int) -> dict[str, NDArray[Any]]:
        return self.layout(year).columns()


def _layouts(problem: CountsDocument, scope: Scope) -> Callable[[int], Layout]:
    """Each year's states. They stop changing once every patch could have been connected."""
    if scope.states == "all" or scope.representation == "tensor":
        layouts = [Layout.everything(problem.state.total)]
    else:
        changes = min(problem.horizon + 1 - scope.year, scope.state["L"] + scope.state["R"])
        layouts = [Layout.after(scope.state, done, problem.allow_wait) for done in range(changes + 1)]
    return lambda year: layouts[min(max(year - scope.year, 0), len(layouts) - 1)]
