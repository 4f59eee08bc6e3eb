"""Screening raises the ground state of hydrogen and spreads it out, until none is left.

The potential is −exp(−ar)/r, and the curves are the solved densities of r.
"""

import matplotlib.pyplot as plt
import numpy as np

import pyatom

fig, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
radii = np.linspace(0, 12, 300)
for screening in (0.1, 0.5, 1.0, 1.3):
    try:
        state = pyatom.CentralState(lambda r, a=screening: -np.exp(-a * r) / r)
    except ValueError as error:
        print(f"a = {screening}: {error}")
        continue
    run = pyatom.simulate(
        state, steps=5e4, dt=0.5, trajectories=64, method="metropolis", every=None, seed=1
    )
    estimate, stderr = run.summary().filter(quantity="E").select("estimate", "stderr").row(0)
    print(f"a = {screening}: E = {state.energy:.4f}, from paths {estimate:.4f} ± {stderr:.4f}")
    label = f"$a$ = {screening}/$a_0$, $E = {state.energy:.4f}$ $E_h$"
    ax.plot(radii, state.marginal("r", radii), color=plt.cm.viridis(0.8 * screening), label=label)
ax.set(xlabel="$r$ ($a_0$)", ylabel="$P(r)$ (1/$a_0$)", xlim=(0, 12), ylim=(0, None))
ax.legend(frameon=False)
fig.savefig("screened_coulomb.png")
