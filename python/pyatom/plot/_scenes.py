"""The scene of each kind of movie."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from numpy.typing import NDArray

from pyatom import units
from pyatom._results.run import Run
from pyatom.plot import (
    _averages,
    _camera,
    _colouring,
    _histograms,
    _hits,
    _particles,
    _potential,
    _rows,
    _style,
    _threads,
)
from pyatom.plot._planes import Plane
from pyatom.plot._projection import Projection

# Sets up a figure, and yields each time it shows the next of so many frames. If all else stays
# the same, it may yield the artists that change, and then only those are drawn again.
View = Callable[[Run, Figure, int], Iterator[list[Artist] | None]]
_MOST_POINTS = 400_000
_TRAIL_ROWS = 40
_TRAIL: dict[str, Any] = {
    "color": "0.1",
    "linewidth": 0.6,
    "markersize": 5,
    "markevery": [0],
    "path_effects": [withStroke(linewidth=1.4, foreground="white", alpha=0.6)],
}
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


def _evenly(count: int, frames: int) -> NDArray[np.int64]:
    """Return at most so many indices, which include the last."""
    return np.unique(np.linspace(count - 1, 0, frames).round().astype(np.int64))


def _panels(run: Run, fig: Figure, below: float = 0) -> list[Axes]:
    """Return axes for each coordinate, three to a row, above so many free inches."""
    count = len(run.state.space.coordinates)
    rows = math.ceil(count / 3)
    columns = math.ceil(count / rows)
    across, up = max(6, 3 * columns), 2.8 * rows + below + 0.4
    _shape(fig, across, up)
    edges = {"left": 0.85 / across, "right": 0.98, "bottom": (below + 0.6) / up}
    grid = fig.add_gridspec(rows, columns, **edges, top=1 - 0.5 / up, hspace=0.3, wspace=0.4)
    return [fig.add_subplot(grid[place]) for place in range(count)]


def _erase(ax: Axes) -> None:
    """Remove what was plotted. Clearing the axes would rebuild their ticks, which is slow."""
    for artist in [*ax.images, *ax.lines, *ax.patches, *ax.collections, *ax.texts]:
        artist.remove()


def _show_histograms(
    panels: list[Axes], bins: pl.DataFrame, tops: dict[str, float], title: str
) -> None:
    for ax, (coordinate, top) in zip(panels, tops.items(), strict=True):
        _erase(ax)
        _histograms.draw_histogram(ax, bins.filter(coordinate=coordinate))
        ax.set_ylim(0, top)
    if not panels[0].get_legend():
        _style.legend(panels[0], 2, loc="upper right", columnspacing=1, handlelength=1.2)
    panels[0].figure.suptitle(title, y=0.99, fontsize="medium", parse_math=False)


def _over_background(panels: list[Axes]) -> list[Artist]:
    """Return the title, and all of the histograms but their ticks and labels."""
    artists: list[Artist] = [*panels[0].figure.texts]
    for ax in panels:
        artists += [*ax.patches, *ax.lines, *ax.collections, *ax.spines.values()]
    return [*artists, *filter(None, [panels[0].get_legend()])]


def _tops(run: Run, shown: list[pl.DataFrame], headroom: float) -> dict[str, float]:
    """Return heights that hold the Born law throughout, and the last histograms."""
    peaks = [bins.select("coordinate", top="born") for bins in shown]
    peaks.append(shown[-1].select("coordinate", top="density"))
    found = dict(pl.concat(peaks).fill_nan(None).group_by("coordinate").max().rows())
    return {name: headroom * (found[name] or 1) for name in run.state.space.coordinates}


def cloud(run: Run, fig: Figure, frames: int) -> Iterator[None]:
    """Show the points so far, over a trace of those to come, and the first path's latest."""
    state, end = run.state, _style.elapsed(run)
    if not _particles.fills_space(state):
        raise ValueError(
            f"the cloud needs two or three coordinates for each electron, and {state.name} has "
            f"{', '.join(state.space.axes)}: use the view 'histograms' or 'dashboard'"
        )
    rows = _rows.thinned(run, list(state.space.axes), end, _MOST_POINTS)
    points, times = rows.select(state.space.axes).to_numpy(), rows["t"].to_numpy()
    # The first of the paths that last longest.
    first = np.flatnonzero(rows["trajectory"] == np.bincount(rows["trajectory"]).argmax())
    passed = rows["step"].to_numpy() * run.settings.dt
    sample = _camera.Sample.of_run(run, end)
    camera, colouring = _camera.choose(sample), _colouring.read(None, sample)
    tones, pixels = colouring.tones(points, times), min(480, _shape(fig, 6, 5) * 2 // 5)
    # Time speeds up, from a path that can be followed to one that has been everywhere.
    crossing = 0.15 * camera.reach**2 * state.space.mass / end * len(first)
    tail = 2 + round(min(max(crossing, _TRAIL_ROWS), len(first) / 20))
    reached = np.geomspace(len(first), min(tail, len(first)), frames)[::-1]
    some = slice(None, None, 1 + len(points) // 50_000)
    rows_kept = reached.round().astype(int)
    counts = np.searchsorted(passed, passed[first[rows_kept - 1]], "right")

    def project(frame: int) -> tuple[_camera.Camera, Projection, NDArray[np.uint8]]:
        count = counts[frame]
        # What is flat or cut only sways, so that it is never seen from the edge or from behind.
        turn = (frame + 1) / frames
        angle = 25 * math.sin(math.tau * turn) if len(camera.faces) else 360 * turn
        now = camera if _particles.is_flat(state) else camera.turned(angle)
        view = Projection(now, colouring, pixels, pixels // 7)
        view.add_faint(points[some], tones[some])
        view.add(points[:count], tones[:count])
        image = view.image((count / len(points)) ** 0.2)
        # Bytes are resampled faster than doubles.
        return now, view, np.rint(255 * image.clip(0, 1)).astype(np.uint8)

    ax = fig.add_axes((0.14, 0.11, 0.68, 0.8))
    colouring.draw_key(ax)
    projected = _threads.ahead(project, range(frames))
    for kept, count, (now, view, image) in zip(rows_kept, counts, projected, strict=True):
        _erase(ax)
        view.show(ax, image)
        if _particles.is_flat(state):
            _potential.outline(ax, state, state.space.axes, times[count - 1])
        latest = points[first[max(0, kept - tail) : kept][:: -1 - tail // 500]]
        gaps = state.space.wraps(state.space.axes, latest)
        trail = _particles.places(state, np.insert(latest, gaps, np.nan, axis=0))
        for spots in np.moveaxis(trail @ now.direction.frame[:2].T, 1, 0):
            ax.plot(*spots.T, "-o", **_TRAIL)
        # A given height spares matplotlib from measuring every label again.
        _style.title(ax, _style.describe(run, passed[count - 1]), y=1)
        yield


def dashboard(run: Run, fig: Figure, frames: int) -> Iterator[list[Artist]]:
    """Show the histograms so far, and the energies over a trace of their whole curves."""
    panels = _panels(run, fig, below=2.9)
    across, up = fig.get_size_inches()
    energy = fig.add_axes((0.85 / across, 0.9 / up, 0.98 - 0.85 / across, 1.95 / up))
    _averages.energies(run, "ev", ax=energy)
    _style.title(energy, "")
    lines = [line for line in energy.lines if line.get_linestyle() == "-"]
    curves = [np.asarray(line.get_xydata()) for line in lines]
    for line, curve in zip(lines, curves, strict=True):
        energy.plot(*curve.T, color=line.get_color(), alpha=0.2)
    counted = run.histograms.drop_nulls("density")
    worst = dict(run.deviation().fill_nan(0).group_by("t").agg(pl.col("deviation").max()).rows())
    times, timeline = counted["t"].unique(maintain_order=True).to_numpy(), run.settings.timeline
    times = times[: 1 + np.searchsorted(timeline.elapsed(times), _style.elapsed(run))]
    overlap = 1 - np.array([worst.get(time, 1) for time in times])
    times = times[np.argmax(overlap >= min(_FORMED, overlap[-1] / 2)) :]
    shown = [counted.filter(t=time) for time in times[_evenly(len(times), frames)]]
    unit, tops = _style.run_axis(energy, run), _tops(run, shown, 1.7)
    for bins in shown:
        now = bins["t"][0]
        _show_histograms(panels, bins, tops, _style.describe(run, timeline.elapsed(now)))
        for line, curve in zip(lines, curves, strict=True):
            line.set_data(*curve[timeline.sign * (curve[:, 0] - now / unit) <= 0].T)
        yield [*_over_background(panels), *lines]


def histograms(run: Run, fig: Figure, frames: int) -> Iterator[list[Artist]]:
    """Show where the trajectories are at each instant, over the Born law of that instant."""
    wanted = np.linspace(_style.elapsed(run), 0, frames)[::-1].tolist()
    shown = list({bins["t"][0]: bins for bins in _histograms.instants_near(run, wanted)}.values())
    panels, tops = _panels(run, fig), _tops(run, shown, 1.3)
    for bins in shown:
        now = bins["t"][0]
        details = f"{_histograms.alive_at(run, now):,} at t = {units.time_text(now)}"
        _show_histograms(panels, bins, tops, _style.heading(run, _style.elapsed(run), details))
        _potential.profile(panels[0], run.state, bins["t"][0])
        yield _over_background(panels)


def _walkers(
    run: Run, fig: Figure, plane: Plane, until: float, frames: int, count: int, trail: int
) -> Iterator[None]:
    """Show the trajectories, with a trail of so many frames behind the first, or their centre."""
    if "t" in plane.names:
        raise ValueError(
            f"this view needs a plane, and {run.state.name} has one coordinate: "
            "use the view 'histograms' or 'dashboard'"
        )
    _shape(fig, 5, 5)
    rows = _rows.thinned(run, plane.columns, until, _MOST_POINTS, count)
    times, ax = (
        rows["t"].unique(maintain_order=True).to_numpy(),
        fig.add_axes((0.17, 0.11, 0.78, 0.78)),
    )
    plane.frame(ax, plane.spots(rows), 0.995)
    hits = plane.hits(run, until)
    depth = _hits.make_room(ax, hits)
    size, several = 6 if min(count, run.settings.trajectories) < 500 else 2, len(plane.pairs) > 1
    dots, marks = [], []
    for electron in range(len(plane.pairs)):
        colour = _style.colour(electron)
        dots += ax.plot([], [], ".", color=colour, markersize=size, alpha=0.5)
        marks += ax.plot(
            [],
            [],
            "-o",
            color=colour if several else _style.colour(1),
            linewidth=0.8,
            markevery=[-1],
            markeredgecolor="white",
            zorder=5,
            label=f"electron {electron + 1}",
        )
    if several:
        _style.legend(ax, len(marks), loc="upper right")
    # A trail is given time to form before the first frame.
    times = times[len(times) * trail // (4 * (frames + trail)) :]
    for time in times[_evenly(len(times), frames)]:
        now = rows.filter(t=time)
        recent = (run.settings.timeline.sign * (time - pl.col("t"))).is_between(
            0, trail * until / frames
        )
        marked = rows.filter(recent, trajectory=0) if trail else now.mean()
        for line, spots in zip(
            dots + marks, [*plane.spots(now), *plane.lines(marked)], strict=True
        ):
            line.set_data(*spots.T)
        _style.title(ax, _style.heading(run, until, f"t = {units.time_text(time)}"))
        shading = _potential.shade(ax, plane.state, plane.names, time)
        shading += _hits.draw(ax, hits, run.settings.timeline.elapsed(time), depth)
        yield
        for artist in shading:
            artist.remove()


def circulation(run: Run, fig: Figure, frames: int) -> Iterator[None]:
    """Show a few trajectories from above, the first with a trail."""
    state, until = run.state, _style.elapsed(run)
    if state.stationary or state.space.spherical:
        # A whole run turns hundreds of times, far too fast to see; so show its first few turns.
        turns = 3 * math.tau * state.sampler.size**1.5 * math.sqrt(state.space.mass)
        until = min(until, max(turns, frames * (run.settings.every or 1) * run.settings.dt))
    return _walkers(run, fig, Plane.usual(state), until, frames, 100, trail=12)


def dipole(run: Run, fig: Figure, frames: int) -> Iterator[None]:
    """Show the ensemble and its centre from the side."""
    plane = Plane.usual(run.state, from_side=True)
    return _walkers(run, fig, plane, _style.elapsed(run), frames, 4000, trail=0)
