"""The bits of paths on tapes. A change that fails these must raise KERNEL_VERSION."""

import hashlib

import numpy as np
import pytest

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
    "real": ({}, "de8a57a03190"),
    "real, Metropolis": ({"method": "metropolis"}, "e13f1d9710ec"),
    "kinked": ({}, "8444eb1be066"),
    "box": ({}, "4038c6da9758"),
    "complex": ({"diffusion": 0.3}, "37c79de80938"),
    "complex, capped": ({"v_max": 2}, "97f4c1b391d6"),
    "moving": ({}, "7db41cd12421"),
    "moving, Bohm": ({"diffusion": 0}, "a4d3e27f9c83"),
    "two electrons": ({}, "a5881b0a05f1"),
    "LiH": ({}, "13cc534193ce"),
    "LiH, Metropolis": ({"method": "metropolis"}, "008bbca27ef9"),
    "1s": ({"method": "adaptive"}, "637e439dcf27"),
    "3d+1": ({"method": "adaptive"}, "cdaeea8995d1"),
    "1s + 2p+1": ({"method": "adaptive"}, "831dcab83e1c"),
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
def test_rows_averages_and_histograms_keep_their_bits(case):
    assert digest(case) == CASES[case][1]
