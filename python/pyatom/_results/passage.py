"""When and where paths first reached a target."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import polars as pl

from pyatom._base import fork
from pyatom._base.advice import MORE_PATHS
from pyatom._base.checks import Floats
from pyatom._base.notes import Note
from pyatom._base.unit_systems import Units
from pyatom._engine.settings import short_repr
from pyatom._engine.timeline import reaches_the_end
from pyatom._results import outcomes
from pyatom._results.result import Result
from pyatom._results.run_data import RunData
from pyatom._results.summary import Summary, table_of
from pyatom._storage import folder as disk
from pyatom._storage import header, manifest, parts
from pyatom._storage.claim import claimed
from pyatom._storage.stored import INPUTS, Stored
from pyatom.states import State
from pyatom.states._parts.values import Timeline
from pyatom.stats._estimator import FEWEST_OUTCOMES, flaw_note, of_values

_QUANTITIES = ("mean", "std", "median", "arrived")
# The error of a spread rests on fourth powers.
_FEWEST_FOR_SPREAD = 1000


@dataclass(frozen=True, eq=False, repr=False)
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

    __repr__ = short_repr


class Passage(Result):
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

    settings: PassageSettings

    def __init__(self, data: RunData) -> None:
        # It has no rows, and so needs nothing more from its folder.
        self.data = dataclasses.replace(data, folder=None)
        self.followed, self.complete = data.elapsed, data.complete
        names = (own.name for own in dataclasses.fields(PassageSettings))
        self.settings = PassageSettings(*(data.settings[name] for name in names))
        self.times = outcomes.arrivals(data.settings, data.ensemble)

    def summary(self, units: str | None = None) -> pl.DataFrame:
        """Return the mean, spread and median of the times, and the share of paths that arrived.

        The mean and the spread are null unless every path arrived. That, and any other reason for a
        missing number, is said in the `note` column and in an `AccuracyWarning`.

        Parameters
        ----------
        units : str, optional
            "au", "si", or a list such as "nm fs meV". The kinds that a list omits stay atomic.
            By default the frame holds atomic units, and prints in the passage's own `units`.

        Returns
        -------
        polars.DataFrame
            quantity ("mean", "std", "median", "arrived"), estimate, stderr, unit and note.
        """
        return self._summary.with_warnings(units, self.units)

    @cached_property
    def _summary(self) -> Summary:
        settings, ensemble = self.data.settings, self.data.ensemble
        absorbed = np.count_nonzero(ensemble.causes < 0)
        return self._summarise(int(absorbed), [*outcomes.unreliable(settings, ensemble)])

    def _summarise(self, absorbed: int, unreliable: list[Note]) -> Summary:
        fork.refuse_if_unsafe()
        times = self.times["time"].fill_null(np.nan).to_numpy()
        found, doubts = statistics(times, self.followed)
        notes = [*self._missing(times, absorbed), *doubts]
        notes += [note._replace(quantities=_QUANTITIES) for note in unreliable]
        if inside := np.count_nonzero(times == 0):
            text = f"{inside:,} of {len(times):,} paths began in the target, and took no time."
            notes.append(Note("began inside", text, _QUANTITIES, warn=False))
        return Summary(table_of(found, notes, {}).drop("exact"), notes)

    def _missing(self, times: Floats, absorbed: int) -> Iterator[Note]:
        settings, waiting = self.settings, np.isnan(times)
        if not waiting.any():
            return
        written = partial(self.units.text, dimension="time")
        text = (
            f"{np.count_nonzero(waiting):,} of {len(times):,} paths had not arrived after "
            f"{written(self.followed)}, so there is no mean"
        )
        if self.followed and not absorbed:
            least = np.where(waiting, self.followed, times).mean()
            text += f": it is at least {written(least)}"
        if not waiting.all():
            link = ": it is" if absorbed else ", and"
            text += f"{link} {written(float(np.nanmean(times)))} among those that did"
        if not self.complete:
            cause = "The search was interrupted."
        elif absorbed == np.count_nonzero(waiting):
            cause = "They were absorbed first."
        elif absorbed:
            cause = f"Of these, {absorbed:,} were absorbed first, and the others ran out of time."
        elif reaches_the_end(self.state, Timeline(settings.t0, settings.backward), self.followed):
            cause = "The state is known no further."
        elif settings.limit is None:
            cause = "The search gave up, as the target may be out of reach: give limit= to go on."
        else:
            cause = "If they can still arrive, give a larger limit=."
        if self.complete and settings.v_max is None and self.state.reference.node_count:
            cause += " With no v_max a path never crosses a node."
        if self.complete and not settings.diffusion:
            cause += " Without diffusion a path keeps to its own orbit."
        yield Note("not arrived", f"{text}. {cause}", _QUANTITIES)
        if not self.complete:
            text = "Not every path was followed, so the share that arrived is too low."
            yield Note("incomplete", text, ("arrived",), withholds=True, warn=False)

    def __repr__(self) -> str:
        count, arrived = self.settings.trajectories, self.times["time"].count()
        return (
            f"<Passage {self.state.label}: {arrived:,} of {count:,} paths arrived"
            f"{'' if self.complete else ' (incomplete)'}, seed {self.settings.seed}>"
        )


class TimesOnly(Passage):
    """A passage from format 2, which kept its times and no walkers."""

    def __init__(self, stored: Stored) -> None:
        manifest.verify(stored.folder)
        index, self.times = stored.index, parts.read(stored.folder / "times.parquet")
        with disk.reading(stored.index_path):
            self.settings = PassageSettings(**header.from_stored(index["settings"], stored.arrays))
            self.followed, self.complete = float(index["followed"]), stored.complete

    @property
    def units(self) -> Units:
        """Those of its state, since it kept none of its own."""
        return self.state.units

    @property
    def outcomes(self) -> pl.DataFrame:
        """Refused, since they were not kept."""
        raise ValueError("a passage from format 2 kept no outcomes: use its times")

    @cached_property
    def _summary(self) -> Summary:
        return self._summarise(0, [])

    def _save(self, folder: Path, overwrite: bool) -> None:
        stored, arrays = header.to_stored(vars(self.settings))
        files = manifest.Manifest(folder, "passage")
        with claimed(folder, overwrite=overwrite):
            files.add_frame("times.parquet", self.times, dimensions=self.state.report.dimensions)
            files.add_arrays(INPUTS, arrays)
            files.commit({"settings": stored, "followed": self.followed, "complete": self.complete})


def _median(times: Floats, reached: float) -> tuple[float, float]:
    """Take the error from the ranks that lie two of their own errors from the middle."""
    ordered, count = np.sort(np.nan_to_num(times, nan=np.inf)), len(times)
    # Past the time that all were followed for, a path that is still out could take any rank.
    if not np.isfinite(ordered[-1]):
        ordered[ordered > reached] = np.inf
    middle = float(ordered[(count - 1) // 2] + ordered[count // 2]) / 2
    reach = math.ceil(math.sqrt(count))
    low, high = ordered[np.clip([(count - 1) // 2 - reach, count // 2 + reach], 0, count - 1)]
    if not math.isfinite(middle):
        return np.nan, np.nan
    ranks = 2 * reach + 1 - count % 2
    return middle, float((high - low) * math.sqrt(count) / (2 * ranks)) if high < np.inf else np.nan


def statistics(times: Floats, reached: float) -> tuple[dict[str, tuple[float, float]], list[Note]]:
    """Return estimates with errors, and doubts on those. A time is NaN if the path is still out."""
    count, found, notes = len(times), dict.fromkeys(_QUANTITIES, (np.nan, np.nan)), []
    arrived = of_values(1.0 - np.isnan(times), fewest=FEWEST_OUTCOMES, is_condition=True)
    found["median"], found["arrived"] = _median(times, reached), (arrived.mean, arrived.error)
    notes += [
        note._replace(quantities=_QUANTITIES) for note in arrived.notes("a passage", MORE_PATHS)
    ]
    if arrived.mean == 1:
        mean = of_values(times, fewest=FEWEST_OUTCOMES)
        found["mean"] = mean.mean, mean.error
        if count > 1:
            spread, variance = times.std(ddof=1), of_values((times - mean.mean) ** 2)
            found["std"] = spread, variance.raw_error / (2 * (spread or 1))
        if mean.flaw and not notes:
            note = flaw_note(mean.flaw, "the time", MORE_PATHS)
            notes.append(note._replace(quantities=("mean", "std")))
        elif count < _FEWEST_FOR_SPREAD and not notes:
            text = f"An honest error of the spread takes {_FEWEST_FOR_SPREAD:,} trajectories."
            notes.append(Note("too few", text, ("std",), withholds=True, warn=False))
    return found, notes
