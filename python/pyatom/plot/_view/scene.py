"""The scene of a view: clouds, paths and hits, taken from a run or simulated for a state."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pyatom._base.unit_systems import Units
from pyatom._engine.timeline import read_timeline
from pyatom._results.run import Run
from pyatom.plot import _durations, _ensembles, _hits, _rows, _runs
from pyatom.plot._camera import SAMPLE, Sample, draws
from pyatom.plot._ensembles import PATH_ROWS, ROUGH, follow
from pyatom.plot._rows import Hits, Paths, Tracks
from pyatom.plot._stage import Stage
from pyatom.plot._view import superpositions
from pyatom.states import State
from pyatom.states._parts.values import Timeline

_STILL_POINTS, _MOVING_POINTS = 200_000, 50_000
_FRAMES, _MOST_FRAMES = 40, 240
# An ensemble that did not start from |ψ|² is shown on its way there, if it is large enough to see.
_RELAXING = 500
_FEWEST_POINTS, _DRAWN_POINTS = 1000, 10_000


@dataclass(frozen=True)
class Cloud(Tracks):
    """Tracks of which so many `frames` are seen at once, and the places where they ended."""

    hits: Sequence[Hits] = ()
    frames: int = 1


class Scene(NamedTuple):
    """A panel for each of the `paths`. They share one cloud, or each has its own."""

    sample: Sample
    caption: str
    clouds: list[Cloud]
    paths: list[Paths]
    # Those that the paths were taken from, if there are any.
    runs: list[Run]
    duration: float
    timeline: Timeline
    # The name of what made the paths, if that is no diffusion.
    method: str = ""


def moves(source: State | Run) -> bool:
    """Say whether the cloud will change with time."""
    if isinstance(source, State):
        return not source.stationary
    settings = source.settings
    changing = not isinstance(settings.start, str) or source.data.ensemble.plan.model.may_end
    relaxing = changing and settings.trajectories >= _RELAXING
    return source.steps_done > 0 and (relaxing or not source.state.stationary)


def _counts(
    state: State, points: int | None, paths: int | None, *, moving: bool
) -> tuple[int, int]:
    """Return the numbers of points and of paths. A point gives a dot for each electron."""
    stage, dots = Stage(state), points or (_MOVING_POINTS if moving else _STILL_POINTS)
    usual = 1 if stage.several else 4 if state.stationary or len(stage.names) > 2 else 16
    return max(1, dots // len(stage.particles)), usual if paths is None else paths


def _frame_count(state: State, duration: float, points: int | None) -> int:
    """Return enough frames for eight in each cycle of a driving field, if memory allows."""
    if state.scene.field is None:
        return _FRAMES
    halves = np.count_nonzero(np.diff(state.scene.field(np.linspace(0, duration, PATH_ROWS)) > 0))
    return max(
        _FRAMES, min(4 * int(halves), _MOST_FRAMES, _FRAMES * _STILL_POINTS // (points or 1))
    )


def _paths(run: Run, count: int, until: float) -> Paths:
    if not (count := min(count, run.settings.trajectories)):
        return Paths(run.settings.diffusion)
    # One row more, so that rounding does not halve them.
    return _rows.paths(run, run.state.space.axes, until, (PATH_ROWS + 1) * count, count)


def _stepped_cloud(run: Run, until: float, frames: int, count: int) -> Cloud:
    """Return a moving cloud. A small ensemble shows its rows of a short stretch together."""
    walkers = min(count, run.settings.trajectories)
    found = _rows.tracks(run, run.state.space.axes, until, frames * count + walkers, walkers)
    # It goes on, empty, after its last path has ended.
    rows = max(len(found.points), math.floor(until / found.spacing + 1e-9) + 1)
    after = [(0, rows - len(found.points)), (0, 0)]
    points = np.pad(found.points, [*after, (0, 0)], constant_values=np.nan)
    hits = _hits.of_run(run, until)
    return Cloud(points, np.pad(found.times, after), hits=hits, frames=max(1, rows // frames))


def of_run(
    run: Run,
    points: int | None,
    paths: int | None,
    duration: float | None,
    units: Units,
    *,
    details: bool,
) -> Scene:
    """Show a run's own rows."""
    state, settings, end = run.state, run.settings, run.data.elapsed
    moving, until = moves(run), min(end, duration or math.inf)
    sample = Sample.of_run(run, until, units)
    if not (run.data.ensemble.plan.model.may_end or duration or moving):
        # Played whole, a long path would only flicker from place to place.
        finest = PATH_ROWS * (settings.every or 1) * settings.dt
        until = min(end, max(finest, sample.wandering_time))
    count, paths = _counts(state, points, paths, moving=moving)
    if moving:
        cloud = _stepped_cloud(run, until, _frame_count(state, until, points), count)
    else:
        places, times = _rows.tracks(run, state.space.axes, end, count, count).alive
        cloud = Cloud(places[None, :count], times[None, :count], hits=_hits.of_run(run, until))
    shown = cloud.frames * cloud.points.shape[1]
    title = _runs.title(run, units, details, until if moving else end).splitlines()
    # Its first line is that of the page and the panel.
    caption = " ".join([f"{shown:,} points of the run", *title[1:]])
    if not moving and (longer := _durations.followed_on(run, paths, duration)) is not run:
        run, until = longer, longer.data.elapsed
        caption += ", and its first paths followed on"
    followed, method = [_paths(run, paths, until)], "Metropolis" * _runs.sweeps(run)
    return Scene(sample, caption, [cloud], followed, [run], until, settings.timeline, method)


