"""The cloud of 1s + 2p0 sways along z at the Lyman-α frequency."""

import math

import pyatom

state = pyatom.Superposition({"1s": 1, "2p0": 1})
period = 2 * math.pi / (3 / 8)
run = pyatom.simulate(state, 2 * period, dt=0.01, trajectories=10_000, every=72, seed=1)
pyatom.plot.dipole(run).figure.savefig("dipole.png")
pyatom.plot.movie(run, "dipole.gif", "dipole", frames=24, fps=8, overwrite=True)
