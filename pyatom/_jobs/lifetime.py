"""Fitting a run into the time for which its state is known."""

import math

from pyatom import units
from pyatom._waves.wave import Wave

# A run may pass the end by this share of its length, which is rounding.
_SLACK = 1e-9


def time_left(wave: Wave) -> float:
    """Return the length of the longest run. It is infinite unless the state comes from frames."""
    return wave.lifetime[1]


def require_within(wave: Wave, length: float, left: float, shown: str) -> None:
    """Refuse a run that would outlast its state."""
    if length > left * (1 + _SLACK):
        raise ValueError(
            f"{shown} is longer than the {units.time_text(left)} ({left:g} au) for which "
            f"{wave.name} is known: give a shorter run, or a state with a longer duration"
        )


def fitted_dt(usual: float, length: float) -> float:
    """Return the longest step, up to the usual one, of which a whole number fills a run."""
    return length / math.ceil(length / usual * (1 - _SLACK)) if length else usual


def most_steps(left: float, dt: float) -> int:
    """Return the whole steps that fit in the time that is left."""
    return math.floor(left / dt * (1 + _SLACK))
