"""An ensemble on disk. Replacing run.json, which lists every file, is the one act that commits."""

import contextlib
import dataclasses
import secrets
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from pyatom import _core
from pyatom._base import limits
from pyatom._engine.ensemble import Ensemble, join
from pyatom._storage import files
from pyatom._storage import folder as disk
from pyatom._storage.header import Header
from pyatom._storage.manifest import Entry, Manifest
from pyatom._storage.stored import HISTORY, INPUTS, SNAPSHOT, STARTS, WALKERS, Stored
from pyatom.states._parts.values import prefixed

CHECKPOINT_SECONDS = 5.0
PART_ROWS = 200_000
# Writes that may wait while the kernel runs ahead; this bounds the memory.
_BACKLOG = 2


class Writer:
    """A sink that writes in a thread of its own while the kernel keeps working.

    The caller holds the folder's lock. `earlier` is a checkpoint to build on, and
    `frames` gives the tables that are written for other programs when the run stops.
    `is_complete` says whether a plan that has been carried out leaves nothing more to do.
    """

    def __init__(
        self,
        folder: Path,
        header: Header,
        frames: Callable[[], Mapping[str, pl.DataFrame]] = dict,
        earlier: Stored | None = None,
        kind: str = "run",
        is_complete: Callable[[], bool] = lambda: True,
    ) -> None:
        self._header, self._frames, self._is_complete = header, frames, is_complete
        self.identity = earlier.identity if earlier else secrets.token_hex(8)
        # The earlier tables go out of date, and are written again when the run stops.
        kept = {x: own for x, own in earlier.files.entries.items() if "/" in x} if earlier else {}
        self._folder, self._files = folder, Manifest(folder, kind, kept)
        self._kernels = earlier.kernels if earlier else ()
        self._rows_verified = True
        self._records_written = len(self._files.named(HISTORY))
        self._rows: list[pl.DataFrame] = []
        # Jobs that touch the list of files run in order. Parts are written beside them, so that one
        # is encoded while another waits for the disk.
        self._thread, self._part_threads = ThreadPoolExecutor(1), ThreadPoolExecutor(_BACKLOG)
        self._parts_begun = len(self.parts)
        self._jobs: deque[Future[None]] = deque()
        self._failed = False
        self._checkpointed = -float("inf")

    def open(self, ensemble: Ensemble) -> None:
        """Commit the header, and drop what a killed writer left after its last checkpoint."""
        if resumed := bool(self._files.named(WALKERS)):
            self._checkpointed = time.monotonic()
        if self._header.arrays:
            self._files.add_arrays(INPUTS, self._header.arrays)
        if ensemble.drawn is not None:
            self._files.add_arrays(STARTS, {"starts": ensemble.drawn})
        self._commit(ensemble.step if resumed else 0, complete=False)
        for name in set(disk.data_names(self._folder)) - self._files.entries.keys():
            files.remove(self._folder / name)

    @property
    def parts(self) -> list[Path]:
        """The trajectory files, in order."""
        return [self._folder / name for name in self._files.named("trajectory/")]

    def add_rows(self, rows: pl.DataFrame | None) -> None:
        """Take rows, and write a part whenever there are enough."""
        if rows is None:
            return
        self._rows.append(rows)
        if sum(frame.height for frame in self._rows) >= limits.rows_of(PART_ROWS, rows.width):
            self._flush()

    def add(self, ensemble: Ensemble, rows: pl.DataFrame | None) -> None:
        """Take the rows of the slice that has just ended, and checkpoint if it is time."""
        self.add_rows(rows)
        if time.monotonic() - self._checkpointed >= CHECKPOINT_SECONDS and not ensemble.complete:
            self._checkpoint(ensemble)

    def close(self, ensemble: Ensemble) -> None:
        """Write a last checkpoint and the tables, and wait for the disk."""
        try:
            if ensemble.started and not self._failed:
                self._checkpoint(ensemble)
                complete = ensemble.complete and self._is_complete()
                self._submit(self._write_frames, self._frames(), ensemble.step, complete)
            while self._jobs:
                self._jobs.popleft().result()
        finally:
            self._shutdown()

    def save(
        self, ensemble: Ensemble, rows: Iterable[pl.DataFrame], *, verified: bool = True
    ) -> None:
        """Write an ensemble that has already run. Nothing is committed until all rows are there.

        Rows that could not be `verified` get no checksums, which would vouch for them.
        """
        self._rows_verified = verified
        self.open(ensemble)
        try:
            for piece in rows:
                self.add_rows(piece)
        except BaseException:
            self._shutdown()
            raise
        self.close(ensemble)

    def _shutdown(self) -> None:
        self._thread.shutdown()
        self._part_threads.shutdown()

    def _submit(self, job: Callable[..., None], *arguments: Any) -> None:
        def guarded() -> None:
            # After a failure rows are missing, so nothing later may be committed.
            if not self._failed:
                try:
                    job(*arguments)
                except BaseException:
                    self._failed = True
                    raise

        self._jobs.append(self._thread.submit(guarded))
        while self._jobs and (len(self._jobs) > _BACKLOG or self._jobs[0].done()):
            self._jobs.popleft().result()

    def _flush(self) -> None:
        if self._rows:
            rows, self._rows = pl.concat(self._rows, rechunk=False), []
            name = f"trajectory/part-{self._parts_begun:08d}.parquet"
            self._parts_begun += 1
            self._submit(
                self._list_part, name, self._part_threads.submit(self._write_part, name, rows)
            )

    def _checkpoint(self, ensemble: Ensemble) -> None:
        self._flush()
        records = ensemble.history[self._records_written :]
        self._records_written, self._checkpointed = len(ensemble.history), time.monotonic()
        # A copy, since the ensemble moves on while this is written.
        self._submit(self._write_state, dataclasses.replace(ensemble, history=records))

    def _write_part(self, name: str, rows: pl.DataFrame) -> Entry:
        disk.write_frame(self._folder / name, rows, dimensions=self._header.dimensions)
        entry = Entry.of(self._folder / name)
        return entry if self._rows_verified else Entry(entry.size, None)

    def _list_part(self, name: str, written: Future[Entry]) -> None:
        self._files.entries[name] = written.result()

    def _write_state(self, ensemble: Ensemble) -> None:
        """Write the walkers, and a history that holds only the new records."""
        model, records = ensemble.plan.model, ensemble.history
        names = {"total_names": model.totals}
        walkers = {"walkers": ensemble.walkers, "walker_names": model.layout}
        walkers |= ensemble.now._asdict()
        if bookmark := ensemble.bookmark:
            walkers |= prefixed(**{SNAPSHOT: bookmark.snapshot})
            walkers["frame"] = np.array(bookmark.frame)
        if records:
            name = f"{HISTORY}-{len(self._files.named(HISTORY)):08d}.npz"
            self._files.add_arrays(name, join(records)._asdict() | names)
        name = f"{WALKERS}-{ensemble.step}.npz"
        for old in {*self._files.named(WALKERS)} - {name}:
            del self._files.entries[old]
        self._files.add_arrays(name, walkers | names)
        self._kernels = ensemble.kernels
        self._commit(ensemble.step, complete=False)

    def _write_frames(self, frames: Mapping[str, pl.DataFrame], step: int, complete: bool) -> None:
        for name, frame in frames.items():
            described = self._header.outcome_units if name == "outcomes" else None
            self._files.add_frame(f"{name}.parquet", frame, described, self._header.dimensions)
        self._commit(step, complete=complete)

    def _commit(self, step: int, *, complete: bool) -> None:
        progress = {
            # That of the walkers, which in a saved copy need not be this one.
            "kernel": self._kernels[-1].kernel if self._kernels else _core.KERNEL_VERSION,
            "kernels": [stretch._asdict() for stretch in self._kernels],
            "id": self.identity,
            "complete": complete,
            "step": step,
        }
        self._files.commit({**progress, **self._header.content})
        for path in self._folder.glob(f"{WALKERS}-*.npz"):
            if f"state/{path.name}" not in self._files.entries:
                # Old walkers that a reader holds do no harm, and can wait for the next checkpoint.
                with contextlib.suppress(OSError):
                    path.unlink()
