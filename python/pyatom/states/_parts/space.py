"""The space that a state lives in: its particles, their axes and masses, and the domain."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, get_args

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pyatom import units
from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._base.columns import direction_and_number
from pyatom._expressions import Node
from pyatom.states._parts import positions
from pyatom.states._parts.lowered import Counter, Event

MOST_COMPONENTS = 16
Boundary = Literal["open", "wall", "periodic"]
# A space's coordinates as expressions: the `start`, `columns` and `counters` of `Lowered`.
Chart = tuple[Sequence[Node], dict[str, Node], dict[str, Counter]]


class Particle(NamedTuple):
    """One particle of a `Space`."""

    # The numbers of its axes in the space, and the direction of each, such as "x".
    axes: tuple[int, ...]
    directions: tuple[str, ...]
    # In units of ħ.
    spin: float = 0.0
    # Particles of one species are identical. With none, a particle is like no other.
    species: str | None = None


def _named_by(names: Sequence[str], components: int = 1) -> tuple[Particle, ...]:
    """Return the particles of some coordinates: a number at the end says whose each is.

    With 2ⁿ components for n particles, each has a spin. Otherwise two components are the spin of
    the one whose coordinates have no number. Any others are levels, and no particle has a spin.
    """
    groups: dict[str, dict[int, str]] = {}
    for axis, (direction, number) in enumerate(map(direction_and_number, names)):
        groups.setdefault(number, {})[axis] = direction
    every = components == 2 ** len(groups)
    return tuple(
        Particle((*own,), (*own.values(),), 0.5 * (every or (components == 2 and not number)))
        for number, own in groups.items()
    )


def read_boundary(boundary: Any, names: tuple[str, ...], extent: object) -> tuple[Boundary, ...]:
    """Read an argument that gives one word for all axes, or one for each in order or by name."""
    if isinstance(boundary, Mapping):
        for name in boundary:
            checks.choice("a key of boundary", name, names)
        boundary = [boundary.get(name, "open") for name in names]
    words = checks.listed("open" if boundary is None else boundary)
    if len(words) not in (1, len(names)):
        raise ValueError(
            f"{checks.shown('boundary', boundary)} must be one word, or one for each of "
            f"{checks.some(names)}"
        )
    words = [checks.choice("boundary", word, get_args(Boundary)) for word in words]
    if extent is None and set(words) != {"open"}:
        raise ValueError(f"{checks.shown('boundary', boundary)} needs the ends, as extent=")
    return tuple(words * (len(names) // len(words)))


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
    components
        The number of components of ψ. If several particles have a spin, the first is the slowest
        index.
    particles
        By default a number at the end of an axis's name says whose it is.
    pooled
        Whether runs report on all the particles together, which must have the same directions.
        They then keep no mean and no histogram of any one coordinate.
    """

    axes: tuple[str, ...]
    masses: tuple[float, ...] = ()
    extent: tuple[tuple[float, float], ...] | None = None
    boundary: tuple[Boundary, ...] = ()
    components: int = 1
    particles: tuple[Particle, ...] = ()
    pooled: bool = False

    # Whether the coordinates are r, theta and phi about a centre at the origin.
    spherical: ClassVar[bool] = False

    def __post_init__(self) -> None:
        defaults = {
            "masses": (1.0,) * len(self.axes),
            "boundary": ("open",) * len(self.axes),
            "particles": _named_by(self.axes, self.components),
        }
        for name, default in defaults.items():
            object.__setattr__(self, name, getattr(self, name) or default)
        if sorted(axis for own in self.particles for axis in own.axes) != [*range(len(self.axes))]:
            raise ValueError(f"each of {', '.join(self.axes)} must belong to exactly one particle")
        for name in ("masses", "boundary", "extent"):
            if len(getattr(self, name) or self.axes) != len(self.axes):
                raise ValueError(f"{name} needs one entry for each of {checks.some(self.axes)}")

    @classmethod
    def of_particles(
        cls,
        count: int,
        dimensions: int = 3,
        mass: float | Sequence[float] = 1.0,
        spin: float = 0.0,
        species: str | Sequence[str] | None = None,
    ) -> "Space":
        """Return the open space of several particles, whose axes are x1, y1, z1, x2 and so on.

        The mass and the species are those of all, or of each.
        """
        directions = tuple("xyz"[:dimensions])
        axes = np.arange(count * dimensions).reshape(count, dimensions).tolist()
        kinds = zip(axes, np.broadcast_to(np.array(species, object), count), strict=True)
        return Space(
            tuple(f"{x}{number + 1}" for number in range(count) for x in directions),
            tuple(np.repeat(np.broadcast_to(mass, count), dimensions).astype(float).tolist()),
            particles=tuple(Particle((*own,), directions, spin, kind) for own, kind in kinds),
        )

    @property
    def directions(self) -> tuple[str, ...]:
        """The directions in which every particle moves. There are none if those differ."""
        first, *others = (own.directions for own in self.particles)
        return first if all(sorted(own) == sorted(first) for own in others) else ()

    @property
    def by_particle(self) -> NDArray[np.intp]:
        """The numbers of the axes, as [particle, direction]."""
        directions = self.directions
        found = [[own.axes[own.directions.index(x)] for x in directions] for own in self.particles]
        return np.array(found, np.intp)

    @property
    def spin_columns(self) -> tuple[str, ...]:
        """The names of the local spins, three for each. Two levels count as one spin."""
        firsts = [self.axes[own.axes[0]] for own in self.particles if own.spin]
        numbers = [direction_and_number(name)[1] for name in firsts if self.components > 1]
        numbers = [""] if self.components == 2 else numbers
        return tuple(f"s_{x}{number}" for number in numbers for x in "xyz")

    @property
    def mass(self) -> float:
        """The least of the masses, to which the others are compared."""
        return min(self.masses)

    @property
    def inverse_masses(self) -> tuple[float, ...]:
        """For each axis, `mass` over its own, which is its weight in the kinetic energy."""
        least = self.mass
        return tuple(least / own for own in self.masses)

    @property
    def stretches(self) -> tuple[float, ...]:
        """For each axis, the factor √(its mass / `mass`) by which a walker holds its coordinate."""
        return tuple(math.sqrt(own / self.mass) for own in self.masses)

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The names of the parts of a start."""
        return self.axes

    @property
    def averaged(self) -> tuple[str, ...]:
        """The coordinates whose means a run reports. That of an azimuth says nothing."""
        kept = (x for x in self.coordinates if x in self.axes or x not in self.periodic)
        return () if self.pooled else tuple(kept)

    @property
    def periodic(self) -> tuple[str, ...]:
        """The coordinates that wrap around."""
        return tuple(
            x for x, word in zip(self.axes, self.boundary, strict=True) if word == "periodic"
        )

    @property
    def bounded(self) -> dict[int, tuple[float, float]]:
        """The two ends of each axis that has walls or is a ring, by the number of the axis."""
        ends = enumerate(self.extent or ())
        return {axis: own for axis, own in ends if self.boundary[axis] != "open"}

    @property
    def unwrapped(self) -> dict[int, str]:
        """The column that counts whole turns too, for each axis that is a ring."""
        rings = (axis for axis in self.bounded if self.boundary[axis] == "periodic")
        return {axis: f"{self.axes[axis]}_unwrapped" for axis in rings}

    def limits(self, name: str) -> tuple[float, float]:
        """Return the least and the greatest value that the column of this name can have."""
        ends = {self.axes[axis]: own for axis, own in self.bounded.items()}
        return ends.get(name, (-np.inf, np.inf))

    def clip(self, points: Floats, margin: Floats | float = 0.0) -> Floats:
        """Move points (..., axis) to the nearest that are at least a margin from any end."""
        low, high = np.transpose([self.limits(name) for name in self.axes])
        return np.asarray(np.clip(points, low + margin, high - margin))

    def wrap(self, points: Floats) -> Floats:
        """Take whole turns off the rings' coordinates in points (..., axis)."""
        points = np.array(points, float)
        for axis in self.unwrapped:
            (low, high), x = self.bounded[axis], points[..., axis]
            x[...] = np.where((x < low) | (x > high), low + (x - low) % (high - low), x)
        return points

    def wraps(self, names: Sequence[str], path: Floats) -> NDArray[np.intp]:
        """Return the rows of a path [row, column] before which it passed the joint of a ring."""
        halves = [np.ptp(self.limits(x)) / 2 if x in self.periodic else np.inf for x in names]
        return np.flatnonzero((np.abs(np.diff(path, axis=0)) > halves).any(axis=1)) + 1

    def past_walls(self, points: Floats) -> NDArray[np.bool_]:
        """Say which points (..., axis) lie beyond a wall."""
        walls = np.equal(self.boundary, "wall")
        return np.asarray((walls & (self.clip(points) != points)).any(axis=-1))

    def lower(self, at: Event) -> Chart:
        """Return the expressions of the first point of a path, and of its coordinates."""
        return at.start, dict(zip(self.axes, at.point, strict=True)), {}

    def to_points(self, starts: Floats) -> Floats:
        """Turn starts into points."""
        return starts

    def to_starts(self, points: Floats) -> Floats:
        """Turn points into starts."""
        return points

    def read_points(self, name: str, value: Any) -> Floats:
        """Read an argument that holds points, each flat or as [particle, direction]."""
        if self.directions and (self.pooled or len(self.particles) > 1):
            return positions.read_particles(
                name, value, self.axes, self.directions, self.by_particle
            )
        if found := positions.read_table(name, value, [self.axes], self.axes):
            return found[self.axes]
        points = units.read_array(name, value, "length")
        # On a line, plain numbers are points.
        return points[..., None] if len(self.axes) == 1 and points.shape[-1:] != (1,) else points

    def read_starts(self, name: str, value: Any) -> Floats:
        """Read an argument that holds starts."""
        return positions.listed(value, self.read_points(name, value))

    def derived_columns(self, kept: Collection[str]) -> Mapping[str, pl.Expr]:
        """Return recipes for columns of rows, which use the kept ones where they can."""
        return {}
