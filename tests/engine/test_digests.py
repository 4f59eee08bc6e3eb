"""The bits of paths on tapes. A change that fails these must raise KERNEL_VERSION."""

import hashlib

import numpy as np
import pytest
from platforms import recorded_bits

import pyatom

FORMULAS = {
    "real": lambda: pyatom.Wavefunction(lambda x: x * np.exp(-(x**2) / 2), lambda x: x**2 / 2),
    "kinked": lambda: pyatom.Wavefunction(lambda x: np.exp(-abs(x)), mass=3),
    "box": lambda: pyatom.Wavefunction(lambda x: np.where((x > 0) & (x < np.pi), np.sin(x), 0)),
    "complex": lambda: pyatom.Wavefunction(
        lambda x, y: (x + 1j * y) * np.exp(-(x**2 + y**2) / 2), mass=0.7
    ),
    "moving": lambda: pyatom.Wavefunction(
        lambda x, t: np.exp(-(x**2) / 2) * (1 + x * np.exp(-1j * t))
    ),
    "two electrons": lambda: pyatom.Wavefunction(
        lambda x1, y1, z1, x2, y2, z2: np.exp(
            -np.sqrt(x1**2 + y1**2 + z1**2) - 2 * np.sqrt(x2**2 + y2**2 + z2**2) + x1 / (4 + x2**2)
        )
    ),
}
# A case's name begins with that of its state.
CASES = {
    "real": ({}, "0b96255fc0a5"),
    "real, Metropolis": ({"method": "metropolis"}, "388eac99f16b"),
    "kinked": ({}, "8eedbbb4689b"),
    "box": ({}, "eed5ecf4cb26"),
    "complex": ({"diffusion": 0.3}, "0dc97f928e68"),
    "complex, capped": ({"v_max": 2}, "85e76ffcadc2"),
    "moving": ({}, "7e6e00000fdd"),
    "moving, Bohm": ({"diffusion": 0}, "a4d3e27f9c83"),
    "two electrons": ({}, "44984a7079a0"),
    "LiH": ({}, "ecc06abfb2de"),
    "LiH, Metropolis": ({"method": "metropolis"}, "8e90acb7d859"),
    "1s": ({"method": "adaptive"}, "9cc673a5492d"),
    "3d+1": ({"method": "adaptive"}, "3d2b9829443a"),
    "1s + 2p+1": ({"method": "adaptive"}, "711259eafea0"),
    "1s + 2p+1, Bohm": ({"method": "adaptive", "diffusion": 0}, "796b543663db"),
}


def digest(case):
    name = case.split(",")[0]
    state = FORMULAS[name]() if name in FORMULAS else name
    run = pyatom.simulate(state, steps=200, trajectories=5, every=1, seed=1, **CASES[case][0])
    frames = run.trajectory, run.averages, run.histograms.select("left", "count")
    numbers = b"".join(frame.to_numpy().tobytes(order="C") for frame in frames)
    return hashlib.sha256(numbers).hexdigest()[:12]


@pytest.mark.parametrize("case", CASES)
@recorded_bits
def test_rows_averages_and_histograms_keep_their_bits(case):
    assert digest(case) == CASES[case][1]
