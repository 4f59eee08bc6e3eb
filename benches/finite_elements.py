"""A driven atom by a method that shares nothing with pyatom's, to check its harmonics against.

The mesh is a finite-element discrete variable representation (Rescigno and McCurdy), the gauge is
the velocity gauge, and the steps are Crank and Nicolson's. The box is large and has no absorber,
so the acceleration is simply the rate of change of the momentum, and V is never differentiated.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg, sparse
from scipy.interpolate import make_interp_spline
from scipy.sparse.linalg import splu

Function = Callable[[np.ndarray], np.ndarray]
DEGREE = 9


class Atom(NamedTuple):
    """It starts in the lowest level with l = m. A step of V must lie on one of the `edges`."""

    potential: Function
    edges: np.ndarray
    waves: int
    m: int = 0
    mass: float = 1.0


def radial(atom: Atom) -> tuple[np.ndarray, sparse.sparray, sparse.sparray]:
    """Return the radii, and the matrices of the s wave's Hamiltonian and of d/dr."""
    top = legendre.Legendre.basis(DEGREE)
    x = np.r_[-1, top.deriv().roots(), 1]
    w = 2 / (DEGREE * (DEGREE + 1) * top(x) ** 2)
    slopes = top(x)[:, None] / top(x) / (x[:, None] - x + np.eye(len(x)))
    slopes -= np.diag(slopes.sum(axis=1))
    size = DEGREE * (len(atom.edges) - 1) + 1
    r, weights = np.zeros((2, size))
    energy, derivative = np.zeros((2, size, size))
    for number, half in enumerate(np.diff(atom.edges) / 2):
        own, middle = slice(number * DEGREE, (number + 1) * DEGREE + 1), atom.edges[number] + half
        r[own] = middle + half * x
        weights[own] += half * w
        # Each element sees V from its own side.
        potential = atom.potential(middle + half * x * (1 - 1e-12))
        energy[own, own] += slopes.T * w @ slopes / (2 * atom.mass * half)
        energy[own, own] += np.diag(half * w * potential)
        derivative[own, own] += w[:, None] * slopes
    norms = np.sqrt(np.outer(weights, weights))
    return r[1:-1], *(sparse.csr_array((own / norms)[1:-1, 1:-1]) for own in (energy, derivative))


def momentum(atom: Atom, impulse: Function, duration: float, steps: int) -> np.ndarray:
    """Return the canonical ⟨p_z⟩ after each step, for H = (p − impulse)²/2μ + V."""
    r, s_wave, derivative = radial(atom)
    l, dt = atom.m + np.arange(atom.waves), duration / steps
    blocks = [s_wave + sparse.diags_array(own * (own + 1) / (2 * atom.mass * r**2)) for own in l]
    (level,), first = linalg.eigh(blocks[0].toarray(), subset_by_index=(0, 0))
    # ∂/∂z raises l by (d/dr − l/r), with the larger l, times the element of cos θ.
    cos = np.sqrt((l[1:] ** 2 - atom.m**2) / (4 * l[1:] ** 2 - 1))
    raising = sparse.kron(sparse.diags_array(cos, offsets=-1), derivative)
    raising -= sparse.kron(sparse.diags_array(cos * l[1:], offsets=-1), sparse.diags_array(1 / r))
    p = (-1j * (raising - raising.T)).tocsr()
    p.eliminate_zeros()
    one = sparse.eye_array(p.shape[0])
    implicit = one + 0.5j * dt * (sparse.block_diag(blocks) - level * one)
    solve = splu(implicit.tocsc(), "NATURAL", diag_pivot_thresh=0).solve

    psi = np.pad(first[:, 0], (0, (atom.waves - 1) * len(r))).astype(complex)
    found, earlier = [0.0], [psi] * 3
    for kick in 0.5j * dt * impulse((np.arange(steps) + 0.5) * dt) / atom.mass:
        # The mean of ψ before and after the step, by iteration from those of the last three.
        mean, change = 3 * (earlier[2] - earlier[1]) + earlier[0], 1.0
        while change > 1e-9:
            before, mean = mean, solve(psi + kick * (p @ mean))
            change = np.abs(mean - before).max()
        psi, earlier = 2 * mean - psi, [*earlier[1:], mean]
        found.append(np.vdot(psi, p @ psi).real)
    return np.array(found)


def acceleration(atom: Atom, field: Function, duration: float, steps: int) -> Function:
    """Return d²⟨z⟩/dt², by Richardson's extrapolation from so many steps and twice as many."""
    t = np.linspace(0, duration, steps + 1)
    impulse = make_interp_spline(t, field(t), 7).antiderivative()
    coarse, fine = (momentum(atom, impulse, duration, each * steps)[::each] for each in (1, 2))
    force = make_interp_spline(t, (4 * fine - coarse) / 3, 7).derivative()
    return lambda t: (force(t) - field(t)) / atom.mass
