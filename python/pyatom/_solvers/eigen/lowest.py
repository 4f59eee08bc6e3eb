"""The lowest eigenvectors on one grid: by LAPACK if it is small, and otherwise by LOBPCG.

LOBPCG is Knyazev's locally optimal block preconditioned conjugate gradient method (SIAM J. Sci.
Comput. 23, 517, 2001). It works on a block of vectors, so it finds all of a degenerate level.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import lobpcg

from pyatom._base import limits
from pyatom._base.checks import Floats
from pyatom._solvers.eigen.operator import Operator, States, resampled
from pyatom._solvers.grid.box import Line, nodes_of
from pyatom._solvers.grid.hamiltonian import acted
from pyatom._solvers.refinement import energy_scale

# The most unknowns for which the whole matrix is diagonalised.
_DENSE = 640
_ROUNDS, _ITERATIONS = 20, 15
# As shares of the kinetic energy. The last spare state must lie this far above the wanted ones, or
# there are more spares.
_GAP, _MOST_SPARES = 0.01, 96
# A gap that is always taken for rounding, and one that never is unless the energies are as far off.
_ROUNDING, _RESOLVED = 1e-10, 1e-6


class Block(NamedTuple):
    """Orthonormal states on a grid in the order of their energies: the wanted ones, and spares."""

    lines: tuple[Line, ...]
    energies: Floats
    states: States
    # Of the wanted ones: each kinetic energy, or that of the box's longest wave if that is more,
    # and the largest |Hψ − Eψ|.
    kinetic: Floats
    residual: float

    @property
    def scale(self) -> float:
        """The energy against which residuals and gaps are judged."""
        return float(self.kinetic.max())

    @property
    def scales(self) -> Floats:
        """What the error of each wanted energy is relative to."""
        return np.array([*map(energy_scale, self.energies, self.kinetic)])


def memory(values: int, states: int) -> float:
    """Return the bytes of LOBPCG's dozen blocks of vectors."""
    return 16.0 * values * (12 * states + 8)


def flat(states: States) -> States:
    """Return each state as a row."""
    return states.reshape(len(states), -1)


def _measured(operator: Operator, states: States, count: int) -> Block:
    rows, kinetic = flat(states), flat(operator.kinetic(states))
    total = kinetic + flat(acted(operator.potential, states))
    energies, kinetic = (np.vecdot(rows, term).real for term in (total, kinetic))
    residual = np.linalg.norm((total - energies[:, None] * rows)[:count], axis=1).max()
    least = min(line.least_energy for line in operator.lines)
    return Block(operator.lines, energies, states, np.maximum(kinetic[:count], least), residual)


def _lobpcg(
    operator: Operator, count: int, size: int, guess: States | None, tolerance: float
) -> Block:
    """Return `size` states, of which the first `count` have a residual within the tolerance."""

    def shaped(columns: States) -> States:
        return np.ascontiguousarray(columns.T).reshape(-1, *operator.shape)

    tops = [line.top_energy for line in operator.lines]
    if guess is None:
        precondition = operator.preconditioner(operator.potential[:2].min(), 0.01 * min(tops))
    else:
        block = _measured(operator, guess[:count], count)
        precondition = operator.preconditioner(block.energies[-1], block.scale)
    # Noise in every vector reaches any symmetry that the guess lacks.
    noise = np.random.default_rng(0).normal(size=(size, *operator.shape))
    states = precondition(precondition(noise.astype(float if operator.is_real else complex)))
    states /= np.linalg.norm(flat(states), axis=1).reshape(-1, *[1] * len(operator.shape))
    if guess is not None:
        states[: len(guess)] = guess + 1e-6 * states[: len(guess)]
    # Rounding leaves a residual in proportion to the largest energy.
    block, floor = _measured(operator, states, count), 1e-14 * sum(tops)
    for _ in range(_ROUNDS):
        level, scale = float(block.energies[count - 1]), block.scale
        # It warns that the spare vectors have not converged, which they need not.
        with warnings.catch_warnings(action="ignore"):
            shifted, vectors = lobpcg(
                lambda x, e=level, s=scale: (flat(operator(shaped(x))).T - e * x) / s,
                flat(block.states).T,
                M=lambda x, s=scale: flat(precondition(shaped(x))).T * s,
                tol=(tolerance + floor / scale) / 2,
                maxiter=_ITERATIONS,
                largest=False,
            )
        block = _measured(operator, shaped(vectors[:, np.argsort(shifted)]), count)
        if block.residual < tolerance * block.scale + floor:
            break
    return block


