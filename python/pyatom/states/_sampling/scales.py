"""The scales that set the steps in a flow, measured on a sample of its density."""

import math

import numpy as np

from pyatom._expressions.graph import CONDITIONS, ancestors
from pyatom.states._parts import portable
from pyatom.states._parts.flow import Scales
from pyatom.states._parts.lowered import USUAL_TOLERANCE
from pyatom.states._sampling.nodes import with_nodes
from pyatom.states._sampling.peaks import named_times
from pyatom.states._sampling.sampler import SearchingSampler

_SWITCHES = CONDITIONS | {"minimum", "maximum", "floor", "search"}
# In steps of hydrogen's cost: a third of a second.
_WORK_OF_A_PATH = 1e7


def is_stationary(search: SearchingSampler) -> bool:
    """Say whether |ψ|² and the drift keep their values at typical points, from 1e-9 to 1e13 au."""
    evaluator, t = search.evaluator, search.evaluator.symbols.t
    if t not in evaluator.motion:
        return True
    # What is switched on at some time may be so between any two that are tried.
    if t in ancestors(node for node in evaluator.motion if node.op in _SWITCHES):
        return False
    octaves, points = portable.powers_of_two(np.arange(-30, 44)), search.sample.typical(32)
    times = np.append(0, octaves[:, None] * (1 + portable.qmc(6, 1)[:, 0]))
    # A short pulse may lie between all of those.
    times = np.append(times, np.abs(np.outer(named_times(evaluator), [1, 1.0001, 1.01])))[:, None]
    local = evaluator.local(np.broadcast_to(points, (len(times), *points.shape)), times)
    with np.errstate(all="ignore"):
        slopes = local.gradient.view(float)
        size = np.abs(slopes[0]).max(axis=-1) + np.abs(slopes[0]).mean() + 1e-300
        change = np.abs(slopes - slopes[0]).max(axis=-1) / size
        change += np.abs(local.log_density - local.log_density[0])
        # A phase is known only to its last bits.
        allowed = 1e-9 + 1e-14 * times * np.abs(np.nan_to_num(local.rate[0].imag)).max()
        return bool(np.all((change <= allowed).mean(axis=1) > 0.8))


def _frequency(search: SearchingSampler) -> float:
    """Return how fast ∇ψ/ψ changes in time, beside its size."""
    times, points = search.probe_times[:, None], search.sample.typical(64)
    points, tick = np.broadcast_to(points, (len(times), *points.shape)), 2.0**-20 * times[0, 0]
    now, then = (search.evaluator.ratios(points, t).view(float) for t in (times, times + tick))
    with np.errstate(all="ignore"):
        change, size = np.median(np.nan_to_num(np.abs([then - now, now]).sum(axis=-1)), axis=-1)
    return portable.rounded(float(np.median(change / (size + search.wavenumber)) / tick), 2)


def _duration(search: SearchingSampler) -> float:
    """Return ten times the time in which a particle crosses the state, or what a run can afford."""
    space, wavenumber = search.space, search.wavenumber
    duration = 10 * (space.mass * search.size / wavenumber)
    if not (space.pooled or search.chains):
        return duration
    # The wavenumber is that of all the particles together.
    steps_per_time = 3 * wavenumber * wavenumber / space.mass / USUAL_TOLERANCE
    affordable = _WORK_OF_A_PATH / search.evaluator.cost / steps_per_time
    return min(duration * math.sqrt(len(space.particles)), affordable)


def measure_scales(search: SearchingSampler) -> Scales:
    """Return the scales of length and time, or refuse a ψ that does not fit its rings."""
    wavenumber, moves = search.wavenumber, not search.state.stationary
    finest = min(1 / wavenumber, search.born.peaks.width.min() if search.born else math.inf)
    scales = Scales(
        wavenumber,
        portable.rounded(finest, 2),
        _frequency(search) if moves else 0.0,
        search.discontinuities.kink,
        duration=portable.rounded(_duration(search), 1) if moves else None,
    )
    return with_nodes(scales, search)
