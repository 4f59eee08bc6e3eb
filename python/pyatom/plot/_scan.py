"""An average against the cap, with a curve for each step."""

from typing import Any

from matplotlib.axes import Axes

from pyatom._base import checks
from pyatom._base.unit_systems import Units
from pyatom._results.scan import Plateau, Scan, caveat, find_plateau
from pyatom.plot import _runs, _style

_BARS: dict[str, Any] = {"markersize": 4, "linewidth": 1, "capsize": 2}


def supported(plateau: Plateau) -> bool:
    """Say whether the errors are small enough for the points to have shown that they agree."""
    return not caveat(plateau) and plateau.stderr <= plateau.tolerance * abs(plateau.estimate) / 2


def cutoff_scan(
    scan: Scan, units: str | None = None, *, details: bool = False, ax: Axes | None = None
) -> Axes:
    """Draw a scan with its error bars, the exact value, and any plateau that the errors support.

    Parameters
    ----------
    scan : Scan
    units : str, optional
        "au", "si", "ev" or a list such as "nm fs meV". By default those in which it was given.
    details : bool
        Whether the title also gives the numbers of the run, such as its length and its seed.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    _runs.require("scan", scan, Scan, "Scan, from pyatom.scan_cutoff or pyatom.load")
    if scan.table.is_empty():
        raise ValueError("the scan has taken no steps, so there is nothing to draw")
    # A table says nothing of its units, so it gets those of the paper's scans.
    own = Units("ps c") if scan.settings is None else scan.settings.units
    return draw(_style.axes(ax, (5.6, 4.6)), scan, own.showing(units), details)


def draw(ax: Axes, scan: Scan, units: Units, details: bool) -> Axes:
    """Draw a scan that has some points."""
    table, settings = scan.table.sort("dt", "v_max"), scan.settings
    quantity, details = (
        table["quantity"][0] if "quantity" in table.columns else "E",
        checks.flag("details", details),
    )
    speed = _style.name_axis(ax.xaxis, r"$v_\mathrm{max}$", units.of("speed"))
    mean = rf"$\langle {_style.symbol(quantity)}\rangle$"
    size = _style.name_axis(ax.yaxis, mean, _style.unit(quantity, units))
    for index, curve in enumerate(table.partition_by("dt")):
        x, y = curve["v_max"] / speed, curve["estimate"] / size
        errors = curve["stderr"].fill_null(0) / size if "stderr" in curve.columns else None
        style, label = (
            "os^Dv"[index % 5] + "-",
            rf"$\Delta t$ = {units.text(curve['dt'][0], 'time')}",
        )
        ax.errorbar(x, y, errors, fmt=style, color=_style.colour(index), label=label, **_BARS)
    if settings is not None:
        ax.axhline(settings.state.exact()[quantity] / size, **_style.EXACT, label="quantum value")
        state, span = settings.state, f"{units.text(settings.duration, 'time')} at each point"
        first, caveats = (
            _runs.joined(_runs.theory(1), _runs.name(state)),
            "incomplete" * (not scan.complete),
        )
        numbers = _runs.counted(settings.trajectories), span, f"seed {settings.seed}"
        _style.title(ax, _runs.caption(state, first, caveats, details, *numbers))
    if (found := find_plateau(scan)[0]) is None:
        ax.plot([], [], " ", label="no plateau")
    elif supported(found):
        low, high = found.v_max_range
        label = f"plateau, up to {units.text(found.dt, 'time')}"
        ax.axvspan(low / speed, high / speed, color="0.92", label=label)
    else:
        ax.plot([], [], " ", label="rough plateau: too noisy to draw")
    ax.set_xscale("log")
    _style.legend_below(ax, 3)
    return ax
