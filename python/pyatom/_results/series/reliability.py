"""The reasons not to trust a statistic of the rows: the summary's, and those of the expression."""

import warnings
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import polars as pl

from pyatom import units
from pyatom._base.notes import AccuracyWarning, Note
from pyatom._engine.settings import FEW_TRAJECTORIES, LABELS
from pyatom._results.analysis.methods import METHOD_NOTES
from pyatom._results.run_data import RunData
from pyatom._results.series.observable import Observable

# Up to this kick², in squared radians of the wavelength, Metropolis keeps time to about 1%.
_LONGEST_KICK = 0.02
_LEAST_ACCEPTANCE = 0.98

TOO_SHORT = Note(
    "too short",
    "Too short for an honest error: the run spans too few correlation times. Run about 4 times "
    f"as long, or use at least {FEW_TRAJECTORIES} trajectories.",
    (),
    withholds=True,
)


class Statistic(NamedTuple):
    """A table in atomic units, and its notes."""

    table: pl.DataFrame
    notes: list[Note]

    def with_warnings(self) -> pl.DataFrame:
        """Return the table, and warn the caller of whoever calls this."""
        for text in dict.fromkeys(note.text for note in self.notes if note.warn):
            warnings.warn(text, AccuracyWarning, stacklevel=3)
        return self.table


def withheld(notes: Iterable[Note]) -> bool:
    """Say whether errors would be falsely small."""
    return any(note.withholds for note in notes)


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


def of_run(observable: Observable) -> list[Note]:
    """Return the summary's notes that hold for an expression."""
    return [note for note in observable.data.summary.notes if _applies_to(note, observable)]


def of_steps(observable: Observable) -> list[Note]:
    """Return the notes on what the steps did not resolve that hold for an expression."""
    settings, ensemble = observable.data.settings, observable.data.ensemble
    notes = METHOD_NOTES[settings.method].unresolved(settings, ensemble)
    return [note for note in notes if _applies_to(note, observable)]


def of_expression(observable: Observable) -> Iterator[Note]:
    """Withhold errors that would take dependent trajectories for independent ones."""
    if observable.mixes_trajectories:
        text = (
            f"{observable.name} mixes the rows of different trajectories, so no error is given. "
            'To follow each path, end it with .over("trajectory").'
        )
        yield Note("of expression", text, (), withholds=True)


def unphysical_time(data: RunData) -> str | None:
    """Say why a run's time is not physical, if a method that rejects moves took long ones."""
    means = dict(data.summary.table.select("quantity", "estimate").rows())
    if means.get("acceptance") is None:
        return None
    settings = data.settings
    rate = 2 * abs(sum(means[name] for name in settings.state.report.kinetic)) * settings.diffusion
    if rate * settings.dt <= _LONGEST_KICK and means["acceptance"] >= _LEAST_ACCEPTANCE:
        return None
    step = settings.dt / max(2, 2 * rate * settings.dt / _LONGEST_KICK)
    return (
        f"Metropolis at a step of {units.time_text(settings.dt)} has no physical clock: use "
        f"method='adaptive', or lower dt to about {units.time_text(float(f'{step:.1g}'))}"
    )
