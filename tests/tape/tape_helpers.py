"""The values of a traced function, as a state shows them."""

import os
from unittest import mock

import numpy as np

import pyatom

X = np.array([-2.3, -0.4, 0.3, 0.9, 1.6, 2.5, 3.0])
NM, EV = 18.897261259, 1 / 27.211386246


def gaussian(x):
    return np.exp(-x * x / 2)


def evaluated(state, points):
    """V at some points, which must have the same bits on every instruction set."""
    found = []
    for name in pyatom.build_info()["simd_available"]:
        with mock.patch.dict(os.environ, PYATOM_SIMD=name), np.errstate(all="ignore"):
            found.append(pyatom.control.fields(state, points)["V"].to_numpy())
    assert len({own.tobytes() for own in found}) == 1
    return found[0]


def as_potential(function, count):
    """A flat ψ whose V is a function's real part plus w times its imaginary part.

    Unlike ψ, a potential is not normalised, and where ψ has no norm it may be undefined.
    """

    def part(w, *x):
        value = function(*x)
        if isinstance(value, np.ndarray) and value.dtype == object:
            value = value.item()
        if isinstance(w, np.ndarray) and not np.ndim(value):
            # One number from whole arrays is how pyatom knows a sum that is meant for one point.
            w = w[0]
        return np.real(value) + w * np.imag(value)

    psi, potential = {
        1: (lambda w, x: 1, lambda w, x: part(w, x)),
        2: (lambda w, x, y: 1, lambda w, x, y: part(w, x, y)),
        3: (lambda w, x, y, z: 1, lambda w, x, y, z: part(w, x, y, z)),
    }[count]
    return pyatom.Wavefunction(psi, potential)


def values(function, points):
    """A function's trace at points of shape (n, arguments)."""
    state = as_potential(function, np.shape(points)[1])
    both = np.vstack([np.insert(np.array(points, float), 0, w, axis=1) for w in (0, 1)])
    real, total = evaluated(state, both).reshape(2, -1)
    with np.errstate(invalid="ignore"):
        return real + 1j * (total - real)
