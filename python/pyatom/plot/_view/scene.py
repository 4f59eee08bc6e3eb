"""The scene of a view: clouds, paths and hits, taken from a run or simulated for a state."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyatom import units
from pyatom._base.checks import Floats
from pyatom._engine.methods.step_size import steps_per_time
from pyatom._engine.timeline import read_timeline, require_within, time_left
from pyatom._jobs.simulate import simulate
from pyatom._results.run import Run
from pyatom.plot import _hits, _particles, _rows, _style
from pyatom.plot._camera import Sample
from pyatom.plot._view import superpositions
from pyatom.states import State
from pyatom.states._parts.values import Timeline

STILL_POINTS, MOVING_POINTS = 200_000, 50_000
FRAMES, _MOST_FRAMES = 40, 240
_PATH_ROWS = 2400
# An ensemble that did not start from |ψ|² is shown on its way there, if it is large enough to see.
_RELAXING = 500
# A moving cloud gets a few seconds of inner steps, of the cost of those in 1s, as a trial shows.
_WORK, _TRIAL_PATHS = 6e7, 64
# The same for one path, which fills only one lane.
_PATH_WORK = 1e7
# The bias of these longer steps, a percent or two, cannot be seen in a cloud.
_ROUGH = 0.25
_FEWEST_POINTS, _DRAWN_POINTS = 1000, 10_000
# A state's own duration brings the centre of its packet to the screen, and this the rest.
_PAST_SCREEN = 1.3


class Cloud(NamedTuple):
    """Points (frame, walker, axis) with their times (frame, walker), and where paths ended.

    A point is NaN once its path has ended. So many `frames` are seen at once.
    """

    points: Floats
    times: Floats
    hits: Sequence[_hits.Hits] = ()
    frames: int = 1

    @property
    def alive(self) -> tuple[Floats, Floats]:
        """The points (count, axis) of paths that have not ended, and their times."""
        kept = ~np.isnan(self.points[..., 0])
        return self.points[kept], self.times[kept]


class Paths(NamedTuple):
    """A few paths of one process. Each is (row, axis), and its rows are `spacing` apart in time."""

    diffusion: float
    lines: list[Floats]
    spacing: float


@dataclass(frozen=True)
class Scene:
    """A panel for each of the `paths`. They share one cloud, or each has its own."""

    sample: Sample
    caption: str
    clouds: list[Cloud]
    paths: list[Paths]
    duration: float
    timeline: Timeline

    @property
    def moving(self) -> bool:
        """Whether the cloud changes with time."""
        return len(self.clouds[0].points) > self.clouds[0].frames


def moves(source: State | Run) -> bool:
    """Say whether the cloud will change with time."""
    if isinstance(source, State):
        return not source.stationary
    settings = source.settings
    changing = not isinstance(settings.start, str) or source.data.ensemble.plan.model.may_end
    relaxing = changing and settings.trajectories >= _RELAXING
    return source.steps_done > 0 and (relaxing or not source.state.stationary)


def _point_count(state: State, points: int | None, *, moving: bool) -> int:
    """Return how many points of the wave give so many dots, at one for each electron."""
    dots = points or (MOVING_POINTS if moving else STILL_POINTS)
    return max(1, dots // len(_particles.electrons(state)))


def _path_count(state: State, paths: int | None) -> int:
    if paths is not None:
        return paths
    if len(_particles.electrons(state)) > 1:
        return 1
    return 4 if state.stationary or len(state.space.axes) > 2 else 16


def _frame_count(state: State, duration: float, points: int | None) -> int:
    """Return enough frames for eight in each cycle of a driving field, if memory allows."""
    if state.scene.field is None:
        return FRAMES
    halves = np.count_nonzero(np.diff(state.scene.field(np.linspace(0, duration, _PATH_ROWS)) > 0))
    return max(FRAMES, min(4 * int(halves), _MOST_FRAMES, FRAMES * STILL_POINTS // (points or 1)))


def _table(run: Run, until: float, frames: int, count: int) -> tuple[Floats, float]:
    """Return the first paths as (time, path, axis), NaN once they end, and the time step."""
    axes = run.state.space.axes
    # One frame more, so that rounding does not halve them.
    rows = _rows.thinned(run, list(axes), until, (frames + 1) * count, count)
    table, steps = _rows.by_time(rows, axes), rows["step"].unique().sort()
    spacing = steps[1] * run.settings.dt if len(steps) > 1 else until or 1.0
    missing = max(0, math.floor(until / spacing + 1e-9) + 1 - len(table))
    return np.pad(table, [(0, missing), (0, 0), (0, 0)], constant_values=np.nan), spacing


def _paths(run: Run, count: int, until: float) -> Paths:
    if not (count := min(count, run.settings.trajectories)):
        return Paths(run.settings.diffusion, [], 1.0)
    table, spacing = _table(run, until, _PATH_ROWS, count)
    lines = [line[~np.isnan(line[:, 0])] for line in table.swapaxes(0, 1)]
    for hits in _hits.of_stops(run, until):
        for path, end in zip(hits.paths, hits.points, strict=True):
            if path < count:
                lines[path] = np.vstack([lines[path], end])
    return Paths(run.settings.diffusion, lines, spacing)


def _stepped_cloud(run: Run, until: float, frames: int, count: int) -> Cloud:
    """Return a moving cloud. A small ensemble shows its rows of a short stretch together."""
    walkers = min(count, run.settings.trajectories)
    table, spacing = _table(run, until, frames * count // walkers, walkers)
    times = run.settings.timeline.at(np.minimum(spacing * np.arange(len(table)), until))
    times = np.broadcast_to(times[:, None], table.shape[:2])
    return Cloud(table, times, _hits.of_run(run, until), max(1, len(table) // frames))


def _wandering_time(sample: Sample) -> float:
    """Return the time to diffuse across a still state twice, or to be carried six times round."""
    return sample.state.space.mass * sample.reach**2 / max(0.5, sample.winding / (6 * math.pi))


def _moving_time(state: State) -> float:
    """Return two periods of an atom's main oscillation, or the time to move or spread visibly."""
    if state.orbitals:
        return 2 * superpositions.period(state)
    if state.duration:
        return state.duration * (1 if state.scene.screen is None else _PAST_SCREEN)
    return 2 * Sample.of_state(state).reach * state.space.mass / state.scales.wavenumber


