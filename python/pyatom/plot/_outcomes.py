"""The distributions of outcomes over the paths, such as when and where they reached a target."""

from collections.abc import Sequence
from typing import Any, overload

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import StepPatch

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._base.columns import dimension_of
from pyatom._base.unit_systems import Units
from pyatom._engine.histograms import axes_along
from pyatom._results.expressions import Expression
from pyatom._results.outcomes import read_given, read_one
from pyatom._results.passage import Passage
from pyatom._results.result import dimension_of_outcome, summary_of
from pyatom._results.run import Run
from pyatom.plot import _one_body, _runs, _style
from pyatom.plot._stage import Stage
from pyatom.plot._style import Canvas
from pyatom.states._parts.space import Space

# A coordinate that varies by less than this share of the others is the target's own.
_FIXED = 1e-4
_MOST_DOTS, _MOST_ELECTRONS = 3000, 10_000
_PASSAGE_TIME = "passage time"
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


def _title(
    result: Run | Passage, units: Units, details: bool, caveat: str = "", shown: int | None = None
) -> str:
    state, settings = result.state, result.settings
    if isinstance(result, Run):
        return _runs.title(result, units, details, when=caveat, shown=shown)
    kind = _runs.theory(settings.diffusion) + " backward in time" * settings.backward
    caveats = _runs.joined(caveat, "incomplete" * (not result.complete))
    numbers = _runs.counted(settings.trajectories, shown), f"diffusion {settings.diffusion:g}"
    first = _runs.joined(kind, _runs.name(state))
    return _runs.caption(state, first, caveats, details, *numbers, f"seed {settings.seed}")


def _spike(values: Floats) -> float | None:
    """Return a value that many paths share exactly while the rest spread, as a time of 0 may be."""
    distinct, counts = np.unique(values, return_counts=True)
    rest = len(values) - counts.max()
    tall = counts.max() > max(1, len(values) / _bins(values))
    return float(distinct[counts.argmax()]) if tall and len(distinct) > 1 + rest / 2 else None


