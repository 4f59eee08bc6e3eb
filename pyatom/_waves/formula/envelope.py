"""A mixture fitted over |ψ|² at one time: weighted points from it, and draws by rejection."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyatom._base.checks import Floats
from pyatom._waves.formula import portable
from pyatom._waves.formula.mixture import Mixture, uniforms
from pyatom._waves.formula.peaks import Landscape, Peaks

_PILOT = 4096
_ROUNDS = 12
_MOST_COMPONENTS = 40
_GOOD_ACCEPTANCE = 0.3
_PIECE = 8192
# Trajectories are served in blocks, each from a stream of its own.
_BLOCK = 1024


class Cloud(NamedTuple):
    """Points [point, axis] whose weights, which sum to 1, make them stand for |ψ|²."""

    time: float
    points: Floats
    weights: Floats
    log_norm: float  # of ∫|ψ|², for ψ as it is written

    def mean(self, values: Floats) -> float:
        """Return the mean of a value at each point, leaving out those that are not numbers."""
        with np.errstate(all="ignore"):
            terms = self.weights * values
        return float(np.where(np.isfinite(terms), terms, 0).sum())

    def quantiles(self, values: Floats, shares: list[float]) -> Floats:
        """Return the values below which these shares of the probability lie."""
        order = np.argsort(values, kind="stable")
        places = np.searchsorted(np.cumsum(self.weights[order]), shares)
        return values[order[np.minimum(places, len(order) - 1)]]

    def ranges(self) -> Floats:
        """Return the ends [end, axis] between which nearly all of each coordinate lies."""
        shares = [1e-5, 2e-3, 1 - 2e-3, 1 - 1e-5]
        lowest, low, high, highest = np.transpose(
            [self.quantiles(x, shares) for x in self.points.T]
        )
        # A long tail must not squeeze the body into a few bins.
        margin = (high - low) / 2
        return np.array([np.maximum(lowest, low - margin), np.minimum(highest, high + margin)])

    def typical(self, count: int) -> Floats:
        """Return points of equal weight."""
        shares = (np.arange(count) + 0.5) / count
        return self.points[np.searchsorted(np.cumsum(self.weights), shares)]


class Envelope:
    """The mixture is improved in rounds, each of which adds components where it was lowest.

    A `tilted` one begins along the ridges of |ψ|², and not along the axes.
    """

    def __init__(
        self,
        landscape: Landscape,
        time: float,
        peaks: Peaks,
        rounds: int = _ROUNDS,
        *,
        tilted: bool = False,
    ) -> None:
        self._landscape, self._time, self._peaks = landscape, time, peaks
        self._log_scale = float(peaks.log_mass.max())
        self._uniforms = uniforms(len(landscape.low))
        self.tilted = tilted
        mixture = Mixture.about(peaks, landscape.tail)
        if tilted:
            mixture = mixture.tilted(lambda x: landscape.expression.slope(x, time)[..., 1:], peaks)
        self._mixture = mixture
        best, stalled = 0.0, 0
        for number in range(rounds):
            points = mixture.points(portable.even(_PILOT, self._uniforms, number * _PILOT))
            candidates = np.hstack([points, peaks.centre.T])
            ratios = self._ratios(mixture, candidates)
            acceptance = ratios[:_PILOT].mean() / ratios.max()
            stalled = 0 if acceptance > 1.1 * best else stalled + 1
            if acceptance > best:
                best, self._mixture = acceptance, mixture
            if stalled == 3 or best > _GOOD_ACCEPTANCE or not acceptance:
                break
            mixture = mixture.refitted(points, ratios[:_PILOT])
            if number and len(mixture.shares) < _MOST_COMPONENTS:
                mixture = self._patched(mixture, candidates, ratios)

    def _ratios(self, mixture: Mixture, points: Floats) -> Floats:
        """Return |ψ|² over the mixture at points [axis, point]."""
        density = portable.exp(self._landscape.height(points.T, self._time) - self._log_scale)
        return np.minimum(density, 1e100) / np.maximum(mixture.density(points), 1e-200)

    def _patched(self, mixture: Mixture, candidates: Floats, ratios: Floats) -> Mixture:
        worst, goal = np.argsort(-ratios, kind="stable")[:64], ratios[:_PILOT].mean() * 4
        points = candidates[:, worst]
        for _ in range(3):
            ratios = self._ratios(mixture, points)
            if ratios[top := int(ratios.argmax())] < goal:
                break
            matrix = mixture.matrices[mixture.nearest(points[:, [top]])] / 2
            if (peak := worst[top] - _PILOT) >= 0:
                matrix = np.diag(np.square(self._peaks.width[peak]))[None]
            mixture = mixture.with_more(points[:, [top]].T, matrix)
        return mixture

    def cloud(self, count: int) -> Cloud:
        """Weigh so many evenly spread points of the mixture."""
        pieces = [
            self._mixture.points(portable.even(min(_PIECE, count - first), self._uniforms, first))
            for first in range(0, count, _PIECE)
        ]
        ratios = np.concatenate([self._ratios(self._mixture, piece) for piece in pieces])
        kept, total = ratios > 1e-30 * ratios.max(), ratios.sum()
        log_norm = self._log_scale + float(portable.log(total / count))
        return Cloud(self._time, np.hstack(pieces).T[kept], ratios[kept] / total, log_norm)

    @cached_property
    def survey(self) -> Cloud:
        """The points from which the envelope's height is set."""
        return self.cloud(2**16)

    @cached_property
    def _height(self) -> float:
        """Exceeds the largest ratio found at the survey's points, and by searching near them."""
        worst = self.survey.points[np.argsort(-self.survey.weights, kind="stable")[:48]]
        points = np.vstack([worst, self._peaks.centre]).T
        ratios = self._ratios(self._mixture, points)
        # Where ψ is singular or its tail is very long, the ratio has no bound.
        limit, kept = 4 * ratios.max(), np.argsort(-ratios, kind="stable")[:64]
        points, ratios, lanes = points[:, kept], ratios[kept], np.arange(len(kept))
        matrices = self._mixture.matrices[self._mixture.nearest(points)]
        sizes = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2)).T
        for number in range(12):
            moves = portable.even(24, len(points), 24 * number).T - 0.5
            trials = points[..., None] + sizes[..., None] * moves[:, None]
            found = self._ratios(self._mixture, trials.reshape(len(points), -1))
            top = found.reshape(len(lanes), -1).argmax(axis=1)
            best = found[24 * lanes + top]
            points = np.where(best > ratios, trials[:, lanes, top], points)
            ratios, sizes = np.maximum(ratios, best), 0.7 * sizes
        return 1.1 * float(min(ratios.max(), limit))

    @property
    def acceptance(self) -> float:
        """The share of proposals that are kept."""
        return float(portable.exp(self.survey.log_norm - self._log_scale)) / self._height

    def _block(self, seed: int, number: int, count: int) -> Floats:
        """Return the first points that a block's stream gives, however it is cut into pieces."""
        stream = np.random.Philox(key=seed, counter=[0, 0, number, 0])
        found, missing = [], count
        while missing > 0:
            size = min(_PIECE, int(1.1 * (missing + 8) / self.acceptance))
            unit = portable.unit(stream.random_raw((size, self._uniforms + 1)))
            points = self._mixture.points(unit[:, 1:])
            found.append(points.T[unit[:, 0] * self._height < self._ratios(self._mixture, points)])
            missing -= len(found[-1])
        return np.concatenate(found)[:count]

    def draw(self, seed: int, first: int, count: int) -> Floats:
        """Return independent points [point, axis], each decided by the seed and its number."""
        points, end = np.empty((count, len(self._landscape.low))), first + count
        for start in range(first - first % _BLOCK, end if count else 0, _BLOCK):
            low, high = max(start, first), min(start + _BLOCK, end)
            block = self._block(seed, start // _BLOCK, high - start)
            points[low - first : high - first] = block[low - start :]
        return points
