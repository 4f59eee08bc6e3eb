"""A run's rows for drawing, read a piece at a time so that any size of run will do."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from pyatom._base.checks import Floats
from pyatom._engine.settings import LABELS, nearest_step
from pyatom._results.run import Run


def pieces(run: Run, columns: list[str], until: float) -> Iterator[pl.DataFrame]:
    """Yield the rows of the first `until` of a run, working out the columns that were not kept."""
    last_step = nearest_step(until, run.settings.dt)
    for piece in run.data.selected([*LABELS, *columns]):
        if piece["step"][0] > last_step:
            return
        yield piece.filter(pl.col("step") <= last_step)


def thinned(
    run: Run, columns: list[str], until: float, limit: int, trajectories: int | None = None
) -> pl.DataFrame:
    """Return about `limit` rows at most, evenly spaced in time, of the first trajectories."""
    count = min(trajectories or limit, run.settings.trajectories)
    every = run.settings.every or 1
    stride = every * max(1, math.ceil(until / run.settings.dt / every * count / limit))
    wanted = (pl.col("trajectory") < count) & (pl.col("step") % stride == 0)
    return pl.concat([piece.filter(wanted) for piece in pieces(run, columns, until)])


def by_time(rows: pl.DataFrame, columns: Sequence[str]) -> Floats:
    """Return `thinned` rows as [time, trajectory, column], with NaN after the end of a path."""
    time, path = np.unique(rows["step"], return_inverse=True)[1], rows["trajectory"].to_numpy()
    table = np.full((time.max() + 1, path.max() + 1, len(columns)), np.nan)
    table[time, path] = rows.select(columns).to_numpy()
    return table


def with_ends(run: Run, rows: pl.DataFrame, until: float) -> pl.DataFrame:
    """Add to the rows of some paths the places at which they were stopped or absorbed."""
    if not run.data.ensemble.plan.model.may_end:
        return rows
    count, names = rows["trajectory"].n_unique(), rows.drop("trajectory", "step").columns
    ends = run.outcomes.head(count).filter(
        pl.col("stopped").is_not_null(), pl.Series(run.data.ensemble.lived[:count] <= until)
    )
    last = ends.select("trajectory", *(pl.col(f"{name}_end").alias(name) for name in names))
    return pl.concat([rows, last], how="diagonal")
