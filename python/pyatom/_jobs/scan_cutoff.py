"""`scan_cutoff`: running, storing and resuming a scan. It has one ensemble, or leg, for each dt."""

import copy
import dataclasses
from collections.abc import Collection, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np

from pyatom import states, units
from pyatom._base import checks, given_units, limits
from pyatom._base.notes import warn
from pyatom._base.unit_names import Kind, constant
from pyatom._engine.driver import drive
from pyatom._engine.ensemble import Ensemble, Plan
from pyatom._engine.methods.hand_tuned import AtomModel, tuned_orbitals
from pyatom._engine.methods.step_size import paper_cap, paper_time, require_dt
from pyatom._jobs.arguments import read_new_total, whole_steps
from pyatom._jobs.job import Job, require_walkers_fit
from pyatom._results.scan import Scan, ScanSettings, scan_of
from pyatom._storage import files
from pyatom._storage import folder as disk
from pyatom._storage.checkpoint import Writer
from pyatom._storage.header import Header, from_stored, to_stored
from pyatom._storage.manifest import Manifest
from pyatom._storage.stored import Stored
from pyatom.states._parts.values import FROM_ZERO

PAPER_CAPS = tuple(f"{cap} c" for cap in (0.01, 0.03, 0.1, 0.3, 1, 2, 3, 5))
PAPER_STEPS = tuple(f"{dt} zs" for dt in (5, 10, 50, 100))
_PAPER_DURATION = constant("20 ps", "time")
# Sums are kept at eighths of the run, so that an unfinished or extended scan has a first half too.
_MARKS = 8
# Each step has noise of its own: its trajectories are numbered from a multiple of this.
_STREAMS_PER_STEP = 2**32
# A leg moves only the coordinates on which its quantity depends.
_STEPPERS = {"T_r": "radial", "T_theta": "polar"}


@given_units.noting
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
    # A copy, since it will keep the units of the scan.
    state = copy.copy(states.state(state))
    if not tuned_orbitals(state):
        raise ValueError(
            f"a scan varies the paper's step, which does not take {state.name}: compare runs of "
            "simulate at several v_max or refine"
        )
    caps = [paper_cap(cap, state) for cap in PAPER_CAPS]
    steps, length = [paper_time(step, state) for step in PAPER_STEPS], paper_time("20 ps", state)
    if v_max is not None:
        caps = [units.read("v_max", own, "speed", positive=True) for own in checks.listed(v_max)]
    if dt is not None:
        steps, length = [_read_dt(own, state) for own in checks.listed(dt)], _PAPER_DURATION
    # The default caps and steps are the paper's, and round only in its units.
    defaults: dict[Kind, str] = {"speed": "c"} if v_max is None else {}
    defaults |= {"time": "ps"} if dt is None else {}
    quantity = _heavy_tailed(state) if quantity is None else quantity
    settings = ScanSettings(
        state,
        _axis("v_max", set(caps)),
        _axis("dt", set(steps)),
        length if duration is None else units.read("duration", duration, "time", positive=True),
        checks.integer("trajectories", trajectories, 2, limits.TRAJECTORIES),
        checks.seed(seed),
        checks.choice("quantity", quantity, state.report.quantities),
    )
    state.units = given_units.so_far().over(state.units.naming(defaults))
    plans = _plans(settings)
    if plans[-1].steps < 2:
        given = checks.shown("duration", duration or settings.duration)
        raise ValueError(f"{given} must be at least two of the largest dt")
    require_walkers_fit(plans[0].model, settings.trajectories, _MARKS * len(plans))
    job = Job.read(out, overwrite, threads, executor, progress)
    with job.claimed():
        scan = _carry_out(settings, job)
    for note in scan.notes:
        warn(note)
    return scan


def _read_dt(value: Any, state: states.State) -> float:
    dt = units.read("dt", value, "time", positive=True)
    require_dt("euler", state, dt, checks.shown("dt", value))
    return dt


def _axis(name: str, values: Collection[float]) -> tuple[float, ...]:
    if not 1 <= len(values) <= limits.SCAN_AXIS:
        raise ValueError(f"{name} lists {len(values)} values: give from 1 to {limits.SCAN_AXIS}")
    return tuple(sorted(values))


