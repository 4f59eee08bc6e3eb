"""Checks that a result will fit in memory or on the disk."""

import warnings
from pathlib import Path

from pyatom._base import limits
from pyatom._engine.settings import Settings
from pyatom._engine.task import Model
from pyatom._results.size import row_bytes, row_count
from pyatom._storage import folder as disk
from pyatom._storage import parts


def require_walkers_fit(model: Model, trajectories: int, snapshots: int) -> None:
    """Refuse an ensemble whose sums would not fit in memory."""
    walkers = trajectories * len(model.caps)
    what = f"{walkers:,} trajectories with {snapshots:,} snapshots"
    remedy = "ask for fewer snapshots or trajectories"
    if walkers * snapshots > limits.RUNNING_ROWS:
        raise ValueError(f"{what} are past the limit of {limits.RUNNING_ROWS:g} rows: {remedy}")
    # A slice holds old and new copies of the walkers, and a frame is a second copy of the sums.
    numbers = 3 * len(model.layout) + 2 * len(model.totals) * (snapshots + 1)
    limits.require_memory(8 * numbers * walkers, what, remedy)


def require_capacity(
    settings: Settings, model: Model, out: Path | None, done: int | None = None
) -> None:
    """Refuse a run whose results would not fit where they are going."""
    require_walkers_fit(model, settings.trajectories, len(settings.snapshots))
    size = row_bytes(settings, settings.steps) - (0 if done is None else row_bytes(settings, done))
    uncountable = parts.uncountable(row_count(settings, settings.steps))
    if out is not None:
        disk.require_space(out, size)
        # The files will be sound, and the remedy can wait until they are read.
        if uncountable:
            warnings.warn(f"{uncountable} to use run.lazy(), or raise every", stacklevel=3)
    else:
        remedy = "raise every, set every=None, choose fewer columns, or stream to disk with out="
        limits.require_memory(size, f"every={settings.every} keeps rows that", remedy)
        if uncountable:
            raise ValueError(f"{uncountable}, or raise every")
