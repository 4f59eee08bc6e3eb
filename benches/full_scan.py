"""Print the table of docs/full-scan.md: ``python benches/full_scan.py FOLDER``.

FOLDER is what ``pyatom paper --full --out FOLDER`` wrote.
"""

import argparse
import math
from pathlib import Path

import pyatom
from pyatom.paper import claims

ZEPTOSECOND, LIGHT = pyatom.units.time("1 zs"), pyatom.units.speed("1 c")
Point = tuple[str, int, float]  # the state, the step in zs, and the cap in c


def references() -> dict[Point, tuple[float, float]]:
    """Return values of the discrete step that were found without pyatom, and their errors."""
    chain = claims.exact_chain().select("dt_zs", "v_max_over_c", "T_r").rows()
    return {
        **{("2s", dt, cap): (value, claims.CHAIN_ACCURACY * value) for dt, cap, value in chain},
        # From an independent simulation.
        ("2p0", 100, 0.01): (0.06025, 4e-5),
        ("2p0", 100, 0.1): (0.08184, 7e-5),
        ("2p0", 100, 1): (0.0998, 1e-4),
        ("2p0", 100, 5): (0.183, 1e-3),
    }


def print_table(scan: pyatom.Scan) -> None:
    state, quantity = scan.settings.state, scan.settings.quantity
    quantum, known = state.exact()[quantity], references()
    print(f"### {quantity} of {state.name}\n")
    for note in scan.notes:
        print(f"{note}\n")
    print("| Δt (zs) | v_max (c) | Estimate | Error | Bias | Reference | Miss (σ) |")
    print("|--:|--:|--:|--:|--:|--:|--:|")
    for dt, v_max, estimate, stderr in scan.table["dt", "v_max", "estimate", "stderr"].rows():
        step, cap = round(dt / ZEPTOSECOND), round(v_max / LIGHT, 6)
        cells = [f"{step}", f"{cap:g}", f"{estimate:.5f}", f"{stderr:.5f}"]
        cells.append(f"{estimate / quantum - 1:+.1%}")
        if (state.name, step, cap) in known:
            value, error = known[state.name, step, cap]
            cells += [f"{value:g}", f"{(estimate - value) / math.hypot(stderr, error):+z.1f}"]
        else:
            cells += ["", ""]
        print(f"| {' | '.join(cells)} |".replace("-", "−"))
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    for state in ("2s", "2p0"):
        print_table(pyatom.load(folder / "runs" / f"{state}-scan-full"))


if __name__ == "__main__":
    main()
