"""Whether the current of a formula carries its density throughout a run, and if not, why."""

import numpy as np

from pyatom._base.checks import Floats
from pyatom.states._formula import continuity, ends
from pyatom.states._formula.analysis import Analysis
from pyatom.states._formula.discontinuities import first_jump
from pyatom.states._formula.expression import events
from pyatom.states._formula.rejection import WeightedSample
from pyatom.states._formula.starting_points import named_times
from pyatom.states._parts import portable
from pyatom.states._parts.values import Timeline
from pyatom.states._sampling.misplacement import (
    LEAST_MISPLACED,
    Misplacement,
    sample_of_steps,
    share_text,
)

# The continuity equation holds at every point or none, so a few points screen each of many times.
_SCREENED_TIMES, _SCREENED_POINTS = 1024, 16
# The times at which the probability is sought, to screen there, and to measure what is misplaced.
_ANCHORS, _MEASURED_TIMES = 6, 48

_JUMP = (
    "ψ or its current jumps where two of its pieces meet, or where it ceases to be defined{}. "
    "Paths feel only its slope, and would not keep to |ψ|²: make it continuous."
)


def _screened_times(analysis: Analysis, duration: float) -> Floats:
    """Return times throughout a run: unevenly, more at first, and about those in the formula."""
    if not analysis.expression.timed[0]:
        return np.array([0, duration])
    spread = (np.arange(_SCREENED_TIMES) + portable.qmc(_SCREENED_TIMES, 1)[:, 0]) / _SCREENED_TIMES
    near = duration * portable.powers_of_two(np.arange(-30, -9))
    named = np.add.outer(np.append(0, named_times(analysis.expression)), [-near, near])
    times = np.concatenate([[0, duration], duration * spread, named.ravel()])
    return np.unique(times[(times >= 0) & (times <= duration)])


def _points(anchors: list[WeightedSample], times: Floats) -> Floats:
    """Return typical points [time, point, axis], which differ from each time to the next."""
    nearest = np.abs(times[:, None] - [sample.time for sample in anchors]).argmin(axis=1)
    pools = np.array([sample.typical(64 * _SCREENED_POINTS) for sample in anchors])
    turns = 64 * np.arange(_SCREENED_POINTS) + (37 * np.arange(len(times)) % 64)[:, None]
    return np.asarray(pools[nearest[:, None], turns])


def _at_ends(analysis: Analysis, times: Floats, spans: Floats, timeline: Timeline) -> str | None:
    space = analysis.space
    for axis, own in analysis.ends_at(times).items():
        if space.boundary[axis] == "periodic" and own.misfit.any():
            return ends.joint_text(space, axis, timeline.at(times[own.misfit > 0][0]))
        # A typical density is about one over the width.
        width = np.ptp(analysis.sample.quantiles(analysis.sample.points[:, axis], [0.05, 0.95]))
        leaked = np.cumsum(own.misfit * spans) * analysis.wavenumber / space.masses[axis] / width
        if leaked[-1] > LEAST_MISPLACED:
            first = times[leaked > LEAST_MISPLACED][0]
            return (
                f"ψ carries a current through a wall of {space.axes[axis]} by t = "
                f"{timeline.at(first):.3g}, which paths cannot follow: "
                'widen the extent, or use another boundary than "wall".'
            )
    return None


def _misplaced(
    analysis: Analysis, times: Floats, spans: Floats, timeline: Timeline, diffusion: float
) -> str | None:
    """Follow what the paths misplace, through times each of which stands for a span."""
    lengths = dict(zip(times.tolist(), spans.tolist(), strict=True))
    misplacement = Misplacement(analysis.expression.masses, diffusion)
    for sample in analysis.samples(times):
        left, allowed = continuity.residual(analysis.expression, sample.points, sample.time)
        if sample.mean(np.abs(left - sample.mean(left))) <= sample.mean(allowed):
            continue
        span, shares = lengths[sample.time], sample.weights
        lost = misplacement.add(sample.points, shares, span * shares * left, span)
        if lost > LEAST_MISPLACED:
            when = f" by t = {timeline.at(sample.time):.3g}" * (not analysis.stationary)
            advice = (
                "Its current piles up while it stands still: give it its dependence on t, or use "
                "pyatom.evolve to find that."
                if analysis.stationary
                else "Check the sign of each t, the phases and the mass."
            )
            return (
                "ψ does not conserve probability: its current does not carry its density, so"
                f"{when} the paths would misplace about {share_text(lost)} of it. {advice}"
            )
    return None


def first_fault(
    analysis: Analysis, duration: float, timeline: Timeline, diffusion: float
) -> str | None:
    """Say why paths would leave the Born law, given the analysis of the state as a run begins."""
    if analysis.discontinuities.jump:
        return _JUMP.format("")
    if analysis.still or not duration:
        return None
    expression, times = analysis.expression, _screened_times(analysis, duration)
    spans = np.diff(np.concatenate([[0], (times[1:] + times[:-1]) / 2, [duration]]))
    if fault := _at_ends(analysis, times, spans, timeline):
        return fault
    if not expression.timed[0]:
        return _misplaced(analysis, times[-1:], np.array([duration]), timeline, diffusion)
    anchors = [
        analysis.sample,
        *analysis.samples(duration * np.linspace(0, 1, _ANCHORS)[1:] ** 1.5),
    ]
    points = _points(anchors, times)
    pairs = np.array([events(points[:-1], ends[:, None]) for ends in (times[:-1], times[1:])])
    level = np.median(expression.log_density(points[0], 0.0))
    if (time := first_jump(expression, pairs.reshape(2, -1, pairs.shape[-1]), level)) is not None:
        return _JUMP.format(f", at t = {timeline.at(time):.3g}")
    left, allowed = continuity.residual(expression, points, times[:, None])
    # The median is a change of the norm, which paths do not feel.
    excess = np.abs(left - np.median(left, axis=1, keepdims=True))
    suspect = (excess > allowed + np.median(allowed, axis=1, keepdims=True)).any(axis=1)
    if not suspect.any():
        return None
    sizes = spans[suspect], (spans * excess.mean(axis=1))[suspect]
    chosen, copies = sample_of_steps(_MEASURED_TIMES, *sizes)
    times, spans = times[suspect][chosen], copies * spans[suspect][chosen]
    return _misplaced(analysis, times, spans, timeline, diffusion)
