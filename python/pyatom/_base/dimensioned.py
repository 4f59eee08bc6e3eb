"""The quantities of pint, astropy and unyt, and time spans, told apart without importing any."""

import datetime
import functools
import math
from fractions import Fraction
from typing import Any

import numpy as np

_LIBRARIES = {
    ("pint", "PlainQuantity"): "pint",
    ("pint", "PlainUnit"): "unit",
    ("astropy", "Quantity"): "astropy",
    ("astropy", "UnitBase"): "unit",
    ("astropy", "TimeDelta"): "astropy span",
    ("astropy", "BaseColumn"): "astropy column",
    ("unyt", "unyt_array"): "unyt",
    ("unyt", "Unit"): "unit",
    ("pandas", "Timedelta"): "pandas span",
    ("datetime", "timedelta"): "span",
}
_SECONDS = {"W": 604800.0, "D": 86400.0, "h": 3600.0, "m": 60.0} | {
    name: 1000.0**-k for k, name in enumerate(("s", "ms", "us", "ns", "ps", "fs", "as"))
}

# What the libraries call the base quantities.
_BASES = {
    name: base
    for base, names in {
        "m": "m meter (length)",
        "kg": "kg gram (mass)",
        "s": "s second (time)",
        "A": "A ampere (current_mks)",
        "rad": "rad radian (angle)",
    }.items()
    for name in names.split()
}


@functools.lru_cache(maxsize=256)
def _library_of_type(kind: type) -> str | None:
    names = ((base.__module__.partition(".")[0], base.__name__) for base in kind.__mro__)
    return next((_LIBRARIES[name] for name in names if name in _LIBRARIES), None)


def _library(value: Any) -> str | None:
    library = _library_of_type(value.__class__)
    if library == "astropy column" and value.unit is None:
        return None
    if library is None and getattr(getattr(value, "dtype", None), "kind", "") == "m":
        return "numpy"
    return library


def has_unit(value: object) -> bool:
    """Say whether the value is a quantity or a time span, scalar or array."""
    return _library(value) is not None


def iterable(value: Any) -> Any:
    """Return an array whose items keep their unit, as those of an astropy column do not."""
    return value.quantity if _library(value) == "astropy column" else value


def unit_of(value: Any) -> Any:
    """Return the library's own unit of a quantity, or None for anything else."""
    library = _library(value)
    if library in ("astropy", "astropy column"):
        return value.unit
    return value.units if library in ("pint", "unyt") else None


def numbers(value: Any) -> Any:
    """Return the numbers of a quantity in its own unit."""
    return _plain(value.magnitude if _library(value) == "pint" else value.value)


def _plain(values: Any) -> Any:
    """Return NumPy's own kind of array, keeping any mask."""
    mask = getattr(values, "mask", None) if isinstance(values, np.ndarray) else None
    return np.asarray(values) if mask is None else np.ma.masked_array(np.asarray(values), mask)


def base_powers(value: Any) -> dict[str, Fraction]:
    """Return the dimension of a quantity, as a power of each of m, kg, s, A and rad.

    Raises ValueError if it has any other, such as a temperature.
    """
    value = 1.0 * value if _library(value) == "unit" else value
    own = unit_of(value)
    match _library(value):
        case "pint":
            found = value.__class__(1.0, own).to_root_units().unit_items()
        case "unyt":
            found = own.dimensions.as_powers_dict().items()
        case "astropy" | "astropy column":
            parts = getattr(own, "physical_unit", own).decompose()
            found = zip(parts.bases, parts.powers, strict=True)
        case _:
            found = [("s", 1)]
    powers = {str(name): power for name, power in found if str(name) != "1"}
    if not powers.keys() <= _BASES.keys():
        raise ValueError(f"its unit, {own}, is not made of length, mass, time, current and angle")
    return {_BASES[name]: Fraction(float(p)).limit_denominator(1000) for name, p in powers.items()}


def _split_span(span: Any, unit: str) -> tuple[Any, float]:
    name, count = np.datetime_data(span.dtype)
    if unit != "s" or name not in _SECONDS:
        raise ValueError(f"it is a span of time, in {name} units")
    return np.where(np.isnat(span), np.nan, span.astype(np.int64)), count * _SECONDS[name]


def split(value: Any, unit: str) -> tuple[Any, float]:
    """Return a quantity's numbers, and the size of its unit in an SI unit, or in "" for none.

    Raises ValueError, with the cause, if the dimensions differ.
    """
    match library := _library(value):
        case "numpy":
            return _split_span(np.asarray(value), unit)
        case "span":
            ticks = value // datetime.timedelta(microseconds=1)
            return _split_span(np.asarray(np.timedelta64(ticks, "us")), unit)
        case "pandas span":
            return split(value.to_timedelta64(), unit)
        case "unit":
            return split(1.0 * value, unit)
        case "astropy span":
            return split(value.to("s"), unit)
        case "astropy column":
            return numbers(value), split(value.unit, unit)[1]
    own = unit_of(value)
    probe = value.__class__([0.0, 1.0], own) if library == "pint" else np.array([0.0, 1.0]) * own
    cause = f"its unit is {own}" if str(own) else "it has no unit"
    # pint counts the radian as a pure number.
    doubtful = library == "pint" and unit in ("", "rad") and probe.dimensionless
    if doubtful and probe.to_root_units().units != value.__class__(1, unit).units:
        raise ValueError(cause)
    try:
        target = probe.to(unit or ("" if library == "astropy" else "dimensionless"))
    except Exception:  # each library has errors of its own
        raise ValueError(cause) from None
    zero, size = target.magnitude if library == "pint" else target.value
    # A logarithmic unit, such as dex, has no size.
    if zero != 0 or not 0 < size < math.inf:
        raise ValueError(f"{cause}, which is not linear")
    return numbers(value), float(size)
