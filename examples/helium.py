"""Helium's electrons avoid each other, and in the triplet the inner one stays inner."""

import matplotlib.pyplot as plt
import numpy as np

import pyatom

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")

rows = pyatom.simulate("helium", 20, trajectories=256, seed=1).trajectory
first, second = rows["x1", "y1", "z1"].to_numpy(), rows["x2", "y2", "z2"].to_numpy()
# The next row is another atom's, whose electron knows nothing of this one.
(own, edges), (unrelated, _) = (
    np.histogram(np.linalg.norm(first - partner, axis=1), 15, range=(0, 3))
    for partner in (second, np.roll(second, 1, axis=0))
)
left.stairs(own / unrelated, edges, fill=True, alpha=0.6)
left.axhline(1, color="black", linestyle="--", linewidth=1)
left.set(title="Singlet", xlabel="$r_{12}$ ($a_0$)", xlim=(0, 3))
left.set_ylabel("pairs, over those of independent electrons")

path = pyatom.simulate("helium(spin=triplet)", 100, trajectories=1, seed=1).trajectory
for electron in "12":
    radius = np.linalg.norm(path.select(axis + electron for axis in "xyz"), axis=1)
    right.plot(path["t"], radius, linewidth=0.8, label=f"electron {electron}")
right.set(title="Triplet", xlabel="$t$ (atomic units)", ylabel="$r$ ($a_0$)", xlim=(0, 100))
right.margins(y=0.15)
right.set_ylim(bottom=0)
right.legend(frameon=False, ncols=2, loc="upper right")
fig.savefig("helium.png")
