"""The loss of each state when the decisions end.

With no decisions left, connected and isolated patches are independent, so each objective needs only a function of
I + N carried through the years on the connected block, and the lifetime of one isolated population.
Bad years strike both at once, so with them the whole grid is carried.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sdp.engine.process import Floats, Ints
from sdp.engine.progress import report
from sdp.kinds._patches import Objective
from sdp.kinds.patch_counts.carrying import carry, powers
from sdp.kinds.patch_counts.kernel import MOST_WRITTEN_OUT, Kernel, apply_year
from sdp.kinds.patch_counts.states import Layer, Layout


def score(objective: Objective, occupied: Ints) -> Floats:
    """What the objective reads from a number of occupied patches: 1 for a miss, or else the number itself."""
    if objective.type == "occupied":
        return occupied.astype(np.float64)
    return (occupied < (1 if objective.count is None else objective.count)).astype(np.float64)


def terminal_loss(objective: Objective, layout: Layout, kernels: Sequence[Kernel]) -> Floats:
    """(M, S)"""
    if len(kernels) > 1:
        return _with_bad_years(objective, layout, kernels)
    [kernel] = kernels
    carried = carry(kernel, layout, score(objective, np.arange(layout.layers[-1].K + 1)), objective.years)
    L = np.arange(layout.layers[0].most_l + 1)[:, None]
    log_survive = objective.years * kernel.rates.log_survive_isolated[:, None, None]
    isolated = L * np.exp(log_survive) if objective.type == "occupied" else (-np.expm1(log_survive)) ** L
    loss = np.empty((len(carried), layout.size))
    for layer, span, cells in zip(layout.layers, layout.spans, layout.connected.spans, strict=True):
        grid, rows = loss[:, span].reshape(len(loss), -1, layer.cells, copy=False), isolated[:, : layer.most_l + 1]
        grid[:] = carried[:, None, cells]
        if objective.type == "persistence":
            grid *= rows
        elif objective.type == "occupied":
            grid[:] = -(grid + rows)
    return loss


def _with_bad_years(objective: Objective, layout: Layout, kernels: Sequence[Kernel]) -> Floats:
    suppressed = kernels[0].rates.suppressed
    loss = np.empty((len(suppressed), layout.size))
    for kind in np.unique(suppressed):
        models = suppressed == kind
        own = [kernel[models] for kernel in kernels]
        for layer, span in zip(layout.layers, layout.spans, strict=True):
            report("Projecting past the horizon", span.start, layout.size)
            # Under expressed migration N is as good as I, and the cells that have no N serve for all.
            carried, cells = (layer, slice(None)) if kind else (replace(layer, most_n=0), layer.I + layer.N)
            loss[models, span] = _carried_whole(objective, carried, own)[:, :, cells].reshape(-1, layer.size)
    return -loss if objective.type == "occupied" else loss


def _carried_whole(objective: Objective, layer: Layer, kernels: Sequence[Kernel]) -> Floats:
    """(M, L, T) the expected score."""
    models, rows, years = len(kernels[0].rates), layer.most_l + 1, objective.years
    counted = layer.I + layer.N + np.arange(rows)[:, None] * (objective.type != "connected_target")
    scores = score(objective, counted)
    values = np.tile(scores, (models, 1, 1))
    if layer.cells > MOST_WRITTEN_OUT:
        for done in range(years):
            report("Projecting past the horizon", done, years)
            values = apply_year(kernels, Layout.of(layer), values.reshape(models, 1, -1))
        return values.reshape(models, rows, -1)
    blocks = [(kernel.tables.isolated[:, :rows, :rows], kernel.written_out(layer)) for kernel in kernels]
    squaring, stepping = layer.size**2 * years.bit_length(), years * (2_000 + layer.size)  # as measured
    if layer.size <= MOST_WRITTEN_OUT and squaring < stepping:
        whole = np.asarray(sum(np.einsum("mab,mcd->macbd", *pair) for pair in blocks))
        return powers(whole.reshape(models, layer.size, -1), scores.ravel(), years).reshape(models, rows, -1)
    blocks = [(isolated, connected.mT.copy()) for isolated, connected in blocks]  # the order that BLAS takes quickest
    for _ in range(years):
        values = np.asarray(sum(isolated @ values @ connected for isolated, connected in blocks))
    return values
