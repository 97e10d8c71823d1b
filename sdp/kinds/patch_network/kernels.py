"""One block's year under one model, in factors.

Extinction is a Kronecker product over the patches, connected or not. Colonization depends on the set of sources, so it
is a sparse matrix, but over the connected digits only: at most 5 entries a patch, where the whole year has 7.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from sdp.engine.process import Flags, Floats, Ints
from sdp.kinds._patches import Objective
from sdp.kinds.patch_network.network import Rates, mean_log_stay
from sdp.kinds.patch_network.states import Block

DENSE_CELLS = 200
"""Up to this many, the years after the horizon are taken by squaring a matrix."""
_WIDEST_FACTOR = 64


class Kernel:
    """`radix` (P,) says how many values each digit has. With bad years the kernel is a sum over the kinds of year."""

    def __init__(self, rates: Rates, connected: Flags, radix: Ints) -> None:
        inside = np.flatnonzero(connected)
        outside = np.flatnonzero(~connected & (radix > 1))
        self.cells = int(radix[inside].prod())
        stride = self.cells // radix[inside].cumprod()
        self.digits = np.arange(self.cells)[:, None] // stride % radix[inside]
        self._years = []
        for chance, die, log_stay, pressure in zip(*rates[1:], strict=True):
            colonization = _colonization(self.digits, stride, pressure[inside[:, None], inside], rates.suppressed)
            colonization *= chance
            stay = np.exp(log_stay)
            isolated = _merged([_thinning(die[0, i], stay[0, i], 2) for i in outside])
            extinction = isolated + _merged([_thinning(die[1, i], stay[1, i], radix[i]) for i in inside])
            self._years.append((colonization, extinction))

    def expect(self, values: Floats) -> Floats:
        """(C, size) next year's values -> (C, size)."""
        result = np.zeros(values.shape)
        for colonization, extinction in self._years:
            grid = _kronecker(extinction, values.T).reshape(-1, self.cells)
            result += (colonization @ grid.T).T.reshape(values.shape)
        return result

    def advance(self, mass: Floats) -> Floats:
        """(C, size) this year's probabilities -> (C, size)."""
        result = np.zeros(mass.shape)
        for colonization, extinction in self._years:
            grid = (mass.reshape(-1, self.cells) @ colonization).reshape(mass.shape)
            result += _kronecker([factor.T for factor in extinction], grid.T)
        return result

    def project(self, values: Floats, years: int) -> Floats:
        """(size,) a function of the state -> its expectation after so many years."""
        if len(values) <= DENSE_CELLS:
            return np.asarray(np.linalg.matrix_power(self.expect(np.eye(len(values))).T, years) @ values)
        for _ in range(years):
            values = self.expect(values[None])[0]
        return values


def terminal_loss(objective: Objective, rates: Rates, block: Block, years: int) -> Floats:
    """(size,) the loss `years` on, with no decisions left.

    The isolated patches are then independent of the rest and of each other, unless bad years strike them all at once.
    """
    inside, digits = block.connected, block.digits()
    together = len(rates.chance) > 1 and objective.type == "persistence"
    radix = block.radix if rates.suppressed else block.radix.clip(max=2)  # expressed: N is as good as I
    radix = np.where(inside | together, radix, 1)
    kernel = Kernel(rates, inside, radix)
    count = (kernel.digits > 0).sum(axis=1)
    score = count if objective.type == "occupied" else count < (1 if objective.count is None else objective.count)
    values = np.zeros(radix.prod())
    values[: kernel.cells] = score  # the first row of the grid has no isolated population
    projected = kernel.project(values, years).reshape(-1, kernel.cells)

    cell = np.minimum(digits[: block.cells, inside], radix[inside] - 1) @ (kernel.cells // radix[inside].cumprod())
    if together:
        return projected[:, cell].ravel()
    latent, connected = digits[:: block.cells, ~inside] > 0, projected[0, cell]
    log_survive = years * mean_log_stay(rates)[0, ~inside]
    if objective.type == "persistence":
        return np.outer(np.where(latent, -np.expm1(log_survive), 1).prod(axis=1), connected).ravel()
    if objective.type == "occupied":
        return np.ravel(-np.add.outer(latent @ np.exp(log_survive), connected))
    return np.tile(connected, len(latent))


def _colonization(digits: Ints, stride: Ints, pressure: Floats, suppressed: bool) -> csr_array | Floats:
    sources = digits == 1 if suppressed else digits > 0
    exposure = sources @ pressure
    escape, catch = np.exp(-exposure), -np.expm1(-exposure)
    rows = np.arange(len(digits), dtype=np.int32)
    columns, chances = rows.copy(), np.ones(len(rows))
    for patch, step in enumerate(stride):
        split = np.flatnonzero(~sources[rows, patch])
        origin = rows[split]
        colonized = columns[split] + (step * (1 - digits[origin, patch])).astype(np.int32)
        taken = chances[split] * catch[origin, patch]
        chances[split] *= escape[origin, patch]
        rows, columns, chances = np.append(rows, origin), np.append(columns, colonized), np.append(chances, taken)
    if len(digits) > _WIDEST_FACTOR:
        return csr_array((chances, (rows, columns)), shape=(len(digits), len(digits)))
    dense = np.zeros((len(digits), len(digits)))  # a sparse one would take longer to build than to use
    dense[rows, columns] = chances
    return dense


def _thinning(die: float, stay: float, radix: int) -> Floats:
    return np.array([[1, 0, 0], [die, stay, 0], [die, 0, stay]])[:radix, :radix]


def _merged(factors: Sequence[Floats]) -> list[Floats]:
    """The same Kronecker product in fewer, wider factors."""
    merged = [np.ones((1, 1))]
    for factor in factors:
        if (width := len(merged[-1]) * len(factor)) <= _WIDEST_FACTOR:
            merged[-1] = (merged[-1][:, None, :, None] * factor[:, None]).reshape(width, width)
        else:
            merged.append(factor)
    return merged


def _kronecker(factors: Sequence[Floats], vectors: Floats) -> Floats:
    """The product of `factors` applied to the columns of (size, C), as rows (C, size)."""
    result = vectors
    for factor in factors:  # each takes the leading axis and leaves it last
        result = result.reshape(len(factor), -1).T @ factor.T
    return result.reshape(vectors.shape[::-1])
