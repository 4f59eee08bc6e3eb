"""Each figure of the paper: the runs it needs, how it is drawn, and the data behind it."""

import functools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl
from matplotlib.figure import Figure

from pyatom import plot, units
from pyatom._base.notes import AccuracyWarning
from pyatom._results import tails
from pyatom._results.run import Run
from pyatom._storage import folder as disk
from pyatom.paper import cutoff
from pyatom.paper.runs import LIMITS, Library
from pyatom.plot._circulation import draw_drift, draw_turns
from pyatom.plot._histograms import histogram_at, snapshot_near

CIRCULATING = ("2p+1-5zs", "2p0-5zs", "2p-1-5zs")


@dataclass(frozen=True)
class PaperFigure:
    """A figure of the paper. `draw` takes the results of `drawn_from`, and returns the data."""

    name: str
    caption: str
    size: tuple[float, float]
    drawn_from: tuple[str, ...]
    draw: Callable[..., pl.DataFrame]
    checked_with: tuple[str, ...] = ()

    @property
    def runs(self) -> tuple[str, ...]:
        """The runs that the figure and its numbers need."""
        return self.drawn_from + self.checked_with

    def path(self, folder: Path, suffix: str) -> Path:
        """Return where one of its files goes."""
        return folder / f"figure-{self.name:0>2}.{suffix}"


