"""The stored tapes of a formula, and their evaluation."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, reduce
from typing import TYPE_CHECKING

import numpy as np

from pyatom._base.checks import Floats
from pyatom._expressions import Graph, Node, Scaled, Tape, real
from pyatom.states._parts.evaluator import OPERATIONS_IN_A_STEP, Evaluator
from pyatom.states._parts.flow import Flow
from pyatom.states._parts.pauli import Spinor, pauli_flow
from pyatom.states._parts.values import Timeline

if TYPE_CHECKING:
    from pyatom.states._formula.wavefunction import Wavefunction

# Tapes of the coordinates and t, by their roles: "psi" gives the `Scaled.parts` of each component,
# with any norm. "potential" and "vector_potential", if there, give what `pauli_flow` takes.
Tapes = Mapping[str, Tape]
# An exponent that leaves nothing even of the largest float.
_NEGLIGIBLE = -1500.0


def _reversed(role: str, parts: list[Node]) -> list[Node]:
    """Apply Wigner's time reversal to a tape's outputs: ψ → ψ* or iσ_y ψ*, σ → −σ and A → −A."""
    if role == "vector_potential":
        return [-part for part in parts]
    if role == "potential":
        return parts if len(parts) == 1 else [parts[1], parts[0], -parts[2], -parts[3]]
    conjugate = [-part if index % 2 else part for index, part in enumerate(parts)]
    up, down = conjugate[:4], conjugate[4:]
    return [*down, -up[0], -up[1], *up[2:]] if down else up


def restarted(role: str, tape: Tape, timeline: Timeline) -> Tape:
    """Return a tape as a function of the time since t0, in either direction."""
    *x, elapsed = inputs = Graph().inputs(*map(str, range(tape.inputs)))
    parts = tape(*x, timeline.at(elapsed))
    return Tape.compile(inputs, _reversed(role, parts) if timeline.backward else parts)


class FormulaEvaluator(Evaluator):
    """A formula's flow, and what only its components show."""

    def __init__(self, state: "Wavefunction", tapes: Tapes, spin_current: bool) -> None:
        super().__init__(state)
        self._tapes, self.spin_current = tapes, spin_current
        self.vector_potential = tapes.get("vector_potential")
        self.has_phase = self.space.components == 1
        self.cost = max(1, tapes["psi"].work * 4 / OPERATIONS_IN_A_STEP)

    def read(self, point: Sequence[Node], t: Node) -> tuple[list[Scaled], list[Node], list[Node]]:
        """Return the components of ψ, the entries of V and the components of A, at an event."""
        parts, potential, field = (
            self._tapes[role](*point, t) if role in self._tapes else []
            for role in ("psi", "potential", "vector_potential")
        )
        psi = [Scaled.from_parts(parts[first : first + 4]) for first in range(0, len(parts), 4)]
        return psi, potential, field

    def flow(self, point: Sequence[Node], t: Node) -> Flow:
        psi, *terms = self.read(point, t)
        flow = pauli_flow(psi, point, self.space, *terms, spin_current=self.spin_current)
        # A factor that overflows far out in a tail leaves ψ zero there.
        faint = reduce(real.peak, (own.exponent.re for own in psi if own.terms or own is psi[0]))
        overflows = (faint < _NEGLIGIBLE) & real.equal(flow.log_density, math.inf)
        # A spinor's first phase tells how fast it turns, and so how much of that is rounding.
        first = next((own for own in psi if own.terms), psi[0])
        return flow._replace(support=~overflows, phase=first.exponent.im + first.mantissa.angle())

    @cached_property
    def form(self) -> list[Node]:
        return self._tapes["psi"](*self.symbols.x, self.symbols.t)

    @cached_property
    def _direction(self) -> Tape:
        *x, t = inputs = Graph().inputs(*self.space.axes, "t")
        turned = Spinor(self.read(x, t)[0]).direction()
        return Tape.compile(inputs, [node for part in turned for node in (part.re, part.im)])

    def spin_flip(self, points: Floats) -> Floats | float:
        """Return the squared size, over ρ, of the part of Hψ whose spin is opposite to ψ's."""
        if self.has_phase:
            return 0.0
        *x, t = inputs = Graph().inputs(*self.space.axes, "t")
        psi, entries, field = self.read(x, t)
        alone = (
            pauli_flow([own if own.terms else own + 1], x, self.space, (), field) for own in psi
        )
        first, second = (flow.completed(x, self.space.masses)[3] for flow in alone)
        v_up, v_down, *coupling = entries if len(entries) == 4 else [t.graph.zero] * 4
        gap = (first - second) / (2 * self.space.mass) + (v_down - v_up)
        found = self.run(Tape.compile(inputs, [gap.re, gap.im, *coupling]), points, 0.0)
        (gaps, couplings), (up, down) = found.view(np.complex128).T, self.direction(points, 0.0).T
        # This is up (Hψ)_down − down (Hψ)_up, over ρ.
        across = np.nan_to_num(up * down * gaps) + couplings.conj() * up**2 - couplings * down**2
        return np.asarray(np.square(np.abs(across)))
