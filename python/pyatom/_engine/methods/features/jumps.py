"""Surfaces across which the local step changes suddenly, as it does where V jumps.

The trapezoidal rule errs in opposite senses on the two sides of a jump in its integrand. The errors
cancel if the steps are equal there, and otherwise leave a bias that falls only as √h.
"""

import numpy as np

from pyatom._base.checks import Floats
from pyatom._engine.methods.features.probe import KICK, LOG_MODULUS, Probe, Trials, norm
from pyatom._engine.methods.features.scan import RARE, Narrow, beside, median_level

# At a jump the kick changes by more than this share, and so many times more than beside it.
# The dip about a node or a nucleus has two sides, and so does not pass for one.
_SMALLEST, _ABRUPT = 0.02, 4.0
_HALVINGS = 20
# A smooth V needs a bound if a step can end where the kick is only this share of its own.
_STEEP = 0.7
# In kicks, the half of the longest trial.
_LONGEST = 32.0
# Further trials follow what was found along its surface. What too few of them meet is no surface.
_ROUNDS, _FOLLOWERS, _FEWEST = 3, 1024, 16
# The step is even for so many of its lengths on each side, and is this share of the shorter side's.
_EVEN, _SHARE = 2.0, 0.9


def _locate(probe: Probe, trials: Trials, lowest: float) -> Narrow:
    """Bisect each trial about the largest second difference of the kick, until that is a jump."""
    found = Narrow(trials.centres[:0], np.empty(0))
    for _ in range(_HALVINGS):
        # Five points on the trial, and one beyond each end.
        halves = trials.halves / 2
        values = probe.evaluate(trials.centres + np.arange(-3, 4)[:, None, None] * halves)
        kicks = np.where(values[..., KICK] > 0, values[..., KICK], np.nan)
        rises = 2 * np.diff(kicks, axis=0) / (kicks[1:] + kicks[:-1])
        sizes, shortest = np.abs(rises), kicks[2:5].min(axis=0)

        second = np.sort(sizes, axis=0)[-2]
        done = sizes[2:4].max(axis=0) > np.maximum(_ABRUPT * second, _SMALLEST)
        done &= np.isfinite(kicks).all(axis=0) & (norm(halves) <= shortest)
        kept = done & (values[2:5, :, LOG_MODULUS].max(axis=0) > lowest)
        found = found.joined(Narrow(trials.centres[kept], _SHARE * shortest[kept]))

        bends = np.nan_to_num(np.abs(np.diff(rises[1:-1], axis=0)))
        centres = trials.centres + (bends.argmax(axis=0) - 1)[:, None] * halves
        trials = Trials(centres, halves).take(~done & (bends.max(axis=0) > _SMALLEST))
        if not len(trials.centres):
            break
    return found


def slopes(probe: Probe, events: Floats) -> Narrow:
    """Find where one step leads to a much shorter one, as it does beside a shallow well."""
    events = np.concatenate([probe.typical, events])
    kicks = probe.evaluate(events)[:, KICK]
    ends = events + (kicks * probe.uniforms(len(events)))[:, None] * probe.directions(len(events))
    shorter = probe.evaluate(ends)[:, KICK]
    steep = shorter < _STEEP * kicks
    # A nucleus would ask for ever shorter steps.
    return Narrow(ends[steep], np.maximum(shorter[steep], probe.state.finest))


def _scattered(probe: Probe, jumps: Narrow, reach: float) -> Narrow:
    """Return events within so many steps of the jumps, each with the step of its jump."""
    chosen = np.resize(np.arange(len(jumps.steps)), max(_FOLLOWERS, len(jumps.steps)))
    lengths = reach * jumps.steps[chosen] * probe.uniforms(len(chosen))
    moves = lengths[:, None] * probe.directions(len(chosen))
    return Narrow(jumps.events[chosen] + moves, jumps.steps[chosen])


def even_steps(probe: Probe, events: Floats, roots: Trials) -> Narrow:
    """Find the jumps about some events and roots, and ask for one step on both sides of each."""
    events = np.concatenate([probe.typical, events, beside(roots, probe.length)[1]])
    lowest, share = median_level(probe) - RARE, probe.uniforms(len(events))
    lengths = probe.evaluate(events)[:, KICK] * (1 + _LONGEST * share * share * share)
    jumps = _locate(probe, Trials(events, lengths[:, None] * probe.directions(len(events))), lowest)
    if not len(jumps.steps):
        return jumps
    for _ in range(_ROUNDS):
        centres, steps = _scattered(probe, jumps, _LONGEST / 2)
        lengths = _LONGEST / 8 * steps * (1 + probe.uniforms(len(steps)))
        halves = lengths[:, None] * probe.directions(len(steps))
        more = _locate(probe, Trials(centres, halves), lowest)
        if len(more.steps) < _FEWEST:
            return Narrow(events[:0], np.empty(0))
        jumps = jumps.joined(more)
    return _scattered(probe, jumps, _EVEN)
