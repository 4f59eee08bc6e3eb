"""A potential near the centre as its Laurent series, where the formula itself cancels to rounding.

The coefficients are Cauchy integrals, taken by an FFT on a circle of complex r that is large enough
to be free of the cancellation (Lyness and Moler, SIAM J. Numer. Anal. 4, 202). Unlike a fit to real
r, this cannot overlook a feature under the rounding: by the maximum modulus principle, it would
show on the circle.
"""

import warnings

import numpy as np

from pyatom._base.checks import Floats
from pyatom._solvers.radial.coarse import COARSE_BITS, octave_grid
from pyatom._solvers.radial.potential import Potential

_RADII = 2.0 ** np.arange(-30, 7, 0.5)
_POINTS = 256
_POWERS = np.arange(-2, _POINTS // 2)
# An error in V is negligible below this share of |V| + 1/r², the scale of energy at r.
_NEGLIGIBLE = 1e-9


def _expand(potential: Potential) -> tuple[Floats, Floats, Floats]:
    """Return each circle's coefficients in powers of r/radius, largest other term, and noise."""
    circle = np.exp(2j * np.pi * np.arange(_POINTS) / _POINTS)
    values = potential(_RADII[:, None] * circle)
    spectrum = np.fft.fft(values) / _POINTS
    # The powers below −2 hold rounding alone, unless V has another singularity within the circle.
    left_out = np.abs(np.delete(spectrum, _POWERS, axis=1))
    remainders = np.maximum(left_out.max(axis=1), 2.0**-52 * np.abs(values).max(axis=1))
    coefficients = spectrum[:, _POWERS].real
    # A pole made of rounding would still dominate at small enough r.
    coefficients[:, :2] *= np.abs(coefficients[:, :2]) > 100 * remainders[:, None]
    # Rounding is white noise, so it reaches the most negative powers, as no true pole does.
    return coefficients, remainders, left_out[:, : _POINTS // 4].max(axis=1)


def without_cancellation(potential: Potential) -> Potential:
    """Return V with its series in place of the formula at the small r where the formula cancels.

    V is returned as it is if it does not cancel, if it does not take complex r, or if r²V is not
    analytic around the centre.
    """
    try:
        with warnings.catch_warnings(action="error"), np.errstate(all="ignore"):
            coefficients, remainders, noise = _expand(potential)
            errors = remainders / (np.abs(potential(_RADII)) + _RADII**-2)
    except Exception:  # a user's function may refuse complex numbers in any way
        return potential
    clean = errors < _NEGLIGIBLE
    beyond_rounding = clean & (np.cumsum(~clean) > 0)
    if not beyond_rounding.any():
        return potential
    best = np.argmax(beyond_rounding & (errors <= max(1e-15, 4 * errors[beyond_rounding].min())))
    radius = _RADII[best]

    def repaired(r: Floats) -> Floats:
        values, inside = potential(np.maximum(r, radius)), r < radius
        x = r[inside] / radius
        values[inside] = np.polynomial.polynomial.polyval(x, coefficients[best]) / x**2
        return values

    # The series may differ from the formula only by the rounding that has set in by that radius.
    # This rejects a formula with a weak pole of higher order, a small soft core, or abs(r).
    r = octave_grid(_RADII[0], radius, COARSE_BITS)
    rounding = np.fmax.accumulate((noise * _RADII**2)[best::-1])[::-1]
    series = r**2 * repaired(r)
    allowed = 1e3 * np.interp(r, _RADII[: best + 1], rounding) + 10 * _NEGLIGIBLE * (
        abs(series) + 1
    )
    return repaired if np.all(np.abs(series - r**2 * potential(r)) <= allowed) else potential
