"""The electron of H₂⁺ takes ever longer to pass between the protons as they move apart.

The dots are mean passage times in the ground state. They approach 2/ΔE, where ΔE is the gap between
the two lowest levels.
"""

import matplotlib.pyplot as plt
import numpy as np
import polars as pl

import pyatom
from pyatom.systems import h2_ion

distances, rows, splittings = (2, 3.5, 5, 6.5, 8), [], []
for R in distances:
    bonding = h2_ion(R, "gerade")
    splittings.append(h2_ion(R, "ungerade").energy - bonding.energy)
    # From one proton to the plane of the other.
    passage = pyatom.first_passage(
        bonding, lambda z, R=R: z >= R / 2, start=(0, 0, -R / 2), trajectories=128, seed=1
    )
    rows.append(passage.summary().filter(quantity="mean"))

found, splittings = pl.concat(rows), np.array(splittings)
fig, ax = plt.subplots(figsize=(6, 4), layout="constrained")
ax.errorbar(distances, found["estimate"], 2 * found["stderr"], fmt="o", label="Nelson's paths")
ax.plot(distances, 2 * np.pi / splittings, "k--", label=r"quantum period, $2\pi/\Delta E$")
ax.plot(distances, 2 / splittings, "k:", label=r"rare hops, $2/\Delta E$")
ax.set(xlabel="distance $R$ of the protons ($a_0$)", ylabel="time (ħ/$E_h$)", yscale="log")
ax.legend(frameon=False)
fig.savefig("h2_ion.png")
