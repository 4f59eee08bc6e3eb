"""A resonant pulse lifts hydrogen from 1s to 2p. The levels' shares change, and no path jumps."""

import matplotlib.pyplot as plt
import numpy as np
import polars as pl
from matplotlib.animation import FuncAnimation

import pyatom

atom = pyatom.drive("1s", pyatom.pulse(peak=0.04, wavelength="121.6 nm", duration=210))
rows = pyatom.simulate(atom, trajectories=4, dt=0.1, every=1, seed=1).trajectory
times = np.linspace(0, atom.duration, 141)
shares = atom.populations(times)
x, z = np.meshgrid(*[np.linspace(-10, 10, 101)] * 2)
plane = np.stack([x, 0 * x, z], axis=-1)

fig, (left, right) = plt.subplots(1, 2, figsize=(7, 3.4), dpi=80)
fig.subplots_adjust(0.11, 0.15, 0.98, 0.95, wspace=0.3)
image = left.imshow(0 * x, "Greys", vmin=0, vmax=0.4, origin="lower", extent=(-10, 10) * 2)
trails = [left.plot([], [], "o-", lw=0.6, ms=4, markevery=[-1], c=f"C{k}")[0] for k in range(3, 7)]
left.set(xlabel="distance from the axis ($a_0$)", ylabel="$z$ ($a_0$)")
for level in ("1s", "2p", "ionised"):
    right.plot(times, shares.filter(level=level)["share"], label=level)
right.set(xlabel="$t$ (atomic units)", ylabel="share")
right.legend(loc="center left")
clock = right.axvline(0, color="0.5")


def draw(t: float) -> None:
    """Show the orbital at one time, under the latest stretch of each path."""
    image.set_data(atom.density(plane, t) ** 0.3)
    recent = rows.filter(pl.col("t").is_between(t - 6, t))
    for number, trail in enumerate(trails):
        path = recent.filter(trajectory=number)
        side = np.sign(path["x"].tail(1).sum())
        trail.set_data(side * np.hypot(path["x"], path["y"]), path["z"])
    clock.set_xdata([t, t])


FuncAnimation(fig, draw, times[::4]).save("quantum_jump.gif", "pillow", fps=6)
fig.savefig("quantum_jump.png")
