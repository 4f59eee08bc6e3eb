"""Values at a few points of a line that scatter long waves as a thin feature of V does.

A barrier, a well or a wall that is thinner than a cell excites short waves, which a grid lacks.
Any average of it is therefore wrong in proportion to the spacing. These values are instead fitted
to its amplitudes of reflection and transmission. Lengths are in cells, and the mass is 1.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special

from pyatom._base.checks import Floats

# The wavenumbers at which the amplitudes are fitted, and the weight of each. A hard wall then errs
# by under 1e-4 up to the second, and by about 0.01 at twice that.
_WAVENUMBERS, _WEIGHTS = np.array([0.03, 0.2]), np.array([30.0, 1.0])
# The pull towards the first guess, which settles the values that no long wave can tell apart.
_PULL = 1e-3
# A fit that leaves more than this has failed.
_MISFIT = 0.01

Waves = NDArray[np.complex128]


def _weighted(amplitudes: Waves) -> Floats:
    """Return amplitudes (wavenumber, 2, 2, ...) as real terms (term, ...) of a sum of squares."""
    terms = np.einsum("k,k...->k...", _WEIGHTS, amplitudes).reshape(-1, *amplitudes.shape[3:])
    return np.concatenate([terms.real, terms.imag])


def _incoming(x: Floats) -> Waves:
    """Return the waves (wavenumber, point, side) that come from the left and from the right."""
    return np.asarray(np.exp(1j * _WAVENUMBERS[:, None, None] * np.outer(x, [1, -1])))


def _changes(waves: Waves) -> Floats:
    """Return the derivatives (term, point) of the amplitudes by V, from the stationary waves."""
    return _weighted(np.einsum("k,kpa,kpb->kabp", -1j / _WAVENUMBERS, waves, waves))


def _true_amplitudes(x: Floats, strengths: Floats) -> tuple[Floats, Floats]:
    """Return those of evenly spaced peaks g δ(x), and their derivatives by the logarithm of g."""
    incoming, waves, gap = _incoming(x), [], x[1] - x[0]
    for k, own in zip(_WAVENUMBERS, incoming, strict=True):
        # Three neighbouring values obey this exactly. Past the ends, all else is outgoing.
        bands, sources = np.ones((3, len(x)), complex), np.zeros_like(own)
        bands[1] = -2 * (math.cos(k * gap) + strengths * math.sin(k * gap) / k)
        bands[1, [0, -1]] += np.exp(1j * k * gap)
        sources[[0, -1], [0, 1]] = 2j * math.sin(k * gap) * own[[0, -1], [0, 1]]
        waves.append(linalg.solve_banded((1, 1), bands, sources))
    leaving = (waves - incoming)[:, [0, -1]] * incoming[:, [0, -1], [0, 1], None]
    return _weighted(leaving), _changes(np.array(waves)) @ strengths


def fitted(places: Floats, strengths: Floats, guess: Floats) -> tuple[Floats, Floats] | None:
    """Return values at the points 0, 1, … that stand for peaks g δ(x) at evenly spaced places.

    Also return the part of them whose mean is that of the true V, by the theorem of Hellmann and
    Feynman. The rest stands for the kinetic energy of the short waves.
    """
    from scipy.optimize import least_squares

    x, pull = np.arange(len(guess), dtype=float), _PULL * np.eye(len(guess))
    k, apart, incoming = _WAVENUMBERS[:, None, None], np.abs(x[:, None] - x), _incoming(x)
    # The Green function of a line, less the waves that are shorter than two cells.
    short = np.cos(math.pi * apart) / math.pi + apart * (
        special.sici(math.pi * apart)[0] - math.pi / 2
    )
    green = -1j / k * np.exp(1j * k * apart) + 2 / math.pi * short
    target, growth = _true_amplitudes(places, strengths)

    def waves(values: Floats) -> Any:
        return np.linalg.solve(np.eye(len(x)) - green * values, incoming)

    def misses(values: Floats) -> Floats:
        found = -1j / k * incoming.swapaxes(1, 2) @ (values[:, None] * waves(values))
        return np.append(_weighted(found) - target, pull @ (values - guess))

    def slopes(values: Floats) -> Floats:
        return np.vstack([_changes(waves(values)), pull])

    # A hard wall midway between two points has no symmetric fit, so the second start leans.
    for start in (guess, guess * (x <= guess.argmax())):
        fit = least_squares(misses, start, slopes, method="lm", x_scale=1.0, max_nfev=100)
        if np.abs(fit.fun).max() < _MISFIT:
            felt = np.linalg.lstsq(slopes(fit.x), np.append(growth, 0 * x))[0]
            return fit.x, np.asarray(felt, float)
    return None
