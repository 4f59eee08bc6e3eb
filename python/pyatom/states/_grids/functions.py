"""A user's ψ, V and A over a box: traced where possible, and otherwise called on a whole grid."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._expressions import Tape, TraceError, call_on_arrays
from pyatom._solvers.grid import fields, kinetic
from pyatom._solvers.grid.box import Line
from pyatom._solvers.grid.fields import HUGE, Field, depends_on_time, tape_field
from pyatom._solvers.split_operator import start
from pyatom._solvers.split_operator.start import Landmarks, Packet
from pyatom.states._grids.arrays import packet_of, potential_of
from pyatom.states._parts.entries import (
    hermitian,
    require_components,
    require_potential_shape,
    shape_of,
)
from pyatom.states._parts.evaluator import events
from pyatom.states._parts.parameters import Named, read_function, read_term
from pyatom.states._parts.traces import PotentialTrace, PsiTrace, Trace, VectorPotentialTrace

Kind = TypeVar("Kind", bound=Trace)

# By the number of coordinates: the points along each axis of the whole grid, and of another.
_WHOLE = ((2**17, 3 * 2**15), (1024, 768), (128, 96))
# How far the two may differ, as a share of the function's variation.
_AGREEMENT = 0.02


class Potential(NamedTuple):
    """V's entries as a function of points at t = 0, and as a tape if it could be traced."""

    field: Field
    tape: Tape | None
    timed: bool
    entries: int


def _traced(kind: type[Kind], function: Named, lines: Sequence[Line], duration: float) -> Kind:
    trace = kind(function, tuple(line.name for line in lines))
    trace.check(lambda count: events(fields.probes(lines, count), np.linspace(0, duration, count)))
    return trace


