"""Nodal surfaces of a complex ψ that none of its factors shows, and that a step could jump."""

from itertools import combinations, compress

import numpy as np

from pyatom._base.checks import Floats
from pyatom.states._parts import portable
from pyatom.states._parts.flow import Scales
from pyatom.states._sampling.discontinuities import joint_text, moved
from pyatom.states._sampling.peaks import Indices
from pyatom.states._sampling.sampler import SearchingSampler

# In half turns: what rounding may do to a phase, even that of a determinant.
_SAME_PHASE = 1e-7


def _hidden_nodes(search: SearchingSampler, axis: int) -> list[float]:
    """Return the values of a coordinate at which ψ always has a node, though no factor shows it."""
    space, points = search.space, search.sample.typical(8)
    values = np.unique([*search.region.values[axis], *(space.extent[axis] if space.extent else ())])
    low, high = space.limits(space.axes[axis])
    values = values[(low < values) & (values < high)]
    places = values + 1e-4 * np.ptp(search.sample.typical(64)[:, axis]) * np.c_[[-1, 0, 1]]
    # One point rules out most values.
    below, on, above = search.evaluator.log_density(
        moved(points[:1], axis, places), search.probe_times[0]
    )[..., 0]
    values, places = (own[..., on < np.minimum(below, above) - 30] for own in (values, places))
    local = search.evaluator.local(moved(points, axis, places), np.resize(search.probe_times, 8))
    (below, on, above), negative = local.log_density, local.nodal_sign < 0
    nodes = (on < np.minimum(below, above) - 30) & (negative[0] == negative[2])
    return list(values[nodes.all(axis=1)].tolist())


def _planes(search: SearchingSampler, *, hidden: bool) -> tuple[tuple[int, float], ...]:
    """Return the hidden nodal planes, and the ends at which `boundaries.fold` changes sign."""
    space = search.space
    searched = range(len(space.axes) * hidden)
    planes = [(axis, value) for axis in searched for value in _hidden_nodes(search, axis)]
    for axis, own in search.first_ends.items():
        if space.boundary[axis] == "wall":
            planes += [(axis, end) for end in compress(space.bounded[axis], own.nodal)]
        elif own.misfit.any():
            first = np.append(0, search.probe_times)[(own.misfit > 0).argmax()]
            raise ValueError(joint_text(space, axis, first))
        # Once round a ring, the sign must change at the joint if and only if that is a node.
        elif (own.opposite + all(own.nodal) + sum(a == axis for a, _ in planes)) % 2:
            planes.append((axis, space.bounded[axis][0]))
    return tuple(planes)


def _common_phase(search: SearchingSampler) -> tuple[float, float] | None:
    """Return φ and ω, if ψ is exp(iφ − iωt) times a real function whose sign nothing shows.

    A determinant of plane waves is one such, if it has each wave with its opposite.
    """
    evaluator = search.evaluator
    unsigned = evaluator.symbols.t.graph.node(evaluator.symbols.flow.nodal_sign).op == "constant"
    if not (unsigned and evaluator.has_phase and search.state.stationary):
        return None
    times = np.resize(np.append(0, search.probe_times), 64)
    local = evaluator.local(search.sample.typical(64), times)
    angle, frequency = float(local.phase[0]), float(np.median(-local.rate.imag))
    turns = (local.phase - angle + frequency * times) / np.pi
    return (angle, frequency) if np.all(np.abs(turns - np.round(turns)) < _SAME_PHASE) else None


def _meetings(search: SearchingSampler) -> tuple[tuple[int, int], ...]:
    """Return the pairs of particles on a line that never meet, as fermions do not."""
    space, points = search.space, search.sample.typical(8)
    # Two particles share a line if they have one direction, with the same ends.
    lines = {
        axis: (own.directions, space.boundary[axis], space.bounded.get(axis))
        for own in space.particles
        for axis in own.axes[: len(own.axes) == 1]
    }
    pairs = np.array([(i, j) for i, j in combinations(lines, 2) if lines[i] == lines[j]], np.intp)
    times, gap = np.resize(search.probe_times, 8), 1e-4 * search.size / len(space.axes)

    def together(pairs: Indices, points: Floats, gaps: list[float]) -> Floats:
        """Return the points [gap, pair, point, axis] with the first of a pair by the second."""
        second = points.T[pairs[:, 1], :, None] + np.reshape(gaps, (-1, 1, 1, 1))
        return np.where(np.arange(points.shape[1]) == pairs[:, :1, None], second, points)

    found: list[tuple[int, int]] = []
    for some in np.array_split(pairs, len(pairs) // 256 + 1) if len(pairs) else ():
        # One point rules out most pairs.
        on, off = search.evaluator.log_density(together(some, points[:1], [0, gap]), times[0])
        some = some[(on < off - 20)[:, 0]]
        local = search.evaluator.local(together(some, points[:3], [-gap, gap, gap / 64]), times[:3])
        (_, above, nearer), negative = local.log_density, local.nodal_sign < 0
        # Paths reach a zero that is weaker than the root of the distance.
        closed = (above - nearer > 0.99 * portable.log(64)) & (negative[0] == negative[1])
        found += [(i, j) for i, j in some[closed.all(axis=1)].tolist()]
    return tuple(found)


def with_nodes(scales: Scales, search: SearchingSampler) -> Scales:
    """Add the nodes that are measured, or refuse a ψ that does not fit its rings."""
    # The sign of a real ψ shows all of its nodes.
    is_complex = not search.evaluator.currentless
    phase = _common_phase(search) if is_complex else None
    hidden = is_complex and phase is None
    meetings = _meetings(search) if hidden else ()
    return scales._replace(planes=_planes(search, hidden=hidden), meetings=meetings, phase=phase)
