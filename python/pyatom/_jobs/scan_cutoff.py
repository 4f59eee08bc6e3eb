"""`scan_cutoff`: running, storing and resuming a scan."""

import contextlib
import dataclasses
import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np

from pyatom import states, units
from pyatom._base import checks, limits
from pyatom._base.notes import AccuracyWarning
from pyatom._engine.driver import Memory, Resources, drive, progress_bar
from pyatom._engine.ensemble import Ensemble, Plan
from pyatom._engine.methods import euler
from pyatom._engine.methods.hand_tuned import is_hand_tuned
from pyatom._jobs import arguments, capacity
from pyatom._jobs.interruption import keeping
from pyatom._results.scan import Scan, ScanSettings, scan_of
from pyatom._storage import files, manifest
from pyatom._storage import folder as disk
from pyatom._storage.checkpoint import Writer
from pyatom._storage.claim import claimed
from pyatom._storage.header import Header
from pyatom._storage.stored import Stored
from pyatom.states._stored import restore

PAPER_CAPS = tuple(f"{cap} c" for cap in (0.01, 0.03, 0.1, 0.3, 1, 2, 3, 5))
PAPER_STEPS = tuple(f"{dt} zs" for dt in (5, 10, 50, 100))
# Sums are kept at eighths of the run, so that an unfinished or extended scan has a first half too.
_MARKS = 8
# Each step has noise of its own: its trajectories are numbered from a multiple of this.
_STREAMS_PER_STEP = 2**32


