"""What is to be simulated, and how far it has got.

Where paths end early, every statistic is taken over those that are still alive, and so is the Born
law beside it. An absorber leaves the survivors in that law, and a stop does not.
"""

import bisect
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pyatom import _core
from pyatom._base.checks import Floats
from pyatom._engine import signals
from pyatom._engine.task import Counts, Model, Result, Task
from pyatom._solvers.grid.frames import Bookmark
from pyatom.states._parts.values import FROM_ZERO, Axis, Window
from pyatom.states._sampling.chains.target import BLOCK

# A backward run is still compared with |ψ|² if no more than this share was absorbed in its time.
_NEGLIGIBLE_LOSS = 1e-3
# The instructions of a tape that a thread spends on chains at a time: about a quarter of a second.
_WORK_OF_DRAWS = 1e9


@dataclass(frozen=True)
class Plan:
    """All that decides a result."""

    model: Model
    seed: int
    trajectories: int
    steps: int
    marks: tuple[int, ...]  # the steps at which sums and histograms are kept, ascending
    axes: tuple[Axis, ...] = ()  # of the histograms
    every: int | None = None
    columns: tuple[str, ...] = ()
    start: Floats | None = None  # one for all or for each; None draws from |ψ|²
    noise: Floats | None = None
    first_trajectory: int = 0
    # Asked whenever the step is a power of two, and may end the run there.
    gives_up: Callable[["Ensemble"], bool] | None = None

    @property
    def bins(self) -> int:
        """The bins of all histograms together."""
        return sum(axis.bins for axis in self.axes)

    def _draw(self, threads: int) -> Floats:
        sampler, t0 = self.model.state.sampler, self.model.timeline.t0
        first, end = self.first_trajectory, self.first_trajectory + self.trajectories
        size = BLOCK * math.ceil(_WORK_OF_DRAWS / sampler.work / BLOCK) if sampler.work else end
        if threads == 1 or self.trajectories <= size:
            return sampler.draw(self.seed, first, self.trajectories, t0)
        # This builds what the threads share.
        sampler.draw(self.seed, 0, 0, t0)
        spans = ((low, min(size, end - low)) for low in range(first, end, size))
        jobs = [partial(sampler.draw, self.seed, *span, t0) for span in spans]
        return np.concatenate(signals.in_threads(jobs, threads))

    def starts(self, threads: int = 1) -> Floats:
        """Return the start of each trajectory. Markov chains are shared among the threads."""
        if self.start is None:
            return self._draw(threads)
        shape = self.trajectories, self.start.shape[-1]
        return np.ascontiguousarray(np.broadcast_to(self.start, shape))


class Record(NamedTuple):
    """Sums and histograms at some steps, each accumulated from the start."""

    steps: Counts
    totals: Floats  # [step, trajectory, cap, total]
    counts: Counts  # [step, bin]


class Stretch(NamedTuple):
    """Consecutive steps, counted from 1, that one version of the kernel took."""

    kernel: int
    first_step: int
    last_step: int


