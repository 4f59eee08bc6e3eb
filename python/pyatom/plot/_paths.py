"""Single paths as lines."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pyatom import units
from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._results.run import Run
from pyatom.plot import _durations, _hits, _one_body, _potential, _rows, _runs, _style
from pyatom.plot._planes import Direction
from pyatom.plot._stage import PlaneLike, Stage, refuse

_MOST_POINTS, _FEWEST_ROWS = 50_000, 10
# In square Bohr radii. An electron has no more room than this, however far apart the nuclei are.
_AREA_OF_AN_ATOM = 4.0


def sphere(run: Run, until: units.Quantity | None = None, *, ax: Any = None) -> Any:
    """Draw the first trajectory in three dimensions, on the sphere of its starting radius.

    Parameters
    ----------
    run : Run
        Usually with ``radial_noise=False`` and a start at the most likely radius.
    until : float or str, optional
        In atomic units or with a unit; by default the whole run.
    ax : matplotlib Axes3D, optional

    Returns
    -------
    matplotlib Axes3D
    """
    end, names = _runs.read_until(_runs.read(run), until), run.state.space.axes
    if len(names) != 3:
        refuse(run.state, "a sphere needs three coordinates", "plot.paths")
    (path,) = _rows.paths(run, names, end, _MOST_POINTS, 1).lines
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
        axis.set(label_text=_style.length_label(name), ticks=[-reach, 0, reach])
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), zlim=(-reach, reach), proj_type="ortho")
    ax.view_init(viewer.elevation, viewer.azimuth)
    ax.set_box_aspect((1, 1, 1), zoom=0.9)
    _style.legend(ax, 2, loc="upper center")
    return _style.title(ax, _runs.heading(run, end, f"up to {_runs.moment(run, end)}"))


def _enlarge_slits(ax: Axes, centre: Floats, half: float) -> None:
    """Repeat the lines about a state's slits in an inset."""
    inset = ax.inset_axes((0.02, 0.02, 0.45, 0.25), xticks=[], yticks=[], anchor="SW")
    for line in ax.lines:
        style: dict[str, Any] = {"color": line.get_color(), "linewidth": line.get_linewidth()}
        inset.plot(*line.get_data(), solid_capstyle="butt", **style)
    xlim, ylim = np.add.outer(centre, [-half, half])
    inset.set(xlim=xlim, ylim=ylim, aspect="equal")
    ax.indicate_inset_zoom(inset, edgecolor="0.4")


def _latest(stage: Stage, path: Floats) -> int:
    """Return how many of the last rows of a crowd's path are not yet a tangle.

    In that stretch each particle has wandered over about its own share of the area.
    """
    spots = stage.spots(path)
    share = 2 * np.pi * spots.var(axis=(0, 1)).sum() / spots.shape[1]
    share = min(share, _AREA_OF_AN_ATOM) if stage.elements else share
    wandered = np.square(spots - spots[-1]).sum(axis=-1).mean(axis=1)[::-1] > share / 2
    return max(_FEWEST_ROWS, int(wandered.argmax())) if wandered.any() else len(spots)


def paths(
    run: Run,
    plane: PlaneLike | None = None,
    until: units.Quantity | None = None,
    *,
    count: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the first few trajectories projected on a plane, each ending in a dot.

    The title says how many of the run's paths are shown. In a plane, the hits of all its paths on a
    straight screen are drawn behind the screen as a histogram. With ``particles=``, all the
    particles of a path are drawn, and in a plane Nelson's lines are faint but for their last part.
    The electrons of a `Molecule` are coloured by spin, over its density in grey.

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
        The most trajectories to draw: by default six, or one of several particles.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    end, state, settings = _runs.read_until(_runs.read(run), until), run.state, run.settings
    stage = Stage(state).usual_plane() if plane is None else Stage.read(state, plane, timed=True)
    usual, timed, unit = 1 if stage.several else 6, stage.names[0] == "t", 1.0
    count = usual if count is None else checks.integer("count", count, 1, 1000)
    if until is None:
        run = _durations.followed_on(run, count)
        end = run.data.elapsed
    shown = _rows.paths(run, stage.columns, end, max(_MOST_POINTS, 500 * count), count).lines
    ax = _style.axes(ax, (5, 4.6))
    if timed:
        unit = _runs.time_axis(ax, run, end)
        ax.set_ylabel(_style.length_label(stage.names[1]))
    for index, path in enumerate(shown):
        colours = stage.colours(path) if stage.several else [_style.colour(index)]
        if stage.crowd and settings.diffusion and not timed:
            first = max(0, len(path) - _latest(stage, path))
            past = path[first :: -1 - first // stage.configurations(_MOST_POINTS)]
            # The longer the past, the more often its lines cover each other.
            alpha = max(0.08, 0.5 * math.sqrt(1 - first / len(path)))
            for colour, spots in zip(colours, stage.lines(past) if first else (), strict=False):
                ax.plot(*spots.T, color=colour, lw=0.3, alpha=alpha, zorder=1.5)
            path = path[first:]
        for colour, spots in zip(colours, stage.lines(path), strict=True):
            x, y = spots.T
            ax.plot(x / unit, y, color=colour, lw=0.5 if settings.diffusion else 1.2)
            ax.plot(x[-1] / unit, y[-1], "o", color=colour, markeredgecolor="white", zorder=3)
    if stage.elements:
        _one_body.frame(ax, stage, np.vstack(shown))
    elif not timed:
        stage.frame(ax, np.vstack(shown))
        if screens := _hits.draw(ax, stage, run, end):
            screens[0].patch.set_label(f"{sum(len(own.hits.paths) for own in screens):,} hits")
            _style.legend_below(ax, 1)
        # Slits are enlarged only if they are too small to see.
        if stage.slits and stage.slits[1] <= np.ptp(ax.get_ylim()) / 16:
            _enlarge_slits(ax, *stage.slits)
    elif state.scene.shows_potential:
        ax.margins(x=0)
    else:
        ax.set_ylim(*np.clip(ax.get_ylim(), *stage.ends[:, 1]))
    _potential.draw(ax, stage, settings.timeline.at(end), unit)
    stage.draw_legend(ax)
    total = settings.trajectories
    number = f"{count:,} of " * (count < total) + f"{total:,} path{'s' * (total > 1)}"
    number += ", followed on" * (run.settings is not settings)
    details = f"{number}\ndiffusion {settings.diffusion:g}, {units.time_text(end)}"
    return _style.title(ax, _runs.heading(run, end, details))
