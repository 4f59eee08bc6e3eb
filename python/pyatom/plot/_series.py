"""Means, correlations and relaxation, from a run's rows."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from pyatom import units
from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._results.run import Run
from pyatom._results.series import correlation as correlations
from pyatom._results.series import means, observable
from pyatom._results.series import relaxation as entropy
from pyatom._results.series.observable import Expression, Observable
from pyatom.plot import _style
from pyatom.plot._style import EXACT, Canvas

_MOST_POINTS = 4000
_BAND: dict[str, Any] = {"color": _style.colour(0), "alpha": 0.25, "linewidth": 0}


def _read(run: Run, expression: Expression, argument: str = "expression") -> Observable:
    return observable.read_one(run.data, argument, expression)


def _read_exact(exact: float | None) -> float | None:
    return None if exact is None else checks.number("exact", exact, -np.inf, np.inf)


def _label(what: str, own: Observable) -> str:
    """Name an average. Only a plain column's unit is known."""
    dimensions = own.data.settings.state.report.dimensions
    unit = _style.unit_label(own.column, own=dimensions)[0] if own.column else "atomic units"
    if own.kind == pl.Boolean:
        return f"share with {_style.plain(own.name)}"
    return f"{what} {_style.plain(own.name)}" + f" ({unit})" * (unit not in ("", "1"))


def _thinned(table: pl.DataFrame) -> pl.DataFrame:
    return table.gather_every(table.height // _MOST_POINTS + 1)


def _draw_with_band(ax: Axes, x: Floats, values: pl.Series, errors: pl.Series) -> None:
    y, width = values.to_numpy(), 2 * errors.to_numpy()
    ax.plot(x, y, "o-" if len(x) < 10 else "-", color=_style.colour(0), label="simulated")
    if np.isfinite(width).any():
        ax.fill_between(x, y - width, y + width, **_BAND, label="± 2 errors")
    ax.margins(x=0)


def _finish(ax: Axes, run: Run, exact: float | None = None) -> Axes:
    if exact is not None:
        ax.axhline(exact, **EXACT, label="exact")
    _style.legend(ax, loc="best")
    _style.title(ax, _style.describe(run, _style.elapsed(run)))
    return ax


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
    own, exact = _read(_style.read_run(run), expression), _read_exact(exact)
    table, error = means.running(own)
    running, ax = table.with_warnings(), _style.axes(ax)
    unit = _style.run_axis(ax, run)
    ax.plot(running["t"] / unit, running["estimate"], color=_style.colour(0), label="simulated")
    if error is not None:
        last = running["estimate"][-1]
        ax.axhspan(last - 2 * error, last + 2 * error, **_BAND, label="± 2 errors at the end")
    # The first moments can be far out.
    settled = running["estimate"][running.height // 10 :].drop_nulls().to_list()
    levels = [*settled, *([] if exact is None else [exact])]
    if levels and (margin := 0.3 * np.ptp(levels) + 2 * (error or 0)):
        ax.set_ylim(min(levels) - margin, max(levels) + margin)
    ax.margins(x=0)
    ax.set_ylabel(_label("running mean of", own))
    return _finish(ax, run, exact)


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
    own, exact = _read(_style.read_run(run), expression), _read_exact(exact)
    table, ax = _thinned(means.ensemble(own).with_warnings()), _style.axes(ax)
    unit = _style.run_axis(ax, run)
    _draw_with_band(ax, table["t"].to_numpy() / unit, table["estimate"], table["stderr"])
    ax.set_ylabel(_label("mean of", own))
    return _finish(ax, run, exact)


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
    first = _read(_style.read_run(run), expression)
    second = first if other is None else _read(run, other, "other")
    table = _thinned(correlations.correlation(first, second, max_lag).with_warnings())
    fig, lags = _style.figure(fig, (9, 3.6)), table["lag"].to_numpy()
    (left, right), (name, unit) = fig.subplots(1, 2), units.time_unit(lags[-1])
    _draw_with_band(left, lags / unit, table["estimate"], table["stderr"])
    _draw_with_band(right, lags / unit, table["integral"], table["integral_stderr"])
    left.axhline(0, color="0.6", linewidth=0.6)
    left.set(xlabel=f"lag ({name})", ylabel="correlation (atomic units)")
    right.set(xlabel=f"lag ({name})", ylabel="its integral (atomic units)")
    _finish(left, run)
    _style.title(right, first.name if second is first else f"{first.name}, then {second.name}")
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
    table = _thinned(entropy.relaxation(_style.read_run(run).data, cells, grid).with_warnings())
    ax = _style.axes(ax)
    times = table["t"] / _style.run_axis(ax, run)
    ax.semilogy(times, table["H"], color=_style.colour(0), label="simulated")
    ax.semilogy(times, table["floor"], **EXACT, label="floor, from sampling alone")
    ax.set_ylabel(r"$H=\int\rho\,\ln(\rho/|\psi|^2)$")
    ax.margins(x=0)
    return _finish(ax, run)
