"""Hartree atomic units: reading quantities such as "1 ps", and converting frames to other units."""

import datetime
import math
from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import numpy as np

from pyatom._base import checks, dimensioned, given_units, limits, unit_names
from pyatom._base.checks import Floats
from pyatom._base.columns import Frame, convert_columns
from pyatom._base.unit_names import Kind as Kind

__all__ = [
    "convert",
    "electric_field",
    "energy",
    "frequency",
    "length",
    "magnetic_field",
    "mass",
    "speed",
    "time",
    "to_si",
]


class _WithUnit(Protocol):
    """A quantity of pint, astropy or unyt."""

    def to(self, unit: Any, /) -> Any: ...


Quantity: TypeAlias = float | str | np.timedelta64 | datetime.timedelta | _WithUnit

# A bare time below this was almost surely meant in seconds: it is 2.4e-25 s.
_LOOKS_LIKE_SECONDS = 1e-8


def magnitude(name: str, value: Any, kind: Kind) -> Any:
    """Return a quantity or time span in atomic units, and anything else unchanged."""
    if not dimensioned.has_unit(value):
        return value
    try:
        found = dimensioned.in_atomic_units(value, kind)
    except ValueError as cause:
        given = checks.shown(name, value)
        raise ValueError(f"{given} is not {unit_names.a(kind)}: {cause}") from None
    given_units.note_quantity(value, found)
    return found


def _atomic(name: str, value: Any, kind: Kind) -> Any:
    if not isinstance(value, str):
        return magnitude(name, given_units.plain(value), kind)
    text = " ".join(checks.cased_text(value).split())
    amount, size = unit_names.parse(checks.shown(name, value), text, kind)
    given_units.note(kind, amount, size)
    return amount


def read_array(name: str, value: object, kind: Kind) -> Floats:
    """Return numbers, strings and quantities, nested in any way, as an array in atomic units."""
    with given_units.apart() as own:
        found = checks.array(name, checks.each(value, lambda item: _atomic(name, item, kind)))
    given_units.note_argument(own, kind, found)
    return found


def read(
    name: str, value: object, kind: Kind, *, positive: bool = False, signed: bool = False
) -> float:
    """Return an argument in atomic units or radians. Angles and energies are always `signed`."""
    with given_units.apart() as own:
        given, found = checks.shown(name, value), _atomic(name, value, kind)
    if found is not value and np.ndim(found) > 0:
        raise TypeError(f"{given} must be a single {kind}, not an array")
    amount = found if isinstance(value, str) else checks.number(name, found)
    signed = signed or kind in ("angle", "energy")
    if (amount < 0 and not signed) or (positive and amount <= 0):
        raise ValueError(f"{given} must {'be positive' if positive else 'not be negative'}")
    if abs(amount) > 1e30 or 0 < amount < 1e-30 * positive:
        raise ValueError(f"{given} is out of range: keep within 1e-30 to 1e30 atomic units")
    if kind == "time" and 0 < abs(amount) < _LOOKS_LIKE_SECONDS and dimensioned.is_bare(value):
        raise ValueError(
            f"{given} looks like seconds, but bare numbers are atomic units (24.2 as): "
            f'write "{amount:g} s", or "{amount:g} au" if that is what you mean'
        )
    given_units.note_argument(own, kind, amount)
    return float(amount)


def read_within(name: str, value: object, kind: Kind, low: float, high: float) -> float:
    """Return an argument in atomic units, and state any limit that it passes in its own."""
    if low <= (amount := read(name, value, kind)) <= high:
        return amount
    fault, limit = ("must be at least", low) if amount < low else ("is past the limit of", high)
    raise ValueError(f"{checks.shown(name, value)} {fault} {given_units.text(limit, kind, 6)}")


def _for_formulas(reader: Callable[..., float], *arguments: Any, **options: Any) -> float:
    """Read a quantity, and return a number that brings its unit to wherever it is used."""
    with given_units.apart() as given:
        number = reader(*arguments, **options)
    return given_units.Converted(number, given) if given.laboratory else number


def read_mass(value: object) -> float:
    """Return a mass in electron masses, which is also what a bare number means."""
    mass, (low, high) = _atomic("mass", value, "mass"), limits.MASS
    if not low <= (mass := checks.number("mass", mass)) <= high:
        raise ValueError(
            f"{checks.shown('mass', value)} must be {low:g} to {high:g} electron masses, "
            'or have a unit, as in "1.008 u"'
        )
    return mass


def read_frequency(name: str, value: object) -> float:
    """Return an angular frequency. A quantity is read as it is printed, since Hz is not rad/s."""
    if (unit := dimensioned.unit_of(value)) is not None and dimensioned.is_rate(value):
        value = f"{checks.number(name, dimensioned.numbers(value))!r} {unit}"
    return read(name, value, "energy", positive=True)


