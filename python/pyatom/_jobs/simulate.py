"""`simulate`: from arguments to a finished run."""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from pyatom import states
from pyatom._base import checks
from pyatom._base.notes import AccuracyWarning
from pyatom._engine.driver import Memory, Resources, drive, progress_bar
from pyatom._engine.ensemble import Ensemble, Plan
from pyatom._engine.goal import RoundSettings
from pyatom._engine.methods import METHODS, unresolved
from pyatom._engine.settings import Settings, conditions
from pyatom._jobs import arguments, capacity, workload
from pyatom._jobs import precision as rounds
from pyatom._jobs.interruption import keeping
from pyatom._results.run import Run
from pyatom._results.run_data import RunData
from pyatom._storage import folder as disk
from pyatom._storage.checkpoint import Writer
from pyatom._storage.claim import claimed
from pyatom._storage.header import make_header
from pyatom._storage.stored import Stored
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
    path, unless it gives `trajectories` or `precision`.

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
        The number of independent paths. With `precision`, the least number.
    seed : int, optional
        By default one is drawn, and kept in ``run.settings``.
    v_max : float or str, optional
        The cap on each drift term. For "euler" it is by default "1 c", or higher where the state
        needs it. Metropolis has no cap, and ignores it. "adaptive" has one only if it is given.
    start : "born", (r, theta, phi), array of shape (trajectories, 3), frame or State
        "born" draws exactly from |ψ|² at `t0`. Angles are in radians. A frame has the columns
        x, y, z or r, theta, phi. A state, or its name, is drawn from at `t0`.
    every : int, "auto" or None
        Keep every k-th step as a row; "auto" keeps about a million rows, and None none.
        Averages and histograms do not depend on it.
    columns : list of str, optional
        The columns to keep beside trajectory, step and t; by default all but x, y and z.
    snapshots : int, list of times, or "auto"
        When to keep running averages and histograms. The end is always one.
    method : {"adaptive", "euler", "metropolis"}, optional
        "adaptive", the default, gives accurate paths of any state, in steps that it chooses.
        "euler" is the paper's capped step, which an atom also gets if it is given one of the
        paper's arguments: `steps`, `dt`, `v_max`, `radial_noise` or `noise`. "metropolis" samples a
        stationary state with no bias.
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
        Named conditions, in NumPy code of the coordinates and t. A path ends at the first that it
        meets, between two steps too, and has no rows after that.
    observables : dict, optional
        Named functions of the coordinates and t to integrate along each path, which for a condition
        gives the time spent where it holds; or clocks from `first_time` and `last_time`. They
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
    given = dict(locals()) | {"state": states.state(state)}
    read = rounds.first_round if rounds.is_wanted(given) else arguments.read_settings
    order = Order.read(read(given), given)
    return finish(_carry_out(order), order.resources)


class Order(NamedTuple):
    """What a call asks for."""

    settings: Settings
    resources: Resources
    folder: Path | None
    overwrite: bool

    @classmethod
    def read(cls, settings: Settings, given: Mapping[str, Any]) -> "Order":
        """Check the arguments of `simulate` that change no result."""
        resources = Resources.read(given["threads"], given["executor"], given["progress"])
        overwrite = checks.flag("overwrite", given["overwrite"])
        folder = None if given["out"] is None else disk.resolve("out", given["out"])
        return cls(settings, resources, folder, overwrite)

    def plan(self) -> Plan:
        """Return the plan of the run, unless its state would lead the paths astray."""
        unresolved.require_sound(self.settings, self.settings.duration)
        axes = self.settings.state.sampler.axes(conditions(self.settings))
        return METHODS[self.settings.method].plan(self.settings, axes)


def _carry_out(order: Order) -> Run:
    (settings, resources, folder, overwrite), plan = order, order.plan()
    capacity.require_capacity(settings, plan.model, folder)
    # A run whose paths can stop may end long before its duration.
    workload.announce(settings, resources, settings.duration, refuse=not settings.stop)
    if folder is None:
        memory = Memory()
        return _drive(RunData(settings, Ensemble.begin(plan), memory.frames), memory, resources)
    with claimed(folder, overwrite=overwrite):
        return run_in_folder(settings, Ensemble.begin(plan), folder, resources)


def finish(run: Run, resources: Resources) -> Run:
    """Follow a finished round with those that its precision still needs, in the same folder."""
    while isinstance(settings := run.settings, RoundSettings):
        count, note = run.data.summary.verdict
        if count is None:
            if note and settings.goal.given:
                warnings.warn(note.text, AccuracyWarning, stacklevel=3)
            break
        order = Order(rounds.with_paths(settings, count), resources, run.folder, overwrite=True)
        run = _carry_out(order)
    return run


@contextlib.contextmanager
def writing(
    settings: Settings, ensemble: Ensemble, folder: Path, earlier: Stored | None = None
) -> Iterator[tuple[RunData, Writer]]:
    """Yield a run and its sink in a folder whose lock is held, after any earlier checkpoint."""
    data = RunData(settings, ensemble, folder=folder)
    header = make_header(settings, ensemble.plan.axes)
    writer = Writer(folder, header, data.tables, earlier, is_complete=lambda: Run(data).complete)
    data.identity = writer.identity
    writer.open(ensemble)
    try:
        yield data, writer
    finally:
        data.rows = writer.parts


def run_in_folder(
    settings: Settings,
    ensemble: Ensemble,
    folder: Path,
    resources: Resources,
    earlier: Stored | None = None,
) -> Run:
    """Carry out a plan in a folder whose lock is held, going on from an earlier checkpoint."""
    with writing(settings, ensemble, folder, earlier) as (data, writer):
        return _drive(data, writer, resources)


def _drive(data: RunData, sink: Memory | Writer, resources: Resources) -> Run:
    run, settings, ensemble = Run(data), data.settings, data.ensemble
    done, total = (steps * settings.trajectories for steps in (ensemble.step, settings.steps))
    with (
        keeping(lambda: run, data.folder),
        progress_bar(resources.progress, settings.state.label, done, total) as bar,
    ):
        drive(ensemble, sink, resources, workload.watching(settings, bar, total - done))
    return run
