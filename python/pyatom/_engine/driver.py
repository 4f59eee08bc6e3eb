"""The one loop: it cuts a plan into slices, has them run, and passes on what they give."""

import contextlib
import math
import sys
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar

import polars as pl

from pyatom import _core
from pyatom._base import checks, fork, limits
from pyatom._engine import executors, signals
from pyatom._engine.ensemble import Ensemble
from pyatom._engine.errors import ExecutorError
from pyatom._engine.leaps import Leaps
from pyatom._engine.task import Result, run_as_one

T = TypeVar("T")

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


class Sink(Protocol):
    """Where a run goes."""

    durable: bool

    def add(self, ensemble: Ensemble, rows: pl.DataFrame | None) -> None:
        """Take the rows of the slice that has just ended."""

    def close(self, ensemble: Ensemble) -> None:
        """Make safe what there is, whether or not the run is complete."""


class Nowhere:
    """Keeps nothing."""

    durable = False

    def add(self, ensemble: Ensemble, rows: pl.DataFrame | None) -> None:
        """Let the rows go."""

    def close(self, ensemble: Ensemble) -> None:
        """Do nothing: there is nothing to make safe."""


class Memory(Nowhere):
    """Keeps rows as they came, without a copy."""

    def __init__(self) -> None:
        self.frames: list[pl.DataFrame] = []

    def add(self, ensemble: Ensemble, rows: pl.DataFrame | None) -> None:
        """Take the rows of the slice that has just ended."""
        if rows is not None:
            self.frames.append(rows)


@dataclass(frozen=True)
class Resources:
    """Where and how visibly work is done. None of it changes a result."""

    threads: int
    executor: Any
    progress: bool | None

    @classmethod
    def read(cls, threads: Any, executor: Any, progress: Any) -> "Resources":
        """Check the user's arguments, and that this process can simulate."""
        fork.refuse_if_unsafe()
        _core.simd()
        if executor is not None:
            executors.adapt(executor)
        if threads is None:
            threads = limits.cores() if executor is None else 1
        threads = checks.integer("threads", threads, 1, limits.THREADS)
        return cls(
            threads, executor, None if progress is None else checks.flag("progress", progress)
        )

    def workers(self, poll: signals.Poll) -> int:
        """Return how many tasks can run at once. A cluster may grow, so ask again each slice."""
        return 1 if self.executor is None else executors.adapt(self.executor).workers(poll)

    def run(self, tasks: Sequence[executors.Job[T]], poll: signals.Poll) -> list[T]:
        """Return the results of the tasks, in order."""
        if self.executor is None:
            results = []
            for task in tasks:
                poll()
                results.append(task.run())
            return results
        return executors.adapt(self.executor).run(tasks, poll)


@contextlib.contextmanager
def progress_bar(
    show: bool | None, label: str, done: int, total: int, unit: str = "step"
) -> Iterator[Callable[[int], Any]]:
    """Yield a function that moves a bar on by some trajectory-steps."""
    watched = (sys.stderr is not None and sys.stderr.isatty()) or "ipykernel" in sys.modules
    if not (watched if show is None else show):
        yield lambda _: None
        return
    # The plain bar, since a notebook may have ipywidgets and still be unable to show a widget.
    from tqdm import tqdm

    delay = 0 if show else 0.5
    with tqdm(
        desc=label, initial=done, total=total, unit=unit, unit_scale=True, delay=delay
    ) as bar:
        yield bar.update


def task_seconds(results: Sequence[Result], work: float) -> float:
    """Return the time that a task of so much work took. It is the one clock that sizes slices.

    It is the workers' own time, since counting a slow network would shrink tasks to nothing.
    Tests put in its place a function of the work, which is in steps of the paper's kernel.
    """
    return max(1e-6, *(result.seconds for result in results))


