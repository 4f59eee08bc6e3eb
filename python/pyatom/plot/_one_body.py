"""The one-body density: how many particles there are at a place, whichever they are."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize
from scipy.ndimage import gaussian_filter

from pyatom._base.checks import Floats
from pyatom._base.unit_systems import Units
from pyatom._engine.settings import nearest_step
from pyatom._results.run import Run
from pyatom.plot import _rows, _runs, _style
from pyatom.plot._cells import middles
from pyatom.plot._stage import Stage

_PLACES, _PLACES_BEHIND = 2**20, 2**18
_CELLS, _MOST_TIMES = 240, 400
# Counts are blurred until each value rests on so many: on a curve, in a plane, and against time.
_ON_A_CURVE, _IN_A_PLANE, _IN_TIME = 20_000, 2500, 100
# A molecule's scale is logarithmic, and ends where so many particles lie outside.
_BEYOND = 0.05
# For a density behind paths. It is light enough for any line, and the potential shows through it.
GREYS = LinearSegmentedColormap.from_list("behind", [(0.1, 0.1, 0.15, 0), (0.1, 0.1, 0.15, 0.62)])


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


def draws(stage: Stage, places: int, t: float) -> Floats:
    """Return about so many spots (point, particle, name) of |ψ(t)|²."""
    points = stage.state.sampler.typical(places // max(4, len(stage.particles)), t)
    return stage.spots(points[:, [*map(stage.state.space.axes.index, stage.columns)]])


def smoothed(spots: Floats, corners: Floats, on_a_curve: float = _ON_A_CURVE) -> Floats:
    """Return the density of spots (point, particle, name) on a grid, with the last name first."""
    counts = np.histogramdd(np.concatenate(spots), _CELLS, corners.T.tolist())[0].T
    if counts.ndim == 1:
        counts = _blurred(counts, on_a_curve)
    else:
        counts = _adaptively_blurred(counts, _IN_A_PLANE)
    return np.asarray(counts / len(spots) / np.prod(np.ptp(corners, axis=0) / _CELLS))


def _doublings(stage: Stage, density: Floats) -> Floats:
    """Return levels for contours, each twice the last, from the faintest to above the highest."""
    low = faintest(stage, density)
    return np.asarray(low * 2 ** np.arange(2 + math.log2(density.max() / low)))


def name(stage: Stage, moment: str = "") -> str:
    """Name the density that a stage shows, and any directions along which it is integrated."""
    hidden = [x for x in stage.directions if x not in stage.names]
    oblique = len(hidden) + len({*stage.names} - {"t"}) > len(stage.directions)
    over = (
        "depth"
        if oblique
        else ", ".join(map(_style.plain, hidden))
        if len(hidden) < 3
        else "the rest"
    )
    what = "one-body density" if stage.several else r"$|\psi|^2$"
    what += f" at t = {moment}" * bool(moment)
    # A colour bar has room for only so much on one line.
    gap = "\n" if moment or stage.several else " "
    return what + f"{gap}integrated over {over}" * bool(hidden)


def in_view(stage: Stage, corners: Floats, t: float) -> Floats:
    """Return the density between the corners of a line or a plane, from points of |ψ(t)|²."""
    # One line of many, against time, can do with fewer.
    many = len(stage.names) == 1 and not stage.state.stationary
    return smoothed(draws(stage, _PLACES_BEHIND // (16 if many else 1), t), corners)


def draw_field(ax: Axes, stage: Stage, t: float, reach: float | None) -> int:
    """Draw the density along a line or on a plane, from points of |ψ(t)|², and count those."""
    spots, unit = draws(stage, _PLACES, t), _style.per(stage.length, len(stage.names))
    corners, label = _corners(stage, np.concatenate(spots), reach), _style.label(name(stage), unit)
    density, ends = smoothed(spots, corners) / unit.size, corners.T.ravel() / stage.length.size
    if len(stage.names) == 1:
        ax.plot(middles(ends, _CELLS), density, color=_style.colour(0))
        ax.set(xlabel=_style.length_label(stage.names[0], stage.length), ylabel=label)
        ax.set(xlim=ends, ylim=(0, 1.1 * density.max() or 1))
    else:
        scale, extent = Normalize(0), tuple(ends)
        if stage.elements and density.any():
            levels = _doublings(stage, density)
            scale = LogNorm(levels[0] / 2, density.max())
            density = np.maximum(density, 1e-6 * levels[0])
            ax.contour(density, levels, extent=extent, colors="white", linewidths=0.4, alpha=0.6)
        image = ax.imshow(density, "viridis", scale, origin="lower", extent=extent)
        _style.colour_bar(ax, image, label)
        stage.draw_landmarks(ax)
        stage.label(ax, corners)
    return len(spots)


def frame(ax: Axes, stage: Stage, points: Floats, *, key: bool = False) -> None:
    """Frame a molecule and some points of it, over its density in greys that each double it."""
    spots, unit = draws(stage, _PLACES_BEHIND, 0.0), _style.per(stage.length, 2)
    corners = _corners(stage, np.concatenate(spots))
    density = smoothed(spots, corners) / unit.size
    levels, extent = _doublings(stage, density), tuple(corners.T.ravel() / stage.length.size)
    greys = LinearSegmentedColormap.from_list("doublings", ["0.98", "0.53"], len(levels) - 1)
    scale = LogNorm(levels[0], levels[-1])
    density = np.maximum(density, 1e-6 * levels[0])
    ax.contourf(density, levels, extent=extent, cmap=greys, norm=scale, zorder=0)
    if key:
        _style.colour_bar(ax, ScalarMappable(scale, greys), _style.label(name(stage), unit))
    stage.draw_landmarks(ax)
    # Paths may have started far outside.
    low, high = np.quantile(stage.spots(points), [0, 1], axis=(0, 1))
    room = 0.03 * np.ptp(corners, axis=0)
    stage.label(ax, np.quantile([*corners, low - room, high + room], [0, 1], axis=0))


def of_rows(run: Run, stage: Stage, until: float, span: Floats) -> tuple[Floats, Floats]:
    """Return the density [place, time] of a run's rows on a line, and the times t of its edges."""
    columns, every = [x for x in stage.columns if x != "t"], run.settings.every or 1
    times = min(run.data.times_kept, nearest_step(until, run.settings.dt) // every + 1)
    group = math.ceil(times / _MOST_TIMES)
    counts, kept = np.zeros((math.ceil(times / group), _CELLS)), np.arange(times) // group
    for piece in _rows.pieces(run, columns, until):
        column = piece["step"].to_numpy() // (every * group)
        spots = column.repeat(len(columns)), piece.select(columns).to_numpy().ravel()
        counts += np.histogram2d(*spots, counts.shape, [(0, len(counts)), tuple(span)])[0]
    # Each column is weighed as the fullest, so that the blur mixes like with like.
    counts *= (group / np.bincount(kept))[:, None]
    density = _blurred(counts, _IN_TIME) / group / run.settings.trajectories * _CELLS / np.ptp(span)
    return density.T, run.settings.timeline.at(run.data.spans([-0.5, len(counts) * group - 0.5]))


def draw_in_time(ax: Axes, run: Run, until: float, units: Units, alpha: float = 1.0) -> None:
    """Draw the density on a line against time, from all of a run's rows until then."""
    stage = Stage(run.state, (), units)
    some, _ = _rows.tracks(run, stage.columns, until, 2000, 200).alive
    span, unit = _corners(stage, some.reshape(-1, 1))[:, 0], _style.per(stage.length)
    density, times = of_rows(run, stage, until, span)
    size = _style.name_axis(ax.yaxis, f"${_style.symbol(stage.names[0])}$", stage.length)
    extent = *times / _runs.time_axis(ax, run, units, until), *span / size
    image = ax.imshow(density / unit.size, "Blues", vmin=0, origin="lower", extent=extent)
    image.set_alpha(alpha)
    ax.set(aspect="auto", xlim=sorted(extent[:2]))
    _style.colour_bar(ax, image, _style.label(name(stage), unit))
