"""Stretch H₂: the molecular orbital leaves both electrons at one proton half of the time.

The valence bond keeps them apart. The dots are from Nelson's paths, and the dashed lines are the
closed forms for these two trial functions.
"""

import matplotlib.pyplot as plt
import numpy as np
import polars as pl

import pyatom


def molecule(R: float, form: str) -> pyatom.Wavefunction:
    """Return H₂ from the 1s orbitals a and b of protons at z = ±R/2."""

    def psi(x1: float, y1: float, z1: float, x2: float, y2: float, z2: float) -> float:
        a1, b1, a2, b2 = (
            np.exp(-np.sqrt(x**2 + y**2 + (z - proton) ** 2))
            for x, y, z in ((x1, y1, z1), (x2, y2, z2))
            for proton in (R / 2, -R / 2)
        )
        return a1 * b2 + b1 * a2 if form == "valence bond" else (a1 + b1) * (a2 + b2)

    return pyatom.Wavefunction(psi, name=form, nuclei=[(0, 0, R / 2), (0, 0, -R / 2)])


fig, ax = plt.subplots(figsize=(6, 4), layout="constrained")
distances, together = (1.4, 4), pl.col("z1") * pl.col("z2") > 0
for form in ("molecular orbital", "valence bond"):
    runs = (pyatom.simulate(molecule(R, form), 10, trajectories=500, seed=1) for R in distances)
    found = pl.concat(run.mean(together) for run in runs)
    ax.errorbar(distances, found["estimate"], 2 * found["stderr"], fmt="o", label=form)

# The orbitals' overlap, and the share of each that lies beyond the middle.
R = np.linspace(0, 6)
overlap, beyond = np.exp(-R) * (1 + R + R**2 / 3), np.exp(-R) * (2 + R) / 4
ax.plot(R, (2 * beyond * (1 - beyond) + overlap**2 / 2) / (1 + overlap**2), "C1--")
ax.plot(R, 0.5 + 0 * R, "C0--")
ax.set(xlabel="bond length $R$ ($a_0$)", xlim=(0, 6), ylim=(0, 0.6))
ax.set_ylabel("share with both electrons on one side")
ax.legend(frameon=False, loc="lower left")
fig.savefig("hydrogen_molecule.png")
