"""The laws of the kinetic energy at a node, against closed forms."""

import numpy as np
import pytest
from helpers import SIGMAS
from scipy import stats

import pyatom
from pyatom._results import tails


@pytest.mark.parametrize(
    ("name", "expected"), [("2s", 1 / (4 * np.sqrt(2) * np.e**2)), ("2p0", 1.5 * 0.5**1.5 / 24)]
)
def test_tails_have_the_analytic_exponent_and_prefactor(name, expected):
    state, quantity = tails.read_quantity(pyatom.state(name), None)
    assert tails.prefactor(state, quantity) == pytest.approx(expected)
    run = pyatom.simulate(
        state, "1 fs", dt="15 zs", trajectories=1500, seed=1, every=100, columns=[quantity]
    )
    found = tails.measure(run, 20, 320)
    # The limiting law is not yet exact in this range; the Born law says by how much.
    edges = np.array([20, 80, 320.0])
    lower, upper = tails.born_law(state, quantity, edges) * np.diff(edges)
    assert (lower + upper) / (2 / 3 * (20**-1.5 - 320**-1.5)) == pytest.approx(expected, rel=0.1)
    (exponent, exponent_error), (factor, factor_error) = found["exponent"], found["prefactor"]
    assert abs(exponent + 2.5) < SIGMAS * exponent_error < abs(exponent + 1.5)
    assert abs(factor - expected) < SIGMAS * factor_error < abs(factor - 2 * expected)


def test_the_polar_law_of_2p0_is_a_mixture_of_lomax_laws():
    edges, r = np.geomspace(0.01, 100, 9), np.linspace(1e-3, 60, 30_000)[:, None]
    cumulative = np.trapezoid(
        r**4 * np.exp(-r) / 24 * stats.lomax.cdf(edges, 1.5, scale=0.5 / r**2), r, axis=0
    )
    np.testing.assert_allclose(
        tails.born_law(pyatom.state("2p0"), "T_theta", edges),
        np.diff(cumulative) / np.diff(edges),
        5e-3,
    )
