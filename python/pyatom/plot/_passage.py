"""When and where paths first reached a target."""

from collections.abc import Sequence
from typing import Any, overload

import numpy as np
from matplotlib.axes import Axes

from pyatom import units
from pyatom._base import checks, fork
from pyatom._base.checks import Floats
from pyatom._results.passage import Passage
from pyatom.plot import _style
from pyatom.plot._style import EXACT, Canvas

# A coordinate that varies by less than this share of the others is the target's own.
_FIXED = 1e-4
_MOST_DOTS = 3000


def _read(passage: object) -> tuple[Passage, Floats]:
    """Return the passage, and the times of the paths that arrived, in order."""
    if not isinstance(passage, Passage):
        given = checks.shown("passage", passage)
        raise TypeError(f"{given} must be a Passage, from pyatom.first_passage or pyatom.load")
    fork.refuse_if_unsafe()
    if not passage.times["time"].count():
        raise ValueError(f"no path has arrived, so there is nothing to draw. {passage.notes[0]}")
    return passage, np.sort(passage.times["time"].drop_nulls().to_numpy())


def _heading(passage: Passage) -> str:
    count, arrived = passage.settings.trajectories, passage.times["time"].count()
    paths = f"{count:,} paths" if arrived == count else f"{arrived:,} of {count:,} paths arrived"
    return f"{passage.state.label}, {paths}" + " (incomplete)" * (not passage.complete)


def _bins(values: Floats, most: int) -> int:
    return int(np.clip(3 * len(values) ** (1 / 3), 5, most))


@overload
def passage(passage: Passage, *, fig: Canvas | None = None, ax: None = None) -> Canvas: ...
@overload
def passage(passage: Passage, *, fig: None = None, ax: Axes) -> Axes: ...
def passage(
    passage: Passage, *, fig: Canvas | None = None, ax: Axes | None = None
) -> Canvas | Axes:
    """Draw the distribution of passage times, and the share of paths still on their way.

    Both count every path, so the histogram's area is the share that arrived.

    Parameters
    ----------
    passage : Passage
    fig : matplotlib Figure or SubFigure, optional
    ax : matplotlib Axes, optional
        In place of `fig`, to draw the distribution alone.

    Returns
    -------
    matplotlib Figure or SubFigure, or the Axes if they were given
    """
    passage, times = _read(passage)
    arrived = len(times) == passage.settings.trajectories
    end = times[-1] if arrived else max(times[-1], passage.followed)
    if ax is not None:
        if fig is not None:
            raise ValueError("give fig for both panels or ax for the distribution, but not both")
        _draw_density(_style.axes(ax), passage, times, end)
        _style.title(ax, _heading(passage))
        return ax
    fig = _style.figure(fig, (9, 3.6))
    density, survival = fig.subplots(1, 2)
    _draw_density(density, passage, times, end)
    _draw_survival(survival, passage, times, end)
    fig.suptitle(_heading(passage), fontsize="medium", parse_math=False)
    return fig


def _draw_density(ax: Axes, passage: Passage, times: Floats, end: float) -> None:
    count, size = passage.settings.trajectories, _style.time_axis(ax, end)
    moved = times[times > 0] / size
    if len(moved):
        top = np.quantile(moved, 0.99, method="higher")
        counts, edges = np.histogram(moved, _bins(moved, 120), (0, 1.05 * top))
        ax.stairs(counts / count / np.diff(edges), edges, fill=True, color=_style.colour(0))
    found = dict(passage.data.table.select("quantity", "estimate").rows())
    for name, dashes in (("mean", "--"), ("median", ":")):
        if found[name] is not None:
            label = f"{name}, {units.time_text(found[name])}"
            style: dict[str, Any] = EXACT | {"linestyle": dashes}
            ax.axvline(found[name] / size, **style, label=label)
    if inside := len(times) - len(moved):
        ax.plot([], [], " ", label=f"{inside / count:.1%} began inside")
    if ax.get_legend_handles_labels()[0]:
        _style.legend(ax)
    ax.set(ylabel=f"Density (1/{units.time_unit(end)[0]})", xlim=(0, None))


