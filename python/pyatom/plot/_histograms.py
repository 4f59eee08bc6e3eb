"""Histograms over the laws they should follow."""

import math
from collections.abc import Sequence

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._base.columns import PAIR_DISTANCE
from pyatom._base.unit_systems import Units
from pyatom._engine.histograms import axes_along, pooled_names
from pyatom._results import tails as tail_laws
from pyatom._results.run import Run
from pyatom._results.series import instants
from pyatom.plot import _potential, _runs, _style
from pyatom.plot._style import Canvas
from pyatom.states import State
from pyatom.states._parts.values import FROM_ZERO
from pyatom.units import Quantity

_ANGLE_TICKS = {"theta": ["0", "π/4", "π/2", "3π/4", "π"], "phi": ["0", "π/2", "π", "3π/2", "2π"]}
_DISTANCES = {"r": "distance from the origin, ", PAIR_DISTANCE: "distance between two, "}
_MOST_PANELS = 12
# A pooled histogram is shown as far as the density is this share of its peak.
_FAINT = 1e-3


def coordinates(run: Run) -> tuple[str, ...]:
    """Return the histograms to show: the first few, if there are more than a figure holds."""
    return tuple(axis.name for axis in run.data.ensemble.plan.axes[:_MOST_PANELS])


def trimmed(run: Run, shown: Sequence[pl.DataFrame]) -> list[pl.DataFrame]:
    """Leave out the outer bins of pooled histograms, if they are empty in all that are shown.

    They were kept for particles at the corners of their ranges, where few states have any.
    """
    space, height = run.state.space, pl.max_horizontal("density", "born")
    seen = pl.concat(own.filter(height > _FAINT * height.max().over("coordinate")) for own in shown)
    ends = seen.group_by("coordinate").agg(pl.col("left").min(), pl.col("right").max())
    kept = pl.col("coordinate").is_not_null()
    for name, low, high in ends.rows():
        if name not in space.coordinates and not set(axes_along(space, name)) & set(space.periodic):
            margin = 0.1 * (high - low)
            # A hole between pairs is worth seeing.
            low = -math.inf if name == PAIR_DISTANCE else low - margin
            kept &= (pl.col("coordinate") != name) | pl.col("left").is_between(low, high + margin)
    return [own.filter(kept) for own in shown]


def grid_shape(run: Run) -> tuple[int, int]:
    """Return the rows and columns of a panel for each coordinate, up to three in a row."""
    rows = math.ceil(len(coordinates(run)) / 3)
    return rows, math.ceil(len(coordinates(run)) / rows)


def snapshot_times(run: Run) -> Floats:
    """Return the times t of the snapshots that have counted something."""
    return run.histograms.drop_nulls("density")["t"].unique(maintain_order=True).to_numpy()


def snapshot_near(run: Run, elapsed: float) -> float:
    """Return the time t of the snapshot that lies nearest to this much of a run."""
    times = snapshot_times(run)
    return float(times[np.abs(run.settings.timeline.elapsed(times) - elapsed).argmin()])


def at_instants(
    run: Run, names: Sequence[str], elapsed: Sequence[float], units: Units, details: bool
) -> list[tuple[pl.DataFrame, str]]:
    """Return the ensemble's histograms at the nearest kept times, each with its title."""
    ascending, shown = sorted(elapsed), {}
    found = instants.histograms(run.data, np.maximum(ascending, 0).tolist(), names)
    for wanted, bins in zip(ascending, found, strict=True):
        passed = run.settings.timeline.elapsed(bins["t"][0])
        alive = np.count_nonzero(run.data.row_counts > round(passed / float(run.data.spans(1))))
        when = f"t = {_runs.moment(run, units, passed)}"
        shown[wanted] = bins, _runs.title(run, units, details, passed, when, int(alive))
    return [shown[wanted] for wanted in elapsed]


