"""`simulate` and `stream`: from arguments to a finished run, or to its rows as they are made."""

import contextlib
import dataclasses
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import polars as pl
from numpy.typing import ArrayLike

from pyatom._base import checks
from pyatom._base.notes import warn
from pyatom._engine import signals
from pyatom._engine.driver import slices
from pyatom._engine.ensemble import Ensemble
from pyatom._jobs.arguments import read_settings, with_trajectories
from pyatom._jobs.job import Job
from pyatom._results.precision import first_trajectories
from pyatom._results.run import Run
from pyatom._results.run_data import RunData
from pyatom._storage import folder as disk
from pyatom.states import State, StateLike
from pyatom.states._parts.positions import Points
from pyatom.units import Quantity


def simulate(
    state: StateLike,
    duration: Quantity | None = None,
    *,
    precision: float | str | None = None,
    steps: float | None = None,
    dt: Quantity | None = None,
    trajectories: float | None = None,
    seed: int | None = None,
    v_max: Quantity | None = None,
    start: State | Points = "born",
    every: float | str | None = "auto",
    columns: Sequence[str] | None = None,
    snapshots: int | str | Sequence[Quantity] | ArrayLike | None = "auto",
    method: str | None = None,
    refine: float = 1,
    diffusion: float = 1.0,
    radial_noise: bool | None = None,
    noise: ArrayLike | None = None,
    stop: Mapping[str, Callable[..., Any]] | None = None,
    observables: Mapping[str, Any] | None = None,
    t0: Quantity | None = None,
    backward: bool = False,
    out: disk.PathLike | None = None,
    overwrite: bool = False,
    threads: int | None = None,
    executor: Executor | Any = None,
    progress: bool | None = None,
) -> Run:
    """Simulate the electron's Brownian paths in a state.

    Numbers are in atomic units. Times, speeds and lengths may be strings: "1 ps", "0.1 c", "4 a0".
    They may also be pint, astropy or unyt quantities.

    A call that names no method, step, number of paths or start gets adaptive paths, and as many as
    errors of 1% need, within 5e8 steps of hydrogen's cost: some seconds. Any other call gets one
    path, unless it gives `trajectories`, `precision` or several starts.

    Parameters
    ----------
    state : State or str
        A state, or a name such as "2p+1".
    duration : float or str, optional
        By default it comes from the state. For "euler" that is "1 ps", or shorter where the default
        step is. Rounded to the nearest whole number of steps, unless "adaptive" is given no `dt`.
    precision : float or str, optional
        A relative error, such as 0.01 or "1%". The method is then "adaptive", and the run has as
        many trajectories as it takes for every average, and the mean of every observable, to have
        that standard error. A mean near zero is compared with the scatter between paths. If that
        would take over 1e10 steps of hydrogen's cost, or two million paths, a smaller run is
        returned with a warning, and a duration that leaves room for no ensemble is refused.
    steps : int, optional
        In place of `duration`.
    dt : float or str, optional
        The step. For "euler" it is by default "10 zs", or shorter where the state needs it. For
        Metropolis the default comes from the state. So it does for "adaptive", where it is only the
        time between records.
    trajectories : int, optional
        The number of independent paths. With `precision`, the least number. If `start` or `noise`
        has several rows, there is by default a path for each.
    seed : int, optional
        By default one is drawn, and kept in ``run.settings``.
    v_max : float or str, optional
        The cap on each drift term. For "euler" it is by default "1 c", or higher where the state
        needs it. Metropolis has no cap, and ignores it. "adaptive" has one only if it is given.
    start : "born", (r, theta, phi), array of shape (trajectories, 3), frame or State
        "born" draws exactly from |ψ|² at `t0`. Angles are in radians. A frame has the columns
        x, y, z or r, theta, phi. A state, or its name, is drawn from at `t0`. One start of several
        particles has the shape (particles, dimensions), or is that flattened.
    every : int, "auto" or None
        Keep every k-th step as a row; "auto" keeps about a million rows, or fewer if they are
        wide, and None none. Averages and histograms do not depend on it.
    columns : list of str, optional
        The columns to keep beside trajectory, step and t; by default all but an atom's x, y and z.
        On request there are also the current velocity "v_x", the osmotic velocity "u_x", their
        like, and the quantum potential "Q". ``run.outcomes`` then has these at each path's ends.
        With ``particles=``, "x" stands for x1, x2 and all the others, and so does "v_x".
    snapshots : int, list of times, or "auto"
        When to keep running averages and histograms. The end is always one.
    method : {"adaptive", "euler", "metropolis"}, optional
        "adaptive", the default, gives accurate paths of any state, in steps that it chooses.
        "euler" is the paper's capped step, which a state of hydrogen or a `CentralState` also gets
        if it is given one of the paper's arguments: `steps`, `dt`, `v_max`, `radial_noise` or
        `noise`. "metropolis" samples a stationary state with no bias.
    refine : float
        Divides the inner steps of "adaptive", from 0.25 to 1000. Doubling it quarters their bias.
    diffusion : float
        ν in dX = (v + νu) dt + √ν dW: 1 is Nelson's process, and 0 gives Bohm's paths.
    radial_noise : bool, optional
        False switches off the noise in r.
    noise : array of shape (trajectories, steps, 3), optional
        Standard normals in place of ChaCha's: for r, θ and φ, or for x, y and z with a
        superposition or Metropolis. "adaptive" takes none.
    stop : dict, optional
        Named conditions, in NumPy code of the coordinates, t, the velocities and Q. A path ends at
        the first that it meets, between two steps too, and has no rows after that.
    observables : dict, optional
        Named functions of the same variables to integrate along each path, which for a condition
        gives the time spent where it holds; or from `first_time`, `last_time` and `lyapunov`. They
        become columns of ``run.outcomes``. With these or `stop`, the method is "adaptive".
    t0 : float or str, optional
        The time of the start: by default 0, the time of a frame of starts, or the first time at
        which a state on a grid is known. Rows, snapshots and clocks hold the state's time t. Only
        "adaptive" takes another start.
    backward : bool
        Follow the backward process, whose drift is v − νu, from `t0` to ``t0 - duration``. For a
        state on a grid `t0` is then by default its last time. The method is "adaptive".
    out : path, optional
        A new or empty folder to stream to and checkpoint in.
    overwrite : bool
        Replace a run or scan that `out` already holds.
    threads : int, optional
        By default all cores, or one for each task of an executor.
    executor : concurrent.futures.Executor or distributed.Client, optional
        A pool or cluster to share the trajectories among. Like `threads`, it changes no result.
    progress : bool, optional
        Show a bar; by default, in a terminal or notebook.

    Returns
    -------
    Run

    Raises
    ------
    ValueError, TypeError
        For bad input, before any work.
    KeyboardInterrupt
        On Ctrl-C. `pyatom.interrupted` then returns what was computed.
    ExecutorError
        If the pool or cluster fails. What was computed is kept, as on Ctrl-C.
    """
    settings = read_settings(
        state,
        duration,
        precision=precision,
        steps=steps,
        dt=dt,
        trajectories=trajectories,
        seed=seed,
        v_max=v_max,
        start=start,
        every=every,
        columns=columns,
        snapshots=snapshots,
        method=method,
        refine=refine,
        diffusion=diffusion,
        radial_noise=radial_noise,
        noise=noise,
        stop=stop,
        observables=observables,
        t0=t0,
        backward=backward,
    )
    job = Job.read(out, overwrite, threads, executor, progress)
    if settings.goal and settings.trajectories == 1:
        # A run that is stored may be meant to take days, and can be stopped at any time.
        may_be_long = job.folder is not None and not settings.goal.given
        count = first_trajectories(settings, may_be_long=may_be_long)
        settings = with_trajectories(settings, count)
    return reach_precision(job.begin(settings), job)


