"""Pictures of the paths' circulation about the z axis."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from numpy.lib.stride_tricks import sliding_window_view

from pyatom import units
from pyatom._base.checks import Floats
from pyatom._results.run import Run
from pyatom.plot import _averages, _rows, _style
from pyatom.plot._style import EXACT, Canvas

_MOST_STRETCHES, _DRAWN_STRETCHES, _STRETCH_POINTS = 1000, 10, 500


def _stretches(run: Run, window: float) -> tuple[Floats, Floats]:
    """Cut the first paths into stretches. Return the times in one, and turns [stretch, time]."""
    count = min(run.settings.trajectories, _MOST_STRETCHES)
    fitting = math.floor(_style.elapsed(run) / window + 1e-9)
    each = max(1, min(fitting, _MOST_STRETCHES // count))
    until = min(each * window, _style.elapsed(run))
    rows = _rows.thinned(run, ["phi_unwrapped"], until, count * each * _STRETCH_POINTS, count)
    turns = _rows.by_time(rows, ["phi_unwrapped"])[..., 0].T / math.tau
    length = min(max(1, (turns.shape[1] - 1) // each), turns.shape[1] - 1)
    cut = sliding_window_view(turns, length + 1, axis=1)[:, :: max(1, length)]
    # A stretch in which its path ends is left out, and each is read in the order of t.
    cut = cut[~np.isnan(cut[..., -1])][:, :: -1 if run.settings.backward else 1]
    return np.unique(rows["step"])[: length + 1] * run.settings.dt, cut - cut[:, :1]


def draw_drift(ax: Axes, runs: Sequence[Run]) -> None:
    """Draw the running mean of the azimuthal drift."""
    lines = [(run, _style.legend_entry(run), ["b_phi"]) for run in runs]
    _averages.draw_running(ax, lines, units.unit_of("b_phi", "si")[1] / 1e5)
    ax.set_ylabel(r"running mean $b_\phi$ ($10^5$ m/s)")
    _style.legend_below(ax, 2)


def draw_turns(ax: Axes, runs: Sequence[Run], window: float) -> None:
    """Draw the turns of the first few stretches, and of more their median and middle half."""
    unit, levels, many = _style.time_axis(ax, window), [0.0], False
    for index, run in enumerate(runs):
        (times, turns), colour = _stretches(run, window), _style.colour(index)
        times, label = times / unit, _style.legend_entry(run)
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
    runs = _style.read_runs(runs)
    _averages.require_exact(runs, "winding_rate", "counting turns", "plot.paths")
    window = max(map(_style.elapsed, runs))
    if until is not None:
        window = min(window, units.read("until", until, "time", positive=True))
    for run in runs:
        run.data.require_rows("phi_unwrapped")
    fig = _style.figure(fig, (11, 4.6))
    left, right = fig.subplots(1, 2)
    draw_drift(left, runs)
    draw_turns(right, runs, window)
    return fig
