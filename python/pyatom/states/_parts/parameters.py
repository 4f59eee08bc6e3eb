"""The parameters of a user's function, which name the variables that it takes."""

import inspect
import numbers
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyatom import units
from pyatom._base import checks, dimensioned
from pyatom._base.columns import Dimensions, dimension_of, direction_and_number, is_free_for_length
from pyatom._expressions import Traced, in_atomic_units, python_function

Extent = tuple[tuple[float, float], ...]
# The scales that are searched, in Bohr radii.
FINEST, FARTHEST = 2.0**-40, 2.0**44
_MOST_COORDINATES = 6
# More numbers than a matrix or the vector potential can have are values on a grid.
_MOST_CONSTANTS = 384
# The other columns of a run's frames, and the other slots of a walker.
_TAKEN = ("trajectory", "step", "capped", "crossings", "inner_steps", "unresolved")
# Names that people give to constants and quantum numbers, and never to a coordinate.
_CONSTANT = re.compile(
    r"(omega|sigma|hbar|mass|width|length|energy|amplitude|charge|depth|lam|lambda|lambd|kappa|"
    r"cent(er|re)|params?|self|ω|σ|ħ|λ)_?\w?|[nlm]|n_?[xyzr]|[kpvEV]_?0"
)


@dataclass(frozen=True)
class Named:
    """A function that is called with a value for each of `names`, in that order."""

    function: Callable[..., Any]
    names: tuple[str, ...]
    # What those names measure that the state gives a meaning.
    dimensions: Dimensions = field(default_factory=dict)

    def __call__(self, *values: Any) -> Any:
        for name, value in zip(self.names, values, strict=True):
            if isinstance(value, Traced):
                value.dimension = dimension_of(name, self.dimensions) or "length"
        return self.function(*values)

    @property
    def coordinates(self) -> tuple[str, ...]:
        """Its names, but for the time."""
        return tuple(name for name in self.names if name != "t")


def _is_usual(name: str, directions: str) -> bool:
    """Say whether a name is one of these letters, alone or with the number of a particle."""
    direction, number = direction_and_number(name)
    return direction in set(directions) and not number.startswith("0")


def constants_among(names: tuple[str, ...], *, doubtful: bool = False) -> list[str]:
    """Return the parameters that are plainly not coordinates.

    With `doubtful`, also those that are unlikely to be, such as a or x0 beside x.
    """
    others = [name for name in names if not _is_usual(name, "xyzqr")]
    if doubtful and len(others) < len(names):
        numbered = {x for x in others if len(x) > 1 and _is_usual(x, "XYZ")}
        return [x for x in others if x not in {"s", "u", "v", "rho", "xi", "eta", *numbered}]
    return [name for name in others if _CONSTANT.fullmatch(name)]


def needs_default(role: str, constants: list[str]) -> ValueError:
    """Return the error for parameters that were taken for coordinates, and are not."""
    return ValueError(
        f"{role} takes {', '.join(constants)} with no default, so as a coordinate. If it is a "
        f"constant, give it a default, as in lambda x, {constants[0]}=1: ..., or fix it with "
        f"functools.partial({role}, {constants[0]}=1)"
    )


