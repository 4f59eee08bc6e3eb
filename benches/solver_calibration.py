"""Sharp problems against closed forms: ``python benches/solver_calibration.py [FIRST LAST]``.

Each seed gives a problem with steps, hard walls, thin barriers or cusps, at any scale and mass,
which `evolve` or `eigenstates` solves with no settings. A miss is the largest error of an energy,
relatively, or of the probability on one side of any x. The hundred take about ten minutes.
"""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, optimize, special

import pyatom

TOLERANCE = 0.003
Random = np.random.Generator


class Units(NamedTuple):
    """A problem is posed with unit mass, and given to pyatom with this length and mass."""

    length: float
    mass: float

    @property
    def time(self) -> float:
        """The unit of time, which is the inverse of that of energy."""
        return self.mass * self.length**2

    def scaled(self, function: Callable[..., Any], count: int, size: float = 1.0) -> Any:
        """Return a function of so many coordinates in these units."""
        if count == 1:
            return lambda x: size * function(x / self.length)
        return lambda x, y: size * function(x / self.length, y / self.length)

    def levels_miss(self, potential: Any, box: list[Any], exact: Any) -> float:
        """Return the largest relative error of the lowest levels."""
        given = self.scaled(potential, len(box), 1 / self.time), self.length * np.array(box)
        levels = pyatom.eigenstates(*given, len(exact), boundary="wall", mass=self.mass)
        return float(np.abs(levels.energies * self.time / exact - 1).max())

    def motion_miss(
        self, psi: Any, potential: Any, box: list[Any], t: float, energy: float
    ) -> float:
        """Return the largest error at two times, given the exact ψ(x, [y,] t) and its energy."""
        count, (first, exact) = len(box), psi
        given = self.scaled(first, count), self.scaled(potential, count, 1 / self.time)
        state = pyatom.evolve(*given, self.length * np.array(box), t * self.time, mass=self.mass)
        x, *y = (
            np.linspace(*ends, n) for ends, n in zip(box, (4001 // count**2, 400), strict=False)
        )
        misses = []
        for moment in (0.43 * t, t):
            density = np.abs(exact(*np.ix_(x, *y), moment)) ** 2
            density = np.trapezoid(density, y[0]) if y else density
            found = state.marginal("x", x * self.length, moment * self.time) * self.length
            misses.append(np.abs(integrate.cumulative_trapezoid(found - density, x)).max())
            misses.append(abs(state.exact(moment * self.time)["E"] * self.time / energy - 1))
        return float(max(misses))


class Layers(NamedTuple):
    """A V that is 0 before the first edge, and has a height after each. The last may be ∞."""

    edges: Any
    heights: Any

    def __call__(self, x: Any) -> Any:
        """Return V."""
        found = 0 * x
        for edge, height in zip(self.edges, self.heights, strict=True):
            found = np.where(x > edge, height, found)
        return found

    def waves(self, energy: Any) -> list[tuple[Any, Any, Any]]:
        """Return q, ψ and ψ' at each edge for a wave from the left, by transfer matrices."""
        hard = np.isinf(self.heights[-1])
        q = np.sqrt(2 * (energy - (0 if hard else self.heights[-1])) + 0j)
        found = [(q, 0 * q, 1 + 0 * q) if hard else (q, 1 + 0 * q, 1j * q)]
        for width, height in zip(np.diff(self.edges)[::-1], self.heights[-2::-1], strict=True):
            q, (_, psi, slope) = np.sqrt(2 * (energy - height) + 0j), found[0]
            cos, sin = np.cos(q * width), np.sin(q * width)
            found.insert(0, (q, psi * cos - slope * sin / q, slope * cos + psi * q * sin))
        return found

    def scattered(self, start: float, spread: float, speed: float) -> Any:
        """Return ψ(x, t) of a Gaussian that comes from the left, as a sum of stationary waves."""
        k, step = np.linspace(speed - 3.5 / spread, speed + 3.5 / spread, 700, retstep=True)
        k, first = k[k > 0, None], self.edges[0]
        waves = self.waves(k**2 / 2)
        incoming = (waves[0][1] + waves[0][2] / (1j * k)) / 2 * np.exp(-1j * k * first)
        weights = np.exp(-((spread * (k - speed)) ** 2) - 1j * (k - speed) * start) / incoming
        weights *= step * spread / np.sqrt(np.pi) / (2 * np.pi * spread**2) ** 0.25

        def psi(x: Any, t: float) -> Any:
            line = np.linspace(x.min(), x.max(), 6001)
            found = np.zeros(len(line), complex)
            for piece, (q, value, slope) in enumerate([(k, *waves[0][1:]), *waves]):
                own = np.searchsorted(self.edges, line) == piece
                phase = q * (line[own] - self.edges[max(piece - 1, 0)])
                if piece == len(self.edges):
                    wave = value * np.exp(1j * phase)
                else:
                    wave = value * np.cos(phase) + slope * np.sin(phase) / q
                found[own] = (weights * np.exp(-0.5j * k**2 * t) * wave).sum(axis=0)
            return np.interp(x, line, found)

        return psi


def roots(function: Callable[[Any], Any], low: float, high: float) -> list[float]:
    x = np.linspace(low, high, 20001)[1:-1]
    changes = np.flatnonzero(np.diff(np.sign(function(x))))
    return [optimize.brentq(function, x[n], x[n + 1], xtol=1e-13) for n in changes]


def obstacle(random: Random, kind: str, energy: float) -> Layers:
    """Return steps, a thin barrier or well, or steps before a hard wall."""
    first = random.uniform(-0.5, 0.5)
    if kind == "thin":
        width = 10 ** random.uniform(-6, -1.3)
        strength = np.sqrt(energy) * random.choice([1, 1, -1]) * 10 ** random.uniform(-0.5, 0.7)
        return Layers(np.array([first, first + width]), np.array([strength / width, 0]))
    count = random.integers(1, 5)
    edges = first + np.cumsum(np.append(0, random.uniform(0.3, 1.5, count - 1)))
    heights = energy * random.uniform(-1, 2, count)
    heights[-1] = (
        np.inf if kind == "wall" else heights[-1] * random.integers(2) if count > 1 else heights[-1]
    )
    return Layers(edges, heights)


def scattering(kind: str) -> Callable[[Random, Units], float]:
    def miss(random: Random, units: Units) -> float:
        speed = random.uniform(1, 3)
        spread, layers = random.uniform(3, 5) / speed, obstacle(random, kind, speed**2 / 2)
        start, t = -6 * spread - 1, 14 * spread / speed
        psi = (
            lambda x: np.exp(-((x - start) ** 2) / (4 * spread**2) + 1j * speed * x),
            layers.scattered(start, spread, speed),
        )
        box = [(-2 * speed * t, 2.5 * speed * t)]
        return units.motion_miss(psi, layers, box, t, speed**2 / 2 + 1 / (8 * spread**2))

    return miss


def layered_box(random: Random, units: Units) -> float:
    """Find the levels between two hard walls, with steps or a thin barrier between them."""
    inner, left = obstacle(random, random.choice(["thin", "steps"]), 2), random.uniform(-3, -1)
    right = inner.edges[-1] + random.uniform(1, 3)
    floor = 13 * np.pi
    layers = Layers(np.r_[left, inner.edges, right], np.r_[0, inner.heights, np.inf] + floor)
    exact = roots(lambda energy: layers.waves(energy)[0][1].real, 0, floor + 60)[:4]
    potential = lambda x: np.where(x < left, np.inf, layers(x) - floor)  # noqa: E731
    return units.levels_miss(potential, [(left - 0.7, right + 1.1)], np.array(exact) - floor)


def kinked_well(random: Random, units: Units) -> float:
    """Find the levels of |x|, which are Airy's zeros, or of −exp(−|x|), which are Bessel's."""
    centre, depth = random.uniform(-1, 1), random.uniform(3, 30)
    if random.integers(2):
        exact = np.sort(-np.concatenate(special.ai_zeros(2)[:2])) * (depth**2 / 2) ** (1 / 3)
        return units.levels_miss(lambda x: depth * abs(x - centre), [(-8, 8)], exact)
    edge = np.sqrt(8 * depth)
    orders = [
        root
        for own in (special.jv, special.jvp)
        for root in roots(lambda n, f=own: f(n, edge), 0, edge)
    ]
    exact = np.sort(-np.square(orders) / 8)[:2]
    return units.levels_miss(lambda x: -depth * np.exp(-abs(x - centre)), [(-25, 25)], exact)


def turned(random: Random) -> Callable[[Any, Any], Any]:
    """Return the coordinates in a frame that is moved a little, and turned by any angle or none."""
    angle = random.choice([0, np.pi / 4, *random.uniform(0, np.pi / 2, 2)])
    (a, b), cos, sin = random.uniform(-0.1, 0.1, 2), np.cos(angle), np.sin(angle)
    return lambda x, y: (cos * (x - a) + sin * (y - b), cos * (y - b) - sin * (x - a))


def radial_levels(condition: Callable[[float, Any], Any], orders: Any, top: float) -> Any:
    """Return the four lowest k²/2 at which a condition vanishes, for any of the orders."""
    found = [k for order in orders for k in roots(lambda k, n=order: condition(n, k), 0.3, top)]
    return np.sort(np.square(found) / 2)[:4]


def billiard(random: Random, units: Units) -> float:
    """Find the levels of a disc, a ring, a sector or a rectangle with hard walls."""
    frame, shape, size = turned(random), random.integers(4), random.uniform(0.2, 0.8)
    orders, opening = [0, 1, 1, 2, 2, 3, 3], 2 * np.pi * size

    def potential(x: Any, y: Any) -> Any:
        u, v = frame(x, y)
        r = np.hypot(u, v)
        inside = (
            r < 1,
            (r < 1) & (r > size / 2),
            (r < 1) & (abs(np.arctan2(v, u)) < opening / 2),
            (abs(u) < 0.9) & (abs(v) < size),
        )[shape]
        return np.where(inside, 0, np.inf)

    def ring(n: float, k: Any) -> Any:
        inner = k * size / 2
        return special.jv(n, k) * special.yv(n, inner) - special.jv(n, inner) * special.yv(n, k)

    if shape == 3:
        n = np.arange(1, 6) * np.pi / 2
        exact = np.sort(np.add.outer((n / 0.9) ** 2, (n / size) ** 2).ravel() / 2)[:4]
    else:
        orders = np.arange(1, 6) * np.pi / opening if shape == 2 else orders
        exact = radial_levels(ring if shape == 1 else special.jv, orders, 16)
    return units.levels_miss(potential, [(-1.4, 1.4), (-1.35, random.uniform(1.35, 2))], exact)


def round_well(random: Random, units: Units) -> float:
    """Find the levels of a round well of finite depth, or of Coulomb's potential in a plane."""
    frame, depth = turned(random), random.uniform(12, 60)
    if random.integers(2):
        reach = random.uniform(4, 10)
        return units.levels_miss(
            lambda x, y: -1 / np.hypot(*frame(x, y)), [(-reach, reach)] * 2, [-2]
        )

    def matching(n: float, k: Any) -> Any:
        decay = np.sqrt(2 * depth - k**2)
        outside = decay * special.kvp(n, decay) / special.kv(n, decay)
        return k * special.jvp(n, k) - outside * special.jv(n, k)

    exact = radial_levels(matching, [0, 1, 1], np.sqrt(2 * depth))[:3]
    potential = lambda x, y: np.where(np.hypot(*frame(x, y)) < 1, 0, depth)  # noqa: E731
    return units.levels_miss(potential, [(-3.5, 3.5)] * 2, exact)


def slanting(random: Random, units: Units) -> float:
    """Send a packet in a plane at straight edges, across which it moves as along a line."""
    frame, speed = turned(random), random.uniform(2.8, 3.5)
    layers = obstacle(
        random, random.choice(["steps", "steps", "wall", "wall", "thin"]), speed**2 / 2
    )
    along, t = layers.scattered(-6, 1, speed), 2.3

    def exact(x: Any, y: Any, t: float) -> Any:
        (u, v), width = frame(x, y), 1 + 0.5j * t
        return along(u, t) * np.exp(-(v**2) / (4 * width)) / np.sqrt(width) / (2 * np.pi) ** 0.25

    def first(x: Any, y: Any) -> Any:
        u, v = frame(x, y)
        return np.exp(-((u + 6) ** 2 + v**2) / 4 + 1j * speed * u)

    potential = lambda x, y: layers(frame(x, y)[0])  # noqa: E731
    return units.motion_miss((first, exact), potential, [(-11, 10)] * 2, t, speed**2 / 2 + 1 / 4)


def in_a_disc(random: Random, units: Units) -> float:
    """Follow a sum of three of a hard disc's levels."""
    frame, orders = turned(random), random.integers(0, 4, 3)
    zeros = [special.jn_zeros(n, 3)[place] for place, n in enumerate(orders)]
    weights = random.dirichlet([2, 2, 2])

    def exact(x: Any, y: Any, t: float = 0.0) -> Any:
        u, v = frame(x, y)
        r, found = np.hypot(u, v), 0
        for n, k, weight in zip(orders, zeros, weights, strict=True):
            size = np.sqrt(weight / np.pi) / special.jv(n + 1, k)
            found += (
                size * special.jv(n, k * r) * np.exp(1j * (n * np.arctan2(v, u) - k**2 * t / 2))
            )
        return np.where(r < 1, found, 0)

    potential = lambda x, y: np.where(np.hypot(*frame(x, y)) < 1, 0, np.inf)  # noqa: E731
    energy, t = weights @ np.square(zeros) / 2, random.uniform(0.03, 0.15)
    return units.motion_miss((exact, exact), potential, [(-1.2, 1.2)] * 2, t, energy)


KINDS = {
    "A packet at steps": scattering("steps"),
    "A packet at a thin barrier or well": scattering("thin"),
    "A packet at steps and a hard wall": scattering("wall"),
    "Levels of a box with steps or a thin barrier": layered_box,
    "Levels of a well with a kink": kinked_well,
    "Levels of a billiard": billiard,
    "Levels of a round well, or of −1/r in a plane": round_well,
    "A packet in a plane at slanting edges": slanting,
    "Levels that beat in a hard disc": in_a_disc,
}
# A tenth of the seeds go to each, and a fifth to the billiards.
TURNS = [*KINDS, "Levels of a billiard"]


def trial(seed: int) -> float:
    """Return the miss of one problem, or NaN if it is refused. A warning is an error."""
    random = np.random.default_rng(seed)
    units = Units(10 ** random.uniform(-2, 3), 10 ** random.uniform(-1.2, 4))
    try:
        with warnings.catch_warnings(action="error", category=pyatom.AccuracyWarning):
            return KINDS[TURNS[seed % len(TURNS)]](random, units)
    except ValueError as error:
        if "cannot be met" not in str(error):
            raise
        print(error, file=sys.stderr)
        return np.nan


def table(seeds: range) -> Iterator[list[str]]:
    found: dict[str, list[tuple[float, float]]] = {name: [] for name in (*KINDS, "All")}
    for seed in seeds:
        name, began = TURNS[seed % len(TURNS)], time.perf_counter()
        row = trial(seed), time.perf_counter() - began
        print(f"{seed} {name}: {row[0]:.1e} in {row[1]:.0f} s", file=sys.stderr, flush=True)
        found[name].append(row)
        found["All"].append(row)
    yield ["Problems", "Answered", "Worst miss, over the tolerance", "Median time", "Longest"]
    for name, rows in found.items():
        if rows:
            misses, seconds = np.transpose(rows)
            answered, worst = f"{np.isfinite(misses).sum()} of {len(rows)}", np.fmax.reduce(misses)
            times = (f"{own:.0f} s" for own in (np.median(seconds), seconds.max()))
            yield [name, answered, f"{worst / TOLERANCE:.2f}", *times]


if __name__ == "__main__":
    for cells in table(range(*map(int, sys.argv[1:3] or (0, 100)))):
        print(f"| {' | '.join(cells)} |")
