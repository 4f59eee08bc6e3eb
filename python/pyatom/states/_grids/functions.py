"""A user's ψ, V and A over a box: traced where possible, and otherwise called on a whole grid."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyatom._base.checks import Floats
from pyatom._expressions import Tape, TraceError, call_on_arrays
from pyatom._solvers.grid import fields, kinetic
from pyatom._solvers.grid.box import Line
from pyatom._solvers.grid.fields import HUGE, Field, depends_on_time, tape_field
from pyatom._solvers.split_operator.start import Landmarks, landmarks
from pyatom.states._grids import arrays
from pyatom.states._parts.evaluator import events
from pyatom.states._parts.parameters import Named, read_function, read_term
from pyatom.states._parts.traces import Trace
from pyatom.states._state import State

Counts = Sequence[int] | None

# By the number of coordinates: the points along each axis of the whole grid, and of another.
_WHOLE = ((2**17, 3 * 2**15), (1024, 768), (128, 96))
# How far the two may differ, as a share of the function's variation.
_AGREEMENT = 0.02
# The points that are drawn from a state, so that no narrow part of it is overlooked.
_DRAWS = 4096


class Potential(NamedTuple):
    """V's entries as a function of points at t = 0, and as a tape if it could be traced."""

    field: Field
    tape: Tape | None = None
    timed: bool = False


def _traced(role: str, function: Named, lines: Sequence[Line], duration: float) -> Trace:
    trace = Trace(role, function, tuple(line.name for line in lines))
    trace.check(lambda count: events(fields.probes(lines, count), np.linspace(0, duration, count)))
    return trace


def _called(role: str, function: Named, lines: Sequence[Line], points: Floats) -> NDArray[Any]:
    """Return what a function gives at points (..., axis), as (..., *entry)."""
    known, shape = {x.name: points[..., axis] for axis, x in enumerate(lines)}, points.shape[:-1]

    def stacked(found: Any) -> NDArray[Any]:
        if not isinstance(found, list | tuple) and np.ndim(found) <= len(shape):
            return np.broadcast_to(found, shape)
        parts = [*map(stacked, found)]
        if len({own.shape for own in parts}) != 1:
            raise ValueError(f"{role} must give numbers, or lists of them that are equally long")
        return np.stack(parts, len(shape))

    found = call_on_arrays(function, *(known.get(name, 0.0) for name in function.names))
    if (values := stacked(found)).dtype.kind not in "biufc":
        raise TypeError(f"{role} must give numbers, not {type(found).__name__}")
    return values


