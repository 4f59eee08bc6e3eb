"""Helium's electrons avoid each other, and in the triplet the inner one stays inner.

The pair correlation is the number of pairs at a distance, over that for independent electrons.
The triplet has a node at r₁ = r₂, which no path crosses.
"""

import matplotlib.pyplot as plt
import numpy as np

import pyatom

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")

rows = pyatom.simulate("helium", 20, trajectories=256, seed=1).trajectory.sort("trajectory", "t")
first, second = (rows.select(f"^[xyz]{n}$").to_numpy().reshape(16, 16, -1, 3) for n in (1, 2))
# Another atom's electron knows nothing of this one. Sixteen groups of atoms give the errors.
edges = np.linspace(0, 3, 13)
own, unrelated = (
    np.array([np.histogram(group, edges)[0] for group in np.linalg.norm(first - partner, axis=-1)])
    for partner in (second, np.roll(second, 1, axis=1))
)
ratio = own.sum(axis=0) / unrelated.sum(axis=0)
error = (own - ratio * unrelated).std(axis=0) / unrelated.mean(axis=0) / 15**0.5
left.errorbar((edges[1:] + edges[:-1]) / 2, ratio, 2 * error, fmt="ko")
left.axhline(1, color="0.6", zorder=0)
left.set(title="Singlet", xlabel="$r_{12}$ ($a_0$)", ylabel="pair correlation", xlim=(0, 3))

path = pyatom.simulate("helium(spin=triplet)", 100, trajectories=1, seed=1).trajectory
for electron in "12":
    radius = np.linalg.norm(path.select(axis + electron for axis in "xyz"), axis=1)
    right.plot(path["t"], radius, linewidth=0.8, label=f"electron {electron}")
right.set(title="Triplet", xlabel="$t$ (ħ/$E_h$)", ylabel="$r$ ($a_0$)", xlim=(0, 100))
right.margins(y=0.15)
right.set_ylim(bottom=0)
right.legend(frameon=False, ncols=2, loc="upper right")
fig.savefig("helium.png")
