"""The kernel's sums and counts as averages and histograms, with the errors that they alone give."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pyatom._base.checks import Floats
from pyatom._base.columns import dimension_of
from pyatom._engine.ensemble import Ensemble, Plan, Record
from pyatom._engine.histograms import multiplicity
from pyatom._engine.settings import FEW_TRAJECTORIES, Settings, block_steps, snapshot_steps
from pyatom._engine.task import Counts
from pyatom._results.born_bins import BornBins
from pyatom.states import State
from pyatom.states._parts.values import FROM_ZERO
from pyatom.stats._estimator import ROUNDING, estimate

# Long sums and tabulated states are good to this, relative to a quantity's natural size.
EXACTLY = 1e-7
# The tallies that are not averaged over the steps.
_COUNTED = ("crossings", "inner_steps")


class Totals:
    """The sums of a record for one cap, by name. They are indexed as [step, trajectory]."""

    def __init__(self, plan: Plan, record: Record, cap: int = 0) -> None:
        self.plan, self.state = plan, plan.model.state
        self.steps, self.counts, report = record.steps, record.counts, self.state.report
        sums = np.moveaxis(record.totals[:, :, cap], -1, 0)
        self.totals = totals = dict(zip(plan.model.totals, sums, strict=True))
        if "E" in report.quantities and "E" not in totals:
            totals["E"] = sum(totals[name] for name in report.kinetic) + totals["V"]
        # The steps for which each path had been followed.
        whole = np.broadcast_to(self.steps[:, None].astype(float), sums.shape[1:])
        self.lived = totals["lived"] if plan.model.may_end else whole

    def running(self) -> pl.DataFrame:
        """Return each trajectory's averages at each step. Over no steps they are null.

        Where t does not say how long a path has been followed, the column `elapsed` does.
        """
        model, count, steps = self.plan.model, self.plan.trajectories, self.lived.ravel()
        columns = {
            "trajectory": np.tile(np.arange(count), len(self.steps)),
            "t": model.timeline.at(self.steps.repeat(count) * model.dt),
        }
        if model.may_end or model.timeline != FROM_ZERO:
            columns["elapsed"] = steps * model.dt
        steps = np.where(steps > 0, steps, np.nan)
        for name in (*self.state.report.quantities, *model.tallies):
            values = self.totals[name].ravel()
            columns[name] = values.astype(np.int64) if name in _COUNTED else values / steps
        return pl.DataFrame(columns, nan_to_null=True)

    def pooled(self) -> pl.DataFrame:
        """Return the averages over all paths, at those steps by which time had passed."""
        lengths, names = self.lived.sum(1), self.state.report.quantities
        kept = lengths > 0
        means = {name: self.totals[name][kept].sum(1) / lengths[kept] for name in names}
        return pl.DataFrame({"step": self.steps[kept], **means})

    def histograms(self, born_until: float = math.inf, *, drawn: bool = False) -> pl.DataFrame:
        """Return the histograms of all paths at each step, beside the Born law while it holds.

        A law that is not known exactly is left out, unless it may be `drawn`.
        """
        model, axes, reference = self.plan.model, self.plan.axes, self.state.reference
        dt, stride, timeline = model.dt, model.histogram_stride, model.timeline
        samples = -(-self.steps // stride)
        # A density that moves is averaged over the very steps that were counted.
        counted = samples[:1] if self.state.stationary else samples
        windows = [timeline.window(int(count), stride * dt) for count in counted]
        # A path is counted at the start of each step that it begins.
        points = np.ceil(self.lived / stride).sum(axis=1, keepdims=True)
        points[points == 0] = np.nan
        norms = np.where(self.steps * dt > born_until, np.nan, reference.survival(windows))
        all_counts = np.split(self.counts, np.cumsum([axis.bins for axis in axes])[:-1], axis=1)
        times, frames = timeline.at(self.steps * dt), []
        law = BornBins(self.state, drawn=drawn and self.state.stationary and born_until > 0)
        for axis, counts in zip(axes, all_counts, strict=True):
            born = law.masses(axis, windows) / norms[:, None]
            values = points * multiplicity(self.state.space, axis.name)
            frames.append(histogram(axis.name, axis.edges(), times, counts, values, born))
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


class Averages(Totals):
    """What the summary's checks read. The run must have taken a step."""

    def __init__(self, settings: Settings, ensemble: Ensemble, exact: dict[str, float]) -> None:
        self.settings, self.ensemble = settings, ensemble
        self.exact, self.elapsed = exact, ensemble.step * settings.dt
        # If paths are few, errors come from blocks in time.
        self.few = settings.trajectories < FEW_TRAJECTORIES
        self.born_start = isinstance(settings.start, str)
        self.keeps_born_law = ensemble.departure is None
        # Which of the radial lobes the means take from paths of their own, if any.
        self.sampled_apart: NDArray[np.bool_] | None = None

        steps = self._recorded_blocks() if self.few else snapshot_steps(settings)
        super().__init__(ensemble.plan, ensemble.at(steps))
        length = self.lived[-1].sum()
        self.means = {name: float(own[-1].sum() / length) for name, own in self.totals.items()}
        # The quantities that had their exact value all along, such as T_r of 1s.
        self.constant = tuple(filter(self._is_constant, self.state.report.quantities))
        self.errors: dict[str, float | None] = {}
        self.flaws: dict[str, str] = {}
        for name in summarised(settings):
            self._find_error(name)

    def _recorded_blocks(self) -> range:
        """Return the finest blocks on record. A run that was cut short began with coarser ones."""
        recorded = {int(step) for record in self.ensemble.history for step in record.steps}
        length, end = block_steps(self.settings.steps).step, self.ensemble.step
        while not recorded.issuperset(range(length, end, length)):
            length *= 2
        return range(length, end, length)

    def _is_constant(self, name: str) -> bool:
        miss = np.abs(self.totals[name] - self.exact[name] * self.lived)
        return bool(np.all(miss <= EXACTLY * self.size(name) * self.lived))

    def _find_error(self, name: str) -> None:
        if name in self.constant:
            # Its only error is that of rounding, which no scatter can show.
            error = abs(self.means[name] - self.exact[name])
        else:
            own = self.totals[name], self.lived
            sums, counts = (np.diff(x, axis=0, prepend=0) if self.few else x[-1:] for x in own)
            found = estimate(sums, counts, mean_exists=True)
            error, self.flaws[name] = float(found.error), found.flaw
        least = ROUNDING * abs(self.means[name])
        self.errors[name] = None if math.isnan(error) else max(error, least)

    @cached_property
    def last_histograms(self) -> pl.DataFrame:
        """The histograms of the whole run."""
        return Totals(self.plan, self.ensemble.now).histograms()

    def size(self, name: str) -> float:
        """Return a quantity's natural size, which is not zero even where its exact value is."""
        return float(np.fmax(abs(self.exact[name]), natural_size(self.state, name)))

    def varying(self, names: tuple[str, ...] | None = None) -> tuple[str, ...]:
        """Return the quantities, or those named, that depend on where the paths have been."""
        exempt = (*self.constant, *self.state.report.uniform)
        return tuple(name for name in names or self.state.report.quantities if name not in exempt)


def summarised(settings: Settings) -> tuple[str, ...]:
    """Return the names of the averages in a summary."""
    return settings.state.report.quantities + ("acceptance",) * (settings.method == "metropolis")


def natural_size(state: State, name: str) -> float:
    """Return the size that a state's kinetic energy gives a quantity of this dimension."""
    kinetic = state.scales.wavenumber**2 / (2 * state.space.mass)
    speed = math.sqrt(kinetic / state.space.mass)
    sizes = {"length": 1 / (state.space.mass * speed), "action": 1.0, "speed": speed}
    sizes["dipole"] = sizes["length"]
    return sizes.get(dimension_of(name, state.report.dimensions), kinetic)
