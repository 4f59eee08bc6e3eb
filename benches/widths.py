"""The paper's step on AVX-512 beside AVX2, in one run: ``python benches/widths.py``."""

import os
import time
from typing import Any

import numpy as np

import pyatom

ROUNDS = 7
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "One path of 2s, 1e8 steps, two cores": ("2s", {"steps": 1e8, "threads": 2}),
    "One path of 2p+1, 2e7 steps, two cores": ("2p+1", {"steps": 2e7, "threads": 2}),
    "An ensemble of 2p+1, one core": ("2p+1", {"steps": 4e5, "trajectories": 64, "threads": 1}),
}


def nanoseconds(simd: str, state: str, settings: dict[str, Any], seed: int) -> float:
    os.environ["PYATOM_SIMD"], began = simd, time.perf_counter()
    run = pyatom.simulate(state, method="euler", every=None, seed=seed, progress=False, **settings)
    return (time.perf_counter() - began) / (run.steps_done * run.settings.trajectories) * 1e9


def main() -> None:
    if "avx512" not in pyatom.build_info()["simd_available"]:
        raise SystemExit("This processor has no AVX-512.")
    print("| Case | ns a step: AVX-512 / AVX2 | Ratio | Range |\n|---|---|---|---|")
    for name, case in CASES.items():
        costs = np.array(
            [
                [nanoseconds(simd, *case, seed) for simd in ("avx512", "avx2")]
                for seed in range(ROUNDS)
            ]
        )
        (wide, narrow), ratios = np.median(costs, axis=0), costs[:, 0] / costs[:, 1]
        spread = f"{ratios.min():.2f}–{ratios.max():.2f}"
        print(f"| {name} | {wide:.1f} / {narrow:.1f} | {np.median(ratios):.2f} | {spread} |")


if __name__ == "__main__":
    main()
