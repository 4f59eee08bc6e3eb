"""The mean of an expression: over all rows, and over the trajectories at each time."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from pyatom._base import limits
from pyatom._base.advice import time_argument
from pyatom._base.checks import Floats
from pyatom._base.notes import Note
from pyatom._engine.settings import FEW_TRAJECTORIES, LABELS
from pyatom._results import diagnostics, remedies
from pyatom._results.run_data import RunData
from pyatom._results.series.observable import Observable
from pyatom._results.table import Estimates, frame_of, warn_of, withheld
from pyatom.stats import _estimator as estimator

# As many as the summary cuts a path into.
STRETCHES = 512
# Hill's estimate of a tail's exponent rests on this many values, and is good to 5%.
_EXTREMES = 400
# Up to this kick², in squared radians of the wavelength, Metropolis keeps time to about 1%.
_LONGEST_KICK = 0.02
_LEAST_ACCEPTANCE = 0.98


def _applies_to(note: Note, observable: Observable) -> bool:
    """Say whether a note on some of the summary's averages holds for an expression too."""
    state, named = observable.data.settings.state, set(note.quantities)
    if observable.column in state.report.quantities:
        return observable.column in named
    sources = set(observable.sources) - set(LABELS)
    if not sources:
        return False
    if named & {*sources, *state.report.slow} or not state.report.slow:
        return True
    # A lobe that moves none of the summary's averages may move this one, as 2p0's move z.
    return note.withholds and any(
        named & set(own.spiked)
        and not (own.coordinate and sources <= set(state.space.coordinates) - {own.coordinate})
        for own in state.reference.lobes
    )


def _inherited(observable: Observable, notes: Iterable[Note]) -> Iterator[Note]:
    """Yield those of the run's notes that hold for an expression, and one if it mixes paths."""
    yield from (note for note in notes if _applies_to(note, observable))
    if observable.mixes_trajectories:
        text = (
            f"{observable.name} mixes the rows of different trajectories, so no error is given. "
            'To follow each path, end it with .over("trajectory").'
        )
        yield Note("mixes paths", text, withholds=True)


def unphysical_time(data: RunData) -> str | None:
    """Say why a run's time is not physical, if a method that rejects moves took long ones."""
    means = dict(data.summary.table.select("quantity", "estimate").rows())
    if means.get("acceptance") is None:
        return None
    settings = data.settings
    if settings.state.sampler.sweep_dt:
        return "a sweep of Metropolis has no physical time: use method='adaptive'"
    rate = 2 * abs(sum(means[name] for name in settings.state.report.kinetic)) * settings.diffusion
    if rate * settings.dt <= _LONGEST_KICK and means["acceptance"] >= _LEAST_ACCEPTANCE:
        return None
    step = settings.dt / max(2, 2 * rate * settings.dt / _LONGEST_KICK)
    return (
        f"Metropolis at a step of {settings.units.text(settings.dt, 'time')} has no physical time: "
        f"use method='adaptive', or lower dt to about {time_argument('dt', step, settings.units)}"
    )


class Sums(NamedTuple):
    """An expression's mean over all rows, with what it was made from."""

    mean: float
    error: float
    notes: list[Note]
    sums: Floats  # [stretch, trajectory], with one stretch if the trajectories are many
    counts: Floats
    history: Floats  # [stretch, (sum, count)], over all trajectories


def _add_by_stretch(totals: Floats, values: Floats, first: int, times: int) -> None:
    """Add the values of consecutive times to the equal stretches that hold them."""
    stretch = np.arange(first, first + len(values)) * len(totals) // times
    starts = np.flatnonzero(np.diff(stretch, prepend=-1))
    totals[stretch[starts]] += np.add.reduceat(values, starts)


def _one_pass(observable: Observable, stretches: int) -> tuple[Floats, Floats, Floats]:
    """Return sums and counts by stretch and path, the same in finer stretches, and the extremes."""
    times, count = observable.data.times_kept, observable.data.settings.trajectories
    totals = np.zeros((min(times, stretches), count, 2))
    history, extremes, first = np.zeros((min(times, STRETCHES), 2)), np.zeros(0), 0
    for block in observable.blocks():
        present = ~np.isnan(block)
        both = np.stack([np.where(present, block, 0.0), present], axis=-1)
        _add_by_stretch(totals, both, first, times)
        _add_by_stretch(history, both.sum(axis=1), first, times)
        sizes = np.abs(block[present])
        if len(extremes) == _EXTREMES:
            sizes = sizes[sizes > extremes[0]]
        extremes = np.sort(np.append(extremes, sizes))[-_EXTREMES:]
        first += len(block)
    return np.moveaxis(totals, -1, 0), history, extremes


