"""A run's averages with errors that can be trusted, or with the reason why there are none."""

import contextlib
import shlex
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import polars as pl

from pyatom import states
from pyatom._base.advice import for_the_command
from pyatom._base.columns import NONE, Dimensions, convert_columns, row_unit
from pyatom._base.notes import Note
from pyatom._base.unit_systems import Units
from pyatom._engine.ensemble import Ensemble, kernel_note
from pyatom._engine.settings import Settings
from pyatom._results import bias, diagnostics, lobes
from pyatom._results.averages import Averages, summarised
from pyatom._results.precision import judge
from pyatom._results.table import Estimates, Layout, frame_of, withheld


class Summary(NamedTuple):
    """The table in atomic units, and its notes."""

    table: pl.DataFrame
    notes: list[Note]
    dimensions: Dimensions = NONE
    # The state, if a run of it at a precision would give the errors that are missing.
    to_repeat: states.State | None = None
    # The paths that a precision still calls for.
    next_round: int = 0

    def with_warnings(self, asked: str | None, own: Units) -> Estimates:
        """Give the warnings, and return the table in the units asked for, or else atomic."""
        table = convert_columns(self.table, "au" if asked is None else asked, self.dimensions)
        estimates = Estimates.of(table, self.notes, self._remedy(shell=False))
        if asked is None and own != "au":
            shown = convert_columns(self.table, own, self.dimensions)
            estimates.show_as(shown, f'summary("{own}")')
        return estimates

    def layout(self, owner: object, system: Units, *, shell: bool = False) -> Layout:
        """Lay the summary out under the name of its run or passage."""
        table = convert_columns(self.table, system, self.dimensions)
        notes = [
            own._replace(text=for_the_command(own.text)) if shell else own for own in self.notes
        ]
        return Layout.of(table, notes, repr(owner)[1:-1], self._remedy(shell=shell))

    def _remedy(self, *, shell: bool) -> str:
        """Return the call or the command to make, naming the state if its name alone gives it."""
        if (state := self.to_repeat) is None:
            return ""
        named = False
        # Naming a solved state would mean solving it again, so only the command does.
        with contextlib.suppress(ValueError):
            named = (shell or not state.sources) and states.state(state.name) == state
        purpose = "For an error on every average"
        if not shell:
            argument = f'"{state.name}"' if named else "run.state"
            return f"{purpose}: pyatom.simulate({argument}, precision=0.01)"
        command = f"{purpose}: pyatom run {shlex.quote(state.name)} --precision 1%"
        return command * (named and not state.name.startswith("-"))


def _notes(averages: Averages) -> list[Note]:
    """Return every note that applies, but only the first reason to withhold each error."""
    notes, explained = [], set[str]()
    for note in diagnostics.notes(averages):
        if note.quantities and not (note.withholds and explained.issuperset(note.quantities)):
            notes.append(note)
            explained.update(note.quantities if note.withholds else ())
    for note in averages.state.reference.notes(averages.elapsed, averages.settings.timeline):
        notes.append(note)
        # A fault of the state explains a miss, which is then not the method's.
        explained.update(note.quantities if note.warn else ())
    notes += [note for note in bias.notes(averages, explained) if note.quantities]
    if kernels := kernel_note([averages.ensemble]):
        notes.append(Note("several kernels", kernels, warn=False))
    return notes


def summarise(settings: Settings, ensemble: Ensemble) -> Summary:
    """Return the summary of a run as far as it has got."""
    state, names, own = settings.state, summarised(settings), settings.state.report.dimensions
    exact = state.reference.means(ensemble.plan.model.window(ensemble.step))
    if not (ensemble.step and ensemble.lived.any()):
        text = "The run took no steps, so it has no averages."
        notes = [Note("no steps", text, names, withholds=True)]
        return Summary(table_of(dict.fromkeys(names, (None, None)), notes, exact, own), notes, own)
    lobes.stratify(averages := Averages(settings, ensemble, exact))
    if not averages.keeps_born_law:
        exact = {name: exact[name] for name in averages.constant}
    notes = _notes(averages)
    found = {name: (averages.means[name], averages.errors[name]) for name in names}
    table = table_of(found, notes, exact, own)
    next_round, verdict = judge(averages, table, notes)
    if verdict:
        return Summary(table, [*notes, verdict], own, next_round=next_round)
    too_short = any(note.code in diagnostics.MENDED_BY_MORE_PATHS for note in notes)
    return Summary(table, notes, own, state if too_short and state.sampler.normalisable else None)


def table_of(
    found: Mapping[str, tuple[float | None, float | None]],
    notes: Sequence[Note],
    exact: Mapping[str, float],
    dimensions: Dimensions = NONE,
) -> pl.DataFrame:
    """Put estimates beside their notes, and their errors unless a note withholds them."""
    rows = []
    for name, (estimate, error) in found.items():
        own = [note for note in notes if name in note.quantities]
        text = " ".join(note.text for note in own) or None
        unit = row_unit(name, dimensions)
        rows.append((name, estimate, None if withheld(own) else error, exact.get(name), unit, text))
    return frame_of(rows, "exact", "unit", "note")
