"""A gentle screen detects a packet just after its ideal flux. Too strong a screen reflects it."""

import matplotlib.pyplot as plt
import numpy as np
import polars as pl

import pyatom

count, edges = 4000, np.linspace(0, 16, 33)
fig, axes = plt.subplots(1, 3, figsize=(12, 4), sharey=True, layout="constrained")
for ax, strength, colour in zip(axes, (1, 50), ("C0", "C1"), strict=False):
    packet = pyatom.evolve(
        lambda x: np.exp(-((x + 10) ** 2) / 8 + 2j * x),
        lambda x, strength=strength: np.where(x > 6, -1j * strength, 0),
        extent=(-30, 16),
        duration=16,
        tolerance=0.01,
    )
    options = {"diffusion": 0, "seed": 1, "dt": 0.1}
    ends = pyatom.simulate(packet, trajectories=count, every=None, **options).outcomes
    hits = ends.filter(pl.col("stopped") == "absorbed", pl.col("x_end") > 6)
    rate = np.histogram(hits["t_end"], edges)[0] / count / np.diff(edges)
    label = f"$W$ = {strength}: {len(hits) / count:.0%} detected"
    axes[2].stairs(rate, edges, orientation="horizontal", color=colour, label=label)

    few = pyatom.simulate(packet, trajectories=40, **options)
    for end in few.outcomes.iter_rows(named=True):
        path = few.trajectory.filter(trajectory=end["trajectory"])
        x, t = [*path["x"], end["x_end"]], [*path["t"], end["t_end"]]
        style = {"color": colour, "marker": "."} if end["x_end"] > 6 else {"color": "0.5"}
        ax.plot(x, t, linewidth=0.6, markevery=[-1], **style)
    ax.axvspan(6, 14, color="0.9", zorder=0)
    ax.set(xlabel="$x$ ($a_0$)", xlim=(-18, 14), title=f"Bohm's paths, $W$ = {strength} hartree")

# The current of the free packet through x = 6.
t = np.linspace(0, 16, 400)
variance, ahead = 2 + t**2 / 8, 16 - 2 * t
density = np.exp(-(ahead**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
axes[2].plot(density * (2 + ahead * t / (8 * variance)), t, "k--", label="flux with no screen")
axes[2].set(xlabel="detections per atomic unit of time", title="Detection times")
axes[2].legend(loc="lower right")
axes[0].set(ylabel="$t$ (atomic units)", ylim=(0, 16))
fig.savefig("detector.png")