def _heavy_tailed(state: states.State) -> str:
    orbital = state.orbitals and state.orbitals.eigenstate
    if orbital and len(orbital.radial_nodes) + len(orbital.polar_nodes):
        return "T_r" if len(orbital.radial_nodes) else "T_theta"
    return "E"


def _plans(settings: ScanSettings) -> list[Plan]:
    plans, stepper = [], _STEPPERS.get(settings.quantity, "spherical")
    for index, dt in enumerate(settings.dt):
        steps = whole_steps(settings.duration, dt, settings.state)
        marks = tuple(sorted({steps * (k + 1) // _MARKS for k in range(_MARKS)} - {0}))
        model = AtomModel(settings.state, dt, settings.v_max, stepper)
        plan = Plan(model, settings.seed, settings.trajectories, steps, marks)
        plans.append(dataclasses.replace(plan, first_trajectory=index * _STREAMS_PER_STEP))
    return plans


def _stored_leg(folder: Path | None, index: int) -> Stored | None:
    if folder is None or not (folder / f"dt-{index}" / "run.json").exists():
        return None
    return Stored(folder / f"dt-{index}")


def _write_index(folder: Path, settings: ScanSettings, finished: Scan | None = None) -> None:
    """Write scan.json, and before it the table of a scan that has finished."""
    listed, (stored, arrays) = Manifest(folder, "scan"), to_stored(vars(settings))
    if finished is not None:
        listed.add_frame(disk.SCAN_TABLE, finished.table)
    tables = {name: array.tolist() for name, array in arrays.items()}
    listed.commit({"complete": finished is not None, "settings": stored, "tables": tables})


def _carry_out(settings: ScanSettings, job: Job) -> Scan:
    """Run what is left of each leg. The lock on any folder is held."""
    folder, stored, legs = job.folder, [], []
    for index, plan in enumerate(_plans(settings)):
        stored.append(old := _stored_leg(folder, index))
        if old:
            old.require_known_kernel()
        legs.append(old.ensemble(plan) if old else Ensemble.begin(plan))
    with (
        job.keeping(lambda: scan_of(settings, legs)),
        job.progress(f"scan {settings.state.label}", legs) as show,
    ):
        if folder is not None:
            _write_index(folder, settings)
            files.remove(folder / disk.SCAN_TABLE)
        # The coarsest step is the quickest, so an interrupted scan has the most to show.
        for index, leg in reversed([*enumerate(legs)]):
            writer = None
            if folder is not None and not leg.complete:
                header = Header({"part_of": "../scan.json"}, {})
                writer = Writer(folder / f"dt-{index}", header, earlier=stored[index])
                writer.open(leg)
            drive(leg, job.resources, writer, show)
    scan = scan_of(settings, legs)
    if folder is not None:
        _write_index(folder, settings, scan)
    return scan


def read_stored(folder: Path) -> tuple[ScanSettings, list[Ensemble]]:
    """Return the settings of a stored scan, and its legs as far as they have got."""
    index = disk.read_index(folder, "scan")
    with disk.reading(folder / "scan.json"):
        arrays = {name: np.array(table) for name, table in index["tables"].items()}
        settings = ScanSettings(**from_stored(index["settings"], arrays))
        plans = _plans(settings)
    legs = []
    for position, plan in enumerate(plans):
        if leg := _stored_leg(folder, position):
            legs.append(leg.ensemble(plan))
        elif index.get("complete"):
            raise disk.damaged(folder / f"dt-{position}" / "run.json", "is missing")
    return settings, legs


def resume_scan(folder: Path, duration: Any, job: Job) -> Scan:
    """Finish or extend a stored scan whose lock is held."""
    settings, legs = read_stored(folder)
    if duration is not None:
        for leg, dt in ((leg, leg.plan.model.dt) for leg in legs):
            read_new_total(duration, settings.state, FROM_ZERO, leg.step * dt, dt)
        length = units.read("duration", duration, "time", positive=True)
        settings = dataclasses.replace(settings, duration=length)
    return _carry_out(settings, job)
