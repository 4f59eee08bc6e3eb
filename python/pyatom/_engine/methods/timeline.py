"""A state's expressions for a run that starts at any time, and goes either way."""

import copy
from dataclasses import replace

from pyatom.states import State
from pyatom.states._parts.lowered import Event, Lowered
from pyatom.states._parts.values import Timeline


def lower_along(
    timeline: Timeline, wave: State, at: Event, diffusion: float, v_max: float | None
) -> Lowered:
    """Lower a state so that `at.t` is the time that has passed, and the column "t" the state's.

    Going backward, a step of length h is −(v − νu) h and its noise, and no path is absorbed.
    Columns and averages keep their physical sign, so a column of the drift holds v − νu.
    """
    event = copy.copy(at)
    event.t = timeline.at(at.t)
    state = wave.lower(event, timeline.sign * diffusion, v_max)
    state = replace(state, columns={**state.columns, "t": event.t})
    if not timeline.backward:
        return state
    return replace(
        state,
        drift=[-part for part in state.drift],
        # These are sums of the path's own moves.
        beside={name: -value for name, value in state.beside.items()},
        absorption=None,
    )
