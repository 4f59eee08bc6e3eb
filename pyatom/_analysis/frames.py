"""The kernel's sums and counts as polars frames."""

import functools

import numpy as np
import polars as pl

from pyatom._base.checks import Floats
from pyatom._engine.ensemble import Plan, Record
from pyatom._engine.task import Tally
from pyatom._waves.wave import Window


def by_name(plan: Plan, totals: Floats) -> dict[str, Floats]:
    """Split the last axis of the kernel's totals by name, and add the energy."""
    wave = plan.model.wave
    named = dict(zip(plan.model.totals, np.moveaxis(totals, -1, 0), strict=True))
    if "E" in wave.quantities and "E" not in named:
        named["E"] = functools.reduce(np.add, (named[name] for name in (*wave.kinetic, "V")))
    return named


def running(plan: Plan, record: Record) -> pl.DataFrame:
    """Return each trajectory's averages at each step of a record. Over no steps they are null."""
    totals = by_name(plan, record.totals[:, :, 0])
    steps = np.repeat(record.steps, plan.trajectories)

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
            pl.Series("t", steps * plan.model.dt),
            *map(column, (*map(Tally, plan.model.wave.quantities), *plan.model.tallies)),
        ]
    )


def histograms(plan: Plan, record: Record) -> pl.DataFrame:
    """Return the pooled histograms at each step of a record, beside the Born law."""
    wave, dt, stride = plan.model.wave, plan.model.dt, plan.model.histogram_stride
    samples = -(-record.steps // stride)
    # A density that moves is averaged over the very steps that were counted.
    counted = samples[:1] if wave.stationary else samples
    windows = [Window(int(count), stride * dt) for count in counted]
    points = np.where(samples > 0, samples * float(plan.trajectories), np.nan)[:, None]
    all_counts = np.split(record.counts, np.cumsum([axis.bins for axis in plan.axes])[:-1], axis=1)

    frames = []
    for axis, counts in zip(plan.axes, all_counts, strict=True):
        edges = axis.edges()
        columns = {
            "t": record.steps[:, None] * dt,
            "left": edges[:-1],
            "right": edges[1:],
            "count": counts,
            "density": counts / points / np.diff(edges),
            "born": wave.masses(axis, windows) / np.diff(edges),
        }
        flat = {
            name: np.broadcast_to(values, counts.shape).ravel() for name, values in columns.items()
        }
        frame = pl.DataFrame(flat, nan_to_null=True)
        frames.append(frame.select("t", pl.lit(axis.name).alias("coordinate"), pl.exclude("t")))
    return pl.concat(frames).sort("t", maintain_order=True)


def deviation(histograms: pl.DataFrame) -> pl.DataFrame:
    """Return 1 − Σ min(h, p) / Σ max(h, p) for each histogram that has counted anything."""
    shared, covered = pl.min_horizontal("density", "born"), pl.max_horizontal("density", "born")
    groups = histograms.drop_nulls(["density", "born"]).group_by(
        "t", "coordinate", maintain_order=True
    )
    return groups.agg(deviation=1 - shared.sum() / covered.sum())
