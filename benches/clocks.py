"""Clocks beside quadrature: ``python benches/clocks.py [accuracy] [coverage]``.

It prints the tables of the appendix. Each takes a minute or two on two cores.
"""

import runpy
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from tables import print_tables

import pyatom

EXACT = runpy.run_path(str(Path(__file__).resolve().parents[1] / "tests/clocks/clock_helpers.py"))
WELLS, PACKET = EXACT["WELLS"], EXACT["PACKET"]
SIDES = {"left": lambda x: x <= -1, "right": lambda x: x >= 1.5}
LEFT = {"left": pyatom.last_time(lambda x: x <= -1)}
RIGHT, TRAVERSAL = pl.col("stopped") == "right", pl.col("t_end") - pl.col("left")


def compared(name: str, found: pl.DataFrame, exact: float) -> list[str]:
    _, estimate, error, count = found.row(0)
    miss = f"{100 * (estimate / exact - 1):+.2f} ± {100 * error / exact:.2f}"
    return [name, f"{count:,}", f"{exact:.5g}", miss]


def passage(target: Any, start: float, count: float, seed: int = 1, **more: Any) -> pyatom.Passage:
    return pyatom.first_passage(WELLS, target, start=start, trajectories=count, seed=seed, **more)


def accuracy() -> Iterator[list[str]]:
    yield ["Mean", "Paths", "Quadrature", "Miss (%)"]
    found = passage(SIDES, 0, 1e6).expect(RIGHT)
    yield compared("Share from 0 to 1.5 before −1", found, EXACT["chance_of_right"](-1, 0, 1.5))
    barrier = {"dwell": lambda x: abs(x) < 0.5}
    found = passage(lambda x: x >= 2, -2, 3e5, observables=barrier).expect("dwell")
    exact = EXACT["dwell_on_the_way"](-2, 2, 0.5)
    yield compared("Time within 0.5 of 0, from −2 to 2", found, exact)
    found = passage(lambda x: x >= 1, -1, 2e5, observables=LEFT).expect(TRAVERSAL)
    yield compared("Traversal from −1 to 1", found, EXACT["traversal"](-1, 1))
    exact = EXACT["quad"](lambda t: EXACT["below"](3, t) - EXACT["below"](1, t), 0, 3)
    options = {"trajectories": 3e5, "seed": 1, "every": None, "snapshots": None}
    for name, diffusion in (("Nelson", 1), ("Bohm", 0)):
        inside = {"dwell": lambda x: abs(x - 2) < 1}
        run = pyatom.simulate(PACKET, 3, diffusion=diffusion, observables=inside, **options)
        yield compared(f"A free packet's time from 1 to 3, {name}", run.expect("dwell"), exact)


def coverage() -> Iterator[list[str]]:
    """The mean time from 0, among the paths that reach 1.5 before −1."""
    quad, chance, density = EXACT["quad"], EXACT["chance_of_right"], EXACT["density"]

    def occupation(y: float) -> float:
        """Green's function between the two targets, weighted by the chance of ending right."""
        green = chance(-1, min(y, 0), 1.5) * (1 - chance(-1, max(y, 0), 1.5))
        return float(2 * density(y) * green * chance(-1, y, 1.5))

    exact = (quad(occupation, -1, 0) + quad(occupation, 0, 1.5)) / chance(-1, 0, 1.5)
    exact *= quad(lambda y: 1 / density(y), -1, 1.5)
    yield ["Paths", "Seeds", "Covered", "Withheld"]
    for count in (200, 2000):
        found = pl.concat(passage(SIDES, 0, count, k).expect("t_end", RIGHT) for k in range(200))
        covered = ((found["estimate"] - exact).abs() < 2 * found["stderr"]).to_numpy()
        given = found["stderr"].is_not_null().to_numpy()
        yield [f"{count:,}", "0–199", f"{covered[given].mean():.1%}", f"{np.sum(~given)}"]


if __name__ == "__main__":
    print_tables(accuracy, coverage)
