"""The one-body density: how many particles there are at a place, whichever they are."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from scipy.ndimage import gaussian_filter

from pyatom._base.checks import Floats
from pyatom._engine.settings import nearest_step
from pyatom._results.run import Run
from pyatom.plot import _rows, _runs, _style
from pyatom.plot._stage import Stage

_PLACES, _PLACES_BEHIND = 2**20, 2**18
_CELLS, _MOST_TIMES = 240, 400
# Counts are blurred until each value rests on so many: on a curve, in a plane, and against time.
_ON_A_CURVE, _IN_A_PLANE, _IN_TIME = 20_000, 2500, 100
# A molecule's scale is logarithmic, and ends where so many particles lie outside.
_BEYOND = 0.05


def _corners(stage: Stage, spots: Floats, reach: float | None = None) -> Floats:
    """Return a view [end, name] of nearly all of some spots (count, name), within the domain."""
    low, high = np.quantile(spots, [0.002, 0.998], axis=0)
    half = reach or 0.6 * float(np.max(high - low)) or 1.0
    middle = stage.nuclei[:, :2].mean(axis=0) if reach and stage.elements else (low + high) / 2
    return np.asarray(np.clip(middle + np.array([[-half], [half]]), *stage.ends))


def _width(counts: Floats, typical: Floats | float, wanted: float) -> Floats:
    """Return the Gaussian width that covers so many counts, where a cell has a typical number."""
    return np.asarray(
        (wanted / np.maximum(typical, 1e-9)) ** (1 / counts.ndim) / math.sqrt(4 * math.pi)
    )


def _blurred(counts: Floats, wanted: float) -> Floats:
    """Smooth counts over about so many of them, but over no more than a small part of the view."""
    width = _width(counts, np.sum(counts * (counts - 1)) / max(counts.sum(), 1), wanted)
    return np.asarray(gaussian_filter(counts, np.minimum(width, np.divide(counts.shape, 50))))


def _adaptively_blurred(counts: Floats, wanted: float) -> Floats:
    """Smooth each cell by Abramson's variable kernel, to keep a core sharp and a tail even."""
    widths = len(counts) / 50 / 2.0 ** np.arange(4, -1, -1)
    own = np.log(_width(counts, gaussian_filter(counts, 2), wanted))
    # A cell shares its count between the two widths nearest its own.
    shares = (np.interp(own, np.log(widths), chosen) for chosen in np.eye(len(widths)))
    return np.asarray(np.sum([*map(gaussian_filter, (counts * x for x in shares), widths)], axis=0))


def faintest(stage: Stage, density: Floats) -> float:
    """Return the level at which a logarithmic scale ends. It shows even the outermost particle."""
    share = _BEYOND / len(stage.particles)
    return float(np.quantile(density, share, weights=density, method="inverted_cdf"))


def _spots(stage: Stage, places: int, t: float) -> Floats:
    """Return about so many spots (point, particle, name) of |ψ(t)|²."""
    points = stage.state.sampler.typical(places // max(4, len(stage.particles)), t)
    return stage.spots(points[:, [*map(stage.state.space.axes.index, stage.columns)]])


def _density(spots: Floats, corners: Floats) -> Floats:
    """Return the density of spots (point, particle, name) on a grid, with the last name first."""
    counts = np.histogramdd(np.concatenate(spots), _CELLS, corners.T.tolist())[0].T
    if counts.ndim == 1:
        counts = _blurred(counts, _ON_A_CURVE)
    else:
        counts = _adaptively_blurred(counts, _IN_A_PLANE)
    return np.asarray(counts / len(spots) / np.prod(np.ptp(corners, axis=0) / _CELLS))


def _doublings(stage: Stage, density: Floats) -> Floats:
    """Return levels for contours, each twice the last, from the faintest to above the highest."""
    low = faintest(stage, density)
    return np.asarray(low * 2 ** np.arange(2 + math.log2(density.max() / low)))


def _label(dimensions: int) -> str:
    return f"one-body density ($a_0^{{-{dimensions}}}$)"


def draw_field(ax: Axes, stage: Stage, t: float, reach: float | None) -> str:
    """Draw the density along a line or on a plane, from points of |ψ(t)|², and say how."""
    spots = _spots(stage, _PLACES, t)
    corners = _corners(stage, np.concatenate(spots), reach)
    density = _density(spots, corners)
    if len(stage.names) == 1:
        middles = np.linspace(corners[0, 0], corners[1, 0], 2 * _CELLS + 1)[1::2]
        ax.plot(middles, density, color=_style.colour(0))
        ax.set(xlabel=_style.length_label(*stage.names), ylabel=_label(1))
        ax.set(xlim=corners[:, 0], ylim=(0, 1.1 * density.max() or 1))
    else:
        scale, extent = Normalize(0), (*corners[:, 0], *corners[:, 1])
        if stage.elements and density.any():
            levels = _doublings(stage, density)
            scale = LogNorm(levels[0] / 2, density.max())
            density = np.maximum(density, 1e-6 * levels[0])
            ax.contour(density, levels, extent=extent, colors="white", linewidths=0.4, alpha=0.6)
        image = ax.imshow(density, "viridis", scale, origin="lower", extent=extent)
        _style.colour_bar(ax, image, _label(2))
        stage.draw_landmarks(ax)
        stage.label(ax, corners)
    hidden = [name for name in stage.directions if name not in stage.names]
    over = ", ".join(hidden) if len(hidden) + len(stage.names) <= len(stage.directions) else "depth"
    return f"from {len(spots):,} draws" + f", integrated over {over}" * bool(hidden)


def frame(ax: Axes, stage: Stage, points: Floats) -> None:
    """Frame a molecule and some points of it, over its density in greys that each double it."""
    spots = _spots(stage, _PLACES_BEHIND, 0.0)
    corners = _corners(stage, np.concatenate(spots))
    density = _density(spots, corners)
    levels = _doublings(stage, density)
    greys = [str(own) for own in np.linspace(0.96, 0.55, len(levels) - 1)]
    ax.contourf(density, levels, extent=tuple(corners.T.flat), colors=greys, zorder=0)
    stage.draw_landmarks(ax)
    # Paths may have started far outside.
    bulk = np.quantile(stage.spots(points), [0.002, 0.998], axis=(0, 1))
    stage.label(ax, np.quantile(np.vstack([corners, bulk]), [0, 1], axis=0))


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
