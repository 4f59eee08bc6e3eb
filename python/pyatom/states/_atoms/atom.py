"""One electron about a centre: an orbital or a sum of them, in r, θ and φ."""

import cmath
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pyatom import _core
from pyatom._base import checks, given_units
from pyatom._base.checks import Floats
from pyatom._base.quadrature import gauss
from pyatom._expressions import Node, real
from pyatom.states._atoms.integrals import KINETIC, QUANTITIES, Integrals
from pyatom.states._atoms.local import local_values
from pyatom.states._atoms.orbitals import Orbitals
from pyatom.states._parts.evaluator import Evaluator, Local, events
from pyatom.states._parts.flow import Flow, Scales, capped
from pyatom.states._parts.lowered import USUAL_TOLERANCE, Event, Lowered
from pyatom.states._parts.report import Report
from pyatom.states._parts.sampler import Sampler
from pyatom.states._parts.spherical import Spherical, SphericalPoint
from pyatom.states._parts.values import Complexes, Description, Scene
from pyatom.states._state import State

REPORT = Report.of(Spherical(), QUANTITIES, tuple(_core.COLUMNS))._replace(kinetic=KINETIC)


def _nonzero(psi: Complexes) -> Complexes:
    """Move ψ off zero where terms cancel exactly, so that dividing by it gives no NaN."""
    return np.where(np.abs(psi) < 1e-150, 1e-150, psi)


class _Evaluator(Evaluator):
    """Values from the core, which needs no tape and no search for the norm."""

    def __init__(self, state: "Atom") -> None:
        super().__init__(state)
        self._orbitals, self.cost, self.has_phase = state.orbitals, len(state.orbitals.terms), True

    def _from_core(self, points: Floats, t: Floats) -> tuple[Floats, Complexes, Complexes]:
        """Return the logarithm of a scale, and over that scale ψ and (∇ψ, Δψ, mass × ∂ₜψ)."""
        inputs = events(points, t / self.space.mass)
        values = self._orbitals.core.derivatives(inputs).reshape(*t.shape, 7)
        return values[..., 0].real, values[..., 1], values[..., 2:]

    def log_born(self, points: Floats, t: Floats) -> Floats:
        scale, psi, _ = self._from_core(points, t)
        with np.errstate(divide="ignore"):
            return np.asarray(2 * (scale + np.log(np.abs(psi))))

    def components(self, points: Floats, t: Floats) -> Complexes:
        scale, psi, _ = self._from_core(points, t)
        return np.asarray(psi * np.exp(scale))[..., None]

    def local(self, points: Floats, t: Floats | float) -> Local:
        scale, psi, derivatives = self._from_core(points, np.broadcast_to(t, points.shape[:-1]))
        psi = _nonzero(psi)
        ratios, log_density = derivatives / psi[..., None], 2 * (scale + np.log(np.abs(psi)))
        second = ratios[..., 3], ratios[..., 4] / self.space.mass
        return Local(log_density, np.ones(psi.shape), np.angle(psi), *second, ratios[..., :3])

    def log_gradient(self, points: Floats, t: Floats) -> Complexes:
        _, psi, derivatives = self._from_core(points, t)
        return derivatives[..., :3] / _nonzero(psi)[..., None]

    def potential(self, points: Floats, t: Floats | float = 0.0) -> Floats:
        r = np.maximum(np.linalg.norm(points, axis=-1), 1e-100)
        return self._orbitals.potential(r.ravel()).reshape(r.shape)


