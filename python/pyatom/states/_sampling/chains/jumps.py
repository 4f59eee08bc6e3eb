"""Metropolis–Hastings moves between regions of |ψ|² that no trajectory connects."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pyatom._base.checks import Floats
from pyatom.states._parts import portable
from pyatom.states._sampling import exchange
from pyatom.states._sampling.chains.target import Noise, Target
from pyatom.states._sampling.peaks import Indices

# It returns other points [chain, axis], and the logarithm of Hastings's factor for each.
Jump = Callable[[Floats, Noise], tuple[Floats, Floats | float]]

_MOST_REGIONS = 16
# Two chains are in different regions if a mean differs by so many standard deviations.
_APART = 2.5
_JUMPS_OF_ALL, _SWAPS = 4, 2


def _regions(values: Floats) -> Indices:
    """Number the chains' regions, by farthest-point clustering of values [record, chain, value]."""
    means, spreads = values.mean(axis=0), values.std(axis=0)
    # A chain that hardly moved says nothing of a width.
    spreads = np.maximum(spreads, 1e-6 * values.std(axis=(0, 1)) + 1e-300)
    region, distance, leader = np.zeros(len(means), np.intp), np.full(len(means), np.inf), 0
    for number in range(_MOST_REGIONS):
        wide, narrow = (own(spreads, spreads[leader]) for own in (np.maximum, np.minimum))
        gaps = np.maximum(2 * np.abs(means - means[leader]) / (wide + narrow), wide / narrow / 3)
        gap = gaps.max(axis=1)
        region, distance = np.where(gap < distance, number, region), np.minimum(gap, distance)
        if distance[leader := int(distance.argmax())] < _APART:
            break
    return region


def _shortest(offsets: Floats, periods: Floats) -> Floats:
    """Take whole turns off offsets (..., axis). The period of an axis that is no ring is 0."""
    if not periods.any():
        return offsets
    return offsets - periods * np.rint(offsets / np.where(periods > 0, periods, np.inf))


@dataclass(frozen=True)
class Between:
    """A shift and a stretch of some axes, which maps the region of a point onto any region."""

    axes: Indices
    periods: Floats
    centres: Floats  # [region, axis]
    widths: Floats
    log_volumes: Floats

    @staticmethod
    def of(visited: Floats, regions: Indices, periods: Floats, alike: list[Indices]) -> "Between":
        """Fit a Gaussian to each region's points, of which `alike` particles share theirs."""
        centres, widths = [], []
        for number in np.unique(regions):
            origin = visited[0, np.argmax(regions == number)].copy()
            for own in alike:
                origin[own] = origin[own[0]]
            points = _shortest(visited[:, regions == number] - origin, periods)
            mean, variance = points.mean(axis=(0, 1)), points.var(axis=(0, 1))
            for own in alike:
                variance[own] = variance[own].mean(axis=0) + mean[own].var(axis=0)
                mean[own] = mean[own].mean(axis=0)
            centres.append(origin + mean)
            widths.append(np.sqrt(variance) + 1e-300)
        axes, volumes = np.arange(len(periods)), portable.log(widths).sum(axis=1)
        return Between(axes, periods, np.array(centres), np.array(widths), volumes)

    def _nearest(self, places: Floats) -> Indices:
        scores = _shortest(places[:, None] - self.centres, self.periods) / self.widths
        return np.asarray((np.square(scores).sum(axis=2) / 2 + self.log_volumes).argmin(axis=1))

    def __call__(self, points: Floats, noise: Noise) -> tuple[Floats, Floats]:
        """Propose the jump."""
        places, moved = points.take(self.axes, axis=1), points.copy()
        old, new = self._nearest(places), noise.choices(len(self.centres))
        offsets = _shortest(places - self.centres[old], self.periods)
        offsets = offsets * (self.widths[new] / self.widths[old])
        moved[:, self.axes] = places = self.centres[new] + offsets
        # The way back exists only from a point that counts as in its new region.
        within = (_shortest(offsets, self.periods) == offsets).all(axis=1)
        jacobian = self.log_volumes[new] - self.log_volumes[old]
        return moved, np.where(within & (self._nearest(places) == new), jacobian, -np.inf)


@dataclass(frozen=True)
class Shuffle:
    """A random order of the particles in each of some sets, given as [particle, direction]."""

    sets: list[Indices]

    def __call__(self, points: Floats, noise: Noise) -> tuple[Floats, float]:
        """Propose the jump."""
        moved, chains = points.copy(), np.arange(len(points))[:, None, None]
        for axes in self.sets:
            if len(axes) > 1:
                order = np.argsort(noise.uniforms(len(axes)), axis=1, kind="stable")
                moved[:, axes] = points[chains, axes[order]]
        return moved, 0.0


@dataclass(frozen=True)
class Swap:
    """The exchange of one particle with another that is chosen at random."""

    one: Indices
    others: Indices

    def __call__(self, points: Floats, noise: Noise) -> tuple[Floats, float]:
        """Propose the jump."""
        moved, chains = points.copy(), np.arange(len(points))[:, None]
        other = self.others[noise.choices(len(self.others))]
        moved[chains, other], moved[:, self.one] = points[:, self.one], points[chains, other]
        return moved, 0.0


def of_all(target: Target, visited: Floats, features: Floats, alike: list[Indices]) -> list[Jump]:
    """Return the jumps of all the particles together, for points [record, chain, axis]."""
    if not (regions := _regions(features)).any():
        return []
    return [Between.of(visited, regions, target.periods, alike)] * _JUMPS_OF_ALL


def of_each(target: Target, visited: Floats, alike: list[Indices]) -> list[Jump]:
    """Return the jumps of single particles."""
    found: list[Jump] = []
    for axes in alike:
        # What one particle has found is there for all that are like it.
        places = visited[..., axes].reshape(len(visited), -1, axes.shape[1])
        if (regions := _regions(places)).any():
            jump = Between.of(places, regions, target.periods[axes[0]], [])
            found += [replace(jump, axes=own) for own in axes]
    return found


def swaps(target: Target, alike: list[Indices]) -> list[Jump]:
    """Return the exchanges of particles, unless all are alike."""
    found: list[Jump] = []
    for axes in exchange.axes_of_particles(target.space):
        if not any(np.array_equal(axes, own) for own in alike):
            found += [Swap(own, axes) for own in axes] * _SWAPS
    return found


def take(target: Target, jumps: list[Jump], points: Floats, noise: Noise) -> Floats:
    """Propose each jump in turn, and return where the chains then are."""
    level = target.level(points) if jumps else np.empty(0)
    for jump in jumps:
        moved, hastings = jump(points, noise)
        moved = np.where(target.walls, moved, target.inside(moved))
        new = target.level(moved)
        taken = noise.accepts(new - level + hastings)
        points, level = np.where(taken[:, None], moved, points), np.where(taken, new, level)
    return points
