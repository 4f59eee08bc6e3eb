"""Hits: the places at which paths were stopped or absorbed, or first reached a state's screen."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import StepPatch

from pyatom._results.run import Run
from pyatom.plot import _rows, _style
from pyatom.plot._rows import Hits
from pyatom.plot._stage import Stage

_MOST_ROWS, _MOST_PATHS = 2_000_000, 50_000
# Hits lie on one line if they stray from it by less than this share of their spread along it.
_STRAIGHT = 1e-3
_STYLE: dict[str, Any] = {"fill": True, "color": "0.35", "linewidth": 0}
# The depth of a histogram's panel: in inches beside the axes, and as a share of them above.
_BESIDE, _ABOVE = 0.7, 0.2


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
    """The hits on a straight screen, in a panel beside the axes that shares the screen's axis."""

    def __init__(self, ax: Axes, hits: Hits, axis: int, size: float) -> None:
        self.hits, self._along = hits, hits.points[:, 1 - axis] / size
        span = tuple(np.quantile(self._along, [0.002, 0.998]))
        counts, self._edges = np.histogram(self._along, bin_count(len(self._along)), span)
        top = 1.05 * max(counts.max(), 1)
        if axis:
            above = sum(own.get_label() == "above" for own in ax.child_axes)
            place = (0, 1.03 + above * (_ABOVE + 0.03), 1, _ABOVE)
            self.panel = ax.inset_axes(
                place, label="above", sharex=ax, ylim=(0, top), ylabel="hits"
            )
            self.panel.tick_params(labelbottom=False)
        else:
            self.panel = _style.beside(ax, _BESIDE, sharey=ax, xlim=(0, top), xlabel="hits")
            self.panel.tick_params(labelleft=False)
        self.panel.locator_params("y" if axis else "x", nbins=2, integer=True)
        self.panel.spines[["top", "right"]].set_visible(False)
        way: Any = "vertical" if axis else "horizontal"
        self.patch = StepPatch(counts, self._edges, orientation=way, **_STYLE)
        # Unlike `stairs`, this leaves the shared limits as they are.
        self.panel.add_artist(self.patch)

    def show(self, elapsed: float) -> None:
        """Show only the hits so far."""
        self.patch.set_data(np.histogram(self._along[self.hits.elapsed <= elapsed], self._edges)[0])


def on_screens(plane: Stage, run: Run, until: float) -> list[tuple[Hits, int]]:
    """Return the hits on each straight screen, and its normal, if the state lives in this plane."""
    flat = plane.names == run.state.space.axes and len(plane.names) == 2
    screens = ((own, normal(plane, own)) for own in (of_run(run, until) if flat else []))
    return [(own, axis) for own, axis in screens if axis is not None]


def draw(ax: Axes, plane: Stage, run: Run, until: float) -> list[Histogram]:
    """Draw a run's hits on straight screens. The axes widen to hold them."""
    found, size = [], plane.length.size
    for hits, axis in on_screens(plane, run, until):
        limits = np.transpose([ax.get_xlim(), ax.get_ylim()])
        low, high = np.quantile(hits.points / size, [0.002, 0.998], axis=0)
        room = 0.03 * np.ptp(limits, axis=0)
        xlim, ylim = np.quantile([*limits, low - room, high + room], [0, 1], axis=0).T
        ax.set(xlim=xlim, ylim=ylim)
        found.append(Histogram(ax, hits, axis, size))
    return found
