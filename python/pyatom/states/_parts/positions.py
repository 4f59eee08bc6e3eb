"""Positions as users give them: arrays, quantities, and frames read by their columns' names."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from pyatom import units
from pyatom._base import checks, limits, tabular
from pyatom._base.checks import Floats

Names: TypeAlias = tuple[str, ...]
Amounts: TypeAlias = ArrayLike | units.Quantity | Sequence[units.Quantity]
Points: TypeAlias = Amounts | pl.DataFrame | pl.LazyFrame | Mapping[str, Amounts]


class GridPoints(dict[str, Floats]):
    """The points along each coordinate of a grid. As positions, it stands for every combination.

    A plain dict holds the columns of a list of points instead, and so does `dict` of this.
    """

    def copy(self) -> "GridPoints":
        return GridPoints(self)

    def __or__(self, other: Any) -> "GridPoints":  # type: ignore[override]
        return GridPoints(super().__or__(other))


def require_room(what: str, shape: tuple[int, ...], width: int) -> None:
    """Refuse more points, of so many coordinates, than there is memory to evaluate ψ at."""
    count = math.prod(shape)
    limits.require_memory(16 * (width + 2) * count, f"the {count:,} points of {what}", "take fewer")


def listed(value: Any, points: Floats) -> Floats:
    """Return the points that were read from a value, with those of a grid in one list."""
    return points.reshape(-1, points.shape[-1]) if isinstance(value, GridPoints) else points


def kind_of(coordinate: str) -> units.Kind:
    """Say whether a coordinate is a length or an angle."""
    return "angle" if coordinate in ("theta", "phi") else "length"


def read_table(
    name: str, value: Any, systems: list[Names], unnamed: Names, spelt: Callable[[Any], str] = str
) -> dict[Names, Floats]:
    """Return the points in each system of coordinates that a table has in full, if it is a table.

    Columns with no names are those of the system `unnamed`. Others also go by their `spelt` name.
    """
    if (table := tabular.table(name, value)) is None:
        return {}
    keys: dict[Any, Any] = {spelt(key): key for key in table.names} | {x: x for x in table.names}
    if tabular.is_unnamed(table) and len(table.names) == len(unnamed):
        keys = dict(zip(unnamed, table.names, strict=True))
    if not (present := [own for own in systems if keys.keys() >= set(own)]):
        options = " or ".join(map(checks.some, systems))
        raise ValueError(
            f"{name} has the {checks.shown('columns', table.names)}: name them {options}"
        )
    axes = [axis for own in present for axis in own]
    columns = zip(axes, table.fetch([keys[axis] for axis in axes]), strict=True)
    arrays = [units.read_array(f"{name}[{x!r}]", column, kind_of(x)) for x, column in columns]
    if isinstance(value, GridPoints):
        # Each list is one axis, in the grid's own order. A single number picks a slice.
        lines = {keys[x]: own for x, own in zip(axes, arrays, strict=True)}
        lists = [key for key in value if key in lines and lines[key].ndim]
        arrays = [own.reshape([-1 if x == key else 1 for x in lists]) for key, own in lines.items()]
        require_room(name, np.broadcast_shapes(*map(np.shape, arrays)), len(axes))
    try:
        points = np.stack(np.broadcast_arrays(*arrays), axis=-1)
    except ValueError:
        raise ValueError(
            f"{name} has columns of different lengths. For every point of a state's grid, give "
            "state.grid itself, and for those of your own use numpy.meshgrid"
        ) from None
    return dict(zip(present, np.split(points, len(present), axis=-1), strict=True))


def read_particles(
    name: str, value: Any, axes: Names, directions: Names, order: NDArray[np.intp]
) -> Floats:
    """Return points (..., axis) of particles. `order` numbers their axes, as [particle, direction].

    A point is flat, or has a row for each particle. A table has a column for each axis, or else for
    each direction. On a line, a square array thus holds a point in each row, as `sample` gives it.
    """
    (count, width), table = order.shape, tabular.table(name, value)
    if table is None or tabular.is_unnamed(table):
        columns = table and table.fetch(table.names)
        points = units.read_array(name, columns or value, "length")
        points = np.moveaxis(points, 0, -1) if columns else points
    elif {*directions} <= {*table.names} and not {*axes} <= {*table.names}:
        points = read_table(name, value, [directions], ())[directions]
        if points.shape[-2:] != order.shape:
            raise ValueError(
                f"{name} has the columns {', '.join(directions)}, which need a value for each of "
                f"the {count} particles. For a point in each row, name them {checks.some(axes)}"
            )
    else:
        return read_table(name, value, [axes], ())[axes]
    # For one particle, a single row is also a list of one point.
    if points.shape[-2:] == order.shape and (count > 1 or points.ndim > 2):
        return points.reshape(*points.shape[:-2], order.size)[..., np.argsort(order.ravel())]
    if points.shape[-1:] == (len(axes),):
        return points
    if len(axes) == 1:
        return points[..., None]
    turned = points.shape[-2:] == (width, count) or points.shape[-2:-1] == (len(axes),)
    raise ValueError(
        f"{name} has shape {points.shape}, but a point of {count} particle{'s' * (count > 1)} in "
        f"{', '.join(directions)} has shape {order.shape}, or ({len(axes)},) for "
        f"{checks.some(axes, 6)}: " + ("transpose it" if turned else "give one, or a list of them")
    )


def times_of(name: str, value: Any) -> Floats | None:
    """Return the times of a frame of positions: its column t, or else its column time."""
    table = tabular.table(name, value)
    if table is None or not (keys := [key for key in ("t", "time") if key in table.names]):
        return None
    return units.read_array(f"{name}[{keys[0]!r}]", table.fetch(keys[:1])[0], "time")
