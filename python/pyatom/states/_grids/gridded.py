"""The state of a wavefunction on a Cartesian grid: its flow and its values."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from pyatom._base.checks import Floats
from pyatom._expressions import Complex, Graph, Node, Tape, real
from pyatom._expressions.lookup import spline
from pyatom._solvers.grid import Source, frames_of
from pyatom._solvers.grid.box import GridAxis
from pyatom._solvers.grid.source import ArraySource
from pyatom._solvers.split_operator.source import SplitSource
from pyatom.states._grids import absorber_tables, identical
from pyatom.states._grids.absorber_steps import near_absorbers
from pyatom.states._grids.hamiltonian import BOUNDARIES, Hamiltonian
from pyatom.states._grids.reference import GridReference
from pyatom.states._grids.sampler import GridSampler
from pyatom.states._grids.sourced import SourcedEvaluator, SourcedState
from pyatom.states._parts import portable
from pyatom.states._parts.boundaries import kept_apart
from pyatom.states._parts.evaluator import Local, events
from pyatom.states._parts.flow import Flow, Scales
from pyatom.states._parts.lowered import Event, Lowered
from pyatom.states._parts.pauli import pauli_flow
from pyatom.states._parts.positions import GridPoints
from pyatom.states._parts.space import Space
from pyatom.states._parts.values import Complexes, Description, Scene, joined, part_of

# Who reads back each kind of source.
SOURCES: dict[str, Callable[[Mapping[str, Any], Mapping[str, Any]], Source]] = {
    "array": ArraySource.read,
    "split operator": SplitSource.read,
}


class GridEvaluator(SourcedEvaluator):
    """Turns the look-up into expressions, and evaluates them."""

    state: "GriddedState"

    def __init__(self, state: "GriddedState") -> None:
        super().__init__(state)
        self.source, self.hamiltonian = state.source, state.hamiltonian
        self.vector_potential = self.hamiltonian.vector_potential
        self.spin_current = self.hamiltonian.spin_current
        self.has_phase = self.space.components == 1 and self.vector_potential is None
        self.cost = 2.0 ** len(self.source.axes) * self.source.components

    def psi(self, point: Sequence[Node], t: Node) -> list[Complex]:
        """Return each component of ψ, less a phase that is the same everywhere."""
        zero, count = t.graph.zero, self.space.components
        time = t if len(self.source.times) > 1 else zero
        parts = [spline(time, point, own) for own in range(self.source.components)]
        parts = [Complex(own.re, zero) for own in parts] if self.state.is_real else parts
        # In a sum of levels, the components of each follow those of the one below.
        for index, part in enumerate(parts[count:], count):
            parts[index % count] += part.turned(-self.state.beats[index // count] * t)
        return parts[:count]

    def functions(self, point: Sequence[Node], t: Node, term: str = "potential") -> list[Node]:
        """Return the functions of the Hamiltonian's "potential", "walls" or "absorber", if any."""
        if not isinstance(given := getattr(self.hamiltonian, term), np.ndarray):
            return given(*point, t) if given else []
        field = 1 + [*self.hamiltonian.tables].index(term)
        return [spline(t.graph.zero, point, own, field=field).re for own in range(len(given))]

    def _losses(self, point: Sequence[Node], t: Node) -> list[Node]:
        """Return the functions of any absorber, as paths feel them."""
        found = self.functions(point, t, "absorber")
        if not isinstance(self.hamiltonian.absorber, np.ndarray):
            return found
        centre, field = (
            absorber_tables.nearest(point, self.source.axes),
            len(self.state.sources) - 1,
        )
        pairs = zip(found, self.functions(centre, t, "absorber"), strict=True)
        return [absorber_tables.unringing(*pair, centre, field) for pair in pairs]

    def flow(
        self,
        point: Sequence[Node],
        t: Node,
        potential: Sequence[Node] = (),
        absorber: Sequence[Node] = (),
    ) -> Flow:
        """Return the flow, with the Hamiltonian's V and W unless other functions are given."""
        terms, psi, walls = self.hamiltonian, self.psi(point, t), self.functions(point, t, "walls")
        field = terms.vector_potential(*point, t) if terms.vector_potential else ()
        flow_in = partial(pauli_flow, psi, point, self.space, spin_current=self.spin_current)
        entries = terms.layout.entries(potential or self.functions(point, t))
        if len(losses := absorber or self._losses(point, t)) > 1:
            losses = [losses[place] for place in terms.layout.places[: terms.layout.side]]
        flow, rate = flow_in(entries, field, losses), None
        if terms.absorption:
            (rate,) = terms.absorption(*point, t)
        if flow.absorption is not None:
            rate = flow.absorption if rate is None else rate + flow.absorption
        hidden = flow_in(terms.layout.entries(walls), field).potential if walls else None
        return flow._replace(
            density=real.total((part.norm() for part in psi), t.graph.zero),
            absorption=rate,
            hidden_kinetic=0.0 if hidden is None else hidden,
        )

    def compile(self, outputs: Callable[[list[Node], Node], Sequence[Node]]) -> Tape:
        """Return the tape of some expressions of the point and the time."""
        *point, t = inputs = Graph().inputs(*self.space.axes, "t")
        return Tape.compile(inputs, outputs(point, t))

    def outside(self, points: Floats) -> Any:
        """Say where the grid has ended, unless it is a ring."""
        beyond = np.zeros(points.shape[:-1], bool)
        for place, axis in enumerate(self.source.axes):
            if self.space.boundary[place] != "periodic":
                x, slack = points[..., place], 1e-9 * axis.spacing
                beyond |= (x < axis.low - slack) | (x > axis.high + slack)
        return beyond

    @cached_property
    def _psi_tape(self) -> Tape:
        return self.compile(lambda x, t: [p for own in self.psi(x, t) for p in (own.re, own.im)])

    def looked_up(self, points: Floats, t: Floats | float) -> Complexes:
        """Evaluate `psi`, as (..., component)."""
        return self.run(self._psi_tape, points, t).view(np.complex128)

    def density(self, points: Floats, t: float) -> Floats:
        """Evaluate ρ at points within the grid."""
        return np.asarray(np.square(self.looked_up(points, t).view(float)).sum(axis=-1))

    def _common_phase(self, t: Floats | float) -> Floats:
        """Return the phase that `psi` leaves out."""
        source, state = self.source, self.state
        energy = (state.energies or [state.energy])[0] if len(source.times) == 1 else 0.0
        return np.asarray(-np.interp(t, source.times, source.phases) - np.nan_to_num(energy) * t)

    def components(self, points: Floats, t: Floats | float) -> Complexes:
        found = self.looked_up(points, t) * np.exp(1j * self._common_phase(t))[..., None]
        found = np.where(self.outside(points)[..., None], 0, found)
        if 0 < np.abs(found).max(initial=0) < self.state.faint:
            return self.state.in_double.evaluator.components(points, t)
        return found

    def log_born(self, points: Floats, t: Floats) -> Floats:
        found = super().log_born(points, t)
        if 0 < np.exp(found.max(initial=-np.inf) / 2) < self.state.faint:
            return self.state.in_double.evaluator.log_born(points, t)
        return found

    def log_gradient(self, points: Floats, t: Floats) -> Complexes:
        return SourcedEvaluator.log_gradient(self.state.precise_at(points, t).evaluator, points, t)

    def local(self, points: Floats, t: Floats | float) -> Local:
        found = super().local(points, t)
        return found._replace(phase=found.phase + self._common_phase(t))

    @cached_property
    def _diagonal_tape(self) -> Tape:
        def diagonal(x: list[Node], t: Node) -> list[Node]:
            own = self.functions(x, t) or [t.graph.constant(math.nan)]
            walls, layout = self.functions(x, t, "walls"), self.hamiltonian.layout
            return [own[k] + (walls[k] if walls else 0) for k in layout.places[: layout.side]]

        return self.compile(diagonal)

    def potential(self, points: Floats, t: Floats | float = 0.0) -> Floats:
        """Evaluate V with its walls, or the mean of its diagonal. It is NaN if there is none."""
        fields = [frames_of(own).field(0, 0) for own in self.state.sources[1:]]
        # Field 0 is not read, so anything may stand in its place, and no frame need be solved.
        tape = self._diagonal_tape.bind(fields[:1] + fields)
        return np.asarray(tape.evaluate(events(self.space.wrap(points), t)).mean(axis=-1))


