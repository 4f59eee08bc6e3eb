"""A potential whose formula cancels to rounding near the centre, and its Laurent series there.

The coefficients are Cauchy integrals, taken by an FFT on a circle of complex r that is large enough
to be free of the cancellation (Lyness and Moler, SIAM J. Numer. Anal. 4, 202). Unlike a fit to real
r, this cannot overlook a feature under the rounding: by the maximum modulus principle, it would
show on the circle.
"""

import math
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
# Rounding counts once it passes both a share of V and a share of the scale of energy, 1/r².
_NOISE = (1e-5, 1e-7)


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
    allowed = 1e3 * np.interp(r, _RADII[: best + 1], rounding)
    allowed += 10 * _NEGLIGIBLE * (abs(series) + 1)
    return repaired if np.all(np.abs(series - r**2 * potential(r)) <= allowed) else potential


def rounding_radius(potential: Potential) -> float:
    """Return the radius within which rounding swamps V, as where a damping factor cancels, or 0."""
    # Over so short a span a fourth difference holds nothing but rounding.
    r = 2.0 ** np.arange(-59.99, 10, 1 / 64)
    # A step that is a power of two would leave the rounding of 1 + r the same at every point.
    step = np.clip(math.e * 2.0**-44, r * 2.0**-26, r * 2.0**-12)
    values = potential(r + np.arange(5)[:, None] * step)
    with np.errstate(all="ignore"):
        noise = np.abs(np.diff(values, 4, axis=0)[0]) / 8
        noisy = (noise > _NOISE[0] * np.abs(values[0])) & (noise * r**2 > _NOISE[1])
    # A lone point is a jump or a zero of V; rounding comes in runs.
    noisy &= np.convolve(noisy, np.ones(17), "same") > 4
    # Follow it out from the centre, since a little rounding in a faint tail does no harm.
    swamped = r[noisy & (r < 1) & (noise > 100 * _NOISE[1] / r**2)]
    if not len(swamped):
        return 0.0
    beyond = r[noisy & (r >= swamped[-1])]
    return float(1.05 * beyond[np.argmax(np.append(beyond[1:], np.inf) > 2 * beyond)])
