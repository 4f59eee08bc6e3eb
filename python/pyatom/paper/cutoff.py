"""Figure 12: the two scans, with what is known of them without their noise or their step."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyatom import plot, stats, units
from pyatom._results.run import Run
from pyatom._results.scan import Scan
from pyatom.paper import chain
from pyatom.plot import _style

SIZE = (11, 5.4)
_LIGHT = units.speed("1 c")
_LIMIT = r"$\Delta t\to0$"


def _draw_exact(ax: Axes, scan: Scan) -> pl.DataFrame:
    """Replace the lines between the points of 2s by exact ones, and return their values."""
    table = scan.table.sort("dt", "v_max")
    table = table.with_columns(
        exact=pl.Series([chain.stepped(*point) for point in table.select("dt", "v_max").rows()])
    )
    for index, (curve, bars) in enumerate(
        zip(table.partition_by("dt"), ax.containers, strict=True)
    ):
        bars[0].set_linestyle("none")
        ax.plot(curve["v_max"] / _LIGHT, curve["exact"], color=_style.colour(index), linewidth=1.2)
    ax.plot([], [], color="0.5", linewidth=1.2, label="exact for each step")
    caps = np.geomspace(min(table["v_max"]), max(table["v_max"]), 24)
    limit = pl.DataFrame({"dt": 0.0, "v_max": caps, "exact": [*map(chain.limit, caps)]})
    ax.plot(caps / _LIGHT, limit["exact"], color="black", zorder=4, label=f"{_LIMIT}, exact")
    return pl.concat([table, limit], how="diagonal").with_columns(quantity=pl.lit("T_r"))


def _draw_simulated_limit(ax: Axes, runs: tuple[Run, ...]) -> pl.DataFrame:
    samples = [run.averages["T_theta"].to_numpy() for run in runs]
    limit = pl.DataFrame(
        {
            "dt": 0.0,
            "v_max": [run.settings.v_max for run in runs],
            "quantity": "T_theta",
            "estimate": np.mean(samples, axis=1),
            "stderr": [stats.bootstrap_stderr(values) for values in samples],
        }
    )
    points = limit["v_max"] / _LIGHT, limit["estimate"], limit["stderr"]
    ax.errorbar(*points, fmt="x-", color="black", capsize=2, zorder=4, label=f"{_LIMIT}, adaptive")
    return limit


def draw(fig: Figure, radial: Scan, polar: Scan, *limits: Run) -> pl.DataFrame:
    """Draw the scans of 2s and 2p0. Return their points, among which dt = 0 marks the limit."""
    left, right = fig.subplots(1, 2)
    plot.cutoff_scan(radial, ax=left)
    plot.cutoff_scan(polar, ax=right)
    tables = [
        ("2s", _draw_exact(left, radial)),
        ("2p0", polar.table),
        ("2p0", _draw_simulated_limit(right, limits)),
    ]
    for ax in (left, right):
        _style.legend_below(ax, 3)
    if polar.settings is not None and polar.settings.duration < units.time("20 ps"):
        span = units.time_text(polar.settings.duration)
        fig.suptitle(f"Shortened to {span}; the paper ran 20 ps", fontsize="medium")
    named = [table.select(pl.lit(name).alias("state"), pl.all()) for name, table in tables]
    return pl.concat(named, how="diagonal")
