"""Features of ψ that the local rate does not foresee, found before any path is run.

The rate at a point says nothing of a narrow dip one step away. So trial steps are made all over
the state (`scan`), and the steps of paths are graded towards the places where they fail (`bound`).
The same bound keeps the step even where the rate itself changes suddenly (`jumps`).
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pyatom._base.checks import Floats
from pyatom._engine.methods.features import bound, jumps, scan
from pyatom._engine.methods.features.distances import Distances
from pyatom._engine.methods.features.grid_probe import GridProbe
from pyatom._engine.methods.features.probe import Probe, Trials
from pyatom._engine.methods.features.scan import Narrow, Singularity
from pyatom._expressions import Tape
from pyatom._expressions.graph import ancestors
from pyatom.states import State
from pyatom.states._parts.values import FROM_ZERO, Timeline

__all__ = ["Features", "Singularity", "features_of"]

_TRIALS = 8192
# No step is graded below this share of the longest, or a singularity would stop every path.
_SHORTEST = 1e-6
# A feature in time shows at most points. What few trials meet is a passing node.
_FEWEST_IN_TIME = 12


class Features(NamedTuple):
    """What the scan of a state found. The tapes take a point and the time."""

    longest_kick: Tape | None = None
    longest_time: Tape | None = None
    # The least values of the two.
    shortest_kick: float = np.inf
    shortest_time: float = np.inf
    singularities: tuple[Singularity, ...] = ()
    # About how many steps the bound on the kick asks of a typical path, at Nelson's diffusion.
    steps_per_time: float = 0.0


_FOUND: WeakKeyDictionary[State, dict[Timeline, Features]] = WeakKeyDictionary()


def features_of(state: State, least_rate: float, timeline: Timeline = FROM_ZERO) -> Features:
    """Scan a state once, in the time that a run counts from its start.

    The result depends on nothing else, so a run can be resumed.
    """
    cartesian = state.sources and not state.space.spherical
    gridded = state if cartesian and "V" in state.report.quantities else None
    if state.scales.smooth and gridded is None:
        return Features()
    found = _FOUND.setdefault(state, {})
    if timeline not in found:
        with np.errstate(all="ignore"):
            if gridded is not None:
                found[timeline] = _scan_grid(GridProbe(gridded, least_rate, timeline))
            else:
                own = state.restarted(timeline)
                found[timeline] = _scan(Probe(own, least_rate), own.duration or 0.0)
    return found[timeline]


def _spread_points(probe: Probe) -> Floats:
    """Return Born draws, moved so that they also fill the tails and the gaps between peaks."""
    own, first, second = probe.points[(len(probe.points) * probe.uniforms(3, _TRIALS)).astype(int)]
    reach = probe.uniforms(_TRIALS, 1)
    return np.asarray(own + 2 * reach * reach * (first - second))


def _in_time(probe: Probe, events: Floats, roots: Trials) -> Narrow:
    forward = np.broadcast_to(np.eye(probe.axes + 1)[-1], events.shape)
    narrow = scan.narrow_features(probe, Trials(events, forward), roots, in_time=True)
    times = narrow.events[:, -1]
    common = bound.neighbours(times, times, 4 * narrow.steps) >= _FEWEST_IN_TIME
    return Narrow(narrow.events[common], narrow.steps[common])


def _across_joints(probe: Probe, narrow: Narrow) -> Narrow:
    """Carry the bound over the joint of each ring, at which the folded coordinate jumps."""
    for axis, (low, high) in probe.joints.items():
        past = (narrow.events[:, axis] - low) % (high - low)
        steps = narrow.steps + bound.SLOPE * np.minimum(past, high - low - past)
        near = steps < probe.length
        for end in (low + 1e-9 * (high - low), high - 1e-9 * (high - low)):
            events = narrow.events[: len(near)][near]
            events[:, axis] = end
            narrow = narrow.joined(Narrow(events, steps[near]))
    return narrow


def _mean_inverse_square(longest: Tape | None, shortest: float, typical: Floats) -> float:
    if longest is None:
        return 0.0
    kicks = np.sort(longest.evaluate(typical)[:, 0])
    # Few draws come near a thin surface, but eight times as many lie eight times as far from it.
    surface = 64 / len(kicks) / (kicks[63] * shortest) if kicks[63] > 4.5 * kicks[7] else 0.0
    return float(max(np.nanmean(1 / (kicks * kicks)), surface))


def _compiled(
    probe: Probe, narrow: Narrow, along: Distances, unit: float
) -> tuple[Tape | None, float]:
    """Return the bound that these features ask for, and its least value."""
    if not len(narrow.steps):
        return None, np.inf
    narrow = Narrow(narrow.events, np.maximum(narrow.steps, _SHORTEST * unit))
    longest = bound.longest_step(narrow, along, probe.typical)
    return Tape.compile([*probe.at.point, probe.at.t], [longest]), float(narrow.steps.min())


def _in_space(probe: Probe, narrow: Narrow, along: Distances) -> Features:
    longest, shortest = _compiled(probe, _across_joints(probe, narrow), along, probe.length)
    steps = _mean_inverse_square(longest, shortest, probe.typical) / probe.mass
    return Features(longest_kick=longest, shortest_kick=shortest, steps_per_time=steps)


def _scan(probe: Probe, duration: float) -> Features:
    at, step_time = probe.at, probe.mass * probe.length * probe.length
    events = np.column_stack([_spread_points(probe), np.zeros(_TRIALS)])

    longest_time, shortest_time = None, np.inf
    if at.t in ancestors(probe.state.drift):
        share = probe.uniforms(_TRIALS)
        events[:, -1] = 4 * max(duration, 100 * step_time) * share * share * share
        clocks = Distances(probe, events, in_time=True)
        instants = clocks.roots(events)
        instants = instants.take(instants.centres[:, -1] >= 0)
        brief = _in_time(probe, events, instants)
        longest_time, shortest_time = _compiled(probe, brief, clocks, step_time)
        # A feature in space may be there only about such an instant.
        if len(instants.centres):
            events[3::4, -1] = np.resize(instants.centres[:, -1], _TRIALS // 4)

    distances = Distances(probe, events, in_time=False)
    blind = Trials(events, probe.directions(_TRIALS))
    roots = distances.roots(events)
    narrow = scan.narrow_features(probe, blind, roots, in_time=False)
    singular = scan.singularities(probe, events) + scan.singularities(probe, narrow.events)
    # The valleys of a smooth state with a current are its passing nodes.
    if probe.state.currentless or len(narrow.steps):
        places = np.concatenate([events, narrow.events[:: 1 + len(narrow.steps) // 1024]])
        valleys = scan.valleys(probe, Trials(places, probe.directions(len(places))))
        narrow = narrow.joined(valleys)
    narrow = narrow.joined(jumps.even_steps(probe, events[::2], roots))
    return _in_space(probe, narrow, distances)._replace(
        longest_time=longest_time, shortest_time=shortest_time, singularities=(*singular,)
    )


def _scan_grid(probe: GridProbe) -> Features:
    events = probe.everywhere(_TRIALS)
    distances = Distances(probe, events, in_time=False)
    narrow = jumps.even_steps(probe, events, distances.roots(events))
    return _in_space(probe, narrow.joined(jumps.slopes(probe, events)), distances)
