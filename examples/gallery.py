"""Orbitals as the points that paths visit. The view and the cut come from the state."""

import matplotlib.pyplot as plt

import pyatom

fig, axes = plt.subplots(2, 3, figsize=(12, 8.4), layout="compressed")
for ax, name in zip(axes.flat, ["3s", "3dxy", "3dz2", "4fxyz", "4f+3", "sp3"], strict=True):
    run = pyatom.simulate(name, steps=20, trajectories=8000, method="adaptive", snapshots=1, seed=1)
    pyatom.plot.cloud(run, ax=ax).set_title(name)
fig.savefig("gallery.png")
