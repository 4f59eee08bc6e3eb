"""The Hamiltonian on one grid, and its lowest eigenvectors: by LAPACK, or else by LOBPCG.

LOBPCG is Knyazev's locally optimal block preconditioned conjugate gradient method (SIAM J. Sci.
Comput. 23, 517, 2001). It works on a block of vectors, so it finds all of a degenerate level.
"""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, ndimage, sparse
from scipy.sparse.linalg import lobpcg, splu

from pyatom._base import limits
from pyatom._base.checks import Floats
from pyatom._expressions import Tape
from pyatom._solvers.grid.box import Line, nodes_of
from pyatom._solvers.grid.exchange import Exchange, swapping
from pyatom._solvers.grid.fields import HUGE, Field, on_grid
from pyatom._solvers.grid.kinetic import Kinetic, Links, link_phases, transform
from pyatom._solvers.grid.sampling import sample_potential
from pyatom._solvers.refinement import energy_scale

# Real or complex wavefunctions, as [state, component, *point].
States = NDArray[Any]
# Past so many unknowns in a plane, factorising a matrix pays only if there are hard walls.
_FACTORISED = 100_000
# The ratio of the energies of neighbouring bands in the preconditioner.
_BAND = 8
# The most unknowns for which the whole matrix is diagonalised.
_DENSE = 640
_ROUNDS, _ITERATIONS = 20, 15
# As shares of the kinetic energy. The last spare state must lie this far above the wanted ones, or
# there are more spares.
_GAP, _MOST_SPARES = 0.01, 96
# A gap that is always taken for rounding, and one that never is unless the energies are as far off.
_ROUNDING, _RESOLVED = 1e-10, 1e-6


def resampled(states: States, old: Sequence[Line], new: Sequence[Line]) -> States:
    """Return the same sums of modes at the points of a finer grid, with the same sum of squares."""
    found = states
    for axis, (before, after) in enumerate(zip(old, new, strict=True), -len(old)):
        # The new modes lie between the positive wavenumbers and the negative.
        gap = np.full(after.cells - before.cells, np.sum(before.wavenumbers >= 0))
        modes = np.insert(transform(found, before, axis), gap, 0, axis)
        found = transform(modes, after, axis, back=True)
    return found if np.iscomplexobj(states) else found.real


def finite_differences(
    lines: Sequence[Line],
    links: Links,
    heights: Floats,
    couplings: Iterable[tuple[int, int, States]] = (),
) -> Any:
    """Return T + V to second order, as a sparse matrix for states that are flattened.

    V has these heights on its diagonal, and above it the `Layout.couplings`.
    """
    shape, size = heights.shape[1:], heights[0].size
    numbers = np.arange(size).reshape(shape)
    hopping, diagonal = sparse.csr_array((size, size)), np.zeros(shape)
    for axis, line in enumerate(lines):
        strength, joined = 1 / (2 * line.mass * line.spacing**2), np.ones(shape, bool)
        diagonal += 2 * strength
        if line.boundary == "wall":
            # Beyond a wall lies the last point's image, of the opposite sign.
            np.moveaxis(joined, axis, 0)[-1] = False
            np.moveaxis(diagonal, axis, 0)[[0, -1]] += strength
        rows, columns = numbers[joined], np.roll(numbers, -1, axis)[joined]
        peierls = np.ones(len(rows))
        if axis in links:
            peierls = np.exp(1j * np.moveaxis(links[axis], -1, axis)[joined])
        forward = sparse.csr_array((-strength * peierls, (rows, columns)), (size, size))
        hopping = hopping + forward + forward.conj().T
    blocks = np.full((len(heights), len(heights)), None)
    for own, height in enumerate(heights):
        blocks[own, own] = hopping + sparse.diags_array((diagonal + height).ravel())
    for row, column, coupling in couplings:
        blocks[row, column] = sparse.diags_array(coupling.ravel())
        blocks[column, row] = blocks[row, column].conj()
    return sparse.block_array(blocks, format="csr")


