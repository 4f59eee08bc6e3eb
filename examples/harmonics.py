"""Hydrogen in an intense infrared pulse radiates a plateau of harmonics, up to a cut-off."""

import matplotlib.pyplot as plt
import numpy as np

import pyatom

laser = pyatom.pulse(intensity="1e14 W/cm2", wavelength="800 nm", cycles=4)
t, dt = np.linspace(0, laser.duration, 1024, retstep=True)
acceleration = pyatom.drive("1s", laser).exact(t)["acceleration"].to_numpy()

windowed = acceleration * np.sin(np.pi * t / laser.duration) ** 2
power = np.abs(np.fft.rfft(windowed, 16 * len(t)) * dt) ** 2
order = 2 * np.pi * np.fft.rfftfreq(16 * len(t), dt) / laser.frequency
# An electron that the field brings back has at most 3.17 times its mean energy of quiver.
cut_off = (0.5 + 3.17 * (laser.peak / (2 * laser.frequency)) ** 2) / laser.frequency

fig, (top, bottom) = plt.subplots(2, figsize=(7, 5), height_ratios=(1, 2), layout="constrained")
top.plot(t / pyatom.units.time("1 fs"), acceleration, linewidth=0.8)
top.set(xlabel="$t$ (fs)", ylabel="acceleration\n(atomic units)")
bottom.semilogy(order[order < 36], power[order < 36], linewidth=1)
bottom.axvline(0.5 / laser.frequency, color="0.5", linestyle=":", zorder=0, label="$I_p$")
bottom.axvline(cut_off, color="0.5", linestyle="--", zorder=0, label=r"$I_p + 3.17\,U_p$")
bottom.set(xlabel="harmonic order", xticks=range(1, 36, 2), xlim=(0, 36), ylim=(1e-12, 1))
bottom.set_ylabel(r"$|a(\omega)|^2$ (atomic units)")
bottom.legend(frameon=False)
fig.savefig("harmonics.png")