def read_function(name: str, function: Any, known: tuple[str, ...] = ("t",)) -> Named:
    """Read a function's variables. A parameter with a default keeps it, unless it is `known`.

    One called `time` that has no default counts as t.
    """
    given = checks.shown(name, function)
    if not callable(function) or hasattr(function, "free_symbols"):
        advice = ": use sympy.lambdify" if hasattr(function, "free_symbols") else ""
        raise TypeError(f"{given} must be a function, such as lambda x: np.exp(-x**2){advice}")
    function = python_function(function)
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        signature = inspect.signature(lambda *_: None)
    parameters = signature.parameters.values()
    named = [one for one in parameters if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
    own = [one.name for one in named if one.default is one.empty or one.name in known]
    if not own and len(named) < len(parameters):
        raise TypeError(
            f"{given} does not name its coordinates: wrap it, as in lambda x, y: f(x, y)"
        )

    def call(*values: Any) -> Any:
        bound = inspect.BoundArguments(signature, dict(zip(own, values, strict=True)))
        return function(*bound.args, **bound.kwargs)

    return Named(call, tuple("t" if one == "time" and "t" not in own else one for one in own))


def read_coordinates(psi: Named) -> tuple[str, ...]:
    """Return the parameters of ψ that are coordinates."""
    names = psi.coordinates
    if constants := constants_among(names):
        raise needs_default("psi", constants)
    if not 1 <= len(names) <= _MOST_COORDINATES:
        raise ValueError(
            f"psi has {len(names)} coordinates, and needs 1 to {_MOST_COORDINATES}: each of its "
            "parameters is one, unless it is called t or has a default. For more, give particles="
        )
    return require_names(names)


def require_names(names: tuple[str, ...]) -> tuple[str, ...]:
    """Refuse names that no Cartesian coordinate can have."""
    for name in names:
        if dimension_of(name) == "angle" or name in ("θ", "φ"):
            raise ValueError(
                f"psi takes {name}, but coordinates are Cartesian lengths: write it in x, y and z, "
                "with np.hypot and np.arctan2 for radii and angles"
            )
        if name in _TAKEN or name.startswith("sum_") or not is_free_for_length(name):
            raise ValueError(f"the coordinate {name} names another column of a run: rename it")
        if not name.strip() or not name.isprintable():
            raise ValueError(f"the coordinate {name!r} needs a name that can be printed")
        if name == "*" or (name.startswith("^") and name.endswith("$")):
            raise ValueError(
                f"the coordinate {name!r} has a name that polars reads as a pattern, which would "
                "select other columns: rename it"
            )
    return names


def read_term(role: str, term: Any, names: tuple[str, ...], kind: units.Kind | None) -> Named:
    """Read the potential or the vector potential, from a function or a constant."""
    # A sparse matrix of SciPy's.
    term = term.toarray() if hasattr(term, "toarray") else term
    if checks.is_list(term) and not callable(term):
        constant = checks.each(term, lambda item: in_atomic_units(item, kind))
        if np.asarray(constant, object).size > _MOST_CONSTANTS:
            raise TypeError(f"{checks.shown(role, term)} must be a function, or a constant")
        return Named(lambda _: constant, names[:1])
    if isinstance(term, numbers.Real | str) or dimensioned.has_unit(term):
        level = units.read(role, term, kind) if kind else checks.number(role, term)
        return Named(lambda _: level, names[:1])
    function = read_function(role, term, (*names, "t"))
    if unknown := [name for name in function.names if name not in (*names, "t")]:
        raise ValueError(
            f"{role} takes {', '.join(unknown)}, but the coordinates are {checks.some(names)}: "
            "name its parameters after those and t, and give any other a default"
        )

    def converted(*values: Any) -> Any:
        return in_atomic_units(function(*values[: len(function.names)]), kind)

    return Named(converted, function.names or names[:1])


def for_each(name: str, value: Any, names: Sequence[str]) -> list[Any]:
    """Return one value for each coordinate, from one for all, a list or a mapping."""
    if isinstance(value, Mapping) and value.keys() == set(names):
        return [value[own] for own in names]
    items = checks.listed(value) if checks.is_list(value) else [value] * len(names)
    if len(items) != len(names) or isinstance(value, Mapping):
        given = checks.shown(name, value)
        raise ValueError(f"{given} must be one value, or one for each of {checks.some(names)}")
    return items


def read_extent(extent: Any, names: tuple[str, ...]) -> Extent | None:
    """Read a (low, high) for each coordinate, in order or by name."""
    if extent is None:
        return None
    given = checks.shown("extent", extent)
    expected = f"{given} must be a (low, high) for each of {checks.some(names)}"
    if isinstance(extent, Mapping):
        if extent.keys() != set(names):
            raise ValueError(expected)
        extent = [extent[name] for name in names]
    ends = units.read_array("extent", extent, "length")
    if ends.shape != (len(names), 2) and (len(names), ends.shape) != (1, (2,)):
        raise ValueError(expected)
    ends = ends.reshape(-1, 2)
    if not np.all(ends[:, 0] < ends[:, 1]) or np.abs(ends).max() > FARTHEST / 8:
        raise ValueError(f"{given} needs each low below its high, within ±{FARTHEST / 8:.2g} a0")
    return tuple((low, high) for low, high in ends.tolist())
