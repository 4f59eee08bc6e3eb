"""Whether the current of a formula carries its density throughout a run, and if not, why."""

import math

import numpy as np

from pyatom._base.checks import Floats
from pyatom.states._formula.tapes import FormulaEvaluator
from pyatom.states._parts import portable
from pyatom.states._parts.values import Timeline
from pyatom.states._sampling.discontinuities import first_jump, joint_text
from pyatom.states._sampling.misplacement import (
    LEAST_MISPLACED,
    Misplacement,
    residual,
    sample_of_steps,
    share_text,
)
from pyatom.states._sampling.peaks import named_times
from pyatom.states._sampling.rejection import WeightedSample
from pyatom.states._sampling.sampler import ANCHORS, SearchingSampler, later_shares

# The continuity equation holds at every point or none, so a few points screen each of many times.
_SCREENED_TIMES, _SCREENED_POINTS = 1024, 16
# The times at which what is misplaced is measured.
_MEASURED_TIMES = 48
# A state whose step costs more than this gets fewer of both, down to this share.
_FULL_COST, _LEAST_SHARE = 200, 1 / 8

_JUMP = (
    "ψ or its current jumps where two of its pieces meet, or where it ceases to be defined{}. "
    "Paths feel only its slope, and would not keep to |ψ|²: make it continuous."
)


def _when(search: SearchingSampler, timeline: Timeline, elapsed: float) -> str:
    return f"t = {search.state.units.text(float(timeline.at(elapsed)), 'time', 3)}"


def _affordable(search: SearchingSampler, times: int) -> int:
    """Return so many times, or fewer for a large state."""
    cost = search.evaluator.cost * (1 + len(search.space.bounded)) if search.chains else 1.0
    return math.ceil(times * min(1.0, max(_LEAST_SHARE, _FULL_COST / cost)))


def _screened_times(search: SearchingSampler, duration: float) -> Floats:
    """Return times throughout a run: unevenly, more at first, and about those in the formula."""
    count = _affordable(search, _SCREENED_TIMES)
    spread = (np.arange(count) + portable.qmc(count, 1)[:, 0]) / count
    near = duration * portable.powers_of_two(np.arange(-30, -9))
    named = np.add.outer(np.append(0, named_times(search.evaluator)), [-near, near])
    times = np.concatenate([[0, duration], duration * spread, named.ravel()])
    return np.unique(times[(times >= 0) & (times <= duration)])


def _points(anchors: list[WeightedSample], times: Floats) -> Floats:
    """Return typical points [time, point, axis], which differ from each time to the next."""
    nearest = np.abs(times[:, None] - [sample.time for sample in anchors]).argmin(axis=1)
    pools = np.array([sample.typical(64 * _SCREENED_POINTS) for sample in anchors])
    turns = 64 * np.arange(_SCREENED_POINTS) + (37 * np.arange(len(times)) % 64)[:, None]
    return np.asarray(pools[nearest[:, None], turns])


def _carried(points: Floats, anchors: list[WeightedSample], times: Floats) -> Floats:
    """Move points [time, point, axis] along with the state, to pass what lies between anchors."""
    centres = np.array([np.median(own.typical(65), axis=0) for own in anchors])
    path = np.transpose([np.interp(times, [own.time for own in anchors], x) for x in centres.T])
    return np.asarray(points - np.median(points, axis=1, keepdims=True) + path[:, None])


def unwritten_decay(search: SearchingSampler) -> float:
    """Return the rate at which a static absorber empties a ψ whose density has no t, or else 0."""
    evaluator = search.evaluator
    if not search.state.report.absorbs or evaluator.symbols.t in evaluator.motion:
        return 0.0
    rate, rounding = np.median(residual(evaluator, search.sample.typical(65), 0.0), axis=1)
    return portable.rounded(rate, 12) if rate > rounding else 0.0


def _at_ends(
    search: SearchingSampler, times: Floats, spans: Floats, timeline: Timeline
) -> str | None:
    space = search.space
    for axis, own in search.ends(times).items():
        if space.boundary[axis] == "periodic" and own.misfit.any():
            return joint_text(space, axis, timeline.at(times[own.misfit > 0][0]))
        # A typical density is about one over the width.
        width = np.ptp(search.sample.quantiles(search.sample.points[:, axis], [0.05, 0.95]))
        leaked = np.cumsum(own.misfit * spans) * search.wavenumber / space.masses[axis] / width
        if leaked[-1] > LEAST_MISPLACED:
            first = times[leaked > LEAST_MISPLACED][0]
            return (
                f"ψ carries a current through a wall of {space.axes[axis]} by "
                f"{_when(search, timeline, first)}, which paths cannot follow: "
                'widen the extent, or use another boundary than "wall".'
            )
    return None


