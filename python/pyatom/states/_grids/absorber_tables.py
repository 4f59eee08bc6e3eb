"""An absorber W that is known only at the points of a grid, as paths feel it between them.

A spline rings about a step or a spike. No path can be put back where that makes W negative, so too
many would be removed. There each cell takes the value of its point, which keeps the integral.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import correlate1d, maximum_filter, minimum_filter

from pyatom._base.checks import Floats
from pyatom._expressions import Node, real
from pyatom._expressions.lookup import spline
from pyatom._solvers.grid.box import GridAxis
from pyatom._solvers.grid.cells import edge_modes
from pyatom._solvers.grid.source import Source
from pyatom.states._parts import portable

# Ringing falls to a thousandth within so many cells. It matters if the fourth difference that
# causes it is over this share of W.
_RINGING_CELLS, _RINGING = 8, 0.1
# Within so many standard deviations of a step's noise, its hazard may vary by so much.
_REACH, _HAZARD_SWING = 3.0, 0.03


def _rings(losses: Floats, axes: Sequence[GridAxis]) -> Floats:
    """Return 1 at the points about which the spline of W cannot be trusted, and 0 elsewhere."""
    modes = ["nearest", *edge_modes(axes)]
    kinks = sum(
        np.abs(correlate1d(losses, [1.0, -4, 6, -4, 1], axis, mode=modes[axis]))
        for axis in range(1, losses.ndim)
    )
    near = maximum_filter(kinks, [1, *[2 * _RINGING_CELLS + 1] * len(axes)], mode=modes)
    return np.asarray((near >= _RINGING * losses).any(axis=0), float)


def _log_frequency(losses: Floats, source: Source, masses: Sequence[float]) -> Floats:
    """Return log(1/h) at each point, for the longest step h that resolves an array of W.

    The chance of surviving is not linear in the hazard, so a step that could hit or miss a thin
    absorber would remove too few paths.
    """
    modes = ["nearest", *edge_modes(source.axes)]
    cells = np.array([axis.spacing for axis in source.axes]) * np.sqrt(masses)
    step, allowed = source.usual_interval or (cells * losses.shape[1:]).min() ** 2, np.zeros(1)
    while step > allowed.min():
        reach = _REACH * math.sqrt(step) / cells
        sizes = [1, *(2 * np.minimum(np.ceil(reach), losses.shape[1:]).astype(int) + 1)]
        most, least = (f(losses, sizes, mode=modes) for f in (maximum_filter, minimum_filter))
        swing = 2 * (most - least).max(axis=0) * min(reach.max(), 1) * step
        allowed = np.maximum(allowed, step * _HAZARD_SWING / np.maximum(swing, _HAZARD_SWING))
        step /= 2
    return -portable.log(allowed)


def guide(losses: Floats, source: Source, masses: Sequence[float]) -> Floats:
    """Return the table that `unringing` and `frequency` look up, for W as (function, *point)."""
    return np.array([_rings(losses, source.axes), _log_frequency(losses, source, masses)])


def nearest(point: Sequence[Node], axes: Sequence[GridAxis]) -> list[Node]:
    """Return the nearest point of a grid."""
    found = []
    for x, axis in zip(point, axes, strict=True):
        first = float(axis.nodes()[0])
        index = real.floor((x - first) / axis.spacing + 0.5)
        if axis.kind != "periodic":
            index = real.minimum(real.maximum(index, 0), axis.points - 1)
        found.append(first + axis.spacing * index)
    return found


def unringing(smooth: Node, stepped: Node, centre: Sequence[Node], field: int) -> Node:
    """Choose between W at a point and at the centre of its cell, by the guide in a field."""
    return real.where(spline(smooth.graph.zero, centre, 0, field=field).re > 0.5, stepped, smooth)


def frequency(point: Sequence[Node], field: int) -> Node:
    """Return one over the longest step that resolves W, from the guide in a field."""
    return real.exp(spline(point[0].graph.zero, point, 1, field=field).re)
