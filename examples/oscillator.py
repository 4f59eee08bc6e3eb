"""Any central potential will do. This state of the oscillator has one radial node, ℓ = 2 and m = 1.

Its energy is 2·nodes + ℓ + 3/2, which is 5.5 hartree.
"""

import pyatom

state = pyatom.CentralState(lambda r: r**2 / 2, nodes=1, l=2, m=1)
run = pyatom.simulate(state, steps=1e5, trajectories=64, method="metropolis", seed=1)
print(run.summary())
pyatom.plot.distributions(run).savefig("oscillator.png")
