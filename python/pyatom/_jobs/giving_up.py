"""When a passage with no limit stops waiting for its last paths.

The rule goes by the steps taken and by the walkers alone, so it does not depend on the machine, and
a resumed passage gives up where an unbroken one would.
"""

from dataclasses import replace

import numpy as np

from pyatom._base.checks import Floats
from pyatom._engine.ensemble import Ensemble
from pyatom._engine.methods import windows
from pyatom._engine.methods.clocks import Clocks
from pyatom._engine.methods.tapes import TapeModel
from pyatom.states import State

# It gives up when the later half of the time took so many steps, of hydrogen's cost, and no path
# arrived in it, or under a hundredth of them did.
_PATIENCE, _TRICKLE = 1e8, 2e9
# The steps that each path may take while the target draws nearer.
_ON_ITS_WAY = 1e6
# So few paths take as long as this many.
_FEWEST_LANES = 8
_FEWEST_RECORDS = 8
_SAMPLE = 2000


def _clearance(clocks: Clocks, points: Floats, t: float) -> float:
    """Return about how far the nearest hundredth of the points are from a stop, by bisection."""
    low, high = np.full(len(points), 2.0**-40), np.full(len(points), 2.0**60)
    for _ in range(16):
        middle = np.sqrt(low * high)
        within = clocks.may_stop(points, middle, (t, t)) > 0
        low, high = np.where(within, low, middle), np.where(within, middle, high)
    return float(np.quantile(high, 0.01, method="lower"))


def _on_its_way(ensemble: Ensemble, model: TapeModel, now: float) -> bool:
    """Say whether a packet has come nearer to the target, or the target may come to the paths."""
    clocks, state, sample = model.clocks, model.state, ensemble.live[:_SAMPLE]
    assert clocks is not None
    assert clocks.stop is not None
    clocks = replace(
        clocks, stop=clocks.stop.bind(windows.fields(state, *[model.timeline.at(now)] * 2))
    )
    points = ensemble.walkers[sample, 0, : len(state.space.axes)]
    if clocks.may_stop(points, 0.0, (now, 1e6 * now)).any():
        return True
    starts = model.steps.start.evaluate(ensemble.starts[sample])[:, : points.shape[1]]
    nearer = _clearance(clocks, points, now) < 0.99 * _clearance(clocks, starts, 0.0)
    return nearer and not state.stationary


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
    each = float(ensemble.slot("inner_steps")[live].mean()) / 2 * model.state.evaluator.cost
    work = each * max(len(live), _FEWEST_LANES)
    if arrived >= 0.01 * len(live) or work <= (_TRICKLE if arrived else _PATIENCE):
        return False
    return (each > _ON_ITS_WAY and work > _TRICKLE) or not _on_its_way(ensemble, model, now)
