"""What choosing the grid adds to one solution.

`evolve` is timed whole, with its last trial, from which a run takes its frames. One solution is the
time to make those frames again.
"""

import pickle
from collections.abc import Callable
from typing import Any

import numpy as np
from solver import BOX, packet, wall

import pyatom
from timed.measure import CORES, Table, duration, ratio, size, timed


def on_a_line(potential: Callable[[Any], Any]) -> tuple[Any, ...]:
    return lambda x: np.exp(-((x + 15) ** 2) / 16 + 1.4j * x), potential, (-100, 100), 40


PROBLEMS = {
    "The slits": (packet, wall, BOX, 8),
    "Hénon and Heiles's well": (
        lambda x, y: np.exp(-((x - 2) ** 2 + y**2) / 2 + 1j * y),
        lambda x, y: (x**2 + y**2) / 2 + 0.05 * (x**2 * y - y**3 / 3),
        [(-9, 9)] * 2,
        40,
    ),
    "A bump in space": (
        lambda x, y, z: np.exp(-((x + 4) ** 2 + y**2 + z**2) / 4 + 2j * x),
        lambda x, y, z: 2 * np.exp(-(x**2 + y**2 + z**2) / 2),
        [(-12, 12)] * 3,
        3,
    ),
    "A barrier on a line": on_a_line(lambda x: 1 / np.cosh(x) ** 2),
    "A thin hard wall on a line": on_a_line(lambda x: np.where(abs(x) < 0.005, np.inf, 0)),
    "A slit in a hard wall": (
        lambda x, y: np.exp(-(x**2 + (y + 4) ** 2) / 2 + 3.5j * y),
        lambda x, y: np.where((abs(x) > 0.5) & (abs(y) < 0.5), np.inf, 0),
        [(-4.5, 4.5), (-8.5, 5)],
        2,
        None,
        None,
        "wall",
    ),
}


def both(given: tuple[Any, ...]) -> tuple[float, float, Any]:
    """Return the seconds of `evolve` and of one more solution, and the source."""
    whole, source = timed(lambda: pyatom.evolve(*given).source)

    def solve(copy: Any) -> None:
        solver = copy.solver(0, None, CORES)
        for _ in source.times[1:]:
            solver.advance()
            solver.values()

    # A copy has none of the frames.
    return whole, timed(solve, pickle.loads(pickle.dumps(source)))[0], source


def choosing() -> Table:
    yield ["Problem", "Points", "Steps", "`evolve`", "One solution", "Ratio"]
    for name, given in PROBLEMS.items():
        whole, one, (source, *_) = zip(*(both(given) for _ in range(size(3, 1))), strict=True)
        points, steps = " × ".join(map(str, source.shape[1:])), source.times[-1] / source.dt
        yield [name, points, f"{steps:,.0f}", duration(whole), duration(one), ratio(whole, one)]
