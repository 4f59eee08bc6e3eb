"""Memory, rows, checkpoints, Ctrl-C, and what is sent to workers."""

import multiprocessing
import os
import pickle
import signal
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import pyatom
from pyatom._engine.ensemble import Ensemble
from pyatom._storage import checkpoint
from timed.measure import (
    QUIET,
    Table,
    cost,
    duration,
    figure,
    fresh,
    in_turns,
    megabytes,
    peak_memory,
    size,
    timed,
)

PAPER: dict[str, Any] = {"state": "2p+1", "method": "euler"} | QUIET


def one_run(stored: bool, **settings: Any) -> tuple[float, int, int]:
    """Return the seconds and the peak memory of a run, and the bytes that it stored."""
    pyatom.simulate("2p+1", steps=1)
    with tempfile.TemporaryDirectory() as folder:
        seconds, _ = timed(pyatom.simulate, **PAPER | settings, out=folder if stored else None)
        return seconds, peak_memory(), sum(own.stat().st_size for own in Path(folder).rglob("*"))


def plain_writes(total: int) -> float:
    """Return the seconds that so many bytes take to write, flushed as a run's files are."""
    count = -(-total // 60_000_000)
    block = os.urandom(total // count)
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        for index in range(count):
            with (Path(folder) / str(index)).open("wb") as file:
                file.write(block)
                os.fsync(file.fileno())
        return time.perf_counter() - began


def long_runs() -> Table:
    yield ["Run", "Time", "Memory", "On disk"]
    for name, paths, steps in (
        ("64 paths of 10⁵ steps", 64, 1e5),
        ("64 paths of 10⁷ steps", 64, size(1e7, 1e3)),
        ("10⁴ paths of 1,000 steps", 1e4, 1000),
        ("10⁶ paths of 1,000 steps", size(1e6, 100), 1000),
        ("One path of 10⁹ steps", 1, size(1e9, 1e5)),
    ):
        seconds, peak, _ = fresh(one_run, False, trajectories=paths, steps=steps, snapshots=2)
        yield [name, duration(seconds), megabytes(peak), ""]
    for name, steps, columns in (
        ("3 million rows of r, θ and φ, to disk", 3e4, ["r", "theta", "phi"]),
        ("30 million such rows", 3e5, ["r", "theta", "phi"]),
        ("30 million rows of the default columns", 3e5, None),
    ):
        settings = {"trajectories": 100, "steps": size(steps, 100), "every": 1, "columns": columns}
        seconds, peak, written = fresh(one_run, True, **settings)
        yield [name, duration(seconds), megabytes(peak), megabytes(written)]
    yield ["Plain writes of as many bytes", duration(plain_writes(written)), "", ""]


def rows() -> Table:
    count = size(8_000_000, 64_000)
    settings = PAPER | {"trajectories": 64, "steps": count // 64, "every": 1}
    width = pyatom.simulate(**settings).trajectory.width
    cases = {
        "Kept in memory": lambda: pyatom.simulate(**settings).trajectory,
        "Handed on by `stream`": lambda: sum(own.height for own in pyatom.stream(**settings)),
        "`np.ones` of as many bytes, on one core": lambda: [np.ones(count) for _ in range(width)],
    }
    yield ["A row", "Time"]
    for name, call in cases.items():
        # The memory has then just been in use.
        call()
        yield [name, duration(in_turns(5, cost(call, count)))]


def checkpoint_share() -> float:
    """Time the writes themselves, since two whole runs differ by more than that from chance."""
    write, spent = checkpoint.Writer._write_state, []
    checkpoint.Writer._write_state = lambda *given: spent.append(timed(write, *given)[0])
    seconds, *_ = one_run(True, trajectories=100, steps=size(2.5e7, 1e4))
    return sum(spent) / seconds


def ctrl_c(stored: bool, **settings: Any) -> float:
    """Return the seconds from Ctrl-C to KeyboardInterrupt."""
    pressed = []

    def press() -> None:
        pressed.append(time.perf_counter())
        os.kill(os.getpid(), signal.SIGINT)

    # A job in the background inherits an ignored SIGINT.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as folder:
        threading.Timer(size(5, 1), press).start()
        try:
            pyatom.simulate(**PAPER | settings, out=folder if stored else None)
        except KeyboardInterrupt:
            return time.perf_counter() - pressed[0]
    raise RuntimeError("the run ended before Ctrl-C")


def cluster() -> Any:
    from distributed import Client

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    return Client(n_workers=2, threads_per_worker=1, **local)


def overheads() -> Table:
    yield ["Cost", "Measured"]
    yield ["Writing checkpoints, as a share of a run", f"{figure(100 * fresh(checkpoint_share))}%"]
    for name, stored, settings in (
        ("in one long path", False, {"steps": 1e11}),
        ("while every step goes to disk", True, {"trajectories": 100, "steps": 1e6, "every": 1}),
        ("with a million paths", False, {"trajectories": size(1e6, 1e4), "steps": 1e7}),
    ):
        yield [f"The wait after Ctrl-C, {name}", duration(fresh(ctrl_c, stored, **settings))]

    run = pyatom.simulate(**PAPER, steps=16, trajectories=1024, snapshots=None)
    task = Ensemble.begin(run.data.ensemble.plan).tasks(1, 1024, 1)[0]
    for name, sent in (("sent to a worker", task), ("that it returns, without rows", task.run())):
        yield [f"Bytes a path {name}", figure(len(pickle.dumps(sent)) / 1024)]
    with cluster() as client:
        executor = client.get_executor(pure=False)

        def batch(count: int) -> None:
            for future in [executor.submit(task.run) for _ in range(count)]:
                future.result()

        batch(8)
        count = size(200, 4)
        few, many = in_turns(3, cost(partial(batch, 2)), cost(partial(batch, count), count))
    yield ["A round trip through Dask", duration(few)]
    yield [f"Each of {count} tasks that are sent to Dask at once", duration(many)]


def large_states() -> Iterator[tuple[str, dict[str, Any]]]:
    x, t = np.linspace(-16, 16, 256), np.linspace(0, 2, 65)
    spread = 1 + 1j * t[:, None]
    line = np.exp(-(x**2) / (2 * spread)) / np.sqrt(spread)
    grid = pyatom.Grid(line[:, :, None] * line[:, None], {"x": x, "y": x}, times=t)
    yield "A `Grid` of 65 × 256²", {"state": grid, "trajectories": size(20_000, 64)}
    solved = pyatom.evolve(
        lambda x, y: np.exp(-(x**2 + y**2) / 2 + 2j * x),
        lambda x, y: (x**2 + y**2) / 2,
        [(-9, 9)] * 2,
        3,
        points=256,
    )
    yield "`evolve` on 256²", {"state": solved, "trajectories": size(2000, 64)}
    yield "H₂O", {"state": "H2O", "method": "metropolis", "steps": 400, "trajectories": 64}


def submitted(executor: Any, **settings: Any) -> int:
    """Return the bytes that a run submits."""
    sizes, submit = [], executor.submit

    def counted(*call: Any, **options: Any) -> Any:
        sizes.append(len(pickle.dumps(call)))
        return submit(*call, **options)

    with mock.patch.object(executor, "submit", counted):
        pyatom.simulate(**settings, executor=executor, **QUIET)
    return sum(sizes)


def transfers() -> Table:
    warnings.filterwarnings("ignore", "Sending large graph")
    yield ["State", "Its size", "Sent to a pool of processes", "Sent to Dask"]
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool, cluster() as client:
        for name, settings in large_states():
            plan = pyatom.simulate(**settings | {"trajectories": 1}, **QUIET).data.ensemble.plan
            sent = (submitted(executor, **settings) for executor in (pool, client))
            yield [name, *map(megabytes, (len(pickle.dumps(plan.model)), *sent))]
