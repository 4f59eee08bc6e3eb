"""Histograms over the laws they should follow."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from pyatom import units
from pyatom._base import checks
from pyatom._results import tails as tail_laws
from pyatom._results.analysis import survivors
from pyatom._results.run import Run
from pyatom._results.series import instants
from pyatom.plot import _potential, _style
from pyatom.plot._style import Canvas
from pyatom.states._parts.values import FROM_ZERO

_ANGLE_TICKS = {"theta": ["0", "π/4", "π/2", "3π/4", "π"], "phi": ["0", "π/2", "π", "3π/2", "2π"]}


def snapshot_near(run: Run, elapsed: float) -> float:
    """Return the time t of the snapshot that has counted something and lies nearest in a run."""
    times = run.histograms.drop_nulls("density")["t"].unique(maintain_order=True).to_numpy()
    return float(times[np.abs(run.settings.timeline.elapsed(times) - elapsed).argmin()])


def histogram_at(run: Run, coordinate: str, time: float) -> pl.DataFrame:
    """Return one histogram."""
    return run.histograms.filter(pl.col("coordinate") == coordinate, pl.col("t") == time)


def instants_near(
    run: Run, elapsed: Sequence[float], coordinates: Sequence[str] | None = None
) -> Iterator[pl.DataFrame]:
    """Yield the ensemble's histograms at the kept time nearest each of some ascending spans."""
    return instants.histograms(run.data, elapsed, coordinates or run.state.space.coordinates)


def alive_at(run: Run, t: float) -> int:
    """Count the paths that have a row at a kept time."""
    kept = round(run.settings.timeline.elapsed(t) / float(run.data.spans(1)))
    return int(np.count_nonzero(run.data.row_counts > kept))


def _instant_title(run: Run, t: float) -> str:
    details = f"{alive_at(run, t):,} at {units.time_text(t)}"
    return _style.heading(run, run.settings.timeline.elapsed(t), details)


def draw_histogram(ax: Axes, bins: pl.DataFrame) -> None:
    """Draw one histogram and its Born law."""
    coordinate, edges = bins["coordinate"][0], np.append(bins["left"], bins["right"][-1])
    ax.stairs(bins["density"], edges, fill=True, color=_style.COLOURS[5], label="simulated")
    born = bins["born"].to_numpy()
    if np.isfinite(born).any():
        ax.plot((edges[:-1] + edges[1:]) / 2, born, color="black", linewidth=1.2, label="Born")
    symbol, unit = (
        _style.symbol(coordinate),
        _style.unit_label(coordinate, own=units.of_axes([coordinate]))[0],
    )
    top = np.nanmax([bins["density"], born]) or 1
    ax.set(
        xlabel=f"${symbol}$ ({unit})",
        ylabel=f"$P({symbol})$ (1/{unit})",
        xlim=(edges[0], edges[-1]),
        ylim=(0, 1.25 * top),
    )
    if coordinate in _ANGLE_TICKS:
        ax.set_xticks(np.linspace(0, edges[-1], 5), _ANGLE_TICKS[coordinate])


