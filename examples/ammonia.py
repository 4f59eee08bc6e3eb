"""Ammonia turns inside out: a sum of the two lowest levels tunnels from one well to the other."""

import matplotlib.pyplot as plt
import numpy as np

import pyatom
from pyatom import plot, units


def umbrella(z: np.ndarray) -> np.ndarray:
    """A quartic model: a barrier of 2020 per cm, and wells 0.38 Å to either side of it."""
    return 0.0092 * ((z / 0.72) ** 2 - 1) ** 2


levels = pyatom.eigenstates(umbrella, (-1.6, 1.6), 2, mass="2.49 Da")
period = 2 * np.pi / (levels[1].energy - levels[0].energy)
run = pyatom.simulate(levels[0] + levels[1], period, trajectories=200, dt=period / 1000, seed=1)

fig, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
plot.paths(run, count=3, ax=left)
plot.ensemble(run, "z", ax=right)
fig.suptitle(f"Inversion takes {units.time_text(period / 2)}")
fig.savefig("ammonia.png")
