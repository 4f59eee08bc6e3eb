"""The one-body density: how many particles there are at a place, whichever they are."""

import math

import numpy as np
from matplotlib.axes import Axes
from scipy.ndimage import gaussian_filter

from pyatom._base.checks import Floats
from pyatom._engine.settings import nearest_step
from pyatom._results.run import Run
from pyatom.plot import _rows, _runs, _style
from pyatom.plot._stage import Stage

_PLACES = 2**20
_CELLS, _MOST_TIMES = 240, 400
# Counts are blurred until each value rests on so many: on a curve, in a plane, and against time.
_ON_A_CURVE, _IN_A_PLANE, _IN_TIME = 20_000, 2500, 100


def _corners(stage: Stage, spots: Floats, reach: float | None = None) -> Floats:
    """Return a view [end, name] of nearly all of some spots (count, name), within the domain."""
    low, high = np.quantile(spots, [0.002, 0.998], axis=0)
    half = reach or 0.6 * float(np.max(high - low)) or 1.0
    return np.asarray(np.clip((low + high) / 2 + np.array([[-half], [half]]), *stage.ends))


def _blurred(counts: Floats, wanted: float) -> Floats:
    """Smooth counts over about so many of them, but over no more than a small part of the view."""
    typical = max(float(np.sum(counts * (counts - 1)) / max(counts.sum(), 1)), 1e-9)
    width = (wanted / typical) ** (1 / counts.ndim) / (2 * math.sqrt(math.pi))
    return np.asarray(gaussian_filter(counts, np.minimum(width, np.divide(counts.shape, 50))))


def _label(dimensions: int) -> str:
    return f"one-body density ($a_0^{{-{dimensions}}}$)"


def draw_field(ax: Axes, stage: Stage, t: float, reach: float | None) -> str:
    """Draw the density along a line or on a plane, from points of |ψ(t)|², and say how."""
    points = stage.state.sampler.typical(_PLACES // max(4, len(stage.particles)), t)
    kept = points[:, [*map(stage.state.space.axes.index, stage.columns)]]
    spots = stage.spots(kept).reshape(-1, len(stage.names))
    corners = _corners(stage, spots, reach)
    counts, edges = np.histogramdd(spots, _CELLS, corners.T.tolist())
    counts = _blurred(counts, _ON_A_CURVE if counts.ndim == 1 else _IN_A_PLANE)
    density = counts / len(points) / np.prod(np.ptp(corners, axis=0) / _CELLS)
    if len(stage.names) == 1:
        ax.plot((edges[0][1:] + edges[0][:-1]) / 2, density, color=_style.colour(0))
        ax.set(xlabel=_style.length_label(*stage.names), ylabel=_label(1))
        ax.set(xlim=corners[:, 0], ylim=(0, 1.1 * density.max() or 1))
    else:
        image = ax.imshow(density.T, "viridis", vmin=0, origin="lower", extent=(*corners.T.flat,))
        _style.colour_bar(ax, image, _label(2))
        stage.draw_landmarks(ax)
        stage.label(ax, corners)
    hidden = ", ".join(name for name in stage.directions if name not in stage.names)
    return f"from {len(points):,} draws" + f", integrated over {hidden}" * bool(hidden)


def draw_in_time(ax: Axes, run: Run, until: float, alpha: float = 1.0) -> None:
    """Draw the density on a line against time, from all of a run's rows until then."""
    stage, every = Stage(run.state), run.settings.every or 1
    some, _ = _rows.tracks(run, stage.columns, until, 2000, 200).alive
    span = tuple(_corners(stage, some.reshape(-1, 1))[:, 0])
    times = min(run.data.times_kept, nearest_step(until, run.settings.dt) // every + 1)
    group = math.ceil(times / _MOST_TIMES)
    counts = np.zeros((math.ceil(times / group), _CELLS))
    alive = np.zeros(len(counts))
    for piece in _rows.pieces(run, stage.columns, until):
        column = piece["step"].to_numpy() // (every * group)
        spots = column.repeat(len(stage.columns)), piece.select(stage.columns).to_numpy().ravel()
        counts += np.histogram2d(*spots, counts.shape, [(0, len(counts)), span])[0]
        alive += np.bincount(column, minlength=len(counts))
    # Each time is weighed as the fullest, so that the blur mixes like with like.
    counts *= (alive.max() / np.maximum(alive, 1))[:, None]
    density = _blurred(counts, _IN_TIME) / alive.max() * _CELLS / np.ptp(span)
    unit = _runs.time_axis(ax, run, until)
    first, last = run.settings.timeline.at(run.data.spans([-0.5, len(counts) * group - 0.5])) / unit
    image = ax.imshow(density.T, "Blues", vmin=0, origin="lower", extent=(first, last, *span))
    image.set_alpha(alpha)
    ax.set(aspect="auto", xlim=sorted([first, last]), ylabel=_style.length_label(*stage.names))
    _style.colour_bar(ax, image, _label(1))