def distributions(
    run: Run, t: units.Quantity | None = None, *, instant: bool = False, fig: Canvas | None = None
) -> Canvas:
    """Draw the histogram of each coordinate over its Born marginal.

    Parameters
    ----------
    run : Run
    t : float or str, optional
        Show the snapshot nearest this time, in atomic units or with a unit; by default the end.
    instant : bool
        True shows where the trajectories are at the nearest kept time, and not all that they have
        visited until then. It needs rows.
    fig : matplotlib Figure or SubFigure, optional

    Returns
    -------
    matplotlib Figure or SubFigure
    """
    instant = checks.flag("instant", instant)
    coordinates = _style.read_run(run, stepped=not instant).state.space.coordinates
    if instant:
        time = _style.elapsed(run) if t is None else _style.read_time(run, "t", t)
        (bins,) = instants_near(run, [max(time, 0)])
        title = _instant_title(run, bins["t"][0])
    else:
        whole = run.steps_done * run.settings.dt
        time = snapshot_near(run, whole if t is None else _style.read_time(run, "t", t))
        title = _style.describe(run, min(run.settings.timeline.elapsed(time), _style.elapsed(run)))
        bins = run.histograms.filter(t=time)
    rows = math.ceil(len(coordinates) / 3)
    columns = math.ceil(len(coordinates) / rows)
    fig = _style.figure(fig, (max(10 / 3 * columns, 4.8), 3.2 * rows))
    grid = fig.add_gridspec(rows, columns)
    panels = [fig.add_subplot(grid[place]) for place in range(len(coordinates))]
    for ax, coordinate in zip(panels, coordinates, strict=True):
        draw_histogram(ax, bins.filter(coordinate=coordinate))
    _potential.profile(panels[0], run.state, bins["t"][0])
    _style.legend(panels[0], 2, loc="upper right")
    _style.title(panels[(columns - 1) // 2], title)
    return fig


def _since(run: Run, bins: pl.DataFrame, start: float, end: float) -> pl.DataFrame:
    """Return the histogram of what was counted between two snapshots."""
    if start == run.settings.t0:
        return bins
    earlier = histogram_at(run, bins["coordinate"][0], start)
    lived, stride = run.data.ensemble.lived, run.data.ensemble.plan.model.histogram_stride
    steps = np.round(run.settings.timeline.elapsed(np.array([[start], [end]])) / run.settings.dt)
    before, after = np.ceil(np.minimum(steps, lived / run.settings.dt) / stride).sum(axis=1)
    if after <= before:
        raise ValueError(
            f"times has nothing counted before {units.time_text(end)}: "
            "give ascending times, each near a snapshot of its own"
        )
    return bins.with_columns(
        (bins[name] * after - earlier[name] * before) / (after - before)
        for name in ("density", "born")
    )


def _pooled(
    run: Run, coordinate: str, times: Sequence[float], *, cumulative: bool
) -> list[tuple[pl.DataFrame, str]]:
    ends, timeline = [snapshot_near(run, time) for time in times], run.settings.timeline
    starts = [timeline.t0] * len(ends) if cumulative else [timeline.t0, *ends]
    shown = []
    for start, end in zip(starts, ends, strict=False):
        bins = _since(run, histogram_at(run, coordinate, end), start, end)
        since = f"{units.time_text(start)} to" if start or timeline.backward else "up to"
        details = f"{since} {units.time_text(end)}"
        shown.append((bins, _style.heading(run, timeline.elapsed(end), details)))
    return shown


def _at_instants(
    run: Run, coordinate: str, wanted: Sequence[float]
) -> list[tuple[pl.DataFrame, str]]:
    found = dict(zip(sorted(wanted), instants_near(run, sorted(wanted), [coordinate]), strict=True))
    return [(found[time], _instant_title(run, found[time]["t"][0])) for time in wanted]


def convergence(
    run: Run,
    coordinate: str = "r",
    times: Sequence[units.Quantity] | None = None,
    *,
    cumulative: bool = True,
    instant: bool = False,
    fig: Canvas | None = None,
) -> Canvas:
    """Draw one coordinate's histogram at several times, side by side.

    Parameters
    ----------
    run : Run
    coordinate : str
        "r", "theta" or "phi" for an atom. For a state without r, the default shows its first.
    times : list of float or str, optional
        In atomic units or with a unit; the nearest snapshots are shown. By default a hundredth, a
        tenth and the whole of the run.
    cumulative : bool
        False shows in each panel only what was counted since the one before.
    instant : bool
        True shows where the trajectories are at the nearest kept times, as suits an ensemble that
        relaxes or a state that moves. It needs rows.
    fig : matplotlib Figure or SubFigure, optional

    Returns
    -------
    matplotlib Figure or SubFigure
    """
    whole, known = _style.elapsed(_style.read_run(run)), run.state.space.coordinates
    if checks.is_word(coordinate, "r") and "r" not in known:
        coordinate = known[0]
    coordinate = checks.choice("coordinate", coordinate, known)
    wanted = (
        [whole * share for share in (0.01, 0.1, 1)]
        if times is None
        else [max(_style.read_time(run, "times", t), 0) for t in checks.listed(times)]
    )
    if not 1 <= len(wanted) <= 12:
        raise ValueError(f"times lists {len(wanted)} times: give from 1 to 12")
    cumulative = checks.flag("cumulative", cumulative)
    shown = (
        _at_instants(run, coordinate, wanted)
        if checks.flag("instant", instant)
        else _pooled(run, coordinate, wanted, cumulative=cumulative)
    )
    fig = _style.figure(fig, (3.3 * len(shown), 3.2))
    panels = fig.subplots(1, len(shown), squeeze=False)[0]
    for ax, (bins, title) in zip(panels, shown, strict=True):
        draw_histogram(ax, bins)
        _style.title(ax, title)
    _style.legend(panels[0], 2, loc="upper right")
    return fig


def deviation(run: Run, *, ax: Axes | None = None) -> Axes:
    """Draw how each histogram's deviation from the Born law falls with time.

    Parameters
    ----------
    run : Run
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    if (frame := _style.read_run(run).deviation()).is_empty():
        reason = survivors.departure(run.data.ensemble)
        raise ValueError(
            f"{reason or f'{run.state.name} has no known marginals'}: use plot.relaxation"
        )
    ax = _style.axes(ax)
    unit = _style.time_axis(ax, _style.elapsed(run))
    if run.settings.timeline != FROM_ZERO:
        ax.set_xlabel(ax.get_xlabel().replace("$t$", "$|t-t_0|$"))
    for index, coordinate in enumerate(run.state.space.coordinates):
        own = frame.filter(pl.col("coordinate") == coordinate)
        marker = "o" if own.height < 10 else ""
        ax.loglog(
            run.settings.timeline.elapsed(own["t"]) / unit,
            own["deviation"],
            ("-", "--", ":")[index % 3] + marker,
            color=_style.colour(index),
            label=f"${_style.symbol(coordinate)}$",
        )
    decade = np.floor(np.log10(max(frame["deviation"].to_numpy().min(), 1e-9)))
    ax.set(ylabel="deviation from the Born law", ylim=(10**decade, 1.1))
    _style.legend(ax, loc="lower left")
    _style.title(ax, _style.describe(run, _style.elapsed(run)))
    return ax


def tails(run: Run, quantity: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the distribution of a kinetic energy, with its exact law and its T^(−5/2) tail.

    Parameters
    ----------
    run : Run
        Of an eigenstate, with rows of the quantity.
    quantity : {"T_r", "T_theta"}, optional
        By default the one that a node makes heavy-tailed.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    bins, ax = tail_laws.table(_style.read_run(run, stepped=False), quantity), _style.axes(ax)
    symbol = _style.symbol(bins["coordinate"][0])
    centres = np.sqrt(bins["left"] * bins["right"])
    shown = {
        name: np.where(bins[name].to_numpy() > 0, bins[name], np.nan)
        for name in ("density", "born", "asymptote")
    }
    if np.isnan(shown["density"]).all():
        raise ValueError(
            f"{bins['coordinate'][0]} is zero in {run.state.name}: choose the other quantity"
        )
    ax.loglog(
        centres, shown["density"], "o", markersize=4, color=_style.colour(0), label="simulated"
    )
    ax.loglog(centres, shown["born"], color="black", linewidth=1.2, label="Born law")
    if factor := tail_laws.prefactor(*tail_laws.read_quantity(run.state, quantity)):
        far = len(centres) // 3
        label = rf"${factor:.4g}\,{symbol}^{{-5/2}}$"
        ax.loglog(
            centres[far:], shown["asymptote"][far:], "--", color=_style.colour(1), label=label
        )
    ax.set(xlabel=f"${symbol}$ (hartree)", ylabel=f"$P({symbol})$ (1/hartree)")
    _style.legend(ax, loc="lower left")
    _style.title(ax, _style.describe(run, _style.elapsed(run)))
    return ax
