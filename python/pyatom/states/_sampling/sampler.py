"""The general sampler, which searches any flow's density numerically."""

import math
from collections.abc import Iterable
from dataclasses import replace
from decimal import Decimal
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from pyatom._base.checks import Floats
from pyatom.states._parts import portable
from pyatom.states._parts.parameters import FARTHEST
from pyatom.states._parts.sampler import Sampler
from pyatom.states._parts.values import FROM_ZERO, Axis, RunConditions, Timeline
from pyatom.states._sampling import exchange
from pyatom.states._sampling.born import (
    POOR_ACCEPTANCE,
    Born,
    NoBornLawError,
    UnmappedError,
    normalise,
)
from pyatom.states._sampling.chains import Chains
from pyatom.states._sampling.discontinuities import Discontinuities, Ends, at_ends, between_pieces
from pyatom.states._sampling.integrals import Integrals
from pyatom.states._sampling.misplacement import residual
from pyatom.states._sampling.peaks import Indices, Region
from pyatom.states._sampling.rejection import WeightedSample

if TYPE_CHECKING:
    from pyatom.states._state import State

# In more coordinates than the last, a search cannot find the bound that rejection sampling needs.
# In more than the second it is not trusted where the mixture fits poorly. In no more than the
# first, a density that no mixture fits is one that does not fall off.
_ALWAYS_REJECTED, _SURELY_REJECTED, _MOST_REJECTED = 3, 6, 8
# The later times of a run at which the probability is sought.
ANCHORS = 5
# Of the time in which the state spreads. An error may vanish at t = 0, where ψ is often real.
_PROBE_TIMES = np.array([0.013, 0.17, 0.61, 2.3, 7.9])
_FEW_POINTS, _BINS = 2048, 120
# About a second of rejection sampling.
_TRIALS_OF_TYPICAL = 1.5e6
# The change in log ∫|ψ|² which shows that a search has overlooked a part of the state.
_OVERLOOKED = 0.05


def _outwards(low: float, high: float) -> tuple[float, float]:
    """Round the ends to the second digit of the length, in decimal so that it is exact."""
    step = Decimal(10) ** (Decimal(high - low).adjusted() - 1)
    first, last = math.floor(Decimal(low) / step), math.ceil(Decimal(high) / step)
    return float(first * step), float(last * step)


def later_shares(count: int) -> Floats:
    """Return shares of a run's length up to 1: unevenly, lest they fall in step with a period."""
    shares = np.linspace(0, 1, count + 1)[1:]
    return shares * np.sqrt(shares)


