"""How a state comes to remember the units in which it was given."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from pyatom._base import given_units
from pyatom._base.unit_names import Kind
from pyatom.states._state import State

P = ParamSpec("P")
R = TypeVar("R")


def _typical(state: State) -> dict[Kind, float]:
    """Return about the largest length, time and energy that a picture of the state shows."""
    wavenumber = state.scales.wavenumber or 1.0
    kinetic = wavenumber**2 / (2 * state.space.mass)
    time = state.duration or 10 / kinetic
    return {"length": 10 / wavenumber, "time": time, "energy": 10 * kinetic}


def remembering_units(build: Callable[P, R]) -> Callable[P, R]:
    """Give the arguments' units to the state that a function returns, or an `__init__` fills."""

    @given_units.noting
    @functools.wraps(build)
    def built(*args: P.args, **kwargs: P.kwargs) -> R:
        result, given = build(*args, **kwargs), given_units.so_far()
        state = args[0] if result is None else result
        assert isinstance(state, State)
        state.units = given.completed(_typical(state) if given.unsaid else {})
        return result

    return built
