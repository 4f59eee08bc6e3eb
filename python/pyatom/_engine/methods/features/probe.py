"""A state's expressions, evaluated where trial steps begin and end.

An *event* is a point followed by a time. What is found here decides every bit of a path, so it
uses only tapes and IEEE arithmetic, which are the same on every machine.
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from pyatom._base.checks import Floats
from pyatom._engine.timeline import lower_along, time_left
from pyatom._expressions import Tape, gradient, real
from pyatom._expressions.graph import ancestors
from pyatom.states import State
from pyatom.states._parts.lowered import USUAL_TOLERANCE, Event
from pyatom.states._parts.values import FROM_ZERO, Timeline

# The columns of `Probe.evaluate`. The velocities follow them.
LOG_MODULUS, KICK, SIDE = range(3)
_VELOCITIES = 3
_DRAWS = 1024
# Paths hardly enter a wall: a V of so many mean kinetic energies, so many decay lengths thick.
_WALL, _THICK = 400.0, 2.0
_DIRECTIONS = 16
# Handling one coordinate takes about as long as so many instructions of a tape.
_WORK_OF_AN_AXIS = 100


class Trials(NamedTuple):
    """Line segments, each from centre − half to centre + half."""

    centres: Floats  # [trial, axis and time]
    halves: Floats

    def pieces(self, size: int) -> list["Trials"]:
        """Cut them into lists of at most this size, of which there is at least one."""
        starts = range(0, max(1, len(self.centres)), size)
        return [Trials(self.centres[k : k + size], self.halves[k : k + size]) for k in starts]

    def take(self, chosen: np.ndarray) -> "Trials":
        """Return some of the segments."""
        return Trials(self.centres[chosen], self.halves[chosen])


def norm(vectors: Floats) -> Floats:
    """Return the Euclidean length along the last axis, summed in a fixed order."""
    return np.asarray(np.sqrt(sum(part * part for part in np.moveaxis(vectors, -1, 0))))


class Probe:
    """Nelson's uncapped process in a state, with the step that the local rate alone would choose.

    Attributes
    ----------
    typical
        Events: Born draws at the start, or points about the origin if there is no Born law.
    coordinates
        A path's, folded back into any walls and rings.
    formulas
        The expressions whose parts show where a feature may lie.
    length
        The kick (a step's standard deviation along one axis) where ψ is flat.
    work
        That of one evaluation, in instructions of a tape.
    """

    def __init__(self, state: State, least_rate: float, timeline: Timeline = FROM_ZERO) -> None:
        self.state, self.timeline, space = state, timeline, state.space
        self.axes, self.mass = len(space.axes), space.mass
        self.at = at = Event(self.axes)
        self.lowered = lowered = lower_along(timeline, state, at, 1.0, None)
        self.formulas, self.coordinates = list(lowered.drift), list(at.point)
        for axis in space.bounded:
            self.coordinates[axis] = space.stretches[axis] * lowered.columns[space.axes[axis]]
        least = self.mass * (least_rate + lowered.frequency)
        self.length = float(np.sqrt(USUAL_TOLERANCE / least))
        kick = real.sqrt(USUAL_TOLERANCE / (lowered.steepness + lowered.curvature + least))
        log_modulus = at.graph.zero if lowered.log_density is None else lowered.log_density / 2
        velocities = [self.mass * part for part in lowered.drift]
        if not lowered.currentless or lowered.log_density is None:
            velocities += gradient(log_modulus, at.point)
        # A long product stands for zero by a huge exponent.
        log_modulus = real.where(log_modulus < -1e99, -np.inf, log_modulus)
        self._tape = Tape.compile([*at.point, at.t], [log_modulus, kick, lowered.side, *velocities])
        self.work = self._tape.work + _WORK_OF_AN_AXIS * self.axes
        self._stream = np.random.Philox(key=0)
        if (sampler := state.sampler).normalisable:
            # Chains have such points already, and new draws would be costly.
            take = sampler.typical if sampler.work else partial(sampler.draw, 0, 0)
            draws = take(_DRAWS, timeline.t0)
            points = Tape.compile(at.start, lowered.start).evaluate(draws)
        else:
            points = sampler.size * (2 * self.uniforms(_DRAWS, self.axes) - 1)
        self.typical = np.column_stack([points, np.zeros(_DRAWS)])

    @cached_property
    def level(self) -> float:
        """The median of log |ψ| over the `typical` events."""
        levels = self.evaluate(self.typical)[:, LOG_MODULUS]
        return np.nan if np.isnan(levels).all() else float(np.nanmedian(levels))

    def unit(self, *, in_time: bool) -> float:
        """Return the step where ψ is flat, as a kick or as a time."""
        return self.mass * self.length * self.length if in_time else self.length

    def uniforms(self, *shape: int) -> Floats:
        """Return the next numbers between 0 and 1 of a fixed stream."""
        return np.asarray(((self._stream.random_raw(shape) >> np.uint64(12)) + 0.5) * 2.0**-52)

    def directions(self, count: int) -> Floats:
        """Return random unit vectors in space, as differences of events."""
        vectors = np.column_stack([self.uniforms(count, self.axes) - 0.5, np.zeros(count)])
        return np.asarray(vectors / norm(vectors)[:, None])

    def evaluate(self, events: Floats) -> Floats:
        """Return log |ψ|, the kick, the side of the nodes and the velocities, on the last axis."""
        return self._tape.evaluate(events)

    def along(self, trials: Trials) -> Floats:
        """Evaluate at the start, centre and end of each trial, in turn so as to save memory."""
        return np.array([self.evaluate(trials.centres + k * trials.halves) for k in (-1, 0, 1)])

    def step(self, values: Floats, *, in_time: bool) -> Floats:
        """Return the local step, as a kick or as a time."""
        kick = values[..., KICK]
        return self.mass * kick * kick if in_time else kick

    def error(self, values: Floats, halves: Floats, *, in_time: bool) -> Floats:
        """Return the local error of trial steps, from the values `along` them.

        It is the second difference of the drift, as a change in log ψ. In space, the error of
        Simpson's rule for log |ψ| is added, which shows a cliff that lies between the points.
        """
        start, centre, end = values
        bend = norm((start + end - 2 * centre)[:, _VELOCITIES : _VELOCITIES + self.axes])
        if in_time:
            error = bend * halves[:, -1] / (self.mass * values[..., KICK].max(axis=0))
        else:
            slopes = (start + 4 * centre + end)[:, -self.axes :] / 3
            rise = sum((slopes * halves[:, :-1]).T)
            error = bend * norm(halves) + np.abs(end[:, LOG_MODULUS] - start[:, LOG_MODULUS] - rise)
        # The kernel refuses a step that ends where ψ is undefined.
        return np.where(np.isfinite(error), error, 0.0)


class GridProbe(Probe):
    """A probe of a state on a grid, whose kick is a little shorter than that of a typical ψ.

    A grid hides no narrow feature, but the step still changes suddenly where V does. V alone shows
    where, so no frame of ψ need be computed for the search.
    """

    def __init__(self, state: State, least_rate: float, timeline: Timeline) -> None:
        super().__init__(state, least_rate, timeline)
        potential = self.at.graph.node(self.lowered.integrands["V"])
        tabulated = any(node.op == "locate" for node in ancestors([potential]))
        self.formulas = [] if tabulated else [potential]
        self._usual = np.median(self._potential(self.typical))
        self._around = self.directions(_DIRECTIONS)[:, None]

    def _potential(self, events: Floats) -> Floats:
        points = events[..., :-1] / self.state.space.stretches
        return self.state.evaluator.potential(points, self.timeline.at(events[..., -1]))

    def _excess(self, events: Floats) -> Floats:
        """Return 2m(V − its usual value), the square of the rate at which ψ decays."""
        return np.asarray(2 * self.mass * (self._potential(events) - self._usual))

    def everywhere(self, count: int) -> Floats:
        """Return events spread evenly over the grid, and over the time for which it has frames."""
        low, high = np.transpose(self.state.space.extent or ()) * self.state.space.stretches
        span = time_left(self.state, self.timeline)
        times = self.uniforms(count) * (span if span < np.inf else 0.0)
        return np.column_stack([low + (high - low) * self.uniforms(count, self.axes), times])

    def evaluate(self, events: Floats) -> Floats:
        """Return a log |ψ| of zero, and the kick, which is undefined in a wall."""
        excess, k = self._excess(events), self.state.scales.wavenumber
        # |∇ψ/ψ|² and |Δψ/ψ| are each about so large.
        rate = 2 * (np.abs(excess) + k * k)
        kicks = 1 / np.sqrt(rate / USUAL_TOLERANCE + 1 / (self.length * self.length))
        # In a wall V is very high, and is so a few decay lengths away too.
        wall = excess > _WALL * k * k
        nearby = events[wall] + _THICK / np.sqrt(excess[wall])[:, None] * self._around
        wall[wall] = (self._excess(nearby) > _WALL * k * k).any(axis=0)
        return np.stack([np.zeros(rate.shape), np.where(wall, np.nan, kicks)], axis=-1)
