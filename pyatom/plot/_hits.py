"""Hits: the places at which paths were stopped or absorbed, or first reached a state's screen."""

from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pyatom._base.checks import Floats
from pyatom._results.run import Run
from pyatom._waves.wave import Wave
from pyatom.plot import _rows

_MOST_ROWS, _MOST_PATHS = 2_000_000, 50_000
# Hits lie on one line if they stray from it by less than this share of their spread along it.
_STRAIGHT = 1e-3


class Hits(NamedTuple):
    """The hits of one cause, in order of the time since the start."""

    cause: str
    paths: NDArray[np.int64]
    elapsed: Floats
    points: Floats  # (hit, axis)


def of_stops(run: Run, until: float) -> list[Hits]:
    """Return where paths had been stopped or absorbed, by a time after the start."""
    if not run.data.ensemble.plan.model.may_end:
        return []
    ends = run.outcomes.with_columns(elapsed=pl.Series(run.data.ensemble.lived))
    ends = ends.filter(pl.col("stopped").is_not_null(), pl.col("elapsed") <= until).sort("elapsed")
    axes = [f"{name}_end" for name in run.state.wave.cartesian]
    return [
        Hits(
            own["stopped"][0],
            own["trajectory"].to_numpy().astype(np.int64),
            own["elapsed"].to_numpy(),
            own.select(axes).to_numpy(),
        )
        for own in sorted(ends.partition_by("stopped"), key=lambda own: own["stopped"][0])
    ]


def _crossings(run: Run, until: float, screen: float) -> list[Hits]:
    """Return where paths first passed x = screen, by linear interpolation between their rows."""
    axes = list(run.state.wave.cartesian)
    rows = _rows.thinned(run, axes, until, _MOST_ROWS, _MOST_PATHS)
    table = _rows.by_time(rows, [*axes, "step"])
    x = table[..., axes.index("x")]
    passing = (x[:-1] < screen) & (x[1:] >= screen)
    if not len(paths := np.flatnonzero(passing.any(axis=0))):
        return []
    row = passing[:, paths].argmax(axis=0)
    share = (screen - x[row, paths]) / (x[row + 1, paths] - x[row, paths])
    found = table[row, paths] + share[:, None] * (table[row + 1, paths] - table[row, paths])
    order = np.argsort(found[:, -1])
    return [Hits("screen", paths[order], found[order, -1] * run.settings.dt, found[order, :-1])]


def of_run(run: Run, until: float) -> list[Hits]:
    """Return a run's hits. If it has stops of its own, they take the place of a state's screen."""
    found, screen = of_stops(run, until), run.state.wave.screen
    if screen is None or run.settings.stop:
        return found
    return _crossings(run, until, screen) + found


def around_slits(wave: Wave) -> tuple[Floats, float] | None:
    """Return the centre and half the side of a square about the gaps between a state's plates."""
    if len(wave.plates) < 2:
        return None
    edges = np.concatenate(wave.plates)[1:-1]
    half = 0.8 * float(np.ptp(edges, axis=0).max())
    # Most of it lies behind them.
    return edges.mean(axis=0) + np.array([0.7 * half, 0]), half


def normal(spots: Floats) -> int | None:
    """Return which of their two coordinates is the same for all spots, if just one of them is."""
    spreads = np.ptp(spots, axis=0)
    return int(spreads.argmin()) if spreads.min() < _STRAIGHT * spreads.max() else None


def bin_count(hits: int) -> int:
    """Return a number of bins that shows fringes as soon as so many hits can."""
    return int(np.clip(1.5 * hits**0.5, 10, 160))
