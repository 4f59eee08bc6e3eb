"""Wavefunctions from textbooks whose tails, poles or copies are hard on a search."""

import numpy as np
import pytest
from formula_helpers import gaussian
from helpers import SIGMAS
from numpy import exp, pi, sin
from numpy.polynomial.hermite import hermval
from scipy import special, stats

import pyatom
from pyatom import Wavefunction


def excess(table, cells):
    """H over its floor, in the standard deviations of a χ² with that mean."""
    return np.abs((table["H"] / table["floor"] - 1).to_numpy()).max() / np.sqrt(2 / (cells - 1))


@pytest.mark.parametrize("weights", [(0.15432897, 0.53532814, 0.44463454), (1, 1e-3, 1e-6)])
def test_a_contracted_gaussian(weights):
    a = np.array([3.42525091, 0.62391373, 0.1688554])
    state = Wavefunction(
        lambda x, y, z: sum(
            w * exp(-b * (x * x + y * y + z * z)) for w, b in zip(weights, a, strict=True)
        )
    )
    overlap = np.outer(weights, weights) * (pi / (a + a[:, None])) ** 1.5
    kinetic = (overlap * 3 * a * a[:, None] / (a + a[:, None])).sum() / overlap.sum()
    assert state.exact()["T"] == pytest.approx(kinetic, rel=1e-5)


@pytest.mark.parametrize("n", range(8))
def test_every_bound_state_of_morse(n):
    def psi(x):
        z = 16 * exp(-x)
        return z ** (7.5 - n) * exp(-z / 2) * special.eval_genlaguerre(n, 15 - 2 * n, z)

    state = Wavefunction(psi, lambda x: 32 * (1 - exp(-x)) ** 2)
    assert state.energy == pytest.approx(8 * (n + 0.5) - (n + 0.5) ** 2 / 2, rel=1e-8)


def test_a_polynomial_may_overflow_only_where_nothing_is_left():
    state = Wavefunction(lambda x: hermval(x, [0] * 50 + [1]) * gaussian(x), lambda x: x * x / 2)
    assert state.energy == pytest.approx(50.5, rel=1e-8)
    with pytest.raises(ValueError, match="cannot be normalised"):
        Wavefunction(lambda x: hermval(x, [0] * 50 + [1])).sample(1)


@pytest.mark.parametrize(("power", "width"), [(0.3, 1), (0.3, 1e-3), (0.4, 50)])
def test_a_heavy_tail_is_drawn_whole(power, width):
    state = Wavefunction(lambda x: (1 + (x / width) ** 2) ** -power)
    law = stats.t(4 * power - 1, scale=width / np.sqrt(4 * power - 1))
    x = state.sample(100_000, seed=1).ravel()
    assert stats.kstest(x, law.cdf).pvalue > 1e-4 > stats.kstest(x, stats.cauchy.cdf).pvalue
    assert stats.binomtest(int((abs(x) > law.isf(5e-4)).sum()), len(x), 1e-3).pvalue > 1e-4
    assert state.marginal("x", 0) == pytest.approx(law.pdf(0), rel=1e-6)


def test_a_heavy_tail_in_space():
    state = Wavefunction(lambda x, y, z: (1 + x * x + y * y + z * z) ** -0.8)
    squares = np.square(state.sample(20_000, seed=1)).sum(axis=1)
    assert stats.kstest(squares, stats.betaprime(1.5, 0.1).cdf).pvalue > 1e-4
    assert stats.kstest(squares, stats.betaprime(1.5, 0.11).cdf).pvalue < 1e-4


@pytest.mark.parametrize(("power", "said"), [(0.3, True), (0.5, True), (0.75, False)])
def test_a_mean_that_does_not_exist_is_named(power, said):
    state = Wavefunction(lambda x: (1 + x * x) ** -power)
    run = pyatom.simulate(state, 1, dt=0.5, trajectories=2000, seed=1)
    assert ("x has no mean" in str(run.summary())) == said
    assert excess(run.relaxation(40), 40) < SIGMAS


def test_a_tail_beyond_all_reach_is_refused_for_that():
    with pytest.raises(ValueError, match=r"falls only as r\^-0.04"):
        Wavefunction(lambda x: (1 + x * x) ** -0.26).sample(1)


def test_a_weak_pole_as_in_diracs_ground_state():
    def psi(x, y, z):
        r = np.sqrt(x * x + y * y + z * z)
        return r**-0.1 * exp(-r)

    r = np.linalg.norm(Wavefunction(psi).sample(50_000, seed=1), axis=1)
    assert stats.kstest(2 * r, "gamma", (2.8,)).pvalue > 1e-4
    assert stats.kstest(2 * r, "gamma", (3,)).pvalue < 1e-4


def test_h_in_a_box_whose_formula_goes_on():
    def psi(x, y, t):
        modes = zip((1, 1, 2, 2), (1, 2, 1, 2), (0.3, 2.1, 4.4, 5.2), strict=True)
        return sum(
            sin(m * x) * sin(n * y) * exp(1j * (phase - (m * m + n * n) * t / 2))
            for m, n, phase in modes
        )

    state = Wavefunction(psi, extent=[(0, pi)] * 2)
    start = state.sample(2000, seed=2)
    run = pyatom.simulate(state, 0.5, dt=0.25, start=start, trajectories=2000, seed=1)
    assert excess(run.relaxation(8), 64) < SIGMAS


def test_a_sum_of_waves_is_followed_between_its_copies():
    duration, waves = 150, np.linspace(4.5, 5.5, 15)
    weights = exp(-((waves - 5) ** 2) / (4 * 0.125**2))

    def psi(x, t):
        terms = zip(waves, weights, strict=True)
        return sum(w * exp(1j * (k * x - k * k * t / 8)) for k, w in terms)

    state = Wavefunction(psi, mass=4, extent=(-30, 30))
    run = pyatom.simulate(state, duration, dt=duration / 5, trajectories=250, seed=1)
    assert run.histograms["left"].min() > -60
    assert run.histograms["right"].max() < 1.25 * duration + 60
    assert excess(run.relaxation(20), 20) < SIGMAS
