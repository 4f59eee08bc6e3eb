"""The mean of an expression: over all rows, and over the trajectories at each time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from pyatom import stats
from pyatom._base import limits
from pyatom._base.checks import Floats
from pyatom._base.notes import Note
from pyatom._engine.settings import FEW_TRAJECTORIES, LABELS
from pyatom._results import passage_summary
from pyatom._results.analysis import survivors
from pyatom._results.analysis.run_stats import times_longer
from pyatom._results.series import reliability, spread
from pyatom._results.series.observable import Observable
from pyatom._results.series.reliability import Statistic

_DRIFT_SIGMAS = 4
_ROUNDING = 1e-10
_FEWEST_EVENTS = 5
# Hill's estimate of a tail's exponent rests on this many values, and is good to 5%.
_EXTREMES = 400
_HEAVY_TAIL = 1.8


class Sums(NamedTuple):
    """The sums of an expression's values, gathered in one pass."""

    sums: Floats  # [stretch, trajectory]: two stretches if the trajectories are many
    counts: Floats
    history: Floats  # [stretch, (last time's index, sum, count)], over all trajectories
    extremes: Floats  # the largest sizes

    @property
    def mean(self) -> float | None:
        """The mean of the values that are not null."""
        return float(self.sums.sum() / self.counts.sum()) if self.counts.any() else None


def add_by_stretch(totals: Floats, values: Floats, first: int, times: int) -> None:
    """Add the values of consecutive times to the equal stretches that hold them."""
    stretch = np.arange(first, first + len(values)) * len(totals) // times
    starts = np.flatnonzero(np.diff(stretch, prepend=-1))
    totals[stretch[starts]] += np.add.reduceat(values, starts)