class GriddedState(SourcedState):
    """A wavefunction that is known on a grid, and between its points by quintic splines."""

    evaluator = cached_property(GridEvaluator)
    sampler = cached_property(GridSampler)
    reference = cached_property(GridReference)
    scene = Scene(shows_potential=True)
    # Whether a run that its frames would lead astray is refused.
    strict = True
    # Whether ψ vanishes wherever two of its identical particles meet.
    keeps_apart = False

    def __init__(
        self,
        source: Source,
        hamiltonian: Hamiltonian,
        name: str,
        is_real: bool = False,
        energies: Sequence[float] = (),
        scales: Scales | None = None,
    ) -> None:
        # `is_real` says that ψ is real once the source's phase is taken out. With `energies`, the
        # source holds a φₖ for each, and ψ is Σ φₖ exp(−iEₖt).
        self.source, self.hamiltonian, self.name, self.is_real = source, hamiltonian, name, is_real
        self.energies = tuple(energies)
        self.beats = tuple(energy - energies[0] for energy in energies) or (0.0,)
        self.stationary = len(source.times) == len(self.beats) == 1
        names, lows, highs, words, masses, *_ = zip(*hamiltonian.lines, strict=True)
        extent, boundary = tuple(zip(lows, highs, strict=True)), tuple(BOUNDARIES[x] for x in words)
        space = Space(names, masses, extent, boundary, source.components // len(self.beats))
        self.space = identical.declared(space, hamiltonian.exchange)
        tables = [*hamiltonian.tables.values()]
        if isinstance(hamiltonian.absorber, np.ndarray):
            tables.append(absorber_tables.guide(hamiltonian.absorber, source, masses))
        self.sources = (source, *(_static_source(own, source.axes) for own in tables))
        # A level may be only a term of a sum, so its scales wait until they are needed.
        if scales or not energies:
            self.scales = scales._replace(smooth=True) if scales else self._measured_scales()

    @cached_property
    def scales(self) -> Scales:
        return self._measured_scales()

    @property
    def faint(self) -> float:
        """The |ψ| below which the solver's single precision does not do. It may be 0."""
        return self.source.faint if isinstance(self.source, SplitSource) else 0.0

    @cached_property
    def in_double(self) -> "GriddedState":
        """The same state in double precision, for paths and questions that concern faint places."""
        assert isinstance(self.source, SplitSource)
        twin = GriddedState(
            self.source.in_double(), self.hamiltonian, self.name, scales=self.scales
        )
        twin.keeps_apart, twin.scene, twin.strict = self.keeps_apart, self.scene, self.strict
        twin.units = self.units
        return twin

    def precise_at(self, points: Floats, t: Floats | float) -> "GriddedState":
        """Return this state, or its twin in double precision if ψ is faint at any of the points."""
        if not self.faint:
            return self
        sizes = np.abs(self.evaluator.looked_up(self.space.wrap(points), t)).max(axis=-1)
        return self.in_double if (sizes < self.faint).any() else self

    def flow(self, point: Sequence[Node], t: Node) -> Flow:
        return self.evaluator.flow(point, t)

    def lower(self, at: Event, diffusion: float, v_max: float | None) -> Lowered:
        """Also keep identical particles from passing each other, if ψ does."""
        lowered, exchange = super().lower(at, diffusion, v_max), self.hamiltonian.exchange
        lowered = near_absorbers(self, lowered, at, diffusion)
        # The sign of a real ψ closes all of its nodes already.
        signed = self.is_real and self.stationary and self.space.components == 1
        if signed or not self.keeps_apart:
            return lowered
        if not diffusion:
            cell = self.source.axes[exchange.axes[0]].spacing
            lowered = identical.beside_nodes(lowered, self.space, at, exchange, cell)
        return kept_apart(lowered, self.space, exchange.pairs)

    def _measured_scales(self) -> Scales:
        """Take ψ to vanish at every wall. No step is longer than the time between frames."""
        source, space, moves = self.source, self.space, len(self.source.times) > 1
        if isinstance(source, SplitSource):
            first, volume = source.problem.first, source.problem.volume
            kinetic = float((first.conj() * source.problem.kinetic(first)).real.sum()) * volume
        else:
            kinetic = self.reference.means(source.lifetime[0] if moves else None)["T"]
        longest = max(line.high - line.low for line in self.hamiltonian.lines)
        wavenumber = portable.rounded(math.sqrt(max(2 * space.mass * kinetic, longest**-2)), 3)
        cells = tuple(axis.spacing for axis in source.axes)
        walled = (place for place, word in enumerate(space.boundary) if word == "wall")
        walls = tuple((place, end) for place in walled for end in source.axes[place][:2])
        # A grid that resolves ψ hides no feature between its points.
        scales = Scales(wavenumber, min(cells), planes=walls, smooth=True)
        if not moves:
            return scales
        frequency = portable.rounded(scales.tolerance / source.usual_interval, 3)
        begin, end = source.lifetime
        return scales._replace(frequency=frequency, duration=end - begin, cells=cells)

    def _identity(self) -> tuple[object, ...]:
        return *super()._identity(), self.energies, self.hamiltonian.digest

    def describe(self) -> Description:
        own = {"kind": "gridded", "name": self.name, "real": self.is_real}
        own |= {"keeps_apart": True} if self.keeps_apart else {}
        parts, data = joined(source=self.source.describe(), hamiltonian=self.hamiltonian.describe())
        return own | parts | {"scales": self.scales.to_json(), "screen": self.scene.screen}, data

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The names of the coordinates, in the order that points have them."""
        return self.space.axes

    @property
    def grid(self) -> dict[str, Floats]:
        """The points along each coordinate, in Bohr radii. `psi` takes it for the whole grid."""
        lines = (axis.nodes() for axis in self.source.axes)
        return GridPoints(zip(self.space.axes, lines, strict=True))

    @property
    def dt(self) -> float | None:
        """The time step with which ψ is solved, in atomic units. None if it is not stepped."""
        return self.source.dt

    def __repr__(self) -> str:
        return f"<{self.name} on {' × '.join(map(str, self.source.shape[1:]))} points>"


def _static_source(entries: Floats, like: Sequence[GridAxis]) -> ArraySource:
    """Return the source of some entries (entry, *point) on a grid with the ends of another."""
    axes = [axis._replace(points=n) for axis, n in zip(like, entries.shape[1:], strict=True)]
    for place, axis in enumerate(axes):
        if axis.kind != "periodic":
            # V does not vanish at a wall as ψ does, so its own grid ends at its last points.
            first, last = axis.nodes()[[0, -1]].tolist()
            axes[place] = GridAxis(first, last, axis.points, "closed")
    return ArraySource(entries[None], axes)


def restore(
    kind: type[GriddedState], described: Mapping[str, Any], arrays: Mapping[str, Any]
) -> GriddedState:
    """Undo `describe`, for a state of this kind."""
    if (read := SOURCES.get(described["source"]["kind"])) is None:
        raise ValueError(f"unknown kind of source {described['source']['kind']!r}")
    GriddedState.__init__(
        state := object.__new__(kind),
        read(*part_of(described, arrays, "source")),
        Hamiltonian.read(*part_of(described, arrays, "hamiltonian")),
        str(described["name"]),
        described["real"] is True,
        [*map(float, described.get("energies", ()))],
        Scales.from_json(described["scales"]),
    )
    state.strict = described.get("strict") is True
    state.keeps_apart = described.get("keeps_apart") is True
    state.scene = state.scene._replace(screen=(x := described["screen"]) and float(x))
    return state
