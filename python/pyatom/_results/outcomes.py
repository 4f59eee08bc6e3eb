"""A row for each path: where it started, where and when it ended, and its observables."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from pyatom._base.checks import Floats
from pyatom._base.notes import Note
from pyatom._engine.ensemble import Ensemble
from pyatom._engine.methods.clocks import is_clock, slot_names
from pyatom._engine.path_function import ABSORBED, places
from pyatom._engine.settings import Settings
from pyatom._results.analysis.methods import METHOD_NOTES

# The share of paths with an undecided step that is taken for chance.
_MOST_UNDECIDED = 1e-3


def table(settings: Settings, ensemble: Ensemble, starts: Floats | None = None) -> pl.DataFrame:
    """Return the outcomes as far as the run has got."""
    model, count, ends = ensemble.plan.model, settings.trajectories, ensemble.lived
    causes = (ensemble.slot("cause") if model.has_clocks else np.zeros(count)).astype(np.int64)
    labels = pl.Series([ABSORBED, None, *settings.stop], dtype=pl.String)
    columns = {
        "trajectory": np.arange(count),
        "t_end": settings.timeline.at(ends),
        "stopped": labels.gather(causes + 1),
    }
    first = model.places(model.walkers(ensemble.starts if starts is None else starts), 0 * ends)
    last = model.places(ensemble.walkers, ends)
    for index, name in enumerate(places(model.state)):
        columns[f"{name}_start"] = pl.Series(first[:, index], nan_to_null=True)
        columns[f"{name}_end"] = last[:, index]
    slots = slot_names(settings.observables)
    for name, function in settings.observables.items():
        # An integral that is undefined stays NaN, which no mean skips.
        columns[name] = values = ensemble.slot(slots[name])
        if is_clock(function):
            times = np.where(values < 0, np.nan, settings.timeline.at(values))
            columns[name] = pl.Series(times, nan_to_null=True)
    return pl.DataFrame(columns)


def undecided(ensemble: Ensemble, quantities: tuple[str, ...]) -> Iterator[Note]:
    """Yield a note if the search for a condition within the steps ran out of work."""
    if not ensemble.plan.model.has_clocks:
        return
    share = float(np.mean(ensemble.slot("undecided") > 0))
    if share > _MOST_UNDECIDED:
        text = (
            f"For {share:.1%} of the paths a condition could be neither found nor ruled out within "
            "some step, so a touch may have been missed and no error is given. That happens if the "
            "region has no thickness, or if terms cancel: write it as a simple comparison."
        )
        yield Note("undecided", text, quantities, withholds=True)


def unreliable(
    settings: Settings, ensemble: Ensemble, quantities: tuple[str, ...]
) -> Iterator[Note]:
    """Yield the notes on conditions and steps that were not resolved, for any outcome."""
    yield from undecided(ensemble, quantities)
    for note in METHOD_NOTES[settings.method].unresolved(settings, ensemble):
        # A note on the energies alone says nothing of where paths go.
        if note.quantities == settings.state.report.quantities:
            yield note._replace(quantities=quantities)
