"""Single paths as lines."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._results.expressions import Expression
from pyatom._results.run import Run
from pyatom.plot import (
    _behind,
    _durations,
    _hits,
    _one_body,
    _path_colours,
    _potential,
    _rows,
    _runs,
    _style,
)
from pyatom.plot._planes import Direction
from pyatom.plot._stage import PlaneLike, Stage, refuse
from pyatom.units import Quantity

_MOST_POINTS, _FEWEST_ROWS = 50_000, 10
# The paths that are drawn by default: where they tangle, and of a packet's Nelson's and Bohm's.
_TANGLED, _ROUGH, _SMOOTH = 6, 12, 30
# The room between the paths and the frame, as a share of the view, which holds a dot.
_ROOM = 0.03
# In square Bohr radii. An electron has no more room than this, however far apart the nuclei are.
_AREA_OF_AN_ATOM = 4.0


def sphere(
    run: Run,
    until: Quantity | None = None,
    *,
    units: str | None = None,
    details: bool = False,
    ax: Any = None,
) -> Any:
    """Draw the first trajectory in three dimensions, on the sphere of its starting radius.

    Parameters
    ----------
    run : Run
        Usually with ``radial_noise=False`` and a start at the most likely radius.
    until : float or str, optional
        In atomic units or with a unit; by default the whole run.
    units : str, optional
        "au", "si", "ev" or a list such as "nm fs meV". By default those in which it was given.
    details : bool
        Whether the title also gives the numbers of the run, such as its length and its seed.
    ax : matplotlib Axes3D, optional

    Returns
    -------
    matplotlib Axes3D
    """
    end, names = _runs.read_until(_runs.read(run), until), run.state.space.axes
    if len(names) != 3:
        refuse(run.state, "a sphere needs three coordinates", "plot.paths")
    shown = run.units.showing(units)
    length = _style.length_unit(run.state, shown)
    path = _rows.paths(run, names, end, _MOST_POINTS, 1).lines[0] / length.size
    if ax is None:
        ax = _style.figure(None, (5, 5)).add_subplot(projection="3d")
    if getattr(ax, "name", None) != "3d":
        raise TypeError(f"{checks.shown('ax', ax)} must be made with projection='3d'")
    radius, viewer = np.linalg.norm(path[0]), Direction(30, 20)
    theta, phi = np.meshgrid(np.linspace(0, np.pi, 49), np.linspace(0, 2 * np.pi, 97))
    surface = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    ax.plot_wireframe(*radius * surface, rstride=8, cstride=6, color="0.7", linewidth=0.4)
    # The far side is paler, so that the two halves can be told apart.
    near = (path @ viewer.frame[2] >= 0)[:, None]
    ax.plot(*np.where(near, np.nan, path).T, color="#B5D5E8", linewidth=0.3)
    ax.plot(*np.where(near, path, np.nan).T, color=_style.colour(0), linewidth=0.3)
    ax.plot(*path[:1].T, "o", color=_style.colour(2), label="start")
    ax.plot(*path[-1:].T, "s", color=_style.colour(1), label="end")
    reach = float(f"{max(radius, np.abs(path).max()):.2g}")
    for axis, name in zip((ax.xaxis, ax.yaxis, ax.zaxis), names, strict=True):
        axis.set(label_text=_style.length_label(name, length), ticks=[-reach, 0, reach])
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), zlim=(-reach, reach), proj_type="ortho")
    ax.view_init(viewer.elevation, viewer.azimuth)
    ax.set_box_aspect((1, 1, 1), zoom=0.9)
    _style.legend(ax, 2, loc="upper center")
    when = f"up to {_runs.moment(run, shown, end)}"
    return _style.title(ax, _runs.title(run, shown, details, end, when, 1))


def _latest(stage: Stage, path: Floats) -> int:
    """Return how many of the last rows of a crowd's path are not yet a tangle.

    In that stretch each particle has wandered over about its own share of the area.
    """
    spots = stage.spots(path)
    share = 2 * np.pi * spots.var(axis=(0, 1)).sum() / spots.shape[1]
    share = min(share, _AREA_OF_AN_ATOM) if stage.elements else share
    wandered = np.square(spots - spots[-1]).sum(axis=-1).mean(axis=1)[::-1] > share / 2
    return max(_FEWEST_ROWS, int(wandered.argmax())) if wandered.any() else len(spots)


def _draw_lines(
    ax: Axes, stage: Stage, path: Floats, colours: Sequence[str], sizes: Floats, diffusion: float
) -> None:
    """Draw each particle of one path as a line that ends in a dot."""
    if stage.crowd and diffusion and stage.names[0] != "t":
        first = max(0, len(path) - _latest(stage, path))
        past = path[first :: -1 - first // stage.configurations(_MOST_POINTS)]
        # The longer the past, the more often its lines cover each other.
        alpha = max(0.08, 0.5 * math.sqrt(1 - first / len(path)))
        for colour, spots in zip(colours, stage.lines(past) if first else (), strict=False):
            ax.plot(*(spots / sizes).T, color=colour, lw=0.3, alpha=alpha, zorder=1.5)
        path = path[first:]
    for colour, spots in zip(colours, stage.lines(path), strict=True):
        x, y = (spots / sizes).T
        ax.plot(x, y, color=colour, lw=0.6 if diffusion else 0.9)
        ax.plot(x[-1], y[-1], "o", color=colour, ms=5, mec="white", mew=0.7, zorder=3)


def _frame(ax: Axes, stage: Stage, run: Run, until: float, drawn: Floats, sizes: Floats) -> None:
    """Fit the axes to all that is drawn and to the bulk of the run's other paths, with room."""
    others, _ = _rows.tracks(run, stage.columns, until, 20_000, 200).alive
    bulk = np.quantile(others, [0.002, 0.998], axis=0)
    if stage.names[0] == "t":
        spots = stage.spots(np.vstack([drawn, bulk]))
        low, high = spots.min(axis=(0, 1)), spots.max(axis=(0, 1))
        margin = np.array([0, 0.1 * (high - low)[1] or stage.length.size])
        corners = np.clip([low - margin, high + margin], *stage.ends) / sizes
        ax.set(xlim=corners[:, 0], ylim=corners[:, 1])
        ax.set_ylabel(_style.length_label(stage.names[1], stage.length))
    else:
        stage.frame(ax, np.vstack([drawn, np.clip(others, *bulk)]))


