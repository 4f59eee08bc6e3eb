"""A field gradient splits a packet. The share of paths that go up is cos²(α/2), for a tilt α."""

import matplotlib.pyplot as plt
import numpy as np

import pyatom


def magnet(tilt: float) -> pyatom.State:
    """Solve for a packet whose spin is tilted from the z axis."""
    spin = np.cos(tilt / 2), np.sin(tilt / 2)
    return pyatom.evolve(
        lambda z: [part * np.exp(-(z**2) / 4) for part in spin],
        lambda z: [[-2 * z, 0], [0, 2 * z]],
        extent=(-22, 22),
        duration=3,
    )


fig, (left, right) = plt.subplots(
    1, 2, figsize=(11, 4.2), width_ratios=(3, 2), layout="constrained"
)
run = pyatom.simulate(magnet(np.pi / 3), trajectories=30, seed=1)
pyatom.plot.paths(run, count=30, ax=left).set_title("Nelson's paths, α = 60°")
for seed, tilt in enumerate(np.linspace(0, np.pi, 9)):
    run = pyatom.simulate(magnet(tilt), trajectories=500, every=None, seed=seed)
    up = run.outcomes["z_end"] > 0
    right.errorbar(np.degrees(tilt), up.mean(), 2 * up.std() / len(up) ** 0.5, fmt="ko")
degrees = np.linspace(0, 180, 91)
right.plot(degrees, np.cos(np.radians(degrees) / 2) ** 2, "0.4", label="cos²(α/2)")
right.set(xlabel="tilt α (degrees)", ylabel="share of paths that go up", xticks=range(0, 181, 45))
right.legend(frameon=False)
fig.savefig("stern_gerlach.png")
