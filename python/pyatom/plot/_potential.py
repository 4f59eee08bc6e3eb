"""What paths meet, drawn under them: the potential, absorbers, and the edges of stops."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pyatom._base.checks import Floats
from pyatom._base.unit_systems import Units
from pyatom._results.run import Run
from pyatom.plot import _style
from pyatom.plot._cells import middles
from pyatom.plot._stage import Stage
from pyatom.states import State
from pyatom.states._parts.values import Window

# The cells along each axis of a plane, and along time and a line, which may hold a thin barrier.
_POINTS, _TIMES, _ON_A_LINE = 400, 200, 1600
# The scale ends this many times as far above the lowest V as the state's energy lies.
_HEADROOM = 2.5
SAND, ABSORBER = "#EFDFB4", "#D9C2EA"
_EDGE: dict[str, Any] = {"color": "0.15", "linestyle": "--", "linewidth": 1}
# An absorber is shaded fully where it takes so many times all the probability in the state's time.
_OPAQUE = 3
# Absorbers that take less of the probability are only the edges of a solver's box.
_NOTICED = 0.005


def is_shown(state: State) -> bool:
    """Say whether V is worth drawing. A formula's is on a line or a plane with no nucleus."""
    simple = len(state.space.axes) <= 2 and not state.scene.nuclei
    return state.scene.shows_potential or (simple and "V" in state.report.quantities)


def _events(state: State, varying: dict[str, Floats], t: float) -> tuple[Floats, Floats]:
    """Return points and times, with the coordinates that do not vary at their means."""
    means = {} if set(state.space.axes) <= set(varying) else state.reference.means(t)
    values = (varying.get(name, means.get(name, 0.0)) for name in state.space.axes)
    *point, times = np.broadcast_arrays(*values, varying.get("t", t))
    return np.stack(point, axis=-1), times


def heights(state: State, varying: dict[str, Floats], t: float, top: float = 1) -> Floats | None:
    """Return V on a scale from 0 to 1, cut at `top`, with the other coordinates at their means.

    It is None if V is flat.
    """
    if not set(varying) <= {*state.space.axes, "t"}:
        return None
    points, times = _events(state, varying, t)
    found = state.evaluator.potential(points, times)
    found = np.where(state.space.past_walls(points), np.nan, found)
    if not np.isfinite(found).any():
        return None
    # A singular well would take up the whole scale.
    low, high = np.quantile(found[np.isfinite(found)], [0.002, 1])
    means = state.reference.means(t)
    depth = np.fmax(means.get("E", np.nan) - low, means["T"])
    high = min(high, low + _HEADROOM * depth)
    if not high - low > 1e-6 * depth:
        return None
    return np.asarray(np.clip((found - low) / (high - low), 0, top))


def losses(state: State, varying: dict[str, Floats], t: float) -> Floats | None:
    """Return an absorber's rate from 0 to 1, as `heights` does V. None if none is in view."""
    if not (state.report.absorbs and set(varying) <= {*state.space.axes, "t"}):
        return None
    latest = max(state.duration or 0, t, np.max(varying.get("t", t)))
    latest = state.sources[0].lifetime[1] if state.sources and state.duration else latest
    if 1 - state.reference.survival([Window(1, 0.0, latest)])[0] < _NOTICED:
        return None
    points, times = _events(state, varying, t)
    # Frames are solved in the order of time, which the transpose puts first.
    rates = np.nan_to_num(state.evaluator.absorption(points.swapaxes(0, -2), times.T)).T
    # The rate at a box's edge grows without bound, so the largest one cannot set the scale.
    top = _OPAQUE / state.duration if state.duration else np.max(rates)
    return np.asarray(np.clip(rates / top, 0, 1) ** 0.5) if np.max(rates) > 0.01 * top else None


def _view(ax: Axes, plane: Stage, unit: float) -> dict[str, Floats]:
    """Return the middles of the cells of a grid that fills the axes, in atomic units."""
    (across, up), size = plane.names, plane.length.size
    cells = (_TIMES, _ON_A_LINE) if across == "t" else (_POINTS, _POINTS)
    x, y = map(middles, (ax.get_xlim(), ax.get_ylim()), cells)
    return {across: x * (unit if across == "t" else size), up: y[:, None] * size}


def draw(
    ax: Axes, plane: Stage, t: float, unit: float = 1.0, *, outline: bool = False
) -> list[Artist]:
    """Tint a plane where V is high and where paths are absorbed, and return keys for a legend.

    Its first axis may be t, shown in this unit. An `outline` of a few contours suits a picture that
    already fills the axes.
    """
    state, varying, extent, aspect = plane.state, _view(ax, plane, unit), ax.axis(), ax.get_aspect()
    if "t" in varying and state.sources and not state.stationary:
        # The margins of the axes may lie past the ends of the frames.
        varying["t"] = np.clip(varying["t"], *state.sources[0].lifetime)
    potential = heights(state, varying, t) if is_shown(state) else None
    layers = {
        "potential": (potential, SAND),
        "absorber": (losses(state, varying, t), ABSORBER),
    }
    keys: list[Artist] = []
    for name, (found, colour) in layers.items():
        if found is None:
            continue
        if outline:
            style = "-" if name == "potential" else ":"
            ax.contour(
                found,
                [0.3, 0.6, 0.9],
                extent=extent,
                colors="0.45",
                linewidths=0.6,
                linestyles=style,
            )
        else:
            tint = LinearSegmentedColormap.from_list(name, [(colour, 0), (colour, 1)])
            ax.imshow(
                found, tint, vmin=0, vmax=1, zorder=0, origin="lower", extent=extent, aspect=aspect
            )
            keys.append(Patch(color=colour, label=name))
    return keys


def draw_stops(ax: Axes, plane: Stage, run: Run, unit: float = 1.0) -> list[Artist]:
    """Draw the edges of the stops that depend only on the axes, or else the state's screen."""
    varying, extent, screen = _view(ax, plane, unit), ax.axis(), run.state.scene.screen
    if screen is not None and not run.settings.stop and "x" in plane.names:
        line = ax.axhline if plane.names.index("x") else ax.axvline
        drawn = line(screen / plane.length.size, **_EDGE, zorder=2.5, label="screen")
        ax.axis(extent)
        return [drawn]
    grid, names = dict(zip(varying, np.broadcast_arrays(*varying.values()), strict=True)), []
    for name, stop in (run.settings.stop or {}).items():
        if not (stop.names and set(stop.names) <= set(grid)):
            continue
        inside = stop.tape.evaluate(np.stack([grid[x] for x in stop.names], axis=-1))[..., 0] > 0
        if inside.any() and not inside.all():
            style = {f"{key}s": value for key, value in _EDGE.items()}
            ax.contour(inside, [0.5], origin="lower", extent=extent, zorder=2.5, **style)
            names.append(_style.plain(name))
    return [Line2D([], [], **_EDGE, label=f"edge of {', '.join(names)}")] if names else []


def profile(ax: Axes, state: State, t: float, units: Units) -> None:
    """Draw V of a lone coordinate behind its histogram, scaled to the height of the axes."""
    x, (name, *others) = np.linspace(*ax.get_xlim(), _ON_A_LINE), state.space.axes
    varying = {name: x * _style.length_unit(state, units).size}
    # What is off the scale reaches the frame, so that a trap does not seem to have a rim.
    if is_shown(state) and not others and (found := heights(state, varying, t, 1.25)) is not None:
        where = ax.get_xaxis_transform()
        ax.fill_between(x, 0.8 * found, color=SAND, transform=where, zorder=0, label="potential")
