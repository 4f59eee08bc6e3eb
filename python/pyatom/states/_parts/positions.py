"""Positions as users give them: arrays, quantities, and frames read by their columns' names."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from pyatom import units
from pyatom._base import checks, dimensioned, tabular
from pyatom._base.checks import Floats

Amounts: TypeAlias = ArrayLike | units.Quantity | Sequence[units.Quantity]
Points: TypeAlias = Amounts | pl.DataFrame | pl.LazyFrame | Mapping[str, Amounts]

_CARTESIAN, _SPHERICAL = ("x", "y", "z"), ("r", "theta", "phi")
_GREEK = {"θ": "theta", "φ": "phi"}


def to_cartesian(points: Floats) -> Floats:
    """Turn (r, θ, φ) on the last axis into (x, y, z)."""
    r, theta, phi = np.moveaxis(points, -1, 0)
    rho = r * np.sin(theta)
    return np.stack([rho * np.cos(phi), rho * np.sin(phi), r * np.cos(theta)], axis=-1)


def to_spherical(points: Floats) -> Floats:
    """Turn (x, y, z) on the last axis into (r, θ, φ)."""
    x, y, z = np.moveaxis(points, -1, 0)
    rho = np.hypot(x, y)
    return np.stack([np.hypot(rho, z), np.arctan2(rho, z), np.arctan2(y, x) % (2 * np.pi)], axis=-1)


def kind_of(coordinate: str) -> units.Kind:
    """Say whether a coordinate is a length or an angle."""
    return "angle" if coordinate in ("theta", "phi") else "length"


def stack(name: str, axes: Sequence[Any], columns: list[Any]) -> Floats:
    """Read a column for each coordinate, and join them on the last axis."""
    arrays = [
        units.read_array(f"{name}[{axis!r}]", column, kind_of(axis))
        for axis, column in zip(axes, columns, strict=True)
    ]
    try:
        return np.stack(np.broadcast_arrays(*arrays), axis=-1)
    except ValueError:
        raise ValueError(f"{name} has columns of different lengths") from None


def _by_name(name: str, table: tabular.Table) -> dict[tuple[str, ...], Floats]:
    """Return the points in each system of coordinates that the table has in full."""
    plain = {key: checks.plain_text(key) for key in table.names if isinstance(key, str)}
    keys = {_GREEK.get(text, text): key for key, text in plain.items()} | {k: k for k in plain}
    systems = [axes for axes in (_CARTESIAN, _SPHERICAL) if keys.keys() >= set(axes)]
    if not systems:
        raise ValueError(
            f"{name} has the {checks.shown('columns', table.names)}: name them x, y, z or "
            "r, theta, phi"
        )
    columns = table.fetch([keys[axis] for axes in systems for axis in axes])
    found: dict[tuple[str, ...], Floats]
    found = {axes: stack(name, axes, columns[3 * k : 3 * k + 3]) for k, axes in enumerate(systems)}
    if _SPHERICAL in found:
        r, theta, _ = np.moveaxis(found[_SPHERICAL], -1, 0)
        # Single precision rounds π upwards.
        if np.any(r < 0) or np.any(theta < 0) or np.any(theta > np.float32(np.pi)):
            raise ValueError(f"{name} needs 0 ≤ r and 0 ≤ theta ≤ π: angles are in radians")
        found[_SPHERICAL][..., 1] = np.minimum(theta, np.pi)
    if len(found) == 2:
        gap = np.abs(found[_CARTESIAN] - to_cartesian(found[_SPHERICAL]))
        if np.any(gap > 1e-3 * found[_SPHERICAL][..., :1]):
            raise ValueError(f"{name} has x, y, z and r, theta, phi that disagree: select one set")
    return found


def _named(name: str, value: Any) -> tuple[dict[tuple[str, ...], Floats], Any]:
    """Return the points that have names, or else none and the value to read by position."""
    if (table := tabular.table(name, value)) is None:
        return {}, value
    if tabular.is_unnamed(table):
        return {}, np.stack([np.asanyarray(part) for part in table.fetch(table.names)], axis=-1)
    return _by_name(name, table), None


def read_cartesian(name: str, value: Any) -> Floats:
    """Return (x, y, z) on the last axis, which is also what unnamed numbers mean."""
    found, value = _named(name, value)
    if found:
        return found[_CARTESIAN] if _CARTESIAN in found else to_cartesian(found[_SPHERICAL])
    return units.read_array(name, value, "length")


def _in_atomic_units(name: str, value: Any) -> Any:
    """Convert a point (r, θ, φ), or a list of them."""
    if dimensioned.has_unit(value):
        raise ValueError(
            f"{checks.shown(name, value)} has one unit for r, theta and phi: give a tuple of "
            'three quantities, or Cartesian points as {"x": ..., "y": ..., "z": ...}'
        )
    items = checks.listed(value)
    if any(checks.is_list(item) for item in items):
        return [_in_atomic_units(name, item) for item in items]
    kinds = map(kind_of, ["r", *["theta"] * len(items)])
    return [units.read_array(name, item, kind) for item, kind in zip(items, kinds, strict=False)]


def read_spherical(name: str, value: Any) -> Floats:
    """Return (r, θ, φ) on the last axis, which is also what unnamed numbers mean.

    A frame of one row is one point.
    """
    found, value = _named(name, value)
    if found:
        points = found[_SPHERICAL] if _SPHERICAL in found else to_spherical(found[_CARTESIAN])
        return points[0] if points.shape == (1, 3) else points
    try:
        return checks.array(name, value)
    except TypeError:
        pass
    return checks.array(name, _in_atomic_units(name, value))


def times_of(name: str, value: Any) -> Floats | None:
    """Return the times of a frame of positions: its column t, or else its column time."""
    table = tabular.table(name, value)
    if table is None or not (keys := [key for key in ("t", "time") if key in table.names]):
        return None
    return units.read_array(f"{name}[{keys[0]!r}]", table.fetch(keys[:1])[0], "time")