def lowest(operator: Operator, count: int, before: Block | None, tolerance: float) -> Block:
    """Return the lowest states, with enough spare ones to hold all of the last wanted level."""
    size, guess = count + max(2, count // 4), None
    if before is not None:
        guess = resampled(before.states, before.lines, operator.lines)
        size, guess = max(size, len(guess)), guess.real if operator.is_real else guess
    while True:
        what = f"{size} states of {operator.size:,} values"
        limits.require_memory(memory(operator.size, size), what, "use fewer points or states")
        if operator.size <= max(_DENSE, 8 * size):
            matrix = flat(operator(np.eye(operator.size).reshape(-1, *operator.shape))).T
            _, vectors = linalg.eigh(matrix, subset_by_index=(0, min(size, operator.size) - 1))
            block = _measured(operator, vectors.T.reshape(-1, *operator.shape), count)
        else:
            block = _lobpcg(operator, count, size, guess, tolerance)
        clear = block.energies[-1] - block.energies[count - 1] > _GAP * block.scale
        if clear or size - count >= _MOST_SPARES or size >= operator.size:
            return block
        size, guess = min(2 * size, count + _MOST_SPARES), block.states


def _ordering(operator: Operator, states: States) -> States:
    """Apply a Hermitian operator whose eigenvectors are the natural basis of a level, in order.

    Even states come before odd ones, along each axis about which V is symmetric. Then come those
    with spin up, and those nearest the middle of the box, which in a magnetic field have least L_z.
    """
    lines, found = operator.lines, np.zeros_like(states)
    longest = max(line.high - line.low for line in lines)
    for axis, (line, x) in enumerate(zip(lines, np.ix_(*nodes_of(lines)), strict=True)):
        mirror = np.roll(np.arange(line.cells)[::-1], int(line.boundary == "periodic"))
        image = operator.potential.take(mirror, 1 + axis)
        if operator.is_real and np.allclose(operator.potential, image, rtol=1e-9, atol=1e-12):
            found -= 2.0**axis * states.take(mirror, 2 + axis)
        weight = 0.1 / math.sqrt(1 + axis * operator.is_real)
        found += weight * np.square((x - (line.low + line.high) / 2) / longest) * states
    found[:, 1:] += 0.5 * states[:, 1:]
    return found


def resolved(operator: Operator, block: Block, before: Floats, error: float) -> Block:
    """Return the wanted states, with one energy and a definite basis for each degenerate level.

    An eigensolver would return any mixture. Gaps count as none if they are within their errors:
    `before` holds the energies on a coarser grid, and `error` is how far any may be off.
    """
    energies, states, count = block.energies.copy(), block.states.copy(), len(block.kinetic)
    gaps, errors = np.diff(energies), np.zeros(len(energies) - 1)
    shared = min(len(before), len(energies)) - 1
    errors[:shared] = np.abs(gaps[:shared] - np.diff(before)[:shared])
    rounding = _ROUNDING * block.scale + 1e-14 * np.abs(energies[1:])
    apart = gaps > np.minimum(errors, max(_RESOLVED * block.scale, error)) + rounding
    for level in np.split(np.arange(len(energies)), np.flatnonzero(apart) + 1):
        if len(level) > 1:
            matrix = flat(states[level]).conj() @ flat(_ordering(operator, states[level])).T
            states[level] = np.tensordot(np.linalg.eigh(matrix)[1].T, states[level], 1)
            energies[level] = np.median(energies[level])
    for state in states:
        # The phase is turned so that the last of the largest values is positive.
        peak = state[np.abs(state) > (1 - 1e-4) * np.abs(state).max()][-1]
        state *= abs(peak) / peak
    return block._replace(energies=energies[:count], states=states[:count].copy())
