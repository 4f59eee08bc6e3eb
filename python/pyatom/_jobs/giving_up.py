"""When a passage with no limit stops waiting for its last paths.

The rule goes by the steps taken and by the walkers alone, so it does not depend on the machine, and
a resumed passage gives up where an unbroken one would.
"""

import functools
from dataclasses import replace

import numpy as np

from pyatom import units
from pyatom._base.checks import Floats
from pyatom._base.notes import warn
from pyatom._engine import methods, work
from pyatom._engine.driver import drive
from pyatom._engine.ensemble import Ensemble
from pyatom._engine.executors import Resources
from pyatom._engine.methods import step_size, windows
from pyatom._engine.methods.tapes import TapeModel
from pyatom._engine.settings import PassageRunSettings
from pyatom.states import State

# It gives up when the later half of the time took so many steps, of hydrogen's cost, and no path
# arrived in it, or under a hundredth of them did.
_PATIENCE, _TRICKLE = 1e8, 2e9
# The steps that each path may take while the target draws nearer.
_ON_ITS_WAY = 1e6
_FEWEST_RECORDS = 8
_SAMPLE = 2000
_PILOT_PATHS, _SECONDS_FOR_A_PILOT = 32, 5.0


def _on_its_way(ensemble: Ensemble, model: TapeModel, now: float) -> bool:
    """Say whether a packet has come nearer to the target, or the target may come to the paths."""
    state, sample, axes = model.state, ensemble.live[:_SAMPLE], len(model.state.space.axes)
    assert model.clocks
    fields = windows.fields(state, model.timeline.at(now), model.timeline.at(now))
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


def _earliest(state: State, dt: float) -> float:
    """Return the time before which no passage gives up."""
    return max(_FEWEST_RECORDS * dt, 4 * (state.duration or 0))


def hopeless(ensemble: Ensemble) -> bool:
    """Say whether the paths that are still out are unlikely to arrive in a reasonable time."""
    model, live = ensemble.plan.model, ensemble.live
    assert isinstance(model, TapeModel)
    now = ensemble.step * model.dt
    if now < _earliest(model.state, model.dt):
        return False
    arrived = np.count_nonzero(ensemble.slot("ended") > now / 2) - len(live)
    # Unlike `work.work`, this adds nothing for a grid, which would give its paths fewer steps.
    each = float(ensemble.slot("inner_steps")[live].mean()) / 2 * model.state.evaluator.cost
    spent = each * max(len(live), work.FEWEST_PATHS)
    if arrived >= 0.01 * len(live) or spent <= (_TRICKLE if arrived else _PATIENCE):
        return False
    waited = each > _ON_ITS_WAY and spent > _TRICKLE
    return waited or not _on_its_way(ensemble, model, now)


def warn_if_out_of_reach(settings: PassageRunSettings, threads: int) -> None:
    """Follow a few paths of a moving state first, if all would take long to be given up on."""
    state, start, span = settings.state, settings.start, _earliest(settings.state, settings.dt)
    many = settings.trajectories >= 10 * _PILOT_PATHS
    if not (many and settings.limit is None and state.duration):
        return
    steps = span * sum(step_size.steps_per_time(state))
    if work.seconds(settings, steps, threads) < _SECONDS_FOR_A_PILOT:
        return
    start = start[:_PILOT_PATHS] if isinstance(start, np.ndarray) else start
    few = replace(settings, trajectories=_PILOT_PATHS, start=start).until(span)
    drive(pilot := Ensemble.begin(methods.plan(few)), Resources(threads))
    if not (pilot.slot("cause") > 0).any():
        text = (
            f"None of the first {_PILOT_PATHS} paths arrives within {units.time_text(span)}, "
            "so the target may lie where ψ does not go. Following all paths will take long: "
            "check the target, or set limit=."
        )
        warn(text, UserWarning)
