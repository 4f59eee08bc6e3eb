"""What all the views of a movie share: what was asked for, titles, and the size of a frame."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from pyatom._base.checks import Floats
from pyatom._base.unit_systems import Unit, Units
from pyatom._results.run import Run
from pyatom.plot import _durations, _potential, _runs, _style
from pyatom.plot._stage import Stage


class Film(NamedTuple):
    """A run to film in at most so many frames, with the options of `plot.movie`."""

    run: Run
    frames: int
    units: Units
    details: bool = False
    colour: object = None

    @property
    def stage(self) -> Stage:
        """All the directions of the state's space."""
        return Stage(self.run.state, units=self.units)

    @property
    def watched(self) -> float:
        """The stretch to show. A whole run may turn hundreds of times, far too fast to see."""
        return _durations.watched(self.run, self.frames)

    def clock(self, until: float) -> Unit:
        """Return the unit of the times t until so much has elapsed."""
        timeline = self.run.settings.timeline
        return self.units.fitting("time", max(abs(timeline.t0), abs(timeline.at(until))))

    def title(self, elapsed: float, until: float, shown: int | None = None) -> str:
        """Return a title whose clock keeps one unit and its decimals as it runs to `until`."""
        unit, now = self.clock(until), self.run.settings.timeline.at(elapsed)
        decimals = 2 - math.floor(math.log10(until / unit.size))
        style = f"z.{max(decimals, 0)}f" if abs(decimals) < 7 else ".2e"
        when = f"t = {now / unit.size:{style}} {unit.name}".replace("-", "−")
        return _runs.title(self.run, self.units, self.details, until, when, shown)


# A view sets up a figure. For each frame it then yields the artists that change.
Frames = Iterator[Sequence[Artist]]
View = Callable[[Film, Figure], Frames]


def shape(fig: Figure, across: float, up: float) -> int:
    """Lay out a figure of so many inches in the pixels of its width, and return those."""
    width = round(fig.get_figwidth() * fig.dpi)
    height = 2 * round(width * up / across / 2)
    fig.set_dpi(width / across)
    # A little over, so that rounding loses no pixel.
    fig.set_size_inches((width + 0.01) / fig.dpi, (height + 0.01) / fig.dpi)
    return width


def evenly(first: int, end: int, frames: int) -> NDArray[np.int64]:
    """Return at most so many indices of a range, which include its last."""
    return first + np.unique(np.linspace(end - first - 1, 0, frames).round().astype(np.int64))


def plotted(ax: Axes) -> list[Artist]:
    """Return what has been drawn within some axes."""
    return [*ax.images, *ax.patches, *ax.lines, *ax.collections, *ax.texts]


def erase(artists: Sequence[Artist]) -> None:
    """Remove what was plotted. Clearing the axes would rebuild their ticks, which is slow."""
    for artist in artists:
        artist.remove()


def within(ax: Axes, spots: Floats) -> Floats:
    """Blank the spots (..., 2) beyond the axes. The rest can be drawn unclipped, and so whole."""
    low, high = np.sort([ax.get_xlim(), ax.get_ylim()]).T
    return np.where(((spots >= low) & (spots <= high)).all(axis=-1, keepdims=True), spots, np.nan)


class Scenery:
    """The potential, absorbers and stops under a plane. They are drawn once, unless they change."""

    def __init__(self, ax: Axes, plane: Stage, run: Run, times: Floats) -> None:
        self._ax, self._plane, state = ax, plane, run.state
        table, axes = run.outcomes.head(100), state.space.axes
        starts, ends = (table.select(f"{x}_{end}" for x in axes) for end in ("start", "end"))
        # V is compared along the ways that the paths take.
        points = np.concatenate(np.linspace(starts.to_numpy(), ends.to_numpy(), 20))
        some = times[:: 1 + len(times) // 5] if _potential.is_shown(state) else times[:1]
        first, *later = (state.evaluator.potential(points, t) for t in some)
        self._changes = not all(np.allclose(first, own, atol=0, equal_nan=True) for own in later)
        if keys := self._tint(times[len(times) // 2]) + _potential.draw_stops(ax, plane, run):
            _style.legend_below(ax, 5, handles=keys)

    def _tint(self, t: float) -> list[Artist]:
        before = set(self._ax.images)
        keys = _potential.draw(self._ax, self._plane, t)
        self._tints = [own for own in self._ax.images if own not in before]
        return keys

    def at(self, t: float) -> Sequence[Artist]:
        """Return what must be drawn anew at a time."""
        if self._changes:
            erase(self._tints)
            self._tint(t)
        return self._tints * self._changes
