"""A state's flow, which is its density and its current, and the lowering of any flow."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

from pyatom._base import checks
from pyatom._expressions import Complex, Node, Tape, gradient, real
from pyatom.states._parts.boundaries import fold, kept_apart
from pyatom.states._parts.comoving import comoving_rate, step_error, worthwhile_rate
from pyatom.states._parts.lowered import USUAL_TOLERANCE, Event, Lowered
from pyatom.states._parts.space import Space
from pyatom.states._parts.values import Timeline, each_leaf


class Flow(NamedTuple):
    """Expressions of a point and a time, in atomic units. Only the first two are needed."""

    # log ρ, with any norm.
    log_density: Node
    # The current velocity v = j/ρ along each axis.
    velocity: Sequence[Node | float]
    # V, which adds V and E to the averages and the columns.
    potential: Node | None = None
    # Changes sign at the nodal surfaces, which no step may then cross, and nowhere else.
    nodal_sign: Node | float = 1.0
    # The rate 2W at which paths are removed.
    absorption: Node | None = None
    # Further columns of rows, and further quantities to average over time.
    columns: Mapping[str, Node] = {}
    averages: Mapping[str, Node] = {}
    # The argument of ψ, if there is a single ψ. With no current it follows from `nodal_sign`.
    phase: Node | None = None
    # Where ρ is defined and not zero, if the drift does not show that by itself.
    support: Node | None = None
    # ρ with a norm of 1, for a state that moves on a grid.
    density: Node | None = None

    # `completed` derives these, unless the state has a cheaper or more accurate form:
    # the osmotic velocity u = ∇ρ/2mρ, |∇ψ/ψ|², and Δψ/ψ. The last two are taken in the
    # mass-weighted coordinates of `boundaries.fold`.
    osmotic: Sequence[Node] | None = None
    steepness: Node | None = None
    laplacian: Complex | None = None
    # Whether ψ has several components. T is then not the mean of ½m(u² + v²).
    has_spin: bool = False
    # Kinetic energy that ψ's derivatives do not show.
    hidden_kinetic: Node | float = 0.0
    # A rate of steps that is high enough, where the sum over all the particles is needlessly so.
    rate: Node | None = None

    def completed(
        self, point: Sequence[Node], masses: Sequence[float]
    ) -> tuple[list[Node], list[Node], Node, Complex]:
        """Return u, v, |∇ψ/ψ|² and Δψ/ψ, by reverse-mode differentiation where they are not given.

        Where there is no single ψ, ∇ψ/ψ stands for m(u + iv).
        """
        least, u = min(masses), list(self.osmotic or ())
        if not u:
            slopes = gradient(self.log_density, point)
            u = [slope / (2 * own) for slope, own in zip(slopes, masses, strict=True)]
        v = [*map(point[0].graph.node, self.velocity)]
        steepness, laplacian = self.steepness, self.laplacian
        if steepness is None:
            steepness = least * least * _squared_speed(u, v, masses)
        if laplacian is None:
            laplacian = Complex.of(0, point[0].graph)
            for x, own, *parts in zip(point, masses, u, v, strict=True):
                slope, weight = Complex(*parts) * own, least / own
                bend = Complex(*gradient(slope.re, [x]), *gradient(slope.im, [x]))
                laplacian = laplacian + bend * weight + slope * slope * weight
        return u, v, steepness, laplacian

    def compiled(self, at: Event) -> tuple[Tape, dict[str, Any]]:
        """Return the flow as data: a tape, and the fields with the numbers of its outputs."""
        outputs: list[Node] = []

        def number(value: Node | float) -> int:
            outputs.append(at.graph.node(value))
            return len(outputs) - 1

        fields = {key: own for key, own in self._asdict().items() if key != "has_spin"}
        fields["laplacian"] = self.laplacian and [self.laplacian.re, self.laplacian.im]
        layout = each_leaf(fields, number)
        return Tape.compile([*at.point, at.t], outputs), layout


def _squared_speed(u: Sequence[Node], v: Sequence[Node], masses: Sequence[float]) -> Node:
    """Return u² + v², with each axis weighted by its mass over the least."""
    least = min(masses)
    parts, weights = [*u, *v], [own / least for own in masses] * 2
    return real.dot(parts, [weight * part for weight, part in zip(weights, parts, strict=True)])


class Scales(NamedTuple):
    """The numbers that set a path's steps. They must be the same on every machine."""

    # The root mean square of |∇ψ/ψ|.
    wavenumber: float
    # `Lowered` explains these two.
    finest: float
    frequency: float = 0.0
    # Whether Δψ holds a delta function, so that T must come from the gradient.
    kinked: bool = False
    # The nodal planes that `Flow.nodal_sign` does not show, each as an axis and a value.
    # `boundaries.fold` explains those at the ends of an axis.
    planes: tuple[tuple[int, float], ...] = ()
    # The default length of a run, for a state that moves.
    duration: float | None = None
    # For a state that moves on a grid, the spacing along each axis.
    cells: tuple[float, ...] = ()
    # The length of an adaptive step times its rate.
    tolerance: float = USUAL_TOLERANCE
    # Whether the local rate foresees every feature of ψ, so that none need be sought before a run.
    smooth: bool = False
    # The other nodes that `Flow.nodal_sign` does not show: the pairs of axes whose particles never
    # meet, and the φ and ω of a ψ that is exp(iφ − iωt) times a real function.
    meetings: tuple[tuple[int, int], ...] = ()
    phase: tuple[float, float] | None = None
    # The mean of `Flow.rate`, if there is one.
    rate: float | None = None

    def to_json(self) -> dict[str, Any]:
        """Return what was measured. The kind of the state knows the rest."""
        absent = (key for key in ("meetings", "phase") if not getattr(self, key))
        left_out = {"tolerance", "smooth", "rate", *absent}
        return {key: x for key, x in self._asdict().items() if key not in left_out}

    def along(self, timeline: Timeline) -> "Scales":
        """Return those of the state that `State.restarted` gives."""
        if self.phase is None:
            return self
        angle, frequency = self.phase
        return self._replace(phase=(timeline.sign * (angle - frequency * timeline.t0), frequency))

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Scales":
        """Read back the scales that `to_json` gave."""
        return cls(
            checks.number("wavenumber", stored["wavenumber"], 1e-100),
            checks.number("finest", stored["finest"], 1e-100),
            checks.number("frequency", stored["frequency"], 0),
            checks.flag("kinked", stored["kinked"]),
            tuple((int(axis), float(value)) for axis, value in stored["planes"]),
            stored["duration"] and float(stored["duration"]),
            tuple(checks.number("cells", cell, 1e-100) for cell in stored["cells"]),
            meetings=tuple((int(i), int(j)) for i, j in stored.get("meetings", ())),
            phase=stored.get("phase") and (float(stored["phase"][0]), float(stored["phase"][1])),
        )


