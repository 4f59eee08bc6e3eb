"""Measure pyatom beside numba and JAX, and print the ratios: ``python benches/compare.py``.

The cases take turns, round after round, and each keeps its best time, so that a busy moment on the
machine does not fall on one side of a ratio.
"""

import argparse
import os
import platform
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"

import peers

import pyatom
from pyatom import _core

DT = pyatom.units.time("10 zs")
DIPOLE = pyatom.Superposition({"1s": 1, "2p0": 1})
Case = tuple[Callable[[], object], float]  # a function, and the trajectory-steps that it takes


def ours(state: Any, count: int, work: float, **settings: Any) -> Case:
    settings = {"every": None, "threads": 1, "seed": 1, "progress": False, **settings}
    return lambda: pyatom.simulate(state, steps=work // count, trajectories=count, **settings), work


def numba(state: Any, dt: float = DT, method: str = "euler") -> Case:
    return peers.with_numba(pyatom.state(state), 16, 100_000, dt, method), 1.6e6


def scan(state: str) -> Case:
    caps, known = pyatom.scanning.PAPER_CAPS, pyatom.state(state)
    return lambda: pyatom.scan_cutoff(
        known, caps, [DT], 50_000 * DT, threads=1, progress=False
    ), 4e7


def fresh_python(code: str) -> Case:
    return lambda: subprocess.run([sys.executable, "-c", code], check=True), 1e6


def cases() -> dict[str, Case]:
    p = pyatom.state("2p+1")
    table = pyatom.CentralState(lambda r: -1 / r, l=1, m=1)
    return {
        "numba 2p+1": numba(p),
        "JAX 2p+1": (peers.with_jax(p, 4096, 200, DT), 4096 * 200),
        "noise alone": (lambda: _core.discard_noise(10**6), _core.discard_noise(16) / 16 * 10**6),
        "2p+1 ensemble": ours(p, 64, 1.28e7),
        "2p+1 single": ours(p, 1, 6.4e6),
        "(10,5,2) ensemble": ours(pyatom.state("10,5,2"), 64, 1.28e7),
        "100 trajectories, 1 thread": ours(p, 100, 2e7),
        "100 trajectories, 2 threads": ours(p, 100, 4e7, threads=2),
        "2 trajectories, 1 thread": ours(p, 2, 1e7),
        "2 trajectories, 2 threads": ours(p, 2, 2e7, threads=2),
        "scan 2s": scan("2s"),
        "scan 2p0": scan("2p0"),
        "numba Metropolis 2s": numba("2s", 2.0, "metropolis"),
        "Metropolis 2s": ours(pyatom.state("2s"), 64, 6.4e6, method="metropolis"),
        "numba 1s + 2p0": numba(DIPOLE),
        "1s + 2p0": ours(DIPOLE, 64, 6.4e6),
        "tabulated 2p+1": ours(table, 64, 1.28e7),
        "tabulated 2p+1, Metropolis": ours(table, 64, 6.4e6, method="metropolis"),
        "2p+1, Metropolis": ours(p, 64, 6.4e6, method="metropolis"),
        "every step kept, 2 threads": ours(p, 64, 6.4e6, every=1, threads=2),
        "import numpy, polars (ms)": fresh_python("import numpy, polars"),
        "import pyatom, 1000 steps (ms)": fresh_python(
            "import pyatom; pyatom.simulate('2p+1', steps=1000)"
        ),
    }


def ratios(ns: dict[str, float]) -> dict[str, float]:
    base, ensemble = ns["numba 2p+1"], ns["2p+1 ensemble"]
    return {
        "2p+1 ensemble, times numba's speed": base / ensemble,
        "2p+1 ensemble, times JAX's speed": ns["JAX 2p+1"] / ensemble,
        "2p+1 single, times numba's speed": base / ns["2p+1 single"],
        "scan, times the speed of numba's 2p+1": 2 * base / (ns["scan 2s"] + ns["scan 2p0"]),
        "Metropolis 2s, times numba's speed": ns["numba Metropolis 2s"] / ns["Metropolis 2s"],
        "1s + 2p0, times numba's speed": ns["numba 1s + 2p0"] / ns["1s + 2p0"],
        "tabulated, times the closed form's speed": ensemble / ns["tabulated 2p+1"],
        "the same under Metropolis": ns["2p+1, Metropolis"] / ns["tabulated 2p+1, Metropolis"],
        **{
            f"two threads at {count}, times one's speed": ns[f"{count} trajectories, 1 thread"]
            / ns[f"{count} trajectories, 2 threads"]
            for count in (100, 2)
        },
        "2p+1 ensemble, times the cost of its noise": ensemble / ns["noise alone"],
        "(10,5,2), times the cost of 2p+1": ns["(10,5,2) ensemble"] / ensemble,
        "start-up, times that of numpy and polars": ns["import pyatom, 1000 steps (ms)"]
        / ns["import numpy, polars (ms)"],
        "million rows a second, in memory": 1e3 / ns["every step kept, 2 threads"],
    }


def best_times(chosen: dict[str, Case], rounds: int) -> dict[str, float]:
    best = dict.fromkeys(chosen, float("inf"))
    for _ in range(rounds):
        for name, (function, work) in chosen.items():
            began = time.perf_counter()
            function()
            best[name] = min(best[name], 1e9 * (time.perf_counter() - began) / work)
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=10, help="the first also compiles the peers")
    warnings.simplefilter("ignore", pyatom.AccuracyWarning)
    ns = best_times(cases(), max(2, parser.parse_args().rounds))
    print(f"{platform.machine()}, {pyatom.build_info()}\n\nns per trajectory-step")
    print("\n".join(f"  {name:44}{value:8.1f}" for name, value in ns.items()), "\n\nratios")
    print("\n".join(f"  {name:44}{value:8.2f}" for name, value in ratios(ns).items()))


if __name__ == "__main__":
    main()
