"""Orbitals as the points that Metropolis paths visit."""

import matplotlib.pyplot as plt

import pyatom

fig, axes = plt.subplots(2, 3, figsize=(15.5, 8), layout="constrained")
for ax, name in zip(axes.flat, ["3s", "3pz", "3dz2", "3dx2-y2", "5f+1", "sp"], strict=True):
    run = pyatom.simulate(
        name, steps=1000, trajectories=1000, method="metropolis", columns=["x", "y", "z"], seed=1
    )
    pyatom.plot.cloud(run, ax=ax).set_title(name)
fig.savefig("gallery.png")
