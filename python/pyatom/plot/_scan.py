"""An average against the cap, with a curve for each step."""

from typing import Any

from matplotlib.axes import Axes

from pyatom._results.scan import Plateau, Scan, caveat, find_plateau
from pyatom.plot import _runs, _style
from pyatom.units import speed, time_text

_BARS: dict[str, Any] = {"markersize": 4, "linewidth": 1, "capsize": 2}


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
    _runs.require("scan", scan, Scan, "Scan, from pyatom.scan_cutoff or pyatom.load")
    if scan.table.is_empty():
        raise ValueError("the scan has taken no steps, so there is nothing to draw")
    table, settings, light = scan.table.sort("dt", "v_max"), scan.settings, speed("1 c")
    quantity = table["quantity"][0] if "quantity" in table.columns else "E"
    (unit, factor), ax = _style.unit(quantity, units), _style.axes(ax, (5.6, 4.6))
    for index, curve in enumerate(table.partition_by("dt")):
        x, y = curve["v_max"] / light, curve["estimate"] * factor
        errors = curve["stderr"].fill_null(0) * factor if "stderr" in curve.columns else None
        style, label = "os^Dv"[index % 5] + "-", rf"$\Delta t$ = {time_text(curve['dt'][0])}"
        ax.errorbar(x, y, errors, fmt=style, color=_style.colour(index), label=label, **_BARS)
    if settings is not None:
        ax.axhline(settings.state.exact()[quantity] * factor, **_style.EXACT, label="quantum value")
        span = time_text(settings.duration) + ("" if scan.complete else " (incomplete)")
        paths = f"{settings.trajectories:,} × {span}"
        _style.title(ax, f"{settings.state.label}, {paths} at each point")
    if (found := find_plateau(scan)[0]) is None:
        ax.plot([], [], " ", label="no plateau")
    elif supported(found):
        low, high = found.v_max_range
        label = f"plateau, up to {time_text(found.dt)}"
        ax.axvspan(low / light, high / light, color="0.92", label=label)
    else:
        ax.plot([], [], " ", label="rough plateau: too noisy to draw")
    label = rf"$\langle {_style.symbol(quantity)}\rangle$ ({unit})"
    ax.set(xscale="log", xlabel=r"$v_\mathrm{max}$ ($c$)", ylabel=label)
    _style.legend_below(ax, 3)
    return ax
