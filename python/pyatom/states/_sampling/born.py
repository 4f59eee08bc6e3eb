"""The Born law of a flow: whether it has one, and where its probability lies at any time."""

import itertools
from dataclasses import replace
from functools import cached_property, lru_cache, partial

import numpy as np

from pyatom._base.checks import Floats
from pyatom._expressions import real
from pyatom._expressions.graph import ancestors
from pyatom.states._parts import portable
from pyatom.states._parts.evaluator import Evaluator
from pyatom.states._parts.parameters import FARTHEST, FINEST
from pyatom.states._sampling import discontinuities
from pyatom.states._sampling.peaks import Region
from pyatom.states._sampling.rejection import RejectionSampler, WeightedSample

POOR_ACCEPTANCE, _LEAST_ACCEPTANCE = 0.05, 2e-4
# An extent is widened until about so little probability lies past each face.
_BEYOND = 1e-12
# The density on a face of the extent, times the state's width, that shows it is too small.
_MOST_CUT_OFF = 0.1
# The largest |ψ| at the end of a table, beside a typical one.
_AT_THE_END = 1e-4
# About the logarithm of the largest float.
_HUGE = 700


class NoBornLawError(Exception):
    """|ψ|² is no probability density. The text completes "cannot be normalised: "."""


class UnmappedError(NoBornLawError):
    """|ψ|² may have a norm, but has a shape that the sampler cannot follow."""


def _too_sharp(point: Floats) -> NoBornLawError:
    place = ", ".join(f"{round(value, 6) + 0:.6g}" for value in point)
    return NoBornLawError(f"ψ is infinite or too sharp at ({place})")


