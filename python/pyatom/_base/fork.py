"""A guard against polars in a forked child, where it would wait on threads that are gone."""

import contextlib
import os
import re
import threading
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

_THREADS = Path("/proc/self/task")
_PF_FORKNOEXEC = 0x40


@dataclass
class _Process:
    safe: bool | None  # None in a forked child that has not yet looked
    lock: threading.Lock = field(default_factory=threading.Lock)


def _forked_before_import() -> bool:
    try:
        # The flags are the seventh field after the name, which may hold spaces and brackets.
        flags = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6])
    except (OSError, ValueError, IndexError):
        return False
    return bool(flags & _PF_FORKNOEXEC)


def _polars_has_threads() -> bool:
    """Have polars start its pool. One inherited from the parent counts as started, and is empty."""
    if not _THREADS.is_dir():
        return False
    before = set(_THREADS.iterdir())
    pl.thread_pool_size()
    for thread in _THREADS.iterdir():
        # A new thread may not have named itself yet, and an old one may be ending.
        with contextlib.suppress(OSError):
            if thread not in before or re.match(rb"polars-\d", (thread / "comm").read_bytes()):
                return True
    return False


def _in_child() -> None:
    global _process
    _process = _Process(safe=None)


_process = _Process(safe=None if _forked_before_import() else True)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_in_child)


def refuse_if_unsafe() -> None:
    """Raise RuntimeError in a forked child in which polars would deadlock."""
    with _process.lock:
        if _process.safe is None:
            _process.safe = _polars_has_threads()
    if not _process.safe:
        raise RuntimeError(
            "this process was forked from one that had used polars, which hangs after a fork: "
            'start it with multiprocessing.get_context("spawn"), or pass executor= instead'
        )
