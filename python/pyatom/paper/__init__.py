"""The figures and numbers of V. Yordanov, arXiv:2412.19918, reproduced and checked."""

import time
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from pyatom._base import checks
from pyatom._engine import signals
from pyatom._engine.executors import Resources
from pyatom._engine.task import ExecutorError
from pyatom._storage import folder as disk
from pyatom.paper import claims, report, runs
from pyatom.paper.figures import FIGURES, path, save

__all__ = ["reproduce"]


def reproduce(
    out: disk.PathLike,
    figures: Sequence[int | str] | None = None,
    *,
    full: bool = False,
    threads: int | None = None,
    executor: Executor | Any = None,
    progress: bool | None = None,
) -> Path:
    """Draw the paper's figures, and put each of its numbers beside ours in a report.

    Parameters
    ----------
    out : path
        A new or empty folder, or one from an earlier call, whose runs are then reused or resumed.
    figures : list, optional
        Among 1 to 12, "A1" and "A2"; by default all.
    full : bool
        Give Figure 12 the paper's 20 ps, which takes hours.
    threads, executor, progress
        As for `pyatom.simulate`.

    Returns
    -------
    pathlib.Path
        The HTML report, which covers every figure that the folder holds.
    """
    names = FIGURES if figures is None else checks.listed(figures)
    wanted = [checks.choice("figures", str(name).lstrip("0"), FIGURES) for name in names]
    folder, full = disk.resolve("out", out), checks.flag("full", full)
    resources = Resources.read(threads, executor, progress)
    if not (folder / "paper.json").is_file():
        if disk.has_result(folder):
            kind = disk.kind_of(folder)
            raise disk.StorageError(f"{folder} holds a {kind}: choose a new or empty folder")
        disk.require_unused(folder)
    return _make(folder, wanted, full, resources)


def resume_paper(folder: Path, resources: Resources) -> Path:
    """Do again what was last asked of this folder."""
    index = disk.read_index(folder, "paper")
    with disk.reading(folder / "paper.json"):
        wanted = [checks.choice("figures", name, FIGURES) for name in index["wanted"]]
        full = bool(index["full"])
    return _make(folder, wanted, full, resources)


def _make(folder: Path, wanted: list[str], full: bool, resources: Resources) -> Path:
    with disk.locked(folder):
        # Each figure that has been drawn, and whether at full length.
        drawn: dict[str, bool] = {}
        if (folder / "paper.json").is_file():
            with disk.reading(folder / "paper.json"):
                drawn = dict(disk.read_index(folder, "paper")["drawn"])
        index = {"wanted": wanted, "full": full, "drawn": drawn}
        disk.write_index(folder, "paper", index)

        # Once hours have gone into the full Figure 12, the short one does not replace it.
        full = (full and "12" in wanted) or drawn.get("12", False)
        names = [name for name in FIGURES if name in wanted or name in drawn]
        due = [name for name in names if name in wanted or not path(name, folder).exists()]
        needed = {run for x in names for run in (*FIGURES[x].runs, *FIGURES[x].checked_with)}
        results: runs.Results = {}

        def simulate() -> None:
            runs.make(needed, results, folder / "runs", full, resources)

        def draw() -> None:
            """Draw each figure as soon as the other thread has made its runs."""
            while due:
                signals.poll_here()
                if name := next((x for x in due if results.keys() >= {*FIGURES[x].runs}), None):
                    save(name, results, folder)
                    due.remove(name)
                    drawn[name] = full
                    disk.write_index(folder, "paper", index)
                else:
                    time.sleep(0.05)

        try:
            signals.in_threads([simulate, draw], 2)
        except ExecutorError as error:
            error.folder = folder  # all of the paper, not just the run that failed
            raise
        return report.write(folder, {name: claims.check(name, results) for name in names})