def outcomes(
    result: Run | Passage,
    expression: Expression = "t_end",
    given: Expression | None = None,
    *,
    units: str | None = None,
    details: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw the distribution of an outcome, split by what stopped the paths.

    The area under each curve is its share of the paths, and the legend accounts for all of them. A
    value that many share exactly, such as the run's end, is a dotted line and not part of a curve.

    Parameters
    ----------
    result : Run or Passage
    expression : str or polars.Expr
        A column of the outcomes, or an expression of them.
    given : polars.Expr, optional
        A condition that selects the paths.
    units : str, optional
        "au", "si", "ev" or a list such as "nm fs meV". By default those in which it was given.
    details : bool
        Whether the title also gives the numbers of the run, such as its length and its seed.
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
    spike, shown = _spike(numbers[known]), result.units.showing(units)
    spread = known & (numbers != spike)
    edges = np.linspace(*_span(numbers[spread]), 1 + _bins(numbers[spread]))
    # Only a plain column's unit is known.
    kind = dimension_of_outcome(result, name) * (values.column == name)
    unit = shown.fitting(kind, np.abs(edges).max()) if kind else _style.UNKNOWN
    unit = _style.length_unit(result.state, shown) if kind == "length" else unit
    ax = _style.axes(ax, (5.6, 4.2))
    size = _style.name_axis(ax.xaxis, _style.plain(name), unit)
    _style.name_axis(ax.yaxis, "probability density", _style.per(unit))
    handles: list[Artist] = []
    labels = []
    for index, cause in enumerate(causes.unique().sort(nulls_last=True)):
        own, colour = causes.eq_missing(cause).to_numpy(), _style.colour(index) if cause else "0.5"
        histogram = ax, numbers[own & spread] / size, edges / size, len(own)
        _draw_density(*histogram, fill=True, color=colour, alpha=0.25)
        handles.append(_draw_density(*histogram, color=colour, linewidth=1.2))
        label = f"{_style.plain(cause or 'not stopped')}: {own.mean():.1%}"
        missing = np.count_nonzero(own & ~known)
        labels.append(label + f" ({missing:,} with no value)" * bool(missing))
    if causes.is_null().all() and known.all():
        handles, labels = [], []
    if spike is not None:
        handles.append(ax.axvline(spike / size, color="black", linestyle=":", linewidth=1))
        labels.append(f"exactly {spike / size:.4g}: {np.mean(numbers == spike):.1%}")
    if handles:
        # Given like this, a label is shown even if it begins with an underscore.
        _style.legend_below(ax, 3, handles=handles, labels=labels)
    selected = f"{len(causes) / table.height:.1%} selected" * (given is not None)
    return _style.title(ax, _title(result, shown, details, selected, len(causes)))


def _read(passage: Passage, units: str | None, details: bool) -> tuple[pl.DataFrame, Units, str]:
    """Return the rows of the paths that arrived, the units to show, and a title."""
    _runs.require("passage", passage, Passage, "Passage, from pyatom.first_passage or pyatom.load")
    rows, count = passage.times.drop_nulls("time"), passage.settings.trajectories
    if rows.is_empty():
        raise ValueError(f"no path has arrived, so there is nothing to draw. {passage.notes[0]}")
    shown, caveat = passage.units.showing(units), f"{len(rows):,} of {count:,} paths arrived"
    return rows, shown, _title(passage, shown, details, caveat * (len(rows) < count))


@overload
def passage(
    passage: Passage,
    *,
    units: str | None = None,
    details: bool = False,
    fig: Canvas | None = None,
    ax: None = None,
) -> Canvas: ...
@overload
def passage(
    passage: Passage, *, units: str | None = None, details: bool = False, fig: None = None, ax: Axes
) -> Axes: ...
def passage(
    passage: Passage,
    *,
    units: str | None = None,
    details: bool = False,
    fig: Canvas | None = None,
    ax: Axes | None = None,
) -> Canvas | Axes:
    """Draw the distribution of passage times, and the share of paths still on their way.

    Both count every path, so the histogram's area is the share that arrived.

    Parameters
    ----------
    passage : Passage
    units : str, optional
        "au", "si", "ev" or a list such as "nm fs meV". By default those in which it was given.
    details : bool
        Whether the title also gives the numbers of the run, such as its length and its seed.
    fig : matplotlib Figure or SubFigure, optional
    ax : matplotlib Axes, optional
        In place of `fig`, to draw the distribution alone.

    Returns
    -------
    matplotlib Figure or SubFigure, or the Axes if they were given
    """
    rows, shown, title = _read(passage, units, details)
    times, count = np.sort(rows["time"].to_numpy()), passage.settings.trajectories
    end = times[-1] if len(times) == count else max(times[-1], passage.followed)
    if ax is not None:
        if fig is not None:
            raise ValueError("give fig for both panels or ax for the distribution, but not both")
        _draw_times(_style.axes(ax), passage, shown, times, end)
        return _style.title(ax, title)
    fig = _style.figure(fig, (9, 4))
    density, survival = fig.subplots(1, 2)
    _draw_times(density, passage, shown, times, end)
    _draw_survival(survival, count, shown, times, end)
    fig.suptitle(title, fontsize="medium", parse_math=False)
    return fig


def _draw_times(ax: Axes, passage: Passage, units: Units, times: Floats, end: float) -> None:
    count, unit = passage.settings.trajectories, units.fitting("time", end)
    size = _style.name_axis(ax.xaxis, _PASSAGE_TIME, unit)
    _style.name_axis(ax.yaxis, "probability density", _style.per(unit))
    if len(moved := times[times > 0] / size):
        edges = np.linspace(0, 1.05 * np.quantile(moved, 0.99, method="higher"), 1 + _bins(moved))
        _draw_density(ax, moved, edges, count, **_FILLED)
    found = dict(summary_of(passage).table.select("quantity", "estimate").rows())
    for name, dashes in (("mean", "--"), ("median", ":")):
        if found[name] is not None:
            label = f"{name}, {units.text(found[name], 'time')}"
            ax.axvline(found[name] / size, color="black", lw=1, linestyle=dashes, label=label)
    if inside := len(times) - len(moved):
        ax.plot([], [], " ", label=f"{inside / count:.1%} began inside")
    if ax.get_legend_handles_labels()[0]:
        _style.legend_below(ax, 3)
    ax.set_xlim(left=0)


def _draw_survival(ax: Axes, count: int, units: Units, times: Floats, end: float) -> None:
    # The points lie evenly on the logarithmic axis, and evenly in rank.
    left = np.geomspace(count, max(1, count - len(times)), 500)
    ranks = np.unique(np.r_[count - left, np.linspace(0, len(times), 500)].round().astype(int))
    steps = np.append(np.r_[0, times][ranks], end) / _style.time_axis(ax, units, end, _PASSAGE_TIME)
    shares = np.where(ranks < count, 1 - ranks / count, np.nan)
    ax.step(steps, np.r_[shares, shares[-1]], where="post", color=_style.colour(0))
    ax.set(ylabel="share still on the way", yscale="log", xlim=(0, None))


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
    x, y = np.concatenate(plane.spots(points)).T / plane.length.size
    colours = plane.colours() * len(points)
    ax.scatter(x, y, s=np.clip(1e4 / len(x), 2, 12), c=colours, linewidths=0)
    _one_body.frame(ax, plane, points, key=True)
    plane.draw_legend(ax)
    return f"\n(the first {len(points):,})" * (len(points) < len(rows))


def arrivals(
    passage: Passage,
    coordinates: str | Sequence[str] | None = None,
    *,
    units: str | None = None,
    details: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw where the paths landed: a histogram along one coordinate, or a map in two.

    Parameters
    ----------
    passage : Passage
    coordinates : str or pair of str, optional
        By default those that vary on the target: y on a screen at fixed x, or φ and θ on a sphere.
        With ``particles=``, by default the first two directions, of all the particles together.
        The electrons of a `Molecule` are coloured by spin, on the plane that shows its nuclei best.
    units : str, optional
        "au", "si", "ev" or a list such as "nm fs meV". By default those in which it was given.
    details : bool
        Whether the title also gives the numbers of the run, such as its length and its seed.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    rows, shown, title = _read(passage, units, details)
    state, space, count = passage.state, passage.state.space, passage.settings.trajectories
    pooled = {x: axes_along(space, x) for x in space.directions if space.pooled}
    known = [*pooled, *rows.columns[2:]]
    if coordinates is None:
        names = [*pooled][:2] or _varying(space, rows) or [space.coordinates[0]]
    else:
        names = [checks.choice("coordinates", name, known) for name in checks.listed(coordinates)]
    if len(set(names)) != len(names) or not 1 <= len(names) <= 2:
        raise ValueError(f"{checks.shown('coordinates', coordinates)} must name one or two")
    plane = (
        Stage(state, (), shown).usual_plane() if coordinates is None else Stage(state, names, shown)
    )
    if plane.elements and len(names) == 2:
        ax = _style.axes(ax, (5.6, 5))
        return _style.title(ax, title + _draw_electrons(ax, plane, rows))
    columns = np.broadcast_arrays(*(rows.select(pooled.get(x, x)).to_numpy() for x in names))
    ax, each = _style.axes(ax), [_style.column_unit(name, state, shown) for name in names]
    x, *y = (
        own.ravel() / _style.name_axis(axis, f"${_style.symbol(name)}$", unit)
        for own, name, unit, axis in zip(columns, names, each, (ax.xaxis, ax.yaxis), strict=False)
    )
    if not y:
        _draw_density(
            ax, x, np.linspace(*_span(x), 1 + 2 * _bins(x)), count * len(x) // len(rows), **_FILLED
        )
        _style.name_axis(ax.yaxis, "probability density", _style.per(each[0]))
    elif len(x) <= _MOST_DOTS:
        ax.plot(x, y[0], ".", markersize=3, color=_style.colour(0))
    else:
        bins, spans = int(np.clip(np.sqrt(len(x) / 10), 10, 100)), [_span(x), _span(y[0])]
        *_, mesh = ax.hist2d(x, y[0], bins=bins, range=spans, cmap="Blues", rasterized=True)
        _style.colour_bar(ax, mesh, f"{'paths' if len(x) == len(rows) else 'particles'} in a cell")
    return _style.title(ax, title)
