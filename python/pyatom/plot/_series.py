"""Means, correlations and relaxation, from a run's rows."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from pyatom._base import checks
from pyatom._base.columns import dimension_of
from pyatom._base.unit_systems import BASIC, Unit, Units
from pyatom._results.expressions import Expression
from pyatom._results.run import Run
from pyatom._results.series import means, observable
from pyatom._results.series.observable import Observable
from pyatom.plot import _runs, _style
from pyatom.plot._style import EXACT, Canvas
from pyatom.units import Quantity
from pyatom.units import read as read_quantity

_MOST_POINTS, _SIZE = 4000, (5.6, 4.2)
_BAND: dict[str, Any] = {"color": _style.colour(0), "alpha": 0.25, "linewidth": 0}


def _read(
    run: Run, expression: Expression, exact: Quantity | None
) -> tuple[Observable, float | None]:
    own = observable.read_one(_runs.read(run).data, "expression", expression)
    if exact is None:
        return own, None
    for kind in BASIC:
        if dimension_of(own.column or "", run.state.report.dimensions) == kind:
            return own, read_quantity("exact", exact, kind, signed=True)
    return own, checks.number("exact", exact, -np.inf, np.inf)


def _unit(own: Observable, units: Units, values: pl.Series | None = None) -> Unit:
    """Return the unit in which to show some values. Only a plain column's is known."""
    if own.kind == pl.Boolean:
        return units.of("")
    if not own.column:
        return _style.UNKNOWN
    largest = 0.0 if values is None else np.abs(values.drop_nulls().to_numpy()).max(initial=0)
    return _style.column_unit(own.column, own.data.settings.state, units, largest)


def _name_mean(ax: Axes, what: str, own: Observable, unit: Unit) -> float:
    """Label the vertical axis as an average, and return the size of its unit."""
    name = f"${_style.symbol(own.name)}$" if own.name == own.column else _style.plain(own.name)
    what = "share with" if own.kind == pl.Boolean else what
    return _style.name_axis(ax.yaxis, f"{what} {name}", unit)


