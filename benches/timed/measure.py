"""Timing calls, and writing the figures."""

import contextlib
import multiprocessing
import os
import re
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

import pyatom

warnings.simplefilter("ignore", pyatom.AccuracyWarning)

T = TypeVar("T")
Table = Iterator[list[str]]
CORES = pyatom.build_info()["threads"]
QUIET: dict[str, Any] = {"every": None, "seed": 1, "progress": False}
_UNITS = (("h", 3600), ("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9))


def size(full: T, tiny: T) -> T:
    """Return the first, or the second under `--quick`."""
    return tiny if os.environ.get("SPEEDS_QUICK") else full


def timed(call: Callable[..., T], *arguments: Any, **settings: Any) -> tuple[float, T]:
    """Return the seconds that a call takes, and its result."""
    began = time.perf_counter()
    found = call(*arguments, **settings)
    return time.perf_counter() - began, found


def cost(call: Callable[[], object], work: float = 1) -> Callable[[], float]:
    """Return a function that measures a call, in seconds for each unit of its work."""
    return lambda: timed(call)[0] / work


def in_turns(rounds: int, *measures: Callable[[], Any]) -> np.ndarray:
    """Return what each finds in each round. Taking turns spreads a machine's drift over all."""
    found = np.array([[own() for own in measures] for _ in range(size(rounds, 1))])
    return found.swapaxes(0, 1)


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Confine this thread, and for good those that it starts. JAX's own flags do not do that."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(allowed)])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def fresh(function: Callable[..., T], *arguments: Any, **settings: Any) -> T:
    """Call a function in a new process, which has nothing in its caches."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments, **settings).result()


def peak_memory() -> int:
    """Return the most bytes that this process has held. `getrusage` would count its parent's."""
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def figure(value: float) -> str:
    """Round to two digits, since a third is not repeatable."""
    rounded = float(f"{value:.1e}")
    return f"{rounded:,.0f}" if rounded >= 10 else f"{rounded:#.2g}"


def duration(seconds: Any) -> str:
    """Write the median of some times."""
    middle = float(np.median(seconds))
    name, unit = next((own for own in _UNITS if middle >= own[1]), _UNITS[-1])
    return f"{figure(middle / unit)} {name}"


def megabytes(count: float) -> str:
    return f"{figure(count / 1e6)} MB"


def ratio(above: Any, below: Any) -> str:
    """Write the ratio of the medians, with its range over the rounds if there are several."""
    each, text = np.divide(above, below), figure(np.median(above) / np.median(below))
    return f"{text} ({figure(each.min())}–{figure(each.max())})" if each.size > 1 else text


def small(error: float) -> str:
    return f"{error:.0e}".replace("e-0", "e-")
