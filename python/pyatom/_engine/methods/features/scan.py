"""Trial steps all over a state, and bisection of those whose error is large."""

from typing import NamedTuple

import numpy as np

from pyatom._base.checks import Floats
from pyatom._engine.methods.features.probe import KICK, LOG_MODULUS, SIDE, Probe, Trials, norm

# A trial's error is 0.03 beside a node, and up to 0.12 across a nucleus, which few trials meet.
# The local rate serves both. So a large error counts in a few trials, and a small one only in many.
_LARGE_ERROR, _FEW = 0.2, 4
_SMALL_ERROR, _MANY = 0.06, 16
# A trial also counts among the many if one end wants a step so much shorter than its centre.
_SUDDEN = 0.55
# The step that a feature needs is a share of the shortest trial that has more than this error.
_RESOLVED_ERROR, _SHARE = 0.03, 0.5
# A spike in the curvature is one in the kinetic energy too, and needs this share of its own step.
_SHARE_OF_SPIKE = 0.15
_HALVINGS, _NEGLIGIBLE_ERROR = 36, 1e-7
# Beside a root of a distance, features are sought from 8 to 2⁻¹⁵ steps away.
_OFFSETS = np.ldexp([[1.0], [1.4]], np.arange(-15, 4)).ravel()
# In log |ψ|, below the median: where no path goes, and where too few go to matter.
_UNVISITED, RARE = 15.0, 7.0
_LONG_TRIALS = 192
# The time to cross a valley is exponential in the errors of the steps on its slopes.
_CONVEX, _DEEP, _SHARE_IN_VALLEY = 0.035, 1.1, 0.5


class Narrow(NamedTuple):
    """Events at which the local step is too long, and the step that each needs."""

    events: Floats
    steps: Floats

    def joined(self, other: "Narrow") -> "Narrow":
        """Return these and the other's together."""
        return Narrow(*map(np.concatenate, zip(self, other, strict=True)))


class Singularity(NamedTuple):
    """A surface on which |ψ| goes as the distance to a power, or jumps if that is 0."""

    point: tuple[float, ...]
    power: float
    signed: bool  # the kernel sees a node there, and lets no path cross it


def _bisect(probe: Probe, trials: Trials, *, in_time: bool) -> tuple[Narrow, Trials]:
    """Halve each trial about its largest error. Also return those whose error never fell."""
    places, needed = trials.centres.copy(), np.full(len(trials.centres), np.inf)
    live, values = np.arange(len(needed)), probe.evaluate(trials.ends())
    error = probe.error(values, trials.halves, in_time=in_time)
    for _ in range(_HALVINGS):
        length, steps = norm(trials.halves), probe.step(values, in_time=in_time)
        shortest, longest = steps.min(axis=0), steps.max(axis=0)
        need = np.where(error > _RESOLVED_ERROR, _SHARE * length, np.inf)
        for_spike = np.maximum(_SHARE_OF_SPIKE * shortest, _SHARE * length)
        need = np.where(shortest < _SUDDEN * longest, np.minimum(need, for_spike), need)
        # Once every local step is shorter than the trial, the local rate has taken over.
        lower = (length <= 1.001 * longest) & (need < needed[live])
        places[live[lower]], needed[live[lower]] = trials.centres[lower], need[lower]

        going = error > _NEGLIGIBLE_ERROR
        live, trials, values = live[going], trials.take(going), values[:, going]
        if not len(live):
            break
        halves, rows = trials.halves / 2, np.arange(len(live))
        left, right = probe.evaluate(np.array([trials.centres - halves, trials.centres + halves]))
        five = np.array([values[0], left, values[1], right, values[2]])
        errors = np.array([probe.error(five[k : k + 3], halves, in_time=in_time) for k in range(3)])
        worst = errors.argmax(axis=0)
        values, error = five[worst + np.arange(3)[:, None], rows], errors[worst, rows]
        trials = Trials(trials.centres + (worst - 1)[:, None] * halves, halves)
    found = np.isfinite(needed)
    # No step would be short enough for a jump, and paths are not slowed down for it.
    found[live] &= needed[live] > 2.0**12 * norm(trials.halves)
    return Narrow(places[found], needed[found]), trials


def median_level(probe: Probe) -> float:
    """Return the median of log |ψ| over the Born draws."""
    levels = probe.evaluate(probe.typical)[:, LOG_MODULUS]
    return np.nan if np.isnan(levels).all() else float(np.nanmedian(levels))


def beside(roots: Trials, unit: float) -> tuple[Floats, Floats]:
    """Return distances of all sizes from the roots, and the events that lie so far from them."""
    offsets = unit * np.concatenate([-_OFFSETS, _OFFSETS])
    events = roots.centres + offsets[:, None, None] * roots.halves
    return np.repeat(np.abs(offsets), len(roots.centres)), np.concatenate(events)


