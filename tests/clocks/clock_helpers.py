"""States with known clocks, and the quadratures and closed forms of those clocks."""

import functools

import numpy as np
from scipy import integrate, special

import pyatom
from pyatom import first_time, last_time


def two_peaks(x):
    return np.exp(-((x - 2) ** 2) / 2) + np.exp(-((x + 2) ** 2) / 2)


def spreading(x, t):
    return (1 + 1j * t) ** -0.5 * np.exp(-(x**2) / (2 + 2j * t))


def flying(x, t):
    """The spreading packet, with a speed of 2."""
    return spreading(x - 2 * t, t) * np.exp(2j * (x - t))


WELLS = pyatom.Wavefunction(two_peaks, name="two wells")
PACKET = pyatom.Wavefunction(flying, name="packet")


@functools.cache
def leaking():
    """The packet on a grid. Most of it has flown into the absorber by t = 6."""
    return pyatom.evolve(lambda x: np.exp(-x * x / 2 + 2j * x), 0, (-8, 8), duration=6)


def width(t):
    return np.sqrt(1 + t * t)


def below(x, t):
    """The packet's probability below x."""
    return (1 + special.erf((x - 2 * t) / width(t))) / 2


def quad(function, low, high):
    return integrate.quad(function, low, high, epsrel=1e-9)[0]


def density(x):
    return two_peaks(x) ** 2


def _resistance(low, high):
    return quad(lambda y: 1 / density(y), low, high)


def chance_of_right(left, start, right):
    return _resistance(left, start) / _resistance(left, right)


def dwell_on_the_way(start, target, half):
    """The mean time in |x| < half, from a start on the left of it to a target on the right."""

    def integrand(y):
        return quad(density, -half, min(y, half)) / density(y)

    assert start < -half < half < target
    return 2 * (quad(integrand, -half, half) + quad(integrand, half, target))


def traversal(low, high):
    def integrand(y):
        q = chance_of_right(low, y, high)
        return density(y) * q * (1 - q)

    return 2 * quad(integrand, low, high) * _resistance(low, high)


def misses(found, exact):
    """How many of its own errors the one row of `expect` lies from a value."""
    return abs(found["estimate"].item() - exact) / found["stderr"].item()


SIDES = {"left": lambda x: x <= -1, "right": lambda x: x >= 1.5}
MANY = {
    "one": lambda x: 1 + 0 * x,
    "low": lambda x: x < 0.3,
    "high": lambda x: x >= 0.3,
    "first": first_time(lambda x: x > 0.5),
    "last": last_time(lambda x: x > 0.5),
    "early": lambda t: t < 0.437,
    "opens": first_time(lambda t: t >= 0.211),
    "closes": last_time(lambda t: t <= 0.211),
}


def run(state, duration, trajectories, **options):
    options = {"seed": 1, "threads": 1, "every": None, "snapshots": None} | options
    return pyatom.simulate(state, duration, trajectories=trajectories, **options)
