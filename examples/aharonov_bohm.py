"""A solenoid in the wall between two slits shifts the fringes, though no path meets its field.

With no flux the middle of the screen is bright, and with half of h/e it is dark.
"""

import matplotlib.pyplot as plt
import numpy as np

import pyatom


def wall(x: float, y: float) -> float:
    """Return a wall with slits at y = ±3."""
    return 30 * np.exp(-2 * x**2) * (1 - np.exp(-((y - 3) ** 4)) - np.exp(-((y + 3) ** 4)))


def packet(flux: float) -> pyatom.State:
    """Solve for a thin solenoid at the origin, with a flux in units of h/e."""
    return pyatom.evolve(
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


fig, axes = plt.subplot_mosaic("pa;pb;pc", figsize=(12, 5.4), width_ratios=(3, 2))
fig.set_layout_engine("constrained")
screen, bohm = {"screen": lambda x: x >= 10}, {"diffusion": 0, "seed": 1}
for name, flux in zip("abc", (0, 0.25, 0.5), strict=True):
    state = packet(flux)
    run = pyatom.simulate(state, trajectories=4500, stop=screen, every=None, **bohm)
    hits = run.outcomes.filter(stopped="screen")["y_end"]
    axes[name].hist(hits, 50, range=(-10, 10), color="0.4")
    axes[name].axvline(0, color="black", linewidth=0.8)
    axes[name].set(title=f"Flux {flux} $h/e$", ylabel="hits", ylim=(0, 100), xticks=[-10, 0, 10])
axes["c"].set_xlabel("$y$ on the screen ($a_0$)")

few = pyatom.simulate(state, 5.5, trajectories=80, **bohm)
ax = pyatom.plot.paths(few, count=80, ax=axes["p"])
ax.plot(0, 0, "k", marker=r"$\odot$", markersize=14)
ax.axvline(10, color="black", linestyle="--", linewidth=1)
ax.set_title("Bohmian paths, the solenoid (⊙) with 0.5 $h/e$, and the screen")
fig.savefig("aharonov_bohm.png")
