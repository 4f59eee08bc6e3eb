"""Reading a checkpoint back."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pyatom import _core
from pyatom._base.checks import Floats
from pyatom._engine.ensemble import Ensemble, Plan, Record, Stretch
from pyatom._solvers.grid.frames import Bookmark
from pyatom._storage import folder as disk
from pyatom._storage import migrations, parts
from pyatom._storage.header import S, read_header
from pyatom._storage.manifest import Manifest
from pyatom.states._parts.values import Axis, unprefixed

INPUTS, STARTS = "state/inputs.npz", "state/starts.npz"
WALKERS, HISTORY = "state/walkers", "state/history"
# How the names begin of the arrays that keep a solver's state beside the walkers.
SNAPSHOT = "snapshot"


def _arranged(arrays: Mapping[str, Any], kind: str, wanted: Sequence[str]) -> Floats:
    """Return the walkers or totals of a file, with the wanted slots along the last axis."""
    slots = migrations.slots(arrays, kind, wanted)
    if strange := [name for name in slots if name not in wanted]:
        raise ValueError(f"it holds {', '.join(strange)}, which this kernel has no place for")
    if missing := [name for name in wanted if name not in slots]:
        raise ValueError(f"it lacks {', '.join(missing)}")
    return np.stack([slots[name] for name in wanted], axis=-1)


class Stored:
    """The last checkpoint in a folder, checked and read into memory, but for its rows."""

    def __init__(self, folder: Path, kind: str = "run") -> None:
        self.folder, self.index_path = folder, folder / disk.INDEXES[kind]
        while True:
            self.index = disk.read_index(folder, kind)
            try:
                self._read(kind)
                return
            except disk.StorageError:
                # A writer may have moved on and removed a file; otherwise the damage is real.
                if disk.read_index(folder, kind) == self.index:
                    raise

    def _read(self, kind: str) -> None:
        self.files = listed = Manifest.listed(self.folder, kind, self.index)
        with disk.reading(self.index_path):
            self.complete, self._step = self.index["complete"] is True, int(self.index["step"])
            self.identity, self._kernel = str(self.index["id"]), int(self.index["kernel"])
            self.kernels = tuple(Stretch(**stretch) for stretch in self.index["kernels"])
        # The walkers come first, since a live writer soon removes them.
        self._current = listed.read_arrays(max(listed.named(WALKERS), default=""))
        for name, entry in listed.entries.items():
            with disk.reading(path := self.folder / name):
                entry.require_size(path, path.stat().st_size)
        self.arrays, self._drawn = (
            listed.read_arrays(INPUTS),
            listed.read_arrays(STARTS).get("starts"),
        )
        self._history = [*map(listed.read_arrays, listed.named(HISTORY))]
        self.parts = [self.folder / name for name in listed.named("trajectory/")]
        self.times_only = migrations.has_only_times(self.index)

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
        if not self._current:
            if self._step or self.parts or self.complete:
                raise ValueError("it lists no walkers")
            return Ensemble.begin(plan)
        now, *history = (
            Record(arrays["steps"], _arranged(arrays, "total", plan.model.totals), arrays["counts"])
            for arrays in (self._current, *self._history)
        )
        walkers = _arranged(self._current, "walker", plan.model.layout)
        ensemble = Ensemble(plan, walkers, now, history, kernels=self.kernels, drawn=self._drawn)
        if "frame" in self._current:
            snapshot = unprefixed(self._current, SNAPSHOT)
            ensemble.bookmark = Bookmark(int(self._current["frame"]), snapshot)
        # An atom's starts can be drawn again, since its sampler keeps its bits.
        state = plan.model.state
        if self._drawn is None and plan.start is None and not state.orbitals:
            rows, names = map(parts.read, self.parts), state.space.coordinates
            ensemble.drawn = migrations.born_starts(rows, names, plan.trajectories)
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
