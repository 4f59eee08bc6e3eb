"""The means, marginals and lobes of a sum of orbitals, by Gauss–Legendre quadrature.

Each is Σ coherence[j, k] × element[j, k]. The coherence, conj(c_j) c_k exp(i(E_j − E_k)t), holds
all the dependence on time, so averaging it averages the result.
"""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pyatom._base.checks import Floats
from pyatom._base.quadrature import gauss
from pyatom._solvers.radial.tabulate import core_power, with_core
from pyatom.states._parts.reference import Reference
from pyatom.states._parts.values import Axis, Complexes, Lobes, Window, mean_phase

if TYPE_CHECKING:
    from pyatom.states._atoms.orbitals import Orbitals

KINETIC = ("T_r", "T_theta", "T_phi")
QUANTITIES = (*KINETIC, "V", "E", "r", "b_phi", "L_z", "winding_rate")
# The averages that differ from one cone to the next, and from one shell to the next.
_OF_CONES = ("T_theta", "T_phi", "winding_rate", "b_phi")
_VARYING = {"theta": _OF_CONES, "r": (*_OF_CONES, "T_r", "r", "V")}


def _pairs(functions: Floats, weights: Floats) -> Floats:
    """Integrate the product of each two functions (..., term, point)."""
    return (functions * weights[..., None, :]) @ functions.swapaxes(-1, -2)


