"""A user's ψ, V and A over a box: traced where possible, and otherwise called on a whole grid."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._expressions import Tape, TraceError, call_on_arrays
from pyatom._solvers.grid import fields
from pyatom._solvers.grid.box import Line
from pyatom._solvers.grid.fields import HUGE, Field
from pyatom._solvers.grid.layout import NUMBER, Layout
from pyatom._solvers.split_operator.equation import Packet, surveyed
from pyatom.states._grids import absorbers, arguments
from pyatom.states._parts import particles, traces
from pyatom.states._parts.parameters import Named, read_function, read_term
from pyatom.states._parts.space import MOST_COMPONENTS, Space
from pyatom.states._state import State

Counts = Sequence[int] | None

# By the number of coordinates: the points along each axis of the whole grid, and of another.
_WHOLE = ((2**17, 3 * 2**15), (1024, 768), (128, 96))
# How far the two may differ, as a share of the function's variation.
_AGREEMENT = 0.02
# The points that are drawn from a state, so that no narrow part of it is overlooked.
_DRAWS = 4096
# The points by which an array is continued past its ends, before a spline is put through it.
_MARGIN = 12


def _traced(role: str, function: Named, lines: Sequence[Line], duration: float) -> traces.Trace:
    trace = traces.Trace(role, function, tuple(line.name for line in lines))
    trace.check(lambda n: fields.with_time(fields.probes(lines, n), np.linspace(0, duration, n)))
    return trace


def _spanned(role: str, points: Any, line: Line) -> tuple[Line, bool]:
    """Return the line that an array's own points span, and whether the last repeats the first."""
    x = arguments.read_array(f"{role}'s {line.name}", points, "length")
    arguments.require_even(f"{role}'s {line.name}", x)
    spacing, length = (x[-1] - x[0]) / (len(x) - 1), line.high - line.low
    if line.boundary == "periodic":
        repeats, stops_short = (
            abs(x[-1] + [0, spacing] - x[0] - length) < arguments.UNEVEN * spacing
        )
        if repeats or stops_short:
            return line._replace(low=float(x[0]), high=float(x[0]) + length), repeats
    # Solvers often leave out the points on their walls.
    elif max(x[0] - line.low, line.high - x[-1]) < (1 + arguments.UNEVEN) * spacing:
        return line._replace(low=float(x[0]), high=float(x[-1])), False
    raise ValueError(
        f"{role} holds {line.name} from {x[0]:g} to {x[-1]:g} a0, but the extent is from "
        f"{line.low:g} to {line.high:g}: make them agree, or give {role} as a plain array to "
        "spread it over the extent"
    )


def _spline(values: NDArray[Any], order: int = 5) -> Callable[[Floats], NDArray[Any]]:
    """Return the B-spline through an array, as a function of fractional indices (axis, ...)."""
    weights = ndimage.spline_filter(values, order, values.dtype, "mirror")
    return partial(ndimage.map_coordinates, weights, order=order, mode="mirror", prefilter=False)


def _without_ringing(values: Floats) -> Callable[[Floats], Floats]:
    """Return the same for an array of V: a cubic spline where that is smooth, and steps elsewhere.

    A spline rings for some way from a jump, so near one each point takes its nearest value.
    """
    if not np.ptp(values):
        return lambda places: np.full(places.shape[1:], values.flat[0])
    spline, axes = _spline(values, 3), range(values.ndim)
    slopes = sum(np.abs(np.gradient(values, axis=axis)) for axis in axes)
    kinks = sum(np.abs(ndimage.correlate1d(values, [1.0, -4, 6, -4, 1], axis)) for axis in axes)
    jumps = kinks > 1.5 * ndimage.maximum_filter(slopes, 5) + 1e-9 * np.abs(values)
    jumps &= kinks > 1e-3 * np.ptp(np.percentile(values, [25, 75]))
    # The ringing falls by 0.27 a point, and must die away even from the height of an infinite wall.
    near, ringing = ndimage.maximum_filter(jumps, 5), ndimage.maximum_filter(jumps, 141)
    # Quasi-interpolation is exact for cubics too, and reaches only three points.
    local = values
    for axis in axes:
        local = ndimage.correlate1d(local, np.array([-1, 8, -1]) / 6, axis)

    def function(places: Floats) -> Floats:
        nearest = tuple(np.rint(places).astype(int))
        beside = ndimage.map_coordinates(local, places, order=3, prefilter=False)
        smooth = np.where(ringing[nearest], beside, spline(places))
        return np.asarray(np.where(near[nearest], values[nearest], smooth))

    return function


