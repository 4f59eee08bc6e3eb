"""Many particles: formulas of growing size, and molecules beside PyQMC."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from molecules import WATER, solved
from particles import Array, fermions, pairs
from scipy import special
from threadpoolctl import threadpool_limits

import pyatom
from timed.adaptive import laughlin
from timed.measure import QUIET, Table, cost, duration, figure, in_turns, ratio, size, timed

SHELLS = np.array(sorted(np.ndindex(7, 7, 7), key=sum))
BENZENE = [
    (symbol, (radius * np.cos(turn), radius * np.sin(turn), 0))
    for symbol, radius in (("C", 2.640), ("H", 4.688))
    for turn in np.arange(6) * np.pi / 3
]


def jastrow(x: Array, y: Array, z: Array) -> Any:
    r = np.sqrt(pairs(x) ** 2 + pairs(y) ** 2 + pairs(z) ** 2)
    return np.exp(np.sum(r / (2 + 2 * r)) - np.sum(x * x + y * y + z * z) / 2)


def slater(x: Array, y: Array, z: Array) -> Any:
    factors = special.eval_hermite(SHELLS[: len(x)], np.stack([x, y, z], axis=1)[:, None])
    return np.linalg.det(factors.prod(axis=2)) * np.exp(-np.sum(x * x + y * y + z * z) / 2)


def from_starts(state: pyatom.State, starts: Array, **settings: Any) -> pyatom.Run:
    given = {"start": starts, "trajectories": len(starts), "threads": 1, "snapshots": None}
    return pyatom.simulate(state, **given, **settings, **QUIET)


def adaptive_step(state: pyatom.State, starts: Array) -> float:
    """Return the time of an adaptive step, from two runs that differ only in their length."""

    def work(steps: int) -> Array:
        seconds, run = timed(from_starts, state, starts, steps=steps)
        return np.array([seconds, run.averages["inner_steps"].sum()])

    # The first run of a state searches it for narrow features.
    work(1)
    # Each run compiles its step. The steps must outweigh that, or its scatter would hide them.
    short, steps = work(1), size(32, 2)
    while (difference := work(steps) - short)[0] < size(max(short[0], 0.5), 0.02):
        steps *= 3
    return difference[0] / difference[1]


def particles() -> Table:
    counts = size((6, 20, 40), (2, 4))
    steps = (f"A step of {count} particles" for count in counts)
    yield ["State", *steps, "Growth", f"Drawing 64 starts of {counts[-1]}"]
    for name, psi in {
        "Laughlin's state": laughlin,
        "Fermions on a line": fermions,
        "A Jastrow factor in space": jastrow,
        "A Slater determinant in space": slater,
    }.items():
        states = [pyatom.Wavefunction(psi, particles=count) for count in counts]
        drawing, starts = zip(*(timed(state.sample, 64, 1) for state in states), strict=True)
        costs = [*map(adaptive_step, states, starts)]
        yield [name, *map(duration, costs), ratio(costs[-1], costs[0]), duration(drawing[-1])]
    few, many = (count * (count - 1) // 2 for count in (counts[0], counts[-1]))
    numbers = (f"{count * (count - 1) // 2:,}" for count in counts)
    yield ["The number of pairs", *numbers, figure(many / few), ""]


def pyqmc_sweep(calculation: Any, starts: Array) -> Callable[[], float]:
    """Time PyQMC's `vmc` with its defaults, and with the energy after every sweep."""
    import pyqmc.api as pyqmc

    mol, count = calculation.mol, size(15, 1)
    psi, walkers = pyqmc.generate_wf(mol, calculation)[0], pyqmc.initial_guess(mol, len(starts))
    walkers.configs[:] = starts.reshape(walkers.configs.shape)
    options = {"nblocks": 1, "nsteps_per_block": count}
    options["accumulators"] = {"energy": pyqmc.EnergyAccumulator(mol)}
    return cost(partial(pyqmc.vmc, psi, walkers, **options), count * len(starts))


def molecules() -> Table:
    yield [
        *("Molecule", "Electrons", "The fit", "An adaptive step"),
        *("pyatom's sweep", "PyQMC's sweep", "Times as fast"),
    ]
    cases = ("Water", WATER, 1024, 1000), ("Benzene", size(BENZENE, "H 0 0 0; H 0 0 1.4"), 256, 60)
    with threadpool_limits(1):
        for name, atoms, walkers, sweeps in cases:
            calculation, sweeps = solved(atoms), size(sweeps, 5)
            fit, state = timed(pyatom.Molecule, calculation)
            starts = state.sample(size(walkers, 64), seed=1)
            run = partial(from_starts, state, starts, steps=sweeps, method="metropolis")
            peers = [pyqmc_sweep(calculation, starts)] if name == "Water" else []
            own, *others = in_turns(3, cost(run, sweeps * len(starts)), *peers)
            beside = [duration(others[0]), ratio(others[0], own)] if others else ["", ""]
            times = map(duration, (fit, adaptive_step(state, starts[:64]), own))
            yield [name, str(sum(state.electrons)), *times, *beside]
