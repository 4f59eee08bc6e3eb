"""The arguments of `simulate`, checked and turned into settings before any work is done."""

import dataclasses
import math
import numbers
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pyatom import _core, states, units
from pyatom._base import checks, dimensioned, limits
from pyatom._base.checks import Floats
from pyatom._engine.methods import METHODS
from pyatom._engine.methods.hand_tuned import is_hand_tuned
from pyatom._engine.methods.method import Method
from pyatom._engine.settings import LABELS, Settings, nearest_step, snapshot_steps
from pyatom._jobs import lifetime
from pyatom._jobs.observables import read_observables, read_stops
from pyatom._jobs.start import read_start
from pyatom.states import State
from pyatom.states._parts.values import FROM_ZERO, Timeline

_PAPER_ARGUMENTS = ("steps", "dt", "v_max", "radial_noise", "noise")
# More adaptive paths than so many share their time, so that a default run still takes seconds.
_FULL_LENGTH_PATHS, _SHORTEST_SHARE = 200, 1e-3
_AUTO_ROWS = 10**6
_AUTO_SNAPSHOTS = 200
_AUTO_RUNNING_ROWS = 200_000


def exactly(time: float) -> str:
    """Write a time so that it is read back to the bit, and not suspected of being in seconds."""
    return f"{time!r} au"


def read_dt(value: Any, state: states.State, method: Method = METHODS["euler"]) -> float:
    """Return a step that the method can take."""
    dt = units.read("dt", value, "time", positive=True)
    method.require_dt(state, dt, checks.shown("dt", value))
    return dt


def read_refine(value: Any, method: Method) -> float:
    """Return `refine`, the factor by which a method's inner steps are shortened."""
    refine = checks.number("refine", value, 0.25, 1e3)
    if refine != 1 and not method.refines:
        raise ValueError(
            f"{checks.shown('refine', value)} shortens inner steps, and method={method.name!r} has "
            "none: lower dt, or use method='adaptive'"
        )
    return refine


def read_steps(duration: Any, dt: float) -> int:
    """Return the whole number of steps nearest to a duration."""
    steps = nearest_step(units.read("duration", duration, "time"), dt)
    _require_few_enough(steps, checks.shown("duration", duration))
    return steps


def _require_few_enough(steps: int, duration: str) -> None:
    if steps > limits.STEPS:
        raise ValueError(
            f"{duration} is {steps:.3g} steps, past the limit of {limits.STEPS:g}: "
            "shorten it or raise dt"
        )


def _share_of_ensemble(trajectories: int) -> float:
    """Return the share of one path's default duration that each of many paths gets."""
    return max(_SHORTEST_SHARE, min(1.0, _FULL_LENGTH_PATHS / trajectories))


