"""The check for paths that kept to some of a state's lobes, and so show only part of it."""

import math

import numpy as np

from pyatom._base.checks import Floats
from pyatom._engine.ensemble import Ensemble, Record
from pyatom._engine.settings import Settings, snapshot_steps
from pyatom._results.analysis import frames, survivors

# A dip in a marginal parts two lobes if it is this much lower than the peaks on both sides.
_DEEP = 0.25
# A lobe with less than this share of its due was grazed, and not entered.
_GRAZED = 0.02
_MOST_MISSED = 0.03


def _seen(born: Floats, counted: Floats) -> list[tuple[float, bool]]:
    """Cut a marginal at its deep dips. Return each piece's weight, and whether it was entered."""
    dips = [k for k in range(1, len(born) - 1) if born[k - 1] > born[k] <= born[k + 1]]
    peaks = [piece.max() for piece in np.split(born, dips)]
    deep = [dip for k, dip in enumerate(dips) if born[dip] < _DEEP * min(peaks[k : k + 2])]
    pieces = zip(np.split(born, deep), np.split(counted, deep), strict=True)
    # The first bin of a piece holds the node, and so belongs to both sides.
    return [
        (float(due.sum() / born.sum()), bool(found[1:].sum() > _GRAZED * due[1:].sum()))
        for due, found in pieces
    ]


def confined(settings: Settings, ensemble: Ensemble, time: float = math.inf) -> str | None:
    """Say if the paths had kept to some of the lobes, at the first snapshot from a time on."""
    if not ensemble.step or survivors.departure(ensemble):
        return None
    later = [step for step in snapshot_steps(settings) if step and step + 0.5 > time / settings.dt]
    record, state = Record._make(part[:1] for part in ensemble.at(later[:1])), settings.state
    share, entered = 1.0, 1
    for (coordinate,), bins in frames.histograms(ensemble.plan, record).group_by("coordinate"):
        born, counted = bins["born"].to_numpy(), bins["density"].to_numpy()
        if coordinate in state.space.periodic:
            born, counted = (np.roll(values, -int(born.argmin())) for values in (born, counted))
        weights = [weight for weight, seen in _seen(born, counted) if seen]
        share, entered = share * sum(weights), entered * len(weights)
    missed = share < 1 - _MOST_MISSED
    # This also finds the lobes that no marginal shows.
    one_start = settings.trajectories == 1 or isinstance(settings.start, tuple)
    crossed = (
        state.reference.node_count
        and frames.by_name(ensemble.plan, record.totals)["crossings"].any()
    )
    if (one_start and state.reference.node_count and not crossed) or (missed and entered == 1):
        return "never left one lobe"
    return "missed some of the lobes" if missed and entered else None


def confined_text(settings: Settings, how: str) -> str:
    """Return the sentence for what `confined` found."""
    return (
        f"The path{'s' * (settings.trajectories > 1)} {how}, and so "
        f"show{'s' * (settings.trajectories == 1)} only part of {settings.state.label}: "
        "use many trajectories with start='born'."
    )