@dataclass
class Ensemble:
    """Walkers that have all taken the same number of steps, and what they have recorded."""

    plan: Plan
    walkers: Floats
    now: Record
    history: list[Record] = field(default_factory=list)
    started: bool = True  # false until the row at step 0 has been made
    kernels: tuple[Stretch, ...] = ()
    drawn: Floats | None = None  # the Born starts
    bookmark: Bookmark | None = None  # where the state's solver can begin, to reach this step

    @classmethod
    def begin(cls, plan: Plan, threads: int = 1) -> "Ensemble":
        """Place the walkers at their starts."""
        model, starts = plan.model, plan.starts(threads)
        walkers, counts = model.walkers(starts), np.zeros((1, plan.bins), np.int64)
        totals = np.zeros((1, *walkers.shape[:2], len(model.totals)))
        now = Record(np.zeros(1, np.int64), totals, counts)
        return cls(plan, walkers, now, started=False, drawn=starts if plan.start is None else None)

    @property
    def starts(self) -> Floats:
        """The start of each trajectory."""
        return self.plan.starts() if self.drawn is None else self.drawn

    def slot(self, name: str) -> Floats:
        """Return one of the numbers of each trajectory's first walker."""
        return self.walkers[:, 0, self.plan.model.layout.index(name)]

    @property
    def live(self) -> NDArray[np.intp]:
        """The trajectories that no stop or absorber has ended."""
        if self.plan.model.has_clocks:
            return np.flatnonzero(self.slot("cause") == 0)
        return np.arange(self.plan.trajectories)

    @property
    def causes(self) -> Floats:
        """For each path the number of the stop that ended it, −1 if it was absorbed, or else 0."""
        return self.slot("cause") if self.plan.model.has_clocks else np.zeros(len(self.walkers))

    @property
    def lived(self) -> Floats:
        """The time for which each trajectory has been followed."""
        if self.plan.model.has_clocks:
            return self.slot("ended")
        return np.full(self.plan.trajectories, self.step * self.plan.model.dt)

    @property
    def moving(self) -> NDArray[np.intp]:
        """The trajectories of the next slice. One that began in a stop still has its first row."""
        return self.live if self.started else np.arange(self.plan.trajectories)

    @property
    def step(self) -> int:
        """The steps taken."""
        return int(self.now.steps[0])

    @property
    def complete(self) -> bool:
        """Whether the plan has been carried out."""
        step, gives_up = self.step, self.plan.gives_up
        if not self.started or step == self.plan.steps:
            return self.started
        return bool(gives_up and step.bit_count() == 1 and len(self.live) and gives_up(self))

    def _missing_share(self) -> float:
        """Return the share of |ψ|² at a backward run's end that is absorbed before t0, or NaN."""
        model = self.plan.model
        if not (model.timeline.backward and model.state.report.absorbs):
            return 0.0
        windows = [Window(1, 0, model.time(step)) for step in (0, self.step)]
        late, early = model.state.reference.survival(windows)
        return float(1 - late / early)

    @property
    def born_until(self) -> float:
        """The time for which paths from the Born law would have kept to it."""
        if not self._missing_share() <= _NEGLIGIBLE_LOSS:
            return 0.0
        return float(self.lived[self.causes > 0].min(initial=math.inf))

    @property
    def departure(self) -> str | None:
        """Why the paths that are alive need not follow the Born law, if that is so."""
        if count := np.count_nonzero(self.causes > 0):
            stopped = f"{count:,} of {self.plan.trajectories:,} paths were stopped"
            return f"{stopped}, and those that go on do not follow |ψ|²"
        if not (share := self._missing_share()) <= _NEGLIGIBLE_LOSS:
            return (
                f"{'some' if math.isnan(share) else f'{share:.1%}'} of |ψ|² is absorbed before t0, "
                "and backward paths show only the rest, so they do not follow |ψ|²"
            )
        return None

    def _marks_until(self, end: int) -> list[int]:
        marks = self.plan.marks
        first = bisect.bisect_right(marks, self.step) if self.started else 0
        return list(marks[first : bisect.bisect_right(marks, end)])

    def _stops(self, end: int) -> list[int]:
        """Return the steps at which a slice up to step `end` reports."""
        return sorted({*self._marks_until(end), end})

    def tasks(self, end: int, size: int, threads: int, merging: int | None = None) -> list[Task]:
        """Cut the work up to step `end` into tasks of `size` trajectories."""
        plan, rows, stops, moving = self.plan, None, self._stops(end), self.moving
        if plan.every is not None:
            first_row = (self.step // plan.every + 1) * plan.every if self.started else 0
            rows = (first_row, plan.every, list(plan.columns)) if first_row <= end else None
        consecutive = len(moving) == plan.trajectories

        def task(low: int) -> Task:
            own = slice(low, low + size) if consecutive else moving[low : low + size]
            noise = None if plan.noise is None else plan.noise[own, self.step : end]
            return Task(
                plan.model,
                self.walkers[own],
                plan.seed,
                plan.first_trajectory + (low if consecutive else 0),
                self.step,
                stops,
                plan.axes,
                rows,
                None if noise is None else np.ascontiguousarray(noise),
                threads,
                merging,
                None if consecutive else moving[low : low + size].astype(float),
                self.bookmark,
                leads=low == 0,
            )

        return [task(low) for low in range(0, len(moving), size)]

    def accept(
        self, end: int, results: Iterable[Result]
    ) -> tuple[pl.DataFrame | None, float, bool]:
        """Take in the results of the `tasks` of one slice as they come, so none is held twice.

        Return its rows, the seconds of its slowest task, and whether all `gained`. Only then are
        arrays replaced, and none is changed, since a checkpoint may still be writing the old ones.
        """
        stops, moving, ended = self._stops(end), self.moving, np.ones(len(self.walkers), bool)
        walkers = np.empty(self.walkers.shape)
        totals = np.empty((len(stops), *self.now.totals.shape[1:]))
        ended[moving] = False
        walkers[ended], totals[:, ended] = self.walkers[ended], self.now.totals[:, ended]
        counts, bookmark = self.now.counts.repeat(len(stops), axis=0), self.bookmark
        batches, done, seconds, gained = [], 0, 0.0, True
        for result in results:
            span = slice(done, done := done + len(result.walkers))
            # Copying to a range is twice as fast as to a list of indices.
            own = span if len(moving) == len(walkers) else moving[span]
            if len(result.walkers) == len(walkers):
                walkers, totals = np.ascontiguousarray(result.walkers), result.totals
            else:
                walkers[own], totals[:, own] = result.walkers, result.totals
            counts += np.cumsum(result.counts, axis=0)
            batches += [pl.DataFrame(batch) for batch in result.rows if batch is not None]
            seconds, gained = max(seconds, result.seconds), gained and result.gained
            bookmark = result.bookmark or bookmark

        steps = np.array(stops, np.int64)
        if marks := len(self._marks_until(end)):
            self.history.append(Record(steps[:marks], totals[:marks], counts[:marks]))
        self._credit_kernel(end)
        self.walkers, self.bookmark, self.started = walkers, bookmark, True
        self.now = Record(steps[-1:], totals[-1:], counts[-1:])
        return self._rows(batches) if batches else None, seconds, gained

    def _rows(self, batches: list[pl.DataFrame]) -> pl.DataFrame | None:
        """Join the kernel's rows in the order of time, but for those after their paths' ends."""
        rows, model = pl.concat(batches), self.plan.model
        if len(batches) > 1 and not rows["step"].is_sorted():
            rows = rows.sort("step", maintain_order=True)
        if model.parts > 1:
            rows = rows.with_columns(pl.col("step") // model.parts)
        if model.may_end and self.causes.any():
            ends = self.slot("ended")[rows["trajectory"].to_numpy() - self.plan.first_trajectory]
            rows = rows.filter(rows["step"].to_numpy() * model.dt <= ends)
        if model.timeline != FROM_ZERO:
            rows = rows.with_columns(t=model.timeline.at(pl.col("t")))
        return None if rows.is_empty() else rows

    def _credit_kernel(self, end: int) -> None:
        earlier, first = self.kernels, self.step + 1
        if earlier and earlier[-1].kernel == _core.KERNEL_VERSION:
            earlier, first = earlier[:-1], earlier[-1].first_step
        if first <= end:
            self.kernels = (*earlier, Stretch(_core.KERNEL_VERSION, first, end))

    def at(self, steps: Sequence[int]) -> Record:
        """Return what was recorded at those of the steps that were kept, and then the present."""
        wanted = np.array([step for step in steps if step < self.step], np.int64)
        picks = [(record, np.isin(record.steps, wanted)) for record in self.history]
        return join([*(Record(r.steps[k], r.totals[k], r.counts[k]) for r, k in picks), self.now])


def join(records: Sequence[Record]) -> Record:
    """Put consecutive records end to end."""
    return Record(*(np.concatenate(parts) for parts in zip(*records, strict=True)))


def kernel_note(ensembles: Iterable[Ensemble]) -> str | None:
    """Say so if a run, or the legs of a scan, were stepped by more than one kernel."""
    histories = [ensemble.kernels for ensemble in ensembles]
    versions = sorted({stretch.kernel for history in histories for stretch in history})
    if len(versions) < 2:
        return None
    what = f"Kernel versions {' and '.join(map(str, versions))} each took some of the steps"
    if len(histories) == 1:
        spans = (f"{kernel} took steps {low:,} to {high:,}" for kernel, low, high in histories[0])
        what = f"Kernel version {', and version '.join(spans)}"
    return f"{what}. The result is as valid, but a new run with this seed may differ from it."
