"""The bound states of the Dirac equation about a point nucleus."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._expressions import Complex, Graph, Node, Tape, gradient, laplacian, real
from pyatom.states._atoms.atom import Atom
from pyatom.states._atoms.dirac_orbital import LIGHT, DiracOrbital, spinor_harmonic
from pyatom.states._atoms.eigenstate import read_shell
from pyatom.states._atoms.names import HALF
from pyatom.states._atoms.orbital import LETTERS
from pyatom.states._parts import portable
from pyatom.states._parts.evaluator import Evaluator
from pyatom.states._parts.flow import Flow, Scales
from pyatom.states._parts.lowered import Event, Lowered
from pyatom.states._parts.reference import Reference
from pyatom.states._parts.report import Report
from pyatom.states._parts.sampler import Proposal, Sampler
from pyatom.states._parts.space import Particle
from pyatom.states._parts.spherical import Spherical, SphericalPoint
from pyatom.states._parts.values import Complexes, Description, Lobes, Window
from pyatom.states._state import State

# The largest is that of the heaviest element. Beyond it, ⟨V²⟩ diverges at a point nucleus.
_CHARGES = (0.01, 118)
_QUANTITIES = ("T", "V", "E", "r", "b_phi", "L_z", "winding_rate")
_PANELS, _INVERTED_AT_ONCE = 8192, 2**16
# The Gauss–Legendre rule of three points on the unit interval.
_NODES = 0.5 + 0.5 * math.sqrt(0.6) * np.array([-1, 0, 1])
_WEIGHTS = (5 / 18, 8 / 18, 5 / 18)
_NEWTON_STEPS = 4


def _half_integer(name: str, value: Any) -> float:
    if isinstance(value, str) and re.fullmatch(rf"[+-]?{HALF}", text := checks.plain_text(value)):
        value = int(text[:-2]) / 2
    number = checks.number(name, float(value) if isinstance(value, Fraction) else value)
    if number % 1 != 0.5:
        raise ValueError(
            f"{name}={number:g} is impossible: it must be half an odd number, like 1/2"
        )
    return number


class _Distribution:
    """A density of one coordinate with any norm, which is nearly a polynomial between the edges.

    It is integrated and inverted with the same bits on every machine.
    """

    def __init__(self, log_density: Callable[[Node], Node], edges: Floats) -> None:
        self.edges, self._tape = edges, portable.compiled(lambda x: [log_density(x)])
        self._level = float(np.nanmax(self._tape.evaluate(edges[1:, None])))
        cumulative = np.append(0, np.cumsum(self._integral(self._scaled, edges[:-1], edges[1:])))
        self._total, self._cumulative = float(cumulative[-1]), cumulative / cumulative[-1]
        self.log_norm = self._level + math.log(self._total)

    def _scaled(self, x: Floats) -> Floats:
        return portable.exp(self._tape.evaluate(x[..., None])[..., 0] - self._level)

    @staticmethod
    def _integral(function: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
        values = (function(low + node * (high - low)) for node in _NODES)
        return np.asarray((high - low) * sum(w * f for w, f in zip(_WEIGHTS, values, strict=True)))

    def density(self, x: Floats) -> Floats:
        """Return the normalised density, which is 0 where its formula is not defined."""
        return np.nan_to_num(self._scaled(x)) / self._total

    def quantiles(self, shares: Floats) -> Floats:
        """Invert the cumulative distribution by Newton's method, within each answer's panel."""
        panel = np.clip(self._cumulative.searchsorted(shares), 1, len(self.edges) - 1)
        low, high = self.edges[panel - 1], self.edges[panel]
        first, last = self._cumulative[panel - 1], self._cumulative[panel]
        x = low + (high - low) * (shares - first) / np.maximum(last - first, 1e-300)
        for _ in range(_NEWTON_STEPS):
            excess = first + self._integral(self.density, low, x) - shares
            step = excess / np.maximum(self.density(x), 1e-300)
            x = np.clip(x - step, (low + x) / 2, (high + x) / 2)
        return np.asarray(x)

    def integrals(self, function: Callable[[Node], Sequence[Node]]) -> Floats:
        """Return the integrals of the density times some functions, as [function, panel]."""
        tape = portable.compiled(function)
        return self._integral(
            lambda x: tape.evaluate(x[:, None]).T * self.density(x), self.edges[:-1], self.edges[1:]
        )


class _Sampler(Sampler):
    """The Born law, which is the product of the `laws` of r and of θ."""

    def __init__(self, state: "Dirac") -> None:
        super().__init__(state)
        self.orbital = orbital = DiracOrbital(**asdict(state))

        def radial(r: Node) -> Node:
            return orbital.radial(r).log_density + 2 * real.log(r)

        def polar(theta: Node) -> Node:
            sin = real.sin(theta)
            return orbital.angular(real.cos(theta), sin * sin)[0] + real.log(sin)

        # ψ has fallen by a factor of e⁻²⁰ or more here.
        end = orbital.apparent_n / orbital.Z * (2 * orbital.n + 12 * math.sqrt(orbital.n) + 16)
        even = np.arange(_PANELS + 1) / _PANELS
        self.needed_bins = 12 * orbital.degree, 8 * orbital.l, 0
        self.laws = {
            "r": _Distribution(radial, end * np.square(even)),
            "theta": _Distribution(polar, math.pi * even),
        }

    def draw(self, seed: int, first: int, count: int, t: float = 0.0) -> Floats:
        """Invert the cumulative distribution of each coordinate."""
        # Each start takes one whole block of the generator, which is four numbers.
        uniform = Proposal(lambda unit: (unit[:, :3], np.ones(len(unit), bool)), 4)
        starts = uniform.draw(seed, first, count) * (1, 1, math.tau)
        for piece in np.array_split(starts, 1 + count // _INVERTED_AT_ONCE):
            for axis, law in enumerate(self.laws.values()):
                piece[:, axis] = law.quantiles(piece[:, axis])
        return starts

    def normalised(self, log_density: Floats, points: Floats, t: Floats) -> Floats:
        return log_density - self.laws["r"].log_norm

    @property
    def size(self) -> float:
        return self.orbital.apparent_n * self.orbital.apparent_n / self.orbital.Z

    def radius_holding(self, fraction: float) -> float:
        return float(self.laws["r"].quantiles(np.array([fraction]))[0])


class _Reference(Reference):
    """Closed forms where they are known, and otherwise integrals over the Born law."""

    state: "Dirac"
    near_nodes = True

    def marginal(self, coordinate: str, values: Floats, t: float) -> Floats:
        if not (law := self.state.sampler.laws.get(coordinate)):
            return np.full(len(values), 1 / math.tau)
        end = np.inf if coordinate == "r" else math.pi
        return np.where((values > 0) & (values < end), law.density(values), 0)

    @cached_property
    def _shells(self) -> dict[str, Floats]:
        """The part of each mean that lies in each panel of r, and of the probability and of P."""
        orbital, laws = self.state.sampler.orbital, self.state.sampler.laws

        def polar(theta: Node) -> list[Node]:
            sin, cos = real.sin(theta), real.cos(theta)
            _, outward, along = orbital.angular(cos, sin * sin)
            turning = outward * cos - along
            return [turning * sin, turning * sin * sin, turning]

        def local(r: Node) -> list[Node]:
            radial = orbital.radial(r)
            b_phi, l_z, winding = laws["theta"].integrals(polar).sum(axis=1).tolist()
            currents = (radial.speed * x for x in (b_phi, l_z * r, winding / r))
            energies = orbital.energies(radial, 1 / r).values()
            return [*energies, r, *currents, r.graph.one, radial.large]

        return dict(zip((*_QUANTITIES, "ρ", "P"), laws["r"].integrals(local), strict=True))

    def means(self, when: float | Window | None = None) -> dict[str, float]:
        found = {name: float(self._shells[name].sum()) for name in _QUANTITIES}
        return found | self.state.sampler.orbital.closed_forms()

    @cached_property
    def lobes(self) -> tuple[Lobes, ...]:
        """The shells between the zeros of P, where only the small part is left."""
        shells, edges = self._shells, self.state.sampler.laws["r"].edges
        held = np.flatnonzero(shells["P"])
        cuts = np.append(0, held[1:][np.diff(shells["P"][held] < 0)])
        if len(cuts) == 1:
            return ()
        sums = {name: np.add.reduceat(parts, cuts) for name, parts in shells.items()}
        pulls = {name: sums[name] - mean * sums["ρ"] for name, mean in self.means().items()}
        return (Lobes("r", np.append(edges[cuts], edges[-1]), sums["ρ"], pulls, ()),)


class _Evaluator(Evaluator):
    """Values at points, with the norm that the Born law has found."""

    state: "Dirac"
    has_phase = False

    @cached_property
    def _components(self) -> Tape:
        at, sampler = SphericalPoint(Graph().inputs(*"xyz")), self.state.sampler
        orbital, radial = sampler.orbital, sampler.orbital.radial(at.r)
        size = real.exp(radial.log_scale - sampler.laws["r"].log_norm / 2)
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


@dataclass(frozen=True, init=False, repr=False)
class Dirac(State):
    """The bound state (n, ℓ, j, m) of the Dirac equation, for one electron about a point nucleus.

    The density is ψ†ψ and the current cψ†αψ. Starts are (r, θ, φ), and E is less the rest energy.
    `psi` gives the four components, the large pair first. Bohm's paths (``diffusion=0``) are
    Lorentz covariant. The diffusion about them keeps the Born law, but is not covariant.

    Parameters
    ----------
    n : int
        Principal quantum number, from 1 to 100.
    l : int
        Orbital quantum number of the large components, below `n`.
    j : float or str
        Total angular momentum ℓ ± ½, such as 1.5 or "3/2".
    m : float or str
        Its component along z, from −j to j.
    Z : float
        Nuclear charge, in elementary charges, up to 118.

    Attributes
    ----------
    n, l, j, m, Z
        As given.

    Examples
    --------
    >>> state = Dirac(2, 1, 3 / 2, -1 / 2)
    >>> state.name, round(state.energy, 9)
    ('2p3/2 m=-1/2', -0.125000416)
    """

    n: int
    l: int
    j: float
    m: float
    Z: float

    space = Spherical(components=4, particles=(Particle((0, 1, 2), ("x", "y", "z"), 0.5),))
    scene, stationary = Atom.scene, True
    sampler = cached_property(_Sampler)
    evaluator = cached_property(_Evaluator)
    reference = cached_property(_Reference)

    def __init__(self, n: float, l: float, j: float | str, m: float | str, Z: float = 1) -> None:
        n, l = read_shell(n, l)
        total, along = _half_integer("j", j), _half_integer("m", m)
        if total < 0 or abs(total - l) != 0.5:
            allowed = " or ".join(f"{k}/2" for k in (2 * l - 1, 2 * l + 1) if k > 0)
            raise ValueError(f"j={Fraction(total)} is impossible with l={l}: j must be {allowed}")
        if abs(along) > total:
            raise ValueError(
                f"m={Fraction(along)} is impossible with j={Fraction(total)}: |m| must not exceed j"
            )
        numbers = {"n": n, "l": l, "j": total, "m": along, "Z": checks.number("Z", Z, *_CHARGES)}
        name = f"{n}{LETTERS[l]}" if l < len(LETTERS) else f"n={n} l={l} j="
        name += f"{Fraction(total)}" + (f" m={Fraction(along)}" if along != total else "")
        vars(self).update(numbers, name=name)

    def __repr__(self) -> str:
        charge = "" if self.Z == 1 else f", Z={self.Z:g}"
        return f"Dirac(n={self.n}, l={self.l}, j={self.j}, m={self.m}{charge})"

    @property
    def label(self) -> str:
        """The name, followed by the nuclear charge if that is not 1."""
        return self.name if self.Z == 1 else f"{self.name} (Z = {self.Z:.12g})"

    @property
    def energy(self) -> float:
        """The energy less the rest energy, in hartree."""
        return self._orbital.closed_forms()["E"]

    @cached_property
    def _orbital(self) -> DiracOrbital:
        return DiracOrbital(**asdict(self))

    @cached_property
    def report(self) -> Report:
        found = Report.of(self.space, _QUANTITIES, super().report.columns)
        return found._replace(tests_energy=True)

    @cached_property
    def scales(self) -> Scales:
        # Near-nodes are about 1/2c wide, whatever the charge.
        finest = min(1 / self.Z, 1 / LIGHT) / 2
        return Scales(math.sqrt(2 * self._orbital.closed_forms()["T"]), finest, smooth=True)

    def describe(self) -> Description:
        return {"kind": "dirac", **asdict(self)}, {}

    def flow(self, point: Sequence[Node], t: Node) -> Flow:
        at = SphericalPoint(point)
        radial, sin_squared = self._orbital.radial(at.r), at.planar * at.inverse_r * at.inverse_r
        log_angular, outward, along = self._orbital.angular(at.cos, sin_squared)
        log_density = radial.log_density + log_angular
        # The current is 2cPQ r × Ω†σΩ / r³.
        turning = radial.speed * (outward * at.cos - along) * at.inverse_r
        osmotic = [0.5 * part for part in gradient(log_density, point)]
        bend = 0.5 * laplacian(log_density, point) + real.dot(osmotic, osmotic)

        # The small part's spin is the large part's, turned half round the radius.
        radially = (1 - radial.beta) * (outward * sin_squared + along * at.cos)
        planar = (radial.beta * outward + radially) * at.inverse_r
        spin = planar * at.x, planar * at.y, radial.beta * along + radially * at.cos
        local = self._orbital.energies(radial, at.inverse_r) | {"b_phi": turning * at.rho}
        return Flow(
            log_density,
            [-turning * at.y, turning * at.x, 0.0],
            local["V"],
            columns=local
            | {x: 0.5 * s for x, s in zip(self.space.spin_columns, spin, strict=True)},
            averages=local | {"L_z": turning * at.planar, "winding_rate": turning},
            osmotic=osmotic,
            laplacian=Complex.of(bend, t.graph),
            has_spin=True,
        )

    def lower(self, at: Event, diffusion: float, v_max: float | None) -> Lowered:
        state, r = super().lower(at, diffusion, v_max), SphericalPoint(at.point).r
        # No change of sign guards a near-node, so steps must be too short to jump one. They must
        # also follow 1/r into the nucleus, where the density diverges.
        steepness = 2 * (state.steepness + max(0, 1 - self._orbital.gamma) / (r * r))
        integrands = {name: state.integrands[name] for name in _QUANTITIES if name != "E"}
        return replace(state, steepness=steepness, integrands=integrands)
