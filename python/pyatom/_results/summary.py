"""A run's averages with errors that can be trusted, or with the reason why there are none."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from pyatom import stats, units
from pyatom._base import console
from pyatom._base.notes import Note
from pyatom._engine.ensemble import Ensemble, kernel_note
from pyatom._engine.settings import FEW_TRAJECTORIES, Settings, block_steps, snapshot_steps
from pyatom._results.analysis import frames, survivors
from pyatom._results.analysis.methods import METHOD_NOTES
from pyatom._results.analysis.run_stats import TOO_SHORT, RunStats
from pyatom._results.precision import Verdict, judge
from pyatom._results.rare_lobes import stratified
from pyatom._results.remedy import Remedy
from pyatom._results.table import Estimates, Layout

_MANY_TRAJECTORIES = 32
# No sum of many steps is known better than this, relative to its size.
_ROUNDING = 1e-10


class Summary(NamedTuple):
    """The table in atomic units, and its notes."""

    table: pl.DataFrame
    notes: list[Note]
    dimensions: units.Dimensions = units.NONE
    # A call that would give the errors that are missing.
    remedy: Remedy | None = None
    # Of a finished round of a run at a precision.
    verdict: Verdict = Verdict(None, None)

    def with_warnings(self, system: str) -> Estimates:
        """Return the table in these units, and warn the caller of whoever calls this."""
        table = units.convert_columns(self.table, system, self.dimensions)
        shown = console.warn_each((note.text for note in self.notes if note.warn), stacklevel=3)
        return Estimates.of(table, shown, self.remedy.in_python() if self.remedy else "")

    def layout(self, owner: object, system: str = "au", *, shell: bool = False) -> Layout:
        """Lay the summary out under the name of its run or passage."""
        table = units.convert_columns(self.table, system, self.dimensions)
        closing = self.remedy and (self.remedy.in_shell() if shell else self.remedy.in_python())
        return Layout.of(table, self.notes, repr(owner)[1:-1])._replace(closing=closing or "")


def _summarised(ensemble: Ensemble) -> tuple[str, ...]:
    model = ensemble.plan.model
    return (
        *model.state.report.quantities,
        *(tally.name for tally in model.tallies if tally.summarised),
    )


def _spread_error(values: np.ndarray) -> float:
    error = stats.bootstrap_stderr(values) or 0.0
    if (count := len(values)) < _MANY_TRAJECTORIES:
        error *= stats.student_factor(count) * (count / (count - 1)) ** 0.5
    return float(error)


def _recorded_blocks(settings: Settings, ensemble: Ensemble) -> range:
    """Return the finest blocks on record. A run that was cut short began with coarser ones."""
    recorded = {int(step) for record in ensemble.history for step in record.steps}
    length = block_steps(settings.steps).step
    while not recorded.issuperset(range(length, ensemble.step, length)):
        length *= 2
    return range(length, ensemble.step + 1, length)


def _run_stats(settings: Settings, ensemble: Ensemble, exact: dict[str, float]) -> RunStats:
    """Gather the estimates, their errors from the numbers alone, and their history."""
    steps, few = ensemble.step, settings.trajectories < FEW_TRAJECTORIES
    blocks = _recorded_blocks(settings, ensemble) if few else range(0)
    record = ensemble.at(blocks if few else snapshot_steps(settings))
    totals = frames.by_name(ensemble.plan, record.totals[:, :, 0])
    if survivors.any_ended(ensemble):
        lengths, times = survivors.lived(ensemble.plan, record), record.steps.astype(float)
        counts = {"lived", *(own.name for own in ensemble.plan.model.tallies if not own.averaged)}
        for name in totals.keys() - counts:
            totals[name] = survivors.linearised(totals[name], times, lengths)
    errors: dict[str, float | None] = {}
    for name in _summarised(ensemble):
        if few:
            sums = np.diff(totals[name][: steps // blocks.step], axis=0, prepend=0)
            errors[name] = stats.blocking_stderr(sums.T / blocks.step)
        else:
            errors[name] = _spread_error(totals[name][-1] / steps)
    means = {name: float(values[-1].mean() / steps) for name, values in totals.items()}
    run_stats = RunStats(settings, ensemble, record.steps, totals, means, errors, exact)
    # The only error of a constant is that of rounding, which no spread can show.
    errors |= {name: abs(means[name] - exact[name]) for name in run_stats.constant}
    return run_stats


def _notes(run_stats: RunStats) -> list[Note]:
    """Return every note that applies, but only the first reason to withhold each error."""
    method = METHOD_NOTES[run_stats.settings.method]
    notes: list[Note] = []
    withheld: set[str] = set()
    for note in method.caveats(run_stats):
        if note.quantities and not (note.withholds and withheld.issuperset(note.quantities)):
            notes.append(note)
            withheld.update(note.quantities if note.withholds else ())
    for note in run_stats.state.reference.notes(run_stats.elapsed, run_stats.settings.timeline):
        notes.append(note)
        # A fault of the state explains a miss, which is then not the method's.
        withheld.update(note.quantities if note.warn else ())
    notes += [note for note in method.bias(run_stats, withheld) if note.quantities]
    if kernels := kernel_note([run_stats.ensemble]):
        notes.append(Note("notes", kernels, (), warn=False))
    return notes


def summarise(settings: Settings, ensemble: Ensemble) -> Summary:
    """Return the summary of a run as far as it has got."""
    steps, names = ensemble.step, _summarised(ensemble)
    exact = settings.state.reference.means(ensemble.plan.model.window(steps))
    means: dict[str, float] = {}
    errors: dict[str, float | None] = {}
    notes = [
        Note("summarise", "The run took no steps, so it has no averages.", names, withholds=True)
    ]
    if steps and ensemble.lived.any():
        run_stats = stratified(_run_stats(settings, ensemble, exact))
        means, errors, notes = run_stats.means, run_stats.errors, _notes(run_stats)
        if not run_stats.keeps_born_law:
            exact = {name: exact[name] for name in run_stats.constant}

    for name, error in errors.items():
        errors[name] = None if error is None else max(error, _ROUNDING * abs(means[name]))
    found = {name: (means.get(name), errors.get(name)) for name in names}
    own = settings.state.report.dimensions
    table = table_of(found, notes, exact, own)
    if settings.goal and means and ensemble.complete:
        verdict = judge(settings, ensemble, table, notes)
        return Summary(table, [*notes, *filter(None, [verdict.note])], own, verdict=verdict)
    too_short = any(note.withholds and note.text.startswith(TOO_SHORT) for note in notes)
    has_remedy = too_short and settings.state.sampler.normalisable
    return Summary(table, notes, own, Remedy(settings) if has_remedy else None)


def table_of(
    found: Mapping[str, tuple[float | None, float | None]],
    notes: Sequence[Note],
    exact: Mapping[str, float] | None = None,
    dimensions: units.Dimensions = units.NONE,
) -> pl.DataFrame:
    """Put estimates beside their notes, and their errors unless a note withholds them."""
    rows = []
    for name, (estimate, error) in found.items():
        own = [note for note in notes if name in note.quantities]
        error = None if any(note.withholds for note in own) else error
        text = " ".join(note.text for note in own) or None
        unit = units.row_unit(name, own=dimensions)[0]
        rows.append((name, estimate, error, (exact or {}).get(name), unit, text))
    numbers = dict.fromkeys(("estimate", "stderr", "exact"), pl.Float64)
    schema = {"quantity": pl.String, **numbers, "unit": pl.String, "note": pl.String}
    return pl.DataFrame(rows, schema=schema, orient="row").fill_nan(None)