def _thinned(table: pl.DataFrame) -> pl.DataFrame:
    return table.gather_every(table.height // _MOST_POINTS + 1)


def _draw_with_band(ax: Axes, x: pl.Series, values: pl.Series, errors: pl.Series) -> None:
    y, width = values.to_numpy(), 2 * errors.to_numpy()
    _style.curve(ax, x, y)
    if np.isfinite(width).any():
        ax.fill_between(x, y - width, y + width, **_BAND, label="± 2 standard errors")
    ax.margins(x=0)


def _finish(ax: Axes, title: str, exact: float | None = None, size: float = 1.0) -> Axes:
    if exact is not None:
        ax.axhline(exact / size, **EXACT, label="exact")
    ax.set_xmargin(0)
    _style.legend_below(ax, 3)
    return _style.title(ax, title)


def mean(
    run: Run,
    expression: Expression,
    exact: Quantity | None = None,
    *,
    units: str | None = None,
    details: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw how the mean of an expression settles as rows come in, with its final error.

    Parameters
    ----------
    run : Run
    expression : str or polars.Expr
        As for `Run.mean`.
    exact : float or str, optional
        A value to draw beside it, in atomic units. That of a plain column may have a unit.
    units : str, optional
        "au", "si", "ev" or a list such as "nm fs meV". By default those in which it was given.
    details : bool
        Whether the title also gives the numbers of the run, such as its length and its seed.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    own, exact = _read(run, expression, exact)
    table, error = means.running(own)
    shown, ax = run.units.showing(units), _style.axes(ax, _SIZE)
    size = _name_mean(ax, "running mean of", own, _unit(own, shown, table["estimate"]))
    times, running = table["t"] / _runs.time_axis(ax, run, shown), table["estimate"] / size
    ax.plot(times, running, color=_style.colour(0), label="simulated")
    width = 2 * (error or 0) / size
    if error is not None:
        last = running[-1]
        ax.axhspan(last - width, last + width, **_BAND, label="± 2 standard errors at the end")
    # The first moments can be far out.
    levels = running[len(running) // 10 :].drop_nulls().to_list()
    levels += [] if exact is None else [exact / size]
    if levels and (margin := 0.3 * np.ptp(levels) + width):
        ax.set_ylim(min(levels) - margin, max(levels) + margin)
    return _finish(ax, _runs.title(run, shown, details), exact, size)


def ensemble(
    run: Run,
    expression: Expression,
    exact: Quantity | None = None,
    *,
    units: str | None = None,
    details: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw the mean of an expression over the trajectories, against time.

    Parameters
    ----------
    run : Run
    expression : str or polars.Expr
        As for `Run.mean`.
    exact : float or str, optional
        A level to draw beside it, in atomic units. That of a plain column may have a unit.
    units : str, optional
        "au", "si", "ev" or a list such as "nm fs meV". By default those in which it was given.
    details : bool
        Whether the title also gives the numbers of the run, such as its length and its seed.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    own, exact = _read(run, expression, exact)
    shown, table = run.units.showing(units), _thinned(run.ensemble(expression))
    ax = _style.axes(ax, _SIZE)
    size = _name_mean(ax, "mean of", own, _unit(own, shown, table["estimate"]))
    times = table["t"] / _runs.time_axis(ax, run, shown)
    _draw_with_band(ax, times, table["estimate"] / size, table["stderr"] / size)
    return _finish(ax, _runs.title(run, shown, details), exact, size)


def dipole(
    run: Run, *, units: str | None = None, details: bool = False, ax: Axes | None = None
) -> Axes:
    """Draw the ensemble's mean z against the exact curve, with a band of two standard errors.

    Parameters
    ----------
    run : Run
        Many trajectories, with rows of z, or of r and theta.
    units : str, optional
        "au", "si", "ev" or a list such as "nm fs meV". By default those in which it was given.
    details : bool
        Whether the title also gives the numbers of the run, such as its length and its seed.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    instead = "plot.ensemble, for the mean of any coordinate"
    _runs.require_exact(_runs.read(run), "z", "the exact dipole", instead)
    table, ax = _thinned(run.ensemble("z")), _style.axes(ax, (7, 3.6))
    shown = run.units.showing(units)
    unit, length = _runs.time_axis(ax, run, shown), _style.length_unit(run.state, shown)
    size = _style.name_axis(ax.yaxis, r"$\langle z\rangle$", length)
    _draw_with_band(ax, table["t"] / unit, table["estimate"] / size, table["stderr"] / size)
    if not run.data.ensemble.departure:
        times = run.settings.timeline.at(np.linspace(0, run.data.elapsed, 1000))
        exact = [run.state.reference.means(t)["z"] / size for t in times]
        ax.plot(times / unit, exact, **EXACT, label="exact")
    return _finish(ax, _runs.title(run, shown, details))


def correlation(
    run: Run,
    expression: Expression,
    other: Expression | None = None,
    max_lag: Quantity | None = None,
    *,
    units: str | None = None,
    details: bool = False,
    fig: Canvas | None = None,
) -> Canvas:
    """Draw a correlation, and its integral, against the lag.

    Parameters
    ----------
    run : Run
    expression, other : str or polars.Expr
    max_lag : float or str, optional
        All as for `Run.correlation`.
    units : str, optional
        "au", "si", "ev" or a list such as "nm fs meV". By default those in which it was given.
    details : bool
        Whether the title also gives the numbers of the run, such as its length and its seed.
    fig : matplotlib Figure or SubFigure, optional

    Returns
    -------
    matplotlib Figure or SubFigure
    """
    table = _thinned(_runs.read(run).correlation(expression, other, max_lag))
    given = [observable.read_one(run.data, "", x) for x in (expression, other) if x is not None]
    shown, fig = run.units.showing(units), _style.figure(fig, (9, 4))
    lag = shown.fitting("time", table["lag"][-1])
    unit = _style.product(_unit(given[0], shown), _unit(given[-1], shown))
    left, right = fig.subplots(1, 2)
    panels = (
        (left, "correlation", unit, ("estimate", "stderr")),
        (right, "its integral", _style.product(unit, lag), ("integral", "integral_stderr")),
    )
    for ax, name, own, columns in panels:
        lags = table["lag"] / _style.name_axis(ax.xaxis, "lag", lag)
        _draw_with_band(ax, lags, *table.select(columns) / _style.name_axis(ax.yaxis, name, own))
    left.axhline(0, color="0.6", linewidth=0.6)
    _finish(left, _runs.title(run, shown, details))
    _style.title(right, "Correlation of " + ", then ".join(own.name for own in given))
    return fig


def relaxation(
    run: Run,
    cells: int | None = None,
    grid: str = "quantile",
    *,
    units: str | None = None,
    details: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw the ensemble's distance H from the Born law against time, over its floor.

    Parameters
    ----------
    run : Run
    cells : int, optional
    grid : {"quantile", "uniform"}
        As for `Run.relaxation`.
    units : str, optional
        "au", "si", "ev" or a list such as "nm fs meV". By default those in which it was given.
    details : bool
        Whether the title also gives the numbers of the run, such as its length and its seed.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    table, ax = _thinned(_runs.read(run).relaxation(cells, grid)), _style.axes(ax, _SIZE)
    shown = run.units.showing(units)
    times = table["t"] / _runs.time_axis(ax, run, shown)
    ax.semilogy(times, table["H"], color=_style.colour(0), label="simulated")
    ax.semilogy(times, table["floor"], **EXACT, label="floor, from sampling alone")
    ax.set_ylabel(r"$H=\int\rho\,\ln(\rho/|\psi|^2)$")
    return _finish(ax, _runs.title(run, shown, details))
