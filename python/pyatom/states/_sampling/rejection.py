"""Importance sampling and rejection sampling of |ψ|² at one time, from a fitted mixture."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyatom._base.checks import Floats
from pyatom.states._parts import portable
from pyatom.states._parts.sampler import Proposal
from pyatom.states._sampling.mixture import Mixture
from pyatom.states._sampling.peaks import Peaks, Region

_PILOT = 4096
_ROUNDS = 12
_MOST_COMPONENTS = 40
_GOOD_ACCEPTANCE = 0.3
_PIECE = 8192


class WeightedSample(NamedTuple):
    """An importance sample of |ψ|²: points [point, axis], with weights that sum to 1."""

    time: float
    points: Floats
    weights: Floats
    log_norm: float  # of ∫|ψ|², for ψ as it is written

    @staticmethod
    def even(time: float, points: Floats) -> "WeightedSample":
        """Return a sample whose points have equal weights."""
        return WeightedSample(time, points, np.full(len(points), 1 / len(points)), 0.0)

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
        lowest, low, high, highest = np.array([self.quantiles(x, shares) for x in self.points.T]).T
        # A long tail must not squeeze the body into a few bins.
        margin = (high - low) / 2
        return np.array([np.maximum(lowest, low - margin), np.minimum(highest, high + margin)])

    def spreads(self) -> Floats:
        """Return half the range of each coordinate that holds 68% of the probability."""
        return np.asarray(np.ptp(np.sort(self.typical(512), axis=0)[[82, 430]], axis=0) / 2)

    def typical(self, count: int) -> Floats:
        """Return points of equal weight, by systematic resampling."""
        shares = (np.arange(count) + 0.5) / count
        return self.points[np.searchsorted(np.cumsum(self.weights), shares)]


class RejectionSampler:
    """A sampler whose proposal is a mixture, fitted by adaptive importance sampling.

    Each round refits the mixture, and adds components where it was lowest beside |ψ|². If
    `tilted`, the first components lie along the ridges of |ψ|², and not along the axes.
    """

    def __init__(
        self,
        region: Region,
        time: float,
        peaks: Peaks,
        rounds: int = _ROUNDS,
        *,
        tilted: bool = False,
    ) -> None:
        self._region, self._time, self._peaks = region, time, peaks
        self._log_scale = float(peaks.log_mass.max())
        self.tilted = tilted
        mixture = Mixture.about(peaks, region.tail)
        if tilted:
            mixture = mixture.tilted(lambda x: region.evaluator.slope(x, time)[..., 1:], peaks)
        self._mixture, self._uniforms = mixture, mixture.variates.inputs
        best, stalled = 0.0, 0
        for number in range(rounds):
            points = mixture.points(portable.qmc(_PILOT, self._uniforms, number * _PILOT))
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
                mixture = self._with_components(mixture, candidates, ratios)

    def _ratios(self, mixture: Mixture, points: Floats) -> Floats:
        """Return |ψ|² over the mixture at points [axis, point]."""
        density = portable.exp(self._region.log_density(points.T, self._time) - self._log_scale)
        return np.minimum(density, 1e100) / np.maximum(mixture.density(points), 1e-200)

    def _with_components(self, mixture: Mixture, candidates: Floats, ratios: Floats) -> Mixture:
        worst, goal = np.argsort(-ratios, kind="stable")[:64], ratios[:_PILOT].mean() * 4
        points = candidates[:, worst]
        for _ in range(3):
            ratios = self._ratios(mixture, points)
            if ratios[top := int(ratios.argmax())] < goal:
                break
            matrix = mixture.nearest(points[:, [top]])[0] / 2
            if (peak := worst[top] - _PILOT) >= 0:
                matrix = np.diag(np.square(self._peaks.width[peak]))
            mixture = mixture.with_one_more(points[:, top], matrix)
        return mixture

    def sample(self, count: int) -> WeightedSample:
        """Return an importance sample of so many quasi-random points of the mixture."""
        pieces = [
            self._mixture.points(portable.qmc(min(_PIECE, count - first), self._uniforms, first))
            for first in range(0, count, _PIECE)
        ]
        ratios = np.concatenate([self._ratios(self._mixture, piece) for piece in pieces])
        kept, total = ratios > 1e-30 * ratios.max(), ratios.sum()
        log_norm = self._log_scale + float(portable.log(total / count))
        return WeightedSample(self._time, np.hstack(pieces).T[kept], ratios[kept] / total, log_norm)

    @cached_property
    def pilot(self) -> WeightedSample:
        """The importance sample from which the bound on |ψ|² over the mixture is set."""
        return self.sample(2**16)

    @cached_property
    def _bound(self) -> float:
        """The bound on |ψ|² over the mixture, from a random search near its largest values."""
        worst = self.pilot.points[np.argsort(-self.pilot.weights, kind="stable")[:48]]
        points = np.vstack([worst, self._peaks.centre]).T
        ratios = self._ratios(self._mixture, points)
        # Where ψ is singular or its tail is very long, the ratio has no bound.
        limit, kept = 4 * ratios.max(), np.argsort(-ratios, kind="stable")[:64]
        points, ratios, lanes = points[:, kept], ratios[kept], np.arange(len(kept))
        sizes = np.sqrt(np.diagonal(self._mixture.nearest(points), axis1=1, axis2=2)).T
        for number in range(12):
            moves = portable.qmc(24, len(points), 24 * number).T - 0.5
            trials = points[..., None] + sizes[..., None] * moves[:, None]
            found = self._ratios(self._mixture, trials.reshape(len(points), -1))
            top = found.reshape(len(lanes), -1).argmax(axis=1)
            best = found[24 * lanes + top]
            points = np.where(best > ratios, trials[:, lanes, top], points)
            ratios, sizes = np.maximum(ratios, best), 0.7 * sizes
        return 1.1 * float(min(ratios.max(), limit))

    def _trial(self, unit: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        points = self._mixture.points(unit[:, 1:])
        return points.T, unit[:, 0] * self._bound < self._ratios(self._mixture, points)

    @cached_property
    def proposal(self) -> Proposal:
        """The trial whose kept points follow |ψ|²."""
        acceptance = float(portable.exp(self.pilot.log_norm - self._log_scale)) / self._bound
        return Proposal(self._trial, self._uniforms + 1, acceptance)
