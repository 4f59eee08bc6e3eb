"""Quantities of pint, astropy and unyt inside a traced function, converted to atomic units."""

import math
from contextvars import ContextVar
from typing import Any

import numpy as np

from pyatom._base import dimensioned, unit_names

from .errors import refusal
from .graph import Graph

# The graph that this thread is tracing into.
TRACING: ContextVar[Graph | None] = ContextVar("graph being traced", default=None)
_KINDS: dict[str, unit_names.Kind] = {
    "m**(1)": "length",
    "s**(1)": "time",
    "kg**(1)": "mass",
    "kg**(1)*m**(2)*s**(-2)": "energy",
    "m**(1)*s**(-1)": "speed",
    "rad**(1)": "angle",
}


def _converted(value: Any, expected: str | None) -> Any:
    powers = dimensioned.base_powers(value)
    unit = "*".join(f"{base}**({power})" for base, power in sorted(powers.items()))
    kind = _KINDS.get(unit)
    needed = next((own for own in _KINDS.values() if own == expected), None)
    if unit and needed and kind != needed:
        raise ValueError(f"it stands where {unit_names.a(needed)} is needed")
    amount, size = dimensioned.split(value, unit_names.SI[kind] if kind else unit)
    if np.ma.is_masked(amount):
        raise ValueError("some of its values are masked")
    if kind:
        size = unit_names.known_size(size, kind) / unit_names.ATOMIC[kind]
    else:
        size /= math.prod(unit_names.ATOMIC_BASES[base] ** p for base, p in powers.items())
    return np.asarray(amount) * np.float64(size)


def in_atomic_units(value: Any, expected: str | None = None) -> Any:
    """Return a quantity, or a list of them, in atomic units, and anything else unchanged.

    `expected` is the dimension that it must have, such as "length", where that is known.
    """
    if type(value) in (list, tuple):
        return type(value)(in_atomic_units(item, expected) for item in value)
    if not dimensioned.has_unit(value):
        return value
    if graph := TRACING.get():
        graph.has_quantities = True
    try:
        return _converted(value, expected)
    except ValueError as cause:
        unit = dimensioned.unit_of(value)
        raise refusal(f"A quantity in {value if unit is None else unit}", str(cause)) from None
