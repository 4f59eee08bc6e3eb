"""The style that all figures share: colours, labels, figures and axes."""

import re
import warnings
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.patheffects import withStroke

from pyatom import units
from pyatom._base import checks, fork
from pyatom._base.checks import Floats
from pyatom._base.notes import AccuracyWarning
from pyatom._results.analysis import confinement
from pyatom._results.run import Run
from pyatom.plot._notebook import ShownOnce
from pyatom.states._parts.values import FROM_ZERO

Canvas = Figure | SubFigure

# Okabe and Ito's palette, which stays distinct with every common colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
EXACT: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1.0}
SYMBOLS = {
    "r": "r",
    "theta": r"\theta",
    "phi": r"\phi",
    "T_r": "T_r",
    "T_theta": r"T_\theta",
    "T_phi": r"T_\phi",
    "b_phi": r"b_\phi",
    "winding_rate": r"\dot\phi",
}
_UNITS = {"Eh": "hartree", "a0": "$a_0$"}


def colour(index: int) -> str:
    """Return the palette's colours in turn."""
    return COLOURS[index % len(COLOURS)]


def symbol(column: str) -> str:
    """Return how mathematics writes a column."""
    if not re.fullmatch(r"\w+", column):
        # Such a name is text, so the mathematics ends before it and begins again after it.
        return "{}$" + plain(column) + " " * column.endswith("\\") + "${}"
    if numbered := re.fullmatch(r"([a-zA-Z])_?(\d+)", column):
        return f"{numbered[1]}_{{{numbered[2]}}}"
    return SYMBOLS.get(column, column if re.fullmatch(r"[^\W_]+_\w", column) else _upright(column))


def _upright(name: str) -> str:
    return name if len(name) == 1 else r"\mathrm{" + name.replace("_", r"\_") + "}"


def length_label(axis: str) -> str:
    """Return the label of an axis in space."""
    return f"${symbol(axis)}$ ($a_0$)"


def unit_label(
    column: str, system: str = "au", own: units.Dimensions = units.NONE
) -> tuple[str, float]:
    """Return a column's unit as an axis shows it, and the factor from atomic units."""
    name, factor = units.unit_of(column, checks.choice("units", system, units.SYSTEMS), own)
    return _UNITS.get(name, name), factor


def figure(fig: Canvas | None, size: tuple[float, float]) -> Canvas:
    """Return the figure to draw on. A new one belongs to pyplot, so ``plt.show()`` shows it."""
    if fig is None:
        from matplotlib import pyplot

        return pyplot.figure(figsize=size, layout="compressed", FigureClass=ShownOnce)
    if not isinstance(fig, Canvas):
        raise TypeError(f"{checks.shown('fig', fig)} must be a matplotlib Figure or SubFigure")
    return fig


def axes(ax: Axes | None, size: tuple[float, float] = (5.6, 3.8)) -> Axes:
    """Return the axes to draw on."""
    if ax is None:
        return figure(None, size).add_subplot()
    if not isinstance(ax, Axes) or ax.name != "rectilinear":
        raise TypeError(
            f"{checks.shown('ax', ax)} must be ordinary two-dimensional matplotlib Axes"
        )
    return ax


def title(ax: Axes, text: str, y: float | None = None) -> None:
    """Set a title as plain text, whatever characters it holds."""
    ax.set_title(text, fontsize="medium", parse_math=False, y=y)


def draw_landmarks(ax: Axes, nuclei: Floats, guide: Floats) -> None:
    """Mark the nuclei and draw a state's guide, each as (point, 2), to show on any colour."""
    outline = [withStroke(linewidth=2.5, foreground="white")]
    if len(guide):
        ax.plot(*guide.T, **EXACT, path_effects=outline, zorder=2.5)
    if len(nuclei):
        ax.plot(*nuclei.T, "+", color="black", markersize=6, path_effects=outline, zorder=4)


def plain(text: str) -> str:
    """Return a label that matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")


def legend(ax: Axes, columns: int = 1, **options: Any) -> None:
    """Add a quiet legend."""
    ax.legend(fontsize="small", frameon=False, ncols=columns, **options)


def legend_below(ax: Axes, columns: int) -> None:
    """Add a legend under the axes, where it can cover no curve."""
    legend(
        ax, columns, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4, columnspacing=1.2
    )


def time_axis(ax: Axes, duration: float) -> float:
    """Label the horizontal axis as time, and return the size of its unit."""
    name, size = units.time_unit(duration)
    ax.set_xlabel(f"$t$ ({name})")
    return size


def run_axis(ax: Axes, run: Run, until: float | None = None) -> float:
    """Label the horizontal axis as a run's time t, and return the size of its unit."""
    end = run.settings.timeline.at(elapsed(run) if until is None else until)
    return time_axis(ax, max(abs(run.settings.t0), abs(end)))


def elapsed(run: Run) -> float:
    """Return the time that a run has covered. Pictures choose rows by this, and label them by t."""
    return run.data.elapsed


def moment(run: Run, time: float) -> str:
    """Write the time t after so much of a run."""
    return units.time_text(run.settings.timeline.at(time))


def read_time(run: Run, name: str, t: units.Quantity) -> float:
    """Return the time from a run's start to an argument t, which is negative for one before it."""
    timeline = run.settings.timeline
    return float(timeline.elapsed(units.read(name, t, "time", signed=timeline != FROM_ZERO)))


def read_run(run: object, *, stepped: bool = True) -> Run:
    """Return a run that has something to show, and warn if that is only part of its state."""
    if not isinstance(run, Run):
        raise TypeError(
            f"{checks.shown('run', run)} must be a Run, from pyatom.simulate or pyatom.load"
        )
    fork.refuse_if_unsafe()
    if stepped and not elapsed(run):
        raise ValueError("the run has taken no steps, so there is nothing to draw")
    if how := confinement.confined(run.settings, run.data.ensemble):
        warnings.warn(confinement.confined_text(run.settings, how), AccuracyWarning, stacklevel=3)
    return run


def read_runs(runs: object) -> list[Run]:
    """Return one run or several as a list."""
    found = [read_run(run) for run in checks.listed(runs)]
    if not found:
        raise ValueError("runs is empty: give at least one run")
    return found


def read_until(run: Run, until: units.Quantity | None) -> float:
    """Return the length of the stretch to draw, which ends at the time `until`."""
    if until is None:
        return elapsed(run)
    if (length := read_time(run, "until", until)) <= 0:
        needed = f"lie within the run, from {moment(run, 0)} to {moment(run, elapsed(run))}"
        usual = run.settings.timeline == FROM_ZERO
        raise ValueError(
            f"{checks.shown('until', until)} must {'be positive' if usual else needed}"
        )
    return min(elapsed(run), length)


def heading(run: Run, time: float, details: str = "") -> str:
    """Name the state, add details, and say below if until then the paths show only part of it."""
    how = confinement.confined(run.settings, run.data.ensemble, time)
    return run.state.label + f", {details}" * bool(details) + f"\n({how})" * bool(how)


def describe(run: Run, time: float) -> str:
    """Say what was run, for a title."""
    count = run.settings.trajectories
    paths = "" if count == 1 else f"{count:,} × "
    span = units.time_text(time)
    if run.settings.timeline != FROM_ZERO:
        span += f"{' backward' * run.settings.backward} from {moment(run, 0)}"
    return heading(run, time, paths + span + " (incomplete)" * (not run.complete))


def legend_entry(run: Run) -> str:
    """Name a run among others."""
    return plain(heading(run, elapsed(run)))
