"""A packet meets a barrier above its energy. Nelson's paths cross it sooner than Bohm's do."""

import matplotlib.pyplot as plt
import numpy as np
import polars as pl

import pyatom

packet = pyatom.evolve(
    lambda x: np.exp(-((x + 15) ** 2) / 36 + 1j * x),
    lambda x: np.where(abs(x) < 1, 0.7, 0),
    extent=(-60, 50),
    duration=35,
)
clocks = {"left": pyatom.last_time(lambda x: x <= -1)}
fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
pyatom.plot.paths(pyatom.simulate(packet, trajectories=30, seed=1), count=30, ax=left)
for name, diffusion in {"Nelson": 1, "Bohm": 0}.items():
    options = {"observables": clocks, "stop": {"through": lambda x: x >= 1}, "every": None}
    run = pyatom.simulate(packet, trajectories=3000, diffusion=diffusion, seed=1, **options)
    passed = run.outcomes.filter(pl.col("stopped") == "through")
    times = passed["t_end"] - passed["left"]
    label = f"{name}: {len(passed) / 3000:.0%} reach x = 1, crossing in {times.mean():.1f}"
    right.hist(times, 50, range=(0, 10), histtype="step", label=label)
right.set(xlabel="traversal time (atomic units)", ylabel="paths")
right.legend()
fig.savefig("tunnelling.png")
