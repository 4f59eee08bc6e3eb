"""States and passages that several files follow."""

import numpy as np

import pyatom

WELL = pyatom.Wavefunction(lambda x: np.exp(-(x**2) / 2))
# Within |x| < 30 this is Brownian motion with a drift of 1, to a part in a hundred thousand.
STREAM = pyatom.Wavefunction(
    lambda x, y, t: np.exp(1j * x - ((x - t) ** 2 + y**2) / 2e7 - 0.5j * t), name="stream"
)


def passage(state, target, trajectories=4000, **options):
    options = {"seed": 1, "threads": 1} | options
    return pyatom.first_passage(state, target, trajectories=trajectories, **options)


def inward(trajectories=300, **options):
    return passage("1s", lambda r: r <= 1, trajectories, **{"start": (2, 0, 0)} | options)


def far(count=300, **options):
    return passage("1s", lambda r: r > 4, count, **options)
