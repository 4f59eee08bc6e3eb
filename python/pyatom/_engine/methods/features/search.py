"""Trial steps all over a state, and bisection of those that fail, to find where and why."""

import math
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
# The search is tuned for up to so many axes. With more, up to so many roots share those distances.
USUAL_AXES, _MOST_SHARING = 6, 6
# In log |ψ|, below the median: where no path goes, and where too few go to matter.
_UNVISITED, _RARE = 15.0, 7.0
_LONG_TRIALS = 192
# The time to cross a valley is exponential in the errors of the steps on its slopes.
_CONVEX, _DEEP, _SHARE_IN_VALLEY = 0.035, 1.1, 0.5
# A power of the distance, or a jump of log |ψ|, below these is rounding.
_LEAST_POWER, _LEAST_JUMP = 0.02, 0.005

# At a jump the kick changes by more than this share, and so many times more than beside it.
# The dip about a node or a nucleus has two sides, and so does not pass for one.
_SMALLEST_JUMP, _ABRUPT = 0.02, 4.0
_JUMP_HALVINGS = 20
# A smooth V needs a bound if a step can end where the kick is only this share of its own.
_STEEP = 0.7
# In kicks, the half of the longest trial.
_LONGEST_TRIAL = 32.0
# Further trials follow what was found along its surface. What too few of them meet is no surface.
_ROUNDS, _FOLLOWERS, _FEWEST_ON_SURFACE = 3, 1024, 16
# The step is even for so many of its lengths on each side, and is this share of the shorter side's.
_EVEN, _SHARE_AT_JUMP = 2.0, 0.9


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
    live, values = np.arange(len(needed)), probe.along(trials)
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


def _beside(probe: Probe, roots: Trials, unit: float) -> tuple[Floats, Trials]:
    """Return distances of all sizes from the roots, and the events there with the roots' normals.

    With many axes, the roots of one surface share the sizes among them.
    """
    offsets = unit * np.concatenate([-_OFFSETS, _OFFSETS])
    size, root = np.indices((len(offsets), len(roots.centres))).reshape(2, -1)
    tried = (size + root) % min(math.ceil(probe.axes / USUAL_AXES), _MOST_SHARING) == 0
    offsets, (centres, normals) = offsets[size[tried]], roots.take(root[tried])
    return np.abs(offsets), Trials(centres + offsets[:, None] * normals, normals)


def narrow_features(probe: Probe, scattered: Trials, roots: Trials, *, in_time: bool) -> Narrow:
    """Try the local step from some events, and beside some roots. Both come with unit halves."""
    gaps, near = _beside(probe, roots, probe.unit(in_time=in_time))
    centres, directions = map(np.concatenate, zip(scattered, near, near, strict=True))
    # Of the two trials beside a root, one stops just short of it, to land on what is narrow there.
    # That one crosses no nucleus, so even a small error counts.
    short = 0.8 * gaps
    limits = np.concatenate([np.full(len(scattered.centres) + len(short), np.inf), short])

    middle = probe.evaluate(centres)
    lengths = np.minimum(probe.step(middle, in_time=in_time), limits)
    visited = (middle[:, LOG_MODULUS] > probe.level - _UNVISITED) & (lengths > 0)
    trials = Trials(centres, directions * lengths[:, None]).take(visited)
    values = probe.along(trials)
    error = probe.error(values, trials.halves, in_time=in_time)
    kicks = np.where(values[..., KICK] > 0, values[..., KICK], np.inf)
    # Far in the tail of a smooth state, a vortex may take a trial by surprise.
    common = values[1, :, LOG_MODULUS] > probe.level - _RARE
    stops_short = (lengths == limits)[visited]
    large = np.where(stops_short, error > _SMALL_ERROR, common & (error > _LARGE_ERROR))
    small = (error > _SMALL_ERROR) | (kicks.min(axis=0) < _SUDDEN * kicks[1])
    small &= np.flatnonzero(visited) < len(scattered.centres)
    failed = large & (large.sum() >= _FEW) | small & (small.sum() >= _MANY)
    return _bisect(probe, trials.take(failed), in_time=in_time)[0]


def valleys(probe: Probe, scattered: Trials) -> Narrow:
    """Find where log |ψ| is about as convex as the local step allows, as it is in a deep valley."""
    centre = probe.evaluate(scattered.centres)
    trials = Trials(scattered.centres, scattered.halves * centre[:, KICK, None])
    start, middle, end = probe.along(trials)[..., LOG_MODULUS]
    depth = probe.level - middle
    convex = (start + end - 2 * middle > _CONVEX) & (depth > _DEEP) & (depth < _RARE)
    convex &= convex.sum() >= _MANY
    return Narrow(scattered.centres[convex], _SHARE_IN_VALLEY * centre[convex, KICK])


