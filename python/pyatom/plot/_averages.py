"""Averages against time, with their exact values drawn in."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from pyatom._base.checks import Floats
from pyatom._results.analysis import survivors
from pyatom._results.run import Run
from pyatom.plot import _rows, _style
from pyatom.plot._style import EXACT


def _expected(run: Run, elapsed: Floats) -> pl.DataFrame:
    """Return the exact running means, which move only if the state does. NaN means none."""
    state, dt = run.state, run.settings.dt
    counts = np.round(elapsed[:1] / dt if run.state.stationary else elapsed / dt)
    rows = state.reference.means_over(
        [run.data.ensemble.plan.model.window(int(count)) for count in counts]
    )
    exact = pl.DataFrame(rows * (len(elapsed) // len(rows)))
    return exact * np.nan if survivors.departure(run.data.ensemble) else exact


def _frame_levels(ax: Axes, curves: Sequence[Floats], margin: float) -> None:
    """Scale to where the curves settle, since their first moments can be far out."""
    settled = np.concatenate([curve[len(curve) // 2 :] for curve in curves])
    settled = settled[np.isfinite(settled)]
    span = np.ptp(settled) or np.abs(settled).max() or 1.0
    ax.set_ylim(settled.min() - margin * span, settled.max() + margin * span)


def draw_running(ax: Axes, lines: Sequence[tuple[Run, str, list[str]]], factor: float) -> float:
    """Draw sums of running averages, and return the unit of time."""
    ends = [run.settings.timeline.at(s) for run, _, _ in lines for s in (0, _style.elapsed(run))]
    unit, curves = _style.time_axis(ax, max(map(abs, ends))), []
    for index, (run, label, columns) in enumerate(lines):
        pooled, timeline = run.data.pooled, run.settings.timeline
        times = pooled["step"].to_numpy() * run.settings.dt
        found, exact = (
            factor * frame.select(columns).to_numpy().astype(float).sum(axis=1)
            for frame in (pooled, _expected(run, times))
        )
        ax.plot(
            timeline.at(times) / unit,
            found,
            "o-" if len(times) < 10 else "-",
            color=_style.colour(index),
            label=label,
        )
        ax.plot(
            timeline.at(np.append(0, times)) / unit,
            np.append(exact[0], exact),
            **EXACT,
            label="exact" if index == len(lines) - 1 and np.isfinite(exact).any() else None,
        )
        curves += [found[times >= times[-1] / 10], exact]
    _frame_levels(ax, curves, 0.2)
    ax.set_xlim(min(ends) / unit, max(ends) / unit)
    return unit


def require_exact(runs: Sequence[Run], name: str, purpose: str, instead: str) -> None:
    """Refuse a state that has no centre, or does not know this exact mean."""
    for run in runs:
        if not run.state.space.spherical:
            raise ValueError(
                f"{purpose} needs one electron about a centre, which {run.state.name} is not: "
                f"use {instead}"
            )
        if name not in run.state.reference.means(0.0):
            raise ValueError(f"{purpose} cannot be drawn for {run.state.name}: use {instead}")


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
    run, (name, factor) = _style.read_run(run), _style.unit_label("E", units)
    ax = _style.axes(ax, (5.6, 4.2))
    if name == "J":
        name, factor = "$10^{-19}$ J", factor * 1e19
    lines = [
        (run, f"${'+'.join(map(_style.symbol, group))}$", list(group))
        for group in run.state.report.energy_groups
    ]
    draw_running(ax, lines, factor)
    ax.set_ylabel(f"running mean energy ({name})")
    _style.legend_below(ax, 5)
    _style.title(ax, _style.describe(run, _style.elapsed(run)))
    return ax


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
    runs = _style.read_runs(runs)
    require_exact(runs, "rho2", "the running L_z", "plot.paths, or plot.mean of an expression")
    ax = _style.axes(ax, (6.4, 4.4))
    unit = draw_running(ax, [(run, _style.legend_entry(run), ["L_z"]) for run in runs], 1.0)
    for run in runs:
        times = _style.elapsed(run) * np.linspace(0.02, 1, 200) ** 2
        exact, settings = _expected(run, times), run.settings
        width = np.sqrt(
            settings.diffusion * exact["rho2"].to_numpy() / times / settings.trajectories
        )
        band = exact["L_z"].to_numpy() + np.outer([-1, 1], width)
        label = r"$\pm\sigma\propto t^{-1/2}$" if run is runs[-1] else None
        times = settings.timeline.at(times)
        ax.fill_between(times / unit, band[0], band[1], color="0.85", linewidth=0, label=label)
    if len({run.state.exact()["L_z"] for run in runs}) == 1 and width[-1] > 0:
        ax.set_ylim(exact["L_z"][-1] - 6 * width[-1], exact["L_z"][-1] + 6 * width[-1])
    ax.set_ylabel(r"running $L_z$ ($\hbar$)")
    _style.legend_below(ax, 5)
    return ax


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
    duration = _style.elapsed(_style.read_run(run))
    require_exact([run], "z", "the exact dipole", "plot.ensemble, for the mean of any coordinate")
    stride = (run.settings.every or 1) * max(1, (run.data.times_kept - 1) // 2000)
    sums = [
        piece.filter(pl.col("step") % stride == 0)
        .group_by("t")
        .agg(pl.col("z").sum(), square=(pl.col("z") ** 2).sum(), count=pl.len())
        for piece in _rows.pieces(run, ["z"], duration)
    ]
    times, total, square, count = pl.concat(sums).group_by("t").sum().sort("t").to_numpy().T
    mean = total / count
    error = np.sqrt(np.maximum(square / count - mean**2, 0) / count)
    ax = _style.axes(ax, (7, 3.6))
    unit = _style.run_axis(ax, run)
    ax.fill_between(
        times / unit,
        mean - 2 * error,
        mean + 2 * error,
        color=_style.colour(5),
        alpha=0.5,
        linewidth=0,
    )
    ax.plot(times / unit, mean, color=_style.colour(0), label=r"simulated, $\pm2\sigma$")
    fine = np.sort(run.settings.timeline.at(np.linspace(0, duration, 1000)))
    if not survivors.departure(run.data.ensemble):
        ax.plot(
            fine / unit, [run.state.reference.means(t)["z"] for t in fine], **EXACT, label="exact"
        )
    ax.set(ylabel=r"$\langle z\rangle$ ($a_0$)", xlim=fine[[0, -1]] / unit)
    _style.legend_below(ax, 2)
    _style.title(ax, _style.describe(run, duration))
    return ax