def _limits(ax: Axes) -> Floats:
    return np.transpose([ax.get_xlim(), ax.get_ylim()])


def _taken(ax: Axes) -> Floats:
    """Return the limits that earlier pictures on these or shared axes need, or else NaN."""
    groups = ax.get_shared_x_axes(), ax.get_shared_y_axes()
    used = [any(own.has_data() for own in group.get_siblings(ax)) for group in groups]
    return np.where(used, _limits(ax), np.nan)


def _make_room(ax: Axes, stage: Stage, dots: Floats, taken: Floats, sizes: Floats) -> None:
    """Widen the axes until every dot is clear of the frame, and mark any wall that they pass."""
    limits = np.nanquantile([*_limits(ax), *taken], [0, 1], axis=0)
    room = _ROOM * np.ptp(limits, axis=0)
    low, high = np.quantile([*limits, *dots - room, *dots + room], [0, 1], axis=0)
    for ends in stage.ends / sizes:
        for axis in np.flatnonzero((low < ends) & (ends < high)):
            (ax.axvline, ax.axhline)[axis](ends[axis], color="0.4", linewidth=0.8, zorder=1)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))


def _draw_background(
    ax: Axes, stage: Stage, run: Run, until: float, sizes: Floats, *, keys: bool
) -> list[Artist]:
    """Draw the density and what the paths meet, and return the keys of those for a legend."""
    view = _limits(ax)
    # A molecule's density is already there.
    reach = None if stage.elements else _behind.reach(stage, run, until, view * sizes)
    if reach is not None:
        ax.set(xlim=reach[:, 0] / sizes[0], ylim=reach[:, 1] / sizes[1])
        _behind.draw(ax, stage, run, until, sizes, view, key=keys)
    handles = _potential.draw(ax, stage, run.settings.timeline.at(until), sizes[0])
    ax.set(xlim=view[:, 0], ylim=view[:, 1])
    return handles + _potential.draw_stops(ax, stage, run, sizes[0])


