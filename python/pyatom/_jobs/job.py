"""The one way to carry out a run, passage or scan: checked, stored, watched, and never lost."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from pyatom._base import checks, console, limits
from pyatom._base.notes import warn
from pyatom._engine import histograms, methods, work
from pyatom._engine.driver import drive
from pyatom._engine.ensemble import Ensemble, Plan
from pyatom._engine.executors import Resources
from pyatom._engine.settings import LABELS, PassageRunSettings, Settings
from pyatom._engine.task import ExecutorError, Model
from pyatom._results.passage import Passage
from pyatom._results.run import Run
from pyatom._results.run_data import RunData
from pyatom._results.scan import Scan
from pyatom._storage import folder as disk
from pyatom._storage import parts
from pyatom._storage.checkpoint import Writer
from pyatom._storage.claim import claimed
from pyatom._storage.stored import Stored
from pyatom.states._parts.values import Axis, RunConditions

_KEPT = "pyatom.interrupted() returns what was computed so far."
_last_interrupted: list[Run | Scan | Passage | None] = [None]


def interrupted() -> Run | Scan | Passage | None:
    """Return what the last call stopped by Ctrl-C, an `ExecutorError` or a full disk had computed.

    Returns
    -------
    Run, Scan, Passage or None
        Marked incomplete. It is also the ``run`` attribute of that exception.
    """
    return _last_interrupted[0]


def result_of(data: RunData) -> Any:
    """Return the run or passage that these data make."""
    return Passage(data) if isinstance(data.settings, PassageRunSettings) else Run(data)


def require_sound(settings: Settings, duration: float) -> None:
    """Refuse a strict state whose paths would leave the Born law within this time."""
    state = settings.state
    if not state.reference.strict or settings.method != "adaptive":
        return
    if fault := state.reference.fault(duration, settings.timeline, settings.diffusion):
        raise ValueError(
            f"{fault} If {state.name} is knowingly approximate, make it with strict=False: it then "
            "runs, and gives no errors."
        )


def require_walkers_fit(model: Model, trajectories: int, snapshots: int) -> None:
    """Refuse an ensemble whose sums would not fit in memory."""
    walkers = trajectories * len(model.caps)
    what = f"{walkers:,} trajectories with {snapshots:,} snapshots"
    remedy = "ask for fewer snapshots or trajectories"
    if walkers * snapshots > limits.RUNNING_ROWS:
        raise ValueError(f"{what} are past the limit of {limits.RUNNING_ROWS:g} rows: {remedy}")
    # A slice holds old and new copies of the walkers, and a frame is a second copy of the sums.
    numbers = 3 * len(model.layout) + 2 * len(model.totals) * (snapshots + 1)
    # The starts are kept, and the outcomes hold both ends of each path.
    numbers += 3 * len(model.state.space.axes)
    limits.require_memory(8 * numbers * walkers, what, remedy)


@dataclasses.dataclass(frozen=True)
class Job:
    """The arguments that change no result: what does the work, and where it is stored."""

    resources: Resources
    folder: Path | None
    overwrite: bool = True

    @classmethod
    def read(cls, out: Any, overwrite: Any, threads: Any, executor: Any, progress: Any) -> "Job":
        """Check the user's arguments."""
        resources = Resources.read(threads, executor, progress)
        folder = None if out is None else disk.resolve("out", out)
        return cls(resources, folder, checks.flag("overwrite", overwrite))

    def require_room(self, settings: Settings, model: Model, done: int = 0) -> None:
        """Refuse a run whose results, after the steps done, would not fit where they are going."""
        require_walkers_fit(model, settings.trajectories, len(settings.snapshots))
        if not (settings.snapshots and (every := settings.every)):
            return
        rows = settings.trajectories * (settings.steps // every + 1)
        width = 8 * (len(LABELS) + len(settings.columns))
        if rows > limits.ROWS:
            raise ValueError(
                f"every={every} keeps {rows:.3g} rows ({limits.size_text(rows * width)}), past the "
                f"limit of {limits.ROWS:g} in memory or with out=: raise every, or set every=None"
            )
        if self.folder is not None:
            disk.require_space(self.folder, width * (rows - settings.trajectories * done // every))
            # The files will be sound, and the remedy can wait until they are read.
            if uncountable := parts.uncountable(rows):
                warn(f"{uncountable} to use run.lazy(), or raise every", UserWarning)
            return
        remedy = "raise every, set every=None, choose fewer columns, or stream to disk with out="
        limits.require_memory(rows * width, f"every={every} keeps rows that", remedy)
        if uncountable := parts.uncountable(rows):
            raise ValueError(f"{uncountable}, or raise every")

    def plan(self, settings: Settings, *, streamed: bool = False) -> Plan:
        """Return the plan of a new run or passage, unless it would go astray or be too large.

        One with no snapshots keeps no histograms and no rows. One that is `streamed` may be left
        early, and so is never refused for its length.
        """
        state, span, axes = settings.state, settings.duration, tuple[Axis, ...]()
        if isinstance(settings, PassageRunSettings):
            # How long it will last is not known, so take the time to cross the state.
            diffusing = 2 * state.space.mass * state.sampler.size**2 / (settings.diffusion or 1)
            span = min(state.duration or diffusing, settings.limit or span)
        require_sound(settings, 0.0 if isinstance(settings, PassageRunSettings) else span)
        if settings.snapshots:
            starts = None if isinstance(settings.start, str) else np.asarray(settings.start)
            conditions = RunConditions(span, settings.diffusion, starts, settings.timeline)
            axes = state.sampler.axes(conditions)
            axes = histograms.pooled_axes(settings, axes) if state.space.pooled else axes
        plan = methods.plan(settings, axes)
        self.require_room(settings, plan.model)
        if settings.method == "adaptive":
            work.announce(settings, self.resources, span, refuse=not streamed)
        return plan

    def claimed(self) -> contextlib.AbstractContextManager[None]:
        """Lock any folder for a new result."""
        if self.folder is None:
            return contextlib.nullcontext()
        return claimed(self.folder, overwrite=self.overwrite)

    @contextlib.contextmanager
    def keeping(self, result: Callable[[], Run | Scan | Passage]) -> Iterator[None]:
        """On Ctrl-C, or if an executor or the disk fails, keep the unfinished result."""
        try:
            yield
        except (KeyboardInterrupt, ExecutorError, disk.StorageError) as error:
            if isinstance(error, ExecutorError):
                error.folder = self.folder
            elif isinstance(error, KeyboardInterrupt):
                error.add_note(_KEPT)
            else:
                error.args = (f"{error}. {_KEPT}",)
            _last_interrupted[0] = vars(error)["run"] = result()
            raise

    @contextlib.contextmanager
    def progress(
        self, label: str, ensembles: Sequence[Ensemble], unit: str = "step"
    ) -> Iterator[Callable[..., Any]]:
        """Yield a function that brings a bar up to date. It counts steps, or paths that ended."""
        show = self.resources.progress
        if not console.shows_progress(show):
            yield lambda *_: None
            return
        walkers = ensembles[0].plan.trajectories * len(ensembles[0].plan.model.caps)
        total = walkers * (sum(own.plan.steps for own in ensembles) if unit == "step" else 1)

        def done() -> int:
            steps = walkers * sum(own.step for own in ensembles)
            return steps if unit == "step" else total - len(ensembles[0].live)

        bar = console.bar(show, desc=label, total=total, initial=done(), unit=unit, unit_scale=True)
        with bar:
            yield lambda *_: bar.update(done() - bar.n)

    @contextlib.contextmanager
    def running(
        self, data: RunData, earlier: Stored | None = None
    ) -> Iterator[tuple[Writer | None, Callable[..., Any]]]:
        """Yield the writer, which goes on from any earlier checkpoint, and what moves the bar."""
        writer = None if self.folder is None else data.writer(self.folder, earlier)
        unit = "path" if isinstance(data.settings, PassageRunSettings) else "step"
        try:
            with self.progress(data.settings.state.label, [data.ensemble], unit) as show:
                yield writer, show
        finally:
            data.rows = writer.parts if writer else data.rows

    def carry_out(self, data: RunData, earlier: Stored | None = None) -> Any:
        """Take a run or passage to its end, and return it. The lock on any folder is held."""
        settings, ensemble, frames = data.settings, data.ensemble, list[pl.DataFrame]()
        data.rows, watch = frames, work.speed_watch(ensemble.step, settings.steps)
        passage = isinstance(settings, PassageRunSettings)
        with self.running(data, earlier) as (writer, show), self.keeping(lambda: result_of(data)):

            def take(rows: pl.DataFrame | None) -> None:
                if rows is not None and writer is None:
                    frames.append(rows)
                if settings.method == "adaptive" and not passage:
                    watch(ensemble.step)
                show()

            drive(ensemble, self.resources, writer, take)
        if passage:
            # Only now is it known which times it has used.
            require_sound(settings, float(ensemble.lived.max()))
        result = result_of(data)
        if ensemble.plan.gives_up and len(ensemble.live):
            warn(result.notes[0])
        return result

    def begin(self, settings: Settings, plan: Plan | None = None) -> Any:
        """Carry out a new run or passage, and return it."""
        plan = plan or self.plan(settings)
        with self.claimed():
            ensemble = Ensemble.begin(plan, self.resources.threads)
            return self.carry_out(RunData(settings, ensemble, folder=self.folder))
