"""Dirac's 2s½ has no node, and its drift peaks near c with no cap put in by hand.

Schrödinger's 2s has a node at r = 2, which paths cross only if the drift is capped. With a cap at
c they cross it about as slowly as Dirac's do. The times come from an integral, and not from paths.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import cumulative_trapezoid

import pyatom

c = pyatom.units.speed("c")
r = 2 + 1e-3 * np.sinh(np.linspace(-np.arcsinh(1990), np.arcsinh(40_000), 100_001))
on_axis = np.outer(r, (0, 0, 1))
free = pyatom.state("2s").drift(on_axis)[:, 2]
drifts = {
    "Dirac, no cap": pyatom.state("2s1/2").drift(on_axis)[:, 2],
    "Schrödinger, capped at c": np.clip(free, -c, c),
}

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
for label, u in drifts.items():
    # The stationary density of r, and from it the mean time to get from r = 5 to each smaller r.
    p = r**2 * np.exp(2 * cumulative_trapezoid(u, r, initial=0))
    behind = -cumulative_trapezoid(p[::-1], r[::-1], initial=0)[::-1]
    total = 2 * cumulative_trapezoid(behind / p, r, initial=0)
    times = np.interp(5, r, total) - total
    crossing = np.interp(1, r, times)
    print(f"{label}: the drift peaks at {np.abs(u).max() / c:.3f} c.")
    print(f"  From r = 5 to r = 1 takes {crossing:,.0f} ħ/Eh on average.")
    left.plot(r, u / c, label=label)
    right.plot(r, times)
left.plot(r[r > 2], free[r > 2] / c, "k:", r[r < 2], free[r < 2] / c, "k:", linewidth=1)
left.lines[-1].set_label("Schrödinger, no cap")
left.set(xlim=(1.96, 2.04), ylim=(-1.5, 1.5), xlabel="$r$ ($a_0$)", ylabel="radial drift ($c$)")
right.set(xlim=(1.96, 2.04), ylim=(0, 35_000), xlabel="$r$ ($a_0$)")
right.set_ylabel("mean time to reach $r$ from 5 $a_0$ (ħ/$E_h$)")
fig.legend(loc="outside lower center", ncols=3, frameon=False)
fig.savefig("dirac_and_cap.png")