def _affordable(state: State, duration: float) -> float:
    """Shorten a default duration that would take one path many seconds, and say so."""
    longest = _PATH_WORK / (sum(steps_per_time(state)) * state.evaluator.cost)
    if duration > longest:
        warnings.warn(
            f"The view plays only {units.time_text(longest)} of the {units.time_text(duration)} in "
            f"which ψ is explored. ψ is stiff: it varies within {1 / state.scales.wavenumber:.1g} Bohr "
            "radii or less, and steps must resolve that. Give duration= to wait for more.",
            stacklevel=4,
        )
    return min(duration, longest)


def of_run(run: Run, points: int | None, paths: int | None, duration: float | None) -> Scene:
    """Show a run's own rows."""
    state, settings, end = run.state, run.settings, _style.elapsed(run)
    moving, until = moves(run), min(end, duration or math.inf)
    sample = Sample.of_run(run, until)
    if run.data.ensemble.plan.model.may_end:
        until = min(until, 1.05 * float(run.data.ensemble.lived.max())) or until
    elif duration is None and not moving:
        # Played whole, a long path would only flicker from place to place.
        finest = _PATH_ROWS * (settings.every or 1) * settings.dt
        until = min(end, max(finest, _wandering_time(sample)))
    count = _point_count(state, points, moving=moving)
    if moving:
        cloud = _stepped_cloud(run, until, _frame_count(state, until, points), count)
    else:
        walkers = min(count, settings.trajectories)
        rows = _rows.thinned(run, list(state.space.axes), end, count, walkers)[:count]
        places, times = rows.select(state.space.axes).to_numpy(), rows["t"].to_numpy()
        cloud = Cloud(places[None], times[None], _hits.of_run(run, until))
    shown = cloud.frames * cloud.points.shape[1]
    caption = f"{shown:,} points of {_style.describe(run, until if moving else end)}"
    followed = _paths(run, _path_count(state, paths), until)
    return Scene(sample, caption, [cloud], [followed], until, settings.timeline)


