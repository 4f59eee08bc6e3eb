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
    folder : pathlib.Path or None
        Where that is stored, if it is.
    """

    run: Any = None
    folder: Path | None = None

    @property
    def checkpointed(self) -> bool:
        """Whether the work so far is on disk, for `pyatom.resume`."""
        return self.folder is not None

    def __str__(self) -> str:
        cause = super().__str__()
        if self.checkpointed:
            folder = shlex.quote(str(self.folder))
            return f"{cause}. The work so far is saved, and goes on with: pyatom resume {folder}"
        if self.run is not None:
            return (
                f"{cause}. Nothing is on disk without out=, but in Python "
                "pyatom.interrupted() returns what was computed so far"
            )
        return cause
