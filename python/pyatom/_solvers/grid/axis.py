"""One axis of a uniform grid."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pyatom._base import checks
from pyatom._base.checks import Floats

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

    def closed(self) -> "GridAxis":
        """Return the axis that has the same points, and ends at the first and the last."""
        first, last = self.nodes()[[0, -1]].tolist()
        return GridAxis(first, last, self.points, "closed")


def mesh(axes: Sequence[GridAxis]) -> tuple[Floats, ...]:
    """Return each coordinate of the points, in shapes that broadcast to the grid's."""
    return tuple(np.meshgrid(*(axis.nodes() for axis in axes), indexing="ij", sparse=True))