class Operator:
    """H on the grid of some lines. It acts on several states at once."""

    def __init__(
        self, lines: Sequence[Line], potential: Field, vector: Tape | None, exchange: Exchange
    ) -> None:
        self.field, self.vector_potential, self.exchange = potential, vector, exchange
        self.lines, self.layout = tuple(lines), potential.layout
        plain = on_grid(potential, nodes_of(lines))[: self.layout.diagonals]
        # A single point that falls in a deep and narrow well does not make a wall of all else.
        floors = plain, ndimage.maximum_filter(plain, (1, *[2] * len(lines)))
        lowest, floor = (float(v[v > -HUGE].min(initial=HUGE)) for v in floors)
        if lowest >= HUGE:
            raise ValueError(
                "potential is infinite at every point of the grid: leave room for a state, in an "
                "extent that is not vastly wider than that room"
            )
        floor, tops = floor if floor < HUGE else lowest, [line.top_energy for line in lines]
        self.sampled = sample_potential(potential, [line.axis for line in lines], tops, floor)
        self.ceiling = floor + max(tops)
        # No state enters a V that is far higher still, but its rounding would spoil their energies.
        self.potential = self.layout.capped(self.sampled.values, self.ceiling + 100 * max(tops))
        self.shape = (self.layout.side, *plain.shape[1:])
        # The eigensolver works in a basis of the states with the symmetry, and so finds no other.
        self._basis = exchange.basis(self.shape) if exchange.axes else None
        self.size: int = math.prod(self.shape) if self._basis is None else self._basis.shape[1]
        self._links = link_phases(vector, lines)
        self.kinetic = Kinetic(lines, self._links)
        self.is_real = not self._links and self.layout.is_real

    def __call__(self, states: States) -> States:
        """Return Hψ."""
        return np.asarray(self.kinetic(states) + self.layout.acted(self.potential, states))

    def reduced(self, states: States) -> States:
        """Return the `size` coefficients of each state in the basis, as a row."""
        return flat(states) if self._basis is None else np.asarray(flat(states) @ self._basis)

    def expanded(self, rows: States) -> States:
        """Return the states that have these coefficients."""
        rows = rows if self._basis is None else rows @ self._basis.T
        return np.ascontiguousarray(rows).reshape(-1, *self.shape)

    def preconditioner(self, level: float, scale: float) -> Callable[[States], States]:
        """Return about the inverse of H, for states of about this energy and kinetic energy.

        V is measured from the level, cut off below it, and raised by the scale. Finite differences
        then give a matrix that is easily factorised, unless it is large. The inverse
        of T + scale then stands between two factors that damp where V is high.
        """
        excess = np.maximum(self.potential[: self.layout.diagonals] - level, 0) + scale
        affordable = excess.size < _FACTORISED or self.sampled.lowered.any()
        if len(self.lines) == 1 or (len(self.lines) == 2 and affordable):
            return self._factorised(excess)

        excess = self.layout.diagonal(excess)
        free = sum(np.ix_(*(line.wavenumbers**2 / (2 * line.mass) for line in self.lines)))
        bands: list[tuple[Any, Any]] = [(np.sqrt(scale / excess), 1 / (free + scale))]
        if self.sampled.lowered.any():
            bands = list(self._bands(excess - scale, free, scale))
        return lambda x: np.sum([w * self._filtered(x * w, by) for w, by in bands], axis=0)

    def _factorised(self, heights: Floats) -> Callable[[States], States]:
        """Return the inverse of finite differences. Components with one V share its factors."""
        kind, factors = float if self.is_real else complex, []
        for height in heights:
            matrix = finite_differences(self.lines, self._links, height[None]).astype(kind).tocsc()
            factors.append(splu(matrix, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}))

        def inverse(states: States) -> States:
            found = np.empty_like(states)
            for component, place in enumerate(self.layout.places[: self.layout.side]):
                own = states[:, component]
                found[:, component] = factors[place].solve(flat(own).T).T.reshape(own.shape)
            return found

        return inverse

    def _filtered(self, states: States, factors: Floats) -> States:
        """Multiply each mode of the grid by its factor."""
        for axis, line in enumerate(self.lines, -len(self.lines)):
            states = transform(states, line, axis)
        states = states * factors
        for axis, line in enumerate(self.lines, -len(self.lines)):
            states = transform(states, line, axis, back=True)
        return states.real if self.is_real else states

    def _bands(self, heights: Floats, free: Any, energy: float) -> Iterator[tuple[Any, Floats]]:
        """Split the inverse of T into bands of energy, each with a damping that is as smooth as it.

        One damping for all would cut long waves off abruptly at a hard wall. This is a multilevel
        preconditioner, after Bramble, Pasciak and Xu.
        """
        while _BAND * energy <= heights.max():
            allowed = self._filtered(energy / (energy + heights), np.exp(-free / (4 * energy)))
            band = 1 / (free + energy) - 1 / (free + _BAND * energy)
            yield np.clip(2 * allowed.real - 1, 0, 1), band
            energy *= _BAND
        yield 1.0, 1 / (free + energy)

    def top_shares(self, states: States) -> Floats:
        """Return for each axis the largest share of a state in the top fifth of the wavenumbers."""
        shares = []
        for axis, line in enumerate(self.lines, -len(self.lines)):
            top = np.abs(line.wavenumbers) > 0.8 * math.pi / line.spacing
            modes = transform(states, line, axis).compress(top, axis)
            shares.append(np.linalg.norm(modes.reshape(len(states), -1), axis=1).max() ** 2)
        return np.array(shares)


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
    rows, kinetic = operator.reduced(states), operator.reduced(operator.kinetic(states))
    total = kinetic + operator.reduced(operator.layout.acted(operator.potential, states))
    energies, kinetic = (np.vecdot(rows, term).real for term in (total, kinetic))
    residual = np.linalg.norm((total - energies[:, None] * rows)[:count], axis=1).max()
    least = min(line.least_energy for line in operator.lines)
    return Block(operator.lines, energies, states, np.maximum(kinetic[:count], least), residual)


