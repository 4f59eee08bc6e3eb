"""The step's order and its bounds, with controls in which a part of the method is switched off."""

import math

import numpy as np
import polars as pl
import pytest
from helpers import SIGMAS, sigmas
from jobs.passage_helpers import inward
from methods.feature_helpers import dip, ends, gauss, simulate
from scipy import optimize, special

import pyatom
from pyatom import Wavefunction
from pyatom._engine.methods import segment, step_size, tapes
from pyatom._engine.methods.features import Features
from pyatom._expressions import real
from pyatom._results import diagnostics
from pyatom.states._parts.flow import Flow
from pyatom.states._parts.space import Space
from pyatom.states._parts.values import Timeline


@pytest.fixture
def unscanned(monkeypatch):
    """Switch the scan off from the call on, as a control."""
    return lambda: monkeypatch.setattr(step_size, "narrow_features", lambda *_: Features())


@pytest.mark.parametrize(("width", "exact"), [(0.1, 50.861), (0.03, 18.816)])
def test_a_narrow_dip_holds_paths_back(width, exact, unscanned):
    state = Wavefunction(lambda x: gauss(x) * dip(x - 0.5, width))

    def passage():
        return pyatom.first_passage(state, lambda x: x >= 1, start=0, trajectories=100, seed=1)

    assert sigmas(passage().times["time"], exact) < SIGMAS
    unscanned()
    missed = passage()
    assert sigmas(missed.times["time"], exact) > SIGMAS


def cliff(distance):
    return 1.5 + np.tanh(distance / 0.04)


def beyond_cliff(weight, profile=cliff):
    u = np.linspace(-8, 8, 160_001)
    density = weight(u) * (gauss(u) * profile(u - 0.8)) ** 2
    return density[u > 0.8].sum() / density.sum()


X, Y, Z, T = map(pl.col, "xyzt")


@pytest.mark.parametrize(
    ("psi", "mass", "distance", "weight"),
    [
        (lambda x: gauss(x) * cliff(x - 0.8), 1836, X, lambda u: 1),
        (
            lambda x, y: gauss(x, y) * cliff(0.6 * x + 0.8 * y - 0.8),
            1,
            0.6 * X + 0.8 * Y,
            lambda u: 1,
        ),
        (
            lambda x, y, z: gauss(x - 5, y, z) * cliff(np.sqrt((x - 5) ** 2 + y * y + z * z) - 0.8),
            1,
            ((X - 5) ** 2 + Y**2 + Z**2).sqrt(),
            lambda u: u * u * (u > 0),
        ),
        (
            lambda x, t: gauss(x - t / 2) * cliff(x - t / 2 - 0.8) * np.exp(0.5j * x),
            1,
            X - T / 2,
            lambda u: 1,
        ),
    ],
    ids=["heavy", "slanted", "shell", "moving"],
)
def test_a_cliff_keeps_paths_on_its_high_side(psi, mass, distance, weight, unscanned):
    state, exact = Wavefunction(psi, mass=mass), beyond_cliff(weight)

    def shares():
        run = simulate(state, mass, 400)
        return run, ends(run).select((distance > 0.8).cast(float)).to_series()

    run, found = shares()
    # Paths that did not feel the cliff would spread as in the plain Gaussian.
    assert sigmas(found, exact) < SIGMAS < sigmas(found, beyond_cliff(weight, np.ones_like))
    assert not any("resolve" in note for note in run.notes)
    unscanned()
    run, _ = shares()
    # The kernel counts what the scan would have found.
    assert any("did not resolve" in note for note in run.notes)
    assert run.summary()["stderr"].is_null().all()


