"""Means, correlations and relaxation, from a run's rows."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from pyatom import units
from pyatom._base import checks
from pyatom._results.expressions import Expression
from pyatom._results.run import Run
from pyatom._results.series import means, observable
from pyatom._results.series.observable import Observable
from pyatom.plot import _runs, _style
from pyatom.plot._style import EXACT, Canvas

_MOST_POINTS = 4000
_BAND: dict[str, Any] = {"color": _style.colour(0), "alpha": 0.25, "linewidth": 0}


def _read(run: Run, expression: Expression, exact: float | None) -> tuple[Observable, float | None]:
    own = observable.read_one(_runs.read(run).data, "expression", expression)
    return own, None if exact is None else checks.number("exact", exact, -np.inf, np.inf)


def _label(what: str, own: Observable) -> str:
    """Name an average. Only a plain column's unit is known."""
    dimensions = own.data.settings.state.report.dimensions
    unit = _style.unit(own.column, own=dimensions)[0] if own.column else "atomic units"
    if own.kind == pl.Boolean:
        return f"share with {_style.plain(own.name)}"
    return f"{what} {_style.plain(own.name)}" + f" ({unit})" * (unit not in ("", "1"))


def _thinned(table: pl.DataFrame) -> pl.DataFrame:
    return table.gather_every(table.height // _MOST_POINTS + 1)


def _draw_with_band(ax: Axes, x: pl.Series, values: pl.Series, errors: pl.Series) -> None:
    y, width = values.to_numpy(), 2 * errors.to_numpy()
    _style.curve(ax, x, y)
    if np.isfinite(width).any():
        ax.fill_between(x, y - width, y + width, **_BAND, label="± 2 errors")
    ax.margins(x=0)


def _finish(ax: Axes, run: Run, label: str, exact: float | None = None) -> Axes:
    if exact is not None:
        ax.axhline(exact, **EXACT, label="exact")
    ax.set(ylabel=label, xmargin=0)
    _style.legend(ax, loc="best")
    return _style.title(ax, _runs.describe(run))


def mean(
    run: Run, expression: Expression, exact: float | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw how the mean of an expression settles as rows come in, with its final error.

    Parameters
    ----------
    run : Run
    expression : str or polars.Expr
        As for `Run.mean`.
    exact : float, optional
        A value to draw beside it, in atomic units.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    own, exact = _read(run, expression, exact)
    table, error = means.running(own)
    (times, running), ax = table.select("t", "estimate"), _style.axes(ax)
    ax.plot(times / _runs.time_axis(ax, run), running, color=_style.colour(0), label="simulated")
    if error is not None:
        last = running[-1]
        ax.axhspan(last - 2 * error, last + 2 * error, **_BAND, label="± 2 errors at the end")
    # The first moments can be far out.
    levels = [*running[len(running) // 10 :].drop_nulls(), *([] if exact is None else [exact])]
    if levels and (margin := 0.3 * np.ptp(levels) + 2 * (error or 0)):
        ax.set_ylim(min(levels) - margin, max(levels) + margin)
    return _finish(ax, run, _label("running mean of", own), exact)


def ensemble(
    run: Run, expression: Expression, exact: float | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the mean of an expression over the trajectories, against time.

    Parameters
    ----------
    run : Run
    expression : str or polars.Expr
        As for `Run.mean`.
    exact : float, optional
        A level to draw beside it, in atomic units.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    own, exact = _read(run, expression, exact)
    table, ax = _thinned(run.ensemble(expression)), _style.axes(ax)
    _draw_with_band(ax, table["t"] / _runs.time_axis(ax, run), table["estimate"], table["stderr"])
    return _finish(ax, run, _label("mean of", own), exact)


def dipole(run: Run, *, ax: Axes | None = None) -> Axes:
    """Draw the ensemble's mean z against the exact curve, with a band of two standard errors.

    Parameters
    ----------
    run : Run
        Many trajectories, with rows of z, or of r and theta.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    instead = "plot.ensemble, for the mean of any coordinate"
    _runs.require_exact(_runs.read(run), "z", "the exact dipole", instead)
    table, ax = _thinned(run.ensemble("z")), _style.axes(ax, (7, 3.6))
    unit = _runs.time_axis(ax, run)
    _draw_with_band(ax, table["t"] / unit, table["estimate"], table["stderr"])
    if not run.data.ensemble.departure:
        times = run.settings.timeline.at(np.linspace(0, run.data.elapsed, 1000))
        exact = [run.state.reference.means(t)["z"] for t in times]
        ax.plot(times / unit, exact, **EXACT, label="exact")
    ax.set_ylabel(r"$\langle z\rangle$ ($a_0$)")
    _style.legend_below(ax, 3)
    return _style.title(ax, _runs.describe(run))


def correlation(
    run: Run,
    expression: Expression,
    other: Expression | None = None,
    max_lag: units.Quantity | None = None,
    *,
    fig: Canvas | None = None,
) -> Canvas:
    """Draw a correlation, and its integral, against the lag.

    Parameters
    ----------
    run : Run
    expression, other : str or polars.Expr
    max_lag : float or str, optional
        All as for `Run.correlation`.
    fig : matplotlib Figure or SubFigure, optional

    Returns
    -------
    matplotlib Figure or SubFigure
    """
    table = _thinned(_runs.read(run).correlation(expression, other, max_lag))
    fig = _style.figure(fig, (9, 3.6))
    left, right = fig.subplots(1, 2)
    for ax, columns in ((left, ("estimate", "stderr")), (right, ("integral", "integral_stderr"))):
        unit = _style.time_axis(ax, table["lag"][-1], "lag")
        _draw_with_band(ax, table["lag"] / unit, *table.select(columns))
    left.axhline(0, color="0.6", linewidth=0.6)
    _finish(left, run, "correlation (atomic units)")
    right.set_ylabel("its integral (atomic units)")
    given = [observable.read_one(run.data, "", x) for x in (expression, other) if x is not None]
    _style.title(right, ", then ".join(own.name for own in given))
    return fig


def relaxation(
    run: Run, cells: int | None = None, grid: str = "quantile", *, ax: Axes | None = None
) -> Axes:
    """Draw the ensemble's distance H from the Born law against time, over its floor.

    Parameters
    ----------
    run : Run
    cells : int, optional
    grid : {"quantile", "uniform"}
        As for `Run.relaxation`.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    table, ax = _thinned(_runs.read(run).relaxation(cells, grid)), _style.axes(ax)
    times = table["t"] / _runs.time_axis(ax, run)
    ax.semilogy(times, table["H"], color=_style.colour(0), label="simulated")
    ax.semilogy(times, table["floor"], **EXACT, label="floor, from sampling alone")
    return _finish(ax, run, r"$H=\int\rho\,\ln(\rho/|\psi|^2)$")
