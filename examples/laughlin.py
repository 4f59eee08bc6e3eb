"""Ten electrons of a Laughlin droplet circle, keep apart, and fill a third of a Landau level.

The same ψ is an eigenstate in a magnetic field and in a trap. Only the vector potential differs.
The field is one atomic unit, so the magnetic length is a₀. The grey shade is the density.
"""

import matplotlib.pyplot as plt
import numpy as np
import polars as pl

import pyatom


def psi(x: np.ndarray, y: np.ndarray) -> complex:
    """Return Laughlin's wavefunction. Each coordinate is an array over the electrons."""
    z = x + 1j * y
    pairs = (z[:, None] - z)[np.triu_indices(len(z), 1)]
    return np.prod(pairs**3) * np.exp(-np.sum(abs(z) ** 2) / 4)


trap = pyatom.Wavefunction(psi, particles=10)
field = pyatom.Wavefunction(psi, particles=10, vector_potential=lambda x, y: (y / 2, -x / 2))
fig, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
for ax, state, duration, name in ((left, trap, 6, "a trap"), (middle, field, 25, "a field")):
    run = pyatom.simulate(state, duration, trajectories=1, diffusion=0, seed=1)
    pyatom.plot.paths(run, colour="C0", keys=False, ax=ax)
    ax.set(title=f"Bohmian paths in {name}", xlim=(-9, 9), ylim=(-9, 9))

run = pyatom.simulate(field, 10, trajectories=600, every=None, snapshots=1, seed=1)
bins = run.histograms.filter(pl.col("coordinate") == "r")
r = (bins["left"] + bins["right"]) / 2
right.plot(r, 10 * bins["density"] / r)
right.axhline(1 / 3, color="0.6", zorder=0)
right.text(9.7, 0.34, "1/3", color="0.4", horizontalalignment="right")
right.set(title="Nelson's paths in a field", xlim=(0, 10), ylim=(0, 0.5))
right.set(xlabel="$r$ ($a_0$)", ylabel="filling, 2π × density")
fig.savefig("laughlin.png")