def _is_pointwise(call: Callable[[Floats], Any], mesh: Floats, values: NDArray[Any]) -> bool:
    """Say whether a function's value at a point is the same whatever other points it is given."""
    shape, random = mesh.shape[:-1], np.random.default_rng(0)
    for count in (7, 100, mesh[..., 0].size // 2):
        chosen = tuple(random.integers(own, size=count) for own in shape)
        try:
            if not np.allclose(call(mesh[chosen]), values[chosen], 1e-9, 0, equal_nan=True):
                return False
        except (TypeError, ValueError, IndexError):
            return False
    return True


def _untraced(
    role: str, function: Named, lines: Sequence[Line], counts: Counts, refusal: TraceError
) -> Field:
    """Return the field of a function that cannot be traced, from what it gives on a whole grid."""
    call, dimension = partial(_called, role, function, lines), len(lines)

    def mesh_of(usual: int) -> Floats:
        sizes = zip(lines, counts or [usual] * dimension, strict=True)
        return fields.points_of(
            [np.linspace(x.low, x.high, n, endpoint=x.boundary != "periodic") for x, n in sizes]
        )

    def anywhere(points: Floats) -> Floats:
        entries = arrays.entries_of(role, call(points.reshape(-1, dimension)), 1)
        return entries.reshape(len(entries), *points.shape[:-1])

    mesh, other_mesh = map(mesh_of, _WHOLE[dimension - 1])
    try:
        values = call(mesh)
    except (TypeError, AttributeError):
        raise refusal from None
    if _is_pointwise(call, mesh, values):
        return anywhere
    # As np.meshgrid lays it out by default, with the first two axes exchanged.
    swap = partial(np.swapaxes, axis1=0, axis2=min(1, dimension - 1))
    both = [arrays.field_of(role, own, lines) for own in (values, swap(call(swap(other_mesh))))]
    first, second = (np.clip(field(mesh), -HUGE, HUGE) for field in both)
    if role == "psi0":
        first, second = (own / (np.abs(own).sum() or 1) for own in (first, second))
    if np.abs(first - second).sum() > _AGREEMENT * np.abs(first - np.median(first.real)).sum():
        raise ValueError(
            f"{role} needs the whole grid, and what it gives depends on the number of "
            "points or the order of the axes: call it on your own grid, and pass the array"
        )
    return both[0]


def _packet_of_state(state: State) -> tuple[Callable[[Floats], Any], Landmarks]:
    arrays.require_components((state.space.components,))

    def packet(points: Floats) -> Any:
        return np.moveaxis(state.evaluator.components(points, np.zeros(points.shape[:-1])), -1, 0)

    points = state.sample(_DRAWS if state.sampler.normalisable else 0, 0, 0)
    density = (np.abs(packet(points)) ** 2).sum(axis=0)
    # Each stands for an equal share of the probability, unless it lies beside a node.
    return packet, Landmarks(points, 1 / (_DRAWS * (density + 0.01 * density.sum() / _DRAWS)))


def read_packet(
    psi0: Any, lines: Sequence[Line], counts: Counts
) -> tuple[Callable[[Floats], Any], Landmarks]:
    """Return ψ at t = 0, from a state, an array or a function, and the places of its peaks."""
    if isinstance(psi0, State):
        return _packet_of_state(psi0)
    if not callable(psi0):
        return (packet := arrays.field_of("psi0", psi0, lines)), landmarks(packet, lines)
    function = read_function("psi0", psi0)
    try:
        parts = tape_field(_traced("psi", function, lines, 0.0).complex_tape())
    except TraceError as refusal:
        packet = _untraced("psi0", function, lines, counts, refusal)
        return packet, landmarks(packet, lines)

    def components(points: Floats) -> Any:
        pairs = np.ascontiguousarray(np.moveaxis(parts(points), 0, -1))
        return np.moveaxis(pairs.view(complex), -1, 0)

    return components, landmarks(components, lines, parts)


def read_potential(
    potential: Any, lines: Sequence[Line], duration: float = 0.0, counts: Counts = None
) -> Potential:
    """Return V from a function, an array over the extent, a number, or a constant matrix."""
    if arrays.is_array(potential):
        return Potential(arrays.field_of("potential", potential, lines))
    names = tuple(line.name for line in lines)
    function = read_term("potential", 0.0 if potential is None else potential, names, "energy")
    try:
        tape = _traced("potential", function, lines, duration).tape
    except TraceError as refusal:
        # A static V is needed only at the points of the grid, so any NumPy code will do.
        if "t" in function.names:
            raise
        return Potential(_untraced("potential", function, lines, counts, refusal))
    return Potential(tape_field(tape), tape, depends_on_time(tape))


def read_vector_potential(function: Any, lines: Sequence[Line]) -> Tape | None:
    """Return the tape of a static A, and refuse one that the gauge factors cannot represent."""
    if function is None:
        return None
    if not isinstance(tape := function, Tape):
        named = read_term("vector_potential", function, tuple(line.name for line in lines), None)
        tape = _traced("vector_potential", named, lines, 1.0).tape
    if depends_on_time(tape):
        raise ValueError(
            "vector_potential depends on t, which the solver cannot take: write an electric field "
            "F(t) along x as the term F(t) * x of the potential"
        )
    kinetic.require_usable(tape_field(tape), lines)
    return tape
