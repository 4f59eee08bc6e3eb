"""The `Wave` of a bound state of the Dirac equation."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from pyatom._base.checks import Floats
from pyatom._expressions import Complex, Graph, Node, Tape, gradient, laplacian, real
from pyatom.states._atoms.dirac_orbital import LIGHT, DiracOrbital, Radial, spinor_harmonic
from pyatom.states._atoms.frame import Frame
from pyatom.states._atoms.orbital import LETTERS
from pyatom.states._parts import portable
from pyatom.states._parts.flow import Flow, Scales
from pyatom.states._parts.lowered import Event, Lowered
from pyatom.states._parts.pauli import SPIN_COLUMNS
from pyatom.states._parts.spherical import Spherical, spherical_axes
from pyatom.states._parts.values import (
    Axis,
    Complexes,
    Derivatives,
    Description,
    Lobes,
    RunConditions,
    Window,
)
from pyatom.states._parts.wave import Wave
from pyatom.states._sampling.distribution import Distribution

_PANELS = 8192
_DRAWN_AT_ONCE = 2**16


class DiracAtom(Wave):
    """The density ψ†ψ and the current cψ†αψ, which circles the z axis."""

    space = Spherical()
    quantities = ("T", "V", "E", "r", "b_phi", "L_z", "winding_rate")
    nuclei = ((0.0, 0.0, 0.0),)
    stationary = normalisable = tests_energy = near_nodes = smooth = True
    has_phase, spin_components, duration = False, 4, None
    unpicklable = (*Wave.unpicklable, "_radii", "_angles")

    def __init__(self, orbital: DiracOrbital) -> None:
        self.orbital, self._known = orbital, orbital.closed_forms()
        n, l, j, m = orbital.n, orbital.l, Fraction(orbital.j), Fraction(orbital.m)
        self.name = f"{n}{LETTERS[l]}{j}" if l < len(LETTERS) else f"n={n} l={l} j={j}"
        self.name += f" m={m}" if m != j else ""
        self.size = orbital.apparent_n * orbital.apparent_n / orbital.Z
        # Near-nodes are about 1/2c wide, whatever the charge.
        finest = min(1 / orbital.Z, 1 / LIGHT) / 2
        self.scales = Scales(math.sqrt(2 * self._known["T"]), finest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DiracAtom) and self.orbital == other.orbital

    def __hash__(self) -> int:
        return hash(self.orbital)

    @property
    def label(self) -> str:
        return self.name if self.orbital.Z == 1 else f"{self.name} (Z = {self.orbital.Z:.12g})"

    def describe(self) -> Description:
        return {"kind": "dirac", **asdict(self.orbital)}, {}

    # The flow.

    def _angular(self, cos: Node, sin_squared: Node) -> tuple[Node, Node, Node]:
        """Return log Ω†Ω, and Ω†σΩ/Ω†Ω: its part away from the z axis over sin θ, and along it."""
        m = self.orbital.m
        # The state with −m has the same density, and the opposite spin.
        up, down = spinor_harmonic(self.orbital.kappa, abs(m), cos)
        upper, lower = up * up, sin_squared * down * down
        log_density, unit = real.log(upper + lower), math.copysign(1, m) / (upper + lower)
        if abs(m) > 0.5:
            log_density += (abs(m) - 0.5) * real.log(sin_squared)
        return log_density, 2 * up * down * unit, (upper - lower) * unit

    def _energies(self, radial: Radial, inverse_r: Node) -> dict[str, Node]:
        """Return local values whose means are T, V and E.

        Integrating the radial equations by parts gives the virial theorem E = ⟨βV⟩/(1 + ε). Unlike
        −2c² times the small part's share, that has no spike at a near-node.
        """
        potential = -self.orbital.Z * inverse_r
        energy = radial.beta * potential / (1 + self.orbital.epsilon)
        return {"T": energy - potential, "V": potential, "E": energy}

    def flow(self, point: Sequence[Node], t: Node) -> Flow:
        at = Frame(point)
        radial, sin_squared = self.orbital.radial(at.r), at.planar * at.inverse_r * at.inverse_r
        log_angular, outward, along = self._angular(at.cos, sin_squared)
        log_density = radial.log_density + log_angular
        # The current is 2cPQ r × Ω†σΩ / r³.
        turning = radial.speed * (outward * at.cos - along) * at.inverse_r
        osmotic = [0.5 * part for part in gradient(log_density, point)]
        bend = 0.5 * laplacian(log_density, point) + real.dot(osmotic, osmotic)

        # The small part's spin is the large part's, turned half round the radius.
        radially = (1 - radial.beta) * (outward * sin_squared + along * at.cos)
        planar = (radial.beta * outward + radially) * at.inverse_r
        spin = planar * at.x, planar * at.y, radial.beta * along + radially * at.cos
        local = self._energies(radial, at.inverse_r) | {"b_phi": turning * at.rho}
        return Flow(
            log_density,
            [-turning * at.y, turning * at.x, 0.0],
            local["V"],
            columns=local | {name: 0.5 * s for name, s in zip(SPIN_COLUMNS, spin, strict=True)},
            averages=local | {"L_z": turning * at.planar, "winding_rate": turning},
            osmotic=osmotic,
            laplacian=Complex.of(bend, t.graph),
            has_spin=True,
        )

    def lower(self, at: Event, diffusion: float, v_max: float | None) -> Lowered:
        state, r = super().lower(at, diffusion, v_max), Frame(at.point).r
        # No change of sign guards a near-node, so steps must be too short to jump one. They must
        # also follow 1/r into the nucleus, where the density diverges.
        steepness = 2 * (state.steepness + max(0, 1 - self.orbital.gamma) / (r * r))
        integrands = {name: state.integrands[name] for name in self.quantities if name != "E"}
        return replace(state, steepness=steepness, integrands=integrands)

    # The Born law, which is a product of those of r and θ.

    @cached_property
    def _radii(self) -> Distribution:
        orbital = self.orbital
        # ψ has fallen by a factor of e⁻²⁰ or more here.
        end = orbital.apparent_n / orbital.Z * (2 * orbital.n + 12 * math.sqrt(orbital.n) + 16)
        edges = end * np.square(np.arange(_PANELS + 1) / _PANELS)
        return Distribution(lambda r: orbital.radial(r).log_density + 2 * real.log(r), edges)

    def _at_angle(self, theta: Node) -> tuple[Node, Node, Node]:
        return self._angular(real.cos(theta), real.sin(theta) * real.sin(theta))

    @cached_property
    def _angles(self) -> Distribution:
        edges = math.pi * (np.arange(_PANELS + 1) / _PANELS)
        return Distribution(lambda x: self._at_angle(x)[0] + real.log(real.sin(x)), edges)

    def draw(self, seed: int, first: int, count: int, t: float = 0.0) -> Floats:
        """Return Born starts, by inverting the cumulative distribution of each coordinate."""
        starts, stream = np.empty((count, 3)), np.random.Philox(key=seed, counter=first)
        for low in range(0, count, _DRAWN_AT_ONCE):
            piece = starts[low : low + _DRAWN_AT_ONCE]
            # Each start takes one whole block of the generator.
            r, theta, phi, _ = portable.unit(stream.random_raw((len(piece), 4))).T
            piece.T[:] = self._radii.quantiles(r), self._angles.quantiles(theta), math.tau * phi
        return starts

    def radius_holding(self, fraction: float) -> float:
        return float(self._radii.quantiles(np.array([fraction]))[0])

    def axes(self, conditions: RunConditions) -> tuple[Axis, ...]:
        reach, orbital = float(f"{self.radius_holding(1 - 1e-5):.2g}"), self.orbital
        return spherical_axes(reach, max(120, 12 * orbital.degree), max(90, 8 * orbital.l), 72)

    def marginal(self, coordinate: str, values: Floats, t: float) -> Floats:
        if coordinate == "phi":
            return np.full(len(values), 1 / math.tau)
        own, end = (self._radii, np.inf) if coordinate == "r" else (self._angles, math.pi)
        return np.where((values > 0) & (values < end), own.density(values), 0)

    def masses(self, axis: Axis, windows: list[Window]) -> Floats:
        own = {"r": self._radii, "theta": self._angles}.get(axis.name)
        below = own.below(axis.edges()) if own else axis.edges() / math.tau
        return np.tile(np.maximum(np.diff(below), 0), (len(windows), 1))

    # Exact values.

    @cached_property
    def _shells(self) -> dict[str, Floats]:
        """The part of each mean that lies in each panel of r, and of the probability and of P."""

        def polar(theta: Node) -> list[Node]:
            _, outward, along = self._at_angle(theta)
            turning, sin = outward * real.cos(theta) - along, real.sin(theta)
            return [turning * sin, turning * sin * sin, turning]

        factors = self._angles.integrals(polar).sum(axis=1).tolist()

        def local(r: Node) -> list[Node]:
            radial = self.orbital.radial(r)
            powers: list[Node | int] = [1, r, 1 / r]
            currents = (radial.speed * x * f for x, f in zip(powers, factors, strict=True))
            return [
                *self._energies(radial, 1 / r).values(),
                r,
                *currents,
                r.graph.one,
                radial.large,
            ]

        return dict(zip((*self.quantities, "ρ", "P"), self._radii.integrals(local), strict=True))

    def means(self, when: float | Window | None = None) -> dict[str, float]:
        return {name: float(self._shells[name].sum()) for name in self.quantities} | self._known

    @cached_property
    def lobes(self) -> tuple[Lobes, ...]:
        """The shells between the zeros of P, where only the small part is left."""
        shells, edges = self._shells, self._radii.edges
        held = np.flatnonzero(shells["P"])
        cuts = np.append(0, held[1:][np.diff(shells["P"][held] < 0)])
        if len(cuts) == 1:
            return ()
        sums = {name: np.add.reduceat(parts, cuts) for name, parts in shells.items()}
        pulls = {name: sums[name] - mean * sums["ρ"] for name, mean in self.means().items()}
        return (Lobes("r", np.append(edges[cuts], edges[-1]), sums["ρ"], pulls, ()),)

    # Values at points.

    def derivatives(self, points: Floats, t: Floats) -> Derivatives:
        local = self.expression.local(points, t)
        log_scale = (local.log_density - self._radii.log_norm) / 2
        one = np.ones(log_scale.shape, complex)
        return Derivatives(log_scale, one, local.gradient, local.laplacian, local.rate)

    @cached_property
    def _components(self) -> Tape:
        at, orbital = Frame(Graph().inputs(*self.cartesian)), self.orbital
        radial = orbital.radial(at.r)
        size = real.exp(radial.log_scale - self._radii.log_norm / 2)
        parts = []
        for kappa, factor in (
            (orbital.kappa, Complex.of(size * radial.large, size.graph)),
            (-orbital.kappa, Complex(size.graph.zero, size * radial.small)),
        ):
            for value, order in zip(
                spinor_harmonic(kappa, orbital.m, at.cos),
                (round(orbital.m - 0.5), round(orbital.m + 0.5)),
                strict=True,
            ):
                around = Complex(at.x, at.y if order > 0 else -at.y) * at.inverse_r
                parts.append(factor * value * around ** abs(order))
        return Tape.compile(at.point, [node for part in parts for node in (part.re, part.im)])

    def components(self, points: Floats, t: Floats) -> Complexes:
        """Evaluate the four components in Dirac's representation, less the rest energy's phase."""
        found = self._components.evaluate(np.ascontiguousarray(points)).view(np.complex128)
        return np.asarray(found * np.exp(-1j * self._known["E"] * t)[..., None])
