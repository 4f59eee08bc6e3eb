"""A gentle screen detects a packet just after its ideal flux. Too strong a screen reflects it.

The screen is the absorbing potential −iW, beyond x = 6.
"""

import matplotlib.pyplot as plt
import numpy as np
import polars as pl

import pyatom

count, edges = 2000, np.linspace(0, 16, 33)
detected = ((pl.col("stopped") == "absorbed") & (pl.col("x_end") > 6)).fill_null(False)
fig, axes = plt.subplot_mosaic("ab;cc", figsize=(11, 7), layout="constrained")
for ax, strength, colour in ((axes["a"], 1, "C2"), (axes["b"], 50, "C4")):
    packet = pyatom.evolve(
        lambda x: np.exp(-((x + 10) ** 2) / 8 + 2j * x),
        lambda x, strength=strength: np.where(x > 6, -1j * strength, 0),
        extent=(-30, 16),
        duration=16,
        tolerance=0.01,
    )
    run = pyatom.simulate(packet, dt=0.1, trajectories=count, diffusion=0, seed=1)
    pyatom.plot.paths(run, count=30, colour=detected.alias("detected"), ax=ax)
    ax.set_title(f"Bohmian paths, $W$ = {strength} $E_h$")
    times = run.outcomes.filter(detected)["t_end"]
    rate = np.histogram(times, edges)[0] / count / np.diff(edges)
    label = f"$W$ = {strength} $E_h$: {len(times) / count:.0%} detected"
    axes["c"].stairs(rate, edges, color=colour, label=label)

# The current of the free packet through x = 6.
t = np.linspace(0, 16, 400)
variance, ahead = 2 + t**2 / 8, 16 - 2 * t
density = np.exp(-(ahead**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
axes["c"].plot(t, density * (2 + ahead * t / (8 * variance)), "k--", label="flux with no screen")
axes["c"].set(xlabel="$t$ (ħ/$E_h$)", ylabel="rate of detection ($E_h$/ħ)", xlim=(0, 16))
axes["c"].legend(frameon=False, loc="upper left")
fig.savefig("detector.png")
