"""An eigenvector on a grid that is fine enough for splines, with true tails in place of noise.

An eigensolver's errors are a share of the peak, so where ψ is far smaller it gives only noise.
There (H − E)ψ = 0 is solved again by finite differences, starting from the values that can be
trusted. Where V > E its matrix is diagonally dominant with no positive entry off the diagonal, so
nothing cancels, and each value is accurate relative to itself.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from pyatom._base.checks import Floats
from pyatom._solvers.eigen import differences
from pyatom._solvers.eigen.operator import Equation, States, resampled
from pyatom._solvers.eigen.refinement import Spectrum
from pyatom._solvers.grid.fields import HUGE, on_grid, with_values
from pyatom._solvers.grid.sampling import sample_potential

# By the number of coordinates: how much finer the grid is for the sake of the splines, and the most
# points that it may have for their sake and for that of the tails.
_FINER, _MOST = (8, 4, 2), (2**15, 2**17, 2**20)
# A quintic spline follows a tail that falls by up to exp(−0.84) in a cell.
_DECAY = 0.6
# A value is trusted if it is so many times the noise. Above a share of the peak, all are.
_TRUSTED, _FAINTEST, _BRIGHTEST = 300, 1e-7, 1e-3


class Refiner:
    """Takes the states of a spectrum to one fine grid."""

    def __init__(self, equation: Equation, spectrum: Spectrum) -> None:
        self.spectrum, self._field, coarse = spectrum, equation.potential, spectrum.operator.lines
        place, potential = len(coarse) - 1, spectrum.operator.potential
        plain = on_grid(equation.potential, [line.axis.nodes() for line in coarse])[:2]
        # No grid follows a tail into a hard wall.
        height = float(plain[plain < 1e3 * potential.max() + 1e3].max(initial=-math.inf))
        height = max(height - spectrum.energies[0], 0)
        wanted = [
            max(_FINER[place], math.sqrt(2 * line.mass * height) * line.spacing / _DECAY)
            for line in coarse
        ]
        excess = math.prod(wanted) * math.prod(line.cells for line in coarse) / _MOST[place]
        factors = [max(own / max(excess, 1) ** (1 / len(coarse)), 1) for own in wanted]
        self.lines = tuple(
            line.divided(round(line.cells * own), exactly=True)
            for line, own in zip(coarse, factors, strict=True)
        )
        self._potential = on_grid(equation.potential, [line.axis.nodes() for line in self.lines])
        self._links = differences.links_of(equation.vector_potential, self.lines)

    def felt_potential(self) -> Floats:
        """Return V on the fine grid, without the hard walls that a little of its ψ enters."""
        operator, axes = self.spectrum.operator, [line.axis for line in self.lines]
        top = operator.ceiling if operator.sampled.lowered.any() else HUGE

        def felt(points: Floats) -> Floats:
            entries = self._field(points)
            entries[:2][entries[:2] >= top] = 0
            return entries

        field = with_values(self._field, felt)
        return sample_potential(field, axes, [line.top_energy for line in self.lines]).values

    def state(self, index: int) -> States:
        """Return one state as [component, *point], normalised over the box."""
        spectrum, lines = self.spectrum, self.lines
        (found,) = resampled(spectrum.states[[index]], spectrum.operator.lines, lines)
        sizes = np.abs(found).max(axis=0)
        floor = min(max(_TRUSTED * spectrum.noise, _FAINTEST), _BRIGHTEST) * sizes.max()
        # A node is narrow, and a tail is not.
        faint = ndimage.maximum_filter(sizes, 5) < floor
        if faint.any():
            found = self._continued(found, faint, float(spectrum.energies[index]))
        return np.asarray(found / math.sqrt(math.prod(line.spacing for line in lines)))

    def _continued(self, state: States, faint: NDArray[np.bool_], energy: float) -> States:
        """Replace the faint values by the solution that joins the others."""
        entries = self._potential
        top = max(line.top_energy for line in self.lines)
        excess = np.clip(entries[:2] - energy, 0 if len(self.lines) == 3 else -top / 10, top)
        if len(self.lines) == 1:
            # The next term of 2 cosh κh − 2, which makes the rate of decay good to fourth order.
            excess *= 1 + excess * self.lines[0].mass * self.lines[0].spacing ** 2 / 6
        whole = differences.hamiltonian(
            self.lines, self._links, np.concatenate([excess, entries[2:]])
        )
        unknown = np.tile(faint.ravel(), len(state))
        rows, values = whole[unknown], state.flatten()
        matrix, known = rows[:, unknown], -(rows[:, ~unknown] @ values[~unknown])
        if len(self.lines) < 3:
            values[unknown] = spsolve(matrix.tocsc(), known, permc_spec="MMD_AT_PLUS_A")
        else:
            values[unknown] = _jacobi(matrix, known, 2 * max(faint.shape))
        return values.reshape(state.shape)


def _jacobi(matrix: Any, known: States, sweeps: int) -> States:
    """Solve by Jacobi's iteration, since a factorisation in three dimensions would be too large."""
    diagonal = matrix.diagonal()
    step = sparse.diags_array(-1 / diagonal) @ (matrix - sparse.diags_array(diagonal))
    found = first = known / diagonal
    for _ in range(sweeps):
        found = step @ found + first
    return np.asarray(found)
