"""Passage times beside quadrature: ``python benches/passages.py [times] [calibration]``.

It prints the figures of the appendix. Each part takes a few minutes on two cores.
"""

import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import polars as pl
from tables import print_tables

import pyatom
from pyatom._engine.methods import segment

TABLE = pl.read_csv(Path(__file__).resolve().parent.parent / "tests" / "data" / "paths.csv")
WELLS = pyatom.Wavefunction(lambda x: np.exp(-((x - 2) ** 2) / 2) + np.exp(-((x + 2) ** 2) / 2))
SEEDS = range(200)


def search(system: str, start: float, end: float, **options: Any) -> dict[str, tuple[float, float]]:
    """Return each statistic and its error, for a system as the table names it."""
    if system.startswith("exp"):
        passage = pyatom.first_passage(WELLS, lambda x: x >= end, start=(start,), **options)
    else:
        state, _, cap = system.partition(" capped at ")
        target = (lambda r: r <= end) if end < start else (lambda r: r >= end)
        options |= {"start": (start, np.pi / 2, 0), "v_max": cap or None}
        passage = pyatom.first_passage(state, target, **options)
    return {row[0]: row[1:3] for row in passage.summary().rows()}


def exact(system: str, start: float, end: float) -> dict[str, float]:
    rows = TABLE.filter(
        pl.col("quantity").str.contains(f"from .={start} to .={end}$"), system=system
    )
    return {
        "mean" if quantity.startswith("mean") else "std": value
        for quantity, value in rows.select("quantity", "value").rows()
    }


def timed(system: str, start: float, end: float, count: float, label: str = "") -> list[str]:
    began = time.perf_counter()
    found = search(system, start, end, trajectories=count, seed=1, progress=False)
    seconds, cells = time.perf_counter() - began, {"std": ""}
    for name, value in exact(system, start, end).items():
        estimate, error = 100 * np.array(found[name]) / value
        cells[name] = f"{estimate - 100:+.2f} ± {error:.2f}"
    system = re.sub(r"^exp.*", "The double well", system) + label
    return [
        system,
        f"{start} → {end}",
        f"{count:,.0f}",
        cells["mean"],
        cells["std"],
        f"{seconds:.1f}",
    ]


def times() -> Iterator[list[str]]:
    yield ["State", "Way", "Paths", "Mean (%)", "Spread (%)", "Seconds"]
    yield timed("1s", 2, 1, 2e5)
    yield timed("1s", 0, 1, 2e5)
    yield timed("1s", 1, 4, 2e5)
    yield timed("2p+1", 8, 3, 2e5)
    yield timed("2s", 5, 3, 2e5)
    yield timed("2s", 5, 12, 2e5)
    yield timed(TABLE.filter(pl.col("system").str.starts_with("exp"))["system"].item(), -2, 2, 2e5)
    yield timed("2s capped at 0.1 c", 5, 1, 1000)
    with mock.patch.object(segment, "REACH_SQUARED", 0):
        yield timed("1s", 2, 1, 5e4, ", with no test between steps")


def calibration() -> Iterator[list[str]]:
    yield ["State", "Way", "Paths", "Seeds", "Mean covered", "Spread covered"]
    cases = [("1s", 2, 1, 100), ("1s", 2, 1, 2000), ("2p+1", 8, 3, 2000)]
    for *way, count in cases:
        found = [search(*way, trajectories=count, seed=seed) for seed in SEEDS]
        shares = []
        for name, value in exact(*way).items():
            estimate, error = np.array([own[name] for own in found], float).T
            covered = np.mean(np.abs(estimate - value) < 2 * error)
            shares.append("withheld" if np.isnan(error).all() else f"{covered:.1%}")
        yield [way[0], f"{way[1]} → {way[2]}", f"{count:,}", f"{SEEDS[0]}–{SEEDS[-1]}", *shares]


if __name__ == "__main__":
    print_tables(times, calibration)
