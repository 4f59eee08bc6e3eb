"""Hartree atomic units: reading quantities such as "1 ps", and converting frames to SI."""

import datetime
import math
import re
from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np
import polars as pl

from pyatom._base import checks, dimensioned, fork, limits, unit_names
from pyatom._base.checks import Floats
from pyatom._base.unit_names import ATOMIC, ELECTRONVOLT, HBAR
from pyatom._base.unit_names import Kind as Kind

__all__ = ["convert", "length", "speed", "time", "to_si"]


class _WithUnit(Protocol):
    """A quantity of pint, astropy or unyt."""

    def to(self, unit: Any, /) -> Any: ...


Quantity: TypeAlias = float | str | np.timedelta64 | datetime.timedelta | _WithUnit
Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)

SYSTEMS = ("au", "si", "ev")
# A bare time below this was almost surely meant in seconds: it is 2.4e-25 s.
_LOOKS_LIKE_SECONDS = 1e-8

_VELOCITIES = ("b", "b_minus", "u", "v")
_DIMENSIONS = {
    "time": ("t", "dt", "time", "elapsed", "t_end", "lag"),
    "length": ("r", "x", "y", "z"),
    "speed": (
        "b_r",
        "b_theta",
        "b_phi",
        "v_max",
        *(f"{v}_{x}" for v in _VELOCITIES for x in "xyz"),
    ),
    "energy": (
        *("T", "T_r", "T_theta", "T_phi", "V", "E"),
        *("running_cost", "quantum_potential", "hjb", "hjb_scale"),
    ),
    "action": ("L_z", "S", "U", "J", "s_x", "s_y", "s_z"),
    "density": ("P",),
    "current": ("j_x", "j_y", "j_z"),
    "angular rate": ("winding_rate",),
    "rate": ("crossing_rate",),
    "angle": ("theta", "phi", "phi_unwrapped"),
}
_DIMENSION_OF = MappingProxyType({x: kind for kind, names in _DIMENSIONS.items() for x in names})
# The dimensions of a state's own columns, by name. They cannot overrule the table's.
Dimensions: TypeAlias = Mapping[str, str]
NONE: Dimensions = MappingProxyType({})
# What else a conversion knows by its name: pure numbers, and the coordinates of several particles.
_PURE = frozenset(
    {"trajectory", "step", "count", "capped", "crossings", "acceptance", "inner_steps"}
    | {"deviation", "H", "floor"}
)
_FIELDS = ("S", "U", "J")
_NUMBERED = re.compile(rf"(?P<speed>({'|'.join(_VELOCITIES)})_)?[xyz](_?\d+)?(_unwrapped)?")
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
_OF_TIMES = ("mean", "std", "median")
# One atomic unit of each dimension in SI.
_SI = {
    **{str(kind): size for kind, size in ATOMIC.items()},
    "density": ATOMIC["length"] ** -3,
    "current": ATOMIC["length"] ** -2 / ATOMIC["time"],
    "action": HBAR,
    "angular rate": 1 / ATOMIC["time"],
    "rate": 1 / ATOMIC["time"],
}


def _is_pure(value: object) -> bool:
    try:
        dimensioned.split(value, "")
    except ValueError:
        return False
    return True


def magnitude(name: str, value: Any, kind: Kind) -> Any:
    """Return a quantity or time span in atomic units, and anything else unchanged.

    A scalar gives a float, and an array an array. A dimensionless quantity counts as a bare number.
    """
    if not dimensioned.has_unit(value):
        return value
    try:
        amount, size = dimensioned.split(value, unit_names.SI[kind])
        size = unit_names.known_size(size, kind)
    except ValueError as cause:
        if not _is_pure(value):
            given = checks.shown(name, value)
            raise ValueError(f"{given} is not {unit_names.a(kind)}: {cause}") from None
        amount, size = checks.pure(name, value), ATOMIC[kind]
    if np.ndim(amount) == 0 and np.isrealobj(amount) and not np.ma.is_masked(amount):
        return unit_names.in_atomic_units(float(amount), size, kind)
    # A factor of NumPy's own type widens single precision, which SI values would underflow.
    return amount * np.float64(size / ATOMIC[kind])


def _atomic(name: str, value: Any, kind: Kind) -> Any:
    if isinstance(value, str):
        return unit_names.parse(name, value, kind)
    return magnitude(name, value, kind)


def read_array(name: str, value: object, kind: Kind) -> Floats:
    """Return numbers, strings and quantities, nested in any way, as an array in atomic units."""
    return checks.array(name, checks.each(value, lambda item: _atomic(name, item, kind)))