def _entries_of(role: str, values: NDArray[Any], lines: Sequence[Line], axes: int) -> NDArray[Any]:
    """Turn values (*point, *entry) into ψ's components or V's real entries, as (entry, *point)."""
    points, shape = values.shape[:axes], values.shape[axes:]
    if role == "psi0":
        arguments.require_components(role, shape, [line.name for line in lines])
    else:
        traces.require_potential_shape(shape)
    entries = np.moveaxis(values.reshape(*points, math.prod(shape)), -1, 0)
    return entries if role == "psi0" else traces.real_entries(entries)


def _distinct(role: str, entries: NDArray[Any]) -> tuple[Layout, Any]:
    """Return the layout of V and the entries that are its functions, or all the components of ψ."""
    if role == "psi0":
        return NUMBER, slice(None)
    if not np.nan_to_num(entries[(square := math.isqrt(len(entries)) ** 2) :]).any():
        entries = entries[:square]
    if len(entries) == 1:
        return NUMBER, slice(1)
    return Layout.of_values(np.clip(np.nan_to_num(entries), -HUGE, HUGE))


def _interpolated(role: str, given: Any, lines: Sequence[Line]) -> Field:
    """Return an array of ψ or V as a function of points. Past an end it keeps its value.

    Unless the array has points of its own, they include both ends, or the low end of a ring.
    """
    if named := arguments.is_labelled(given):
        given = arguments.in_order(given, [line.name for line in lines], spins=role == "psi0")
    entries = _entries_of(role, arguments.read_values(role, given, len(lines)), lines, len(lines))
    layout, chosen = _distinct(role, entries)
    entries = entries if role == "psi0" else np.clip(entries[chosen], -HUGE, HUGE)
    spans, least_loss = [], entries[layout.losses].real.min(initial=0)
    for axis, line in enumerate(lines):
        if own_points := named and given.dims[axis] in given.coords:
            line, repeats = _spanned(role, given[given.dims[axis]], line)
        else:
            repeats = bool(arguments.ring_repeats(entries, 1 + axis, line))
        entries = np.delete(entries, -1, 1 + axis) if repeats else entries
        ring = line.boundary == "periodic"
        # ψ goes on for one more point, and so reaches a wall that its array leaves out.
        spans.append((line, entries.shape[1 + axis] - (not ring), own_points * (role == "psi0")))
        widths = [(_MARGIN * (own == 1 + axis),) * 2 for own in range(entries.ndim)]
        how: Any = {"mode": "wrap"} if ring else {"mode": "reflect", "reflect_type": "odd"}
        entries = np.pad(entries, widths, **how)
    functions = [*map(_spline if role == "psi0" else _without_ringing, entries)]

    def place(x: Floats, line: Line, cells: int, beyond: int) -> Floats:
        index = (x - line.low) / (line.high - line.low) * cells
        ring = line.boundary == "periodic"
        return _MARGIN + (index % cells if ring else np.clip(index, -beyond, cells + beyond))

    def field(points: Floats) -> Floats:
        places = np.array([place(points[..., axis], *span) for axis, span in enumerate(spans)])
        found = np.stack([own(places) for own in functions])
        if layout.absorbs:
            # Between its points an absorber must not dip below zero, which would pass for a gain.
            found[layout.losses] = np.maximum(found[layout.losses], least_loss)
        return found

    return Field(field, layout=layout)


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
    """Return a function that cannot be traced, from its values on a whole grid."""
    call, dimension = partial(_called, role, function, lines), len(lines)

    def mesh_of(usual: int) -> Floats:
        sizes = zip(lines, counts or [usual] * dimension, strict=True)
        return fields.points_of(
            [np.linspace(x.low, x.high, n, endpoint=x.boundary != "periodic") for x, n in sizes]
        )

    def anywhere(points: Floats) -> Floats:
        entries = _entries_of(role, call(points.reshape(-1, dimension)), lines, 1)[chosen]
        return np.reshape(entries, (len(entries), *points.shape[:-1]))

    # A large matrix gets fewer points, or it would fill the memory.
    size = 1
    with suppress(TypeError, AttributeError, ValueError, IndexError):
        size = call(small := mesh_of(2 * MOST_COMPONENTS)).size // small[..., 0].size
    share = min(4 / size, 1) ** (1 / dimension) if dimension > 1 else 1
    mesh, other_mesh = (mesh_of(round(share * usual)) for usual in _WHOLE[dimension - 1])
    try:
        values = call(mesh)
    except (TypeError, AttributeError):
        raise refusal from None
    if _is_pointwise(call, mesh, values):
        layout, chosen = _distinct(role, _entries_of(role, values, lines, dimension))
        return Field(anywhere, layout=layout)
    # As np.meshgrid lays it out by default, with the first two axes exchanged.
    swap = partial(np.swapaxes, axis1=0, axis2=min(1, dimension - 1))
    both = [_interpolated(role, own, lines) for own in (values, swap(call(swap(other_mesh))))]
    first, second = (np.clip(field(mesh), -HUGE, HUGE) for field in both)
    if role == "psi0":
        first, second = (own / (np.abs(own).sum() or 1) for own in (first, second))
    allowed = _AGREEMENT * np.abs(first - np.median(first.real)).sum()
    if first.shape != second.shape or np.abs(first - second).sum() > allowed:
        raise ValueError(
            f"{role} needs the whole grid, and what it gives depends on the number of "
            "points or the order of the axes: call it on your own grid, and pass the array"
        )
    return both[0]


