"""The partial-wave step in plain NumPy and LAPACK, to read, to test against and to race."""

import math

import numpy as np
from scipy.linalg.lapack import zgbtrf, zgbtrs

# exp(x) ≈ P(x) / P(−x) = −1 + Σ residue / (x − pole).
P = np.polynomial.Polynomial([120, 60, 12, 1])
POLES = -P.roots()
RESIDUES = -P(POLES) / P.deriv()(-POLES)


class Twin:
    """All waves are stacked in one banded matrix, which is factorised once for each pole."""

    def __init__(self, source):
        self.source = source
        hamiltonian, overlap = (rows.reshape(-1, 5) for rows in source.matrices())
        self.overlap, self.factors = np.ascontiguousarray(overlap.T), []
        self.couplings = source.couplings[:, None]
        for pole in POLES:
            rows = -1j * source.dt * hamiltonian - pole * overlap
            stored = np.zeros((7, len(rows)), complex)
            stored[2:] = [np.roll(rows[:, 4 - band], 2 - band) for band in range(5)]
            self.factors.append(zgbtrf(stored, 2, 2)[:2])

    def atom(self, u):
        flat = u.ravel()
        right = self.overlap[2] * flat
        for k in (1, 2):
            right[k:] += self.overlap[2 - k, k:] * flat[:-k]
            right[:-k] += self.overlap[2 + k, :-k] * flat[k:]
        total = -flat
        for residue, (factors, pivots) in zip(RESIDUES, self.factors, strict=True):
            total += residue * zgbtrs(factors, 2, 2, right, pivots)[0]
        return total.reshape(u.shape)

    def kick(self, u, impulse):
        phases, terms = impulse * self.source.mesh.radii, 0
        while abs(phases[-1]) ** (terms + 1) / math.factorial(terms + 1) > 1e-13:
            terms += 1
        coupled, total = -1j * self.couplings * phases, u
        for term in range(terms, 0, -1):
            mixed = np.zeros_like(u)
            np.multiply(coupled, total[1:], out=mixed[:-1])
            mixed[1:] += coupled * total[:-1]
            mixed *= 1 / term
            mixed += u
            total = mixed
        return total

    def solve(self):
        fields, dt = self.source.fields, self.source.dt
        u = self.kick(self.source.initial, fields[0] * dt / 2)
        for field in fields[1:-1]:
            u = self.kick(self.atom(u), field * dt)
        return self.kick(self.atom(u), fields[-1] * dt / 2)
