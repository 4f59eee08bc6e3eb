"""The paper's step and Metropolis beside numba and JAX, and single long paths."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import pyatom
from pyatom import _core
from timed import peers
from timed.measure import CORES, QUIET, Table, cost, duration, in_turns, ratio, size, timed

DT = pyatom.units.time("10 zs")
DIPOLE = pyatom.Superposition({"1s": 1, "2p0": 1})
Measure = Callable[[], float]


def misses(found: np.ndarray, state: pyatom.State) -> np.ndarray:
    exact = [state.exact()[name] for name in peers.SUMS[:7]]
    error = found[:, :7].std(axis=0) / np.sqrt(len(found))
    return np.abs(found[:, :7].mean(axis=0) - exact) / (error + 1e-12)


def check_peers() -> None:
    """A ratio means something only if the peers give the exact averages of the right state."""
    cases = [("2p+1", 4e-4, "euler"), ("3p0", 4e-4, "euler"), (DIPOLE, 4e-4, "euler")]
    cases += [("2s", 1, "metropolis"), ("4d-1", 4, "metropolis")]
    runs = [(own, peers.with_numba(pyatom.state(own), 4000, 2000, *how)) for own, *how in cases]
    runs += [("2p+1", peers.with_jax(pyatom.state("2p+1"), 4000, 1000, 4e-4))]
    for state, run in runs:
        found = run()
        right, wrong = (misses(found, pyatom.state(own)).max() for own in (state, "3d0"))
        assert right < 4.5 < wrong, f"a peer has other averages for {state}"


def ours(state: Any, method: str = "euler", threads: int = 1) -> Measure:
    steps, settings = size(200_000, 2000) * threads, {"method": method, "threads": threads}
    call = partial(pyatom.simulate, pyatom.state(state), steps=steps, trajectories=64, **settings)
    return cost(partial(call, **QUIET), 64 * steps)


def numba(state: Any, dt: float = DT, method: str = "euler") -> Measure:
    steps = size(100_000, 1000)
    return cost(peers.with_numba(pyatom.state(state), 16, steps, dt, method), 16 * steps)


def scan(state: str) -> Measure:
    """Scan the paper's 8 caps with 100 trajectories."""
    steps = size(100_000, 1000)
    settings = {"dt": [DT], "duration": steps * DT, "threads": 1, "progress": False}
    return cost(partial(pyatom.scan_cutoff, state, **settings), 800 * steps)


def paper_step() -> Table:
    check_peers()
    jax = cost(peers.with_jax(pyatom.state("2p+1"), 4096, 200, DT), 4096 * 200)
    noise = cost(partial(_core.discard_noise, 500_000), _core.discard_noise(16) / 16 * 500_000)
    cases = {
        "2p+1": (ours("2p+1"), numba("2p+1"), jax),
        "The same on all cores": (ours("2p+1", threads=CORES),),
        "Its random numbers alone": (noise,),
        "The same state as a table, from `CentralState`": (
            ours(pyatom.CentralState(lambda r: -1 / r, l=1, m=1)),
        ),
        "(10, 5, 2), with 7 nodes": (ours("10,5,2"), numba("10,5,2")),
        "(100, 60, 31), with 68 nodes": (ours("100,60,31"),),
        "1s + 2p0": (ours(DIPOLE), numba(DIPOLE)),
        "2s by Metropolis": (ours("2s", "metropolis"), numba("2s", 4.0, "metropolis")),
        "A scan of 2s": (scan("2s"),),
        "A scan of 2p0": (scan("2p0"),),
    }
    measures = [*itertools.chain(*cases.values())]
    # The first round compiles the peers.
    in_turns(1, *measures)
    found = dict(zip(measures, in_turns(9, *measures), strict=True))
    yield ["A step of one path", "pyatom", "numba", "Times as fast", "JAX", "Times as fast as JAX"]
    for name, sides in cases.items():
        own, *others = (found[side] for side in sides)
        cells = [text for other in others for text in (duration(other), ratio(other, own))]
        yield [name, duration(own), *cells, *[""] * (4 - len(cells))]


def one_path() -> Table:
    """The cost depends on the path, so each call has a new seed."""
    seeds = itertools.count(1)

    def step(state: str, steps: float, threads: int) -> float:
        settings = QUIET | {"seed": next(seeds), "method": "euler", "threads": threads}
        return timed(pyatom.simulate, state, steps=steps, trajectories=1, **settings)[0] / steps

    yield ["A step of", "In a path of 10⁶ steps", "Of 10⁸, on one core", "Of 10⁸, on all cores"]
    for state in ("2p+1", "2s", "2p0"):
        runs = (1e6, 1), (size(1e8, 1e6), 1), (size(1e8, 1e6), CORES)
        yield [state, *map(duration, in_turns(3, *(partial(step, state, *own) for own in runs)))]
