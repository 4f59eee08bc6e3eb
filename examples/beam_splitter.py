"""Two particles meet at a half-reflecting barrier. Bosons leave together, and fermions apart.

Above are five of Bohm's pairs, each in one colour. Below are the last places of many.
"""

import matplotlib.pyplot as plt
import numpy as np

import pyatom


def scattered(x: float, t: float, k: float = 1.5) -> complex:
    """Return a packet that comes from the left, and solves the equation with V = k δ(x)."""
    spread = 30 + 2j * t
    free, mirrored = (np.exp(1j * k * y - (y + 12 - k * t) ** 2 / spread) for y in (x, abs(x)))
    return ((1j - 1) * k - 2 * (x + 12 - k * t) / spread) * free + k * mirrored


def pair(sign: int) -> pyatom.Wavefunction:
    """Return one particle from each side, with ψ even or odd under their exchange."""
    return pyatom.Wavefunction(
        lambda x1, x2, t: (
            scattered(x1, t) * scattered(-x2, t) + sign * scattered(x2, t) * scattered(-x1, t)
        )
    )


fig, panels = plt.subplots(2, 2, figsize=(7.6, 7), sharey=True, layout="constrained")
for (top, bottom), name, sign in zip(panels.T, ("Bosons", "Fermions"), (1, -1), strict=True):
    run = pyatom.simulate(pair(sign), 17, trajectories=300, diffusion=0, seed=1)
    for k in range(5):
        path = run.trajectory.filter(trajectory=k)
        top.plot(path["t"], path.select("x1", "x2"), f"C{k}")
    x1, x2 = run.outcomes["x1_end"], run.outcomes["x2_end"]
    top.set(title=f"{name}: {(x1 * x2 > 0).mean():.0%} leave together", xlabel="$t$ (au)")
    bottom.plot(x1, x2, "k.", markersize=3)
    bottom.set(xlabel="$x_1$ ($a_0$)", xlim=(-27, 27), ylim=(-27, 27))
    for line in (top.axhline, bottom.axhline, bottom.axvline):
        line(0, color="0.7", zorder=0)
panels[0, 0].set_ylabel("$x_1$ and $x_2$ ($a_0$)")
panels[1, 0].set_ylabel("$x_2$ ($a_0$)")
fig.savefig("beam_splitter.png")
