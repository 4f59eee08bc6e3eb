"""One pyatom beside another: ``python benches/releases.py FOLDER [slits]``.

The folder holds the other one's package, as ``pip install --target FOLDER`` leaves it. The two take
turns, each in a process of its own, and the table has the least of their times. With `slits`
it holds only the long runs through the slits, which take some minutes.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

import pyatom

ROUNDS, REPEATS = 3, 2
# Every case names what a release may choose otherwise, so that both do the same work.
QUIET = {"seed": 1, "progress": False}


def cases(folder: str) -> dict[str, Callable[[], object]]:
    euler = partial(pyatom.simulate, method="euler", every=None, **QUIET)
    adaptive = partial(euler, method="adaptive", trajectories=1000)
    helium, packet = pyatom.state("helium"), pyatom.systems.double_slit()
    x, t = np.linspace(-15, 15, 256), np.linspace(0, 2, 41)
    frames = np.exp(-(x**2) / (2 + 2j * t[:, None])) / np.sqrt(1 + 1j * t[:, None])
    grid = pyatom.Grid(frames, {"x": x}, t)
    rows = adaptive("1s", 100, every=1)
    return {
        "The paper's step, 256 paths": lambda: euler("2p+1", steps=400_000, trajectories=256),
        "The paper's step, one path": lambda: euler("2s", steps=20_000_000),
        "The paper's step, a sum": lambda: euler("1s + 2p0", steps=100_000, trajectories=256),
        "Metropolis": lambda: euler("2s", steps=200_000, trajectories=256, method="metropolis"),
        "A scan": lambda: pyatom.scan_cutoff("2s", [1, 10], [0.002], 1000, 100, **QUIET),
        "Rows to the disk": lambda: euler(
            "1s", steps=20_000, trajectories=100, every=1, out=folder, overwrite=True
        ),
        "Adaptive, 2p+1": lambda: adaptive("2p+1", 2000),
        "Adaptive, helium": lambda: adaptive(helium, 30),
        "Adaptive, the double slit": lambda: adaptive(packet, 50, trajectories=4000),
        "Bohm's paths on a grid": lambda: adaptive(grid, diffusion=0, trajectories=20_000),
        "The time in a region": lambda: adaptive("1s", 200, observables={"in": lambda r: r < 1}),
        "A passage": lambda: pyatom.first_passage(
            "1s", lambda r: r <= 1, start=(2, 1, 0), trajectories=20_000, **QUIET
        ),
        "Building a formula": lambda: pyatom.Wavefunction(
            lambda x, y: (x + 1j * y) * np.exp(-(x**2) - y**4), lambda x, y: x * x + y * y
        ).sample(1000, 1),
        "Solving a central potential": lambda: pyatom.CentralState(lambda r: r**4, 2, 1),
        "A correlation of rows": lambda: rows.correlation("z", max_lag=10),
        "A hundred short runs with summaries": lambda: [
            euler("2p0", steps=1000, trajectories=64).summary() for _ in range(100)
        ],
        "Importing": lambda: subprocess.run([sys.executable, "-c", "import pyatom"], check=True),
    }


def slits() -> dict[str, float]:
    """Time 100,000 of Nelson's paths through the slits, from the potential to the ends."""
    began = time.perf_counter()
    state = pyatom.evolve(
        lambda x, y: np.exp(-((x + 10) ** 2) / 8 - y**2 / 32 + 3j * x),
        lambda x, y: 20 * np.exp(-2 * x**2) * (1 - sum(np.exp(-((y - y0) ** 4)) for y0 in (3, -3))),
        [(-40, 40)] * 2,
        8,
    )
    choosing = time.perf_counter() - began
    paths = seconds(lambda: pyatom.simulate(state, trajectories=100_000, every=None, **QUIET))
    return {"`evolve`": choosing, "Nelson's paths": paths, "Both": choosing + paths}


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def measured(environment: dict[str, str]) -> dict[str, float]:
    command = [sys.executable, __file__, "--alone", *sys.argv[2:]]
    return json.loads(subprocess.check_output(command, env=environment))


if __name__ == "__main__" and sys.argv[1] != "--alone":
    ours = dict(os.environ)
    rounds = [[*map(measured, (ours | {"PYTHONPATH": sys.argv[1]}, ours))] for _ in range(ROUNDS)]
    print("| Case | The other | This one | Ratio |\n|---|--:|--:|--:|")
    for name in rounds[0][0]:
        other, own = (min(found[name] for found in side) for side in zip(*rounds, strict=True))
        print(f"| {name} | {other:.3f} s | {own:.3f} s | {own / other:.2f} |")
elif __name__ == "__main__" and sys.argv[2:] == ["slits"]:
    print(json.dumps(slits()))
elif __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as temporary:
        works = cases(temporary).items()
        print(json.dumps({name: min(map(seconds, [work] * REPEATS)) for name, work in works}))
