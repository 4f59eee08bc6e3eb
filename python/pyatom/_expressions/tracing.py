"""Calling a user's function: on tracers, which turn it into expressions, or on whole arrays."""

import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from . import array_rules, elementary, hooks  # noqa: F401  (the first two register their rules)
from .arrays import traced_array
from .graph import Graph, Node
from .quantities import AtomicArray, Call, in_atomic_units
from .refusals import TraceError, explain
from .scaled import Scaled
from .traced import Traced, boxed, graph_of, lift

MAX_OPERATIONS = 150_000
# A function that lambdifies as it runs would show something new to hook every time.
_MOST_REPEATS = 64
_FAILURES = (TypeError, ValueError, AttributeError, IndexError)


def _with_hooks(call: Call, attempt: Callable[[], Any]) -> Any:
    """Make an attempt, and again whenever it has met a library that had no hooks yet."""
    with hooks.during(call), np.errstate(all="ignore"):
        known = hooks.install()
        for _ in range(_MOST_REPEATS):
            try:
                result = in_atomic_units(attempt())
                if (met := hooks.install()) <= known:
                    return result
            except _FAILURES as error:
                if (met := hooks.install(error.__traceback__)) <= known:
                    raise
            known |= met
        return in_atomic_units(attempt())


def call_on_arrays(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function on copies of arrays in atomic units, and return its result in those units.

    As in a trace, a quantity is converted where it meets a plain array.
    """

    def on(kind: type[np.ndarray]) -> Any:
        copies = (a.copy().view(kind) if isinstance(a, np.ndarray) else a for a in arguments)
        return function(*copies)

    if any(map(sys.modules.get, hooks.UNIT_LIBRARIES)):
        # Code that gives its arrays a unit itself goes on to ask for `.to` or `.value`.
        with suppress(AttributeError):
            result = _with_hooks(Call(None, makes_arrays=True), lambda: on(AtomicArray))
            return result.view(np.ndarray) if isinstance(result, AtomicArray) else result
    with np.errstate(all="ignore"):
        return in_atomic_units(on(np.ndarray))


def call_on_particles(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function on tracers or numbers, with each list of them as an array over particles."""
    if (graph := graph_of(arguments)) is None:
        return function(*(np.array(own) if isinstance(own, list) else own for own in arguments))
    graph.has_particles = True

    def attempt() -> Any:
        return function(*(traced_array(boxed(x)) if isinstance(x, list) else x for x in arguments))

    try:
        return _with_hooks(Call(graph, makes_arrays=True), attempt)
    except _FAILURES:
        # Its own arrays may hold constants, for a library that takes only numbers.
        with suppress(*_FAILURES):
            if graph.operations <= graph.limit:
                return _with_hooks(Call(graph, makes_arrays=False), attempt)
        raise


def _call(function: Callable[..., Any], arguments: Sequence[Node]) -> Any:
    """Call the function, and again with traced arrays if its own may have lost values or units."""
    if not arguments:
        raise TraceError("the function must take at least one coordinate")
    graph = arguments[0].graph

    def attempt() -> Any:
        return function(*map(Traced.of, arguments))

    limit, graph.limit = graph.limit, min(graph.limit, graph.operations + MAX_OPERATIONS)
    graph.lost_update = False
    try:
        try:
            result = _with_hooks(Call(graph, makes_arrays=False), attempt)
        except _FAILURES:
            if graph.operations > graph.limit or graph.has_particles:
                raise
            result = _with_hooks(Call(graph, makes_arrays=True), attempt)
        else:
            doubtful = graph.lost_update or graph.has_sizes or graph.has_quantities
            if doubtful and not graph.has_particles:
                with suppress(*_FAILURES):
                    result = _with_hooks(Call(graph, makes_arrays=True), attempt)
    except _FAILURES as error:
        too_large = f" (the limit is {MAX_OPERATIONS:,})" if graph.operations > graph.limit else ""
        raise TraceError(f"{explain(error)}{too_large}") from error
    finally:
        graph.limit = limit
    return result


def _number(result: Any, graph: Graph) -> Traced:
    if graph.has_particles and isinstance(result, np.ndarray) and result.size > 1:
        raise TraceError(
            f"the function must return one number, and not {result.size} values: join them with "
            "np.sum, np.any or np.all, or take one, as in x[0]"
        )
    if not isinstance(result, Traced) and (
        result is None or isinstance(result, list | tuple | str) or np.size(result) != 1
    ):
        raise TraceError(f"the function must return one number, not {type(result).__name__}")
    return lift(result, graph)


def trace(function: Callable[..., Any], arguments: Sequence[Node]) -> Scaled:
    """Return the value of a function of these expressions, which it takes by position.

    Raises
    ------
    TraceError
        If it does something that a tape cannot hold, or more than `MAX_OPERATIONS` things.
    """
    return _number(_call(function, arguments), arguments[0].graph).scaled


def trace_each(function: Callable[..., list[Any]], arguments: Sequence[Node]) -> list[Scaled]:
    """Trace a function that returns a list of numbers."""
    return [_number(own, arguments[0].graph).scaled for own in _call(function, arguments)]


def trace_real(function: Callable[..., Any], arguments: Sequence[Node]) -> Node:
    """Trace a function that must be real, such as a potential."""
    value = trace(function, arguments).value()
    if not value.im.equals(0):
        raise TraceError("the function must be real: take np.real of it")
    return value.re


def trace_condition(function: Callable[..., Any], arguments: Sequence[Node]) -> Node:
    """Trace a condition, to a tree of and, or and not over lt, le and eq, or to a constant."""
    result = _number(_call(function, arguments), arguments[0].graph)
    if result.kind != "bool":
        raise TraceError("the function must return a condition, such as r <= 1, not a number")
    return result.node("A condition")
