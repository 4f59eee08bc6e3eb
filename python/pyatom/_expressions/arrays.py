"""A user's function called on whole arrays, as the user's own script calls it."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import hooks
from .errors import refusal
from .quantities import AtomicArray, in_atomic_units
from .refusals import ONE_POINT

# Primes, which match the length of no array of the user's own. The longer one reaches the indices
# that a script may have written out for its own grid.
_SHORT, _LONG = 257, 16_411
# Of a value, and of the largest: sums that cancel are rounded differently in a longer array.
_TOLERANCE, _NOISE = 1e-7, 1e-10
_NOT_CALLABLE = (TypeError, ValueError, IndexError, AttributeError, ArithmeticError)


def call_on_arrays(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function on copies of arrays in atomic units, and return its result in those units.

    As in a trace, a quantity is converted where it meets a plain array.
    """

    def call(kind: type[np.ndarray]) -> Any:
        copies = (a.copy().view(kind) if isinstance(a, np.ndarray) else a for a in arguments)
        with np.errstate(all="ignore"):
            result = in_atomic_units(function(*copies))
        return result.view(np.ndarray) if isinstance(result, AtomicArray) else result

    if hooks.quantities_exist():
        # Code that gives its arrays a unit itself goes on to ask for `.to` or `.value`.
        with suppress(AttributeError), hooks.quantities_converted():
            return call(AtomicArray)
    return call(np.ndarray)


def _values(function: Callable[..., Any], points: NDArray[np.float64]) -> NDArray[np.complex128]:
    return np.asarray(call_on_arrays(function, *points.T), complex).ravel()


def _stacks_its_arguments(function: Callable[..., Any], point: NDArray[np.float64]) -> bool:
    """Say whether the function builds a vector such as [x, y], which needs arrays of one shape."""
    try:
        call_on_arrays(function, *(np.full((1,) * k + (2,), x) for k, x in enumerate(point)))
    except _NOT_CALLABLE:
        return True
    return False


def _mixes_points(
    function: Callable[..., Any], points: NDArray[np.float64], count: int, reads_sizes: bool
) -> bool:
    """Compare the values on an array of so many points with those on parts of it."""
    random = np.random.default_rng(0)
    first, second = random.choice(points, (2, count))
    many = first + random.random(first.shape) * (second - first)
    try:
        if len(whole := _values(function, many)) != count:
            # A sum over a list of terms, or an outer product, can only be meant for one point.
            return reads_sizes and len(whole) > count
        sizes = np.nan_to_num(np.abs(whole), nan=0, posinf=0)
        extremes = np.array([[whole.argmin()], [whole.argmax()], [sizes.argmax()]])
        parts = [np.arange(count)[::-2], *extremes]
        apart = np.concatenate([_values(function, many[part]) for part in parts])
        together, noise = whole[np.concatenate(parts)], _NOISE * sizes.max()
        return not np.allclose(apart, together, _TOLERANCE, noise, equal_nan=True)
    except _NOT_CALLABLE:
        # It has no meaning on arrays that its trace could contradict.
        return False


def require_elementwise(
    function: Callable[..., Any], points: NDArray[np.float64], *, reads_sizes: bool
) -> None:
    """Refuse a function whose value at a point depends on the other points of an array.

    A sum or a norm over a vector of the coordinates, as in `np.linalg.norm([x, y])`, is allowed:
    it can only be meant for one point.
    """
    counts = (_SHORT, _LONG) if reads_sizes else (_SHORT,)
    mixes = any(_mixes_points(function, points, count, reads_sizes) for count in counts)
    if mixes and (reads_sizes or not _stacks_its_arguments(function, points[0])):
        raise refusal(
            "A value that depends on the length of an array or on its other points",
            f"give a sum over terms its axis=0; {ONE_POINT}",
        )