def summed(observable: Observable) -> Sums:
    """Sum an expression in one pass over the rows."""
    times, count = observable.data.times_kept, observable.data.settings.trajectories
    fine = min(times, spread.STRETCHES)
    totals = np.zeros((fine if count < FEW_TRAJECTORIES else min(times, 2), count, 2))
    history, extremes, first = np.zeros((fine, 2)), np.zeros(0), 0
    for block in observable.blocks():
        present = ~np.isnan(block)
        both = np.stack([np.where(present, block, 0.0), present], axis=-1)
        add_by_stretch(totals, both, first, times)
        add_by_stretch(history, both.sum(axis=1), first, times)
        sizes = np.abs(block[present])
        if len(extremes) == _EXTREMES:
            sizes = sizes[sizes > extremes[0]]
        extremes = np.sort(np.append(extremes, sizes))[-_EXTREMES:]
        first += len(block)
    ends = -(-np.arange(1, fine + 1) * times // fine) - 1
    return Sums(totals[..., 0], totals[..., 1], np.column_stack([ends, history]), extremes)


def drift(observable: Observable, sums: Floats, counts: Floats) -> Iterator[Note]:
    """Withhold errors if the two halves of an ensemble from a fixed start differ."""
    settings = observable.data.settings
    settled = isinstance(settings.start, str) or not settings.state.stationary
    settled = settled or bool(survivors.stopped(observable.data.ensemble))
    if settled or settings.trajectories < FEW_TRAJECTORIES or len(sums) < 2:
        return
    (early, late), shares = spread.ratio(sums.T[None], counts.T[None])
    change, error = abs(early - late), np.linalg.norm(shares[0, :, 0] - shares[0, :, 1])
    if change > max(_DRIFT_SIGMAS * error, _ROUNDING * abs(early)):
        longer = times_longer(min(1e6, (change / max(error, 1e-300)) ** 2))
        text = (
            f"Too short for an honest error: the first half of {observable.name} differs from the "
            f"whole, so the start is not yet forgotten. Run {longer}, or use start='born'."
        )
        yield Note("drift", text, (), withholds=True)


def _rare(observable: Observable, found: Sums) -> Iterator[Note]:
    """Withhold the error of what few parts of the run have seen, or none."""
    sums, counts = found.sums, found.counts
    if observable.data.settings.trajectories >= FEW_TRAJECTORIES:
        sums, counts = sums.sum(axis=0), counts.sum(axis=0)
    means = sums[counts > 0] / counts[counts > 0]
    events = np.count_nonzero(~np.isclose(means, np.median(means), rtol=1e-9, atol=0))
    # A number that never changes is a constant, but a condition may only not have been met yet.
    constant = not events and observable.kind.is_float() and observable.row_by_row
    if events < _FEWEST_EVENTS and set(observable.sources) - set(LABELS) and not constant:
        text = (
            f"Too short for an honest error: {observable.name} varies in only {events} of the "
            f"run's {len(means):,} parts. Run longer, or use more trajectories."
        )
        yield Note("rare", text, (), withholds=True)


def _heavy_tail(observable: Observable, found: Sums) -> Iterator[Note]:
    extremes = found.extremes
    if found.counts.sum() < 100 * _EXTREMES or not extremes[0]:
        return
    if np.log(extremes / extremes[0]).mean() > 1 / _HEAVY_TAIL:
        text = (
            f"{observable.name} has so heavy a tail that its variance may be infinite and its mean "
            "may not exist, so no error is given. For the energies, summary() uses every step."
        )
        yield Note("heavy tail", text, (), withholds=True)


def caveats(observable: Observable, found: Sums) -> list[Note]:
    """Return the notes that hold for any average of an expression over time."""
    if found.mean is None:
        return [Note("caveats", f"{observable.name} is null in every row.", (), withholds=True)]
    notes = [*reliability.of_run(observable), *reliability.of_expression(observable)]
    for more in (drift(observable, found.sums, found.counts), _rare(observable, found)):
        notes += [] if reliability.withheld(notes) else more
    return [*notes, *_heavy_tail(observable, found)]


def _paths_of_share(observable: Observable, found: Sums) -> int:
    """Return the number of paths if each gives a condition one answer, and all weigh the same."""
    sums, counts = (own.sum(axis=0)[found.counts.any(axis=0)] for own in (found.sums, found.counts))
    of_paths = len(counts) >= FEW_TRAJECTORIES and not np.ptp(counts) and not (sums % counts).any()
    return len(counts) if of_paths and observable.kind == pl.Boolean else 0


def estimate(observable: Observable, found: Sums) -> tuple[float | None, list[Note]]:
    """Return the error of the mean, and the notes on it."""
    notes = caveats(observable, found)
    if found.mean is None or reliability.withheld(notes):
        return None, notes
    if paths := _paths_of_share(observable, found):
        return float(stats.share_stderr(found.mean, paths)), notes
    shares = spread.ratio(found.sums[..., None], found.counts[..., None])[1]
    if observable.data.settings.trajectories >= FEW_TRAJECTORIES:
        shares = shares.sum(axis=0, keepdims=True)[:, found.counts.any(axis=0)]
    parts, rounding = spread.independent_parts(shares, [0]), _ROUNDING * abs(found.mean)
    error = float(parts.errors()[0])
    if not parts.independent and (error > rounding or found.counts.sum() < FEW_TRAJECTORIES):
        return None, [*notes, reliability.TOO_SHORT]
    return max(error, rounding), notes


def mean(observables: list[Observable]) -> Statistic:
    """Average each expression over all rows."""
    rows, notes = [], []
    for observable in observables:
        found = summed(observable)
        error, own = estimate(observable, found)
        rows.append((observable.name, found.mean, error))
        notes += own
    schema = {"quantity": pl.String, "estimate": pl.Float64, "stderr": pl.Float64}
    return Statistic(pl.DataFrame(rows, schema=schema, orient="row"), notes)


def running(observable: Observable) -> tuple[Statistic, float | None]:
    """Return the mean of the rows up to some times, and the error of the last."""
    found = summed(observable)
    error, notes = estimate(observable, found)
    sums, counts = np.cumsum(found.history[:, 1:], axis=0).T
    columns = {
        "t": observable.data.times(found.history[:, 0]),
        "estimate": sums / np.where(counts > 0, counts, np.nan),
    }
    return Statistic(pl.DataFrame(columns, nan_to_null=True), notes), error


def _at_each_time(block: Floats, *, is_share: bool) -> Floats:
    """Return the mean, its error and the number of values, as [time, 3]."""
    present = ~np.isnan(block)
    counts = present.sum(axis=1)
    means = np.where(present, block, 0.0).sum(axis=1) / np.where(counts > 0, counts, np.nan)
    squares = np.where(present, block - means[:, None], 0.0) ** 2
    many = np.maximum(counts, FEW_TRAJECTORIES)
    errors = np.sqrt(squares.sum(axis=1) / (many * (many - 1.0)))
    errors *= np.where(many < 64, stats.student_factor(many.astype(float)), 1.0)
    if is_share:
        errors = stats.share_stderr(means, counts)
    else:
        for time in np.flatnonzero(counts >= passage_summary.FEWEST_TO_JUDGE_A_TAIL):
            if passage_summary.heavy_tailed(block[time, present[time]]):
                errors[time] = np.nan
    return np.column_stack([means, np.where(counts < FEW_TRAJECTORIES, np.nan, errors), counts])


def ensemble(observable: Observable) -> Statistic:
    """Average an expression over the trajectories, at each kept time."""
    data = observable.data
    limits.require_memory(64 * data.times_kept, "a mean at each kept time", "raise every")
    is_share = observable.kind == pl.Boolean
    found = [_at_each_time(block, is_share=is_share) for block in observable.blocks()]
    means, errors, counts = np.concatenate(found).T
    notes = [*reliability.of_expression(observable)]
    # Paths from a given start estimate that start's future, however little of the state they see.
    if isinstance(data.settings.start, str) and data.settings.trajectories >= FEW_TRAJECTORIES:
        notes += reliability.of_run(observable) if data.ensemble.step else []
    else:
        notes += reliability.of_steps(observable)
        notes += (
            [Note("ensemble", f"{problem}.", ())]
            if (problem := reliability.unphysical_time(data))
            else []
        )
    heavy = np.count_nonzero(np.isnan(errors) & (counts >= FEW_TRAJECTORIES))
    if reliability.withheld(notes):
        errors = np.full_like(errors, np.nan)
    elif heavy:
        text = (
            f"At {heavy:,} of {len(counts):,} times a few paths hold most of the variance of "
            f"{observable.name}, so it has no error there, and its mean may not exist."
        )
        notes.append(Note("ensemble", text, (), withholds=True))
    elif few := np.count_nonzero((counts > 0) & (counts < FEW_TRAJECTORIES)):
        text = (
            f"An honest error at one instant takes {FEW_TRAJECTORIES} trajectories, and "
            f"{observable.name} has fewer at {few:,} of {len(counts):,} times: use more."
        )
        notes.append(Note("ensemble", text, (), withholds=True))
    columns = {"t": data.times(np.arange(len(means))), "estimate": means, "stderr": errors}
    return Statistic(pl.DataFrame(columns, nan_to_null=True), notes)
