"""The Hamiltonian on one grid: V at the points, and T in the basis of sines or plane waves."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage
from scipy.sparse.linalg import splu

from pyatom._base.checks import Floats
from pyatom._solvers.eigen import differences
from pyatom._solvers.grid.box import Line
from pyatom._solvers.grid.fields import HUGE, Field, capped, on_grid
from pyatom._solvers.grid.hamiltonian import acted
from pyatom._solvers.grid.kinetic import gauge
from pyatom._solvers.grid.sampling import sample_potential

# Real or complex wavefunctions, as [state, component, *point].
States = NDArray[Any]
# Up to so many points along an axis, a product with a matrix is quicker than a fast transform.
_SHORT = 128
# Past so many unknowns in a plane, factorising a matrix pays only if there are hard walls.
_FACTORISED = 100_000
# The ratio of the energies of neighbouring bands in the preconditioner.
_BAND = 8


class Equation(NamedTuple):
    """The box, and the terms of the Hamiltonian as functions of points."""

    lines: tuple[Line, ...]
    potential: Field
    vector_potential: Field | None


def to_modes(states: States, line: Line, axis: int) -> States:
    """Return the unitary transform along one of the grid's axes."""
    transform = fft.dst if line.boundary == "wall" else fft.fft
    return np.asarray(transform(states, axis=2 + axis, norm="ortho"))


def from_modes(modes: States, line: Line, axis: int) -> States:
    """Undo `to_modes`."""
    transform = fft.idst if line.boundary == "wall" else fft.ifft
    return np.asarray(transform(modes, axis=2 + axis, norm="ortho"))


def resampled(states: States, old: Sequence[Line], new: Sequence[Line]) -> States:
    """Return the same sums of modes at the points of a finer grid, with the same sum of squares."""
    found = states
    for axis, (before, after) in enumerate(zip(old, new, strict=True)):
        modes = np.moveaxis(to_modes(found, before, axis), 2 + axis, 0)
        padded = np.zeros((after.cells, *modes.shape[1:]), modes.dtype)
        # A negative wavenumber counts from the end.
        order = np.arange(before.cells)
        padded[np.where(before.wavenumbers < 0, order - before.cells, order)] = modes
        found = from_modes(np.moveaxis(padded, 0, 2 + axis), after, axis)
    return found if np.iscomplexobj(states) else found.real


