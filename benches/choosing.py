"""What choosing the grid adds to one solution: ``python benches/choosing.py [PART ...]``.

The parts are smooth and sharp, and take about a minute together. `evolve` is timed whole, with its
last trial, from which a run takes its frames. One solution is the time to make those frames again.
"""

import pickle
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from solver import BOX, packet, wall
from tables import print_tables

import pyatom

TURNS = 3


def on_a_line(potential: Callable[[Any], Any]) -> tuple[Any, ...]:
    return lambda x: np.exp(-((x + 15) ** 2) / 16 + 1.4j * x), potential, (-100, 100), 40


SMOOTH = {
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
}
SHARP = {
    "A thin hard wall on a line": on_a_line(lambda x: np.where(abs(x) < 0.005, np.inf, 0)),
    "A thin barrier on a line": on_a_line(lambda x: np.where(abs(x) < 5e-5, 1e4, 0)),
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


def timed(given: tuple[Any, ...]) -> tuple[float, float, Any]:
    """Return the seconds of `evolve` and of one more solution, and the source."""
    began = time.perf_counter()
    source = pyatom.evolve(*given).source
    whole = time.perf_counter() - began
    # A copy has none of the frames.
    copy, began = pickle.loads(pickle.dumps(source)), time.perf_counter()
    solver = copy.solver(0, None, pyatom._base.limits.cores())
    for _ in source.times[1:]:
        solver.advance()
        solver.values()
    return whole, time.perf_counter() - began, source


def table(problems: dict[str, tuple[Any, ...]]) -> Iterator[list[str]]:
    yield ["Problem", "Points", "Steps", "`evolve`", "One solution", "Ratio"]
    for name, given in problems.items():
        wholes, ones, (source, *_) = zip(*(timed(given) for _ in range(TURNS)), strict=True)
        whole, one = min(wholes), min(ones)
        points, steps = " × ".join(map(str, source.shape[1:])), source.times[-1] / source.dt
        yield [
            name,
            points,
            f"{steps:,.0f}",
            f"{whole:.2f} s",
            f"{one:.2f} s",
            f"{whole / one:.1f}",
        ]


def smooth() -> Iterator[list[str]]:
    """Time smooth potentials."""
    return table(SMOOTH)


def sharp() -> Iterator[list[str]]:
    """Time potentials with steps."""
    return table(SHARP)


if __name__ == "__main__":
    print_tables(smooth, sharp)
