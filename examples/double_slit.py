"""Nelson's paths cross the axis between two slits, and Bohm's never do. Both build up fringes.

ψ is a formula for two free packets that start at the slits, so the paths do not feel the plate.
"""

import matplotlib.pyplot as plt
import polars as pl

import pyatom

slits = pyatom.systems.double_slit(separation=10, width=1, distance=50)
upper = (pl.col("y_start") > 0).alias("from the upper slit")
fig, panels = plt.subplots(1, 2, figsize=(12, 5.4), sharex=True, sharey=True, layout="constrained")
for ax, diffusion in zip(panels, (1, 0), strict=True):
    run = pyatom.simulate(slits, 30, dt=0.25, trajectories=1500, diffusion=diffusion, seed=1)
    pyatom.plot.paths(run, count=40, colour=upper, ax=ax)
fig.savefig("double_slit.png")
