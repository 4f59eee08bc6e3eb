"""A resonant pulse lifts hydrogen from 1s to 2p. The levels' shares change, and no path jumps.

The movie shows the density turn from a ball into two lobes, with a hundred paths on it.
"""

import matplotlib.pyplot as plt
import numpy as np

import pyatom

laser = pyatom.pulse(intensity="5.6e13 W/cm2", wavelength="121.6 nm", duration="5.1 fs")
atom = pyatom.drive("1s", laser)
run = pyatom.simulate(atom, dt="0.005 fs", trajectories=100, seed=1)
pyatom.plot.movie(run, "quantum_jump.gif", colour="C0", frames=20, fps=5, width=640, overwrite=True)

fig, (top, bottom) = plt.subplots(2, figsize=(8, 6), sharex=True, layout="constrained")
times = np.linspace(0, atom.duration, 141)
shares = atom.populations(times)
for level in ("1s", "2p", "ionised"):
    own = shares.filter(level=level)
    top.plot(run.convert(own.select("t"), "fs"), own["share"], label=level)
top.set(title="The levels", ylabel="share")
top.legend(frameon=False, loc="center left")

path = run.convert(run.trajectory.filter(trajectory=0).select("t", "r"), "fs")
mean = run.convert(atom.exact(times).select("t", "r"), "fs")
bottom.plot(*path, color="0.4", linewidth=0.7, label="one of Nelson's paths")
bottom.plot(*mean, "k--", label="the quantum mean")
bottom.set(title="The distance from the proton", xlabel="$t$ (fs)", ylabel="$r$ ($a_0$)")
bottom.set_ylim(bottom=0)
bottom.legend(frameon=False, loc="upper left")
fig.savefig("quantum_jump.png")