def _plans(settings: ScanSettings) -> list[Plan]:
    """Plan a leg for each step."""
    plans = []
    for index, dt in enumerate(settings.dt):
        steps = arguments.read_steps(arguments.exactly(settings.duration), dt)
        marks = tuple(sorted({steps * (k + 1) // _MARKS for k in range(_MARKS)} - {0}))
        model = euler.scan_model(settings.state, settings.quantity, dt, settings.v_max)
        plan = Plan(model, settings.seed, settings.trajectories, steps, marks)
        plans.append(dataclasses.replace(plan, first_trajectory=index * _STREAMS_PER_STEP))
    return plans


def _read_axis(name: str, values: Any, read: Any) -> tuple[float, ...]:
    axis = tuple(sorted({read(value) for value in checks.listed(values)}))
    if not 1 <= len(axis) <= limits.SCAN_AXIS:
        raise ValueError(f"{name} lists {len(axis)} values: give from 1 to {limits.SCAN_AXIS}")
    return axis


def _heavy_tailed(state: states.State) -> str:
    if isinstance(state, states.Eigenstate):
        if len(state.radial_nodes):
            return "T_r"
        if len(state.polar_nodes):
            return "T_theta"
    return "E"


def scan_cutoff(
    state: states.StateLike,
    v_max: Sequence[units.Quantity] | None = None,
    dt: Sequence[units.Quantity] | None = None,
    duration: units.Quantity | None = None,
    trajectories: int = 100,
    seed: int | None = 1,
    quantity: str | None = None,
    out: disk.PathLike | None = None,
    *,
    overwrite: bool = False,
    threads: int | None = None,
    executor: Executor | Any = None,
    progress: bool | None = None,
) -> Scan:
    """Estimate one average at every pair of a cap and a step, from Born starts.

    The defaults are the paper's, made finer where the state needs it, and take hours: start with a
    shorter duration. At ordinary steps and caps, T_r of 2s and T_theta of 2p0 are stepped in single
    precision.

    Parameters
    ----------
    state : State or str
    v_max : list of float or str, optional
        The caps, in atomic units or as "0.1 c"; by default eight, from 0.01 c to 5 c. Those at one
        step share their noise.
    dt : list of float or str, optional
        The steps, in atomic units or as "10 zs"; by default 5, 10, 50 and 100 zs.
    duration : float or str, optional
        Of each trajectory; by default 20 ps, or shorter where the default steps are.
    trajectories : int
        At each point; at least two.
    seed : int or None
        None draws one, which is kept in ``scan.settings``.
    quantity : str, optional
        By default T_r if the state has a radial node, T_theta if it has a polar one, and else E.
    out, overwrite, threads, executor, progress
        As for `pyatom.simulate`.

    Returns
    -------
    Scan
    """
    settings = read_scan(state, v_max, dt, duration, trajectories, seed, quantity)
    resources = Resources.read(threads, executor, progress)
    overwrite = checks.flag("overwrite", overwrite)
    folder = None if out is None else disk.resolve("out", out)
    with contextlib.nullcontext() if folder is None else claimed(folder, overwrite=overwrite):
        scan = _carry_out(settings, folder, resources)
    for note in scan.notes:
        warnings.warn(note, AccuracyWarning, stacklevel=2)
    return scan


def read_scan(
    state: Any, v_max: Any, dt: Any, duration: Any, trajectories: Any, seed: Any, quantity: Any
) -> ScanSettings:
    """Check the arguments that decide a scan."""
    state = states.state(state)
    if not is_hand_tuned(state):
        raise ValueError(
            f"a scan varies the paper's step, which does not take {state.name}: compare runs of "
            "simulate at several v_max or refine"
        )
    if v_max is None:
        v_max = [euler.refined_cap(cap, state) for cap in PAPER_CAPS]
    if duration is None:
        duration = arguments.exactly(euler.refined_time("20 ps", state)) if dt is None else "20 ps"
    if dt is None:
        dt = [arguments.exactly(euler.refined_time(step, state)) for step in PAPER_STEPS]
    settings = ScanSettings(
        state,
        _read_axis(
            "v_max", v_max, lambda value: units.read("v_max", value, "speed", positive=True)
        ),
        _read_axis("dt", dt, lambda value: arguments.read_dt(value, state)),
        units.read("duration", duration, "time", positive=True),
        checks.integer("trajectories", trajectories, 2, limits.TRAJECTORIES),
        checks.seed(seed),
        _heavy_tailed(state)
        if quantity is None
        else checks.choice("quantity", quantity, state.report.quantities),
    )
    if min(arguments.read_steps(duration, step) for step in settings.dt) < 2:
        raise ValueError(
            f"{checks.shown('duration', duration)} must be at least two of the largest dt"
        )
    capacity.require_walkers_fit(
        _plans(settings)[0].model, settings.trajectories, _MARKS * len(settings.dt)
    )
    return settings


def _leg_folder(folder: Path, index: int) -> Path:
    return folder / f"dt-{index}"


def _stored_leg(folder: Path | None, index: int) -> Stored | None:
    if folder is None or not _leg_folder(folder, index).joinpath("run.json").exists():
        return None
    return Stored(_leg_folder(folder, index))


def _write_index(folder: Path, settings: ScanSettings, *, complete: bool) -> None:
    """Write scan.json. A complete scan has written its table."""
    table = {disk.SCAN_TABLE: manifest.Entry.of(folder / disk.SCAN_TABLE)} if complete else {}
    described, tables = settings.state.describe()
    stored = vars(settings) | {"state": described}
    content = {
        "complete": complete,
        "settings": stored,
        "tables": {k: v.tolist() for k, v in tables.items()},
        **manifest.describe(table),
    }
    disk.write_index(folder, "scan", content)


def _carry_out(settings: ScanSettings, folder: Path | None, resources: Resources) -> Scan:
    """Run what is left of each leg. The lock on the folder is held."""
    plans = _plans(settings)
    stored = [_stored_leg(folder, index) for index in range(len(plans))]
    for leg in filter(None, stored):
        leg.require_known_kernel()
    legs = [
        leg.ensemble(plan) if leg else Ensemble.begin(plan)
        for leg, plan in zip(stored, plans, strict=True)
    ]
    walkers = settings.trajectories * len(settings.v_max)
    done, total = (
        sum(leg.step for leg in legs) * walkers,
        sum(plan.steps for plan in plans) * walkers,
    )
    with contextlib.ExitStack() as stack:
        stack.enter_context(keeping(lambda: scan_of(settings, legs), folder))
        bar = stack.enter_context(
            progress_bar(resources.progress, f"scan {settings.state.label}", done, total)
        )
        if folder is not None:
            _write_index(folder, settings, complete=False)
            files.remove(folder / disk.SCAN_TABLE)
        # The coarsest step is the quickest, so an interrupted scan has the most to show.
        for index in reversed(range(len(legs))):
            sink: Memory | Writer = Memory()
            if legs[index].complete:
                continue
            if folder is not None:
                header, old = Header({"part_of": "../scan.json"}, {}), stored[index]
                sink = Writer(_leg_folder(folder, index), header, earlier=old)
                sink.open(legs[index])
            drive(legs[index], sink, resources, bar)
    scan = scan_of(settings, legs)
    if folder is not None:
        disk.write_frame(folder / disk.SCAN_TABLE, scan.table)
        _write_index(folder, settings, complete=True)
    return scan


def read_stored(folder: Path) -> tuple[ScanSettings, list[Ensemble]]:
    """Return the settings of a stored scan, and its legs as far as they have got."""
    index = disk.read_index(folder, "scan")
    with disk.reading(folder / "scan.json"):
        stored = index["settings"]
        state = restore(
            stored["state"], {name: np.array(table) for name, table in index["tables"].items()}
        )
        settings = ScanSettings(
            **stored | {"state": state, "v_max": tuple(stored["v_max"]), "dt": tuple(stored["dt"])}
        )
        plans = _plans(settings)
    legs = []
    for position, plan in enumerate(plans):
        if leg := _stored_leg(folder, position):
            legs.append(leg.ensemble(plan))
        elif index.get("complete"):
            raise disk.damaged(_leg_folder(folder, position) / "run.json", "is missing")
    return settings, legs


def resume_scan(folder: Path, duration: Any, resources: Resources) -> Scan:
    """Finish or extend a stored scan whose lock is held."""
    settings, legs = read_stored(folder)
    if duration is not None:
        for leg in legs:
            arguments.read_new_total(duration, leg.plan.model.dt, leg.step)
        settings = dataclasses.replace(
            settings, duration=units.read("duration", duration, "time", positive=True)
        )
    return _carry_out(settings, folder, resources)
