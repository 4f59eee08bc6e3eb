"""Coordinates that crowd a grid's points about the places at which V is singular, as at a nucleus.

The cusp of ψ there needs a spacing that an even grid could not afford throughout the box. So each
axis has a coordinate u with the same ends as x, in which the points are evenly spaced. Their
density is a constant plus 1/√((x − c)² + a²) for each centre c. A state is held as ψ √(dx/du).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from pyatom._base.checks import Floats
from pyatom._expressions import Tape
from pyatom._solvers.grid.box import Line
from pyatom._solvers.grid.fields import Field, Function, ends_of, points_of, tape_field
from pyatom._solvers.grid.sampling import sample_potential

# By the number of coordinates from two: the points along each axis among which minima of V are
# sought.
_SURVEY = (64, 24)
# The error at a cusp goes as (ma²ΔV)ᵈ in d coordinates, where V rises by ΔV from a to 2a. With that
# at this share of the tolerance, even the first grid has a small one.
_WEAK = 1 / 40
# With more singular points than this, too little of the grid would be left between them.
_MOST_CENTRES = 8
# The halvings of the cell in which a centre is found, and the pieces of the table of x.
_HALVINGS, _PIECES = 21, 2**14
# What a may be, as shares of the box. With less, H would span too many orders of magnitude.
_RADII = 0.5 ** np.arange(18, 4, -1)
# The weight of the constant density. That of a centre is 2 log(length/a), which is about as much.
_EVEN = 12.0


@dataclass(frozen=True)
class Stretch:
    """The map between x and u along one axis, with the place c and the width a of each centre."""

    low: float
    high: float
    centres: tuple[tuple[float, float], ...]

    def _integral(self, x: Floats) -> Floats:
        crowds = (np.arcsinh((x - place) / width) for place, width in self.centres)
        return np.asarray(sum(crowds, _EVEN * (x - self.low) / (self.high - self.low)))

    @cached_property
    def weight(self) -> float:
        """The points at which the distance from a centre grows e-fold from one to the next."""
        return float(np.ptp(self._integral(np.array([self.low, self.high]))))

    def u(self, x: Floats) -> Floats:
        """Return u at these x."""
        share = (self._integral(x) - self._integral(np.array(self.low))) / self.weight
        return self.low + (self.high - self.low) * share

    def slope(self, x: Floats) -> Floats:
        """Return dx/du at these x."""
        crowds = ((self.high - self.low) / np.hypot(x - place, a) for place, a in self.centres)
        return np.asarray(self.weight / sum(crowds, _EVEN))

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """Evenly spaced u, and their x by interpolation and Newton's method."""
        u = np.linspace(self.low, self.high, _PIECES + 1)
        near = (place + width * np.sinh(np.linspace(-30, 30, 999)) for place, width in self.centres)
        known = np.unique(np.concatenate([u[::16], *near]).clip(self.low, self.high))
        x = np.interp(u, self.u(known), known)
        for _ in range(2):
            x -= (self.u(x) - u) * self.slope(x)
        return u, x.clip(self.low, self.high)

    def x(self, u: Floats) -> Floats:
        """Return x at these u."""
        return np.asarray(np.interp(u, *self._table))

    def free_matrix(self, line: Line) -> Floats:
        """Return p²/2m, from the integral of |∂ψ/∂u|² du/dx over the edges of the cells."""
        edges, wavenumbers = np.linspace(self.low, self.high, line.cells + 1), line.wavenumbers
        slopes = np.cos(np.outer(edges - self.low, wavenumbers)) * wavenumbers @ self._series(line)
        weights = 1 / (2 * line.mass * self.slope(self.x(edges)))
        weights[[0, -1]] /= 2
        return np.asarray(slopes.T @ (weights[:, None] * slopes))

    def _series(self, line: Line) -> Floats:
        """Return the matrix from the values of a state to the coefficients of sines in ψ."""
        series = (
            fft.dst(np.diag(self.slope(self.x(line.axis.nodes())) ** -0.5), axis=0) / line.cells
        )
        series[-1] /= 2
        return np.asarray(series)

    def evened(self, line: Line, even: Line) -> Floats:
        """Return the matrix that takes a state to an even line, and about keeps its norm."""
        waves = np.sin(np.outer(self.u(even.axis.nodes()) - self.low, line.wavenumbers))
        return np.asarray(waves @ self._series(line) * math.sqrt(line.cells / even.cells))


def _places(stretches: Sequence[Stretch], points: Floats) -> Floats:
    return np.stack([own.x(points[..., axis]) for axis, own in enumerate(stretches)], axis=-1)


@dataclass(frozen=True)
class _Stretched(Field):
    stretches: Sequence[Stretch] = ()

    def bounds(self, lows: Floats, highs: Floats) -> Floats:
        return super().bounds(_places(self.stretches, lows), _places(self.stretches, highs))


def stretched_potential(potential: Field, stretches: Sequence[Stretch], centres: int) -> Field:
    """Return V as a function of u. It has so many singular points."""
    terms = potential.tape, potential.t, potential.layout, centres, stretches
    return _Stretched(lambda points: potential(_places(stretches, points)), *terms)


