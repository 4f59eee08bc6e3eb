"""Ammonia turns inside out in 21 ps, and each of Nelson's paths does so in sudden hops.

z is the nitrogen's height above the plane of the hydrogens. The potential is a model, whose three
constants are fitted to the molecule's measured levels at 0.793, 932.4 and 968.1 cm⁻¹. The sum of
the two lowest levels starts in one well, and tunnels to the other.
"""

import matplotlib.pyplot as plt
import numpy as np

import pyatom
from pyatom import plot, units

stiffness = units.energy("40847 cm-1") / units.length("1 Å") ** 2
hump, width = units.energy("21118 cm-1"), units.length("0.555 Å")
levels = pyatom.eigenstates(
    lambda z: stiffness * z**2 + hump * np.exp(-((z / width) ** 2)),
    extent=("-0.9 Å", "0.9 Å"),
    count=2,
    mass="2.486 Da",
)
gap = levels[1].energy - levels[0].energy
period = 2 * np.pi / gap
run = pyatom.simulate(levels[0] + levels[1], period, trajectories=100, dt=period / 500, seed=1)
print("The two levels are", run.units.text(gap, "energy", 3), "apart.")
print("Inversion takes", run.units.text(period / 2, "time", 3))

fig, (top, bottom) = plt.subplots(2, figsize=(8, 6.4), layout="constrained")
plot.paths(run, count=1, ax=top).set_title("One of Nelson's paths")
plot.ensemble(run, "z", ax=bottom).set(title="The mean of 100 paths", xlim=top.get_xlim())
fig.savefig("ammonia.png")
