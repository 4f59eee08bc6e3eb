"""Passage times of random sharp wavefunctions, against quadrature.

``python benches/sharp_calibration.py [steps for each case]`` prints the cases that miss or get a
note, and a summary. It fails if one misses by five errors without a note, or a tenth need a note.
"""

import sys
import warnings
from collections.abc import Callable

import numpy as np
from scipy import integrate, special

import pyatom
from pyatom._engine.methods.step_size import steps_per_time

CASES, FEWEST_PATHS, MOST_PATHS = 200, 100, 20_000
# Factors of ψ, of the distance u in widths and a strength s between 0 and 1.
FEATURES: dict[str, Callable] = {
    "dip": lambda u, s: 1 - 0.95 * s * np.exp(-u * u),
    "peak": lambda u, s: 1 + 3 * s * np.exp(-u * u),
    "Lorentzian dip": lambda u, s: 1 - 0.9 * s / (1 + u * u),
    "step": lambda u, s: 1 + 0.6 * s * np.tanh(u),
    "drop": lambda u, s: 1 - 0.5 * s * special.erf(u),
    "cusp": lambda u, s: 1 + 2 * s * np.exp(-np.abs(u)),
    "soft cusp": lambda u, s: 1 - 0.8 * s * np.exp(1 - np.sqrt(u * u + 1)),
    "plateau": lambda u, s: 1 + s * np.exp(-(u**8)),
    "tent": lambda u, s: 1 + s * np.maximum(0, 1 - np.abs(u)),
    "ripple": lambda u, s: 1 + 0.5 * s * np.sin(2 * u) * np.exp(-u * u / 4),
}
# Spellings of x ≥ b, and of |x| ≥ b.
ONE_SIDED: list[Callable] = [
    lambda x, b: x >= b,
    lambda x, b: x**3 > b**3,
    lambda x, b: np.exp(5 * x) >= np.exp(5 * b),
    lambda x, b: np.tanh(1e3 * (x - b)) > 0,
    lambda x, b: np.sqrt(x - b) >= 0,
    lambda x, b: ~(x < b),
    lambda x, b: (x >= b) & (x < b + 1e-3),
]
TWO_SIDED: list[Callable] = [
    lambda x, b: np.abs(x) >= b,
    lambda x, b: x * x >= b * b,
    lambda x, b: (x >= b) | (x <= -b),
    lambda x, b: np.maximum(x, -x) > b,
    lambda x, b: np.exp(-x * x) <= np.exp(-b * b),
]


def exact_time(psi: Callable, mass: float, b: float, *, two_sided: bool) -> float:
    """Solve (ρ τ')' = −2 mass ρ for the mean time τ from x = 0."""
    x = np.linspace(-b if two_sided else -10, b, 400_001)
    density = psi(x) ** 2

    def running(values: np.ndarray) -> np.ndarray:
        return integrate.cumulative_trapezoid(values, x, initial=0)

    driven, free = running(2 * mass * running(density) / density), running(1 / density)
    times = driven[-1] * (free / free[-1] if two_sided else 1) - driven
    return float(np.interp(0, x, times))


def case(seed: int, work: float) -> tuple[str, float, float, str | None]:
    """Return a case's name, its relative miss and the error of that, and any note on the mean."""
    rng = np.random.default_rng(seed)
    parts = [
        (str(name), rng.uniform(-1, 1), 0.01 * 300 ** rng.random(), rng.uniform(0.2, 1))
        for name in rng.choice(list(FEATURES), rng.integers(1, 3))
    ]
    mass, b, two_sided = 10 ** rng.uniform(-1, 3), rng.uniform(0.3, 1.2), rng.random() < 0.5
    spellings = TWO_SIDED if two_sided else ONE_SIDED
    spelling = spellings[rng.integers(len(spellings))]

    def psi(x: np.ndarray) -> np.ndarray:
        value = np.exp(-x * x / 2)
        for name, centre, width, strength in parts:
            value = value * FEATURES[name]((x - centre) / width, strength)
        return value

    state, exact = (
        pyatom.Wavefunction(psi, mass=mass),
        exact_time(psi, mass, b, two_sided=two_sided),
    )
    paths = int(np.clip(work / (exact * sum(steps_per_time(state))), FEWEST_PATHS, MOST_PATHS))
    passage = pyatom.first_passage(
        state, lambda x: spelling(x, b), start=0, trajectories=paths, seed=seed
    )
    times = passage.times["time"].to_numpy() / exact
    note = passage.summary().filter(quantity="mean")["note"][0]
    name = " and ".join(f"{name} {width:.2g} wide" for name, _, width, _ in parts)
    return name, times.mean() - 1, times.std(ddof=1) / np.sqrt(paths), note


def main() -> None:
    """Run all cases."""
    warnings.simplefilter("ignore")
    work, silent = float(sys.argv[1]) if sys.argv[1:] else 1e7, []
    for seed in range(CASES):
        name, miss, error, note = case(seed, work)
        if note or not abs(miss) < 3 * error:
            print(f"{seed}: {name}: {miss:+.2%} ± {error:.2%}. {note or ''}", flush=True)
        silent += [] if note else [(miss, error)]
    misses, errors = np.array(silent).T
    scores, weights = misses / errors, errors**-2
    print(f"{len(silent)} of {CASES} need no note. Their median error is {np.median(errors):.1%}.")
    print(
        f"In errors, the worst miss is {abs(scores).max():.1f}, and the spread {scores.std():.2f}."
    )
    print(f"Pooled bias: {np.average(misses, weights=weights):+.2%} ± {weights.sum() ** -0.5:.2%}.")
    if not abs(scores).max() < 5 or len(silent) < 0.9 * CASES:
        sys.exit("The calibration has failed.")


if __name__ == "__main__":
    main()