def stretched_vector(tape: Tape | None, stretches: Sequence[Stretch]) -> Field | None:
    """Return any A dx/du as a function of u."""
    if tape is None:
        return None
    vector = tape_field(tape)

    def values(points: Floats) -> Floats:
        x = _places(stretches, points)
        slopes = np.array([own.slope(x[..., axis]) for axis, own in enumerate(stretches)])
        return np.asarray(vector(x) * slopes)

    return Field(values)


def _minima(least: Function, nodes: Sequence[Floats], ends: Floats) -> Floats:
    """Return the lowest local minima among some points, each followed down by a pattern search."""
    count, values = len(nodes), least(points := points_of(nodes))
    beside = points_of([np.arange(-1.0, 2)] * count).any(axis=-1)
    lowest = np.argwhere(values < ndimage.minimum_filter(values, footprint=beside, mode="mirror"))
    chosen = tuple(lowest[np.argsort(values[*lowest.T])[: 2 * _MOST_CENTRES]].T)
    points, steps = points[chosen], points_of([*map(np.gradient, nodes)])[chosen]
    stencil = points_of([np.array([0, -0.5, 0.5, -1, 1])] * count).reshape(-1, count)
    for halvings in range(_HALVINGS if len(points) else 0):
        tried = (points[:, None] + 0.5**halvings * steps[:, None] * stencil).clip(*ends)
        points = tried[range(len(points)), least(tried).argmin(axis=1)]
    return np.asarray(points)


def _singular_points(
    potential: Field, lines: Sequence[Line], nodes: Sequence[Floats], tolerance: float
) -> Floats:
    """Return the singular minima of V near some points, each as its coordinates and its width.

    A minimum is singular if V falls as far again, or nearly, when its distance is halved.
    """
    ends, count, mass = ends_of(lines), len(lines), max(line.mass for line in lines)

    def least(points: Floats) -> Floats:
        return np.asarray(potential(points.clip(*ends))[: potential.layout.diagonals].min(axis=0))

    points, found = _minima(least, nodes, ends), []
    if not len(points):
        return points
    radii = np.ptp(ends, axis=0).min() * _RADII
    rays = np.vstack([np.eye(count), -np.eye(count)])
    heights = least(points[:, None, None] + radii[:, None, None] * rays).mean(axis=-1)
    for point, height, rises in zip(points, heights, np.diff(heights), strict=True):
        weak = np.cumprod(mass * radii[:-1] ** 2 * rises < (_WEAK * tolerance) ** (1 / count)).sum()
        place = min(max(weak - 1, 1), len(rises) - 1)
        if rises[place - 1] > 0.9 * rises[place] > 1e-9 * abs(height[place]):
            # On a lattice about the middle, the centres of a symmetric V are exactly symmetric.
            middle, unit = ends.mean(axis=0), radii[place] / 64
            found.append([*(middle + unit * np.rint((point - middle) / unit)), radii[place]])
    return np.unique(np.reshape(found, (-1, count + 1)), axis=0)


def _stretch(line: Line, places: Floats, widths: Floats) -> Stretch:
    centres: list[tuple[float, float]] = []
    for width, place in sorted(zip(widths.tolist(), places.tolist(), strict=True)):
        if all(abs(place - other) > width for other, _ in centres):
            centres.append((place, width))
    return Stretch(line.low, line.high, tuple(centres))


def stretches_for(
    potential: Field, lines: Sequence[Line], tolerance: float
) -> tuple[tuple[Stretch, ...], list[list[float]]]:
    """Return a stretch for each axis and their centres, if V has a few singular wells.

    There are none for a line, which can afford an even grid, or for rings. Nor are there if V has
    hard walls or thin peaks, since what stands for those on a grid depends on its spacing.
    """
    if len(lines) == 1 or any(line.boundary != "wall" for line in lines):
        return (), []

    def nodes(line: Line, cells: int) -> Floats:
        # Off the middle of their cells, no two points tie about a symmetric minimum.
        return line.low + (line.high - line.low) * (np.arange(cells) + 0.6) / cells

    cells, stretches, centres = _SURVEY[len(lines) - 2], tuple[Stretch, ...](), np.zeros(0)
    places = [nodes(line, cells) for line in lines]
    # Each further look is among the crowded points, and tells apart centres that shared a cell.
    while len(found := _singular_points(potential, lines, places, tolerance)) > len(centres):
        if len(centres := found) > _MOST_CENTRES:
            return (), []
        stretches = tuple(_stretch(x, found[:, a], found[:, -1]) for a, x in enumerate(lines))
        places = [own.x(nodes(x, 3 * cells)) for own, x in zip(stretches, lines, strict=True)]
    if not stretches:
        return (), []
    survey = [line.divided(cells, exactly=True) for line in lines]
    tops = [line.top_energy for line in survey]
    sampled = sample_potential(potential, [line.axis for line in survey], tops)
    rough = sampled.values[: potential.layout.diagonals, sampled.rough]
    if rough.size and rough.max() - np.quantile(rough, 0.25) > max(tops):
        return (), []
    return stretches, centres[:, :-1].tolist()
