"""The error for workers that fail, which says how to go on."""

import shlex
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import Any


class ExecutorError(BrokenExecutor, OSError):
    """The pool or cluster given as `executor` cannot go on. No finished work is lost.

    Attributes
    ----------
    run : Run or Scan
        What was computed, which `pyatom.interrupted` also returns.
    checkpointed : bool
        Whether that is also on disk, for `pyatom.resume`.
    folder : pathlib.Path or None
        Where, if known.
    """

    run: Any = None
    checkpointed = False
    folder: Path | None = None

    def __str__(self) -> str:
        cause = super().__str__()
        if self.checkpointed:
            folder = "FOLDER" if self.folder is None else shlex.quote(str(self.folder))
            return f"{cause}. The work so far is saved, and goes on with: pyatom resume {folder}"
        if self.run is not None:
            return (
                f"{cause}. Nothing is on disk without out=, but in Python "
                "pyatom.interrupted() returns what was computed so far"
            )
        return cause
