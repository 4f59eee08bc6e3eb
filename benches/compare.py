"""Measure pyatom beside numba and JAX, and print the ratios: ``python benches/compare.py``.

The two sides of a ratio are timed back to back, round after round, and the median is printed. On a
shared machine, whose speed drifts from second to second, best times would not be comparable.
"""

import argparse
import itertools
import os
import platform
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"

import numpy as np
import peers

import pyatom
from pyatom import _core

DT = pyatom.units.time("10 zs")
DIPOLE = pyatom.Superposition({"1s": 1, "2p0": 1})
ROWS = {"state": "2p+1", "method": "euler", "trajectories": 64, "seed": 1}
ROWS |= {"threads": 2, "progress": False}


class Case(NamedTuple):
    """One side of a ratio."""

    run: Callable[[], object]
    work: float  # in trajectory-steps
    warm: bool = False  # whether it runs once untimed, so that its memory has just been in use


def ours(state: Any, count: int, work: float, **settings: Any) -> Case:
    state = pyatom.state(state)
    settings = {"every": None, "threads": 1, "seed": 1, "progress": False, **settings}
    settings = {"method": "euler", **settings, "steps": work // count, "trajectories": count}
    return Case(lambda: pyatom.simulate(state, **settings), work)


def one_path(state: str, **settings: Any) -> Case:
    """Take 1e8 steps on two threads. The cost depends on the path, so each round has a new seed."""
    seeds, settings = itertools.count(1), {"threads": 2, **settings}
    return Case(lambda: ours(state, 1, 1e8, seed=next(seeds), **settings).run(), 1e8)


def numba(state: Any, dt: float = DT, method: str = "euler") -> Case:
    return Case(peers.with_numba(pyatom.state(state), 16, 100_000, dt, method), 1.6e6)


def scan(*states: str) -> Case:
    """Scan the paper's 8 caps with 100 trajectories."""
    settings = {"dt": [DT], "duration": 100_000 * DT, "threads": 1, "progress": False}
    return Case(lambda: [pyatom.scan_cutoff(own, **settings) for own in states], 8e7 * len(states))


def ones(rows: int, columns: int = 15) -> Case:
    """Fill the memory of so many rows on one core, and compute nothing."""
    return Case(lambda: [np.ones(rows) for _ in range(columns)], rows, warm=True)


def kept(rows: int, **settings: Any) -> Case:
    settings |= ROWS | {"steps": rows // 64, "every": 1}
    return Case(lambda: pyatom.simulate(**settings).trajectory, rows, warm=True)


def streamed(rows: int, **settings: Any) -> Case:
    settings |= ROWS | {"steps": rows // 64}
    return Case(lambda: sum(frame.height for frame in pyatom.stream(**settings)), rows, warm=True)


def stream_megabytes(rows: float) -> float:
    """Return the peak memory of a new process that sums a column of so many rows."""
    code = f"""
import pathlib, re, pyatom
sum(frame["E"].sum() for frame in pyatom.stream(steps={rows} // 64, **{ROWS}))
print(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
"""
    return int(subprocess.check_output([sys.executable, "-c", code])) / 1e3


def fresh_python(code: str) -> Case:
    """Start a process, with bytecode cached as in an installed package."""
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    return Case(lambda: subprocess.run([sys.executable, "-c", code], check=True, env=env), 1e6)


def side_by_side(case: Case) -> Case:
    """Run two copies at once. They share nothing, so this is the most that two cores can give."""

    def both() -> None:
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(lambda _: case.run(), range(2)))

    return Case(both, 2 * case.work)


def ratios() -> dict[str, tuple[Case, Case]]:
    """Return the cases whose costs are divided."""
    p = pyatom.state("2p+1")
    table = pyatom.CentralState(lambda r: -1 / r, l=1, m=1)
    base, ensemble, hundred = numba(p), ours(p, 64, 1e7), ours(p, 100, 2e7)
    seven_nodes = ours("10,5,2", 64, 1e7)
    noise = Case(lambda: _core.discard_noise(500_000), _core.discard_noise(16) / 16 * 500_000)
    return {
        "2p+1 ensemble: numba / pyatom": (base, ensemble),
        "2p+1 ensemble: JAX / pyatom": (
            Case(peers.with_jax(p, 4096, 200, DT), 4096 * 200),
            ensemble,
        ),
        "2p+1, one path of 1e6 steps: numba / pyatom": (base, ours(p, 1, 1e6)),
        **{
            f"{name}, one path of 1e8: numba / pyatom on 2 threads": (numba(name), one_path(name))
            for name in ("1s", "2p+1", "2p0", "2s", "3d+2")
        },
        "the same for 2p+1, with the default rows": (
            base,
            one_path("2p+1", every="auto")._replace(warm=True),
        ),
        "Metropolis 2s: numba / pyatom": (
            numba("2s", 4.0, "metropolis"),
            ours("2s", 64, 5e6, method="metropolis"),
        ),
        "1s + 2p0: numba / pyatom": (numba(DIPOLE), ours(DIPOLE, 64, 5e6)),
        "numba's 2p+1 / scan of 2s": (base, scan("2s")),
        "numba's 2p+1 / scan of 2p0": (base, scan("2p0")),
        "numba's 2p+1 / both scans": (base, scan("2s", "2p0")),
        "2p+1: closed form / table": (ensemble, ours(table, 64, 1e7)),
        "Metropolis 2p+1: closed form / table": (
            ours(p, 64, 5e6, method="metropolis"),
            ours(table, 64, 5e6, method="metropolis"),
        ),
        "100 trajectories: 1 thread / 2": (hundred, ours(p, 100, 4e7, threads=2)),
        "100 trajectories: 1 run / 2 at once": (hundred, side_by_side(hundred)),
        "2 trajectories: 1 thread / 2": (ours(p, 2, 4e7), ours(p, 2, 4e7, threads=2)),
        "2p+1 / its noise alone": (ensemble, noise),
        "(10,5,2), with 7 nodes / 2p+1": (seven_nodes, ensemble),
        "(100,60,31), with 68 nodes / (10,5,2)": (ours("100,60,31", 64, 5e6), seven_nodes),
        "1e5 short trajectories / 64 long ones": (ours(p, 100_000, 5e7), ensemble),
        "every step kept / np.ones, warm": (kept(8_000_000), ones(8_000_000)),
        "every step streamed / np.ones, warm": (streamed(8_000_000), ones(8_000_000)),
        "kept with x, y and z / np.ones, warm": (
            kept(8_000_000, columns=_core.COLUMNS),
            ones(8_000_000, 18),
        ),
        "streamed with x, y and z / np.ones, warm": (
            streamed(8_000_000, columns=_core.COLUMNS),
            ones(8_000_000, 18),
        ),
        "start and 1000 steps / numpy and polars (ms)": (
            fresh_python("import pyatom; pyatom.simulate('2p+1', steps=1000)"),
            fresh_python("import numpy, polars"),
        ),
    }


def nanoseconds(case: Case) -> float:
    if case.warm:
        case.run()
    began = time.perf_counter()
    case.run()
    return 1e9 * (time.perf_counter() - began) / case.work


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--only", default="", help="measure only what has this text in its name")
    options = parser.parse_args()
    rounds = max(1, options.rounds)
    pairs = {name: pair for name, pair in ratios().items() if options.only in name}
    warnings.simplefilter("ignore", pyatom.AccuracyWarning)
    print(f"{platform.machine()}, {pyatom.build_info()}\n")
    print("| Costs compared | ns a trajectory-step | Ratio | Quartiles |\n|---|---|---|---|")
    # One more round comes first, to compile the peers.
    times = np.array(
        [[list(map(nanoseconds, pair)) for pair in pairs.values()] for _ in range(rounds + 1)]
    )
    for index, name in enumerate(pairs):
        pair = times[1:, index].T
        low, middle, high = np.percentile(pair[0] / pair[1], [25, 50, 75])
        costs = " / ".join(f"{cost:.1f}" for cost in np.median(pair, axis=1))
        print(f"| {name} | {costs} | {middle:.2f} | {low:.2f}–{high:.2f} |")
    name = "peak memory of stream: 1e9 rows / 1e8 (MB)"
    if options.only in name and sys.platform == "linux":
        long, short = stream_megabytes(1e9), stream_megabytes(1e8)
        print(f"| {name} | {long:.0f} / {short:.0f} | {long / short:.2f} | |")


if __name__ == "__main__":
    main()
