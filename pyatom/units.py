"""Hartree atomic units: reading quantities such as "1 ps", and converting frames to SI."""

import functools
import re
from typing import Literal, TypeVar

import polars as pl

from pyatom import _checks

__all__ = ["convert", "length", "speed", "time", "to_si"]

Quantity = float | str
Kind = Literal["time", "speed", "length"]
Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)

SYSTEMS = ("au", "si", "ev")
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*\*?\s*([^\d\s.,].*)?")
_EXAMPLES = {"time": '"1 ps"', "speed": '"0.1 c"', "length": '"4 a0"'}
# A bare time below this was almost surely meant in seconds: it is 2.4e-25 s.
_LOOKS_LIKE_SECONDS = 1e-8

_DIMENSIONS = {
    "time": ("t", "dt"),
    "length": ("r", "x", "y", "z"),
    "speed": (
        "b_r",
        "b_theta",
        "b_phi",
        "v_max",
        *(f"{v}_{x}" for v in ("b", "b_minus", "u", "v") for x in "xyz"),
    ),
    "energy": ("T_r", "T_theta", "T_phi", "V", "E", "running_cost", "quantum_potential"),
    "action": ("L_z", "S", "U", "J"),
    "density": ("P",),
    "current": ("j_x", "j_y", "j_z"),
    "angular rate": ("winding_rate",),
    "rate": ("crossing_rate",),
    "angle": ("theta", "phi", "phi_unwrapped"),
}
_DIMENSION_OF = {column: kind for kind, columns in _DIMENSIONS.items() for column in columns}
_NAMES = {
    "time": ("ħ/Eh", "s"),
    "length": ("a0", "m"),
    "speed": ("a0 Eh/ħ", "m/s"),
    "energy": ("Eh", "J"),
    "action": ("ħ", "J s"),
    "angular rate": ("rad Eh/ħ", "rad/s"),
    "rate": ("Eh/ħ", "1/s"),
    "angle": ("rad", "rad"),
    "density": ("1/a0³", "1/m³"),
    "current": ("Eh/(ħ a0²)", "1/(m² s)"),
}
# Columns whose unit depends on the row: the column that names it, and the power of that unit.
_BY_ROW = {
    **dict.fromkeys(("estimate", "stderr", "exact", "first_half", "median"), ("quantity", 1)),
    **dict.fromkeys(("left", "right"), ("coordinate", 1)),
    **dict.fromkeys(("density", "born", "asymptote"), ("coordinate", -1)),
}


@functools.cache
def _si() -> dict[str, float]:
    """Return one atomic unit of each dimension in SI."""
    from scipy import constants

    second, metre = constants.value("atomic unit of time"), constants.value("Bohr radius")
    return {
        "time": second,
        "length": metre,
        "density": metre**-3,
        "current": metre**-2 / second,
        "speed": constants.value("atomic unit of velocity"),
        "energy": constants.value("Hartree energy"),
        "action": constants.hbar,
        "angular rate": 1 / second,
        "rate": 1 / second,
        "angle": 1.0,
        "electronvolt": constants.eV,
        "light": constants.c,
    }


def _units_in_si(kind: Kind) -> dict[str, float]:
    if kind == "time":
        prefixes = ("", "m", "μ", "n", "p", "f", "a", "z", "y")
        return {f"{prefix}s": 1000.0**-k for k, prefix in enumerate(prefixes)} | {"us": 1e-6}
    if kind == "speed":
        return {"c": _si()["light"], "m/s": 1.0, "km/s": 1e3}
    return {"m": 1.0, "nm": 1e-9, "pm": 1e-12, "fm": 1e-15, "å": 1e-10, "angstrom": 1e-10}


def _parse(name: str, text: str, kind: Kind) -> float:
    given, example = _checks.shown(name, text), _EXAMPLES[kind]
    match = _QUANTITY.fullmatch(_checks.plain_text(text))
    if re.search(r"\d,\d", text):
        raise ValueError(f"{given} has a comma: write a decimal point, and no thousands separator")
    if not match:
        raise ValueError(f"{given} is not a {kind}: write a number and a unit, as in {example}")
    if not match[2]:
        raise ValueError(f'{given} needs a unit, as in {example} or "{match[1]} au"')
    atomic = ("au", "a.u.", "a0", "bohr") if kind == "length" else ("au", "a.u.")
    if match[2] in atomic:
        return float(match[1])
    known = _units_in_si(kind)
    if match[2] not in known:
        raise ValueError(f"{given} has no known unit of {kind}: use {', '.join([*known, *atomic])}")
    # Rounding to 15 digits in SI makes "10 zs" and "1e-20 s" the same number.
    return float(f"{float(match[1]) * known[match[2]]:.15g}") / _si()[kind]


