"""Expectation values, marginals and populations, from the partial waves at one time."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from pyatom._base.checks import Floats
from pyatom._solvers.grid.source import Complexes
from pyatom._solvers.partial_waves.source import Equation

QUANTITIES = ("r", "theta", "z", "T", "V", "E")


class Expectations:
    """Integrals over |ψ|². None is divided by the probability that is left.

    `moments` holds all that the means and the marginals need. It is linear in the density, so its
    mean over time gives theirs.
    """

    def __init__(self, equation: Equation) -> None:
        self._equation, self._mesh = equation, equation.mesh
        # The density of θ is a finite sine series, which a discrete sine transform gives exactly.
        count = 2 * equation.degrees[-1] + 2
        self._orders, theta = np.arange(1.0, count), (np.arange(count) + 0.5) * math.pi / count
        self._harmonics = equation.harmonics(theta) * np.sin(theta) ** (abs(equation.m) + 0.5)
        self._transform = 2 * math.tau / count * np.sin(np.outer(self._orders, theta))

    def moments(self, u: Complexes, field: float) -> Floats:
        """Return the integrals of 1 and the `QUANTITIES`, and then what gives both marginals."""
        atom, r = self._equation.hamiltonian, self._mesh.radii
        parts = (u * self._mesh.spacings).view(np.float64)
        radial = np.square(parts).sum(axis=0).reshape(-1, 2).sum(axis=1)
        polar = np.einsum("la,la->a", parts @ parts.T @ self._harmonics, self._harmonics)
        series = self._transform @ polar
        theta = math.pi * series @ (-((-1) ** self._orders) / self._orders)
        z = 2 * self._equation.couplings @ (parts[1:] * parts[:-1]) @ np.repeat(r, 2)
        kinetic = atom.kinetic_energy(self._equation.degrees[0], u)
        potential = radial @ atom.potential + field * z
        found = [radial.sum(), radial @ r, theta, z, kinetic, potential, kinetic + potential]
        return np.concatenate([found, radial, series])

    def _radial_spline(self, moments: Floats) -> Any:
        """Return the probability for a unit of s, as a function of s."""
        from scipy.interpolate import make_interp_spline

        radial = moments[1 + len(QUANTITIES) : -len(self._orders)]
        return make_interp_spline(np.arange(len(radial) + 1.0), np.append(radial, 0), 5)

    def density(self, moments: Floats, coordinate: str, x: Floats) -> Floats:
        """Return the marginal density of r, theta or phi."""
        if coordinate == "r":
            r = np.clip(x, self._mesh.inner, self._mesh.outer)
            found = self._radial_spline(moments)(self._mesh.index(r)) * self._mesh.density(r)
            found = found * (r == x)
        elif coordinate == "theta":
            found = np.sin(np.outer(x, self._orders)) @ moments[-len(self._orders) :]
            found = found * ((x >= 0) & (x <= math.pi))
        else:
            found = np.full(len(x), moments[0] / math.tau)
        return np.asarray(np.maximum(found, 0))

    def masses(self, moments: Floats, coordinate: str, edges: Floats) -> Floats:
        """Return the probability between neighbouring values of r, theta or phi."""
        if coordinate == "r":
            index = self._mesh.index(np.clip(edges, self._mesh.inner, self._mesh.outer))
            below = self._radial_spline(moments).antiderivative()(index)
        elif coordinate == "theta":
            cosines = np.cos(np.outer(np.clip(edges, 0, math.pi), self._orders))
            below = -cosines @ (moments[-len(self._orders) :] / self._orders)
        else:
            below = moments[0] / math.tau * edges
        return np.asarray(np.maximum(np.diff(below), 0))

    @cached_property
    def _bound_states(self) -> list[Floats]:
        atom = self._equation.hamiltonian
        return [atom.bound_states(l) * atom.weights for l in self._equation.degrees]

    def populations(self, u: Complexes) -> dict[tuple[int, int], float]:
        """Return the share of each field-free level (n, ℓ), where n is its nodes + ℓ + 1."""
        shares = {
            (nodes + l + 1, l): float(abs(amplitude) ** 2)
            for l, wave, states in zip(self._equation.degrees, u, self._bound_states, strict=True)
            for nodes, amplitude in enumerate(states @ wave)
        }
        return dict(sorted(shares.items()))
