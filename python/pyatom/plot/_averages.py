"""Running averages, and turns about the z axis, with their exact values drawn in."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from numpy.lib.stride_tricks import sliding_window_view

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._base.unit_systems import Unit, Units
from pyatom._results.run import Run
from pyatom.plot import _rows, _runs, _style
from pyatom.plot._style import EXACT, Canvas
from pyatom.units import Quantity
from pyatom.units import read as read_quantity

_MOST_STRETCHES, _DRAWN_STRETCHES, _STRETCH_POINTS = 1000, 10, 500


def _read_runs(runs: Run | Sequence[Run], name: str, purpose: str, instead: str) -> list[Run]:
    """Return one run of an atom, or several, as a list."""
    if not (found := [_runs.read(run) for run in checks.listed(runs)]):
        raise ValueError("runs is empty: give at least one run")
    return [_runs.require_exact(run, name, purpose, instead) for run in found]


def _expected(run: Run, elapsed: Floats) -> pl.DataFrame:
    """Return the exact running means, which move only if the state does. NaN means none."""
    counts = np.round((elapsed[:1] if run.state.stationary else elapsed) / run.settings.dt)
    windows = [run.data.ensemble.plan.model.window(int(count)) for count in counts]
    exact = pl.DataFrame(run.state.reference.means_over(windows) * (len(elapsed) // len(counts)))
    return exact * np.nan if run.data.ensemble.departure else exact


def _names(runs: Sequence[Run], units: Units) -> list[str]:
    """Tell runs apart in a legend, by their states and, if those differ, their kinds of path."""
    mixed, found = len({*map(_runs.kind, runs)}) > 1, []
    for run in runs:
        name = _runs.joined(run.state.label, _runs.kind(run) * mixed)
        found.append(_style.plain(_runs.caption(run.state, name, _runs.caveats(run, units), False)))
    return found


def _title(runs: Sequence[Run], units: Units, details: bool) -> str:
    """Name what several runs share, or else give the whole title of each."""
    if checks.flag("details", details):
        return "\n".join(_runs.title(run, units, details) for run in runs)
    kinds = {_runs.kind(run) for run in runs}
    return kinds.pop() if len(kinds) == 1 else ""


def _draw_running(
    ax: Axes, lines: Sequence[tuple[Run, str, Iterable[str]]], units: Units, size: float
) -> float:
    """Draw a labelled line for each sum of a run's averages, and return the unit of time."""
    ends = [run.settings.timeline.at(s) for run, _, _ in lines for s in (0, run.data.elapsed)]
    unit, curves = _style.time_axis(ax, units, max(map(abs, ends))), []
    for index, (run, label, columns) in enumerate(lines):
        elapsed = run.data.pooled["step"].to_numpy() * run.settings.dt
        found, exact = (
            frame.select(columns).to_numpy().astype(float).sum(axis=1) / size
            for frame in (run.data.pooled, _expected(run, elapsed))
        )
        times = run.settings.timeline.at(np.append(0, elapsed))
        _style.curve(ax, times[1:] / unit, found, index, label)
        named = index == len(lines) - 1 and np.isfinite(exact).any()
        ax.plot(times / unit, np.append(exact[0], exact), **EXACT, label="exact" if named else None)
        curves += [found[elapsed >= elapsed[-1] / 10], exact]
    # The scale is that of where the curves settle, since their first moments can be far out.
    settled = np.concatenate([curve[len(curve) // 2 :] for curve in curves])
    low, high = np.quantile(settled[np.isfinite(settled)], [0, 1])
    margin = 0.2 * (high - low or abs(high) or 1.0)
    ax.set(xlim=(min(ends) / unit, max(ends) / unit), ylim=(low - margin, high + margin))
    return unit


def draw_energies(ax: Axes, run: Run, units: Units, unit: Unit | None = None) -> None:
    """Draw the running energies, by default in a unit that suits them."""
    groups = run.state.report.energy_groups
    largest = max(abs(run.data.pooled[name][-1] or 0) for group in groups for name in group)
    unit = unit or units.fitting("energy", largest)
    lines = [(run, f"${'+'.join(map(_style.symbol, group))}$", group) for group in groups]
    _draw_running(ax, lines, units, _style.name_axis(ax.yaxis, "running mean energy", unit))
    _style.legend_below(ax, 5)


def energies(
    run: Run, units: str | None = None, *, details: bool = False, ax: Axes | None = None
) -> Axes:
    """Draw the running kinetic, potential and total energy against their exact values.

    Parameters
    ----------
    run : Run
    units : str, optional
        "au", "si", "ev" or a list such as "nm fs meV". By default those in which it was given.
    details : bool
        Whether the title also gives the numbers of the run, such as its length and its seed.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    shown, ax = _runs.read(run).units.showing(units), _style.axes(ax, (5.6, 4.2))
    draw_energies(ax, run, shown)
    return _style.title(ax, _runs.title(run, shown, details))


def angular_momentum(
    runs: Run | Sequence[Run],
    *,
    units: str | None = None,
    details: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw the running L_z from raw increments, within its envelope of one standard deviation.

    Parameters
    ----------
    runs : Run or list of Run
    units : str, optional
        "au", "si", "ev" or a list such as "nm fs meV". By default those in which it was given.
    details : bool
        Whether the title also gives the numbers of the run, such as its length and its seed.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    runs = _read_runs(runs, "rho2", "the running L_z", "plot.paths, or plot.mean of an expression")
    shown, ax = runs[0].units.showing(units), _style.axes(ax, (6.4, 4.4))
    size = _style.name_axis(ax.yaxis, "running $L_z$", shown.of("action"))
    lines = [(run, name, ["L_z"]) for run, name in zip(runs, _names(runs, shown), strict=True)]
    unit = _draw_running(ax, lines, shown, size)
    for run in runs:
        elapsed, settings = run.data.elapsed * np.linspace(0.02, 1, 200) ** 2, run.settings
        exact, rho2 = _expected(run, elapsed).select("L_z", "rho2").to_numpy().T
        width = np.sqrt(settings.diffusion * rho2 / elapsed / settings.trajectories) / size
        times, exact = settings.timeline.at(elapsed) / unit, exact / size
        label = r"$\pm\sigma\propto t^{-1/2}$" if run is runs[-1] else None
        ax.fill_between(times, exact - width, exact + width, color="0.85", linewidth=0, label=label)
    if len({run.state.exact()["L_z"] for run in runs}) == 1 and width[-1] > 0:
        ax.set_ylim(exact[-1] - 6 * width[-1], exact[-1] + 6 * width[-1])
    _style.legend_below(ax, 5)
    return _style.title(ax, _title(runs, shown, details))


def draw_drift(ax: Axes, runs: Sequence[Run], units: Units, unit: Unit) -> None:
    """Draw the running mean of the azimuthal drift, in a unit of speed."""
    lines = [(run, name, ["b_phi"]) for run, name in zip(runs, _names(runs, units), strict=True)]
    _draw_running(ax, lines, units, _style.name_axis(ax.yaxis, r"running mean $b_\phi$", unit))
    _style.legend_below(ax, 2)


def _stretches(run: Run, window: float) -> tuple[Floats, Floats]:
    """Cut the first paths into stretches. Return the times in one, and turns [stretch, time]."""
    count = min(run.settings.trajectories, _MOST_STRETCHES)
    each = max(1, min(math.floor(run.data.elapsed / window + 1e-9), _MOST_STRETCHES // count))
    until = min(each * window, run.data.elapsed)
    found = _rows.tracks(run, ["phi_unwrapped"], until, count * each * _STRETCH_POINTS, count)
    turns, steps = found.points[..., 0].T / math.tau, len(found.points) - 1
    length = min(max(1, steps // each), steps)
    cut = sliding_window_view(turns, length + 1, axis=1)[:, :: max(1, length)]
    # A stretch in which its path ends is left out, and each is read in the order of t.
    cut = cut[~np.isnan(cut[..., -1])][:, :: -1 if run.settings.backward else 1]
    return found.spacing * np.arange(length + 1, dtype=float), cut - cut[:, :1]


def draw_turns(ax: Axes, runs: Sequence[Run], units: Units, window: float) -> None:
    """Draw the turns of the first few stretches, and of more their median and middle half."""
    unit, levels, many = _style.time_axis(ax, units, window), [0.0], False
    for index, (run, name) in enumerate(zip(runs, _names(runs, units), strict=True)):
        (times, turns), colour = _stretches(run, window), _style.colour(index)
        times, label = times / unit, name
        low, middle, high = np.quantile(turns, [0.25, 0.5, 0.75], axis=0)
        if len(turns) > 1:
            label += f": {np.sum(turns[:, -1] > 0)} of {len(turns)} turn towards +φ"
        if len(turns) > _DRAWN_STRETCHES:
            many = True
            ax.fill_between(times, low, high, color=colour, alpha=0.15, linewidth=0)
            ax.plot(times, turns[:_DRAWN_STRETCHES].T, color=colour, linewidth=0.4, alpha=0.5)
            ax.plot(times, middle, color=colour, linewidth=2.5, zorder=3, label=label)
        else:
            ax.plot(times, turns.T, color=colour, linewidth=0.8)[0].set_label(label)
        due = run.state.exact()["winding_rate"] * window / math.tau
        label = "exact mean rate" * (index == len(runs) - 1)
        ax.plot([0, window / unit], [0, due], **EXACT, zorder=4, label=label)
        levels += [low.min(), high.max(), due]
    margin = 0.3 * np.ptp(levels) or 1
    ax.set(ylabel=r"$\phi/2\pi$ (turns)", xlim=(0, window / unit))
    ax.set_ylim(min(levels) - margin, max(levels) + margin)
    more = f"\n(the median, the middle half, and the first {_DRAWN_STRETCHES})" * many
    _style.title(ax, f"Turns about z in stretches of {units.text(window, 'time')}{more}")
    _style.legend_below(ax, 1 if len(runs) > 2 else 2)


def circulation(
    runs: Run | Sequence[Run],
    until: Quantity | None = "100 fs",
    *,
    units: str | None = None,
    details: bool = False,
    fig: Canvas | None = None,
) -> Canvas:
    """Draw the running azimuthal drift, and the turns that the paths make about z.

    The paths are cut into stretches, up to a thousand in all. Of more than ten, the median is
    drawn. With m = 0 a step near the axis can turn φ by any amount, so it takes hundreds to show no
    rotation: shorten `until` to have more.

    Parameters
    ----------
    runs : Run or list of Run
        Of atoms, with rows of phi_unwrapped.
    until : float or str, optional
        The length of a stretch, in atomic units or with a unit; None is the whole run.
    units : str, optional
        "au", "si", "ev" or a list such as "nm fs meV". By default those in which it was given.
    details : bool
        Whether the title also gives the numbers of the run, such as its length and its seed.
    fig : matplotlib Figure or SubFigure, optional

    Returns
    -------
    matplotlib Figure or SubFigure
    """
    runs = _read_runs(runs, "winding_rate", "counting turns", "plot.paths")
    window = max(run.data.elapsed for run in runs)
    if until is not None:
        window = min(window, read_quantity("until", until, "time", positive=True))
    for run in runs:
        run.data.require_rows("phi_unwrapped")
    shown, fig = runs[0].units.showing(units), _style.figure(fig, (11, 4.6))
    left, right = fig.subplots(1, 2)
    draw_drift(left, runs, shown, shown.of("speed"))
    _style.title(left, _title(runs, shown, details))
    draw_turns(right, runs, shown, window)
    return fig
