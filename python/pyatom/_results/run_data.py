"""The data behind a `Run` or a `Passage`: its walkers, its rows, and the frames made from them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from pyatom._base import checks, fork, limits
from pyatom._base.checks import Floats
from pyatom._engine.ensemble import Ensemble
from pyatom._engine.settings import LABELS, PassageRunSettings, Settings, snapshot_steps
from pyatom._results import outcomes
from pyatom._results.averages import Totals
from pyatom._results.summary import Summary, summarise
from pyatom._storage import folder as disk
from pyatom._storage import manifest, parts
from pyatom._storage.checkpoint import PART_ROWS, Writer
from pyatom._storage.claim import claimed
from pyatom._storage.header import make_header
from pyatom._storage.stored import Stored


@dataclass(eq=False)
class RunData:
    """A run's ensemble and rows. Nothing is read from them until the run has stopped."""

    settings: Settings
    ensemble: Ensemble
    rows: Sequence[pl.DataFrame | Path] = field(default_factory=list)
    folder: Path | None = None
    identity: str = ""  # tells the folder's run from one that replaces it

    @property
    def complete(self) -> bool:
        """Whether every planned step was taken, and no precision still calls for more paths."""
        if self.ensemble.complete and self.settings.goal:
            return not self.summary.next_round
        return self.ensemble.complete

    def require_rows(self, *columns: str) -> None:
        """Refuse work on rows that the run did not keep."""
        if not self.rows:
            raise ValueError("the run kept no rows: simulate it with every='auto' or a number")
        if missing := [name for name in columns if name not in self.settings.columns]:
            raise ValueError(f"the run did not keep {checks.some(missing)}: add that to columns=")

    def require_own_folder(self) -> None:
        """Refuse to read rows that a later run has put in place of this one's."""
        if self.folder is not None and disk.read_index(self.folder, "run")["id"] != self.identity:
            raise disk.StorageError(f"{self.folder} now holds another run: load it again")

    def pieces(self, columns: list[str] | None = None) -> Iterator[pl.DataFrame]:
        """Yield the rows in order, a bounded number at a time."""
        fork.refuse_if_unsafe()
        self.require_own_folder()
        for piece in self.rows:
            if isinstance(piece, Path):
                piece = parts.read(piece, columns)
            piece = piece.select(columns or pl.all())
            yield from piece.iter_slices(limits.rows_of(PART_ROWS, piece.width))

    @cached_property
    def row_counts(self) -> NDArray[np.int64]:
        """The number of rows of each trajectory, which are those of the first kept times."""
        most = self.ensemble.step // (self.settings.every or 1) + 1 if self.rows else 0
        if not self.ensemble.causes.any():
            return np.broadcast_to(np.int64(most), self.settings.trajectories)
        lived = self.ensemble.lived
        # Whether the nearest time has a row is decided by the very comparison that dropped rows.
        nearest = np.rint(lived / self.spans(1)).astype(np.int64)
        return np.minimum(nearest + (self.spans(nearest) <= lived), most)

    @cached_property
    def times_kept(self) -> int:
        """The times at which any trajectory has a row."""
        return int(self.row_counts.max())

    @property
    def row_bytes(self) -> int:
        """The size of the rows."""
        return 8 * int(self.row_counts.sum()) * (len(LABELS) + len(self.settings.columns))

    @cached_property
    def elapsed(self) -> float:
        """The time for which the longest path has been followed."""
        return float(self.ensemble.lived.max())

    def times(self, kept: ArrayLike) -> Floats:
        """Return the times t that have these places among the kept ones."""
        return np.asarray(self.settings.timeline.at(self.spans(kept)))

    def spans(self, kept: ArrayLike) -> Floats:
        """Return the time from one kept time to so many later."""
        return np.asarray(np.multiply(kept, float(self.settings.every or 1)) * self.settings.dt)

    @cached_property
    def _recipes(self) -> dict[str, pl.Expr]:
        kept = {name: pl.col(name) for name in (*LABELS, *self.settings.columns)}
        # The kept columns come first, and none of them is worked out.
        return {**kept, **self.settings.state.space.derived_columns(kept), **kept}

    def available(self) -> tuple[str, ...]:
        """Return the columns that were kept, or can be worked out from those."""
        kept = {*LABELS, *self.settings.columns}
        return tuple(
            name for name, how in self._recipes.items() if kept >= {*how.meta.root_names()}
        )

    def selected(self, columns: Sequence[str]) -> Iterator[pl.DataFrame]:
        """Return `pieces` of these columns, working out those that were not kept, or refuse."""
        recipes = [self._recipes.get(name, pl.col(name)).alias(name) for name in columns]
        sources = [*dict.fromkeys(name for how in recipes for name in how.meta.root_names())]
        self.require_rows(*(name for name in sources if name not in LABELS))
        return (piece.select(recipes) for piece in self.pieces(sources))

    def _snapshots(self) -> Totals:
        return Totals(self.ensemble.plan, self.ensemble.at(snapshot_steps(self.settings)))

    @cached_property
    def averages(self) -> pl.DataFrame:
        """Each trajectory's averages."""
        fork.refuse_if_unsafe()
        return Totals(self.ensemble.plan, self.ensemble.now).running().drop("t")

    @cached_property
    def running(self) -> pl.DataFrame:
        """Each trajectory's averages at each snapshot."""
        return self._snapshots().running()

    @cached_property
    def histograms(self) -> pl.DataFrame:
        """The histograms at each snapshot."""
        fork.refuse_if_unsafe()
        return self._snapshots().histograms(self.ensemble.born_until, drawn=True)

    @cached_property
    def pooled(self) -> pl.DataFrame:
        """The averages over all trajectories at each snapshot, by its step."""
        return self._snapshots().pooled()

    @cached_property
    def outcomes(self) -> pl.DataFrame:
        """A row for each path."""
        fork.refuse_if_unsafe()
        return outcomes.table(self.settings, self.ensemble)

    @cached_property
    def summary(self) -> Summary:
        """The averages with their errors and notes, which warn of nothing yet."""
        fork.refuse_if_unsafe()
        return summarise(self.settings, self.ensemble)

    def _tables(self) -> dict[str, pl.DataFrame]:
        """Return the frames that are stored for other programs."""
        if isinstance(self.settings, PassageRunSettings):
            times = outcomes.arrivals(self.settings, self.ensemble)
            return {"times": times, "outcomes": self.outcomes}
        names = ["averages", "running", "histograms"]
        names += ["outcomes"] * self.ensemble.plan.model.has_clocks
        return {name: getattr(self, name) for name in names}

    def _writer(self, folder: Path, earlier: Stored | None = None) -> Writer:
        header = make_header(self.settings, self.ensemble.plan.axes)
        kind = "passage" if isinstance(self.settings, PassageRunSettings) else "run"
        return Writer(folder, header, self._tables, earlier, kind, lambda: self.complete)

    def writer(self, folder: Path, earlier: Stored | None = None) -> Writer:
        """Open the sink of the run in a folder whose lock is held, after any earlier checkpoint."""
        writer = self._writer(folder, earlier)
        self.identity = writer.identity
        writer.open(self.ensemble)
        return writer

    def save(self, folder: Path, overwrite: bool) -> None:
        """Store a copy in a folder, unless the run is already there."""
        self.require_own_folder()
        if self.folder is None or not (folder.exists() and folder.samefile(self.folder)):
            disk.require_space(folder, self.row_bytes)
            verified = manifest.rows_verified(self.folder)
            with claimed(folder, overwrite=overwrite):
                self._writer(folder).save(self.ensemble, self.pieces(), verified=verified)
