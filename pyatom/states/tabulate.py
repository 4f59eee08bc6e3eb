"""A solved radial function as the kernel's table: poles in closed form, and cubics for the rest."""

import math
from typing import NamedTuple

import numpy as np

from pyatom._checks import Floats
from pyatom.states.integrals import gauss
from pyatom.states.radial import Solution, evaluate, octave_grid

_POWERS = np.arange(4)


class Table(NamedTuple):
    """R = ± r^ℓ Π(r − node) e^g. Each row of `cells` holds g, then the cubics g′ and V."""

    nodes: Floats
    first: float
    octave_bits: int
    cells: Floats
    length: float
    size: float


def _fit(edges: Floats, r: Floats, weights: Floats, values: Floats) -> Floats:
    """Return each cell's least-squares cubic, in powers of the distance from its left edge.

    Least squares keeps a cell's mean, so even a jump in V does not bias its average.
    """
    cell, widths = np.clip(np.searchsorted(edges, r) - 1, 0, len(edges) - 2), np.diff(edges)
    t, weights = (r - edges[cell]) / widths[cell], weights / widths[cell]

    def moments(integrand: Floats, count: int) -> Floats:
        return np.stack(
            [np.bincount(cell, integrand * t**k, len(widths)) for k in range(count)], axis=1
        )

    # Fitting the difference from the mean keeps the normal equations' rounding small.
    gram = moments(weights, 7)[:, _POWERS[:, None] + _POWERS]
    mean = moments(weights * values, 1)[:, 0] / gram[:, 0, 0]
    cubics = np.linalg.solve(gram, moments(weights * (values - mean[cell]), 4)[..., None])[..., 0]
    cubics[:, 0] += mean
    return np.asarray(cubics / widths[:, None] ** _POWERS)


def tabulate(solution: Solution, octave_bits: int) -> Table:
    """Return the table with 2^octave_bits cells an octave. Its g is not yet normalised."""
    grid, nodes = solution.r, solution.nodes()
    log_density = 2 * (solution.log_size + np.log(grid))
    weights = np.exp(log_density - log_density.max()) * solution.y**2 * np.gradient(np.log(grid))
    size = float(np.average(grid, weights=weights))
    # For hydrogen's s states this is 1/Z; there the innermost node lies near 2/Z.
    length = min(size / 1.5, *nodes[:1] / 2) if len(nodes) else size / 1.5
    first = 2.0 ** math.floor(math.log2(max(1e-5 * length, grid[0])))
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
    return Table(
        nodes, first, octave_bits, np.column_stack([g, slopes, potential]), float(length), size
    )
