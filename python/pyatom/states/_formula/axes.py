"""Histogram axes that hold a formula's probability throughout a run."""

import math
from decimal import Decimal

import numpy as np

from pyatom.states._formula.analysis import Analysis
from pyatom.states._parts.space import Space
from pyatom.states._parts.values import Axis, RunConditions

_BINS = 120


def _outwards(low: float, high: float) -> tuple[float, float]:
    """Round the ends to the second digit of the length, in decimal so that it is exact."""
    step = Decimal(10) ** (Decimal(high - low).adjusted() - 1)
    return float(math.floor(Decimal(low) / step) * step), float(
        math.ceil(Decimal(high) / step) * step
    )


def _within(space: Space, name: str, low: float, high: float) -> tuple[float, float]:
    """Make a range cover the whole of a ring, and end on any wall that it passes or comes near."""
    (first, last), near = space.limits(name), (high - low) / 4
    if name in space.periodic:
        return first, last
    return first if low < first + near else low, last if high > last - near else high


def holding(analysis: Analysis, conditions: RunConditions) -> tuple[Axis, ...]:
    """Return axes for a state with a Born law. They have more bins if it has fine detail."""
    born, duration, axes = analysis.require_born(), conditions.duration, []
    names = analysis.space.axes
    later = born.farthest(duration) if duration and not analysis.stationary else []
    ends = [analysis.ranges, *(sample.ranges() for sample in later)]
    if born.tail:
        # Most of such a range would be empty, and the body would lie in one bin.
        middle = np.median(born.sample.typical(65), axis=0)
        ends = [np.clip(own, middle - 8 * born.spreads, middle + 8 * born.spreads) for own in ends]
    box = born.region(0.0 if analysis.stationary else duration)
    lowest, highest = box.low, box.high
    if conditions.starts is not None:
        starts = conditions.starts.reshape(-1, len(names))
        first, last = np.quantile(starts, [0.25, 0.75] if born.tail else [0, 1], axis=0)
        ends.append(np.array([first - born.spreads, last + born.spreads]))
        lowest = np.where(first < lowest, -np.inf, lowest)
        highest = np.where(last > highest, np.inf, highest)
    for axis, (name, own) in enumerate(zip(names, np.vstack(ends).T.tolist(), strict=True)):
        # Past the extent there may be copies of the state, which no path reaches.
        low, high = np.clip(_outwards(min(own), max(own)), lowest[axis], highest[axis]).tolist()
        low, high = _within(analysis.space, name, low, high)
        detail = float(np.median(born.peaks.width[:, axis]))
        bins = min(max(_BINS, 20 * math.ceil((high - low) / detail / 10)), 1200 // len(names))
        axes.append(Axis(name, low, high, bins))
    return tuple(axes)


def reachable(analysis: Analysis, conditions: RunConditions) -> tuple[Axis, ...]:
    """Return axes for a ψ with no norm, by how far the drift and the noise carry the starts."""
    duration, diffusion, starts, _ = conditions
    names = analysis.space.axes
    expression, points = analysis.expression, np.reshape(np.asarray(starts), (-1, len(names)))
    local = expression.local(points[:: len(points) // 1024 + 1], 0.0)
    carried = np.median(np.nan_to_num(local.gradient.imag), axis=0) / expression.mass * duration
    margin = 5 * math.sqrt(diffusion * duration / expression.mass) + 1 / analysis.wavenumber
    lows = points.min(axis=0) + np.minimum(carried, 0) - margin
    highs = points.max(axis=0) + np.maximum(carried, 0) + margin
    return tuple(
        Axis(name, *_within(analysis.space, name, *_outwards(low, high)), _BINS)
        for name, low, high in zip(names, lows.tolist(), highs.tolist(), strict=True)
    )
