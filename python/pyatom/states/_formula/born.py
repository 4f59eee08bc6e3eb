"""The Born law of a formula: whether it has one, and where its probability lies at any time."""

import dataclasses
import itertools
from collections.abc import Collection
from functools import cached_property, lru_cache, partial

import numpy as np

from pyatom._base.checks import Floats
from pyatom.states._formula.expression import Expression, events
from pyatom.states._formula.peaks import FARTHEST, FINEST, Peaks, Region
from pyatom.states._formula.rejection import RejectionSampler, WeightedSample
from pyatom.states._formula.starting_points import StartingPoints
from pyatom.states._parts import portable

Extent = tuple[tuple[float, float], ...]
_POOR_ACCEPTANCE, _LEAST_ACCEPTANCE = 0.05, 2e-4
# An extent is widened until about so little probability lies past each face.
_BEYOND = 1e-12
# About the logarithm of the largest float.
_HUGE = 700


class NoBornLawError(Exception):
    """|ψ|² is no probability density. The text completes "cannot be normalised: "."""


def _where(point: Floats) -> str:
    return f"({', '.join(f'{round(value, 6) + 0:.6g}' for value in point)})"


class Born:
    """The law |ψ|². Building it searches for the peaks at t = 0, or raises `NoBornLawError`.

    The ends of the `fixed` axes are declared. Any other face of the extent is only a guess.
    """

    def __init__(
        self, expression: Expression, extent: Extent | None, fixed: Collection[int] = ()
    ) -> None:
        self._open = [axis for axis in range(expression.dimension) if axis not in fixed]
        self.expression, self.bounded = expression, extent is not None
        low, high = np.array(extent or [(-FARTHEST, FARTHEST)] * expression.dimension).T
        self._region = Region(expression, StartingPoints(expression), low, high)
        self.peaks = self._region.search(0.0)
        self._require_peaks()
        found, self.peaks = self.peaks, self._region.beside_poles(self.peaks)
        self.region = lru_cache(4)(self._region_until)
        if not self.bounded and (tail := self._tail()):
            # As far out as the density is still a float.
            far = np.full(len(low), 2.0 ** min(200, 600 // (len(low) + 1)))
            self._region = dataclasses.replace(self._region, low=-far, high=far, tail=tail)
        self.tail = self._region.tail
        self.width_factor = self._width_factor()
        self.sampler = RejectionSampler(self._region, 0.0, self.peaks)
        if not self.sampler.acceptance > _POOR_ACCEPTANCE and expression.dimension > 1:
            tilted = RejectionSampler(self._region, 0.0, self.peaks, tilted=True)
            self.sampler = max(self.sampler, tilted, key=lambda sampler: sampler.acceptance)
        if not self.sampler.acceptance > _LEAST_ACCEPTANCE:
            if len(poles := found.centre[(found.centre != self.peaks.centre).any(axis=1)]):
                raise NoBornLawError(f"ψ is infinite or too sharp at {_where(poles[0])}")
            raise NoBornLawError("|ψ|² does not fall off, or is too finely divided to be mapped")

    def _require_peaks(self) -> None:
        _, centre, width, log_mass = self.peaks
        if not len(centre):
            raise NoBornLawError("ψ is zero or undefined wherever it was looked for")
        # Such as the crests of a standing wave, which turn up as far out as one looks.
        heavy = centre[log_mass > log_mass.max() - 5]
        scattered = len(heavy) > 100 and (np.ptp(heavy, axis=0) > 1e6 * width.max(axis=0)).any()
        # A ψ that grows until it overflows has a false peak just before that.
        beside = centre + np.multiply.outer([-1, 1], width)
        overflows = ~np.isfinite(self.expression.psi.evaluate(events(beside, 0.0))).all(axis=(0, 2))
        grows = (overflows & (log_mass > _HUGE)).any()
        if scattered or grows or (np.abs(centre) + width).max() > FARTHEST / 4:
            raise NoBornLawError("|ψ|² does not fall off with distance")
        if (singular := (width <= FINEST).any(axis=1) | ~np.isfinite(log_mass)).any():
            raise NoBornLawError(f"ψ is infinite or too sharp at {_where(centre[singular][0])}")

    def _directions(self) -> Floats:
        """Return points on the faces of the cube from −1 to 1."""
        axes = np.eye(self.expression.dimension)
        directions = np.vstack([axes, -axes, 2 * portable.qmc(96, len(axes)) - 1])
        return np.asarray(directions / np.abs(directions).max(axis=1, keepdims=True))

    def _far_shells(self) -> list[float]:
        """Return the rough log-probabilities of two far shells, 256 times apart in radius."""
        # Uneven distances find the crests of a tail that oscillates.
        directions = self._directions() * (1 + portable.qmc(len(self._directions()), 1) / 16)
        radii = FARTHEST * np.array([2.0**-11, 2.0**-3])
        heights = self._region.log_density(radii[:, None, None] * directions, 0.0).max(axis=1)
        shells = heights + directions.shape[1] * portable.log(radii) - self.peaks.log_mass.max()
        return list(map(float, shells))

    def _tail(self) -> float | None:
        """Return α, if the probability beyond r falls as r^−α, and more slowly than Cauchy's."""
        near, far = self._far_shells()
        power = (near - far) / float(portable.log(256))
        return portable.rounded(0.97 * power, 2) if far > -32 and 0.01 < power < 0.9 else None

    def _width_factor(self) -> float:
        """Return how many times wider than the box about the peaks is one that holds everything."""
        low, high = (corner[0] for corner in self.peaks.bounds(1))
        directions, farthest = self._directions(), self._region.high[0] if self.tail else FARTHEST
        factors = portable.powers_of_two(np.arange(1, 256 if self.tail else 64))
        factors = factors[: max(1, np.searchsorted(factors * (high - low).max(), farthest / 4))]
        halves = factors[:, None] * (high - low) / 2
        heights = self._region.log_density((low + high) / 2 + halves[:, None] * directions, 0.0)
        shells = heights.max(axis=1) + portable.log(halves).sum(axis=1) - self.peaks.log_mass.max()
        if self.tail and shells[-1] > -12:
            raise NoBornLawError(
                f"the probability beyond r falls only as r^-{self.tail:.1g}, so that some of it "
                f"lies further out than {farthest:.0g} a0"
            )
        if shells[-1] > -9 and not self.bounded:
            raise NoBornLawError("|ψ|² does not fall off fast enough with distance")
        return max(8.0, 2 * float(factors[shells > -32].max(initial=1)))

    @property
    def sample(self) -> WeightedSample:
        """An importance sample of |ψ|² at t = 0."""
        return self.sampler.pilot

    @cached_property
    def spreads(self) -> Floats:
        """Half the range of each coordinate that holds 68% of the probability at t = 0."""
        points = self.sample.typical(512)
        return np.asarray(np.diff(np.sort(points, axis=0)[[82, 430]], axis=0)[0] / 2)

    @cached_property
    def without_mean(self) -> list[int]:
        """The axes whose coordinate has no mean, since ∫|x| |ψ|² grows without end."""
        near, far = self._far_shells()
        if self.bounded or not (far > -60 and near - far < 1.02 * float(portable.log(256))):
            return []
        points = self._directions() * FARTHEST / 8
        heights = self._region.log_density(points, 0.0)
        reached = np.abs(points[heights > heights.max() - 30]).max(axis=0)
        return np.flatnonzero(reached).tolist()

    def _face_densities(self, axis: int, faces: Floats) -> Floats:
        """Return roughly the marginal density at these values of a coordinate, times its spread."""
        points = self.sample.typical(512)
        # The mean of ρ(face, y) / ρ(x, y) over the middle is the marginal times its length.
        column = points[:, axis]
        points = points[np.abs(column - np.sort(column)[256]) <= self.spreads[axis]]
        moved = np.where(np.arange(points.shape[1]) == axis, faces[:, None, None], points)
        there, here = (self.expression.log_density(x, 0.0) for x in (moved, points))
        return np.asarray(portable.exp(np.minimum(there - here, 200)).sum(axis=1) / 1024)

    @cached_property
    def cut_off(self) -> float:
        """A rough measure of the probability that a face of the extent cuts off."""
        faces = np.column_stack([self._region.low, self._region.high])
        found = [self._face_densities(axis, faces[axis]) for axis in self._open]
        return float(np.max(found, initial=0)) * self.bounded

    def wider_extent(self) -> Extent:
        """Move each face that cuts off some probability out to where none is left, if anywhere."""
        faces = np.column_stack([self._region.low, self._region.high])
        for axis, side in itertools.product(self._open, (0, 1)):
            moves = self.spreads[axis] * np.append(0, portable.powers_of_two(np.arange(60)))
            moves = moves[: max(2, moves.searchsorted(FARTHEST / 16))]
            # A second, unrelated place tells a tail from a node.
            places = faces[axis, side] + (2 * side - 1) * moves * np.array([[1], [1.37]])
            densities = self._face_densities(axis, places.ravel()).reshape(2, -1).max(axis=0)
            if (clear := densities * (1 + moves / moves[1]) < _BEYOND).any():
                faces[axis, side] = places[0, clear.argmax()]
        return tuple((low, high) for low, high in faces.tolist())

    def _region_until(self, until: float) -> Region:
        """Return the extent, with each face moved out as far as probability pushes it."""
        box = self._region
        if not self.bounded or not until:
            return box
        early = portable.powers_of_two(np.arange(-40, 0))
        times = until * np.concatenate([early, 1.4 * early, np.linspace(0, 1, 257)])[:, None]
        points = self.sample.typical(16)
        level = float(box.log_density(points, 0.0).max()) - 25
        for _ in range(24):
            corners, sizes = np.array([box.low, box.high]), box.high - box.low
            if len(sizes) > 1:
                points = np.vstack([points[:16], box.low + sizes * portable.qmc(48, len(sizes))])
            for side, axis in itertools.product((0, 1), self._open):
                face = np.where(np.arange(len(sizes)) == axis, corners[side, axis], points)
                face = np.broadcast_to(face, (len(times), *face.shape))
                if self.expression.log_density(face, times).max() > level:
                    corners[side, axis] += (2 * side - 1) * sizes[axis] / 4
            if np.array_equal(corners, [box.low, box.high]):
                return box
            box = dataclasses.replace(box, low=corners[0], high=corners[1])
        return self._between_copies(until, level) or box

    def _between_copies(self, until: float, level: float) -> Region | None:
        """Follow a ψ that repeats, as a sum of a few waves does, by keeping each face in a trough.

        Return None if the probability outruns a face.
        """
        box, times = self._region, np.linspace(0, until, 257)
        corners, boxes = np.array([box.low, box.high]), []
        unit, moves = portable.qmc(64 if len(box.low) > 1 else 1, len(box.low)), np.arange(-40, 41)
        for time in times:
            for side, axis in itertools.product((0, 1), self._open):
                sizes = corners[1] - corners[0]
                places = corners[side, axis] + moves * sizes[axis] / 256
                points = corners[0] + sizes * unit
                points = np.where(np.arange(len(sizes)) == axis, places[:, None, None], points)
                heights = self.expression.log_density(points, time).max(axis=1)
                if heights[40] > level:
                    # The highest of several neighbours tells a trough from a node.
                    crests = np.lib.stride_tricks.sliding_window_view(heights, 17).max(axis=1)
                    corners[side, axis] = places[8 + crests.argmin()]
            boxes.append(corners.copy())
        low, high = np.min(boxes, axis=(0, 1)), np.max(boxes, axis=(0, 1))
        found = dataclasses.replace(box, low=low, high=high, moving=(times, np.array(boxes)))
        return found if len(found.follow(times[-1:], self.peaks, 64).owner) else None

    def samples(self, times: Floats, count: int, rounds: int = 3) -> list[WeightedSample]:
        """Return an importance sample at each of the times at which a peak can be found."""
        region = self.region(float(times.max()))
        peaks = self.usable(region.follow(times, self.peaks, 64, 24))
        sampler = partial(RejectionSampler, region, rounds=rounds, tilted=self.sampler.tilted)
        return [
            sampler(float(times[k]), peaks.select(peaks.owner == k)).sample(count)
            for k in np.unique(peaks.owner)
        ]

    @staticmethod
    def usable(peaks: Peaks) -> Peaks:
        """Leave out the times at which |ψ|² no longer falls off."""
        lost = ~((np.abs(peaks.centre) + peaks.width).max(axis=1) < FARTHEST / 4)
        return peaks.select(~np.isin(peaks.owner, peaks.owner[lost | ~np.isfinite(peaks.log_mass)]))

    def farthest(self, duration: float) -> list[WeightedSample]:
        """Return importance samples at the times when the state reaches furthest on each axis."""
        times = duration * np.append(1, portable.qmc(96, 1))
        peaks = self.usable(self.region(duration).follow(times, self.peaks))
        low, high = peaks.bounds(len(times), 3)
        chosen = np.unique([0, *low.argmin(axis=0), *high.argmax(axis=0)])
        return self.samples(times[chosen], 8192)