def _draw_survival(ax: Axes, passage: Passage, times: Floats, end: float) -> None:
    count, size = passage.settings.trajectories, _style.time_axis(ax, end)
    # Evenly on the logarithmic axis, and evenly in rank.
    left = np.geomspace(count, max(1, count - len(times)), 500)
    ranks = np.unique(np.r_[count - left, np.linspace(0, len(times), 500)].round().astype(int))
    steps = np.r_[0, times][ranks]
    shares = np.where(ranks < count, 1 - ranks / count, np.nan)
    ax.step(
        np.r_[steps, end] / size, np.r_[shares, shares[-1]], where="post", color=_style.colour(0)
    )
    ax.set(ylabel="Share still on the way", yscale="log", xlim=(0, None))


def _varying(passage: Passage) -> list[str]:
    """Return up to two coordinates that map the target: those it does not fix."""
    state, rows = passage.state, passage.times.drop_nulls("time")
    spreads = {name: float(rows[name].to_numpy().std()) for name in rows.columns[2:]}
    widest = max(spreads[name] for name in state.space.axes)

    def free(names: Sequence[str]) -> list[str]:
        angle = {name: units.dimension_of(name) == "angle" for name in names}
        return [name for name in names if spreads[name] > _FIXED * (1 if angle[name] else widest)]

    own, cartesian = free(state.space.coordinates), free(state.space.axes)
    if len(own) < len(cartesian):
        return own[::-1]
    return sorted(sorted(cartesian, key=lambda name: -spreads[name])[:2], key=cartesian.index)


def _label(name: str, passage: Passage) -> str:
    unit = units.unit_of(name, own=passage.state.report.dimensions)[0]
    symbol = f"${_style.SYMBOLS[name]}$" if name in _style.SYMBOLS else _style.plain(name)
    return f"{symbol} ({'$a_0$' if unit == 'a0' else unit})"


def arrivals(
    passage: Passage, coordinates: str | Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw where the paths landed: a histogram along one coordinate, or a map in two.

    Parameters
    ----------
    passage : Passage
    coordinates : str or pair of str, optional
        By default those that vary on the target: y on a screen at fixed x, or φ and θ on a sphere.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    passage, _ = _read(passage)
    rows, count = passage.times.drop_nulls("time"), passage.settings.trajectories
    if coordinates is None:
        names = _varying(passage) or [passage.state.space.coordinates[0]]
    else:
        names = [
            checks.choice("coordinates", n, rows.columns[2:]) for n in checks.listed(coordinates)
        ]
    if len(set(names)) != len(names) or not 1 <= len(names) <= 2:
        raise ValueError(f"{checks.shown('coordinates', coordinates)} must name one or two")
    ax, values = _style.axes(ax), [rows[name].to_numpy() for name in names]
    # A few far strays would squeeze the rest into a corner.
    ranges = [_span(own) for own in values]
    if len(names) == 1:
        counts, edges = np.histogram(values[0], 2 * _bins(values[0], 100), ranges[0])
        ax.stairs(counts / count / np.diff(edges), edges, fill=True, color=_style.colour(0))
        ax.set(ylabel="Density")
    elif rows.height <= _MOST_DOTS:
        ax.plot(*values, ".", markersize=3, color=_style.colour(0))
    else:
        bins = int(np.clip(np.sqrt(rows.height / 10), 10, 100))
        *_, mesh = ax.hist2d(
            values[0], values[1], bins=bins, range=ranges, cmap="Blues", rasterized=True
        )
        ax.figure.colorbar(mesh, ax=ax, label="Paths")
    ax.set(xlabel=_label(names[0], passage))
    if len(names) == 2:
        ax.set(ylabel=_label(names[1], passage))
    _style.title(ax, _heading(passage))
    return ax


def _span(values: Floats) -> tuple[float, float]:
    low, high = np.quantile(values, [0.001, 0.999])
    margin = 0.1 * (high - low)
    if margin <= 1e-9 * max(abs(low), abs(high)):
        return float(low - 0.5), float(high + 0.5)
    return float(max(values.min(), low - margin)), float(min(values.max(), high + margin))
