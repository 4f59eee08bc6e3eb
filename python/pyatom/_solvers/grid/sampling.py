"""A potential on a grid, sampled so that steps and thin features have their true strength.

A smooth V is taken at the points, which is spectrally accurate. Near a step that would misplace the
edge by up to half a cell, so there each point takes the integral of V against its own Lagrange
interpolation weight. Then Σ V f over the points equals ∫ V f for any smooth f, such as |ψ|².
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pyatom._base.checks import Floats
from pyatom._solvers.grid import bisection, fields, pseudopotential
from pyatom._solvers.grid.box import GridAxis
from pyatom._solvers.grid.cells import STENCIL, Cells, edge_modes, folded_points, lagrange, tent
from pyatom._solvers.grid.fields import HUGE, Field, Mask, on_grid

# By the number of coordinates: the evaluations of V that are spent on looking for steps.
_SEARCH = (2**19, 2**20, 2**21)
# Detail of V below this share of the highest kinetic energy is overlooked.
_NEGLIGIBLE = 1e-7
# A peak g δ(x) is as strong on a grid as a true one of 1/(1/g − c m dx), since the grid lacks the
# short waves that it excites. The constant c is from 0.20 to 0.30, by the peak's place in its cell.
_MISSING_WAVES = 0.25
# The most cells that a singular point and its neighbours span.
_POINTLIKE = 9
# The most points of one pseudopotential. Its cells have so many times more parts than usual.
_WIDEST_FIT, _FINER_PARTS = 14, 16
_DIFFERENCES = [1.0, -2, 1], [1.0, -6, 15, -20, 15, -6, 1]
# These were fitted to the levels of boxes. The first puts a wall along the axes in its place to
# about 0.001 cells. The others move a slanting wall and a corner that juts out, to about 0.01.
# The slant's is given for one, two and three coordinates.
_STIFFNESS, _SLANTS, _CORNER = 9.575, (0.0, -0.028, -0.055), 0.134


def _are_sheets(thin: Mask) -> bool:
    """Say whether some thin cells stretch along all axes but one, as those about a point do not."""
    groups = ndimage.find_objects(ndimage.label(ndimage.maximum_filter(thin, 3))[0])
    spans = (sum(side.stop - side.start > _POINTLIKE for side in group) for group in groups)
    return any(count >= thin.ndim - 1 for count in spans)


class Sampled(NamedTuple):
    """V on a grid, and where it is not smooth on the scale of a cell."""

    values: Floats
    # The part of them that stands for hard walls.
    walls: Floats
    # The points whose value is an integral, and those beside a wall that was lowered.
    rough: Mask
    lowered: Mask
    # The cells with a peak or a dip that is thinner than they are, and those with one that is too
    # thin even to integrate. A cell's index is that of its lower point.
    thin: Mask
    missed: Mask
    # The points that hold a pseudopotential.
    fitted: Mask | np.bool_ = np.False_

    @property
    def sharp_axes(self) -> tuple[int, ...]:
        """The axes along which V is not smooth: its sixth difference outgrows its second."""

        def size(weights: list[float], axis: int) -> Floats:
            found = np.abs(ndimage.correlate1d(self.values, weights, axis + 1)).max(axis=0)
            return np.asarray(ndimage.maximum_filter(found, 3)[inner])

        inner, axes = ndimage.minimum_filter(self.rough, 3), range(self.rough.ndim)
        second, sixth = (np.array([size(w, axis) for axis in axes]) for w in _DIFFERENCES)
        sharp = (sixth > 2 * second + 1e-3 * sixth.max(axis=0)).any(axis=1) | self.missed.any()
        sharp[sixth.max(axis=1, initial=0).argmax()] |= not sharp.any()
        return tuple(np.flatnonzero(sharp).tolist())

    @property
    def has_sheets(self) -> bool:
        """Whether V has a thin feature that is not just a point in a plane or in space."""
        return _are_sheets(self.thin)

    @property
    def order(self) -> float:
        """The least power of the spacing with which a rough V's errors fall.

        A thin sheet puts a kink in ψ, and the corner of a hard wall makes it go as r^(2/3). The
        cusp of a Coulomb potential gives the number of dimensions, and a finite step gives 3.
        """
        if _are_sheets(self.thin & ~self.fitted):
            return 1.0
        count = len(self.sharp_axes)
        return 4 / 3 if self.lowered.any() and count > 1 else max(2.0, count)


def _misses(field: Field, axes: Sequence[GridAxis], values: Floats) -> Floats:
    """Return how far V strays from its interpolation, at some samples of each cell."""
    shape, dimension = values.shape[1:], len(axes)
    # A field with bounds is also searched by those.
    samples = _SEARCH[dimension - 1]
    samples = min(samples // 16, 64 * math.prod(shape)) if field.tape else samples
    fractions = fields.scattered(dimension, max(samples // math.prod(shape), 2) + 1)[1:]
    modes, miss = edge_modes(axes), np.zeros(values.shape)
    if dimension == 1:
        # A line has few cells and many samples of each, so they are taken all at once.
        padded = np.pad(values, [(0, 0), (2, 3)], "wrap" if modes == ["wrap"] else "edge")
        stencils = np.lib.stride_tricks.sliding_window_view(padded, len(STENCIL), axis=1)
        found = field(folded_points(axes, np.arange(shape[0])[:, None, None] + fractions))
        return np.asarray(np.abs(found - stencils @ lagrange(fractions[:, 0]).T).max(axis=-1))
    for fraction in fractions:
        guess = values
        for index, weights in enumerate(lagrange(fraction)):
            guess = ndimage.correlate1d(guess, weights, index + 1, mode=modes[index], origin=-1)
        shifted = [
            np.minimum(axis.nodes() + share * axis.spacing, axis.high)
            for axis, share in zip(axes, fraction, strict=True)
        ]
        np.maximum(miss, np.abs(on_grid(field, shifted) - guess), out=miss)
    return miss


def _rough_cells(
    field: Field, axes: Sequence[GridAxis], values: Floats, least: float, *, search: bool = True
) -> tuple[Mask, Floats]:
    """Find the cells in which V is not smooth, and how far V was seen to stray within each.

    Without a `search`, a feature that lies between the samples is overlooked.
    """
    modes = edge_modes(axes)
    bends = sum(
        np.abs(ndimage.correlate1d(values, _DIFFERENCES[0], index + 1, mode=mode))
        for index, mode in enumerate(modes)
    )
    bends = ndimage.maximum_filter(bends, (1, *[5] * len(axes)), mode=["nearest", *modes])
    noise = least + 1e-12 * np.abs(values)
    misses = _misses(field, axes, values) - noise
    rough = (misses > 0.03 * bends).any(axis=0)

    heights = np.where(misses > 3 * bends, misses, 0).max(axis=0)
    if search:
        half = np.array([axis.spacing / 2 for axis in axes])
        centres = fields.points_of([axis.nodes() + axis.spacing / 2 for axis in axes])
        found = bisection.hidden(field, centres.reshape(-1, len(axes)), half, least)
        heights.flat[found.boxes] = np.maximum(found.heights, heights.flat[found.boxes])
    for index, axis in enumerate(axes):
        if axis.kind != "periodic":
            # Interpolation would need points past the wall.
            np.moveaxis(rough, index, 0)[[0, 1, -3, -2, -1]] = False
            np.moveaxis(heights, index, 0)[-1] = 0
    # A smooth peak rises above the points by an eighth of its bend at most.
    return rough | (heights > 0.3 * bends.max(axis=0)), heights


def roughest_axis(field: Field, axes: Sequence[GridAxis], tops: Sequence[float]) -> int | None:
    """Return the axis along which a grid resolves V worst, or None if V looks smooth on it."""
    plain = on_grid(field, [axis.nodes() for axis in axes])
    steps = _rough_cells(field, axes, plain, _NEGLIGIBLE * min(tops), search=False)[0]
    if not steps.any():
        return None
    sixth = (ndimage.correlate1d(plain, _DIFFERENCES[1], 1 + axis) for axis in range(len(axes)))
    return int(np.argmax([np.abs(own[:, steps]).max() for own in sixth]))


def tent_quantile(share: Floats) -> Floats:
    """Return the quantiles, from −1 to 1, of the weight of linear interpolation."""
    return np.where(share < 0.5, np.sqrt(2 * share) - 1, 1 - np.sqrt(2 * (1 - share)))


def _lowered_wall(
    means: Floats, base: float, tops: Sequence[float], modes: Sequence[str]
) -> tuple[Mask, Floats, Floats]:
    """Return the points near a wall, and at each the floor of V and the height to add to it.

    There are three means about each point: of being in the wall, of the ratio of ψ's depth in it to
    that in a lowered one, and of V outside it. The wall is lowered to `base` plus the grid's
    highest kinetic energy across it, and moved so that it still reflects with the true phase.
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


