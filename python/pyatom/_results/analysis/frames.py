"""The kernel's sums and counts as polars frames."""

import functools
import math

import numpy as np
import polars as pl

from pyatom._base.checks import Floats
from pyatom._engine.ensemble import Plan, Record
from pyatom._engine.task import Tally
from pyatom._results.analysis import survivors
from pyatom.states._parts.values import FROM_ZERO


def by_name(plan: Plan, totals: Floats) -> dict[str, Floats]:
    """Split the last axis of the kernel's totals by name, and add the energy."""
    state = plan.model.state
    named = dict(zip(plan.model.totals, np.moveaxis(totals, -1, 0), strict=True))
    if "E" in state.report.quantities and "E" not in named:
        named["E"] = functools.reduce(
            np.add, (named[name] for name in (*state.report.kinetic, "V"))
        )
    return named


def running(plan: Plan, record: Record) -> pl.DataFrame:
    """Return each trajectory's averages at each step of a record. Over no steps they are null.

    Where t does not say how long a path has been followed, the column `elapsed` does.
    """
    totals = by_name(plan, record.totals[:, :, 0])
    model, steps = plan.model, survivors.lived(plan, record).ravel()
    times = [pl.Series("t", model.timeline.at(record.steps.repeat(plan.trajectories) * model.dt))]
    if model.may_end or model.timeline != FROM_ZERO:
        times.append(pl.Series("elapsed", steps * model.dt))

    def column(tally: Tally) -> pl.Series:
        values = totals[tally.name].ravel()
        if not tally.averaged:
            return pl.Series(tally.name, values.astype(np.int64))
        return pl.Series(tally.name, values / np.where(steps > 0, steps, np.nan), nan_to_null=True)

    return pl.DataFrame(
        [
            pl.Series(
                "trajectory",
                np.tile(np.arange(plan.trajectories, dtype=np.int64), len(record.steps)),
            ),
            *times,
            *map(column, (*map(Tally, plan.model.state.report.quantities), *plan.model.tallies)),
        ]
    )


def pooled(plan: Plan, record: Record) -> pl.DataFrame:
    """Return the averages over all paths, at those steps of a record by which time had passed."""
    totals, lengths = by_name(plan, record.totals[:, :, 0]), survivors.lived(plan, record).sum(1)
    kept = lengths > 0
    means = {
        name: totals[name][kept].sum(1) / lengths[kept]
        for name in plan.model.state.report.quantities
    }
    return pl.DataFrame({"step": record.steps[kept], **means})


def histograms(plan: Plan, record: Record, born_until: float = math.inf) -> pl.DataFrame:
    """Return the pooled histograms at each step of a record, beside the Born law while it holds."""
    state, dt, stride = plan.model.state, plan.model.dt, plan.model.histogram_stride
    samples = -(-record.steps // stride)
    # A density that moves is averaged over the very steps that were counted.
    counted = samples[:1] if state.stationary else samples
    timeline = plan.model.timeline
    windows = [timeline.window(int(count), stride * dt) for count in counted]
    # A path is counted at the start of each step that it begins.
    points = np.ceil(survivors.lived(plan, record) / stride).sum(axis=1, keepdims=True)
    points[points == 0] = np.nan
    norms = np.where(record.steps * dt > born_until, np.nan, state.reference.survival(windows))[
        :, None
    ]
    all_counts = np.split(record.counts, np.cumsum([axis.bins for axis in plan.axes])[:-1], axis=1)

    frames = []
    for axis, counts in zip(plan.axes, all_counts, strict=True):
        edges = axis.edges()
        columns = {
            "t": timeline.at(record.steps[:, None] * dt),
            "left": edges[:-1],
            "right": edges[1:],
            "count": counts,
            "density": counts / points / np.diff(edges),
            "born": state.reference.masses(axis, windows) / norms / np.diff(edges),
        }
        flat = {
            name: np.broadcast_to(values, counts.shape).ravel() for name, values in columns.items()
        }
        frame = pl.DataFrame(flat, nan_to_null=True)
        frames.append(frame.select("t", pl.lit(axis.name).alias("coordinate"), pl.exclude("t")))
    return pl.concat(frames).sort("t", descending=timeline.backward, maintain_order=True)


def deviation(histograms: pl.DataFrame) -> pl.DataFrame:
    """Return 1 − Σ min(h, p) / Σ max(h, p) for each histogram that has counted anything."""
    shared, covered = pl.min_horizontal("density", "born"), pl.max_horizontal("density", "born")
    groups = histograms.drop_nulls(["density", "born"]).group_by(
        "t", "coordinate", maintain_order=True
    )
    return groups.agg(deviation=1 - shared.sum() / covered.sum())
