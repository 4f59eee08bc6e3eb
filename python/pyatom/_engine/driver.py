"""The one loop: it cuts a plan into slices, has them run, and passes on what they give."""

import contextlib
import math
import sys
from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Any, Protocol

import polars as pl

from pyatom._base import limits
from pyatom._engine import signals
from pyatom._engine.courier import Courier
from pyatom._engine.ensemble import Ensemble
from pyatom._engine.executors import Resources
from pyatom._engine.time_parallel import TimeParallel

# A call in this process is short, so that Ctrl-C is heard; one sent away must outweigh its trip.
LOCAL_SECONDS = 0.1
REMOTE_SECONDS = 2.0
# Loading a walker costs as much as this many steps, so a huge ensemble takes many calls a slice.
_LOADING_STEPS = 10
_HUGE_SLICE_STEPS = 512
_HUGE_SLICE_SECONDS = 4.0
# A column of so many fills one huge page.
_SLICE_ROWS = 2**18
# Dask warns of tasks that are a few times larger.
_REMOTE_BYTES = 2**22
# Tasks of so many paths keep the copies of their walkers small beside the ensemble.
_WINDOW_PATHS = 2**16
_FIRST_WORK = 50_000
_ONE_THREAD = Resources()


class Sink(Protocol):
    """Where a run is stored."""

    def add(self, ensemble: Ensemble, rows: pl.DataFrame | None) -> None:
        """Take the rows of the slice that has just ended."""

    def close(self, ensemble: Ensemble) -> None:
        """Make safe what there is, whether or not the run is complete."""


def task_seconds(measured: float, work: float) -> float:
    """Return the time that a task of so much work took. Nothing else sizes the slices.

    It is the workers' own time, since counting a slow network would shrink tasks to nothing.
    Tests put in its place a function of the work, which is in steps of the paper's kernel.
    """
    return max(1e-6, measured)


def _next_slice(
    ensemble: Ensemble, resources: Resources, workers: int, work: float
) -> tuple[int, int]:
    """Return the step at which the next slice ends, and the trajectories in each of its tasks.

    `work` is the number of trajectory-steps that one task should take.
    """
    plan, count = ensemble.plan, len(ensemble.moving)
    if not count:
        return plan.steps, 1
    size = share = math.ceil(count / workers)
    if resources.executor is None:
        steps = work / size
        steps = max(steps, min(_HUGE_SLICE_STEPS, steps * _HUGE_SLICE_SECONDS / LOCAL_SECONDS))
    else:
        size = min(size, max(1, _REMOTE_BYTES // ensemble.walkers[0].nbytes))
        steps = work / size
    if plan.every is not None:
        # The kernel holds the whole point of each row, whichever columns are kept.
        rows = limits.rows_of(_SLICE_ROWS, max(len(plan.columns), len(plan.model.state.space.axes)))
        steps = min(steps, max(1, rows * min(workers, 4) // count) * plan.every)
    steps = max(1, int(steps) // 16 * 16 or int(steps))
    review = 1 << ensemble.step.bit_length() if plan.gives_up else plan.steps
    end = min(plan.steps, review, ensemble.step + steps)
    if (window := plan.model.window_steps) < math.inf:
        # A worker that took a second task through the same frames would have to solve for them
        # again, unless they are all in one window.
        size = share if window < 1 else min(size, _WINDOW_PATHS)
        if size < share:
            end = min(end, ensemble.step + int(window))
    elif size * steps > 2 * work:
        size = min(size, 64 * math.ceil(work / (end - ensemble.step + _LOADING_STEPS) / 64))
    return end, size


def slices(
    ensemble: Ensemble, resources: Resources, sink: Sink | None
) -> Generator[pl.DataFrame | None, None, None]:
    """Carry out the ensemble's plan, and yield the rows of each slice.

    However this ends, the sink holds every finished slice.
    """
    local, cost = resources.executor is None, ensemble.plan.model.state.evaluator.cost
    target, work = LOCAL_SECONDS if local else REMOTE_SECONDS, _FIRST_WORK / cost
    # Stepping in parallel in time gains from cores, and not from threads that take turns on one.
    cores = min(resources.threads, limits.cores()) if local else resources.threads
    parallel, courier = TimeParallel(ensemble, cores), Courier()
    try:
        while not ensemble.complete:
            # The starts come first and alone, so that a run on disk has a checkpoint at once.
            runner = resources if ensemble.started else replace(resources, executor=None)
            workers = runner.workers()
            special = parallel.next_slice(workers) if ensemble.started else None
            end, size, merging = special or (*_next_slice(ensemble, runner, workers, work), None)
            end = end if ensemble.started else 0
            steps = end - ensemble.step
            tasks = ensemble.tasks(end, size, cores if merging else resources.threads, merging)
            rows, seconds, gained = ensemble.accept(end, runner.run(tasks, courier))
            if steps and not special:
                work = size * (steps + _LOADING_STEPS)
                work = max(64, work * min(8, target / task_seconds(seconds, work * cost)))
            if not gained:
                parallel.rest_after(steps)
            if sink:
                sink.add(ensemble, rows)
            yield rows
            # Their memory can serve the next slice.
            del rows
    finally:
        courier.close()
        # A stream that is left open until Python exits has no threads left to write with.
        if sink and not sys.is_finalizing():
            sink.close(ensemble)


def drive(
    ensemble: Ensemble,
    resources: Resources = _ONE_THREAD,
    sink: Sink | None = None,
    take: Callable[[pl.DataFrame | None], Any] = lambda rows: None,
) -> None:
    """Go through all `slices`, and hear signals only where the work can stop."""
    with (
        signals.deferred(termination=sink is not None),
        contextlib.closing(slices(ensemble, resources, sink)) as each,
    ):
        for rows in each:
            take(rows)
