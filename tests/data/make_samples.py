"""Write the samples of the present stored format anew: ``python tests/data/make_samples.py``.

Once a format has been released, its samples must stay as that release wrote them.
"""

import contextlib
import shutil
from pathlib import Path
from unittest import mock

import numpy as np

import pyatom
from pyatom._engine.ensemble import Ensemble
from pyatom._storage.folder import FORMAT
from pyatom.states._parts.flow import Flow
from pyatom.states._parts.space import Space

# Inside a ChaCha block, and between two of the steps at which single-precision sums settle.
STOP = 301
RUN = {"steps": 600, "dt": 0.002, "trajectories": 8, "seed": 1, "v_max": 20, "snapshots": 3}
RUN |= {"every": 100, "columns": ["r", "theta", "phi_unwrapped", "E"]}
# Stopped at STOP, the coarsest step is done, the next is under way and the finest has not begun.
SCAN = {"v_max": [1, 10], "dt": [0.002, 0.004, 0.016], "duration": 2.4, "trajectories": 3}
SUM = pyatom.Superposition({"1s": 1, "2p+1": 1j})
PATHS = {"steps": 600, "trajectories": 8, "seed": 1, "method": "adaptive", "snapshots": 3}
PATHS |= {"every": 100}
# Stopped in the first round, whose 8 paths are too few.
ROUNDS = PATHS | {"precision": 0.01}
MUONIC = pyatom.state("2p+1", mass=185.84)


def central_sum():
    def oscillator(r):
        return r**2 / 2

    return pyatom.Superposition({pyatom.CentralState(oscillator, 0, l): 1 for l in (0, 1)})


def formula():
    return pyatom.Wavefunction(
        lambda x, y, t: (x + 1j * y) * np.exp(-(x**2) - y**2 - 2j * t),
        lambda x, y: x**2 + y**2,
        mass=2,
    )


def spinor():
    def psi(x, y):
        return np.exp(-(x**2) - 2 * y**2) * np.array([1, 0.5j])

    return pyatom.Wavefunction(
        psi,
        lambda x, y: [[x**2, 1j * y], [-1j * y, y**2]],
        mass=(1, 2),
        vector_potential=lambda x, y: (-2 * y, 2 * x),
    )


def fermions():
    """On a torus, where the ranges of the histograms depend on no draws."""

    def psi(x, y):
        return np.linalg.det([np.ones(5), np.cos(x), np.sin(x), np.cos(y), np.sin(y)])

    return pyatom.Wavefunction(psi, 0, particles=5, extent=(-np.pi, np.pi), boundary="periodic")


def two_spins():
    def psi(x1, y1, x2, y2):
        return np.exp(-(x1**2 + y1**2 + x2**2 + y2**2)) * np.array([[0.5, 1], [-1, 0.5j]])

    return pyatom.Wavefunction(psi, np.kron([[0, 1j], [-1j, 0]], [[1, 2], [2, 0]]))


def solved():
    return pyatom.evolve(
        lambda x: np.exp(-((x + 2) ** 2) / 2 + 1j * x),
        lambda x, t: (1 + t / 4) * (abs(x) < 0.5),
        (-7, 7),
        duration=1.2,
        points=64,
    )


def screen():
    """Of two coupled levels, the upper decays at a sharp screen, which is given as an array."""
    potential = np.zeros((29, 2, 2), complex) + np.array([[0, 0.5], [0.5, 0]])
    potential[14:, 1, 1] = -2j

    def psi(x):
        return np.exp(-(x**2) / 2 + 1j * x) * np.array([1, 1])

    return pyatom.evolve(psi, potential, (-7, 7), 1.2, points=96, tolerance=0.1)


def decaying():
    w = 1 - 0.5j
    return pyatom.Wavefunction(
        lambda x, t: np.exp(-w * (x * x + 1j * t) / 2), lambda x: w * w * x * x / 2
    )


def renormalised():
    x, t = np.linspace(0, np.pi, 24), np.linspace(0, 1.2, 13)
    return pyatom.Grid(np.sin(x) * np.exp(-0.5j * t[:, None]), {"x": x}, t, -0.3j)


def level_sum():
    levels = pyatom.eigenstates(lambda x: x**2 / 2, (-6, 6), 2, points=32)
    return levels[0] + 1j * levels[1]


def triplet():
    """Two fermions on a ring, whose spins are parallel, in a field that acts on both."""

    def psi(x1, x2):
        return (np.exp(1j * x1) - np.exp(1j * x2)) * np.array([1, 0, 0, 0])

    def field(x1, x2):
        flip = np.array([[0, 1], [1, 0]])
        return np.cos(x1 - x2) * (np.kron(flip, np.eye(2)) + np.kron(np.eye(2), flip)) / 4

    return pyatom.evolve(psi, field, (0, 2 * np.pi), 1.2, points=12, boundary="periodic")


def frames():
    x, t = np.linspace(0, np.pi, 24), np.linspace(0, 1.2, 13)[:, None]
    values = np.sin(x) * np.exp(-0.5j * t) + np.sin(2 * x) * np.exp(-2j * t)
    return pyatom.Grid(values, {"x": x}, t.ravel(), np.zeros(24))


