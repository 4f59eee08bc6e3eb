"""Two particles meet at a half-reflecting barrier. Bosons leave together, and fermions apart.

Above are three of Bohm's pairs that do so, each in one style of line. Below are the last places of
300 pairs. A few do otherwise, since the barrier reflects exactly half only at one wavenumber.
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


fig, panels = plt.subplots(2, 2, figsize=(8, 7.6), sharey=True, layout="constrained")
for (top, bottom), name, sign in zip(panels.T, ("Bosons", "Fermions"), (1, -1), strict=True):
    run = pyatom.simulate(pair(sign), 17, trajectories=300, diffusion=0, seed=1)
    ends = run.outcomes.select("x1_end", "x2_end").to_numpy()
    together = ends.prod(axis=1) > 0
    typical = np.flatnonzero(together == (sign > 0))
    for k, dashes in zip(typical, ("-", "--", ":"), strict=False):
        path = run.trajectory.filter(trajectory=k)
        top.plot(path["t"], path.select("x1", "x2"), dashes, color="C1" if together[k] else "C0")
    bottom.plot(*ends[together].T, "C1.", markersize=4, label="leave together")
    bottom.plot(*ends[~together].T, "C0.", markersize=4, label="leave apart")
    top.set(title=f"{name}: {together.mean():.0%} leave together", xlabel="$t$ (ħ/$E_h$)")
    top.set_xticks(range(0, 17, 4))
    bottom.set(xlabel="last $x_1$ ($a_0$)", xlim=(-32, 32), ylim=(-32, 32))
    for line in (top.axhline, bottom.axhline, bottom.axvline):
        barrier = line(0, color="0.7", zorder=0)
barrier.set_label("barrier")
panels[0, 0].set_ylabel("$x_1$ and $x_2$ ($a_0$)")
panels[1, 0].set_ylabel("last $x_2$ ($a_0$)")
fig.legend(*bottom.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
fig.savefig("beam_splitter.png")
