"""A row for each path: where it started, where and when it ended, and its observables."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from pyatom._engine.ensemble import Ensemble
from pyatom._engine.path_function import ABSORBED, places
from pyatom._engine.settings import Settings
from pyatom._methods.clocks import is_clock, slot_names
from pyatom._waves.values import Note

# The share of paths with an undecided step that is taken for chance.
_MOST_UNDECIDED = 1e-3


def table(settings: Settings, ensemble: Ensemble) -> pl.DataFrame:
    """Return the outcomes as far as the run has got."""
    model, count = ensemble.plan.model, settings.trajectories
    causes, ends = np.zeros(count, np.int64), np.full(count, ensemble.step * settings.dt)
    if model.has_clocks:
        causes, ends = ensemble.slot("cause").astype(np.int64), ensemble.slot("ended")
    labels = pl.Series([ABSORBED, None, *settings.stop], dtype=pl.String)
    columns = {"trajectory": np.arange(count), "t_end": ends, "stopped": labels.gather(causes + 1)}
    first = model.places(model.walkers(ensemble.starts), np.zeros(count))
    last = model.places(ensemble.walkers, ends)
    for index, name in enumerate(places(model.wave)):
        columns |= {f"{name}_start": first[:, index], f"{name}_end": last[:, index]}
    slots = slot_names(settings.observables)
    for name, function in settings.observables.items():
        values = ensemble.slot(slots[name])
        columns[name] = np.where(values < 0, np.nan, values) if is_clock(function) else values
    return pl.DataFrame(columns, nan_to_null=True)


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
        yield Note(text, quantities, withholds=True)
