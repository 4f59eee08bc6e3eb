"""A ratio means something only if the peers compute the same physics."""

from typing import Any

import numpy as np
import peers
import pytest

import pyatom


def misses(found: np.ndarray, state: pyatom.State) -> np.ndarray:
    exact = [state.exact()[name] for name in peers.SUMS[:7]]
    error = found[:, :7].std(axis=0) / np.sqrt(len(found))
    return np.abs(found[:, :7].mean(axis=0) - exact) / (error + 1e-12)


@pytest.mark.parametrize(
    ("state", "dt", "method"),
    [
        ("2p+1", 4e-4, "euler"),
        ("3p0", 4e-4, "euler"),
        ("2s", 1, "metropolis"),
        ("4d-1", 4, "metropolis"),
        ("sp3", 4e-4, "euler"),
        (pyatom.Superposition({"1s": 1, "2p0": 1}), 4e-4, "euler"),
    ],
)
def test_numba(state: Any, dt: float, method: str) -> None:
    state = pyatom.state(state)
    found = peers.with_numba(state, 4000, 2000, dt, method)()
    assert misses(found, state).max() < 4.5 < misses(found, pyatom.state("3d0")).max()


def test_jax() -> None:
    state = pyatom.Hydrogen(2, 1, 1)
    assert misses(peers.with_jax(state, 4000, 1000, 4e-4)(), state).max() < 4.5
