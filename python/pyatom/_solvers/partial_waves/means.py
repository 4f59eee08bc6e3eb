"""Integrals over the partial waves, which are quick enough to take at every frame."""

import math
from dataclasses import replace

import numpy as np

from pyatom._base.checks import Floats
from pyatom._solvers.grid.source import Complexes
from pyatom._solvers.partial_waves.source import PartialWaveSource

# A partial wave with less of the probability changes no integral, even through its neighbour.
_EMPTY = 1e-26
# The waves that count as low, from the last one in the first ψ; and the room for them to spread.
_LOW, _ROOM = 4, 4
# The central difference of eighth order.
_DERIVATIVE = np.array([3, -32, 168, -672, 0, 672, -168, 32, -3]) / 840


class _Cosine:
    """The integral of |ψ|² f(r) cos θ, over the waves from the one in the place `first` up."""

    def __init__(self, source: PartialWaveSource, f: Floats, first: int = 0) -> None:
        self._couplings, self._first = 2 * source.couplings[first:], first
        self._weights = np.repeat(f * source.hamiltonian.weights, 2)

    def __call__(self, u: Complexes) -> float:
        parts = u[self._first :].view(np.float64)
        pairs = (parts[1:] * parts[:-1]) @ self._weights
        return float(self._couplings[: len(pairs)] @ pairs)


class WaveIntegrals:
    """The probability that is left, and its integrals with r, θ, z, T and the atom's own V."""

    def __init__(self, source: PartialWaveSource) -> None:
        atom, r = source.hamiltonian, source.mesh.radii
        self._weights, self._z = np.repeat(atom.weights, 2), _Cosine(source, r)
        self._radial = np.repeat([np.ones_like(r), r, atom.potential], 2, axis=1) * self._weights
        self._kinetic = atom.kinetic_energy(source.degrees[0])
        # The density of θ is a finite sine series, which a discrete sine transform gives exactly.
        count = 2 * source.degrees[-1] + 2
        self.orders, theta = np.arange(1.0, count), (np.arange(count) + 0.5) * math.pi / count
        self._harmonics = source.harmonics(theta) * np.sin(theta) ** (abs(source.m) + 0.5)
        self._transform = 2 * math.tau / count * np.sin(np.outer(self.orders, theta))
        # θ − π/2 is odd about the equator, so it only joins waves of opposite parity.
        tilt = -math.pi * (self.orders % 2 == 0) / self.orders @ self._transform
        self._tilt = 2 * (self._harmonics[::2] * tilt) @ self._harmonics[1::2].T

    def __call__(self, u: Complexes) -> Floats:
        by_wave = np.square(u.view(np.float64)) @ self._radial.T
        u = u[: len(u) - np.argmax(by_wave[::-1, 0] > _EMPTY * by_wave[:, 0].max())]
        (left, r, potential), parts = by_wave.sum(axis=0), u.view(np.float64)
        overlaps = parts[::2] @ (parts[1::2] * self._weights).T
        tilt = np.vdot(overlaps, self._tilt[: len(overlaps), : len(u) // 2])
        return np.array(
            [left, r, left * math.pi / 2 + tilt, self._z(u), self._kinetic(u), potential]
        )

    def marginals(self, u: Complexes) -> Floats:
        """Return the probability at each point, and then the sine series of the density of θ."""
        parts = u.view(np.float64) * np.sqrt(self._weights)
        radial = np.square(parts).sum(axis=0).reshape(-1, 2).sum(axis=1)
        polar = np.einsum("la,la->a", parts @ parts.T @ self._harmonics, self._harmonics)
        return np.concatenate([radial, self._transform @ polar])


class Force:
    """The atom's force along z, −∂V/∂z, integrated over the probability that is left.

    On a bound electron it cancels all but a hundredth of the field's force. In Strang's splitting
    it varies by nearly as much within each step, so its value between two steps is not good enough.
    The low partial waves, which come near the nucleus, are therefore stepped once forward and once
    back, with no absorber. By Ehrenfest's theorem, the second difference of their ⟨z⟩ gives the
    force that the steps really exert. It is a mean over those two steps, with triangular weights.
    """

    def __init__(self, source: PartialWaveSource) -> None:
        atom, r = source.hamiltonian, source.mesh.radii
        self._low = int(np.flatnonzero(source.initial.any(axis=1))[-1]) + _LOW
        room = np.zeros((self._low + _ROOM, len(r)), complex)
        self._closed = replace(source, initial=room, absorbs=False)
        self._z, self._weights = _Cosine(self._closed, r), np.repeat(atom.weights, 2)
        # r V is constant at a Coulomb core.
        padded = np.pad(r * atom.potential, 4, "reflect", reflect_type="odd")
        slope = np.correlate(padded, _DERIVATIVE) / source.mesh.spacings
        self._on_the_rest = _Cosine(source, (atom.potential - slope) / r, self._low - 1)

    def __call__(self, u: Complexes, frame: int) -> float:
        closed = self._closed
        field, low = closed.fields[frame * closed.steps_per_frame], closed.initial.copy()
        low[: min(self._low, len(u))] = u[: self._low]
        difference = -2 * self._z(low)
        # A step back is the conjugate of a step forward. The last kick would not change ⟨z⟩.
        for start in (low, low.conj()):
            evolution = closed.evolution(start, 1)
            evolution.advance(np.array([field, 0.0]))
            difference += self._z(evolution.psi().reshape(low.shape))
        share = (np.square(low.view(np.float64)) @ self._weights).sum()
        stepped = closed.hamiltonian.mass * difference / closed.dt**2 + field * share
        return float(stepped + self._on_the_rest(u))
