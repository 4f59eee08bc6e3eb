"""The one reader of the arguments that decide a result, which checks them before any work."""

import math
import numbers
from dataclasses import replace
from typing import Any

import numpy as np

from pyatom import _core, states, units
from pyatom._base import checks, dimensioned, given_units, limits
from pyatom._base.checks import Floats
from pyatom._base.notes import warn
from pyatom._engine import methods
from pyatom._engine.histograms import axes_along
from pyatom._engine.methods import step_size
from pyatom._engine.methods.hand_tuned import tuned_orbitals
from pyatom._engine.settings import LABELS, Goal, Settings, nearest_step, snapshot_steps
from pyatom._engine.timeline import SLACK, read_timeline, require_within, time_left, time_text
from pyatom._jobs.observables import read_observables, read_stops, require_free_names
from pyatom.states import State
from pyatom.states._atoms import names
from pyatom.states._parts import madelung
from pyatom.states._parts.values import FROM_ZERO, RunConditions, Timeline

_DEFAULT_PRECISION = 0.01
_AUTO_ROWS = 10**6
_AUTO_SNAPSHOTS = 200
_AUTO_RUNNING_ROWS = 200_000


def read_duration(name: str, value: Any, state: State, timeline: Timeline = FROM_ZERO) -> float:
    """Return a length of time for which the state is known."""
    length, left = units.read(name, value, "time"), time_left(state, timeline)
    require_within(state, length, left, checks.shown(name, value))
    return min(length, left)


def read_new_total(value: Any, state: State, timeline: Timeline, done: float, dt: float) -> float:
    """Return the duration that a result is resumed to, which will be rounded to steps of `dt`."""
    if (length := read_duration("duration", value, state, timeline)) < done - dt / 2:
        raise ValueError(
            f"{checks.shown('duration', value)} is the new total, and shorter than the "
            f"{time_text(done, state)} already run: give a longer one"
        )
    return length


def whole_steps(length: float, dt: float, state: State, left: float = math.inf) -> int:
    """Return the number of steps that is nearest to a length, and fits in the time left."""
    steps = int(min(nearest_step(length, dt), left / dt * (1 + SLACK)))
    if steps > limits.STEPS:
        raise ValueError(
            f"a duration of {time_text(length, state)} is {steps:.3g} steps, past the limit of "
            f"{limits.STEPS:g}: shorten it or raise dt"
        )
    return steps


def _with_length(run: Settings, duration: Any, steps: Any, dt: Any) -> Settings:
    """Return the settings with the number of their steps, and the length of each."""
    if duration is not None and steps is not None:
        both = f"{checks.shown('duration', duration)} and {checks.shown('steps', steps)}"
        raise ValueError(f"{both}: give only one")
    if duration is None and steps is None and run.noise is not None:
        steps = np.atleast_3d(run.noise).shape[1]
    state, left = run.state, time_left(run.state, run.timeline)
    length = left if left < math.inf else state.duration if steps is None else None
    if duration is not None:
        length = read_duration("duration", duration, state, run.timeline)
    given = None if dt is None else units.read("dt", dt, "time", positive=True)
    step = given or step_size.default_dt(run, length or 0.0)
    step_size.require_dt(run.method, state, step, checks.shown("dt", dt if given else step), run.t0)
    if steps is not None:
        steps = checks.integer("steps", steps, 0, limits.STEPS)
        require_within(state, steps * step, left, checks.shown("steps", steps))
    elif length is None:
        steps = whole_steps(step_size.default_steps(run, given) * step, step, state)
    else:
        require_within(state, step if length else 0, left, checks.shown("dt", dt))
        steps = max(whole_steps(length, step, state, left), int(duration is None and length > 0))
    return replace(run, steps=steps, dt=step)


def _read_precision(value: Any) -> float:
    """Return a relative error, given as 0.01 or "1%"."""
    text = checks.plain_text(value) if isinstance(value, str) else ""
    try:
        given = float(text[:-1]) / 100 if text.endswith("%") else value
    except ValueError:
        given = value
    if isinstance(given, str) or not 0 < checks.number("precision", given) < 1:
        raise ValueError(
            f"{checks.shown('precision', value)} must be a relative error between 0 and 1, such as "
            '0.01 or "1%"'
        )
    return float(given)


