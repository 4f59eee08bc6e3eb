"""`first_passage`: a run that keeps no averages, and ends when its paths have reached a target."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np

from pyatom import states, units
from pyatom._base import checks, limits
from pyatom._base.notes import AccuracyWarning
from pyatom._engine.driver import Nowhere, Resources, Sink, drive, progress_bar
from pyatom._engine.ensemble import Ensemble, Plan
from pyatom._engine.methods import METHODS, adaptive, unresolved
from pyatom._engine.settings import PassageRunSettings
from pyatom._jobs import capacity, lifetime, workload
from pyatom._jobs.arguments import read_refine
from pyatom._jobs.giving_up import earliest, hopeless
from pyatom._jobs.interruption import keeping
from pyatom._jobs.observables import read_observables, read_stops
from pyatom._jobs.start import read_start
from pyatom._results.passage import Passage, passage_of, writer_of
from pyatom._storage import folder as disk
from pyatom._storage.claim import claimed
from pyatom._storage.stored import Stored
from pyatom.states import State, StateLike
from pyatom.states._parts.positions import Points
from pyatom.states._parts.values import Timeline

# The default records of a run that fit in one of a passage's: a few hundred inner steps.
_RECORDS = 32
_PILOT_PATHS, _SECONDS_FOR_A_PILOT = 32, 5.0


def first_passage(
    state: StateLike,
    target: Callable[..., Any] | Mapping[str, Callable[..., Any]],
    *,
    start: State | Points = "born",
    trajectories: float = 10_000,
    limit: units.Quantity | None = None,
    observables: Mapping[str, Any] | None = None,
    t0: units.Quantity | None = None,
    backward: bool = False,
    seed: int | None = None,
    v_max: units.Quantity | None = None,
    diffusion: float = 1.0,
    refine: float = 1,
    out: disk.PathLike | None = None,
    overwrite: bool = False,
    threads: int | None = None,
    executor: Executor | Any = None,
    progress: bool | None = None,
) -> Passage:
    """Find when and where paths first reach a target.

    The paths are those of ``method="adaptive"``, and a touch between two steps counts. Numbers are
    in atomic units, and times, speeds and lengths may have a unit, as for `pyatom.simulate`.

    Parameters
    ----------
    state : State or str
        A state, or a name such as "2p+1".
    target : callable or dict
        A condition in NumPy, joined with ``&``, ``|`` and ``~``, as in ``lambda r: r <= 1``. Its
        parameters pick among t and the state's coordinates: for an atom x, y, z, r, theta and phi.
        With a dict of named conditions, a path ends at the first that it meets.
    start : "born", point, array of shape (trajectories, axes), frame or State
        As for `pyatom.simulate`. A start inside the target takes no time.
    trajectories : int
        The number of independent paths.
    limit : float or str, optional
        The time for which to follow them. By default, until all have arrived or there is little
        hope for the rest; a note then says so.
    observables : dict, optional
        As for `pyatom.simulate`. They end at the moment of arrival.
    t0, backward
        As for `pyatom.simulate`. `limit` and ``passage.times`` count the time taken from `t0`,
        while ``passage.outcomes`` holds the state's time t.
    seed : int, optional
        By default one is drawn, and kept in ``passage.settings``.
    v_max : float or str, optional
        A cap on each velocity. Without one no path crosses a node.
    diffusion : float
        ν: 1 is Nelson's process, and 0 gives Bohm's paths.
    refine : float
        Divides the steps, from 0.25 to 1000, to check that they are short enough.
    out : path, optional
        A new or empty folder to checkpoint in. `pyatom.resume` carries the passage on from there.
    overwrite : bool
        Replace a result that `out` already holds.
    threads, executor, progress
        As for `pyatom.simulate`. They change no result.

    Returns
    -------
    Passage

    Raises
    ------
    ValueError, TypeError
        For bad input, before any work.
    KeyboardInterrupt, ExecutorError, StorageError
        `pyatom.interrupted` then returns the arrivals so far.

    Warns
    -----
    AccuracyWarning
        If there is no limit, and the search gave up on some paths.

    Examples
    --------
    >>> passage = first_passage("1s", lambda r: r <= 1, start=(2, 0, 0), seed=1)
    >>> round(passage.times["time"].mean(), 1)
    1.9
    """
    found, seed = states.state(state), checks.seed(seed)
    wave, count = found, checks.integer("trajectories", trajectories, 1, limits.TRAJECTORIES)
    if target is None or not (stops := read_stops("target", target, wave)):
        raise TypeError(f"{checks.shown('target', target)} must hold a condition")
    diffusion = checks.number("diffusion", diffusion, 0, 1e3)
    timeline = lifetime.read_timeline(t0, backward, wave, start)
    lifetime.require_resolved(timeline, _interval(wave, diffusion) / _RECORDS)
    settings = PassageRunSettings(
        state=found,
        steps=0,
        dt=_interval(wave, diffusion),
        trajectories=count,
        seed=seed,
        v_max=None if v_max is None else units.read("v_max", v_max, "speed", positive=True),
        start=read_start(start, found, count, seed, timeline.t0),
        every=None,
        columns=(),
        snapshots=(),
        method="adaptive",
        diffusion=diffusion,
        radial_noise=True,
        noise=None,
        refine=read_refine(refine, METHODS["adaptive"]),
        stop=stops,
        observables=read_observables(observables, wave),
        **timeline._asdict(),
    ).until(_read_limit("limit", limit, wave, timeline))
    resources = Resources.read(threads, executor, progress)
    overwrite = checks.flag("overwrite", overwrite)
    folder = None if out is None else disk.resolve("out", out)
    unresolved.require_sound(settings, 0.0)
    plan = _plan(settings)
    capacity.require_walkers_fit(plan.model, count, 0)
    crossing = wave.duration or 2 * wave.space.mass * wave.sampler.size**2 / (diffusion or 1)
    workload.announce(settings, resources, min(crossing, settings.limit or crossing))
    if settings.limit is None and wave.duration:
        _warn_if_out_of_reach(settings, resources)
    ensemble = Ensemble.begin(plan)
    if folder is None:
        return _follow(settings, ensemble, Nowhere(), resources)
    with claimed(folder, overwrite=overwrite):
        return _follow(settings, ensemble, writer_of(settings, ensemble, folder), resources, folder)


def _read_limit(
    name: str, limit: units.Quantity | None, state: State, timeline: Timeline
) -> float | None:
    """Return the time for which paths are followed, which is at most that left to the state."""
    left = lifetime.time_left(state, timeline)
    if limit is None:
        return left if left < math.inf else None
    length = units.read(name, limit, "time")
    lifetime.require_within(state, length, left, checks.shown(name, limit))
    return min(length, left)


def _interval(state: State, diffusion: float) -> float:
    """Return the time between the moments at which a passage can pause."""
    # Without a current, the diffusion only rescales time.
    speedup = diffusion if state.stationary and 0 < diffusion < 1 else max(diffusion, 1.0)
    return _RECORDS / (2 * adaptive.energy_rate(state) * speedup)


def _plan(settings: PassageRunSettings) -> Plan:
    plan = METHODS[settings.method].plan(settings, ())
    gives_up = hopeless if settings.limit is None else None
    return dataclasses.replace(plan, marks=(), gives_up=gives_up)


def _warn_if_out_of_reach(settings: PassageRunSettings, resources: Resources) -> None:
    """Follow a few paths of a moving state first, if all would take long to be given up on."""
    state, start = settings.state, settings.start
    span = earliest(state, settings.dt)
    seconds = workload.seconds_for(span * sum(adaptive.steps_per_time(state)), settings, resources)
    if seconds < _SECONDS_FOR_A_PILOT or settings.trajectories < 10 * _PILOT_PATHS:
        return
    start = start[:_PILOT_PATHS] if isinstance(start, np.ndarray) else start
    few = dataclasses.replace(settings, trajectories=_PILOT_PATHS, start=start).until(span)
    pilot = Ensemble.begin(_plan(few))
    drive(pilot, Nowhere(), dataclasses.replace(resources, executor=None), lambda _: None)
    if not (pilot.slot("cause") > 0).any():
        warnings.warn(
            f"None of the first {_PILOT_PATHS} paths arrives within {units.time_text(span)}, "
            "so the target may lie where ψ does not go. Following all paths will take long: "
            "check the target, or set limit=.",
            stacklevel=3,
        )


def _follow(
    settings: PassageRunSettings,
    ensemble: Ensemble,
    sink: Sink,
    resources: Resources,
    folder: Path | None = None,
) -> Passage:
    label, count, waiting = settings.state.label, settings.trajectories, len(ensemble.live)

    def show_arrivals(_: int) -> None:
        nonlocal waiting
        bar(waiting - len(ensemble.live))
        waiting = len(ensemble.live)

    with (
        keeping(lambda: passage_of(settings, ensemble), folder),
        progress_bar(resources.progress, label, count - waiting, count, "path") as bar,
    ):
        drive(ensemble, sink, resources, show_arrivals)
    # Only now is it known which times the passage has used.
    unresolved.require_sound(settings, unresolved.time_followed(ensemble))
    passage = passage_of(settings, ensemble)
    if settings.limit is None and waiting:
        warnings.warn(passage.notes[0], AccuracyWarning, stacklevel=3)
    return passage


def read_stored(stored: Stored) -> tuple[PassageRunSettings, Ensemble]:
    """Return a passage as its last checkpoint left it."""
    with disk.reading(stored.index_path):
        settings, _ = stored.header(PassageRunSettings)
        plan = _plan(settings)
    return settings, stored.ensemble(plan)


def resume_passage(folder: Path, limit: units.Quantity | None, resources: Resources) -> Passage:
    """Finish a passage, or follow its last paths up to a new limit. The caller holds the lock."""
    settings, ensemble = read_stored(stored := Stored(folder, "passage"))
    if limit is not None:
        new, followed = units.read("duration", limit, "time"), ensemble.slot("ended").max()
        state = settings.state
        lifetime.require_within(
            state,
            new,
            lifetime.time_left(state, settings.timeline),
            checks.shown("duration", limit),
        )
        if new < followed:
            raise ValueError(
                f"{checks.shown('duration', limit)} is the new limit, and shorter than the "
                f"{units.time_text(followed)} already followed: give a longer one"
            )
        settings = settings.until(new, ensemble.step + 1)
        ensemble.plan = _plan(settings)
    elif stored.complete:
        return passage_of(settings, ensemble)
    stored.require_known_kernel()
    return _follow(
        settings, ensemble, writer_of(settings, ensemble, folder, stored), resources, folder
    )
