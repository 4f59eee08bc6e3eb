"""A state of the isotropic oscillator, whose energy is 2·nodes + ℓ + 3/2."""

import pyatom

state = pyatom.CentralState(lambda r: r**2 / 2, nodes=1, l=2, m=1)
run = pyatom.simulate(state, steps=1e5, trajectories=64, method="metropolis", seed=1)
print(state, run.summary().drop("note"))
pyatom.plot.distributions(run).savefig("oscillator.png")
