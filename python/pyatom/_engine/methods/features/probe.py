"""A state's expressions, evaluated where trial steps begin and end.

An *event* is a point followed by a time. What is found here decides every bit of a path, so it
uses only tapes and IEEE arithmetic, which are the same on every machine.
"""

from typing import NamedTuple

import numpy as np

from pyatom._base.checks import Floats
from pyatom._engine.timeline import lower_along
from pyatom._expressions import Tape, gradient, real
from pyatom.states import State
from pyatom.states._parts.lowered import USUAL_TOLERANCE, Event
from pyatom.states._parts.values import FROM_ZERO, Timeline

# The columns of `Probe.evaluate`. The velocities follow them.
LOG_MODULUS, KICK, SIDE = range(3)
_VELOCITIES = 3
_DRAWS = 1024


class Trials(NamedTuple):
    """Line segments, each from centre − half to centre + half."""

    centres: Floats  # [trial, axis and time]
    halves: Floats

    def take(self, chosen: np.ndarray) -> "Trials":
        """Return some of the segments."""
        return Trials(self.centres[chosen], self.halves[chosen])

    def ends(self) -> Floats:
        """Return the events [start, centre or end; trial; axis and time]."""
        return np.array([self.centres - self.halves, self.centres, self.centres + self.halves])


def norm(vectors: Floats) -> Floats:
    """Return the Euclidean length along the last axis, summed in a fixed order."""
    return np.asarray(np.sqrt(sum(part * part for part in np.moveaxis(vectors, -1, 0))))


class Probe:
    """Nelson's uncapped process in a state, with the step that the local rate alone would choose.

    Attributes
    ----------
    points
        Born draws at the start, or points about the origin if there is no Born law.
    coordinates
        The walker's, folded back into any walls and rings.
    formulas
        The expressions whose parts show where a feature may lie.
    joints
        The two ends of each ring, by its axis.
    length
        The kick (a step's standard deviation along one axis) where ψ is flat.
    """

    def __init__(self, wave: State, least_rate: float, timeline: Timeline = FROM_ZERO) -> None:
        self.axes, self.mass = len(wave.space.axes), wave.space.mass
        self.has_walls = "wall" in wave.space.boundary
        self.at = at = Event(self.axes)
        self.state = state = lower_along(timeline, wave, at, 1.0, None)
        self.formulas = list(state.drift)
        self.coordinates, self.joints = list(at.point), {}
        for axis, ends in wave.space.bounded.items():
            stretch = wave.space.stretches[axis]
            self.coordinates[axis] = stretch * state.columns[wave.space.axes[axis]]
            if wave.space.boundary[axis] == "periodic":
                self.joints[axis] = stretch * ends[0], stretch * ends[1]
        least = wave.space.mass * (least_rate + state.frequency)
        self.length = float(np.sqrt(USUAL_TOLERANCE / least))
        kick = real.sqrt(USUAL_TOLERANCE / (state.steepness + state.curvature + least))
        log_modulus = at.graph.zero if state.log_density is None else state.log_density / 2
        velocities = [wave.space.mass * part for part in state.drift]
        if not state.currentless or state.log_density is None:
            velocities += gradient(log_modulus, at.point)
        self._tape = Tape.compile([*at.point, at.t], [log_modulus, kick, state.side, *velocities])
        self._stream = np.random.Philox(key=0)
        if wave.sampler.normalisable:
            draws = wave.sampler.draw(0, 0, _DRAWS, timeline.t0)
            self.points = Tape.compile(at.start, state.start).evaluate(draws)
        else:
            self.points = wave.sampler.size * (2 * self.uniforms(_DRAWS, self.axes) - 1)

    @property
    def typical(self) -> Floats:
        """The `points` as events."""
        return np.column_stack([self.points, np.zeros(len(self.points))])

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

    def step(self, values: Floats, *, in_time: bool) -> Floats:
        """Return the local step, as a kick or as a time."""
        kick = values[..., KICK]
        return self.mass * kick * kick if in_time else kick

    def error(self, values: Floats, halves: Floats, *, in_time: bool) -> Floats:
        """Return the local error of trial steps, from the values at their `Trials.ends`.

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