def _ensemble(
    state: State, count: int, dt: float, steps: int, seed: int, diffusion: float, refine: float = 1
) -> Run:
    screen = state.scene.screen
    return simulate(
        state,
        steps=steps,
        dt=f"{dt} au",
        trajectories=count,
        seed=seed,
        every=1,
        columns=state.space.axes,
        snapshots=1,
        method="adaptive",
        refine=refine,
        diffusion=diffusion,
        stop=None if screen is None else {"screen": lambda x: x >= screen},
    )


def _moving_clouds(
    state: State, points: int | None, duration: float, seed: int, diffusions: Sequence[float]
) -> tuple[list[Cloud], str]:
    """Return the clouds, and what they are."""
    wave, frames = state, _frame_count(state, duration, points)
    # Every process keeps the law |ψ|², but each reaches a screen in its own way.
    diffusions, dt = diffusions[: 1 if wave.scene.screen is None else None], duration / frames
    count = _point_count(wave, points, moving=True)
    trial = _ensemble(state, _TRIAL_PATHS, dt, 2, seed, diffusions[0], _ROUGH)
    work = trial.averages["inner_steps"].to_numpy().mean() * frames / 2 * wave.evaluator.cost
    most = min(_WORK / work, count * FRAMES / frames) / len(diffusions)
    affordable = round(float(f"{most:.1g}"))
    if wave.orbitals and _WORK / work < _DRAWN_POINTS:
        count = points or min(_DRAWN_POINTS, max(_FEWEST_POINTS, superpositions.affordable(wave)))
        times = np.linspace(0, duration, frames + 1)
        drawn = superpositions.draws(wave, times, count, seed)
        cloud = Cloud(drawn, np.broadcast_to(times[:, None], drawn.shape[:2]))
        return [cloud], f"{count:,} points drawn from |ψ|² at each time"
    count = count if points else min(count, max(_FEWEST_POINTS, affordable))
    runs = (_ensemble(state, count, dt, frames, seed, own, _ROUGH) for own in diffusions)
    clouds = [_stepped_cloud(run, duration, frames, count) for run in runs]
    return clouds, f"{count:,} paths that start from |ψ|²"


def of_state(
    state: State,
    points: int | None,
    paths: int | None,
    duration: float | None,
    seed: int,
    diffusions: Sequence[float],
) -> Scene:
    """Simulate what there is to see, from Born starts, which give each lobe its due."""
    wave, lines = state, _path_count(state, paths)
    timeline = read_timeline(None, False, wave)
    left = time_left(wave, timeline)
    if duration:
        require_within(wave, duration, left, f"duration={duration:g}")
    if state.stationary:
        sample, count = Sample.of_state(wave), _point_count(wave, points, moving=False)
        duration = duration or _affordable(wave, _wandering_time(sample))
        drawn = wave.space.to_points(wave.sampler.draw(seed, 0, count))
        clouds = [Cloud(drawn[None], np.zeros((1, count)))]
        caption = f"{count:,} points drawn from |ψ|²"
    else:
        duration = duration or _affordable(wave, min(left, _moving_time(wave)))
        clouds, caption = _moving_clouds(state, points, duration, seed, diffusions)
        sample = Sample.among(wave, *clouds[0].alive)
    followed = [Paths(own, [], 1.0) for own in diffusions[: len(clouds)]]
    if lines:
        # With one seed, the paths of every process have the same starts.
        dt = duration / _PATH_ROWS
        runs = (_ensemble(state, lines, dt, _PATH_ROWS, seed, own) for own in diffusions)
        followed = [_paths(run, lines, duration) for run in runs]
    return Scene(sample, caption, clouds, followed, duration, timeline)


def run_to_film(
    state: State, frames: int, duration: units.Quantity | None, seed: int, diffusion: float
) -> Run:
    """Simulate a run for a movie: long paths of a still state, or many paths of a moving one."""
    wave = state
    if duration is not None:
        length = units.read("duration", duration, "time", positive=True)
    elif state.stationary:
        length = _affordable(wave, 4 * _wandering_time(Sample.of_state(wave)))
    else:
        left = time_left(wave, read_timeline(None, False, wave))
        length = _affordable(wave, min(left, _moving_time(wave)))
    count, steps = (128, max(frames, _PATH_ROWS)) if state.stationary else (2000, frames)
    return simulate(
        state,
        steps=steps,
        dt=f"{length / steps} au",
        trajectories=count,
        seed=seed,
        every=1,
        snapshots=frames,
        method="adaptive",
        diffusion=diffusion,
    )
