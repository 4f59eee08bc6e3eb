"""One electron and two protons, solved in the coordinates ξ = (a + b)/R and η = (a − b)/R.

a and b are the distances to the protons. With p² = −ER²/2, ψ = X(ξ) Y(η), and

    [(1 − η²) Y']' + p²η² Y = A Y,        [(ξ² − 1) X']' + (2Rξ − p²ξ²) X = −A X.

The energy is that at which both have the same A.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, legendre, polynomial

from pyatom._base.checks import Floats

_LEGENDRE_TERMS, _JAFFE_TERMS = 24, 600
_NEGLIGIBLE = 1e-12


def _highest(diagonal: Floats, beside: Floats) -> tuple[float, Floats]:
    from scipy.linalg import eigh_tridiagonal

    last = (len(diagonal) - 1,) * 2
    values, vectors = eigh_tridiagonal(diagonal, beside, select="i", select_range=last, tol=1e-15)
    return float(values[0]), vectors[:, 0]


def _along(p: float, odd: int) -> tuple[float, Floats]:
    """Return the separation constant A, and the angular factor Y as a Legendre series."""
    l = 2.0 * np.arange(_LEGENDRE_TERMS) + odd
    same = (2 * l * (l + 1) - 1) / ((2 * l - 1) * (2 * l + 3))
    up = (l + 1) * (l + 2) / ((2 * l + 3) * np.sqrt((2 * l + 1) * (2 * l + 5)))
    constant, vector = _highest(p * p * same - l * (l + 1), p * p * up[:-1])
    series = np.zeros(2 * _LEGENDRE_TERMS)
    series[odd::2] = vector * np.sqrt(2 * l + 1)
    return constant, series / series.sum()


def _recurrence(p: float, distance: float) -> tuple[Floats, Floats, Floats]:
    """Return the factors of g[n + 1], g[n] and g[n − 1] in Jaffé's series, which sum to −A g[n]."""
    n, sigma = np.arange(float(_JAFFE_TERMS)), distance / p - 1
    middle = -2 * n * n + (2 * sigma - 4 * p) * n - p * p + (2 * p + 1) * sigma
    return (n + 1) ** 2, middle, (n - 1 - sigma) ** 2


def _mismatch(p: float, distance: float, odd: int) -> float:
    above, middle, below = _recurrence(p, distance)
    return _along(p, odd)[0] + _highest(middle, np.sqrt(above[:-1] * below[1:]))[0]


def _decay(distance: float, odd: int) -> float:
    from scipy.optimize import brentq

    # The lowest level of either parity lies between −2 and −0.49 hartree.
    return float(brentq(_mismatch, 0.49 * distance, distance, (distance, odd), xtol=1e-14))


def energy(distance: float, odd: int) -> float:
    """Return the electronic energy of the lowest level of a parity."""
    return -2 * (_decay(distance, odd) / distance) ** 2


def solve(distance: float, odd: int) -> Callable[[Any, Any], Any]:
    """Return ψ(ξ, η) for the lowest level of a parity."""
    p = _decay(distance, odd)
    constant, series = _along(p, odd)
    above, middle, below = _recurrence(p, distance)
    # Downwards, since the solution that is wanted is the one that decays.
    ratios = np.zeros(_JAFFE_TERMS + 1)
    for n in range(_JAFFE_TERMS - 1, 0, -1):
        ratios[n] = -below[n] / (middle[n] + constant + above[n] * ratios[n + 1])
    jaffe = np.cumprod([1, *ratios[1:]])
    # The same function in far fewer terms, each of which the kernel pays for at every step.
    across = Chebyshev.interpolate(polynomial.polyval, 64, (0, 1), (jaffe,)).trim(_NEGLIGIBLE)
    along = legendre.leg2poly(legendre.legtrim(series, _NEGLIGIBLE))[odd::2]

    def psi(xi: Any, eta: Any) -> Any:
        decay = np.exp((distance / p - 1) * np.log(xi + 1) - p * xi)
        return decay * across((xi - 1) / (xi + 1)) * eta**odd * polynomial.polyval(eta * eta, along)

    return psi
