"""When and where paths first reached a target."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from pyatom import units as unit_systems
from pyatom._base import checks, fork
from pyatom._base.checks import Floats
from pyatom._base.notes import Note
from pyatom._engine.ensemble import Ensemble
from pyatom._engine.path_function import dimensions, places
from pyatom._engine.settings import PassageRunSettings
from pyatom._results import expectation, outcomes, passage_summary
from pyatom._results.run import Run
from pyatom._results.series.observable import Expression
from pyatom._results.summary import Summary, table_of
from pyatom._results.table import Estimates
from pyatom._storage import folder as disk
from pyatom._storage import header, passages
from pyatom._storage.checkpoint import Writer
from pyatom._storage.claim import claimed
from pyatom._storage.stored import Stored
from pyatom.states import State


@dataclass(frozen=True, eq=False)
class PassageSettings:
    """The arguments of `first_passage` that decide its result, but the target, in atomic units."""

    state: State
    start: str | tuple[float, ...] | Floats
    trajectories: int
    limit: float | None
    seed: int
    v_max: float | None
    diffusion: float
    refine: float
    t0: float = 0.0
    backward: bool = False


class Passage:
    """What `pyatom.first_passage` returns, and `pyatom.load` for its folder.

    Attributes
    ----------
    times : polars.DataFrame
        A row for each trajectory, with the time it took and the coordinates at which it arrived,
        in atomic units. They are null if it had not arrived. If the search did not go forward from
        0, a further column t holds the state's time at the arrival.
    outcomes : polars.DataFrame
        As for a `Run`. `stopped` names the target that each path reached.
    settings : object
        With state, start, trajectories, limit, seed, v_max, diffusion, refine, t0 and backward.
    followed : float
        The time for which every path that had not arrived was followed.
    complete : bool
        False if the search was interrupted.
    """

    def __init__(
        self,
        settings: PassageSettings,
        times: pl.DataFrame,
        followed: float,
        complete: bool,
        run: tuple[PassageRunSettings, Ensemble] | None = None,
    ) -> None:
        self.settings, self.times, self._run = settings, times, run
        self.followed, self.complete = followed, complete

    @cached_property
    def _outcomes(self) -> pl.DataFrame:
        return outcomes.table(*self._behind())

    def _behind(self) -> tuple[PassageRunSettings, Ensemble]:
        """Return the run that found the passage."""
        if self._run is None:
            raise ValueError("a passage from format 2 kept no outcomes: use its times")
        return self._run

    @property
    def outcomes(self) -> pl.DataFrame:
        """A row for each path, with its start, its end, the target it met, and its observables."""
        return self._outcomes

    def expect(
        self, expression: Expression | Sequence[Expression], given: Expression | None = None
    ) -> pl.DataFrame:
        """Average an expression of the `outcomes` over the paths.

        Parameters
        ----------
        expression : str, polars.Expr, or a list of them
        given : polars.Expr, optional
            Both as for `Run.expect`.

        Returns
        -------
        polars.DataFrame
            quantity, estimate and stderr in atomic units, and the count of paths in the mean.
        """
        found = expectation.expect(*self._behind(), self.outcomes, expression, given)
        return Estimates(found.with_warnings())

    @property
    def state(self) -> State:
        """The state that was simulated."""
        return self.settings.state

    def _missing(self, times: Floats) -> Iterator[Note]:
        settings, waiting = self.settings, np.isnan(times)
        if not waiting.any():
            return
        text = (
            f"{np.count_nonzero(waiting):,} of {len(times):,} paths had not arrived after "
            f"{unit_systems.time_text(self.followed)}, so there is no mean"
        )
        if self.followed:
            least = np.where(waiting, self.followed, times).mean()
            text += f": it is at least {least:.4g} au"
        if not waiting.all():
            text += f", and {np.nanmean(times):.4g} au among those that did"
        absorbed = np.count_nonzero(self._run[1].slot("cause") < 0) if self._run else 0
        if not self.complete:
            cause = "The search was interrupted."
        elif absorbed == np.count_nonzero(waiting):
            cause = "They were absorbed first."
        elif settings.limit is None:
            cause = "The search gave up, as the target may be out of reach: set limit= to go on."
        else:
            cause = "Raise limit to follow them further."
        if self.complete and settings.v_max is None and self.state.reference.node_count:
            cause += " With no v_max a path never crosses a node."
        if self.complete and not settings.diffusion:
            cause += " Without diffusion a path keeps to its own orbit."
        yield Note("missing", f"{text}. {cause}", passage_summary.QUANTITIES)
        if not self.complete:
            text = "Not every path was followed, so the share that arrived is too low."
            yield Note("missing", text, ("arrived",), withholds=True, warn=False)

    @cached_property
    def data(self) -> Summary:
        """The summary with its notes, which warn of nothing yet. Not public."""
        fork.refuse_if_unsafe()
        times = self.times["time"].fill_null(np.nan).to_numpy()
        notes = [*self._missing(times), *passage_summary.doubts(times)]
        if self._run:
            notes += outcomes.unreliable(*self._run, passage_summary.QUANTITIES)
        if inside := np.count_nonzero(times == 0):
            text = f"{inside:,} of {len(times):,} paths began in the target, and took no time."
            notes.append(Note("data", text, passage_summary.QUANTITIES, warn=False))
        found = passage_summary.estimates(times, self.followed)
        return Summary(table_of(found, notes).drop("exact"), notes)

    @property
    def notes(self) -> list[str]:
        """What to know before trusting the summary, in plain words."""
        return [note.text for note in self.data.notes]

    def summary(self, units: str = "au") -> pl.DataFrame:
        """Return the mean, spread and median of the times, and the share of paths that arrived.

        The mean and the spread are null unless every path arrived. That, and any other reason for a
        missing number, is said in the `note` column and in an `AccuracyWarning`.

        Parameters
        ----------
        units : {"au", "si", "ev"}
            "si" gives seconds.

        Returns
        -------
        polars.DataFrame
            quantity ("mean", "std", "median", "arrived"), estimate, stderr, unit and note.
        """
        return self.data.with_warnings(units)

    def to_si(self, frame: unit_systems.Frame) -> unit_systems.Frame:
        """Convert one of this passage's tables from atomic units, as `Run.to_si` does.

        Parameters
        ----------
        frame : polars.DataFrame or polars.LazyFrame
            Such as `times` or `outcomes`, or a part of one.

        Returns
        -------
        polars.DataFrame or polars.LazyFrame
            The same columns in seconds, metres and joules.
        """
        own = self.state.report.dimensions
        return unit_systems.convert_columns(frame, "si", own, outcome_dimensions(self))

    def save(self, folder: disk.PathLike, *, overwrite: bool = False) -> Path:
        """Store the passage, so that `pyatom.load` and `pyatom.resume` can open it.

        Parameters
        ----------
        folder : path
            New or empty.
        overwrite : bool
            Replace a result that the folder already holds.

        Returns
        -------
        pathlib.Path
            The folder.
        """
        fork.refuse_if_unsafe()
        target = disk.resolve("folder", folder)
        with claimed(target, overwrite=checks.flag("overwrite", overwrite)):
            if self._run:
                writer_of(*self._run, target).close(self._run[1])
            else:
                stored, arrays = header.to_stored(vars(self.settings))
                content = {"settings": stored, "followed": self.followed, "complete": self.complete}
                passages.write(target, content, arrays, self.times, self.state.report.dimensions)
        return target

    def _repr_html_(self) -> str:
        return self.data.layout(self).html()

    def __repr__(self) -> str:
        count, arrived = self.settings.trajectories, self.times["time"].count()
        return (
            f"<Passage {self.state.label}: {arrived:,} of {count:,} paths arrived"
            f"{'' if self.complete else ' (incomplete)'}, seed {self.settings.seed}>"
        )


def outcome_dimensions(result: Run | Passage) -> unit_systems.Dimensions:
    """Return what the columns of a result's outcomes measure."""
    if isinstance(result, Run):
        return dimensions(result.state, result.settings.observables)
    run = result._run  # noqa: SLF001
    return dimensions(result.state, run[0].observables if run else {})


