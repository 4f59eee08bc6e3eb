"""Hits: the places at which paths were stopped or absorbed, or first reached a state's screen."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from numpy.typing import NDArray

from pyatom._base.checks import Floats
from pyatom._results.run import Run
from pyatom.plot import _rows
from pyatom.states import State

_MOST_ROWS, _MOST_PATHS = 2_000_000, 50_000
# Hits lie on one line if they stray from it by less than this share of their spread along it.
_STRAIGHT = 1e-3
_COLOUR = "#B8860B"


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
    axes = [f"{name}_end" for name in run.state.space.axes]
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
    axes = list(run.state.space.axes)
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
    found, screen = of_stops(run, until), run.state.scene.screen
    if screen is None or run.settings.stop:
        return found
    return _crossings(run, until, screen) + found


def around_slits(state: State) -> tuple[Floats, float] | None:
    """Return the centre and half the side of a square about the gaps between a state's plates."""
    if len(state.scene.plates) < 2:
        return None
    edges = np.concatenate(state.scene.plates)[1:-1]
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


def draw_plates(ax: Axes, state: State) -> None:
    """Draw the wall that holds a state's slits, on axes that show its plane."""
    for plate in state.scene.plates:
        ax.plot(*np.transpose(plate), color="0.2", linewidth=3, solid_capstyle="butt", zorder=2.6)


def draw(ax: Axes, found: list[Hits], elapsed: float, depth: float) -> list[Artist]:
    """Draw the hits so far on each straight screen, as a histogram that grows to this depth."""
    artists: list[Artist] = []
    for hits in found:
        if (axis := normal(hits.points)) is None:
            continue
        along, level = hits.points[:, 1 - axis], hits.points[0, axis]
        low, high = np.quantile(along, [0.002, 0.998])
        counts, edges = np.histogram(along, bin_count(len(along)), (low, high))
        start = np.mean((ax.get_xlim(), ax.get_ylim())[axis])
        height = (np.sign(level - start) or 1) * depth / max(counts.max(), 1)
        tops = level + height * np.histogram(along[hits.elapsed <= elapsed], edges)[0]
        way: Any = "vertical" if axis else "horizontal"
        style: dict[str, Any] = {"baseline": level, "fill": True, "color": _COLOUR, "alpha": 0.8}
        artists.append(ax.stairs(tops, edges, orientation=way, zorder=2.4, **style))
    return artists


def make_room(ax: Axes, found: list[Hits]) -> float:
    """Widen the axes to hold the histograms of hits, and return the depth that those may have."""
    limits = np.array([ax.get_xlim(), ax.get_ylim()])
    depth, middle = 0.15 * float(np.ptp(limits, axis=1).max()), limits.mean(axis=1)
    for hits in found:
        corners = np.quantile(hits.points, [0.002, 0.998], axis=0)
        axis = normal(hits.points)
        corners[1, axis] += 1.1 * depth * (np.sign(corners[1, axis] - middle[axis]) or 1)
        both = np.vstack([limits.T, corners])
        limits = np.transpose([both.min(axis=0), both.max(axis=0)])
    ax.set(xlim=limits[0], ylim=limits[1])
    return depth
