"""The interface of a sampler: draws from a state's density, and where that density lies."""

import abc
from typing import TYPE_CHECKING, Any

import numpy as np

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom.states._parts.spherical import spherical_axes
from pyatom.states._parts.values import Axis, RunConditions

if TYPE_CHECKING:
    from pyatom.states._state import State


class Sampler(abc.ABC):
    """The Born law of a state."""

    # Whether the state has one. If not, its paths need given starts.
    normalisable = True

    def __init__(self, state: "State") -> None:
        self.state, self.space = state, state.space

    @abc.abstractmethod
    def draw(self, seed: int, first: int, count: int, t: float = 0.0) -> Floats:
        """Return the starts of consecutive trajectories, each from the seed and its own number."""

    @property
    @abc.abstractmethod
    def size(self) -> float:
        """The rough size of the state, in Bohr radii."""

    @abc.abstractmethod
    def radius_holding(self, fraction: float) -> float:
        """Return the distance from the origin within which this share of the probability lies."""

    def axes(self, conditions: RunConditions) -> tuple[Axis, ...]:
        """Return bins for each coordinate that hold nearly all of the state, and show its nodes."""
        radius = float(f"{self.radius_holding(1 - 1e-5):.2g}")
        if self.space.spherical:
            return spherical_axes(radius, 120, 90, 72)
        return tuple(Axis(name, -radius, radius, 120) for name in self.space.axes)

    def box(self, t: float, duration: float) -> tuple[Floats, Floats] | None:
        """Return the corners of any box beyond which ψ is no part of the Born law."""
        return None

    def has_density_of(self, other: "State") -> bool:
        """Say whether draws from the other state would be draws from this one."""
        return self.state == other

    def read_starts(self, name: str, value: Any, t: float = 0.0) -> Floats:
        """Read an argument that holds starts, and refuse those that no kernel could step from."""
        starts = self.space.read_starts(name, value)
        if starts.shape[-1:] == (len(self.space.coordinates),):
            beyond = self.space.past_walls(self.space.to_points(starts))
            if np.any(beyond):
                raise ValueError(f"{checks.shown(name, value)} is beyond a wall")
        return starts
