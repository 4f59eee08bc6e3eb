"""An electron of 0.25 eV in gallium arsenide tunnels through a barrier 0.3 eV high and 5 nm wide.

Its effective mass is 0.067. About 13% of the paths pass, as the closed form for a square barrier
predicts when it is averaged over the wavenumbers in the packet.
"""

import numpy as np
import polars as pl

import pyatom
from pyatom import units

mass, height, width = 0.067, units.energy("0.3 eV"), units.length("5 nm")
energy, spread = units.energy("0.25 eV"), units.length("10 nm")
packet = pyatom.systems.barrier(
    height, width, energy=energy, spread=spread, shape="square", mass=mass
)
run = pyatom.simulate(packet, "140 fs", trajectories=4000, diffusion=0, seed=1)
print(run.expect((pl.col("x_end") > 0).alias("passed")))
pyatom.plot.paths(run, count=50).figure.savefig("semiconductor_barrier.png")

# The packet's wavenumbers k are Gaussian, and each has the wavenumber q inside the barrier.
deviations = np.linspace(-5, 5, 200)
k = np.sqrt(2 * mass * energy) + deviations / (2 * spread)
q = np.sqrt(k**2 - 2 * mass * height + 0j)
transmission = 1 / (1 + abs(mass * height * np.sin(q * width) / (k * q)) ** 2)
exact = np.average(transmission, weights=np.exp(-(deviations**2) / 2))
print(f"The closed form gives {exact:.4f}.")