def read(
    name: str, value: object, kind: Kind, *, positive: bool = False, signed: bool = False
) -> float:
    """Return an argument in atomic units or radians. Angles and energies are always `signed`."""
    given, found = checks.shown(name, value), _atomic(name, value, kind)
    bare = found is value or (dimensioned.has_unit(value) and _is_pure(value))
    if found is not value and np.ndim(found) > 0:
        raise TypeError(f"{given} must be a single {kind}, not an array")
    amount = found if isinstance(value, str) else checks.number(name, found)
    if (amount < 0 and not signed and kind not in ("angle", "energy")) or (
        positive and amount <= 0
    ):
        raise ValueError(f"{given} must {'be positive' if positive else 'not be negative'}")
    if abs(amount) > 1e30 or 0 < amount < 1e-30 * positive:
        raise ValueError(f"{given} is out of range: keep within 1e-30 to 1e30 atomic units")
    if kind == "time" and bare and 0 < abs(amount) < _LOOKS_LIKE_SECONDS:
        raise ValueError(
            f"{given} looks like seconds, but bare numbers are atomic units (24.2 as): "
            f'write "{amount:g} s", or "{amount:g} au" if that is what you mean'
        )
    return float(amount)


def read_mass(value: object) -> float:
    """Return a mass in electron masses, which is also what a bare number means."""
    mass, (low, high) = _atomic("mass", value, "mass"), limits.MASS
    if not low <= (mass := checks.number("mass", mass)) <= high:
        raise ValueError(
            f"{checks.shown('mass', value)} must be {low:g} to {high:g} electron masses, "
            'or have a unit, as in "1.008 u"'
        )
    return mass


def read_degrees(name: str, value: object, limit: float = math.inf) -> float:
    """Return an angle of view in degrees, which is also what a bare number means."""
    if isinstance(value, str) or (dimensioned.has_unit(value) and not _is_pure(value)):
        value = round(math.degrees(read(name, value, "angle")), 12)
    return checks.number(name, value, -limit, limit)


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
    return read("time", value, "time")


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
    return read("speed", value, "speed")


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
    return read("length", value, "length")


def time_unit(duration: float) -> tuple[str, float]:
    """Return the unit in which a duration reads best, and its size in atomic units."""
    for name in ("ms", "μs", "ns", "ps", "fs", "as"):
        if abs(duration) >= 0.9995 * time(f"1 {name}"):
            return name, time(f"1 {name}")
    return "zs", time("1 zs")


def time_text(duration: float) -> str:
    """Write a time in atomic units for people, as in "1.5 ps"."""
    name, size = time_unit(duration)
    return f"{duration / size:.4g} {name}" if duration else "0 s"


def dimension_of(column: str, own: Dimensions = NONE) -> str:
    """Return what a column measures, such as "length", or nothing for a pure number."""
    return _DIMENSION_OF.get(column) or own.get(column, "")


def of_axes(axes: Iterable[str]) -> Dimensions:
    """Return the dimensions of Cartesian axes of any name, and of the velocities along them."""
    lengths = dict.fromkeys(axes, "length")
    return {f"{v}_{x}": "speed" for x in lengths for v in _VELOCITIES} | lengths


def is_free_for_length(column: str) -> bool:
    """Say whether a column of this name could be converted as a length."""
    keys = {key for key, _ in _BY_ROW.values()}
    return dimension_of(column) in ("", "length") and column not in (*_BY_ROW, *keys, "unit")


def unit_of(column: str, system: str = "au", own: Dimensions = NONE) -> tuple[str, float]:
    """Return a column's unit in a system, and the factor that converts to it from atomic units."""
    return _unit(dimension_of(column, own), system)


def _unit(kind: str, system: str) -> tuple[str, float]:
    if not kind:
        return "", 1.0
    if system == "si":
        return _NAMES[kind][1], _SI[kind]
    if system == "ev" and kind == "energy":
        return "eV", _SI[kind] / ELECTRONVOLT
    return _NAMES[kind][0], 1.0


def row_unit(quantity: str, system: str = "au", own: Dimensions = NONE) -> tuple[str, float]:
    """Return `unit_of` a row of a summary, which may be a statistic of passage times."""
    return unit_of("time" if quantity in _OF_TIMES else quantity, system, own)


def describe(columns: list[str], own: Dimensions = NONE) -> dict[str, str]:
    """Return the atomic unit of each column, for a file's metadata."""
    by_row = {1: "that of the row's {}", -1: "the inverse of that of the row's {}"}
    return {
        column: by_row[_BY_ROW[column][1]].format(_BY_ROW[column][0])
        if column in _BY_ROW
        else unit_of(column, own=own)[0] or "1"
        for column in columns
    }


def describe_outcomes(own: Dimensions) -> dict[str, str]:
    """Return `describe` for outcomes, whose observables may have the name of any other column."""
    unknown = f"that of the integrand times {_NAMES['time'][0]}"
    return {column: _NAMES[kind][0] if kind else unknown for column, kind in own.items()}


