"""Functions of points, and bounds on them over boxes where they have been traced."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from pyatom._base.checks import Floats
from pyatom._expressions import Graph, Tape
from pyatom._expressions.graph import ancestors
from pyatom._expressions.intervals import Enclosure
from pyatom._solvers.grid.box import Line

# From points (..., axis) to real entries (entry, ...). V has one, or V₀₀, V₁₁, Re V₀₁ and Im V₀₁.
Field = Callable[[Floats], Floats]
Mask = NDArray[np.bool_]

# What stands for an infinite potential.
HUGE = 1e30
SLAB = 2**18


@dataclass(frozen=True)
class Enclosed:
    """A field, with bounds by interval arithmetic.

    `bounds` takes the least and the greatest corners (..., axis) of some boxes. It gives the lower
    and upper bounds as (2, entry, ...), and NaN where they are not known.
    """

    values: Field
    bounds: Callable[[Floats, Floats], Floats]

    def __call__(self, points: Floats) -> Floats:
        return self.values(points)


@lru_cache(maxsize=8)
def _enclosure(tape: Tape) -> Tape:
    graph = Graph()
    inputs, lows, highs = (
        graph.inputs(*(f"{role} {n}" for n in range(tape.inputs))) for role in ("x", "low", "high")
    )
    enclosure = Enclosure(dict(zip(inputs, zip(lows, highs, strict=True), strict=True)))
    lower, upper = zip(*map(enclosure.bounds, tape(*inputs)), strict=True)
    return Tape.compile([*lows, *highs], [*lower, *upper])


def depends_on_time(tape: Tape) -> bool:
    """Say whether a tape of the coordinates and the time uses the time."""
    inputs = Graph().inputs(*map(str, range(tape.inputs)))
    return inputs[-1] in ancestors(tape(*inputs))


def tape_field(tape: Tape, t: float | None = 0.0) -> Enclosed:
    """Return a tape of the coordinates and the time as a field.

    It is taken at the time `t`. If that is None, the time is the last axis of the points.
    """

    def events(points: Floats) -> Floats:
        if t is None:
            return points
        return np.concatenate([points, np.full((*points.shape[:-1], 1), t)], axis=-1)

    def bounds(lows: Floats, highs: Floats) -> Floats:
        found = _enclosure(tape).evaluate(np.concatenate([events(lows), events(highs)], axis=-1))
        return np.moveaxis(found, -1, 0).reshape(2, tape.outputs[0], *lows.shape[:-1])

    return Enclosed(lambda points: np.moveaxis(tape.evaluate(events(points)), -1, 0), bounds)


def with_values(field: Field, values: Field) -> Field:
    """Return other values for a field, which keep its bounds if it has any."""
    return replace(field, values=values) if isinstance(field, Enclosed) else values


def finite(field: Field) -> Field:
    """Return a field with 0 for NaN, and within ±`HUGE`."""
    return with_values(field, lambda points: np.clip(np.nan_to_num(field(points)), -HUGE, HUGE))


def capped(entries: Floats, ceiling: float) -> Floats:
    """Return the entries, with those on the diagonal lowered to the ceiling."""
    return np.concatenate([np.minimum(entries[:2], ceiling), entries[2:]])


def _undefined(values: Floats) -> Mask:
    return np.asarray((np.isnan(values) | (values == -np.inf)).any(axis=0))


def ends_of(lines: Sequence[Line]) -> Floats:
    """Return the least and the greatest corner of the extent."""
    return np.array([(line.low, line.high) for line in lines]).T


def continued(field: Field, lines: Sequence[Line]) -> Field:
    """Return V as finite numbers. If undefined past the extent, it keeps the edge's value."""
    lows, highs = ends_of(lines)
    nudge = 1e-9 * (highs - lows)

    def defined(points: Floats) -> Floats:
        values = field(points)
        if not np.isfinite(values).all():
            # The first try is for a removable singularity, as in sin(x)/x.
            for others in (points + nudge, np.clip(points, lows + nudge, highs - nudge)):
                if (undefined := _undefined(values)).any():
                    values[:, undefined] = field(others[undefined])
            if (undefined := _undefined(values)).any():
                place = np.clip(points[undefined][0], lows, highs)
                raise ValueError(
                    f"potential is NaN or −∞ at {tuple(place.round(6).tolist())}: define it "
                    "throughout the extent"
                )
        return np.clip(values, -HUGE, HUGE)

    return with_values(field, defined)


def points_of(coordinates: Sequence[Floats]) -> Floats:
    """Return the points (*grid, axis) that these coordinates span."""
    return np.stack(np.meshgrid(*coordinates, indexing="ij", copy=False), axis=-1)


def on_grid(field: Field, coordinates: Sequence[Floats]) -> Floats:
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