def _stacked(runs: Sequence[Run], frame_of: Callable[[Run], pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(
        [frame_of(run).select(pl.lit(run.state.name).alias("state"), pl.all()) for run in runs]
    )


def _sphere(fig: Figure, run: Run) -> pl.DataFrame:
    for column, until in enumerate(("200 as", "500 as")):
        plot.sphere(run, until, ax=fig.add_subplot(1, 2, column + 1, projection="3d"))
    return run.trajectory


def _side_by_side(
    draw: Callable[..., object], frame_of: Callable[[Run], pl.DataFrame]
) -> Callable[..., pl.DataFrame]:
    def both(fig: Figure, *runs: Run) -> pl.DataFrame:
        for run, ax in zip(runs, fig.subplots(1, len(runs), squeeze=False)[0], strict=True):
            draw(run, ax=ax)
        return _stacked(runs, frame_of)

    return both


def _distributions(fig: Figure, run: Run) -> pl.DataFrame:
    plot.distributions(run, fig=fig)
    return run.histograms.filter(pl.col("t") == pl.col("t").max())


def _convergence(
    fig: Figure, run: Run, coordinate: str, times: Sequence[units.Quantity]
) -> pl.DataFrame:
    plot.convergence(run, coordinate, times, fig=fig)
    nearest = (snapshot_near(run, units.time(time)) for time in times)
    return pl.concat([histogram_at(run, coordinate, time) for time in nearest])


def _lobes(fig: Figure, run: Run) -> pl.DataFrame:
    return _convergence(fig, run, "theta", ["0.1 ps", "1 ps", "10 ps"])


def first_visit(run: Run) -> tuple[float, float] | None:
    """Return the times between which a 2s path first stays in the inner shell, if it ever does."""
    rows = run.trajectory
    # A path may slip just across the node and straight back. A visit gets well inside.
    deep = rows.filter(pl.col("r") < 1.5)["t"]
    if deep.is_empty():
        return None
    outside = rows.filter(pl.col("r") > 2)["t"].to_numpy()
    return float(max(outside[outside < deep[0]], default=0)), float(
        min(outside[outside > deep[0]], default=rows["t"][-1])
    )


def _shells(fig: Figure, run: Run) -> pl.DataFrame:
    end, snapshots = run.settings.duration, run.settings.snapshots
    times, caption = [end / 100, end / 10, end], "this path never entered the inner shell"
    if visit := first_visit(run):
        before = max((time for time in snapshots if time <= visit[0]), default=snapshots[0])
        times = [
            before,
            min(snapshots, key=lambda time: abs(time - visit[1]) + end * (time <= before)),
            end,
        ]
        caption = (
            "first visit to the inner shell: "
            f"{units.time_text(visit[0])} to {units.time_text(visit[1])}"
        )
    fig.suptitle(caption, fontsize="medium")
    return _convergence(fig, run, "r", times)


def _circulation(fig: Figure, *runs: Run) -> pl.DataFrame:
    left, middle, right = fig.subplots(1, 3)
    draw_drift(left, runs)
    draw_turns(middle, runs, runs[0].settings.duration / 10)
    draw_turns(right, runs, runs[0].settings.duration / 400)
    drift = _stacked(runs, lambda run: run.running.select("t", "b_phi"))
    turns = _stacked(runs, lambda run: run.trajectory.select("t", "phi_unwrapped"))
    return pl.concat([drift, turns], how="diagonal")


def _angular_momentum(fig: Figure, *runs: Run) -> pl.DataFrame:
    plot.angular_momentum(runs, ax=fig.add_subplot())
    return _stacked(runs, lambda run: run.running.select("t", "L_z"))


_clouds = _side_by_side(
    functools.partial(plot.cloud, cutaway=True, colour="r"), lambda run: run.trajectory
)
_deviations = _side_by_side(plot.deviation, Run.deviation)
_energies = _side_by_side(functools.partial(plot.energies, units="si"), lambda run: run.running)
_tail = _side_by_side(plot.tails, tails.table)
_ROW, _PAIR, _ONE = (10, 3.2), (10, 4.4), (6, 4.4)
FIGURES = {
    figure.name: figure
    for figure in (
        PaperFigure(
            "1",
            "A 1s path without radial noise stays on its sphere.",
            (10, 5),
            ("sphere",),
            _sphere,
        ),
        PaperFigure(
            "2",
            "The points that one path visits, with the quarter x > 0, y > 0 cut away.",
            (11, 4.4),
            ("2s-cloud", "2p0-cloud"),
            _clouds,
        ),
        PaperFigure("3", "One 1s path against the Born marginals.", _ROW, ("1s",), _distributions),
        PaperFigure(
            "4", "One 2p0 path against the Born marginals.", _ROW, ("2p0",), _distributions
        ),
        PaperFigure(
            "5",
            "One 2p+1 path against the Born marginals, at a step of 5 zs.",
            _ROW,
            CIRCULATING[:1],
            _distributions,
        ),
        PaperFigure(
            "6",
            "The lobes of 2p0 even out only through rare crossings of the node.",
            _ROW,
            ("2p0",),
            _lobes,
        ),
        PaperFigure(
            "7",
            "2s before its first visit to the inner shell, as that ends, and at the end.",
            (10, 3.5),
            ("2s",),
            _shells,
        ),
        PaperFigure(
            "8",
            "Each rare crossing of a node sets back the coordinate that it divides: "
            "θ of 2p0, r of 2s.",
            (10, 3.8),
            ("2p0", "2s"),
            _deviations,
        ),
        PaperFigure(
            "9",
            "The sense and the rate of circulation follow m. With m = 0 a path comes close to the "
            "axis, where one step can turn φ by any amount in either sense. So one stretch may "
            "seem to rotate, but as many turn one way as the other. Every stretch of the three "
            "paths counts.",
            (14, 5),
            CIRCULATING,
            _circulation,
        ),
        PaperFigure(
            "10",
            "Angular momentum from the raw increments tends to mħ.",
            (7, 4.6),
            CIRCULATING,
            _angular_momentum,
        ),
        PaperFigure(
            "11",
            "Running energies of one path: 2p0 at a step of 5 zs, and 2s at 10 zs.",
            _PAIR,
            ("2p0-5zs", "2s"),
            _energies,
            ("2p0", "2p0-metropolis", "2s-metropolis"),
        ),
        PaperFigure(
            "12",
            "Kinetic energy against the cap, for each step, with bootstrap errors, and in the "
            "limit of a vanishing step. The curves of 2s are exact, and involve no sampling.",
            cutoff.SIZE,
            ("2s-scan", "2p0-scan", *LIMITS),
            cutoff.draw,
        ),
        PaperFigure(
            "A1",
            "The polar kinetic energy of 2p0; its Born law is a mixture of Lomax laws.",
            _ONE,
            ("2p0-tail",),
            _tail,
        ),
        PaperFigure("A2", "The radial kinetic energy of 2s.", _ONE, ("2s-tail",), _tail),
    )
}


def save(figure: PaperFigure, library: Library, folder: Path) -> None:
    """Write a figure as PNG and PDF, and its data as Parquet."""
    fig = Figure(figure.size, layout="constrained")
    # Paths that keep to one lobe are what several figures set out to show, and their titles say so.
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        data = figure.draw(fig, *(library[name] for name in figure.drawn_from))
    for suffix in ("png", "pdf"):
        disk.write_file(
            figure.path(folder, suffix), functools.partial(fig.savefig, format=suffix, dpi=150)
        )
        # Finding the layout takes as long as drawing, and once is enough.
        fig.set_layout_engine("none")
    disk.write_frame(figure.path(folder, "parquet"), data)
