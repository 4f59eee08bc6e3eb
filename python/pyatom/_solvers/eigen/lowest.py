"""The lowest eigenvectors on one grid: by LAPACK if it is small, and otherwise by LOBPCG.

LOBPCG is Knyazev's locally optimal block preconditioned conjugate gradient method (SIAM J. Sci.
Comput. 23, 517, 2001). It works on a block of vectors, so it finds all of a degenerate level.
"""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import lobpcg

from pyatom._base.checks import Floats
from pyatom._solvers.eigen.operator import Operator, States

# The most unknowns for which the whole matrix is diagonalised.
_DENSE = 640
_ROUNDS, _ITERATIONS = 20, 15


class Block(NamedTuple):
    """Orthonormal states in the order of their energies."""

    energies: Floats
    states: States
    # The largest kinetic energy of the wanted ones, against which errors are judged.
    scale: float
    # The largest |Hψ − Eψ| among them.
    residual: float


def _flat(states: States) -> States:
    return states.reshape(len(states), -1)


def _levels(operator: Operator, states: States) -> Floats:
    """Return each state's mean energy."""
    return np.asarray(np.sum(_flat(states).conj() * _flat(operator(states)), axis=1).real)


def kinetic_energies(operator: Operator, states: States) -> Floats:
    """Return each state's kinetic energy, or that of the box's longest wave if that is more."""
    kinetic = np.sum(_flat(states).conj() * _flat(operator.kinetic(states)), axis=1).real
    return np.asarray(np.maximum(kinetic, min(line.least_energy for line in operator.lines)))


def _measured(operator: Operator, energies: Floats, states: States, count: int) -> Block:
    wanted = states[:count]
    residuals = _flat(operator(wanted)) - energies[:count, None] * _flat(wanted)
    residual = float(np.linalg.norm(residuals, axis=1).max())
    return Block(energies, states, kinetic_energies(operator, wanted).max(), residual)


def lowest(
    operator: Operator, count: int, size: int, guess: States | None, tolerance: float
) -> Block:
    """Return `size` states, of which the first `count` have a residual within the tolerance."""
    if operator.size <= max(_DENSE, 8 * size):
        matrix = _flat(operator(np.eye(operator.size).reshape(-1, *operator.shape))).T
        energies, vectors = linalg.eigh(matrix, subset_by_index=(0, min(size, operator.size) - 1))
        return _measured(operator, energies, vectors.T.reshape(-1, *operator.shape), count)

    def columns(states: States) -> States:
        return _flat(states).T

    def shaped(vectors: States) -> States:
        return np.ascontiguousarray(vectors.T).reshape(-1, *operator.shape)

    if guess is None:
        guess = np.empty((0, *operator.shape))
        level = float(operator.potential[:2].min())
        scale = 0.01 * min(line.top_energy for line in operator.lines)
    else:
        level, scale = (
            _levels(operator, guess[count - 1 : count])[0],
            kinetic_energies(operator, guess[:count]).max(),
        )
    precondition = operator.preconditioner(level, scale)
    # Noise in every vector reaches any symmetry that the guess lacks.
    noise = np.random.default_rng(0).normal(size=(size, *operator.shape))
    states = precondition(
        precondition(noise.astype(float if operator.is_real else complex)) * scale
    )
    states /= np.linalg.norm(_flat(states), axis=1).reshape(-1, *[1] * len(operator.shape))
    states[: len(guess)] = guess + 1e-6 * states[: len(guess)]
    # Rounding leaves a residual in proportion to the largest energy.
    floor = 1e-14 * sum(line.top_energy for line in operator.lines)
    block = _measured(operator, _levels(operator, states), states, count)
    for _ in range(_ROUNDS):
        level, scale = float(block.energies[count - 1]), block.scale
        with warnings.catch_warnings():
            # It warns that the spare vectors have not converged, which they need not.
            warnings.simplefilter("ignore")
            shifted, vectors = lobpcg(
                lambda x, e=level, s=scale: (columns(operator(shaped(x))) - e * x) / s,
                columns(block.states),
                M=lambda x, s=scale: columns(precondition(shaped(x))) * s,
                tol=(tolerance + floor / scale) / 2,
                maxiter=_ITERATIONS,
                largest=False,
            )
        order = np.argsort(shifted)
        block = _measured(
            operator, level + scale * shifted[order], shaped(vectors[:, order]), count
        )
        if block.residual < tolerance * block.scale + floor:
            break
    return block
