"""How often two reported errors cover the exact value: ``python benches/calibration.py [METHOD]``.

It prints the table of the appendix, from 200 seeds.
"""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import polars as pl

import pyatom

SEEDS = 200
METROPOLIS, ADAPTIVE = {"method": "metropolis"}, {"method": "adaptive"}
# The states that have no name, or are slow to build.
BUILT = {
    "1s, Z = 10": pyatom.Hydrogen(1, Z=10),
    "400² (r − 5)² / 2": pyatom.CentralState(lambda r: 400**2 * (r - 5) ** 2 / 2),
    "helium": pyatom.systems.helium(),
}
CASES: list[tuple[str, list[str], dict[str, Any]]] = [
    ("1s", ["V"], {"duration": "20 fs"}),
    ("1s", ["V"], {"duration": "1 fs", "trajectories": 32}),
    ("1s, Z = 10", ["r"], {"duration": "10 as", "trajectories": 32}),
    ("400² (r − 5)² / 2", ["T_r"], {"duration": "5 as", "trajectories": 32}),
    ("2p+1", ["L_z", "T_phi"], {"duration": "100 fs"}),
    ("2p+1", ["L_z", "T_phi"], {"duration": "5 fs", "trajectories": 32}),
    ("2s", ["T_r"], {"duration": "20 fs"}),
    ("3d0", ["V"], {"duration": "1 fs", "trajectories": 24}),
    ("2s", ["T_r", "E"], {"duration": "10 ps", **METROPOLIS}),
    ("2s", ["T_r", "E"], {"duration": "1 ps", "trajectories": 32, **METROPOLIS}),
    ("4s", ["T_r"], {"duration": "5 ps", "trajectories": 32, **METROPOLIS}),
    ("10s", ["T_r", "r"], {"duration": "20 ps", "trajectories": 32, **METROPOLIS}),
    ("30s", ["V", "r"], {"duration": "100 ps", "trajectories": 32, **METROPOLIS}),
    ("2p0", ["T_theta"], {"duration": "1 ps", "trajectories": 32, **METROPOLIS}),
    (
        "2p+1",
        ["L_z", "T_phi", "winding_rate"],
        {"duration": "1 ps", "trajectories": 32, **METROPOLIS},
    ),
    ("sp3", ["T_r", "T_phi"], {"duration": "1 ps", "trajectories": 32, **METROPOLIS}),
    ("1s", ["V"], {"duration": "200 fs", **ADAPTIVE}),
    ("2s", ["T_r"], {"duration": "5 fs", "trajectories": 1000, **ADAPTIVE}),
    ("2p+1", ["L_z", "T_phi"], {"duration": "50 fs", "trajectories": 32, **ADAPTIVE}),
    ("1s + 2p0", ["V"], {"duration": "10 fs", "trajectories": 64, **ADAPTIVE}),
    ("helium", ["V", "E"], {"duration": "1 fs", "trajectories": 32, **ADAPTIVE}),
]


def coverage(state: str, quantities: list[str], settings: dict[str, Any]) -> None:
    settings = {"method": "euler"} | settings

    def summary(seed: int) -> pl.DataFrame:
        return pyatom.simulate(
            BUILT.get(state, state), seed=seed, every=None, threads=1, progress=False, **settings
        ).summary()

    with ThreadPoolExecutor(pyatom.build_info()["threads"]) as pool:
        rows = pl.concat(pool.map(summary, range(SEEDS)))
    hit = (pl.col("estimate") - pl.col("exact")).abs() < 2 * pl.col("stderr")
    for quantity in quantities:
        hits = rows.filter(quantity=quantity).select(hit).to_series()
        covered = "–" if hits.null_count() == SEEDS else f"{hits.mean():.1%}"
        run = f"{settings.get('trajectories', 1)} × {settings['duration']}"
        print(
            f"| {state} | {settings.get('method', 'euler')} | {run} | {quantity} | "
            f"{covered} | {hits.null_count()} |",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", pyatom.AccuracyWarning)
    print("| State | Method | Run | Quantity | Covered | Withheld |\n|---|---|---|---|---|---|")
    for case in CASES:
        if sys.argv[1:] in ([], [case[2].get("method", "euler")]):
            coverage(*case)