def of_state(
    state: State,
    points: int | None,
    paths: int | None,
    duration: float | None,
    units: Units,
    seed: int,
    diffusions: Sequence[float],
) -> Scene:
    """Simulate what there is to see."""
    timeline, screen = read_timeline(None, False, state), state.scene.screen
    stage, until = Stage(state, units=units), _ensembles.time_to_play(state, duration, units)
    count, paths = _counts(state, points, paths, moving=not state.stationary)
    # With one seed, the paths of every process have the same starts.
    stop = None if screen is None else {"screen": lambda x: x >= screen}
    common = {"seed": seed, "columns": state.space.axes, "snapshots": 1, "stop": stop}
    processes = [common | {"diffusion": own} for own in diffusions]
    if state.stationary:
        sample, drawn = Sample.of_state(state, units=units), draws(stage, count, seed)
        caption = f"{len(drawn):,} points drawn from |ψ|²"
        clouds = [Cloud(drawn[None], np.zeros((1, 1)))]
    else:
        # Every process keeps the law |ψ|², but each reaches a screen in its own way.
        distinct = processes if stop else processes[:1]
        clouds, caption = _moving_clouds(state, points, count, until, distinct)
        places, times = clouds[0].alive
        chosen = np.random.default_rng(1).integers(len(places), size=stage.configurations(SAMPLE))
        sample = Sample(stage, places[chosen], times[chosen])
    followed = [Paths(own) for own in diffusions[: len(clouds)]]
    runs = [follow(state, paths, until, PATH_ROWS, **own) for own in processes if paths]
    followed = [_paths(run, paths, until) for run in runs] or followed
    return Scene(sample, caption, clouds, followed, runs, until, timeline)


def _moving_clouds(
    state: State, points: int | None, count: int, until: float, processes: list[dict[str, Any]]
) -> tuple[list[Cloud], str]:
    """Return a cloud for each process, and what they are. Unless given, the count may be cut."""
    frames = _frame_count(state, until, points)
    affordable = _ensembles.affordable(state, until, frames, **processes[0])
    if (orbitals := state.orbitals) and affordable < _DRAWN_POINTS:
        times, most = np.linspace(0, until, frames + 1), superpositions.affordable(orbitals)
        count = points or min(_DRAWN_POINTS, max(_FEWEST_POINTS, most))
        drawn = superpositions.draws(orbitals, times, count, processes[0]["seed"])
        return [Cloud(drawn, times[:, None])], f"{count:,} points drawn from |ψ|² at each time"
    share = min(affordable, count * _FRAMES / frames) / len(processes)
    fewest = Stage(state).configurations(_FEWEST_POINTS)
    count = count if points else min(count, max(fewest, round(float(f"{share:.1g}"))))
    runs = (follow(state, count, until, frames, refine=ROUGH, **own) for own in processes)
    clouds = [_stepped_cloud(run, until, frames, count) for run in runs]
    return clouds, f"{count:,} paths that start from |ψ|²"
