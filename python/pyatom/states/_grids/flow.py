"""The flow of a wavefunction on a Cartesian grid, and its values at any points."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pyatom._base.checks import Floats
from pyatom._expressions import Complex, Graph, Node, Tape, real
from pyatom._expressions.lookup import spline
from pyatom._solvers.grid import frames_of
from pyatom.states._grids.sourced import SourcedEvaluator
from pyatom.states._parts.evaluator import Local, events
from pyatom.states._parts.flow import Flow
from pyatom.states._parts.pauli import pauli_flow
from pyatom.states._parts.values import Complexes

if TYPE_CHECKING:
    from pyatom.states._grids.gridded import GriddedState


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

    def entries(self, point: Sequence[Node], t: Node, term: str = "potential") -> list[Node]:
        """Return the entries of the Hamiltonian's "potential" or "walls": 0, 1 or 4 of them."""
        if not isinstance(given := getattr(self.hamiltonian, term), np.ndarray):
            return given(*point, t) if given else []
        field = 1 if term == "potential" else len(self.state.sources) - 1
        return [spline(t.graph.zero, point, own, field=field).re for own in range(len(given))]

    def flow(self, point: Sequence[Node], t: Node, potential: Sequence[Node] = ()) -> Flow:
        """Return the flow, with the Hamiltonian's V unless other entries are given."""
        terms, psi, walls = self.hamiltonian, self.psi(point, t), self.entries(point, t, "walls")
        field = terms.vector_potential(*point, t) if terms.vector_potential else ()
        flow_in = partial(pauli_flow, psi, point, self.space, spin_current=self.spin_current)
        flow = flow_in(potential or self.entries(point, t), field)
        hidden = flow_in(walls, field).potential if walls else None
        return flow._replace(
            density=real.total((part.norm() for part in psi), t.graph.zero),
            absorption=terms.absorption(*point, t)[0] if terms.absorption else None,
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
        return np.asarray(-frames_of(source).phase(t) - np.nan_to_num(energy) * t)

    def components(self, points: Floats, t: Floats | float) -> Complexes:
        found = self.looked_up(points, t) * np.exp(1j * self._common_phase(t))[..., None]
        return np.where(self.outside(points)[..., None], 0, found)

    def local(self, points: Floats, t: Floats | float) -> Local:
        found = super().local(points, t)
        return found._replace(phase=found.phase + self._common_phase(t))

    @cached_property
    def _diagonal_tape(self) -> Tape:
        def diagonal(x: list[Node], t: Node) -> list[Node]:
            entries = self.entries(x, t)[:2] or [t.graph.constant(math.nan)]
            walls = self.entries(x, t, "walls") or [t.graph.zero] * 2
            return [entry + wall for entry, wall in zip(entries, walls, strict=False)]

        return self.compile(diagonal)

    def potential(self, points: Floats, t: Floats | float = 0.0) -> Floats:
        """Evaluate V with its walls, or the mean of its diagonal. It is NaN if there is none."""
        fields = [frames_of(own).field(0, 0) for own in self.state.sources[1:]]
        # Field 0 is not read, so anything may stand in its place, and no frame need be solved.
        tape = self._diagonal_tape.bind(fields[:1] + fields)
        return np.asarray(tape.evaluate(events(self.space.wrap(points), t)).mean(axis=-1))