def reach_precision(run: Run, job: Job) -> Run:
    """Follow a finished run with the rounds of more trajectories that any precision still needs.

    Paths that start from the Born law are independent, so their spread gives honest errors however
    short they are. Each round is an ordinary run, whose errors say how many paths the next needs.
    """
    while run.settings.goal and (count := run.data.summary.next_round):
        run = dataclasses.replace(job, overwrite=True).begin(with_trajectories(run.settings, count))
    if run.settings.goal and run.settings.goal.given:
        for note in run.data.summary.notes:
            if note.code == "precision not reached":
                warn(note.text)
    return run


def stream(
    state: StateLike,
    duration: Quantity | None = None,
    *,
    every: float | str = 1,
    **arguments: Any,
) -> Generator[pl.DataFrame, None, None]:
    """Yield the rows of a run as they are made, in memory that does not grow with its length.

    The kernel makes the next frame while the loop works on this one, and then waits. Leaving the
    loop, or calling ``close()``, stops it.

    Parameters
    ----------
    state, duration
        As for `pyatom.simulate`, in atomic units or as strings such as "1 ps".
    every : int or "auto"
        Yield every k-th step as a row; by default all of them.
    **arguments
        Any other argument of `pyatom.simulate` but `precision`, so there is one path unless
        `trajectories` or several starts are given. Give a `seed` to be able to repeat the run. With
        `out` the run is also stored, up to where the work stopped; without, no averages or
        histograms are kept, and `snapshots` does nothing.

    Returns
    -------
    generator of polars.DataFrame
        End to end, the frames equal ``run.trajectory``. Each holds whole steps, of all
        trajectories. Where one frame ends and the next begins may differ from call to call.

    Raises
    ------
    ValueError, TypeError
        For bad input, at the call and before any work.
    """
    if arguments.get("precision") is not None:
        raise ValueError("precision needs the averages of a whole run: use simulate")
    # With no number of paths and no start, `simulate` would aim at a precision.
    from_born = checks.is_word(arguments.get("start", "born"), "born")
    if from_born and arguments.get("trajectories") is None and arguments.get("noise") is None:
        arguments["trajectories"] = 1
    how = {"out": None, "overwrite": False, "threads": None, "executor": None, "progress": None}
    job = Job.read(*(arguments.pop(name, default) for name, default in how.items()))
    settings = read_settings(state, duration, every=every, **arguments)
    if settings.every is None:
        raise ValueError("every=None keeps no rows, so there is nothing to stream: use simulate")
    if job.folder is None:
        settings = dataclasses.replace(settings, snapshots=())
    plan = job.plan(settings, streamed=True)

    def frames() -> Generator[pl.DataFrame, None, None]:
        with job.claimed():
            data = RunData(settings, ensemble := Ensemble.begin(plan), folder=job.folder)
            with (
                job.running(data) as (writer, show),
                job.keeping(lambda: Run(data)) if writer else contextlib.nullcontext(),
                contextlib.closing(signals.ahead(slices(ensemble, job.resources, writer))) as each,
            ):
                for rows in each:
                    show()
                    if rows is not None:
                        yield rows

    return frames()
