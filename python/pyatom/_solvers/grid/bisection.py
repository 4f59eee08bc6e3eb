"""Finding and integrating features that lie between the samples of a field, by bisecting boxes.

A box is a centre and half of its width, each as (box, axis).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyatom._base.checks import Floats
from pyatom._solvers.grid.fields import HUGE, SLAB, Field, Mask, points_of, scattered

Indices = NDArray[np.intp]

_DEPTH = 36
# The most boxes that are searched, and that one integral is divided into.
_SUSPECTS, _PIECES = 2**14, 2**17
# What interval arithmetic overestimates at least halves with the box, and a true feature does not.
_PERSISTS = 0.6
# So many boxes in a row are bounded at once, to pass over where a field is flat.
_ROW = 16


class Hidden(NamedTuple):
    """Points at which a field leaves the range that the corners of a box show."""

    boxes: Indices
    points: Floats
    # How far it leaves that range, and how wide the range is.
    heights: Floats
    ranges: Floats
    # About how wide the feature is, as a share of its box.
    widths: Floats


def _corners(half: Floats) -> Floats:
    """Return the offsets of a box's corners, along the axes in which it has a width."""
    sides = [np.array([-reach, reach] if reach else [0.0]) for reach in half]
    return points_of(sides).reshape(-1, len(half))


def _around(centres: Floats, half: Floats) -> Floats:
    """Return the corners (corner, box, axis) of boxes. NumPy is quick only along a long axis."""
    return np.add(centres.T[:, None], _corners(half).T[..., None], order="C").transpose(1, 2, 0)


def _beyond(values: Floats, low: Floats, high: Floats) -> Floats:
    return np.asarray(np.fmax(np.fmax(values - high, low - values), 0).max(axis=0))


def _look(field: Field, centres: Floats, half: Floats) -> tuple[Floats, Floats, Floats]:
    """Return boxes' corners (corner, box, axis), the entries there, and how much may be unseen."""
    points = _around(centres, half)
    values = field(points)
    bounds = np.clip(field.bounds(points[0], points[-1]), -HUGE, HUGE)
    low, high = values.min(axis=1), values.max(axis=1)
    return points, values, np.maximum(_beyond(bounds[0], low, high), _beyond(bounds[1], low, high))


def _uneven(field: Field, centres: Floats, half: Floats, least: float) -> Indices:
    """Return the boxes in which a field may vary by more than `least`, and some others."""
    firsts = np.arange(0, len(centres), _ROW)
    lows, highs = (own.reduceat(centres, firsts) for own in (np.minimum, np.maximum))
    low, high = np.clip(field.bounds(lows - half, highs + half), -HUGE, HUGE)
    return np.flatnonzero(np.repeat(~(high - low <= least).all(axis=0), _ROW)[: len(centres)])


