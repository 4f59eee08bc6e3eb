"""Write the 64 points of docs/full-scan.csv: ``python benches/full_scan.py FOLDER``.

FOLDER is what ``pyatom paper --full --out FOLDER`` wrote.
"""

import argparse
import csv
import math
from collections.abc import Iterator
from pathlib import Path

import polars as pl

import pyatom
from pyatom.paper import chain

ZEPTOSECOND, LIGHT = pyatom.units.time("1 zs"), pyatom.units.speed("1 c")
ROOT = Path(__file__).parent.parent
DATA_FILE = ROOT / "docs" / "full-scan.csv"
COLUMNS = (
    *("state", "quantity", "dt_zs", "v_max_over_c", "estimate", "stderr"),
    *("bias_percent", "reference", "miss_sigma"),
)
Point = tuple[str, int, float]  # the state, the step in zs, and the cap in c


def references() -> dict[Point, tuple[float, float]]:
    """Return values of the discrete step that were found without pyatom, and their errors."""
    exact = (
        pl.read_csv(ROOT / "tests/data/cutoff_scan_2s.csv")
        .select("dt_zs", "v_max_over_c", "T_r")
        .rows()
    )
    return {
        **{("2s", dt, cap): (value, chain.ACCURACY * value) for dt, cap, value in exact},
        # From an independent simulation.
        ("2p0", 100, 0.01): (0.06025, 4e-5),
        ("2p0", 100, 0.1): (0.08184, 7e-5),
        ("2p0", 100, 1): (0.0998, 1e-4),
        ("2p0", 100, 5): (0.183, 1e-3),
    }


def rows(scan: pyatom.Scan) -> Iterator[list[str]]:
    state, quantity = scan.settings.state, scan.settings.quantity
    quantum, known = state.exact()[quantity], references()
    for dt, v_max, estimate, stderr in scan.table["dt", "v_max", "estimate", "stderr"].rows():
        step, cap = round(dt / ZEPTOSECOND), round(v_max / LIGHT, 6)
        cells = [state.name, quantity, f"{step}", f"{cap:g}", f"{estimate:.5f}", f"{stderr:.5f}"]
        cells.append(f"{100 * (estimate / quantum - 1):z.1f}")
        if (state.name, step, cap) in known:
            value, error = known[state.name, step, cap]
            yield [*cells, f"{value:g}", f"{(estimate - value) / math.hypot(stderr, error):z.1f}"]
        else:
            yield [*cells, "", ""]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, default=DATA_FILE)
    arguments = parser.parse_args()
    table = [COLUMNS]
    for state in ("2s", "2p0"):
        scan = pyatom.load(arguments.folder / "runs" / f"{state}-scan-full")
        if not scan.complete:
            parser.error(f"the scan of {state} is unfinished: pyatom resume {arguments.folder}")
        for note in scan.notes:
            print(f"{state}: {note}")
        table += rows(scan)
    with arguments.out.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(table)
    print(f"Wrote {len(table) - 1} points to {arguments.out}")


if __name__ == "__main__":
    main()
