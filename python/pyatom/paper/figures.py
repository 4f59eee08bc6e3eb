"""Each figure of the paper: the runs it needs, how it is drawn, and the data behind it."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyatom import plot, stats, units
from pyatom._base.notes import AccuracyWarning
from pyatom._base.unit_systems import Unit, Units
from pyatom._results import tails
from pyatom._results.run import Run
from pyatom._results.scan import Scan
from pyatom._storage import folder as disk
from pyatom.paper import chain
from pyatom.paper.runs import CIRCULATING, FULL_SCAN, LIMITS, UNITS, Results
from pyatom.plot import _runs, _scan, _style
from pyatom.plot._averages import draw_drift, draw_energies, draw_turns
from pyatom.plot._histograms import snapshot_near

_LIGHT, _LIMIT = units.speed("1 c"), r"$\Delta t\to0$"
# The paper gives its energies and its drifts in multiples of SI units.
_ENERGY = Unit("$10^{-19}$ J", 1e-19 * Units("si").of("energy").size)
_DRIFT = Unit("$10^5$ m/s", 1e5 * Units("si").of("speed").size)


def _stacked(runs: Sequence[Run], frame_of: Callable[[Run], pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(_named(run.state.name, frame_of(run)) for run in runs)


def _named(state: str, frame: pl.DataFrame) -> pl.DataFrame:
    return frame.select(pl.lit(state).alias("state"), pl.all())


def _side_by_side(draw: Any, frame_of: Any, fig: Figure, *runs: Run, **how: Any) -> pl.DataFrame:
    for run, ax in zip(runs, fig.subplots(1, len(runs), squeeze=False)[0], strict=True):
        draw(run, ax=ax, **how)
    return _stacked(runs, frame_of)


def _sphere(fig: Figure, run: Run) -> pl.DataFrame:
    for column, until in enumerate(("200 as", "500 as")):
        plot.sphere(run, until, units="as", ax=fig.add_subplot(1, 2, column + 1, projection="3d"))
    return run.trajectory


def _distributions(fig: Figure, run: Run) -> pl.DataFrame:
    plot.distributions(run, units="ps", details=True, fig=fig)
    return run.histograms.filter(pl.col("t") == pl.col("t").max())


def _convergence(coordinate: str, times: Sequence[Any], fig: Figure, run: Run) -> pl.DataFrame:
    plot.convergence(run, coordinate, times, units="ps", fig=fig)
    nearest = (snapshot_near(run, units.time(time)) for time in times)
    return pl.concat([run.histograms.filter(coordinate=coordinate, t=time) for time in nearest])


def first_visit(run: Run) -> tuple[float, float] | None:
    """Return the times between which a 2s path first stays in the inner shell, if it ever does."""
    t, r = run.trajectory["t", "r"].to_numpy().T
    # A path may slip just across the node and straight back. A visit gets well inside.
    if not len(deep := t[r < 1.5]):
        return None
    return t[(r > 2) & (t < deep[0])].max(initial=0), t[(r > 2) & (t > deep[0])].min(initial=t[-1])


def _shells(fig: Figure, run: Run) -> pl.DataFrame:
    end, snapshots = run.settings.duration, run.settings.snapshots
    times, title = [end / 100, end / 10, end], "this path never entered the inner shell"
    if visit := first_visit(run):
        before = max((time for time in snapshots if time <= visit[0]), default=snapshots[0])
        after = min(snapshots, key=lambda time: abs(time - visit[1]) + end * (time <= before))
        times = [before, after, end]
        first, last = (UNITS.text(time, "time") for time in visit)
        title = f"first visit to the inner shell from {first} to {last}"
    data = _convergence("r", times, fig, run)
    fig.suptitle(f"{_runs.kind(run)}, {run.state.label}: {title}", fontsize="medium")
    return data


def _draw_energies(run: Run, ax: Axes) -> None:
    draw_energies(ax, run, UNITS, _ENERGY)
    _style.title(ax, _runs.title(run, UNITS))


def _circulation(fig: Figure, *runs: Run) -> pl.DataFrame:
    left, middle, right = fig.subplots(1, 3)
    draw_drift(left, runs, UNITS, _DRIFT)
    draw_turns(middle, runs, UNITS, runs[0].settings.duration / 10)
    draw_turns(right, runs, UNITS, runs[0].settings.duration / 400)
    drift = _stacked(runs, lambda run: run.running.select("t", "b_phi"))
    turns = _stacked(runs, lambda run: run.trajectory.select("t", "phi_unwrapped"))
    return pl.concat([drift, turns], how="diagonal")


def _angular_momentum(fig: Figure, *runs: Run) -> pl.DataFrame:
    plot.angular_momentum(runs, units="ps", ax=fig.add_subplot())
    return _stacked(runs, lambda run: run.running.select("t", "L_z"))


def _exact_curves(ax: Axes, scan: Scan) -> pl.DataFrame:
    """Replace the lines between the points of 2s by exact ones, and return their values."""
    table = scan.table.sort("dt", "v_max")
    table = table.with_columns(exact=pl.Series(map(chain.stepped, table["dt"], table["v_max"])))
    for index, curve in enumerate(table.partition_by("dt")):
        ax.containers[index][0].set_linestyle("none")
        ax.plot(curve["v_max"] / _LIGHT, curve["exact"], color=_style.colour(index), linewidth=1.2)
    ax.plot([], [], color="0.5", linewidth=1.2, label="exact for each step")
    caps = np.geomspace(min(table["v_max"]), max(table["v_max"]), 24)
    limit = pl.DataFrame({"dt": 0.0, "v_max": caps, "exact": [*map(chain.limit, caps)]})
    ax.plot(caps / _LIGHT, limit["exact"], color="black", zorder=4, label=f"{_LIMIT}, exact")
    return pl.concat([table, limit], how="diagonal").with_columns(quantity=pl.lit("T_r"))


def _simulated_limit(ax: Axes, runs: Sequence[Run]) -> pl.DataFrame:
    caps = np.array([run.settings.v_max for run in runs])
    samples = [run.averages["T_theta"].to_numpy() for run in runs]
    means, errors = np.mean(samples, axis=1), np.array([*map(stats.bootstrap_stderr, samples)])
    label = f"{_LIMIT}, adaptive"
    ax.errorbar(caps / _LIGHT, means, errors, fmt="x-", c="black", capsize=2, zorder=4, label=label)
    point = {"dt": 0.0, "v_max": caps, "quantity": "T_theta"}
    return pl.DataFrame(point | {"estimate": means, "stderr": errors})


def _scans(fig: Figure, radial: Scan, polar: Scan, *limits: Run) -> pl.DataFrame:
    """Draw the scans of 2s and 2p0. Return their points, among which dt = 0 marks the limit."""
    left, right = fig.subplots(1, 2)
    _scan.draw(left, radial, UNITS, details=True)
    _scan.draw(right, polar, UNITS, details=True)
    tables = _exact_curves(left, radial), polar.table, _simulated_limit(right, limits)
    for ax in (left, right):
        _style.legend_below(ax, 3)
    if polar.settings is not None and polar.settings.duration < units.time(FULL_SCAN):
        span = UNITS.text(polar.settings.duration, "time")
        fig.suptitle(f"Shortened to {span}; the paper ran {FULL_SCAN}", fontsize="medium")
    return pl.concat(map(_named, ("2s", "2p0", "2p0"), tables), how="diagonal")


class PaperFigure(NamedTuple):
    """A figure of the paper. `draw` takes the results of its `runs`, and returns the data."""

    draw: Callable[..., pl.DataFrame]
    size: tuple[float, float]
    runs: Sequence[str]
    # The further runs that its numbers need.
    checked_with: Sequence[str] = ()


_clouds = partial(
    _side_by_side,
    plot.cloud,
    lambda run: run.trajectory,
    cutaway=True,
    colour="r",
    units="ps",
    details=True,
)
_energies = partial(_side_by_side, _draw_energies, lambda run: run.running)
_deviations = partial(_side_by_side, plot.deviation, Run.deviation, units="ps")
_lobes = partial(_convergence, "theta", ["0.1 ps", "1 ps", "10 ps"])
_tail = partial(_side_by_side, plot.tails, tails.table, units="fs", details=True)
FIGURES = {
    "1": PaperFigure(_sphere, (10, 5), ["sphere"]),
    "2": PaperFigure(_clouds, (11, 4.4), ["2s-cloud", "2p0-cloud"]),
    "3": PaperFigure(_distributions, (10, 3.2), ["1s"]),
    "4": PaperFigure(_distributions, (10, 3.2), ["2p0"]),
    "5": PaperFigure(_distributions, (10, 3.2), ["2p+1-5zs"]),
    "6": PaperFigure(_lobes, (10, 3.2), ["2p0"]),
    "7": PaperFigure(_shells, (10, 3.5), ["2s"]),
    "8": PaperFigure(_deviations, (10, 3.8), ["2p0", "2s"]),
    "9": PaperFigure(_circulation, (14, 5), CIRCULATING),
    "10": PaperFigure(_angular_momentum, (7, 4.6), CIRCULATING),
    "11": PaperFigure(
        _energies, (10, 4.4), ["2p0-5zs", "2s"], ["2p0", "2p0-metropolis", "2s-metropolis"]
    ),
    "12": PaperFigure(_scans, (11, 5.4), ["2s-scan", "2p0-scan", *LIMITS]),
    "A1": PaperFigure(_tail, (6, 4.4), ["2p0-tail"]),
    "A2": PaperFigure(_tail, (6, 4.4), ["2s-tail"]),
}


def path(name: str, folder: Path, suffix: str = "png") -> Path:
    """Return where one of a figure's files goes."""
    return folder / f"figure-{name:0>2}.{suffix}"


def save(name: str, results: Results, folder: Path) -> None:
    """Write a figure as PNG and PDF, and its data as Parquet."""
    figure = FIGURES[name]
    fig = Figure(figure.size, layout="constrained")
    # Paths that keep to one lobe are what several figures set out to show, and their titles say so.
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        data = figure.draw(fig, *(results[run] for run in figure.runs))
    for suffix in ("png", "pdf"):
        disk.write_file(path(name, folder, suffix), partial(fig.savefig, format=suffix, dpi=150))
        # Finding the layout takes as long as drawing, and once is enough.
        fig.set_layout_engine("none")
    disk.write_frame(path(name, folder, "parquet"), data)
