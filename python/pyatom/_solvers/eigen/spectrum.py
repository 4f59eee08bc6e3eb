"""Eigenvectors on a grid that is fine enough for splines, with true tails in place of noise.

An eigensolver's errors are a share of the peak, so where ψ is far smaller it gives only noise.
There (H − E)ψ = 0 is solved again by finite differences, starting from the values that can be
trusted. Where V > E its matrix is diagonally dominant with no positive entry off the diagonal, so
nothing cancels, and each value is accurate relative to itself.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from pyatom._base import limits
from pyatom._base.checks import Floats
from pyatom._base.notes import Note
from pyatom._solvers.eigen.hamiltonian import Operator, States, finite_differences, flat, resampled
from pyatom._solvers.eigen.lowest import Block
from pyatom._solvers.eigen.stretch import Stretch
from pyatom._solvers.grid.box import Line, nodes_of
from pyatom._solvers.grid.fields import HUGE, Field, Mask, on_grid
from pyatom._solvers.grid.kinetic import Links, link_phases, product, transform
from pyatom._solvers.grid.sampling import sample_potential
from pyatom._solvers.refinement import one_blas_thread

# By the number of coordinates: how much finer the grid is for the sake of the splines, and the most
# points that it may have for their sake and for that of the tails, with up to two components.
_FINER, _MOST = (8, 4, 2), (2**15, 2**17, 2**20)
# A quintic spline follows a tail that falls by up to exp(−0.84) in a cell.
_DECAY = 0.6
# A value is trusted if it is so many times the noise. Above a share of the peak, all are.
_TRUSTED, _FAINTEST, _BRIGHTEST = 300, 1e-7, 1e-3
# The bytes for each value of a state while it is made.
_BYTES = 400.0


class Spectrum:
    """The wanted states, taken to one fine and even grid when they are asked for.

    `walls` is what stands for hard ones in V.
    """

    def __init__(
        self, operator: Operator, block: Block, notes: tuple[Note, ...], tolerance: float
    ) -> None:
        self._operator, self._block, self._tolerance = operator, block, tolerance
        self._given, self._stretches = operator.terms.potential, operator.terms.stretches
        self.energies, self.notes, self.walls = block.energies, notes, operator.sampled.walls
        self.smooth = not (operator.sampled.rough.any() or self._stretches)

    @cached_property
    def lines(self) -> tuple[Line, ...]:
        """The fine grid."""
        operator, coarse, place = self._operator, self._block.lines, len(self._block.lines) - 1
        plain = on_grid(self._given, nodes_of(coarse))[: operator.layout.diagonals]
        # No grid follows a tail into a hard wall.
        height = float(plain[plain < 1e3 * operator.potential.max() + 1e3].max(initial=-math.inf))
        height = max(height - self.energies[0], 0)
        wanted = [
            max(_FINER[place], math.sqrt(2 * line.mass * height) * line.spacing / _DECAY)
            for line in coarse
        ]
        excess = math.prod(wanted) * math.prod(line.cells for line in coarse) / _MOST[place]
        cut = max(excess * max(operator.layout.side / 2, 1), 1) ** (1 / len(coarse))
        cells = [round(x.cells * max(by / cut, 1)) for x, by in zip(coarse, wanted, strict=True)]
        if self._stretches:
            cells = [max(own, self._cells_for_cusps(axis)) for axis, own in enumerate(cells)]
            limits.require_memory(
                _BYTES * operator.layout.side * math.prod(cells),
                f"a state on {' × '.join(map(str, cells))} points",
                "read only .energies, or give a larger tolerance or a smaller extent",
            )
        return tuple(x.divided(n, exactly=True) for x, n in zip(coarse, cells, strict=True))

    def _cells_for_cusps(self, axis: int) -> int:
        """Return how many sines along a stretched axis hold all of each state but the tolerance."""
        line, stretch = self._block.lines[axis], self._stretches[axis]
        rows = (flat(np.moveaxis(state, 1 + axis, 0)) for state in self._block.states)
        with one_blas_thread():
            densities = [(own @ own.conj().T).real for own in rows]
            for even in (line.divided(2**power) for power in range(10, 17, 2)):
                modes = transform(stretch.evened(line, even), even, -2)
                powers = np.array([np.vecdot(modes @ own, modes) for own in densities])
                beyond = np.cumsum(powers[:, ::-1], axis=1).max(axis=0)
                if (cells := int(np.sum(beyond > (self._tolerance / 2) ** 2))) < even.cells / 2:
                    break
        return cells

    @cached_property
    def _evening(self) -> list[Floats]:
        """The matrices that take a state from each stretched axis to the fine one."""
        return [*map(Stretch.evened, self._stretches, self._block.lines, self.lines)]

    @cached_property
    def potential(self) -> Floats:
        """V at the points of the fine grid."""
        return on_grid(self._given, nodes_of(self.lines))

    @cached_property
    def _links(self) -> Links:
        return link_phases(self._operator.terms.vector_potential, self.lines)

    def _floor(self, index: int) -> float:
        """The share of its peak down to which a state is trusted."""
        share = self._operator.top_shares(self._block.states[[index]]).max()
        noise = math.sqrt(share) + self._block.error
        return min(max(_TRUSTED * noise, _FAINTEST), _BRIGHTEST)

    def felt_potential(self) -> Floats:
        """Return V on the fine grid, without the hard walls that a little of its ψ enters."""
        sampled, given = self._operator.sampled, self._given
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
            values = sample_potential(field, axes, tops).values
            return values + self._for_cusps(values) if self._stretches else values

    def _for_cusps(self, felt: Floats) -> Floats:
        """Return what V must gain at its singular points, since the fine grid blunts ψ's cusps.

        About each point, the levels then have the mean of V that they were solved with.
        """
        operator, block, centres = self._operator, self._block, self._operator.terms.centres
        diagonal, mean = slice(operator.layout.diagonals), self.energies[0] - block.kinetic[0]

        def squares(nodes: Sequence[Floats], centre: Sequence[float]) -> Floats:
            return np.asarray(
                sum((x - c) ** 2 for x, c in zip(np.ix_(*nodes), centre, strict=True))
            )

        def integrals(nodes: Sequence[Floats], potential: Floats, density: Floats) -> Floats:
            """Return [centre, function], with all of space shared out by Shepard's weights."""
            weights = [1 / (squares(nodes, centre) + 1e-100) for centre in centres]
            terms = flat((potential[diagonal] - mean) * (density / sum(weights)))
            return np.array([terms @ own.ravel() for own in weights])

        places, fine = (
            [*map(Stretch.x, self._stretches, nodes_of(block.lines))],
            nodes_of(self.lines),
        )
        blunt = sum((np.abs(self._evened(index)) ** 2).sum(axis=0) for index in range(block.count))
        losses = integrals(places, operator.potential, (np.abs(block.states) ** 2).sum(axis=(0, 1)))
        losses -= integrals(fine, felt, np.asarray(blunt))
        gains, cell = np.zeros_like(felt), max(line.spacing for line in self.lines)
        for centre, loss in zip(centres, losses, strict=True):
            core = np.exp(-squares(fine, centre) / cell**2)
            # Where the levels have little weight, the loss is only noise.
            weight = np.sum(core * blunt)
            gains[diagonal] += np.multiply.outer(
                loss * weight / (weight**2 + self._tolerance**2 / 100), core
            )
        return gains

    def _evened(self, index: int) -> States:
        """Return a state on the fine grid, with a sum of squares of 1."""
        state = self._block.states[index]
        if not self._stretches:
            return resampled(state, self._block.lines, self.lines)
        for axis, matrix in enumerate(self._evening, -len(self.lines)):
            state = product(matrix, state, axis)
        return np.asarray(state / np.linalg.norm(state))

    def state(self, index: int) -> States:
        """Return one state as [component, *point], normalised over the box."""
        with one_blas_thread():
            state = self._evened(index)
            sizes = np.abs(state).max(axis=0)
            # A node is narrow, and a tail is not.
            if (faint := ndimage.maximum_filter(sizes, 5) < self._floor(index) * sizes.max()).any():
                state = self._continued(state, faint, float(self.energies[index]))
        state = self._operator.exchange.project(state)
        return np.asarray(state / math.sqrt(math.prod(line.spacing for line in self.lines)))

    def _continued(self, state: States, faint: Mask, energy: float) -> States:
        """Replace the faint values by the solution that joins the others."""
        layout = self._operator.layout
        heights, couplings = layout.diagonal(self.potential), layout.couplings(self.potential)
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
