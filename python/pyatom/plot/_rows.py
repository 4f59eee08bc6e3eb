"""A run's rows for drawing, read a piece at a time so that any size of run will do."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pyatom._base.checks import Floats
from pyatom._engine.settings import LABELS, nearest_step
from pyatom._results.run import Run


@dataclass(frozen=True)
class Tracks:
    """Points (time, path, column), which are NaN once a path has ended, `spacing` apart in time."""

    points: Floats
    times: Floats  # the time t, as (time, 1) or (time, path)
    spacing: float = 1.0

    @property
    def living(self) -> NDArray[np.bool_]:
        """Whether each path is still going at each time."""
        return ~np.isnan(self.points[..., 0])

    @property
    def alive(self) -> tuple[Floats, Floats]:
        """The points (count, column) of paths that have not ended, and their times."""
        living = self.living
        return self.points[living], np.broadcast_to(self.times, living.shape)[living]


class Paths(NamedTuple):
    """A few paths of one process. Each is (row, column), with rows `spacing` apart in time."""

    diffusion: float
    lines: Sequence[Floats] = ()
    spacing: float = 1.0


class Hits(NamedTuple):
    """The places (hit, column) at which one cause ended paths, in the order of time."""

    cause: str
    paths: NDArray[np.intp]
    elapsed: Floats
    points: Floats


def pieces(run: Run, columns: Sequence[str], until: float) -> Iterator[pl.DataFrame]:
    """Yield the rows of the first `until` of a run, working out the columns that were not kept."""
    last_step = nearest_step(until, run.settings.dt)
    for piece in run.data.selected([*dict.fromkeys([*LABELS, *columns])]):
        if piece["step"][0] > last_step:
            return
        yield piece.filter(pl.col("step") <= last_step)


def tracks(run: Run, columns: Sequence[str], until: float, limit: float, count: int) -> Tracks:
    """Return about `limit` rows at most, evenly spaced in time, of the first `count` paths."""
    count = min(count, run.settings.trajectories)
    every, dt = run.settings.every or 1, run.settings.dt
    stride = every * max(1, math.ceil(until / dt / every * count / limit))
    wanted = (pl.col("trajectory") < count) & (pl.col("step") % stride == 0)
    rows = pl.concat([piece.filter(wanted) for piece in pieces(run, columns, until)])
    time = rows["step"].to_numpy() // stride
    points = np.full((time.max() + 1, count, len(columns)), np.nan)
    points[time, rows["trajectory"].to_numpy()] = rows.select(columns).to_numpy()
    times = run.settings.timeline.at(np.arange(len(points)) * stride * dt)
    return Tracks(points, times[:, None], stride * dt)


def ends(run: Run, columns: Sequence[str], until: float) -> list[Hits]:
    """Return where paths had been stopped or absorbed by then, for each cause."""
    if not run.data.ensemble.plan.model.may_end:
        return []
    lived, causes = run.data.ensemble.lived, run.outcomes["stopped"]
    points = run.outcomes.select(f"{name}_end" for name in columns).to_numpy()
    found = []
    for cause in causes.drop_nulls().unique().sort():
        own = np.flatnonzero(causes.eq_missing(cause).to_numpy() & (lived <= until))
        own = own[np.argsort(lived[own], kind="stable")]
        found += [Hits(cause, own, lived[own], points[own])] if len(own) else []
    return found


def paths(run: Run, columns: Sequence[str], until: float, limit: int, count: int) -> Paths:
    """Return `tracks` as lines, each of which reaches the place where it was stopped."""
    found = tracks(run, columns, until, limit, count)
    lines = [line[~np.isnan(line[:, 0])] for line in found.points.swapaxes(0, 1)]
    for own in ends(run, columns, until):
        for index in np.flatnonzero(own.paths < count):
            lines[own.paths[index]] = np.vstack([lines[own.paths[index]], own.points[index]])
    return Paths(run.settings.diffusion, lines, found.spacing)
