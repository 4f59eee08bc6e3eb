"""The frames of a source that are in memory, and how to reach any other.

A solver only runs forward. Going back means starting again from a snapshot, and those that are kept
lie further apart the further they are from the present, as in Griewank's checkpointing. So a pass
backward through n frames takes time in proportion to n log n, and no more memory for larger n.
"""

import bisect
import cmath
import math
import threading
import weakref
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pyatom import _core
from pyatom._base import limits
from pyatom._base.checks import Floats
from pyatom._expressions import Tape
from pyatom._solvers.grid.box import GHOSTS
from pyatom._solvers.grid.source import ArraySource, Complexes, Snapshot, Solver, Source, as_pairs

# The check for signals, which is made between frames.
Poll = Callable[[], None] | None

# A value between two frames depends on so many.
STENCIL = 4
# Each window loads every path again, so it takes so many bytes, but has between so many intervals.
_WINDOW_BYTES, _FEWEST_INTERVALS, _MOST_INTERVALS = 2**24, 3, 64
_CROWDED_BYTES = 2**30
# Beyond the window, frames and snapshots are each kept up to so many bytes.
_CACHE_BYTES = 2**25
# However large they are, so many snapshots are kept going forward, and going backward.
_FEWEST_SNAPSHOTS, _FEWEST_BACKWARD = 2, 6
# Snapshots lie at least so many frames apart, so that a window holds only one.
_SNAPSHOT_SPACING = 8
# A tape runs on so many points at a time, which bounds the copies.
_AT_ONCE = 2**16
# A thread keeps the frames of so many sources.
_SOURCES = 4


class Bookmark(NamedTuple):
    """A solver's snapshot, with the frame at which it was taken."""

    frame: int
    snapshot: Snapshot


def window_intervals(source: Source) -> int:
    """Return the number of intervals between frames that one window spans."""
    fitting = _WINDOW_BYTES // source.frame_bytes - STENCIL
    return min(max(fitting, _FEWEST_INTERVALS), _MOST_INTERVALS)


