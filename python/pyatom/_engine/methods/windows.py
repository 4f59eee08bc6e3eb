"""Taking paths through the frames of a source, one window at a time.

A step between records that is longer than a window is cut into `Model.parts` equal parts, which the
kernel counts as steps. Their number follows from the source and dt alone. Otherwise windows end
only at records, so no path depends on where they fall.
"""

import bisect
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pyatom import _core
from pyatom._engine import signals
from pyatom._engine.task import Result, Task
from pyatom._solvers.grid import frames_of
from pyatom.states import State


def _pieces(task: Task) -> Iterator[tuple[Task, int]]:
    """Yield the task of each window, in parts of steps, with the first stop that it counts for."""
    parts, most = task.model.parts, max(1, int(min(task.model.window_steps, 2**60)))
    stops, begin = [stop * parts for stop in task.stops], task.step * parts
    done = 0
    while done < len(stops):
        end = min(begin + most, stops[-1])
        rows = None
        if task.rows is not None:
            first, every = task.rows[0] * parts, task.rows[1] * parts
            if first <= begin and begin > task.step * parts:
                first += ((begin - first) // every + 1) * every
            rows = (first, every, task.rows[2]) if first <= end else None
        reached = bisect.bisect_right(stops, end)
        own = sorted({*stops[done:reached], end})
        axes = () if begin % parts else task.axes
        yield replace(task, step=begin, stops=own, rows=rows, axes=axes), done
        begin, done = end, reached


def fields(state: State, begin: float, end: float, threads: int | None = None) -> list[_core.Field]:
    """Return all the fields that a state looks up between two times."""
    if not state.sources:
        return []
    begin, end = sorted((begin, end))
    static = [frames_of(own).field(0, 0) for own in state.sources[1:]]
    return [frames_of(state.sources[0]).field(begin, end, threads, signals.poll_here), *static]


def advance(task: Task, record: Callable[[Task, list[_core.Field]], Result]) -> Result:
    """Do a task, with a call of `TapeModel._record` for each window that it passes through."""
    model, state = task.model, task.model.state
    if not state.sources:
        return record(task, [])
    frames, walkers, rows = frames_of(state.sources[0]), task.walkers, []
    frames.remember(task.bookmark)
    at_stops = np.empty((len(walkers), len(task.stops), len(model.layout)))
    counts = np.zeros((len(task.stops), sum(axis.bins for axis in task.axes)), np.uint64)
    for piece, first in _pieces(task):
        begin, end = (model.time(step / model.parts) for step in (piece.step, piece.stops[-1]))
        found = record(replace(piece, walkers=walkers), fields(state, begin, end, task.threads))
        own = slice(first, first + len(piece.stops))
        # A window that ends between stops fills the next one, until a later window replaces it.
        walkers, at_stops[:, own] = found.walkers, found.totals
        if piece.axes:
            counts[own] += found.counts.astype(np.uint64).reshape(len(piece.stops), -1)
        rows += found.rows
    latest = frames.bookmark(model.time(task.stops[-1])) if task.leads else None
    known = latest and task.bookmark and latest.frame == task.bookmark.frame
    return Result(walkers, at_stops, counts, rows, bookmark=None if known else latest)
