"""A Bohmian path that meets a moving node is chaotic, and one that avoids it is ordered.

The state is a sum of three levels of an oscillator with unequal frequencies. The ordered path's
Lyapunov exponent falls about as 1/t, while that of the chaotic path levels off.
"""

import matplotlib.pyplot as plt
import numpy as np
import polars as pl

import pyatom


def psi(x: float, y: float, t: float, c: float = np.sqrt(0.5)) -> complex:
    """Return a sum of ψ00, ψ10 and ψ11, for the frequencies 1 and c."""
    ground = np.exp(-(x**2 + c * y**2) / 2 - 0.5j * (1 + c) * t)
    return ground * (1 + x * np.exp(-1j * t) + np.sqrt(c) * x * y * np.exp(-1j * (1 + c) * t))


state = pyatom.Wavefunction(psi)
fig, (left, middle, right) = plt.subplots(1, 3, figsize=(13, 4.6), layout="constrained")
pyatom.plot.field(state, "Q", t=1, extent=3, ax=left).set_title("Quantum potential at t = 1")

both = {"start": [(0.75, 0.25), (-1.1, -1.1)], "trajectories": 2, "diffusion": 0}
rows = pyatom.simulate(state, 300, dt=0.02, every=1, **both).trajectory
durations, rate = np.geomspace(30, 3000, 7), {"rate": pyatom.lyapunov()}
runs = [pyatom.simulate(state, t, observables=rate, every=None, **both) for t in durations]
for number, name in enumerate(("ordered", "chaotic")):
    path = rows.filter(pl.col("trajectory") == number)
    middle.plot(path["x"], path["y"], linewidth=0.6, label=name)
    right.loglog(durations, [run.outcomes["rate"][number] for run in runs], "o-", label=name)

track = state.nodes(np.arange(0, 8, 0.08)).select("x", "y").to_numpy()
# The node leaves for infinity, and comes back from the other side.
leaps = np.flatnonzero(np.hypot(*np.diff(track, axis=0).T) > 3) + 1
middle.plot(
    *np.insert(track, leaps, np.nan, axis=0).T, "k.-", lw=0.6, ms=3, label="node, until t = 8"
)
middle.set(xlabel="$x$ ($a_0$)", ylabel="$y$ ($a_0$)", xlim=(-3, 3), ylim=(-3, 3), aspect="equal")
middle.set_title("Bohmian paths until t = 300")
middle.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=3, frameon=False)
right.set(xlabel="$t$ (ħ/$E_h$)", ylabel="exponent ($E_h$/ħ)", title="Lyapunov exponents")
right.legend(frameon=False, loc="lower left")
fig.savefig("chaos.png")
