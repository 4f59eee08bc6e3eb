"""The stored tapes of ψ and V, and their values at points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pyatom._base.checks import Floats
from pyatom._expressions import Graph, LogDerivatives, Node, Scaled, Tape, real
from pyatom._expressions.graph import ancestors
from pyatom.states._parts.flow import Flow
from pyatom.states._parts.pauli import Spinor
from pyatom.states._parts.values import Complexes, Timeline, without_cache

# An exponent that leaves nothing even of the largest float.
_NEGLIGIBLE = -1500.0


class Symbols(NamedTuple):
    """A formula as expressions, on a graph of its own."""

    x: list[Node]
    t: Node
    psi: Scaled
    log: LogDerivatives
    potential: Node

    @property
    def log_density(self) -> Node:
        """The logarithm of |ψ|². A factor that overflows far out in a tail leaves ψ zero there."""
        value = 2 * self.log.log_modulus
        overflows = (self.psi.exponent.re < _NEGLIGIBLE) & real.equal(value, math.inf)
        return real.where(overflows, -math.inf, value)

    def compile(self, *stages: Sequence[Node | float]) -> Tape:
        """Return the tape that takes the coordinates and the time."""
        return Tape.compile([*self.x, self.t], *stages)


class Local(NamedTuple):
    """The local values of ψ at some points. The derivatives are divided by ψ."""

    log_density: Floats
    gradient: Complexes
    potential: Floats
    laplacian: Complexes
    rate: Complexes
    nodal_factor: Floats
    phase: Floats


def events(points: Floats, t: ArrayLike, *more: ArrayLike) -> Floats:
    """Return a tape's inputs: the points (..., axis), then the time and any further numbers."""
    count = points.shape[-1]
    joined = np.empty((*points.shape[:-1], count + 1 + len(more)))
    joined[..., :count] = points
    for place, values in enumerate((t, *more), count):
        joined[..., place] = values
    return joined


def masked(log_density: Floats) -> Floats:
    """Count ψ as zero where it is not defined."""
    return np.where(log_density > -1e99, log_density, -np.inf)


def _complex(pairs: Floats) -> Complexes:
    return np.ascontiguousarray(pairs).view(np.complex128)


def _reversed(role: str, parts: list[Node]) -> list[Node]:
    """Apply Wigner's time reversal to a tape's outputs: ψ → ψ* or iσ_y ψ*, σ → −σ and A → −A."""
    if role == "vector_potential":
        return [-part for part in parts]
    if role == "potential":
        return parts if len(parts) == 1 else [parts[1], parts[0], -parts[2], -parts[3]]
    conjugate = [-part if index % 2 else part for index, part in enumerate(parts)]
    up, down = conjugate[:4], conjugate[4:]
    return [*down, -up[0], -up[1], *up[2:]] if down else up


