"""`eigenstates` beside qmsolve: ``python benches/eigenstates.py [small] [choice] [space]``.

The problems are those of qmsolve's examples, which it solves with their points and method. An error
is the largest of any level, relative to that level. pyatom is given qmsolve's error as its
tolerance, and then no tolerance at all. Times are those of one core, from the potential to the
energies. The first two parts take a minute. In `space`, qmsolve takes ten minutes and 13 GB.
"""

import contextlib
import io
import itertools
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import qmsolve
from scipy import linalg
from tables import print_tables
from threadpoolctl import threadpool_limits

import pyatom
from pyatom._solvers.eigen import search
from pyatom._solvers.refinement import TOLERANCE

ANGSTROM, EV = qmsolve.Å, qmsolve.eV
PARTICLES = {
    None: qmsolve.SingleParticle,
    "bosons": qmsolve.TwoBosons,
    "fermions": qmsolve.TwoFermions,
}


class Problem(NamedTuple):
    """A potential in a cube about the origin, whose side is in ångströms."""

    name: str
    potential: Callable[..., Any]
    side: float
    points: int
    count: int
    # The true levels in any order, or else the settings of a converged solution.
    reference: Any
    exchange: str | None = None
    # qmsolve finds this many states of two particles, and then drops those of the other symmetry.
    asked: int | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """The coordinates."""
        return self.potential.__code__.co_varnames[: self.potential.__code__.co_argcount]

    def ours(self, **settings: Any) -> Any:
        """Return pyatom's levels."""
        box = [(-self.side * ANGSTROM / 2, self.side * ANGSTROM / 2)] * len(self.names)
        settings |= {"boundary": "wall", "exchange": self.exchange}
        return pyatom.eigenstates(self.potential, box, self.count, **settings).energies

    def theirs(self) -> Any:
        """Return qmsolve's."""
        # It prints its progress, and warns that LOBPCG stops at its limit of steps.
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            hamiltonian = qmsolve.Hamiltonian(
                PARTICLES[self.exchange](),
                lambda particles: self.potential(*(getattr(particles, x) for x in self.names)),
                self.points,
                self.side * ANGSTROM,
                1 if self.exchange else len(self.names),
            )
            method = "lobpcg" if len(self.names) == 3 else "eigsh"
            levels = hamiltonian.solve(self.asked or self.count, method)
        return np.sort(levels.energies)[: self.count] * EV

    def exact(self) -> Any:
        """Return the true ones."""
        if isinstance(self.reference, dict):
            return self.ours(**self.reference)
        return np.sort(self.reference, axis=None)[: self.count]


def repelling(spring: float, charge: float) -> Any:
    """Return the levels of two fermions in a trap: sums for their centre and their distance."""
    r, step = np.linspace(0, 30, 30_001, retstep=True)
    r = r[1:-1]
    diagonal = 2 / step**2 + spring * r**2 / 4 + charge / r
    beside = np.full(len(r) - 1, -1 / step**2)
    apart = linalg.eigvalsh_tridiagonal(diagonal, beside, "i", (0, 20))
    return np.add.outer(apart, spring**0.5 * (N + 0.5))


def wells(depth: float, offset: float, x: Any, y: Any, z: Any = 0) -> Any:
    """Return four Gaussian wells on a square, which are half an ångström wide."""
    places = offset * ANGSTROM * np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])
    squares = ((x - a) ** 2 + (y - b) ** 2 + z**2 for a, b in places)
    return depth * sum(1 - np.exp(-2 * own / ANGSTROM**2) for own in squares)


def nucleus(x: Any, y: Any, z: Any) -> Any:
    return -1 / np.maximum(np.sqrt(x * x + y * y + z * z), 1e-6)


