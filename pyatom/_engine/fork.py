"""A guard against polars in a forked child, where it would wait on threads that are gone."""

import os
from pathlib import Path

# The names of its pools' threads. Merely importing polars starts none of them.
_POLARS_THREADS = ("polars-0", "async-executor", "tokio")
_fork = {"polars was running": False, "unsafe": False}


def _polars_is_running() -> bool:
    tasks = Path("/proc/self/task")
    try:
        return any(
            (task / "comm").read_text().startswith(_POLARS_THREADS) for task in tasks.iterdir()
        )
    except OSError:
        return True


def _before() -> None:
    _fork["polars was running"] = _polars_is_running()


def _in_child() -> None:
    _fork["unsafe"] |= _fork["polars was running"]


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before, after_in_child=_in_child)


def refuse_if_unsafe() -> None:
    """Raise, where going on could hang."""
    if _fork["unsafe"]:
        raise RuntimeError(
            "this process was forked from one that had used polars, which hangs after a fork: "
            'start it with multiprocessing.get_context("spawn"), or pass executor= instead'
        )
