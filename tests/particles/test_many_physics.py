"""States of many particles run with no settings, and have their exact values."""

import numpy as np
import polars as pl
import pytest
from helpers import SIGMAS, sigmas
from many_helpers import fermions, pairs, places, slater

import pyatom
from pyatom import Wavefunction


def gauss(x):
    return np.exp(-np.sum(x * x) / 2)


def paths(run):
    """Return the positions as [path, record, particle, direction]."""
    found = places(run.trajectory.sort("trajectory", "step"), run.state)
    return found.reshape(run.trajectory["trajectory"].n_unique(), -1, *found.shape[1:])


@pytest.mark.parametrize("make", [fermions, slater])
def test_ten_fermions_have_the_energy_50_and_keep_their_order(make):
    state = make()
    assert (state.energy, state.energy_variance) == (pytest.approx(50, rel=1e-9), 0)
    run = pyatom.simulate(state, seed=1)
    assert run.averages["E"].to_numpy() == pytest.approx(50, rel=1e-7)
    assert sigmas(run.averages["V"], 25) < SIGMAS < sigmas(run.averages["V"], 27)
    assert run.summary().filter(quantity="V")["stderr"][0] < 0.25
    orders = paths(run)[..., 0].argsort(axis=2)
    assert (orders == orders[:, :1]).all()
    assert len(np.unique(orders[:, 0], axis=0)) > 0.9 * len(orders)


def test_bosons_do_change_their_order():
    orders = paths(pyatom.simulate(Wavefunction(gauss, particles=10), 1, trajectories=8, seed=1))
    assert np.diff(orders[..., 0].argsort(axis=2), axis=1).any(axis=(1, 2)).all()


@pytest.mark.parametrize(("count", "method"), [(3, "adaptive"), (10, "metropolis")])
def test_one_path_of_fermions_gets_an_error_though_it_keeps_to_its_cell(count, method):
    run = pyatom.simulate(fermions(count), steps=20_000, method=method, seed=1)
    mean, error = run.summary().filter(quantity="V").select("estimate", "stderr").row(0)
    assert abs(mean - count**2 / 4) < SIGMAS * error < 0.2 * mean


def test_what_is_not_known_is_nan_and_psi_keeps_its_norm():
    state, point = fermions(), np.arange(10) / 3
    assert np.isnan([state.exact()["V"], *state.marginal("x1", [0])]).all()
    assert state.psi(point) == pytest.approx(np.prod(pairs(point)) * gauss(point))


def laughlin(x, y):
    z = x + 1j * y
    return np.prod(pairs(z) ** 3) * np.exp(-np.sum(abs(z) ** 2) / 4)


DROPLET, L = Wavefunction(laughlin, particles=10), 3 * 10 * 9 / 2


def cross(a, b):
    return (a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]).sum(axis=-1)


def test_the_starts_of_a_laughlin_droplet_have_its_size_and_circulation():
    points = DROPLET.sample(4000, 1)
    sizes = np.square(points).sum(axis=1)
    assert sigmas(sizes, 2 * (10 + L)) < SIGMAS < sigmas(sizes, 2 * (11 + L) + 2)
    drift = DROPLET.drift(points)
    assert cross(points.reshape(-1, 10, 2), drift.reshape(-1, 10, 2)) == pytest.approx(L)


@pytest.mark.parametrize("diffusion", [1, 0])
def test_its_paths_keep_that_size_and_sweep_that_area(diffusion):
    options = {"trajectories": 200, "dt": 0.01, "every": 1, "diffusion": diffusion, "seed": 1}
    found = paths(pyatom.simulate(DROPLET, 3, **options))
    sizes = np.square(found[:, -1]).sum(axis=(1, 2))
    assert sigmas(sizes, 2 * (10 + L)) < SIGMAS < sigmas(sizes, 2 * (20 + L))
    swept = cross(found[:, :-1], found[:, 1:]).mean(axis=1) / 0.01
    # Chords cut a little off each arc.
    assert sigmas(swept, L, 1e-4 * L) < SIGMAS < sigmas(swept, 1.05 * L, 1e-4 * L)


def packets(mass):
    def psi(x, t):
        spread = 1 + 1j * t / mass
        return np.exp(np.sum(1j * x - (x - t / mass) ** 2 / (2 * spread))) / spread**6

    return Wavefunction(psi, particles=12)


def test_a_moving_state_starts_at_any_time_and_a_wrong_mass_is_refused():
    found = paths(pyatom.simulate(packets(1), 2, t0=5, trajectories=200, seed=1))[..., 0]
    for record, t in ((0, 5), (-1, 7)):
        spreads = np.square(found[:, record] - t).mean(axis=1) / (1 + t * t)
        assert sigmas(spreads, 0.5) < SIGMAS < sigmas(spreads, 0.65)
    with pytest.raises(ValueError, match="does not conserve probability"):
        pyatom.simulate(packets(1.1))


def test_a_kink_or_a_jump_in_one_of_many_coordinates_is_found():
    kinked = Wavefunction(lambda x: gauss(x[1:] / 10) * np.exp(-abs(x[0])), particles=40)
    kinetic = pyatom.simulate(kinked, steps=10, trajectories=64, seed=1).averages["T"]
    # Without the kink's delta function, the first particle's ½ would be −½.
    assert sigmas(kinetic, 0.5 + 39 / 400) < SIGMAS < sigmas(kinetic, -0.5 + 39 / 400)
    with pytest.raises(ValueError, match="jumps"):
        pyatom.simulate(Wavefunction(lambda x: gauss(x) * (1 + (x[17] > 0.3)), particles=40))


def test_fermions_on_a_ring_have_their_energy_if_psi_joins_up():
    def ring(count):
        domain = {"extent": (0, 2 * np.pi), "boundary": "periodic"}
        return Wavefunction(lambda x: np.prod(np.sin(pairs(x) / 2)), 0, particles=count, **domain)

    state = ring(11)
    assert state.energy == pytest.approx(55)
    rows = pyatom.simulate(state, 1, trajectories=16, seed=1).trajectory.filter(pl.col("t") > 0.99)
    turns = rows.select("^x.*_unwrapped$").to_numpy()
    assert np.ptp(turns, axis=1).max() < 2 * np.pi
    with pytest.raises(ValueError, match="does not join up"):
        ring(10)