def _measure(name: str, own: Dimensions) -> str | None:
    """Return what a column measures, nothing for a pure number, or None if that is not known."""
    if kind := dimension_of(name, own):
        return kind
    if numbered := _NUMBERED.fullmatch(name):
        return "speed" if numbered["speed"] else "length"
    return "" if name in _PURE else None


def _measure_outcome(name: str, own: Dimensions, outcomes: Dimensions) -> str | None:
    """Return `_measure` of an outcome. An observable may have any name, even that of an energy."""
    if name in outcomes:
        return outcomes[name] or None
    place, _, end = name.rpartition("_")
    if end in ("start", "end"):
        return _measure(place, own)
    return "" if name == "trajectory" else None


def _unknown(what: str, name: object) -> ValueError:
    return ValueError(
        f"the unit of the {what} {name!r} is not known. If it is a run's own coordinate, clock or "
        "time in a region, use run.to_si(frame); otherwise leave it out, and convert it yourself"
    )


def _kinds_of_rows(
    frame: pl.LazyFrame, key: str, measure: Callable[[str], str | None]
) -> dict[str, str]:
    """Return what each row measures, by the name that it has in one column."""
    if key == "quantity" and "unit" in frame.collect_schema():
        kinds = {"": ""} | {atomic: kind for kind, (atomic, _) in _NAMES.items()}
        stated = dict(frame.select(key, "unit").collect().rows())
        if not kinds.keys() >= set(stated.values()):
            raise ValueError("frame is already converted: start from the one in atomic units")
        return {name: kinds[unit] for name, unit in stated.items()}
    found = {}
    for name in frame.select(pl.col(key).unique(maintain_order=True)).collect()[key]:
        if (kind := measure(str(name))) is None:
            raise _unknown(key, name)
        found[name] = kind
    return found


def convert_columns(
    frame: Frame, units: str, own: Dimensions = NONE, outcomes: Dimensions = NONE
) -> Frame:
    """Convert a frame of a run whose own columns and outcomes have these dimensions."""
    system = checks.choice("units", units, SYSTEMS)
    if not isinstance(frame, pl.DataFrame | pl.LazyFrame):
        raise TypeError(f"{checks.shown('frame', frame)} must be a polars frame")
    schema = frame.collect_schema()
    keys = {key for column, (key, _) in _BY_ROW.items() if column in schema and key in schema}
    if isinstance(frame, pl.DataFrame) or keys:
        fork.refuse_if_unsafe()
    of_paths = "stopped" in schema or any(name.endswith(("_start", "_end")) for name in schema)
    of_paths = of_paths or {"quantity", "count"} <= set(schema)
    axes = {name for name in schema if _measure(name, own) == "length"} - {"r"}

    def measure(name: str) -> str | None:
        if of_paths or (name in outcomes and "t" not in schema and not keys):
            return _measure_outcome(name, own, outcomes)
        kind = _measure(name, own)
        # A density is per unit of volume only in three dimensions. Away from their points, the
        # letters of `control.fields` may as well be observables.
        if (kind in ("density", "current") and axes != {*"xyz"}) or (name in _FIELDS and not axes):
            return None
        return kind

    rows = {key: _kinds_of_rows(frame.lazy(), key, measure) for key in keys}
    changes = []
    for place, (name, dtype) in enumerate(schema.items()):
        key, power = _BY_ROW.get(name, ("", 1))
        # By their places, since polars would read some names as patterns.
        if key in rows:
            factors = {row: _unit(kind, system)[1] ** power for row, kind in rows[key].items()}
            factor = pl.col(key).replace_strict(factors, default=1.0, return_dtype=pl.Float64)
            changes.append(pl.nth(place) * factor)
        elif (kind := measure(name)) and dtype.is_numeric():
            changes.append(pl.nth(place) * _unit(kind, system)[1])
        elif kind is None and dtype.is_float() and system != "au":
            raise _unknown("column", name)
    if "quantity" in rows and "unit" in schema:
        names = {row: _unit(kind, system)[0] for row, kind in rows["quantity"].items()}
        changes.append(pl.col("quantity").replace_strict(names, default="").alias("unit"))
    return frame.with_columns(changes)


def convert(frame: Frame, units: str) -> Frame:
    """Convert a frame of a run or scan from atomic units.

    Parameters
    ----------
    frame : polars.DataFrame or polars.LazyFrame
        In atomic units. Columns are known by their names. Text and counts are left as they are.
    units : {"au", "si", "ev"}
        "ev" gives energies in electronvolts and leaves the rest in atomic units.

    Returns
    -------
    polars.DataFrame or polars.LazyFrame
        The same columns, converted.

    Raises
    ------
    ValueError
        If a name does not tell a column's unit. `Run.to_si` also knows the run's own names.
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
