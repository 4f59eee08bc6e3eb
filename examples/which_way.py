"""A pointer that tells the slit washes out the fringes.

The shading is the conditional density, |ψ(x₁, X₂(t), t)|² at the pointer's actual place X₂(t),
scaled to its peak at each time. Once the pointer has moved, it holds only the packet of the slit
that the particle took.
"""

import matplotlib.pyplot as plt
import numpy as np

import pyatom


def packet(x: float, t: float, k: float = 0) -> complex:
    """Return a free packet that leaves the origin with the wavenumber k."""
    return np.exp(1j * k * (x - k * t / 2) - (x - k * t) ** 2 / (2 + 2j * t)) / np.sqrt(1 + 1j * t)


def slits(k: float) -> pyatom.Wavefunction:
    """Return a particle x1 behind two slits. Each has given a heavy pointer x2 its own kick."""
    return pyatom.Wavefunction(
        lambda x1, x2, t: sum(packet(x1 - 5 * s, t) * packet(x2, t / 4, s * k) for s in (1, -1)),
        mass=(1, 4),
    )


fig, panels = plt.subplots(1, 3, figsize=(11, 4.3), sharey=True, layout="constrained")
x = np.linspace(-20, 20, 300)
for ax, (name, k) in zip(panels, {"no pointer": 0, "with a pointer": 3}.items(), strict=False):
    state = slits(k)
    path = pyatom.simulate(state, 8, start=(4.2, 0), diffusion=0, dt=0.04, every=1).trajectory
    t, pointer = path["t"].to_numpy(), path["x2"].to_numpy()
    conditional = abs(state.psi(np.stack(np.broadcast_arrays(x[:, None], pointer), -1), t)) ** 2
    ax.pcolormesh(t, x, conditional / conditional.max(axis=0), cmap="Greys", vmax=1.5)
    ax.plot(t, path["x1"], colour := "C1" if k else "C0")
    ax.set(title=f"A Bohmian path, {name}", xlabel="$t$ (ħ/$E_h$)")
    ends = pyatom.simulate(state, 8, trajectories=6000, diffusion=0, every=None, seed=1).outcomes
    options = {"histtype": "step", "orientation": "horizontal", "color": colour, "label": name}
    panels[2].hist(ends["x1_end"], 64, range=(-20, 20), **options)
panels[0].set(ylabel="$x_1$ ($a_0$)", ylim=(-20, 20))
panels[2].set(title="6,000 paths, at the end", xlabel="paths")
fig.legend(loc="outside lower right", ncols=2, frameon=False)
fig.savefig("which_way.png")