def sample_potential(
    field: Field,
    axes: Sequence[GridAxis],
    tops: Sequence[float],
    base: float | None = None,
    strongest: float = math.inf,
    *,
    fit: bool = False,
) -> Sampled:
    """Return V on a grid: for integrals over a given ψ, or with `base` for solving.

    `tops` holds the highest kinetic energy along each axis, against which V's detail is judged.

    A solver's V makes up for the waves that the grid lacks. A wall that rises past a ceiling,
    `base` plus the highest of `tops`, is lowered to that, since a higher one would be transparent
    to a split-operator step. A thin peak is weakened, and a thin trench deepened. If V is rough,
    any absorber is lowered to the `strongest`. With `fit`, the thin features of a line become
    pseudopotentials.
    """
    gap, modes, least = max(tops), edge_modes(axes), _NEGLIGIBLE * min(tops)
    ceiling, diagonal = HUGE if base is None else base + gap, slice(field.layout.diagonals)
    plain = on_grid(field, [axis.nodes() for axis in axes])
    steps, heights = _rough_cells(field, axes, plain, least)
    if not steps.any():
        return Sampled(plain, np.zeros_like(plain), steps, steps, steps, steps)
    rough = ndimage.maximum_filter(steps, len(STENCIL), mode=modes)
    fit = fit and len(axes) == 1
    # A fit is as good as the places of the edges, which are known to within a part.
    finer = max(min(_FINER_PARTS, 2**9 // int(rough.sum())), 1) if fit else 1
    cells = Cells(axes, plain, rough, ceiling, finer)
    # A cell beside one with a step may hold a corner of it that no sample fell on.
    means, unsettled = cells.means(
        field, ndimage.maximum_filter(steps, 3, mode=modes), gap, strongest
    )
    excess, body, walls = np.split(means, [len(plain), 2 * len(plain)])
    usual = cells.high - cells.low + least
    thin = np.asarray((np.abs(excess) > usual).any(axis=(0, 2)))
    seen = heights.flat[cells.flat] > usual.max(axis=(0, 2))
    true = excess[diagonal] * thin[:, None] if fit else None
    if base is not None:
        peaks = excess[diagonal, thin]
        strength = peaks.mean(axis=-1, keepdims=True) * math.pi**2 / (2 * np.mean(tops))
        # Across a slanting sheet the grid holds shorter waves, and a cell holds more of it.
        strength /= 1 + cells.slopes(peaks)[..., None] ** 2
        deepest = 0.5 if _are_sheets(cells.mask(thin)) else 1
        excess[diagonal, thin] = peaks / np.maximum(1 + _MISSING_WAVES * strength, deepest)
    values = cells.spread(body + excess, lagrange)
    if field.layout.absorbs:
        # Lagrange's weights would make W negative beside a step, and short waves would grow there.
        values[field.layout.losses] = cells.spread((body + excess)[field.layout.losses], tent)

    means = cells.spread(walls, tent).reshape(3, -1, *rough.shape)
    walls, near = np.zeros_like(plain), np.zeros(means.shape[1:], bool)
    if base is not None and (means[0][:, rough] > 1e-9).any():
        solid, plain = plain[diagonal] > ceiling, field.layout.capped(plain, ceiling)
        for entry, shares in enumerate(np.moveaxis(means, 1, 0)):
            shares = np.where(rough, shares, [solid[entry], *np.zeros((2, *rough.shape))])
            near[entry], floor, walls[entry] = _lowered_wall(shares, base, tops, modes)
            near[entry] &= rough
            values[entry] = np.where(near[entry], floor + walls[entry], values[entry])
            walls[entry] = np.where(rough, near[entry] * walls[entry], solid[entry] * ceiling)
    plain = field.layout.capped(plain, math.inf, strongest)
    masks = rough, np.any(near, axis=0), cells.mask(thin), cells.mask(seen & unsettled & ~thin)
    sampled = Sampled(np.where(rough, values, plain), walls, *masks)
    if true is None:
        return sampled
    guess = rough * cells.spread(excess[diagonal] * thin[:, None], lagrange)
    return _with_pseudopotentials(sampled, cells, true, guess, 2 * gap / math.pi**2)


def _with_pseudopotentials(
    sampled: Sampled, cells: Cells, true: Floats, guess: Floats, unit: float
) -> Sampled:
    """Replace a guess at the thin features of a line, whose means are (entry, cell, part).

    The unit of energy is 1/(m dx²). A feature for which no fit is found stays as it is.
    """
    fitted, near = np.zeros_like(sampled.thin), ndimage.maximum_filter(sampled.thin, len(STENCIL))
    for (points,) in ndimage.find_objects(ndimage.label(near)[0]):
        first, count = points.start, points.stop - points.start
        if first == 0 or points.stop == len(near) or count > _WIDEST_FIT:
            continue
        own = (cells.indices[:, 0] >= first) & (cells.indices[:, 0] < points.stop)
        places = (np.arange(own.sum() * cells.count) + 0.5) / cells.count
        places += cells.indices[own, 0].min() - first
        fitted[points] = True
        for entry in np.flatnonzero(true[:, own].any(axis=(1, 2))):
            strengths, old = true[entry, own].ravel() / (unit * cells.count), guess[entry, points]
            if found := pseudopotential.fitted(places, strengths, old / unit):
                sampled.values[entry, points] += unit * found[0] - old
                sampled.walls[entry, points] += unit * (found[0] - found[1])
            else:
                fitted[points] = False
    return sampled._replace(fitted=fitted)
