"""Paths that are simulated for a movie or a view, and how many of them a few seconds allow."""

from typing import Any

from pyatom import units
from pyatom._base import given_units
from pyatom._base.unit_systems import Units
from pyatom._engine.timeline import read_timeline, require_within, time_left
from pyatom._jobs.simulate import simulate
from pyatom._results.run import Run
from pyatom.plot import _durations
from pyatom.plot._stage import Stage
from pyatom.states import State

PATH_ROWS = 2400
# An ensemble gets a few seconds of inner steps, of the cost of those in 1s, as a trial shows.
_WORK, _TRIAL_PATHS = 6e7, 64
# The bias of these longer steps, a percent or two, cannot be seen in a cloud.
ROUGH = 0.25


def read_duration(duration: units.Quantity | None, own: Units) -> tuple[float | None, Units]:
    """Return a duration, and a system of units in which its unit is that of time."""
    if duration is None:
        return None, own
    with given_units.apart() as given:
        length = units.read("duration", duration, "time", positive=True)
    return length, given.over(own)


def time_to_play(
    state: State, duration: float | None, shown: Units, wanderings: float = 1
) -> float:
    """Return the usual time to play a state, or one that was given if the state lasts that long."""
    if duration is None:
        return _durations.usual(state, shown, wanderings)
    left = time_left(state, read_timeline(None, False, state))
    require_within(state, duration, left, f"a duration of {shown.text(duration, 'time')}")
    return duration


def follow(state: State, count: int, duration: float, steps: int, **options: Any) -> Run:
    """Follow paths from Born starts, which give each lobe its due, with a row at every step."""
    options |= {"dt": f"{duration / steps} au", "every": 1, "method": "adaptive"}
    return simulate(state, steps=steps, trajectories=count, **options)


def affordable(state: State, duration: float, steps: int, **options: Any) -> float:
    """Return how many paths can be followed with rough steps in a few seconds."""
    tried = min(2, steps)
    trial = follow(state, _TRIAL_PATHS, tried * duration / steps, tried, refine=ROUGH, **options)
    inner = trial.averages["inner_steps"].to_numpy().mean() * steps / tried
    return float(_WORK / (inner * state.evaluator.cost))


def to_film(state: State, frames: int, duration: float | None, shown: Units, **options: Any) -> Run:
    """Simulate a run for a movie: long paths of a still state, or many paths of a moving one."""
    stage = Stage(state)
    # A molecule's density is drawn behind its costly paths, which then need not fill it.
    length = time_to_play(state, duration, shown, _durations.WATCHED if stage.elements else 4)
    count, steps = (128, max(frames, PATH_ROWS)) if state.stationary else (2000, max(frames - 1, 1))
    count = stage.configurations(count, count // 16)
    return follow(state, count, length, steps, snapshots=min(frames, steps), **options)
