"""As n grows, the paths of hydrogen's elliptic state close in on Kepler's orbit."""

import math

import matplotlib.pyplot as plt
import numpy as np

import pyatom

e, anomaly = 0.6, np.linspace(0, math.tau, 200)
fig, panels = plt.subplots(1, 2, figsize=(9, 4.4), sharex=True, sharey=True, layout="constrained")
for ax, n in zip(panels, (10, 60), strict=True):
    period = math.tau * n**3
    run = pyatom.simulate(
        pyatom.systems.kepler(n, e), period, dt=period / 1000, trajectories=3, seed=1
    )
    for path in run.trajectory.partition_by("trajectory"):
        ax.plot(path["x"] / n**2, path["y"] / n**2, "C0", linewidth=0.6)
    ax.plot(
        np.cos(anomaly) - e, math.sqrt(1 - e**2) * np.sin(anomaly), "k--", label="Kepler's orbit"
    )
    ax.plot(0, 0, "k+", label="proton")
    ax.set(title=f"$n$ = {n}", xlabel="$x/n^2$ ($a_0$)", aspect="equal")
panels[0].set_ylabel("$y/n^2$ ($a_0$)")
ax.lines[0].set_label("three of Nelson's paths, for one period")
fig.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
fig.savefig("kepler.png")
