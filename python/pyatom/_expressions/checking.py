"""The check of a trace against the function that it came from."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyatom._base.checks import Floats
from pyatom._base.notes import warn

from .graph import Node
from .refusals import ONE_POINT, TraceError, refusal
from .scaled import Scaled
from .tape import Tape
from .tracing import call_on_arrays, trace

Function = Callable[..., Any]
# Of a value, and of the largest: sums that cancel are rounded differently in a longer array.
_TOLERANCE, _NOISE = 1e-7, 1e-10
_NUDGE = 1e-12
# Primes, which match the length of no array of the user's own. The longer one reaches the indices
# that a script may have written out for its own grid.
_SHORT, _LONG = 257, 16_411
# What a function raises if it does not take its arguments in the form that was tried.
_WRONG_FORM = (TypeError, IndexError, AttributeError)
_PURE = (
    "It must depend on its arguments alone, with no random numbers or tests of their type, and "
    "take .real and .imag of single values"
)
_AMBIGUOUS = (
    "the function updates in place a value that has a second name, so it gives one result on "
    "arrays and another on single numbers. That on arrays is used: for the other, write "
    "a = a + b in place of a += b"
)


def _compare(
    function: Function, points: Floats, traced: Any, others: Floats | None = None
) -> tuple[int, str]:
    """Return the number of points that could tell, and a description of the first mismatch.

    The function gets each point as numbers, or at the head of arrays that go on with `others`.
    """

    def call(point: Floats) -> complex:
        arguments = point if others is None else np.vstack([point, others]).T.copy()
        try:
            return complex(np.ravel(function(*arguments))[0])
        except (ValueError, OverflowError, ZeroDivisionError):
            # As a spline may do outside its range.
            return complex(np.nan)

    told, out_of_range = 0, list[object]()
    for point, found in zip(points, traced, strict=True):
        out_of_range.clear()
        with np.errstate(over="call", under="call", call=lambda kind, _: out_of_range.append(kind)):
            expected = call(point)
        error = np.abs(found - expected)
        close = error <= _TOLERANCE * np.abs(expected)
        if not np.isfinite(expected) or (out_of_range and not (close and expected)):
            continue
        told += 1
        if close:
            continue
        # Near a node, or where terms cancel, the function's own last digits are noise.
        steps = _NUDGE * np.diag(np.where(point == 0, 1, point))
        noise = np.nanmax(
            [0, *(np.abs(call(point + step) - expected) for step in (*steps, *-steps))]
        )
        if not (call(point) == expected and error <= 100 * noise):
            place = tuple(point.tolist())
            return told, f"gives {expected:.9g} at {place}, but its trace gives {found:.9g}"
    return told, ""


@np.errstate(all="ignore")
def _compare_with_numbers(function: Function, tape: Tape, points: Floats, updates: bool) -> int:
    re, im, size, phase = tape.evaluate(points).T
    traced, advice = np.exp(np.log(re + 1j * im) + size + 1j * phase), _PURE
    try:
        told, mismatch = _compare(function, points, traced)
    except _WRONG_FORM:
        advice += f"; {ONE_POINT}"
        try:
            told, mismatch = _compare(function, points, traced, others=points)
        except _WRONG_FORM as error:
            raise TraceError(f"the function fails on numbers: {error}") from error
    else:
        if updates:
            # An update in place reaches every name of an array, but only one name of a number.
            advice += ". Write a = a + b in place of a += b"
            with suppress(*_WRONG_FORM):
                told_by_arrays, on_arrays = _compare(function, points, traced, others=points[:0])
                if told_by_arrays:
                    if mismatch and not on_arrays:
                        warn(_AMBIGUOUS, UserWarning)
                    told, mismatch = told_by_arrays, on_arrays
    if mismatch:
        raise TraceError(f"the function {mismatch}. {advice}")
    return told


def _mixes_points(function: Function, points: Floats, count: int, reads_sizes: bool) -> bool:
    """Say whether the values on an array of so many points differ from those on parts of it."""

    def values(at: Floats) -> Any:
        return np.asarray(call_on_arrays(function, *at.T), complex).ravel()

    random = np.random.default_rng(0)
    first, second = random.choice(points, (2, count))
    many = first + random.random(first.shape) * (second - first)
    # If it fails, it has no meaning on arrays that its trace could contradict.
    with suppress(*_WRONG_FORM, ValueError, ArithmeticError):
        # On more points an outer product, such as np.kron of four spins, would fill the memory.
        if len(values(many[:2])) > 2:
            return reads_sizes
    with suppress(*_WRONG_FORM, ValueError, ArithmeticError):
        if len(whole := values(many)) != count:
            # A sum over a list of terms, or an outer product, can only be meant for one point.
            return reads_sizes and len(whole) > count
        sizes = np.nan_to_num(np.abs(whole), nan=0, posinf=0)
        extremes = np.array([[whole.argmin()], [whole.argmax()], [sizes.argmax()]])
        parts = [np.arange(count)[::-2], *extremes]
        apart = np.concatenate([values(many[part]) for part in parts])
        together, noise = whole[np.concatenate(parts)], _NOISE * sizes.max()
        if not np.allclose(apart, together, _TOLERANCE, noise, equal_nan=True):
            if not reads_sizes:
                # A norm of [x, y] is meant for one point too, and fails on unequal shapes.
                unequal = (np.full((1,) * k + (2,), x) for k, x in enumerate(points[0]))
                call_on_arrays(function, *unequal)
            return True
    return False


def check_trace(
    function: Function, inputs: Sequence[Node], value: Scaled | Node, points: ArrayLike
) -> int:
    """Compare a function with its trace in these inputs, at points of shape (n, inputs).

    Returns the number of points that could tell: those where the function neither overflows,
    underflows nor fails.

    Raises
    ------
    TraceError
        If they differ by more than rounding explains, or the function means something else on a
        whole array than on one point.
    """
    graph, told = inputs[0].graph, 0
    points = np.array(points, float).reshape(-1, len(inputs))
    if not graph.has_quantities:
        tape = Tape.compile(inputs, Scaled.of(value, graph).parts())
        updates = graph.has_updates and not graph.has_particles
        told = _compare_with_numbers(function, tape, points, updates)
    # Plain numbers do not mix with quantities, so only a second trace can be compared.
    elif trace(function, inputs).parts() != trace(function, inputs).parts():
        raise TraceError(f"the function changes from one call to the next. {_PURE}")
    if graph.has_particles:
        return told
    counts = (_SHORT, _LONG) if graph.has_sizes else (_SHORT,) if graph.has_arrays else ()
    if any(_mixes_points(function, points, count, graph.has_sizes) for count in counts):
        raise refusal(
            "A value that depends on the length of an array or on its other points",
            f"give a sum over terms its axis=0; {ONE_POINT}",
        )
    return told
