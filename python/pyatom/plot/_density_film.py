"""The view "density" of a movie: |ψ(t)|² with the particles on it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from pyatom._base.checks import Floats
from pyatom._results.run import Run
from pyatom.plot import _filming, _hits, _one_body, _path_colours, _potential, _rows, _style
from pyatom.plot._cells import middles
from pyatom.plot._filming import Film, Frames
from pyatom.plot._snapshots import Snapshots
from pyatom.plot._stage import Stage

# More dots than these would hide the density.
_ON_A_CURVE, _ON_A_PLANE = 50, 120
_DOTS: dict[str, Any] = {"edgecolors": "w", "linewidths": 0.4, "zorder": 5, "clip_on": False}
# The shades end at the density below which this share of a typical frame's probability lies. A
# brief or narrow peak, as at a slit or a nucleus, would otherwise leave all the rest blank.
_SHADED = 0.85
# The top of a barrier stands at this share of the height, and a trap runs out of the picture.
_BARRIER = 0.8


def _outline(x: Floats, heights: Floats) -> Floats:
    """Return the corners of the area under a curve."""
    return np.column_stack([np.pad(x, 1, "edge"), np.pad(np.nan_to_num(heights), 1)])


def _profiles(stage: Stage, x: Floats, times: Floats) -> tuple[Floats, str] | None:
    """Return V on a line as shares (time, x) of the picture's height, and words for their range."""
    state = stage.state
    if len(state.space.axes) > 1 or "V" not in state.report.quantities:
        return None
    # The scale must suit the state when it has most energy.
    some = times[[0, len(times) // 2, -1]]
    fullest = max(some, key=lambda t: state.reference.means(t).get("E", 0))
    varying = {stage.names[0]: x, "t": times[:, None]}
    if (heights := _potential.heights(state, varying, fullest, 1 / _BARRIER)) is None:
        return None
    values = state.evaluator.potential(np.broadcast_to(x, heights.shape)[..., None], times[:, None])
    low = values[heights == np.nanmin(heights)].max()
    high = values[heights == np.nanmax(heights)].min()
    unit = stage.units.fitting("energy", max(abs(low), abs(high)))
    digits = 2 - math.floor(math.log10((high - low) / unit.size))
    ends = (f"{round(own / unit.size, digits):zg}".replace("-", "−") for own in (low, high))
    cut = " shown" * bool(np.nanmax(heights) > 1.01)
    return _BARRIER * heights, f"{' to '.join(ends)} {_style.typeset(unit)}{cut}"


class _Curve:
    """The density along a line, over the potential. The particles ride on it."""

    def __init__(self, ax: Axes, shots: Snapshots, run: Run, times: Floats) -> None:
        stage, per = shots.stage, _style.per(shots.stage.length)
        self._size, ends = stage.length.size, shots.corners[:, 0] / stage.length.size
        self._curves = shots.densities() / per.size
        self._x = middles(ends, self._curves.shape[1])
        ax.set(xlim=ends, ylim=(0, 1.08 * self._curves.max() or 1))
        ax.set_xlabel(_style.length_label(stage.names[0], stage.length))
        ax.set_ylabel(_style.label(shots.name, per))
        self._potential = _profiles(stage, self._x * self._size, times)
        span = self._potential[1] if self._potential else ""
        behind: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "zorder": 0, "lw": 0}
        (self._sand,) = ax.fill([], [], _potential.SAND, label=f"potential, {span}", **behind)
        # The edge keeps a thin barrier in sight.
        self._sand.set(edgecolor="#C9B178", linewidth=0.7)
        keys: list[Artist] = [self._sand] if span else []
        # Absorbers and stops are drawn as on a plane, on whose second axis nothing depends.
        plane, varying = Stage(stage.state, (*stage.names, ""), stage.units), self._x * self._size
        losses = _potential.losses(stage.state, {stage.names[0]: varying[None]}, times.mean())
        if losses is not None:
            lost = _outline(self._x, _BARRIER * losses[0]).T
            keys += ax.fill(*lost, _potential.ABSORBER, alpha=0.6, label="absorber", **behind)
        if keys := keys + _potential.draw_stops(ax, plane, run):
            _style.legend_below(ax, 4, handles=keys)
        (self._area,) = ax.fill([], [], color=_one_body.GREYS(0.25), lw=0)
        (self._line,) = ax.plot([], [], "0.3", lw=1)

    def show(self, row: int, spots: Floats) -> tuple[Floats, Sequence[Artist]]:
        """Show one frame. Return where spots (count, name) stand in it, and any new artists."""
        curve, x = self._curves[min(row, len(self._curves) - 1)], spots[:, 0] / self._size
        self._line.set_data(self._x, curve)
        self._area.set_xy(_outline(self._x, curve))
        if self._potential:
            self._sand.set_xy(_outline(self._x, self._potential[0][row]))
        return np.column_stack([x, np.interp(x, self._x, curve)]), ()


class _Image:
    """The density on a plane, with one scale for all times, and the hits on any screen."""

    def __init__(self, ax: Axes, shots: Snapshots, run: Run, times: Floats) -> None:
        stage, per = shots.stage, _style.per(shots.stage.length, 2)
        self._size, self._images = stage.length.size, shots.densities() / per.size
        some = [own for own in self._images[:: 1 + len(self._images) // 10] if own.any()]
        highs = [np.quantile(own, _SHADED, weights=own, method="inverted_cdf") for own in some]
        scale = PowerNorm(0.5, 0, float(np.median(highs or [1])))
        self._image = ax.imshow(self._images[0], _one_body.GREYS, scale, origin="lower", zorder=0.5)
        self._image.set(extent=shots.corners.T.ravel() / self._size, interpolation="bilinear")
        stage.draw_plates(ax)
        stage.draw_landmarks(ax)
        stage.label(ax, shots.corners)
        self._times, self._elapsed = times, run.settings.timeline.elapsed(times)
        self._screens = _hits.draw(ax, stage, run, self._elapsed[-1])
        bar = _style.colour_bar(ax, self._image, _style.label(shots.name, per), extend="max")
        bar.ax.locator_params(nbins=5)
        self._scenery = _filming.Scenery(ax, stage, run, times)

    def show(self, row: int, spots: Floats) -> tuple[Floats, Sequence[Artist]]:
        """Show one frame. Return where spots (count, name) stand in it, and any new artists."""
        self._image.set_data(self._images[min(row, len(self._images) - 1)])
        for screen in self._screens:
            screen.show(self._elapsed[row])
        piles = (own.patch for own in self._screens)
        return spots / self._size, [self._image, *piles, *self._scenery.at(self._times[row])]


def density(film: Film, fig: Figure) -> Frames:
    """Show the density at each instant, and where the first paths then are."""
    run, whole, until = film.run, film.stage, film.watched
    line = len(whole.names) == 1
    # The particles of a crowd belong together, and would be lost among those of other paths.
    count = 1 if whole.crowd else (_ON_A_CURVE if line else _ON_A_PLANE) // len(whole.particles)
    count = int(np.clip(count, 1, run.settings.trajectories))
    # Half a point more, so that rounding does not halve the rows.
    most = max(film.frames - 1, 1) * count + 0.5
    dots = _rows.tracks(run, run.state.space.axes, until, most, count)
    shots = Snapshots(run, whole, dots)
    key = _path_colours.read(film.colour, run, shots.stage, count)
    sides = np.ptp(shots.corners, axis=0)
    _filming.shape(fig, 7, 4.2 if line else 1.3 + 4 * np.clip(sides[1] / sides[0], 0.5, 1.05))
    ax = fig.add_subplot()
    picture = (_Curve if line else _Image)(ax, shots, run, dots.times[:, 0])
    key.draw(ax)
    marks = ax.scatter([], [], np.clip(2000 / np.size(key.colours), 12, 30), **_DOTS)
    marks.set(facecolor=np.ravel(key.colours), in_layout=False)
    # What lies over the density is drawn again with it.
    over = [*ax.patches, *ax.lines, *ax.collections, *ax.texts, *ax.spines.values()]
    for row in range(len(dots.points))[-film.frames :]:
        spots, changed = picture.show(row, np.concatenate(shots.spots(dots.points[row])))
        marks.set_offsets(_filming.within(ax, spots))
        _style.title(ax, film.title(row * dots.spacing, until, count), y=1)
        yield [ax.title, *over, *changed]
