"""A solenoid in the wall between two slits shifts the fringes, though no path meets its field."""

import matplotlib.pyplot as plt
import numpy as np
import polars as pl

import pyatom


def wall(x: float, y: float) -> float:
    """Return a wall with slits at y = ±3."""
    return 30 * np.exp(-2 * x**2) * (1 - np.exp(-((y - 3) ** 4)) - np.exp(-((y + 3) ** 4)))


def hits(flux: float) -> pl.Series:
    """Return where paths reach x = 10, for a flux in units of h/e."""
    state = pyatom.evolve(
        # The last term undoes A, so that the packet starts straight along x.
        lambda x, y: np.exp(
            -((x + 8) ** 2) / 8 - y**2 / 32 + 3j * x - 1j * flux * np.arctan2(-y, -x)
        ),
        wall,
        extent=[(-17, 13), (-16, 16)],
        duration=7,
        points=128,
        dt=0.025,
        vector_potential=lambda x, y: (-flux * y / (x**2 + y**2), flux * x / (x**2 + y**2)),
    )
    screen = {"screen": lambda x: x >= 10}
    run = pyatom.simulate(state, trajectories=6000, stop=screen, every=None, seed=1)
    return run.outcomes.filter(pl.col("stopped") == "screen")["y_end"]


fig, panels = plt.subplots(3, figsize=(7, 5), sharex=True, sharey=True, layout="constrained")
for ax, flux in zip(panels, (0, 0.25, 0.5), strict=True):
    ax.hist(hits(flux), 50, range=(-10, 10), color="C0")
    ax.axvline(0, color="0.2", linewidth=0.8)
    ax.set(ylabel="hits", title=f"Flux {flux} h/e")
panels[-1].set_xlabel("$y$ on the screen ($a_0$)")
fig.savefig("aharonov_bohm.png")
