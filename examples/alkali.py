"""The valence electron of a sodium-like model: the core's screening splits the n = 3 shell."""

import numpy as np

import pyatom

HARTREE_IN_EV = 27.2114


def core(r: np.ndarray) -> np.ndarray:
    """Return the potential of a charge that is 11 at the nucleus and 1 outside the core."""
    return -(1 + 10 * np.exp(-2.26 * r)) / r


states = {
    name: pyatom.CentralState(core, nodes=2 - l, l=l) for l, name in enumerate(["3s", "3p", "3d"])
}
for name, state in states.items():
    defect = 3 - (-2 * state.energy) ** -0.5
    print(f"{name}: {state.energy * HARTREE_IN_EV:.3f} eV, quantum defect {defect:.3f}")

# The inner lobes are a tenth of a Bohr radius wide, so the step must be small enough to enter them.
run = pyatom.simulate(
    states["3s"], steps=1e5, dt=0.01, trajectories=128, method="metropolis", seed=1
)
print(run.summary("ev").drop("note"))
pyatom.plot.distributions(run).savefig("alkali.png")
