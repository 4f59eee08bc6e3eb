"""Compare the draws of Markov chains with exact draws, and with exact values.

`python benches/chains.py` takes about five minutes. Give the names of cases to run only those.
"""

import itertools
import math
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import eval_hermite

import pyatom

RANDOM = np.random.default_rng(1)


class Case(NamedTuple):
    """A state, and what its draws are judged by."""

    psi: Callable[..., Any]
    particles: int
    draws: int
    # Each gives a number for every point. Beside it is its exact mean, if there are no exact draws.
    statistics: dict[str, tuple[Callable[[Any], Any], float | None]]
    exact_draws: Callable[[int], Any] | None = None
    options: dict[str, Any] = {}  # noqa: RUF012


def pairs(x: Any) -> Any:
    return (x[:, None] - x)[np.triu_indices(len(x), 1)]


def gauss(x: Any, centre: Any = 0.0, width: Any = 1.0) -> Any:
    return np.exp(-np.sum(((x - centre) / width) ** 2) / 2)


def squares(points: Any) -> Any:
    return np.square(points).sum(axis=1)


def complex_matrices(count: int, size: int) -> Any:
    return RANDOM.normal(size=(count, size, size, 2)) @ [1, 1j]


def fermions(size: int, draws: int) -> Case:
    """Dyson's ensemble with β = 2: the eigenvalues of the Gaussian unitary ensemble."""

    def eigenvalues(count: int) -> Any:
        matrices = complex_matrices(count, size)
        return np.linalg.eigvalsh((matrices + matrices.conj().swapaxes(1, 2)) / 8**0.5)

    statistics = {
        "Σx²": (squares, size**2 / 2),
        "x₁²": (lambda x: x[:, 0] ** 2, size / 2),
        "largest x": (lambda x: x.max(axis=1), None),
        "least gap": (lambda x: np.diff(np.sort(x)).min(axis=1), None),
    }
    return Case(lambda x: np.prod(pairs(x)) * gauss(x), size, draws, statistics, eigenvalues)


def laughlin(size: int, m: int, draws: int) -> Case:
    """For m = 1 these are the eigenvalues of Ginibre's ensemble."""

    def eigenvalues(count: int) -> Any:
        return np.linalg.eigvals(complex_matrices(count, size)).view(float)

    def nearest(points: Any) -> Any:
        z, (one, other) = points.view(complex), np.triu_indices(size, 1)
        return np.abs(z[:, one] - z[:, other]).min(axis=1)

    def psi(x: Any, y: Any) -> Any:
        return np.prod(pairs(x + 1j * y) ** m) * gauss(x, 0, 2**0.5) * gauss(y, 0, 2**0.5)

    statistics: dict[str, Any] = {"Σr²": (squares, 2 * size + m * size * (size - 1))}
    if m == 1:
        statistics["largest r"] = lambda x: np.abs(x.view(complex)).max(axis=1), None
        statistics["nearest pair"] = nearest, None
    return Case(psi, size, draws, statistics, eigenvalues if m == 1 else None)


def slater(size: int, draws: int) -> Case:
    quanta = np.array(sorted(itertools.product(range(8), repeat=3), key=sum)[:size])

    def psi(x: Any, y: Any, z: Any) -> Any:
        tables = (eval_hermite(np.arange(8), own[:, None]) for own in (x, y, z))
        orbitals = math.prod(own[:, n] for own, n in zip(tables, quanta.T, strict=True))
        return np.linalg.det(orbitals) * gauss(x) * gauss(y) * gauss(z)

    return Case(psi, size, draws, {"Σr²": (squares, 1.5 * size + quanta.sum())})


def shells(charge: float = 10) -> Case:
    """Five electrons of one spin about a nucleus, in 1s, 2s and 2p."""

    def psi(x: Any, y: Any, z: Any) -> Any:
        r = charge * np.sqrt(x * x + y * y + z * z)
        outer = [own * np.exp(-r / 2) for own in (2 - r, x, y, z)]
        return np.linalg.det(np.array([np.exp(-r), *outer]))

    def inverses(points: Any) -> Any:
        return (1 / np.linalg.norm(points.reshape(-1, 5, 3), axis=2)).sum(axis=1)

    statistics = {"Σr²": (squares, 135 / charge**2), "Σ1/r": (inverses, 2 * charge)}
    return Case(psi, 5, 40_000, statistics)


