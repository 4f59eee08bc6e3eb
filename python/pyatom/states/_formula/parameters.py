"""The parameters of a user's function, which name the variables that it takes."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pyatom import units
from pyatom._base import checks
from pyatom._expressions import Traced, python_function

_Parameter = inspect.Parameter
_COORDINATE = re.compile(r"[xyzqr]_?[1-9]?")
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
    positional: int
    # The function's own name for t.
    time: str = "t"

    def __call__(self, *values: Any) -> Any:
        for name, value in zip(self.names, values, strict=True):
            if isinstance(value, Traced):
                value.dimension = units.dimension_of(name) or "length"
        names = (self.time if name == "t" else name for name in self.names[self.positional :])
        keywords = dict(zip(names, values[self.positional :], strict=True))
        return self.function(*values[: self.positional], **keywords)


def constants_among(names: tuple[str, ...], *, doubtful: bool = False) -> list[str]:
    """Return the parameters that are plainly not coordinates.

    With `doubtful`, also those that are unlikely to be, such as a or x0 beside x.
    """
    others = [name for name in names if not _COORDINATE.fullmatch(name)]
    if doubtful and len(others) < len(names):
        return [name for name in others if not re.fullmatch(r"[suv]|rho|xi|eta|[XYZ]\d", name)]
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
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        parameters = [_Parameter("args", _Parameter.VAR_POSITIONAL)]
    rest = [one for one in parameters if one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
    variables = [
        one
        for one in parameters
        if one not in rest and (one.default is one.empty or one.name in known)
    ]
    if not variables and rest:
        raise TypeError(
            f"{given} does not name its coordinates: wrap it, as in lambda x, y: f(x, y)"
        )
    leading = [
        one is other and one.kind is not one.KEYWORD_ONLY
        for one, other in zip(variables, parameters, strict=False)
    ]
    own = [one.name for one in variables]
    time = "time" if "time" in own and "t" not in own else "t"
    return Named(function, tuple("t" if one == time else one for one in own), sum(leading), time)