def paths(
    run: Run,
    plane: PlaneLike | None = None,
    until: Quantity | None = None,
    *,
    count: int | None = None,
    colour: Expression | None = None,
    keys: bool = True,
    units: str | None = None,
    details: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw the first few trajectories, each ending in a dot, over the state's density in grey.

    Against time the density is that of each moment. On a plane it is that of the moment when the
    dots are reached, integrated along any other direction. The potential and any absorber are
    tinted, and the hits of all the run's paths on a straight screen get a histogram beside the
    axes. With ``particles=``, all the particles of a path are drawn over the one-body density, and
    in a plane Nelson's lines are faint but for their last part.

    Parameters
    ----------
    run : Run
    plane : str or pair of str, optional
        Two axes, such as "xz" or ("x1", "x2"); the first may be t. By default "xy", or the
        plane that shows the nuclei best, and a line against time. Several particles all appear on
        "xy" or "tx".
    until : float or str, optional
        In atomic units or with a unit; by default the whole run. If that of a `Molecule` was given
        no length, its paths are too short to see, and those that are drawn are followed on.
    count : int, optional
        The most trajectories to draw: by default one of several particles, and otherwise six. A
        state that moves gets 30 of Bohm's paths, or 12 of Nelson's against time.
    colour : {"outcome", "spin", "particle", "start"} or polars.Expr, optional
        Or a column of `Run.outcomes`. By default the first of those four that tells the paths
        apart. An outcome is what stopped a path, or whether it passed an obstacle. One of
        matplotlib's colours, such as "C0", is given to all.
    keys : bool
        False leaves out the colour bars and the legend, as suits all but one of a row of panels.
    units : str, optional
        "au", "si", "ev" or a list such as "nm fs meV". By default those in which it was given.
    details : bool
        Whether the title also gives the numbers of the run, such as its length and its seed.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    end, state, settings = _runs.read_until(_runs.read(run), until), run.state, run.settings
    shown = run.units.showing(units)
    stage = Stage(state, (), shown).usual_plane()
    stage = stage if plane is None else Stage.read(state, plane, shown, timed=True)
    timed = stage.names[0] == "t"
    usual = (_ROUGH if timed else _TANGLED) if settings.diffusion else _SMOOTH
    usual = 1 if stage.several else _TANGLED if state.stationary else usual
    count = usual if count is None else checks.integer("count", count, 1, 1000)
    if until is None:
        run = _durations.followed_on(run, count)
        end = run.data.elapsed
    lines = _rows.paths(run, stage.columns, end, max(_MOST_POINTS, 500 * count), count).lines
    key = _path_colours.read(colour, run, stage, len(lines))
    longer = "followed on" if details is True and run.settings is not settings else ""
    title = _runs.title(run, shown, details, end, longer, len(lines))
    keys, ax = checks.flag("keys", keys), _style.axes(ax, (7, 4.6))
    taken = _taken(ax)
    unit = _runs.time_axis(ax, run, shown, end) if timed else stage.length.size
    sizes = np.array([unit, stage.length.size])
    for path, colours in zip(lines, key.colours, strict=True):
        _draw_lines(ax, stage, path, colours, sizes, settings.diffusion)
    if stage.elements:
        _one_body.frame(ax, stage, np.vstack(lines), key=keys)
    else:
        _frame(ax, stage, run, end, np.vstack(lines), sizes)
        _hits.draw(ax, stage, run, end)
    dots = np.vstack([stage.spots(path[-1]) for path in lines]) / sizes
    _make_room(ax, stage, dots, taken, sizes)
    # Stopped paths reach their dots at different times, and a plane can show only one.
    typical = np.quantile(run.data.ensemble.lived[: len(lines)], 0.5, method="higher")
    moment = end if timed else min(end, float(typical))
    handles = _draw_background(ax, stage, run, moment, sizes, keys=keys)
    if keys:
        key.draw(ax)
    if keys and handles:
        _style.legend_below(ax, 4, handles=handles)
    return _style.title(ax, title)
