"""Integrals of a rough V against the interpolation weights of a grid's points."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from pyatom._base.checks import Floats
from pyatom._base.quadrature import gauss
from pyatom._solvers.grid import bisection
from pyatom._solvers.grid.bisection import Indices
from pyatom._solvers.grid.box import GridAxis
from pyatom._solvers.grid.fields import HUGE, Field, Mask, points_of

# The points that interpolate within a cell, counted from its lower one.
STENCIL = np.arange(-2, 4)
# By the number of coordinates, the parts along each axis of a cell, unless they would be too many.
_PARTS, _ALL_PARTS = (128, 8, 4), 2**24
# The error that is left in a piece of a cell's mean, as a share of V's mean deviation in the cell.
_QUADRATURE_ERROR = 5e-5


def lagrange(fractions: Floats) -> Floats:
    """Return the weights (..., stencil) that interpolate at these places within a cell."""
    gaps = STENCIL[:, None] - STENCIL + np.eye(len(STENCIL))
    factors = (fractions[..., None, None] - STENCIL) / gaps
    return np.asarray(np.where(np.eye(len(STENCIL), dtype=bool), 1, factors).prod(axis=-1))


def tent(fractions: Floats) -> Floats:
    """Return the weights (..., stencil) of linear interpolation, which are never negative."""
    return np.asarray(np.maximum(1 - np.abs(fractions[..., None] - STENCIL), 0))


def edge_modes(axes: Sequence[GridAxis]) -> list[str]:
    """Return how SciPy's filters are to continue each axis."""
    return ["wrap" if axis.kind == "periodic" else "nearest" for axis in axes]


def folded_points(axes: Sequence[GridAxis], places: Floats) -> Floats:
    """Return the points at fractional indices (..., axis), wrapped or reflected into the box."""
    points = np.empty_like(places)
    for index, axis in enumerate(axes):
        length = axis.high - axis.low
        x = axis.nodes()[0] - axis.low + places[..., index] * axis.spacing
        folded = x % length if axis.kind == "periodic" else length - np.abs(length - np.abs(x))
        points[..., index] = axis.low + folded
    return points


def _background(plain: Floats, modes: list[str], ceiling: float) -> tuple[Floats, Floats]:
    """Return the range of V near each cell, apart from features under three points wide."""

    def around(filter_: Callable[..., Floats], values: Floats, size: int) -> Floats:
        return filter_(values, (1, *[size] * len(modes)), mode=["nearest", *modes])

    least, most = ndimage.minimum_filter, ndimage.maximum_filter
    low, high = around(least, around(most, plain, 3), 9), around(most, around(least, plain, 3), 9)
    # All that lies beside a wall belongs to it.
    wall = high > ceiling
    return np.where(wall, -HUGE, np.minimum(low, high)), np.where(wall, HUGE, np.maximum(low, high))


