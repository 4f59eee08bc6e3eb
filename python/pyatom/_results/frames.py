"""The kernel's sums and counts as polars frames."""

import math
from typing import Any

import numpy as np
import polars as pl

from pyatom._base.checks import Floats
from pyatom._engine.ensemble import Plan, Record
from pyatom._engine.task import Counts, Tally
from pyatom._results import survivors
from pyatom.states._parts.values import FROM_ZERO


def by_name(plan: Plan, totals: Floats) -> dict[str, Floats]:
    """Split the last axis of the kernel's totals by name, and add the energy."""
    report = plan.model.state.report
    named = dict(zip(plan.model.totals, np.moveaxis(totals, -1, 0), strict=True))
    if "E" in report.quantities and "E" not in named:
        named["E"] = sum(named[name] for name in report.kinetic) + named["V"]
    return named


def running(plan: Plan, record: Record) -> pl.DataFrame:
    """Return each trajectory's averages at each step of a record. Over no steps they are null.

    Where t does not say how long a path has been followed, the column `elapsed` does.
    """
    totals = by_name(plan, record.totals[:, :, 0])
    model, steps = plan.model, survivors.lived(plan, record).ravel()
    columns = {
        "trajectory": np.tile(np.arange(plan.trajectories), len(record.steps)),
        "t": model.timeline.at(record.steps.repeat(plan.trajectories) * model.dt),
    }
    if model.may_end or model.timeline != FROM_ZERO:
        columns["elapsed"] = steps * model.dt
    steps = np.where(steps > 0, steps, np.nan)
    for tally in (*map(Tally, model.state.report.quantities), *model.tallies):
        values = totals[tally.name].ravel()
        columns[tally.name] = values / steps if tally.averaged else values.astype(np.int64)
    return pl.DataFrame(columns, nan_to_null=True)


def pooled(plan: Plan, record: Record) -> pl.DataFrame:
    """Return the averages over all paths, at those steps of a record by which time had passed."""
    totals, lengths = by_name(plan, record.totals[:, :, 0]), survivors.lived(plan, record).sum(1)
    kept = lengths > 0
    names = plan.model.state.report.quantities
    means = {name: totals[name][kept].sum(1) / lengths[kept] for name in names}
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
    norms = np.where(record.steps * dt > born_until, np.nan, state.reference.survival(windows))
    all_counts = np.split(record.counts, np.cumsum([axis.bins for axis in plan.axes])[:-1], axis=1)
    times, frames = timeline.at(record.steps * dt), []
    for axis, counts in zip(plan.axes, all_counts, strict=True):
        born = state.reference.masses(axis, windows) / norms[:, None]
        frames.append(histogram(axis.name, axis.edges(), times, counts, points, born))
    return pl.concat(frames).sort("t", descending=timeline.backward, maintain_order=True)


def histogram(
    name: str, edges: Floats, t: Floats, counts: Counts, points: Any, born: Floats
) -> pl.DataFrame:
    """Return the counts [time, bin] among so many points, beside the Born probabilities."""
    columns = {
        "t": t[:, None],
        "left": edges[:-1],
        "right": edges[1:],
        "count": counts,
        "density": counts / points / np.diff(edges),
        "born": born / np.diff(edges),
    }
    flat = {key: np.broadcast_to(own, counts.shape).ravel() for key, own in columns.items()}
    frame = pl.DataFrame(flat, nan_to_null=True)
    return frame.select("t", pl.lit(name).alias("coordinate"), pl.exclude("t"))


def deviation(histograms: pl.DataFrame) -> pl.DataFrame:
    """Return 1 − Σ min(h, p) / Σ max(h, p) for each histogram that has counted anything."""
    shared, covered = pl.min_horizontal("density", "born"), pl.max_horizontal("density", "born")
    groups = histograms.drop_nulls(["density", "born"]).group_by(
        "t", "coordinate", maintain_order=True
    )
    return groups.agg(deviation=1 - shared.sum() / covered.sum())
