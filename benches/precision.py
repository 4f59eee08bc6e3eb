"""What Metropolis reaches on nodal states, step by step: ``python benches/precision.py``."""

import time
from typing import Any

import pyatom


def report(state: str, quantity: str, **settings: Any) -> None:
    began = time.perf_counter()
    run = pyatom.simulate(
        state, method="metropolis", trajectories=256, seed=1, every=None, progress=False, **settings
    )
    estimate, stderr, exact = run.summary().filter(quantity=quantity).row(0)[1:4]
    cells = [
        f"{quantity} of {state}",
        f"{run.settings.dt:g}",
        f"{256 * run.settings.steps:.1e}",
        f"{time.perf_counter() - began:.1f}",
        f"{estimate / exact - 1:+.3%} ± {stderr / exact:.3%}",
        f"{run.averages['acceptance'].mean():.1%}",
    ]
    print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    print("| Average | dt | Steps | Seconds | Error | Accepted |\n|---|---|---|---|---|---|")
    for case in (("2s", "T_r"), ("2p0", "T_theta")):
        report(*case, steps=2e6)
        for dt in (0.05, 0.2, 0.5, 2):
            report(*case, steps=5e5, dt=dt)
