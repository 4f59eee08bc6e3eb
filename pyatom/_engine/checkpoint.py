"""An ensemble on disk. Replacing run.json, which lists every file, is the one act that commits."""

import secrets
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from pyatom import _core
from pyatom._checks import Floats
from pyatom._engine import folder as disk
from pyatom._engine.ensemble import Ensemble, Plan, Record, join

CHECKPOINT_SECONDS = 5.0
PART_ROWS = 200_000
# Writes that may wait while the kernel runs ahead; this bounds the memory.
_BACKLOG = 2
_INPUTS = "state/inputs.npz"


@dataclass(frozen=True)
class Header:
    """What a run is, apart from how far it has got."""

    content: Mapping[str, Any]
    arrays: Mapping[str, Floats]


def _write_arrays(path: Path, arrays: Mapping[str, Any]) -> int:
    return disk.write_file(path, lambda file: np.savez(file, **arrays))


def _read_arrays(path: Path) -> dict[str, Any]:
    with disk.reading(path), path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        return dict(stored)


class Writer:
    """A sink that writes in a thread of its own while the kernel keeps working.

    The caller holds the folder's lock. `earlier` is a checkpoint to build on, and
    `frames` gives the tables that are written for other programs when the run stops.
    """

    durable = True

    def __init__(
        self,
        folder: Path,
        header: Header,
        frames: Callable[[], Mapping[str, pl.DataFrame]] = dict,
        earlier: "Stored | None" = None,
    ) -> None:
        self._folder, self._header, self._frames = folder, header, frames
        self.identity = earlier.identity if earlier else secrets.token_hex(8)
        files = earlier.files if earlier else {}
        self._files = {name: size for name, size in files.items() if "/" in name}
        self._records_written = len(_named(self._files, "state/history"))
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
        resumed = bool(_named(self._files, "state/walkers"))
        if resumed:
            self._checkpointed = time.monotonic()
        if self._header.arrays and _INPUTS not in self._files:
            self._files[_INPUTS] = _write_arrays(self._folder / _INPUTS, self._header.arrays)
        self._index(ensemble.step if resumed else 0, complete=False)
        disk.sweep(self._folder, self._files)

    @property
    def parts(self) -> list[Path]:
        """The trajectory files, in order."""
        return [self._folder / name for name in _named(self._files, "trajectory/")]

    def add_rows(self, rows: pl.DataFrame | None) -> None:
        """Take rows, and write a part whenever there are enough."""
        if rows is not None:
            self._rows.append(rows)
        if sum(frame.height for frame in self._rows) >= PART_ROWS:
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
                self._submit(self._write_frames, self._frames(), ensemble.step, ensemble.complete)
            while self._jobs:
                self._jobs.popleft().result()
        finally:
            self._shutdown()

    def save(self, ensemble: Ensemble, rows: Iterable[pl.DataFrame]) -> None:
        """Write an ensemble that has already run. Nothing is committed until all rows are there."""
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
            size = self._part_threads.submit(disk.write_frame, self._folder / name, rows)
            self._submit(self._list_part, name, size)

    def _checkpoint(self, ensemble: Ensemble) -> None:
        self._flush()
        records = ensemble.history[self._records_written :]
        self._records_written, self._checkpointed = len(ensemble.history), time.monotonic()
        self._submit(self._write_state, ensemble.walkers, ensemble.now, records)

    def _list_part(self, name: str, size: Future[int]) -> None:
        self._files[name] = size.result()

    def _write_state(self, walkers: Floats, now: Record, records: list[Record]) -> None:
        if records:
            name = f"state/history-{len(_named(self._files, 'state/history')):08d}.npz"
            self._files[name] = _write_arrays(self._folder / name, join(records)._asdict())
        step = int(now.steps[0])
        name = f"state/walkers-{step}.npz"
        outdated = [old for old in _named(self._files, "state/walkers") if old != name]
        if name not in self._files:
            self._files[name] = _write_arrays(
                self._folder / name, {"walkers": walkers, **now._asdict()}
            )
        for old in outdated:
            del self._files[old]
        self._index(step, complete=False)
        for old in outdated:
            (self._folder / old).unlink()

    def _write_frames(self, frames: Mapping[str, pl.DataFrame], step: int, complete: bool) -> None:
        for name, frame in frames.items():
            self._files[f"{name}.parquet"] = disk.write_frame(
                self._folder / f"{name}.parquet", frame
            )
        self._index(step, complete=complete)

    def _index(self, step: int, *, complete: bool) -> None:
        progress = {"id": self.identity, "complete": complete, "step": step}
        disk.write_index(
            self._folder, "run", {**progress, **self._header.content, "files": self._files}
        )


def _named(files: Mapping[str, int], prefix: str) -> list[str]:
    return sorted(name for name in files if name.startswith(prefix))


class Stored:
    """The last checkpoint in a folder, checked and read into memory, but for its rows."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        while True:
            self.index = disk.read_index(folder, "run")
            try:
                self._read()
                return
            except disk.StorageError:
                # A writer may have moved on and removed a file; otherwise the damage is real.
                if disk.read_index(folder, "run") == self.index:
                    raise

    def _read(self) -> None:
        with disk.reading(self.folder / "run.json"):
            self.files = {str(name): int(size) for name, size in self.index["files"].items()}
            self.complete, self._step = self.index["complete"] is True, int(self.index["step"])
            self.identity = str(self.index["id"])
            if not all(map(disk.is_data_name, self.files)):
                raise ValueError("it lists a file that is no part of a run")
        walkers = [self.folder / name for name in _named(self.files, "state/walkers")]
        self._current = _read_arrays(walkers[0]) if walkers else None
        for name, size in self.files.items():
            with disk.reading(self.folder / name):
                found = (self.folder / name).stat().st_size
            if found != size:
                raise disk.damaged(
                    self.folder / name, f"is truncated or changed ({found} bytes, not {size})"
                )
        self.arrays = _read_arrays(self.folder / _INPUTS) if _INPUTS in self.files else {}
        self._history = [
            _read_arrays(self.folder / name) for name in _named(self.files, "state/history")
        ]
        self.parts = [self.folder / name for name in _named(self.files, "trajectory/")]

    def ensemble(self, plan: Plan) -> Ensemble:
        """Return the walkers as they were left, under the given plan."""
        with disk.reading(self.folder / "run.json"):
            if self._current is None:
                if self._step or self.parts or self.complete:
                    raise ValueError("it lists no walkers")
                return Ensemble.begin(plan)
            now = Record(*(self._current[name] for name in Record._fields))
            history = [Record(**arrays) for arrays in self._history]
            ensemble = Ensemble(plan, self._current["walkers"], now, history)
            shape = (plan.trajectories, len(plan.model.caps), _core.WALKER_LEN)
            bins = sum(plan.bins[1]) if plan.bins else 0
            fits = ensemble.walkers.shape == shape and now.counts.shape[1] == bins
            if not (fits and self._step == ensemble.step <= plan.steps):
                raise ValueError("its settings do not fit the stored walkers")
        return ensemble

    def require_same_kernel(self) -> None:
        """Refuse to go on with a kernel that would take other paths."""
        if self.index.get("kernel") != _core.KERNEL_VERSION:
            raise disk.StorageError(
                f"{self.folder / 'run.json'} was made by kernel version "
                f"{self.index.get('kernel')}, "
                f"not {_core.KERNEL_VERSION}: resume it with pyatom {self.index.get('pyatom')}"
            )
