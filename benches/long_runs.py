"""Memory, streaming, checkpoints, Ctrl-C and the cost of a task: ``python benches/long_runs.py``.

Each run has a fresh process, so that its peak memory is its own. It needs 13 GB of temporary space.
``python benches/long_runs.py transfers`` only measures what is sent to workers.
"""

import multiprocessing
import os
import pickle
import resource
import signal
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from tables import print_tables

import pyatom
from pyatom._engine import executors
from pyatom._engine.ensemble import Ensemble
from pyatom._engine.task import Result, Task
from pyatom._storage import checkpoint

PAPER: dict[str, Any] = {"state": "2p+1", "method": "euler", "progress": False}


def fresh(function: Callable[..., Any], *arguments: Any, **settings: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments, **settings).result()


def measure(stream: bool, **settings: Any) -> tuple[float, float]:
    """Return the seconds and the peak megabytes of one run."""
    pyatom.simulate("2p+1", steps=1)
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        pyatom.simulate(**PAPER, seed=1, out=folder if stream else None, **settings)
        return time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def on_cold_memory(rows: bool) -> float:
    """Return the nanoseconds a row of keeping every step, or else of np.ones for the same bytes."""
    pyatom.simulate("2p+1", steps=1)
    # A virtual machine may by then have given its free memory back to the host.
    time.sleep(10)
    began = time.perf_counter()
    if rows:
        pyatom.simulate(**PAPER, steps=250_000, trajectories=64, every=1)
    else:
        _ = [np.ones(16_000_000) for _ in range(15)]
    return (time.perf_counter() - began) / 16e-3


def disk_speed() -> float:
    """Return the megabytes a second of plain writes, flushed as the parts are."""
    block = os.urandom(60_000_000)
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        for index in range(30):
            with (Path(folder) / str(index)).open("wb") as file:
                file.write(block)
                os.fsync(file.fileno())
        return 1800 / (time.perf_counter() - began)


def checkpoint_share() -> tuple[float, int]:
    """Return the share of a run's time spent writing checkpoints, and their number.

    Two whole runs differ by more than that from chance alone, so the writes themselves are timed.
    """
    write, spent = checkpoint.Writer._write_state, []

    def timed(*arguments: Any) -> None:
        began = time.perf_counter()
        write(*arguments)
        spent.append(time.perf_counter() - began)

    checkpoint.Writer._write_state = timed
    seconds, _ = measure(True, trajectories=100, steps=1.5e7, every=None)
    return sum(spent) / seconds, len(spent)


def ctrl_c(stream: bool, **settings: Any) -> float:
    """Return the seconds from Ctrl-C to KeyboardInterrupt."""
    pressed = []

    def press() -> None:
        pressed.append(time.perf_counter())
        os.kill(os.getpid(), signal.SIGINT)

    with tempfile.TemporaryDirectory() as folder:
        threading.Timer(6, press).start()
        try:
            pyatom.simulate(**PAPER, out=folder if stream else None, **settings)
        except KeyboardInterrupt:
            return time.perf_counter() - pressed[0]
    raise RuntimeError("the run ended before Ctrl-C")


def tasks() -> None:
    from distributed import Client

    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as client:
        executor = client.get_executor(pure=False)
        for count in (1, 64, 1024):
            plan = pyatom.simulate(
                "2p+1", steps=16, trajectories=count, every=None, snapshots=None
            ).data.ensemble.plan
            task = Ensemble.begin(plan).tasks(1, count, 1)[0]
            sizes = len(pickle.dumps(task)), len(pickle.dumps(task.run()))
            print(f"a task of {count} trajectories: {sizes[0]:,} bytes out, {sizes[1]:,} back")
        for batch in (2, 2, 200):
            began = time.perf_counter()
            for future in [executor.submit(task.run) for _ in range(batch)]:
                future.result()
            print(f"{batch} empty tasks through Dask: {1e3 * (time.perf_counter() - began):.0f} ms")


def large_states() -> Iterator[tuple[str, dict[str, Any]]]:
    x, t = np.linspace(-16, 16, 256), np.linspace(0, 2, 65)
    spread = 1 + 1j * t[:, None]
    line = np.exp(-(x**2) / (2 * spread)) / np.sqrt(spread)
    grid = pyatom.Grid(line[:, :, None] * line[:, None], {"x": x, "y": x}, times=t)
    yield "A Grid of 65 × 256²", {"state": grid, "trajectories": 20_000}
    solved = pyatom.evolve(
        lambda x, y: np.exp(-(x**2 + y**2) / 2 + 2j * x),
        lambda x, y: (x**2 + y**2) / 2,
        [(-9, 9)] * 2,
        3,
        points=256,
    )
    yield "`evolve` on 256²", {"state": solved, "trajectories": 2000}
    yield "H₂O", {"state": "H2O", "method": "metropolis", "steps": 400, "trajectories": 64}


