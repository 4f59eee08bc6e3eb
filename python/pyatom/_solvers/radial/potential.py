"""A user's function of r as a checked function in atomic units."""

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


def _call(function: Callable[[Any], Any], r: Any) -> Any:
    with np.errstate(all="ignore"):
        return function(r)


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
            returned = _call(function, r.ravel().copy())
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
        size = units.magnitude("r", unit, "length")
        return _energies(_call(function, r.ravel() / size * unit), r)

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
        _energies(_call(function, _TRIAL.copy()), _TRIAL)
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
            _call(function, np.array([r, r]))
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
    try:
        involved = [_call(function, np.array([1e-19, *_TRIAL, 1e13]))]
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
