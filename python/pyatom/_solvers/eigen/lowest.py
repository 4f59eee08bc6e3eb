"""The lowest eigenvectors of the Hamiltonian on one grid: by LAPACK, or else by LOBPCG."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import linalg

from pyatom._base import limits
from pyatom._base.checks import Floats
from pyatom._solvers.eigen.hamiltonian import Operator, States, flat, resampled
from pyatom._solvers.eigen.lobpcg import Rows, lobpcg
from pyatom._solvers.eigen.preconditioner import Preconditioner
from pyatom._solvers.grid.box import Line
from pyatom._solvers.refinement import energy_scale

# The whole matrix is diagonalised up to so many unknowns, or so many for each state.
_DENSE, _DENSE_EACH = 300, 8
# The rounds of LOBPCG, and the steps of each while the preconditioner is in doubt and after that.
_ROUNDS, _FIRST_STEPS, _STEPS = 30, 3, 15
# So many values of ψ are acted on at once, which then stay in the cache.
_CHUNK = 2**15
# As shares of the kinetic energy. The last spare state must lie this far above the wanted ones, or
# there are more spares.
_GAP, _MOST_SPARES = 0.01, 96


@dataclass(frozen=True)
class Block:
    """Orthonormal states on a grid in the order of their energies: the wanted ones, and spares."""

    lines: tuple[Line, ...]
    count: int
    energies: Floats
    states: States
    # Each kinetic energy, or that of the box's longest wave if that is more.
    kinetic: Floats
    # About the largest norm by which a wanted state is off, beyond its rounding.
    error: float

    @property
    def scale(self) -> float:
        """The highest kinetic energy of a wanted state."""
        return float(self.kinetic[: self.count].max())

    @property
    def edge_scale(self) -> float:
        """The least kinetic energy about the last wanted state, against which gaps are judged."""
        return float(self.kinetic[self.count - 1 :].min())

    @cached_property
    def scales(self) -> Floats:
        """What the error of each wanted energy is relative to."""
        return np.array(
            [*map(energy_scale, self.energies[: self.count].tolist(), self.kinetic.tolist())]
        )

    @property
    def is_clear(self) -> bool:
        """Whether the spares reach past the last wanted level, and any that lie close to it."""
        return bool(self.energies[-1] - self.energies[self.count - 1] > _GAP * self.edge_scale)


def memory(values: int, states: int) -> float:
    """Return the bytes of a dozen blocks of vectors."""
    return 16.0 * values * (12 * states + 8)


def _by_chunks(act: Callable[..., Rows], rows: Rows, *each: Any, chunk: int = _CHUNK) -> Rows:
    """Apply a function of some rows, and of anything that goes with each, to all of them."""
    found, step = np.empty_like(rows), max(chunk // rows.shape[1], 1)
    for some in (slice(first, first + step) for first in range(0, len(rows), step)):
        found[some] = act(rows[some], *(own[some] for own in each))
    return found


def _block(operator: Operator, count: int, energies: Floats, rows: Rows, error: float) -> Block:
    states, least = operator.expanded(rows), min(line.least_energy for line in operator.lines)
    acted = operator.layout.acted(operator.potential, states)
    kinetic = energies - np.vecdot(flat(states), flat(acted)).real
    return Block(operator.lines, count, energies, states, kinetic.clip(least), error)


def _eigenvectors(matrix: Rows, count: int) -> Rows:
    """Return the lowest of a Hermitian matrix, as rows."""
    half, odd = divmod(len(matrix), 2)
    if not odd and np.abs(matrix - matrix[::-1, ::-1]).max() <= 1e-14 * np.abs(matrix).max():
        # If V is even about the middle of the box, each parity is a problem of half the size.
        own, across = matrix[:half, :half], matrix[:half, ::-1][:, :half]
        values, vectors = np.linalg.eigh([own + across, own - across])
        parities, places = np.divmod(np.argsort(values, axis=None)[:count], half)
        rows = vectors[parities, :, places] / math.sqrt(2)
        return np.hstack([rows, (1 - 2 * parities[:, None]) * rows[:, ::-1]])
    # Unless they are a small share, LAPACK finds all the vectors sooner than some.
    if 10 * count < len(matrix):
        _, vectors = linalg.eigh(matrix, subset_by_index=(0, count - 1), check_finite=False)
    else:
        _, vectors = np.linalg.eigh(matrix)
    return np.ascontiguousarray(vectors.T[:count])


def _diagonalised(operator: Operator, count: int, size: int) -> Block:
    matrix = operator(np.eye(operator.size, dtype=float if operator.is_real else complex)).T
    rows = _eigenvectors(matrix, size)
    # Rayleigh's quotient is spared the rounding of a V that is high where ψ is small.
    return _block(operator, count, np.vecdot(rows, rows @ matrix.T).real, rows, 0.0)


def _filled(rows: Rows, size: int, operator: Operator, inverse: Preconditioner) -> Rows:
    """Add smooth noise up to so many vectors. It reaches any state that the others lack."""
    if len(rows) == size:
        return rows
    noise = np.random.default_rng(len(rows)).normal(size=(size - len(rows), operator.size))
    noise = noise.astype(rows.dtype)
    for _ in range(2):
        noise = _by_chunks(inverse, inverse.scale * noise, np.full(size, inverse.level))
        noise -= (noise @ rows.conj().T) @ rows
        noise = linalg.qr(noise.T, mode="economic", check_finite=False)[0].T
    return np.vstack([rows, noise])


def _iterated(
    operator: Operator, count: int, size: int, before: Block | None, tolerance: float
) -> Block:
    """Improve `size` states until the wanted ones have converged, or need more spares."""
    rows = np.zeros((0, operator.size), float if operator.is_real else complex)
    if before is None:
        # The depth of a singular point says nothing of the levels.
        heights = operator.potential[: operator.layout.diagonals]
        level = np.quantile(heights, 0.1 if operator.terms.stretches else 0)
        scale = 0.01 * min(line.top_energy for line in operator.lines)
    else:
        level, scale = before.energies[-1], before.edge_scale
        guess = before.states
        if before.lines != operator.lines:
            # The last is left to the noise, which finds any level that only this grid shows.
            guess = resampled(guess[: size - 1], before.lines, operator.lines)
        rows = operator.reduced(guess.real if operator.is_real else guess).astype(rows.dtype)
    inverse = Preconditioner(operator, level, scale)

    def allowed(energies: Floats) -> Floats:
        # A small gap magnifies the error that a residual stands for. A spare needs to be told from
        # the wanted states, and no more.
        gaps = np.clip(5 * (energies[-1] - energies) / scale, 5 * _GAP, 1)
        above = 0.1 * (energies - energies[count - 1]) / scale
        return np.asarray(np.maximum(tolerance * gaps + rounding(), above) ** 2)

    def rounding() -> float:
        return float(1e-15 * (sum(operator.tops) + abs(level)) / scale)

    steps = _STEPS if before else _FIRST_STEPS
    for _ in range(_ROUNDS):
        energies, rows, errors = lobpcg(
            partial(_by_chunks, operator),
            partial(_by_chunks, inverse, chunk=4 * _CHUNK),
            allowed,
            _filled(rows, size, operator, inverse),
            steps,
        )
        error = max(math.sqrt(errors[:count].max()) - rounding(), 0)
        block, done = _block(operator, count, energies, rows, error), errors <= allowed(energies)
        level, scale, steps = energies[-1], block.edge_scale, _STEPS
        # Errors are believed only if the preconditioner was made for states like these.
        if abs(level - inverse.level) > 2 * scale or not 1 / 3 < scale / inverse.scale < 3:
            inverse, steps = Preconditioner(operator, level, scale), 2 * _FIRST_STEPS
        elif done.all() or not (block.is_clear or size - count >= _MOST_SPARES):
            break
    return block


def lowest(operator: Operator, count: int, before: Block | None, tolerance: float) -> Block:
    """Return the lowest states, with enough spare ones to hold all of the last wanted level.

    They start from any solution that there is, and end with errors of about the tolerance in norm.
    """
    size = max(count + max(2, count // 4), len(before.states) if before else 0)
    while True:
        size, values = min(size, operator.size), math.prod(operator.shape)
        what = f"{size} states of {operator.size:,} values"
        limits.require_memory(memory(values, size), what, "use fewer points or states")
        if operator.size <= max(_DENSE, _DENSE_EACH * size):
            before = _diagonalised(operator, count, size)
        else:
            before = _iterated(operator, count, size, before, tolerance)
        if before.is_clear or size - count >= _MOST_SPARES or size >= operator.size:
            return before
        size = min(size + max(size - count, count // 2), count + _MOST_SPARES)
