"""Single paths as lines."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pyatom import units
from pyatom._base import checks
from pyatom._results.run import Run
from pyatom.plot import _hits, _potential, _rows, _style
from pyatom.plot._planes import Plane, PlaneLike
from pyatom.states import State

_MOST_POINTS = 50_000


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
    end = _style.read_until(_style.read_run(run), until)
    names = run.state.space.axes
    if len(names) != 3:
        raise ValueError(
            f"a sphere needs three coordinates, and {run.state.name} has {', '.join(names)}: "
            "use plot.paths"
        )
    path = _rows.thinned(run, list(names), end, _MOST_POINTS, 1).select(names).to_numpy()
    if ax is None:
        ax = _style.figure(None, (5, 5)).add_subplot(projection="3d")
    if getattr(ax, "name", None) != "3d":
        raise TypeError(f"{checks.shown('ax', ax)} must be made with projection='3d'")
    radius = np.linalg.norm(path[0])
    theta, phi = np.meshgrid(np.linspace(0, np.pi, 49), np.linspace(0, 2 * np.pi, 97))
    surface = radius * np.array(
        [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
    )
    ax.plot_wireframe(*surface, rstride=8, cstride=6, color="0.7", linewidth=0.4)
    # The far side is paler, so that the two halves can be told apart.
    elevation, azimuth = np.radians([20, 30])
    towards = [
        np.cos(elevation) * np.cos(azimuth),
        np.cos(elevation) * np.sin(azimuth),
        np.sin(elevation),
    ]
    near = (path @ towards >= 0)[:, None]
    ax.plot(*np.where(near, np.nan, path).T, color="#B5D5E8", linewidth=0.3)
    ax.plot(*np.where(near, path, np.nan).T, color=_style.colour(0), linewidth=0.3)
    ax.plot(*path[:1].T, "o", color=_style.colour(2), label="start")
    ax.plot(*path[-1:].T, "s", color=_style.colour(1), label="end")
    reach = float(f"{max(radius, np.abs(path).max()):.2g}")
    for name, own in zip("xyz", names, strict=True):
        ax.set(
            **{
                f"{name}label": _style.length_label(own),
                f"{name}lim": (-reach, reach),
                f"{name}ticks": [-reach, 0, reach],
            }
        )
    ax.view_init(*np.degrees([elevation, azimuth]))
    ax.set_proj_type("ortho")
    ax.set_box_aspect((1, 1, 1), zoom=0.9)
    _style.legend(ax, 2, loc="upper center")
    _style.title(ax, _style.heading(run, end, f"up to {_style.moment(run, end)}"))
    return ax


def _enlarge_slits(ax: Axes, state: State) -> None:
    """Repeat the lines about a state's slits in an inset, if those are too small to see."""
    if (square := _hits.around_slits(state)) is None or square[1] > np.ptp(ax.get_ylim()) / 16:
        return
    (x, y), half = square
    inset = ax.inset_axes(
        (0.02, 0.02, 0.45, 0.25), xticks=[], yticks=[], aspect="equal", anchor="SW"
    )
    for line in ax.lines:
        style: dict[str, Any] = {"color": line.get_color(), "linewidth": line.get_linewidth()}
        inset.plot(*np.transpose(line.get_xydata()), solid_capstyle="butt", **style)
    inset.set(xlim=(x - half, x + half), ylim=(y - half, y + half))
    ax.indicate_inset_zoom(inset, edgecolor="0.4")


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
    straight screen are drawn behind the screen as a histogram.

    Parameters
    ----------
    run : Run
    plane : str or pair of str, optional
        Two axes, such as "xz" or ("x1", "x2"); the first may be t. By default "xy", but "xz" for
        a molecule along z, and a lone coordinate against time. Two electrons both appear on "xy".
    until : float or str, optional
        In atomic units or with a unit; by default the whole run.
    count : int, optional
        The most trajectories to draw: by default six, or one of several electrons.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    end, state = _style.read_until(_style.read_run(run), until), run.state
    shown = Plane.usual(state) if plane is None else Plane.read(state, plane, timed=True)
    several = len(shown.pairs) > 1
    count = (1 if several else 6) if count is None else checks.integer("count", count, 1, 1000)
    rows = _rows.thinned(run, shown.columns, end, max(_MOST_POINTS, 500 * count), count)
    rows, ax = _rows.with_ends(run, rows, end), _style.axes(ax, (5, 4.6))
    if shown.names[0] == "t":
        rows = rows.with_columns(rows["t"] / _style.run_axis(ax, run, end))
        ax.set_ylabel(_style.length_label(shown.names[1]))
    last = run.settings.timeline.at(end)
    width = 0.5 if run.settings.diffusion else 1.2
    for index, path in enumerate(rows.partition_by("trajectory")):
        for electron, spots in enumerate(shown.lines(path)):
            colour = _style.colour(electron if several else index)
            label = f"electron {electron + 1}" if several and not index else None
            ax.plot(*spots.T, color=colour, linewidth=width, label=label)
            ax.plot(*spots[-1], "o", color=colour, markeredgecolor="white", zorder=3)
    if shown.names[0] != "t":
        shown.frame(ax, shown.spots(rows))
        if hits := shown.hits(run, end):
            drawn = _hits.draw(ax, hits, end, _hits.make_room(ax, hits))
            drawn[0].set_label(f"{sum(len(own.paths) for own in hits):,} hits")
            _style.legend_below(ax, 1)
        if shown.names == state.space.axes:
            _enlarge_slits(ax, state)
        _potential.shade(ax, state, shown.names, last)
    elif state.scene.shows_potential:
        ax.margins(x=0)
        _potential.shade(ax, state, shown.names, last, _style.run_axis(ax, run, end))
    else:
        ax.set_ylim(*np.clip(ax.get_ylim(), *shown.limits(1)))
    if several:
        _style.legend(ax, 3, loc="upper right")
    total = run.settings.trajectories
    number = (
        f"{count:,} of {total:,} paths" if count < total else f"{total:,} path{'s' * (total > 1)}"
    )
    details = f"{number}\ndiffusion {run.settings.diffusion:g}, {units.time_text(end)}"
    _style.title(ax, _style.heading(run, end, details))
    return ax
