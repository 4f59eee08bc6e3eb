"""The traces of a user's ψ and potentials, each of which may give several values."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyatom._base import checks, dimensioned
from pyatom._base.checks import Floats
from pyatom._expressions import (
    Graph,
    Node,
    Tape,
    TraceError,
    check_trace,
    in_atomic_units,
    trace_each,
)
from pyatom.states._parts.parameters import Named, read_term
from pyatom.states._parts.space import MOST_COMPONENTS, Space
from pyatom.states._parts.spinor import entries_of

Shape = tuple[int, ...]
_CHECKED_POINTS = 8


def unpacked(value: Any) -> tuple[Shape, list[Any]]:
    """Return the shape of a function's result, less any axes of length 1, and its entries.

    Rows of unequal shapes have the length −1.
    """
    value = value.tolist() if isinstance(value, np.ndarray) and value.size > 1 else value
    if not isinstance(value, list | tuple):
        return (), [value]
    inner = [*map(unpacked, value)]
    if len(inner) == 1:
        return inner[0]
    shapes = {shape for shape, _ in inner}
    shape = (len(inner), *(shapes.pop() if len(shapes) == 1 else (-1,)))
    return shape, [entry for _, entries in inner for entry in entries]


def _described(shape: Shape) -> str:
    return "rows of unequal lengths" if -1 in shape else f"values of shape {shape}"


def real_entries(entries: NDArray[Any]) -> Floats:
    """Return the `spinor.entries_of` V, then W's diagonal, from V − iW (entry in C order, ...)."""
    size = math.isqrt(len(entries))
    places = np.arange(size * size).reshape(size, size)
    with np.errstate(invalid="ignore"):
        allowed = 1e-9 * np.abs(entries).max(axis=0)
        for i, j in np.transpose(np.triu_indices(size, 1)).tolist():
            if np.any(np.abs(entries[places[i, j]] - entries[places[j, i]].conj()) > allowed):
                raise ValueError(
                    f"potential is not Hermitian: V[{j}][{i}] must be the complex conjugate of "
                    f"V[{i}][{j}]. Only the diagonal may absorb, so write ψ in the basis in which "
                    "any absorber is diagonal"
                )
    above = (entries[own] for own in places[np.triu_indices(size, 1)])
    diagonal = entries[places.diagonal()]
    parts = (part for own in above for part in (own.real, own.imag))
    return np.array([*diagonal.real, *parts, *-diagonal.imag], float)


def gain_text(size: float, place: Floats, t: float | None = None) -> str:
    """Say that Im V is positive somewhere."""
    when = "" if t is None else f" and t={t:.6g}"
    return (
        f"potential creates probability: its imaginary part is +{size:.3g} at "
        f"{checks.point(place.round(6))}{when}, and no path can be added. An absorber has a "
        "negative one, as in V - 1j * W"
    )


def read_energy(term: Any, names: tuple[str, ...]) -> Named:
    """Read the potential, from a function or a constant that may be complex."""
    number = dimensioned.numbers(term) if dimensioned.unit_of(term) else term
    if not callable(term) and not checks.is_list(term) and np.iscomplexobj(number):
        return read_term("potential", lambda: term, names, "energy")
    return read_term("potential", term, names, "energy")


def require_components(shape: Shape, names: Sequence[str]) -> None:
    """Refuse a ψ in these coordinates, unless its components are flat or nested by spin."""
    count = len(Space((*names,)).particles)
    if not 1 <= math.prod(shape) <= MOST_COMPONENTS or -1 in shape:
        raise TraceError(
            f"the function must return one number, or up to {MOST_COMPONENTS} components, not "
            f"{_described(shape)}"
        )
    if len(shape) > 1 and shape != (2,) * count:
        whose = "one particle's" if count == 1 else f"those of {count} particles"
        raise TraceError(
            f"nested components need one index of length 2 for each particle's spin, but these "
            f"have the shape {shape}, and {checks.some(names)} {'are' if names[1:] else 'is'} "
            f"{whose}. Number each particle's coordinates, as in z1 and z2, or give levels in a "
            "flat list"
        )


def require_potential_shape(shape: Shape) -> None:
    """Refuse a V that is neither a number nor a square matrix of a size that ψ can have."""
    if shape and not (len(shape) == 2 and shape[0] == shape[1] <= MOST_COMPONENTS):
        raise ValueError(
            f"potential gives {_described(shape)}: it must give a number, or a k × k matrix for k "
            f"components, which are {MOST_COMPONENTS} at most. np.diag makes one from its "
            "diagonal, and np.kron from a matrix for each spin"
        )


def require_fit(entries: int, components: int, role: str = "psi") -> None:
    """Refuse a V with so many entries, unless it is a number or has the size of ψ."""
    if (size := math.isqrt(entries)) not in (1, components):
        raise ValueError(
            f"potential is a {size} × {size} matrix, so {role} must give {size} components, not "
            f"{components}. For several spins, join a matrix for each with np.kron"
        )


