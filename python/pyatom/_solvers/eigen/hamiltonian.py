"""The Hamiltonian on one grid, which acts on several states at once."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, ndimage, sparse

from pyatom._base.checks import Floats
from pyatom._expressions import Tape
from pyatom._solvers.eigen.stretch import Stretch, stretched_potential, stretched_vector
from pyatom._solvers.grid.box import Line, nodes_of
from pyatom._solvers.grid.exchange import Exchange
from pyatom._solvers.grid.fields import HUGE, Field, on_grid
from pyatom._solvers.grid.kinetic import Kinetic, Links, link_phases, product, transform
from pyatom._solvers.grid.sampling import sample_potential

# Real or complex wavefunctions, as [state, component, *point].
States = NDArray[Any]
# Up to so many points on a line, a product with a matrix is quicker than two fast transforms.
_SHORT = 256


class Terms(NamedTuple):
    """What H is on any grid."""

    potential: Field
    vector_potential: Tape | None
    exchange: Exchange
    # One for each axis, or none if the points are evenly spaced.
    stretches: tuple[Stretch, ...] = ()
    # The singular points about which they crowd.
    centres: Sequence[Sequence[float]] = ()


def flat(states: States) -> States:
    """Return each state as a row."""
    return states.reshape(len(states), -1)


def resampled(states: States, old: Sequence[Line], new: Sequence[Line]) -> States:
    """Return the same sums of modes at the points of a finer grid, with the same sum of squares."""
    found = states
    for axis, (before, after) in enumerate(zip(old, new, strict=True), -len(old)):
        if before.boundary == "wall" and after.cells <= _SHORT and found.size > after.cells**2:
            # One matrix is quicker than a pair of transforms.
            modes = np.eye(after.cells, before.cells) @ transform(np.eye(before.cells), before, -2)
            found = product(transform(modes, after, -2, back=True), found, axis)
            continue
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


def _free_matrix(line: Line) -> Floats:
    """Return p²/2m on an even line: a matrix of the cosines of differences, less one of sums."""
    energies = line.wavenumbers**2 / (2 * line.mass)
    if line.boundary == "periodic":
        return np.asarray(linalg.circulant(np.fft.ifft(energies).real))
    sums, count = np.fft.irfft(np.append(0, energies)), line.cells
    return np.asarray(
        linalg.toeplitz(sums[:count]) - linalg.hankel(sums[1 : count + 1], sums[count:])
    )


class Operator:
    """H on the grid of some lines."""

    def __init__(self, lines: Sequence[Line], terms: Terms) -> None:
        self.lines, self.terms, self.exchange = tuple(lines), terms, terms.exchange
        potential, stretches, self.layout = terms.potential, terms.stretches, terms.potential.layout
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
        axes, self.ceiling = [line.axis for line in lines], floor + max(tops)
        # The matrices of p²/2m, for the axes on which those are worth having.
        self.matrices: dict[int, Floats]
        # V as a function of the coordinates in which the points are evenly spaced.
        self.field = potential
        if stretches:
            self.field = stretched_potential(potential, stretches, len(terms.centres))
            self.links = link_phases(stretched_vector(terms.vector_potential, stretches), lines)
            self.matrices = {axis: x.free_matrix(lines[axis]) for axis, x in enumerate(stretches)}
            # V's detail is judged against the top energy of the widest cells and of the narrowest.
            least, tops = min(tops), [float(x.diagonal().max()) for x in self.matrices.values()]
            self.sampled = sample_potential(self.field, axes, [least, *tops])
        else:
            self.sampled = sample_potential(potential, axes, tops, floor)
            self.links = link_phases(terms.vector_potential, lines)
            self.matrices = {a: _free_matrix(x) for a, x in enumerate(lines) if x.cells <= _SHORT}
        # About the highest kinetic energy along each axis.
        self.tops = tops
        # No state enters a V that is far higher still, but its rounding would spoil their energies.
        self.potential = self.layout.capped(self.sampled.values, self.ceiling + 100 * max(tops))
        self.shape = (self.layout.side, *plain.shape[1:])
        # The eigensolver works in a basis of the states with the symmetry, and so finds no other.
        self._basis = self.exchange.basis(self.shape) if self.exchange.axes else None
        self.size: int = (
            math.prod(self.shape) if self._basis is None else self._basis.images.shape[1]
        )
        # On a ring the energies of the modes depend on the flux through it.
        plain_axes = (
            a for a in self.matrices if a not in self.links or lines[a].boundary == "wall"
        )
        self.kinetic = Kinetic(lines, self.links, {a: self.matrices[a] for a in plain_axes})
        self.is_real = not self.links and self.layout.is_real

    def __call__(self, rows: States) -> States:
        """Return Hψ. Both are given by their coefficients in the basis."""
        states, identical = self.expanded(rows), self.exchange.axes
        found = self.layout.acted(self.potential, states)
        for axis in sorted({*range(len(self.lines))} - {*identical[1:]}):
            # Within the basis, one of the identical particles has the same T as any other.
            term = self.kinetic.along(states, axis)
            found += len(identical) * term if axis in identical else term
        return self.reduced(found)

    def reduced(self, states: States) -> States:
        """Return the `size` coefficients of each state in the basis, as a row."""
        return flat(states) if self._basis is None else self._basis.reduced(flat(states))

    def expanded(self, rows: States) -> States:
        """Return the states that have these coefficients."""
        rows = rows if self._basis is None else self._basis.expanded(rows)
        return np.ascontiguousarray(rows).reshape(-1, *self.shape)

    def top_shares(self, states: States) -> Floats:
        """Return the share of each state in the top fifth of the wavenumbers, as [state, axis]."""
        shares = []
        for axis, line in enumerate(self.lines, -len(self.lines)):
            top = np.abs(line.wavenumbers) > 0.8 * math.pi / line.spacing
            modes = flat(transform(states, line, axis).compress(top, axis))
            shares.append(np.vecdot(modes, modes).real)
        return np.transpose(shares)
