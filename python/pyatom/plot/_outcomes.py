"""The distributions of outcomes over the paths, such as when and where they reached a target."""

from collections.abc import Sequence
from typing import Any, overload

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.patches import StepPatch

from pyatom import units
from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._base.columns import dimension_of
from pyatom._engine.histograms import axes_along
from pyatom._results.expressions import Expression
from pyatom._results.outcomes import read_given, read_one
from pyatom._results.passage import Passage
from pyatom._results.result import outcome_dimensions, summary_of
from pyatom._results.run import Run
from pyatom.plot import _one_body, _runs, _style
from pyatom.plot._stage import Stage
from pyatom.plot._style import Canvas
from pyatom.states._parts.space import Space

# A coordinate that varies by less than this share of the others is the target's own.
_FIXED = 1e-4
_MOST_DOTS, _MOST_ELECTRONS = 3000, 10_000
_FILLED: dict[str, Any] = {"fill": True, "color": _style.colour(0)}


def _span(values: Floats) -> tuple[float, float]:
    """Return the range of all but a few far strays, which would squeeze the rest into a corner."""
    low, high = np.quantile(values, [0.002, 0.998])
    if (margin := 0.1 * (high - low)) <= 1e-9 * max(abs(low), abs(high)):
        return low - (abs(low) or 1), low + (abs(low) or 1)
    return max(values.min(), low - margin), min(values.max(), high + margin)


def _bins(values: Floats) -> int:
    return int(np.clip(3 * len(values) ** (1 / 3), 5, 120))


def _draw_density(ax: Axes, values: Floats, edges: Floats, paths: int, **style: Any) -> StepPatch:
    """Draw a histogram whose area is its share of so many paths."""
    return ax.stairs(np.histogram(values, edges)[0] / paths / np.diff(edges), edges, **style)


def _heading(result: Run | Passage, paths: str) -> str:
    return f"{result.state.label}, {paths}" + " (incomplete)" * (not result.complete)