def _next_slice(
    ensemble: Ensemble, resources: Resources, workers: int, work: float
) -> tuple[int, int]:
    """Return the step at which the next slice ends, and the trajectories in each of its tasks.

    `work` is the number of trajectory-steps that one task should take.
    """
    plan, count = ensemble.plan, len(ensemble.moving)
    if not count:
        return plan.steps, 1
    size = math.ceil(count / workers)
    if resources.executor is not None:
        size = min(size, max(1, _REMOTE_BYTES // ensemble.walkers[0].nbytes))
    steps = work / size
    if resources.executor is None:
        steps = max(steps, min(_HUGE_SLICE_STEPS, steps * _HUGE_SLICE_SECONDS / LOCAL_SECONDS))
    if plan.every is not None:
        steps = min(steps, max(1, _SLICE_ROWS * min(workers, 4) // count) * plan.every)
    steps = max(1, int(steps) // 16 * 16 or int(steps))
    end = min(ensemble.next_pause, ensemble.step + steps)
    if (window := plan.model.window_steps) < math.inf:
        # A worker that took a second task through the same frames would have to solve for them
        # again, unless they are all in one window.
        share = math.ceil(count / workers)
        size = share if window < 1 else min(size, _WINDOW_PATHS)
        if size < share:
            end = min(end, ensemble.step + int(window))
    elif size * steps > 2 * work:
        size = min(size, 64 * math.ceil(work / (end - ensemble.step + _LOADING_STEPS) / 64))
    return end, size


def slices(
    ensemble: Ensemble, sink: Sink, resources: Resources, poll: signals.Poll
) -> Generator[tuple[int, pl.DataFrame | None], None, None]:
    """Carry out the ensemble's plan, and yield the trajectory-steps and the rows of each slice.

    However this ends, the sink holds every finished slice.
    """
    target = LOCAL_SECONDS if resources.executor is None else REMOTE_SECONDS
    cost = ensemble.plan.model.state.evaluator.cost
    work = _FIRST_WORK / cost
    local, threads = replace(resources, executor=None), resources.threads
    # Stretches gain from cores, and not from threads that take turns on one.
    leap_threads = min(threads, limits.cores()) if resources.executor is None else threads
    leaps = Leaps(ensemble, leap_threads)
    try:
        while not ensemble.complete:
            # The starts come first and alone, so that a run on disk has a checkpoint at once.
            runner = resources if ensemble.started else local
            workers, leap = runner.workers(poll), None
            if ensemble.started:
                leap = leaps.next_slice(workers, poll)
            end, size, merging = leap or (*_next_slice(ensemble, runner, workers, work), None)
            end = end if ensemble.started else 0
            tasks = ensemble.tasks(end, size, leap_threads if merging else threads, merging)
            joined, steps = runner.executor is None and len(tasks) > 1, end - ensemble.step
            results = [run_as_one(tasks, poll)] if joined else runner.run(tasks, poll)
            if steps and results and not leap:
                work = size * (steps + _LOADING_STEPS)
                seconds = task_seconds(results, work * cost)
                work = max(64, work * min(8, target / seconds))
            rows = ensemble.accept(tasks[0].stops if tasks else ensemble.stops(end), results)
            if not all(result.paid for result in results):
                leaps.rest_after(steps)
            sink.add(ensemble, rows)
            yield steps * ensemble.walkers.shape[0] * ensemble.walkers.shape[1], rows
            # Their memory can serve the next slice.
            del results, rows
    except ExecutorError as error:
        error.checkpointed = sink.durable
        raise
    finally:
        # A stream that is left open until Python exits has no threads left to write with.
        if not sys.is_finalizing():
            sink.close(ensemble)


def drive(
    ensemble: Ensemble, sink: Sink, resources: Resources, advanced: Callable[[int], Any]
) -> None:
    """Go through all `slices`, and hear signals only where the work can stop."""
    with (
        signals.deferred(termination=sink.durable) as poll,
        contextlib.closing(slices(ensemble, sink, resources, poll)) as each,
    ):
        for done, _ in each:
            advanced(done)
