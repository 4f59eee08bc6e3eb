"""The state's density, drawn in grey behind its paths."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, PowerNorm

from pyatom._base.checks import Floats
from pyatom._results.run import Run
from pyatom.plot import _one_body, _runs, _style
from pyatom.plot._cells import middles
from pyatom.plot._stage import Stage
from pyatom.states import State
from pyatom.states._parts.values import Window

_CELLS = 400
# The times at which points are drawn, and fewer for a formula, which is searched anew at each.
_DRAWN_TIMES, _SEARCHED_TIMES = 100, 40
# With fewer particles than this at each time, a run's rows show its paths and not a density.
_FEWEST_PLACES = 500
# The most of the full grey that a picture has on average, so that lines stay clear on a broad one.
_INK = 0.24


def _exact(state: State, lines: dict[str, Floats], t: float) -> Floats:
    """Evaluate |ψ|² as [up, across], on a grid of all the state's axes and perhaps of time."""
    # The first is the slowest index, so that frames are solved once, in the order of time.
    grid = dict(zip(lines, np.meshgrid(*lines.values(), indexing="ij"), strict=True))
    points = np.stack([grid[name] for name in state.space.axes], axis=-1)
    return state.density(points, grid.get("t", t)).T


def _in_view(stage: Stage, corners: Floats, t: float) -> Floats:
    """Return the density from draws at one time. What an absorber has taken stays missing."""
    survival = stage.state.reference.survival([Window(1, 0.0, t)])
    return np.asarray(_one_body.in_view(stage, corners, t) * survival)


def _in_time(stage: Stage, run: Run, until: float, corners: Floats) -> tuple[Floats, str]:
    """Return the density along one axis against time, and its name."""
    state, axis, name = stage.state, stage.names[1], _one_body.name(stage)
    if state.space.axes == (axis,):
        times = middles(corners[:, 0], 1 if state.stationary else _CELLS)
        return _exact(state, {"t": times, axis: middles(corners[:, 1], _CELLS)}, 0.0), name
    line = Stage(state, (axis,))
    if state.stationary:
        return _in_view(line, corners[:, 1:], 0.0)[:, None], name
    if run.settings.trajectories * len(stage.particles) >= _FEWEST_PLACES:
        found, edges = _one_body.of_rows(run, stage, until, corners[:, 1])
        # The rows lie in the middles of their own cells, which are not quite those of the view.
        shares = (middles(corners[:, 0], _CELLS) - edges[0]) / (edges[1] - edges[0])
        columns = np.minimum(shares * found.shape[1], found.shape[1] - 1).astype(int)
        return found[:, columns], "density of all the run's paths"
    times = middles(
        corners[:, 0], _DRAWN_TIMES if state.orbitals or state.sources else _SEARCHED_TIMES
    )
    return np.transpose([_in_view(line, corners[:, 1:], t) for t in times]), name


def _in_a_plane(stage: Stage, run: Run, until: float, corners: Floats) -> tuple[Floats, str]:
    """Return the density after so much of a run, and its name."""
    state, t = stage.state, run.settings.timeline.at(until)
    name = _one_body.name(stage, "" if state.stationary else _runs.moment(run, stage.units, until))
    if set(stage.names) != set(state.space.axes):
        return _in_view(stage, corners, t), name
    lines = (middles(ends, _CELLS * 3 // 4) for ends in corners.T)
    return _exact(state, dict(zip(stage.names, lines, strict=True)), t), name


def reach(stage: Stage, run: Run, until: float, view: Floats) -> Floats | None:
    """Return the corners of a view, widened to where the density has faded at its first and last.

    A picture then has no hard edge if its axes are widened later, as shared ones are. There is no
    density if ψ cannot be drawn from, as when it has no norm.
    """
    line = stage if stage.names[0] != "t" else Stage(stage.state, stage.names[1:])
    times = [0.0] if stage.state.stationary else [run.settings.timeline.at(s) for s in (0, until)]
    try:
        spots = np.concatenate([_one_body.draws(line, 4000, t) for t in times])
    except ValueError:
        if isinstance(run.settings.start, str):
            raise
        return None
    faded = np.quantile(spots, [0, 1], axis=(0, 1))
    faded += np.outer([-0.15, 0.15], np.ptp(faded, axis=0))
    # Far from a small view there would be too few cells left for it.
    corners, lengths = view.copy(), view[:, -len(line.names) :]
    furthest = lengths + np.outer([-1, 1], np.ptp(lengths, axis=0))
    faded = np.clip(np.clip(faded, *furthest), *line.ends)
    corners[:, -len(line.names) :] = np.quantile([*lengths, *faded], [0, 1], axis=0)
    return corners


def draw(
    ax: Axes, stage: Stage, run: Run, until: float, sizes: Floats, view: Floats, *, key: bool
) -> None:
    """Fill the axes, whose units have these sizes, with the density up to so much of a run.

    The grey suits the part between the corners of a `view`, which is what will be seen.
    """
    timed, timeline, aspect = stage.names[0] == "t", run.settings.timeline, ax.get_aspect()
    xlim, ylim = ax.get_xlim(), ax.get_ylim()
    corners = np.clip(np.transpose([xlim, ylim]) * sizes, *stage.ends)
    if timed:
        corners[:, 0] = sorted([timeline.t0, timeline.at(until)])
    density, name = (_in_time if timed else _in_a_plane)(stage, run, until, corners)
    # An even density shows nothing.
    if not np.ptp(density := np.nan_to_num(density)) > 1e-6 * density.max():
        return
    unit, extent = _style.per(stage.length, 1 if timed else 2), tuple((corners / sizes).T.flat)
    # The grey goes as |ψ|, so that a packet can still be seen when it has spread.
    x, y = map(middles, (corners / sizes).T, density.shape[::-1])
    seen = np.outer(np.clip(y, *view[:, 1]) == y, timed | (np.clip(x, *view[:, 0]) == x))
    darkest = _INK / max(_INK, np.sqrt(density[seen] / density.max()).mean())
    greys = ListedColormap(_one_body.GREYS(np.linspace(0, darkest, 256)))
    how: dict[str, Any] = {
        "origin": "lower",
        "extent": extent,
        "aspect": aspect,
        "interpolation": "bilinear",
    }
    image = ax.imshow(density / unit.size, greys, PowerNorm(0.5, 0), zorder=0.5, **how)
    ax.set(xlim=xlim, ylim=ylim)
    if key:
        _style.colour_bar(ax, image, _style.label(name, unit)).ax.locator_params(nbins=5)