def _require_shape(role: str, shape: Shape, names: tuple[str, ...]) -> None:
    if role == "potential":
        require_potential_shape(shape)
    elif role == "psi":
        require_components(shape, names)
    elif (shape or (1,)) != (len(names),):
        raise ValueError(f"vector_potential must give one number for each of {checks.some(names)}")


class Trace:
    """The trace of a function in the coordinates and the time.

    Attributes
    ----------
    role
        The name of the argument: "psi", "potential" or "vector_potential".
    shape, values
        The function's result, with its entries in C order.
    is_array
        Whether that, or a row of it, was an array and not a list.
    tape
        For ψ, the `Scaled.parts` of each component. For V, it alone or else the `spinor.entries_of`
        its matrix. For A, its value along each coordinate.
    absorber
        For a complex V, the tape of −Im V on the diagonal.
    """

    def __init__(self, role: str, function: Named, names: tuple[str, ...]) -> None:
        self.role, self._function = role, function
        self._places = [(*names, "t").index(name) for name in function.names]
        self.inputs = Graph().inputs(*names, "t")
        self._arguments = [self.inputs[place] for place in self._places]
        self.shape: Shape = ()
        self.is_array = False
        try:
            self.values = trace_each(self._entries, self._arguments)
            _require_shape(role, self.shape, names)
            self.tape = Tape.compile(self.inputs, self._outputs())
            self.absorber = self._absorber() if role == "potential" else None
        except ValueError as error:
            text = f"{role}: {error}" if isinstance(error, TraceError) else str(error)
            if self.shape and self.is_array and self.inputs[0].graph.has_particles:
                text += ". If that is an array over the particles, take np.sum or np.prod of it"
            kind = TraceError if isinstance(error, TraceError) else ValueError
            raise kind(text).with_traceback(error.__traceback__) from error.__cause__

    def _entries(self, *values: Any) -> list[Any]:
        found = in_atomic_units(self._function(*values))
        rows = found if isinstance(found, list | tuple) else [found]
        self.is_array = any(isinstance(row, np.ndarray) and row.size > 1 for row in rows)
        self.shape, entries = unpacked(found)
        return entries

    def _outputs(self) -> list[Node]:
        if self.role == "psi":
            return [node for own in self.values for node in own.parts()]
        values = [own.value() for own in self.values]
        if self.role == "potential":
            size = math.isqrt(len(values))
            return entries_of([values[row * size : (row + 1) * size] for row in range(size)])
        if not all(own.im.equals(0) for own in values):
            raise TraceError("the function must be real: take np.real of it")
        return [own.re for own in values]

    def _absorber(self) -> Tape | None:
        losses = [-own.value().im for own in self.values[:: math.isqrt(len(self.values)) + 1]]
        return None if all(own.equals(0) for own in losses) else Tape.compile(self.inputs, losses)

    def complex_tape(self) -> Tape:
        """Return the tape of the real and the imaginary part of each entry."""
        values = [own.value() for own in self.values]
        return Tape.compile(self.inputs, [x for own in values for x in (own.re, own.im)])

    def _compare(self, points: Floats) -> None:
        """Check all the entries with one call at each point, as a sum with unequal weights."""
        weights = np.sqrt(np.arange(len(self.values)) + 1.0).tolist()

        def total(*values: Any) -> Any:
            entries = [in_atomic_units(self._function(*values))]
            if not isinstance(values[0], np.ndarray):
                entries = unpacked(entries)[1]
            # On arrays of points, an entry is itself an array.
            while 0 < len(entries) < len(weights):
                rows = (np.asarray(own) if isinstance(own, np.matrix) else own for own in entries)
                entries = [entry for row in rows for entry in row]
            return sum(np.multiply(w, x) for w, x in zip(weights, entries, strict=True))

        first, *others = (own * w for own, w in zip(self.values, weights, strict=True))
        try:
            check_trace(
                total if others else self._function, self._arguments, sum(others, first), points
            )
        except TraceError as error:
            what = f"{self.role}, in a weighted sum of its entries" if others else self.role
            raise TraceError(f"{what}: {error}") from error.__cause__

    def check(self, events: Callable[[int], Floats]) -> None:
        """Compare the trace with the function, and require V's couplings to fit and A finite.

        `events` gives so many points with their times, as (event, axis), where the values matter.
        """
        self._compare(events(_CHECKED_POINTS)[:, self._places])
        if self.role == "potential" and len(self.values) > 1:
            real_entries(self.complex_tape().evaluate(events(1024)).view(np.complex128).T)
        elif self.role == "vector_potential":
            points = events(1024)
            if (undefined := ~np.isfinite(self.tape.evaluate(points)).all(axis=1)).any():
                raise ValueError(
                    f"vector_potential is NaN or infinite at "
                    f"{checks.point(points[undefined][0, :-1].round(6))}, where ψ may be"
                )