def hidden(field: Field, centres: Floats, half: Floats, least: float) -> Hidden:
    """Search equal boxes for thin peaks and dips that are higher than `least`.

    Each box is halved, and the part that may hide the most is followed. A field with no bounds
    cannot be searched.
    """
    if field.tape is None or not len(uneven := _uneven(field, centres, half, least)):
        return Hidden(np.zeros(0, np.intp), centres[:0], *np.zeros((3, 0)))
    parts, centres = [], centres[uneven]
    for slab in np.array_split(centres, 1 + len(centres) * 2 ** len(half) // SLAB):
        _, values, excess = _look(field, slab, half)
        parts.append(np.vstack([excess, values.min(axis=1), values.max(axis=1)]))
    found = np.hstack(parts)
    excess, (low, high) = found[0], np.split(found[1:], 2)
    ranges = (high - low).max(axis=0)
    boxes = np.flatnonzero(excess > least + 1e-12 * np.maximum(high, -low).max(axis=0))
    boxes = boxes[np.argsort(-excess[boxes] / (ranges[boxes] + least), kind="stable")[:_SUSPECTS]]
    low, high = low[:, None, boxes], high[:, None, boxes]
    excess, centres = excess[boxes], centres[boxes]

    best, (heights, widths) = centres.copy(), np.zeros((2, len(boxes)))
    active = np.arange(len(boxes))
    for depth in range(1, _DEPTH):
        if not len(active):
            break
        half, rows = half / 2, np.arange(len(active))
        children = _around(centres, half)
        points, values, left = _look(field, children.reshape(-1, len(half)), half)
        values, left = values.reshape(len(values), -1, len(rows)), left.reshape(-1, len(rows))
        seen = _beyond(values, low[..., active], high[..., active])
        higher = np.flatnonzero(seen.max(axis=0) > heights[active])
        worst = points.reshape(-1, len(rows), len(half))[seen[:, higher].argmax(axis=0), higher]
        best[active[higher]], widths[active[higher]] = worst, 0.5**depth
        heights[active] = np.maximum(heights[active], seen.max(axis=0))
        going = left.max(axis=0) > _PERSISTS * excess
        centres, excess = children[left.argmax(axis=0), rows][going], left.max(axis=0)[going]
        active = active[going]
    real = heights > least
    boxes = boxes[real]
    return Hidden(uneven[boxes], best[real], heights[real], ranges[boxes], widths[real])


def hidden_between(field: Field, corners: Floats, least: float) -> Hidden:
    """Search all the cells between the points (*grid, axis) of an even grid."""
    count = corners.shape[-1]
    half = (corners[(1,) * count] - corners[(0,) * count]) / 2
    return hidden(field, corners[(slice(-1),) * count].reshape(-1, count) + half, half, least)


def _spread(field: Field, centres: Floats, halves: Floats, ceilings: Floats) -> Floats:
    """Return how far a field may vary below a ceiling in each box: by bounds, or by its corners."""
    if field.tape:
        low, high = field.bounds(centres - halves, centres + halves)
    else:
        values = field(centres[:, None] + halves[:, None] * _corners(np.ones(halves.shape[1])))
        low, high = values.min(axis=-1), values.max(axis=-1)
    spread = np.clip(high, -HUGE, ceilings) - np.clip(low, -HUGE, ceilings)
    return np.asarray(np.nan_to_num(spread).max(axis=0))


def _steepest(
    field: Field, centres: Floats, halves: Floats, first: Floats, ceilings: Floats
) -> Indices:
    """Return the axis of each box without which a field would vary the least."""
    flattened = (halves * (1 - unit) for unit in np.eye(len(first)))
    spreads = np.array([_spread(field, centres, x, ceilings) for x in flattened]) + 1e-300
    # Among equals it is the one that has been cut the least.
    left = (halves / first).T
    return np.asarray((spreads * (1 - 0.01 * left / left.max(axis=0))).argmin(axis=0))


def _scattered_rule(centres: Floats, halves: Floats, middle: Floats) -> Floats:
    """Return offsets (piece, point, axis) that differ from piece to piece, as shares of a half.

    An edge such as x = y passes all of its pieces alike, so the errors of one rule would add up,
    and be the same on a finer grid. These have the mirror symmetries of the grid.
    """
    dimension = centres.shape[1]
    numbers = np.rint(np.abs(centres - middle) / halves)
    return np.asarray(
        (numbers * scattered(dimension, 2)[1] % 1)[:, None] * _corners(np.ones(dimension))
    )


def means(
    field: Field,
    integrand: Callable[[Floats, Indices], Floats],
    centres: Floats,
    half: Floats,
    errors: Floats,
    ceilings: Floats,
) -> tuple[Floats, Mask]:
    """Return the means (part, box) of a function of a field, and the boxes that did not converge.

    The integrand takes entries (entry, piece, point) and the box of each piece. A piece is halved
    until the field's variation below the box's ceiling could move the mean by less than its error.
    It is cut across the axis along which the field varies most, and then takes Gauss's rule.
    """
    count, dimension = centres.shape
    owners, halves = np.arange(count), np.broadcast_to(half, centres.shape)
    spread, gauss = _spread(field, centres, halves, ceilings), _corners(np.full(dimension, 3**-0.5))
    totals, unsettled, pieces = np.zeros(()), np.zeros(count, bool), 0
    middle = (centres.min(axis=0, initial=HUGE) + centres.max(axis=0, initial=-HUGE)) / 2
    most = _PIECES * max(field.singularities, 1)
    for depth in range(_DEPTH + 1):
        open_ = spread * 0.5**depth > errors[owners]
        if open_.sum() > most / 32:
            # A smooth slope must not use up the pieces that a far higher step needs.
            open_ &= spread > np.quantile(spread[open_], 0.99) / 100
        slanting = np.zeros_like(open_)
        if (pieces := pieces + 2 * open_.sum()) > most or depth == _DEPTH:
            slanting = open_ & (((halves < half).sum(axis=1) > 1) | (depth < 2))
            unsettled[owners[open_]], open_[:] = True, False
        done = np.flatnonzero(~open_)
        for some in np.array_split(done, 1 + len(done) * len(gauss) // SLAB) if len(done) else ():
            rule = gauss
            if slanting.any():
                others = _scattered_rule(centres[some], halves[some], middle)
                rule = np.where(slanting[some, None, None], others, gauss)
            values = field(centres[some, None] + halves[some, None] * rule)
            parts = integrand(values, owners[some]).mean(axis=-1) * 0.5**depth
            totals = totals + np.array([np.bincount(owners[some], x, count) for x in parts])
        if not open_.any():
            break
        centres, halves, owners = centres[open_], halves[open_], owners[open_]
        cuts = np.eye(dimension)[_steepest(field, centres, halves, half, ceilings[owners])]
        steps = halves * cuts / 2
        centres = np.vstack([centres - steps, centres + steps])
        halves, owners = np.tile(halves - steps, (2, 1)), np.tile(owners, 2)
        spread = _spread(field, centres, halves, ceilings[owners])
    return totals, unsettled
