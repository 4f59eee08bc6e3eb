"""A packet meets a barrier above its energy. Nelson's paths cross it faster than Bohm's do.

The traversal time runs from a path's last moment before the barrier to its first beyond it.
"""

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
fig, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
pyatom.plot.paths(pyatom.simulate(packet, trajectories=30, seed=1), count=30, ax=left)
for name, diffusion, colour in (("Nelson", 1, "C2"), ("Bohm", 0, "black")):
    options = {"observables": clocks, "stop": {"through": lambda x: x >= 1}, "every": None}
    run = pyatom.simulate(packet, trajectories=3000, diffusion=diffusion, seed=1, **options)
    passed = run.outcomes.filter(pl.col("stopped") == "through")
    times = passed["t_end"] - passed["left"]
    print(f"{name}: {len(passed) / 3000:.0%} of the paths reach the far side")
    label = f"{name}, mean {times.mean():.1f}"
    right.hist(times, 50, range=(0, 10), histtype="step", color=colour, label=label)
right.set(xlabel="traversal time (ħ/$E_h$)", ylabel="paths", xlim=(0, 10))
right.legend(frameon=False)
fig.savefig("tunnelling.png")
