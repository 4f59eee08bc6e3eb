"""An average against the cap, with a curve for each step."""

import polars as pl
from matplotlib.axes import Axes

from pyatom._base import checks, fork
from pyatom._results.analysis.plateau import Plateau, caveat
from pyatom._results.scan import Scan, find_plateau
from pyatom.plot import _style
from pyatom.units import speed, time_text


def supported(plateau: Plateau) -> bool:
    """Say whether the errors are small enough for the points to have shown that they agree."""
    return not caveat(plateau) and plateau.stderr <= plateau.tolerance * abs(plateau.estimate) / 2


def cutoff_scan(scan: Scan, units: str = "au", *, ax: Axes | None = None) -> Axes:
    """Draw a scan with its error bars, the exact value, and any plateau that the errors support.

    Parameters
    ----------
    scan : Scan
    units : {"au", "ev", "si"}
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    if not isinstance(scan, Scan):
        raise TypeError(
            f"{checks.shown('scan', scan)} must be a Scan, from pyatom.scan_cutoff or pyatom.load"
        )
    fork.refuse_if_unsafe()
    if scan.table.is_empty():
        raise ValueError("the scan has taken no steps, so there is nothing to draw")
    table, settings, light = scan.table.sort("dt", "v_max"), scan.settings, speed("1 c")
    quantity = table["quantity"][0] if "quantity" in table.columns else "E"
    (unit, factor), ax = _style.unit_label(quantity, units), _style.axes(ax, (5.6, 4.6))
    for index, dt in enumerate(table["dt"].unique().sort()):
        curve = table.filter(pl.col("dt") == dt)
        ax.errorbar(
            curve["v_max"] / light,
            curve["estimate"] * factor,
            curve["stderr"].fill_null(0) * factor if "stderr" in curve.columns else None,
            fmt="os^Dv"[index % 5] + "-",
            color=_style.colour(index),
            markersize=4,
            linewidth=1,
            capsize=2,
            label=rf"$\Delta t$ = {time_text(dt)}",
        )
    if settings is not None:
        ax.axhline(settings.state.exact()[quantity] * factor, **_style.EXACT, label="quantum value")
        span = time_text(settings.duration) + ("" if scan.complete else " (incomplete)")
        _style.title(
            ax, f"{settings.state.label}, {settings.trajectories:,} × {span} at each point"
        )
    if isinstance(found := find_plateau(scan), str):
        ax.plot([], [], " ", label="no plateau")
    elif supported(found):
        low, high = found.v_max_range
        label = f"plateau, up to {time_text(found.dt)}"
        ax.axvspan(low / light, high / light, color="0.92", label=label)
    else:
        ax.plot([], [], " ", label="rough plateau: too noisy to draw")
    symbol = _style.symbol(quantity)
    ax.set(
        xscale="log",
        xlabel=r"$v_\mathrm{max}$ ($c$)",
        ylabel=rf"$\langle {symbol}\rangle$ ({unit})",
    )
    _style.legend_below(ax, 3)
    return ax
