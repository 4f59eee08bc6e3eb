"""The times of a solution's frames and steps, which crowd where V changes suddenly."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from pyatom._base.checks import Floats
from pyatom._solvers.grid import bisection, fields
from pyatom._solvers.grid.box import Line
from pyatom._solvers.grid.fields import Field

# The duration is halved so many times everywhere, and at most so many where V calls for it.
_SEARCHED, _DEEPEST = 9, 30
_MOST_SLICES = 2**12
# V is smooth over a slice of time if its fourth difference is below this share of its range.
_SMOOTH = 0.05
# By the number of coordinates: the boxes along each, and in time, in which flashes are looked for.
_BOXES, _FLASHES = ((128, 512), (24, 128), (8, 64)), 4
# The times at which a driven potential is searched for steps: throughout, and about its events.
_SHAPES = 7


class Schedule(NamedTuple):
    """The duration in equal intervals, each of which has a frame and so many steps.

    Pairs of intervals may be halved again and again. `levels` then says, for each interval that
    results, how often it was halved.
    """

    duration: float
    intervals: int
    steps: int
    levels: tuple[int, ...] = ()

    @property
    def dt(self) -> float:
        """The longest time step."""
        return self.duration / (self.intervals * self.steps)

    @property
    def last(self) -> int:
        """The index of the last frame."""
        return len(self.levels) or self.intervals

    def places(self) -> Floats:
        """Return the time of each frame in whole intervals, which is exact."""
        if not self.levels:
            return np.arange(self.intervals + 1.0)
        return np.append(0, np.cumsum(0.5 ** np.array(self.levels)))

    def times(self) -> Floats:
        """Return the time of each frame."""
        return np.append(self.places()[:-1] * (self.duration / self.intervals), self.duration)


class Events(NamedTuple):
    """Times, in ascending order, around which V is smooth only over these lengths of time."""

    times: Floats
    lengths: Floats

    def _allowed(self, times: Floats) -> Floats:
        """Return the longest interval at each time, which grows with the distance from an event."""
        before = np.minimum.accumulate(np.append(np.inf, self.lengths - self.times))
        after = np.minimum.accumulate(np.append(self.lengths + self.times, np.inf)[::-1])[::-1]
        index = np.searchsorted(self.times, times)
        return np.asarray(np.minimum(before[index] + times, after[index] - times))

    def graded(self, schedule: Schedule, finer: float) -> Schedule:
        """Return a schedule whose intervals are halved towards the events, by a factor `finer`."""
        if not len(self.times):
            return schedule
        pairs = -(-schedule.intervals // 2)
        levels, longest = np.zeros(pairs, int), schedule.duration / pairs
        while True:
            lengths = longest * 0.5**levels
            long = lengths * finer > self._allowed(np.cumsum(lengths) - lengths / 2)
            if not (long := long & (levels < _DEEPEST + 4)).any():
                break
            levels = np.repeat(levels + long, 1 + long)
        if not levels.any():
            return schedule
        return schedule._replace(intervals=2 * pairs, levels=tuple(np.repeat(levels, 2).tolist()))


NO_EVENTS = Events(np.zeros(0), np.zeros(0))


def _kicks(field: Field, places: Floats, duration: float, phase: float) -> Events:
    """Find the pulses that are so short that they fall between the first samples."""
    length = duration / 2**_SEARCHED
    centres = fields.with_time(places, (np.arange(2**_SEARCHED)[:, None] + 0.5) * length)
    half = np.append(0 * places[0], length / 2)
    found = bisection.hidden(field, centres.reshape(-1, len(half)), half, phase / length)
    lengths = found.widths * length
    kept = (found.heights > found.ranges / 2) & (found.heights * lengths > phase / 4)
    return Events(found.points[kept, -1], lengths[kept])


def _flashes(field: Field, lines: Sequence[Line], duration: float, phase: float) -> Floats:
    """Return events (event, axis) at which V changes suddenly, if only in a small region."""
    along, slices = _BOXES[len(lines) - 1]
    edges = [np.linspace(line.low, line.high, along + 1) for line in lines]
    corners = fields.points_of([*edges, np.linspace(0, duration, slices + 1)])
    changes = np.abs(np.diff(field(corners), 2)).max(axis=0)
    most, when = changes.max(axis=-1), changes.argmax(axis=-1) + 1
    peaks = (most == ndimage.maximum_filter(most, 3)) & (most * duration > phase)
    seen = corners[(*np.nonzero(peaks), when[peaks])][np.argsort(-most[peaks], kind="stable")]

    found = bisection.hidden_between(field, corners, phase / duration)
    order = np.argsort(-found.heights, kind="stable")
    unseen = found.points[order[(found.heights > found.ranges)[order]]]
    return np.vstack([seen[:_FLASHES], unseen[:_FLASHES]])


def find_events(
    field: Field, lines: Sequence[Line], typical: Floats, duration: float, phase: float
) -> tuple[Events, Floats]:
    """Return when V changes so suddenly as to turn ψ by a phase, and times that show its shapes.

    The field takes the time as its last axis. It is watched at the typical places of ψ, throughout
    the box, and at any flashes. Each place has a neighbour, and only what both see counts: a step
    that moves passes them one after the other.
    """
    flashes, (lows, highs) = _flashes(field, lines, duration, phase), fields.ends_of(lines)
    places = np.vstack([typical, fields.probes(lines, len(typical))])
    apart = (highs - lows) * fields.scattered(len(lines), 2)[1] / 300
    # A flash may be narrow, so its neighbour is closer.
    sites = (places, apart), (flashes[:, :-1], apart / 30)
    pairs = np.concatenate([points[:, None] + [0 * by, by] for points, by in sites])
    events = _bisected(field, pairs, duration, phase)
    shares = (np.arange(_SHAPES) / (_SHAPES - 1)) ** 1.1
    some = events.times[:: max(len(events.times) // _SHAPES, 1)]
    return events, np.unique(np.concatenate([duration * shares, some, flashes[:, -1]]))


def _bisected(field: Field, pairs: Floats, duration: float, phase: float) -> Events:
    """Halve the duration until V is smooth in each slice, at pairs of places (pair, 2, axis)."""
    kicks, found = _kicks(field, pairs[:, 0], duration, phase), [NO_EVENTS]
    slices: NDArray[np.int64] = np.zeros(1, np.int64)
    for depth in range(_DEEPEST + 1):
        length = duration / 2**depth
        samples = (slices[:, None] + np.linspace(0, 1, 5)) * length
        values = field(fields.with_time(pairs, samples[..., None, None]))
        rest = np.abs(np.diff(values, 4, axis=2))[:, :, 0]
        rough = (rest > _SMOOTH * np.ptp(values, axis=2)) & (rest * length > phase)
        wanted = rough.all(axis=-1).any(axis=(0, 2))
        wanted |= np.isin(slices, kicks.times[kicks.lengths < length] // length)
        found.append(Events((slices[wanted] + 0.5) * length, np.full(wanted.sum(), length / 2)))
        kept = slices if depth < _SEARCHED else slices[wanted]
        if not 0 < len(kept) <= _MOST_SLICES:
            break
        slices = (2 * kept[:, None] + np.arange(2)).ravel()
    times, lengths = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(times, kind="stable")
    return Events(times[order], lengths[order])


def dividing(duration: float, dt: float, interval: float) -> Schedule:
    """Return a schedule with steps and intervals no longer than these, and frames in fours."""
    intervals = 4 * max(2, math.ceil(duration / interval / 4 - 1e-9))
    return Schedule(duration, intervals, max(1, math.ceil(duration / intervals / dt - 1e-9)))


def with_step(duration: float, dt: float, interval: float) -> Schedule:
    """Return a schedule with the user's step, or just under it if that does not fit the frames."""
    count = max(4, math.ceil(duration / dt - 1e-9))
    most = max(1, min(math.floor(interval / dt), count // 4))
    fitting = (
        steps for steps in range(most, max(most // 2, most - 10**4), -1) if count % steps == 0
    )
    steps = next(fitting, most)
    return Schedule(duration, -(-count // steps), steps)