def _ways_to_start(state: State) -> str:
    coordinates = state.space.coordinates
    return (
        f'give "born", a state, ({checks.some(coordinates, 8)}), or a frame or array of shape '
        f"(trajectories, {len(coordinates)})"
    )


def _is_place_on_a_line(value: Any, state: State) -> bool:
    """Say whether this is text such as "-20 nm", for a state in one coordinate."""
    if not isinstance(value, str) or len(state.space.coordinates) > 1:
        return False
    try:
        units.read("start", value, "length", signed=True)
    except ValueError:
        return False
    return True


def count_paths(trajectories: Any, start: Any, state: State, usual: int) -> int:
    """Return the number of paths: that given, or one for each of several starts, or the usual."""
    if trajectories is None:
        named = isinstance(start, str | State)
        rows = () if named else state.space.read_starts("start", start).shape[:-1]
        trajectories = rows[0] if rows and rows[0] > 1 else usual
    return checks.integer("trajectories", trajectories, 1, limits.TRAJECTORIES)


def _state_of_starts(value: Any, state: State) -> Any:
    """Turn a name into its state, and a state with the run's own density into "born"."""
    if _is_place_on_a_line(value, state):
        return [value]
    if isinstance(value, str) and not checks.is_word(value, "born"):
        given = checks.shown("start", value)
        if names.is_triple(checks.plain_text(value)):
            remedy = 'give a tuple, or a name like "2p+1"'
            raise ValueError(f"{given} may be a point or a state: {remedy}")
        try:
            value = states.state(value, getattr(state, "Z", None), mass=state.space.mass)
        except ValueError as error:
            ways = _ways_to_start(state)
            raise ValueError(f"{given} is not known: {ways}. Read as {error}") from None
    return "born" if isinstance(value, State) and state.sampler.has_density_of(value) else value


def _read_start(value: Any, run: Settings) -> str | tuple[float, ...] | Floats:
    """Return "born", one start for all trajectories, or one for each."""
    state, space, count = run.state, run.state.space, run.trajectories
    if isinstance(value, str):
        if not state.sampler.normalisable:
            # The sampler says why there is no Born law, before any time goes into the state.
            state.sampler.axes(RunConditions(timeline=run.timeline))
        return "born"
    if isinstance(other := value, State):
        if not set(space.axes) <= set(other.space.axes):
            raise ValueError(
                f"start is a state of {checks.some(other.space.axes)}, but {state.name} needs "
                f"{checks.some(space.axes)}: give both the same coordinates"
            )
        value = other.sampler.draw(run.seed, 0, count, run.t0)
        if other.space.coordinates != space.coordinates:
            value = dict(zip(other.space.axes, other.space.to_points(value).T, strict=True))
    starts = state.sampler.read_starts("start", value, run.t0)
    if starts.shape == (1, width := len(space.coordinates)) and not isinstance(other, State):
        starts = starts[0]
    if starts.shape[1:] == (width,) and 0 < len(starts) != count:
        raise ValueError(
            f"start lists {len(starts):,} starts, but trajectories={count}: leave trajectories "
            "out, or give one start for each"
        )
    if starts.shape not in ((width,), (count, width)):
        raise ValueError(f"start has shape {starts.shape}: {_ways_to_start(state)}")
    return tuple(starts.tolist()) if starts.ndim == 1 else starts.copy()


def _with_start(run: Settings, value: Any) -> Settings:
    """Return the settings with their starts, and with a state that is precise enough there."""
    if isinstance(start := _read_start(value, run), str):
        return replace(run, start=start)
    state = run.state.sampler.state_for(np.atleast_2d(start), run.t0)
    return replace(run, start=start, state=state)


def _read_every(value: Any, run: Settings) -> int | None:
    if checks.is_word(value, "auto"):
        # A huge ensemble still keeps where each trajectory starts and ends.
        intervals = limits.rows_of(_AUTO_ROWS, len(LABELS) + len(run.columns)) // run.trajectories
        return max(1, math.ceil(run.steps / intervals)) if intervals else None
    if isinstance(value, str):
        given = checks.shown("every", value)
        raise ValueError(f'{given} must be a number of steps, "auto" or None')
    return None if value is None else checks.integer("every", value, 1, limits.STEPS)