def read_degrees(name: str, value: object, limit: float = math.inf) -> float:
    """Return an angle of view in degrees, which is also what a bare number means."""
    angle = read(name, value, "angle")
    degrees = angle if dimensioned.is_bare(value) else round(math.degrees(angle), 12)
    return checks.number(name, degrees, -limit, limit)


def time(value: Quantity) -> float:
    """Read a time.

    Parameters
    ----------
    value : float, str or quantity
        Atomic units, or a string with s, ms, μs, ns, ps, fs, as, zs, ys or au.

    Returns
    -------
    float
        The time in atomic units (24.19 as).
    """
    return _for_formulas(read, "time", value, "time")


def speed(value: Quantity) -> float:
    """Read a speed.

    Parameters
    ----------
    value : float, str or quantity
        Atomic units, or a string with c, au, or a length over a time, as in "3000 km/s".

    Returns
    -------
    float
        The speed in atomic units (c/137.036).
    """
    return _for_formulas(read, "speed", value, "speed")


def length(value: Quantity) -> float:
    """Read a length.

    Parameters
    ----------
    value : float, str or quantity
        Bohr radii, or a string with Mm, km, m, cm, mm, μm, nm, pm, fm, Å, a0 or au.

    Returns
    -------
    float
        The length in Bohr radii.
    """
    return _for_formulas(read, "length", value, "length")


def energy(value: Quantity) -> float:
    """Read an energy.

    Parameters
    ----------
    value : float, str or quantity
        Hartree, or a string with eV, meV, J, Ry, Eh, cm-1, kJ/mol, kcal/mol or au. A frequency in
        Hz stands for hf, and a temperature in K for kT. eV, Hz and K take metric prefixes.

    Returns
    -------
    float
        The energy in hartree (27.211 eV).
    """
    return _for_formulas(read, "energy", value, "energy")


def frequency(value: Quantity) -> float:
    """Read a frequency, and return the angular one, ω = 2πf.

    Parameters
    ----------
    value : float, str or quantity
        Cycles a second, as in "100 Hz"; ω itself, in atomic units or as in "628 rad/s"; or the
        energy ħω, as in "3 meV".

    Returns
    -------
    float
        ω in atomic units, in which it equals ħω in hartree.
    """
    return _for_formulas(read_frequency, "frequency", value)


def mass(value: Quantity) -> float:
    """Read a mass.

    Parameters
    ----------
    value : float, str or quantity
        Electron masses, or a string with me, u, Da, kg or au.

    Returns
    -------
    float
        The mass in electron masses.
    """
    return read_mass(value)


def electric_field(value: Quantity) -> float:
    """Read an electric field.

    Parameters
    ----------
    value : float, str or quantity
        Atomic units, or a string with au or a voltage over a length, as in "10 kV/cm".

    Returns
    -------
    float
        The field in atomic units (514.2 V/nm). An electron in it has the energy field × z.
    """
    return _for_formulas(read, "field", value, "field", signed=True)


def magnetic_field(value: Quantity) -> float:
    """Read a magnetic field.

    Parameters
    ----------
    value : float, str or quantity
        Atomic units, or a string with T, mT, μT, nT, G, mG, kG or au.

    Returns
    -------
    float
        B in atomic units (235,052 T), in which an electron's cyclotron frequency is B.
    """
    return _for_formulas(read, "field", value, "magnetic field", signed=True)


def convert(frame: Frame, units: str) -> Frame:
    """Convert a frame of a run or scan from atomic units.

    Parameters
    ----------
    frame : polars.DataFrame or polars.LazyFrame
        In atomic units. Columns are known by their names. Text and counts are left as they are.
    units : str
        "au", "si", or a list such as "nm fs meV". The kinds that a list omits stay atomic.

    Returns
    -------
    polars.DataFrame or polars.LazyFrame
        The same columns, converted.

    Raises
    ------
    ValueError
        If a name does not tell a column's unit. `Run.convert` also knows the run's own names.
    """
    return convert_columns(frame, units)


def to_si(frame: Frame) -> Frame:
    """Convert a frame of a run or scan from atomic units to seconds, metres and joules.

    Parameters
    ----------
    frame : polars.DataFrame or polars.LazyFrame
        In atomic units. Columns are known by their names. Text and counts are left as they are.

    Returns
    -------
    polars.DataFrame or polars.LazyFrame
        The same columns in SI.

    Raises
    ------
    ValueError
        If a name does not tell a column's unit. `Run.to_si` also knows the run's own names.
    """
    return convert_columns(frame, "si")
