"""Bohm's arrival times in a waveguide depend on the spin. If it lies across, none is late."""

import matplotlib.pyplot as plt
import numpy as np

import pyatom


def packet(x: float, y: float, z: float, t: float) -> complex:
    """A packet that spreads from a wall at z = 0, along a harmonic guide."""
    along = z * (1 + 1j * t) ** -1.5 * np.exp(-(z**2) / (2 + 2j * t))
    return along * np.exp(-5 * (x**2 + y**2))


fig, ax = plt.subplots(figsize=(7, 4), layout="constrained")
count, bins = 10_000, np.linspace(0, 15, 76)
for label, spin in {"along the guide": (1, 0), "across the guide": (1, 1)}.items():
    state = pyatom.Wavefunction(
        lambda x, y, z, t, spin=spin: packet(x, y, z, t) * np.array(spin),
        extent=[(-2, 2), (-2, 2), (0, 5)],
    )
    passage = pyatom.first_passage(
        state, lambda z: z >= 5, diffusion=0, trajectories=count, limit=15, seed=1
    )
    times = passage.times["time"].drop_nulls()
    ax.stairs(np.histogram(times, bins)[0] / (count * bins[1]), bins, label=f"spin {label}")
    print(f"Spin {label}: {len(times) / count:.1%} arrive by t = {times.max():.2f} ħ/Eh")
ax.set(xlabel="time of arrival at $z$ = 5 $a_0$ (ħ/$E_h$)", xlim=(0, 15))
ax.set_ylabel("probability density ($E_h$/ħ)")
ax.legend(frameon=False)
fig.savefig("waveguide.png")