def _edges(probe: Probe, trials: Trials) -> Trials:
    """Bisect the trials that begin where ψ is defined, and end where it is not."""
    start, _, end = probe.along(trials)[..., KICK] > 0
    centres, halves = trials.take(start & ~end)
    for _ in range(_HALVINGS if len(centres) else 0):
        halves = halves / 2
        centres = centres + np.where(probe.evaluate(centres)[:, KICK, None] > 0, halves, -halves)
    return Trials(centres, halves)


def singularities(probe: Probe, events: Floats) -> list[Singularity]:
    """Find the zeros, poles and jumps of ψ that long segments about these events cross."""
    events = events[:: max(1, len(events) // _LONG_TRIALS)]
    trials = Trials(events, 4 * probe.length * probe.directions(len(events)))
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
    found = (np.abs(powers) > _LEAST_POWER) | (np.abs(left - right) > _LEAST_JUMP)
    found |= edge & (left > probe.level - _RARE / 2) & ("wall" not in probe.state.space.boundary)
    found &= np.isfinite(powers) & (np.fmax.reduce(around) > probe.level - _RARE)
    signed = edge | ((values[1, :, SIDE] < 0) != (values[2, :, SIDE] < 0))
    powers = np.where(np.abs(powers) > _LEAST_POWER, powers, 0.0)
    return [
        Singularity(tuple(centres[k, :-1].tolist()), round(float(powers[k]), 2), bool(signed[k]))
        for k in np.flatnonzero(found)
    ]


def _locate_jumps(probe: Probe, trials: Trials) -> Narrow:
    """Bisect each trial about the largest second difference of the kick, until that is a jump."""
    found = Narrow(trials.centres[:0], np.empty(0))
    for _ in range(_JUMP_HALVINGS):
        # Five points on the trial, and one beyond each end.
        halves = trials.halves / 2
        points = (trials.centres + k * halves for k in range(-3, 4))
        # With many axes the velocities would fill the memory.
        values = np.array([probe.evaluate(own)[:, [LOG_MODULUS, KICK]] for own in points])
        kicks = np.where(values[..., KICK] > 0, values[..., KICK], np.nan)
        rises = 2 * np.diff(kicks, axis=0) / (kicks[1:] + kicks[:-1])
        sizes, shortest = np.abs(rises), kicks[2:5].min(axis=0)

        second = np.sort(sizes, axis=0)[-2]
        done = sizes[2:4].max(axis=0) > np.maximum(_ABRUPT * second, _SMALLEST_JUMP)
        done &= np.isfinite(kicks).all(axis=0) & (norm(halves) <= shortest)
        kept = done & (values[2:5, :, LOG_MODULUS].max(axis=0) > probe.level - _RARE)
        found = found.joined(Narrow(trials.centres[kept], _SHARE_AT_JUMP * shortest[kept]))

        bends = np.nan_to_num(np.abs(np.diff(rises[1:-1], axis=0)))
        centres = trials.centres + (bends.argmax(axis=0) - 1)[:, None] * halves
        trials = Trials(centres, halves).take(~done & (bends.max(axis=0) > _SMALLEST_JUMP))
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
    return Narrow(ends[steep], np.maximum(shorter[steep], probe.lowered.finest))


def _about(probe: Probe, jumps: Narrow, reach: float) -> Narrow:
    """Return events within so many steps of the jumps, each with the step of its jump."""
    chosen = np.resize(np.arange(len(jumps.steps)), max(_FOLLOWERS, len(jumps.steps)))
    lengths = reach * jumps.steps[chosen] * probe.uniforms(len(chosen))
    moves = lengths[:, None] * probe.directions(len(chosen))
    return Narrow(jumps.events[chosen] + moves, jumps.steps[chosen])


def even_steps(probe: Probe, events: Floats, roots: Trials) -> Narrow:
    """Find the jumps about some events and roots, and ask for one step on both sides of each.

    The step jumps where V does. The trapezoidal rule errs in opposite senses on the two sides of a
    jump in its integrand. The errors cancel if the steps are equal there, and otherwise leave a
    bias that falls only as √h.
    """
    events = np.concatenate([probe.typical, events, _beside(probe, roots, probe.length)[1].centres])
    share = probe.uniforms(len(events))
    lengths = probe.evaluate(events)[:, KICK] * (1 + _LONGEST_TRIAL * share * share * share)
    jumps = _locate_jumps(probe, Trials(events, lengths[:, None] * probe.directions(len(events))))
    if not len(jumps.steps):
        return jumps
    for _ in range(_ROUNDS):
        centres, steps = _about(probe, jumps, _LONGEST_TRIAL / 2)
        lengths = _LONGEST_TRIAL / 8 * steps * (1 + probe.uniforms(len(steps)))
        halves = lengths[:, None] * probe.directions(len(steps))
        more = _locate_jumps(probe, Trials(centres, halves))
        if len(more.steps) < _FEWEST_ON_SURFACE:
            return Narrow(events[:0], np.empty(0))
        jumps = jumps.joined(more)
    return _about(probe, jumps, _EVEN)
