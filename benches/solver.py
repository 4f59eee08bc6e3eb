"""The solver beside the reference tables: ``python benches/solver.py``."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy import stats
from tables import print_tables

import pyatom

DATA = Path(__file__).resolve().parent.parent / "tests" / "data"
SLITS = pl.read_csv(DATA / "slits.csv").to_numpy()
WAVES = pl.read_csv(DATA / "waves.csv").filter(pl.col("system").str.contains("cosh"))
BOX = [(-40, 40)] * 2
QUIET = {"seed": 1, "every": None, "progress": False}


def packet(x: Any, y: Any) -> Any:
    return np.exp(-((x + 10) ** 2) / 8 - y**2 / 32 + 3j * x)


def wall(x: Any, y: Any) -> Any:
    return 20 * np.exp(-2 * x**2) * (1 - np.exp(-((y - 3) ** 4)) - np.exp(-((y + 3) ** 4)))


def median_miss(ends: Any) -> float:
    return float(np.median(np.hypot(*(ends[: len(SLITS)] - SLITS[:, 2:]).T)))


def bohm_ends(state: pyatom.State, starts: Any) -> Any:
    options = {"start": starts, "trajectories": len(starts), "diffusion": 0}
    return (
        pyatom.simulate(state, **options, **QUIET)
        .outcomes.select("^._end$")
        .drop("t_end")
        .to_numpy()
    )


def mean(values: pl.Series) -> str:
    return f"{values.mean():.4f} ± {values.std() / len(values) ** 0.5:.4f}"


def accuracy() -> Iterator[list[str]]:
    """Compare the defaults with the reference tables."""
    yield ["Quantity", "From the paths", "Reference"]
    exact, barrier = dict(WAVES.select("quantity", "value").rows()), pyatom.systems.barrier()
    # Bohm's paths keep their quantiles, so even quantiles of the start leave no sampling error.
    quantiles = stats.norm.ppf((np.arange(4000) + 0.5) / 4000, -15, 2)[:, None]
    kinds = {"Bohm": {"diffusion": 0, "start": quantiles, "trajectories": len(quantiles)}}
    for name, options in (kinds | {"Nelson": {"trajectories": 200_000}}).items():
        clock = {"dwell": lambda x: abs(x) < 2}
        found = pyatom.simulate(barrier, observables=clock, **options, **QUIET).outcomes
        rows = {"share at x > 0": found["x_end"] > 0, "mean time spent in |x| < 2": found["dwell"]}
        for quantity, values in rows.items():
            text = mean(values) if name == "Nelson" else f"{values.mean():.4f}"
            yield [
                f"Barrier, {name}: {quantity}".replace("|x|", "abs(x)"),
                text,
                f"{exact[quantity]:.4f}",
            ]
    for start, (end,) in zip(
        (-17, -15, -13), bohm_ends(barrier, [[-17], [-15], [-13]]), strict=True
    ):
        quantity = f"end of Bohm's path from x={start}"
        yield [f"Barrier: {quantity}", f"{end:.4f}", f"{exact[quantity]:.4f}"]
    slits = pyatom.evolve(packet, wall, BOX, 8)
    yield [
        "Slits: median miss of 15 paths",
        f"{median_miss(bohm_ends(slits, SLITS[:, :2])):.4f}",
        "",
    ]
    run = pyatom.simulate(slits, dt=0.5, trajectories=50_000, seed=1, progress=False)
    yield ["Slits, Nelson: share beyond the wall", mean(run.outcomes["x_end"] > 0), "0.3485"]
    ratio = run.relaxation().select(pl.col("H") / pl.col("floor")).to_series()
    yield ["Slits, Nelson: H over its floor", f"{ratio.min():.2f} to {ratio.max():.2f}", "1"]


if __name__ == "__main__":
    print_tables(accuracy)
