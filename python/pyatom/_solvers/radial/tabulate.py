"""A solved radial function as the kernel's table: poles in closed form, and cubics for the rest."""

import math
from typing import NamedTuple

import numpy as np

from pyatom import _core
from pyatom._base.checks import Floats
from pyatom._base.quadrature import gauss
from pyatom._solvers.radial.potential import evaluate, octave_grid
from pyatom._solvers.radial.shooting import Solution

_POWERS = np.arange(4)
_OCTAVE_BITS = (6, 12)
# How far the table's own ⟨T⟩ + ⟨V⟩ may miss the energy, relative to ⟨T⟩: the aim, and the most.
_MISMATCH = (1e-5, 1e-3)
# Where a table begins, in units of the finest length: as a rule, and for a singular core.
_DEPTHS = (1e-5, 1e-11)


class Table(NamedTuple):
    """R = ± r^ℓ Π(r − node) e^g. Each row of `cells` holds g, then the cubics g′ and V."""

    nodes: Floats
    first: float
    octave_bits: int
    cells: Floats
    length: float
    size: float

    def edges(self) -> Floats:
        """Return zero, and the edges of the cells."""
        octaves = len(self.cells) // 2**self.octave_bits + 1
        edges = octave_grid(self.first, self.first * 2.0**octaves, self.octave_bits)
        return np.append(0.0, edges[: len(self.cells) + 1])

    def orbital(self, l: int, m: int, energy: float) -> _core.Orbital:
        """Return the kernel's form of the state."""
        cells = (self.first, self.octave_bits, self.cells)
        return _core.Orbital.tabulated(
            (l, m), energy, self.nodes.tolist(), cells, self.length, self.size
        )


def _fit(edges: Floats, r: Floats, weights: Floats, values: Floats) -> Floats:
    """Return each cell's least-squares cubic, in powers of the distance from its left edge.

    Least squares keeps a cell's mean, so even a jump in V does not bias its average.
    """
    cell, widths = np.clip(np.searchsorted(edges, r) - 1, 0, len(edges) - 2), np.diff(edges)
    t, weights = (r - edges[cell]) / widths[cell], weights / widths[cell]

    def moments(integrand: Floats, count: int) -> Floats:
        sums = [np.bincount(cell, integrand * t**k, len(widths)) for k in range(count)]
        return np.column_stack(sums)

    # Fitting the difference from the mean keeps the normal equations' rounding small.
    gram = moments(weights, 7)[:, _POWERS[:, None] + _POWERS]
    mean = moments(weights * values, 1)[:, 0] / gram[:, 0, 0]
    cubics = np.linalg.solve(gram, moments(weights * (values - mean[cell]), 4)[..., None])[..., 0]
    cubics[:, 0] += mean
    return np.asarray(cubics / widths[:, None] ** _POWERS)


def _cells(solution: Solution, octave_bits: int, *, deep: bool) -> Table:
    """Return the table with 2^octave_bits cells an octave. Its g is not yet normalised."""
    grid, nodes, weights = solution.r, solution.nodes(), solution.probabilities
    size = float(np.average(grid, weights=weights))
    # For hydrogen's s states this is 1/Z; there the innermost node lies near 2/Z.
    length = min(size / 1.5, *nodes[:1] / 2) if len(nodes) else size / 1.5
    # A singular core is read off the first cell, which must then lie well within the grid.
    lowest = max(_DEPTHS[deep] * length, grid[0] * (16 if deep else 1))
    first = 2.0 ** math.floor(math.log2(lowest))
    edges = octave_grid(first, grid[-1], octave_bits)[:-1]

    r, dr = (part.ravel() for part in gauss(edges))
    within = np.maximum(r, grid[0])
    smooth = solution.log_derivative(within) - solution.l / within
    for node in nodes:
        # Beside a node two large numbers cancel, so those points get no say.
        near = np.abs(within - node) < 0.03 * node * 2.0**-octave_bits
        smooth, dr = smooth - 1 / np.where(near, 1.0, within - node), np.where(near, 0.0, dr)
    slopes = _fit(edges, r, dr, smooth)
    rises = np.sum(slopes * np.diff(edges)[:, None] ** (_POWERS + 1) / (_POWERS + 1), axis=1)
    g = np.concatenate([[0], np.cumsum(rises[:-1])])
    # Put R near one at its peak, so that nothing overflows before it is normalised.
    peak = grid[weights.argmax()]
    g -= (
        np.interp(peak, edges[:-1], g)
        + (solution.l + 1.5) * math.log(peak)
        + np.log(np.abs(peak - nodes)).sum()
    )

    pieces = np.union1d(edges, grid[(grid > edges[0]) & (grid < edges[-1])])
    r, dr = (part.ravel() for part in gauss(pieces, 4))
    potential = _fit(edges, r, dr, evaluate(solution.potential, np.maximum(r, grid[0])))
    cells = np.column_stack([g, slopes, potential])
    return Table(nodes, first, octave_bits, cells, float(length), size)


