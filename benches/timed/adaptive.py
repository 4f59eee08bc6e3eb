"""The adaptive method: its step beside numba and JAX, and what else a run costs."""

import math
from functools import partial
from typing import Any

import numpy as np
from flow import moving_node
from particles import pairs

import pyatom
from timed.adaptive_peers import Array, compare, in_jax, in_numba, inlined, job_for
from timed.measure import QUIET, Table, cost, duration, fresh, in_turns, ratio, size, timed

PADE, SLIT, SPEED = 0.15, 4.0, 3.0
COUNT, POWER = 10, 3


def distances(x: Any, lib: Any) -> Any:
    x1, y1, z1, x2, y2, z2 = x
    r12 = lib.sqrt((x1 - x2) ** 2 + (y1 - y2) ** 2 + (z1 - z2) ** 2)
    return lib.sqrt(x1**2 + y1**2 + z1**2), lib.sqrt(x2**2 + y2**2 + z2**2), r12


def log_helium(x: Any, t: Any, lib: Any) -> Any:
    r1, r2, r12 = distances(x, lib)
    return -2 * r1 - 2 * r2 + r12 / (2 * (1 + PADE * r12))


def coulomb(x: Any, lib: Any) -> Any:
    r1, r2, r12 = distances(x, lib)
    return -2 / r1 - 2 / r2 + 1 / r12


def helium() -> pyatom.Wavefunction:
    return pyatom.Wavefunction(
        lambda x1, y1, z1, x2, y2, z2: np.exp(log_helium((x1, y1, z1, x2, y2, z2), 0, np)),
        lambda x1, y1, z1, x2, y2, z2: coulomb((x1, y1, z1, x2, y2, z2), np),
    )


def slits(x: Any, y: Any, t: Any, lib: Any = np) -> Any:
    w = 1 + 1j * t
    along = lib.exp(-((x - SPEED * t) ** 2) / (2 * w) + 1j * SPEED * (x - SPEED * t / 2))
    across = lib.exp(-((y - SLIT) ** 2) / (2 * w)) + lib.exp(-((y + SLIT) ** 2) / (2 * w))
    return along * across / w


def log_slits(x: Any, t: Any, lib: Any) -> Any:
    return lib.log(slits(*x, t, lib))


def laughlin(x: Array, y: Array) -> Any:
    z = x + 1j * y
    return np.prod(pairs(z) ** POWER) * np.exp(-np.sum(abs(z) ** 2) / 4)


def many_terms(count: int) -> pyatom.Wavefunction:
    """Return a sum of Gaussians, each of which is 14 operations."""
    centres = 2 * np.random.default_rng(1).normal(size=(count, 3))
    return pyatom.Wavefunction(
        lambda x, y, z: sum(
            np.exp(-((x - a) ** 2 + (y - b) ** 2 + (z - c) ** 2)) for a, b, c in centres
        )
    )


@inlined
def helium_by_hand(x: Array, t: float, drift: Array) -> tuple[float, float, float, float]:
    """Set the drift, and return |∇ψ/ψ|², the two parts of Δψ/ψ, and V."""
    dx, dy, dz = x[0] - x[3], x[1] - x[4], x[2] - x[5]
    over1 = 1 / math.sqrt(x[0] * x[0] + x[1] * x[1] + x[2] * x[2])
    over2 = 1 / math.sqrt(x[3] * x[3] + x[4] * x[4] + x[5] * x[5])
    r12 = math.sqrt(dx * dx + dy * dy + dz * dz)
    over12, damping = 1 / r12, 1 / (1 + PADE * r12)
    push = 0.5 * damping * damping * over12
    steepness = 0.0
    for axis, apart in enumerate((dx, dy, dz)):
        first, second = -2 * over1 * x[axis] + push * apart, -2 * over2 * x[axis + 3] - push * apart
        drift[axis], drift[axis + 3] = first, second
        steepness += first * first + second * second
    bend = -4 * (over1 + over2) + 4 * push - 2 * PADE * damping**3
    return steepness, bend + steepness, 0.0, over12 - 2 * (over1 + over2)


@inlined
def slits_by_hand(x: Array, t: float, drift: Array) -> tuple[float, float, float, float]:
    """The same, with the two packets folded into one tanh."""
    over = complex(1, -t) * (1 / (1 + t * t))
    z = 2 * SLIT * abs(x[1]) * over
    size = math.exp(-z.real)
    fall = complex(size * math.cos(z.imag), -size * math.sin(z.imag))
    below = 1 + fall
    tanh = (
        (1 - fall) * below.conjugate() * (math.copysign(1, x[1]) / (below.real**2 + below.imag**2))
    )
    along, across = 1j * SPEED - (x[0] - SPEED * t) * over, (SLIT * tanh - x[1]) * over
    drift[0], drift[1] = along.real + along.imag, across.real + across.imag
    bend = SLIT**2 * (1 - tanh * tanh) * over * over - 2 * over + along * along + across * across
    steepness = along.real**2 + along.imag**2 + across.real**2 + across.imag**2
    return steepness, bend.real, bend.imag, 0.0


@inlined
def ground_by_hand(x: Array, t: float, drift: Array) -> tuple[float, float, float, float]:
    """The same for 1s."""
    over = 1 / math.sqrt(x[0] * x[0] + x[1] * x[1] + x[2] * x[2])
    for axis in range(3):
        drift[axis] = -over * x[axis]
    return 1.0, 1 - 2 * over, 0.0, -over


