"""When a run starts, which way it goes, and for how long its state is known."""

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np

from pyatom import units
from pyatom._base import checks, given_units
from pyatom.states import State
from pyatom.states._parts import positions
from pyatom.states._parts.lowered import Event, Lowered
from pyatom.states._parts.values import Timeline

# A run may pass the end by this share of its length, which is rounding.
SLACK = 1e-9


def time_text(time: float, state: State) -> str:
    """Write a time in the units of the call that is being read."""
    return given_units.so_far().over(state.units).text(float(time), "time", 6)


def _time_of(start: Any, state: State) -> float | None:
    """Return the time of a frame of starts, if the state moves."""
    if state.stationary or (times := positions.times_of("start", start)) is None or not times.size:
        return None
    if np.ptp(times) > SLACK * np.abs(times).max():
        raise ValueError(
            f"start has rows at times from {time_text(times.min(), state)} to "
            f"{time_text(times.max(), state)}, but all paths begin together and {state.name} "
            "moves: select the rows of one time, or give t0"
        )
    return float(times.flat[0])


def _lifetime(state: State) -> tuple[float, float]:
    return state.sources[0].lifetime if state.sources else (-math.inf, math.inf)


def read_timeline(t0: Any, backward: Any, state: State, start: Any = None) -> Timeline:
    """Return the start and the direction. A state from frames starts by default at its own end."""
    backward, (first, last) = checks.flag("backward", backward), _lifetime(state)
    t0 = _time_of(start, state) if t0 is None else t0
    if t0 is None:
        usual = last if backward else first
        return Timeline(usual if math.isfinite(usual) else 0.0, backward)
    time, slack = units.read("t0", t0, "time", signed=True), SLACK * (last - first)
    if not first - slack <= time <= last + slack:
        raise ValueError(
            f"{checks.shown('t0', t0)} is outside the time for which {state.name} is known, from "
            f"{time_text(first, state)} to {time_text(last, state)}"
        )
    return Timeline(min(max(time, first), last) + 0.0, backward)


def time_left(state: State, timeline: Timeline) -> float:
    """Return the length of the longest run. It is infinite unless the state comes from frames."""
    return float(timeline.elapsed(_lifetime(state)[0 if timeline.backward else 1]))


def reaches_the_end(state: State, timeline: Timeline, length: float) -> bool:
    """Say whether the state is known for no longer than this."""
    return length >= time_left(state, timeline) * (1 - SLACK)


def require_within(state: State, length: float, left: float, shown: str) -> None:
    """Refuse a run that would outlast its state."""
    if length > left * (1 + SLACK):
        raise ValueError(
            f"{shown} is longer than the {time_text(left, state)} for which {state.name} is "
            "known from t0: give less, or leave it out"
        )


def lower_along(
    timeline: Timeline, state: State, at: Event, diffusion: float, v_max: float | None
) -> Lowered:
    """Lower a state so that `at.t` is the time that has passed, and the column "t" the state's.

    Going backward, a step of length h is −(v − νu) h and its noise, and no path is absorbed.
    Columns and averages keep their physical sign, so a column of the drift holds v − νu.
    """
    event = copy.copy(at)
    event.t = timeline.at(at.t)
    lowered = state.lower(event, timeline.sign * diffusion, v_max)
    lowered = replace(lowered, columns={**lowered.columns, "t": event.t})
    if not timeline.backward:
        return lowered
    return replace(
        lowered,
        drift=[-part for part in lowered.drift],
        # These are sums of the path's own moves.
        beside={name: -value for name, value in lowered.beside.items()},
        absorption=None,
    )
