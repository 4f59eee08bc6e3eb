"""The check of a trace against the function that it came from."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .arrays import require_elementwise
from .errors import TraceError
from .graph import Node
from .refusals import ONE_POINT
from .scaled import Scaled
from .tape import Tape
from .tracing import trace

_TOLERANCE = 1e-7
_NUDGE = 1e-12
_PURE = (
    "It must depend on its arguments alone, with no random numbers or tests of their type, and "
    "take .real and .imag of single values"
)
_AMBIGUOUS = (
    "the function updates in place a value that has a second name, so it gives one result on "
    "arrays and another on single numbers. That on arrays is used: for the other, write "
    "a = a + b in place of a += b"
)


class _NotCallableError(Exception):
    """The error of a function that does not take its arguments in the form that was tried."""


def _call(
    function: Callable[..., Any], others: NDArray[np.float64] | None, point: NDArray[np.float64]
) -> complex:
    """Return the function's value at a point, given as numbers or at the head of arrays."""
    arguments = point if others is None else np.vstack([point, others]).T.copy()
    try:
        values = np.ravel(function(*arguments))
    except (ValueError, OverflowError, ZeroDivisionError):
        # As a spline may do outside its range.
        return complex(np.nan)
    except (TypeError, IndexError, AttributeError) as error:
        raise _NotCallableError(error) from error
    return complex(values[0])


def _leaves_range(call: Callable[..., complex], point: NDArray[np.float64]) -> bool:
    try:
        with np.errstate(over="raise", under="raise"):
            call(point)
    except FloatingPointError:
        return True
    return False


def _compare(call: Callable[..., complex], points: Any, traced: Any) -> tuple[int, str]:
    """Return the number of points that could tell, and a description of the first mismatch."""
    told = 0
    for point, found in zip(points, traced, strict=True):
        expected = call(point)
        error = abs(found - expected)
        close = error <= _TOLERANCE * abs(expected)
        if not np.isfinite(expected) or (not (close and expected) and _leaves_range(call, point)):
            continue
        told += 1
        if close:
            continue
        # Near a node, or where terms cancel, the function's own last digits are noise.
        steps = _NUDGE * np.diag(np.where(point == 0, 1, point))
        nudges = np.vstack([steps, -steps])
        noise = np.nanmax([0, *(abs(call(point + nudge) - expected) for nudge in nudges)])
        if not (call(point) == expected and error <= 100 * noise):
            place = tuple(point.tolist())
            return told, (
                f"the function gives {expected:.9g} at {place}, but its trace gives {found:.9g}"
            )
    return told, ""


def _compare_with_numbers(
    function: Callable[..., Any],
    inputs: Sequence[Node],
    value: Scaled | Node,
    points: NDArray[np.float64],
) -> int:
    graph = inputs[0].graph
    parts = Scaled.of(value, graph).parts()
    with np.errstate(all="ignore"):
        re, im, size, phase = Tape.compile(inputs, parts).evaluate(points).T
        traced = np.exp(np.log(re + 1j * im) + size + 1j * phase)

        def compare(others: NDArray[np.float64] | None) -> tuple[int, str]:
            return _compare(partial(_call, function, others), points, traced)

        try:
            (told, mismatch), advice = compare(None), _PURE
        except _NotCallableError:
            try:
                (told, mismatch), advice = compare(points), f"{_PURE}; {ONE_POINT}"
            except _NotCallableError as error:
                raise TraceError(f"the function fails on numbers: {error}") from error.__cause__
        if graph.has_updates and advice is _PURE:
            # An update in place reaches every name of an array, but only one name of a number.
            with suppress(_NotCallableError):
                told_by_arrays, on_arrays = compare(points[:0])
                if told_by_arrays:
                    if mismatch and not on_arrays:
                        warnings.warn(_AMBIGUOUS, stacklevel=2)
                    told, mismatch = told_by_arrays, on_arrays
            advice = f"{_PURE}. Write a = a + b in place of a += b"
    if mismatch:
        raise TraceError(f"{mismatch}. {advice}")
    return told


def check_trace(
    function: Callable[..., Any], inputs: Sequence[Node], value: Scaled | Node, points: ArrayLike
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
    graph = inputs[0].graph
    points = np.array(points, float).reshape(-1, len(inputs))
    if graph.has_quantities:
        # Plain numbers do not mix with quantities, so only a second trace can be compared.
        if trace(function, inputs).parts() != trace(function, inputs).parts():
            raise TraceError(f"the function changes from one call to the next. {_PURE}")
        told = 0
    else:
        told = _compare_with_numbers(function, inputs, value, points)
    if graph.has_arrays or graph.has_sizes:
        require_elementwise(function, points, reads_sizes=graph.has_sizes)
    return told
