"""Expectation values and marginals of a sum of eigenstates, by Gauss–Legendre quadrature.

Each is Σ coherence[j, k] × element[j, k]. The coherence, conj(c_j) c_k exp(i(E_j − E_k)t), holds
all the dependence on time, so averaging it averages the result.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyatom._base.checks import Floats
from pyatom._base.quadrature import gauss
from pyatom._solvers.radial.tabulate import core_power, with_core
from pyatom.states._atoms.orbital import Orbital
from pyatom.states._atoms.shared_potential import SharedPotential
from pyatom.states._parts.values import Complexes


def _pairs(functions: Floats, weights: Floats) -> Floats:
    return (functions * weights) @ functions.T


class Integrals:
    """The matrix elements between the terms of one state."""

    def __init__(self, terms: Mapping[Orbital, complex]) -> None:
        self._orbitals = [orbital.core for orbital in terms]
        self._m = np.array([orbital.m for orbital in terms])
        coefficients = np.array([*terms.values()], complex)
        energies = np.array([orbital.energy for orbital in terms])
        self._initial = np.outer(coefficients.conj(), coefficients)
        self._frequency = np.subtract.outer(energies, energies)
        self.extent = max(orbital.extent() for orbital in self._orbitals)
        # Even in √r to follow the nodes, and in log r to follow a compact core.
        finest = 1e-6 * min(orbital.length for orbital in terms)
        self._potential = potential = SharedPotential.of(terms)
        lead, self._mass = potential.inner, potential.inner.mass
        even = self.extent * np.linspace(0, 1, 400) ** 2
        self._radial_edges = np.unique(
            [
                *even,
                *np.geomspace(finest, self.extent, 200),
                *lead.cell_edges,
                *potential.outer.cell_edges,
            ]
        )
        # For a singular core: where its table begins, and the power of r in R below that.
        self.singular_core: tuple[float, float] | None = None
        for first in lead.cell_edges[1:2]:
            if (power := core_power(lead.core, lead.l, first)) is not None:
                self.singular_core = (float(first), power)

    def coherence_at(self, t: float) -> Complexes:
        """Return the coherence at one time."""
        return np.asarray(self._initial * np.exp(1j * self._frequency * t))

    def coherence_forever(self) -> Complexes:
        """Return the mean coherence over all time."""
        return np.asarray(self._initial * (self._frequency == 0))

    def coherence_over(self, samples: int, spacing: float, start: float = 0.0) -> Complexes:
        """Return the mean coherence at the times start, start + spacing, …."""
        turns = self._frequency * spacing / (2 * np.pi)
        turns, samples = turns - np.round(turns), max(samples, 1)
        mean = (
            np.exp(1j * np.pi * turns * (samples - 1)) * np.sinc(turns * samples) / np.sinc(turns)
        )
        return np.asarray(self.coherence_at(start) * mean)

    def _radial(self, r: Floats) -> Floats:
        """Return R and R′, each as [term, point]."""
        return np.stack([orbital.radial(r).reshape(-1, 2).T for orbital in self._orbitals], axis=1)

    def _polar(self, theta: Floats) -> Floats:
        return np.stack(
            [orbital.polar(theta).reshape(-1, 2).T for orbital in self._orbitals], axis=1
        )

    @cached_property
    def _elements(self) -> dict[str, Floats]:
        r, dr = (part.ravel() for part in gauss(self._radial_edges))
        if self.singular_core:
            r, dr = with_core(r, dr, *self.singular_core)
        theta, dtheta = (part.ravel() for part in gauss(np.linspace(0, np.pi, 161)))
        (radial, radial_slope), (polar, polar_slope) = self._radial(r), self._polar(theta)
        sin, m = np.sin(theta), self._m
        around = 2 * np.pi * np.equal.outer(m, m)
        overlap, polar_overlap = _pairs(radial, r**2 * dr), _pairs(polar, sin * dtheta)
        angular = around * polar_overlap
        inverse_r2 = _pairs(radial, dr) / self._mass
        inverse_rho2 = inverse_r2 * around * _pairs(polar, dtheta / sin)
        return {
            "T_r": 0.5 * _pairs(radial_slope, r**2 * dr) * angular / self._mass,
            "T_theta": 0.5 * inverse_r2 * around * _pairs(polar_slope, sin * dtheta),
            "T_phi": 0.5 * m**2 * inverse_rho2,
            "V": _pairs(radial, self._potential(r) * r**2 * dr) * angular,
            "r": _pairs(radial, r**3 * dr) * angular,
            "b_phi": m * _pairs(radial, r * dr) * around * _pairs(polar, dtheta) / self._mass,
            "L_z": np.diag(m).astype(float),
            "winding_rate": m * inverse_rho2,
            "z": _pairs(radial, r**3 * dr) * around * _pairs(polar, sin * np.cos(theta) * dtheta),
            "r^-3": _pairs(radial, dr / r) * angular,
            "rho2": _pairs(radial, r**4 * dr) * around * _pairs(polar, sin**3 * dtheta),
            # What is left of each pair once the other two coordinates are integrated out.
            "other than r": angular,
            "other than theta": overlap * around,
            "other than phi": overlap * polar_overlap,
        }

    def expectations(self, coherence: Complexes) -> dict[str, float]:
        """Return each average but E, and the means of z, r⁻³ and r² sin²θ (``rho2``)."""
        elements = self._elements.items()
        return {name: float(np.sum(coherence.real * matrix)) + 0.0 for name, matrix in elements}

    def _factors(self, coordinate: str, x: Floats) -> NDArray[Any]:
        """Return each term's factor in one coordinate, with the root of the volume element."""
        if coordinate == "phi":
            return np.asarray(np.exp(1j * np.outer(self._m, x)))
        if coordinate == "r":
            r = np.clip(x, 0, 1e30)
            return np.asarray(self._radial(r)[0] * r)
        inside = (x >= 0) & (x <= np.pi)
        return np.asarray(self._polar(x)[0] * np.sqrt(np.where(inside, np.sin(x), 0.0)))

    def marginal(self, coordinate: str, x: Floats, coherence: Complexes) -> Floats:
        """Return the density of a coordinate at the points x."""
        factors = self._factors(coordinate, x)
        weights = coherence * self._elements[f"other than {coordinate}"]
        return np.asarray(np.maximum(np.sum(factors.conj() * (weights @ factors), axis=0).real, 0))

    def masses(self, coordinate: str, edges: Floats, coherences: Sequence[Complexes]) -> Floats:
        """Return the probability between neighbouring edges, as [coherence, interval]."""
        points, weights = gauss(edges, 24)
        factors = self._factors(coordinate, points.ravel()).reshape(-1, *points.shape)
        pairs = np.einsum("jbp,kbp->bjk", factors.conj() * weights, factors)
        pairs = (pairs * self._elements[f"other than {coordinate}"]).reshape(len(points), -1)
        found = [(pairs @ coherence.ravel()).real for coherence in coherences]
        return np.asarray(np.maximum(np.reshape(found, (-1, len(points))), 0))

    def radius_holding(self, fraction: float) -> float:
        """Return the radius within which this fraction of the probability lies, over all time."""
        edges = self._radial_edges
        r, dr = gauss(edges, 2)
        density = self.marginal("r", r.ravel(), self.coherence_forever()).reshape(r.shape)
        inside = np.cumsum(np.sum(density * dr, axis=1))
        return float(np.interp(fraction * inside[-1], inside, edges[1:]))