def _normalise(table: Table, solution: Solution, power: float | None = None) -> float:
    """Normalise the table, and return by how much its own mean energy misses the solved one."""
    l, orbital = solution.l, table.orbital(solution.l, 0, solution.energy)
    r, dr = (part.ravel() for part in gauss(table.edges(), 4))
    if power is not None:
        r, dr = with_core(r, dr, table.first, power)
    value, slope = orbital.radial(r).reshape(-1, 2).T
    with np.errstate(all="ignore"):
        norm = np.sum((r * value) ** 2 * dr)
        kinetic = np.sum(((r * slope) ** 2 + l * (l + 1) * value**2) * dr) / (2 * norm)
        potential = np.sum(orbital.potential(r) * (r * value) ** 2 * dr) / norm
        table.cells[:, 0] -= 0.5 * np.log(norm)
        return float(abs(kinetic + potential - solution.energy) / kinetic)


def tabulate(solution: Solution) -> Table:
    """Return the coarsest normalised table that holds the state's energy."""
    coarsest = max(_OCTAVE_BITS[0], math.ceil(math.log2(8 * solution.wavenumber)))
    bits, deep = min(coarsest, _OCTAVE_BITS[1]), False
    while True:
        table = _cells(solution, bits, deep=deep)
        power = core_power(table.orbital(solution.l, 0, solution.energy), solution.l, table.first)
        mismatch = _normalise(table, solution, power if deep else None)
        if mismatch < _MISMATCH[0]:
            return table
        singular = power is not None and not deep
        if singular and not mismatch < _MISMATCH[1]:
            deep = True
        elif bits == _OCTAVE_BITS[1]:
            break
        elif singular and _normalise(table, solution, power) < mismatch - 3 * _MISMATCH[0]:
            # The miss lies below the table, so no size of cell on the way can meet the aim.
            bits = _OCTAVE_BITS[1]
        else:
            bits += 1
    if not mismatch < _MISMATCH[1]:
        raise ValueError("potential has a wall or spike too sharp to tabulate: smooth or lower it")
    return table


def core_power(orbital: _core.Orbital, l: int, first: float) -> float | None:
    """Return s if an attractive 1/r² makes R ∝ r^s, with s < ℓ, where its table begins."""
    value, slope = orbital.radial(np.array([first])).ravel()
    power = first * slope / value if abs(value) > 1e-150 else l
    return float(power) if -0.5 < power < l - 1e-3 else None


def with_core(r: Floats, dr: Floats, first: float, power: float) -> tuple[Floats, Floats]:
    """Replace the points below `first` by one that integrates r^2s exactly.

    The kinetic and potential energies both go as that power, and near collapse most of each lies
    below any radius that a table could reach.
    """
    return np.append(first, r[r > first]), np.append(first / (2 * power + 1), dr[r > first])
