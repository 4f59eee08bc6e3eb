"""The traces of the functions that a formula is given: ψ, V and A."""

import itertools
import math
from collections.abc import Mapping
from contextlib import suppress
from functools import partial, reduce
from operator import or_
from typing import Any

import numpy as np

from pyatom._base.checks import Floats
from pyatom._expressions import Complex, Tape, TraceError, call_on_arrays
from pyatom._solvers.grid.fields import tape_field
from pyatom.states._parts import parameters, particles, portable
from pyatom.states._parts.evaluator import events
from pyatom.states._parts.parameters import Named
from pyatom.states._parts.space import Space
from pyatom.states._parts.traces import Trace, gain_text, read_energy, require_fit, unpacked

# An imaginary part below this share of V is rounding.
_ROUNDING = 1e-9


def _grows(trace: Trace, function: Named, space: Space) -> bool:
    """Say whether a result has another shape for one more particle, and not that of their spins."""
    count, known = len(space.particles) + 1, particles.variables(space)
    places = np.linspace(1, 2, count)
    arguments = (places if isinstance(known.get(x), list) else 1.0 for x in function.names)
    # The function need not take another number of particles, and may then raise anything.
    with suppress(Exception):
        shape, _ = unpacked(call_on_arrays(function, *arguments))
        spins = 2**count if trace.role == "psi" else 4**count
        return shape != trace.shape and math.prod(shape) != spins
    return False


def _follows_particles(trace: Trace, space: Space) -> bool:
    """Say whether the entries of ψ's array have a factor of each particle or pair in turn."""
    masks = [sum(trace.inputs[axis].varies for axis in own.axes) for own in space.particles]

    def whose(part: Complex) -> int:
        return reduce(or_, (own for own in masks if own & (part.re.varies | part.im.varies)), 0)

    for pattern in (masks, [*map(sum, itertools.combinations(masks, 2))]):
        pairs = [x for x in zip(trace.values, itertools.cycle(pattern)) if x[0].terms]
        if trace.shape[-1] == len(pattern) == len({mask for _, mask in pairs}) and (
            all(whose(own.mantissa) == mask for own, mask in pairs)
            or all(whose(own.exponent) == mask for own, mask in pairs)
        ):
            return True
    return False


def _trace(role: str, function: Named, space: Space) -> Trace:
    """Trace ψ or V, and refuse an array over the particles that could pass for components."""
    trace = Trace(role, particles.of_axes(function, space), space.axes)
    if trace.shape and trace.inputs[0].graph.has_particles and len(space.particles) > 1:
        follows = role == "psi" and trace.is_array and _follows_particles(trace, space)
        if follows or _grows(trace, function, space):
            raise ValueError(
                f"{role} gives an array of shape {trace.shape} over the particles or their pairs: "
                "take np.sum or np.prod of it. If its entries are meant as components, write them "
                "out in a list"
            )
    return trace


def traces_of(psi: Named, space: Space, potential: Any, field: Any) -> list[Trace]:
    """Return the traces of ψ, and of V and A if they are given."""
    names, known = space.axes, (*space.axes, *particles.variables(space))
    try:
        traces = [_trace("psi", psi, space)]
    except TraceError as error:
        if doubtful := parameters.constants_among(psi.coordinates, doubtful=True):
            advice = parameters.needs_default("psi", doubtful)
            raise TraceError(f"{error}. Also, {advice}") from error
        raise
    if potential is not None:
        energy = read_energy(potential, known)
        traces.append(_trace("potential", energy, space))
        require_fit(len(traces[1].values), len(traces[0].values))
    if field is not None:
        named = parameters.read_term("vector_potential", field, known, None)
        spread = partial(particles.along_axes, space=space) if psi.coordinates != names else None
        traces.append(Trace("vector_potential", particles.of_axes(named, space, spread), names))
    return traces


def _absorbs(trace: Trace, absorber: Tape) -> bool:
    """Say whether V has an imaginary part that is more than the rounding of terms that cancel."""
    # Interval arithmetic cannot see that terms cancel, and so gives their sum both signs.
    far = np.full(trace.tape.inputs, parameters.FARTHEST)
    low, high = tape_field(absorber, None).bounds(-far, far)
    if (((low >= 0) & (high > 0)) | ((low < 0) & (high <= 0))).any():
        return True
    scales = portable.powers_of_two(np.arange(-10, 30))[:, None, None]
    points = scales * (2 * portable.qmc(64, len(far)) - 1)
    sizes = np.abs(trace.tape.evaluate(points)).max(axis=-1, keepdims=True)
    return bool((np.abs(absorber.evaluate(points)) > _ROUNDING * sizes).any())


def tapes_of(traces: list[Trace]) -> dict[str, Tape]:
    """Return the tapes of a formula by their roles."""
    tapes = {own.role: own.tape for own in traces}
    for trace in traces:
        if trace.absorber and _absorbs(trace, trace.absorber):
            tapes["absorber"] = trace.absorber
    return tapes


def find_gain(tapes: Mapping[str, Tape], points: Floats, t: Floats | float) -> str | None:
    """Say where Im V is positive, if it is at any of these points (..., axis) and times (...)."""
    inputs = events(points, t).reshape(-1, points.shape[-1] + 1)
    gains = -tapes["absorber"].evaluate(inputs).min(axis=1)
    sizes = np.abs(tapes["potential"].evaluate(inputs)).max(axis=1)
    # Where V passes through zero, its rounding is that of a usual value.
    usual = np.median(np.nan_to_num(sizes + np.abs(gains)))
    if not len(found := np.flatnonzero(gains > _ROUNDING * (sizes + usual))):
        return None
    # The first time matters, and then the strongest gain.
    worst = found[np.lexsort((-gains[found], inputs[found, -1]))[0]]
    return gain_text(gains[worst], inputs[worst, :-1], inputs[worst, -1] or None)