class _Sampler(Sampler):
    """The core's exact sampler, whose bits are part of the paper's kernel."""

    state: "Atom"

    def __init__(self, state: "Atom") -> None:
        super().__init__(state)
        self._terms = terms = state.orbitals.terms
        radial = 12 * max(len(own.radial_nodes) for own in terms)
        polar = 8 * max(len(own.polar_nodes) for own in terms)
        around = 8 * (max(own.m for own in terms) - min(own.m for own in terms))
        self.needed_bins = radial, polar, around

    @cached_property
    def _core(self) -> _core.Sampler:
        return _core.Sampler(self.state.orbitals.core)

    def draw(self, seed: int, first: int, count: int, t: float = 0.0) -> Floats:
        if t and not self.state.stationary:
            turned = {own: c * cmath.exp(-1j * own.energy * t) for own, c in self._terms.items()}
            later = Atom(Orbitals(turned, self.state.name))
            return later.sampler.draw(seed, first, count)
        starts = np.empty((count, 3))
        # In pieces, so that Ctrl-C is heard.
        piece = max(1, 20_000 // len(self._terms) ** 2)
        for low in range(0, count, piece):
            high = min(low + piece, count)
            starts[low:high] = self._core.draw(seed, first + low, first + high).reshape(-1, 3)
        return starts

    @property
    def size(self) -> float:
        return max(own.size for own in self._terms)

    def radius_holding(self, fraction: float) -> float:
        edges = self.state.reference.radial_edges
        r, dr = gauss(edges, 2)
        density = self.state.reference.marginal("r", r.ravel(), None).reshape(r.shape)
        inside = np.cumsum(np.sum(density * dr, axis=1))
        return float(np.interp(fraction * inside[-1], inside, edges[1:]))

    def read_starts(self, name: str, value: Any, t: float = 0.0) -> Floats:
        starts = self.space.read_starts(name, value)
        largest = max(self._terms, key=lambda own: own.size)
        # The kernel's polynomial of the nodes, of this degree in 2r/size, must stay below 1e100.
        degree = max(1, largest.l + len(largest.radial_nodes))
        reach = largest.size * min(1e6, 0.5 * 10 ** (100 / degree))
        if starts.shape[-1:] == (3,) and np.any(starts[..., 0] > reach):
            given = checks.shown(name, value)
            limit = given_units.so_far().over(self.state.units).text(reach, "length")
            raise ValueError(f"{given} needs 0 ≤ r ≤ {limit} for {self.state.name}")
        return starts

    def has_density_of(self, other: State) -> bool:
        if not other.orbitals or self._terms.keys() != other.orbitals.terms.keys():
            return False
        phases = np.array([other.orbitals.terms[own] / c for own, c in self._terms.items()])
        return bool(np.allclose(phases, phases[0], rtol=1e-12, atol=0))


class Atom(State):
    """A sum of orbitals: what `Hydrogen`, `CentralState` and `Superposition` have in common."""

    orbitals: Orbitals
    sampler = cached_property(_Sampler)
    evaluator = cached_property(_Evaluator)
    scene = Scene(nuclei=((0.0, 0.0, 0.0),))

    def __init__(self, orbitals: Orbitals) -> None:
        name, count = orbitals.name, len(orbitals.terms)
        self.name = f"a sum of {count} states" if count > 1 and len(name) > 48 else name
        self.orbitals, self.stationary = orbitals, orbitals.stationary
        self.space = Spherical(masses=(orbitals.mass,) * 3)
        uniform = ("L_z",) if orbitals.eigenstate else ()
        self.report = REPORT._replace(uniform=uniform, tests_energy=count == 1)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Atom):
            return False
        ours, theirs = self.orbitals, other.orbitals
        return (ours.terms, ours.eigenstate) == (theirs.terms, theirs.eigenstate)

    def __hash__(self) -> int:
        return hash(frozenset(self.orbitals.terms.items()))

    @property
    def _unusual(self) -> list[tuple[str, float]]:
        numbers = {"Z": self.orbitals.charge or 1, "mass": self.orbitals.mass}
        return [(name, value) for name, value in numbers.items() if value != 1]

    @property
    def _keywords(self) -> str:
        return "".join(f", {name}={value:g}" for name, value in self._unusual)

    @property
    def label(self) -> str:
        """The name, followed by the charge and the mass unless they are 1, as in "1s (Z = 10)"."""
        unusual = ", ".join(f"{name} = {value:.12g}" for name, value in self._unusual)
        return f"{self.name} ({unusual})" if unusual else self.name

    @cached_property
    def reference(self) -> Integrals:
        return self.orbitals.integrals

    @cached_property
    def scales(self) -> Scales:
        terms, tolerance = self.orbitals.terms, USUAL_TOLERANCE
        of_hydrogen = self.orbitals.charge is not None
        has_shells = any(len(own.radial_nodes) for own in terms)
        # The bias of hydrogen's ground state allows steps twice as long as usual.
        if of_hydrogen and not has_shells and [own.l for own in terms] == [0]:
            tolerance *= 2
        # Only a true node turns steps back. The usual ones jump the near-nodes of a complex sum now
        # and then, and more often inward, which in time crowds its inner shells.
        if len(terms) > 1 and has_shells and not self.orbitals.is_real:
            tolerance /= 2
        finest = min(own.length for own in terms)
        return Scales(self.reference.wavenumber, finest, tolerance=tolerance, smooth=of_hydrogen)

    def describe(self) -> Description:
        orbitals = self.orbitals
        if orbitals.eigenstate:
            return orbitals.eigenstate.describe()
        parts, tables = zip(*(own.describe() for own in orbitals.terms), strict=True)
        pairs = list(zip(parts, orbitals.terms.values(), strict=True))
        if orbitals.charge is None:
            terms = [[own, c.real, c.imag] for own, c in pairs]
            arrays = {f"{key}_{i}": x for i, own in enumerate(tables) for key, x in own.items()}
            return {"kind": "central sum", "name": orbitals.name, "terms": terms}, arrays
        terms = [[own["n"], own["l"], own["m"], c.real, c.imag] for own, c in pairs]
        named = {"kind": "superposition", "name": orbitals.name}
        return named | {"Z": orbitals.charge, "mass": orbitals.mass, "terms": terms}, {}

    def flow(self, point: Sequence[Node], t: Node) -> Flow:
        local = local_values(self.orbitals, SphericalPoint(point), t)
        moves = [part / self.space.mass for part in local.gradient]
        flow = Flow(local.log_density, [own.im for own in moves], local.potential, local.side)
        return flow._replace(osmotic=[own.re for own in moves], laplacian=local.laplacian)

    def lower(self, at: Event, diffusion: float, v_max: float | None) -> Lowered:
        """As in the paper, the cap and the parts of T lie along r, θ and φ."""
        point, mass = SphericalPoint(at.point), self.space.mass
        first, *others = self.orbitals.terms
        local = local_values(self.orbitals, point, at.t)
        u, v = ([part / mass for part in parts] for parts in (local.osmotic, local.current))
        acts: Node | float = 0.0
        if v_max is not None:
            u, v, acts = capped(u, v, v_max)
        b = [along + diffusion * across for across, along in zip(u, v, strict=True)]
        kinetic = [0.5 * mass * (p * p + q * q) for p, q in zip(u, v, strict=True)]
        if v_max is None:
            drift = [(part.im + diffusion * part.re) / mass for part in local.gradient]
        else:
            drift = point.to_cartesian(b)

        start, columns, counters = self.space.lower(at)
        columns |= dict(zip(("b_r", "b_theta", "b_phi"), b, strict=True))
        columns |= dict(zip(KINETIC, kinetic, strict=True))
        columns |= {"V": local.potential, "E": real.total(kinetic, local.potential)}
        definite = v_max is None and not others
        return Lowered(
            start=start,
            drift=drift,
            steepness=local.steepness,
            curvature=local.curvature,
            side=local.side,
            capped=acts,
            integrands={
                **dict(zip(KINETIC, local.kinetic if v_max is None else kinetic, strict=True)),
                "V": local.potential,
                "r": point.r,
                "b_phi": b[2],
                "L_z": float(first.m) if definite else mass * point.rho * b[2],
                "winding_rate": 0.0,
            },
            columns=columns,
            finest=self.scales.finest,
            currentless=all(part.im.equals(0) for part in local.gradient),
            tolerance=self.scales.tolerance,
            log_density=local.log_density,
            counters=counters,
            beside={
                "L_z": mass * at.counter("swept"),
                "winding_rate": columns["phi_unwrapped"] - at.counter("start_phi"),
            },
        )