def _between(run: Run, coordinate: str, start: float, end: float) -> pl.DataFrame:
    """Return the histogram of what was counted between two snapshots."""
    bins, earlier = (run.histograms.filter(coordinate=coordinate, t=t) for t in (end, start))
    timeline, dt = run.settings.timeline, run.settings.dt
    if start != timeline.t0:
        lived, stride = run.data.ensemble.lived, run.data.ensemble.plan.model.histogram_stride
        steps = np.round(timeline.elapsed(np.array([[start], [end]])) / dt)
        before, after = np.ceil(np.minimum(steps, lived / dt) / stride).sum(axis=1)
        if after <= before:
            raise ValueError(
                f"times has nothing counted before {run.units.text(end, 'time')}: "
                "give ascending times, each near a snapshot of its own"
            )
        gains = (bins[name] * after - earlier[name] * before for name in ("density", "born"))
        bins = bins.with_columns(gain / (after - before) for gain in gains)
    return bins


def _stretch(run: Run, units: Units, start: float, end: float) -> str:
    """Write the stretch of time between two snapshots."""
    since = f"{units.text(start, 'time')} to" if start or run.settings.backward else "up to"
    return f"{since} {units.text(end, 'time')}"


def draw(ax: Axes, bins: pl.DataFrame, state: State, units: Units) -> None:
    """Draw one histogram and its Born law."""
    name = bins["coordinate"][0]
    symbol, unit = _style.symbol(name), _style.column_unit(name, state, units)
    # Among many particles, r could be taken for the distance from a nucleus or a neighbour.
    words = _DISTANCES.get(name, "") * (name not in state.space.coordinates)
    size = _style.name_axis(ax.xaxis, f"{words}${symbol}$", unit)
    _style.name_axis(ax.yaxis, f"$P({symbol})$", _style.per(unit))
    edges = np.append(bins["left"], bins["right"][-1]) / size
    density, born = size * bins.select("density", "born").to_numpy().T
    ax.stairs(density, edges, fill=True, color=_style.COLOURS[5], label="simulated")
    if np.isfinite(born).any():
        ax.plot((edges[:-1] + edges[1:]) / 2, born, color="black", linewidth=1.2, label="Born")
    ax.set(xlim=edges[[0, -1]], ylim=(0, 1.25 * (np.nanmax([density, born]) or 1)))
    if name in _ANGLE_TICKS:
        ax.set_xticks(np.linspace(0, edges[-1], 5), _ANGLE_TICKS[name])