def driven():
    field = pyatom.pulse(peak=0.002, frequency=0.2, duration=6)
    return pyatom.drive("2p+1", field, partial_waves=4)


class Whirl(pyatom.State):
    name, space = "whirl", Space(("x", "y"), (1.0, 2.0))

    def flow(self, point, t):
        x, y = point
        return Flow(-(x * x + y * y), [-y, x], potential=x * x, averages={"product": x * y})


CLOCKS = {
    "stop": {"far": lambda r: r > 3.5},
    "observables": {"above": lambda z: z > 0, "near": pyatom.last_time(lambda r: r < 1)},
}
CROWD = {
    "columns": ["x", "y5_unwrapped", "E"],
    "start": [(1, 0.1), (0.3, 1), (-0.9, 0.6), (-0.7, -0.8), (0.1, -0.2)],
    "observables": {"size": lambda r: np.sum(r * r)},
}
RECIPES = {
    "clocks": lambda **more: pyatom.simulate("1s", **PATHS | {"dt": 0.05}, **CLOCKS, **more),
    "run": lambda **more: pyatom.simulate("3p+1", **RUN, **more),
    "superposition": lambda **more: pyatom.simulate(SUM, start=(1, 2, 3), **RUN, **more),
    "metropolis": lambda **more: pyatom.simulate("2p+1", method="metropolis", **RUN, **more),
    "adaptive": lambda **more: pyatom.simulate(MUONIC, **PATHS, **more),
    "central-sum": lambda **more: pyatom.simulate(central_sum(), **PATHS, **more),
    "formula": lambda **more: pyatom.simulate(formula(), **PATHS, **more),
    "flow": lambda **more: pyatom.simulate(Whirl(), **PATHS, **more),
    "dirac": lambda **more: pyatom.simulate(pyatom.Dirac(2, 1, 1.5, -0.5, Z=92), **PATHS, **more),
    "spinor": lambda **more: pyatom.simulate(spinor(), **PATHS, **more),
    "particles": lambda **more: pyatom.simulate(fermions(), **PATHS | CROWD, **more),
    "molecule": lambda **more: pyatom.simulate("LiH", **PATHS | {"dt": 1e-4}, **more),
    "sweeps": lambda **more: pyatom.simulate("Li", **PATHS | {"method": "metropolis"}, **more),
    "two-spins": lambda **more: pyatom.simulate(two_spins(), **PATHS, **more),
    "solved": lambda **more: pyatom.simulate(solved(), **PATHS | {"dt": 0.002}, **more),
    "screen": lambda **more: pyatom.simulate(screen(), **PATHS | {"dt": 0.002}, **more),
    "decaying": lambda **more: pyatom.simulate(decaying(), **PATHS | {"dt": 0.002}, **more),
    "renormalised": lambda **more: pyatom.simulate(renormalised(), dt=0.002, **PATHS, **more),
    "exchange": lambda **more: pyatom.simulate(triplet(), **PATHS | {"dt": 0.002}, **more),
    "level-sum": lambda **more: pyatom.simulate(level_sum(), **PATHS, **more),
    "frames": lambda **more: pyatom.simulate(frames(), dt=0.002, **PATHS, **more),
    "driven": lambda **more: pyatom.simulate(driven(), **PATHS | {"dt": 0.01}, **more),
    "precision": lambda **more: pyatom.simulate("1s", **ROUNDS, **more),
    "scan": lambda **more: pyatom.scan_cutoff("2s", **SCAN, **more),
    "polar-scan": lambda **more: pyatom.scan_cutoff("2p0", **SCAN, **more),
}


@contextlib.contextmanager
def interrupted_at(stop):
    """Press Ctrl-C once an ensemble has taken exactly this many steps."""
    tasks, accept = Ensemble.tasks, Ensemble.accept

    def until_stop(ensemble, end, *rest):
        if ensemble.step >= stop:
            raise KeyboardInterrupt
        return tasks(ensemble, min(end, stop), *rest)

    def at_stop(ensemble, end, *rest):
        return accept(ensemble, min(end, stop), *rest)

    with (
        mock.patch.multiple(Ensemble, tasks=until_stop, accept=at_stop),
        contextlib.suppress(KeyboardInterrupt),
    ):
        yield


def main(folder):
    shutil.rmtree(folder, ignore_errors=True)
    for name in ("run", "scan"):
        RECIPES[name](out=folder / name)
    options = {"trajectories": 20, "seed": 1}
    near = {"start": (2, 0, 0), "limit": 3, "out": folder / "passage"}
    pyatom.first_passage("1s", lambda r: r <= 1, **near, **options)
    with interrupted_at(2):
        pyatom.first_passage("1s", lambda r: r > 4, out=folder / "unfinished-passage", **options)
    for name, recipe in RECIPES.items():
        with interrupted_at(STOP):
            recipe(out=folder / f"unfinished-{name}")
    for lock in folder.rglob(".lock"):
        lock.unlink()


if __name__ == "__main__":
    main(Path(__file__).parent / f"format-{FORMAT}")