class Born:
    """The law |ψ|². Building it searches for the peaks at t = 0, or raises `NoBornLawError`.

    Walls and rings are declared. Any other face of the region is only a guess.
    """

    def __init__(self, region: Region) -> None:
        self.evaluator, self._region, space = region.evaluator, region, region.evaluator.space
        self._open = [axis for axis in range(len(space.axes)) if axis not in space.bounded]
        self._has_extent = space.extent is not None
        self.peaks = found = region.search()
        self._require_peaks()
        self.peaks = region.beside_poles(found)
        self.region = lru_cache(4)(self._region_until)
        # α, if the probability beyond r falls as r^−α, and more slowly than Cauchy's.
        power = self._decay(-32)
        self.tail = portable.rounded(0.97 * power, 2) if 0.01 < power < 0.9 else None
        if self.tail:
            # As far out as the density is still a float.
            far = np.full(len(space.axes), 2.0 ** min(200, 600 // (len(space.axes) + 1)))
            self._region = replace(region, low=-far, high=far, tail=self.tail)
        self.width_factor = self._width_factor()
        self.sampler = RejectionSampler(self._region, 0.0, self.peaks)
        if not self.sampler.proposal.acceptance > POOR_ACCEPTANCE and len(space.axes) > 1:
            tilted = RejectionSampler(self._region, 0.0, self.peaks, tilted=True)
            self.sampler = max(self.sampler, tilted, key=lambda own: own.proposal.acceptance)
        if not self.sampler.proposal.acceptance > _LEAST_ACCEPTANCE:
            if len(poles := found.centre[(found.centre != self.peaks.centre).any(axis=1)]):
                raise _too_sharp(poles[0])
            raise UnmappedError("|ψ|² does not fall off, or is too finely divided to be mapped")
        self.sample = self.sampler.pilot
        self.spreads = self.sample.spreads()

    def _require_peaks(self) -> None:
        _, centre, width, log_mass = self.peaks
        if not len(centre):
            raise NoBornLawError("ψ is zero or undefined wherever it was looked for")
        # Such as the crests of a standing wave, which turn up as far out as one looks.
        heavy = centre[log_mass > log_mass.max() - 5]
        scattered = len(heavy) > 100 and (np.ptp(heavy, axis=0) > 1e6 * width.max(axis=0)).any()
        # A ψ that grows until it overflows has a false peak just before that.
        beside = self.evaluator.slope(centre + np.multiply.outer([-1, 1], width), 0.0)[..., 0]
        grows = (~(beside < np.inf) & (log_mass > _HUGE)).any()
        if scattered or grows or (np.abs(centre) + width).max() > FARTHEST / 4:
            raise NoBornLawError("|ψ|² does not fall off with distance")
        if (singular := (width <= FINEST).any(axis=1) | ~np.isfinite(log_mass)).any():
            raise _too_sharp(centre[singular][0])

    @cached_property
    def _directions(self) -> Floats:
        """Points just outside the faces of the cube from −1 to 1."""
        axes = np.eye(len(self._region.low))
        directions = np.vstack([axes, -axes, 2 * portable.qmc(96, len(axes)) - 1])
        # Uneven distances find the crests of a tail that oscillates.
        distances = 1 + portable.qmc(len(directions), 1) / 16
        return np.asarray(directions / np.abs(directions).max(axis=1, keepdims=True) * distances)

    def _shells(self, middle: Floats | float, halves: Floats) -> Floats:
        """Return the rough log-probability near the faces of boxes, given as [box, axis]."""
        heights = self._region.log_density(middle + halves[:, None] * self._directions, 0.0)
        volumes = portable.log(halves).sum(axis=1)
        return np.asarray(heights.max(axis=1) + volumes - self.peaks.log_mass.max())

    def _decay(self, least: float) -> float:
        """Return the α of a probability r^−α far out, or infinity if its log is below the least."""
        near, far = self._shells(
            0, np.outer([2.0**-11, 2.0**-3], [FARTHEST] * len(self._region.low))
        )
        return (
            np.inf if self._has_extent or far < least else float((near - far) / portable.log(256))
        )

    def _width_factor(self) -> float:
        """Return how many times wider than the box about the peaks is one that holds everything."""
        low, high = (corner[0] for corner in self.peaks.bounds(1))
        farthest = self._region.high[0] if self.tail else FARTHEST
        factors = portable.powers_of_two(np.arange(1, 256 if self.tail else 64))
        factors = factors[: max(1, np.searchsorted(factors * (high - low).max(), farthest / 4))]
        shells = self._shells((low + high) / 2, factors[:, None] * (high - low) / 2)
        if self.tail and shells[-1] > -12:
            raise NoBornLawError(
                f"the probability beyond r falls only as r^-{self.tail:.1g}, so that some of it "
                f"lies further out than {farthest:.0g} a0"
            )
        if shells[-1] > -9 and not self._has_extent:
            raise NoBornLawError("|ψ|² does not fall off fast enough with distance")
        return max(8.0, 2 * float(factors[shells > -32].max(initial=1)))

    def without_mean(self) -> list[int]:
        """Return the axes whose coordinate has no mean, since ∫|x| |ψ|² grows without end."""
        if not self._decay(-60) < 1.02:
            return []
        points = self._directions * FARTHEST / 8
        heights = self._region.log_density(points, 0.0)
        return np.flatnonzero(points[heights > heights.max() - 30].any(axis=0)).tolist()

    def _face_densities(self, axis: int, faces: Floats) -> Floats:
        """Return roughly the marginal density at these values of a coordinate, times its spread."""
        points = self.sample.typical(512)
        # The mean of ρ(face, y) / ρ(x, y) over the middle is the marginal times its length.
        column = points[:, axis]
        points = points[np.abs(column - np.sort(column)[256]) <= self.spreads[axis]]
        there = self.evaluator.log_density(discontinuities.moved(points, axis, faces), 0.0)
        ratios = portable.exp(np.minimum(there - self.evaluator.log_density(points, 0.0), 200))
        return np.asarray(ratios.sum(axis=-1) / 1024)

    @cached_property
    def cut_off(self) -> float:
        """A rough measure of the probability that a face of the extent cuts off."""
        faces = np.column_stack([self._region.low, self._region.high])
        found = [self._face_densities(axis, faces[axis]) for axis in self._open if self._has_extent]
        return float(np.max(found, initial=0))

    def widened(self) -> "Born":
        """Move each face that cuts off some probability out to where none is left, if anywhere."""
        corners = np.array(before := [self._region.low, self._region.high])
        for side, axis in itertools.product((0, 1), self._open):
            moves = self.spreads[axis] * np.append(0, portable.powers_of_two(np.arange(60)))
            moves = moves[: max(2, moves.searchsorted(FARTHEST / 16))]
            # A second, unrelated place tells a tail from a node.
            places = corners[side, axis] + (2 * side - 1) * moves * np.array([[1], [1.37]])
            densities = self._face_densities(axis, places).max(axis=0)
            corners[side, axis] = places[0, np.argmax(densities * (1 + moves / moves[1]) < _BEYOND)]
        if np.array_equal(corners, before):
            return self
        return Born(replace(self._region, low=corners[0], high=corners[1]))

    def _region_until(self, until: float) -> Region:
        """Return the extent, with each face moved out as far as probability pushes it."""
        box = self._region
        if not self._has_extent or not until:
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
                face = discontinuities.moved(points, axis, np.full(len(times), corners[side, axis]))
                if self.evaluator.log_density(face, times).max() > level:
                    corners[side, axis] += (2 * side - 1) * sizes[axis] / 4
            if np.array_equal(corners, [box.low, box.high]):
                return box
            box = replace(box, low=corners[0], high=corners[1])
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
                points = discontinuities.moved(corners[0] + sizes * unit, axis, places)
                heights = self.evaluator.log_density(points, time).max(axis=1)
                if heights[40] > level:
                    # The highest of several neighbours tells a trough from a node.
                    crests = np.lib.stride_tricks.sliding_window_view(heights, 17).max(axis=1)
                    corners[side, axis] = places[8 + crests.argmin()]
            boxes.append(corners.copy())
        low, high = np.min(boxes, axis=(0, 1)), np.max(boxes, axis=(0, 1))
        found = replace(box, low=low, high=high, moving=(times, np.array(boxes)))
        return found if len(found.follow(times[-1:], self.peaks, 64).owner) else None

    def samples(self, times: Floats, count: int, rounds: int = 3) -> list[WeightedSample]:
        """Return an importance sample at each of the times at which a peak can be found."""
        region = self.region(float(times.max()))
        peaks = region.follow(times, self.peaks, 64, 24)
        sampler = partial(RejectionSampler, region, rounds=rounds, tilted=self.sampler.tilted)
        return [
            sampler(float(times[k]), peaks.select(peaks.owner == k)).sample(count)
            for k in np.unique(peaks.owner)
        ]

    def farthest(self, duration: float) -> list[WeightedSample]:
        """Return importance samples at the times when the state reaches furthest on each axis."""
        times = duration * np.append(1, portable.qmc(96, 1))
        low, high = self.region(duration).follow(times, self.peaks).bounds(len(times), 3)
        return self.samples(times[np.unique([0, *low.argmin(axis=0), *high.argmax(axis=0)])], 8192)


def _within_tables(evaluator: Evaluator) -> Evaluator | None:
    """Return the flow as zero past the ends of its splines, if it has any."""
    own = evaluator.symbols
    inside = own.t.graph.one
    for node in ancestors([own.flow.log_density]):
        if node.op == "search" and node.args[1].varies != own.t.varies:
            # The table holds the inner breaks only.
            breaks, x = node.graph.tables[node.args[0]].tolist(), node.args[1]
            if len(breaks) > 1:
                inside &= x <= 2 * breaks[-1] - breaks[-2]
                inside &= x >= (0 if x.never_negative else 2 * breaks[0] - breaks[1])
    within = Evaluator(evaluator.state)
    within.symbols = own._replace(log_density=real.where(inside, own.log_density, -np.inf))
    return None if inside.op == "constant" else within


def normalise(region: Region) -> Born:
    """Return the Born law of the flow in or about a region, or raise `NoBornLawError`."""
    if region.evaluator.space.extent:
        if (born := Born(region).widened()).cut_off > _MOST_CUT_OFF:
            raise NoBornLawError("|ψ|² does not fall off, within its extent or beyond")
        return born
    try:
        return Born(region)
    except NoBornLawError:
        # A spline's last piece grows without end.
        if tabulated := _within_tables(region.evaluator):
            born = Born(replace(region, evaluator=tabulated))
            if discontinuities.edge_height(tabulated, born.sample) < _AT_THE_END:
                return born
        raise
