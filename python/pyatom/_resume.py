"""`resume`, which goes on with anything that pyatom stores, the paper's figures included."""

from concurrent.futures import Executor
from typing import Any

from pyatom._engine.executors import Resources
from pyatom._jobs.load import resume_stored
from pyatom._storage import folder as disk
from pyatom.units import Quantity


def resume(
    folder: disk.PathLike,
    duration: Quantity | None = None,
    *,
    threads: int | None = None,
    executor: Executor | Any = None,
    progress: bool | None = None,
) -> Any:
    """Go on with a stored run, scan, passage or ``pyatom paper``, to the result it would have had.

    What an earlier kernel began goes on under this one, whose last bits may differ; a note says so.

    Parameters
    ----------
    folder : path
    duration : float or str, optional
        A new total, in atomic units or with a unit. A longer one extends a finished run or scan.
        For a passage it is the new limit.
    threads, executor, progress
        As for `pyatom.simulate`.

    Returns
    -------
    Run, Scan, Passage or pathlib.Path
        The last is for the paper's folder, and leads to its report.
    """
    path = disk.resolve("folder", folder)
    resources, kind = Resources.read(threads, executor, progress), disk.kind_of(path)
    if kind == "paper":
        if duration is not None:
            raise ValueError(
                f"duration={duration!r} does not apply to the paper's figures: leave it out"
            )
        # It imports matplotlib, which takes longer than many runs.
        from pyatom.paper import resume_paper

        return resume_paper(path, resources)
    return resume_stored(path, duration, resources)
