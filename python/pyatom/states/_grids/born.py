"""Exact draws from the density of an interpolated ψ, by rejection sampling.

B-splines are not negative and add up to 1. So within a cell |ψ| is at most the largest modulus of
the coefficients that reach it, and that bound is the envelope.
"""

from collections.abc import Sequence

import numpy as np

from pyatom import _core
from pyatom._base.checks import Floats
from pyatom._expressions import Graph, Tape, real
from pyatom._expressions.lookup import spline
from pyatom._solvers.grid.axis import GHOSTS, GridAxis
from pyatom._solvers.grid.source import Complexes
from pyatom.states._parts import portable

# So many consecutive trajectories share a stream of random numbers.
_BLOCK = 4096


class Sampler:
    """Draws from the spline through some values, [component, *point]."""

    def __init__(self, axes: Sequence[GridAxis], values: Complexes) -> None:
        numbers = np.ascontiguousarray(values, np.complex128).view(np.float64)
        frame = _core.Frame(axes, numbers, 1, False, 1)
        bounds = frame.squared_moduli().reshape([axis.points + 2 * GHOSTS for axis in axes])
        for place, axis in enumerate(axes):
            lines = np.moveaxis(bounds, place, 0)
            pairs = np.maximum(lines[:-1], lines[1:])
            # Cell 0 ends at the first point, and the last cell begins at the last point.
            lines = np.maximum(np.maximum(pairs[:-4], pairs[2:-2]), pairs[4:])
            lines[0] *= axis.nodes()[0] > axis.low
            lines[-1] *= axis.kind != "closed"
            bounds = np.moveaxis(lines, 0, place)
        self._shape, self._bounds = bounds.shape, bounds.ravel()
        self._cumulative = np.cumsum(self._bounds)
        self._acceptance = float(np.vdot(values, values).real / self._cumulative[-1])
        self._spacings = np.array([axis.spacing for axis in axes])
        self._corner = np.array([axis.nodes()[0] for axis in axes]) - self._spacings
        self._low, self._high = np.array([axis[:2] for axis in axes]).T

        point = Graph().inputs(*map(str, range(len(axes))))
        zero = point[0].graph.zero
        density = real.total((spline(zero, point, c).norm() for c in range(len(values))), zero)
        self._density = Tape.compile(point, [density]).bind([_core.Field([frame], [0.0])])

    def _block(self, seed: int, number: int, count: int) -> Floats:
        """Return the first points that a block's stream gives, however it is cut into pieces."""
        stream = np.random.Philox(key=seed, counter=[0, 0, number, 0])
        found, missing = [], count
        while missing > 0:
            size = min(2**17, int(1.1 * (missing + 8) / self._acceptance))
            unit = portable.unit(stream.random_raw((size, len(self._shape) + 2)))
            cells = self._cumulative.searchsorted(unit[:, 0] * self._cumulative[-1])
            places = np.transpose(np.unravel_index(cells, self._shape)) + unit[:, 2:]
            points = self._corner + places * self._spacings
            kept = unit[:, 1] * self._bounds[cells] < self._density.evaluate(points)[:, 0]
            found.append(
                points[kept & np.all((self._low < points) & (points < self._high), axis=1)]
            )
            missing -= len(found[-1])
        return np.concatenate(found)[:count]

    def draw(self, seed: int, first: int, count: int) -> Floats:
        """Return independent points [point, axis], each decided by the seed and its number."""
        points, end = np.empty((count, len(self._shape))), first + count
        for start in range(first - first % _BLOCK, end if count else 0, _BLOCK):
            low, high = max(start, first), min(start + _BLOCK, end)
            block = self._block(seed, start // _BLOCK, high - start)
            points[low - first : high - first] = block[low - start :]
        return points