def harmonic_chain(size: int = 32) -> Case:
    squared, modes = np.linalg.eigh(2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1))
    matrix = modes * np.sqrt(squared) @ modes.T
    statistics = {"Σx²": (squares, np.sum(0.5 / np.sqrt(squared)))}
    return Case(lambda x: np.exp(-x @ matrix @ x / 2), size, 40_000, statistics)


def left_share(psi: Callable[..., Any], size: int, share: float, draws: int = 25_000) -> Case:
    return Case(psi, size, draws, {"share on the left": (lambda x: x.sum(axis=1) < 0, share)})


def product(factor: Callable[[Any], Any], size: int, draws: int = 6_000) -> Case:
    x = np.linspace(-12, 12, 240_001)[:-1] + 5e-5
    share = np.average(x < 0, weights=factor(x) ** 2)
    statistics = {"share on the left": (lambda x: np.mean(x < 0, axis=1), share)}
    return Case(lambda x: np.prod(factor(x)), size, draws, statistics)


def packet(x: Any, centre: float, width: float = 1.0) -> Any:
    return np.exp(-(((x - centre) / width) ** 2) / 2) / width**0.5


def close_cat(size: int = 96, shift: float = 0.3) -> Case:
    """Each coordinate alone hardly tells the branches apart."""
    signs = np.resize([1, -1, -1], size)
    s = np.linspace(-20, 20, 40_001)[:-1] + 5e-4
    weights = (packet(s, shift * size**0.5) + packet(s, -shift * size**0.5) / 2) ** 2
    share = (lambda x: x @ signs < 0, np.average(s < 0, weights=weights))
    return Case(
        lambda x: gauss(x, shift * signs) + gauss(x, -shift * signs) / 2,
        size,
        6_000,
        {"share of a branch": share},
    )


def unlike_fermions(size: int = 10) -> Case:
    """Each feels a force of its own, so their orders have unequal weights."""
    forces = np.linspace(-0.3, 0.3, size)
    draw = fermions(size, 0).exact_draws
    assert draw
    points = RANDOM.permuted(draw(400_000), axis=1)
    exact = np.average(points @ forces, weights=np.exp(points @ forces / 2))
    return Case(
        lambda x: np.prod(pairs(x)) * gauss(x) * np.exp(np.sum(forces * x) / 4),
        size,
        10_000,
        {"Σfx": (lambda x: x @ forces, exact)},
    )


