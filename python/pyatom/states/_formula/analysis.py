"""The numerical analysis of a formula, with each part computed when it is first needed."""

import math
from functools import cached_property
from itertools import compress

import numpy as np

from pyatom._base.checks import Floats
from pyatom.states._formula import continuity, ends
from pyatom.states._formula.averages import Averages
from pyatom.states._formula.born import Born, NoBornLawError
from pyatom.states._formula.discontinuities import (
    Discontinuities,
    Planes,
    find_discontinuities,
    hidden_planes,
)
from pyatom.states._formula.expression import Expression, Local
from pyatom.states._formula.marginals import Marginals
from pyatom.states._formula.normalisation import normalise
from pyatom.states._formula.rejection import WeightedSample
from pyatom.states._formula.starting_points import StartingPoints
from pyatom.states._parts import portable
from pyatom.states._parts.flow import Scales
from pyatom.states._parts.space import Space

# Of the time in which the state spreads. An error may vanish at t = 0, where ψ is often real.
_PROBE_TIMES = np.array([0.013, 0.17, 0.61, 2.3, 7.9])
_FEW_POINTS = 2048
# The spread of the local energy, over the kinetic energy, that rounding explains.
_EIGENSTATE = 1e-8


class Analysis:
    """The norm, scales and checks of a formula, which depend on its tapes and domain alone.

    Attributes
    ----------
    born
        None if ψ cannot be normalised, and `failure` then says why.
    """

    def __init__(self, expression: Expression, space: Space) -> None:
        self.expression, self.space, self._extent = expression, space, space.extent
        self.born: Born | None = None
        self.failure = ""
        try:
            self.born = normalise(expression, space)
        except NoBornLawError as error:
            self.failure = str(error)

    @cached_property
    def sample(self) -> WeightedSample:
        """An importance sample at t = 0. With no Born law, it fills the extent or lies near 0."""
        if self.born:
            return self.born.sample
        low, high = np.array(self._extent or [(-4.0, 4.0)] * self.expression.dimension).T
        points = low + (high - low) * portable.qmc(_FEW_POINTS, len(low))
        points = points[np.isfinite(self.expression.log_density(points, 0.0))]
        points = points if len(points) else high[None]
        return WeightedSample(0.0, points, np.full(len(points), 1 / len(points)), 0.0)

    @cached_property
    def local(self) -> Local:
        """The local values of ψ at the points of the sample."""
        return self.expression.local(self.sample.points, 0.0)

    @cached_property
    def ranges(self) -> Floats:
        """The ranges [end, axis] that hold nearly all of the sample."""
        return self.sample.ranges()

    @cached_property
    def size(self) -> float:
        """The largest spread of a coordinate."""
        return float(self.born.spreads.max() if self.born else np.ptp(self.sample.points) / 2 or 1)

    @cached_property
    def wavenumber(self) -> float:
        """The root mean square of |∇ψ/ψ|, to two digits."""
        with np.errstate(all="ignore"):
            squares = self.expression.steepness(self.sample.points, 0.0)
        # Near a node or a wall, a few points could outweigh the rest.
        ceiling = self.sample.quantiles(np.nan_to_num(squares), [0.9999 if self.born else 0.5])
        found = math.sqrt(self.sample.mean(np.minimum(squares, ceiling)))
        # A flat ψ has no scale but that of its domain, whose slowest mode has about this one.
        least = (1 if self.space.bounded else 0.25) / self.size
        return portable.rounded(max(found, least), 2)

    def _frequency(self) -> float:
        """Return how fast ∇ψ/ψ changes in time, beside its size."""
        if self.stationary:
            return 0.0
        times, points = self.probe_times[:, None], self.sample.typical(64)
        points, tick = np.broadcast_to(points, (len(times), *points.shape)), 2.0**-20 * times[0, 0]
        now, then = (
            self.expression.log_gradient(points, t).view(float) for t in (times, times + tick)
        )
        with np.errstate(all="ignore"):
            change, size = (
                np.median(np.nan_to_num(np.abs(v).sum(axis=-1)), axis=1) for v in (then - now, now)
            )
        return portable.rounded(float(np.median(change / (size + self.wavenumber)) / tick), 2)

    def _inner_planes(self) -> Planes:
        if self.expression.structure.log.real_factor is not None:
            return ()
        faces = self._extent or [()] * self.expression.dimension
        values = list(map(np.append, StartingPoints(self.expression).values, faces))
        for axis, (low, high) in self.space.bounded.items():
            values[axis] = values[axis][(low < values[axis]) & (values[axis] < high)]
        return hidden_planes(self.expression, self.sample, values, self.probe_times)

    def _planes(self) -> Planes:
        """Return the hidden nodal planes, and the ends at which `boundaries.fold` changes sign."""
        planes = list(self._inner_planes())
        for axis, own in self.first_ends.items():
            if self.space.boundary[axis] == "wall":
                planes += [(axis, end) for end in compress(self.space.bounded[axis], own.nodal)]
            elif own.misfit.any():
                first = np.append(0, self.probe_times)[own.misfit > 0][0]
                raise ValueError(ends.joint_text(self.space, axis, first))
            # Once round a ring, the sign must change at the joint if and only if that is a node.
            elif (own.opposite + all(own.nodal) + sum(a == axis for a, _ in planes)) % 2:
                planes.append((axis, self.space.bounded[axis][0]))
        return tuple(planes)

    def ends_at(self, times: Floats) -> dict[int, ends.Ends]:
        """Return the behaviour of ψ at the ends of each bounded axis, at these times."""
        return {
            axis: ends.examine(
                self.expression, self.space, axis, self.sample, times, self.wavenumber
            )
            for axis in self.space.bounded
        }

    @cached_property
    def first_ends(self) -> dict[int, ends.Ends]:
        """The behaviour of ψ at its ends, in the first moments."""
        return self.ends_at(np.append(0, self.probe_times))

    def scales(self) -> Scales:
        """Return the scales of length and time that set the steps."""
        finest = min(1 / self.wavenumber, self.born.peaks.width.min() if self.born else math.inf)
        crossing = self.expression.mass * self.size / self.wavenumber
        return Scales(
            self.wavenumber,
            portable.rounded(finest, 2),
            self._frequency(),
            self.discontinuities.kink,
            self._planes(),
            None if self.stationary else portable.rounded(10 * crossing, 1),
        )

    @cached_property
    def stationary(self) -> bool:
        """Whether |ψ|² and the drift are constant in time."""
        return continuity.is_stationary(self.expression, self.sample.typical(32))

    @cached_property
    def discontinuities(self) -> Discontinuities:
        """The kinks and jumps of ψ where pieces of the formula meet, and its kinks at the ends."""
        found = find_discontinuities(self.expression, self.sample, self.space)
        return found._replace(kink=found.kink or any(own.kink for own in self.first_ends.values()))

    @cached_property
    def probe_times(self) -> Floats:
        """Times by which a moving state has begun to show how it moves."""
        widths = self.born.peaks.width if self.born else np.array([[1 / self.wavenumber]])
        spreading = np.array(self.expression.masses) * widths * widths
        return np.asarray(_PROBE_TIMES * spreading.min(axis=1).max())

    def samples(self, times: Floats) -> list[WeightedSample]:
        """Return a small importance sample at each of the times at which one can be found."""
        if self.born and not self.stationary:
            return self.born.samples(times, _FEW_POINTS, 1)
        points = self.sample.typical(_FEW_POINTS)
        weights = np.full(len(points), 1 / len(points))
        return [WeightedSample(time, points, weights, 0.0) for time in times.tolist()]

    @cached_property
    def still(self) -> bool:
        """Whether ψ has no time and no current, so that there is nothing to conserve."""
        slopes = () if self.expression.timed[0] else self.expression.structure.log.gradient
        return bool(slopes) and all(slope.im.equals(0) for slope in slopes)

    @cached_property
    def conserves(self) -> bool:
        """Whether ψ conserves probability, and so keeps its norm, in the first moments."""
        times = np.zeros(1) if self.stationary else self.probe_times
        return self.still or all(
            continuity.conserves(self.expression, sample) for sample in self.samples(times)
        )

    def require_born(self) -> Born:
        """Return the Born law, which the caller knows to exist."""
        assert self.born
        return self.born

    @cached_property
    def marginals(self) -> Marginals:
        """The norm and the marginals, given a Born law."""
        born = self.require_born()
        return Marginals(born, stationary=self.stationary, keeps_norm=self.conserves)

    @cached_property
    def averages(self) -> Averages:
        """The exact averages, given a Born law."""
        steady = self.stationary and not self.expression.timed[1]
        return Averages(self.require_born(), self.marginals, steady=steady)

    @cached_property
    def energy_moments(self) -> tuple[float, float]:
        """Estimates of the local energy's mean and variance at t = 0."""
        sample = self.sample
        real, imaginary = continuity.local_energy(self.local, self.expression.mass)
        middle = float(sample.quantiles(np.nan_to_num(real), [0.5])[0])
        mean = middle + sample.mean(real - middle)
        with np.errstate(all="ignore"):
            flip = self.expression.spin_flip(sample.points, 0.0)
            return mean, sample.mean(np.square(real - mean) + np.square(imaginary) + flip)

    @cached_property
    def eigenvalue(self) -> float | None:
        """The local energy, if it is the same everywhere and always."""
        mean, variance = self.energy_moments
        kinetic = self.wavenumber**2 / (2 * self.expression.mass)
        level = math.sqrt(variance) <= _EIGENSTATE * (kinetic + 1e-4 * abs(mean))
        smooth = not any(self.discontinuities)
        fixed = self.expression.potential is not None and not self.expression.timed[1]
        return mean if level and fixed and self.stationary and smooth else None

    @property
    def energy_variance(self) -> float:
        """The variance of the local energy, with none left of an eigenstate's rounding."""
        if self.eigenvalue is not None:
            return 0.0
        if not self.born:
            return math.nan
        return math.inf if any(self.discontinuities) else self.energy_moments[1]
