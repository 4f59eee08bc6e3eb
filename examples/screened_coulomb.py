"""Screening raises the ground state of hydrogen, until none is left."""

import numpy as np

import pyatom

for screening in (0.1, 0.5, 1.0, 1.3):
    try:
        state = pyatom.CentralState(lambda r, a=screening: -np.exp(-a * r) / r)
    except ValueError as error:
        print(f"{screening}/a0: {error}")
        continue
    run = pyatom.simulate(
        state, steps=5e4, dt=0.5, trajectories=64, method="metropolis", every=None, seed=1
    )
    estimate, stderr = run.summary().filter(quantity="E").select("estimate", "stderr").row(0)
    print(f"{screening}/a0: solved {state.energy:.6f}, simulated {estimate:.6f} ± {stderr:.6f}")
