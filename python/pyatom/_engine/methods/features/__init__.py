"""Features of ψ that the local rate does not foresee, found before any path is run.

The rate at a point says nothing of a narrow dip one step away. So trial steps are made all over
the state (`search`), and the steps of paths shrink towards the places where they fail (`bound`).
The same bound keeps the step even where the rate itself changes suddenly.
"""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pyatom._base.checks import Floats
from pyatom._engine.methods.features import bound, search
from pyatom._engine.methods.features.probe import GridProbe, Probe, Trials
from pyatom._engine.methods.features.search import Narrow, Singularity
from pyatom._expressions import Tape
from pyatom._expressions.graph import CONDITIONS, ancestors
from pyatom.states import State
from pyatom.states._parts.values import FROM_ZERO, Timeline

__all__ = ["Features", "Singularity", "features_of"]

# The trials that are scattered over a state. On many axes they are as many as so much work allows.
_TRIALS, _FEWEST_TRIALS, _WORK_OF_TRIALS = 8192, 1024, 3e7
# Roots are tried in pieces of so many, which is all of them on few axes.
_ROOTS = 288
# No step is graded below this share of the longest, or a singularity would stop every path.
_SHORTEST = 1e-6
# A feature in time shows at most points. What few trials meet is a passing node.
_FEWEST_IN_TIME = 12
# The 64th nearest draw is 8 times as far from a surface as the 8th, but only √8 times from a line.
_FEW_DRAWS, _MANY_DRAWS, _LIKE_A_SURFACE = 8, 64, 4.5
# Without one of these a formula has no pieces, at whose boundaries the step could jump.
_JUMPING = CONDITIONS | {"abs", "minimum", "maximum", "floor", "search"}


class Features(NamedTuple):
    """What the search of a state found. The tapes take a point and the time."""

    longest_kick: Tape | None = None
    longest_time: Tape | None = None
    # The least values of the two.
    shortest_kick: float = np.inf
    shortest_time: float = np.inf
    singularities: tuple[Singularity, ...] = ()
    # About how many steps the bound on the kick asks of a typical path, at Nelson's diffusion.
    steps_per_time: float = 0.0


_FOUND: WeakKeyDictionary[State, dict[Timeline, Features]] = WeakKeyDictionary()


@np.errstate(all="ignore")
def features_of(state: State, least_rate: float, timeline: Timeline = FROM_ZERO) -> Features:
    """Search a state once, in the time that a run counts from its start.

    The result depends on nothing else, so a run can be resumed.
    """
    gridded = state.sources and not state.space.spherical and "V" in state.report.quantities
    if state.scales.smooth and not gridded:
        return Features()
    found = _FOUND.setdefault(state, {})
    if timeline not in found and gridded:
        found[timeline] = _search_grid(GridProbe(state, least_rate, timeline))
    elif timeline not in found:
        found[timeline] = _search(Probe(state.restarted(timeline), least_rate))
    return found[timeline]


def _across_joints(probe: Probe, narrow: Narrow) -> Narrow:
    """Carry the bound over the joint of each ring, at which the folded coordinate jumps."""
    space = probe.state.space
    for axis in space.unwrapped:
        low, high = (space.stretches[axis] * end for end in space.bounded[axis])
        past = (narrow.events[:, axis] - low) % (high - low)
        steps = narrow.steps + bound.SLOPE * np.minimum(past, high - low - past)
        near = steps < probe.length
        for end in (low + 1e-9 * (high - low), high - 1e-9 * (high - low)):
            events = narrow.events[: len(near)][near]
            events[:, axis] = end
            narrow = narrow.joined(Narrow(events, steps[near]))
    return narrow


def _compiled(
    probe: Probe, narrow: Narrow, along: bound.Distances, unit: float
) -> tuple[Tape | None, float]:
    """Return the bound that these features ask for, and its least value."""
    if not len(narrow.steps):
        return None, np.inf
    narrow = Narrow(narrow.events, np.maximum(narrow.steps, _SHORTEST * unit))
    longest = bound.longest_step(narrow, along, probe.typical)
    return Tape.compile([*probe.at.point, probe.at.t], [longest]), float(narrow.steps.min())


