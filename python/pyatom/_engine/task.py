"""One call of the kernel, as a value that can be sent to another machine."""

import abc
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple, Protocol, TypeAlias, cast, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from pyatom import _core
from pyatom._base.checks import Floats
from pyatom._engine.errors import ExecutorError
from pyatom._engine.signals import Poll, poll_here
from pyatom._solvers.grid.frames import Bookmark, frames_of, window_duration
from pyatom.states import State
from pyatom.states._parts.values import FROM_ZERO, Axis, Timeline, Window

Counts = NDArray[np.int64]
# A batch arrives from a worker as a dict. A state with a source has a list, of one for each window.
Rows: TypeAlias = "_core.Batch | dict[str, Floats] | list[Rows] | None"
# Walkers, totals, histograms and rows, the first three flat.
Advanced = tuple[Floats, Floats, NDArray[np.uint64], Rows]


class Kernel(Protocol):
    """What takes the steps. `_core.Kernel` explains each member."""

    @property
    def layout(self) -> Sequence[str]: ...
    @property
    def totals(self) -> Sequence[str]: ...
    def start(self, starts: Floats) -> Floats: ...
    def advance(self, task: "Task") -> Advanced: ...


@runtime_checkable
class Leaper(Protocol):
    """A kernel that can take a path's steps out of order, with the same result."""

    def merging(self, task: "Task", poll: Poll) -> int | None: ...
    def leap(self, task: "Task", merging: int, poll: Poll) -> tuple[Advanced, bool]: ...


class Tally(NamedTuple):
    """Something that a method counts beside the state's averages."""

    name: str
    averaged: bool = True  # over the steps; otherwise it is reported as a count
    summarised: bool = False


@dataclass(frozen=True)
class Model(abc.ABC):
    """A state and how it is stepped. Each trajectory has one walker for each cap."""

    state: State
    dt: float
    caps: tuple[float, ...]
    tallies: tuple[Tally, ...]
    # The kernel and its walkers know only the time that has passed.
    timeline: Timeline = field(default=FROM_ZERO, kw_only=True)

    # Histograms count the steps that are multiples of this.
    histogram_stride: ClassVar[int] = _core.HISTOGRAM_STRIDE

    @abc.abstractmethod
    def kernel(self) -> Kernel:
        """Build the kernel. Every task does, so it must be quick."""

    def walkers(self, starts: Floats) -> Floats:
        """Return walkers at their starts, as [trajectory, cap, slot]."""
        return self.kernel().start(starts).reshape(len(starts), len(self.caps), -1)

    @abc.abstractmethod
    def places(self, walkers: Floats, times: Floats) -> Floats:
        """Return where walkers are at their times, as [trajectory, name among the `places`]."""

    @property
    def has_clocks(self) -> bool:
        """Whether a walker has the slots "cause" and "ended", and so can end before the run."""
        return "cause" in self.layout

    @property
    def may_end(self) -> bool:
        """Whether a stop or an absorber can end a path."""
        return False

    def time(self, step: float) -> float:
        """Return the state's time after so many steps."""
        return float(self.timeline.at(step * self.dt))

    @cached_property
    def window_steps(self) -> float:
        """The steps for which a window of frames lasts. Without a source it is infinite."""
        sources = self.state.sources
        return window_duration(sources[0]) / self.dt if sources else math.inf

    @property
    def parts(self) -> int:
        """The parts into which a step is cut to fit a window. A power of two divides exactly."""
        return (
            1 if self.window_steps >= 1 else 1 << math.ceil(1 / self.window_steps - 1).bit_length()
        )

    def window(self, steps: int) -> Window:
        """Return the times that the sums of so many steps average over."""
        return self.timeline.window(steps, self.dt)

    @cached_property
    def layout(self) -> tuple[str, ...]:
        """The names of a walker's numbers."""
        return tuple(self.kernel().layout)

    @cached_property
    def totals(self) -> tuple[str, ...]:
        """The names of the sums that the kernel reports."""
        return tuple(self.kernel().totals)


class Result(NamedTuple):
    """What a task found."""

    walkers: Floats  # [trajectory, cap, slot]
    totals: Floats  # [stop, trajectory, cap, total]
    counts: Counts  # [stop, bin], since the previous stop
    rows: Rows
    seconds: float
    paid: bool = True  # false if a leap was slower than stepping in order
    bookmark: Bookmark | None = None  # one that is nearer than the task's own


@dataclass(frozen=True)
class Task:
    """Some trajectories, to be taken from `step` to the last of `stops`."""

    model: Model
    walkers: Floats
    seed: int
    first_trajectory: int
    step: int
    stops: list[int]
    axes: tuple[Axis, ...]
    rows: tuple[int, int, list[str]] | None  # the first step kept, the stride and the columns
    noise: Floats | None
    threads: int
    merging: int | None = None  # for a leap, about how many steps two paths take to merge
    offsets: Floats | None = None  # from the first trajectory to each, unless they are consecutive
    # A snapshot of the source's solver from which this step can be reached, so that no worker has
    # to solve from the start. One task of a slice brings back the next.
    bookmark: Bookmark | None = None
    leads: bool = False
    kernel_version: int = _core.KERNEL_VERSION

    def run(self) -> Result:
        """Do the work. It depends on nothing but the task, so it can safely be done twice."""
        if self.kernel_version != _core.KERNEL_VERSION:
            raise ExecutorError(
                f"a worker has kernel version {_core.KERNEL_VERSION}, but the run has "
                f"{self.kernel_version}: install the same pyatom on every machine"
            )
        began, kernel = time.perf_counter(), self.model.kernel()
        frames = frames_of(sources[0]) if (sources := self.model.state.sources) else None
        if frames:
            frames.remember(self.bookmark)
        if self.merging is None:
            advanced, paid = kernel.advance(self), True
        else:
            advanced, paid = cast("Leaper", kernel).leap(self, self.merging, poll_here)
        walkers, totals, counts, rows = advanced
        latest = frames.bookmark(self.model.time(self.stops[-1])) if frames and self.leads else None
        known = latest and self.bookmark and latest.frame == self.bookmark.frame
        shape = (*self.walkers.shape[:2], len(self.stops), len(self.model.totals))
        return Result(
            walkers.reshape(self.walkers.shape),
            np.moveaxis(totals.reshape(shape), 2, 0),
            counts.astype(np.int64).reshape(len(self.stops), counts.size // len(self.stops)),
            rows,
            time.perf_counter() - began,
            paid,
            None if known else latest,
        )


def run_as_one(tasks: Sequence[Task], poll: Poll) -> Result:
    """Do the tasks of a slice here, and join their results as they come, so none is held twice."""
    first, count = tasks[0], sum(len(task.walkers) for task in tasks)
    walkers = np.empty((count, *first.walkers.shape[1:]))
    totals = np.empty((len(first.stops), *walkers.shape[:2], len(first.model.totals)))
    rest, done = [], 0
    for task in tasks:
        poll()
        result, own = task.run(), slice(done, done := done + len(task.walkers))
        walkers[own], totals[:, own] = result.walkers, result.totals
        rest.append(result._replace(walkers=walkers, totals=totals))
    batches = (own.rows if isinstance(own.rows, list) else [own.rows] for own in rest)
    return rest[0]._replace(
        counts=np.sum([own.counts for own in rest], axis=0),
        rows=[rows for own in batches for rows in own],
        seconds=max(own.seconds for own in rest),
        paid=all(own.paid for own in rest),
    )
