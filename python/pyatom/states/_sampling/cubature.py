"""Adaptive cubature of |ψ|² in up to three coordinates, at many times at once.

Space is cut into boxes, each with a product of Gauss–Lobatto rules. Those have points on the
faces, so that no kink or wall can hide between two boxes. A box is halved along the axis on which
the last Legendre coefficients are largest, and their sum is the estimate of the error.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from pyatom._base.checks import Floats
from pyatom.states._sampling.peaks import Indices, Peaks, Region

ORDERS = {1: 17, 2: 13, 3: 11}
_POINTS_AT_ONCE = 16_384


@cache
def _rule(order: int) -> tuple[Floats, Floats]:
    """Return the points on [−1, 1], and the matrix that turns values into coefficients."""
    inner = legendre.legroots(legendre.legder([0] * (order - 1) + [1]))
    points = np.concatenate([[-1], (inner - inner[::-1]) / 2, [1]])
    return points, np.asarray(np.linalg.inv(legendre.legvander(points, order - 1)), float)


def _halves(low: Floats, high: Floats, axis: Indices) -> tuple[Floats, Floats]:
    """Return the corners of all the lower halves, and then of the upper ones."""
    middle, cut = (low + high) / 2, np.arange(low.shape[1]) == axis[:, None]
    return np.vstack([low, np.where(cut, middle, low)]), np.vstack(
        [np.where(cut, middle, high), high]
    )


def _graded(peaks: Peaks, low: Floats, high: Floats) -> tuple[Indices, Floats, Floats]:
    """Cut the box of each time until the boxes near a peak are too small to overlook it."""
    owner, box, peak = np.arange(len(low)), peaks.owner, np.arange(len(peaks.owner))
    done = []
    while len(owner):
        centre, width = peaks.centre[peak], peaks.width[peak]
        gap = (np.maximum(low[box] - centre, centre - high[box]) / width).max(axis=1).clip(0)
        sizes = (high - low)[box] / width
        wants = (sizes.max(axis=1) > 16 + 6 * gap) & (gap < 32)
        axis = np.full(len(owner), -1)
        axis[box[wants]] = sizes[wants].argmax(axis=1)
        cut = axis >= 0
        done.append((owner[~cut], low[~cut], high[~cut]))
        owner, (low, high) = np.tile(owner[cut], 2), _halves(low[cut], high[cut], axis[cut])
        lower = (np.cumsum(cut) - 1)[box[wants]]
        box, peak = np.append(lower, lower + cut.sum()), np.tile(peak[wants], 2)
    owners, lows, highs = map(np.concatenate, zip(*done, strict=True))
    return owners, lows, highs


class _Boxes(NamedTuple):
    owner: Indices
    low: Floats  # [box, axis]
    high: Floats
    integrals: Floats  # [box, integrand]
    errors: Floats  # [box, axis, integrand]
    series: Floats  # [box, axis, degree]: the marginal density, with the box's probability first


class Cubature:
    """The integrals of |ψ|², and with `energies` also of |ψ|² T and |ψ|² V.

    Attributes
    ----------
    log_norms
        At each time; NaN where there was no peak.
    means, errors
        As [time, integrand]. An error is relative to the integral of the absolute value.
    """

    def __init__(
        self,
        region: Region,
        times: Floats,
        peaks: Peaks,
        reach: float,
        tolerance: float,
        most_points: float,
        energies: bool,
    ) -> None:
        self._evaluator, self._times, self._energies = region.evaluator, times, energies
        self._dimension, self._log_scales = len(region.low), peaks.best(len(times))
        present = np.unique(peaks.owner)
        low, high = (corner[present] for corner in peaks.bounds(len(times)))
        self._span = float((high - low).max(initial=0))
        margin = (reach - 1) * (high - low) / 2
        low, high = np.clip([low - margin, high + margin], *region.corners(times[present]))
        owner, low, high = _graded(
            peaks._replace(owner=present.searchsorted(peaks.owner)), low, high
        )
        with np.errstate(all="ignore"):
            self._boxes = self._measure(present[owner], low, high)
            self._refine(tolerance, most_points / ORDERS[self._dimension] ** self._dimension)
            totals = self._by_time(self._boxes.integrals)
            self._norms = np.where(totals[:, 0] > 0, totals[:, 0], np.nan)
            self.log_norms = np.log(self._norms) + self._log_scales
            self.means = totals / self._norms[:, None]
            self.errors = self._by_time(self._relative_errors().sum(axis=1))

    def centres(self) -> tuple[Floats, Floats]:
        """Return each coordinate's mean as [time, axis], and its error beside its spread."""
        boxes = self._boxes
        middle, half = (boxes.high + boxes.low) / 2, (boxes.high - boxes.low) / 2
        weights = boxes.series[..., 0] / self._norms[boxes.owner, None]
        tilts = boxes.series[..., 1] / self._norms[boxes.owner, None]
        means = self._by_time(middle * weights + half * tilts / 3)
        reach = np.abs(middle - means[boxes.owner]) + half
        uncertainty = np.abs(boxes.errors[..., 0]).sum(axis=1) / self._norms[boxes.owner]
        # A tail that still counts so far out may have no mean at all.
        errors = self._by_time(reach * (uncertainty[:, None] + (half > 1e6 * self._span) * weights))
        spreads = self._by_time(reach * weights)
        with np.errstate(all="ignore"):
            return np.where(np.abs(means) < errors + 1e-13 * spreads, 0, means), errors / spreads

    def _by_time(self, values: Floats) -> Floats:
        owner, count = self._boxes.owner, len(self._times)
        return np.stack([np.bincount(owner, column, count) for column in values.T], axis=-1)

    def _relative_errors(self) -> Floats:
        sizes = self._by_time(np.abs(self._boxes.integrals)) + 1e-300
        return self._boxes.errors / sizes[self._boxes.owner, None]

    def _refine(self, tolerance: float, budget: float) -> None:
        for _ in range(60 * self._dimension):
            boxes, by_axis = self._boxes, self._relative_errors().max(axis=2)
            error, worst = by_axis.sum(axis=1), np.zeros(len(self._times))
            np.maximum.at(worst, boxes.owner, error)
            unfinished = self._by_time(error[:, None])[:, 0] > tolerance
            cut = unfinished[boxes.owner] & (error > worst[boxes.owner] / 16)
            budget -= 2 * cut.sum()
            if budget < 0 or not cut.any():
                return
            corners = _halves(boxes.low[cut], boxes.high[cut], by_axis[cut].argmax(axis=1))
            halves = self._measure(np.tile(boxes.owner[cut], 2), *corners)
            pairs = zip(boxes, halves, strict=True)
            self._boxes = _Boxes._make(np.concatenate([old[~cut], new]) for old, new in pairs)

    def _measure(self, owner: Indices, low: Floats, high: Floats) -> _Boxes:
        size = _POINTS_AT_ONCE // ORDERS[self._dimension] ** self._dimension
        pieces = [slice(first, first + size) for first in range(0, len(owner), size)]
        found = [self._measure_some(owner[some], low[some], high[some]) for some in pieces]
        return _Boxes._make(map(np.concatenate, zip(*found, strict=True)))

    def _measure_some(self, owner: Indices, low: Floats, high: Floats) -> _Boxes:
        dimension, order = self._dimension, ORDERS[self._dimension]
        nodes, transform = _rule(order)
        lines = (low + high)[..., None] / 2 + (high - low)[..., None] / 2 * nodes
        points = np.empty((len(owner), *[order] * dimension, dimension))
        for axis in range(dimension):
            shape = [order if other == axis else 1 for other in range(dimension)]
            points[..., axis] = lines[:, axis].reshape(-1, *shape)
        points, times = points.reshape(len(owner), -1, dimension), self._times[owner, None]
        factors: list[Floats] = []
        if self._energies:
            heights, *factors = self._evaluator.energies(points, times)
        else:
            heights = self._evaluator.log_density(points, times)
        density = np.exp(heights - self._log_scales[owner, None])
        values = np.stack([density, *(density * factor for factor in factors)], axis=1)
        # At a node or a nucleus. If that matters, the box shows it as an error and is cut.
        values[~np.isfinite(values)] = 0
        values = values.reshape(*values.shape[:2], *[order] * dimension)
        marginals = []
        for axis in range(dimension):
            marginal = np.moveaxis(values, 2 + axis, 2)
            for _ in range(dimension - 1):
                marginal = np.einsum("...i,i", marginal, transform[0])
            marginals.append(marginal)
        series = np.einsum("abij,kj->baik", marginals, transform)
        series *= np.prod(high - low, axis=1)[:, None, None, None]
        errors = np.abs(series[..., -2:]).sum(axis=-1) / order
        return _Boxes(owner, low, high, series[:, 0, :, 0], errors, series[:, :, 0])

    def _within(self, axis: int, values: Floats, *, integrated: bool) -> Floats:
        """Add up the series of the boxes in which each ascending value lies, as [time, value]."""
        boxes = self._boxes
        low, high, series = boxes.low[:, axis], boxes.high[:, axis], boxes.series[:, axis].T
        series = legendre.legint(series, lbnd=-1) / 2 if integrated else series / (high - low)
        first, end = values.searchsorted(low), values.searchsorted(high)
        box = np.arange(len(low)).repeat(end - first)
        place = np.arange(len(box)) + (end - np.cumsum(end - first))[box]
        sums = np.zeros((len(self._times), len(values)))
        for start in range(0, len(box), 2**17):
            own, at = box[start : start + 2**17], place[start : start + 2**17]
            x = (2 * values[at] - low[own] - high[own]) / (high - low)[own]
            np.add.at(
                sums, (boxes.owner[own], at), legendre.legval(x, series[:, own], tensor=False)
            )
        return sums

    def density(self, axis: int, values: Floats) -> Floats:
        """Return a coordinate's marginal density at ascending values, at the first time."""
        return np.asarray(self._within(axis, values, integrated=False)[0].clip(0) / self._norms[0])

    def masses(self, axis: int, edges: Floats) -> Floats:
        """Return the probability between the edges, as [time, bin]."""
        boxes, passed = self._boxes, np.zeros((len(self._times), len(edges) + 1))
        ends = edges.searchsorted(boxes.high[:, axis])
        np.add.at(passed, (boxes.owner, ends), boxes.integrals[:, 0])
        masses = passed[:, 1:-1] + np.diff(self._within(axis, edges, integrated=True))
        return np.asarray(masses.clip(0) / self._norms[:, None])