def summed(observable: Observable) -> Sums:
    """Average an expression in one pass over the rows."""
    data, settings, name = observable.data, observable.data.settings, observable.name
    few = settings.trajectories < FEW_TRAJECTORIES
    stretches, history, extremes = _one_pass(observable, STRETCHES if few else 2)
    sums, counts = stretches if few else stretches.sum(axis=1, keepdims=True)
    if not counts.any():
        note = Note("no mean", f"{name} is null in every row.", withholds=True)
        return Sums(np.nan, np.nan, [note], sums, counts, history)
    # What reads only labels, such as t, is the same in every run.
    random = not {*LABELS}.issuperset(observable.sources)
    plain = observable.kind.is_float() and observable.row_by_row
    is_condition = random and observable.kind == pl.Boolean
    found = estimator.estimate(
        sums, counts, is_condition=is_condition, may_be_constant=plain or not random
    )

    notes = [*_inherited(observable, data.summary.notes)]
    advice = remedies.open_to(settings)
    doubts = [*found.notes(name, advice)]
    fixed_start = not isinstance(settings.start, str) and not (data.ensemble.causes > 0).any()
    may_drift = fixed_start and settings.state.stationary and not few and data.times_kept > 1
    if may_drift and (sigmas := diagnostics.drift(*stretches)):
        doubts.insert(0, diagnostics.not_forgotten(sigmas, advice))
    # Single rows show a tail that the sums of long paths hide.
    if counts.sum() >= 100 * _EXTREMES and extremes[0] and estimator.is_power_tail(extremes):
        text = estimator.flaw_note("heavy tail", name, advice).text
        text += " For the energies, summary() uses every step."
        notes.append(Note("heavy tail", text, withholds=True))
    notes += [] if withheld(notes) else doubts[:1]
    error = np.nan if withheld(notes) else max(found.error, estimator.ROUNDING * abs(found.mean))
    return Sums(found.mean, error, notes, sums, counts, history)


def mean(observables: list[Observable]) -> Estimates:
    """Average each expression over all rows."""
    found = [(observable.name, *summed(observable)[:3]) for observable in observables]
    warn_of(note for *_, notes in found for note in notes)
    return Estimates(frame_of([row[:3] for row in found]))


def running(observable: Observable) -> tuple[pl.DataFrame, float | None]:
    """Return the mean of the rows up to some times, and the error of the last."""
    found, data = summed(observable), observable.data
    sums, counts = np.cumsum(found.history, axis=0).T
    ends = -(-np.arange(1, len(sums) + 1) * data.times_kept // len(sums)) - 1
    columns = {"t": data.times(ends), "estimate": sums / np.where(counts > 0, counts, np.nan)}
    warn_of(found.notes)
    return pl.DataFrame(columns, nan_to_null=True), None if np.isnan(found.error) else found.error


def ensemble(observable: Observable) -> pl.DataFrame:
    """Average an expression over the trajectories, at each kept time."""
    data, settings = observable.data, observable.data.settings
    limits.require_memory(64 * data.times_kept, "a mean at each kept time", "raise every")
    is_condition = observable.kind == pl.Boolean
    blocks = [estimator.of_values(own.T, is_condition=is_condition) for own in observable.blocks()]
    means, errors, flaws = (np.concatenate([own[k] for own in blocks], -1) for k in range(3))
    found = estimator.Estimate(means, errors, flaws)
    if isinstance(settings.start, str) and settings.trajectories >= FEW_TRAJECTORIES:
        notes = [*_inherited(observable, data.summary.notes if data.ensemble.step else ())]
    else:
        # Paths from a given start estimate its future, however little of the state they see.
        notes = [*_inherited(observable, diagnostics.unresolved(settings, data.ensemble))]
        if problem := unphysical_time(data):
            notes.append(Note("unphysical time", f"{problem}."))
    errors = np.full_like(found.mean, np.nan) if withheld(notes) else found.error
    # A mean at one time gains nothing from later ones.
    advice = remedies.open_to(settings)._replace(room=1)
    warn_of(notes if withheld(notes) else [*notes, *found.notes(observable.name, advice)])
    columns = {"t": data.times(np.arange(len(errors))), "estimate": found.mean, "stderr": errors}
    return pl.DataFrame(columns, nan_to_null=True)