def _in_space(probe: Probe, narrow: Narrow, along: bound.Distances) -> Features:
    """Return the bound on the kick, and the steps that it costs: the mean of 1/(m kick²)."""
    longest, shortest = _compiled(probe, _across_joints(probe, narrow), along, probe.length)
    if longest is None:
        return Features()
    kicks = np.sort(longest.evaluate(probe.typical)[:, 0])
    # Few draws come near a thin surface, so its share of the mean is extrapolated.
    near, far = kicks[_FEW_DRAWS - 1], kicks[_MANY_DRAWS - 1]
    surface = _MANY_DRAWS / len(kicks) / (far * shortest) if far > _LIKE_A_SURFACE * near else 0.0
    steps = float(max(np.nanmean(1 / (kicks * kicks)), surface)) / probe.mass
    return Features(longest_kick=longest, shortest_kick=shortest, steps_per_time=steps)


def _in_time(probe: Probe, events: Floats) -> tuple[Tape | None, float]:
    """Give the events times, and return the bound on the time step and its least value."""
    share, unit = probe.uniforms(len(events)), probe.unit(in_time=True)
    events[:, -1] = 4 * max(probe.state.duration or 0.0, 100 * unit) * share * share * share
    delays = bound.Distances(probe, events, in_time=True)
    instants = delays.roots(events)
    instants = instants.take(instants.centres[:, -1] >= 0)
    forward = np.broadcast_to(np.eye(probe.axes + 1)[-1], events.shape)
    brief = search.narrow_features(probe, Trials(events, forward), instants, in_time=True)
    times = brief.events[:, -1]
    common = bound.neighbours(times, times, 4 * brief.steps) >= _FEWEST_IN_TIME
    # A feature in space may be there only about such an instant.
    if len(instants.centres):
        events[3::4, -1] = np.resize(instants.centres[:, -1], len(events) // 4)
    return _compiled(probe, Narrow(brief.events[common], brief.steps[common]), delays, unit)


def _search(probe: Probe) -> Features:
    # Born draws, moved so that they also fill the tails and the gaps between peaks.
    few_axes = probe.axes <= search.USUAL_AXES
    affordable = 4 * int(max(_FEWEST_TRIALS, _WORK_OF_TRIALS / probe.work) / 4)
    count = _TRIALS if few_axes else min(_TRIALS, affordable)
    own, one, other = probe.typical[(len(probe.typical) * probe.uniforms(3, count)).astype(int)]
    reach = probe.uniforms(count, 1)
    # On many axes the moves are shorter, or all would end where no path goes.
    events = own + 2 * math.sqrt(min(1, search.USUAL_AXES / probe.axes)) * reach * reach * (
        one - other
    )
    moves = probe.at.t in ancestors(probe.lowered.drift)
    longest_time, shortest_time = _in_time(probe, events) if moves else (None, np.inf)

    distances = bound.Distances(probe, events, in_time=False)
    scattered, roots = Trials(events, probe.directions(count)), distances.roots(events)
    first, *others = roots.pieces(_ROOTS)
    narrow = search.narrow_features(probe, scattered, first, in_time=False)
    for piece in others:
        alone = search.narrow_features(probe, scattered.take(np.arange(0)), piece, in_time=False)
        narrow = narrow.joined(alone)
    singular = search.singularities(probe, events) + search.singularities(probe, narrow.events)
    # The valleys of a smooth state with a current are its passing nodes.
    if probe.lowered.currentless or len(narrow.steps):
        places = np.concatenate([events, narrow.events[:: 1 + len(narrow.steps) // 1024]])
        narrow = narrow.joined(search.valleys(probe, Trials(places, probe.directions(len(places)))))
    if few_axes or any(node.op in _JUMPING for node in ancestors(probe.formulas)):
        narrow = narrow.joined(search.even_steps(probe, events[::2], first))
    return _in_space(probe, narrow, distances)._replace(
        longest_time=longest_time, shortest_time=shortest_time, singularities=(*singular,)
    )


def _search_grid(probe: GridProbe) -> Features:
    events = probe.everywhere(_TRIALS)
    distances = bound.Distances(probe, events, in_time=False)
    narrow = search.even_steps(probe, events, distances.roots(events))
    return _in_space(probe, narrow.joined(search.slopes(probe, events)), distances)
