"""When a passage with no limit stops waiting for its last paths.

The rule goes by the steps taken and by the walkers alone, so it does not depend on the machine, and
a resumed passage gives up where an unbroken one would.
"""

import functools

import numpy as np

from pyatom._base.checks import Floats
from pyatom._engine.ensemble import Ensemble
from pyatom._engine.methods.step_size import FEWEST_PATHS
from pyatom._engine.methods.tapes import TapeModel
from pyatom.states import State

# It gives up when the later half of the time took so many steps, of hydrogen's cost, and no path
# arrived in it, or under a hundredth of them did.
_PATIENCE, _TRICKLE = 1e8, 2e9
# The steps that each path may take while the target draws nearer.
_ON_ITS_WAY = 1e6
_FEWEST_RECORDS = 8
_SAMPLE = 2000


def _on_its_way(ensemble: Ensemble, model: TapeModel, now: float) -> bool:
    """Say whether a packet has come nearer to the target, or the target may come to the paths."""
    state, sample, axes = model.state, ensemble.live[:_SAMPLE], len(model.state.space.axes)
    assert model.clocks
    fields = model.fields(model.timeline.at(now), model.timeline.at(now))
    may_stop = functools.partial(model.clocks.may_stop, fields=fields)

    def clearance(points: Floats, t: float) -> float:
        """Return how far the nearest hundredth of the points are from a stop, by bisection."""
        low, high = np.full((len(points), 1), 2.0**-40), np.full((len(points), 1), 2.0**60)
        for _ in range(16):
            middle = np.sqrt(low * high)
            within = may_stop(points, middle, (t, t))[:, None] > 0
            low, high = np.where(within, low, middle), np.where(within, middle, high)
        return float(np.quantile(high, 0.01, method="lower"))

    points = ensemble.walkers[sample, 0, :axes]
    if may_stop(points, np.zeros(1), (now, 1e6 * now)).any():
        return True
    starts = model.walkers(ensemble.starts[sample])[:, 0, :axes]
    return not state.stationary and clearance(points, now) < 0.99 * clearance(starts, 0.0)


def earliest(state: State, dt: float) -> float:
    """Return the time before which no passage gives up."""
    return max(_FEWEST_RECORDS * dt, 4 * (state.duration or 0))


def hopeless(ensemble: Ensemble) -> bool:
    """Say whether the paths that are still out are unlikely to arrive in a reasonable time."""
    model, live = ensemble.plan.model, ensemble.live
    assert isinstance(model, TapeModel)
    now = ensemble.step * model.dt
    if now < earliest(model.state, model.dt):
        return False
    arrived = np.count_nonzero(ensemble.slot("ended") > now / 2) - len(live)
    # A step on a grid takes longer, but its paths are allowed no fewer.
    each = float(ensemble.slot("inner_steps")[live].mean()) / 2 * model.state.evaluator.cost
    spent = each * max(len(live), FEWEST_PATHS)
    if arrived >= 0.01 * len(live) or spent <= (_TRICKLE if arrived else _PATIENCE):
        return False
    waited = each > _ON_ITS_WAY and spent > _TRICKLE
    return waited or not _on_its_way(ensemble, model, now)