def window_duration(source: Source) -> float:
    """Return the longest time that always fits in one window.

    Where the frames crowd, as about a sudden change of V, a window may hold many more than usual.
    """
    intervals, times = window_intervals(source), source.times

    def least_span(count: int) -> float:
        spans = times[count:] - times[:-count]
        return float(spans.min()) if len(times) > count + STENCIL else math.inf

    if (span := least_span(intervals)) > intervals * source.usual_interval / 2:
        return span
    most = max(_CROWDED_BYTES // source.frame_bytes, intervals)
    return min(intervals * source.usual_interval, least_span(most))


class Frames:
    """One thread's view of a source. What it returns never depends on what was asked before."""

    def __init__(self, source: Source) -> None:
        self.source, self.moves = source, len(source.times) > 1
        self._stride = max(window_intervals(source), _SNAPSHOT_SPACING)
        self._frames: dict[int, _core.Frame] = {}
        self._snapshots: dict[int, Snapshot] = {}
        self._solver: Solver | None = None
        self._index = -1
        self._threads = source.threads or limits.cores()
        self._backward = False

    def span(self, begin: float, end: float) -> range:
        """Return the frames on which ψ depends between two times, with a margin for rounding."""
        times = self.source.times
        slack = 1e-12 * max(abs(times[0]), abs(times[-1]))
        low, high = np.searchsorted(
            times, [min(begin, end) - slack, max(begin, end) + slack], "right"
        )
        last_start = max(0, len(times) - STENCIL)
        first, last = (min(max(int(index) - STENCIL // 2, 0), last_start) for index in (low, high))
        return range(first, min(last + STENCIL, len(times)))

    def field(
        self, begin: float, end: float, threads: int | None = None, poll: Poll = None
    ) -> _core.Field:
        """Return the window of frames that covers two times, to be bound to a tape."""
        wanted, source = self.span(begin, end), self.source
        threads = threads or source.threads or limits.cores()
        if missing := [index for index in wanted if index not in self._frames]:
            self._drop_frames(wanted, len(missing))
            self._backward = missing[0] < self._index
        for index in missing:
            numbers = as_pairs(self._values(index, wanted.start, threads, poll))
            turn = cmath.exp(1j * source.phases[index])
            self._frames[index] = _core.Frame(source.axes, numbers, turn, source.single, threads)
        frames = [self._frames[index] for index in wanted]
        return _core.Field(frames, source.times[wanted.start : wanted.stop].tolist())

    def values(self, index: int) -> Complexes:
        """Return ψ at a frame, exactly as the solver gives it."""
        return self._values(index, index, self._threads, None).copy()

    def magnitudes(self, t: float) -> Floats:
        """Return about how large |ψ|² is at each point, from the frame that is nearest a time."""
        self.field(t, t)
        nearest = min(self.span(t, t), key=lambda index: abs(self.source.times[index] - t))
        padded = self._frames[nearest].squared_moduli()
        shape = [axis.points + 2 * GHOSTS for axis in self.source.axes]
        return padded.reshape(shape)[(slice(GHOSTS, -GHOSTS),) * len(shape)]

    def snapshot(self, index: int) -> Snapshot:
        """Return the solver's snapshot at a frame."""
        return self._seek(index, index, self._threads, None).snapshot()

    def bookmark(self, t: float) -> Bookmark | None:
        """Return the latest snapshot from which a time can be reached, if one is at hand."""
        first = self.span(t, t).start
        index = max((index for index in self._snapshots if index <= first), default=None)
        return None if index is None else Bookmark(index, self._snapshots[index])

    def remember(self, bookmark: Bookmark | None) -> None:
        """Take in a snapshot that another process made, so as not to solve up to it again."""
        if bookmark is not None and bookmark.frame not in self._snapshots:
            self._snapshots[bookmark.frame] = bookmark.snapshot
            self._drop_snapshots(bookmark.frame)

    def _drop_frames(self, wanted: range, coming: int) -> None:
        """Make room for the coming frames, by dropping those furthest from the window."""
        excess = len(self._frames) + coming - _CACHE_BYTES // self.source.frame_bytes
        others = [index for index in self._frames if index not in wanted]
        others.sort(key=lambda index: -abs(index - wanted.start))
        for index in others[: max(excess, 0)]:
            del self._frames[index]

    def _drop_snapshots(self, focus: int) -> None:
        """Thin the snapshots where their gaps are least, for their distance before a frame."""
        size = sum(array.nbytes for array in next(iter(self._snapshots.values())).values())
        fewest = _FEWEST_BACKWARD if self._backward else _FEWEST_SNAPSHOTS
        while len(self._snapshots) > max(fewest, min(_CACHE_BYTES // max(size, 1), 256)):
            kept = [0, *sorted(self._snapshots)]
            # The last one before the focus stays, and so do those that the next window will need.
            latest = bisect.bisect_right(kept, focus) - 1
            costs = {
                kept[n]: (kept[n + 1] - kept[n - 1]) / (focus - kept[n]) for n in range(1, latest)
            }
            ahead = focus if self._backward else focus + 2 * self._stride + STENCIL
            costs |= {index: -index for index in kept if index > ahead}
            if not costs:
                return
            del self._snapshots[min(costs, key=costs.__getitem__)]

    def _values(self, index: int, focus: int, threads: int, poll: Poll) -> Complexes:
        if isinstance(self.source, ArraySource):
            return self.source.frame(index)
        return self._seek(index, focus, threads, poll).values()

    def _seek(self, index: int, focus: int, threads: int, poll: Poll) -> Solver:
        """Return the solver at a frame, and keep the snapshots that lead up to the `focus`."""
        source = self.source
        start = max((frame for frame in self._snapshots if frame <= index), default=0)
        solver, self._solver = self._solver, None
        if solver is None or not start <= self._index <= index:
            del solver
            solver, self._index = source.solver(start, self._snapshots.get(start), threads), start
        elif threads != self._threads:
            solver = source.solver(self._index, solver.snapshot(), threads)
        self._threads = threads
        # If this is interrupted, the solver may be between frames, and so it is not kept.
        while self._index < index:
            if poll:
                poll()
            solver.advance()
            self._index += 1
            if self._index % self._stride == 0 and self._index not in self._snapshots:
                self._snapshots[self._index] = solver.snapshot()
                self._drop_snapshots(focus)
        self._solver = solver
        return solver

    def evaluate(
        self, tape: Tape, inputs: Floats, times: Floats | float, more: Sequence[_core.Field] = ()
    ) -> Floats:
        """Run a tape on inputs (..., input), each of which looks up ψ at its own time (...).

        The source is field 0, and `more` are the fields after it.
        """
        flat = inputs.reshape(-1, tape.inputs)
        times = np.broadcast_to(times, inputs.shape[:-1]).ravel()
        found = np.empty((len(flat), sum(tape.outputs)))
        windows = np.searchsorted(self.source.times, times) // window_intervals(self.source)
        # The windows are taken in the order of time, in which a solver runs.
        order = np.argsort(windows, kind="stable")
        for rows in filter(len, np.split(order, np.flatnonzero(np.diff(windows[order])) + 1)):
            bound = tape.bind([self.field(times[rows].min(), times[rows].max()), *more])
            for some in np.array_split(rows, 1 + len(rows) // _AT_ONCE):
                found[some] = bound.evaluate(flat[some])
        return found.reshape(*inputs.shape[:-1], found.shape[1])


# Its attributes are the frames of the sources that this thread used last, by their digests.
_recent = threading.local()


def frames_of(source: Source) -> Frames:
    """Return this thread's frames of a source. They outlive a task, so a worker carries on."""
    known: dict[str, Frames] = vars(_recent)
    frames = known.pop(source.digest, None) or Frames(source)
    # An equal source from earlier may lie in a file that has changed since. The reference is weak,
    # so that the user's array is freed with its state.
    frames.source = weakref.proxy(source)
    # Only two sources at a time may hold a solver and a window.
    moving = [key for key, held in known.items() if held.moves]
    for key in {*list(known)[: 1 - _SOURCES], *(moving[:-1] if frames.moves else ())}:
        del known[key]
    known[source.digest] = frames
    return frames