def spherical_well(depth=1.26):
    """Return the ground state of a well of radius 1, and its mean potential energy."""

    def inner(decay):
        return np.sqrt(2 * depth - decay * decay)

    k = optimize.brentq(lambda k: inner(k) / np.tan(inner(k)) + k, 1e-3, 0.5)
    q = inner(k)

    def psi(x, y, z):
        r = np.sqrt(x * x + y * y + z * z)
        return np.where(r < 1, np.sin(q * r), np.sin(q) * np.exp(-k * (r - 1))) / r

    inside = 1 - np.sin(2 * q) / (2 * q)
    state = Wavefunction(psi, lambda x, y, z: np.where(x * x + y * y + z * z < 1, -depth, 0))
    return state, -depth * inside / (inside + np.sin(q) ** 2 / k)


def test_paths_weigh_both_sides_of_a_jump_in_the_potential_of_a_formula(unscanned):
    state, exact = spherical_well()
    assert sigmas(simulate(state, 1000, 40_000).averages["V"], exact) < SIGMAS
    unscanned()
    assert sigmas(simulate(state, 1000, 40_000).averages["V"], exact) > SIGMAS


@pytest.mark.parametrize(("mass", "tabulated"), [(1, False), (50, True)])
def test_and_of_a_state_on_a_grid(mass, tabulated, unscanned):
    q, k = 0.3, 0.3 * np.tan(0.3)
    depth, inside = (q * q + k * k) / (2 * mass), 1 + np.sin(2 * q) / (2 * q)
    exact = -depth * inside / (inside + np.cos(q) ** 2 / k)

    def well(x):
        return np.where(abs(x - 7) < 1, -depth, 0)

    if tabulated:
        x = np.linspace(-99.95, 99.95, 2000)
        psi = np.where(well(x), np.cos(q * (x - 7)), np.cos(q) * np.exp(k - k * abs(x - 7)))
        state = pyatom.Grid(psi, x, potential=well(x), mass=mass)
    else:
        state = pyatom.eigenstates(well, extent=(-100, 100), count=1)[0]
    assert sigmas(simulate(state, 1000 * mass, 500).averages["V"], exact) < SIGMAS
    unscanned()
    assert sigmas(simulate(state, 1000 * mass, 500).averages["V"], exact) > SIGMAS


def test_and_of_a_soft_well_on_a_grid_that_is_narrower_than_a_step(unscanned):
    # Pöschl and Teller's well, whose ground state is sech(x) to this power.
    power = 0.1
    depth = power * (power + 1) / 2
    state = pyatom.eigenstates(lambda x: -depth / np.cosh(x) ** 2, extent=(-100, 100), count=1)[0]
    exact = -depth * power / (power + 0.5)
    assert sigmas(simulate(state, 2000, 1000).averages["V"], exact) < SIGMAS
    unscanned()
    assert sigmas(simulate(state, 2000, 1000).averages["V"], exact) > SIGMAS


def test_the_step_is_even_across_an_edge_that_moves_from_any_start():
    state = pyatom.evolve(
        lambda x: gauss(x),
        lambda x, t: np.where(x > t + 1, 1.0, 0),
        extent=(-15, 15),
        duration=1,
        points=256,
    )
    bound = step_size.narrow_features(state, Timeline(0.5, backward=True)).longest_kick
    *across, far = bound.evaluate([[1.2, 0.25], [1.3, 0.25], [-3, 0.25]])[:, 0]
    assert across[0] == pytest.approx(across[1], rel=0.02)
    assert far > 4 * across[0]


@pytest.mark.parametrize("boundary", ["wall", "periodic"])
def test_the_bound_holds_in_every_image_of_a_box_and_across_a_joint(boundary):
    state = Wavefunction(lambda x: dip(x - 0.1, 0.01), extent=(0, 3), boundary=boundary)
    image = 5.9 if boundary == "wall" else 3.1
    places = [[x, 0] for x in (0.1, image, 600.1, -0.01, 1.5)]
    *dips, behind, far = step_size.narrow_features(state).longest_kick.evaluate(places)[:, 0]
    assert max(dips) < 0.003 < behind < 0.015 < 0.1 < far


