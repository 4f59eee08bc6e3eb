"""What each view of a movie draws in its frames."""

import math
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from pyatom._base.checks import Floats
from pyatom._results.run import Run
from pyatom.plot import (
    _camera,
    _colouring,
    _durations,
    _histograms,
    _hits,
    _one_body,
    _path_colours,
    _potential,
    _rows,
    _runs,
    _style,
)
from pyatom.plot._averages import draw_energies
from pyatom.plot._cloud import Projection
from pyatom.plot._density_film import density
from pyatom.plot._files import Frame, ahead
from pyatom.plot._filming import Film, Frames, Scenery, View, erase, evenly, plotted, shape, within
from pyatom.plot._stage import Stage, refuse
from pyatom.states import State

_INSTEAD = "the view 'histograms', 'density' or 'dashboard'"
_MOST_POINTS = 400_000
_TRAIL_ROWS, _PACE = 40, 60
_INK = "0.1"
_HALO = [withStroke(linewidth=1.4, foreground="white", alpha=0.6)]
_TRAIL: dict[str, Any] = {"linewidth": 0.6, "markersize": 5, "markevery": [0]}
_MARK: dict[str, Any] = {"linewidth": 0.8, "markevery": [-1], "markeredgecolor": "w", "zorder": 5}
# A histogram is worth a frame once it overlaps the Born law this much, or half as much as it will.
_FORMED = 0.25


def _follow(line: Line2D, ax: Axes, spots: Floats) -> None:
    """Move a line that ends in a dot. It is not clipped, so that the frame cuts no dot."""
    line.set(data=within(ax, spots).T, clip_on=False, in_layout=False)


def _name_mark(ax: Axes, name: str, marker: str = "o") -> None:
    _style.legend_below(
        ax, 4, handles=[Line2D([], [], color=_INK, marker=marker, lw=0, label=name)]
    )


