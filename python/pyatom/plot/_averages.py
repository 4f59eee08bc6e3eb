"""Running averages, and turns about the z axis, with their exact values drawn in."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from numpy.lib.stride_tricks import sliding_window_view

from pyatom import units
from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._base.columns import unit_of
from pyatom._base.unit_systems import Units
from pyatom._results.run import Run
from pyatom.plot import _rows, _runs, _style
from pyatom.plot._style import EXACT, Canvas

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


def _draw_running(ax: Axes, lines: Sequence[tuple[Run, str, Iterable[str]]], scale: float) -> float:
    """Draw a labelled line for each sum of a run's averages, and return the unit of time."""
    ends = [run.settings.timeline.at(s) for run, _, _ in lines for s in (0, run.data.elapsed)]
    unit, curves = _style.time_axis(ax, max(map(abs, ends))), []
    for index, (run, label, columns) in enumerate(lines):
        elapsed = run.data.pooled["step"].to_numpy() * run.settings.dt
        found, exact = (
            scale * frame.select(columns).to_numpy().astype(float).sum(axis=1)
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


def energies(run: Run, units: str = "au", *, ax: Axes | None = None) -> Axes:
    """Draw the running kinetic, potential and total energy against their exact values.

    Parameters
    ----------
    run : Run
    units : {"au", "ev", "si"}
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    run, (name, factor) = _runs.read(run), _style.unit("E", units)
    ax, groups = _style.axes(ax, (5.6, 4.2)), run.state.report.energy_groups
    if name == "J":
        name, factor = "$10^{-19}$ J", factor * 1e19
    lines = [(run, f"${'+'.join(map(_style.symbol, group))}$", group) for group in groups]
    _draw_running(ax, lines, factor)
    ax.set_ylabel(f"running mean energy ({name})")
    _style.legend_below(ax, 5)
    return _style.title(ax, _runs.describe(run))


def angular_momentum(runs: Run | Sequence[Run], *, ax: Axes | None = None) -> Axes:
    """Draw the running L_z from raw increments, within its envelope of one standard deviation.

    Parameters
    ----------
    runs : Run or list of Run
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    runs = _read_runs(runs, "rho2", "the running L_z", "plot.paths, or plot.mean of an expression")
    ax = _style.axes(ax, (6.4, 4.4))
    unit = _draw_running(ax, [(run, _style.plain(_runs.heading(run)), ["L_z"]) for run in runs], 1)
    for run in runs:
        elapsed, settings = run.data.elapsed * np.linspace(0.02, 1, 200) ** 2, run.settings
        exact, rho2 = _expected(run, elapsed).select("L_z", "rho2").to_numpy().T
        width = np.sqrt(settings.diffusion * rho2 / elapsed / settings.trajectories)
        times = settings.timeline.at(elapsed) / unit
        label = r"$\pm\sigma\propto t^{-1/2}$" if run is runs[-1] else None
        ax.fill_between(times, exact - width, exact + width, color="0.85", linewidth=0, label=label)
    if len({run.state.exact()["L_z"] for run in runs}) == 1 and width[-1] > 0:
        ax.set_ylim(exact[-1] - 6 * width[-1], exact[-1] + 6 * width[-1])
    ax.set_ylabel(r"running $L_z$ ($\hbar$)")
    _style.legend_below(ax, 5)
    return ax


def draw_drift(ax: Axes, runs: Sequence[Run]) -> None:
    """Draw the running mean of the azimuthal drift."""
    lines = [(run, _style.plain(_runs.heading(run)), ["b_phi"]) for run in runs]
    _draw_running(ax, lines, 1e-5 / unit_of("b_phi", Units("si")).size)
    ax.set_ylabel(r"running mean $b_\phi$ ($10^5$ m/s)")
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


def draw_turns(ax: Axes, runs: Sequence[Run], window: float) -> None:
    """Draw the turns of the first few stretches, and of more their median and middle half."""
    unit, levels, many = _style.time_axis(ax, window), [0.0], False
    for index, run in enumerate(runs):
        (times, turns), colour = _stretches(run, window), _style.colour(index)
        times, label = times / unit, _style.plain(_runs.heading(run))
        low, middle, high = np.quantile(turns, [0.25, 0.5, 0.75], axis=0)
        if len(turns) > 1:
            label += f": {np.sum(turns[:, -1] > 0)} of {len(turns)} end above 0"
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
    shown = f"median, middle half, and the first {_DRAWN_STRETCHES}" if many else "every stretch"
    _style.title(ax, shown)
    _style.legend_below(ax, 1 if len(runs) > 2 else 2)


def circulation(
    runs: Run | Sequence[Run], until: units.Quantity | None = "100 fs", *, fig: Canvas | None = None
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
    fig : matplotlib Figure or SubFigure, optional

    Returns
    -------
    matplotlib Figure or SubFigure
    """
    runs = _read_runs(runs, "winding_rate", "counting turns", "plot.paths")
    window = max(run.data.elapsed for run in runs)
    if until is not None:
        window = min(window, units.read("until", until, "time", positive=True))
    for run in runs:
        run.data.require_rows("phi_unwrapped")
    fig = _style.figure(fig, (11, 4.6))
    left, right = fig.subplots(1, 2)
    draw_drift(left, runs)
    draw_turns(right, runs, window)
    return fig
