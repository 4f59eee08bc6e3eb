"""`eigenstates` beside qmsolve, on the problems of qmsolve's examples.

An error is the largest of any level, relative to that level. pyatom is given qmsolve's error as its
tolerance, and then no tolerance at all. Times are for one core, from the potential to the energies.
"""

import contextlib
import io
import itertools
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import qmsolve
from scipy import linalg
from threadpoolctl import threadpool_limits

import pyatom
from pyatom._solvers.eigen import search
from pyatom._solvers.refinement import TOLERANCE
from timed.measure import Table, duration, ratio, size, small, timed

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


def wells(depth: float, offset: float, x: Any, y: Any) -> Any:
    """Return four Gaussian wells on a square, which are half an ångström wide."""
    places = offset * ANGSTROM * np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])
    squares = ((x - a) ** 2 + (y - b) ** 2 for a, b in places)
    return depth * sum(1 - np.exp(-2 * own / ANGSTROM**2) for own in squares)


def nucleus(x: Any, y: Any, z: Any) -> Any:
    return -1 / np.maximum(np.sqrt(x * x + y * y + z * z), 1e-6)


N, SPRING = np.arange(40), 100 * EV / ANGSTROM**2
PROBLEMS = [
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
    # Its field is 1 kV/m. The box raises the third shell by up to 0.12%, which counts as an error.
    # The example has 150 points a side, on which qmsolve alone would take minutes.
    Problem(
        "Hydrogen",
        lambda x, y, z: nucleus(x, y, z) + 1.94e-9 * z,
        *(30, size(64, 24), 14, -0.5 / np.repeat([1, 4, 9], [1, 4, 9])),
    ),
]


def for_a_second(*calls: Callable[[], Any]) -> list[tuple[float, Any]]:
    """Return the median seconds and the result of each. They take turns, for about a second."""
    rounds: list[tuple[float, ...]] = []
    while np.sum(rounds) < size(1, 1e-9):
        seconds, results = zip(*map(timed, calls), strict=True)
        rounds.append(seconds)
    return [*zip(np.median(rounds, axis=0), results, strict=True)]


def compared(problem: Problem) -> list[str]:
    exact, (seconds, theirs) = problem.exact(), timed(problem.theirs)
    ours = partial(problem.ours, tolerance=min(np.abs(theirs / exact - 1).max(), 0.3))
    if seconds < 1:
        found = for_a_second(problem.theirs, ours, problem.ours)
    else:
        found = [(seconds, theirs), *for_a_second(ours, problem.ours)]
    cells = [[duration(own), small(np.abs(levels / exact - 1).max())] for own, levels in found]
    return [*cells[0], *cells[1], ratio(found[0][0], found[1][0]), *cells[2]]


def eigenstates() -> Table:
    yield [
        *("Problem", "Levels", "qmsolve", "qmsolve's error", "pyatom", "Its error"),
        *("Times as fast", "pyatom by default", "The error by default"),
    ]
    with threadpool_limits(1):
        for problem in size(PROBLEMS, [PROBLEMS[index] for index in (0, 1, 3, -1)]):
            yield [problem.name, str(problem.count), *compared(problem)]


def solve_once(operator: Any, count: int) -> None:
    search._Search(operator.terms, count, TOLERANCE, True, [], 0)._solve_on(operator.lines)


def choosing_levels() -> Table:
    """Time a whole call, and one solution from nothing on the grid that it chooses."""

    def lennard_jones(x: Any) -> Any:
        return 4 * (x**-12 - x**-6)

    def disc(x: Any, y: Any) -> Any:
        return np.where(np.hypot(x, y) < 1, 0, np.inf)

    yield ["Problem", "Levels", "Points", "`eigenstates`", "One solution", "Ratio"]
    for name, potential, box, count, mass in [
        ("Lennard-Jones on (0, 40)", lennard_jones, (0, 40), 4, 2000),
        ("The same, past its last bound level", lennard_jones, (0, 40), 20, 2000),
        ("A hard disc", disc, [(-1.2, 1.3)] * 2, 3, 1),
    ]:
        call = partial(pyatom.eigenstates, potential, box, count, boundary="wall", mass=mass)
        operator = call()._spectrum._operator
        with threadpool_limits(1):
            (whole, _), (one, _) = for_a_second(call, partial(solve_once, operator, count))
        grid = " × ".join(str(line.cells) for line in operator.lines)
        yield [name, str(count), grid, duration(whole), duration(one), ratio(whole, one)]
