"""Two Stern–Gerlach magnets measure a singlet, and the paths give the correlation −cos θ.

From one and the same start, Bohm's second particle goes down or up as the first magnet is turned.
"""

import matplotlib.pyplot as plt
import numpy as np

import pyatom


def singlet(degrees: float) -> pyatom.Wavefunction:
    """Return the pair after the magnets' kicks, with each spin counted along its own magnet."""
    k, half = np.array([2, -2]), np.radians(degrees) / 2

    def psi(z1: float, z2: float, t: float) -> np.ndarray:
        first, second = (np.exp(1j * k * z - (z - k * t) ** 2 / (4 + 2j * t)) for z in (z1, z2))
        spins = [[np.sin(half), np.cos(half)], [-np.cos(half), np.sin(half)]]
        return np.outer(first, second) * spins

    return pyatom.Wavefunction(psi)


fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
states = {degrees: singlet(degrees) for degrees in range(0, 181, 20)}
for name, diffusion, marker in (("Bohm", 0, "ko"), ("Nelson", 1, "C2s")):
    angles, options = [*states][diffusion::2], {"trajectories": 500, "diffusion": diffusion}
    ends = (pyatom.simulate(states[a], 3, seed=a, **options).outcomes for a in angles)
    products = np.sign([end["z1_end"] * end["z2_end"] for end in ends])
    errors = 2 * products.std(axis=1) / 500**0.5
    left.errorbar(angles, products.mean(axis=1), errors, fmt=marker, label=f"{name}'s paths")
left.plot(angles := np.arange(181), -np.cos(np.radians(angles)), "0.6", zorder=0, label="−cos θ")
left.set(xlabel="angle θ between the magnets (degrees)", ylabel="mean product of the outcomes")
left.set(title="500 pairs at each angle", xticks=range(0, 181, 30))
for degrees, colour in ((40, "C0"), (140, "C1")):
    path = pyatom.simulate(states[degrees], 3, start=(1, 0.2), diffusion=0).trajectory
    right.plot(path["t"], path["z1"], f"{colour}:", label=f"particle 1, θ = {degrees}°")
    right.plot(path["t"], path["z2"], colour, label=f"particle 2, θ = {degrees}°")
right.set(title="Bohmian paths from one start", xlabel="$t$ (ħ/$E_h$)", ylabel="$z$ ($a_0$)")
for ax in (left, right):
    ax.legend(frameon=False)
fig.savefig("bell.png")
