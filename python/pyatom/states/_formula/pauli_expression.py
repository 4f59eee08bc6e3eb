"""The tapes of a formula that has two components, a vector potential or several masses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pyatom._base.checks import Floats
from pyatom._expressions import Complex, Graph, LogDerivatives, Node, Scaled, Tape, real
from pyatom._expressions.graph import ancestors
from pyatom.states._formula.expression import Expression, Symbols, events, masked
from pyatom.states._parts.flow import Flow
from pyatom.states._parts.pauli import Spinor, pauli_flow
from pyatom.states._parts.space import Space


@dataclass(frozen=True)
class PauliExpression(Expression):
    """A formula under Pauli's Hamiltonian. `potential` gives the entries that `pauli_flow` takes.

    In its `symbols`, ∇ψ/ψ stands for m(u + iv), Δψ/ψ for ψ†D²ψ/ρ, and V for ψ†Vψ/ρ.
    """

    space: Space  # for its axes and masses
    vector_potential: Tape | None
    spin_current: bool

    @property
    def masses(self) -> tuple[float, ...]:
        return self.space.masses

    @property
    def tapes(self) -> dict[str, Tape]:
        field = {"vector_potential": self.vector_potential} if self.vector_potential else {}
        return super().tapes | field

    def _inputs(self) -> tuple[list[Node], Node]:
        *x, t = Graph().inputs(*map(str, range(self.psi.inputs)))
        return x, t

    def _field(self, point: Sequence[Node], t: Node) -> list[Node]:
        return self.vector_potential(*point, t) if self.vector_potential else []

    def flow(self, point: Sequence[Node], t: Node) -> Flow:
        potential = self.potential(*point, t) if self.potential else []
        terms = potential, self._field(point, t)
        psi = self.components(point, t)
        return pauli_flow(psi, point, self.space, *terms, spin_current=self.spin_current)

    def symbols(self, time: float | None = None) -> Symbols:
        x, t = self._inputs()
        now, graph = t if time is None else t.graph.constant(time), t.graph
        flow, spinor = self.flow(x, now), Spinor(self.components(x, now))
        u, v, _, laplacian = flow.completed(x, self.masses)
        norm = real.total((part.norm() for part in spinor.amplitudes), graph.zero)
        psi = Scaled(Complex.of(real.sqrt(norm), graph), spinor.exponent)
        log = LogDerivatives(psi, x, t)
        log.log_modulus, log.rate, log.laplacian = flow.log_density / 2, spinor.rate(t), laplacian
        log.gradient = [Complex(*pair) * self.mass for pair in zip(u, v, strict=True)]
        log.nodal_factor, log.real_factor = graph.node(flow.nodal_sign), None
        scalar = len(spinor.amplitudes) == 1
        log.phase = spinor.exponent.im + spinor.amplitudes[0].angle() if scalar else graph.zero
        return Symbols(x, t, psi, log, graph.zero if flow.potential is None else flow.potential)

    @cached_property
    def timed(self) -> tuple[bool, bool]:
        """Whether t appears in ψ or A, and in the local V or A."""
        own = self.structure
        field = self._field(own.x, own.t)
        psi, potential = ancestors([*own.psi.parts(), *field]), ancestors([own.potential, *field])
        return own.t in psi, own.t in potential

    @cached_property
    def _energies(self) -> Tape:
        own = self.symbols()
        flow = self.flow(own.x, own.t)
        kinetic = flow.completed(own.x, self.masses)[2] / (2 * self.mass)
        return own.compile([own.log_density, kinetic, own.potential])

    def energies(self, points: Floats, t: ArrayLike) -> tuple[Floats, Floats, Floats]:
        first, kinetic, potential = np.moveaxis(self._energies.evaluate(events(points, t)), -1, 0)
        return masked(first), kinetic, potential

    def steepness(self, points: Floats, t: ArrayLike) -> Floats:
        return 2 * self.mass * self.energies(points, t)[1]

    def spin_flip(self, points: Floats, t: ArrayLike) -> Floats | float:
        if self.component_count == 1:
            return 0.0
        x, time = self._inputs()
        energies = []
        for part in self.components(x, time):
            alone = part if part.terms else Scaled.of(1, time.graph)
            flow = pauli_flow([alone], x, self.space, (), self._field(x, time))
            energies.append(flow.completed(x, self.masses)[3] * (-0.5 / self.mass))
        entries = self.potential(*x, time) if self.potential else []
        v_up, v_down, *coupling = entries if len(entries) == 4 else [time.graph.zero] * 4
        gap = energies[1] - energies[0] + (v_down - v_up)
        tape = Tape.compile([*x, time], [gap.re, gap.im, *coupling])
        gaps, couplings = np.moveaxis(tape.evaluate(events(points, t)).view(np.complex128), -1, 0)
        up, down = np.moveaxis(self.direction(points, t), -1, 0)
        with np.errstate(all="ignore"):
            # This is up (Hψ)_down − down (Hψ)_up, over ρ.
            across = np.nan_to_num(up * down * gaps) + couplings.conj() * up**2
            return np.asarray(np.square(np.abs(across - couplings * down**2)))


def expression_of(tapes: Mapping[str, Tape], space: Space, *, spin_current: bool) -> Expression:
    """Return the simplest kind of expression that holds these `Expression.tapes` and masses."""
    plain = Expression(tapes["psi"], tapes.get("potential"), space.mass)
    spin, field = plain.component_count > 1, tapes.get("vector_potential")
    if not (spin or field or len(set(space.masses)) > 1):
        return plain
    axes = Space(space.axes, space.masses)
    return PauliExpression(
        plain.psi, plain.potential, plain.mass, axes, field, spin and spin_current
    )
