"""The space that a state lives in: its axes, their masses, and the domain."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import polars as pl

from pyatom import units
from pyatom._base import checks, tabular
from pyatom._base.checks import Floats
from pyatom._tape import Node
from pyatom._waves import positions
from pyatom._waves.lowered import Counter, Event

Boundary = Literal["open", "wall", "periodic"]


class Chart(NamedTuple):
    """A space's coordinates as expressions. `Lowered` explains the fields."""

    start: Sequence[Node]
    columns: Mapping[str, Node]
    counters: Mapping[str, Counter]


@dataclass(frozen=True)
class Space:
    """Cartesian axes, in Bohr radii.

    A *point* has a value for each axis. A *start* is a position in the `coordinates`, as `simulate`
    takes it. The two are the same unless a subclass has other coordinates.

    Attributes
    ----------
    masses
        One for each axis, in electron masses. By default all are 1.
    extent
        A (low, high) for each axis. On an open axis it only says where to look for the density.
    boundary
        A word for each axis. By default all are "open".
    """

    axes: tuple[str, ...]
    masses: tuple[float, ...] = ()
    extent: tuple[tuple[float, float], ...] | None = None
    boundary: tuple[Boundary, ...] = ()

    # Whether the coordinates are r, theta and phi about a centre at the origin.
    spherical: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for name, default in (("masses", 1.0), ("boundary", "open")):
            object.__setattr__(self, name, getattr(self, name) or (default,) * len(self.axes))

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The names of the parts of a start, each of which has a histogram."""
        return self.axes

    @property
    def periodic(self) -> tuple[str, ...]:
        """The coordinates that wrap around."""
        return tuple(
            x for x, word in zip(self.axes, self.boundary, strict=True) if word == "periodic"
        )

    def lower(self, at: Event) -> Chart:
        """Return the expressions of the first point of a path, and of its coordinates."""
        return Chart(at.start, dict(zip(self.axes, at.point, strict=True)), {})

    def to_points(self, starts: Floats) -> Floats:
        """Turn starts into points."""
        return starts

    def to_starts(self, points: Floats) -> Floats:
        """Turn points into starts."""
        return points

    def read_points(self, name: str, value: Any) -> Floats:
        """Read an argument that holds points."""
        if (table := tabular.table(name, value)) is None:
            points = units.read_array(name, value, "length")
            # On a line, plain numbers are points.
            bare = len(self.axes) == 1 and points.shape[-1:] != (1,)
            return points[..., None] if bare else points
        keys = table.names if tabular.is_unnamed(table) else list(self.axes)
        if not set(keys) <= set(table.names):
            raise ValueError(
                f"{name} has the {checks.shown('columns', table.names)}: name them "
                f"{', '.join(self.axes)}"
            )
        return positions.stack(name, keys, table.fetch(keys))

    def read_starts(self, name: str, value: Any) -> Floats:
        """Read an argument that holds starts."""
        return self.read_points(name, value)

    def derived_columns(self, kept: Collection[str]) -> Mapping[str, pl.Expr]:
        """Return recipes for columns of rows, which use the kept ones where they can."""
        return {}
