"""One call of the kernel, as a value that can be sent to another machine."""

import abc
import math
import shlex
import time
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyatom import _core
from pyatom._base.checks import Floats
from pyatom._solvers.grid.frames import Bookmark, window_duration
from pyatom.states import State
from pyatom.states._parts.values import FROM_ZERO, Axis, Timeline, Window

Counts = NDArray[np.int64]


class ExecutorError(BrokenExecutor, OSError):
    """The pool or cluster given as `executor` cannot go on. No finished work is lost.

    Attributes
    ----------
    run : Run or Scan
        What was computed, which `pyatom.interrupted` also returns.
    folder : pathlib.Path or None
        Where that is stored, if it is.
    """

    run: Any = None
    folder: Path | None = None

    @property
    def checkpointed(self) -> bool:
        """Whether the work so far is on disk, for `pyatom.resume`."""
        return self.folder is not None

    def __str__(self) -> str:
        cause = super().__str__()
        if self.checkpointed:
            folder = shlex.quote(str(self.folder))
            return f"{cause}. The work so far is saved, and goes on with: pyatom resume {folder}"
        if self.run is not None:
            return (
                f"{cause}. Nothing is on disk without out=, but in Python "
                "pyatom.interrupted() returns what was computed so far"
            )
        return cause


class Result(NamedTuple):
    """What a task found. A model may give the arrays flat, with the stops after the caps."""

    walkers: Floats  # [trajectory, cap, slot]
    totals: Floats  # [stop, trajectory, cap, total]
    counts: NDArray[np.integer]  # [stop, bin], since the previous stop
    # A batch arrives from a worker as a dict. A state on a grid has one for each window of frames.
    rows: list[_core.Batch | dict[str, Floats] | None]
    gained: bool = True  # false if stepping in parallel in time was slower than in order
    bookmark: Bookmark | None = None  # one that is nearer than the task's own
    seconds: float = 0.0


class Model(abc.ABC):
    """A state and how it is stepped. Each trajectory has one walker for each cap."""

    state: State
    dt: float
    caps: tuple[float, ...]
    # What it counts beside the state's averages. A method may add "acceptance" or "inner_steps".
    tallies: tuple[str, ...] = "capped", "crossings"
    # The kernel and its walkers know only the time that has passed.
    timeline: Timeline = FROM_ZERO
    # The names of a walker's numbers, and of the sums that the kernel reports.
    layout: tuple[str, ...]
    totals: tuple[str, ...]
    # Whether a stop or an absorber can end a path.
    may_end = False
    # Histograms count the steps that are multiples of this.
    histogram_stride = _core.HISTOGRAM_STRIDE

    @abc.abstractmethod
    def walkers(self, starts: Floats) -> Floats:
        """Return walkers at their starts, as [trajectory, cap, slot]."""

    @abc.abstractmethod
    def advance(self, task: "Task") -> Result:
        """Take the steps of a task."""

    @abc.abstractmethod
    def places(self, walkers: Floats, times: Floats) -> Floats:
        """Return where walkers are at their times, as [trajectory, name among the `places`]."""

    def merging(self, task: "Task") -> int | None:
        """Return the steps in which paths on one noise merge, if `time_parallel` can use that."""
        return None

    @property
    def has_clocks(self) -> bool:
        """Whether a walker has the slots "cause" and "ended", and so can end before the run."""
        return "cause" in self.layout

    def time(self, step: float) -> float:
        """Return the state's time after so many steps."""
        return float(self.timeline.at(step * self.dt))

    def window(self, steps: int) -> Window:
        """Return the times that the sums of so many steps average over."""
        return self.timeline.window(steps, self.dt)

    @cached_property
    def window_steps(self) -> float:
        """The steps for which a window of frames lasts. Without a source it is infinite."""
        sources = self.state.sources
        return window_duration(sources[0]) / self.dt if sources else math.inf

    @property
    def parts(self) -> int:
        """The parts into which a step is cut to fit a window. A power of two divides exactly."""
        return 1 << max(0, math.ceil(1 / self.window_steps - 1)).bit_length()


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
    merging: int | None = None  # from `Model.merging`, if the task is to be parallel in time
    offsets: Floats | None = None  # from the first trajectory to each, unless they are consecutive
    # A snapshot of the source's solver from which this step can be reached, so that no worker has
    # to solve from the start. The task that leads a slice brings back the next.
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
        began, stops = time.perf_counter(), len(self.stops)
        found = self.model.advance(self)
        totals = found.totals.reshape(*self.walkers.shape[:2], stops, len(self.model.totals))
        return found._replace(
            walkers=found.walkers.reshape(self.walkers.shape),
            totals=np.moveaxis(totals, 2, 0),
            counts=found.counts.astype(np.int64).reshape(stops, found.counts.size // stops),
            seconds=time.perf_counter() - began,
        )
