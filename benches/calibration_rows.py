"""How often two errors cover a statistic of rows: ``python benches/calibration_rows.py``.

It prints the table of the appendix, from 200 seeds.
"""

import math
import warnings
from collections.abc import Callable

import polars as pl

import pyatom

SEEDS = 200
R = pl.col("r")
# Each returns an estimate and its error, beside the exact value.
Measure = Callable[[pyatom.Run], tuple[float, float | None]]
STEADY: dict[str, tuple[Measure, float]] = {
    "mean of r²": (lambda run: run.mean(R**2).row(0)[1:], 3),
    "share with r > 4": (lambda run: run.mean(R > 4).row(0)[1:], 41 * math.exp(-8)),
    "⟨z(0) z(2)⟩": (lambda run: run.correlation("z", max_lag=2).row(-1)[1:3], 0.39813892),
    "its whole integral": (lambda run: run.correlation("z").row(-1)[3:], 2.25),
}
DIPOLE = 128 * math.sqrt(2) / 243 * math.cos(3)
CASES = [
    ("1s", 1, 20_000, STEADY),
    ("1s", 16, 2000, STEADY),
    ("1s", 256, 200, STEADY),
    ("1s + 2p0", 256, 8, {"z at the end": (lambda run: run.ensemble("z").row(-1)[1:], DIPOLE)}),
]


def coverage(
    state: str, count: int, duration: float, measures: dict[str, tuple[Measure, float]]
) -> None:
    options = {"method": "adaptive", "dt": 0.5, "every": 1, "columns": ["r", "z"], "threads": 1}
    hits: dict[str, list[bool]] = {name: [] for name in measures}
    for seed in range(SEEDS):
        run = pyatom.simulate(
            state, duration, trajectories=count, seed=seed, progress=False, **options
        )
        for name, (measure, exact) in measures.items():
            estimate, error = measure(run)
            if error is not None:
                hits[name].append(abs(estimate - exact) < 2 * error)
    for name, found in hits.items():
        covered = f"{sum(found) / len(found):.1%}" if found else "–"
        cells = (state, f"{count} × {duration:,}", name, covered, SEEDS - len(found))
        print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pyatom.AccuracyWarning)
    print("| State | Run (au) | Statistic | Covered | Withheld |\n|---|---|---|---|---|")
    for case in CASES:
        coverage(*case)
