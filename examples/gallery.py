"""Orbitals as the points that Metropolis paths visit."""

import matplotlib.pyplot as plt

import pyatom

fig, axes = plt.subplots(2, 3, figsize=(14, 8), layout="constrained")
for ax, name in zip(axes.flat, ["3s", "3pz", "3dz2", "3dxz", "5f+1", "sp"], strict=True):
    run = pyatom.simulate(
        name, steps=4000, trajectories=1000, method="metropolis", columns=["x", "y", "z"], seed=1
    )
    pyatom.plot.cloud(run, ax=ax).set_title(name)
fig.savefig("gallery.png")
