"""What the paths of a state on a grid need beside an absorber that the user gave."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pyatom._expressions import real
from pyatom._expressions.intervals import substitute
from pyatom.states._grids import absorber_tables
from pyatom.states._parts.lowered import Event, Lowered

if TYPE_CHECKING:
    from pyatom.states._grids.gridded import GriddedState

# An inflow −∇·j/ρ of this many times 1/mh² is a sink, within so many cells of an absorber.
_SINK, _SINK_CELLS = 0.02, 6


def near_absorbers(state: "GriddedState", lowered: Lowered, at: Event, diffusion: float) -> Lowered:
    """Shorten noisy steps to resolve an array of W, and end other paths in any sink of ψ."""
    if state.hamiltonian.absorber is None:
        return lowered
    lowered = replace(lowered, absorbs_gently=False)
    place = [lowered.columns[name] for name in state.space.axes]
    if diffusion and isinstance(state.hamiltonian.absorber, np.ndarray):
        needed = absorber_tables.frequency(place, len(state.sources) - 1)
        more = lowered.tolerance * max(diffusion, 1) * needed
        return replace(lowered, passing_frequency=lowered.passing_frequency + more)
    if diffusion or not state.source.stiff:
        return lowered
    # The short waves in such an absorber can end the current a cell before its edge, where a
    # path would stay for ever. No density grows as fast as it flows in there, so it is lost.
    bend, rate, axes = state.flow(at.point, at.t).laplacian, lowered.absorption, state.source.axes
    assert bend is not None
    assert rate is not None
    inflow = substitute(-bend.im, dict(zip(at.point, place, strict=True))) / state.space.mass
    cells = np.multiply([axis.spacing for axis in axes], state.space.stretches).tolist()
    fastest = _SINK / (state.space.mass * min(cells) ** 2)
    beside = (
        substitute(rate, {x: x + side * _SINK_CELLS * cell})
        for x, cell in zip(at.point, cells, strict=True)
        for side in (-1, 1)
    )
    at_edge = (rate < fastest) & (real.total(beside, at.graph.zero) > fastest)
    sink = real.where(at_edge, real.maximum(inflow - fastest, 0), 0)
    return replace(lowered, absorption=rate + sink)
