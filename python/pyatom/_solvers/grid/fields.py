"""Functions of points, and bounds on them over boxes where they have been traced."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyatom._base.checks import Floats
from pyatom._expressions import Graph, Tape
from pyatom._expressions.graph import ancestors
from pyatom._expressions.intervals import Enclosure
from pyatom._solvers.grid.box import Line
from pyatom._solvers.grid.layout import NUMBER, Layout

# From points (..., axis) to entries (entry, ...). Those of V are the functions of its `Layout`.
Function = Callable[[Floats], NDArray[Any]]
Mask = NDArray[np.bool_]

# What stands for an infinite potential.
HUGE = 1e30
SLAB = 2**18


@lru_cache(maxsize=8)
def _enclosure(tape: Tape) -> Tape:
    graph = Graph()
    inputs, lows, highs = (
        graph.inputs(*(f"{role} {n}" for n in range(tape.inputs))) for role in ("x", "low", "high")
    )
    enclosure = Enclosure(dict(zip(inputs, zip(lows, highs, strict=True), strict=True)))
    lower, upper = zip(*map(enclosure.bounds, tape(*inputs)), strict=True)
    return Tape.compile([*lows, *highs], [*lower, *upper])


def with_time(points: Floats, t: Floats | float | None) -> Floats:
    """Return points (..., axis) with any times (...) as a last axis, broadcast together."""
    if t is None:
        return points
    events = np.empty((*np.broadcast_shapes(points.shape[:-1], np.shape(t)), points.shape[-1] + 1))
    # NumPy copies a short last axis slowly.
    for axis in range(points.shape[-1]):
        events[..., axis] = points[..., axis]
    events[..., -1] = t
    return events


@dataclass(frozen=True)
class Field:
    """A real function of points. If it was traced, its tape gives bounds by interval arithmetic."""

    values: Function
    # It takes the coordinates and the time, which is `t`, or else the last axis of the points.
    tape: Tape | None = None
    t: float | None = 0.0
    layout: Layout = NUMBER
    # How many singular points it is known to have, each of which takes its own work to integrate.
    singularities: int = 0

    def __call__(self, points: Floats) -> Floats:
        return self.values(points)

    @cached_property
    def timed(self) -> bool:
        """Whether its tape uses the time."""
        if self.tape is None:
            return False
        inputs = Graph().inputs(*map(str, range(self.tape.inputs)))
        return inputs[-1] in ancestors(self.tape(*inputs))

    def bounds(self, lows: Floats, highs: Floats) -> Floats:
        """Return the lower and upper bounds (2, entry, ...) between corners (..., axis), or NaN."""
        corners = np.concatenate([with_time(lows, self.t), with_time(highs, self.t)], axis=-1)
        found = np.moveaxis(_enclosure(self.tape).evaluate(corners), -1, 0)
        return found.reshape(2, len(found) // 2, *lows.shape[:-1])


def tape_field(tape: Tape, t: float | None = 0.0, layout: Layout = NUMBER) -> Field:
    """Return the field of a tape at one time, or else with the time as its last axis."""

    def values(points: Floats) -> Floats:
        return np.moveaxis(tape.evaluate(with_time(points, t)), -1, 0)

    return Field(values, tape, t, layout)


def finite(field: Field) -> Field:
    """Return a field with 0 for NaN, and within ±`HUGE`."""
    return replace(field, values=lambda points: np.clip(np.nan_to_num(field(points)), -HUGE, HUGE))


def _undefined(values: Floats) -> Mask:
    return np.asarray((np.isnan(values) | (values == -np.inf)).any(axis=0))


def require_defined(fault: str, places: Floats) -> None:
    """Refuse a function if there are any places (point, axis) at which it has this fault."""
    if len(places):
        place = tuple(places[0].round(6).tolist())
        raise ValueError(f"{fault} at {place}: define it throughout the extent")


def ends_of(lines: Sequence[Line]) -> Floats:
    """Return the least and the greatest corner of the extent."""
    return np.array([(line.low, line.high) for line in lines]).T


def continued(field: Field, lines: Sequence[Line]) -> Field:
    """Return V as finite numbers. If undefined past the extent, it keeps the edge's value."""
    lows, highs = ends_of(lines)
    nudge = 1e-9 * (highs - lows)

    def defined(points: Floats) -> Floats:
        values = field(points)
        if not values.min(initial=0) > -np.inf:
            # The first try is for a removable singularity, as in sin(x)/x.
            for others in (points + nudge, np.clip(points, lows + nudge, highs - nudge)):
                if (undefined := _undefined(values)).any():
                    values[:, undefined] = field(others[undefined])
            places = np.clip(points[_undefined(values)], lows, highs)
            require_defined("potential is NaN or −∞", places)
        return np.clip(values, -HUGE, HUGE)

    return replace(field, values=defined)


def points_of(coordinates: Sequence[Floats]) -> Floats:
    """Return the points (*grid, axis) that these coordinates span."""
    return np.stack(np.meshgrid(*coordinates, indexing="ij", copy=False), axis=-1)


def on_grid(field: Function, coordinates: Sequence[Floats]) -> Floats:
    """Return a field's entries (entry, *grid), evaluated a slab at a time."""
    first, *rest = coordinates
    rows = max(1, SLAB // math.prod(map(len, rest)))
    slabs = (first[start : start + rows] for start in range(0, len(first), rows))
    return np.concatenate([field(points_of([slab, *rest])) for slab in slabs], axis=1)


def scattered(dimension: int, count: int) -> Floats:
    """Return points (point, axis) that cover the unit cell evenly: Roberts's sequence."""
    ratio = (1.6180339887498949, 1.324717957244746, 1.2207440846057595)[dimension - 1]
    return np.asarray((0.5 + np.arange(count)[:, None] / ratio ** np.arange(1, dimension + 1)) % 1)


def probes(lines: Sequence[Line], count: int) -> Floats:
    """Return points (point, axis) that cover the extent evenly, and lie at no round place."""
    lows, highs = ends_of(lines)
    return np.asarray(lows + (highs - lows) * scattered(len(lines), count + 1)[1:])
