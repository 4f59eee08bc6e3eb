"""When and where paths first reached a target."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from pyatom import units as unit_systems
from pyatom._base import checks, fork
from pyatom._base.checks import Floats
from pyatom._results import passage_summary
from pyatom._results.summary import Summary, table_of
from pyatom._storage import folder as disk
from pyatom._storage import header, passages
from pyatom._waves.values import Note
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


class Passage:
    """What `pyatom.first_passage` returns, and `pyatom.load` for its folder.

    Attributes
    ----------
    times : polars.DataFrame
        A row for each trajectory, with its time and the coordinates at which it arrived, in atomic
        units. They are null if it had not arrived.
    settings : object
        With state, start, trajectories, limit, seed, v_max, diffusion and refine.
    followed : float
        The time for which every path that had not arrived was followed.
    complete : bool
        False if the search was interrupted.
    """

    def __init__(
        self, settings: PassageSettings, times: pl.DataFrame, followed: float, complete: bool
    ) -> None:
        self.settings, self.times, self.followed, self.complete = (
            settings,
            times,
            followed,
            complete,
        )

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
        if not self.complete:
            cause = "The search was interrupted."
        elif settings.limit is None:
            cause = "The search gave up, as the target may be out of reach: set limit= to go on."
        else:
            cause = "Raise limit to follow them further."
        if self.complete and settings.v_max is None and self.state.wave.node_count:
            cause += " With no v_max a path never crosses a node."
        if self.complete and not settings.diffusion:
            cause += " Without diffusion a path keeps to its own orbit."
        yield Note(f"{text}. {cause}", passage_summary.QUANTITIES)
        if not self.complete:
            text = "Not every path was followed, so the share that arrived is too low."
            yield Note(text, ("arrived",), withholds=True, warn=False)

    @cached_property
    def data(self) -> Summary:
        """The summary with its notes, which warn of nothing yet. Not public."""
        fork.refuse_if_unsafe()
        times = self.times["time"].fill_null(np.nan).to_numpy()
        notes = [*self._missing(times), *passage_summary.doubts(times)]
        if inside := np.count_nonzero(times == 0):
            text = f"{inside:,} of {len(times):,} paths began in the target, and took no time."
            notes.append(Note(text, passage_summary.QUANTITIES, warn=False))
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

    def save(self, folder: disk.PathLike, *, overwrite: bool = False) -> Path:
        """Store the times, so that `pyatom.load` can open them.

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
        with disk.claimed(target, overwrite=checks.flag("overwrite", overwrite)):
            write_passage(self, target)
        return target

    def _repr_html_(self) -> str:
        return self.data.layout(self).html()

    def __repr__(self) -> str:
        count, arrived = self.settings.trajectories, self.times["time"].count()
        return (
            f"<Passage {self.state.label}: {arrived:,} of {count:,} paths arrived"
            f"{'' if self.complete else ' (incomplete)'}, seed {self.settings.seed}>"
        )


def write_passage(passage: Passage, folder: Path) -> None:
    """Write into a folder whose lock is held."""
    fields = dataclasses.fields(passage.settings)
    stored, arrays = header.to_stored(
        {own.name: getattr(passage.settings, own.name) for own in fields}
    )
    content = {"settings": stored, "followed": passage.followed, "complete": passage.complete}
    passages.write(folder, content, arrays, passage.times, passage.state.wave.dimensions)


def read_passage(folder: Path) -> Passage:
    """Undo `write_passage`."""
    index, arrays, times = passages.read(folder)
    with disk.reading(folder / disk.INDEXES["passage"]):
        settings = PassageSettings(**header.from_stored(index["settings"], arrays))
        return Passage(settings, times, float(index["followed"]), index["complete"] is True)