def read(name: str, value: object, kind: Kind, *, positive: bool = False) -> float:
    """Return an argument in atomic units, refusing negative values and, if asked, zero."""
    given = _checks.shown(name, value)
    amount = _parse(name, value, kind) if isinstance(value, str) else _checks.number(name, value)
    if amount < 0 or (positive and amount == 0):
        raise ValueError(f"{given} must {'be positive' if positive else 'not be negative'}")
    if amount > 1e30 or 0 < amount < 1e-30 * positive:
        raise ValueError(f"{given} is out of range: keep within 1e-30 to 1e30 atomic units")
    if kind == "time" and not isinstance(value, str) and 0 < amount < _LOOKS_LIKE_SECONDS:
        raise ValueError(
            f"{given} looks like seconds, but bare numbers are atomic units (24.2 as): "
            f'write "{amount:g} s", or "{amount:g} au" if that is what you mean'
        )
    return amount


def time(value: Quantity) -> float:
    """Read a time.

    Parameters
    ----------
    value : float or str
        Atomic units, or a string with s, ms, μs, ns, ps, fs, as, zs, ys or au.

    Returns
    -------
    float
        The time in atomic units (24.19 as).
    """
    return read("time", value, "time")


def speed(value: Quantity) -> float:
    """Read a speed.

    Parameters
    ----------
    value : float or str
        Atomic units, or a string with c, m/s, km/s or au.

    Returns
    -------
    float
        The speed in atomic units (c/137.036).
    """
    return read("speed", value, "speed")


def length(value: Quantity) -> float:
    """Read a length.

    Parameters
    ----------
    value : float or str
        Bohr radii, or a string with m, nm, pm, fm, Å, a0 or au.

    Returns
    -------
    float
        The length in Bohr radii.
    """
    return read("length", value, "length")


def time_unit(duration: float) -> tuple[str, float]:
    """Return the unit in which a duration reads best, and its size in atomic units."""
    for name in ("ms", "μs", "ns", "ps", "fs", "as"):
        if duration >= 0.9995 * time(f"1 {name}"):
            return name, time(f"1 {name}")
    return "zs", time("1 zs")


def time_text(duration: float) -> str:
    """Write a time in atomic units for people, as in "1.5 ps"."""
    name, size = time_unit(duration)
    return f"{duration / size:.4g} {name}" if duration else "0 s"


def unit_of(column: str, system: str = "au") -> tuple[str, float]:
    """Return a column's unit in a system, and the factor that converts to it from atomic units."""
    kind = _DIMENSION_OF.get(column)
    if kind is None:
        return "", 1.0
    if system == "si":
        return _NAMES[kind][1], _si()[kind]
    if system == "ev" and kind == "energy":
        return "eV", _si()[kind] / _si()["electronvolt"]
    return _NAMES[kind][0], 1.0


def describe(columns: list[str]) -> dict[str, str]:
    """Return the atomic unit of each column, for a file's metadata."""
    by_row = {1: "that of the row's {}", -1: "the inverse of that of the row's {}"}
    return {
        column: by_row[_BY_ROW[column][1]].format(_BY_ROW[column][0])
        if column in _BY_ROW
        else unit_of(column)[0] or "1"
        for column in columns
    }


def convert(frame: Frame, units: str) -> Frame:
    """Convert any frame of a run or scan from atomic units.

    Parameters
    ----------
    frame : polars.DataFrame or polars.LazyFrame
        In atomic units. Columns are recognised by name, and others are left as they are.
    units : {"au", "si", "ev"}
        "ev" gives energies in electronvolts and leaves the rest in atomic units.

    Returns
    -------
    polars.DataFrame or polars.LazyFrame
        The same columns, converted.
    """
    system = _checks.choice("units", units, SYSTEMS)
    if not isinstance(frame, pl.DataFrame | pl.LazyFrame):
        raise TypeError(f"{_checks.shown('frame', frame)} must be a polars frame")
    columns = frame.collect_schema().names()
    factors = {column: unit_of(column, system)[1] for column in _DIMENSION_OF}
    changes = [pl.col(column) * factors[column] for column in columns if column in factors]
    for column, (key, power) in _BY_ROW.items():
        if column in columns and key in columns:
            factor = pl.col(key).replace_strict(factors, default=1.0, return_dtype=pl.Float64)
            changes.append(pl.col(column) * factor**power)
    if "unit" in columns and "quantity" in columns:
        found = frame.lazy().select("quantity", "unit").collect().rows()
        if any(unit != unit_of(quantity)[0] for quantity, unit in found):
            raise ValueError("frame is already converted: start from the one in atomic units")
        names = {column: unit_of(column, system)[0] for column in _DIMENSION_OF}
        changes.append(pl.col("quantity").replace_strict(names, default="").alias("unit"))
    return frame.with_columns(changes)


def to_si(frame: Frame) -> Frame:
    """Convert any frame of a run or scan from atomic units to seconds, metres and joules.

    Parameters
    ----------
    frame : polars.DataFrame or polars.LazyFrame
        In atomic units.

    Returns
    -------
    polars.DataFrame or polars.LazyFrame
        The same columns in SI.
    """
    return convert(frame, "si")