def test_the_bound_does_not_jump_where_a_special_function_changes_its_branch():
    def psi(x):
        cusp = 1 + 1.5 * np.exp(-abs(x - 0.43) / 0.87)
        return gauss(x) * cusp * (1 - 0.3 * special.erf((x + 0.08) / 0.57))

    x = np.linspace(-3, 3, 6001)
    bound = step_size.narrow_features(Wavefunction(psi)).longest_kick
    kicks = bound.evaluate(np.column_stack([x, 0 * x]))[:, 0]
    assert np.abs(np.diff(kicks) / np.diff(x)).max() < 0.13


@pytest.mark.parametrize(
    "make",
    [
        lambda: Wavefunction(lambda x: gauss(x) * (4 * x**4 - 12 * x * x + 3)),
        lambda: Wavefunction(lambda x, y: gauss(x, y) * (x + 1j * y)),
        lambda: Wavefunction(lambda x, y, z: np.exp(-np.sqrt(x * x + y * y + z * z))),
        lambda: Wavefunction(lambda x, t: gauss(x) * (1 + x * np.exp(-1j * t))),
        lambda: pyatom.CentralState(lambda r: -np.exp(-0.1 * r) / r, 2),
        lambda: Wavefunction(lambda x: np.sin(2 * x), extent=(0, np.pi), boundary="wall"),
        lambda: Wavefunction(
            lambda x: 1 + 0.5 * np.cos(x), extent=(0, 2 * np.pi), boundary="periodic"
        ),
        pyatom.systems.double_slit,
        pyatom.systems.h2_ion,
    ],
)
def test_nodes_and_nuclei_get_neither_a_bound_nor_a_note(make):
    state = make()
    found = step_size.narrow_features(state)
    assert found.longest_kick is found.longest_time is None
    run = simulate(state, 10, 64, method="adaptive")
    assert not [*diagnostics.unresolved(run.settings, run.data.ensemble)]


class Dipped(pyatom.State):
    """Forty particles in a trap, with a narrow dip of ψ along the 101st axis."""

    name, space = "dipped", Space.of_particles(40)

    def flow(self, point, t):
        across = (point[100] - 0.5) / 0.003
        log_dip = real.log(1 - 0.9 * real.exp(-across * across))
        return Flow(2 * log_dip - sum(x * x for x in point), [0] * len(point))


def test_a_dip_is_found_along_one_of_many_axes():
    events = np.zeros((2, 121))
    events[0, 100] = 0.5
    at_dip, far = step_size.narrow_features(Dipped()).longest_kick.evaluate(events)[:, 0]
    assert at_dip < 0.001 < 0.03 < far


def fitted_order(monkeypatch, rule, duration):
    well = Wavefunction(lambda x: np.exp(-(x**2) / 2), lambda x: x**2 / 2)
    usual = tapes.adaptive
    monkeypatch.setattr(tapes, "adaptive", lambda *given: usual(*given)._replace(rule=rule))
    steps, biases, errors = [], [], []
    for refine in (0.25, 0.35, 0.5):
        run = simulate(well, duration, 1000, every=None, refine=refine)
        values = run.averages["V"].to_numpy()
        steps.append(1 / refine)
        biases.append(abs(values.mean() - 0.25))
        errors.append(values.std() / math.sqrt(len(values)))
    weights = np.divide(biases, errors)
    (order, _), cov = np.polyfit(np.log(steps), np.log(biases), 1, w=weights, cov="unscaled")
    return order, math.sqrt(cov[0, 0])


def test_the_weak_order_is_two(monkeypatch):
    order, error = fitted_order(monkeypatch, "heun", 6000)
    assert abs(order - 2) < SIGMAS * error < order - 1


def test_and_that_of_eulers_guess_alone_is_not(monkeypatch):
    order, error = fitted_order(monkeypatch, "euler", 500)
    assert 2 - order > SIGMAS * error
    assert round(order) == 1


def test_with_no_test_between_steps_passages_are_too_long(monkeypatch):
    monkeypatch.setattr(segment, "REACH_SQUARED", 0.0)
    assert sigmas(inward(40_000).times["time"], 1.9431472) > SIGMAS
