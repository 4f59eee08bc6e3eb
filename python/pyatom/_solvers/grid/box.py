"""The grid along one coordinate: its points, the user's extent, and the absorbers outside it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._expressions import Graph, Tape, real

# For each kind, how many spacings lie before the first point, and how many more than the points.
_LAYOUTS = {
    "periodic": (0.0, 0),
    "sine": (1.0, 1),
    "midpoint": (0.5, 0),
    "cosine": (0.5, 0),
    "closed": (0.0, -1),
}
# A quintic spline needs so many points, and has so many coefficients beyond each end.
FEWEST_POINTS, GHOSTS = 6, 3
# The fewest cells across which an absorber is smooth enough for the grid.
_THINNEST_LAYER = 10
# Manolopoulos's constant (J. Chem. Phys. 117, 9552), with which nothing passes the absorber.
_C = 2.62206
# The bytes for each value of ψ. The solver, its checks, its snapshots and a window hold 16 copies.
BYTES = 16.0 * 16


class GridAxis(NamedTuple):
    """Evenly spaced points between two ends, in atomic units.

    The kind says where the points lie and how ψ continues past the ends:

    - "periodic": the first point is on the low end, and the high end is the same place.
    - "sine": the ends are one spacing beyond the points, and ψ is odd about them.
    - "midpoint": the ends are half a spacing beyond the points, and ψ is odd about them.
    - "cosine": the same points, with ψ even about the ends.
    - "closed": both ends are points, and ψ has no symmetry.
    """

    low: float
    high: float
    points: int
    kind: str

    @classmethod
    def read(cls, stored: Sequence[Any]) -> "GridAxis":
        """Return the axis that was stored as a list."""
        low, high, points, kind = stored
        return cls(
            checks.number("low", low),
            checks.number("high", high),
            checks.integer("points", points, FEWEST_POINTS),
            checks.choice("kind", kind, _LAYOUTS),
        )

    @property
    def cells(self) -> int:
        """The length, in spacings."""
        return self.points + _LAYOUTS[self.kind][1]

    @property
    def spacing(self) -> float:
        """The distance between neighbouring points."""
        return (self.high - self.low) / self.cells

    def nodes(self) -> Floats:
        """Return the places of the points."""
        return self.low + (np.arange(self.points) + _LAYOUTS[self.kind][0]) * self.spacing


def fast_size(least: int) -> int:
    """Return the first size from `least` on that is quick to transform: 2ᵃ times 1, 3, 5, 9, …."""
    doublings = ((odd, math.ceil(math.log2(least / odd))) for odd in (1, 3, 5, 7, 9, 27))
    return min(odd << max(count, 2) for odd, count in doublings)


def reflected_amplitude(phase: Floats) -> Floats:
    """Return the amplitude that the absorber reflects, given the wavenumber times its width.

    This is a fit, good to about 30%, to the solution of the stationary equation.
    """
    return np.asarray(np.exp(-0.3 * phase - 0.022 * phase**2) + 4 / (phase**3 + 400))


class Line(NamedTuple):
    """One coordinate, with `cells` cells between `low` and `high` and `padding` outside them."""

    name: str
    low: float
    high: float
    boundary: str
    mass: float
    cells: int = 0
    padding: int = 0

    def divided(self, cells: int, layer: float = 0.0, *, exactly: bool = False) -> "Line":
        """Return it with at least so many cells, and absorbers at least `layer` wide."""
        if self.boundary != "absorbing":
            return self._replace(cells=cells if exactly else fast_size(cells))
        cells += 0 if exactly else cells % 2
        each = max(math.ceil(layer * cells / (self.high - self.low) - 1e-6), _THINNEST_LAYER)
        return self._replace(cells=cells, padding=fast_size(cells + 2 * each) - cells)

    def coarsened(self, factor: float) -> "Line":
        """Return it with about so many times fewer points, and absorbers that are as wide."""
        sizes = fast_size(math.ceil(self.points / factor / 1.06)), fast_size(self.points // 2)
        points = max(sizes[0] if sizes[0] < self.points / 1.1 else sizes[1], FEWEST_POINTS)
        padding = 2 * math.ceil(self.padding * points / self.points / 2)
        return self._replace(cells=points - padding, padding=padding)

    @property
    def points(self) -> int:
        """The number of points, those of the absorbers included."""
        return self.cells + self.padding

    @property
    def spacing(self) -> float:
        """The distance between points."""
        return (self.high - self.low) / self.cells

    @property
    def layer(self) -> float:
        """The width of each absorber."""
        return self.padding // 2 * self.spacing

    @property
    def inside(self) -> slice:
        """The points that lie within the extent."""
        return slice(self.padding // 2, self.padding // 2 + self.cells)

    @property
    def axis(self) -> GridAxis:
        """The grid's axis. Unless it is periodic, the extent ends midway between two points."""
        if self.boundary == "wall":
            return GridAxis(self.low, self.high, self.cells, "midpoint")
        first = self.low - self.layer + (self.spacing / 2 if self.padding else 0)
        last = first + self.points * self.spacing if self.padding else self.high
        return GridAxis(first, last, self.points, "periodic")

    @property
    def unjoined_axis(self) -> GridAxis:
        """The same points, with no join between the far ends of two absorbers."""
        low = self.low - self.layer
        ends = (low, low + self.points * self.spacing)
        return GridAxis(*ends, self.points, "midpoint") if self.padding else self.axis

    @property
    def wavenumbers(self) -> Floats:
        """The wavenumber of each mode, in the order of the axis's transform."""
        if self.boundary == "wall":
            return np.arange(1.0, self.cells + 1) * math.pi / (self.high - self.low)
        return np.asarray(2 * math.pi * np.fft.fftfreq(self.points, self.spacing), float)

    @property
    def top_energy(self) -> float:
        """The kinetic energy of the highest wavenumber."""
        return (math.pi / self.spacing) ** 2 / (2 * self.mass)

    @property
    def least_energy(self) -> float:
        """The kinetic energy of half a wave across the extent."""
        return (math.pi / (self.high - self.low)) ** 2 / (2 * self.mass)

    def depth(self, x: Any, maximum: Any = np.maximum) -> Any:
        """Return how far x lies in an absorber, as a share of its width."""
        return maximum(maximum(self.low - x, x - self.high), 0.0) / self.layer

    def absorber(self, x: Any, maximum: Any = np.maximum) -> Any:
        """Return W, Manolopoulos's transmission-free absorbing potential, in hartree."""
        if not self.padding:
            return 0 * x
        # The pole at the far end is cut off at the last point.
        u = -maximum(-self.depth(x, maximum), self.spacing / (2 * self.layer) - 1)
        strength = (4 * math.pi / (_C * self.layer)) ** 2 / (2 * self.mass)
        return strength * (1 / ((1 - u) * (1 - u)) + 1 / ((1 + u) * (1 + u)) - 2)


def absorption(lines: Sequence[Line]) -> Tape | None:
    """Return the tape of 2W, the rate at which the absorbers remove paths."""
    *point, t = Graph().inputs(*(line.name for line in lines), "t")
    rates = [
        2 * line.absorber(x, real.maximum)
        for line, x in zip(lines, point, strict=True)
        if line.padding
    ]
    return Tape.compile([*point, t], [sum(rates[1:], rates[0])]) if rates else None


def nodes_of(lines: Sequence[Line]) -> list[Floats]:
    """Return the grid's points along each axis."""
    return [line.axis.nodes() for line in lines]


def more_points(lines: Sequence[Line], axes: Sequence[int]) -> str:
    """Return the advice to double the points along some axes."""
    counts = [line.cells * (2 if axis in axes else 1) for axis, line in enumerate(lines)]
    return f"give more points, such as points={counts[0] if len(counts) == 1 else tuple(counts)}"
