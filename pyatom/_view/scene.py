"""The scene of a view: a cloud and a few paths, taken from a run or simulated for a state."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
import polars as pl

from pyatom import units
from pyatom._base.checks import Floats
from pyatom._jobs import lifetime
from pyatom._jobs.simulate import simulate
from pyatom._methods.adaptive import steps_per_time
from pyatom._results.run import Run
from pyatom._view import superpositions
from pyatom._waves.values import FROM_ZERO, Timeline
from pyatom._waves.wave import Wave
from pyatom.plot import _particles, _rows, _style
from pyatom.plot._camera import Sample
from pyatom.states import State

STILL_POINTS, MOVING_POINTS = 200_000, 50_000
FRAMES = 40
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


@dataclass(frozen=True)
class Scene:
    """A cloud and paths. The points are in order of time, and `shown` are seen at once."""

    sample: Sample
    caption: str
    points: Floats
    times: Floats
    shown: int
    walkers: int  # the number of points at each time
    paths: list[Floats]  # each (row, axis), at even times from 0 to the duration
    duration: float
    timeline: Timeline = FROM_ZERO

    @property
    def moving(self) -> bool:
        """Whether the cloud changes with time."""
        return self.shown < len(self.points)


def moves(source: State | Run) -> bool:
    """Say whether the cloud will change with time."""
    if isinstance(source, State):
        return not source.stationary
    settings = source.settings
    relaxing = not isinstance(settings.start, str) and settings.trajectories >= _RELAXING
    return source.steps_done > 0 and (relaxing or not source.state.stationary)


def _point_count(wave: Wave, points: int | None, *, moving: bool) -> int:
    """Return how many points of the wave give so many dots, at one for each electron."""
    dots = points or (MOVING_POINTS if moving else STILL_POINTS)
    return max(1, dots // len(_particles.electrons(wave)))


def _path_count(wave: Wave, paths: int | None) -> int:
    return paths if paths is not None else 1 if len(_particles.electrons(wave)) > 1 else 4


def _held(rows: pl.DataFrame, wave: Wave) -> Floats:
    """Return points (time, walker, axis), in which a path that has ended stays at its last row."""
    points = _rows.by_time(rows, wave.cartesian)
    last = np.count_nonzero(~np.isnan(points[..., 0]), axis=0) - 1
    return np.where(np.isnan(points), points[last, np.arange(len(last))], points)


def _paths(run: Run, count: int, until: float) -> list[Floats]:
    if not count:
        return []
    axes = run.state.wave.cartesian
    count = min(count, run.settings.trajectories)
    # One row more, so that rounding does not halve them.
    rows = _rows.thinned(run, list(axes), until, (_PATH_ROWS + 1) * count, count)
    return list(_held(rows, run.state.wave).swapaxes(0, 1))


def _wandering_time(sample: Sample) -> float:
    """Return the time to diffuse across a still state twice, or to be carried six times round."""
    return sample.wave.mass * sample.reach**2 / max(0.5, sample.winding / (6 * math.pi))


def _moving_time(wave: Wave) -> float:
    """Return two periods of an atom's main oscillation, or the time to move or spread visibly."""
    if not wave.terms:
        return wave.duration or 2 * Sample.of_state(wave).reach * wave.mass / wave.wavenumber
    return 2 * superpositions.period(wave)


def _affordable(wave: Wave, duration: float) -> float:
    """Shorten a default duration that would take one path many seconds, and say so."""
    longest = _PATH_WORK / (sum(steps_per_time(wave)) * wave.cost)
    if duration > longest:
        warnings.warn(
            f"The view plays only {units.time_text(longest)} of the {units.time_text(duration)} in "
            f"which ψ is explored. ψ is stiff: it varies within {1 / wave.wavenumber:.1g} Bohr "
            "radii or less, and steps must resolve that. Give duration= to wait for more.",
            stacklevel=4,
        )
    return min(duration, longest)


