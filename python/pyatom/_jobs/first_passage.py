"""`first_passage`: a run that keeps no averages, and ends when its paths have reached a target."""

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from pyatom import states, units
from pyatom._base import checks, given_units
from pyatom._base.notes import warn
from pyatom._engine import work
from pyatom._engine.methods.giving_up import earliest
from pyatom._engine.methods.step_size import passage_dt, steps_per_time
from pyatom._engine.path_function import places
from pyatom._engine.settings import PassageRunSettings
from pyatom._engine.timeline import time_left
from pyatom._jobs.arguments import count_paths, read_duration, read_settings
from pyatom._jobs.job import Job
from pyatom._jobs.observables import read_stops
from pyatom._results.passage import Passage
from pyatom._storage import folder as disk
from pyatom.states import State, StateLike
from pyatom.states._parts.positions import Points

_USUAL_PATHS = 10_000
_SECONDS_FOR_A_PILOT = 5.0


@given_units.noting
def first_passage(
    state: StateLike,
    target: Callable[..., Any] | Mapping[str, Callable[..., Any]],
    *,
    start: State | Points = "born",
    trajectories: float | None = None,
    limit: units.Quantity | None = None,
    observables: Mapping[str, Any] | None = None,
    columns: Sequence[str] = (),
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
    trajectories : int, optional
        The number of independent paths: by default 10,000, or one for each of several starts.
    limit : float or str, optional
        The time for which to follow them. By default, until all have arrived or there is little
        hope for the rest; a note then says so.
    observables : dict, optional
        As for `pyatom.simulate`. They end at the moment of arrival.
    columns : list of str
        Velocities such as "v_x", or "Q", for ``passage.outcomes`` to hold at the start and the end.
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
    state = states.state(state)
    if not (stop := read_stops("target", target, state)):
        raise TypeError(f"{checks.shown('target', target)} must hold a condition")
    run = read_settings(
        state,
        steps=0,
        trajectories=count_paths(trajectories, start, state, _USUAL_PATHS),
        seed=seed,
        v_max=v_max,
        start=start,
        columns=columns,
        refine=refine,
        diffusion=diffusion,
        stop=stop,
        observables=observables,
        t0=t0,
        backward=backward,
    )
    length = time_left(state, run.timeline)
    length = length if limit is None else read_duration("limit", limit, state, run.timeline)
    if others := set(run.columns) - {*run.fields, *places(state)}:
        raise ValueError(
            f"columns has {min(others)}, but a passage keeps no rows: its outcomes can hold only "
            "the coordinates, the velocities and Q"
        )
    run = replace(run, dt=passage_dt(state, run.diffusion), every=None, snapshots=())
    run = replace(run, units=given_units.so_far().of_run(state.units, has_length=limit is not None))
    settings = PassageRunSettings(**vars(run)).until(length if length < math.inf else None)
    job = Job.read(out, overwrite, threads, executor, progress)
    plan = job.plan(settings)
    _warn_if_out_of_reach(settings, job.resources.threads)
    passage: Passage = job.begin(settings, plan)
    return passage


def _warn_if_out_of_reach(settings: PassageRunSettings, threads: int) -> None:
    """Follow a few paths of a moving state first, if all would take long to be given up on."""
    state, span = settings.state, earliest(settings.state, settings.dt)
    many = settings.trajectories >= 10 * work.PILOT_PATHS
    if not (many and settings.limit is None and state.duration):
        return
    steps = span * sum(steps_per_time(state))
    if work.seconds(settings, steps, threads) < _SECONDS_FOR_A_PILOT:
        return
    if not (work.pilot(settings, span, threads).causes > 0).any():
        text = (
            f"None of the first {work.PILOT_PATHS} paths arrives within "
            f"{settings.units.text(span, 'time')}, so the target may lie where ψ does not go. "
            "Check the target, or set limit= to spare the wait for the others."
        )
        warn(text, UserWarning)
