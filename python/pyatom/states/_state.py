"""`State`: a flow of particles in a space, with a default for every other part."""

import weakref
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import cached_property, lru_cache, partial
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import polars as pl

from pyatom import units
from pyatom._base import checks, fork, limits
from pyatom._base.checks import Floats
from pyatom._base.console import printable
from pyatom._base.unit_systems import ATOMIC_UNITS, Units
from pyatom._expressions import Node
from pyatom._solvers.grid import Source
from pyatom.states._linear import Linear
from pyatom.states._parts import positions
from pyatom.states._parts.evaluator import Evaluator
from pyatom.states._parts.flow import Flow, Scales, lower_flow
from pyatom.states._parts.lowered import Event, Lowered
from pyatom.states._parts.positions import Amounts, Points
from pyatom.states._parts.reference import Reference
from pyatom.states._parts.report import Report
from pyatom.states._parts.sampler import Sampler
from pyatom.states._parts.space import Space
from pyatom.states._parts.values import FROM_ZERO, Complexes, Description, Scene, Timeline
from pyatom.states._sampling.sampler import SearchingSampler
from pyatom.states._sampling.scales import is_stationary, measure_scales
from pyatom.states._vortices import nodal_points
from pyatom.units import Quantity

if TYPE_CHECKING:
    from pyatom.states._atoms.orbitals import Orbitals

_KEPT_RESTARTS = 4
# These hold tapes and tables that are not worth pickling, and are made again on first use.
_REBUILT = ("sampler", "evaluator", "reference", "_search", "_restarts", "in_double")


def read_events(space: Space, xyz: Points, t: Amounts | None) -> tuple[Floats, Floats]:
    """Return points (..., axis) and times (...), broadcast together.

    On a grid, a flat list of times is one more axis, before those of the grid.
    """
    if isinstance(xyz, pl.LazyFrame):
        # Two queries could give their rows in different orders.
        fork.refuse_if_unsafe()
        xyz = xyz.collect()
    points, axes = space.read_points("xyz", xyz), space.axes
    if points.shape[-1:] != (len(axes),):
        raise ValueError(f"xyz has shape {points.shape}: its last axis must hold {', '.join(axes)}")
    if np.abs(points).max(initial=0) > 1e30:
        raise ValueError("xyz is out of range: keep within 1e30 Bohr radii")
    times = positions.times_of("xyz", xyz) if t is None else units.read_array("t", t, "time")
    times = np.zeros(()) if times is None else times
    if isinstance(xyz, positions.GridPoints) and times.ndim == 1:
        times = times.reshape(-1, *[1] * (points.ndim - 1))
    try:
        shape = np.broadcast_shapes(points.shape[:-1], times.shape)
    except ValueError:
        raise ValueError(
            f"t has shape {times.shape}, which does not fit xyz's {points.shape}"
        ) from None
    positions.require_room("xyz and t", shape, len(axes))
    return np.broadcast_to(points, (*shape, len(axes))), np.broadcast_to(times, shape)


def _read_times(t: Any, *, signed: bool) -> Floats:
    """Return one time, or a flat list of them, as an array."""
    if not checks.is_list(t):
        return np.array([units.read("t", t, "time", signed=signed)])
    times = units.read_array("t", items := checks.listed(t), "time")
    if times.ndim > 1:
        raise ValueError(f"t has shape {times.shape}: give one time, or a flat list of them")
    if len(times):
        # The largest shows whether they were meant in seconds, since any other may be a rounded 0.
        units.read("t", items[np.abs(times).argmax()], "time", signed=True)
        if times.min() < 0 and not signed:
            raise ValueError(f"{checks.shown('t', items[times.argmin()])} must not be negative")
    return times


