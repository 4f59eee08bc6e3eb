"""One electron about a centre: an orbital or a sum of them, in r, θ and φ."""

import cmath
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pyatom import _core
from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._expressions import Node
from pyatom.states._atoms import lobes, local_sum
from pyatom.states._atoms.frame import Frame
from pyatom.states._atoms.integrals import Integrals
from pyatom.states._atoms.lowering import lower_atom
from pyatom.states._atoms.orbital import Coulomb, Orbital
from pyatom.states._atoms.shared_potential import SharedPotential
from pyatom.states._parts.flow import Flow, Scales
from pyatom.states._parts.lowered import Event, Lowered
from pyatom.states._parts.spherical import Spherical, spherical_axes
from pyatom.states._parts.values import (
    Axis,
    Complexes,
    Derivatives,
    Description,
    Lobes,
    RunConditions,
    Window,
    nonzero,
)
from pyatom.states._parts.wave import Wave


class Atom(Wave):
    """Σ coefficient × orbital × e^{−iEt}, with normalised coefficients.

    A sum is given a name. Without one, the only term is an eigenstate and names itself.
    """

    kinetic = ("T_r", "T_theta", "T_phi")
    quantities = (*kinetic, "V", "E", "r", "b_phi", "L_z", "winding_rate")
    energy_groups = (("T_r",), ("T_theta", "T_phi"), ("V",), ("E",))
    columns = tuple(_core.COLUMNS)
    nuclei = ((0.0, 0.0, 0.0),)
    normalisable = has_phase = True
    unpicklable = (*Wave.unpicklable, "core", "integrals", "_sampler")

    def __init__(self, terms: Mapping[Orbital, complex], name: str | None = None) -> None:
        self.terms, self.cost, first = dict(terms), len(terms), next(iter(terms))
        self.eigenstate = first if name is None else None
        self.uniform = ("L_z",) if name is None else ()
        self.tests_energy = len(terms) == 1
        self.charge = first.Z if isinstance(first, Coulomb) else None
        self.smooth = self.charge is not None
        self.space = Spherical(masses=(first.mass,) * 3)
        self.stationary = len({orbital.energy for orbital in terms}) == 1
        self.size, self.duration = max(orbital.size for orbital in terms), None
        # The bias of hydrogen's ground state allows steps twice as long as usual.
        if len(terms) == 1 and isinstance(first, Coulomb) and first.n == 1:
            self.tolerance *= 2
        # The hand-tuned kernels take any eigenstate, but sums only of hydrogen's.
        self.hand_tuned = name is None or self.charge is not None
        # Only a true node turns steps back. The usual ones jump the near-nodes of a complex sum now
        # and then, and more often inward, which in time crowds its inner shells.
        if len(terms) > 1 and any(len(own.radial_nodes) for own in terms) and not self.is_real:
            self.tolerance /= 2
        self._full_name = first.name if name is None else name
        self.name = self._full_name
        if len(terms) > 1 and len(self.name) > 48:
            self.name = f"a sum of {len(terms)} states"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Atom) and (self.terms, self.eigenstate) == (
            other.terms,
            other.eigenstate,
        )

    def __hash__(self) -> int:
        return hash(frozenset(self.terms.items()))

    @cached_property
    def core(self) -> _core.Wave:
        """The state as the hand-tuned kernels take it."""
        return _core.Wave([(orbital.core, c) for orbital, c in self.terms.items()])

    @cached_property
    def integrals(self) -> Integrals:
        """The matrix elements between the terms."""
        return Integrals(self.terms)

    @cached_property
    def _sampler(self) -> _core.Sampler:
        return _core.Sampler(self.core)

    @property
    def label(self) -> str:
        numbers = {"Z": self.charge or 1, "mass": self.mass}
        unusual = [f"{name} = {value:.12g}" for name, value in numbers.items() if value != 1]
        return f"{self.name} ({', '.join(unusual)})" if unusual else self.name

    @property
    def energy(self) -> float:
        weights = {orbital: abs(c) ** 2 for orbital, c in self.terms.items()}
        return sum(term.energy * weight for term, weight in weights.items()) / sum(weights.values())

    @property
    def is_real(self) -> bool:
        """Whether ψ is a fixed real function times e^{i(mφ − Et)}."""
        if self.hand_tuned:
            return self.core.is_real()
        return self.stationary and local_sum.is_real(self.terms)

    @cached_property
    def scales(self) -> Scales:
        means = self.means()
        wavenumber = math.sqrt(2 * self.mass * sum(means[name] for name in self.kinetic))
        return Scales(wavenumber, min(orbital.length for orbital in self.terms))

    @cached_property
    def node_count(self) -> int:
        first, *others = self.terms
        if not others:
            return len(first.radial_nodes) + len(first.polar_nodes)
        return self.is_real * max(term.l + len(term.radial_nodes) for term in self.terms)

    @cached_property
    def lobes(self) -> tuple[Lobes, ...]:
        first, *others = self.terms
        if not others:
            return lobes.of_orbital(first, self.means())
        if [(own.energy, own.l, -own.m) for own in others] == [(first.energy, first.l, first.m)]:
            return lobes.of_real_orbital(first, self.means()) if self.node_count else ()
        return lobes.of_sum(self.node_count, self.quantities)

    @property
    def unreachable(self) -> tuple[str, ...]:
        singular = self.integrals.singular_core
        return (*self.kinetic, "V", "E") if singular and singular[1] < -0.25 else ()

    @cached_property
    def stiffness(self) -> float:
        """The charge at which the paper's states would be as hard to step as this one.

        For hydrogen it is Z × mass up to n = 2 and for every s state, and less for the others.
        """
        atoms = [self] if self.eigenstate else [Atom({orbital: 1}) for orbital in self.terms]
        largest = max(map(_stiffness, self.terms, (atom.wavenumber for atom in atoms)))
        # Three digits hide the last bits of the quadrature, which vary between machines.
        return float(f"{largest:.3g}")

    def describe(self) -> Description:
        if self.eigenstate:
            return self.eigenstate.describe()
        if self.charge is None:
            return self._describe_tables()
        terms = [
            [*(orbital.describe()[0][key] for key in "nlm"), c.real, c.imag]
            for orbital, c in self.terms.items()
        ]
        named = {"kind": "superposition", "name": self._full_name}
        return named | {"Z": self.charge, "mass": self.mass, "terms": terms}, {}

    def _describe_tables(self) -> Description:
        terms: list[Any] = []
        arrays: dict[str, Floats] = {}
        for index, (orbital, c) in enumerate(self.terms.items()):
            described, tables = orbital.describe()
            terms.append([described, c.real, c.imag])
            arrays |= {f"{name}_{index}": table for name, table in tables.items()}
        return {"kind": "central sum", "name": self._full_name, "terms": terms}, arrays

    def derivatives(self, points: Floats, t: Floats) -> Derivatives:
        events = np.concatenate([points, t[..., None] / self.mass], axis=-1)
        values = self.core.derivatives(np.ascontiguousarray(events)).reshape(*t.shape, 7)
        scale, rate = values[..., 0].real, values[..., 6] / self.mass
        return Derivatives(scale, values[..., 1], values[..., 2:5], values[..., 5], rate)

    def log_gradient(self, points: Floats, t: Floats) -> Complexes:
        found = self.derivatives(points, t)
        return found.gradient / nonzero(found.psi)[..., None]

    def flow(self, point: Sequence[Node], t: Node) -> Flow:
        local = local_sum.local_sum(self.terms, Frame(point), t, self.mass, is_real=self.is_real)
        assert local.log_density is not None
        velocity = [part.im / self.mass for part in local.gradient]
        return Flow(local.log_density, velocity, local.potential, local.side)

    def lower(self, at: Event, diffusion: float, v_max: float | None) -> Lowered:
        return lower_atom(self, at, diffusion, v_max, is_real=self.is_real)

    def potential(self, points: Floats, t: Floats | float = 0.0) -> Floats:
        r = np.maximum(np.linalg.norm(points, axis=-1), 1e-100)
        return SharedPotential.of(self.terms)(r.ravel()).reshape(r.shape)

    def _coherence(self, when: float | Window | None) -> Complexes:
        if isinstance(when, Window):
            return self.integrals.coherence_over(*when)
        if when is None:
            return self.integrals.coherence_forever()
        return self.integrals.coherence_at(when)

    def means(self, when: float | Window | None = None) -> dict[str, float]:
        known = self.eigenstate.closed_forms() if self.eigenstate else {}
        return self.integrals.expectations(self._coherence(when)) | known | {"E": self.energy}

    def marginal(self, coordinate: str, values: Floats, t: float) -> Floats:
        return self.integrals.marginal(coordinate, values, self._coherence(t))

    def masses(self, axis: Axis, windows: list[Window]) -> Floats:
        return self.integrals.masses(axis.name, axis.edges(), [*map(self._coherence, windows)])

    def axes(self, conditions: RunConditions) -> tuple[Axis, ...]:
        orders = [orbital.m for orbital in self.terms]
        return spherical_axes(
            float(f"{self.radius_holding(1 - 1e-5):.2g}"),
            max(120, 12 * max(len(orbital.radial_nodes) for orbital in self.terms)),
            max(90, 8 * max(len(orbital.polar_nodes) for orbital in self.terms)),
            max(72, 8 * (max(orders) - min(orders))),
        )

    def radius_holding(self, fraction: float) -> float:
        return self.integrals.radius_holding(fraction)

    def draw(self, seed: int, first: int, count: int, t: float = 0.0) -> Floats:
        if t and not self.stationary:
            turned = {own: c * cmath.exp(-1j * own.energy * t) for own, c in self.terms.items()}
            return Atom(turned, self.name).draw(seed, first, count)
        starts = np.empty((count, 3))
        # In pieces, so that Ctrl-C is heard.
        piece = max(1, 20_000 // len(self.terms) ** 2)
        for low in range(0, count, piece):
            high = min(low + piece, count)
            starts[low:high] = self._sampler.draw(seed, first + low, first + high).reshape(-1, 3)
        return starts

    def read_starts(self, name: str, value: Any, t: float = 0.0) -> Floats:
        starts = self.space.read_starts(name, value)
        reach = max(self.terms, key=lambda orbital: orbital.size).reach
        if starts.shape[-1:] == (3,) and np.any(starts[..., 0] > reach):
            given = checks.shown(name, value)
            raise ValueError(f"{given} needs 0 ≤ r ≤ {reach:.4g} a0 for {self.name}")
        return starts

    def has_density_of(self, other: Wave) -> bool:
        if not isinstance(other, Atom) or self.terms.keys() != other.terms.keys():
            return False
        phases = np.array([other.terms[orbital] / c for orbital, c in self.terms.items()])
        return bool(np.allclose(phases, phases[0], rtol=1e-12, atol=0))


def _stiffness(orbital: Orbital, wavenumber: float) -> float:
    r = np.geomspace(1e-4 * orbital.length, orbital.core.extent(), 20_000)
    # Langer's radial wavenumber, which peaks in a compact core however little probability is there.
    excess = orbital.mass * orbital.energy - orbital.core.potential(r)
    peak = np.max(2 * excess - ((orbital.l + 0.5) / r) ** 2)
    vanishes = orbital.l > 0 or len(orbital.radial_nodes) > 0
    return max(math.sqrt(max(peak, 0) + wavenumber**2) / 2, 2 * wavenumber * vanishes)
