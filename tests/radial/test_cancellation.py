"""Damped potentials, whose formulas cancel to rounding at small r."""

import math

import mpmath
import numpy as np
import pytest

from pyatom import CentralState
from pyatom._solvers.radial.potential import read_function, without_cancellation


def callaway_temkin(r, exp=np.exp):
    polynomial = 1 + 2 * r + 2 * r**2 + 4 * r**3 / 3 + 2 * r**4 / 3 + 4 * r**5 / 27
    return -1 / r - 9 / (4 * r**4) * (1 - exp(-2 * r) * polynomial)


def as_quotient(r, exp=np.exp):
    return -1 / r - 9 / (4 * r**4) * (1 - (1 + 2 * r + 2 * r**2 + 4 * r**3 / 3) / exp(2 * r))


def tang_toennies(coefficients):
    def potential(r, exp=np.exp):
        return -1 / r - sum(
            c
            / r**n
            * (1 - exp(-2 * r) * sum((2 * r) ** k / math.factorial(k) for k in range(n + 1)))
            for n, c in coefficients.items()
        )

    return potential


def cut_off(n):
    return lambda r, exp=np.exp: -1 / r - 4.5 / r**n * (1 - exp(-((r / 1.5) ** n)))


def collocation(potential, mass, nodes, l):
    """The level by Chebyshev collocation in √r, with V evaluated to 200 digits."""
    count, end = 240, 60 * (nodes + l + 1) / mass
    x = (1 - np.cos(np.pi * np.arange(count + 1) / count)) / 2
    signs = (-1.0) ** np.arange(count + 1) * np.r_[2, np.ones(count - 1), 2]
    slope = np.outer(signs, 1 / signs) / (x[:, None] - x + np.eye(count + 1))
    slope -= np.diag(slope.sum(axis=1))
    s, r = x[1:-1, None], end * x[1:-1] ** 2
    curvature = ((slope @ slope)[1:-1, 1:-1] - slope[1:-1, 1:-1] / s) / (2 * end * s) ** 2
    with mpmath.workdps(200):
        values = np.array([float(potential(mpmath.mpf(radius), mpmath.exp)) for radius in r])
    energy = np.diag(values + l * (l + 1) / (2 * mass * r**2)) - curvature / (2 * mass)
    # The inverse has the low levels as its largest eigenvalues, which rounding spares.
    levels = 1 / np.linalg.eigvals(np.linalg.inv(energy))
    return np.sort(levels.real[levels.imag == 0])[nodes]


@pytest.mark.parametrize(
    ("potential", "mass", "nodes", "l"),
    [
        (callaway_temkin, 1, 0, 0),
        (callaway_temkin, 1, 1, 1),
        (callaway_temkin, 207, 0, 0),
        (as_quotient, 1, 0, 0),
        (tang_toennies({4: 2.25, 6: 7.5, 8: 65}), 1, 0, 0),
        (tang_toennies({16: 1e9}), 1, 1, 0),
        (cut_off(6), 1, 0, 0),
        (cut_off(12), 1, 0, 0),
    ],
)
def test_energies_are_those_of_exact_arithmetic(potential, mass, nodes, l):
    energy = CentralState(potential, nodes, l, mass=mass).energy
    assert energy == pytest.approx(collocation(potential, mass, nodes, l), rel=1e-9)


def test_a_function_of_real_radii_alone_is_continued_instead():
    energy = CentralState(lambda r: as_quotient(np.asarray(r, float))).energy
    assert energy == pytest.approx(collocation(as_quotient, 1, 0, 0), rel=1e-7)


@pytest.mark.parametrize(
    "potential",
    [
        lambda r: -np.exp(-r) / r,
        lambda r: r - 1e-6 / r**3,
        lambda r: -1 / r + 1e-12 / r**12 - 1e-6 / r**6,
        lambda r: callaway_temkin(r) + 1e-9 / r**4,
        lambda r: r**2 - 1 / (r**2 + 1e-8),
        lambda r: -1 / r + 1e-20 / (r**2 + 1e-6) ** 4,
        lambda r: tang_toennies({8: 65})(r) + np.where(abs(r - 0.2) < 0.01, 5, 0),
        lambda r: tang_toennies({8: 65})(r) + 5 * np.exp(-10 * abs(r)),
    ],
)
def test_no_true_feature_is_taken_for_rounding(potential):
    r = np.array([1e-4, 1e-3, 0.2, 0.5])
    function = read_function(potential)
    np.testing.assert_array_equal(without_cancellation(function)(r), function(r))


def test_a_well_under_the_rounding_is_not_overlooked():
    with pytest.raises(ValueError, match="lost in rounding"):
        CentralState(lambda r: tang_toennies({10: 1e6})(r) - 3000 * np.exp(-((r / 0.01) ** 2)))


def test_damping_that_leaves_a_pole_is_refused_for_that():
    with pytest.raises(ValueError, match="falls to the centre"):
        CentralState(lambda r: -1 / r - 9 / (4 * r**4) * (1 - np.exp(-2 * r) * (1 + 2 * r)))