def outcomes(
    result: Run | Passage,
    expression: Expression = "t_end",
    given: Expression | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw the distribution of an outcome, split by what stopped the paths.

    The area under each curve is its share of the paths, and the legend accounts for all of them.

    Parameters
    ----------
    result : Run or Passage
    expression : str or polars.Expr
        A column of the outcomes, or an expression of them.
    given : polars.Expr, optional
        A condition that selects the paths.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    _runs.require("result", result, Run | Passage, "Run or a Passage")
    table = result.outcomes
    values = read_one(table, "expression", expression)
    name, chosen = values.name, read_given(table, given)[0]
    causes = table["stopped"].filter(chosen)
    numbers = values.series.filter(chosen).cast(pl.Float64).to_numpy()
    if not (known := np.isfinite(numbers)).any():
        raise ValueError(f"no path has a value of {name}, so there is nothing to draw")
    edges, ax = np.linspace(*_span(numbers[known]), 1 + _bins(numbers[known])), _style.axes(ax)
    # Only a plain column's unit is known.
    plain = values.column == name
    kind = outcome_dimensions(result).get(name, dimension_of(name)) if plain else ""
    unit, size = {"length": "$a_0$", "angle": "rad"}.get(kind, "atomic units"), 1.0
    if kind == "time":
        unit, size = units.time_unit(np.abs(edges).max())
    handles, labels = [], []
    for index, cause in enumerate(causes.unique().sort(nulls_last=True)):
        own, colour = causes.eq_missing(cause).to_numpy(), _style.colour(index) if cause else "0.5"
        histogram = ax, numbers[own & known] / size, edges / size, len(own)
        _draw_density(*histogram, fill=True, color=colour, alpha=0.25)
        handles.append(_draw_density(*histogram, color=colour, linewidth=1.2))
        label = f"{_style.plain(cause or 'not stopped')}: {own.mean():.1%}"
        missing = np.count_nonzero(own & ~known)
        labels.append(label + f" ({missing:,} with no value)" * bool(missing))
    if causes.is_not_null().any() or not known.all():
        # Given like this, a label is shown even if it begins with an underscore.
        _style.legend(ax, handles=handles, labels=labels)
    ax.set_xlabel(f"{_style.plain(name)} ({unit})")
    ax.set_ylabel("Density" + f" (1/{unit})" * (unit != "atomic units"))
    paths = f"{len(causes):,} of " * (given is not None) + f"{table.height:,} paths"
    return _style.title(ax, _heading(result, paths))


def _read(passage: Passage) -> tuple[pl.DataFrame, int, str]:
    """Return the rows of the paths that arrived, the number of all paths, and a title."""
    _runs.require("passage", passage, Passage, "Passage, from pyatom.first_passage or pyatom.load")
    rows, count = passage.times.drop_nulls("time"), passage.settings.trajectories
    if rows.is_empty():
        raise ValueError(f"no path has arrived, so there is nothing to draw. {passage.notes[0]}")
    paths = f"{len(rows):,} of {count:,} paths arrived" if len(rows) < count else f"{count:,} paths"
    return rows, count, _heading(passage, paths)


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
    rows, count, title = _read(passage)
    times = np.sort(rows["time"].to_numpy())
    end = times[-1] if len(times) == count else max(times[-1], passage.followed)
    if ax is not None:
        if fig is not None:
            raise ValueError("give fig for both panels or ax for the distribution, but not both")
        _draw_times(_style.axes(ax), passage, times, end)
        return _style.title(ax, title)
    fig = _style.figure(fig, (9, 3.6))
    density, survival = fig.subplots(1, 2)
    _draw_times(density, passage, times, end)
    _draw_survival(survival, count, times, end)
    fig.suptitle(title, fontsize="medium", parse_math=False)
    return fig


def _draw_times(ax: Axes, passage: Passage, times: Floats, end: float) -> None:
    count, size = passage.settings.trajectories, _style.time_axis(ax, end)
    if len(moved := times[times > 0] / size):
        edges = np.linspace(0, 1.05 * np.quantile(moved, 0.99, method="higher"), 1 + _bins(moved))
        _draw_density(ax, moved, edges, count, **_FILLED)
    found = dict(summary_of(passage).table.select("quantity", "estimate").rows())
    for name, dashes in (("mean", "--"), ("median", ":")):
        if found[name] is not None:
            label = f"{name}, {units.time_text(found[name])}"
            ax.axvline(found[name] / size, color="black", lw=1, linestyle=dashes, label=label)
    if inside := len(times) - len(moved):
        ax.plot([], [], " ", label=f"{inside / count:.1%} began inside")
    if ax.get_legend_handles_labels()[0]:
        _style.legend(ax)
    ax.set(ylabel=f"Density (1/{units.time_unit(end)[0]})", xlim=(0, None))


def _draw_survival(ax: Axes, count: int, times: Floats, end: float) -> None:
    # The points lie evenly on the logarithmic axis, and evenly in rank.
    left = np.geomspace(count, max(1, count - len(times)), 500)
    ranks = np.unique(np.r_[count - left, np.linspace(0, len(times), 500)].round().astype(int))
    steps = np.append(np.r_[0, times][ranks], end) / _style.time_axis(ax, end)
    shares = np.where(ranks < count, 1 - ranks / count, np.nan)
    ax.step(steps, np.r_[shares, shares[-1]], where="post", color=_style.colour(0))
    ax.set(ylabel="Share still on the way", yscale="log", xlim=(0, None))


def _varying(space: Space, rows: pl.DataFrame) -> list[str]:
    """Return up to two coordinates that map the target: those it does not fix."""
    spreads = {name: float(rows[name].to_numpy().std()) for name in rows.columns[2:]}
    widest = max(spreads[name] for name in space.axes)
    scales = {name: 1 if dimension_of(name) == "angle" else widest for name in spreads}
    own, cartesian = (
        [name for name in names if spreads[name] > _FIXED * scales[name]]
        for names in (space.coordinates, space.axes)
    )
    if len(own) < len(cartesian):
        return own[::-1]
    return sorted(sorted(cartesian, key=lambda name: -spreads[name])[:2], key=cartesian.index)


def _draw_electrons(ax: Axes, plane: Stage, rows: pl.DataFrame) -> str:
    """Draw a molecule's electrons in some rows, and say if those are not all."""
    points = rows.select(plane.columns).head(plane.configurations(_MOST_ELECTRONS)).to_numpy()
    (x, y), colours = np.concatenate(plane.spots(points)).T, plane.colours(points) * len(points)
    ax.scatter(x, y, s=np.clip(1e4 / len(x), 2, 12), c=colours, linewidths=0)
    _one_body.frame(ax, plane, points)
    plane.draw_legend(ax)
    return f"\nthe first {len(points):,}" * (len(points) < len(rows))


def arrivals(
    passage: Passage, coordinates: str | Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw where the paths landed: a histogram along one coordinate, or a map in two.

    Parameters
    ----------
    passage : Passage
    coordinates : str or pair of str, optional
        By default those that vary on the target: y on a screen at fixed x, or φ and θ on a sphere.
        With ``particles=``, by default the first two directions, of all the particles together.
        The electrons of a `Molecule` are coloured by spin, on the plane that shows its nuclei best.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    rows, count, title = _read(passage)
    state, space = passage.state, passage.state.space
    pooled = {x: axes_along(space, x) for x in space.directions if space.pooled}
    known = [*pooled, *rows.columns[2:]]
    if coordinates is None:
        names = [*pooled][:2] or _varying(space, rows) or [space.coordinates[0]]
    else:
        names = [checks.choice("coordinates", name, known) for name in checks.listed(coordinates)]
    if len(set(names)) != len(names) or not 1 <= len(names) <= 2:
        raise ValueError(f"{checks.shown('coordinates', coordinates)} must name one or two")
    plane = Stage(state).usual_plane() if coordinates is None else Stage(state, names)
    if plane.elements and len(names) == 2:
        ax = _style.axes(ax, (5, 4.6))
        return _style.title(ax, title + _draw_electrons(ax, plane, rows))
    columns = np.broadcast_arrays(*(rows.select(pooled.get(x, x)).to_numpy() for x in names))
    ax, (x, *y) = _style.axes(ax), (own.ravel() for own in columns)
    if not y:
        _draw_density(
            ax, x, np.linspace(*_span(x), 1 + 2 * _bins(x)), count * len(x) // len(rows), **_FILLED
        )
        ax.set_ylabel("Density")
    elif len(x) <= _MOST_DOTS:
        ax.plot(x, y[0], ".", markersize=3, color=_style.colour(0))
    else:
        bins, spans = int(np.clip(np.sqrt(len(x) / 10), 10, 100)), [_span(x), _span(y[0])]
        *_, mesh = ax.hist2d(x, y[0], bins=bins, range=spans, cmap="Blues", rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label="Paths" if len(x) == len(rows) else "Particles")
    for axis, name in zip((ax.xaxis, ax.yaxis), names, strict=False):
        symbol = f"${_style.SYMBOLS[name]}$" if name in _style.SYMBOLS else _style.plain(name)
        axis.set_label_text(f"{symbol} ({_style.unit(name, own=state.report.dimensions)[0]})")
    return _style.title(ax, title)
