"""What the histograms of 64 particles cost: a run beside a stream, which counts none."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import pyatom

PATHS, COUNT = 64, 64


def independent(x: Any, y: Any, z: Any) -> Any:
    return np.exp(-np.sum(x * x + y * y + z * z) / 2)


def repelling(x: Any, y: Any, z: Any) -> Any:
    first, second = np.triu_indices(COUNT, 1)
    r = np.sqrt(sum((own[first] - own[second]) ** 2 for own in (x, y, z)))
    return independent(x, y, z) * np.exp(np.sum(0.05 * r / (1 + r)))


def seconds(call: Callable[[], object]) -> float:
    began = time.process_time()
    call()
    return time.process_time() - began


def cost(state: pyatom.State, method: str, steps: int) -> str:
    start = np.random.default_rng(1).normal(size=(PATHS, COUNT, 3)) * 0.5**0.5
    options = {"start": start, "trajectories": PATHS, "seed": 1, "threads": 1, "method": method}
    options |= {"steps": steps, "every": steps, "snapshots": 1}
    calls = lambda: pyatom.simulate(state, **options), lambda: [*pyatom.stream(state, **options)]
    counting, plain = np.min([[*map(seconds, calls)] for _ in range(3)], axis=0)
    return f"{counting:.2f} s beside {plain:.2f} s, {counting / plain - 1:+.1%}"


if __name__ == "__main__":
    for psi, steps in ((independent, 800), (repelling, 40)):
        state = pyatom.Wavefunction(psi, particles=COUNT)
        print(f"{psi.__name__}, adaptive: {cost(state, 'adaptive', steps)}")
        print(f"{psi.__name__}, metropolis: {cost(state, 'metropolis', 20 * steps)}")