def _lobpcg(
    operator: Operator, count: int, size: int, guess: States | None, tolerance: float
) -> Block:
    """Return `size` states, of which the first `count` have a residual within the tolerance."""

    def shaped(columns: States) -> States:
        return operator.expanded(columns.T)

    tops, reduced = [line.top_energy for line in operator.lines], operator.reduced
    if guess is None:
        least = operator.potential[: operator.layout.diagonals].min()
        precondition = operator.preconditioner(least, 0.01 * min(tops))
    else:
        block = _measured(operator, guess[:count], count)
        precondition = operator.preconditioner(block.energies[-1], block.scale)
    # Noise in every vector reaches any symmetry that the guess lacks.
    noise = operator.expanded(np.random.default_rng(0).normal(size=(size, operator.size)))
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
                lambda x, e=level, s=scale: (reduced(operator(shaped(x))).T - e * x) / s,
                reduced(block.states).T,
                M=lambda x, s=scale: reduced(precondition(shaped(x))).T * s,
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
        limits.require_memory(
            memory(math.prod(operator.shape), size), what, "use fewer points or states"
        )
        if operator.size <= max(_DENSE, 8 * size):
            matrix = operator.reduced(operator(operator.expanded(np.eye(operator.size)))).T
            _, vectors = linalg.eigh(matrix, subset_by_index=(0, min(size, operator.size) - 1))
            block = _measured(operator, operator.expanded(vectors.T), count)
        else:
            block = _lobpcg(operator, count, size, guess, tolerance)
        clear = block.energies[-1] - block.energies[count - 1] > _GAP * block.scale
        if clear or size - count >= _MOST_SPARES or size >= operator.size:
            return block
        size, guess = min(2 * size, count + _MOST_SPARES), block.states


def _ordering(operator: Operator, states: States) -> States:
    """Apply a Hermitian operator whose eigenvectors are the natural basis of a level, in order.

    Even states come before odd ones, along each axis about which V is symmetric. Then come those
    in the first components, such as spin up, and those nearest the middle of the box, which in a
    magnetic field have least L_z. Identical particles also have a definite total spin, the least
    first.
    """
    lines, found = operator.lines, np.zeros_like(states)
    longest = max(line.high - line.low for line in lines)
    for axis, (line, x) in enumerate(zip(lines, np.ix_(*nodes_of(lines)), strict=True)):
        mirror = np.roll(np.arange(line.cells)[::-1], int(line.boundary == "periodic"))
        image = operator.potential.take(mirror, 1 + axis)
        if operator.is_real and np.allclose(operator.potential, image, rtol=1e-9, atol=1e-12):
            found -= 2.0**axis * states.take(mirror, 2 + axis)
        weight = 0.1 / math.sqrt(1 + axis * operator.is_real)
        square = np.square((x - (line.low + line.high) / 2) / longest)
        # Identical particles share their weights, so in an oscillator the squares tell none apart.
        found += weight * (square + square**2 if operator.exchange.axes else square) * states
    for component in range(1, count := operator.layout.side):
        # With even steps, ↑↓ + ↓↑ and ↑↑ ± ↓↓ would all have the same weight.
        found[:, component] += 0.5 * math.sqrt(component / (count - 1)) * states[:, component]
    for pair in operator.exchange.pairs * operator.exchange.spins:
        order = swapping(pair, len(lines))
        found += 0.3 * states[:, operator.exchange.components(order, count)]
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
