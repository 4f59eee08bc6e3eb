"""Hydrogen in an intense infrared pulse radiates a plateau of harmonics, up to a cut-off.

Above is the electron's mean acceleration, and below is its spectrum. Iₚ is the ionisation energy,
and Uₚ is the mean energy with which a free electron quivers in the field.
"""

import matplotlib.pyplot as plt
import numpy as np

import pyatom

laser = pyatom.pulse(intensity="1e14 W/cm2", wavelength="800 nm", cycles=4)
t, dt = np.linspace(0, laser.duration, 1024, retstep=True)
means = pyatom.drive("1s", laser).exact(t).select("t", "acceleration")

windowed = means["acceleration"].to_numpy() * np.sin(np.pi * t / laser.duration) ** 2
power = np.abs(np.fft.rfft(windowed, 16 * len(t)) * dt) ** 2
order = 2 * np.pi * np.fft.rfftfreq(16 * len(t), dt) / laser.frequency
# An electron that the field brings back has at most 3.17 times its mean energy of quiver.
cut_off = (0.5 + 3.17 * (laser.peak / (2 * laser.frequency)) ** 2) / laser.frequency

fig, (top, bottom) = plt.subplots(2, figsize=(7, 5), height_ratios=(1, 2), layout="constrained")
top.plot(*pyatom.units.convert(means, "nm fs"), linewidth=0.8)
top.set(xlabel="$t$ (fs)", ylabel="$a$ (nm/fs²)")
bottom.semilogy(order[order < 36], power[order < 36] / power.max(), linewidth=1)
bottom.axvline(0.5 / laser.frequency, color="0.5", linestyle=":", zorder=0, label="$I_p$")
bottom.axvline(cut_off, color="0.5", linestyle="--", zorder=0, label=r"$I_p + 3.17\,U_p$")
bottom.set(xlabel="harmonic order", xticks=range(1, 36, 2), xlim=(0, 36), ylim=(1e-10, 10))
bottom.set_ylabel(r"$|a(\omega)|^2$, relative to its peak")
bottom.legend(frameon=False, loc="upper right")
fig.savefig("harmonics.png")
