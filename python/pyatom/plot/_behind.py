"""The state's density, drawn in grey behind its paths."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from pyatom._base.checks import Floats
from pyatom._results.run import Run
from pyatom.plot import _one_body, _runs, _style
from pyatom.plot._stage import Stage
from pyatom.states import State
from pyatom.states._parts.values import Window

# The cells along a length, and along time.
_CELLS, _TIMES = 500, 160
# With fewer particles than this at each time, a run's rows show its paths and not a density.
_FEWEST_PLACES = 50


def _middles(ends: Floats, cells: int) -> Floats:
    return np.linspace(ends[0], ends[1], 2 * cells + 1)[1::2]


def _exact(state: State, lines: dict[str, Floats], t: float) -> Floats:
    """Evaluate |ψ|² as [up, across], on a grid of all the state's axes and perhaps of time."""
    # The first is the slowest index, so that frames are solved once, in the order of time.
    grid = dict(zip(lines, np.meshgrid(*lines.values(), indexing="ij"), strict=True))
    points = np.stack([grid[name] for name in state.space.axes], axis=-1)
    return state.density(points, grid.get("t", t)).T


def _in_time(stage: Stage, run: Run, until: float, corners: Floats) -> tuple[Floats, str] | None:
    """Return the density along one axis against time, and its name, if anything gives it."""
    state, axis, name = stage.state, stage.names[1], _one_body.name(stage)
    times = _middles(corners[:, 0], 1 if state.stationary else _TIMES)
    places = _middles(corners[:, 1], _CELLS)
    if state.space.axes == (axis,):
        return _exact(state, {"t": times, axis: places}, 0.0), name
    if axis in state.space.coordinates and not stage.several:
        found = np.transpose([state.reference.marginal(axis, places, t) for t in times[::3]])
        if np.isfinite(found).all():
            return found, name
    if run.settings.trajectories * len(stage.particles) < _FEWEST_PLACES:
        return None
    found, _ = _one_body.of_rows(run, stage, until, corners[:, 1])
    return found[:, :: int(run.settings.timeline.sign)], "density of all the run's paths"


def _in_a_plane(stage: Stage, corners: Floats, t: float) -> Floats | None:
    """Return the density at one time, from draws of it if there are directions to integrate."""
    state = stage.state
    if set(stage.names) == set(state.space.axes):
        lines = (_middles(ends, _CELLS // 2) for ends in corners.T)
        return _exact(state, dict(zip(stage.names, lines, strict=True)), t)
    try:
        found = _one_body.in_view(stage, corners, t)
    except ValueError:
        return None  # ψ cannot be drawn from, and the run was given its starts
    return np.asarray(found * state.reference.survival([Window(1, 0.0, t)]))


def draw(ax: Axes, stage: Stage, run: Run, until: float, sizes: Floats) -> None:
    """Fill the axes, whose units have these sizes, with the density up to so much of a run."""
    timed, timeline, aspect = stage.names[0] == "t", run.settings.timeline, ax.get_aspect()
    xlim, ylim = ax.get_xlim(), ax.get_ylim()
    corners = np.clip(np.transpose([xlim, ylim]) * sizes, *stage.ends)
    if timed:
        corners[:, 0] = sorted([timeline.t0, timeline.at(until)])
        density, name = _in_time(stage, run, until, corners) or (None, "")
    else:
        density, name = _in_a_plane(stage, corners, timeline.at(until)), _one_body.name(stage)
        if not stage.state.stationary:
            what, end, rest = name.partition("\n")
            name = f"{what} at t = {_runs.moment(run, stage.units, until)}{end}{rest}"
    # An even density shows nothing.
    if density is None or not np.ptp(density := np.nan_to_num(density)) > 1e-6 * density.max():
        return
    unit, extent = _style.per(stage.length, 1 if timed else 2), tuple((corners / sizes).T.flat)
    # The grey goes as |ψ|, so that a packet can still be seen when it has spread.
    how = {"origin": "lower", "extent": extent, "aspect": aspect, "interpolation": "bilinear"}
    image = ax.imshow(density / unit.size, _one_body.GREYS, PowerNorm(0.5, 0), zorder=0.5, **how)
    ax.set(xlim=xlim, ylim=ylim)
    _style.colour_bar(ax, image, _style.label(name, unit)).ax.locator_params(nbins=5)
