"""An atom of rubidium-87 in a trap of 100 Hz has levels at 50, 150, 250 and 350 Hz.

Its ground state has the width √(ħ/2mω), which is 0.76 μm. A sum of the two lowest levels sways
from side to side every 10 ms.
"""

import matplotlib.pyplot as plt
import polars as pl

import pyatom
from pyatom import plot, units

mass, omega = units.mass("86.909 Da"), units.frequency("100 Hz")
levels = pyatom.eigenstates(lambda x: mass * omega**2 * x**2 / 2, ("-8 um", "8 um"), 4, mass=mass)
print(levels)

ground = pyatom.simulate(levels[0], "20 ms", trajectories=1000, seed=1)
_, square, error = ground.mean(pl.col("x") ** 2).row(0)
width, exact, text = square**0.5, (2 * mass * omega) ** -0.5, ground.units.text
print(f"The width is {text(width, 'length', 3)}, with an error of {error / (2 * square):.1%}.")
print(f"The closed form gives {text(exact, 'length', 3)}.")

swaying = pyatom.simulate(levels[0] + levels[1], "20 ms", dt="0.02 ms", trajectories=1, seed=1)
left, right = plt.figure(figsize=(11, 4.2), layout="constrained").subfigures(
    1, 2, width_ratios=(2, 3)
)
plot.distributions(ground, fig=left)
plot.paths(swaying, ax=right.add_subplot())
plt.savefig("rubidium_trap.png")
