"""The mean time in which ten fermions swell, beside quadrature: ``python benches/particles.py``.

It takes some minutes.
"""

from typing import Any

import numpy as np
from scipy import integrate, stats

import pyatom

Array = np.ndarray
COUNT = 10


def pairs(x: Array) -> Array:
    return (x[:, None] - x)[np.triu_indices(len(x), 1)]


def fermions(x: Array) -> Any:
    return np.prod(pairs(x)) * np.exp(-np.sum(x * x) / 2)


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


if __name__ == "__main__":
    passage()