def _read_every(value: Any, steps: int, trajectories: int) -> int | None:
    if value is None:
        return None
    if checks.is_word(value, "auto"):
        # A huge ensemble still keeps where each trajectory starts and ends.
        if trajectories > _AUTO_ROWS:
            return None
        intervals = max(1, _AUTO_ROWS // trajectories)
        return max(1, math.ceil(steps / intervals))
    if isinstance(value, str):
        raise ValueError(
            f'{checks.shown("every", value)} must be a number of steps, "auto" or None'
        )
    return checks.integer("every", value, 1, limits.STEPS)


def _read_columns(value: Any, state: State) -> tuple[str, ...]:
    if value is None:
        return state.report.default_columns
    names = [
        checks.choice("columns", name, (*LABELS, *state.report.columns))
        for name in checks.listed(value)
    ]
    return tuple(name for name in dict.fromkeys(names) if name not in LABELS)


def _even_steps(steps: int, count: int) -> set[int]:
    return {(steps * (k + 1) + count // 2) // count for k in range(count)}


def _auto_snapshots(steps: int, trajectories: int) -> set[int]:
    """Space half the snapshots evenly, with one in the middle, and half logarithmically."""
    quarter = min(_AUTO_SNAPSHOTS, _AUTO_RUNNING_ROWS // trajectories) // 4
    chosen = _even_steps(steps, max(2, 2 * quarter))
    if steps > _core.HISTOGRAM_STRIDE:
        early = np.geomspace(_core.HISTOGRAM_STRIDE, steps, 2 * quarter, endpoint=False)
        chosen |= {round(step) for step in early}
    return chosen


def _read_snapshots(
    value: Any, steps: int, dt: float, trajectories: int, timeline: Timeline
) -> set[int]:
    if checks.is_word(value, "auto"):
        return _auto_snapshots(steps, trajectories) - {0}
    if value is None:
        return set()
    if isinstance(value, numbers.Number) and not dimensioned.has_unit(value):
        count = checks.integer("snapshots", value, 0, limits.SNAPSHOTS)
        return _even_steps(steps, count) - {0}
    times = checks.listed(value)
    if len(times) > limits.SNAPSHOTS:
        raise ValueError(
            f"snapshots lists {len(times)} times, past the limit of {limits.SNAPSHOTS}"
        )
    read = (units.read("snapshots", time, "time", signed=timeline != FROM_ZERO) for time in times)
    chosen = {nearest_step(timeline.elapsed(t), dt): x for t, x in zip(read, times, strict=True)}
    if min(chosen, default=0) < 0:
        given, start = checks.shown("snapshots", chosen[min(chosen)]), units.time_text(timeline.t0)
        raise ValueError(f"{given} is before the start of the run, at {start}")
    if max(chosen, default=0) > steps:
        given = checks.shown("snapshots", chosen[max(chosen)])
        end = units.time_text(timeline.at(steps * dt))
        raise ValueError(f"{given} is after the end of the run, at {end}")
    return set(chosen)


def _times(snapshots: set[int], steps: int, dt: float, timeline: Timeline) -> tuple[float, ...]:
    return tuple(timeline.at(step * dt) for step in sorted(snapshots | {steps}))


def _read_noise(value: Any, trajectories: int, steps: int, axes: int) -> Floats:
    noise = checks.array("noise", value)
    if noise.shape != (trajectories, steps, axes):
        raise ValueError(
            f"noise has shape {noise.shape}, but this run needs (trajectories, steps, {axes}) = "
            f"{(trajectories, steps, axes)}"
        )
    if np.abs(noise).max(initial=0) > 1e6:
        raise ValueError("noise holds values beyond 1e6: give standard normals")
    return noise.copy()


# What "auto" stands for, if a run is given another number of trajectories.
AUTOMATIC: dict[str, Callable[[Settings, int], Any]] = {
    "every": lambda run, count: _read_every("auto", run.steps, count),
    "snapshots": lambda run, count: _times(
        _auto_snapshots(run.steps, count) - {0}, run.steps, run.dt, run.timeline
    ),
}


def default_method(given: Mapping[str, Any]) -> str:
    """Return "adaptive", unless an atom is given one of the arguments of the paper's step."""
    of_paper = any(given[name] is not None for name in _PAPER_ARGUMENTS)
    return "euler" if of_paper and is_hand_tuned(given["state"]) else "adaptive"


def read_settings(given: Mapping[str, Any]) -> Settings:
    """Check the arguments of `simulate` that decide the result."""
    state = states.state(given["state"])
    stop = read_stops("stop", given["stop"], state)
    observables = read_observables(given["observables"], state)
    timeline = lifetime.read_timeline(given["t0"], given["backward"], state, given["start"])
    asked = {"stop": stop, "observables": observables, **timeline._asdict()}
    needing = [argument for argument, value in asked.items() if value]
    default = "adaptive" if needing else default_method({**given, "state": state})
    name = default if given["method"] is None else given["method"]
    method = METHODS[checks.choice("method", name, METHODS)]
    if needing and not method.refines:
        raise ValueError(
            f"method={method.name!r} goes forward from t = 0 and keeps no clocks between its "
            f"steps, so it cannot take {needing[0]}=: use method='adaptive'"
        )
    radial_noise = given["radial_noise"]
    radial_noise = radial_noise is None or checks.flag("radial_noise", radial_noise)
    method.require_fits(state, radial_noise=radial_noise)
    if given["noise"] is not None:
        method.require_takes_noise(state)

    diffusion = checks.number("diffusion", given["diffusion"], 0, 1e3)
    chosen = given["dt"] is not None
    duration, steps, noise = given["duration"], given["steps"], given["noise"]
    usual, left = method.default_dt(state, diffusion), lifetime.time_left(state, timeline)
    length = left if left < math.inf else (steps is None and state.duration) or 0.0
    length = length if duration is None else units.read("duration", duration, "time")
    lifetime.require_within(state, length, left, checks.shown("duration", duration))
    dt = read_dt(
        given["dt"] if chosen else exactly(method.dt_dividing(length, usual)), state, method
    )
    v_max = method.default_cap(state) if given["v_max"] is None else given["v_max"]
    trajectories = 1 if given["trajectories"] is None else given["trajectories"]
    trajectories = checks.integer("trajectories", trajectories, 1, limits.TRAJECTORIES)
    if duration is not None and steps is not None:
        raise ValueError(
            f"{checks.shown('duration', duration)} and {checks.shown('steps', steps)}: "
            "give only one"
        )
    if duration is None and steps is None and noise is not None:
        steps = np.atleast_3d(checks.array("noise", noise)).shape[1]
    if steps is None and left < math.inf:
        lifetime.require_within(state, dt if length else 0, left, checks.shown("dt", given["dt"]))
        steps = min(nearest_step(length, dt), lifetime.most_steps(left, dt))
    if duration is None and steps is None:
        steps = method.default_steps(state, diffusion, dt if chosen else None)
        if method.refines and not (state.duration or stop):
            steps = max(1, round(steps * _share_of_ensemble(trajectories)))
        _require_few_enough(steps, "the default duration")
    if steps is None:
        steps = read_steps(duration, dt)
    steps = checks.integer("steps", steps, 0, limits.STEPS)
    lifetime.require_within(state, steps * dt, left, checks.shown("steps", steps))
    seed, axes = checks.seed(given["seed"]), len(state.space.axes)
    lifetime.require_resolved(timeline, dt)
    snapshots = _read_snapshots(given["snapshots"], steps, dt, trajectories, timeline)

    return Settings(
        state=state,
        steps=steps,
        dt=dt,
        trajectories=trajectories,
        seed=seed,
        v_max=None if v_max is None else units.read("v_max", v_max, "speed", positive=True),
        start=read_start(given["start"], state, trajectories, seed, timeline.t0),
        every=_read_every(given["every"], steps, trajectories),
        columns=_read_columns(given["columns"], state),
        snapshots=_times(snapshots, steps, dt, timeline),
        method=method.name,
        diffusion=diffusion,
        refine=read_refine(given["refine"], method),
        radial_noise=radial_noise,
        noise=None if noise is None else _read_noise(noise, trajectories, steps, axes),
        stop=stop,
        observables=observables,
        **timeline._asdict(),
    )


def read_new_total(duration: Any, dt: float, done: int) -> int:
    """Return the steps of a resumed run's new duration."""
    steps = read_steps(duration, dt)
    if steps < done:
        raise ValueError(
            f"{checks.shown('duration', duration)} is the new total, and shorter than the "
            f"{units.time_text(done * dt)} already run: give a longer one"
        )
    return steps


def extended(settings: Settings, duration: Any, done: int) -> Settings:
    """Return the settings for a new total duration. Past snapshots stay, and new ones follow."""
    steps, state = read_new_total(duration, settings.dt, done), settings.state
    if (left := lifetime.time_left(state, settings.timeline)) < math.inf:
        length = units.read("duration", duration, "time")
        lifetime.require_within(state, length, left, checks.shown("duration", duration))
        steps = min(steps, lifetime.most_steps(left, settings.dt))
    if steps > settings.steps and settings.noise is not None:
        raise ValueError(
            f"{checks.shown('duration', duration)} is longer than the noise this run was given"
        )
    asked, end = units.read("duration", duration, "time"), steps * settings.dt
    if METHODS[settings.method].refines and not math.isclose(asked, end, rel_tol=1e-3):
        warnings.warn(
            f"The run will end at {units.time_text(end)}, and not at {units.time_text(asked)}: "
            f"a stored run keeps its records, which are {units.time_text(settings.dt)} apart.",
            stacklevel=5,
        )
    kept = {step for step in snapshot_steps(settings) if step <= steps}
    added = {
        step for step in _auto_snapshots(steps, settings.trajectories) if step > settings.steps
    }
    noise = None if settings.noise is None else settings.noise[:, :steps]
    snapshots = _times(kept | added, steps, settings.dt, settings.timeline)
    return dataclasses.replace(settings, steps=steps, snapshots=snapshots, noise=noise)