def distributions(
    run: Run,
    t: Quantity | None = None,
    *,
    instant: bool = False,
    units: str | None = None,
    details: bool = False,
    fig: Canvas | None = None,
) -> Canvas:
    """Draw the histogram of each coordinate over its Born marginal.

    With ``particles=`` they are of each direction and of the distance r from the origin, over
    all the particles, and of the distances between pairs.

    Parameters
    ----------
    run : Run
    t : float or str, optional
        Show the snapshot nearest this time, in atomic units or with a unit; by default the end.
    instant : bool
        True shows where the trajectories are at the nearest kept time, and not all that they have
        visited until then. It needs rows.
    units : str, optional
        "au", "si", "ev" or a list such as "nm fs meV". By default those in which it was given.
    details : bool
        Whether the title also gives the numbers of the run, such as its length and its seed.
    fig : matplotlib Figure or SubFigure, optional

    Returns
    -------
    matplotlib Figure or SubFigure
    """
    instant = checks.flag("instant", instant)
    names = coordinates(_runs.read(run, stepped=not instant))
    shown = run.units.showing(units)
    # The last snapshot may come long after the last path has ended.
    whole = run.data.elapsed if instant else run.steps_done * run.settings.dt
    elapsed = whole if t is None else _runs.read_time(run, "t", t)
    if instant:
        ((bins, title),) = at_instants(run, names, [elapsed], shown, details)
    else:
        time = snapshot_near(run, elapsed)
        bins = run.histograms.filter(t=time)
        # That of a moving state is a mean over time, which could be taken for one instant's.
        whole_run = t is None and run.state.stationary
        when = "" if whole_run else _stretch(run, shown, run.settings.t0, time)
        title = _runs.title(run, shown, details, run.settings.timeline.elapsed(time), when)
    (rows, columns), (bins,) = grid_shape(run), trimmed(run, [bins])
    fig = _style.figure(fig, (max(10 / 3 * columns, 4.8), 3.2 * rows + 0.3))
    grid = fig.add_gridspec(rows, columns)
    panels = [fig.add_subplot(grid[place]) for place in range(len(names))]
    for ax, name in zip(panels, names, strict=True):
        draw(ax, bins.filter(coordinate=name), run.state, shown)
    _potential.profile(panels[0], run.state, bins["t"][0], shown)
    _style.legend_below(panels[(rows - 1) * columns], 3)
    _style.title(panels[(columns - 1) // 2], title)
    return fig


def convergence(
    run: Run,
    coordinate: str = "r",
    times: Sequence[Quantity] | None = None,
    *,
    cumulative: bool = True,
    instant: bool = False,
    units: str | None = None,
    details: bool = False,
    fig: Canvas | None = None,
) -> Canvas:
    """Draw one coordinate's histogram at several times, side by side.

    Parameters
    ----------
    run : Run
    coordinate : str
        "r", "theta" or "phi" for an atom. For a state without r, the default shows its first.
        For several particles also a direction or "pair_distance", over all of them. Unless the
        state was made with ``particles=``, those need `instant`.
    times : list of float or str, optional
        In atomic units or with a unit; the nearest snapshots are shown. By default a hundredth, a
        tenth and the whole of the run.
    cumulative : bool
        False shows in each panel only what was counted since the one before.
    instant : bool
        True shows where the trajectories are at the nearest kept times, as suits an ensemble that
        relaxes or a state that moves. It needs rows.
    units : str, optional
        "au", "si", "ev" or a list such as "nm fs meV". By default those in which it was given.
    details : bool
        Whether the title also gives the numbers of the run, such as its length and its seed.
    fig : matplotlib Figure or SubFigure, optional

    Returns
    -------
    matplotlib Figure or SubFigure
    """
    counted = [axis.name for axis in _runs.read(run).data.ensemble.plan.axes]
    if checks.is_word(coordinate, "r") and "r" not in counted:
        coordinate = counted[0]
    known = dict.fromkeys([*counted, *pooled_names(run.state.space)])
    coordinate, instant = (
        checks.choice("coordinate", coordinate, known),
        checks.flag("instant", instant),
    )
    if not (instant or coordinate in counted):
        raise ValueError(f"the run counted no histogram of {coordinate}: give instant=True")
    wanted = [run.data.elapsed * share for share in (0.01, 0.1, 1)]
    if times is not None:
        wanted = [_runs.read_time(run, "times", t) for t in checks.listed(times)]
    if not 1 <= len(wanted) <= _MOST_PANELS:
        raise ValueError(f"times lists {len(wanted)} times: give from 1 to {_MOST_PANELS}")
    cumulative, shown = checks.flag("cumulative", cumulative), run.units.showing(units)
    if instant:
        found = [bins for bins, _ in at_instants(run, [coordinate], wanted, shown, details)]
        ends = [bins["t"][0] for bins in found]
        titles = [f"t = {shown.text(end, 'time')}" for end in ends]
    else:
        ends, t0 = [snapshot_near(run, elapsed) for elapsed in wanted], run.settings.t0
        spans = [*zip([t0] * len(ends) if cumulative else [t0, *ends[:-1]], ends, strict=True)]
        found = [_between(run, coordinate, *span) for span in spans]
        titles = [_stretch(run, shown, *span) for span in spans]
    heading = _runs.title(run, shown, details)
    fig = _style.figure(fig, (3.3 * len(found), 3.7))
    panels = fig.subplots(1, len(found), squeeze=False)[0]
    for ax, bins, end, title in zip(panels, trimmed(run, found), ends, titles, strict=True):
        draw(ax, bins, run.state, shown)
        # Paths may have kept to one lobe until then, and left it later.
        caveats = _runs.caveats(run, shown, run.settings.timeline.elapsed(end))
        _style.title(ax, title + f"\n({caveats})" * (caveats not in heading))
    _style.legend_below(panels[0], 2)
    fig.suptitle(heading, fontsize="medium", parse_math=False)
    return fig


def deviation(
    run: Run, *, units: str | None = None, details: bool = False, ax: Axes | None = None
) -> Axes:
    """Draw how each histogram's deviation from the Born law falls with time.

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
    if (frame := _runs.read(run).deviation()).is_empty():
        unknown = f"{run.state.name} has no known marginals"
        raise ValueError(f"{run.data.ensemble.departure or unknown}: use plot.relaxation")
    shown, timeline = run.units.showing(units), run.settings.timeline
    ax, quantity = _style.axes(ax, (5.6, 4.2)), "$t$" if timeline == FROM_ZERO else "$|t-t_0|$"
    unit = _style.time_axis(ax, shown, run.data.elapsed, quantity)
    for index, name in enumerate(coordinates(run)):
        own, label = frame.filter(coordinate=name), f"${_style.symbol(name)}$"
        if own.is_empty():
            continue
        times = timeline.elapsed(own["t"])
        style = ("-", "--", ":")[index % 3] + "o" * (len(own) < 10)
        ax.loglog(times / unit, own["deviation"], style, color=_style.colour(index), label=label)
    decade = np.floor(np.log10(max(frame["deviation"].to_numpy().min(), 1e-9)))
    ax.set(ylabel="deviation from the Born law", ylim=(10**decade, 1.1))
    _style.legend_below(ax, 6)
    return _style.title(ax, _runs.title(run, shown, details))


def tails(
    run: Run,
    quantity: str | None = None,
    *,
    units: str | None = None,
    details: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw the distribution of a kinetic energy, with its exact law and its T^(−5/2) tail.

    Parameters
    ----------
    run : Run
        Of an eigenstate, with rows of the quantity.
    quantity : {"T_r", "T_theta"}, optional
        By default the one that a node makes heavy-tailed.
    units : str, optional
        "au", "si", "ev" or a list such as "nm fs meV". By default those in which it was given.
    details : bool
        Whether the title also gives the numbers of the run, such as its length and its seed.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    bins = tail_laws.table(_runs.read(run, stepped=False), quantity)
    shown, ax = run.units.showing(units), _style.axes(ax, (5.6, 4.2))
    name, unit = bins["coordinate"][0], shown.of("energy")
    symbol, curves = _style.symbol(name), bins.select("density", "born", "asymptote").to_numpy()
    size = _style.name_axis(ax.xaxis, f"${symbol}$", unit)
    _style.name_axis(ax.yaxis, f"$P({symbol})$", _style.per(unit))
    centres = np.sqrt(bins["left"] * bins["right"]) / size
    density, born, asymptote = size * np.where(curves > 0, curves, np.nan).T
    if np.isnan(density).all():
        raise ValueError(f"{name} is zero in {run.state.name}: choose the other quantity")
    ax.loglog(centres, density, "o", markersize=4, color=_style.colour(0), label="simulated")
    ax.loglog(centres, born, color="black", linewidth=1.2, label="Born law")
    if factor := tail_laws.prefactor(*tail_laws.read_quantity(run.state, quantity)):
        far, label = len(centres) // 3, rf"{factor / size**1.5:.4g}$\,{symbol}^{{-5/2}}$"
        ax.loglog(centres[far:], asymptote[far:], "--", color=_style.colour(1), label=label)
    _style.legend_below(ax, 6)
    return _style.title(ax, _runs.title(run, shown, details))
