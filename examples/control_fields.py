"""The drift is the optimal feedback −∇J, and only κ = −1 solves the control problem.

The script prints how far each κ misses the Hamilton–Jacobi–Bellman equation. The pictures show a
sum of 1s and 2p+1 in the plane z = 0, at t = 3.
"""

import matplotlib.pyplot as plt

import pyatom

state = pyatom.Superposition({"1s": 1, "2p+1": 2j})
points = state.sample(1000, seed=1)
for kappa in (-1, 0, 1):
    found = pyatom.control.residuals(state, points, t=3, kappa=kappa)
    worst = (found["hjb"].abs() / found["hjb_scale"]).max()
    print(f"κ = {kappa:2}: largest relative HJB residual {worst:.1e}")

fig, axes = plt.subplots(2, 2, figsize=(11, 8.5), layout="constrained")
titles = {"j": "Current", "S": "Phase", "b": "Drift", "Q": "Quantum potential"}
for ax, (name, title) in zip(axes.flat, titles.items(), strict=True):
    pyatom.plot.field(state, name, "xy", t=3, extent=6, ax=ax).set_title(title)
fig.savefig("control_fields.png")