class State(Linear):
    """A wavefunction. Lengths are in Bohr radii and energies in hartree.

    Attributes
    ----------
    units : str
        The units in which it was given, such as "nm fs meV". Its text and pictures use them.
    """

    # A kind of state gives a name, a space and a `flow`. It may also give any other part, where it
    # knows better than the default. docs/appendix/extending.md explains each.

    name: str
    space: Space
    scene = Scene()
    units: Units = ATOMIC_UNITS
    # The fields that the flow looks up: the frames of ψ, and then any that are constant in time.
    sources: tuple[Source, ...] = ()
    # If ψ is a sum of orbitals about a centre.
    orbitals: "Orbitals | None" = None

    def flow(self, point: Sequence[Node], t: Node) -> Flow:
        """Return the density and the current velocity as expressions."""
        raise NotImplementedError(f"{type(self).__name__} gives no flow")

    def lower(self, at: Event, diffusion: float, v_max: float | None) -> Lowered:
        """Return all that the kernel which runs on tapes needs to know."""
        return lower_flow(self.flow(at.point, at.t), self.space, self.scales, at, diffusion, v_max)

    def describe(self) -> Description:
        """Return all that is needed to rebuild the state. Its "kind" says who reads it back."""
        if self.sources or type(self).lower is not State.lower:
            raise ValueError(f"{self.name} is more than its flow, so it needs its own describe()")
        at = Event(len(self.space.axes))
        flow = self.flow(at.point, at.t)
        tape, layout = flow.compiled(at)
        return {
            "kind": "flow",
            "name": self.name,
            "space": asdict(self.space) | {"spherical": self.space.spherical},
            "flow": {"digest": tape.digest, "layout": layout, "has_spin": flow.has_spin},
            "scales": self.scales._asdict(),
            "report": self.report._asdict(),
            "scene": self.scene._replace(field=None)._asdict(),
        }, tape.to_arrays()

    @cached_property
    def sampler(self) -> Sampler:
        """The Born law."""
        return self._search

    @cached_property
    def _search(self) -> SearchingSampler:
        return SearchingSampler(self)

    @cached_property
    def evaluator(self) -> Evaluator:
        """The values of ψ and V at points."""
        return Evaluator(self)

    @cached_property
    def reference(self) -> Reference:
        """The exact values that are known."""
        return Reference(self)

    @cached_property
    def report(self) -> Report:
        """The names of a run's averages and columns."""
        at = Event(len(self.space.axes))
        return Report.of_flow(self.space, self.flow(at.point, at.t), at)

    @cached_property
    def scales(self) -> Scales:
        """The numbers that set the steps."""
        return measure_scales(self._search)

    @cached_property
    def stationary(self) -> bool:
        """Whether |ψ|² is constant in time."""
        return is_stationary(self._search)

    @property
    def duration(self) -> float | None:
        """The length of a run unless another is given, in atomic units. None if it has none."""
        return self.scales.duration

    def restarted(self, timeline: Timeline) -> "State":
        """Return the state in the time that a run counts from 0, for searches that begin there.

        Backward, that is ψ*(t0 − s), whose forward process is the backward process of ψ.
        """
        return self if timeline == FROM_ZERO else self._restarts(timeline)

    @cached_property
    def _restarts(self) -> Callable[[Timeline], "State"]:
        # Like a part, they refer back weakly.
        restart = partial(type(self)._restart, weakref.proxy(self))  # noqa: SLF001
        return lru_cache(_KEPT_RESTARTS)(restart)

    def _restart(self, timeline: Timeline) -> "State":
        return _Restarted(self, timeline, self._space_at(timeline.t0))

    def _space_at(self, t: float) -> Space:
        """Return the space, with an extent that has followed the probability to this time."""
        if not (t and self.space.extent):
            return self.space
        onward = self.restarted(Timeline(0.0, t < 0))
        box = onward.sampler.box(abs(t), abs(t))
        ends = box and tuple(zip(box[0].tolist(), box[1].tolist(), strict=True))
        return replace(self.space, extent=ends or self.space.extent)

    def __str__(self) -> str:
        return printable(repr(self))

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in _REBUILT}

    @property
    def label(self) -> str:
        """The name, followed by the nuclear charge if that is not 1, as in "1s (Z = 10)"."""
        return self.name

    @property
    def energy(self) -> float:
        """The mean energy, in hartree. It is NaN for a `Wavefunction` whose energy is not known."""
        return self.reference.energy

    @property
    def mass(self) -> float | tuple[float, ...]:
        """The mass in electron masses, or that of each coordinate if they differ."""
        masses = self.space.masses
        return masses if len(set(masses)) > 1 else self.space.mass

    def psi(self, xyz: Points, t: Amounts | None = None) -> Complexes:
        """Evaluate the wavefunction.

        Parameters
        ----------
        xyz : array_like of shape (..., 3), or frame
            Cartesian points, in Bohr radii or with a unit. A frame has x, y, z or r, theta, phi.
            A `Wavefunction` takes its own coordinates instead, however many they are.
            A state's `grid` stands for all of its points, and a list of times adds a first axis.
        t : float, str, quantity or array_like, optional
            Time, in atomic units or with a unit. By default a frame's column t or time, or else 0.

        Returns
        -------
        numpy.ndarray, shape (...)
            Complex ψ, in a0^(-3/2) for three coordinates. It is normalised, if it can be.
            Where Markov chains draw the starts, it keeps the norm with which it was written.
            With spin, a further last axis holds the components.
        """
        found = self.evaluator.components(*read_events(self.space, xyz, t))
        return found if self.space.components > 1 else found[..., 0][()]

    def density(self, xyz: Points, t: Amounts | None = None) -> Floats:
        """Evaluate the Born density.

        Parameters
        ----------
        xyz : array_like of shape (..., 3), or frame
            Cartesian points, in Bohr radii or with a unit. A frame has x, y, z or r, theta, phi.
            A `Wavefunction` takes its own coordinates instead, however many they are.
            A state's `grid` stands for all of its points, and a list of times adds a first axis.
        t : float, str, quantity or array_like, optional
            Time, in atomic units or with a unit. By default a frame's column t or time, or else 0.

        Returns
        -------
        numpy.ndarray, shape (...)
            |ψ|², in a0^(-3) for three coordinates, with the same norm as `psi`.
        """
        return np.exp(self.evaluator.log_born(*read_events(self.space, xyz, t)))

    def drift(self, xyz: Points, t: Amounts | None = None) -> Floats:
        """Evaluate Nelson's forward drift, (Re ∇ψ/ψ + Im ∇ψ/ψ)/mass, with no cap.

        With spin or a vector potential, the second term is the whole current over the density.

        Parameters
        ----------
        xyz : array_like of shape (..., 3), or frame
            Cartesian points, in Bohr radii or with a unit. A frame has x, y, z or r, theta, phi.
            A `Wavefunction` takes its own coordinates instead, however many they are.
            A state's `grid` stands for all of its points, and a list of times adds a first axis.
            On a node the drift is huge, but finite. Outside a box it is NaN.
        t : float, str, quantity or array_like, optional
            Time, in atomic units or with a unit. By default a frame's column t or time, or else 0.

        Returns
        -------
        numpy.ndarray, shape (..., 3)
            Cartesian components, in atomic units of speed.
        """
        ratio = self.evaluator.log_gradient(*read_events(self.space, xyz, t))
        return np.asarray((ratio.real + ratio.imag) / self.space.mass)

    def nodes(self, t: Amounts | None = None) -> pl.DataFrame:
        """Find the nodal points of a state in a plane, about which the phase of ψ winds.

        A formula is searched within its extent, to 20 standard deviations of each coordinate from
        its mean. A grid is searched wherever ψ stands clear of its error. Nodal lines are not
        listed, so there are no rows for a time at which ψ is real.

        Parameters
        ----------
        t : float, str, quantity or array_like, optional
            One time or many, in atomic units or with a unit. By default 0, or that of a `Grid`'s
            first frame.

        Returns
        -------
        polars.DataFrame
            A row for each node at each time: t and the two coordinates in atomic units, and
            `winding`, the turns of the phase on a circuit from the first axis towards the second.

        Raises
        ------
        ValueError
            If the state does not have two coordinates, or has several components.
        """
        return nodal_points(self, t)

    def marginal(self, coordinate: str, values: Amounts, t: Quantity = 0) -> Floats:
        """Evaluate the Born density of one coordinate.

        Parameters
        ----------
        coordinate : {"r", "theta", "phi"}
            Or one of a `Wavefunction`'s own.
        values : array_like
            Bohr radii or radians, or with a unit. The density is zero for r < 0 and θ outside
            [0, π].
        t : float or str
            Time, in atomic units or with a unit.

        Returns
        -------
        numpy.ndarray
            Probability per Bohr radius or per radian, in the shape of `values`. It is NaN if the
            state does not know its marginals.
        """
        coordinate = checks.choice("coordinate", coordinate, self.space.coordinates)
        points = units.read_array("values", values, positions.kind_of(coordinate))
        found = self.reference.marginal(coordinate, points.ravel(), units.read("t", t, "time"))
        return found.reshape(points.shape)

    @overload
    def exact(self, t: float | str | None = None) -> dict[str, float]: ...
    @overload
    def exact(self, t: Amounts) -> Any: ...
    def exact(self, t: Amounts | None = None) -> dict[str, float] | pl.DataFrame:
        """Return the quantum value of each average that a run reports.

        Parameters
        ----------
        t : float, str, quantity or a list of them, optional
            The time of the expectation values, in atomic units or with a unit. By default, their
            mean over all time. A solver passes once through a list of times, whatever their order.

        Returns
        -------
        dict or polars.DataFrame
            T_r, T_theta, T_phi, V, E, r, b_phi, L_z and winding_rate, in atomic units. For a
            `Wavefunction`, its coordinates, T, V and E, each NaN unless it is known to 1e-5.
            A list of times gives a table, with the column ``t`` and a row for each of them.

            A driven atom adds the dipole ``acceleration``, (⟨−∂V/∂z⟩ − field)/mass. It is that of
            the whole electron, absorbed or not, while the others are means over what is left.
        """
        names = self.report.quantities
        if t is None:
            return self.reference.exact(names)
        # Frames may begin before t = 0, and they know their own limits.
        times = _read_times(t, signed=bool(self.sources))
        ascending, rows = np.unique(times, return_inverse=True)
        columns = {x: own[rows] for x, own in self.reference.exact_at(names, ascending).items()}
        if checks.is_list(t):
            return pl.DataFrame({"t": times} | columns)
        return {name: own.item() for name, own in columns.items()}

    def sample(self, count: int, seed: int | None = None, t: Quantity | None = None) -> Floats:
        """Draw independent points from |ψ|².

        The draws are exact in few coordinates. In over eight, and in some states of fewer, each is
        the end of a Markov chain of its own, whose length is measured to be enough.

        Parameters
        ----------
        count : int
        seed : int, optional
            Point i is where trajectory i of a run with this seed starts.
        t : float or str, optional
            Time, in atomic units or with a unit. By default 0, or that of a `Grid`'s first frame.

        Returns
        -------
        numpy.ndarray, shape (count, 3)
            Cartesian points in Bohr radii, or those of a `Wavefunction`'s own coordinates.

        Raises
        ------
        ValueError
            If ψ cannot be normalised, or chains cannot weigh its separate regions.
        """
        count = checks.integer("count", count)
        limits.require_memory(
            count * max(80, 24 * len(self.space.axes)),
            checks.shown("count", count),
            "draw fewer points",
        )
        when = () if t is None else (units.read("t", t, "time", signed=True),)
        return self.space.to_points(self.sampler.draw(checks.seed(seed), 0, count, *when))


class _Restarted(State):
    """Any flow on another timeline."""

    def __init__(self, state: State, timeline: Timeline, space: Space) -> None:
        self._state, self._timeline = state, timeline
        self.name, self.space, self.units = state.name, space, state.units

    def flow(self, point: Sequence[Node], t: Node) -> Flow:
        flow = self._state.flow(point, self._timeline.at(t))
        if not self._timeline.backward:
            return flow
        velocity = [-part for part in flow.velocity]
        laplacian = flow.laplacian and flow.laplacian.conj()
        return flow._replace(velocity=velocity, absorption=None, phase=None, laplacian=laplacian)
