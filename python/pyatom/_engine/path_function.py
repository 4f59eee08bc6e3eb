"""A user's function of a path's place and time, held as a tape so that it can be stored."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._base.columns import dimension_of
from pyatom._expressions import Node, Tape
from pyatom.states import State
from pyatom.states._parts import madelung
from pyatom.states._parts.lowered import Event, Lowered
from pyatom.states._parts.values import prefixed, unprefixed

# A number or a condition is integrated over time. The next two keep a moment at which one held.
Kind = Literal["number", "condition", "first", "last", "lyapunov"]
# What `stopped` says of a path that an absorber removed.
ABSORBED = "absorbed"


@dataclass(frozen=True)
class PathFunction:
    """An observable or a stop. The tape takes the variables in the order of their names."""

    kind: Kind
    names: tuple[str, ...]
    tape: Tape

    def __call__(self, variables: Mapping[str, Node]) -> Node:
        """Return the function as an expression."""
        return self.tape(*(variables[name] for name in self.names))[0]

    def __repr__(self) -> str:
        if self.kind == "lyapunov":
            return "<Lyapunov exponent>"
        text = {"first": "first time", "last": "last time"}.get(self.kind, self.kind)
        return f"<{text} of {checks.some(self.names)}>"


PathFunctions = Mapping[str, PathFunction]


def places(state: State) -> tuple[str, ...]:
    """Return the names that say where a path is. With t, they are a function's variables."""
    unwrapped = (f"{axis}_unwrapped" for axis in state.space.axes)
    names = (
        *state.space.axes,
        *state.space.coordinates,
        *(x for x in unwrapped if x in state.report.columns),
    )
    return tuple(dict.fromkeys(names))


def fields_among(state: State, names: Iterable[str]) -> tuple[str, ...]:
    """Return those names that are Madelung's fields, such as v_x and Q, in their usual order."""
    return tuple(filter(set(names).__contains__, madelung.names(state.space)))


def fields_along(
    state: State, at: Event, lowered: Lowered, names: Iterable[str]
) -> dict[str, Node]:
    """Return the `fields_among` some names, as expressions of a walker's point and time."""
    if not (wanted := fields_among(state, names)):
        return {}
    event = *(lowered.columns[x] for x in state.space.axes), lowered.columns.get("t", at.t)
    return dict(zip(wanted, madelung.tape(state.evaluator, wanted)(*event), strict=True))


def has_lyapunov(observables: PathFunctions) -> bool:
    """Say whether paths must carry their tangent matrix."""
    return any(own.kind == "lyapunov" for own in observables.values())


def dimensions(state: State, observables: PathFunctions, fields: Iterable[str]) -> dict[str, str]:
    """Return what the columns of the outcomes measure. That of a number's integral is unknown."""
    ends = {
        f"{place}_{end}": dimension_of(place, state.report.dimensions)
        for place in (*places(state), *fields)
        for end in ("start", "end")
    }
    measures = {"number": "", "lyapunov": "rate"}
    return ends | {name: measures.get(own.kind, "time") for name, own in observables.items()}


def describe(role: str, functions: PathFunctions) -> tuple[list[Any], dict[str, Floats]]:
    """Return functions as JSON and arrays, whose keys hold none of the user's text."""
    listed = [[name, own.kind, own.names, own.tape.digest] for name, own in functions.items()]
    tapes = {f"{role}{index}": own.tape.to_arrays() for index, own in enumerate(functions.values())}
    return listed, prefixed(**tapes)


def restore(role: str, listed: Any, arrays: Mapping[str, Floats]) -> dict[str, PathFunction]:
    """Undo `describe`, and refuse tapes that are not the ones described."""
    functions = {}
    for index, (name, kind, names, digest) in enumerate(listed):
        tape = Tape(unprefixed(arrays, f"{role}{index}"))
        if (tape.digest, tape.inputs, tape.outputs) != (digest, len(names), (1,)):
            raise ValueError(f"the tape is damaged: it is not that of {name!r}")
        checks.choice("kind", kind, get_args(Kind))
        functions[str(name)] = PathFunction(kind, tuple(map(str, names)), tape)
    return functions