class _Untraced:
    """A function that cannot be traced, which means what it gives on a whole grid."""

    def __init__(
        self, role: str, function: Named, lines: Sequence[Line], points: Sequence[int] | None
    ) -> None:
        self.role, self.function, self.lines = role, function, lines
        whole, other = ([count] * len(lines) for count in _WHOLE[len(lines) - 1])
        self.mesh, self.other_mesh = self._mesh(points or whole), self._mesh(points or other)
        self.values = self._on(self.mesh)
        self.shape = self.values.shape[len(lines) :]

    def _mesh(self, counts: Sequence[int]) -> Floats:
        return fields.points_of(
            [
                np.linspace(line.low, line.high, count, endpoint=line.boundary != "periodic")
                for line, count in zip(self.lines, counts, strict=True)
            ]
        )

    def _on(self, points: Floats) -> NDArray[Any]:
        """Return the values at points (..., axis), as (..., *entry)."""
        known = dict(
            zip((line.name for line in self.lines), np.moveaxis(points, -1, 0), strict=True)
        )
        found = call_on_arrays(self.function, *(known.get(x, 0.0) for x in self.function.names))

        def stacked(own: Any, depth: int) -> NDArray[Any]:
            if not depth:
                return np.broadcast_to(own, points.shape[:-1])
            return np.stack([stacked(item, depth - 1) for item in own], points.ndim - 1)

        shape = shape_of(found, points.ndim - 1)
        (require_components if self.role == "psi0" else require_potential_shape)(shape)
        if (values := stacked(found, len(shape))).dtype.kind not in "biufc":
            raise TypeError(f"{self.role} must give numbers, not {type(found).__name__}")
        return values

    def __call__(self, points: Floats) -> NDArray[Any]:
        """Return the entries (entry, ...) of a function that is `pointwise`."""
        found = self._on(points.reshape(-1, len(self.lines)))
        return found.reshape(len(found), math.prod(self.shape)).T.reshape(-1, *points.shape[:-1])

    def pointwise(self) -> bool:
        """Say whether its value at a point is the same whatever other points it is given."""
        points = self.mesh.reshape(-1, len(self.lines))
        values, random = self.values.reshape(len(points), -1), np.random.default_rng(0)
        for count in (7, 100, len(points) // 2):
            chosen = random.integers(len(points), size=count)
            try:
                found = self(points[chosen]).T
            except (TypeError, ValueError, IndexError):
                return False
            if not np.allclose(found, values[chosen], 1e-9, 0, equal_nan=True):
                return False
        return True

    def array(self, read: Callable[[Any, Sequence[Line]], Field]) -> Field:
        """Return the field through its values on the whole grid, unless those are ambiguous."""
        field, count = read(self.values, self.lines), len(self.lines)
        # As np.meshgrid lays it out by default, with the first two axes exchanged.
        swap = partial(np.swapaxes, axis1=0, axis2=min(1, count - 1))
        other = read(swap(self._on(swap(self.other_mesh))), self.lines)
        first, second = (np.clip(own(self.mesh), -HUGE, HUGE) for own in (field, other))
        if self.role == "psi0":
            first, second = (own / (np.abs(own).sum() or 1) for own in (first, second))
        if np.abs(first - second).sum() > _AGREEMENT * np.abs(first - np.median(first.real)).sum():
            raise ValueError(
                f"{self.role} needs the whole grid, and what it gives depends on the number of "
                "points or the order of the axes: call it on your own grid, and pass the array"
            )
        return field


def read_packet(
    function: Named, lines: Sequence[Line], points: Sequence[int] | None
) -> tuple[Packet, Landmarks]:
    """Return ψ at t = 0, and the places of its narrow peaks."""
    try:
        parts = tape_field(_traced(PsiTrace, function, lines, 0.0).complex_tape())
    except TraceError as refusal:
        try:
            untraced = _Untraced("psi0", function, lines, points)
        except (TypeError, AttributeError):
            raise refusal from None
        packet = untraced if untraced.pointwise() else untraced.array(packet_of)
        return packet, start.landmarks(packet, lines)

    def components(points: Floats) -> Any:
        pairs = np.ascontiguousarray(np.moveaxis(parts(points), 0, -1))
        return np.moveaxis(pairs.view(complex), -1, 0)

    return components, start.landmarks(components, lines, parts)


def _read_named(role: str, term: Any, lines: Sequence[Line], kind: Any) -> Named:
    """Return a function whose parameters are among the coordinates and t, or a constant as one."""
    names = tuple(line.name for line in lines)
    if callable(term):
        taken = read_function(role, term, (*names, "t")).names
        if unknown := [name for name in taken if name not in (*names, "t")]:
            raise ValueError(
                f"{role} takes {', '.join(unknown)}, but the coordinates are {', '.join(names)}: "
                "name its parameters after those, and t"
            )
    return read_term(role, term, names, kind)


def read_potential(
    potential: Any,
    lines: Sequence[Line],
    duration: float = 0.0,
    points: Sequence[int] | None = None,
) -> Potential:
    """Return V from a function, an array over the extent, a number, or a constant matrix."""
    if checks.is_list(potential) and np.shape(potential) != (2, 2):
        field = potential_of(potential, lines)
        return Potential(field, None, False, len(field(fields.probes(lines, 2))))
    function = _read_named("potential", 0.0 if potential is None else potential, lines, "energy")
    try:
        tape = _traced(PotentialTrace, function, lines, duration).tape
    except TraceError as refusal:
        # A static V is needed only at the points of the grid, so any NumPy code will do.
        if "t" in function.names:
            raise
        try:
            untraced = _Untraced("potential", function, lines, points)
        except (TypeError, AttributeError):
            raise refusal from None
        pointwise = untraced.pointwise()
        field = (lambda x: hermitian(untraced(x))) if pointwise else untraced.array(potential_of)
        return Potential(field, None, False, math.prod(untraced.shape))
    return Potential(tape_field(tape), tape, depends_on_time(tape), tape.outputs[0])


def read_vector_potential(function: Any, lines: Sequence[Line]) -> Tape | None:
    """Return the tape of a static A, and refuse one that the gauge factors cannot represent."""
    if function is None:
        return None
    if not isinstance(tape := function, Tape):
        named = _read_named("vector_potential", function, lines, None)
        tape = _traced(VectorPotentialTrace, named, lines, 1.0).tape
    if depends_on_time(tape):
        raise ValueError(
            "vector_potential depends on t, which the solver cannot take: write an electric field "
            "F(t) along x as the term F(t) * x of the potential"
        )
    kinetic.require_usable(tape_field(tape), lines)
    return tape