@inlined
def circular_by_hand(x: Array, t: float, drift: Array) -> tuple[float, float, float, float]:
    """The same for 2p+1."""
    across = x[0] * x[0] + x[1] * x[1]
    over, per_across = 1 / math.sqrt(across + x[2] * x[2]), 1 / across
    pull = per_across - 0.5 * over
    drift[0], drift[1] = pull * x[0] - per_across * x[1], pull * x[1] + per_across * x[0]
    drift[2] = -0.5 * over * x[2]
    return 2 * per_across - over + 0.25, 0.25 - 2 * over, 0.0, -over


@inlined
def laughlin_by_hand(x: Array, t: float, drift: Array) -> tuple[float, float, float, float]:
    """The same for Laughlin's state. Each pair is met once."""
    for axis in range(2 * COUNT):
        drift[axis] = 0
    steepness, bend, twist = 0.0, -1.0 * COUNT, 0.0
    for i in range(COUNT):
        push_x, push_y = drift[2 * i], drift[2 * i + 1]
        for j in range(i + 1, COUNT):
            dx, dy = x[2 * i] - x[2 * j], x[2 * i + 1] - x[2 * j + 1]
            weight = POWER / (dx * dx + dy * dy)
            push_x, push_y = push_x + dx * weight, push_y + dy * weight
            drift[2 * j] -= dx * weight
            drift[2 * j + 1] -= dy * weight
        # The current velocity is the push, turned through a right angle.
        u_x, u_y = push_x - x[2 * i] / 2, push_y - x[2 * i + 1] / 2
        osmotic, current = u_x * u_x + u_y * u_y, push_x * push_x + push_y * push_y
        steepness, bend = steepness + osmotic + current, bend + osmotic - current
        twist += 2 * (u_y * push_x - u_x * push_y)
        drift[2 * i], drift[2 * i + 1] = u_x - push_y, u_y + push_x
    return steepness, bend, twist, 0.0


def adaptive() -> Table:
    screen, droplet = pyatom.Wavefunction(slits), pyatom.Wavefunction(laughlin, particles=COUNT)
    # A state, its duration, its paths, and the peers.
    cases = {
        "1s": (pyatom.state("1s"), 400, 1024, {"numba": in_numba(ground_by_hand, 3)}),
        "2p+1": (pyatom.state("2p+1"), 1000, 1024, {"numba": in_numba(circular_by_hand, 3)}),
        "Helium, as a formula": (
            *(helium(), 50, 2048),
            {"numba": in_numba(helium_by_hand, 6), "JAX": in_jax(log_helium, coulomb, 400)},
        ),
        "A double slit, as a formula": (
            *(screen, 8, 4096),
            {"numba": in_numba(slits_by_hand, 2), "JAX": in_jax(log_slits, None, 400)},
        ),
        "Ten electrons in Laughlin's state": (
            *(droplet, 10, 512),
            {"numba": in_numba(laughlin_by_hand, 2 * COUNT, means=False)},
        ),
    }
    yield ["A step of one path", "pyatom", "numba", "Times as fast", "JAX", "Times as fast as JAX"]
    for name, (state, length, paths, peers) in cases.items():
        frequency = state.scales.frequency if state is screen else 0
        job = job_for(state, length, size(paths, paths // 8), frequency)
        own, *others = compare(state, job, peers)
        cells = [text for other in others for text in (duration(other), ratio(other, own))]
        yield [name, duration(own), *cells, *[""] * (4 - len(cells))]


def time_covered() -> Table:
    def pace(state: str, method: str, steps: int) -> float:
        """Return the atomic units of time that a second covers, summed over the paths."""
        paths, settings = size(512, 16), QUIET | {"method": method, "threads": 1}
        seconds, run = timed(pyatom.simulate, state, steps=steps, trajectories=paths, **settings)
        return paths * run.settings.duration / seconds

    yield ["State", "Times as fast as the paper's step"]
    for state in ("1s", "2s", "2p0", "2p+1"):
        methods = partial(pace, state, "adaptive", 2000), partial(pace, state, "euler", 50_000)
        yield [state, ratio(*in_turns(5, *methods))]


FORMULAS = {
    "Helium": helium,
    "A double slit": partial(pyatom.Wavefunction, slits),
    "A sum of 100 Gaussians, or 1,400 operations": partial(many_terms, size(100, 3)),
    "A sum of 700, or 9,800 operations": partial(many_terms, size(700, 5)),
}


def until_first_step(name: str) -> float:
    return timed(lambda: pyatom.simulate(FORMULAS[name](), steps=1, progress=False))[0]


def first_step() -> Table:
    yield ["Formula", "From the function to the first step"]
    for name in FORMULAS:
        yield [name, duration(fresh(until_first_step, name))]


def observables() -> Table:
    ground, node = {"state": "1s", "duration": 200}, pyatom.Wavefunction(moving_node)
    nelson, rate = {"state": node, "duration": 10}, {"observables": {"f": pyatom.lyapunov()}}
    cases = {
        "The time within r < 1, in 1s": (ground, {"observables": {"f": lambda r: r < 1}}),
        "The integral of z², in 1s": (ground, {"observables": {"f": lambda z: z * z}}),
        "The time in a shell 0.01 a₀ thick, in 1s": (
            ground,
            {"observables": {"f": lambda r: abs(r - 1) < 0.005}},
        ),
        "A stop on Q, in a plane": (nelson, {"stop": {"never": lambda Q: Q > 1e12}}),
        "The Lyapunov exponent of Nelson's paths, in a plane": (nelson, rate),
        "The same of Bohm's": (nelson | {"diffusion": 0}, rate),
    }
    run = partial(pyatom.simulate, trajectories=size(1000, 32), threads=1, snapshots=None, **QUIET)
    yield ["Added to a run", "Times as long"]
    for name, (bare, added) in cases.items():
        calls = partial(run, **bare, **added), partial(run, **bare)
        yield [name, ratio(*in_turns(3, *map(cost, calls)))]
