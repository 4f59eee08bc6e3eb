"""Quantities of pint, astropy and unyt inside a traced function, converted to atomic units."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from pyatom._base import dimensioned, given_units, unit_names

from .graph import Graph
from .refusals import refusal


class Call(NamedTuple):
    """How this thread is calling a user's function."""

    graph: Graph | None  # which it is traced into, unless it is called on whole arrays
    makes_arrays: bool  # whether its `np.zeros` and the like give traced or atomic arrays


CALL = ContextVar("call", default=Call(None, False))  # noqa: B039


def in_atomic_units(value: Any, expected: str | None = None) -> Any:
    """Return a quantity, or a list of them, in atomic units, and anything else unchanged.

    `expected` is the dimension that it must have, such as "length", where that is known.
    """
    if type(value) in (list, tuple):
        return type(value)(in_atomic_units(item, expected) for item in value)
    if not dimensioned.has_unit(value):
        return given_units.plain(value)
    if graph := CALL.get().graph:
        graph.has_quantities = True
    kind = next((own for own in unit_names.DIMENSIONS if own == expected), None)
    try:
        found = dimensioned.in_atomic_units(value, kind)
    except ValueError as cause:
        needed = f" where {unit_names.a(kind)} is needed" if kind else ""
        raise refusal(f"A quantity{needed}", str(cause)) from None
    if np.ma.is_masked(found):
        raise refusal("A quantity", "some of its values are masked")
    given_units.note_quantity(value, found)
    return np.asarray(found)[()]


def converted_call(function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """Call a function with any quantities among its arguments in atomic units."""
    return function(*in_atomic_units(args), **{k: in_atomic_units(v) for k, v in kwargs.items()})


class AtomicArray(np.ndarray):
    """An array in atomic units, which converts the quantities whose units NumPy would drop."""

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__(key, in_atomic_units(value))

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        inherited = super().__array_function__
        result = converted_call(lambda *a, **k: inherited(function, (), a, k), *args, **kwargs)
        return result.view(AtomicArray) if type(result) is np.ndarray else result

    def clip(self, *args: Any, **kwargs: Any) -> Any:
        """Limit the values, as `ndarray.clip` does."""
        return converted_call(super().clip, *args, **kwargs)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else super().__array_wrap__(array, context)
