"""The mean T_r of 2s under the paper's step, and as that step vanishes, with no sampling.

In 2s the radius moves by itself, so its stationary law is a problem in one dimension.
"""

import math
from functools import cache

import numpy as np
from scipy import sparse
from scipy.integrate import cumulative_trapezoid
from scipy.sparse.linalg import spsolve

from pyatom._base.checks import Floats
from pyatom._base.quadrature import gauss

# The relative error of the independent table that the tests hold `stepped` to.
ACCURACY = 0.002
_NODE, _FARTHEST = 2.0, 30.0
_ORDER = 6
_KICKS = 7  # how many standard deviations a step can reach


def _drift(r: Floats, v_max: float) -> tuple[Floats, Floats]:
    """Return the drift of r, and T_r."""
    own = np.clip(1 / (r - _NODE) - 0.5, -v_max, v_max)
    return np.minimum(1 / r, v_max) + own, own**2 / 2


def _panels(width: float, v_max: float) -> Floats:
    """Return edges at the drift's jump and kinks, which close in on the node and the nucleus."""
    closer = np.geomspace(1 / v_max, max(width, 1 / v_max), 12)
    kinks = [1 / v_max, _NODE, _NODE + 1 / (v_max + 0.5), _NODE - 1 / (v_max - 0.5)]
    edges = np.concatenate([np.arange(0, _FARTHEST, width), kinks, closer, _NODE - closer])
    return np.unique(np.append(edges, _NODE + closer).clip(0, _FARTHEST).round(12))


@cache
def stepped(dt: float, v_max: float) -> float:
    """Return T_r in the stationary law of the step's transition matrix. The cap must exceed 1."""
    kick = math.sqrt(dt)
    r, weights = map(np.ravel, gauss(_panels(2 * kick, v_max), _ORDER))
    drift, kinetic = _drift(r, v_max)
    aim = np.abs(r + drift * dt)
    low, high = np.searchsorted(r, [aim - _KICKS * kick, aim + _KICKS * kick])
    source = np.repeat(np.arange(len(r)), high - low)
    target = np.concatenate([np.arange(*ends) for ends in zip(low, high, strict=True)])
    # A step past the nucleus is reflected.
    chance = weights[target] * sum(
        np.exp(-((r[target] + sign * aim[source]) ** 2) / (2 * dt)) for sign in (-1, 1)
    )
    chance /= np.bincount(source, chance)[source]
    # Holding one weight at 1 picks the solution of (1 − P)p = 0.
    held = np.zeros(len(r))
    held[np.searchsorted(r, 5)] = 1
    balance = sparse.diags_array(1 + held) - sparse.csc_array((chance, (target, source)))
    law = spsolve(balance.tocsc(), held, permc_spec="NATURAL")
    return float(law @ kinetic / law.sum())


def limit(v_max: float) -> float:
    """Return T_r in the density exp(2∫drift), which a vanishing step gives."""
    r, weights = map(np.ravel, gauss(_panels(0.02, v_max), 40))
    drift, kinetic = _drift(r, v_max)
    exponent = 2 * cumulative_trapezoid(drift, r, initial=0)
    law = weights * np.exp(exponent - exponent.max())
    return float(law @ kinetic / law.sum())
