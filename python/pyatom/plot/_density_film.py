"""The view "density" of a movie: |ψ(t)|² with the particles on it."""

from collections.abc import Callable

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from pyatom._base.checks import Floats
from pyatom.plot import _filming, _hits, _one_body, _path_colours, _potential, _rows, _style
from pyatom.plot._filming import Film, Frames
from pyatom.plot._snapshots import Snapshots
from pyatom.plot._stage import Stage

# More dots than these would hide the density.
_ON_A_CURVE, _ON_A_PLANE = 50, 120

# Shows a frame's density, and returns where the spots (count, name) of the particles then stand.
_Show = Callable[[int, Floats], Floats]


def _profile(ax: Axes, stage: Stage, x: Floats, times: Floats) -> Callable[[int], None]:
    """Fill V behind a curve, with one scale for all times, which the legend gives."""
    state, size = stage.state, stage.length.size
    known = len(state.space.axes) == 1 and "V" in state.report.quantities
    varying = {stage.names[0]: x * size, "t": times[:, None]}
    if not known or (heights := _potential.heights(state, varying, times[0])) is None:
        return lambda _: None
    values = state.evaluator.potential(
        np.broadcast_to(x * size, heights.shape)[..., None], times[:, None]
    )
    low, high = (
        values[heights == np.nanmin(heights)].max(),
        values[heights == np.nanmax(heights)].min(),
    )
    # One that goes on rising leaves the picture.
    heights = heights * (1 if np.nanmax(values) > high + 0.01 * (high - low) else 0.85)
    unit = stage.units.fitting("energy", max(abs(low), abs(high)))
    digits = 2 - int(np.floor(np.log10((high - low) / unit.size)))
    ends = (f"{round(own / unit.size, digits):zg}".replace("-", "−") for own in (low, high))
    name = f"potential, {' to '.join(ends)} {_style.typeset(unit)}"
    where = {"transform": ax.get_xaxis_transform(), "zorder": 0, "linewidth": 0}
    filled = ax.fill_between(x, heights[0], color=_potential.SAND, label=name, **where)
    _style.legend_below(ax, 4, handles=[filled])
    return lambda row: filled.set_verts(
        [[(x[0], 0), *zip(x, np.nan_to_num(heights[row]), strict=True), (x[-1], 0)]]
    )


def _curve(ax: Axes, shots: Snapshots, times: Floats) -> _Show:
    """Draw the density along a line, over the potential. The particles ride on it."""
    stage, size, per = shots.stage, shots.stage.length.size, _style.per(shots.stage.length)
    curves, ends = shots.densities() / per.size, shots.corners[:, 0] / size
    x = np.linspace(ends[0], ends[1], 2 * curves.shape[1] + 1)[1::2]
    ax.set(xlim=ends, ylim=(0, 1.08 * curves.max() or 1), ylabel=_style.label(shots.name, per))
    ax.set_xlabel(_style.length_label(stage.names[0], stage.length))
    profile = _profile(ax, stage, x, times)
    (area,), (line,) = (
        ax.fill([], [], color=_one_body.GREYS(0.25), lw=0),
        ax.plot([], [], "0.3", lw=1),
    )

    def show(row: int, spots: Floats) -> Floats:
        heights = curves[min(row, len(curves) - 1)]
        profile(row)
        line.set_data(x, heights)
        area.set_xy(np.column_stack([np.pad(x, 1, "edge"), np.pad(heights, 1)]))
        return np.column_stack([spots / size, np.interp(spots[:, 0] / size, x, heights)])

    return show


def _image(ax: Axes, shots: Snapshots, _: Floats) -> _Show:
    """Draw the density on a plane, with one scale for all times."""
    stage, size, per = shots.stage, shots.stage.length.size, _style.per(shots.stage.length, 2)
    images, extent = shots.densities() / per.size, tuple(shots.corners.T.ravel() / size)
    # A brief or narrow peak, as at a slit or a nucleus, would leave all the rest blank.
    some = [own for own in images[:: 1 + len(images) // 10] if own.any()]
    highs = [np.quantile(own, 0.85, weights=own, method="inverted_cdf") for own in some]
    scale = PowerNorm(0.5, 0, np.median(highs or [1]))
    how = {"origin": "lower", "extent": extent, "interpolation": "bilinear", "zorder": 0.5}
    image = ax.imshow(images[0], _one_body.GREYS, scale, **how)
    stage.draw_plates(ax)
    stage.draw_landmarks(ax)
    stage.label(ax, shots.corners)

    def show(row: int, spots: Floats) -> Floats:
        image.set_data(images[min(row, len(images) - 1)])
        return spots / size

    return show


def density(film: Film, fig: Figure) -> Frames:
    """Show the density at each instant, and where the first paths then are."""
    run, whole, until = film.run, film.stage, film.watched
    line = len(whole.names) == 1
    # The particles of a crowd belong together, and would be lost among those of other paths.
    count = 1 if whole.crowd else (_ON_A_CURVE if line else _ON_A_PLANE) // len(whole.particles)
    count = int(np.clip(count, 1, run.settings.trajectories))
    # Half a row more, so that rounding does not halve them.
    most = max(film.frames - 1, 1) * count + 0.5
    dots = _rows.tracks(run, run.state.space.axes, until, most, count)
    shots, ax, times = Snapshots(run, whole, dots), fig.add_subplot(), dots.times[:, 0]
    key, sides = (
        _path_colours.read(film.colour, run, shots.stage, count),
        np.ptp(shots.corners, axis=0),
    )
    _filming.shape(
        fig, 7, 4.2 if line else 1.3 + 4 * float(np.clip(sides[1] / sides[0], 0.5, 1.05))
    )
    show = (_curve if line else _image)(ax, shots, times)
    screens = [] if line else _hits.draw(ax, shots.stage, run, until)
    for image in ax.images:
        bar = _style.colour_bar(
            ax, image, _style.label(shots.name, _style.per(whole.length, 2)), extend="max"
        )
        bar.ax.locator_params(nbins=5)
    key.draw(ax)
    colours, area = np.ravel(key.colours), np.clip(2000 / np.size(key.colours), 12, 30)
    marks = ax.scatter(
        [], [], area, edgecolors="w", linewidths=0.4, zorder=5, clip_on=False, in_layout=False
    )
    marks.set_facecolor(colours)
    changing: list[Artist] = [
        *_filming.plotted(ax),
        *ax.spines.values(),
        *(x.patch for x in screens),
    ]
    scenery = None if line else _filming.Scenery(ax, shots.stage, run, times)
    for row in range(len(times))[-film.frames :]:
        spots = show(row, np.concatenate(shots.spots(dots.points[row])))
        marks.set_offsets(_filming.within(ax, spots))
        for screen in screens:
            screen.show(row * dots.spacing)
        _style.title(ax, film.title(row * dots.spacing, until, count), y=1)
        yield [ax.title, *changing, *(scenery.at(times[row]) if scenery else ())]