class Cells:
    """The cells around the rough points, each divided into equal parts over which V is averaged."""

    def __init__(
        self, axes: Sequence[GridAxis], plain: Floats, rough: Mask, ceiling: float, finer: int = 1
    ) -> None:
        self.axes, self.ceiling, modes, dimension = axes, ceiling, edge_modes(axes), len(axes)
        wanted = rough
        for pads, mode in zip(3 * np.eye(dimension, dtype=int), modes, strict=True):
            wanted = np.pad(wanted, np.c_[pads, pads], "wrap" if mode == "wrap" else "constant")
        # Those past the ends of the grid are folded back into it.
        self.indices = np.argwhere(ndimage.maximum_filter(wanted, len(STENCIL), origin=-1)) - 3
        folds: Any = ["wrap" if mode == "wrap" else "clip" for mode in modes]
        self.flat = np.asarray(np.ravel_multi_index(tuple(self.indices.T), rough.shape, folds))
        background = np.reshape(_background(plain, modes, ceiling), (2, len(plain), -1))
        self.low, self.high = background[:, :, self.flat, None]
        most = int((_ALL_PARTS / len(self.flat)) ** (1 / dimension))
        self.count = max(min(finer * _PARTS[dimension - 1], most), 2)

    def means(self, field: Field, steps: Mask, gap: float, strongest: float) -> tuple[Floats, Mask]:
        """Return means (kind, cell, part), and the cells in which they may not have converged.

        The kinds are the entries beyond the background, and then those within it, capped. For each
        diagonal one there follow the means of being above the ceiling, of the ratio of ψ's depth in
        such a wall to that in one at the ceiling, and of V where it is not.
        """
        dimension, ceiling, layout = len(self.axes), self.ceiling, field.layout

        def integrand(values: Floats, cells: Indices) -> Floats:
            body = np.clip(values, self.low[:, cells], self.high[:, cells])
            diagonal, capped = body[: layout.diagonals], layout.capped(body, ceiling, strongest)
            high = diagonal > ceiling
            softness = high * np.sqrt(gap / (gap + np.abs(diagonal - ceiling)))
            below = np.where(high, 0, diagonal)
            return np.concatenate([values - body, capped, high, softness, below])

        fractions = points_of([(np.arange(self.count) + 0.5) / self.count] * dimension)
        centres = folded_points(self.axes, self.indices[:, None] + fractions.reshape(-1, dimension))
        values = field(centres)
        found = integrand(values, np.arange(len(centres)))

        # In the cells with a step, each part's middle does not stand for all of it.
        stepped, each = np.flatnonzero(steps.flat[self.flat]), centres.shape[1]
        owners, middle = (
            np.repeat(stepped, each),
            np.median(values[:, stepped], axis=-1, keepdims=True),
        )
        ranges = np.abs(values[:, stepped] - middle).mean(axis=-1).max(axis=0)
        means, unsettled = bisection.means(
            field,
            lambda values, boxes: integrand(values, owners[boxes]),
            centres[stepped].reshape(-1, dimension),
            np.array([axis.spacing / (2 * self.count) for axis in self.axes]),
            np.repeat(_QUADRATURE_ERROR * each * np.clip(ranges, 1e-7 * gap, gap), each),
            np.where((self.high[:, owners, 0] >= HUGE).any(axis=0), ceiling + 1e-9 * gap, HUGE),
        )
        found[:, stepped] = means.reshape(len(found), -1, each)
        # With no bounds, nothing shows that a peak has not fallen between the samples.
        doubtful = owners[unsettled] if field.tape else stepped
        return found, np.isin(np.arange(len(centres)), doubtful)

    def slopes(self, means: Floats) -> Floats:
        """Return how steeply a thin sheet crosses each cell, from its means (..., cell, part).

        That is 0 along an axis, and 1 from corner to corner.
        """
        weights = np.abs(means) / (np.abs(means).sum(axis=-1, keepdims=True) + 1e-300)
        places = np.indices([self.count] * len(self.axes)).reshape(len(self.axes), -1)
        places = (places - places.mean()) / places.std()
        found = np.zeros(means.shape[:-1])
        for a, b in itertools.combinations(places, 2):
            found = np.maximum(found, np.abs(weights @ (a * b) - (weights @ a) * (weights @ b)))
        return found

    def mask(self, chosen: Mask) -> Mask:
        """Return some of the cells as a mask of the grid."""
        found = np.zeros([axis.points for axis in self.axes], bool)
        found.flat[self.flat[chosen]] = True
        return found

    def spread(self, means: Floats, kernel: Callable[[Floats], Floats]) -> Floats:
        """Return the integrals of some means against each point's weight."""
        nodes, weights = gauss(np.linspace(0, 1, self.count + 1), 3)
        shares = np.einsum("pn,pns->ps", weights, kernel(nodes))
        parts = means.reshape(*means.shape[:2], *[self.count] * len(self.axes))
        for _ in self.axes:
            parts = np.moveaxis(parts, 2, -1) @ shares
        # The sums are padded, since a stencil may reach past the ends of the grid.
        margin, count = len(STENCIL), len(self.axes)
        shape = tuple(axis.points + 2 * margin for axis in self.axes)
        firsts = np.ravel_multi_index(tuple(self.indices.T + STENCIL[0] + margin), shape)
        offsets = np.ravel_multi_index(tuple(np.indices(parts.shape[2:])), shape)
        targets = np.add.outer(firsts, offsets).ravel()
        sums = np.array([np.bincount(targets, part.ravel(), math.prod(shape)) for part in parts])
        return np.asarray(sums.reshape(-1, *shape)[:, *[slice(margin, -margin)] * count], float)
