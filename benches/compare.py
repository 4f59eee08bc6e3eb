"""Measure pyatom beside numba and JAX, and print the ratios: ``python benches/compare.py``.

The two sides of a ratio are timed back to back, round after round, and the median is printed. On a
shared machine, whose speed drifts from second to second, best times would not be comparable.
"""

import argparse
import os
import platform
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"

import numpy as np
import peers

import pyatom
from pyatom import _core

DT = pyatom.units.time("10 zs")
DIPOLE = pyatom.Superposition({"1s": 1, "2p0": 1})
Case = tuple[Callable[[], object], float]  # a function, and the trajectory-steps that it takes


def ours(state: Any, count: int, work: float, **settings: Any) -> Case:
    state = pyatom.state(state)
    settings = {"every": None, "threads": 1, "seed": 1, "progress": False, **settings}
    return lambda: pyatom.simulate(state, steps=work // count, trajectories=count, **settings), work


def numba(state: Any, dt: float = DT, method: str = "euler") -> Case:
    return peers.with_numba(pyatom.state(state), 16, 100_000, dt, method), 1.6e6


def scan(*states: str) -> Case:
    """Scan the paper's 8 caps with 100 trajectories."""
    settings = {"dt": [DT], "duration": 100_000 * DT, "threads": 1, "progress": False}
    return lambda: [pyatom.scan_cutoff(state, **settings) for state in states], 8e7 * len(states)


def fresh_memory(rows: int) -> Case:
    """Fill as much new memory as the 15 columns of kept rows do, and compute nothing."""
    return lambda: [np.ones(rows) for _ in range(15)], rows


def fresh_python(code: str) -> Case:
    return lambda: subprocess.run([sys.executable, "-c", code], check=True), 1e6


def side_by_side(case: Case) -> Case:
    """Run two copies at once. They share nothing, so this is the most that two cores can give."""

    def both() -> None:
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(lambda _: case[0](), range(2)))

    return both, 2 * case[1]


def ratios() -> dict[str, tuple[Case, Case]]:
    """Return the cases whose costs are divided."""
    p = pyatom.state("2p+1")
    table = pyatom.CentralState(lambda r: -1 / r, l=1, m=1)
    base, ensemble, hundred = numba(p), ours(p, 64, 1e7), ours(p, 100, 2e7)
    seven_nodes = ours("10,5,2", 64, 1e7)
    noise = (lambda: _core.discard_noise(500_000), _core.discard_noise(16) / 16 * 500_000)
    return {
        "2p+1 ensemble: numba / pyatom": (base, ensemble),
        "2p+1 ensemble: JAX / pyatom": ((peers.with_jax(p, 4096, 200, DT), 4096 * 200), ensemble),
        "2p+1 single: numba / pyatom": (base, ours(p, 1, 5e6)),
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
        "2 trajectories: 1 thread / 2": (ours(p, 2, 8e6), ours(p, 2, 1.6e7, threads=2)),
        "2p+1 / its noise alone": (ensemble, noise),
        "(10,5,2), with 7 nodes / 2p+1": (seven_nodes, ensemble),
        "(100,60,31), with 68 nodes / (10,5,2)": (ours("100,60,31", 64, 5e6), seven_nodes),
        "1e5 short trajectories / 64 long ones": (ours(p, 100_000, 5e7), ensemble),
        "every step kept / filling its memory, on 2 threads": (
            ours(p, 64, 8e6, every=1, threads=2),
            side_by_side(fresh_memory(4_000_000)),
        ),
        "start and 1000 steps / numpy and polars (ms)": (
            fresh_python("import pyatom; pyatom.simulate('2p+1', steps=1000)"),
            fresh_python("import numpy, polars"),
        ),
    }


def nanoseconds(case: Case) -> float:
    began = time.perf_counter()
    case[0]()
    return 1e9 * (time.perf_counter() - began) / case[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=15)
    rounds, pairs = max(1, parser.parse_args().rounds), ratios()
    warnings.simplefilter("ignore", pyatom.AccuracyWarning)
    print(f"{platform.machine()}, {pyatom.build_info()}\n")
    print("| Costs compared | ns a trajectory-step | Ratio | Quartiles |\n|---|---|---|---|")
    # One more round comes first, to compile the peers.
    times = np.array(
        [[list(map(nanoseconds, pair)) for pair in pairs.values()] for _ in range(rounds + 1)]
    )
    for name, pair in zip(pairs, times[1:].transpose(1, 2, 0), strict=True):
        low, middle, high = np.percentile(pair[0] / pair[1], [25, 50, 75])
        costs = " / ".join(f"{cost:.1f}" for cost in np.median(pair, axis=1))
        print(f"| {name} | {costs} | {middle:.2f} | {low:.2f}–{high:.2f} |")


if __name__ == "__main__":
    main()