def whole_tasks(self: Any, tasks: list[Task], _: Any) -> Iterator[Result]:
    """Stand in for `Resources.run`, and send the state with every task."""
    if self.executor is None:
        return (task.run() for task in tasks)
    options = {} if isinstance(self.executor, ProcessPoolExecutor) else {"pure": False}
    futures = [self.executor.submit(task.run, **options) for task in tasks]
    return (future.result() for future in futures)


def sent(executor: Any, **settings: Any) -> str:
    """Return the megabytes that a run submits and, from a second run, its seconds."""
    sizes, submit = [], executor.submit

    def counted(*call: Any, **options: Any) -> Any:
        sizes.append(len(pickle.dumps(call)))
        return submit(*call, **options)

    settings |= {"executor": executor, "seed": 1, "every": None, "progress": False}
    with mock.patch.object(executor, "submit", counted):
        pyatom.simulate(**settings)
    began = time.perf_counter()
    pyatom.simulate(**settings)
    return f"{sum(sizes) / 1e6:.3g} MB, {time.perf_counter() - began:.2f} s"


def transfers() -> Iterator[list[str]]:
    """Dask's second worker fetches its copy from the first, which is not counted."""
    from distributed import Client

    warnings.filterwarnings("ignore", "Sending large graph")
    yield ["State", "Size", "Two workers of", "Sent with every task", "Sent once"]
    local: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool,
        Client(n_workers=2, threads_per_worker=1, **local) as client,
    ):
        for name, settings in large_states():
            plan = pyatom.simulate(**settings | {"trajectories": 1}).data.ensemble.plan
            size = f"{len(pickle.dumps(plan.model)) / 1e6:.3g} MB"
            for kind, executor in (("a pool", pool), ("Dask", client)):
                with mock.patch.object(executors.Resources, "run", whole_tasks):
                    before = sent(executor, **settings)
                yield [name, size, kind, before, sent(executor, **settings)]


def main() -> None:
    for steps in (1e5, 1e7):
        print(
            "{:g} steps × 64, no rows: {:.1f} s, {:.0f} MB".format(
                steps, *fresh(measure, False, trajectories=64, steps=steps, every=None)
            )
        )
    for count in (1e4, 1e5, 1e6):
        print(
            "{:g} trajectories × 1000 steps: {:.2f} s, {:.0f} MB".format(
                count,
                *fresh(measure, False, trajectories=count, steps=1000, every=None, snapshots=2),
            )
        )
    for steps in (1e8, 1e9):
        seconds, peak = fresh(measure, False, steps=steps, every=None)
        print(f"one path of {steps:g} steps, no rows: {seconds:.1f} s, {peak:.0f} MB")
    for rows, columns in ((1e7, None), (1e8, None), (1e8, ["r", "theta", "phi"])):
        seconds, peak = fresh(
            measure, True, trajectories=100, steps=rows / 100, every=1, columns=columns
        )
        print(
            f"{rows:g} rows of {columns or 'all columns'} to disk: "
            f"{rows / seconds / 1e6:.1f} million a second, {peak:.0f} MB"
        )
    cold = [fresh(on_cold_memory, rows) for rows in (True, False)]
    print("on cold memory, every step kept / np.ones: {:.0f} / {:.0f} ns a row".format(*cold))
    print(f"plain writes: {disk_speed():.0f} MB a second, at 120 bytes a row of all columns")
    print("checkpoints take {:.2%} of the time, in {} of them".format(*fresh(checkpoint_share)))
    for name, stream, settings in (
        ("one trajectory", False, {"steps": 1e10}),
        ("every step to disk", True, {"trajectories": 100, "steps": 1e6, "every": 1}),
        ("a million trajectories", False, {"trajectories": 1e6, "every": None}),
    ):
        print(f"Ctrl-C, {name}: {fresh(ctrl_c, stream, **settings):.2f} s")
    tasks()


if __name__ == "__main__":
    if not sys.argv[1:]:
        main()
    print_tables(transfers)
