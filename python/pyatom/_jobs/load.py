"""Opening what was stored, and going on with it."""

from pathlib import Path
from typing import Any

from pyatom._base import checks, fork, given_units
from pyatom._base.notes import warn
from pyatom._engine import methods
from pyatom._engine.executors import Resources
from pyatom._engine.settings import PassageRunSettings, Settings
from pyatom._jobs import arguments, scan_cutoff
from pyatom._jobs.job import Job, require_sound, result_of
from pyatom._jobs.simulate import reach_precision
from pyatom._results.passage import TimesOnly
from pyatom._results.run_data import RunData
from pyatom._results.scan import scan_of
from pyatom._storage import folder as disk
from pyatom._storage import manifest
from pyatom._storage.claim import discard_replaced
from pyatom._storage.stored import Stored


def load(folder: disk.PathLike, *, verify: bool = False) -> Any:
    """Open a stored run, scan or passage. Rows are not read until they are asked for.

    One that is unfinished, or still being written, opens at its last checkpoint and is marked
    incomplete.

    Parameters
    ----------
    folder : path
        One that was given as `out`, or to `Run.save`.
    verify : bool
        Read the rows and tables too, and compare them with their checksums; the state always is.
        A warning says so if some have none, because an earlier release stored them.

    Returns
    -------
    Run, Scan or Passage

    Raises
    ------
    StorageError
        If a file is missing, damaged, or of a newer format.
    """
    fork.refuse_if_unsafe()
    path, verify = disk.resolve("folder", folder), checks.flag("verify", verify)
    if (kind := disk.kind_of(path)) == "paper":
        remedy = f"load a folder in {path / 'runs'}"
        raise disk.StorageError(f"{path} holds the paper's figures: {remedy}")
    if kind == "scan":
        result: Any = scan_of(*scan_cutoff.read_stored(path))
    else:
        stored = Stored(path, kind)
        result = TimesOnly(stored) if stored.times_only else result_of(_read(stored, kind))
    if verify and (verdict := manifest.verify(path)).unchecked:
        warn(str(verdict), UserWarning)
    return result


def _read(stored: Stored, kind: str) -> RunData:
    """Return a run or passage as its last checkpoint left it."""
    folder = stored.folder
    if "part_of" in stored.index:
        raise disk.StorageError(f"{folder} is one step of a scan: open {folder.parent}")
    with disk.reading(stored.index_path):
        settings, axes = stored.header(PassageRunSettings if kind == "passage" else Settings)
        plan = methods.plan(settings, axes)
    return RunData(settings, stored.ensemble(plan), stored.parts, folder, stored.identity)


def _go_on(stored: Stored, kind: str, duration: Any, job: Job) -> Any:
    """Finish a run or passage, or take it to a new total duration or limit."""
    if stored.times_only:
        raise disk.StorageError(
            f"{stored.folder} holds a passage from format 2, which kept no target and so cannot "
            "be resumed: load it, or call first_passage again"
        )
    data = _read(stored, kind)
    settings, ensemble = data.settings, data.ensemble
    if duration is not None and isinstance(settings, PassageRunSettings):
        followed = float(ensemble.lived.max())
        limit = arguments.read_new_total(duration, settings.state, settings.timeline, followed, 0)
        settings = settings.until(limit, ensemble.step + 1)
    elif duration is not None:
        settings = arguments.extended(settings, duration, ensemble.step)
        require_sound(settings, settings.duration)
    if stored.complete and (duration is None or settings.steps == ensemble.step):
        return result_of(data)
    stored.require_known_kernel()
    job.require_room(settings, ensemble.plan.model, ensemble.step)
    ensemble.plan = methods.plan(settings, ensemble.plan.axes)
    return job.carry_out(RunData(settings, ensemble, folder=stored.folder), stored)


@given_units.noting
def resume_stored(folder: Path, duration: Any, resources: Resources) -> Any:
    """Finish or extend a run, scan or passage."""
    kind, job = disk.kind_of(folder), Job(resources, folder)
    with disk.locked(folder):
        if kind == "scan":
            result: Any = scan_cutoff.resume_scan(folder, duration, job)
        else:
            result = _go_on(Stored(folder, kind), kind, duration, job)
        discard_replaced(folder)
    return reach_precision(result, job) if kind == "run" else result
