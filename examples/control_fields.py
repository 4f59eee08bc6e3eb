"""The drift is the optimal feedback −∇J, and only κ = −1 solves the control problem."""

import matplotlib.pyplot as plt

import pyatom

state = pyatom.Superposition({"1s": 1, "2p+1": 2j})
points = state.sample(1000, seed=1)
for kappa in (-1, 0, 1):
    found = pyatom.control.residuals(state, points, t=3, kappa=kappa)
    worst = (found["hjb"].abs() / found["hjb_scale"]).max()
    print(f"κ = {kappa:2}: largest relative HJB residual {worst:.1e}")

fig, axes = plt.subplots(2, 2, figsize=(11, 8.5), layout="constrained")
for ax, name in zip(axes.flat, ["j", "S", "b", "quantum_potential"], strict=True):
    pyatom.plot.field(state, name, "xy", t=3, extent=6, ax=ax)
fig.savefig("control_fields.png")
