"""Reading the box, the potential and the vector potential of a state that is solved on a grid."""

import itertools
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyatom import units
from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._grid.hamiltonian import BOUNDARIES, Hamiltonian
from pyatom._solver import gauge
from pyatom._solver.box import Line
from pyatom._solver.equation import tape_field
from pyatom._solver.sampling import Field, lattice
from pyatom._tape import Graph, Node, Tape, TraceError, check_trace, trace
from pyatom._tape.graph import ancestors
from pyatom.states._entries import for_each, hermitian, require_potential_shape, shape_of
from pyatom.states._grid_arrays import FEWEST_POINTS, names_of, potential_of
from pyatom.states._parameters import Named, read_function
from pyatom.states._wavefunction import _coordinates, _read_extent

_AXES = ("x", "y", "z")


class Potential(NamedTuple):
    """V's entries as a function of points at t = 0, and as a tape if it could be traced."""

    field: Field
    tape: Tape | None
    timed: bool
    entries: int


def coordinate_names(
    extent: Any, *functions: Named | None, arrays: Sequence[Any] = ()
) -> tuple[str, ...]:
    """Return the names from a mapping of ranges, a fitting function or an xarray, or x, y, z."""
    if isinstance(extent, Mapping):
        names = tuple(map(str, extent))
    else:
        count = max(units.read_array("extent", extent, "length").size // 2, 1)
        named = (tuple(n for n in own.names if n != "t") for own in functions if own is not None)
        usual = names_of(count, *arrays) or _AXES[:count]
        names = next((own for own in named if len(own) == count), usual)
        if count > len(_AXES):
            raise ValueError(f"extent has {count} ranges, but a grid has one to three coordinates")
    return require_names(names)


def require_names(names: tuple[str, ...]) -> tuple[str, ...]:
    """Refuse coordinates that are too many for a grid, or whose names are taken."""
    if not 1 <= len(names) <= len(_AXES):
        raise ValueError(
            f"a grid has one to three coordinates, not {len(names)}: each parameter of a function "
            "is one, unless it is called t or has a default"
        )
    return _coordinates(Named(print, names, 0))


def read_lines(names: tuple[str, ...], extent: Any, boundary: Any, mass: Any) -> tuple[Line, ...]:
    """Return each coordinate's range, kind of edge and mass."""
    ranges = _read_extent(extent, names)
    if ranges is None:
        raise TypeError(f"extent must be a (low, high) for each of {', '.join(names)}")
    edges = [
        checks.choice("boundary", own, BOUNDARIES) for own in for_each("boundary", boundary, names)
    ]
    masses = map(units.read_mass, for_each("mass", mass, names))
    return tuple(
        Line(name, low, high, edge, own)
        for name, (low, high), edge, own in zip(names, ranges, edges, masses, strict=True)
    )


def read_closed_lines(
    names: tuple[str, ...], extent: Any, boundary: Any, mass: Any
) -> tuple[Line, ...]:
    """Return `read_lines` for a state that can have no absorber."""
    for own in for_each("boundary", boundary, names):
        checks.choice("boundary", own, ("wall", "periodic"))
    return read_lines(names, extent, boundary, mass)


def hamiltonian_of(
    lines: Sequence[Line],
    potential: Tape | Floats | None,
    vector_potential: Tape | None,
    spin_current: bool,
    absorption: Tape | None = None,
) -> Hamiltonian:
    """Return the Hamiltonian with these terms, in the box of these lines."""
    return Hamiltonian(
        tuple(line.name for line in lines),
        tuple(line.mass for line in lines),
        tuple((line.low, line.high) for line in lines),
        tuple(line.boundary for line in lines),
        potential,
        absorption,
        vector_potential,
        spin_current,
    )


def read_points(points: Any, names: Sequence[str]) -> tuple[int, ...] | None:
    """Return the number of points along each coordinate, if it is given."""
    if points is None:
        return None
    counts = for_each("points", points, names)
    return tuple(checks.integer("points", count, FEWEST_POINTS, 2**40) for count in counts)


def read_named(role: str, function: Any, names: tuple[str, ...]) -> Named:
    """Return a function whose parameters are among the coordinates and t."""
    named = read_function(role, function, (*names, "t"))
    if unknown := [name for name in named.names if name not in (*names, "t")]:
        raise ValueError(
            f"{role} takes {', '.join(unknown)}, but the coordinates are {', '.join(names)}: "
            "name its parameters after those, and t"
        )
    return named


def call(function: Named, names: Sequence[str], points: Floats, t: float = 0.0) -> Any:
    """Call a user's function on points (..., axis)."""
    known = {**dict(zip(names, np.moveaxis(points, -1, 0), strict=True)), "t": t}
    with np.errstate(all="ignore"):
        return function(*(known[name] for name in function.names))


def _probes(lines: Sequence[Line]) -> Floats:
    lows, highs = np.array([(line.low, line.high) for line in lines]).T
    return np.asarray(lows + (highs - lows) * ((lattice(len(lines), 0) + 0.00414) % 1))


def _entry(function: Named, index: tuple[int, ...]) -> Callable[..., Any]:
    def entry(*values: Any) -> Any:
        found = function(*values)
        for place in index:
            found = found[place]
        return found

    return entry


def _traced(
    role: str, function: Named, lines: Sequence[Line], shape: tuple[int, ...], duration: float
) -> tuple[list[Node], list[tuple[Node, Node]]]:
    """Return the inputs, and the real and imaginary part of each entry in C order."""
    names = [*(line.name for line in lines), "t"]
    inputs, places = list(Graph().inputs(*names)), [names.index(name) for name in function.names]
    if not places:
        function, places = Named(lambda _, own=function: own(), ("t",), 1), [len(lines)]
    points = _probes(lines)[::5]
    events = np.column_stack([points, np.linspace(0, duration, len(points))])[:, places]
    arguments, parts = [inputs[place] for place in places], []
    try:
        for index in itertools.product(*map(range, shape)):
            value = trace(_entry(function, index), arguments)
            check_trace(_entry(function, index), arguments, value, events)
            parts.append((value.value().re, value.value().im))
    except TraceError as error:
        raise TraceError(f"{role}: {error}") from error.__cause__
    return inputs, parts


def _from_function(function: Named, lines: Sequence[Line], duration: float) -> Potential:
    names, probes = [line.name for line in lines], _probes(lines)
    try:
        shape = shape_of(call(function, names, probes[0]))
    except (TypeError, IndexError):
        shape = shape_of(call(function, names, probes), 1)
    require_potential_shape(shape)

    def field(points: Floats) -> Floats:
        found = call(function, names, points)
        entries = [entry for row in found for entry in row] if shape else [found]
        return hermitian(np.array([np.broadcast_to(own, points.shape[:-1]) for own in entries]))

    try:
        inputs, parts = _traced("potential", function, lines, shape, duration)
    except TraceError as refusal:
        # A static V is needed only at the points of the grid, so any NumPy code will do.
        if "t" in function.names:
            raise
        try:
            return Potential(field, None, False, len(field(probes)))
        except (TypeError, ValueError):
            raise refusal from None
    whole = Tape.compile(inputs, [node for part in parts for node in part])
    for t in np.linspace(0, duration, 8):
        values = tape_field(whole, t)(probes)
        hermitian(np.ascontiguousarray(values.T).view(complex).T)
    outputs = [parts[0][0], parts[3][0], *parts[1]] if shape else [parts[0][0]]
    tape = Tape.compile(inputs, outputs)
    return Potential(tape_field(tape), tape, inputs[-1] in ancestors(outputs), len(outputs))


def read_potential(potential: Any, lines: Sequence[Line], duration: float = 0.0) -> Potential:
    """Return V from a function, an array over the extent, a number, or a constant matrix."""
    names = tuple(line.name for line in lines)
    if callable(potential):
        return _from_function(read_named("potential", potential, names), lines, duration)
    if potential is None or isinstance(potential, numbers.Real | str) or shape_of(potential) == ():
        level = 0.0 if potential is None else units.read("potential", potential, "energy")
        return _from_function(Named(lambda: level, (), 0), lines, duration)
    if np.shape(potential) == (2, 2):
        matrix = np.asarray(potential).tolist()
        return _from_function(Named(lambda: matrix, (), 0), lines, duration)
    field = potential_of(potential, lines)
    return Potential(field, None, False, len(field(_probes(lines))))


def read_vector_potential(function: Any, lines: Sequence[Line]) -> Tape | None:
    """Return the tape of a static A, and refuse one that the gauge factors cannot represent."""
    if function is None:
        return None
    names = tuple(line.name for line in lines)
    if callable(function):
        named = read_named("vector_potential", function, names)
    else:
        constant = checks.array("vector_potential", function).tolist()
        named = Named(lambda: constant, (), 0)
    shape = shape_of(call(named, names, _probes(lines)[0]))
    if shape != (len(lines),) and (shape or len(lines) > 1):
        raise ValueError(f"vector_potential must give one number for each of {', '.join(names)}")
    inputs, parts = _traced("vector_potential", named, lines, shape, 1.0)
    if not all(imaginary.equals(0) for _, imaginary in parts):
        raise ValueError("vector_potential must be real")
    if inputs[-1] in ancestors([real for real, _ in parts]):
        raise ValueError(
            "vector_potential depends on t, which the solver cannot take: write an electric field "
            "F(t) along x as the term F(t) * x of the potential"
        )
    tape = Tape.compile(inputs, [real for real, _ in parts])
    gauge.require_usable(tape_field(tape), lines)
    return tape
