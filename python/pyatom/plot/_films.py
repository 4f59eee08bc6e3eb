"""What each view of a movie draws in its frames."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from numpy.typing import NDArray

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
from pyatom.plot._averages import energies
from pyatom.plot._cloud import Projection
from pyatom.plot._files import Frame, ahead
from pyatom.plot._stage import Stage, refuse
from pyatom.states import State

# A view sets up a figure. For each of so many frames it then yields the artists that change.
Frames = Iterator[Sequence[Artist]]
View = Callable[[Run, Figure, int], Frames]

_INSTEAD = "the view 'histograms' or 'dashboard'"
_MOST_POINTS = 400_000
_TRAIL_ROWS = 40
_HALO = [withStroke(linewidth=1.4, foreground="white", alpha=0.6)]
_TRAIL: dict[str, Any] = {"linewidth": 0.6, "markersize": 5, "markevery": [0]}
_MARK: dict[str, Any] = {"linewidth": 0.8, "markevery": [-1], "markeredgecolor": "w", "zorder": 5}
# A histogram is worth a frame once it overlaps the Born law this much, or half as much as it will.
_FORMED = 0.25


def _shape(fig: Figure, across: float, up: float) -> int:
    """Lay out a figure of so many inches in the pixels of its width, and return those."""
    width = round(fig.get_figwidth() * fig.dpi)
    height = 2 * round(width * up / across / 2)
    fig.set_dpi(width / across)
    # A little over, so that rounding loses no pixel.
    fig.set_size_inches((width + 0.01) / fig.dpi, (height + 0.01) / fig.dpi)
    return width


def _evenly(first: int, end: int, frames: int) -> NDArray[np.int64]:
    """Return at most so many indices of a range, which include its last."""
    return first + np.unique(np.linspace(end - first - 1, 0, frames).round().astype(np.int64))


def _plotted(ax: Axes) -> list[Artist]:
    return [*ax.images, *ax.patches, *ax.lines, *ax.collections, *ax.texts]


def _erase(artists: Sequence[Artist]) -> None:
    """Remove what was plotted. Clearing the axes would rebuild their ticks, which is slow."""
    for artist in artists:
        artist.remove()


def cloud(run: Run, fig: Figure, frames: int) -> Frames:
    """Show the points so far, over a trace of those to come, and the first path's latest."""
    stage, end = Stage(run.state), run.data.elapsed
    if stage.crowd and len(stage.names) == 1:
        yield from _world_lines(run, fig, frames)
        return
    if not stage.fills_space:
        refuse(
            run.state, f"the cloud needs two or three coordinates for each {stage.noun}", _INSTEAD
        )
    most, sample = _MOST_POINTS // len(stage.particles), _camera.Sample.of_run(run, end)
    tracks = _rows.tracks(run, stage.columns, end, most, most)
    (points, times), counts = tracks.alive, tracks.living.sum(axis=1).cumsum()
    path = tracks.points[:, tracks.living[-1].argmax()]  # the first of those that last longest
    camera, colouring = _camera.choose(sample), _colouring.read(None, sample)
    tones = np.broadcast_to(colouring.tones(points, times), (len(points), len(stage.particles)))
    pixels, every = min(480, _shape(fig, 6, 5) * 2 // 5), 1 + len(points) // 50_000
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

    ax = fig.add_axes((0.14, 0.11, 0.68, 0.8))
    colouring.draw_key(ax)
    colours = stage.colours() if stage.species else ["0.1"] * len(stage.particles)
    rim = "w" if stage.crowd else None
    if stage.species:
        stage.draw_legend(ax)
    for rows, (view, image) in zip(reached, ahead(project, range(frames)), strict=True):
        _erase(_plotted(ax))
        view.show(ax, image, tracks.times[rows - 1, 0])
        latest = path[max(0, rows - trail) : rows][:: -1 - trail // 500]
        for spots, colour in zip(stage.lines(latest, view.screen), colours, strict=True):
            ax.plot(*spots.T, "-o", color=colour, **_TRAIL, path_effects=_HALO, mec=rim)
        # A given height spares matplotlib from measuring every label again.
        yield [
            _style.title(ax, _runs.title(run, run.units, False, (rows - 1) * tracks.spacing), y=1)
        ]


def _panels(run: Run, fig: Figure, below: float = 0) -> dict[str, Axes]:
    """Return axes for each coordinate, above so many free inches."""
    (rows, columns), names = _histograms.grid_shape(run), _histograms.coordinates(run)
    across, up = max(6, 3 * columns), 2.8 * rows + below + 0.4
    _shape(fig, across, up)
    edges = {"left": 0.85 / across, "right": 0.98, "bottom": (below + 0.6) / up}
    grid = fig.add_gridspec(rows, columns, **edges, top=1 - 0.5 / up, hspace=0.3, wspace=0.4)
    return {name: fig.add_subplot(grid[place]) for place, name in enumerate(names)}


def _play(
    run: Run, panels: dict[str, Axes], shown: list[tuple[pl.DataFrame, str]], room: float
) -> Frames:
    """Show histograms with their titles in turn."""
    first, frames = next(iter(panels.values())), _histograms.trimmed(run, [own for own, _ in shown])
    # The heights hold the Born law throughout, and the last histograms.
    peaks = [bins.select("coordinate", top="born") for bins, _ in shown]
    peaks.append(shown[-1][0].select("coordinate", top="density"))
    tops = dict(pl.concat(peaks).fill_nan(None).group_by("coordinate").max().rows())
    for bins, (_, title) in zip(frames, shown, strict=True):
        for name, ax in panels.items():
            _erase(_plotted(ax))
            _histograms.draw(ax, bins.filter(coordinate=name), run.state, run.units)
            ax.set_ylim(0, room * (tops[name] or 1))
        if not first.get_legend():
            _style.legend(first, 2, loc="upper right", columnspacing=1, handlelength=1.2)
        heading = first.figure.suptitle(title, y=0.99, fontsize="medium", parse_math=False)
        # The frames and the legend are drawn again, since they lie on top.
        changing = [own for ax in panels.values() for own in (*_plotted(ax), *ax.spines.values())]
        yield [heading, *changing, *filter(None, [first.get_legend()])]


def histograms(run: Run, fig: Figure, frames: int) -> Frames:
    """Show where the trajectories are at each instant, over the Born law of that instant."""
    wanted = np.linspace(run.data.elapsed, 0, frames)[::-1].tolist()
    found = _histograms.at_instants(run, _histograms.coordinates(run), wanted, run.units, False)
    shown = list({bins["t"][0]: (bins, title) for bins, title in found}.values())
    panels = _panels(run, fig)
    first = fig.axes[0]
    for (bins, _), changing in zip(shown, _play(run, panels, shown, 1.3), strict=True):
        _potential.profile(first, run.state, bins["t"][0], run.units)
        yield [*changing, *first.collections]


def dashboard(run: Run, fig: Figure, frames: int) -> Frames:
    """Show the histograms so far, and the energies over a trace of their whole curves."""
    panels, (across, up) = _panels(run, fig, below=2.9), fig.get_size_inches()
    energy = fig.add_axes((0.85 / across, 0.9 / up, 0.98 - 0.85 / across, 1.95 / up))
    _style.title(energies(run, "ev", ax=energy), "")
    curves = {line: np.array(line.get_xydata()) for line in energy.lines if not line.is_dashed()}
    for line, curve in curves.items():
        energy.plot(*curve.T, color=line.get_color(), alpha=0.2)
    times, timeline = _histograms.snapshot_times(run), run.settings.timeline
    times = times[: 1 + np.searchsorted(timeline.elapsed(times), run.data.elapsed)]
    worst = dict(run.deviation().fill_nan(0).group_by("t").agg(pl.col("deviation").max()).rows())
    overlap = 1 - np.array([worst.get(time, 1) for time in times])
    first = int(np.argmax(overlap >= min(_FORMED, overlap[-1] / 2)))
    times, unit = times[_evenly(first, len(times), frames)], _runs.time_axis(energy, run, run.units)
    shown = [
        (run.histograms.filter(t=t), _runs.title(run, run.units, False, timeline.elapsed(t)))
        for t in times
    ]
    for now, changing in zip(times, _play(run, panels, shown, 1.7), strict=True):
        for line, curve in curves.items():
            line.set_data(*curve[timeline.sign * (curve[:, 0] - now / unit) <= 0].T)
        yield [*changing, *curves]


def _watched(run: Run, frames: int) -> float:
    """Return the stretch to show. A whole run may turn hundreds of times, far too fast to see."""
    state, until = run.state, run.data.elapsed
    if not (state.stationary or state.space.spherical):
        return until
    if Stage(state).crowd and len(state.space.directions) <= 3:
        enough = _camera.Sample.of_run(run, until).wandering_time * _durations.WATCHED
    else:
        enough = 3 * math.tau * state.sampler.size**1.5 * math.sqrt(state.space.mass)
    return min(until, max(enough, frames * (run.settings.every or 1) * run.settings.dt))


def _world_lines(run: Run, fig: Figure, frames: int) -> Frames:
    """Show the particles of the first path on their line against time, over the density of all."""
    plane, until = Stage(run.state).usual_plane(), _watched(run, frames)
    _shape(fig, 6.4, 4.2)
    ax = fig.add_axes((0.11, 0.13, 0.7, 0.77))
    _one_body.draw_in_time(ax, run, until, run.units, alpha=0.35)
    tracks, unit = (
        _rows.tracks(run, plane.columns, until, 2000, 1),
        _runs.time_axis(ax, run, run.units, until),
    )
    ax.set_xlim(np.array(ax.get_xlim()) + 0.02 * np.ptp(ax.get_xlim()) * np.array([-1, 1]))
    colours = _path_colours.read(None, run, plane, 1).colours[0]
    marks = [ax.plot([], [], "-o", color=own, **_MARK)[0] for own in colours]
    for row in _evenly(0, len(tracks.points), frames):
        for mark, spots in zip(marks, plane.lines(tracks.points[: row + 1, 0]), strict=True):
            mark.set_data(spots[:, 0] / unit, spots[:, 1])
        details = f"t = {_runs.moment(run, run.units, row * tracks.spacing)}"
        yield [*marks, _style.title(ax, _runs.title(run, run.units, False, until, details), y=1)]


def _by_species(plane: Stage, points: Floats) -> Floats:
    """Move each particle of some points to the centre of its species."""
    each = points.reshape(len(points), len(plane.species), -1)
    alike = np.equal.outer(plane.species, plane.species)
    return np.asarray((alike / alike.sum(axis=0) @ each).reshape(points.shape))


def _walkers(
    run: Run, fig: Figure, plane: Stage, until: float, frames: int, count: int, trail: int
) -> Frames:
    """Show the trajectories, with a trail of so many frames behind the first, or their centre."""
    if "t" in plane.names and plane.crowd:
        yield from _world_lines(run, fig, frames)
        return
    if "t" in plane.names:
        refuse(run.state, "this view needs a plane", _INSTEAD)
    _shape(fig, 5, 5)
    most, count = _MOST_POINTS // len(plane.particles), plane.configurations(count, count // 8)
    tracks = _rows.tracks(run, plane.columns, until, most, count)
    ax, (rows, count, _) = fig.add_axes((0.17, 0.11, 0.78, 0.78)), tracks.points.shape
    if plane.elements:
        _one_body.frame(ax, plane, tracks.alive[0])
    else:
        plane.frame(ax, tracks.alive[0], 0.9995 if plane.crowd else 0.995)
    screens, dots, marks = _hits.draw(ax, plane, run, until), [], []
    for colour in _path_colours.read(None, run, plane, 1).colours[0]:
        size, shade = (3, "0.7") if plane.crowd else (6 if count < 500 else 2, colour)
        # Where the density is drawn, the other paths would only distract from the first.
        size, shade = (0 if trail else 2, colour) if plane.elements else (size, shade)
        dots += ax.plot([], [], ".", color=shade, markersize=size, alpha=0.5)
        marks += ax.plot([], [], "-o", color=colour if plane.several else _style.colour(1), **_MARK)
    plane.draw_legend(ax)
    behind = math.floor(
        min(trail, plane.configurations(10 * trail, 2)) * until / frames / tracks.spacing + 1e-9
    )
    # A trail is given time to form before the first frame.
    for row in _evenly(rows * trail // (4 * (frames + trail)), rows, frames):
        now, recent = tracks.points[row], tracks.points[max(0, row - behind) : row + 1, 0]
        marked = recent[~np.isnan(recent[:, 0])] if trail else np.nanmean(now, axis=0)[None]
        if plane.species and not trail:
            marked = _by_species(plane, marked)
        spots = [*plane.spots(now).swapaxes(0, 1), *plane.lines(marked)]
        for line, own in zip(dots + marks, spots, strict=True):
            line.set_data(*own.T)
        for screen in screens:
            screen.show(row * tracks.spacing)
        _erase([*ax.images])
        _potential.draw(ax, plane, tracks.times[row, 0])
        details = f"t = {_runs.moment(run, run.units, row * tracks.spacing)}"
        yield [*ax.texts, _style.title(ax, _runs.title(run, run.units, False, until, details))]


def circulation(run: Run, fig: Figure, frames: int) -> Frames:
    """Show a few trajectories from above, the first with a trail."""
    plane, run = Stage(run.state).usual_plane(), _durations.followed_on(run, 1)
    # Longer trails of a molecule's electrons would hide its nuclei.
    trail = 4 if plane.elements else 12
    return _walkers(run, fig, plane, _watched(run, frames), frames, 100, trail)


def dipole(run: Run, fig: Figure, frames: int) -> Frames:
    """Show the ensemble and its centre from the side."""
    plane = Stage(run.state).usual_plane(from_side=True)
    return _walkers(run, fig, plane, run.data.elapsed, frames, 4000, trail=0)


VIEWS = {view.__name__: view for view in (cloud, dashboard, circulation, dipole, histograms)}


def usual_views(source: Run | State) -> list[str]:
    """Return the views to make when none is named: of a state, only the one that shows most."""
    if isinstance(source, Run):
        stage = Stage(source.state)
        if stage.fills_space:
            return ["cloud", "dashboard", "circulation"]
        return ["circulation"] * stage.crowd + ["histograms", "dashboard"]
    if Stage(source).crowd:
        return ["circulation"]
    if not Stage(source).fills_space:
        return ["histograms"]
    return ["cloud" if source.stationary else "dipole"]