CASES: dict[str, Callable[[], Case]] = {
    "10 fermions": lambda: fermions(10, 200_000),
    "40 fermions": lambda: fermions(40, 5_000),
    "Ginibre, 10": lambda: laughlin(10, 1, 100_000),
    "Laughlin, 10": lambda: laughlin(10, 3, 100_000),
    "Laughlin, 60": lambda: laughlin(60, 3, 1_000),
    "Slater, 20": lambda: slater(20, 3_000),
    "Slater, 64": lambda: slater(64, 256),
    "shells": shells,
    "harmonic chain": harmonic_chain,
    "bound pairs": lambda: Case(
        lambda x: gauss(x[::2] - x[1::2], 0, 0.01) * gauss(x[::2] + x[1::2], 0, 10),
        24,
        40_000,
        {
            "Σ centres²": (lambda x: squares(x[:, ::2] + x[:, 1::2]), 600),
            "Σ gaps²": (lambda x: squares(x[:, ::2] - x[:, 1::2]), 6e-4),
        },
    ),
    "ring": lambda: Case(
        lambda x: np.prod(np.sin(pairs(x) / 2)),
        11,
        100_000,
        {"structure factor": (lambda x: abs(np.exp(2j * x).sum(axis=1)) ** 2, 2)},
        options={"extent": (0, math.tau), "boundary": "periodic"},
    ),
    "box": lambda: Case(
        lambda x: np.linalg.det(np.sin(np.arange(1, 11) * np.pi * x[:, None])),
        10,
        40_000,
        {"Σx²": (squares, np.sum(1 / 3 - 0.5 / (np.pi * np.arange(1, 11)) ** 2))},
        options={"extent": (0, 1), "boundary": "wall"},
    ),
    "cat": lambda: left_share(lambda x: gauss(x, 4) + gauss(x, -4) / 2, 12, 0.2),
    "cat, light": lambda: left_share(lambda x: gauss(x, 4) + gauss(x, -4) / 10, 12, 1 / 101),
    "cat, narrow": lambda: left_share(lambda x: gauss(x, 4) + 5e5 * gauss(x, -40, 0.1), 12, 0.2),
    "cat, close": close_cat,
    "cat of fermions": lambda: left_share(
        lambda x: np.prod(pairs(x)) * (gauss(x, 6) + gauss(x, -6) / 2), 10, 0.2
    ),
    "cat, squeezed": lambda: Case(
        lambda x: gauss(x) + gauss(x, 0, np.repeat([5, 0.2], 12)) / 2,
        24,
        4_000,
        {"share of a branch": (lambda x: squares(x) > 40, 0.2)},
    ),
    "soliton": lambda: Case(
        lambda x: np.exp(-np.sum(abs(pairs(x)))) * gauss(np.mean(x), 0, 100),
        12,
        40_000,
        {"centre²": (lambda x: x.mean(axis=1) ** 2, 5000)},
    ),
    "halo": lambda: Case(
        lambda x: gauss(x) + 5e-11 * gauss(x, 0, 10),
        20,
        10_000,
        {"share in the halo": (lambda x: squares(x) > 100, 0.2)},
    ),
    "wells": lambda: product(lambda x: packet(x, 5) + packet(x, -5, 0.3) / 2, 20),
    "wells, light": lambda: product(lambda x: packet(x, 5) + packet(x, -5) / 10, 20),
    "wells, quartic": lambda: product(lambda x: np.exp(x / 10 - (x * x - 4) ** 2 / 4), 20),
    "step": lambda: product(lambda x: packet(x, 0) * np.exp(0.3 * np.tanh(x / 0.004)), 12),
    "lobes": lambda: product(lambda x: x * packet(x, 0.4), 12),
    "unlike fermions": unlike_fermions,
    "dimers in wells": lambda: Case(
        lambda x: np.prod(
            packet(x[::2], 5) * packet(x[1::2], 5) + packet(x[::2], -5) * packet(x[1::2], -5) / 2
        ),
        20,
        10_000,
        {"share on the left": (lambda x: np.mean(x < 0, axis=1), 0.2)},
    ),
}


def report(name: str, case: Case) -> None:
    began = time.process_time()
    state = pyatom.Wavefunction(case.psi, particles=case.particles, **case.options)
    built = time.process_time()
    try:
        points = state.sample(case.draws, seed=1)
    except ValueError as error:
        print(f"| {name} | {built - began:.1f} | | | refused: {error} |")
        return
    each, biases = 1e3 * (time.process_time() - built) / case.draws, []
    others = case.exact_draws and case.exact_draws(case.draws)
    for label, (statistic, exact) in case.statistics.items():
        values, known = statistic(points), np.array([exact]) if exact else statistic(others)
        error = math.sqrt(values.var() / len(values) + known.var() / len(known)) / known.mean()
        biases.append(
            f"{label} {100 * (values.mean() / known.mean() - 1):+.2f} ± {100 * error:.2f}"
        )
    print(
        f"| {name} | {built - began:.1f} | {each:.2g} | {case.draws:,} | {'; '.join(biases)} |",
        flush=True,
    )


if __name__ == "__main__":
    print("| State | Building (s) | A draw (ms) | Draws | Bias (%) |\n|---|---|---|---|---|")
    for name in sys.argv[1:] or CASES:
        report(name, CASES[name]())