class Integrals(Reference):
    """The exact values of an atom. Its `means` include z, r^-3 and rho2, which is r² sin²θ."""

    def __init__(self, orbitals: "Orbitals") -> None:
        self._orbitals, self._terms, inner = orbitals, orbitals.terms, orbitals.inner
        self._m = np.array([own.m for own in self._terms])
        c, energies = np.array([*self._terms.values()]), [own.energy for own in self._terms]
        self._initial = np.outer(c.conj(), c)
        self._frequency = np.subtract.outer(energies, energies)
        self.extent = max(own.core.extent() for own in self._terms)
        # For a singular core: where its table begins, and the power of r in R below that.
        self._singular: tuple[float, float] | None = None
        for first in inner.cell_edges[1:2]:
            if (power := core_power(inner.core, inner.l, first)) is not None:
                self._singular = (float(first), power)

    def _coherence(self, when: float | Window | None) -> Complexes:
        """Return the coherence at a time, or its mean over a window or over all time."""
        return np.asarray(self._initial * mean_phase(self._frequency, when))

    def _functions(self, coordinate: str, x: Floats) -> Floats:
        """Return R and R′, or Θ and Θ′, each as (..., term, point)."""
        each = (own.core.radial if coordinate == "r" else own.core.polar for own in self._terms)
        return np.stack([np.moveaxis(f(x).reshape(*x.shape, 2), -1, 0) for f in each], axis=-2)

    @cached_property
    def radial_edges(self) -> Floats:
        """Panels that are even in √r to follow the nodes, and in log r to follow a compact core."""
        finest, orbitals = 1e-6 * min(own.length for own in self._terms), self._orbitals
        even = self.extent * np.linspace(0, 1, 400) ** 2, np.geomspace(finest, self.extent, 200)
        return np.unique(np.hstack([*even, orbitals.inner.cell_edges, orbitals.outer.cell_edges]))

    @cached_property
    def _rules(self) -> dict[str, tuple[Floats, ...]]:
        """The points and weights that cover each coordinate."""
        r, dr = map(np.ravel, gauss(self.radial_edges))
        radial = with_core(r, dr, *self._singular) if self._singular else (r, dr)
        return {"r": radial, "theta": tuple(map(np.ravel, gauss(np.linspace(0, np.pi, 161))))}

    def _integrate(self, rules: dict[str, tuple[Floats, ...]]) -> dict[str, Floats]:
        """Return the matrix elements within the region, or each region, that the rules cover."""
        (r, dr), (theta, dtheta), mass = rules["r"], rules["theta"], self._orbitals.mass
        radial, radial_slope = self._functions("r", r)
        polar, polar_slope = self._functions("theta", theta)
        sin, m = np.sin(theta), self._m
        around = 2 * np.pi * np.equal.outer(m, m)
        overlap, polar_overlap = _pairs(radial, r**2 * dr), _pairs(polar, sin * dtheta)
        angular, mean_r = around * polar_overlap, _pairs(radial, r**3 * dr)
        inverse_r2 = _pairs(radial, dr) / mass
        inverse_rho2 = inverse_r2 * around * _pairs(polar, dtheta / sin)
        return {
            "norm": overlap * angular,
            "T_r": 0.5 * _pairs(radial_slope, r**2 * dr) * angular / mass,
            "T_theta": 0.5 * inverse_r2 * around * _pairs(polar_slope, sin * dtheta),
            "T_phi": 0.5 * m**2 * inverse_rho2,
            "V": _pairs(radial, self._orbitals.potential(r) * r**2 * dr) * angular,
            "r": mean_r * angular,
            "b_phi": m * _pairs(radial, r * dr) * around * _pairs(polar, dtheta) / mass,
            "L_z": np.diag(m).astype(float),
            "winding_rate": m * inverse_rho2,
            "z": mean_r * around * _pairs(polar, sin * np.cos(theta) * dtheta),
            "r^-3": _pairs(radial, dr / r) * angular,
            "rho2": _pairs(radial, r**4 * dr) * around * _pairs(polar, sin**3 * dtheta),
            # What is left of each pair once the other two coordinates are integrated out.
            "other than r": angular,
            "other than theta": overlap * around,
            "other than phi": overlap * polar_overlap,
        }

    @cached_property
    def _elements(self) -> dict[str, Floats]:
        return self._integrate(self._rules)

    @property
    def energy(self) -> float:
        weights = {own: abs(c) ** 2 for own, c in self._terms.items()}
        return sum(own.energy * weight for own, weight in weights.items()) / sum(weights.values())

    def means(self, when: float | Window | None = None) -> dict[str, float]:
        coherence, alone = self._coherence(when).real, self._orbitals.eigenstate
        found = {name: float(np.sum(coherence * x)) + 0.0 for name, x in self._elements.items()}
        return found | (alone.closed_forms() if alone else {}) | {"E": self.energy}

    @property
    def wavenumber(self) -> float:
        """√(2 mass ⟨T⟩)."""
        return math.sqrt(2 * self._orbitals.mass * sum(map(self.means().__getitem__, KINETIC)))

    @property
    def unreachable(self) -> tuple[str, ...]:
        return (*KINETIC, "V", "E") if self._singular and self._singular[1] < -0.25 else ()

    def _factors(self, coordinate: str, x: Floats) -> NDArray[Any]:
        """Return each term's factor in one coordinate, with the root of the volume element."""
        if coordinate == "phi":
            return np.asarray(np.exp(1j * np.outer(self._m, x)))
        if coordinate == "r":
            return np.asarray(self._functions("r", r := np.clip(x, 0, 1e30))[0] * r)
        sin = np.where((x >= 0) & (x <= np.pi), np.sin(x), 0.0)
        return np.asarray(self._functions("theta", x)[0] * np.sqrt(sin))

    def marginal(self, coordinate: str, values: Floats, t: float | None) -> Floats:
        factors = self._factors(coordinate, values)
        weights = self._coherence(t) * self._elements[f"other than {coordinate}"]
        return np.asarray(np.maximum(np.sum(factors.conj() * (weights @ factors), axis=0).real, 0))

    def masses(self, axis: Axis, windows: list[Window]) -> Floats:
        points, weights = gauss(axis.edges(), 24)
        factors = self._factors(axis.name, points.ravel()).reshape(-1, *points.shape)
        pairs = np.einsum("jbp,kbp->bjk", factors.conj() * weights, factors)
        pairs = (pairs * self._elements[f"other than {axis.name}"]).reshape(axis.bins, -1)
        found = [(pairs @ self._coherence(window).ravel()).real for window in windows]
        return np.asarray(np.maximum(np.reshape(found, (-1, axis.bins)), 0))

    @cached_property
    def node_count(self) -> int:
        first, *others = self._terms
        if not others:
            return len(first.radial_nodes) + len(first.polar_nodes)
        return self._orbitals.is_real * max(own.l + len(own.radial_nodes) for own in self._terms)

    def _between(self, coordinate: str, nodes: Floats, end: float) -> Lobes:
        edges, exact = np.array([0, *nodes, end]), self.means()
        cuts = np.append(np.linspace(edges[:-1], edges[1:], 32, endpoint=False, axis=1), end)
        each_lobe = tuple(part.reshape(len(edges) - 1, -1) for part in gauss(cuts))
        elements = self._integrate(self._rules | {coordinate: each_lobe})
        names, coherence = _VARYING[coordinate], self._coherence(None).real
        weights, *parts = (np.sum(coherence * elements[x], (1, 2)) for x in ("norm", *names))
        pulls = {x: part - exact[x] * weights for x, part in zip(names, parts, strict=True)}
        return Lobes(coordinate, edges, weights, pulls, (f"T_{coordinate}", "E"))

    @cached_property
    def lobes(self) -> tuple[Lobes, ...]:
        def rarest(weight: float) -> Lobes:
            return Lobes("", np.empty(0), np.array([weight]), {}, QUANTITIES)

        if not self.node_count:
            return ()
        first, *others = self._terms
        mirror = (first.energy, first.l, -first.m)
        if [(own.energy, own.l, own.m) for own in others] not in ([], [mirror]):
            # The rarest lobe of a sum is taken to be as rare as the inner shell of 2s.
            return (rarest(0.05 / self.node_count),)
        radii, angles = first.radial_nodes, first.polar_nodes
        shells = [self._between("r", radii, self.extent)] if len(radii) else []
        cones = [self._between("theta", angles, np.pi)] if len(angles) else []
        if others:
            # A real orbital has the shells of either term, and its cones cut up around the axis.
            cones = [rarest((cones[0].weights.min() if cones else 1.0) / (2 * abs(first.m)))]
        return (*shells, *cones)