N, SPRING, BOND = np.arange(40), 100 * EV / ANGSTROM**2, 1.06 * ANGSTROM
SMALL = [
    Problem(
        "Oscillator on a line", lambda x: SPRING * x**2 / 2, 20, 512, 30, SPRING**0.5 * (N + 0.5)
    ),
    Problem(
        "Oscillator in a plane",
        lambda x, y: 0.01 * (x**2 + y**2),
        *(15, 100, 30, 0.02**0.5 * (np.add.outer(N, N) + 1)),
    ),
    Problem(
        "Four wells in a plane",
        lambda x, y: wells(600 * EV, 1.6, x, y),
        *(8, 100, 60, {"points": 128}),
    ),
    Problem(
        "Two bosons in a box",
        lambda x1, x2: 0 * x1,
        *(10, 100, 48),
        [
            (a * a + b * b) * (np.pi / (10 * ANGSTROM)) ** 2 / 2
            for a, b in itertools.combinations_with_replacement(N + 1, 2)
        ],
        *("bosons", 90),
    ),
    Problem(
        "Two fermions in a trap",
        lambda x1, x2: 1.029 * (x1**2 + x2**2) / 2,
        *(15, 200, 36),
        [1.029**0.5 * (a + b + 1) for a, b in itertools.combinations(N, 2)],
        *("fermions", 80),
    ),
    Problem(
        "Two fermions that repel",
        lambda x1, x2: 1.029 * (x1**2 + x2**2) / 2 + 20.83 / np.maximum(abs(x1 - x2), 1e-4),
        *(15, 100, 100, repelling(1.029, 20.83), "fermions", 200),
    ),
]
SPACE = [
    # Its field is 1 kV/m. The box raises the third shell by up to 0.12%, which counts as an error.
    Problem(
        "Hydrogen",
        lambda x, y, z: nucleus(x, y, z) + 1.94e-9 * z,
        *(30, 150, 14, -0.5 / np.repeat([1, 4, 9], [1, 4, 9])),
    ),
    Problem(
        "H₂⁺",
        lambda x, y, z: nucleus(x - BOND / 2, y, z) + nucleus(x + BOND / 2, y, z) + 1 / BOND,
        *(9, 150, 5, {"tolerance": 1e-5}),
    ),
    Problem(
        "Four wells in space",
        lambda x, y, z: wells(25.72, 1, x, y, z),
        *(5, 100, 50, {"points": 64}),
    ),
]


def timed(*calls: Callable[[], Any]) -> list[tuple[float, Any]]:
    """Return the median seconds and the result of each. They take turns, for about a second."""
    rounds: list[list[float]] = []
    while np.sum(rounds) < 1:
        rounds.append([])
        results = []
        for call in calls:
            began = time.process_time()
            results.append(call())
            rounds[-1].append(time.process_time() - began)
    return [*zip(np.median(rounds, axis=0), results, strict=True)]


def shown(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"


def compared(problems: list[Problem]) -> Iterator[list[str]]:
    yield [
        *("Problem", "Levels", "qmsolve", "Its error", "pyatom at that tolerance", "Its error"),
        *("Times as fast", "pyatom by default", "Its error"),
    ]
    for problem in problems:
        exact, [(seconds, theirs)] = problem.exact(), timed(problem.theirs)
        ours = partial(problem.ours, tolerance=min(np.abs(theirs / exact - 1).max(), 0.3))
        if seconds < 1:
            found = timed(problem.theirs, ours, problem.ours)
        else:
            found = [(seconds, theirs), *timed(ours, problem.ours)]
        cells = [[shown(own), f"{np.abs(levels / exact - 1).max():.1e}"] for own, levels in found]
        ratio = f"{found[0][0] / found[1][0]:.3g}"
        yield [problem.name, str(problem.count), *cells[0], *cells[1], ratio, *cells[2]]


def small() -> Iterator[list[str]]:
    return compared(SMALL)


def space() -> Iterator[list[str]]:
    return compared(SPACE)


def solve_once(operator: Any, count: int) -> None:
    search._Search(operator.terms, count, TOLERANCE, True, [], 0)._solve_on(operator.lines)


def choice() -> Iterator[list[str]]:
    """Time a whole call, and one solution from nothing on the grid that it chooses."""

    def lennard_jones(x: Any) -> Any:
        return 4 * (x**-12 - x**-6)

    def disc(x: Any, y: Any) -> Any:
        return np.where(np.hypot(x, y) < 1, 0, np.inf)

    yield [
        "Problem",
        "Levels",
        "Points",
        "The call",
        "One solution",
        "Choosing, over solving",
    ]
    for name, potential, box, count, mass in [
        ("Lennard-Jones on (0, 40)", lennard_jones, (0, 40), 4, 2000),
        ("The same, past its last bound level", lennard_jones, (0, 40), 20, 2000),
        ("Four wells in a plane", SMALL[2].potential, [(-4 * ANGSTROM, 4 * ANGSTROM)] * 2, 60, 1),
        ("A hard disc", disc, [(-1.2, 1.3)] * 2, 3, 1),
    ]:
        call = partial(pyatom.eigenstates, potential, box, count, boundary="wall", mass=mass)
        operator = call()._spectrum._operator
        (chosen, _), (given, _) = timed(call, partial(solve_once, operator, count))
        grid = " × ".join(str(line.cells) for line in operator.lines)
        times = map(shown, (chosen, given))
        yield [name, str(count), grid, *times, f"{chosen / given - 1:.2f}"]


if __name__ == "__main__":
    with threadpool_limits(1):
        print_tables(small, choice, space)