def passage_of(settings: PassageRunSettings, ensemble: Ensemble) -> Passage:
    """Return the passage that a run with a stop has found so far."""
    ends, arrived = ensemble.slot("ended"), ensemble.slot("cause") > 0
    where = ensemble.plan.model.places(ensemble.walkers, ends).T
    found = zip(("time", *places(settings.state)), (ends, *where), strict=True)
    columns = {name: np.where(arrived, values, np.nan) for name, values in found}
    if settings.t0 or settings.backward:
        columns["t"] = settings.timeline.at(columns["time"])
    times = pl.DataFrame({"trajectory": np.arange(len(ends)), **columns}, nan_to_null=True)
    public = PassageSettings(*(settings[own.name] for own in dataclasses.fields(PassageSettings)))
    return Passage(public, times, float(ends.max()), ensemble.complete, (settings, ensemble))


def writer_of(
    settings: PassageRunSettings, ensemble: Ensemble, folder: Path, earlier: Stored | None = None
) -> Writer:
    """Open the sink of a passage, in a folder whose lock is held."""

    def tables() -> dict[str, pl.DataFrame]:
        passage = passage_of(settings, ensemble)
        return {"times": passage.times, "outcomes": passage.outcomes}

    writer = Writer(folder, header.make_header(settings, ()), tables, earlier, "passage")
    writer.open(ensemble)
    return writer


def read_times(folder: Path) -> Passage:
    """Open a passage from format 2."""
    index, arrays, times = passages.read(folder)
    with disk.reading(folder / disk.INDEXES["passage"]):
        settings = PassageSettings(**header.from_stored(index["settings"], arrays))
        return Passage(settings, times, float(index["followed"]), index["complete"] is True)
