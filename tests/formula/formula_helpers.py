"""Formulas as a user would write them."""

import hashlib
from functools import cache

import numpy as np
from numpy import exp, pi, sin, sqrt

from pyatom import Wavefunction, simulate


def gaussian(x, width=1, centre=0):
    return exp(-((x - centre) ** 2) / (2 * width**2))


def packet(x, t, centre=0, speed=0, width=1):
    w = 1 + 1j * t / width**2
    moved = x - centre - speed * t
    return w**-0.5 * exp(-(moved**2) / (2 * width**2 * w) + 1j * speed * (x - speed * t / 2))


def sloshing(x, t):
    """The two lowest states of the box from 0 to 1."""
    return sin(pi * x) * exp(-0.5j * pi**2 * t) + sin(2 * pi * x) * exp(-2j * pi**2 * t)


@cache
def vortex():
    return Wavefunction(
        lambda x, y, t: (x + 1j * y) * exp(-(x**2 + y**2) / 2 - 2j * t),
        lambda x, y: (x**2 + y**2) / 2,
    )


@cache
def free():
    return Wavefunction(lambda x, t: packet(x, t))


@cache
def slits():
    return Wavefunction(lambda x, y, t: packet(x, t, 0, 1) * (packet(y, t, 3) + packet(y, t, -3)))


@cache
def helium():
    def distances(x1, y1, z1, x2, y2, z2):
        r12 = sqrt((x1 - x2) ** 2 + (y1 - y2) ** 2 + (z1 - z2) ** 2)
        return sqrt(x1**2 + y1**2 + z1**2), sqrt(x2**2 + y2**2 + z2**2), r12

    def psi(x1, y1, z1, x2, y2, z2):
        r1, r2, r12 = distances(x1, y1, z1, x2, y2, z2)
        return exp(-2 * r1 - 2 * r2 + r12 / (2 * (1 + 0.15 * r12)))

    def potential(x1, y1, z1, x2, y2, z2):
        r1, r2, r12 = distances(x1, y1, z1, x2, y2, z2)
        return -2 / r1 - 2 / r2 + 1 / r12

    return Wavefunction(psi, potential)


def bits():
    """A digest of the scales, the histograms' axes and the paths of two formulas."""
    digest = hashlib.sha1()
    for state in (slits(), helium()):
        run = simulate(state, 1, trajectories=40, seed=1)
        digest.update(repr((state.scales, run.data.ensemble.plan.axes)).encode())
        digest.update(run.trajectory.to_numpy().tobytes())
    return digest.hexdigest()


def cumulative(density, low, high):
    """The distribution function of a density with any norm, by the trapezoid rule."""
    grid = np.linspace(low, high, 40_001)
    values = density(grid)
    sums = np.append(0, np.cumsum(values[1:] + values[:-1]))
    return lambda x: np.interp(x, grid, sums / sums[-1])
