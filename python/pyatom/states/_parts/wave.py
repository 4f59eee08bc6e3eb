"""The former interface of a state. It goes when the last kind has been moved to `State`."""

import abc
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pyatom import units
from pyatom._base.checks import Floats
from pyatom._expressions import Node
from pyatom._solvers.grid import Source
from pyatom.states._atoms.orbital import Orbital
from pyatom.states._parts.flow import Flow, Scales, lower_flow
from pyatom.states._parts.lowered import USUAL_TOLERANCE, Event, Lowered
from pyatom.states._parts.reference import Reference
from pyatom.states._parts.space import Space
from pyatom.states._parts.values import (
    FROM_ZERO,
    Axis,
    Complexes,
    Description,
    Timeline,
    Window,
)

__all__ = ["OPERATIONS_IN_A_STEP", "Axis", "Wave", "Window"]

# The instructions that take as long as a step in hydrogen's 1s.
OPERATIONS_IN_A_STEP = 100
_KEPT_RESTARTS = 4


class Wave(Reference, abc.ABC):
    """A state as the rest of pyatom sees it, in atomic units. It checks no input.

    A subclass must give `name`, `space` and `flow`. It may assign or override whatever else it
    knows better than the default.
    """

    name: str
    space: Space
    scales: Scales
    derivatives: Any
    # The parts of the kinetic energy among the `quantities`.
    kinetic: tuple[str, ...] = ("T",)
    # Averages whose mean is the same everywhere, and which so need no mixing.
    uniform: tuple[str, ...] = ()
    # Whether the lowered kinetic energy is independent of the Schrödinger equation.
    tests_energy = False
    # The length of an adaptive step times its rate. `Lowered` explains it.
    tolerance = USUAL_TOLERANCE
    # Whether the local rate foresees every feature of ψ, so that none need be sought before a run.
    smooth = False
    # For pictures: the places of the nuclei, and the points of a curve to draw beside the paths.
    nuclei: tuple[tuple[float, ...], ...] = ()
    guide: tuple[tuple[float, ...], ...] = ()
    # The x of a screen at which pictures collect hits, and the two ends of each piece of a wall
    # with slits in it. Paths feel neither.
    screen: float | None = None
    plates: tuple[tuple[tuple[float, ...], ...], ...] = ()
    # Whether pictures show V under the paths.
    shows_potential = False
    # If ψ is a sum of orbitals about a centre, each with its coefficient.
    terms: Mapping[Orbital, complex] = {}
    # The only term, if ψ is an eigenstate of the energy, L² and L_z.
    eigenstate: Orbital | None = None
    # Whether the hand-tuned kernels can step it.
    hand_tuned = False
    # For a state on a grid: the frames that its flow looks up, and any further fields, which are
    # constant in time.
    source: Source | None = None
    static_sources: tuple[Source, ...] = ()
    # Cached attributes that cannot be pickled, and are rebuilt on first use.
    unpicklable: tuple[str, ...] = ("analysis", "_restarts")

    @abc.abstractmethod
    def flow(self, point: Sequence[Node], t: Node) -> Flow:
        """Return the density and the current velocity as expressions."""

    def lower(self, at: Event, diffusion: float, v_max: float | None) -> Lowered:
        """Return all that the kernel which runs on tapes needs to know."""
        flow = self.flow(at.point, at.t)
        lowered = lower_flow(flow, self.space, self.scales, at, diffusion, v_max)
        return replace(lowered, tolerance=self.tolerance)

    def describe(self) -> Description:
        """Return all that is needed to rebuild the state. Its "kind" says who reads it back."""
        raise ValueError(f"{self.name} has no stored form: leave out out=")

    def __init__(self) -> None:
        pass

    def means(self, when: float | Window | None = None) -> dict[str, float]:
        return dict.fromkeys(self.quantities, math.nan)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in self.unpicklable}

    @property
    def label(self) -> str:
        """The name, with whatever else a title needs to tell this state from others."""
        return self.name

    @property
    def lifetime(self) -> tuple[float, float]:
        """The first and the last time at which the state is known."""
        return -math.inf, math.inf

    @property
    def spin_components(self) -> int:
        """The number of components of ψ. With several, the flow has the columns of the spin."""
        return 1

    @cached_property
    def absorbs(self) -> bool:
        """Whether the flow removes paths."""
        at = Event(len(self.cartesian))
        return self.flow(at.point, at.t).absorption is not None

    def restarted(self, timeline: Timeline) -> "Wave":
        """Return the state in the time that a run counts from 0, for searches that begin there.

        Backward, that is ψ*(t0 − s), whose forward process is the backward process of ψ.
        """
        if timeline == FROM_ZERO:
            return self
        if timeline not in self._restarts:
            self._restarts[timeline] = self._restart(timeline)
            while len(self._restarts) > _KEPT_RESTARTS:
                del self._restarts[next(iter(self._restarts))]
        return self._restarts[timeline]

    @cached_property
    def _restarts(self) -> dict[Timeline, "Wave"]:
        return {}

    def _restart(self, timeline: Timeline) -> "Wave":
        return _Restarted(self, timeline, self._space_at(timeline.t0))

    def box(self, t: float, duration: float) -> tuple[Floats, Floats] | None:
        return None

    def _space_at(self, t: float) -> Space:
        """Return the space, with an extent that has followed the probability to this time."""
        if not (t and self.space.extent):
            return self.space
        box = self.restarted(Timeline(0.0, t < 0)).box(abs(t), abs(t))
        ends = box and tuple(zip(box[0].tolist(), box[1].tolist(), strict=True))
        return replace(self.space, extent=ends or self.space.extent)

    @property
    def field(self) -> Callable[[Floats], Floats] | None:
        """The electric field along z that drives the state, as a function of time."""
        return None

    # The space.

    @property
    def cartesian(self) -> tuple[str, ...]:
        """The axes of a point."""
        return self.space.axes

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The axes of a start."""
        return self.space.coordinates

    @property
    def mass(self) -> float:
        """The mass, or the least of several, in electron masses."""
        return self.space.mass

    def to_points(self, starts: Floats) -> Floats:
        """Turn starts into points."""
        return self.space.to_points(starts)

    # What a run reports.

    @cached_property
    def _contents(self) -> tuple[tuple[str, ...], tuple[str, ...], bool]:
        """The names of the integrands and of the columns, and whether ψ has a known phase."""
        at = Event(len(self.cartesian))
        flow = self.flow(at.point, at.t)
        state = lower_flow(flow, self.space, Scales(1, 1), at, 1, None)
        return (*state.integrands,), (*state.columns,), state.currentless or flow.phase is not None

    @cached_property
    def quantities(self) -> tuple[str, ...]:
        """The names of the averages."""
        names = self._contents[0]
        return (*names, "E") if "V" in names and "E" not in names else names

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The columns that rows can hold beside trajectory, step and t."""
        return self._contents[1]

    @property
    def dimensions(self) -> units.Dimensions:
        """The dimensions of those columns and averages that `units` does not know by name."""
        return units.of_axes([*self.cartesian, *self.space.unwrapped.values()])

    @property
    def default_columns(self) -> tuple[str, ...]:
        """The columns kept by default: all but the axes that are not coordinates."""
        return tuple(x for x in self.columns if x in self.coordinates or x not in self.cartesian)

    @property
    def slow(self) -> tuple[str, ...]:
        """The coordinates that are also averages. If they have not settled, nothing has."""
        return tuple(name for name in self.coordinates if name in self.quantities)

    @property
    def energy_groups(self) -> tuple[tuple[str, ...], ...]:
        """The sums of averages that a picture of the energies draws."""
        return tuple((name,) for name in (*self.kinetic, "V", "E") if name in self.quantities)

    def has_density_of(self, other: Any) -> bool:
        """Say whether draws from the other state would be draws from this one."""
        return bool(self == other)

    @property
    def wavenumber(self) -> float:
        """√(2 mass ⟨T⟩)."""
        return self.scales.wavenumber

    @cached_property
    def duration(self) -> float | None:
        """The natural length of a run, if the state has one."""
        return self.scales.duration

    # Values at points (..., axis) and times (...).

    @property
    def has_phase(self) -> bool:
        """Whether `derivatives` knows the phase of ψ. If not, it gives ψ as √ρ."""
        return self._contents[2]

    def components(self, points: Floats, t: Floats) -> Complexes:
        """Evaluate ψ, as (..., component). A state that has several must override this."""
        if not self.has_phase:
            raise ValueError(f"{self.name} has no single ψ: use density and drift")
        found = self.derivatives(points, t)
        return np.asarray(found.psi * np.exp(found.log_scale))[..., None]

    def spin(self, points: Floats, t: Floats) -> Floats:
        """Evaluate the local spin ψ†σψ/2ρ of a state with spin, as (..., direction)."""
        psi = self.components(points, t)
        # Dirac's four components are two such pairs.
        up, down = psi[..., 0::2], psi[..., 1::2]
        across, upper, lower = (
            np.sum(a.conj() * b, axis=-1) for a, b in ((up, down), (up, up), (down, down))
        )
        parts = np.stack([across, -1j * across, (upper - lower) / 2], axis=-1).real
        return np.asarray(parts / np.maximum((upper + lower).real, 1e-300)[..., None])

    def _nudges(self, points: Floats) -> Floats:
        """Return tiny moves, along no line on which a node is likely to lie."""
        slant = np.sqrt([2, 3, 5, 7, 11, 13])[: len(self.cartesian)]
        return np.asarray(1e-13 * slant * (np.abs(points) + self.scales.finest))


class _Restarted(Wave):
    """Any flow on another timeline."""

    def __init__(self, wave: Wave, timeline: Timeline, space: Space) -> None:
        self._wave, self._timeline = wave, timeline
        self.name, self.space = wave.name, space

    def flow(self, point: Sequence[Node], t: Node) -> Flow:
        flow = self._wave.flow(point, self._timeline.at(t))
        if not self._timeline.backward:
            return flow
        velocity = [-part for part in flow.velocity]
        return flow._replace(velocity=velocity, absorption=None, phase=None, laplacian=None)
