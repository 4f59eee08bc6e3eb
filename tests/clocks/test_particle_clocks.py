"""Targets, stops and observables that take arrays over particles."""

import numpy as np
import polars as pl
import pytest
from helpers import DATA, SIGMAS, sigmas
from numpy.testing import assert_allclose
from scipy import integrate, stats

import pyatom


def pairs(x):
    return (x[:, None] - x)[np.triu_indices(len(x), 1)]


@pytest.fixture(scope="module")
def cloud():
    """Forty particles, each in an oscillator of its own."""
    return pyatom.Wavefunction(
        lambda x, y, z: np.exp(-np.sum(x * x + y * y + z * z) / 2), particles=40
    )


def mean_time(law, start, target, variance=1):
    """The mean time for a diffusion on a line, with this stationary law, to rise to a target."""
    return 2 / variance * integrate.quad(lambda y: law.cdf(y) / law.pdf(y), start, target)[0]


def test_ten_fermions_swell_in_the_reference_time():
    gas = pyatom.Wavefunction(
        lambda x: np.prod(pairs(x)) * np.exp(-np.sum(x * x) / 2), particles=10
    )
    reference = pl.read_csv(DATA / "particles.csv").filter(
        pl.col("system").str.contains("fermions")
    )
    places = np.linspace(-1, 1, 10)
    places *= np.sqrt(45 / (places @ places))
    passage = pyatom.first_passage(
        gas, lambda x: np.sum(x * x) >= 60, start=places, trajectories=2000, seed=1
    )
    times = passage.times["time"]
    assert sigmas(times, reference["value"].item()) < SIGMAS
    # Control: their size is a radial process in 100 dimensions, and not in 96.
    assert sigmas(times, mean_time(stats.chi(96, scale=0.5**0.5), 45**0.5, 60**0.5)) > SIGMAS


def test_a_target_on_a_sum_over_many_coordinates_is_always_decided(cloud):
    """The corners of a box about a step reach far beyond where the sum can go."""
    passage = pyatom.first_passage(
        cloud,
        lambda x, y, z: np.mean(x + y - z) >= 0.08,
        start=np.zeros((40, 3)),
        trajectories=1000,
        seed=1,
    )
    assert passage.summary()["stderr"][0] > 0
    law, times = stats.norm(scale=(1.5 / 40) ** 0.5), passage.times["time"]
    assert sigmas(times, mean_time(law, 0, 0.08, 3 / 40)) < SIGMAS
    assert sigmas(times, mean_time(law, 0, 0.12, 3 / 40)) > SIGMAS


def test_conditions_take_arrays_single_particles_and_distances(cloud):
    """Bohm's particles stand still in this state, so each integral is its integrand."""
    start = np.random.default_rng(0).normal(size=(40, 3))
    (x, y, z), r = start.T, np.linalg.norm(start, axis=1)
    functions = {
        "count": (lambda x: np.sum(x > 0), np.sum(x > 0)),
        "one": (lambda y3, x: y3 * x[0], y[2] * x[0]),
        "radii": (lambda r, r40, z: np.sort(r)[5] + r40 * z.max(), np.sort(r)[5] + r[39] * z.max()),
        "any": (lambda r, t: np.any(r > 2) & (t < 0.25), 0.25),
    }
    observables = {name: function for name, (function, _) in functions.items()}
    run = pyatom.simulate(cloud, 1, start=start, diffusion=0, observables=observables)
    assert_allclose(run.outcomes.select(*functions).row(0), [own for _, own in functions.values()])


def test_numbered_coordinates_make_arrays_too():
    pair = pyatom.Wavefunction(
        lambda x1, y1, x2, y2: np.exp(-(x1**2) - y1**2 - x2**2 - y2**2), lambda r: np.sum(r**4)
    )
    observables = {"far": lambda r: r.max(), "apart": lambda x: x[1] - x[0]}
    run = pyatom.simulate(pair, 1, start=(3, 4, 0, 1), diffusion=0, observables=observables)
    assert_allclose(run.outcomes.select(*observables).row(0), (5, -3))
    assert_allclose(run.trajectory["V"], 626)


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (lambda x: x > 1, r"40 values.*np\.any"),
        (lambda w: w > 1, r"takes w: name its parameters after some of .{0,90}$"),
        (lambda x41: x41 > 1, "takes x41"),
    ],
)
def test_a_target_that_does_not_fit_the_particles_is_refused(cloud, target, message):
    with pytest.raises(ValueError, match=message):
        pyatom.first_passage(cloud, target, start=np.zeros((40, 3)))


def test_particles_on_a_ring_count_their_turns():
    ring = pyatom.Wavefunction(
        lambda x: np.exp(2j * np.sum(x)), particles=3, extent=(0, 2 * np.pi), boundary="periodic"
    )
    stop = {"wound": lambda x_unwrapped: x_unwrapped.sum() >= 66}
    run = pyatom.simulate(ring, 20, start=(1, 2, 3), diffusion=0, stop=stop)
    assert_allclose(run.outcomes["t_end"], 10)
