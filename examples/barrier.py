"""A packet meets a barrier above its energy, and the quantum share of its paths gets through.

Here ψ is a formula, a sum of exact scattering states, so nothing is solved on a grid.
"""

import numpy as np
import polars as pl

import pyatom

height, width, start = 0.8, 1.0, -15.0
waves = np.linspace(0.5, 1.5, 15)
weights = np.exp(-((waves - 1) ** 2) / (4 * 0.125**2) - 1j * waves * start)
# For each wave: its wavenumber in the barrier, and the amplitudes that pass and return.
inside = np.sqrt(waves**2 - 2 * height + 0j)
cos, sin = np.cos(inside * width), np.sin(inside * width)
passed = 1 / (cos - 0.5j * (waves / inside + inside / waves) * sin)
returned = 0.5j * (inside / waves - waves / inside) * sin * passed


def psi(x: float, t: float) -> complex:
    """Sum the scattering states of a barrier from x = 0 to its width."""
    before = within = beyond = 0
    for k, q, weight, T, R in zip(waves, inside, weights, passed, returned, strict=True):
        now, wave = weight * np.exp(-0.5j * k**2 * t), np.exp(1j * k * x)
        before += now * (wave + R * np.conj(wave))
        within += now * T * (np.cos(q * (x - width)) + 1j * k / q * np.sin(q * (x - width)))
        beyond += now * T * np.exp(-1j * k * width) * wave
    return np.where(x < 0, before, np.where(x < width, within, beyond))


# A sum of 15 waves repeats in x, so the extent says which packet is meant.
packet = pyatom.Wavefunction(
    psi, lambda x: np.where((x > 0) & (x < width), height, 0), extent=(-45, 15)
)
run = pyatom.simulate(packet, 35, dt=0.1, trajectories=256, seed=1)
quantum = np.average(np.abs(passed) ** 2, weights=np.abs(weights) ** 2)
print(run.expect((pl.col("x_end") > width).alias("passed")))
print(f"The scattering states give {quantum:.3f}.")
pyatom.plot.paths(run, count=20).figure.savefig("barrier.png")
