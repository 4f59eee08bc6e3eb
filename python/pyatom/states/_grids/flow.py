"""The flow of a wavefunction on a Cartesian grid, and its values at any points."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pyatom._base.checks import Floats
from pyatom._expressions import Complex, Graph, Node, Tape, gradient, laplacian, real
from pyatom._expressions.lookup import spline
from pyatom._solvers.grid import Hamiltonian, frames_of
from pyatom.states._grids.sourced import SourcedWave
from pyatom.states._parts.evaluator import events
from pyatom.states._parts.flow import Flow
from pyatom.states._parts.pauli import pauli_flow
from pyatom.states._parts.values import Complexes, Derivatives


class GriddedFlow(SourcedWave):
    """The half of `GriddedWave` that turns the look-up into expressions, and evaluates them."""

    hamiltonian: Hamiltonian
    is_real: bool

    @property
    def spin_components(self) -> int:
        """The components of ψ: 1 or 2."""
        return self.source.components

    # Expressions.

    def _looked_up(self, point: Sequence[Node], t: Node, component: int) -> Complex:
        value = spline(t if len(self.source.times) > 1 else t.graph.zero, point, component)
        return Complex(value.re, t.graph.zero) if self.is_real else value

    def psi(self, point: Sequence[Node], t: Node) -> list[Complex]:
        """Return each component of ψ, less a phase that is the same everywhere."""
        return [self._looked_up(point, t, own) for own in range(self.source.components)]

    def _potential(self, point: Sequence[Node], t: Node) -> list[Node]:
        """Return the entries of V, of which there are 0, 1 or 4."""
        potential, zero = self.hamiltonian.potential, t.graph.zero
        if isinstance(potential, np.ndarray):
            return [spline(zero, point, entry, field=1).re for entry in range(len(potential))]
        return potential(*point, t) if potential else []

    def _walls(self, point: Sequence[Node], t: Node) -> list[Node]:
        """Return the entries of `Hamiltonian.walls`, which are the last static source."""
        walls, field = self.hamiltonian.walls, len(self.static_sources)
        entries = range(0 if walls is None else len(walls))
        return [spline(t.graph.zero, point, entry, field=field).re for entry in entries]

    def flow(self, point: Sequence[Node], t: Node) -> Flow:
        flow = self._flow_in(self._potential(point, t), point, t)
        walls = self._walls(point, t)
        hidden = self._flow_in(walls, point, t).potential if walls else None
        return flow if hidden is None else flow._replace(hidden_kinetic=hidden)

    def _flow_in(self, potential: Sequence[Node], point: Sequence[Node], t: Node) -> Flow:
        terms, psi = self.hamiltonian, self.psi(point, t)
        field = terms.vector_potential(*point, t) if terms.vector_potential else ()
        flow = pauli_flow(psi, point, self.space, potential, field, spin_current=terms.spin_current)
        return flow._replace(
            density=real.total((part.norm() for part in psi), t.graph.zero),
            absorption=terms.absorption(*point, t)[0] if terms.absorption else None,
        )

    def _compile(self, outputs: Callable[[list[Node], Node], Sequence[Node]]) -> Tape:
        *point, t = inputs = Graph().inputs(*self.cartesian, "t")
        return Tape.compile(inputs, outputs(point, t))

    @cached_property
    def _psi_tape(self) -> Tape:
        return self._compile(lambda x, t: [p for own in self.psi(x, t) for p in (own.re, own.im)])

    @cached_property
    def _derivatives_tape(self) -> Tape:
        """Complex ψ, its second derivative along each axis, and then its gradient."""

        def outputs(point: list[Node], t: Node) -> list[Node]:
            found = []
            for psi in self.psi(point, t):
                re, im = (
                    [part, *(laplacian(part, [x]) for x in point), *gradient(part, point)]
                    for part in (psi.re, psi.im)
                )
                found += [part for pair in zip(re, im, strict=True) for part in pair]
            return found

        return self._compile(outputs)

    @cached_property
    def _flow_tape(self) -> Tape:
        """The complex numbers that stand for Δψ/ψ and ∇ψ/ψ in any flow."""

        def outputs(point: list[Node], t: Node) -> list[Node]:
            u, v, _, second = self.flow(point, t).completed(point, self.space.masses)
            slopes = (self.mass * part for pair in zip(u, v, strict=True) for part in pair)
            return [second.re, second.im, *slopes]

        return self._compile(outputs)

    @cached_property
    def _averages_tape(self) -> Tape:
        """ρ, and then the local value of each of the quantities. The entries of V are inputs."""
        graph = Graph()
        *point, t = graph.inputs(*self.cartesian, "t")
        entries = graph.inputs(*(f"V {n}" for n in range(len(self._potential(point, t)))))
        flow, hidden = self._flow_in(entries, point, t), self.flow(point, t).hidden_kinetic
        _, _, steepness, second = flow.completed(point, self.space.masses)
        # At the points, the first derivative is the more accurate, but misses the shortest waves.
        kinetic = (-second.re if self.source.kinked else steepness) / (2 * self.mass) + hidden
        local = {**dict(zip(self.cartesian, point, strict=True)), "T": kinetic, **flow.averages}
        if flow.potential is not None:
            local |= {"V": flow.potential, "E": kinetic + flow.potential}
        density = real.total((psi.norm() for psi in self.psi(point, t)), graph.zero)
        return Tape.compile([*point, t, *entries], [density, *(local[x] for x in self.quantities)])

    # Values at points (..., axis) and times (...).

    def _outside(self, points: Floats) -> Any:
        """Say where the grid has ended, unless it is a ring."""
        beyond = np.zeros(points.shape[:-1], bool)
        for place, axis in enumerate(self.source.axes):
            if self.hamiltonian.boundary[place] != "periodic":
                x, slack = points[..., place], 1e-9 * axis.spacing
                beyond |= (x < axis.low - slack) | (x > axis.high + slack)
        return beyond

    def _turn(self, t: Floats | float) -> Complexes:
        """Return the phase factor that `psi` leaves out."""
        elapsed = self._rate_of_phase * t if len(self.source.times) == 1 else 0.0
        return np.asarray(np.exp(-1j * (frames_of(self.source).phase(t) + elapsed)))

    @cached_property
    def _rate_of_phase(self) -> float:
        return 0.0 if math.isnan(self.energy) else self.energy

    def components(self, points: Floats, t: Floats | float) -> Complexes:
        """Evaluate ψ, as (..., component)."""
        found = self.evaluate(self._psi_tape, points, t).view(np.complex128)
        return np.where(self._outside(points)[..., None], 0, found * self._turn(t)[..., None])

    def _with_derivatives(self, points: Floats, t: Floats | float) -> Complexes:
        found = self.evaluate(self._derivatives_tape, points, t).view(np.complex128)
        return found.reshape(*points.shape[:-1], self.spin_components, 1 + 2 * points.shape[-1])

    @property
    def has_phase(self) -> bool:
        """Whether the flow is that of one ψ with no vector potential and one mass."""
        alike = len(set(self.space.masses)) == 1
        return alike and self.spin_components == 1 and self.hamiltonian.vector_potential is None

    def _ratios(self, points: Floats, t: Floats) -> Complexes:
        """Evaluate `_flow_tape`, just beside any point that lies exactly on a node."""
        found = self.evaluate(self._flow_tape, points, t)
        if (singular := ~np.isfinite(found).all(axis=-1)).any():
            beside = points[singular] + 1e3 * self._nudges(points[singular])
            found[singular] = self.evaluate(self._flow_tape, beside, t[singular])
        return np.where(self._outside(points)[..., None], math.nan, found).view(np.complex128)

    def derivatives(self, points: Floats, t: Floats) -> Derivatives:
        if not self.has_phase:
            root = np.linalg.norm(self.components(points, t), axis=-1) + 0j
            found = self._ratios(points, t) * root[..., None]
            return Derivatives(
                np.zeros(root.shape), root, found[..., 1:], found[..., 0], root * math.nan
            )
        count, turn = len(self.cartesian), np.where(self._outside(points), 0, self._turn(t))
        found = self._with_derivatives(points, t)[..., 0, :] * turn[..., None]
        psi, second = found[..., 0], found[..., 1 : 1 + count].sum(axis=-1)
        rate = -1j * (self.potential(points, t) * psi - second / (2 * self.mass))
        return Derivatives(np.zeros(psi.shape), psi, found[..., 1 + count :], second, rate)

    def log_gradient(self, points: Floats, t: Floats) -> Complexes:
        return self._ratios(points, t)[..., 1:]

    @cached_property
    def _potential_tape(self) -> Tape:
        return self._compile(lambda x, t: self._potential(x, t) or [t.graph.constant(math.nan)])

    @cached_property
    def _walls_tape(self) -> Tape:
        return self._compile(lambda x, t: self._walls(x, t) or [t.graph.zero])

    def _entries(self, points: Floats, t: Floats | float = 0.0, tape: Tape | None = None) -> Floats:
        """Evaluate the entries of V or of its walls, as (..., entry). They need no frame of ψ."""
        fields = [frames_of(own).field(0, 0) for own in self.static_sources]
        # Field 0 is not read, so anything may stand in its place.
        return (
            (tape or self._potential_tape)
            .bind(fields[:1] + fields)
            .evaluate(events(self.space.wrap(points), t))
        )

    def potential(self, points: Floats, t: Floats | float = 0.0) -> Floats:
        """Evaluate V with its walls, or the mean of its diagonal. It is NaN if there is none."""
        whole = self._entries(points, t) + self._entries(points, t, self._walls_tape)
        return np.asarray(whole[..., :2].mean(axis=-1))
