"""Opening what was stored, and going on with it."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pyatom._base import checks, fork
from pyatom._engine.driver import Resources
from pyatom._engine.methods import METHODS, unresolved
from pyatom._engine.settings import Settings
from pyatom._jobs import arguments, capacity, first_passage, scan_cutoff, simulate
from pyatom._results.passage import Passage, passage_of, read_times
from pyatom._results.run import Run
from pyatom._results.run_data import RunData
from pyatom._results.scan import Scan, scan_of
from pyatom._storage import folder as disk
from pyatom._storage import manifest, passages
from pyatom._storage.claim import discard_replaced
from pyatom._storage.stored import Stored
from pyatom.units import Quantity


def _open_run(stored: Stored) -> Run:
    if "part_of" in stored.index:
        raise disk.StorageError(
            f"{stored.folder} is one step of a scan: open {stored.folder.parent}"
        )
    with disk.reading(stored.folder / "run.json"):
        settings, axes = stored.header(Settings)
        plan = METHODS[settings.method].plan(settings, axes)
        plan.model.kernel()
    return Run(
        RunData(settings, stored.ensemble(plan), stored.parts, stored.folder, stored.identity)
    )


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
    result = _open(path)
    if verify and (verdict := manifest.verify(path)).unchecked:
        warnings.warn(str(verdict), stacklevel=2)
    return result


def _open(path: Path) -> Run | Scan | Passage:
    match disk.kind_of(path):
        case "run":
            return _open_run(Stored(path))
        case "scan":
            return scan_of(*scan_cutoff.read_stored(path))
        case "passage" if passages.has_only_times(path):
            return read_times(path)
        case "passage":
            return passage_of(*first_passage.read_stored(Stored(path, "passage")))
        case _:
            raise disk.StorageError(
                f"{path} holds the paper's figures: load a folder in {path / 'runs'}"
            )


def resume_stored(
    folder: Path, duration: Quantity | None, resources: Resources
) -> Run | Scan | Passage:
    """Finish or extend a run, scan or passage."""
    kind = disk.kind_of(folder)
    if kind == "passage" and passages.has_only_times(folder):
        raise disk.StorageError(
            f"{folder} holds a passage from format 2, which kept no target and so cannot be "
            "resumed: load it, or call first_passage again"
        )
    go_on: dict[str, Callable[..., Run | Scan | Passage]] = {
        "scan": scan_cutoff.resume_scan,
        "passage": first_passage.resume_passage,
    }
    with disk.locked(folder):
        result = go_on.get(kind, _resume_run)(folder, duration, resources)
        discard_replaced(folder)
    return simulate.finish(result, resources) if isinstance(result, Run) else result


def _resume_run(folder: Path, duration: Quantity | None, resources: Resources) -> Run:
    stored = Stored(folder)
    run = _open_run(stored)
    settings, ensemble = run.settings, run.data.ensemble
    if duration is not None:
        settings = arguments.extended(settings, duration, ensemble.step)
        unresolved.require_sound(settings, settings.duration)
    if stored.complete and settings.steps == ensemble.step:
        return run
    stored.require_known_kernel()
    capacity.require_capacity(settings, ensemble.plan.model, folder, ensemble.step)
    ensemble.plan = METHODS[settings.method].plan(settings, ensemble.plan.axes)
    return simulate.run_in_folder(settings, ensemble, folder, resources, stored)
