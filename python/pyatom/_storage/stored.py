"""Reading a checkpoint back, whichever release wrote it."""

from pathlib import Path
from typing import Any

import numpy as np

from pyatom import _core
from pyatom._engine.ensemble import Ensemble, Plan, Record, Stretch
from pyatom._storage import files, layout, manifest
from pyatom._storage import folder as disk
from pyatom._storage.header import S, read_header
from pyatom.states._parts.values import Axis

INPUTS, STARTS = "state/inputs.npz", "state/starts.npz"


class Stored:
    """The last checkpoint in a folder, checked and read into memory, but for its rows."""

    def __init__(self, folder: Path, kind: str = "run") -> None:
        self.folder, self.index_path = folder, folder / disk.INDEXES[kind]
        while True:
            self.index = disk.read_index(folder, kind)
            try:
                self._read()
                return
            except disk.StorageError:
                # A writer may have moved on and removed a file; otherwise the damage is real.
                if disk.read_index(folder, kind) == self.index:
                    raise

    def _read(self) -> None:
        with disk.reading(self.index_path):
            self.files = manifest.listed(self.index)
            self.complete, self._step = self.index["complete"] is True, int(self.index["step"])
            self.identity, self._kernel = str(self.index["id"]), int(self.index["kernel"])
            if self.index["format"] > 1:
                self.kernels = tuple(Stretch(**stretch) for stretch in self.index["kernels"])
            else:
                self.kernels = (Stretch(self._kernel, 1, self._step),) if self._step else ()
        # The walkers come first, since a live writer soon removes them.
        walkers = manifest.named(self.files, "state/walkers")
        self._current = self._read_arrays(walkers[0]) if walkers else None
        for name, entry in self.files.items():
            path = self.folder / name
            with disk.reading(path):
                entry.require_size(path, path.stat().st_size)
        self.arrays = self._read_arrays(INPUTS) if INPUTS in self.files else {}
        self._drawn = self._read_arrays(STARTS)["starts"] if STARTS in self.files else None
        self._history = [*map(self._read_arrays, manifest.named(self.files, "state/history"))]
        self.parts = [self.folder / name for name in manifest.named(self.files, "trajectory/")]

    def _read_arrays(self, name: str) -> dict[str, Any]:
        path = self.folder / name
        with disk.reading(path), files.open_to_read(path) as file:
            self.files[name].require_content(path, file)
            with np.load(file, allow_pickle=False) as stored:
                return dict(stored)

    def header(self, kind: type[S]) -> tuple[S, tuple[Axis, ...]]:
        """Return the settings, and the axes of the histograms."""
        return read_header(self.index, self.arrays, kind)

    def ensemble(self, plan: Plan) -> Ensemble:
        """Return the walkers as they were left, under the given plan."""
        try:
            with disk.reading(self.index_path):
                return self._ensemble(plan)
        except disk.StorageError:
            # What a later kernel keeps may be strange here without being damaged.
            self.require_known_kernel()
            raise

    def _ensemble(self, plan: Plan) -> Ensemble:
        if self._current is None:
            if self._step or self.parts or self.complete:
                raise ValueError("it lists no walkers")
            return Ensemble.begin(plan)
        now, *history = (
            Record(arrays["steps"], layout.totals(arrays, plan.model.totals), arrays["counts"])
            for arrays in (self._current, *self._history)
        )
        walkers = layout.walkers(self._current, plan.model.layout)
        ensemble = Ensemble(plan, walkers, now, history, kernels=self.kernels, drawn=self._drawn)
        ensemble.bookmark = layout.bookmark(self._current)
        shape = (plan.trajectories, len(plan.model.caps))
        fits = walkers.shape[:-1] == shape and now.counts.shape[1] == plan.bins
        if not (fits and self._step == ensemble.step <= plan.steps):
            raise ValueError("its settings do not fit the stored walkers")
        return ensemble

    def require_known_kernel(self) -> None:
        """Refuse to go on from a later kernel, whose walkers may mean something else."""
        if self._kernel > _core.KERNEL_VERSION:
            raise disk.StorageError(
                f"{self.index_path} was made by kernel version {self._kernel}, newer than "
                f"the {_core.KERNEL_VERSION} of pyatom {_core.VERSION}: upgrade pyatom"
            )