def cloud(film: Film, fig: Figure) -> Frames:
    """Show the points so far, over a trace of those to come, and the first path's latest."""
    run, frames, stage, end = film.run, film.frames, film.stage, film.run.data.elapsed
    if stage.crowd and len(stage.names) == 1:
        yield from _world_lines(film, fig)
        return
    if not stage.fills_space:
        refuse(
            run.state, f"the cloud needs two or three coordinates for each {stage.noun}", _INSTEAD
        )
    most, sample = _MOST_POINTS // len(stage.particles), _camera.Sample.of_run(run, end, film.units)
    tracks = _rows.tracks(run, stage.columns, end, most, most)
    (points, times), counts = tracks.alive, tracks.living.sum(axis=1).cumsum()
    path = tracks.points[:, tracks.living[-1].argmax()]  # the first of those that last longest
    camera, colouring = _camera.choose(sample), _colouring.read(film.colour, sample)
    tones = np.broadcast_to(colouring.tones(points, times), (len(points), len(stage.particles)))
    pixels, every = min(480, shape(fig, 6, 5) * 2 // 5), 1 + len(points) // 50_000
    # Time speeds up, from a path that can be followed to one that has been everywhere.
    crossing = 0.15 * sample.reach**2 * run.state.space.mass / end * len(path)
    tail = 2 + round(min(max(crossing, _TRAIL_ROWS), len(path) / 20))
    trail = stage.configurations(tail, 2)
    reached = np.geomspace(len(path), min(tail, len(path)), frames)[::-1].round().astype(int)

    def project(frame: int) -> tuple[Projection, Frame]:
        count, turn = counts[reached[frame] - 1], (frame + 1) / frames
        # What is cut only sways, so that it is never seen from the edge or from behind.
        angle = 25 * math.sin(math.tau * turn) if len(camera.faces) else 360 * turn
        now = camera if stage.flat else camera.turned(angle)
        view = Projection(sample, now, colouring, pixels, pixels // 7)
        view.add(points[::every], tones[::every], faint=True)
        view.add(points[:count], tones[:count])
        image = view.image((count / len(points)) ** 0.2)
        # Bytes are resampled faster than doubles.
        return view, np.rint(255 * image.clip(0, 1)).astype(np.uint8)

    ax = fig.add_subplot()
    colouring.draw_key(ax)
    colours = stage.colours() if stage.species else [_INK] * len(stage.particles)
    rim = "w" if stage.crowd else None
    if stage.species:
        stage.draw_legend(ax)
    else:
        _name_mark(ax, "first path")
    for rows, (view, image) in zip(reached, ahead(project, range(frames)), strict=True):
        erase(plotted(ax))
        view.show(ax, image, tracks.times[rows - 1, 0])
        latest = path[max(0, rows - trail) : rows][:: -1 - trail // 500]
        for spots, colour in zip(stage.lines(latest, view.screen), colours, strict=True):
            (line,) = ax.plot([], [], "-o", color=colour, **_TRAIL, path_effects=_HALO, mec=rim)
            _follow(line, ax, spots / stage.length.size)
        # A given height spares matplotlib from measuring every label again.
        yield [_style.title(ax, film.title((rows - 1) * tracks.spacing, end), y=1)]


def _panels(run: Run, fig: Figure, below: float = 0) -> dict[str, Axes]:
    """Return axes for each coordinate, and add one of so many inches below them."""
    (rows, columns), names = _histograms.grid_shape(run), _histograms.coordinates(run)
    shape(fig, max(6, 3 * columns), 2.8 * rows + below + 0.6)
    heights = [2.8] * rows + [below] * bool(below)
    grid = fig.add_gridspec(len(heights), columns, height_ratios=heights)
    panels = {name: fig.add_subplot(grid[place]) for place, name in enumerate(names)}
    if below:
        fig.add_subplot(grid[-1, :])
    return panels


def _play(
    film: Film, panels: dict[str, Axes], shown: list[tuple[pl.DataFrame, str]], *, instant: bool
) -> Frames:
    """Show histograms with their titles in turn."""
    first, run = next(iter(panels.values())), film.run
    frames = _histograms.trimmed(run, [own for own, _ in shown])
    # The heights hold the Born law throughout, and the histograms once they have formed.
    peaks = [bins.select("coordinate", top="born") for bins in frames]
    peaks += [bins.select("coordinate", top="density") for bins in frames[len(frames) // 2 :]]
    tops = dict(pl.concat(peaks).fill_nan(None).group_by("coordinate").max().rows())
    for bins, (_, title) in zip(frames, shown, strict=True):
        for name, ax in panels.items():
            erase(plotted(ax))
            _histograms.draw(ax, bins.filter(coordinate=name), run.state, film.units)
            if instant:
                _potential.profile(ax, run.state, bins["t"][0], film.units)
            size = _style.column_unit(name, run.state, film.units).size
            ax.set_ylim(0, 1.25 * size * (tops[name] or 1 / size))
        if not first.figure.legends:
            keys = first.get_legend_handles_labels()
            first.figure.legend(
                *keys, loc="outside lower center", ncols=3, frameon=False, fontsize="small"
            )
        heading = first.figure.suptitle(title, fontsize="medium", parse_math=False)
        # The frames are drawn again, since they lie on top.
        yield [heading, *(x for ax in panels.values() for x in (*plotted(ax), *ax.spines.values()))]


def histograms(film: Film, fig: Figure) -> Frames:
    """Show where the trajectories are at each instant, over the Born law of that instant."""
    run, until = film.run, film.run.data.elapsed
    wanted, timeline = np.linspace(until, 0, film.frames)[::-1].tolist(), run.settings.timeline
    found = _histograms.at_instants(run, _histograms.coordinates(run), wanted, film.units, False)
    instants = {bins["t"][0]: bins for bins, _ in found}
    shown = [(bins, film.title(timeline.elapsed(t), until)) for t, bins in instants.items()]
    return _play(film, _panels(run, fig), shown, instant=True)


def dashboard(film: Film, fig: Figure) -> Frames:
    """Show the histograms so far, and the energies over a trace of their whole curves."""
    run, until, timeline = film.run, film.run.data.elapsed, film.run.settings.timeline
    panels, energy = _panels(run, fig, below=2.4), fig.axes[-1]
    unit = film.clock(until)
    draw_energies(energy, run, film.units)
    curves = {line: np.array(line.get_xydata()) for line in energy.lines if not line.is_dashed()}
    for line, curve in curves.items():
        line.set(clip_on=False, in_layout=False)
        energy.plot(*curve.T, color=line.get_color(), alpha=0.2)
    times = _histograms.snapshot_times(run)
    times = times[: 1 + np.searchsorted(timeline.elapsed(times), until)]
    worst = dict(run.deviation().fill_nan(0).group_by("t").agg(pl.col("deviation").max()).rows())
    overlap = 1 - np.array([worst.get(time, 1) for time in times])
    first = int(np.argmax(overlap >= min(_FORMED, overlap[-1] / 2)))
    times = times[evenly(first, len(times), film.frames)]
    shown = [(run.histograms.filter(t=t), film.title(timeline.elapsed(t), until)) for t in times]
    for now, changing in zip(times, _play(film, panels, shown, instant=False), strict=True):
        for line, curve in curves.items():
            line.set_data(*curve[timeline.sign * (curve[:, 0] - now / unit.size) <= 0].T)
        yield [*changing, *curves]


def _world_lines(film: Film, fig: Figure) -> Frames:
    """Show the particles of the first path on their line against time, over the density of all."""
    run, plane, until = film.run, film.stage.usual_plane(), film.watched
    shape(fig, 6.4, 4.2)
    ax = fig.add_subplot()
    _one_body.draw_in_time(ax, run, until, film.units, alpha=0.35)
    tracks = _rows.tracks(run, plane.columns, until, 2000, 1)
    sizes = _runs.time_axis(ax, run, film.units, until), plane.length.size
    ax.set_xlim(np.array(ax.get_xlim()) + 0.02 * np.ptp(ax.get_xlim()) * np.array([-1, 1]))
    key = _path_colours.read(film.colour, run, plane, 1)
    key.draw(ax)
    marks = [ax.plot([], [], "-o", color=own, **_MARK)[0] for own in key.colours[0]]
    for row in evenly(0, len(tracks.points), film.frames):
        for mark, spots in zip(marks, plane.lines(tracks.points[: row + 1, 0]), strict=True):
            _follow(mark, ax, spots / sizes)
        yield [*marks, _style.title(ax, film.title(row * tracks.spacing, until, 1), y=1).title]


def _by_species(plane: Stage, points: Floats) -> Floats:
    """Move each particle of some points to the centre of its species."""
    each = points.reshape(len(points), len(plane.species), -1)
    alike = np.equal.outer(plane.species, plane.species)
    return np.asarray((alike / alike.sum(axis=0) @ each).reshape(points.shape))


def _walkers(film: Film, fig: Figure, plane: Stage, until: float, count: int, trail: int) -> Frames:
    """Show the trajectories, with a trail of so many frames behind the first, or their centre."""
    run, frames, size = film.run, film.frames, plane.length.size
    if "t" in plane.names and plane.crowd:
        yield from _world_lines(film, fig)
        return
    if "t" in plane.names:
        refuse(run.state, "this view needs a plane", _INSTEAD)
    shape(fig, 6, 5)
    most, count = _MOST_POINTS // len(plane.particles), plane.configurations(count, count // 8)
    tracks = _rows.tracks(run, plane.columns, until, most, count)
    ax, (rows, count, _) = fig.add_subplot(), tracks.points.shape
    if plane.elements:
        bulk = np.quantile(tracks.alive[0], [0.02, 0.98], axis=0)
        _one_body.frame(ax, plane, np.clip(tracks.alive[0], *bulk), key=True)
    else:
        plane.frame(ax, tracks.alive[0], 0.9995 if plane.crowd else 0.995)
    screens = _hits.draw(ax, plane, run, until)
    # In a crowd, the other paths would only distract from the first.
    alone = bool(trail and plane.crowd)
    key = _path_colours.read(film.colour, run, plane, 1 if alone else count)
    key.draw(ax)
    area = 0 if alone and plane.elements else 3 if count >= 500 or plane.crowd else 12
    dots = ax.scatter([], [], area, linewidths=0, alpha=0.6, clip_on=False, in_layout=False)
    dots.set(facecolor="0.7" if alone else np.ravel(key.colours))
    # A centre has its particle's colour, if that is the same in every path.
    own = plane.several and (trail or all(row == key.colours[0] for row in key.colours))
    inks = key.colours[0] if own else [_INK] * len(plane.particles)
    style: dict[str, Any] = _MARK | (
        {"marker": "o"} if trail else {"marker": "X", "markersize": 10}
    )
    marks = [ax.plot([], [], color=ink, **style)[0] for ink in inks]
    if not (own and trail):
        _name_mark(ax, "first path" if trail else "centre", style["marker"])
    changing = [dots, *ax.lines, *ax.texts, *ax.spines.values(), *(own.patch for own in screens)]
    scenery = Scenery(ax, plane, run, tracks.times[:, 0])
    # However few the frames, a trail stays short enough to be followed.
    paced = max(frames, _PACE)
    behind = math.floor(
        min(trail, plane.configurations(10 * trail, 2)) * until / paced / tracks.spacing + 1e-9
    )
    # A trail is given time to form before the first frame.
    for row in evenly(rows * trail // (4 * (paced + trail)), rows, frames):
        now, recent = tracks.points[row], tracks.points[max(0, row - behind) : row + 1, 0]
        marked = recent[~np.isnan(recent[:, 0])] if trail else np.nanmean(now, axis=0)[None]
        if plane.species and not trail:
            marked = _by_species(plane, marked)
        dots.set_offsets(within(ax, np.concatenate(plane.spots(now)) / size))
        for mark, spots in zip(marks, plane.lines(marked), strict=True):
            _follow(mark, ax, spots / size)
        for screen in screens:
            screen.show(row * tracks.spacing)
        _style.title(ax, film.title(row * tracks.spacing, until, count), y=1)
        yield [ax.title, *changing, *scenery.at(tracks.times[row, 0])]


def circulation(film: Film, fig: Figure) -> Frames:
    """Show a few trajectories from above, the first with a trail."""
    plane, film = film.stage.usual_plane(), film._replace(run=_durations.followed_on(film.run, 1))
    # Longer trails of a molecule's electrons would hide its nuclei.
    return _walkers(film, fig, plane, film.watched, 100, 4 if plane.elements else 12)


def dipole(film: Film, fig: Figure) -> Frames:
    """Show the ensemble and its centre from the side."""
    plane = film.stage.usual_plane(from_side=True)
    return _walkers(film, fig, plane, film.run.data.elapsed, 4000, trail=0)


VIEWS: dict[str, View] = {
    view.__name__: view for view in (density, cloud, dashboard, circulation, dipole, histograms)
}


def usual_views(source: Run | State) -> list[str]:
    """Return the views to make when none is named, from the one that shows most.

    A state gets only that one.
    """
    stage = Stage(source.state if isinstance(source, Run) else source)
    views = ["circulation"] * stage.crowd + ["histograms", "dashboard"]
    if stage.fills_space:
        views = ["cloud", "dashboard", "circulation"]
    if not (stage.state.stationary and (stage.fills_space or stage.crowd)):
        views.insert(0, "density")
    elif stage.crowd and isinstance(source, State):
        return ["circulation"]
    return views if isinstance(source, Run) else views[:1]
