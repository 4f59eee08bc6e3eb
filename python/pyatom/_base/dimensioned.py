"""The one reader of time spans, and of the quantities of pint, astropy and unyt.

They are told apart without importing any of those libraries.
"""

import datetime
import functools
import math
from collections.abc import Mapping
from fractions import Fraction
from numbers import Number
from typing import Any, Literal

import numpy as np

from pyatom._base.unit_names import ATOMIC, ATOMIC_BASES, DIMENSIONS, Kind, known_size, scaled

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
# What pint and unyt call the base quantities.
_BASES = {
    **{"meter": "m", "gram": "kg", "second": "s", "ampere": "A", "radian": "rad"},
    **{"(length)": "m", "(mass)": "kg", "(time)": "s", "(current_mks)": "A", "(angle)": "rad"},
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
    """Return the numbers of a quantity in its own unit, as NumPy's own array with any mask."""
    values = value.magnitude if _library(value) == "pint" else value.value
    mask = getattr(values, "mask", None) if isinstance(values, np.ndarray) else None
    return np.asarray(values) if mask is None else np.ma.masked_array(np.asarray(values), mask)


def _split(value: Any) -> tuple[Any, float, Mapping[str, Any]]:
    """Return a quantity's numbers, the size of its unit in SI, and the powers of the base units."""
    own = unit_of(value)
    match library := _library(value):
        case "unit":
            return _split(1.0 * value)
        case "astropy span":
            return _split(value.to("s"))
        case "pandas span":
            return _split(value.to_timedelta64())
        case "span":
            return _split(np.timedelta64(value // datetime.timedelta(microseconds=1), "us"))
        case "numpy":
            name, count = np.datetime_data((span := np.asarray(value)).dtype)
            if name not in _SECONDS:
                raise ValueError(f"it is a span of time, in {name} units")
            ticks = np.where(np.isnat(span), np.nan, span.astype(np.int64))
            return ticks, count * _SECONDS[name], {"s": 1}
        case "pint":
            found = value.__class__(1.0, own).to_root_units().unit_items()
        case "unyt":
            found = own.dimensions.as_powers_dict().items()
        case _:
            parts = getattr(own, "physical_unit", own).decompose()
            found = zip(parts.bases, parts.powers, strict=True)
    powers = {
        _BASES.get(str(base), str(base)): Fraction(float(power)).limit_denominator(1000)
        for base, power in found
        if str(base) != "1"
    }
    if not powers.keys() <= ATOMIC_BASES.keys():
        raise ValueError(f"its unit, {own}, is not made of length, mass, time, current and angle")
    si = "*".join(f"{base}**({power})" for base, power in powers.items())
    probe = value.__class__([0.0, 1.0], own) if library == "pint" else np.array([0.0, 1.0]) * own
    zero, size = numbers(probe.to(si))
    # A logarithmic unit, such as dex, has no size.
    if zero != 0 or not 0 < size < math.inf:
        raise ValueError(f"its unit is {own}, which is not linear")
    return numbers(value), float(size), powers


def is_bare(value: object) -> bool:
    """Say whether a value that has been read stands for itself, with no dimension."""
    return not isinstance(value, str) and not (has_unit(value) and _split(value)[2])


def is_rate(value: Any) -> bool:
    """Say whether a quantity is a number or an angle over a time."""
    return _split(value)[2] in ({"s": -1}, {"s": -1, "rad": 1})


def _kind_of(powers: Mapping[str, Any]) -> Kind | None:
    # The atomic unit of intensity is not that of its dimension, and so must be asked for.
    return next((x for x in DIMENSIONS if DIMENSIONS[x] == powers and x != "intensity"), None)


def kind_and_size(value: Any) -> tuple[Kind | None, float | None]:
    """Return a quantity's kind if it has a name, and its unit in SI unless it is dimensionless."""
    _, size, powers = _split(value)
    kind = _kind_of(powers)
    return kind, known_size(size, kind) if kind else size if powers else None


def in_atomic_units(value: Any, kind: Kind | Literal["pure"] | None = None) -> Any:
    """Return the numbers of a quantity in atomic units. A dimensionless one is a bare number.

    Raises ValueError, with the cause, if a `kind` is given and it has another dimension.
    """
    amount, size, powers = _split(value)
    if not powers:
        return amount if size == 1 and kind == "pure" else amount * np.float64(size)
    if (kind := kind or _kind_of(powers)) is None:
        atomic = math.prod(ATOMIC_BASES[base] ** power for base, power in powers.items())
        return amount * np.float64(size / atomic)
    if kind == "pure" or powers != DIMENSIONS[kind]:
        raise ValueError(f"its unit is {unit_of(value) or ' '.join(powers)}")
    size = known_size(size, kind)
    if isinstance(amount[()], Number) and np.isrealobj(amount):
        return np.float64(scaled(float(amount), size, kind))
    # A factor of NumPy's own type widens single precision, which SI values would underflow.
    return amount * np.float64(size / ATOMIC[kind])
