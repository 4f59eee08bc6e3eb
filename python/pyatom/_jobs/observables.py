"""The arguments `observables` and `stop`, traced and checked."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._engine.methods.lyapunov import MOST_AXES
from pyatom._engine.path_function import ABSORBED, Kind, PathFunction, places
from pyatom._engine.settings import LABELS, Settings
from pyatom._expressions import Tape, TraceError, check_trace, trace_condition, trace_real
from pyatom._expressions.graph import CONDITIONS, Graph, Node, ancestors
from pyatom.states import State
from pyatom.states._parts import madelung, particles
from pyatom.states._parts.parameters import read_function

MOST_FUNCTIONS = 64
# The points at which a trace is compared with its function.
_CHECKS = 16


@dataclass(frozen=True)
class Clock:
    """A condition, with the moment of it that is to be kept."""

    kind: Kind
    condition: Callable[..., Any]


def first_time(condition: Callable[..., Any]) -> Clock:
    """Make a clock for `observables` that holds the first moment at which a condition held.

    Parameters
    ----------
    condition : callable
        NumPy code of the coordinates and t, in atomic units, such as ``lambda x: x > -2``. A touch
        between two steps counts.

    Returns
    -------
    Clock
        Its column of ``run.outcomes`` is a time in atomic units, or null if it never held.
    """
    return Clock("first", condition)


def last_time(condition: Callable[..., Any]) -> Clock:
    """Make a clock for `observables` that holds the latest moment at which a condition held.

    The time of a traversal is ``t_end`` less the last time on the side that the path came from.

    Parameters
    ----------
    condition : callable
        NumPy code of the coordinates and t, in atomic units, such as ``lambda x: x <= -2``. A touch
        between two steps counts.

    Returns
    -------
    Clock
        Its column of ``run.outcomes`` is a time in atomic units, or null if it never held.
    """
    return Clock("last", condition)


def lyapunov() -> PathFunction:
    """Make an entry for `observables` that holds the largest Lyapunov exponent of each path.

    Two paths that start close together, and feel the same noise, are parted by the tangent equation
    dδ/dt = (∇b) δ, where b is the drift. The exponent is the logarithm of the largest factor by
    which any δ has grown, over the path's duration. It tends to zero on an ordered path.

    Returns
    -------
    PathFunction
        Its column of ``run.outcomes`` is a rate in atomic units, or null if the path took no time.
        A state may have up to 32 coordinates, and each adds the work of two more paths.

    Examples
    --------
    >>> from pyatom import Wavefunction, simulate
    >>> well = Wavefunction(lambda x: np.exp(-(x**2) / 2))
    >>> run = simulate(well, 10, trajectories=1, observables={"rate": lyapunov()})
    >>> round(run.outcomes["rate"][0], 2)
    -1.0
    """
    (t,) = Graph().inputs("t")
    return PathFunction("lyapunov", ("t",), Tape.compile([t], [0.0]))


def _require_region(condition: Node) -> None:
    """Refuse an equality that a path could meet only by chance."""
    joined = ancestors([condition], operands=lambda n: n.args * (n.op in ("and", "or", "not")))
    for node in joined:
        if node.op == "eq" and len(set(node.args)) > 1 and any(a.varies for a in node.args):
            raise TraceError(
                "a condition must be a region, which == and != do not give: compare with "
                "<, <=, > or >=, and join with &, | and ~"
            )


def _points_to_check(state: State, names: tuple[str, ...]) -> Floats:
    """Return fixed random points, of which none falls on a boundary that a user would write."""
    size = state.sampler.size
    lowest = [-0.5 if name in state.space.axes else 0 for name in names]
    scales = [state.space.mass * size**2 if name == "t" else size for name in names]
    return (np.random.default_rng(0).random((_CHECKS, len(names))) + lowest) * scales


def _trace(label: str, value: Any, state: State, kind: Kind | None) -> PathFunction:
    """Trace a function. With no `kind`, it may give a number or a condition."""
    known, first = (*places(state), "t"), state.space.coordinates[0]
    fields = madelung.names(state.space)
    if isinstance(value, PathFunction):
        function, names, known = None, value.names, (*known, *fields)
    elif value is lyapunov:
        raise TypeError(f"{label} must be called, as in lyapunov()")
    elif callable(value):
        known = (*particles.variables(state.space, of_paths=True), *known, *fields)
        # A parameter such as Q=2 or v_x=1 is the user's own constant.
        positions = tuple(x for x in known if x not in fields and x[:2] not in madelung.VELOCITIES)
        function = read_function(label, value, (*positions, *state.space.axes))
        function, names = replace(function, dimensions=state.report.dimensions), function.names
    else:
        wanted = "a condition" if kind else "a function or a clock"
        given = checks.shown(label, value)
        raise TypeError(f"{given} must be {wanted}, such as lambda {first}: {first} <= 1")
    if not names or not set(names) <= set(known):
        raise ValueError(
            f"{label} takes {', '.join(names) or 'nothing'}: name its parameters after "
            f"some of {checks.some(known)}"
        )
    if function is None:
        if kind and value.kind != "condition":
            raise TypeError(f"{checks.shown(label, value)} must be a condition")
        if value.kind == "lyapunov" and len(state.space.axes) > MOST_AXES:
            raise ValueError(
                f"{label} is a Lyapunov exponent, which can be found in up to {MOST_AXES} "
                f"coordinates, and {state.name} has {len(state.space.axes)}"
            )
        return PathFunction(kind or value.kind, names, value.tape)
    function = particles.of_axes(function, state.space)
    inputs = Graph().inputs(*(names := function.names))
    try:
        node = (trace_condition if kind else trace_real)(function, inputs)
        if node.op in CONDITIONS:
            _require_region(node)
        # A function that is random, or asks for its argument's type, is not what its trace says.
        check_trace(function, inputs, node, _points_to_check(state, names))
    except TraceError as error:
        raise TraceError(f"{label}: {error}") from error.__cause__
    own = kind or ("condition" if node.op in CONDITIONS else "number")
    return PathFunction(own, names, Tape.compile(inputs, [node]))


def _named(argument: str, value: Any, example: str) -> dict[str, Any]:
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise TypeError(f"{checks.shown(argument, value)} must be a dict, such as {example}")
    if len(value) > MOST_FUNCTIONS:
        raise ValueError(f"{argument} has {len(value)} entries, past the limit of {MOST_FUNCTIONS}")
    for name in value:
        is_text = isinstance(name, str) and name.encode(errors="ignore").decode() == name
        if not (is_text and name.strip()):
            raise ValueError(f"{argument} has the name {name!r}: each must be text, and not empty")
    return {str(name): function for name, function in value.items()}


def read_stops(argument: str, value: Any, state: State) -> dict[str, PathFunction]:
    """Return conditions by name. A single condition is named after its argument."""
    first = state.space.coordinates[0]
    if value is not None and not isinstance(value, Mapping):
        return {argument: _trace(argument, value, state, "condition")}
    stops = _named(argument, value, f'{{"near": lambda {first}: {first} <= 1}}')
    if ABSORBED in stops:
        raise ValueError(f"{argument} has the name {ABSORBED!r}, which is kept for absorbed paths")
    return {
        name: _trace(f"{argument}[{name!r}]", condition, state, "condition")
        for name, condition in stops.items()
    }


def read_observables(value: Any, state: State) -> dict[str, PathFunction]:
    """Return integrands and clocks by name."""
    first = state.space.coordinates[0]
    given = _named("observables", value, f'{{"dwell": lambda {first}: {first} <= 1}}')
    observables = {}
    for name, function in given.items():
        clock = isinstance(function, Clock)
        function, kind = (function.condition, function.kind) if clock else (function, None)
        observables[name] = _trace(f"observables[{name!r}]", function, state, kind)
    return observables


def require_free_names(run: Settings) -> None:
    """Refuse an observable that has the name of another column."""
    report, located = run.state.report, (*places(run.state), *run.fields)
    ends = (f"{name}_{end}" for name in located for end in ("start", "end"))
    taken = {*LABELS, *report.columns, *report.quantities, *ends, "t_end", "stopped", "time"}
    for name in filter(taken.__contains__, run.observables):
        raise ValueError(f"observables has the name {name!r}, which is a column: rename it")
