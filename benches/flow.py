"""The accuracy of Bohm's paths, of Q and of Lyapunov exponents.

Run ``python benches/flow.py [bohm] [circle] [energy] [nelson]``.
"""

import sys
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import pyatom
from pyatom import Wavefunction, simulate

RATIO = 2**-0.5
RATE = {"rate": pyatom.lyapunov()}


def moving_node(x: Any, y: Any, t: Any) -> Any:
    terms = 1 + x * np.exp(-1j * t) + RATIO**0.5 * x * y * np.exp(-1j * (1 + RATIO) * t)
    return terms * np.exp(-(x * x + RATIO * y * y) / 2 - 0.5j * (1 + RATIO) * t)


def well(x: Any, y: Any) -> Any:
    return (x * x + RATIO**2 * y * y) / 2


def solved(duration: float) -> pyatom.State:
    return pyatom.evolve(lambda x, y: moving_node(x, y, 0), well, [(-7, 7), (-8, 8)], duration)


def variational(t: float, values: np.ndarray) -> list[float]:
    (x, y), a, b = values[:2], np.exp(-1j * t), RATIO**0.5 * np.exp(-1j * (1 + RATIO) * t)
    terms = 1 + a * x + b * x * y
    ratio = np.array([a + b * y, b * x]) / terms
    jacobian = (np.array([[0, b], [b, 0]]) / terms - np.outer(ratio, ratio)).imag
    return [*ratio.imag, *(jacobian @ values[2:].reshape(2, 2)).ravel()]


def bohm() -> None:
    """200 paths from the Born law about a moving node, beside SciPy's DOP853."""
    formula, times = Wavefunction(moving_node), (10, 100)
    starts = formula.sample(200, seed=1)
    options = {"method": "DOP853", "t_eval": times, "rtol": 1e-13, "atol": 1e-13}
    exact = np.array(
        [solve_ivp(variational, (0, 100), [*x, 1, 0, 0, 1], **options).y for x in starts]
    )
    print(
        "| State | Time | Miss of the end: median | Largest | Of the exponent: median | Largest |"
    )
    cases = {"Formula": (formula, 1), "refine=4": (formula, 4), "evolve": (solved(100), 1)}
    for name, (state, refine) in cases.items():
        for duration, end in zip(times, exact.transpose(2, 0, 1), strict=True):
            given = {"start": starts, "trajectories": len(starts), "refine": refine, "every": None}
            found = simulate(state, duration, diffusion=0, observables=RATE, **given).outcomes
            misses = np.linalg.norm(found["x_end", "y_end"].to_numpy() - end[:, :2], axis=1)
            rates = np.log(np.linalg.norm(end[:, 2:].reshape(-1, 2, 2), 2, axis=(1, 2))) / duration
            errors = np.abs(found["rate"].to_numpy() / rates - 1)
            cells = (f"{f(own):.0e}" for own in (misses, errors) for f in (np.median, np.max))
            print(f"| {name} | {duration} | {' | '.join(cells)} |", flush=True)


def circle() -> None:
    """The miss of Bohm's path in 2p+1, which takes 8π for each turn at r = 2."""
    for turns in (10, 100, 1000, 10_000):
        options = {"start": (2, np.pi / 2, 0), "diffusion": 0, "every": None}
        end = simulate("2p+1", 8 * np.pi * turns, **options).outcomes
        print(f"{turns} turns: {np.hypot(end['x_end'][0] - 2, end['y_end'][0]):.0e}")


def energy() -> None:
    """The miss of ½v² + V + Q along Bohm's paths in a level of the round oscillator."""

    def psi(x: Any, y: Any) -> Any:
        return ((x + 1j * y) ** 2 + 0.5 * (x * x + y * y - 1)) * np.exp(-(x * x + y * y) / 2)

    x, round_well = np.linspace(-7, 7, 100), lambda x, y: (x * x + y * y) / 2
    grid = pyatom.Grid(psi(x[:, None], x), {"x": x, "y": x}, potential=round_well)
    for name, state in {"Formula": Wavefunction(psi, round_well), "Grid": grid}.items():
        columns = ["v_x", "v_y", "V", "Q"]
        rows = simulate(
            state, 20, trajectories=200, diffusion=0, columns=columns, seed=1
        ).trajectory
        misses = ((rows["v_x"] ** 2 + rows["v_y"] ** 2) / 2 + rows["V"] + rows["Q"] - 3).abs()
        print(f"{name}: median {misses.median():.0e}, largest {misses.max():.0e}")


def nelson() -> None:
    """On a line the mean exponent of a real state is −4T."""
    walls = {"extent": (0, np.pi), "boundary": "wall"}
    cases = {
        "sech x": (Wavefunction(lambda x: 1 / np.cosh(x)), -2 / 3, 100_000),
        "x exp(−x²/2)": (Wavefunction(lambda x: x * np.exp(-x * x / 2)), -3, 100_000),
        "sin x between walls": (Wavefunction(lambda x: np.sin(x), **walls), -2, 100_000),
        "exp(−|x|)": (Wavefunction(lambda x: np.exp(-abs(x))), -2, 20_000),
    }
    for name, (state, exact, count) in cases.items():
        run = simulate(state, 10, trajectories=count, observables=RATE, every=None, seed=1)
        _, mean, error, _ = run.expect("rate").row(0)
        print(f"{name}: {100 * (mean / exact - 1):+.2f} ± {100 * error / -exact:.2f} %", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (bohm, circle, energy, nelson)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
