"""Cells that cut up a state's space at any time, and the Born probability of each.

No state knows its joint law in cells, so |ψ|² is integrated at Sobol's points. They are drawn
together along each coordinate by its marginal, which they follow from one time to the next.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyatom._base.checks import Floats
from pyatom.states import State
from pyatom.states._parts.values import FROM_ZERO, Axis, Timeline

# The shares at whose quantiles a marginal is followed.
_SHARES = (np.arange(128) + 0.5) / 128
_SLICES = 512
_AT_ONCE = 2**15
# A larger change of a marginal's cumulative, or of the norm, leaves the points behind.
_LARGEST_SHIFT, _LARGEST_LOSS = 0.1, 0.01
_MOST_HALVINGS = 24
# A given cell with fewer points than this is integrated on its own, at so many.
_FEWEST_POINTS = 16


class Cells(NamedTuple):
    """Boxes between the inner edges of each coordinate. The outermost have no end."""

    edges: Floats  # [coordinate, edge]
    masses: Floats
    # What the error of the masses adds to a relative entropy.
    noise: float


def cell_of(edges: Floats, places: Floats) -> NDArray[np.intp]:
    """Return the number of the cell that holds each place, given as [place, coordinate]."""
    index = np.zeros(len(places), np.intp)
    for own, values in zip(edges, places.T, strict=True):
        index = index * (len(own) + 1) + own.searchsorted(values)
    return index


def _density(state: State, places: Floats, t: float) -> Floats:
    """Return |ψ|² for a unit volume of the state's own coordinates."""
    points = state.space.to_points(places)
    found = state.evaluator.log_born(points, np.full(len(points), t))
    with np.errstate(all="ignore"):
        density = np.nan_to_num(np.exp(found))
    volume = places[:, 0] ** 2 * np.sin(places[:, 1]) if state.space.spherical else 1.0
    return np.asarray(density * volume)


def _bounds(knots: Floats, low: float, high: float) -> Floats:
    """Cut an axis into slices that are narrow where the knots are close.

    Each knot draws slices towards it by Cauchy's law, whose tails see into gaps and past the ends.
    """
    gaps = np.pad(np.diff(knots), 1, "edge")
    widths = 2 * np.minimum(gaps[1:], gaps[:-1]) + 1e-9 * np.median(gaps) + 1e-300
    offsets = np.outer(4.0 ** np.arange(1, 10), widths[::4])
    near = (knots[::4] + np.stack([offsets, -offsets])).ravel()
    x = np.unique(np.clip([*knots, *near, low, high], low, high))
    drawn = np.arctan((x[:, None] - knots) / widths).sum(axis=1)
    return np.asarray(np.interp(np.linspace(drawn[0], drawn[-1], _SLICES + 1), drawn, x))


class _Quadrature(NamedTuple):
    places: Floats  # [point, coordinate]
    weights: Floats
    bounds: Floats  # [coordinate, slice + 1]
    cumulative: Floats  # the marginals up to those bounds

    def quantiles(self, shares: Floats) -> Floats:
        pairs = zip(self.cumulative, self.bounds, strict=True)
        return np.array([np.interp(shares, *pair) for pair in pairs])


