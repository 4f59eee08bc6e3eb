"""Tracing by operator overloading: from a NumPy function to an expression graph."""

import traceback
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np

from . import elementary, functions, hooks  # noqa: F401  (they register their rules)
from .errors import TraceError, refusal
from .graph import Node
from .quantities import TRACING, in_atomic_units
from .refusals import ONE_POINT
from .scaled import Scaled
from .traced import Traced, lift

MAX_OPERATIONS = 100_000
_MAX_LAMBDIFIED = 64


def _explain(error: Exception) -> TraceError:
    """Return the refusal behind an error, which NumPy may have wrapped in one of its own."""
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, TraceError):
        cause = cause.__cause__
    if cause is not None:
        return TraceError(*cause.args)
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    inside = [
        f for f in frames if str(f.f_globals.get("__name__")).startswith(("numpy.", "scipy."))
    ]
    if inside and inside[0].f_code.co_filename.endswith("_quadrature.py"):
        return refusal("An integral over the coordinate", ONE_POINT)
    return refusal(
        f"{inside[0].f_code.co_name if inside else 'The function'} ({error})",
        "use arithmetic and NumPy's elementwise functions on single values, or a spline",
    )


def _call(function: Callable[..., Any], arguments: Sequence[Node]) -> Any:
    namespaces: list[dict[str, Any]] = []
    with ExitStack() as stack, np.errstate(all="ignore"):
        stack.enter_context(hooks.libraries_diverted())
        stack.callback(TRACING.reset, TRACING.set(arguments[0].graph))
        while True:
            loaded = hooks.loaded_libraries()
            try:
                result = in_atomic_units(function(*map(Traced.of, arguments)))
                # A library that the function itself imported had no hooks yet.
                if hooks.loaded_libraries() == loaded:
                    return result
                stack.enter_context(hooks.libraries_diverted())
            except (TypeError, ValueError, AttributeError, IndexError) as error:
                if hooks.loaded_libraries() != loaded:
                    stack.enter_context(hooks.libraries_diverted())
                    continue
                # A lambdified function may be called from anywhere, and shows itself by failing.
                fresh = [
                    frame.f_globals
                    for frame, _ in traceback.walk_tb(error.__traceback__)
                    if frame.f_code.co_filename.startswith("<lambdifygenerated")
                    and {"logical_and", "logical_or"} & set(frame.f_code.co_names)
                    and all(frame.f_globals is not known for known in namespaces)
                ]
                if not fresh or len(namespaces) == _MAX_LAMBDIFIED:
                    raise _explain(error) from error
                namespaces.append(fresh[-1])
                stack.enter_context(hooks.sympy_diverted(fresh[-1]))


def _call_with_arrays(function: Callable[..., Any], arguments: Sequence[Node]) -> Any:
    """Call the function, and again with traced arrays if its own may have lost values or units."""
    graph = arguments[0].graph
    graph.lost_update = False
    try:
        result = _call(function, arguments)
    except TraceError:
        if graph.operations > graph.limit:
            raise
        with hooks.arrays_diverted():
            return _call(function, arguments)
    if graph.lost_update or graph.has_sizes or graph.has_quantities:
        with suppress(TraceError), hooks.arrays_diverted():
            return _call(function, arguments)
    return result


def _trace(function: Callable[..., Any], arguments: Sequence[Node]) -> Traced:
    if not arguments:
        raise TraceError("the function must take at least one coordinate")
    graph = arguments[0].graph
    limit, graph.limit = graph.limit, min(graph.limit, graph.operations + MAX_OPERATIONS)
    try:
        result = _call_with_arrays(function, arguments)
    except TraceError as error:
        if graph.operations > graph.limit:
            raise TraceError(f"{error} (the limit is {MAX_OPERATIONS:,})") from None
        raise
    finally:
        graph.limit = limit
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
    return _trace(function, arguments).scaled


def trace_real(function: Callable[..., Any], arguments: Sequence[Node]) -> Node:
    """Trace a function that must be real, such as a potential."""
    value = trace(function, arguments).value()
    if not value.im.equals(0):
        raise TraceError("the function must be real: take np.real of it")
    return value.re


def trace_condition(function: Callable[..., Any], arguments: Sequence[Node]) -> Node:
    """Trace a condition, to a tree of and, or and not over lt, le and eq, or to a constant."""
    result = _trace(function, arguments)
    if result.kind != "bool":
        raise TraceError("the function must return a condition, such as r <= 1, not a number")
    return result.node("A condition")
