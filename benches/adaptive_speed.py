"""The adaptive method beside the paper's step and numba: ``python benches/adaptive_speed.py``."""

import math
import time

import numpy as np
from adaptive_peers import Array, compare, in_numba, inlined, job_for

import pyatom

ROUNDS, TRAJECTORIES = 9, 1024


@inlined
def ground_by_hand(x: Array, t: float, drift: Array) -> tuple[float, float, float, float]:
    """Set the drift of 1s, and return |∇ψ/ψ|², the two parts of Δψ/ψ, and V."""
    over = 1 / math.sqrt(x[0] * x[0] + x[1] * x[1] + x[2] * x[2])
    for axis in range(3):
        drift[axis] = -over * x[axis]
    return 1.0, 1 - 2 * over, 0.0, -over


@inlined
def circular_by_hand(x: Array, t: float, drift: Array) -> tuple[float, float, float, float]:
    """The same for 2p+1."""
    across = x[0] * x[0] + x[1] * x[1]
    over, per_across = 1 / math.sqrt(across + x[2] * x[2]), 1 / across
    pull = per_across - 0.5 * over
    drift[0], drift[1] = pull * x[0] - per_across * x[1], pull * x[1] + per_across * x[0]
    drift[2] = -0.5 * over * x[2]
    return 2 * per_across - over + 0.25, 0.25 - 2 * over, 0.0, -over


def speed(state: str, method: str, steps: int, seed: int) -> float:
    """Return the simulated au for each second of processor, at the method's defaults."""
    began = time.process_time()
    run = pyatom.simulate(
        state,
        steps=steps,
        trajectories=TRAJECTORIES,
        method=method,
        every=None,
        threads=1,
        seed=seed,
        progress=False,
    )
    return TRAJECTORIES * run.settings.duration / (time.process_time() - began)


def main() -> None:
    print("| State | Thousand au a second: adaptive / euler | Ratio | Quartiles |")
    print("|---|---|---|---|")
    for state in ("1s", "2p+1", "2p0", "2s"):
        paces = np.array(
            [
                (speed(state, "adaptive", 1000, seed), speed(state, "euler", 100_000, seed))
                for seed in range(ROUNDS)
            ]
        )
        low, middle, high = np.percentile(paces[:, 0] / paces[:, 1], [25, 50, 75])
        ours, papers = np.median(paces, axis=0) / 1e3
        print(f"| {state} | {ours:,.0f} / {papers:.0f} | {middle:.1f} | {low:.1f}–{high:.1f} |")
    for name, local, duration in (("1s", ground_by_hand, 400), ("2p+1", circular_by_hand, 1000)):
        state = pyatom.state(name)
        compare(name, state, job_for(state, duration, TRAJECTORIES), {"numba": in_numba(local, 3)})


if __name__ == "__main__":
    main()
