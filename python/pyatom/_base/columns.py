"""What the name of a column tells: whose coordinate it is, and what it measures in which unit."""

import re
from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import TypeAlias, TypeVar

import polars as pl

from pyatom._base import checks, fork
from pyatom._base.unit_systems import ATOMIC_UNITS, DIMENSIONS, Unit, Units

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)
# The dimensions of a state's own columns, by name. They cannot overrule the table's.
Dimensions: TypeAlias = Mapping[str, str]
NONE: Dimensions = MappingProxyType({})
# The name of the histogram of the distances between all pairs of particles.
PAIR_DISTANCE = "pair_distance"

_VELOCITIES = ("b", "b_minus", "u", "v")
_CARTESIAN = {f"{v}_{x}": "speed" for v in _VELOCITIES for x in "xyz"} | dict.fromkeys(
    "xyz", "length"
)
_COLUMNS = {
    "time": "t dt time elapsed t_end lag",
    "length": f"r {PAIR_DISTANCE}",
    "speed": "b_r b_theta b_phi v_r v_theta v_phi u_r u_theta u_phi v_max",
    "acceleration": "acceleration",
    "energy": "T T_r T_theta T_phi V E running_cost quantum_potential hjb hjb_scale",
    "action": "L_z S U J s_x s_y s_z",
    "dipole": "dipole_x dipole_y dipole_z",
    "density": "P",
    "current": "j_x j_y j_z",
    "angular rate": "winding_rate",
    "rate": "crossing_rate",
    "angle": "theta phi phi_unwrapped",
}
_DIMENSION_OF = _CARTESIAN | {x: kind for kind, own in _COLUMNS.items() for x in own.split()}
_PURE = frozenset(
    {"trajectory", "step", "count", "capped", "crossings", "acceptance", "inner_steps"}
    | {"deviation", "H", "floor"}
)
_FIELDS = ("S", "U", "J")
# Columns whose unit depends on the row: the column that names it, and the power of that unit.
_BY_ROW = {
    **dict.fromkeys(("estimate", "stderr", "exact", "first_half", "median"), ("quantity", 1)),
    **dict.fromkeys(("left", "right"), ("coordinate", 1)),
    **dict.fromkeys(("density", "born", "asymptote"), ("coordinate", -1)),
}
_OF_TIMES = ("mean", "std", "median")
_SPIN = re.compile(r"s_[xyz]\d+")
_NUMBERED = re.compile(r"(.+?)_?(\d+)")


def direction_and_number(name: str) -> tuple[str, str]:
    """Split the name of a coordinate, such as "x1", "x_1" or "x". The number may be empty."""
    found = _NUMBERED.fullmatch(name)
    return (found[1], found[2]) if found else (name, "")


def dimension_of(column: str, own: Dimensions = NONE) -> str:
    """Return what a column measures, such as "length", or nothing for a pure number."""
    spin = "action" if _SPIN.fullmatch(column) else ""
    return _DIMENSION_OF.get(column) or own.get(column, spin)


def of_axes(axes: Iterable[str]) -> Dimensions:
    """Return the dimensions of Cartesian axes of any name, and of the velocities along them."""
    lengths = dict.fromkeys(axes, "length")
    # Q is the quantum potential only where it is not the name of an axis.
    return {f"{v}_{x}": "speed" for x in lengths for v in _VELOCITIES} | {"Q": "energy"} | lengths


def is_free_for_length(column: str) -> bool:
    """Say whether a column of this name could be converted as a length."""
    keys = {key for key, _ in _BY_ROW.values()}
    return dimension_of(column) in ("", "length") and column not in (*_BY_ROW, *keys, "unit")


def unit_of(column: str, units: Units = ATOMIC_UNITS, own: Dimensions = NONE) -> Unit:
    """Return a column's unit in a system."""
    return units.of(dimension_of(column, own))


def row_unit(quantity: str, own: Dimensions = NONE) -> str:
    """Return the atomic unit of a row of a summary, which may be a statistic of passage times."""
    return unit_of("time" if quantity in _OF_TIMES else quantity, own=own).name


def describe(columns: list[str], own: Dimensions = NONE) -> dict[str, str]:
    """Return the atomic unit of each column, for a file's metadata."""
    by_row = {1: "that of the row's {}", -1: "the inverse of that of the row's {}"}
    return {
        column: by_row[_BY_ROW[column][1]].format(_BY_ROW[column][0])
        if column in _BY_ROW
        else unit_of(column, own=own).name or "1"
        for column in columns
    }


def describe_outcomes(own: Dimensions) -> dict[str, str]:
    """Return `describe` for outcomes, whose observables may have the name of any other column."""
    unknown = f"that of the integrand times {ATOMIC_UNITS.of('time').name}"
    return {column: ATOMIC_UNITS.of(kind).name if kind else unknown for column, kind in own.items()}


def _measure(name: str, own: Dimensions) -> str | None:
    """Return what a column measures, nothing for a pure number, or None if that is not known."""
    direction, _ = direction_and_number(name.removesuffix("_unwrapped"))
    return dimension_of(name, own) or _CARTESIAN.get(direction, "" if name in _PURE else None)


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
        "time in a region, use run.convert(frame, units) or run.to_si(frame); otherwise leave it "
        "out, and convert it yourself"
    )


def _kinds_of_rows(
    frame: pl.LazyFrame, key: str, measure: Callable[[str], str | None]
) -> dict[str, str]:
    """Return what each row measures, by the name that it has in one column."""
    if key == "quantity" and "unit" in frame.collect_schema():
        kinds = {ATOMIC_UNITS.of(kind).name: kind for kind in DIMENSIONS}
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
    frame: Frame, units: object, own: Dimensions = NONE, outcomes: Dimensions = NONE
) -> Frame:
    """Convert a frame of a run whose own columns and outcomes have these dimensions."""
    system = Units.read(units)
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
            factors = {row: system.of(kind).size ** -power for row, kind in rows[key].items()}
            factor = pl.col(key).replace_strict(factors, default=1.0, return_dtype=pl.Float64)
            changes.append(pl.nth(place) * factor)
        elif (kind := measure(name)) and dtype.is_numeric():
            changes.append(pl.nth(place) * system.of(kind).size ** -1)
        elif kind is None and dtype.is_float() and ATOMIC_UNITS.showing(system) != "au":
            raise _unknown("column", name)
    if "quantity" in rows and "unit" in schema:
        names = {row: system.of(kind).name for row, kind in rows["quantity"].items()}
        changes.append(pl.col("quantity").replace_strict(names, default="").alias("unit"))
    return frame.with_columns(changes)
