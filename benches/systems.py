"""What paths give for three systems, and how soon: ``python benches/systems.py [SHARE]``.

It prints the tables of the appendix. SHARE shortens every run.
"""

import os
import runpy
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

import pyatom

SHARE = float(sys.argv[1]) if len(sys.argv) > 1 else 1.0
OPTIONS = {"method": "adaptive", "trajectories": 512, "every": 1, "seed": 1, "progress": False}
BUILT = ("kepler(100, 0.6)", "h2_ion(0.2)", "h2_ion(12)", "helium", "helium(1)", "double_slit")


def clocks() -> np.ndarray:
    return np.array([time.perf_counter(), time.process_time()])


def report(name: str, estimate: float, error: float, exact: float, began: np.ndarray) -> None:
    wall, processor = clocks() - began
    found, miss = f"{estimate:.6f} ± {error:.6f}", f"{estimate / exact - 1:+.3%}"
    print(
        f"| {name} | {found} | {exact:.7g} | {miss} | {wall:.0f} s | {processor:.0f} s |",
        flush=True,
    )


def hydrogen() -> None:
    began = clocks()
    run = pyatom.simulate("1s", 50_000 * SHARE, dt=2 / 3, columns=["x", "y", "z"], **OPTIONS)
    tables = np.array([run.correlation(axis, max_lag=20).to_numpy() for axis in "xyz"])
    report("1s: polarisability, from z", *2 * tables[2, -1, 3:], 4.5, began)
    # The three axes are nearly independent.
    means, errors = tables.mean(axis=0), np.linalg.norm(tables, axis=0) / 3
    report("1s: polarisability, from x, y and z", 2 * means[-1, 3], 2 * errors[-1, 4], 4.5, began)
    for lag, exact in ((2, 0.39813892), (4, 0.17011414), (8, 0.03370955)):
        row = 3 * lag // 2
        report(f"1s: correlation at lag {lag}", means[row, 1], errors[row, 2], exact, began)


def helium() -> None:
    began = clocks()
    run = pyatom.simulate("helium", 3000 * SHARE, dt=0.25, **OPTIONS)
    report("helium: E", *run.summary().filter(quantity="E").row(0)[1:3], -2.903724, began)
    r12 = sum((pl.col(f"{axis}1") - pl.col(f"{axis}2")) ** 2 for axis in "xyz").sqrt()
    report("helium: ⟨r₁₂⟩", *run.mean(r12).row(0)[1:], 1.42207, began)
    *_, integral, error = run.correlation(pl.col("z1") + pl.col("z2"), max_lag=8).row(-1)
    report("helium: polarisability", 2 * integral, 2 * error, 1.3832, began)


def barrier() -> None:
    script, here = Path(__file__).resolve().parent.parent / "examples" / "barrier.py", Path.cwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        example = runpy.run_path(str(script))
        os.chdir(here)
    began, count = clocks(), max(64, round(5000 * SHARE))
    run = pyatom.simulate(example["packet"], 40, dt=40, trajectories=count, seed=1, progress=False)
    through = (run.trajectory.filter(step=1)["x"] > example["width"]).to_numpy()
    error = through.std() / count**0.5
    report("barrier: transmitted", through.mean(), error, example["quantum"], began)


if __name__ == "__main__":
    for name in BUILT:
        began = time.perf_counter()
        pyatom.state(name)
        print(f"{name} builds in {time.perf_counter() - began:.2f} s")
    print(
        "| Quantity | From the paths | Exact | Miss | Time | Processor |\n|---|---|---|---|---|---|"
    )
    hydrogen()
    helium()
    barrier()
