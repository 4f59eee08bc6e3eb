"""A user's function of r as a checked function in atomic units, free of rounding at the centre.

Where a formula cancels there, its Laurent series stands in for it. The coefficients are Cauchy
integrals, taken by an FFT on a circle of complex r that is large enough to be free of the
cancellation (Lyness and Moler, SIAM J. Numer. Anal. 4, 202). Unlike a fit to real r, this cannot
overlook a feature under the rounding: by the maximum modulus principle, it would show there too.
"""

import contextlib
import math
import sys
import traceback
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from pyatom import units
from pyatom._base import dimensioned
from pyatom._base.checks import Floats

Potential = Callable[[Floats], Floats]

# The radii at which a function is asked which units it wants, or whether it accepts them at all.
_TRIAL = 2.0 ** np.arange(-20, 20, 0.25)
# The coarse grid, on which a state is first looked for, has 2^8 cells to an octave.
COARSE_BITS = 8
# The circles, the points on each, and the powers of the series.
_RADII = 2.0 ** np.arange(-30, 7, 0.5)
_POINTS = 256
_POWERS = np.arange(-2, _POINTS // 2)
# An error in V is negligible below this share of |V| + 1/r², the scale of energy at r.
_NEGLIGIBLE = 1e-9
# Rounding counts once it passes both a share of V and a share of the scale of energy, 1/r².
_NOISE = (1e-5, 1e-7)


def octave_grid(low: float, high: float, bits: int) -> Floats:
    """Return the radii around [low, high] that split each octave into 2^bits equal cells."""
    shift = 52 - bits
    first, last = (int(np.float64(r).view(np.int64)) >> shift for r in (low, high))
    return (np.arange(first, last + 2, dtype=np.int64) << shift).view(np.float64)


def _energies(returned: Any, r: Floats) -> Floats:
    values = np.asanyarray(units.magnitude("potential", returned, "energy"))
    if values.shape != (r.size,):
        raise ValueError(
            f"potential returned shape {values.shape} for {r.size} radii: "
            "it must return one value for each"
        )
    if values.dtype.kind not in "iuf" + r.dtype.kind:
        raise TypeError(
            f"potential returned values of type {values.dtype}: it must return real numbers"
        )
    return np.asarray(np.ma.filled(values.astype(r.dtype), np.nan)).reshape(r.shape)


def _with_numbers(function: Callable[[Any], Any]) -> Potential:
    def potential(r: Floats) -> Floats:
        try:
            returned = function(r.ravel().copy())
        except (TypeError, ValueError) as error:
            raise (TypeError if isinstance(error, TypeError) else ValueError)(
                f"potential failed on an array of radii ({error}): write it with NumPy functions"
            ) from error
        except AttributeError as error:
            raise TypeError(
                f"potential failed on an array of radii ({error}): r is a plain NumPy array of "
                "Bohr radii, so multiply it by that unit if a quantity is needed"
            ) from error
        return _energies(returned, r)

    return potential


def _with_lengths(function: Callable[[Any], Any], example: Any) -> Potential | str:
    """Give r to a function as a length from the library of `example`, or say why that fails."""

    def potential(r: Floats, name: str = "nm") -> Floats:
        if type(example).__module__.partition(".")[0] == "unyt":
            unit = 1.0 * type(example.units)(name, registry=example.units.registry)
        else:
            unit = type(example)(1.0, name)
        size = dimensioned.in_atomic_units(unit, "length")
        return _energies(function(r.ravel() / size * unit), r)

    r = _TRIAL[_TRIAL > 0.1]
    try:
        with warnings.catch_warnings(action="ignore"):
            # Units can be dropped on the way, so only the same answer in two of them will do.
            same = np.allclose(potential(r, "m"), potential(r), 1e-3, 1e-200, equal_nan=True)
    except Exception as error:  # each library has errors of its own
        return str(error)
    return potential if same else "its value depends on the unit of r"


def _with_units(function: Callable[[Any], Any], example: Any) -> Potential:
    """Give r to a function that works with quantities as a length, or else as numbers."""
    if callable(as_length := _with_lengths(function, example)):
        return as_length
    try:
        _energies(function(_TRIAL.copy()), _TRIAL)
    except Exception as error:
        raise ValueError(
            "potential gave no energy: give every term a unit of energy, as in "
            f"-1.44 * eV * nm / r, or use atomic units throughout. With r as a length: {as_length}."
            f" With r as numbers of Bohr radii: {error}"
        ) from error
    return _with_numbers(function)


def _nan_outside_range(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Turn the refusal of radii out of range, as by an interpolator within, into NaN."""

    def accepts(r: float) -> bool:
        with contextlib.suppress(ValueError):
            function(np.array([r, r]))
            return True
        return False

    accepted = [r for r in _TRIAL if accepts(r)]
    if len(accepted) < 2:
        return function

    def end(good: float, bad: float) -> float:
        for _ in range(64):
            middle = math.sqrt(good * bad)
            good, bad = (middle, bad) if accepts(middle) else (good, middle)
        return good

    low, high = end(accepted[0], 1e-30), end(accepted[-1], 1e30)
    return lambda r: function(np.clip(r, low, high)) * np.where((r < low) | (r > high), np.nan, 1)


def read_function(function: Callable[[Any], Any]) -> Potential:
    """Return the function as one from any array of Bohr radii to hartree."""
    function = np.errstate(all="ignore")(function)
    try:
        involved = [function(np.array([1e-19, *_TRIAL, 1e13]))]
    except Exception as error:
        # Only the quantity that objected knows its pint registry, and the error does not carry it.
        frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
        involved = [value for frame in frames[2:] for value in frame.f_locals.values()]
        if isinstance(error, ValueError):
            function = _nan_outside_range(function)
    for value in involved:
        if dimensioned.has_unit(value) and hasattr(value, "ndim") and hasattr(value, "to"):
            return _with_units(function, 1.0 * value)
    # unyt's exp(r / a) drops the unit of a in silence, and leaves no quantity to be seen.
    if (unyt := sys.modules.get("unyt")) and any(isinstance(v, np.ndarray) for v in involved[:1]):
        as_length = _with_lengths(function, 1.0 * unyt.m)
        if callable(as_length) and np.ptp(as_length(_TRIAL)) != 0:
            return as_length
    return _with_numbers(function)


def not_finite(r: float) -> ValueError:
    """Return the error for a potential that has no value at r."""
    return ValueError(
        f"potential returned NaN or infinity at r = {r:.4g}: "
        "it must be finite wherever the state reaches"
    )


def evaluate(potential: Potential, r: Floats) -> Floats:
    """Return V at radii where it must be finite."""
    values = potential(r)
    if not np.isfinite(values).all():
        raise not_finite(r[~np.isfinite(values)][0])
    return values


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
