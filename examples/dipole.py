"""The cloud of 1s + 2p0 sways along z at the Lyman-α frequency.

The same paths give the mean at every time, so its chance error keeps one sign for long.
"""

import math

import pyatom

period = 2 * math.pi / (3 / 8)
run = pyatom.simulate(
    "1s + 2p0", period, dt=period / 40, trajectories=10_000, method="adaptive", seed=1
)
pyatom.plot.dipole(run).figure.savefig("dipole.png")
pyatom.plot.movie(
    run, "dipole.gif", "dipole", colour="C0", frames=14, fps=7, width=520, overwrite=True
)