def _packet_of_state(state: State) -> Packet:
    def packet(points: Floats) -> Any:
        return np.moveaxis(state.evaluator.components(points, np.zeros(points.shape[:-1])), -1, 0)

    points = state.sample(_DRAWS if state.sampler.normalisable else 0, 0, 0)
    density = (np.abs(packet(points)) ** 2).sum(axis=0)
    # Each stands for an equal share of the probability, unless it lies beside a node.
    return Packet(packet, points, 1 / (_DRAWS * (density + 0.01 * density.sum() / _DRAWS)))


def read_packet(psi0: Any, lines: Sequence[Line], counts: Counts) -> Packet:
    """Return ψ at t = 0, from a state, an array or a function, and the places of its peaks."""
    if isinstance(psi0, State):
        return _packet_of_state(psi0)
    if not callable(psi0):
        return surveyed(_interpolated("psi0", psi0, lines), lines)
    function = read_function("psi0", psi0)
    try:
        parts = fields.tape_field(_traced("psi", function, lines, 0.0).complex_tape())
    except TraceError as refusal:
        return surveyed(_untraced("psi0", function, lines, counts, refusal), lines)

    def components(points: Floats) -> Any:
        pairs = np.ascontiguousarray(np.moveaxis(parts(points), 0, -1))
        return np.moveaxis(pairs.view(complex), -1, 0)

    return surveyed(components, lines, parts)


