"""The former interface of a state. It goes when the last kind has been moved to `State`."""

import abc
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pyatom import units
from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._expressions import Node
from pyatom._solvers.grid import Source
from pyatom.states._atoms.orbital import Orbital
from pyatom.states._formula import axes
from pyatom.states._formula.analysis import Analysis
from pyatom.states._formula.born import Born
from pyatom.states._formula.expression import Expression
from pyatom.states._formula.flow_expression import FlowExpression
from pyatom.states._formula.peaks import FARTHEST
from pyatom.states._parts.flow import Flow, Scales, lower_flow
from pyatom.states._parts.lowered import USUAL_TOLERANCE, Event, Lowered
from pyatom.states._parts.reference import Reference
from pyatom.states._parts.space import Space
from pyatom.states._parts.spherical import spherical_axes
from pyatom.states._parts.values import (
    FROM_ZERO,
    Axis,
    Complexes,
    Derivatives,
    Description,
    RunConditions,
    Timeline,
    Window,
)

__all__ = ["OPERATIONS_IN_A_STEP", "Axis", "Wave", "Window"]

# The instructions that take as long as a step in hydrogen's 1s.
OPERATIONS_IN_A_STEP = 100
_KEPT_RESTARTS = 4
# The change in log ∫|ψ|² which shows that a search has overlooked a part of the state.
_OVERLOOKED = 0.05