class SearchingSampler(Sampler):
    """Rejection sampling from a fitted mixture or else Markov chains, and what their sample shows.

    Attributes
    ----------
    born, chains
        The law as rejection sampling found it, or else any chains that were run.
    failure
        Why there are no draws, unless it is `normalisable`.
    """

    def __init__(self, state: "State") -> None:
        super().__init__(state)
        self.evaluator, self.region = state.evaluator, Region.of(state.evaluator)
        self.born: Born | None = None
        self.chains: Chains | None = None
        self.failure, self._may_have_norm = "", False
        if not self._rejection_settles():
            self._run_chains()
        self.normalisable = not self.failure
        # Draws from a heavy tail may lie further out than anyone would start a path.
        self.farthest = 1e61 if self.born and self.born.tail else FARTHEST

    def _rejection_settles(self) -> bool:
        """Try rejection sampling, and say whether its draws or its refusal stand."""
        if (axes := len(self.space.axes)) > _MOST_REJECTED:
            return False
        try:
            self.born = normalise(self.region)
        except NoBornLawError as error:
            self.failure = str(error)
            return axes <= _ALWAYS_REJECTED or not isinstance(error, UnmappedError)
        return axes <= _SURELY_REJECTED or self.born.sampler.proposal.acceptance > POOR_ACCEPTANCE

    def _run_chains(self) -> None:
        try:
            self.chains = Chains(self.region)
            self.failure = self.chains.failure or ""
            self._may_have_norm = True
        except NoBornLawError as error:
            self.failure, self._may_have_norm = str(error), isinstance(error, UnmappedError)
        # Poor rejection sampling is better than none.
        if self.born and self.failure:
            self.chains, self.failure = None, ""
        elif self.chains:
            self.born, self.work, self.parted = None, self.chains.work, self.chains.parted

    def require_draws(self) -> None:
        """Say why there are no draws, if there are none."""
        if self.normalisable:
            return
        problem = f"cannot be {'sampled' if self._may_have_norm else 'normalised'}: {self.failure}."
        if not (self.chains or self.space.extent):
            walls = ' and boundary="wall"' * (len(self.space.axes) > _MOST_REJECTED)
            problem += f" If it holds only in a box, give that as extent={walls}."
        raise ValueError(f"{self.state.name} {problem} Paths can still be run from a given start=.")

    def draw(self, seed: int, first: int, count: int, t: float = 0.0) -> Floats:
        if not t or self.state.stationary:
            self.require_draws()
            source = self.born.sampler.proposal if self.born else cast("Chains", self.chains)
            return self.space.to_starts(source.draw(seed, first, count))
        restarted = self.state.restarted(Timeline(t))
        later = cast("SearchingSampler", restarted.sampler)
        if self.born and not later.chains and self.conserves:
            lost = self.sample.log_norm - (later.sample.log_norm if later.born else -math.inf)
            if lost > _OVERLOOKED:
                raise ValueError(
                    f"only {math.exp(-lost):.0%} of the probability of {self.state.name} was "
                    f"found at t={t:g}: give an extent that holds it then, or a start"
                )
        return later.draw(seed, first, count)

    def typical(self, count: int, t: float = 0.0) -> Floats:
        if self.born:
            affordable = int(_TRIALS_OF_TYPICAL * self.born.sampler.proposal.acceptance)
            count = min(count, max(_FEW_POINTS, affordable))
        if not self.chains:
            return super().typical(count, t)
        if t and not self.state.stationary:
            return self.state.restarted(Timeline(t)).sampler.typical(count)
        self.require_draws()
        return self.chains.typical(count)

    def has_density_of(self, other: "State") -> bool:
        if type(other) is not type(self.state):
            return False
        first, second = (own.symbols.compile(own.form) for own in (self.evaluator, other.evaluator))
        return first == second and self.space == replace(other.space, masses=self.space.masses)

    def normalised(self, log_density: Floats, points: Floats, t: Floats) -> Floats:
        if not self.born:
            return log_density
        if self.born.evaluator is not self.evaluator:
            # It ends with its tables.
            log_density = self.born.evaluator.log_density(points, t)
        # What an absorber has taken stays missing.
        return log_density - self.integrals.log_norms(
            np.zeros(1) if self.state.report.absorbs else t
        )

    @cached_property
    def integrals(self) -> Integrals:
        """The norm, the marginals and the means."""
        self.require_draws()
        assert self.born, "chains give no integrals"
        stationary, absorbs = self.state.stationary, self.state.report.absorbs
        return Integrals(
            self.born, stationary=stationary, keeps_norm=self.conserves, absorbs=absorbs
        )

    # The sample, and what is measured on it.

    @cached_property
    def sample(self) -> WeightedSample:
        """An importance sample at t = 0.

        With no Born law it fills the extent or lies near 0, or in many coordinates about a peak.
        """
        if found := self.born or self.chains:
            return found.sample
        low, high = np.array(self.space.extent or [(-4.0, 4.0)] * len(self.space.axes)).T
        if len(low) > _MOST_REJECTED and len((peak := self.region.search(16, 1).bounded()).owner):
            low, high = self.space.clip(np.vstack(peak.bounds(1, 2)))
        points = low + (high - low) * portable.qmc(_FEW_POINTS, len(low))
        points = points[np.isfinite(self.evaluator.log_density(points, 0.0))]
        # Every so many points of the sequence itself may all lie together.
        points = points[np.argsort(points[:, 0], kind="stable")]
        return WeightedSample.even(0.0, points if len(points) else high[None])

    def samples(self, times: Floats) -> Iterable[WeightedSample]:
        """Return a small importance sample at each of the times at which one can be found."""
        if self.born and not self.state.stationary:
            return self.born.samples(times, _FEW_POINTS, 1)
        if self.chains and not self.state.stationary:
            return self.chains.samples(times)
        points = self.sample.typical(_FEW_POINTS)
        return [WeightedSample.even(time, points) for time in times.tolist()]

    @cached_property
    def alike(self) -> list[Indices]:
        if self.chains or not self.space.pooled:
            return self.chains.alike if self.chains else []
        return exchange.alike(self.evaluator, self.sample.typical(64), 0.0)

    @cached_property
    def size(self) -> float:
        """The largest spread of a coordinate."""
        found, sample = self.born or self.chains, self.sample
        spreads = sample.spreads() if found else np.ptp(sample.points, axis=0) / 2
        return float(spreads.max() or 1)

    def radius_holding(self, fraction: float) -> float:
        squares = np.square(self.sample.points)
        radii = (np.sqrt(squares[:, own.axes].sum(axis=1)) for own in self.space.particles)
        return max(float(self.sample.quantiles(radius, [fraction])[0]) for radius in radii)

    @cached_property
    def wavenumber(self) -> float:
        """The root mean square of |∇ψ/ψ|, to two digits."""
        kinetic = self.evaluator.energies(self.sample.points, 0.0)[1]
        # Near a node or a wall, a few points could outweigh the rest.
        share = 0.9999 if self.born else 0.99 if self.chains else 0.5
        ceiling = self.sample.quantiles(np.nan_to_num(kinetic), [share])
        found = math.sqrt(2 * self.space.mass * self.sample.mean(np.minimum(kinetic, ceiling)))
        # A flat ψ has no scale but that of its domain, whose slowest mode has about this one.
        return portable.rounded(max(found, (1 if self.space.bounded else 0.25) / self.size), 2)

    @cached_property
    def probe_times(self) -> Floats:
        """Times by which a moving state has begun to show how it moves."""
        # Each axis has its share of the wavenumber.
        width = math.sqrt(len(self.space.axes) if self.chains else 1) / self.wavenumber
        widths = self.born.peaks.width if self.born else np.array([[width]])
        return np.asarray(_PROBE_TIMES * (widths * widths * self.space.masses).min(axis=1).max())

    def ends(self, times: Floats) -> dict[int, Ends]:
        """Return the behaviour of ψ at the ends of each bounded axis, at these times."""
        known = self.evaluator, self.sample, self.wavenumber, times
        return {axis: at_ends(*known, axis) for axis in self.space.bounded}

    @cached_property
    def first_ends(self) -> dict[int, Ends]:
        """The behaviour of ψ at its ends, in the first moments."""
        timed = self.evaluator.symbols.t in self.evaluator.motion
        return self.ends(np.append(0, self.probe_times if timed else []))

    @cached_property
    def discontinuities(self) -> Discontinuities:
        """The kinks and jumps of ψ where its pieces meet, and its kinks at the ends."""
        kink, jump = between_pieces(self.evaluator, self.sample)
        return Discontinuities(kink or any(own.kink for own in self.first_ends.values()), jump)

    @cached_property
    def conserves(self) -> bool:
        """Whether ∂ₜρ + ∇·j vanishes in the first moments, so that ψ keeps its norm."""
        if self.evaluator.currentless and self.state.stationary:
            return True
        if self.state.report.absorbs:
            return False
        for sample in self.samples(np.zeros(1) if self.state.stationary else self.probe_times):
            left, allowed = residual(self.evaluator, sample.points, sample.time)
            if sample.mean(np.abs(left)) > sample.mean(allowed):
                return False
        return True

    # Where a run's paths may be.

    def _reach(self, conditions: RunConditions) -> Floats:
        """Return the corners of a box as far as the drift and the noise carry the starts."""
        duration, diffusion, starts, _ = conditions
        points, mass = np.reshape(np.asarray(starts), (-1, len(self.space.axes))), self.space.mass
        momenta = self.evaluator.ratios(points[:: len(points) // 1024 + 1], 0.0).imag
        carried = np.median(np.nan_to_num(momenta), axis=0) / mass * duration
        margin = 5 * math.sqrt(diffusion * duration / mass) + 1 / self.wavenumber
        lows = points.min(axis=0) + np.minimum(carried, 0) - margin
        highs = points.max(axis=0) + np.maximum(carried, 0) + margin
        return np.transpose([*map(_outwards, lows.tolist(), highs.tolist())])

    @cached_property
    def _first_ranges(self) -> Floats:
        return self.sample.ranges()

    def _holding(self, born: Born, conditions: RunConditions) -> Floats:
        """Return the corners of a box that holds the probability and the starts throughout."""
        duration = 0.0 if self.state.stationary else conditions.duration
        later = born.farthest(duration) if duration else ()
        ends = [self._first_ranges, *(own.ranges() for own in later)]
        if born.tail:
            # Most of such a range would be empty, and the body would lie in one bin.
            middle = np.median(born.sample.typical(65), axis=0)
            ends = [*np.clip(ends, middle - 8 * born.spreads, middle + 8 * born.spreads)]
        # Past the extent there may be copies of the state, which no path reaches.
        lowest, highest = born.region(duration).low, born.region(duration).high
        if conditions.starts is not None:
            starts = conditions.starts.reshape(-1, len(lowest))
            first, last = np.quantile(starts, [0.25, 0.75] if born.tail else [0, 1], axis=0)
            ends.append(np.array([first - born.spreads, last + born.spreads]))
            lowest = np.where(first < lowest, -np.inf, lowest)
            highest = np.where(last > highest, np.inf, highest)
        ranges = [_outwards(min(own), max(own)) for own in np.vstack(ends).T.tolist()]
        return np.asarray(np.clip(np.transpose(ranges), lowest, highest))

    def _visited(self, conditions: RunConditions) -> Floats:
        """Return the corners of a box that holds the points of chains, and the starts."""
        times = conditions.duration * later_shares(0 if self.state.stationary else ANCHORS)
        clouds = [own.points for own in (self.sample, *self.samples(times))]
        if conditions.starts is not None:
            clouds.append(conditions.starts.reshape(-1, len(self.space.axes)))
        # So few points do not reach the tails.
        points, margin = np.vstack(clouds), self.sample.spreads()
        lows, highs = points.min(axis=0) - margin, points.max(axis=0) + margin
        return np.transpose([*map(_outwards, lows.tolist(), highs.tolist())])

    def axes(self, conditions: RunConditions) -> tuple[Axis, ...]:
        if conditions.timeline != FROM_ZERO:
            later = self.state.restarted(conditions.timeline)
            return later.sampler.axes(conditions._replace(timeline=FROM_ZERO))
        if self.space.spherical:
            return super().axes(conditions)
        if conditions.starts is None:
            self.require_draws()
        born, names, axes = self.born, self.space.axes, []
        if self.chains:
            corners = self._visited(conditions)
        else:
            corners = self._holding(born, conditions) if born else self._reach(conditions)
        for axis, (low, high) in enumerate(corners.T.tolist()):
            # An axis covers the whole of a ring, and ends on any wall that it comes near.
            first, last = self.space.limits(names[axis])
            near = math.inf if names[axis] in self.space.periodic else (high - low) / 4
            ends = first if low < first + near else low, last if high > last - near else high
            # Fine detail gets more bins.
            detail = np.median(born.peaks.width[:, axis]) if born else math.inf
            bins = min(20 * math.ceil((ends[1] - ends[0]) / detail / 10), 1200 // len(names))
            axes.append(Axis(names[axis], *ends, max(_BINS, bins)))
        return tuple(axes)

    def box(self, t: float, duration: float) -> tuple[Floats, Floats] | None:
        """Return the corners of the extent at a time in a run, as it follows the probability.

        Beyond them a formula may hold copies of the state, which are no part of its Born law.
        """
        if not (self.space.extent and self.born):
            return None
        return self.born.region(0.0 if self.state.stationary else duration).corners(t)