def _read_columns(value: Any, state: State) -> tuple[str, ...]:
    if value is None:
        return state.report.default_columns
    # A direction stands for that coordinate of every particle, and likewise in a velocity.
    space, known = state.space, (*LABELS, *state.report.columns, *madelung.names(state.space))
    groups = {
        prefix + x: [prefix + axis for axis in axes_along(space, x)]
        for prefix in ("", *madelung.VELOCITIES)
        for x in space.directions * space.pooled
    }
    given = (checks.choice("columns", name, (*groups, *known)) for name in checks.listed(value))
    chosen = (column for name in given for column in groups.get(name, [name]))
    return tuple(name for name in dict.fromkeys(chosen) if name not in LABELS)


def _even_steps(steps: int, count: int) -> set[int]:
    return {(steps * (k + 1) + count // 2) // count for k in range(count)} - {0}


def _read_snapshots(value: Any, run: Settings) -> set[int]:
    """Return the steps of the snapshots."""
    if checks.is_word(value, "auto"):
        # Half are spaced evenly, with one in the middle, and half logarithmically.
        half = min(_AUTO_SNAPSHOTS, _AUTO_RUNNING_ROWS // run.trajectories) // 4 * 2
        first = _core.HISTOGRAM_STRIDE
        early = np.geomspace(first, run.steps, half, endpoint=False) if run.steps > first else ()
        return _even_steps(run.steps, max(2, half)) | {round(step) for step in early}
    if isinstance(value, numbers.Number) and not dimensioned.has_unit(value):
        return _even_steps(run.steps, checks.integer("snapshots", value, 0, limits.SNAPSHOTS))
    times, timeline, chosen = [] if value is None else checks.listed(value), run.timeline, set()
    if (count := len(times)) > limits.SNAPSHOTS:
        raise ValueError(f"snapshots lists {count} times, past the limit of {limits.SNAPSHOTS}")
    for time in times:
        t = units.read("snapshots", time, "time", signed=timeline != FROM_ZERO)
        chosen.add(step := nearest_step(timeline.elapsed(t), run.dt))
        if not 0 <= step <= run.steps:
            side, end = ("before the start", 0) if step < 0 else ("after the end", run.duration)
            end_text = time_text(timeline.at(end), run.state)
            raise ValueError(
                f"{checks.shown('snapshots', time)} is {side} of the run, at {end_text}"
            )
    return chosen


def _with_snapshots(run: Settings, steps: set[int]) -> Settings:
    times = (run.timeline.at(step * run.dt) for step in sorted(steps | {run.steps}))
    return replace(run, snapshots=tuple(times))


def _require_noise_fits(noise: Floats, run: Settings) -> None:
    if noise.shape != (shape := (run.trajectories, run.steps, len(run.state.space.axes))):
        needed = f"(trajectories, steps, {shape[2]}) = {shape}"
        raise ValueError(f"noise has shape {noise.shape}, but this run needs {needed}")
    if np.abs(noise).max(initial=0) > 1e6:
        raise ValueError("noise holds values beyond 1e6: give standard normals")


@given_units.noting
def read_settings(
    state: Any,
    duration: Any = None,
    *,
    precision: Any = None,
    steps: Any = None,
    dt: Any = None,
    trajectories: Any = None,
    seed: Any = None,
    v_max: Any = None,
    start: Any = "born",
    every: Any = "auto",
    columns: Any = None,
    snapshots: Any = "auto",
    method: Any = None,
    refine: Any = 1,
    diffusion: Any = 1.0,
    radial_noise: Any = None,
    noise: Any = None,
    stop: Any = None,
    observables: Any = None,
    t0: Any = None,
    backward: Any = False,
) -> Settings:
    """Check arguments as `simulate` takes them, and fill in those that were left open."""
    state = states.state(state)
    stop, observables = read_stops("stop", stop, state), read_observables(observables, state)
    timeline = read_timeline(t0, backward, state, start)
    of_paper = any(own is not None for own in (steps, dt, v_max, radial_noise, noise))
    of_paper = of_paper and tuned_orbitals(state) is not None
    left_open = all(own is None for own in (method, steps, dt, radial_noise, noise, trajectories))
    left_open = left_open and checks.is_word(start, "born") and not of_paper
    start, goal = _state_of_starts(start, state), None
    if (given := precision is not None) or left_open:
        wanted = _read_precision(precision) if given else _DEFAULT_PRECISION
        sizes = {"every": every, "snapshots": snapshots}
        automatic = tuple(name for name in sizes if checks.is_word(sizes[name], "auto"))
        goal = Goal(wanted, given, automatic, start if isinstance(start, State) else None)
        if duration is None and steps is None and not (stop or state.duration):
            steps = step_size.steps_at_a_precision(state)

    asked = {"precision": goal, "stop": stop, "observables": observables, **timeline._asdict()}
    adaptive_only = [argument for argument, value in asked.items() if value]
    if method is None:
        method = "euler" if of_paper and not adaptive_only else "adaptive"
    method = checks.choice("method", method, methods.METHODS)
    if adaptive_only and method != "adaptive":
        reason = "has a bias known to be small" if goal else "follows a path between steps"
        raise ValueError(
            f"only the adaptive method {reason}, so method={method!r} cannot take "
            f"{adaptive_only[0]}=: use method='adaptive'"
        )
    if (refine := checks.number("refine", refine, 0.25, 1e3)) != 1 and method != "adaptive":
        raise ValueError(
            f"refine={refine:g} shortens inner steps, and method={method!r} has none: lower dt, or "
            "use method='adaptive'"
        )
    radial_noise = radial_noise is None or checks.flag("radial_noise", radial_noise)
    methods.require_fits(method, state, radial_noise=radial_noise, noise=noise is not None)

    noise = None if noise is None else checks.array("noise", noise).copy()
    usual = len(noise) if noise is not None and noise.ndim == 3 else 1
    cap = None if v_max is None else units.read("v_max", v_max, "speed", positive=True)
    # What depends on the size of the run is filled in below.
    run = Settings(
        state,
        steps=0,
        dt=0.0,
        start="born",
        every=None,
        snapshots=(),
        trajectories=count_paths(trajectories, start, state, usual),
        seed=checks.seed(seed),
        v_max=cap or step_size.default_cap(method, state),
        columns=_read_columns(columns, state),
        method=method,
        diffusion=checks.number("diffusion", diffusion, 0, 1e3),
        refine=refine,
        radial_noise=radial_noise,
        noise=noise,
        stop=stop,
        observables=observables,
        goal=goal,
        **timeline._asdict(),
    )
    require_free_names(run)
    run = _with_length(run, duration, steps, dt)
    if run.noise is not None:
        _require_noise_fits(run.noise, run)
    run = replace(_with_start(run, start), every=_read_every(every, run))
    run = _with_snapshots(run, _read_snapshots(snapshots, run))
    remembered = given_units.so_far().of_run(state.units, has_length=duration is not None)
    return replace(run, units=remembered)


def with_trajectories(run: Settings, count: int) -> Settings:
    """Return the settings of a round, of a run at a precision, that has so many trajectories."""
    goal, run = run.goal, replace(run, trajectories=count)
    assert goal
    if goal.start:
        run = _with_start(run, goal.start)
    if "every" in goal.automatic:
        run = replace(run, every=_read_every("auto", run))
    if "snapshots" in goal.automatic:
        run = _with_snapshots(run, _read_snapshots("auto", run))
    return run


def extended(run: Settings, duration: Any, done: int) -> Settings:
    """Return the settings for a new total duration. Past snapshots stay, and new ones follow."""
    length = read_new_total(duration, run.state, run.timeline, done * run.dt, run.dt)
    steps = whole_steps(length, run.dt, run.state, time_left(run.state, run.timeline))
    if steps > run.steps and run.noise is not None:
        given = checks.shown("duration", duration)
        raise ValueError(f"{given} is longer than the noise this run was given")
    noise = None if run.noise is None else run.noise[:, :steps]
    new = replace(run, steps=steps, noise=noise)
    if run.method == "adaptive" and not math.isclose(length, new.duration, rel_tol=1e-3):
        end, asked, apart = (run.units.text(x, "time") for x in (new.duration, length, run.dt))
        text = f"a stored run keeps its records, which are {apart} apart."
        warn(f"The run will end at {end}, and not at {asked}: {text}", UserWarning)
    kept = {step for step in snapshot_steps(run) if step <= steps}
    added = {step for step in _read_snapshots("auto", new) if step > run.steps}
    return _with_snapshots(new, kept | added)