class Wave(Reference, abc.ABC):
    """A state as the rest of pyatom sees it, in atomic units. It checks no input.

    A subclass must give `name`, `space` and `flow`. It may assign or override whatever else it
    knows better than the default.
    """

    name: str
    space: Space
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

    def read_starts(self, name: str, value: Any, t: float = 0.0) -> Floats:
        """Read an argument that holds starts, and refuse those that no kernel could step from."""
        starts, width = self.space.read_starts(name, value), len(self.coordinates)
        if starts.shape[-1:] != (width,):
            return starts
        points = self.space.wrap(self.to_points(starts))
        if (beyond := self.space.past_walls(points)).any():
            raise ValueError(
                f"{name} holds the point {tuple(starts[beyond][0].tolist())}, which is beyond a "
                f"wall: keep within the extent, {self.space.extent}"
            )
        # Draws from a heavy tail may lie further out than anyone would start a path.
        far = np.abs(self.to_points(starts)).max(initial=0)
        if far > FARTHEST and not (far < 1e61 and self.normalisable and self._born().tail):
            raise ValueError(
                f"{checks.shown(name, value)} is out of range: keep within {FARTHEST:.2g} a0"
            )
        # A path can leave a node to either side, but not the edge of an undeclared box.
        nudges = self._nudges(points)
        beside = self.space.clip(np.array([points - nudges, points + nudges]), nudges)
        sides = self.expression.log_density(beside, t)
        if (outside := ~np.isfinite(sides).all(axis=0)).any():
            raise ValueError(
                f"{name} holds the point {tuple(starts[outside][0].tolist())}, at or beside which "
                "ψ is zero or undefined: start where there is probability"
            )
        return starts[0] if starts.shape == (1, width) else starts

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

    # Sampling, and the scales that are measured from samples.

    @cached_property
    def expression(self) -> Expression:
        """The flow, compiled to tapes."""
        at = Event(len(self.cartesian))
        return FlowExpression.compile(self.flow(at.point, at.t), at, self.space.masses)

    @cached_property
    def analysis(self) -> Analysis:
        """The results of a numerical search of the density."""
        return Analysis(self.expression, self.space)

    def _born(self, remedy: str = "") -> Born:
        if not self.analysis.born:
            ways = "" if self.space.extent else " If it holds only in a box, give that as extent=."
            raise ValueError(
                f"{self.name} cannot be normalised: {self.analysis.failure}.{ways}{remedy}"
            )
        return self.analysis.born

    def draw(self, seed: int, first: int, count: int, t: float = 0.0) -> Floats:
        """Return the Born starts of consecutive trajectories at a time, by rejection sampling."""
        if t and not self.stationary:
            later = self.restarted(Timeline(t))
            if self.normalisable and self.analysis.conserves and not self.absorbs:
                found = later.analysis.sample.log_norm if later.normalisable else -math.inf
                lost = self.analysis.sample.log_norm - found
                if lost > _OVERLOOKED:
                    raise ValueError(
                        f"only {math.exp(-lost):.0%} of the probability of {self.name} was found "
                        f"at t={t:g}: give an extent that holds it then, or a start"
                    )
            return later.draw(seed, first, count)
        return self.space.to_starts(self._born().sampler.draw(seed, first, count))

    def has_density_of(self, other: Any) -> bool:
        """Say whether draws from the other state would be draws from this one."""
        return bool(self == other)

    @property
    def normalisable(self) -> bool:
        """Whether the state has a Born law."""
        return self.analysis.born is not None

    @cached_property
    def stationary(self) -> bool:
        """Whether the flow is constant in time."""
        return self.analysis.stationary

    @cached_property
    def scales(self) -> Scales:
        """The numbers that set the steps."""
        return self.analysis.scales()

    @property
    def wavenumber(self) -> float:
        """√(2 mass ⟨T⟩)."""
        return self.scales.wavenumber

    @cached_property
    def duration(self) -> float | None:
        """The natural length of a run, if the state has one."""
        return self.scales.duration

    @cached_property
    def size(self) -> float:
        """The rough size of the state, in Bohr radii."""
        return self.analysis.size

    @cached_property
    def cost(self) -> float:
        """The work of a step, beside that in hydrogen's 1s."""
        return max(1, self.expression.operations / OPERATIONS_IN_A_STEP)

    def axes(self, conditions: RunConditions) -> tuple[Axis, ...]:
        """Return bins for each coordinate that hold nearly all of the state, and show its nodes."""
        if conditions.timeline != FROM_ZERO:
            return self.restarted(conditions.timeline).axes(conditions._replace(timeline=FROM_ZERO))
        if self.space.spherical:
            return spherical_axes(float(f"{self.radius_holding(1 - 1e-5):.2g}"), 120, 90, 72)
        if self.analysis.born or conditions.starts is None:
            self._born(" Paths can still be run from a given start=.")
            return axes.holding(self.analysis, conditions)
        return axes.reachable(self.analysis, conditions)

    def box(self, t: float, duration: float) -> tuple[Floats, Floats] | None:
        """Return the corners of the extent at a time in a run, as it follows the probability.

        Beyond them a formula may hold copies of the state, which are no part of its Born law.
        """
        if not (self.space.extent and self.normalisable):
            return None
        return self._born().region(0.0 if self.stationary else duration).corners(t)

    def radius_holding(self, fraction: float) -> float:
        """Return the distance from the origin within which this share of the probability lies."""
        sample, particles = self.analysis.sample, np.array([name[1:] for name in self.cartesian])
        squares = np.square(sample.points)
        # x1, y1 and z1 belong to one particle, and the radius must hold each.
        radii = (np.sqrt(squares[:, particles == one].sum(axis=1)) for one in set(particles))
        return max(float(sample.quantiles(radius, [fraction])[0]) for radius in radii)

    # Values at points (..., axis) and times (...).

    @property
    def has_phase(self) -> bool:
        """Whether `derivatives` knows the phase of ψ. If not, it gives ψ as √ρ."""
        return self._contents[2]

    def derivatives(self, points: Floats, t: Floats) -> Derivatives:
        """Evaluate ψ and its derivatives, normalised if that is possible."""
        born, outside = self.analysis.born, self.space.past_walls(points)
        local = (born or self).expression.local(self.space.wrap(points), t)
        log_norm = self.analysis.marginals.log_norms(t) if born else 0.0
        turn = np.exp(1j * np.nan_to_num(local.phase))
        factor = np.where(outside, np.nan, turn)
        with np.errstate(all="ignore"):
            parts = (
                local.gradient * factor[..., None],
                local.laplacian * factor,
                local.rate * factor,
            )
        log_scale = np.where(outside, -np.inf, (local.log_density - log_norm) / 2)
        return Derivatives(log_scale, turn, *parts)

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

    def log_gradient(self, points: Floats, t: Floats) -> Complexes:
        """Evaluate ∇ψ/ψ = mass (u + iv), which is huge but finite on a node."""
        points = self.space.wrap(points)
        found = self.expression.log_gradient(points, t)
        # The second is for formulas that round to zero about a node, as √(1 − cos²θ) does.
        for factor in (1, 1e6):
            if (singular := ~np.isfinite(found).all(axis=-1)).any():
                beside = points[singular] + factor * self._nudges(points[singular])
                found[singular] = self.expression.log_gradient(beside, t[singular])
        return np.where(self.space.past_walls(points)[..., None], np.nan, found)

    def _nudges(self, points: Floats) -> Floats:
        """Return tiny moves, along no line on which a node is likely to lie."""
        slant = np.sqrt([2, 3, 5, 7, 11, 13])[: len(self.cartesian)]
        return np.asarray(1e-13 * slant * (np.abs(points) + self.scales.finest))

    def potential(self, points: Floats, t: Floats | float = 0.0) -> Floats:
        """Evaluate V, which is NaN if the flow has none."""
        if self.expression.potential is None:
            return np.full(points.shape[:-1], np.nan)
        return self.expression.potential_at(self.space.wrap(points), t)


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
