"""The Hamiltonian on one grid: V at the points, and T in the basis of sines or plane waves."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

from pyatom._base.checks import Floats
from pyatom._solvers.grid.box import Line, nodes_of
from pyatom._solvers.grid.fields import HUGE, Field, capped, on_grid
from pyatom._solvers.grid.hamiltonian import acted
from pyatom._solvers.grid.kinetic import Kinetic, Links, link_phases, transform
from pyatom._solvers.grid.sampling import sample_potential

# Real or complex wavefunctions, as [state, component, *point].
States = NDArray[Any]
# Past so many unknowns in a plane, factorising a matrix pays only if there are hard walls.
_FACTORISED = 100_000
# The ratio of the energies of neighbouring bands in the preconditioner.
_BAND = 8


def resampled(states: States, old: Sequence[Line], new: Sequence[Line]) -> States:
    """Return the same sums of modes at the points of a finer grid, with the same sum of squares."""
    found = states
    for axis, (before, after) in enumerate(zip(old, new, strict=True), -len(old)):
        # The new modes lie between the positive wavenumbers and the negative.
        gap = np.full(after.cells - before.cells, np.sum(before.wavenumbers >= 0))
        modes = np.insert(transform(found, before, axis), gap, 0, axis)
        found = transform(modes, after, axis, back=True)
    return found if np.iscomplexobj(states) else found.real


def finite_differences(lines: Sequence[Line], links: Links, entries: Floats) -> Any:
    """Return T + V to second order, as a sparse matrix for states that are flattened."""
    shape, size = entries.shape[1:], entries[0].size
    numbers, entries = np.arange(size).reshape(shape), entries.reshape(-1, size)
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
    up, *down = (hopping + sparse.diags_array(diagonal.ravel() + v) for v in entries[:2])
    if not down:
        return up
    coupling = sparse.diags_array(entries[2] + 1j * entries[3] if entries[3].any() else entries[2])
    return sparse.block_array([[up, coupling], [coupling.conj(), *down]], format="csr")


class Operator:
    """H on the grid of some lines. It acts on several states at once."""

    def __init__(self, lines: Sequence[Line], potential: Field, vector: Field | None) -> None:
        self.lines, plain = tuple(lines), on_grid(potential, nodes_of(lines))[:2]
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
        self.potential = capped(self.sampled.values, self.ceiling + 100 * max(tops))
        self.shape, self.size = plain.shape, plain.size
        self._links = link_phases(vector, lines)
        self.kinetic = Kinetic(lines, self._links)
        self.is_real = not self._links and not self.potential[3:].any()

    def __call__(self, states: States) -> States:
        """Return Hψ."""
        return np.asarray(self.kinetic(states) + acted(self.potential, states))

    def preconditioner(self, level: float, scale: float) -> Callable[[States], States]:
        """Return about the inverse of H, for states of about this energy and kinetic energy.

        V is measured from the level, cut off below it, and raised by the scale. Finite differences
        then give a matrix that is easily factorised, unless it is large. The inverse
        of T + scale then stands between two factors that damp where V is high.
        """
        excess = np.maximum(self.potential[:2] - level, 0) + scale
        affordable = self.size < _FACTORISED or self.sampled.lowered.any()
        if len(self.lines) == 1 or (len(self.lines) == 2 and affordable):
            entries = np.concatenate([excess, 0 * self.potential[2:]])
            matrix = finite_differences(self.lines, self._links, entries)
            matrix = matrix.astype(float if self.is_real else complex).tocsc()
            factors = splu(matrix, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
            return lambda x: factors.solve(x.reshape(len(x), -1).T).T.reshape(x.shape)

        free = sum(np.ix_(*(line.wavenumbers**2 / (2 * line.mass) for line in self.lines)))
        bands: list[tuple[Any, Any]] = [(np.sqrt(scale / excess), 1 / (free + scale))]
        if self.sampled.lowered.any():
            bands = list(self._bands(excess - scale, free, scale))
        return lambda x: np.sum([w * self._filtered(x * w, by) for w, by in bands], axis=0)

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
