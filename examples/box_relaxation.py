"""Bohm's paths in a square box relax to the Born law, as Valentini and Westman (2005) found.

They start with the density of the ground state, while ψ is a sum of 16 modes. H measures their
distance from |ψ|² in 16 × 16 cells, less the floor that a finite sample has by chance.
"""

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

fig, axes = plt.subplot_mosaic("abcH;defH", figsize=(12, 5), width_ratios=(2, 2, 2, 3))
fig.set_layout_engine("constrained")
centres = (np.arange(24) + 0.5) * np.pi / 24
cells = np.stack(np.meshgrid(centres, centres), axis=-1)
shade = {"cmap": "Blues", "vmin": 0, "vmax": 1}
for top, bottom, step, time in zip("abc", "def", (0, 4, 16), ("0", "π/2", "2π"), strict=True):
    x, y = run.trajectory.filter(step=step).select("x", "y")
    axes[top].hist2d(x, y, 24, range=box["extent"], density=True, **shade)
    born = modes.density(cells, t[step])
    image = axes[bottom].pcolormesh(centres, centres, born / born.mean() / np.pi**2, **shade)
    axes[top].set(title=f"Paths at $t$ = {time}", aspect="equal", ylabel="$y$ ($a_0$)")
    axes[bottom].set(title="|ψ|²", aspect="equal", xlabel="$x$ ($a_0$)", ylabel="$y$ ($a_0$)")
fig.colorbar(image, ax=[axes["c"], axes["f"]], label="density (1/$a_0^2$)", extend="max")
axes["H"].plot(t, excess, "o", label="paths")
axes["H"].plot(t, np.exp(height + slope * t), "k--", label=f"fit, exp(−$t$/{-1 / slope:.1f})")
axes["H"].set(xlabel="$t$ (ħ/$E_h$)", ylabel="$H$", ylim=(0, None))
axes["H"].legend(frameon=False)
fig.savefig("box_relaxation.png")
