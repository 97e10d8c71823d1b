"""What sets the levels, and the weights that steer a run, for one model. They bear on precision only."""

import math

import numpy as np
from scipy.special import bdtrc, rel_entr, softmax

from sdp.engine.process import Floats, Ints
from sdp.kinds.patch_network.compiled import PERSISTENCE, TINY
from sdp.kinds.patch_network.levels import Ladder
from sdp.kinds.patch_network.network import L, Rates, is_connected
from sdp.kinds.patch_network.planner import typical
from sdp.kinds.patch_network.start import Start

_LEVEL = 1.0  # of strength: states on one level then differ in their risk by a factor of a few
_MOST_LEVELS = 400
_LIKELY = 0.05  # rescuers get levels if running out of them is this likely, next to the failure of one


def ladder_of(start: Start, model: int, likely: Ints, rescuers: int) -> Ladder:
    """For a policy that will probably connect the `likely` patches, and so many `rescuers` if the sources die."""
    basin, connected, rates = start.basin, is_connected(start.status), start.rates(model)
    usual = typical(rates, likely)
    left = start.planned + basin.years - np.arange(start.planned + 1)
    refuge = -np.expm1(left[:, None] * usual.log_stay_isolated) + TINY
    refuge = refuge if basin.objective == PERSISTENCE else np.ones(refuge.shape)
    # A source is lost if it dies before it colonizes, and on the way down half of the other patches are empty.
    spread = usual.pressure[:, np.append(np.flatnonzero(connected), likely)].sum(axis=1) / 2
    log_repeat = usual.log_stay - spread - TINY
    strength = _strength(usual.die * np.exp(-spread) * (np.expm1(left[0] * log_repeat) / np.expm1(log_repeat)))

    promise, is_likely = np.zeros(len(strength)), np.bincount(likely, minlength=len(strength)) > 0
    latent = (start.status == L) & basin.available
    if rescuers and not rates.suppressed:  # they could die before their turn, with too few to take their place
        dies = -np.expm1(start.planned / 2 * usual.log_stay_isolated[latent]) / refuge[0, latent]
        run_out = bdtrc(len(dies) - rescuers, len(dies), min(dies.mean(), 1))
        if run_out > _LIKELY * np.exp(-strength[latent].mean()):
            promise[latent] = rescuers / len(dies) * _strength(dies)
    most = min(start.members + int(np.count_nonzero(promise)), len(strength))
    top = most + int(min(strength[connected | is_likely].sum() / _LEVEL, _MOST_LEVELS))

    setback, spare = 1.0, start.planned - 1
    if spare and len(likely) and (basin.success < 1).any():  # a failure is like starting a year later
        setback = math.exp(np.clip((start.alone(model, late=spare)[0] - start.sketched[model]) / spare, 0, 3))
    refuges = (start.status == L) & ~is_likely & (basin.objective == PERSISTENCE)
    tilted = _tilted(rates, np.flatnonzero(refuges), basin.years)
    return Ladder(top, strength, promise, np.exp(rates.log_stay), refuge, setback, tilted)


def _strength(lost: Floats) -> Floats:
    return np.asarray(-np.log(lost.clip(1e-13, 0.8)))


def _tilted(rates: Rates, refuges: Ints, years: int) -> Floats:
    """The likeliest shares (Y,) of the kinds of year, given that all the `refuges` die out within so many `years`."""
    if len(rates.chance) == 1 or not years:
        return rates.chance
    log_stay = rates.log_stay[:, 0, refuges]
    log_last = (years * rates.chance @ log_stay).clip(-700, -TINY)
    slopes = (log_stay / -np.expm1(-log_last)).sum(axis=1)  # of their log chance of dying, in a year of each kind
    shares = softmax(np.log(rates.chance) + np.geomspace(1e-3, 1, 40)[:, None] * slopes, axis=1).clip(1e-12)
    log_dying = np.log(TINY - np.expm1(years * shares @ log_stay)).sum(axis=1)
    log_shares = -years * rel_entr(shares, rates.chance).sum(axis=1)
    return np.asarray(shares[(log_dying + log_shares).argmax()])
