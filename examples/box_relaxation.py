"""Bohm's paths in a square box relax to the Born law, as Valentini and Westman (2005) found."""

import itertools

import matplotlib.pyplot as plt
import numpy as np

import pyatom

phases = np.exp(2j * np.pi * np.random.default_rng(1).random((4, 4)))


def psi(x: float, y: float, t: float) -> complex:
    """Sum the lowest 4 × 4 modes, with equal weights and random phases."""
    across, up = ([np.sin(n * q) * np.exp(-0.5j * n * n * t) for n in (1, 2, 3, 4)] for q in (x, y))
    return sum(phases[m, n] * across[m] * up[n] for m, n in itertools.product(range(4), repeat=2))


box = {"extent": [(0, np.pi), (0, np.pi)], "boundary": "wall"}
modes = pyatom.Wavefunction(psi, name="16 modes", **box)
ground = pyatom.Wavefunction(lambda x, y: np.sin(x) * np.sin(y), **box)
run = pyatom.simulate(
    modes, 2 * np.pi, dt=np.pi / 8, start=ground, diffusion=0, trajectories=5000, seed=1
)
relaxation = run.relaxation(cells=16, grid="uniform")
t, excess = relaxation["t"].to_numpy(), (relaxation["H"] - relaxation["floor"]).to_numpy()
slope, height = np.polyfit(t, np.log(excess), 1)

fig, axes = plt.subplot_mosaic("abc;hhh", figsize=(8, 6), layout="constrained")
for name, step, title in zip("abc", (0, 4, 16), ("0", "π/2", "2π"), strict=True):
    rows = run.trajectory.filter(step=step)
    axes[name].hist2d(rows["x"], rows["y"], 24, range=box["extent"], cmap="Blues")
    axes[name].set(title=f"The paths at t = {title}", aspect="equal", xticks=[], yticks=[])
axes["h"].semilogy(t, excess, "o", label="in 16 × 16 cells, less its floor")
axes["h"].semilogy(t, np.exp(height + slope * t), "k--", label=f"exp(−t/{-1 / slope:.1f})")
axes["h"].set(xlabel="$t$ (atomic units)", ylabel="$H$")
axes["h"].legend(frameon=False)
fig.savefig("box_relaxation.png")
