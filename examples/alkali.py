"""In a model of sodium, the core's screening splits the n = 3 shell of the valence electron.

The curves are the solved densities of r. The inner lobes of 3s and 3p reach into the core, which
binds them more tightly. 3d stays outside, and has nearly hydrogen's energy of −1.51 eV.
"""

import matplotlib.pyplot as plt
import numpy as np
import polars as pl

import pyatom


def core(r: np.ndarray) -> np.ndarray:
    """Return the potential of a charge that is 11 at the nucleus and 1 outside the core."""
    return -(1 + 10 * np.exp(-2.26 * r)) / r


fig, ax = plt.subplots(figsize=(7, 4), layout="constrained")
r = np.linspace(0, 20, 1000)
states = [pyatom.CentralState(core, nodes=2 - l, l=l) for l in range(3)]
for name, state in zip(["3s", "3p", "3d"], states, strict=True):
    energy = state.energy / pyatom.units.energy("1 eV")
    ax.plot(r, state.marginal("r", r), label=f"{name}, $E = {energy:.2f}$ eV")

# The inner lobes are a tenth of a Bohr radius wide, so the step must be small enough to enter them.
run = pyatom.simulate(states[0], steps=1e5, dt=0.01, trajectories=128, method="metropolis", seed=1)
print(run.summary("ev"))
bins = run.histograms.filter(pl.col("t") == pl.col("t").max(), coordinate="r")
ax.bar(bins["left"], bins["density"], bins["right"] - bins["left"], align="edge", alpha=0.3)
ax.containers[0].set_label("3s, from paths")
ax.set(xlabel="$r$ ($a_0$)", ylabel="$P(r)$ (1/$a_0$)", xlim=(0, 20), ylim=(0, None))
ax.legend(frameon=False)
fig.savefig("alkali.png")
