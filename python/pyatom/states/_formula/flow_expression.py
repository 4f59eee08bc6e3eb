"""Any flow in the form of a formula, so that the same code can sample and measure it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from pyatom._expressions import Complex, Node, Scaled, Tape, real
from pyatom.states._formula.expression import Expression, Symbols
from pyatom.states._parts.flow import Flow
from pyatom.states._parts.lowered import Event


@dataclass(frozen=True)
class FlowExpression(Expression):
    """A compiled flow: `psi` is √ρ, and `slopes` gives the phase, Δψ/ψ and ∇ψ/ψ."""

    slopes: Tape

    @classmethod
    def compile(cls, flow: Flow, at: Event, masses: Sequence[float]) -> "FlowExpression":
        """Compile a flow at an event."""
        inputs, graph, mass = [*at.point, at.t], at.graph, min(masses)
        u, v, _, laplacian = flow.completed(at.point, masses)
        root = Scaled(Complex.of(1, graph), Complex.of(flow.log_density / 2, graph))
        sign = real.where(graph.node(flow.nodal_sign) < 0, math.pi, 0)
        phase = sign if flow.phase is None else flow.phase
        return cls(
            Tape.compile(inputs, root.parts()),
            None if flow.potential is None else Tape.compile(inputs, [flow.potential]),
            mass,
            Tape.compile(
                inputs, [phase, laplacian.re, laplacian.im, *(mass * x for x in (*u, *v))]
            ),
        )

    def symbols(self, time: float | None = None) -> Symbols:
        own, count = super().symbols(time), self.dimension
        t: Node = own.t if time is None else own.t.graph.constant(time)
        own.log.phase, re, im, *slopes = self.slopes(*own.x, t)
        own.log.laplacian = Complex(re, im)
        own.log.gradient = [*map(Complex, slopes[:count], slopes[count:])]
        return own
