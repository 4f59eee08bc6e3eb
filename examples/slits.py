"""A packet meets a real wall with two slits. The paths that pass build up fringes on a screen."""

import matplotlib.pyplot as plt
import polars as pl

import pyatom

slits = pyatom.systems.slits()
fig, (left, right) = plt.subplots(
    1, 2, figsize=(9, 4.5), sharey=True, width_ratios=(3, 1), layout="constrained"
)
bohm = pyatom.simulate(slits, trajectories=150, diffusion=0, seed=1)
pyatom.plot.paths(bohm, count=150, ax=left)

screen = {"screen": lambda x: x >= 10}
run = pyatom.simulate(slits, trajectories=10_000, stop=screen, every=None, seed=1)
hits = run.outcomes.filter(pl.col("stopped") == "screen")["y_end"]
right.hist(hits, 80, range=(-16, 16), orientation="horizontal", color="0.4")
right.set(title="Nelson's paths at x = 10", xlabel="hits")
fig.savefig("slits.png")
