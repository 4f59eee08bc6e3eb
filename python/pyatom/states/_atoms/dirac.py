"""The bound states of the Dirac equation about a point nucleus."""

import math
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

from pyatom._base import checks
from pyatom._expressions import Complex, Node, gradient, laplacian, real
from pyatom.states._atoms.atom import Atom
from pyatom.states._atoms.dirac_orbital import LIGHT, DiracOrbital
from pyatom.states._atoms.dirac_parts import (
    QUANTITIES,
    DiracEvaluator,
    DiracReference,
    DiracSampler,
)
from pyatom.states._atoms.eigenstate import read_shell
from pyatom.states._atoms.local import SphericalPoint
from pyatom.states._atoms.names import HALF
from pyatom.states._atoms.orbital import LETTERS
from pyatom.states._parts.flow import Flow, Scales
from pyatom.states._parts.lowered import Event, Lowered
from pyatom.states._parts.pauli import SPIN_COLUMNS
from pyatom.states._parts.report import Report
from pyatom.states._parts.spherical import Spherical
from pyatom.states._parts.values import Description
from pyatom.states._state import State

# The largest is that of the heaviest element. Beyond it, ⟨V²⟩ diverges at a point nucleus.
_CHARGES = (0.01, 118)


def _half_integer(name: str, value: Any) -> float:
    if isinstance(value, str) and re.fullmatch(rf"[+-]?{HALF}", text := checks.plain_text(value)):
        value = int(text[:-2]) / 2
    number = checks.number(name, float(value) if isinstance(value, Fraction) else value)
    if number % 1 != 0.5:
        raise ValueError(
            f"{name}={number:g} is impossible: it must be half an odd number, like 1/2"
        )
    return number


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

    space, scene, stationary = Spherical(components=4), Atom.scene, True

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
        orbital = DiracOrbital(n, l, total, along, checks.number("Z", Z, *_CHARGES))
        name = f"{n}{LETTERS[l]}" if l < len(LETTERS) else f"n={n} l={l} j="
        name += f"{Fraction(total)}" + (f" m={Fraction(along)}" if along != total else "")
        vars(self).update(asdict(orbital), name=name)

    def __repr__(self) -> str:
        charge = "" if self.Z == 1 else f", Z={self.Z:g}"
        return f"Dirac(n={self.n}, l={self.l}, j={self.j}, m={self.m}{charge})"

    @property
    def label(self) -> str:
        """The name, followed by the nuclear charge if that is not 1."""
        return self.name if self.Z == 1 else f"{self.name} (Z = {self.Z:.12g})"

    @cached_property
    def _orbital(self) -> DiracOrbital:
        return DiracOrbital(**asdict(self))

    @cached_property
    def sampler(self) -> DiracSampler:
        return DiracSampler(self, self._orbital)

    @cached_property
    def evaluator(self) -> DiracEvaluator:
        return DiracEvaluator(self, self.sampler)

    @cached_property
    def reference(self) -> DiracReference:
        return DiracReference(self, self.sampler)

    @cached_property
    def report(self) -> Report:
        return Report.of(self.space, QUANTITIES, super().report.columns)._replace(tests_energy=True)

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
            columns=local | {name: 0.5 * s for name, s in zip(SPIN_COLUMNS, spin, strict=True)},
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
        integrands = {name: state.integrands[name] for name in QUANTITIES if name != "E"}
        return replace(state, steepness=steepness, integrands=integrands)
