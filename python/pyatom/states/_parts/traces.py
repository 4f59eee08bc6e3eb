"""The traces of a user's ψ and potentials, each of which may give several values."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyatom._base.checks import Floats
from pyatom._expressions import Graph, Node, Tape, TraceError, check_trace, in_atomic_units, trace
from pyatom.states._parts.parameters import Named

_CHECKED_POINTS = 8


def _unpacked(value: Any) -> tuple[tuple[int, ...], list[Any]]:
    """Return the shape of a function's result, less any axes of length 1, and its entries."""
    value = value.tolist() if isinstance(value, np.ndarray) and value.size > 1 else value
    if not isinstance(value, list | tuple):
        return (), [value]
    inner = [*map(_unpacked, value)]
    if len(inner) == 1:
        return inner[0]
    shapes = {shape for shape, _ in inner}
    shape = (len(inner), *(shapes.pop() if len(shapes) == 1 else (-1,)))
    return shape, [entry for _, entries in inner for entry in entries]


def hermitian(entries: NDArray[Any]) -> Floats:
    """Return V, or V₀₀, V₁₁, Re V₀₁ and Im V₀₁, from complex entries (entry, ...) in C order."""
    adjoint = entries.conj()[[0] if len(entries) == 1 else [0, 2, 1, 3]]
    with np.errstate(invalid="ignore"):
        if np.any(np.abs(entries - adjoint) > 1e-9 * np.abs(entries).max(axis=0)):
            raise ValueError(
                "potential must be real: take np.real of it, and leave any absorber to evolve"
                if len(entries) == 1
                else "potential is not Hermitian: its diagonal must be real, and V[1][0] the "
                "complex conjugate of V[0][1]"
            )
    if len(entries) == 1:
        return np.array(entries.real, float)
    return np.stack([entries[0].real, entries[3].real, entries[1].real, entries[1].imag])


def require_potential_shape(shape: tuple[int, ...]) -> None:
    """Refuse a V that is neither a number nor a 2 × 2 matrix."""
    if shape not in ((), (2, 2)):
        raise ValueError(
            f"potential gives values of shape {shape}: it must give a number, or a 2 × 2 matrix "
            "for two components"
        )


def _require_shape(role: str, shape: tuple[int, ...], names: tuple[str, ...]) -> None:
    if role == "potential":
        require_potential_shape(shape)
    if role == "psi" and shape not in ((), (2,)):
        raise TraceError(
            "the function must return one number, or the two components of a spinor, not "
            f"values of shape {shape}"
        )
    if role == "vector_potential" and (shape or (1,)) != (len(names),):
        raise ValueError(f"vector_potential must give one number for each of {', '.join(names)}")


class Trace:
    """The trace of a function in the coordinates and the time, entry by entry.

    Attributes
    ----------
    role
        The name of the argument: "psi", "potential" or "vector_potential".
    tape
        For ψ, the `Scaled.parts` of one or two components. For V, it alone or else V₀₀, V₁₁,
        Re V₀₁ and Im V₀₁. For A, its value along each coordinate.
    """

    def __init__(self, role: str, function: Named, names: tuple[str, ...]) -> None:
        self.role, self._function = role, function
        self._places = [(*names, "t").index(name) for name in function.names]
        self._inputs = Graph().inputs(*names, "t")
        self._arguments = [self._inputs[place] for place in self._places]
        self.shape: tuple[int, ...] = ()
        try:
            self._values = [trace(self._first_entry, self._arguments)]
            _require_shape(role, self.shape, names)
            others = map(self._entry, range(1, math.prod(self.shape)))
            self._values += [trace(entry, self._arguments) for entry in others]
            self.tape = Tape.compile(self._inputs, self._outputs())
        except TraceError as error:
            named = TraceError(f"{role}: {error}")
            raise named.with_traceback(error.__traceback__) from error.__cause__

    def _first_entry(self, *values: Any) -> Any:
        self.shape, entries = _unpacked(in_atomic_units(self._function(*values)))
        return entries[0] if entries else 0.0

    def _entry(self, number: int) -> Callable[..., Any]:
        if not self.shape:
            return self._function

        def entry(*values: Any) -> Any:
            found = in_atomic_units(self._function(*values))
            if not isinstance(values[0], np.ndarray):
                return _unpacked(found)[1][number]
            for place in np.unravel_index(number, self.shape):
                found = found[place]
            return found

        return entry

    def _outputs(self) -> list[Node]:
        if self.role == "psi":
            return [node for own in self._values for node in own.parts()]
        values = [own.value() for own in self._values]
        if self.shape == (2, 2):
            up, coupling, _, down = values
            return [up.re, down.re, coupling.re, coupling.im]
        if self.role == "vector_potential" and not all(own.im.equals(0) for own in values):
            raise TraceError("the function must be real: take np.real of it")
        return [own.re for own in values]

    def complex_tape(self) -> Tape:
        """Return the tape of the real and the imaginary part of each entry."""
        values = [own.value() for own in self._values]
        return Tape.compile(self._inputs, [x for own in values for x in (own.re, own.im)])

    def check(self, events: Callable[[int], Floats]) -> None:
        """Compare the trace with the function, and require V to be Hermitian and A finite.

        `events` gives so many points with their times, as (event, axis), where the values matter.
        """
        points = events(_CHECKED_POINTS)[:, self._places]
        for number, value in enumerate(self._values):
            check_trace(self._entry(number), self._arguments, value, points)
        if self.role == "potential":
            hermitian(self.complex_tape().evaluate(events(1024)).view(np.complex128).T)
        elif self.role == "vector_potential":
            points = events(1024)
            if (undefined := ~np.isfinite(self.tape.evaluate(points)).all(axis=1)).any():
                raise ValueError(
                    f"vector_potential is NaN or infinite at "
                    f"{tuple(points[undefined][0, :-1].round(6).tolist())}, where ψ may be"
                )