class Operator:
    """H on the grid of some lines. It acts on several states at once."""

    def __init__(self, equation: Equation, lines: Sequence[Line]) -> None:
        self.lines, axes = tuple(lines), [line.axis for line in lines]
        plain = on_grid(equation.potential, [axis.nodes() for axis in axes])
        # A single point that falls in a deep and narrow well does not make a wall of all else.
        floors = plain[:2], ndimage.maximum_filter(plain[:2], (1, *[2] * len(lines)))
        lowest, floor = (float(own[own > -HUGE].min(initial=HUGE)) for own in floors)
        if lowest >= HUGE:
            raise ValueError(
                "potential is infinite at every point of the grid: leave room for a state, in an "
                "extent that is not vastly wider than that room"
            )
        floor = floor if floor < HUGE else lowest
        tops = [line.top_energy for line in lines]
        self.sampled = sample_potential(equation.potential, axes, tops, floor)
        self.ceiling, self.smooth = floor + max(tops), not self.sampled.rough.any()
        # No state enters a V that is far higher still, but its rounding would spoil their energies.
        self.potential = capped(self.sampled.values, self.ceiling + 100 * max(tops))
        self.shape = (min(len(self.potential), 2), *self.potential.shape[1:])
        self.size = math.prod(self.shape)

        # Along each axis, (p + A)² is exp(−iΛ) (p + a)² exp(iΛ), and only a ring has an a.
        self._links = differences.links_of(equation.vector_potential, lines)
        self._turns: dict[int, States] = {}
        self._energies = []
        for axis, line in enumerate(lines):
            rest = np.zeros([1] * len(lines))
            if (links := self._links.get(axis)) is not None:
                phases, mean = gauge(links, line)
                self._turns[axis] = np.moveaxis(np.exp(1j * phases), -1, axis)
                rest = rest + mean
            energies = (line.wavenumbers + rest) ** 2 / (2 * line.mass)
            self._energies.append(np.moveaxis(energies, -1, axis))
        self.is_real = not self._turns and not self.potential[3:].any()
        self._matrices = {
            axis: to_modes(np.eye(line.cells)[None, None], line, 0)[0, 0]
            for axis, line in enumerate(lines)
            if line.cells <= _SHORT and line.boundary == "wall"
        }

    def _transform(self, states: States, axis: int, *, back: bool = False) -> States:
        if axis not in self._matrices:
            return (from_modes if back else to_modes)(states, self.lines[axis], axis)
        matrix = self._matrices[axis].T if back else self._matrices[axis]
        if axis == len(self.lines) - 1:
            return np.asarray(states.reshape(-1, len(matrix)) @ matrix.T).reshape(states.shape)
        slabs = np.ascontiguousarray(states).reshape(
            -1, len(matrix), math.prod(states.shape[3 + axis :])
        )
        return np.asarray(matrix @ slabs.view(float)).view(states.dtype).reshape(states.shape)

    def _kept_real(self, states: States) -> States:
        return states.real if self.is_real else states

    def kinetic(self, states: States) -> States:
        """Return Tψ."""
        total = np.zeros(states.shape, float if self.is_real else complex)
        for axis, energies in enumerate(self._energies):
            turn = self._turns.get(axis)
            modes = self._transform(states if turn is None else states * turn, axis)
            found = self._kept_real(self._transform(modes * energies, axis, back=True))
            total += found if turn is None else found * turn.conj()
        return total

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
            matrix = differences.hamiltonian(self.lines, self._links, entries)
            matrix = matrix.astype(float if self.is_real else complex).tocsc()
            factors = splu(matrix, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
            return lambda x: factors.solve(x.reshape(len(x), -1).T).T.reshape(x.shape)

        free = sum(np.ix_(*(line.wavenumbers**2 / (2 * line.mass) for line in self.lines)))
        bands: list[tuple[Any, Any]] = [(np.sqrt(scale / excess), 1 / (free + scale))]
        if self.sampled.lowered.any():
            bands = list(self._bands(excess - scale, free, scale))
        return lambda x: np.sum([own * self._filtered(x * own, by) for own, by in bands], axis=0)

    def _filtered(self, states: States, factors: Floats) -> States:
        """Multiply each mode of the grid by its factor."""
        for axis in range(len(self.lines)):
            states = self._transform(states, axis)
        states = states * factors
        for axis in range(len(self.lines)):
            states = self._transform(states, axis, back=True)
        return self._kept_real(states)

    def _bands(self, heights: Floats, free: Any, energy: float) -> Iterator[tuple[Any, Floats]]:
        """Split the inverse of T into bands of energy, each with a damping that is as smooth as it.

        One damping for all would cut long waves off abruptly at a hard wall. This is a multilevel
        preconditioner, after Bramble, Pasciak and Xu.
        """
        while _BAND * energy <= heights.max():
            allowed = self._filtered(
                (energy / (energy + heights))[None], np.exp(-free / (4 * energy))
            )
            yield (
                np.clip(2 * allowed[0].real - 1, 0, 1),
                1 / (free + energy) - 1 / (free + _BAND * energy),
            )
            energy *= _BAND
        yield 1.0, 1 / (free + energy)

    def top_shares(self, states: States) -> Floats:
        """Return for each axis the largest share of a state in the top fifth of the wavenumbers."""
        shares = []
        for axis, line in enumerate(self.lines):
            top = np.abs(line.wavenumbers) > 0.8 * math.pi / line.spacing
            modes = self._transform(states, axis).compress(top, 2 + axis)
            shares.append(np.linalg.norm(modes.reshape(len(states), -1), axis=1).max() ** 2)
        return np.array(shares)
