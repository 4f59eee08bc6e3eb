"""The largest requests that are accepted, and the cores and memory of this machine."""

import contextlib
import functools
from collections.abc import Iterator
from contextvars import ContextVar

from pyatom import _core

N = 100
CHARGE = (1e-6, 1e6)
MASS = (1e-6, 1e9)
TERMS = 128
TRAJECTORIES = 10**7
STEPS = 10**15
SNAPSHOTS = 10**4
RUNNING_ROWS = 5 * 10**7
ROWS = 10**11
THREADS = 1024
SCAN_AXIS = 64
SEED = 2**128 - 1
# The numbers in a row that sizes in rows allow for. One particle's rows are never wider.
_USUAL_WIDTH = 24

# The bytes of memory that this process may use, within any container or batch job.
memory = functools.cache(_core.memory)
_THREADS = ContextVar[int | None]("threads", default=None)


def cores() -> int:
    """Return the cores that this process may use, or the threads that the call was given."""
    return _THREADS.get() or _core.cores()


@contextlib.contextmanager
def on_threads(threads: int | None) -> Iterator[None]:
    """Let the work within take so many threads, if a number is given."""
    token = _THREADS.set(threads or _THREADS.get())
    try:
        yield
    finally:
        _THREADS.reset(token)


def rows_of(usual: int, width: int) -> int:
    """Return how many rows of so many numbers stand for a number of the usual ones."""
    return max(1, usual * _USUAL_WIDTH // max(width, _USUAL_WIDTH))


def size_text(size: float) -> str:
    """Write a number of bytes for people."""
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size >= scale:
            return f"{size / scale:,.1f} {unit}"
    return f"{size / 1e3:.0f} kB"


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse anything that needs more than half of the memory."""
    if size > memory() / 2:
        raise ValueError(
            f"{what} would need {size_text(size)} of memory, more than half of this machine's "
            f"{size_text(memory())}: {remedy}"
        )
