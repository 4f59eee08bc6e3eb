"""The stored tapes of a formula, and their evaluation."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, reduce
from operator import add, mul
from typing import TYPE_CHECKING

import numpy as np

from pyatom._base.checks import Floats
from pyatom._expressions import Complex, Graph, LogDerivatives, Node, Scaled, Tape, real
from pyatom.states._formula.terms import find_gain
from pyatom.states._parts.evaluator import OPERATIONS_IN_A_STEP, Evaluator
from pyatom.states._parts.flow import Flow
from pyatom.states._parts.pauli import pauli_flow
from pyatom.states._parts.spinor import Spinor, entries_of, matrix_of
from pyatom.states._parts.values import Timeline

if TYPE_CHECKING:
    from pyatom.states._formula.wavefunction import Wavefunction

# Tapes of the coordinates and t, by their roles: "psi" gives the `Scaled.parts` of each component,
# with any norm. "potential", "vector_potential" and "absorber" give what `pauli_flow` takes.
Tapes = Mapping[str, Tape]
# An exponent that leaves nothing even of the largest float.
_NEGLIGIBLE = -1500.0


def _reversed(role: str, parts: list[Node], spins: int) -> list[Node]:
    """Apply Wigner's time reversal to a tape's outputs: ψ → ψ*, times iσ_y for each spin."""
    if role == "vector_potential":
        return [-part for part in parts]
    count = {"psi": len(parts) // 4, "absorber": len(parts)}.get(role, math.isqrt(len(parts)))
    # Each component takes the place of that with all spins turned over, and a sign for each down.
    turned = (2**spins - 1) & (count - 1)
    moves = [(own ^ turned, (-1) ** (own & turned).bit_count()) for own in range(count)]
    if role == "absorber":
        return [-parts[own] for own, _ in moves]
    if role == "potential":
        matrix = matrix_of(parts)
        return entries_of([[matrix[i][j].conj() * (a * b) for j, b in moves] for i, a in moves])
    return [
        part * factor
        for own, sign in moves
        for part, factor in zip(parts[4 * own :], (sign, -sign, 1, -1), strict=False)
    ]


def restarted(role: str, tape: Tape, timeline: Timeline, spins: int) -> Tape:
    """Return a tape of a state with so many spins, in the time since t0 in either direction."""
    *x, elapsed = inputs = Graph().inputs(*map(str, range(tape.inputs)))
    parts = tape(*x, timeline.at(elapsed))
    return Tape.compile(inputs, _reversed(role, parts, spins) if timeline.backward else parts)


def decaying(psi: Tape, rate: float) -> Tape:
    """Return the tape of ψ exp(−rate t/2)."""
    *_, t = inputs = Graph().inputs(*map(str, range(psi.inputs)))
    parts = psi(*inputs)
    parts[2::4] = [exponent - 0.5 * rate * t for exponent in parts[2::4]]
    return Tape.compile(inputs, parts)


class FormulaEvaluator(Evaluator):
    """A formula's flow, and what only its components show."""

    def __init__(self, state: "Wavefunction", tapes: Tapes, spin_current: bool) -> None:
        super().__init__(state)
        self._tapes, self.spin_current = tapes, spin_current
        self.vector_potential = tapes.get("vector_potential")
        self.has_phase = self.space.components == 1
        self.cost = max(1, tapes["psi"].work * 4 / OPERATIONS_IN_A_STEP)

    def read(
        self, point: Sequence[Node], t: Node
    ) -> tuple[list[Scaled], list[Node], list[Node], list[Node]]:
        """Return the components of ψ, the entries of V, the components of A, and W's diagonal."""
        parts, potential, field, absorber = (
            self._tapes[role](*point, t) if role in self._tapes else []
            for role in ("psi", "potential", "vector_potential", "absorber")
        )
        psi = [Scaled.from_parts(parts[first : first + 4]) for first in range(0, len(parts), 4)]
        return psi, potential, field, absorber

    def flow(self, point: Sequence[Node], t: Node) -> Flow:
        psi, *terms = self.read(point, t)
        flow = pauli_flow(psi, point, self.space, *terms, spin_current=self.spin_current)
        # A factor that overflows far out in a tail leaves ψ zero there.
        faint = reduce(real.peak, (own.exponent.re for own in psi if own.terms or own is psi[0]))
        overflows = (faint < _NEGLIGIBLE) & real.equal(flow.log_density, math.inf)
        # A spinor's first phase tells how fast it turns, and so how much of that is rounding.
        first = next((own for own in psi if own.terms), psi[0])
        return flow._replace(support=~overflows, phase=first.exponent.im + first.mantissa.angle())

    def gain(self, points: Floats, t: Floats | float) -> str | None:
        """Say where V creates probability, if it does at any of these points and times."""
        return find_gain(self._tapes, points, t) if "absorber" in self._tapes else None

    @cached_property
    def form(self) -> list[Node]:
        return self._tapes["psi"](*self.symbols.x, self.symbols.t)

    @cached_property
    def _direction(self) -> Tape:
        *x, t = inputs = Graph().inputs(*self.space.axes, "t")
        turned = Spinor(self.read(x, t)[0]).direction()
        return Tape.compile(inputs, [node for part in turned for node in (part.re, part.im)])

    def spin_flip(self, points: Floats) -> Floats | float:
        """Return the squared size, over ρ, of the part of Hψ that is orthogonal to ψ."""
        if self.has_phase:
            return 0.0
        *x, t = inputs = Graph().inputs(*self.space.axes, "t")
        psi, entries, field, absorber = self.read(x, t)
        # A term that is the same for every component, such as a V with no matrix, has no such part.
        matrix = matrix_of(entries if len(entries) > 1 else [t.graph.zero] * len(psi) ** 2)
        for place, loss in enumerate(absorber if len(absorber) > 1 else ()):
            matrix[place][place] -= Complex(t.graph.zero, loss)
        direction, images = Spinor(psi).direction(), []
        for part, row, own in zip(psi, matrix, direction, strict=True):
            bend = LogDerivatives(
                part if part.terms else part + 1, x, self.space.inverse_masses, field
            )
            images.append(own * bend.laplacian / (-2 * self.space.mass))
            images.append(reduce(add, map(mul, row, direction)))
        tape = Tape.compile(inputs, [x for own in images for x in (own.re, own.im)])
        found = self.run(tape, points, 0.0).view(np.complex128)
        # A component has no kinetic energy where it is zero throughout a region.
        image, unit = np.nan_to_num(found[:, ::2]) + found[:, 1::2], self.direction(points, 0.0)
        across = image - unit * np.sum(unit.conj() * image, axis=1, keepdims=True)
        return np.asarray(np.square(np.abs(across)).sum(axis=1))