def narrow_features(probe: Probe, blind: Trials, roots: Trials, *, in_time: bool) -> Narrow:
    """Try the local step from some events, and beside some roots. Both come with unit halves."""
    unit = probe.mass * probe.length * probe.length if in_time else probe.length
    gaps, near = beside(roots, unit)
    centres = np.concatenate([blind.centres, near, near])
    directions = np.concatenate([blind.halves, *[roots.halves] * (4 * len(_OFFSETS))])
    # Of the two trials beside a root, one stops just short of it, to land on what is narrow there.
    # That one crosses no nucleus, so even a small error counts.
    short = 0.8 * gaps
    limits = np.concatenate([np.full(len(blind.centres) + len(short), np.inf), short])

    middle, level = probe.evaluate(centres), median_level(probe)
    lengths = np.minimum(probe.step(middle, in_time=in_time), limits)
    visited = (middle[:, LOG_MODULUS] > level - _UNVISITED) & (lengths > 0)
    trials = Trials(centres, directions * lengths[:, None]).take(visited)
    values = probe.evaluate(trials.ends())
    error = probe.error(values, trials.halves, in_time=in_time)
    kicks = np.where(values[..., KICK] > 0, values[..., KICK], np.inf)
    # Far in the tail of a smooth state, a vortex may take a trial by surprise.
    common = values[1, :, LOG_MODULUS] > level - RARE
    large = np.where(
        (lengths == limits)[visited], error > _SMALL_ERROR, common & (error > _LARGE_ERROR)
    )
    small = (error > _SMALL_ERROR) | (kicks.min(axis=0) < _SUDDEN * kicks[1])
    small &= np.flatnonzero(visited) < len(blind.centres)
    failed = large & (large.sum() >= _FEW) | small & (small.sum() >= _MANY)
    return _bisect(probe, trials.take(failed), in_time=in_time)[0]


def valleys(probe: Probe, blind: Trials) -> Narrow:
    """Find where log |ψ| is about as convex as the local step allows, as it is in a deep valley."""
    centre = probe.evaluate(blind.centres)
    trials = Trials(blind.centres, blind.halves * centre[:, KICK, None])
    start, middle, end = probe.evaluate(trials.ends())[..., LOG_MODULUS]
    depth = median_level(probe) - middle
    convex = (start + end - 2 * middle > _CONVEX) & (depth > _DEEP) & (depth < RARE)
    convex &= convex.sum() >= _MANY
    return Narrow(blind.centres[convex], _SHARE_IN_VALLEY * centre[convex, KICK])


def _edges(probe: Probe, trials: Trials) -> Trials:
    """Bisect the trials that begin where ψ is defined, and end where it is not."""
    start, _, end = probe.evaluate(trials.ends())[..., KICK] > 0
    centres, halves = trials.take(start & ~end)
    for _ in range(_HALVINGS if len(centres) else 0):
        halves = halves / 2
        centres = centres + np.where(probe.evaluate(centres)[:, KICK, None] > 0, halves, -halves)
    return Trials(centres, halves)


def singularities(probe: Probe, events: Floats) -> list[Singularity]:
    """Find the zeros, poles and jumps of ψ that long segments about these events cross."""
    events = events[:: max(1, len(events) // _LONG_TRIALS)]
    halves = 4 * probe.length * probe.directions(len(events))
    trials = Trials(events, halves)
    inner, edges = _bisect(probe, trials, in_time=False)[1], _edges(probe, trials)
    centres, halves = map(np.concatenate, zip(inner, edges, strict=True))
    # Far enough from the surface that rounding does not matter.
    offsets = np.array([-2.0, -1.0, 1.0, 2.0])[:, None, None] * 2.0**18
    values = probe.evaluate(centres + offsets * halves)
    far_left, left, right, far_right = values[..., LOG_MODULUS]
    # Beyond an edge, which lies to the right, ψ is undefined and no path goes.
    edge = np.arange(len(centres)) >= len(inner.centres)
    right, far_right = np.where(edge, left, right), np.where(edge, far_left, far_right)
    powers = (far_left - left + far_right - right) / (2 * np.log(2))
    around = probe.evaluate(centres + offsets * 2.0 ** (_HALVINGS - 22) * halves)[..., LOG_MODULUS]
    found = (np.abs(powers) > 0.02) | (np.abs(left - right) > 0.005)
    found |= edge & (left > median_level(probe) - RARE / 2) & (not probe.has_walls)
    found &= np.isfinite(powers) & (np.fmax.reduce(around) > median_level(probe) - RARE)
    signed = edge | ((values[1, :, SIDE] < 0) != (values[2, :, SIDE] < 0))
    powers = np.where(np.abs(powers) > 0.02, powers, 0.0)
    return [
        Singularity(tuple(centres[k, :-1].tolist()), round(float(powers[k]), 2), bool(signed[k]))
        for k in np.flatnonzero(found)
    ]
