"""The values of a state at points, from its flow."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyatom._base.checks import Floats
from pyatom._expressions import Complex, Graph, Node, Tape, gradient, real
from pyatom._expressions.graph import ancestors
from pyatom._solvers.grid import frames_of
from pyatom.states._parts import Part
from pyatom.states._parts.flow import Flow
from pyatom.states._parts.values import Complexes

# The instructions that take as long as a step in hydrogen's 1s.
OPERATIONS_IN_A_STEP = 100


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


class Symbols(NamedTuple):
    """A flow in a graph of its own, with what `Flow.completed` derives."""

    x: list[Node]
    t: Node
    flow: Flow
    # log ρ, which is −∞ outside the flow's support.
    log_density: Node
    # The real and the imaginary part of each component of ∇ψ/ψ.
    ratios: list[Node]
    steepness: Node
    laplacian: Complex
    phase: Node

    def compile(self, *stages: Sequence[Node | float]) -> Tape:
        """Return the tape that takes the coordinates and the time."""
        return Tape.compile([*self.x, self.t], *stages)


class Local(NamedTuple):
    """The local values of ψ at some points. The derivatives are divided by ψ."""

    log_density: Floats
    nodal_sign: Floats
    phase: Floats
    laplacian: Complexes
    rate: Complexes
    gradient: Complexes


class Evaluator(Part):
    """ψ, its derivatives and V at points (..., axis) and times (...).

    Where there is no single ψ, ∇ψ/ψ stands for m(u + iv), with the least of the masses.
    """

    # The terms of the Hamiltonian that `evolve` takes over from the state.
    vector_potential: Tape | None = None
    spin_current = True

    def flow(self, point: Sequence[Node], t: Node) -> Flow:
        """Return the flow that is evaluated."""
        return self.state.flow(point, t)

    def run(self, tape: Tape, points: Floats, t: Floats | float, *more: Floats) -> Floats:
        """Run a tape of the point, the time and any more inputs, which may look up the sources."""
        inputs = events(points, t, *more)
        if not self.state.sources:
            return tape.evaluate(inputs)
        frames, *static = map(frames_of, self.state.sources)
        return frames.evaluate(tape, inputs, t, [own.field(0, 0) for own in static])

    def outside(self, points: Floats) -> NDArray[np.bool_]:
        """Say where the state has ended."""
        return self.space.past_walls(points)

    # The flow as expressions and tapes.

    @cached_property
    def symbols(self) -> Symbols:
        """The flow, derived all at once, so that no tape depends on which was asked for first."""
        *x, t = Graph().inputs(*map(str, range(len(self.space.axes) + 1)))
        flow = self.flow(x, t)
        u, v, steepness, laplacian = flow.completed(x, self.space.masses)
        ratios = [self.space.mass * part for pair in zip(u, v, strict=True) for part in pair]
        support = t.graph.one if flow.support is None else flow.support
        log_density = real.where(support, flow.log_density, -math.inf)
        sign = t.graph.node(flow.nodal_sign)
        phase = real.where(sign < 0, math.pi, 0) if flow.phase is None else flow.phase
        return Symbols(x, t, flow, log_density, ratios, steepness, laplacian, phase)

    @cached_property
    def currentless(self) -> bool:
        """Whether there is no current at any time."""
        return all(part.equals(0) for part in self.symbols.ratios[1::2])

    @cached_property
    def has_phase(self) -> bool:
        """Whether there is a single ψ, whose phase is known."""
        return self.symbols.flow.phase is not None or self.currentless

    @cached_property
    def form(self) -> list[Node]:
        """The expressions in which ψ is written, whose constants and pieces guide a search."""
        flow, momenta = self.symbols.flow, self.symbols.ratios[1::2]
        return [flow.log_density, *(momenta if flow.phase is None else [flow.phase])]

    @cached_property
    def motion(self) -> list[Node]:
        """Every expression on which the density, the current or the loss depends."""
        flow = self.symbols.flow
        loss = [] if flow.absorption is None else [flow.absorption]
        return ancestors([flow.log_density, *self.symbols.ratios[1::2], *loss])

    @cached_property
    def first_derivatives(self) -> Tape:
        """The stages are log ρ, ∇ log ρ, T and V, and ∇ψ/ψ."""
        own, stretches = self.symbols, self.space.stretches
        slopes = [2 * x * x * part for x, part in zip(stretches, own.ratios[::2], strict=True)]
        potential = 0.0 if own.flow.potential is None else own.flow.potential
        energies = [own.steepness / (2 * self.space.mass), potential]
        return own.compile([own.log_density], slopes, energies, own.ratios)

    @cached_property
    def _local(self) -> Tape:
        own, flow = self.symbols, self.symbols.flow
        # A look-up has no derivative in time.
        logs = [own.t.graph.zero] * 2 if self.state.sources else [flow.log_density / 2, own.phase]
        rate = [gradient(part, [own.t])[0] for part in logs]
        reals = [own.log_density, flow.nodal_sign, own.phase]
        return own.compile([*reals, own.laplacian.re, own.laplacian.im, *rate, *own.ratios])

    @cached_property
    def _direction(self) -> Tape:
        phase = self.symbols.phase * self.has_phase
        return self.symbols.compile([real.cos(phase), real.sin(phase)])

    @cached_property
    def _spins(self) -> Tape:
        return self.symbols.compile([self.symbols.flow.columns[x] for x in self.space.spin_columns])

    @cached_property
    def _potential(self) -> Tape:
        potential = self.symbols.flow.potential
        return self.symbols.compile([math.nan if potential is None else potential])

    @cached_property
    def _absorption(self) -> Tape:
        rate = self.symbols.flow.absorption
        return self.symbols.compile([0.0 if rate is None else rate])

    @cached_property
    def cost(self) -> float:
        """The work of a step, beside that in hydrogen's 1s."""
        return max(1, self.first_derivatives.work / OPERATIONS_IN_A_STEP)

    # The flow as it is written, with any norm and no ends. These are what a search uses.

    def log_density(self, points: Floats, t: ArrayLike) -> Floats:
        """Evaluate log ρ."""
        return masked(self.first_derivatives.evaluate(events(points, t), 1)[..., 0])

    def slope(self, points: Floats, t: ArrayLike) -> Floats:
        """Evaluate log ρ and then its gradient, on the last axis."""
        return self.first_derivatives.evaluate(events(points, t), 2)

    def energies(self, points: Floats, t: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """Evaluate log ρ, the kinetic energy |∇ψ/ψ|²/2m, and V or else 0."""
        found = self.first_derivatives.evaluate(events(points, t), 3)
        return masked(found[..., 0]), found[..., -2], found[..., -1]

    def ratios(self, points: Floats, t: Floats | float) -> Complexes:
        """Evaluate ∇ψ/ψ, which is NaN where ψ is zero or undefined."""
        found = self.run(self.first_derivatives, points, t)
        pairs = np.ascontiguousarray(found[..., -2 * points.shape[-1] :]).view(np.complex128)
        return np.where(masked(found[..., :1]) > -np.inf, pairs, np.nan)

    def local(self, points: Floats, t: Floats | float) -> Local:
        """Evaluate ψ and its derivatives up to the second."""
        found = self.run(self._local, points, t)
        first, sign, phase = np.moveaxis(found[..., :3], -1, 0)
        parts = np.ascontiguousarray(found[..., 3:]).view(np.complex128)
        laplacian, rate = parts[..., 0], parts[..., 1]
        if self.state.sources:
            with np.errstate(all="ignore"):
                # Schrödinger's equation.
                rate = -1j * (self.potential(points, t) - laplacian / (2 * self.space.mass))
                rate -= self.absorption(points, t) / 2
        return Local(masked(first), sign, phase, laplacian, rate, parts[..., 2:])

    def absorption(self, points: Floats, t: Floats | float) -> Floats | float:
        """Evaluate the rate at which paths are removed."""
        if self.symbols.flow.absorption is None:
            return 0.0
        return self.run(self._absorption, points, t)[..., 0]

    def direction(self, points: Floats, t: Floats | float) -> Complexes:
        """Evaluate ψ/√ρ, as (..., component). It is 1 if there is no single ψ."""
        return np.nan_to_num(self.run(self._direction, points, t)).view(np.complex128)

    # The state within its ends, normalised if that is possible.

    def log_born(self, points: Floats, t: Floats) -> Floats:
        """Evaluate the logarithm of the Born density, which stays in range where that would not."""
        outside, points = self.outside(points), self.space.wrap(points)
        found = masked(self.run(self.first_derivatives, points, t)[..., 0])
        return np.where(outside, -np.inf, self.state.sampler.normalised(found, points, t))

    def components(self, points: Floats, t: Floats) -> Complexes:
        """Evaluate ψ, as (..., component). If it has several, `_direction` must give them."""
        if not self.has_phase and self.space.components == 1:
            raise ValueError(f"{self.state.name} has no single ψ: use density and drift")
        size = np.exp(self.log_born(points, t) / 2)[..., None]
        return np.asarray(size * self.direction(self.space.wrap(points), t))

    def spin(self, points: Floats, t: Floats) -> Floats:
        """Evaluate `Space.spin_columns`, the local spins ψ†σψ/2ρ, as (..., spin, direction)."""
        found = self.run(self._spins, self.space.wrap(points), t)
        return found.reshape(*found.shape[:-1], found.shape[-1] // 3, 3)

    def log_gradient(self, points: Floats, t: Floats) -> Complexes:
        """Evaluate ∇ψ/ψ = mass (u + iv), which is huge but finite on a node."""
        outside, points = self.outside(points), self.space.wrap(points)
        found = self.ratios(points, t)
        # The second is for formulas that round to zero about a node, as √(1 − cos²θ) does.
        for factor in (1, 1e6):
            if (singular := ~np.isfinite(found).all(axis=-1)).any():
                beside = points[singular] + factor * self.nudges(points[singular])
                found[singular] = self.ratios(beside, t[singular])
        return np.where(outside[..., None], np.nan, found)

    def nudges(self, points: Floats) -> Floats:
        """Return tiny moves, along no line on which a node is likely to lie."""
        slant = np.sqrt(np.arange(len(self.space.axes)) + np.e)
        return np.asarray(1e-13 * slant * (np.abs(points) + self.state.scales.finest))

    def potential(self, points: Floats, t: Floats | float = 0.0) -> Floats:
        """Evaluate V, or the local value of a matrix. It is NaN if the flow has none."""
        return self.run(self._potential, self.space.wrap(points), t)[..., 0]
