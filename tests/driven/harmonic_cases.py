"""Driven atoms whose harmonics are known from the independent solver of `benches/harmonics.py`."""

from pathlib import Path

import numpy as np
import polars as pl

from pyatom import CentralState, Hydrogen, pulse

TABLE = Path(__file__).resolve().parents[1] / "data" / "harmonics.csv"


def well(r):
    return np.where(r < 2, -1.0, 0.0)


def cage(r):
    return -1 / r - 0.3 * ((r > 6) & (r < 10))


def light(intensity, wavelength, cycles):
    return pulse(intensity=f"{intensity} W/cm2", wavelength=f"{wavelength} nm", cycles=cycles)


# What makes the atom, its field, and the last order that is compared.
CASES = {
    "800 nm": (lambda: "1s", light(1e14, 800, 3), 25),
    "400 nm": (lambda: "1s", light(3e14, 400, 4), 15),
    "1200 nm": (lambda: "1s", light(6e13, 1200, 2), 38),
    "heavy ion": (lambda: Hydrogen(2, 1, 1, Z=2, mass=3), pulse(peak=4, frequency=3, cycles=20), 3),
    "well": (lambda: CentralState(well), pulse(peak=0.05, frequency=0.1, cycles=2), 10),
    "cage": (lambda: CentralState(cage), pulse(peak=0.05, frequency=0.08, cycles=2), 15),
}


def power(acceleration, t, field, orders):
    """Return |∫ a(t) sin²(πt/T) exp(iqωt) dt|² for each order q, from evenly spaced times."""
    windowed = np.asarray(acceleration) * np.sin(np.pi * t / field.duration) ** 2 * (t[1] - t[0])
    return np.abs(np.exp(1j * field.frequency * np.outer(orders, t)) @ windowed) ** 2


def known(case):
    """Return the orders, and the independent solver's power in each."""
    return pl.read_csv(TABLE).filter(case=case)["order", "power"].to_numpy().T