class CellIntegrator:
    """Quasi-Monte Carlo integration of |ψ(t)|² over cells, at the times of a run in their order."""

    def __init__(
        self,
        state: State,
        axes: Sequence[Axis],
        points: int,
        duration: float = 0,
        timeline: Timeline = FROM_ZERO,
    ) -> None:
        from scipy.stats import qmc  # slow to import

        draws = state.sampler.draw(0, 0, 8192, timeline.t0)
        # The axes of histograms leave out a heavy tail.
        self._axes = [
            axis._replace(low=min(axis.low, own.min()), high=max(axis.high, own.max()))
            for axis, own in zip(axes, draws.T, strict=True)
        ]
        self._state, self._time, self._duration = state, timeline.t0, duration
        self._timeline = timeline
        self._boxed = state.sampler.box(0, 0) and state.restarted(timeline)
        sobol = qmc.Sobol(len(axes), seed=0)
        even = np.ascontiguousarray(sobol.random_base2(round(math.log2(points))).T) * _SLICES
        self._slice = even.astype(np.intp)
        self._within = even - self._slice
        self._last = self._integrate(np.quantile(draws, _SHARES, axis=0).T, timeline.t0)

    def ranges(self, t: float) -> Floats:
        """Return the box over which |ψ|² is integrated, as [coordinate, end]."""
        ranges = np.array([(axis.low, axis.high) for axis in self._axes])
        elapsed = self._timeline.elapsed(t)
        if box := self._boxed and self._boxed.sampler.box(elapsed, self._duration):
            ranges = np.clip(ranges.T, *box).T
        return ranges

    def _integrate(self, knots: Floats, t: float) -> _Quadrature:
        ranges = self.ranges(t)
        bounds = np.array([_bounds(own, *ends) for own, ends in zip(knots, ranges, strict=True)])
        widths = np.take_along_axis(np.diff(bounds), self._slice, axis=1)
        places = (np.take_along_axis(bounds, self._slice, axis=1) + self._within * widths).T
        pieces = np.array_split(places, math.ceil(len(places) / _AT_ONCE))
        weights = np.concatenate([_density(self._state, piece, t) for piece in pieces])
        weights *= (widths * _SLICES).prod(axis=0)
        sums = np.cumsum([np.bincount(own, weights, _SLICES) for own in self._slice], axis=1)
        cumulative = np.pad(sums / np.maximum(sums[:, -1:], 1e-300), ((0, 0), (1, 0)))
        return _Quadrature(places, weights, bounds, cumulative)

    def _follows(self, found: _Quadrature, knots: Floats) -> bool:
        before, after = self._last.weights, found.weights
        loss = _LARGEST_SHIFT if self._state.report.absorbs else _LARGEST_LOSS
        least = (1 - loss) * before.sum() - 3 * np.linalg.norm(before)
        shares = np.array([*map(np.interp, knots, found.bounds, found.cumulative)])
        return bool(after.sum() > least and np.abs(shares - _SHARES).max() < _LARGEST_SHIFT)

    def _move_to(self, t: float, halvings: int = 0) -> None:
        found = self._last
        # The second try starts from where the first saw the probability.
        for _ in range(2):
            knots = found.quantiles(_SHARES)
            if self._follows(found := self._integrate(knots, t), knots):
                self._last, self._time = found, t
                return
        if halvings == _MOST_HALVINGS:
            raise ValueError(
                f"the probability of {self._state.name} could not be followed beyond "
                f"t = {self._state.units.text(self._time, 'time')}: it jumps, or is too finely "
                "divided"
            )
        self._move_to((self._time + t) / 2, halvings + 1)
        self._move_to(t, halvings + 1)

    def _on_their_own(self, edges: Floats, cells: NDArray[np.intp]) -> Floats:
        """Return ∫|ψ|² over some cells, each from a few points that fill it evenly."""
        ranges = self.ranges(self._time)
        bounds = np.column_stack([ranges[:, 0], edges, ranges[:, 1]]).clip(*ranges.T[..., None])
        index = np.array(np.unravel_index(cells, (edges.shape[1] + 1,) * len(edges)))
        low, size = (np.take_along_axis(x, index, axis=1).T for x in (bounds, np.diff(bounds)))
        unit = (self._slice + self._within)[:, :_FEWEST_POINTS].T / _SLICES
        places = (low[:, None] + size[:, None] * unit).reshape(-1, len(edges))
        density = _density(self._state, places, self._time).reshape(len(cells), -1)
        return np.asarray(density.mean(axis=1) * size.prod(axis=1))

    def cells(self, t: float, parts: int, edges: Floats | None = None) -> Cells:
        """Cut each coordinate into parts: at these edges, or else equally by its marginal."""
        if t != self._time:
            self._move_to(t)
        found, given, count = self._last, edges is not None, parts ** len(self._axes)
        edges = found.quantiles(np.arange(1, parts) / parts) if edges is None else edges
        index, weights = cell_of(edges, found.places), found.weights / found.weights.sum()
        # The two halves of Sobol's points are each even, and their difference shows the error.
        halves = zip(np.array_split(index, 2), np.array_split(weights, 2), strict=True)
        first, second = (np.bincount(*half, count) for half in halves)
        # The points follow the probability, and paths that have not relaxed do not.
        sparse = np.flatnonzero(np.bincount(index, minlength=count) < _FEWEST_POINTS)
        if given and len(sparse):
            first[sparse] = self._on_their_own(edges, sparse) / found.weights.mean() / 2
            second[sparse] = first[sparse]
        masses = np.maximum(first + second, 1e-300)
        noise = float(np.sum((first - second) ** 2 / masses) / 2)
        return Cells(edges, masses / masses.sum() if given else masses, noise)