def _holds_points(potential: Any, lines: Sequence[Line], components: int | None) -> bool:
    """Say whether V is an array of values. In a plane, a square one may be that or a matrix."""
    if arguments.is_array(potential) or not checks.is_list(potential):
        return arguments.is_array(potential)
    if len(lines) != 2 or (side := len(potential)) < arguments.FEWEST_POINTS or side == components:
        return False
    values = arguments.read_values("potential", potential, 2)
    if components or (values == values.flat[0]).all() or not np.allclose(values, values.T.conj()):
        return True
    if values.imag.any():
        return False
    raise ValueError(
        f"potential has the shape {values.shape} and is symmetric, so it could be a constant "
        f"matrix or V at {side} points along each coordinate. Give a matrix as a function, such as "
        f"lambda {lines[0].name}, {lines[1].name}: matrix, and values on more than "
        f"{MOST_COMPONENTS} points"
    )


def _read_term(role: str, term: Any, lines: Sequence[Line]) -> tuple[Named, bool]:
    """Return V or A as a function of the axes, and whether it took arrays over the particles."""
    space = Space(tuple(line.name for line in lines))
    # A parameter such as r that has a default is a constant.
    taken = arguments.names_taken(role, term) if callable(term) else ()
    known = (*space.axes, *(name for name in particles.variables(space) if name in taken))
    scalar = role == "potential"
    function = traces.read_energy(term, known) if scalar else read_term(role, term, known, None)
    if set(function.names) <= {*space.axes, "t"}:
        return function, False
    spread = None if scalar else partial(particles.along_axes, space=space)
    return particles.of_axes(function, space, spread), True


def read_potential(
    potential: Any,
    lines: Sequence[Line],
    duration: float = 0.0,
    counts: Counts = None,
    psi: tuple[str, int] | None = None,
    start: float = 0.0,
) -> Field:
    """Return V − iW from a function, an array over the extent, a number, or a constant matrix.

    It is needed from `start` until `duration`. If there is a ψ, it is given by the name of its
    argument and the number of its components.
    """
    if _holds_points(potential, lines, psi and psi[1]):
        found = _interpolated("potential", potential, lines)
    else:
        function, arrays = _read_term("potential", 0.0 if potential is None else potential, lines)
        try:
            trace = _traced("potential", function, lines, duration)
            layout, tape = Layout.of_tape(absorbers.joined(trace.tape, trace.absorber))
            found = fields.tape_field(tape, layout=layout)
        except TraceError as refusal:
            # A static V is needed only at the points of the grid, so any NumPy code will do. But a
            # sum over the particles would run over those points too.
            if arrays or "t" in function.names:
                raise
            found = _untraced("potential", function, lines, counts, refusal)
    if psi:
        traces.require_fit(len(found.layout.places), psi[1], psi[0])
    return absorbers.checked(found, lines, start, duration) if found.layout.absorbs else found


def read_vector_potential(function: Any, lines: Sequence[Line]) -> Tape | None:
    """Return the tape of a static A, and refuse one that the gauge factors cannot represent."""
    if function is None:
        return None
    if not isinstance(tape := function, Tape):
        named, _ = _read_term("vector_potential", function, lines)
        tape = _traced("vector_potential", named, lines, 1.0).tape
    if (field := fields.tape_field(tape)).timed:
        raise ValueError(
            "vector_potential depends on t, which the solver cannot take: write an electric field "
            "F(t) along x as the term F(t) * x of the potential"
        )
    # The probes miss a solenoid at any round place.
    values = field(points := fields.probes(lines, 1024))
    fields.require_defined(
        "vector_potential is NaN or infinite", points[~np.isfinite(values).all(axis=0)]
    )
    for line, along in zip(lines, np.eye(len(lines), dtype=bool), strict=True):
        low, high = (field(np.where(along, end, points)) for end in (line.low, line.high))
        if line.boundary == "periodic" and np.abs(high - low).max() > 1e-6 * np.abs(values).max():
            raise ValueError(
                f"vector_potential differs between the two ends of {line.name}, which is periodic: "
                f"use a gauge in which it does not depend on {line.name}, or other edges"
            )
    return tape