def capped(u: list[Node], v: list[Node], v_max: float) -> tuple[list[Node], list[Node], Node]:
    """Clip each component of u and v to ±v_max. Also return 1 where that acts, else 0."""
    acts = reduce(real.maximum, (abs(part) for part in (*u, *v))) > v_max
    u, v = ([real.minimum(real.maximum(x, -v_max), v_max) for x in xs] for xs in (u, v))
    return u, v, acts


def lower_flow(
    flow: Flow, space: Space, scales: Scales, at: Event, diffusion: float, v_max: float | None
) -> Lowered:
    """Turn a flow at an event into the drift, step controls, integrands and columns of a kernel."""
    mass, (start, places, counters) = space.mass, space.lower(at)
    u, v, steepness, laplacian = flow.completed(at.point, space.masses)
    currentless, kinetic = all(part.equals(0) for part in v), steepness / (2 * mass)
    acts: Node | float = 0.0
    if v_max is not None:
        free, (u, v, acts) = (u, v), capped(u, v, v_max)
        left = _squared_speed(u, v, space.masses)
        if flow.has_spin:
            # The cap lowers T by the factor by which it lowers u² + v².
            kinetic *= real.where(acts, left / _squared_speed(*free, space.masses), 1)
        else:
            kinetic = 0.5 * mass * left

    integrands = {name: places[name] for name in space.averaged}
    # Integrated by parts, T has the same mean, and a finite variance at a node.
    integrands["T"] = laplacian.re / (-2 * mass) if v_max is None and not scales.kinked else kinetic
    integrands["T"], kinetic = (own + flow.hidden_kinetic for own in (integrands["T"], kinetic))
    # Exactly on a node it is infinite, which the arithmetic may turn into NaN.
    kinetic = real.where(kinetic < math.inf, kinetic, math.inf)
    columns, log_density = {**places, "T": kinetic}, flow.log_density
    if flow.potential is not None:
        integrands["V"] = flow.potential
        columns |= {"V": flow.potential, "E": kinetic + flow.potential}
        # Metropolis must not stay on a nucleus that it starts from.
        log_density = real.where(abs(flow.potential) < math.inf, log_density, -math.inf)
    curvature = abs(laplacian.re) + abs(laplacian.im)
    ends = [(axis, x) for axis, x in scales.planes if x in space.bounded.get(axis, ())]
    planes = [plane for plane in scales.planes if plane not in ends]
    sign = flow.nodal_sign
    if scales.phase and flow.phase is not None:
        sign = real.cos(flow.phase - scales.phase[0] + scales.phase[1] * at.t)
    lowered = Lowered(
        start=start,
        drift=[along + diffusion * across for across, along in zip(u, v, strict=True)],
        steepness=steepness,
        # No step ends where this is infinite.
        curvature=curvature
        if flow.support is None
        else real.where(flow.support, curvature, math.inf),
        side=math.prod((at.point[axis] - x for axis, x in planes), start=sign),
        capped=acts,
        integrands={**integrands, **flow.averages},
        columns={**columns, **flow.columns},
        finest=scales.finest,
        tolerance=scales.tolerance,
        currentless=currentless,
        frequency=scales.frequency,
        log_density=log_density,
        counters=counters,
        absorption=flow.absorption,
        sufficient_rate=flow.rate,
    )
    if scales.cells and v_max is None:
        rate = comoving_rate(u, v, laplacian, space.masses, scales.cells, diffusion)
        # Nelson's own osmotic velocity drives a path away from any vortex.
        if flow.density is not None and abs(diffusion) < 1:
            most = worthwhile_rate(flow.density, steepness, space.masses, scales.cells, diffusion)
            rate = real.minimum(rate, most)
        cell = min(cell * by for cell, by in zip(scales.cells, space.stretches, strict=True))
        frames = max((scales.duration or 0) * scales.frequency / scales.tolerance, 1)
        lowered = replace(lowered, sufficient_rate=rate, step_error=step_error(cell, frames))
    lowered = fold(lowered, space, at, ends, capped=v_max is not None)
    return kept_apart(lowered, space, scales.meetings)
