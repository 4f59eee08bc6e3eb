"""The Born law, the exact values and the four components of one of Dirac's states."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pyatom._base.checks import Floats
from pyatom._expressions import Complex, Graph, Node, Tape, real
from pyatom.states._atoms.dirac_orbital import DiracOrbital, spinor_harmonic
from pyatom.states._atoms.local import SphericalPoint
from pyatom.states._parts.evaluator import Evaluator
from pyatom.states._parts.reference import Reference
from pyatom.states._parts.sampler import Proposal, Sampler
from pyatom.states._parts.spherical import spherical_axes
from pyatom.states._parts.values import Axis, Complexes, Lobes, RunConditions, Window
from pyatom.states._sampling.distribution import Distribution
from pyatom.states._state import State

QUANTITIES = ("T", "V", "E", "r", "b_phi", "L_z", "winding_rate")
_PANELS = 8192


def _at_angle(orbital: DiracOrbital, theta: Node) -> tuple[Node, Node, Node]:
    return orbital.angular(real.cos(theta), real.sin(theta) * real.sin(theta))


class DiracSampler(Sampler):
    """The Born law, which is the product of a law of r and a law of θ."""

    def __init__(self, state: State, orbital: DiracOrbital) -> None:
        super().__init__(state)
        self.orbital = orbital

    @cached_property
    def radii(self) -> Distribution:
        """The law of r."""
        orbital = self.orbital
        # ψ has fallen by a factor of e⁻²⁰ or more here.
        end = orbital.apparent_n / orbital.Z * (2 * orbital.n + 12 * math.sqrt(orbital.n) + 16)
        edges = end * np.square(np.arange(_PANELS + 1) / _PANELS)
        return Distribution(lambda r: orbital.radial(r).log_density + 2 * real.log(r), edges)

    @cached_property
    def angles(self) -> Distribution:
        """The law of θ."""
        edges = math.pi * (np.arange(_PANELS + 1) / _PANELS)
        return Distribution(lambda x: _at_angle(self.orbital, x)[0] + real.log(real.sin(x)), edges)

    def proposal(self, t: float) -> Proposal:
        """Invert the cumulative distribution of each coordinate."""

        def trial(unit: Floats) -> tuple[Floats, NDArray[np.bool_]]:
            r, theta = self.radii.quantiles(unit[:, 0]), self.angles.quantiles(unit[:, 1])
            return np.column_stack([r, theta, math.tau * unit[:, 2]]), np.ones(len(unit), bool)

        # Each start takes one whole block of the generator, which is four numbers.
        return Proposal(trial, 4)

    def normalised(self, log_density: Floats, points: Floats, t: Floats) -> Floats:
        return log_density - self.radii.log_norm

    @property
    def size(self) -> float:
        return self.orbital.apparent_n * self.orbital.apparent_n / self.orbital.Z

    def radius_holding(self, fraction: float) -> float:
        return float(self.radii.quantiles(np.array([fraction]))[0])

    def axes(self, conditions: RunConditions) -> tuple[Axis, ...]:
        reach, orbital = float(f"{self.radius_holding(1 - 1e-5):.2g}"), self.orbital
        return spherical_axes(reach, max(120, 12 * orbital.degree), max(90, 8 * orbital.l), 72)


class DiracReference(Reference):
    """Closed forms where they are known, and otherwise integrals over the Born law."""

    near_nodes = True

    def __init__(self, state: State, law: DiracSampler) -> None:
        super().__init__(state)
        self._law, self._orbital = law, law.orbital

    @property
    def energy(self) -> float:
        return self._orbital.closed_forms()["E"]

    def marginal(self, coordinate: str, values: Floats, t: float) -> Floats:
        if coordinate == "phi":
            return np.full(len(values), 1 / math.tau)
        own, end = (self._law.radii, np.inf) if coordinate == "r" else (self._law.angles, math.pi)
        return np.where((values > 0) & (values < end), own.density(values), 0)

    def masses(self, axis: Axis, windows: list[Window]) -> Floats:
        own = {"r": self._law.radii, "theta": self._law.angles}.get(axis.name)
        below = own.below(axis.edges()) if own else axis.edges() / math.tau
        return np.tile(np.maximum(np.diff(below), 0), (len(windows), 1))

    @cached_property
    def _shells(self) -> dict[str, Floats]:
        """The part of each mean that lies in each panel of r, and of the probability and of P."""

        def polar(theta: Node) -> list[Node]:
            _, outward, along = _at_angle(self._orbital, theta)
            turning, sin = outward * real.cos(theta) - along, real.sin(theta)
            return [turning * sin, turning * sin * sin, turning]

        factors = self._law.angles.integrals(polar).sum(axis=1).tolist()

        def local(r: Node) -> list[Node]:
            radial = self._orbital.radial(r)
            powers: list[Node | int] = [1, r, 1 / r]
            currents = (radial.speed * x * f for x, f in zip(powers, factors, strict=True))
            energies = self._orbital.energies(radial, 1 / r).values()
            return [*energies, r, *currents, r.graph.one, radial.large]

        return dict(zip((*QUANTITIES, "ρ", "P"), self._law.radii.integrals(local), strict=True))

    def means(self, when: float | Window | None = None) -> dict[str, float]:
        found = {name: float(self._shells[name].sum()) for name in QUANTITIES}
        return found | self._orbital.closed_forms()

    @cached_property
    def lobes(self) -> tuple[Lobes, ...]:
        """The shells between the zeros of P, where only the small part is left."""
        shells, edges = self._shells, self._law.radii.edges
        held = np.flatnonzero(shells["P"])
        cuts = np.append(0, held[1:][np.diff(shells["P"][held] < 0)])
        if len(cuts) == 1:
            return ()
        sums = {name: np.add.reduceat(parts, cuts) for name, parts in shells.items()}
        pulls = {name: sums[name] - mean * sums["ρ"] for name, mean in self.means().items()}
        return (Lobes("r", np.append(edges[cuts], edges[-1]), sums["ρ"], pulls, ()),)


class DiracEvaluator(Evaluator):
    """Values at points, with the norm that the Born law has found."""

    def __init__(self, state: State, law: DiracSampler) -> None:
        super().__init__(state)
        self._law, self.has_phase = law, False

    @cached_property
    def _components(self) -> Tape:
        at, orbital = SphericalPoint(Graph().inputs(*"xyz")), self._law.orbital
        radial = orbital.radial(at.r)
        size = real.exp(radial.log_scale - self._law.radii.log_norm / 2)
        zero, orders, parts = size.graph.zero, (round(orbital.m - 0.5), round(orbital.m + 0.5)), []
        large, small = Complex(size * radial.large, zero), Complex(zero, size * radial.small)
        for kappa, factor in ((orbital.kappa, large), (-orbital.kappa, small)):
            for value, order in zip(spinor_harmonic(kappa, orbital.m, at.cos), orders, strict=True):
                around = Complex(at.x, at.y if order > 0 else -at.y) * at.inverse_r
                parts.append(factor * value * around ** abs(order))
        return Tape.compile(at.point, [node for part in parts for node in (part.re, part.im)])

    def components(self, points: Floats, t: Floats) -> Complexes:
        """Evaluate the four components in Dirac's representation, less the rest energy's phase."""
        found = self._components.evaluate(np.ascontiguousarray(points)).view(np.complex128)
        return np.asarray(found * np.exp(-1j * self.state.energy * t)[..., None])
