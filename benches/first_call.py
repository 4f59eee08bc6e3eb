"""The time and honesty of a run at a precision: ``python benches/first_call.py [SEEDS]``."""

import sys
import time

import numpy as np

import pyatom

STATES = ("1s", "2s", "2p0", "2p+1", "3d+2", "1s + 2p0", "helium", "h2_ion")


def main(seeds: int) -> None:
    print("| State | Paths | Seconds | Averages within two errors |\n|---|---|---|---|")
    pooled = []
    for name in STATES:
        times, covered = [], []
        for seed in range(seeds):
            began = time.perf_counter()
            run = pyatom.simulate(name, precision=0.01, seed=seed, progress=False)
            summary = run.summary()
            times.append(time.perf_counter() - began)
            assert not summary["stderr"].null_count(), f"{name} lacks an error"
            estimate, error, exact = summary.select("estimate", "stderr", "exact").to_numpy().T
            # A constant has no error to test.
            covered += [*(np.abs(estimate - exact) < 2 * error)[error > 1e-9]]
        pooled += covered
        share = f"{np.mean(covered):.0%} of {len(covered)}"
        print(
            f"| {name} | {run.settings.trajectories:,} | {np.median(times):.1f} | {share} |",
            flush=True,
        )
    print(f"All together: {np.mean(pooled):.1%} of {len(pooled)}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20)
