"""Rough inverses of H − E, which turn the residual of a state into about its error."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyatom._base.checks import Floats
from pyatom._solvers.eigen.hamiltonian import Operator, States, finite_differences, flat
from pyatom._solvers.grid.kinetic import product, transform

Inverse = Callable[[States], States]

# Past so many unknowns in a plane, factorising a matrix pays only if there are hard walls.
_FACTORISED = 100_000
# The ratio of the energies of neighbouring bands.
_BAND = 8


class Preconditioner:
    """About the inverse of T + max(V − level, 0) + s, for states up to about that level.

    For the highest of them s is `scale`, which is their kinetic energy. For those far below, it is
    their depth.
    """

    def __init__(self, operator: Operator, level: float, scale: float) -> None:
        self.level, self.scale, self._operator = level, scale, operator
        self._excess = np.maximum(operator.potential[: operator.layout.diagonals] - level, 0)
        self._inverses: dict[int, Inverse] = {}

    def __call__(self, rows: States, energies: Floats) -> States:
        """Return about the errors of states, from their residuals in the basis and energies."""
        residuals = self._operator.expanded(rows)
        depths = np.maximum((self.level - energies) / self.scale, 1)
        bands, found = np.rint(np.log(depths) / math.log(_BAND)), np.empty_like(residuals)
        for band in {*map(int, bands)}:
            if band not in self._inverses:
                self._inverses[band] = self._inverse(self.scale * float(_BAND) ** band)
            own = slice(None) if (bands == band).all() else bands == band
            found[own] = self._inverses[band](residuals[own])
        return self._operator.reduced(found)

    def _inverse(self, energy: float) -> Inverse:
        operator, dimension = self._operator, len(self._operator.lines)
        sharp, walls = operator.sampled.rough.any(), operator.sampled.lowered.any()
        # Modes suit a V that is smooth, or is so in stretched coordinates, and has no field.
        unsuited = (sharp or operator.links) and not operator.terms.stretches
        if dimension == 1 or (
            dimension == 2 and (walls or (unsuited and self._excess.size < _FACTORISED))
        ):
            return self._factorised(energy)
        return self._diagonalised(energy)

    @cached_property
    def _differences(self) -> list[Any]:
        operator, kind = self._operator, float if self._operator.is_real else complex
        matrices = (
            finite_differences(operator.lines, operator.links, x[None]) for x in self._excess
        )
        return [own.astype(kind).tocsc() for own in matrices]

    def _factorised(self, energy: float) -> Inverse:
        """Return the inverse of finite differences. Components with one V share its factors."""
        layout, raised = self._operator.layout, sparse.eye_array(self._excess[0].size) * energy
        factors = [
            splu(matrix + raised, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
            for matrix in self._differences
        ]

        def inverse(states: States) -> States:
            found = np.empty_like(states)
            for component, place in enumerate(layout.places[: layout.side]):
                own = states[:, component]
                found[:, component] = factors[place].solve(flat(own).T).T.reshape(own.shape)
            return found

        return inverse

    @cached_property
    def _separated(self) -> tuple[dict[int, Any], Any, Any]:
        """The modes of each axis that has a matrix, all the modes' energies, and the V in those.

        An axis takes the least that V is at each of its points, unless there are hard walls.
        """
        operator, modes, energies, floors = self._operator, {}, [], []
        for axis, line in enumerate(operator.lines):
            own, floor = line.wavenumbers**2 / (2 * line.mass), np.zeros(line.cells)
            if axis in operator.matrices:
                if not operator.sampled.lowered.any():
                    floor = flat(np.moveaxis(self._excess, 1 + axis, 0)).min(axis=1)
                own, vectors = np.linalg.eigh(operator.matrices[axis] + np.diag(floor))
                modes[axis] = vectors.astype(np.float32)
            energies.append(own)
            floors.append(floor)
        return modes, sum(np.ix_(*energies)), sum(np.ix_(*floors))

    def _filtered(self, states: States, factors: Any) -> States:
        """Multiply each mode by its factor."""
        lines, modes, real = self._operator.lines, self._separated[0], np.isrealobj(states)
        for back in (False, True):
            for axis, line in enumerate(lines):
                if (own := modes.get(axis)) is None:
                    states = transform(states, line, axis - len(lines), back=back)
                else:
                    states = product(own if back else own.T, states, axis - len(lines))
            states = states if back else states * factors
        return states.real if real else states

    def _diagonalised(self, energy: float) -> Inverse:
        """Return the inverse of a sum of one term for each axis, by fast diagonalisation.

        It stands between two factors that damp where V is higher than that sum has it. Single
        precision is enough, with energies in units of this one.
        """
        _, free, floor = self._separated
        heights = self._operator.layout.diagonal(self._excess) / energy
        damping = np.sqrt(np.minimum((1 + floor / energy) / (1 + heights), 1))
        bands: list[tuple[Any, Any]] = [(damping, 1 / (1 + free / energy))]
        if self._operator.sampled.lowered.any():
            bands = [*self._bands(heights, free / energy)]
        first, *others = [[np.asarray(x, np.float32) for x in band] for band in bands]

        def inverse(states: States) -> States:
            single = np.empty(states.shape, np.float32 if np.isrealobj(states) else np.complex64)
            np.multiply(states, 1 / energy, out=single, casting="same_kind")
            terms = (w * self._filtered(single * w, by) for w, by in (first, *others))
            return np.asarray(sum(terms, next(terms)))

        return inverse

    def _bands(self, heights: Floats, free: Any) -> Iterator[tuple[Any, Floats]]:
        """Split the inverse of T into bands of energy, each with a damping that is as smooth as it.

        One damping for all would cut long waves off abruptly at a hard wall. This is a multilevel
        preconditioner, after Bramble, Pasciak and Xu.
        """
        energy = 1.0
        while _BAND * energy <= heights.max():
            allowed = self._filtered(energy / (energy + heights), np.exp(-free / (4 * energy)))
            band = 1 / (free + energy) - 1 / (free + _BAND * energy)
            yield np.clip(2 * allowed - 1, 0, 1), band
            energy *= _BAND
        yield 1.0, 1 / (free + energy)
