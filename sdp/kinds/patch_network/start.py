"""A network in one state and year: what may be done first, how many runs it can afford, and each candidate's sketch."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, lru_cache, partial
from typing import TypeVar

import numba
import numpy as np

from sdp.engine.process import Floats, Ints
from sdp.engine.progress import report
from sdp.kinds.patch_network.compiled import Basin
from sdp.kinds.patch_network.network import Network, is_connected
from sdp.kinds.patch_network.planner import ANY, Planner, plan, typical
from sdp.kinds.patch_network.states import residents_of

_T = TypeVar("_T")
_EFFORT = 6e5  # microseconds for one figure, by `_run_cost`
_KEPT_RATES = 2e6  # entries of the pressures


class Start:
    def __init__(self, network: Network, status: Ints, year: int) -> None:
        self.network, self.basin, self.status, self.year = network, Basin.of(network), status, year
        self.candidates = np.flatnonzero(~is_connected(status) & network.available)
        self.actions = np.flatnonzero(network.allowed(is_connected(status)))
        self.planned = network.problem.horizon + 1 - year
        self.members = int(is_connected(status).sum()) + min(self.planned, len(self.candidates))
        self.sign = -1.0 if network.problem.measure.risk is None else 1.0
        self.draws = len(network.problem.drawn.draws) if network.problem.drawn else 1
        self.rates = lru_cache(maxsize=int(_KEPT_RATES / network.size**2))(network.rates)
        affordable = _EFFORT / self._run_cost()
        stretched = max(affordable, min(6 * affordable, 32))  # a large network may take longer
        self.most_runs = 2 ** int(np.clip(math.log2(stretched), 3, 13))
        """The unit of effort: each figure gets at most a few times so many runs."""

    def _run_cost(self) -> float:
        """Roughly the microseconds of one run: the planned years of 24 copies, and the years of 6 that follow."""
        step = 0.15 + self.members**2 / 400 + self.network.size / 150
        planning = min(self.planned, 12) * len(self.candidates) / 40
        return 24 * self.planned * (step + planning) + 6 * self.basin.years * step

    def alone(self, model: int, firsts: Sequence[int] = (), late: int = 0) -> Floats:
        """The log of one candidate's least sketched loss, and then after each first action, if work starts `late`."""
        rates = typical(self.rates(model), self.candidates)
        planner = Planner.of([rates], np.ones(1), residents_of(self.status), remembers=False)
        return plan(self.basin, planner, self.status, self.year + late, np.array([ANY, *firsts])[:, None])[1]

    @cached_property
    def sketched(self) -> Floats:
        """(M,) the log of each candidate's sketched loss."""
        tasks = [partial(self.alone, model) for model in range(len(self.network.suppressed))]
        return np.concatenate(side_by_side("Drafting a plan", tasks))


def side_by_side(stage: str, tasks: Sequence[Callable[[], _T]]) -> list[_T]:
    """The tasks' results, in order. Progress is reported, and so can be cancelled, between them."""
    pool, results = ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS), []
    try:
        report(stage, 0, len(tasks))
        for future in [pool.submit(task) for task in tasks]:
            results.append(future.result())
            report(stage, len(results), len(tasks))
    finally:
        pool.shutdown(cancel_futures=True)
    return results
