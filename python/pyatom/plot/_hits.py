"""Hits: the places at which paths were stopped or absorbed, or first reached a state's screen."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pyatom._results.run import Run
from pyatom.plot import _rows
from pyatom.plot._rows import Hits
from pyatom.plot._stage import Stage

_MOST_ROWS, _MOST_PATHS = 2_000_000, 50_000
# Hits lie on one line if they stray from it by less than this share of their spread along it.
_STRAIGHT = 1e-3
_STYLE: dict[str, Any] = {"fill": True, "color": "#B8860B", "alpha": 0.8, "zorder": 2.4}


def of_run(run: Run, until: float) -> list[Hits]:
    """Return a run's hits. If it has stops of its own, they take the place of a state's screen."""
    axes, screen = run.state.space.axes, run.state.scene.screen
    found = _rows.ends(run, axes, until)
    if screen is None or run.settings.stop:
        return found
    # Each path's first crossing of x = screen is interpolated linearly between two rows.
    table = _rows.tracks(run, [*axes, "step"], until, _MOST_ROWS, _MOST_PATHS).points
    x = table[..., axes.index("x")]
    passing = (x[:-1] < screen) & (x[1:] >= screen)
    if not len(paths := np.flatnonzero(passing.any(axis=0))):
        return found
    row = passing[:, paths].argmax(axis=0)
    share = (screen - x[row, paths]) / (x[row + 1, paths] - x[row, paths])
    hits = table[row, paths] + share[:, None] * (table[row + 1, paths] - table[row, paths])
    order = np.argsort(hits[:, -1])
    elapsed = hits[order, -1] * run.settings.dt
    return [Hits("screen", paths[order], elapsed, hits[order, :-1]), *found]


def normal(stage: Stage, hits: Hits) -> int | None:
    """Return the axis that is normal to a straight screen in a plane, if the hits lie on one."""
    spreads = np.ptp(hits.points, axis=0)
    straight = len(spreads) == len(stage.names) == 2 and spreads.min() < _STRAIGHT * spreads.max()
    return int(spreads.argmin()) if straight else None


def bin_count(hits: int) -> int:
    """Return a number of bins that shows fringes as soon as so many hits can."""
    return int(np.clip(1.5 * hits**0.5, 10, 160))


class Histogram:
    """The hits on a straight screen, drawn behind it to this depth. The axes widen to hold it."""

    def __init__(self, ax: Axes, hits: Hits, axis: int, depth: float) -> None:
        self.hits, self._along, self._level = hits, hits.points[:, 1 - axis], hits.points[0, axis]
        limits = np.transpose([ax.get_xlim(), ax.get_ylim()])
        corners = np.quantile(hits.points, [0.002, 0.998], axis=0)
        depth *= np.sign(self._level - limits[:, axis].mean()) or 1
        bins, span = bin_count(len(self._along)), tuple(corners[:, 1 - axis])
        counts, self._edges = np.histogram(self._along, bins, span)
        self._height = depth / max(counts.max(), 1)
        way: Any = "vertical" if axis else "horizontal"
        tops = self._level + self._height * counts
        self.patch = ax.stairs(tops, self._edges, orientation=way, baseline=self._level, **_STYLE)
        corners[1, axis] += 1.1 * depth
        xlim, ylim = np.quantile(np.vstack([limits, corners]), [0, 1], axis=0).T
        ax.set(xlim=xlim, ylim=ylim)

    def show(self, elapsed: float) -> None:
        """Show only the hits so far."""
        counts = np.histogram(self._along[self.hits.elapsed <= elapsed], self._edges)[0]
        self.patch.set_data(self._level + self._height * counts)


def draw(ax: Axes, plane: Stage, run: Run, until: float) -> list[Histogram]:
    """Draw a run's hits on straight screens, if this is the plane that its state lives in."""
    found = of_run(run, until) if plane.names == run.state.space.axes else []
    depth = 0.15 * max(np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim()))
    screens = ((own, normal(plane, own)) for own in found)
    return [Histogram(ax, own, axis, depth) for own, axis in screens if axis is not None]