@dataclass(frozen=True)
class Expression:
    """ψ as a mantissa and an exponent, with any norm, and V. Both take the coordinates and t."""

    psi: Tape
    potential: Tape | None
    mass: float

    def __getstate__(self) -> dict[str, Any]:
        return without_cache(self)

    @property
    def dimension(self) -> int:
        """The number of coordinates."""
        return self.psi.inputs - 1

    @property
    def masses(self) -> tuple[float, ...]:
        """The mass of each coordinate. `mass` is the least."""
        return (self.mass,) * self.dimension

    @property
    def tapes(self) -> dict[str, Tape]:
        """The tapes that are stored, by their roles."""
        return {"psi": self.psi} | ({"potential": self.potential} if self.potential else {})

    @property
    def component_count(self) -> int:
        """The number of components of ψ."""
        return self.psi.outputs[0] // 4

    def components(self, point: Sequence[Node], t: Node) -> list[Scaled]:
        """Return each component of ψ at an event."""
        parts = self.psi(*point, t)
        return [Scaled.from_parts(parts[first : first + 4]) for first in range(0, len(parts), 4)]

    def flow(self, point: Sequence[Node], t: Node) -> Flow:
        """Return the flow at an event."""
        flow = Flow.of_psi(self.components(point, t)[0], point, self.mass)
        return flow._replace(potential=self.potential(*point, t)[0]) if self.potential else flow

    def symbols(self, time: float | None = None) -> Symbols:
        """Read the tapes onto a new graph, so that no tape depends on which was derived first."""
        graph = Graph()
        *x, t = graph.inputs(*map(str, range(self.psi.inputs)))
        inputs = [*x, t if time is None else graph.constant(time)]
        psi = Scaled.from_parts(self.psi(*inputs))
        potential = graph.zero if self.potential is None else self.potential(*inputs)[0]
        return Symbols(x, t, psi, LogDerivatives(psi, x, t), potential)

    def restarted(self, timeline: Timeline) -> "Expression":
        """Return ψ and the potentials as functions of the time since t0, in either direction."""
        tapes: dict[str, Any] = {}
        for role, tape in self.tapes.items():
            *x, elapsed = inputs = Graph().inputs(*map(str, range(tape.inputs)))
            parts = tape(*x, timeline.at(elapsed))
            tapes[role] = Tape.compile(
                inputs, _reversed(role, parts) if timeline.backward else parts
            )
        return replace(self, **tapes)

    @cached_property
    def structure(self) -> Symbols:
        """Symbols that are shared, for questions whose answers do not depend on rounding."""
        return self.symbols()

    @cached_property
    def timed(self) -> tuple[bool, bool]:
        """Whether t appears in ψ, and in V."""
        own = self.structure
        return own.t in ancestors(own.psi.parts()), own.t in ancestors([own.potential])

    @cached_property
    def _first(self) -> Tape:
        own = self.symbols()
        slopes = own.log.gradient
        return own.compile(
            [own.log_density],
            [2 * slope.re for slope in slopes],
            [*(2 * slope.im for slope in slopes), own.potential],
        )

    @cached_property
    def _second(self) -> Tape:
        own = self.symbols()
        parts = (*own.log.gradient, own.log.laplacian, own.log.rate)
        pairs = [node for part in parts for node in (part.re, part.im)]
        reals = [own.log_density, own.potential, own.log.nodal_factor, own.log.phase]
        return own.compile([*reals, *pairs])

    @property
    def operations(self) -> int:
        """The instructions that ψ, its gradient and V take."""
        return sum(self._first.operations)

    def log_density(self, points: Floats, t: ArrayLike) -> Floats:
        """Return log |ψ|² at points (..., axis)."""
        return masked(self._first.evaluate(events(points, t), 1)[..., 0])

    def slope(self, points: Floats, t: ArrayLike) -> Floats:
        """Return log |ψ|² and then its gradient, on the last axis."""
        return self._first.evaluate(events(points, t), 2)

    def log_gradient(self, points: Floats, t: ArrayLike) -> Complexes:
        """Return ∇ψ/ψ, which is NaN where ψ is zero or undefined."""
        values, count = self._first.evaluate(events(points, t)), self.dimension
        pairs = np.stack([values[..., 1 : count + 1], values[..., count + 1 : -1]], axis=-1) / 2
        return np.where(masked(values[..., :1]) > -np.inf, _complex(pairs)[..., 0], np.nan)

    def steepness(self, points: Floats, t: ArrayLike) -> Floats:
        """Return |∇ψ/ψ|²."""
        return np.asarray(np.square(self.log_gradient(points, t).view(float)).sum(axis=-1))

    @cached_property
    def _direction(self) -> Tape:
        *x, t = inputs = Graph().inputs(*map(str, range(self.psi.inputs)))
        turned = Spinor(self.components(x, t)).direction()
        return Tape.compile(inputs, [node for part in turned for node in (part.re, part.im)])

    def direction(self, points: Floats, t: ArrayLike) -> Complexes:
        """Return ψ/√ρ as (..., component), with 0 where ψ is zero or undefined."""
        return _complex(np.nan_to_num(self._direction.evaluate(events(points, t))))

    def spin_flip(self, points: Floats, t: ArrayLike) -> Floats | float:
        """Return the squared size, over ρ, of the part of Hψ whose spin is opposite to ψ's."""
        return 0.0

    def potential_at(self, points: Floats, t: ArrayLike) -> Floats:
        """Return V, or the local value of a matrix."""
        assert self.potential
        if self.potential.outputs == (1,):
            return self.potential.evaluate(events(points, t))[..., 0]
        return self.energies(points, t)[2]

    def energies(self, points: Floats, t: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """Return log |ψ|², |∇ψ/ψ|²/2m and V."""
        first, *slopes, potential = np.moveaxis(self._first.evaluate(events(points, t)), -1, 0)
        return masked(first), np.asarray(sum(s * s for s in slopes) / (8 * self.mass)), potential

    def local(self, points: Floats, t: ArrayLike) -> Local:
        """Return ψ and its derivatives up to the second, and V."""
        values = self._second.evaluate(events(points, t))
        parts = _complex(values[..., 4:])
        return Local(
            masked(values[..., 0]),
            parts[..., :-2],
            values[..., 1],
            parts[..., -2],
            parts[..., -1],
            values[..., 2],
            values[..., 3],
        )
