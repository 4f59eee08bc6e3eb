"""The interface of a sampler: draws from a state's density, and where that density lies."""

import abc
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyatom._base import checks, given_units, limits
from pyatom._base.checks import Floats
from pyatom._expressions import Node
from pyatom.states._parts import Part, portable
from pyatom.states._parts.lowered import Event
from pyatom.states._parts.parameters import FARTHEST
from pyatom.states._parts.spherical import spherical_axes
from pyatom.states._parts.values import Axis, RunConditions

if TYPE_CHECKING:
    from pyatom.states._state import State

# So many consecutive trajectories share a stream of random numbers.
_BLOCK = 4096
_MOST_TRIALS = 16_384


class Proposal(NamedTuple):
    """One trial of rejection sampling."""

    # Turns uniform numbers [trial, number] into starts [trial, coordinate], and says which to keep.
    trial: Callable[[Floats], tuple[Floats, NDArray[np.bool_]]]
    # How many uniform numbers a trial takes.
    uniforms: int
    # About what share is kept. It sets how many are tried at once, and changes no draw.
    acceptance: float = 1.0

    def draw(self, seed: int, first: int, count: int) -> Floats:
        """Return the starts of consecutive trajectories, each from the seed and its own number."""
        end = first + count
        blocks = range(first - first % _BLOCK, max(end, first + 1), _BLOCK)
        found = [self._block(seed, low // _BLOCK, min(_BLOCK, end - low)) for low in blocks]
        return np.concatenate(found)[first % _BLOCK :]

    def _block(self, seed: int, number: int, count: int) -> Floats:
        """Return the first starts that a block's stream gives, however it is cut into pieces."""
        stream = np.random.Philox(key=seed, counter=[0, 0, number, 0])
        found: list[Floats] = []
        while (missing := count - sum(map(len, found))) > 0 or not found:
            size = min(_MOST_TRIALS, int(1.1 * (missing + 8) / self.acceptance))
            starts, kept = self.trial(portable.unit(stream.random_raw((size, self.uniforms))))
            found.append(starts[kept])
        return np.concatenate(found)[:count]


class Sweep(NamedTuple):
    """A Metropolis move of each particle in turn, as expressions of an event."""

    point: Sequence[Node]
    # The share of the moves that are accepted, and the number of those that cross a node.
    accepted: Node
    crossed: Node
    # Expressions of the first point that it finds on its way, in place of the flow's own.
    shared: Mapping[Node, Node]


class Sampler(Part, abc.ABC):
    """The Born law of a state. A subclass gives a `proposal`, or else its own `draw`."""

    # Whether the state has one. If not, its paths need given starts.
    normalisable = True
    # The largest coordinate of a start.
    farthest = FARTHEST
    # About a centre, how many bins of r, θ and φ it takes to show the nodes.
    needed_bins = (0, 0, 0)
    # The work of a draw by a Markov chain, in instructions of a tape.
    work = 0.0
    # Whether such chains found regions that a path seldom or never leaves.
    parted = False
    # The default dt of Metropolis, if its step is a `sweep`.
    sweep_dt: float | None = None

    @property
    def alike(self) -> list[NDArray[np.intp]]:
        """The axes as [particle, direction], of each set that the density does not tell apart."""
        return []

    def proposal(self, t: float) -> Proposal:
        """Return the trial whose kept starts follow the density at this time."""
        raise NotImplementedError(f"the sampler of {self.state.name} gives no proposal")

    def sweep(self, at: Event, kick: float) -> Sweep:
        """Return a step of Metropolis, whose kicks have this size."""
        raise NotImplementedError(f"the sampler of {self.state.name} gives no sweep")

    def draw(self, seed: int, first: int, count: int, t: float = 0.0) -> Floats:
        """Return the starts of consecutive trajectories, each from the seed and its own number."""
        return self.proposal(t).draw(seed, first, count)

    def typical(self, count: int, t: float = 0.0) -> Floats:
        """Return at most so many points of the density, for pictures and curves.

        They are always the same. The even ones are independent of the odd ones, but where exact
        draws are costly they need not be of each other.
        """
        # No run is likely to have this seed, and so to start from the points that judge it.
        return self.space.to_points(self.draw(limits.SEED, 0, count, t))

    def normalised(self, log_density: Floats, points: Floats, t: Floats) -> Floats:
        """Give the flow's log ρ at some events a norm of 1. By default it already has that."""
        return log_density

    @property
    @abc.abstractmethod
    def size(self) -> float:
        """The rough size of the state, in Bohr radii."""

    @abc.abstractmethod
    def radius_holding(self, fraction: float) -> float:
        """Return the distance from the origin within which this share of the probability lies."""

    def axes(self, conditions: RunConditions) -> tuple[Axis, ...]:
        """Return bins for each coordinate that hold nearly all of the state, and show its nodes."""
        radius = portable.rounded(self.radius_holding(1 - 1e-5), 2)
        if self.space.spherical:
            return spherical_axes(radius, *map(max, self.needed_bins, (120, 90, 72)))
        return tuple(Axis(name, -radius, radius, 120) for name in self.space.axes)

    def box(self, t: float, duration: float) -> tuple[Floats, Floats] | None:
        """Return the corners of any box beyond which ψ is no part of the Born law."""
        return None

    def has_density_of(self, other: "State") -> bool:
        """Say whether draws from the other state would be draws from this one."""
        return self.state == other

    def state_for(self, starts: Floats, t: float) -> "State":
        """Return the state, or a more precise twin if paths from these starts need one."""
        return self.state

    def _shown(self, lengths: Any) -> str:
        """Write a point or an extent in the units of the call that is being read."""
        unit = given_units.so_far().over(self.state.units).of("length")
        rounded = np.vectorize(lambda x: float(f"{x / unit.size:.6g}"))(lengths)
        return checks.point(rounded) + f" {unit.name}" * (unit.size != 1)

    def read_starts(self, name: str, value: Any, t: float = 0.0) -> Floats:
        """Read an argument that holds starts, and refuse those that no kernel could step from."""
        space, evaluator = self.space, self.state.evaluator
        starts, width = space.read_starts(name, value), len(space.coordinates)
        if starts.shape[-1:] != (width,):
            return starts
        points = space.to_points(starts)
        if (beyond := space.past_walls(points)).any():
            raise ValueError(
                f"{name} holds the point {self._shown(points[beyond][0])}, which is beyond a "
                f"wall: keep within the extent, {self._shown(space.extent)}"
            )
        if np.abs(points).max(initial=0) > self.farthest:
            limit = given_units.so_far().over(self.state.units).text(self.farthest, "length", 2)
            raise ValueError(f"{checks.shown(name, value)} is out of range: keep within {limit}")
        # A path can leave a node to either side, but not the edge of an undeclared box.
        nudges = evaluator.nudges(points := space.wrap(points))
        beside = space.clip(np.array([points - nudges, points + nudges]), nudges)
        if (outside := ~np.isfinite(evaluator.log_density(beside, t)).all(axis=0)).any():
            raise ValueError(
                f"{name} holds the point {self._shown(points[outside][0])}, at or beside which "
                "ψ is zero or undefined: start where there is probability"
            )
        return starts[0] if starts.shape == (1, width) else starts
