"""Every diffusion keeps |ψ|². Without one, the paths of 2p+1 are Bohm's circles."""

import matplotlib.pyplot as plt

import pyatom

fig, axes = plt.subplots(1, 3, figsize=(12, 4.8), layout="constrained", sharex=True, sharey=True)
for ax, diffusion in zip(axes, [0, 0.05, 1], strict=True):
    run = pyatom.simulate("2p+1", "2 fs", dt="10 zs", trajectories=4, diffusion=diffusion, seed=1)
    pyatom.plot.paths(run, "xy", ax=ax)
fig.savefig("bohm_and_nelson.png")
