"""Check the paths that a complex potential absorbs: at a detector, and at sharp screens."""

import time
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy import integrate

import pyatom

REFERENCE = pl.read_csv(Path(__file__).parents[1] / "tests" / "data" / "particles.csv")
# The strength and the width of each screen.
SCREENS = [(5, 30), (100, 30), (1e4, 30), (1e6, 30), (10, 0.1), (1e4, 1e-4)]


def packet(x: Any) -> Any:
    return np.exp(-((x + 10) ** 2) / 8 + 2j * x)


def hits(state: pyatom.State, count: int, diffusion: float) -> tuple[pl.Series, pl.DataFrame]:
    """Return whether each path was absorbed within the box, and the ends of those that were."""
    ends = pyatom.simulate(state, trajectories=count, diffusion=diffusion, seed=1, every=None)
    taken = ends.outcomes["stopped"].is_not_null() & ends.outcomes["x_end"].is_between(-20, 20)
    return taken, ends.outcomes.filter(taken)


def estimate(samples: pl.Series) -> str:
    values = samples.to_numpy()
    return f"{values.mean():.4f} ± {values.std() / len(values) ** 0.5:.4f}"


def detector(count: int = 200_000) -> None:
    state = pyatom.evolve(packet, lambda x: -1.5j * np.exp(-((x - 6) ** 2) / 2), (-70, 100), 30)
    exact = REFERENCE.filter(pl.col("quantity").str.contains("absor"))["value"]
    print("| Paths | Share | Time | Place |\n|---|---|---|---|")
    print("| Reference |", " | ".join(f"{value:.4f}" for value in exact), "|")
    for name, diffusion in {"Nelson's": 1, "Bohm's": 0}.items():
        taken, ends = hits(state, count, diffusion)
        found = map(estimate, (taken, ends["t_end"], ends["x_end"]))
        print(f"| {name} |", " | ".join(found), "|", flush=True)


def taken_by_slab(strength: float, width: float) -> float:
    """Return the share that a slab absorbs, from its stationary waves."""
    k = np.linspace(0.01, 4, 4001)
    inner = np.sqrt(k * k + 2j * strength)
    face, across = (k - inner) / (k + inner), np.exp(1j * inner * width)
    amplitudes = np.array([face * (1 - across**2), (1 - face**2) * across])
    kept = (np.abs(amplitudes / (1 - (face * across) ** 2)) ** 2).sum(axis=0)
    return float(1 - np.average(kept, weights=np.exp(-4 * (k - 2) ** 2)))


def screen(strength: float, width: float, count: int = 20_000) -> None:
    began, x = time.process_time(), np.linspace(-56, 64, 200_001)
    state = pyatom.evolve(
        packet,
        lambda x: np.where((x > 6) & (x < 6 + width), -1j * strength, 0),
        (-56, 64 if width < 1 else 12),
        20,
    )
    seconds, lost = time.process_time() - began, 1 - integrate.simpson(state.density(x, 20), x=x)
    paths = " | ".join(estimate(hits(state, count, diffusion)[0]) for diffusion in (1, 0))
    exact = taken_by_slab(strength, width)
    print(f"| {strength:g} | {width:g} | {exact:.4f} | {lost:.4f} | {paths} | {seconds:.0f} |")


if __name__ == "__main__":
    detector()
    print("\n| W | Width | Exact | ψ | Nelson's | Bohm's | Seconds |\n" + "|---" * 7 + "|")
    for strength, width in SCREENS:
        screen(strength, width)
