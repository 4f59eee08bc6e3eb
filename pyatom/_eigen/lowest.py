"""The lowest eigenvectors on one grid: by LAPACK if it is small, and otherwise by LOBPCG.

LOBPCG is Knyazev's locally optimal block preconditioned conjugate gradient method (SIAM J. Sci.
Comput. 23, 517, 2001). It works on a block of vectors, so it misses no member of a degenerate level.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import lobpcg

from pyatom._base.checks import Floats
from pyatom._eigen.operator import Operator, States

# The most unknowns for which the whole matrix is diagonalised.
DENSE = 640
_ROUNDS, _ITERATIONS = 24, 25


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


def _measured(operator: Operator, energies: Floats, states: States, count: int) -> Block:
    wanted = states[:count]
    kinetic = np.einsum("ij,ij->i", _flat(wanted).conj(), _flat(operator.kinetic(wanted))).real
    least = min(
        (math.pi / (line.high - line.low)) ** 2 / (2 * line.mass) for line in operator.lines
    )
    residuals = _flat(operator(wanted)) - energies[:count, None] * _flat(wanted)
    residual = float(np.linalg.norm(residuals, axis=1).max())
    return Block(energies, states, max(float(kinetic.max()), least), residual)


def is_dense(operator: Operator, size: int) -> bool:
    """Say whether so many states are found from the whole matrix."""
    return operator.size <= max(DENSE, 8 * size)


def lowest(
    operator: Operator, count: int, size: int, guess: States | None, tolerance: float
) -> Block:
    """Return `size` states, of which the first `count` have a residual within the tolerance."""
    if is_dense(operator, size):
        matrix = _flat(operator(np.eye(operator.size).reshape(-1, *operator.shape))).T
        energies, vectors = linalg.eigh(matrix, subset_by_index=(0, min(size, operator.size) - 1))
        return _measured(operator, energies, vectors.T.reshape(-1, *operator.shape), count)

    def columns(states: States) -> States:
        return _flat(states).T

    def shaped(vectors: States) -> States:
        return np.ascontiguousarray(vectors.T).reshape(-1, *operator.shape)

    # Noise in every vector reaches any symmetry that the guess lacks.
    rng = np.random.default_rng(0)
    states = rng.normal(size=(size, *operator.shape)) / math.sqrt(operator.size)
    states = states.astype(float if operator.is_real else complex)
    level = float(operator.potential[:2].min())
    top = min(line.top_energy for line in operator.lines)
    states = operator.precondition(states, level, 0.01 * top)
    states /= np.linalg.norm(_flat(states), axis=1).reshape(-1, *[1] * len(operator.shape))
    if guess is not None:
        states[: len(guess)] = guess + 1e-6 * states[: len(guess)]
    energies = np.einsum("ij,ij->i", _flat(states).conj(), _flat(operator(states))).real
    block = _measured(operator, energies, states, count)
    for _ in range(_ROUNDS):
        level, scale = float(block.energies[count - 1]), block.scale
        with warnings.catch_warnings():
            # It warns that the spare vectors have not converged, which they need not.
            warnings.simplefilter("ignore")
            shifted, vectors = lobpcg(
                lambda x, e=level, s=scale: (columns(operator(shaped(x))) - e * x) / s,
                columns(block.states),
                M=lambda x, e=level, s=scale: columns(operator.precondition(shaped(x), e, s)) * s,
                tol=tolerance / 2,
                maxiter=_ITERATIONS,
                largest=False,
            )
        order = np.argsort(shifted)
        block = _measured(
            operator, level + scale * shifted[order], shaped(vectors[:, order]), count
        )
        if block.residual < tolerance * block.scale:
            break
    return block
