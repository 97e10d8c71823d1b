"""How much memory a count problem will take, from arithmetic alone."""

from collections import Counter
from math import comb

import numpy as np

from sdp.engine.process import Floats
from sdp.kinds.patch_counts.kernel import MOST_PROJECTED, MOST_WRITTEN_OUT
from sdp.kinds.patch_counts.schema import CountsDocument
from sdp.problem import Scope


def peak_bytes(problem: CountsDocument, scope: Scope) -> float:
    models, patches, years = (
        len(problem.models) * problem.draw_count,
        problem.state.total,
        problem.horizon + 1 - scope.year,
    )
    kept = 9 * (models + 1)  # a loss and an action, for each model and for the averaged policy
    working, kinds = 64 * models + 16, 1 + len(problem.bad_years)
    if scope.representation == "tensor":
        # The chances above zero in one model's year, about; each is held twice while the tensor is put together.
        entries = comb(patches + 8, 8) / 2
        return comb(patches + 4, 4) * (kept * years + working) + 30 * entries * models * (3 + problem.allow_wait)
    if scope.states == "all":
        K = np.arange(min(patches, MOST_WRITTEN_OUT) + 1.0)
        states, tables = comb(patches + 4, 4), _table_bytes(models, patches + 1, patches, patches)
        held, choosing = states * (kept * years + 24), states * working
        matrices = _matrix_bytes(problem, _cells(K, K), patches - K + 1)
    else:
        start = scope.state
        first = start["I"] + start["N"] + start["S"]
        done = np.minimum(np.arange(years + 1.0), patches - first)
        cells, rows = _cells(first + done, start["N"] + done), np.minimum(start["L"], patches - first - done) + 1
        by_year, layers = cells * rows, int(done[-1]) + 1
        if problem.allow_wait:
            by_year = np.cumsum(by_year[:layers])[done.astype(int)]
        tables = _table_bytes(models, layers, first + done[-1], start["L"])
        held, choosing = by_year.sum() * kept + by_year[:layers].sum() * 24, by_year.max() * (working + 32 * models)
        matrices = _matrix_bytes(problem, cells, rows)
    projecting = 2 * tables * _share_copied(problem, scope) + matrices
    return float(held + kinds * tables + max(projecting, choosing))


def _share_copied(problem: CountsDocument, scope: Scope) -> float:
    """Of the tables: one for each colonization rate while they are made, and the last year's layers while squared."""
    if scope.states == "all" or problem.allow_wait or problem.draw_count > 1:
        return 1.0
    jobs = min(problem.horizon + 1 - scope.year, scope.state["L"] + scope.state["R"])
    return max(len({model.colonization for model in problem.models}) / len(problem.models), 1 / (jobs + 1))


def _cells(K: Floats, most_n: Floats) -> Floats:
    return (most_n + 1) * (2 * K + 2 - most_n) / 2


def _table_bytes(models: int, layers: int, connected: float, isolated: float) -> float:
    """The binomial tables of one kind of year, and a share of what all models have in common."""
    entries = (layers + 1) * (connected + 1) ** 2 + (isolated + 1) ** 2
    return float(8 * models * entries + 12 * max(connected, isolated) ** 2)


def _matrix_bytes(problem: CountsDocument, cells: Floats, rows: Floats) -> float:
    """The largest year that may be written out to go past the horizon, with its copies."""
    alike = max(Counter(model.migration for model in problem.models).values()) * problem.draw_count
    side = min((cells * rows if problem.bad_years else cells).max(), MOST_WRITTEN_OUT)
    return float(16 * (1 + len(problem.bad_years)) * min(alike, MOST_PROJECTED) * side**2)