def of_run(run: Run, points: int | None, paths: int | None, duration: float | None) -> Scene:
    """Show a run's own rows."""
    wave, settings, end = run.state.wave, run.settings, _style.elapsed(run)
    moving, until = moves(run), min(end, duration or math.inf)
    sample = Sample.of_run(run, until)
    if duration is None and not moving:
        # Played whole, a long path would only flicker from place to place.
        finest = _PATH_ROWS * (settings.every or 1) * settings.dt
        until = min(end, max(finest, _wandering_time(sample)))
    count = _point_count(wave, points, moving=moving)
    walkers, span = min(count, settings.trajectories), until if moving else end
    rows = _rows.thinned(run, list(wave.cartesian), span, count * FRAMES**moving, walkers)
    # A small ensemble shows its rows of a short stretch together.
    shown = walkers * max(1, rows["step"].n_unique() // FRAMES) if moving else min(count, len(rows))
    caption = f"{shown:,} points of {_style.describe(run, span)}"
    if moving:
        cloud = np.concatenate(_held(rows, wave))
        times = rows["t"].unique(maintain_order=True).to_numpy().repeat(walkers)
        caption += "; a path that has ended stays at its last row" * (len(cloud) > len(rows))
    else:
        cloud, times = rows[:count].select(wave.cartesian).to_numpy(), rows["t"][:count].to_numpy()
    return Scene(
        sample,
        caption,
        cloud,
        times,
        shown,
        walkers,
        _paths(run, _path_count(wave, paths), until),
        until,
        settings.timeline,
    )


def _ensemble(state: State, count: int, dt: float, steps: int, seed: int, refine: float = 1) -> Run:
    return simulate(
        state,
        steps=steps,
        dt=f"{dt} au",
        trajectories=count,
        seed=seed,
        every=1,
        columns=state.wave.cartesian,
        snapshots=1,
        method="adaptive",
        refine=refine,
    )


def _moving_cloud(
    state: State, points: int | None, duration: float, seed: int
) -> tuple[Floats, str]:
    """Return points (frame, walker, axis), and what they are."""
    wave, dt = state.wave, duration / FRAMES
    count = _point_count(wave, points, moving=True)
    trial = _ensemble(state, _TRIAL_PATHS, dt, 2, seed, _ROUGH).averages["inner_steps"].to_numpy()
    affordable = round(float(f"{_WORK / (trial.mean() * FRAMES / 2 * wave.cost):.1g}"))
    if wave.terms and affordable < _DRAWN_POINTS:
        count = points or min(_DRAWN_POINTS, max(_FEWEST_POINTS, superpositions.affordable(wave)))
        drawn = superpositions.draws(wave, np.linspace(0, duration, FRAMES + 1), count, seed)
        return drawn, f"{count:,} points drawn from |ψ|² at each time"
    count = count if points else min(count, max(_FEWEST_POINTS, affordable))
    rows = _ensemble(state, count, dt, FRAMES, seed, _ROUGH).trajectory
    return _held(rows, wave), f"{count:,} paths that start from |ψ|²"


def of_state(
    state: State, points: int | None, paths: int | None, duration: float | None, seed: int
) -> Scene:
    """Simulate what there is to see, from Born starts, which give each lobe its due."""
    wave, lines = state.wave, _path_count(state.wave, paths)
    timeline = lifetime.read_timeline(None, False, wave)
    if state.stationary:
        sample, count = Sample.of_state(wave), _point_count(wave, points, moving=False)
        duration = duration or _affordable(wave, _wandering_time(sample))
        cloud, times = state.sample(count, seed), np.zeros(count)
        caption = f"{count:,} points drawn from |ψ|²"
    else:
        duration = duration or _affordable(wave, _moving_time(wave))
        frames, caption = _moving_cloud(state, points, duration, seed)
        count, cloud = frames.shape[1], np.concatenate(frames)
        times = np.repeat(timeline.at(np.linspace(0, duration, FRAMES + 1))[: len(frames)], count)
        sample = Sample.among(wave, cloud, times)
    followed = []
    if lines:
        run = _ensemble(state, lines, duration / _PATH_ROWS, _PATH_ROWS, seed)
        followed = _paths(run, lines, duration)
    return Scene(sample, caption, cloud, times, count, count, followed, duration, timeline)
