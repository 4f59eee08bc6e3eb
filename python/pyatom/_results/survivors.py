"""Runs whose paths end early, at a stop or in an absorber.

Every statistic of such a run is taken over the paths that are still alive, and so is the Born law
beside it. An absorber leaves the survivors in that law, and a stop does not.
"""

import math

import numpy as np

from pyatom._base.checks import Floats
from pyatom._engine.ensemble import Ensemble, Plan, Record
from pyatom.states._parts.values import Window

# A backward run is still compared with |ψ|² if no more than this share was absorbed in its time.
_NEGLIGIBLE_LOSS = 1e-3


def lived(plan: Plan, record: Record) -> Floats:
    """Return the steps for which each path had been followed, as [step, trajectory]."""
    if plan.model.may_end:
        return record.totals[:, :, 0, plan.model.totals.index("lived")]
    return np.broadcast_to(record.steps[:, None].astype(float), record.totals.shape[:2])


def ended(ensemble: Ensemble) -> int:
    """Count the paths that a stop or an absorber has ended."""
    return ensemble.plan.trajectories - len(ensemble.live)


def stopped(ensemble: Ensemble) -> int:
    """Count the paths that a stop has ended."""
    return int((ensemble.slot("cause") > 0).sum()) if ensemble.plan.model.may_end else 0


def _missing_share(ensemble: Ensemble) -> float:
    """Return the share of |ψ|² at the end of a backward run that is absorbed before its start."""
    model = ensemble.plan.model
    if not (model.timeline.backward and model.state.report.absorbs):
        return 0.0
    windows = [Window(1, 0, model.time(step)) for step in (0, ensemble.step)]
    late, early = model.state.reference.survival(windows)
    return float(1 - late / early)


def born_until(ensemble: Ensemble) -> float:
    """Return the time for which paths from the Born law would have kept to it."""
    if _missing_share(ensemble) > _NEGLIGIBLE_LOSS:
        return 0.0
    return ensemble.lived[ensemble.slot("cause") > 0].min() if stopped(ensemble) else math.inf


def departure(ensemble: Ensemble) -> str | None:
    """Say why the paths that are alive need not follow the Born law, if that is so."""
    if count := stopped(ensemble):
        return (
            f"{count:,} of {ensemble.plan.trajectories:,} paths were stopped, and those that go on "
            "do not follow |ψ|²"
        )
    if (share := _missing_share(ensemble)) > _NEGLIGIBLE_LOSS:
        return (
            f"{share:.1%} of |ψ|² is absorbed before t0, and backward paths show only the rest, so "
            "they do not follow |ψ|²"
        )
    return None