def _misplaced(
    search: SearchingSampler, times: Floats, spans: Floats, timeline: Timeline, diffusion: float
) -> str | None:
    """Follow what the paths misplace, through times each of which stands for a span."""
    lengths = dict(zip(times.tolist(), spans.tolist(), strict=True))
    misplacement = Misplacement(search.space.masses, diffusion)
    absorbs, drift = search.state.report.absorbs, 0.0
    for sample in search.samples(times):
        left, allowed = residual(search.evaluator, sample.points, sample.time)
        # Only with an absorber does the norm say something: how many paths are left.
        excess = np.abs(left - (0 if absorbs else sample.mean(left)))
        if sample.mean(excess) <= sample.mean(allowed):
            continue
        span, shares = lengths[sample.time], sample.weights
        lost = misplacement.add(sample.points, shares, span * shares * left, span)
        drift += span * sample.mean(left) * absorbs
        if absorbs and (lost := max(lost, abs(drift))) > LEAST_MISPLACED:
            return (
                f"ψ does not fit its absorber: ∂ρ/∂t + ∇·j must be 2 Im V ρ, and by "
                f"{_when(search, timeline, sample.time)} the paths would misplace or miscount "
                f"about {share_text(lost)} of the probability. Check that ψ solves the equation "
                "with this V and mass, its factor in t included, or use pyatom.evolve to find it."
            )
        if lost > LEAST_MISPLACED:
            when = f" by {_when(search, timeline, sample.time)}" * (not search.state.stationary)
            advice = (
                "Its current piles up while it stands still: give it its dependence on t, or use "
                "pyatom.evolve to find that."
                if search.state.stationary
                else "Check the sign of each t, the phases and the mass."
            )
            return (
                "ψ does not conserve probability: its current does not carry its density, so"
                f"{when} the paths would misplace about {share_text(lost)} of it. {advice}"
            )
    return None


def first_fault(
    search: SearchingSampler,
    formula: FormulaEvaluator,
    duration: float,
    timeline: Timeline,
    diffusion: float,
) -> str | None:
    """Say why paths would leave the Born law, given the search of the state as a run begins."""
    evaluator = search.evaluator
    absorbs = search.state.report.absorbs
    timed = evaluator.symbols.t in evaluator.motion
    if search.discontinuities.jump:
        return _JUMP.format("")
    if not duration or (evaluator.currentless and not timed and not absorbs):
        return None
    times = _screened_times(search, duration) if timed else np.array([duration])
    spans = np.diff(np.concatenate([[0], (times[1:] + times[:-1]) / 2, [duration]]))
    if fault := _at_ends(search, times, spans, timeline):
        return fault
    if not timed:
        return _misplaced(search, times, spans, timeline, diffusion)
    anchors = search.samples(duration * later_shares(ANCHORS))
    points = _points([search.sample, *anchors], times)
    if absorbs:
        points = np.concatenate(
            [points, _carried(points, [search.sample, *anchors], times)], axis=1
        )
        if gain := formula.gain(points, timeline.at(times[:, None])):
            return f"{gain}."
    if (time := first_jump(evaluator, points, times)) is not None:
        return _JUMP.format(f", at {_when(search, timeline, time)}")
    left, allowed = residual(evaluator, points, times[:, None])
    # The median is a change of the norm, which says nothing unless there is an absorber.
    excess = np.abs(left - (0 if absorbs else np.median(left, axis=1, keepdims=True)))
    suspect = (excess > allowed + np.median(allowed, axis=1, keepdims=True)).any(axis=1)
    if not suspect.any():
        return None
    sizes = spans[suspect], (spans * excess.mean(axis=1))[suspect]
    chosen, copies = sample_of_steps(_affordable(search, _MEASURED_TIMES), *sizes)
    times, spans = times[suspect][chosen], copies * spans[suspect][chosen]
    return _misplaced(search, times, spans, timeline, diffusion)
