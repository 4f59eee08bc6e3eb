"""The names of systems, written as calls: "helium", "kepler(30, 0.6)" and "h2_ion(R=1.06 Å)".

`pyatom.systems` is built on the states, and so hands its functions down to here.
"""

import contextlib
import inspect
import re
from collections.abc import Callable
from typing import Any

from pyatom._base import checks, given_units
from pyatom.states._state import State

# Each system, under the name of its function.
SYSTEMS: dict[str, Callable[..., State]] = {}
_CALL = re.compile(r"(?P<name>[a-z][a-z\d]*(?:[-_ ][a-z]+)?)\b\s*(?P<rest>.*)", re.I | re.S)


def _written(value: Any) -> str:
    if isinstance(value, tuple):
        return given_units.text(value[0], value[1], digits=12)
    return value if isinstance(value, str) else f"{value:.12g}"


def written(system: str, *values: float | str | tuple[float, str]) -> str:
    """Write a call as `parse` reads it. A value that comes with its kind is in the user's units."""
    return f"{system}({', '.join(map(_written, values))})"


def _value(text: str) -> object:
    """Read a number, or leave a word or a quantity for the system to judge."""
    text = text.strip().strip("\"'“”‘’")
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text


def _bind(signature: inspect.Signature, rest: str) -> inspect.BoundArguments:
    if not (call := re.fullmatch(r"(?:\(([^()]*)\))?", rest)):
        raise TypeError("its parameters go in one pair of brackets")
    items = re.split("[,;]", (call[1] or "").strip())
    ordered: list[object] = []
    named: dict[str, object] = {}
    for item in items if items[-1] else items[:-1]:
        key, is_named, value = (part.strip() for part in item.rpartition("="))
        key = next((own for own in signature.parameters if own.lower() == key.lower()), key)
        if key in named:
            raise TypeError(f"{key} is given twice")
        if is_named:
            named[key] = _value(value)
        elif named:
            raise TypeError("a value without a name follows one with a name")
        else:
            ordered.append(_value(value))
    signature.bind_partial(*ordered, **named)  # names a wrong parameter before a missing one
    return signature.bind(*ordered, **named)


def parse(text: str, Z: float | None = None, mass: object = None) -> State | None:
    """Build the system that a text names, if it begins with the name of one."""
    call = _CALL.fullmatch(checks.cased_text(text))
    if not call or (name := re.sub("[- ]", "_", call["name"].lower())) not in SYSTEMS:
        return None
    signature, given = inspect.signature(SYSTEMS[name]), checks.shown("state", text)
    try:
        arguments = _bind(signature, call["rest"]).arguments
    except TypeError as error:
        own = signature.parameters.values()
        usage = ", ".join(x.name if x.default is x.empty else f"{x.name}={x.default}" for x in own)
        raise ValueError(f"{given}: {error}. Write {name}({usage})") from None
    for key, value in {"Z": Z, "mass": mass}.items():
        if value is None:
            continue
        if key not in signature.parameters:
            raise ValueError(f"{name} takes no {key}: leave out {checks.shown(key, value)}")
        if arguments.setdefault(key, value) != value:
            raise ValueError(f"{checks.shown(key, value)} contradicts {given}: give only one")
    try:
        return SYSTEMS[name](**arguments)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{given}: {error}") from None
