"""A hard wall on a grid: lowered to what the grid can hold, and moved so that it reflects truly."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from pyatom._base.checks import Floats
from pyatom._solvers.grid.fields import Mask

# These were fitted to the levels of boxes. The first puts a wall along the axes in its place to
# about 0.001 cells. The others move a slanting wall and a corner that juts out, to about 0.01.
# The slant's is given for one, two and three coordinates.
_STIFFNESS, _SLANTS, _CORNER = 9.575, (0.0, -0.028, -0.055), 0.134


def tent_quantile(share: Floats) -> Floats:
    """Return the quantiles, from −1 to 1, of the weight of linear interpolation."""
    return np.where(share < 0.5, np.sqrt(2 * share) - 1, 1 - np.sqrt(2 * (1 - share)))


def lowered_wall(
    means: Floats, base: float, tops: Sequence[float], modes: Sequence[str]
) -> tuple[Mask, Floats, Floats]:
    """Return the points near a wall, and at each the floor of V and the height to add to it.

    There are three means about each point: of being in the wall, of the ratio of ψ's depth in it to
    that in a lowered one, and of V outside it. The wall is lowered to `base` plus the grid's
    highest kinetic energy across it, of which `tops` has that along each axis.
    """
    share, softness, below = means
    near = ndimage.maximum_filter(share > 1e-9, 7, mode=modes)
    floor, share = below / np.maximum(1 - share, 1e-9), np.clip(share, 0, 1)
    orders = np.eye(share.ndim, dtype=int)
    slopes = np.array([ndimage.gaussian_filter(share, 1, n, mode=modes) for n in orders])
    # The squared components of the wall's normal. Far from its face any will do.
    normal = slopes**2 + 1e-20
    steepness = np.sqrt(normal.sum(axis=0))
    normal /= normal.sum(axis=0)
    slant = 2 * (1 - (normal**2).sum(axis=0)) * (steepness > 1e-4)
    bend = -sum(np.gradient(slope / steepness, axis=axis) for axis, slope in enumerate(slopes))

    # The true wall reflects as a hard one that lies softness/π cells further in. The one point with
    # a height between the floor and the ceiling puts the grid's wall at that place.
    depth = 1 + tent_quantile(share) - softness / np.maximum(share, 1e-9) / math.pi
    shift = _SLANTS[share.ndim - 1] * slant + _CORNER * np.clip(bend, 0, 1)
    depth = np.clip(depth + shift * (share > 1e-9), 0, 1)
    height = depth / (depth + _STIFFNESS * (1 - depth))
    return near, floor, (base + np.tensordot(tops, normal, 1) - floor) * height
