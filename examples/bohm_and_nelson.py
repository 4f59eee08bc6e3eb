"""Every diffusion keeps |ψ|², the grey shade. Without one, Bohm's paths of 2p+1 are circles."""

import matplotlib.pyplot as plt

import pyatom

fig, axes = plt.subplots(1, 3, figsize=(12, 4.4), layout="constrained", sharex=True, sharey=True)
for ax, diffusion in zip(axes, [1, 0.05, 0], strict=True):
    run = pyatom.simulate(
        "2p+1", "2 fs", dt="1 as", trajectories=2, method="adaptive", diffusion=diffusion, seed=1
    )
    pyatom.plot.paths(run, "xy", colour="C0", keys=False, ax=ax)
fig.savefig("bohm_and_nelson.png")
