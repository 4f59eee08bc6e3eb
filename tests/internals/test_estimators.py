"""Estimates of errors, tails, cells and work, on inputs that no public call can give them."""

import itertools
import math
import warnings

import numpy as np
import pytest
from helpers import SIGMAS, sigmas
from scipy import special, stats

import pyatom
from pyatom import Wavefunction
from pyatom._engine import work
from pyatom._engine.methods import step_size
from pyatom._results import tails
from pyatom._results.passage import statistics
from pyatom._results.series import correlation
from pyatom._results.series.born_cells import CellIntegrator
from pyatom._results.series.instants import floor
from pyatom._results.table import with_error
from pyatom.states._parts.values import Axis, RunConditions


def test_errors_of_a_passage_cover_and_are_withheld_when_they_would_not():
    random = np.random.default_rng(1)
    samples = [statistics(random.exponential(size=1000), 0)[0] for _ in range(400)]
    for name, exact in (("mean", 1), ("std", 1), ("median", math.log(2))):
        misses = np.array([abs(own[name][0] - exact) / own[name][1] for own in samples])
        assert sigmas(misses < 2, 0.954) < SIGMAS < sigmas(misses < 1, 0.954)
    # The time for a free path to move a given way has no mean.
    (note,) = statistics(stats.levy.rvs(size=5000, random_state=1), 0)[1]
    assert note.withholds
    assert "mean" in note.quantities


@pytest.mark.parametrize(
    "psi", [lambda x: np.exp(-x * x / 2), lambda x: np.exp(-x * x) * (2 + np.tanh(x / 0.01))]
)
def test_the_estimate_of_work_is_near_the_steps_taken_and_ordinary_runs_are_silent(psi):
    state = Wavefunction(psi)
    with warnings.catch_warnings(action="error"):
        taken = pyatom.simulate(state, 1, trajectories=200, seed=1).averages["inner_steps"].mean()
    assert 0.3 < sum(step_size.steps_per_time(state)) / taken < 3


def test_a_run_that_slows_down_says_so_once(monkeypatch):
    monkeypatch.setattr(work.time, "monotonic", itertools.count(0, 20).__next__)
    advanced = work.speed_watch(0, 10**6)
    with warnings.catch_warnings(record=True, action="always") as said:
        for records in (1000, 1900, 2400):
            advanced(records)
        assert not said
        for records in (2410, 2411):
            advanced(records)
    assert ["slowed 100 times" in str(warning.message) for warning in said] == [True]


def test_cells_follow_packets_that_move_far_between_two_times():
    def psi(x, t):
        moved = (
            np.exp(1j * k * (x - k * t / 2) - (x - k * t) ** 2 / (2 + 2j * t)) for k in (-9, 30)
        )
        return (0.3 * next(moved) + next(moved)) / np.sqrt(1 + 1j * t)

    wave = pyatom.Wavefunction(psi)
    edges = CellIntegrator(wave, [Axis("x", -200, 400, 1)], 2**13).cells(10, 20).edges[0]
    below = sum(w * stats.norm.cdf(edges, 10 * k, 50.5**0.5) for w, k in ((0.09, -9), (1, 30)))
    np.testing.assert_allclose(below / 1.09, np.arange(1, 20) / 20, atol=1e-3)


def test_cells_have_their_born_masses():
    wave = pyatom.state("1s")
    cells = CellIntegrator(wave, wave.sampler.axes(RunConditions()), 2**16).cells(0, 4)
    np.testing.assert_allclose(cells.edges[0], stats.gamma.ppf([0.25, 0.5, 0.75], 3) / 2, rtol=2e-3)
    np.testing.assert_allclose(cells.masses, 1 / 64, rtol=0.02)


@pytest.mark.parametrize("count", [1, 10, 300, 10_000])
def test_the_floor_is_the_mean_h_of_independent_points(count):
    random = np.random.default_rng(1)
    masses = random.dirichlet(np.full(20, 0.5))
    found = special.rel_entr(random.multinomial(count, masses, 20_000) / count, masses).sum(axis=1)
    assert sigmas(found, floor(masses, count)) < SIGMAS < sigmas(found, 1.05 * floor(masses, count))


def test_the_integral_of_a_correlation_is_of_higher_order_than_the_trapezoid_rule():
    values = np.exp(-0.25 * np.arange(100))
    assert correlation.integral(values, 0.25)[-1] == pytest.approx(1, abs=2e-4)
    assert np.trapezoid(values, dx=0.25) > 1.005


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


def test_values_are_printed_to_their_errors():
    assert with_error(0.125132, 0.00134) == "0.1251 ± 0.0013"
    assert with_error(-5.4497e-19, 2.1e-21) == "(-5.450 ± 0.021)e-19"
