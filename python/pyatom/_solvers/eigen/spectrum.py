"""Eigenvectors on a grid that is fine enough for splines, with true tails in place of noise.

An eigensolver's errors are a share of the peak, so where ψ is far smaller it gives only noise.
There (H − E)ψ = 0 is solved again by finite differences, starting from the values that can be
trusted. Where V > E its matrix is diagonally dominant with no positive entry off the diagonal, so
nothing cancels, and each value is accurate relative to itself.
"""

import math

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from pyatom._base.checks import Floats
from pyatom._base.notes import Note
from pyatom._solvers.eigen.lowest import Block, Operator, States, finite_differences, resampled
from pyatom._solvers.grid.box import nodes_of
from pyatom._solvers.grid.fields import HUGE, Field, Mask, on_grid
from pyatom._solvers.grid.kinetic import link_phases
from pyatom._solvers.grid.sampling import sample_potential
from pyatom._solvers.refinement import one_blas_thread

# By the number of coordinates: how much finer the grid is for the sake of the splines, and the most
# points that it may have for their sake and for that of the tails, with up to two components.
_FINER, _MOST = (8, 4, 2), (2**15, 2**17, 2**20)
# A quintic spline follows a tail that falls by up to exp(−0.84) in a cell.
_DECAY = 0.6
# A value is trusted if it is so many times the noise. Above a share of the peak, all are.
_TRUSTED, _FAINTEST, _BRIGHTEST = 300, 1e-7, 1e-3


class Spectrum:
    """The wanted states, taken to one fine grid. `walls` is what stands for hard ones in V."""

    def __init__(self, operator: Operator, block: Block, notes: tuple[Note, ...]) -> None:
        self._operator, self._block, potential = operator, block, operator.field
        self.energies, self.notes = block.energies, notes
        self.smooth, self.walls = not operator.sampled.rough.any(), operator.sampled.walls
        coarse, place = block.lines, len(block.lines) - 1
        plain = on_grid(potential, nodes_of(coarse))[: operator.layout.diagonals]
        # No grid follows a tail into a hard wall.
        height = float(plain[plain < 1e3 * operator.potential.max() + 1e3].max(initial=-math.inf))
        height = max(height - self.energies[0], 0)
        wanted = [
            max(_FINER[place], math.sqrt(2 * line.mass * height) * line.spacing / _DECAY)
            for line in coarse
        ]
        excess = math.prod(wanted) * math.prod(line.cells for line in coarse) / _MOST[place]
        cut = max(excess * max(operator.layout.side / 2, 1), 1) ** (1 / len(coarse))
        self.lines = tuple(
            line.divided(round(line.cells * max(factor / cut, 1)), exactly=True)
            for line, factor in zip(coarse, wanted, strict=True)
        )
        self._potential = on_grid(potential, nodes_of(self.lines))
        with one_blas_thread():
            self._links = link_phases(operator.vector_potential, self.lines)
            # About how large the states' errors are at any one point, as a share of the peak.
            noise = math.sqrt(operator.top_shares(block.states).max())
        noise += block.residual / block.scale
        self._floor = min(max(_TRUSTED * noise, _FAINTEST), _BRIGHTEST)

    def felt_potential(self) -> Floats:
        """Return V on the fine grid, without the hard walls that a little of its ψ enters."""
        sampled, given = self._operator.sampled, self._operator.field
        top = self._operator.ceiling if sampled.lowered.any() else HUGE

        def felt(points: Floats) -> Floats:
            entries = given(points)
            diagonal = entries[: given.layout.diagonals]
            diagonal[diagonal >= top] = 0
            return entries

        axes, tops = [line.axis for line in self.lines], [line.top_energy for line in self.lines]
        # V's bounds still hold the walls, and would have every cell of those searched in vain.
        tape = None if top < HUGE and not sampled.thin.any() else given.tape
        field = Field(felt, tape, layout=given.layout)
        with one_blas_thread():
            return sample_potential(field, axes, tops).values

    def state(self, index: int) -> States:
        """Return one state as [component, *point], normalised over the box."""
        with one_blas_thread():
            state = resampled(self._block.states[index], self._block.lines, self.lines)
            sizes = np.abs(state).max(axis=0)
            # A node is narrow, and a tail is not.
            if (faint := ndimage.maximum_filter(sizes, 5) < self._floor * sizes.max()).any():
                state = self._continued(state, faint, float(self.energies[index]))
        state = self._operator.exchange.project(state)
        return np.asarray(state / math.sqrt(math.prod(line.spacing for line in self.lines)))

    def _continued(self, state: States, faint: Mask, energy: float) -> States:
        """Replace the faint values by the solution that joins the others."""
        layout = self._operator.layout
        heights, couplings = layout.diagonal(self._potential), layout.couplings(self._potential)
        top = max(line.top_energy for line in self.lines)
        excess = np.clip(heights - energy, 0 if len(self.lines) == 3 else -top / 10, top)
        if len(self.lines) == 1:
            # The next term of 2 cosh κh − 2, which makes the rate of decay good to fourth order.
            excess *= 1 + excess * self.lines[0].mass * self.lines[0].spacing ** 2 / 6
        whole = finite_differences(self.lines, self._links, excess, couplings)
        unknown = np.tile(faint.ravel(), len(state))
        rows, values = whole[unknown], state.flatten()
        matrix, known = rows[:, unknown], -(rows[:, ~unknown] @ values[~unknown])
        if len(self.lines) == 1 or (len(self.lines) == 2 and layout.largest_block <= 2):
            values[unknown] = spsolve(matrix.tocsc(), known, permc_spec="MMD_AT_PLUS_A")
        else:
            # Jacobi's iteration, since a factorisation would be too large.
            diagonal = matrix.diagonal()
            step = sparse.diags_array(-1 / diagonal) @ (matrix - sparse.diags_array(diagonal))
            tail = first = known / diagonal
            for _ in range(2 * max(faint.shape)):
                tail = step @ tail + first
            values[unknown] = tail
        return values.reshape(state.shape)
