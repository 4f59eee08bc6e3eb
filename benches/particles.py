"""The cost of many particles: ``python benches/particles.py``.

Ten of Laughlin's electrons are timed beside numba, and then several states at growing sizes. With
``passage``, it finds the mean time in which ten fermions swell, which takes some minutes.
"""

import sys
import time
from typing import Any

import numpy as np
from adaptive_peers import Array, compare, in_numba, inlined, job_for
from scipy import integrate, special, stats

import pyatom

COUNT, POWER = 10, 3
SIZES, ROUNDS = (6, 10, 20, 60), 5
SHELLS = np.array(sorted(np.ndindex(7, 7, 7), key=sum))


def pairs(x: Array) -> Array:
    return (x[:, None] - x)[np.triu_indices(len(x), 1)]


def laughlin(x: Array, y: Array) -> Any:
    z = x + 1j * y
    return np.prod(pairs(z) ** POWER) * np.exp(-np.sum(abs(z) ** 2) / 4)


def fermions(x: Array) -> Any:
    return np.prod(pairs(x)) * np.exp(-np.sum(x * x) / 2)


def jastrow(x: Array, y: Array, z: Array) -> Any:
    r = np.sqrt(pairs(x) ** 2 + pairs(y) ** 2 + pairs(z) ** 2)
    return np.exp(np.sum(r / (2 + 2 * r)) - np.sum(x * x + y * y + z * z) / 2)


def slater(x: Array, y: Array, z: Array) -> Any:
    factors = special.eval_hermite(SHELLS[: len(x)], np.stack([x, y, z], axis=1)[:, None])
    return np.linalg.det(factors.prod(axis=2)) * np.exp(-np.sum(x * x + y * y + z * z) / 2)


@inlined
def laughlin_by_hand(x: Array, t: float, drift: Array) -> tuple[float, float, float, float]:
    """Set the drift, and return |∇ψ/ψ|², the two parts of Δψ/ψ, and V. Each pair is met once."""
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


def cost_of_a_step(state: pyatom.State, starts: Array) -> float:
    """Return the CPU time of an inner step, from two runs that differ only in their length."""

    def timed(steps: int) -> Array:
        began = time.process_time()
        settings = {"every": None, "snapshots": None, "threads": 1, "progress": False, "seed": 1}
        run = pyatom.simulate(
            state, steps=steps, start=starts, trajectories=len(starts), **settings
        )
        return np.array([time.process_time() - began, run.averages["inner_steps"].sum()])

    short, steps = timed(1), 16
    while (difference := timed(steps) - short)[0] < 0.5:
        steps *= 3
    return difference[0] / difference[1]


def growth() -> None:
    for psi in (laughlin, fermions, jastrow, slater):
        began = time.process_time()
        states = [pyatom.Wavefunction(psi, particles=count) for count in SIZES]
        starts = [state.sample(64, 1) for state in states]
        # The first run of a state searches it for narrow features.
        for state, own in zip(states, starts, strict=True):
            pyatom.simulate(state, steps=1, start=own[0], progress=False)
        making = time.process_time() - began
        costs = np.array([[*map(cost_of_a_step, states, starts)] for _ in range(ROUNDS)])
        each = ", ".join(
            f"{n}: {1e9 * x:,.0f}" for n, x in zip(SIZES, np.median(costs, 0), strict=True)
        )
        few, many = SIZES[0], SIZES[-1]
        print(
            f"{psi.__name__}: ns a step, by particles, {each}. From {few} to {many} it grows "
            f"{np.median(costs[:, -1] / costs[:, 0]):.0f} times, and the pairs "
            f"{many * (many - 1) / (few * (few - 1)):.0f} times. Making all took {making:.0f} s."
        )


def passage(count: int = 400_000) -> None:
    """The root of Σx² is a radial process in N² dimensions, whose mean time is an integral."""
    law = stats.chi(COUNT**2, scale=0.5**0.5)
    exact = 2 * integrate.quad(lambda r: law.cdf(r) / law.pdf(r), 45**0.5, 60**0.5)[0]
    places = np.linspace(-1, 1, COUNT)
    places *= np.sqrt(45 / (places @ places))
    gas = pyatom.Wavefunction(fermions, particles=COUNT)
    found = pyatom.first_passage(
        gas, lambda x: np.sum(x * x) >= 60, start=places, trajectories=count, seed=1
    )
    mean, error = found.summary().select("estimate", "stderr").row(0)
    print(f"passage: {mean:.4f}, which is {mean / exact - 1:+.2%} ± {error / exact:.2%} from exact")


def main() -> None:
    if sys.argv[1:] == ["passage"]:
        return passage()
    droplet = pyatom.Wavefunction(laughlin, particles=COUNT)
    peers = {"numba": in_numba(laughlin_by_hand, 2 * COUNT, means=False)}
    compare("ten of Laughlin's electrons", droplet, job_for(droplet, 10, 512), peers)
    return growth()


if __name__ == "__main__":
    main()
