"""Superpositions, and diffusions from Nelson's to Bohm's."""

import functools

import numpy as np
import polars as pl
import pytest
from helpers import (
    SIGMAS,
    UNLIKELY,
    born_p_value,
    born_row,
    last_rows,
    sigmas,
    spherical,
    worst_miss,
)

import pyatom
from pyatom import Superposition

DIPOLE = Superposition({"1s": 1, "2p0": 1})
MIXTURE = Superposition({"1s": 1, "2p+1": 0.6 + 0.8j, "3d+1": -0.7j})
PERIOD = 16 * np.pi / 3


@pytest.mark.parametrize(("diffusion", "dt"), [(1, 0.004), (0.3, 0.005), (0, 0.02)])
def test_the_dipole_oscillates_for_ten_periods(diffusion, dt):
    run = pyatom.simulate(
        DIPOLE,
        10 * PERIOD,
        dt=dt,
        diffusion=diffusion,
        trajectories=1200,
        seed=1,
        every=round(4 / dt),
        columns=["z"],
    )
    z, times = (
        run.trajectory["z"].to_numpy().reshape(-1, 1200).T,
        run.trajectory["t"].unique().sort().to_numpy(),
    )
    amplitude = 128 * np.sqrt(2) / 243
    assert np.all(sigmas(z, amplitude * np.cos(3 * times / 8)) < SIGMAS)
    assert np.any(sigmas(z, amplitude * np.cos(3.1 * times / 8)) > SIGMAS)
    assert sigmas(run.averages["E"], -5 / 16) < SIGMAS < sigmas(run.averages["E"], -0.5)


@functools.cache
def quadrature(state, t):
    """Averages over a three-dimensional grid, from ψ and its finite differences alone."""
    (x, dx), (angle, dangle) = (np.polynomial.legendre.leggauss(count) for count in (90, 20))
    r, theta, phi = np.meshgrid(
        20 * (x + 1) ** 2, np.pi / 2 * (angle + 1), np.arange(8) * np.pi / 4, indexing="ij"
    )
    dr, dtheta = 40 * (x + 1) * dx, np.pi / 2 * dangle
    volume = r**2 * np.sin(theta) * dr[:, None, None] * dtheta[:, None] * np.pi / 4

    def at(r, theta, phi):
        rho = r * np.sin(theta)
        return state.psi(np.stack([rho * np.cos(phi), rho * np.sin(phi), r * np.cos(theta)], -1), t)

    psi, rho, point = at(r, theta, phi), r * np.sin(theta), np.array([r, theta, phi])
    along = [
        (at(*(point + h)) - at(*(point - h))) / 2e-6
        for h in 1e-6 * np.eye(3)[..., None, None, None]
    ]
    flow, density = (psi.conj() * along[2]).imag, abs(psi) ** 2
    terms = {
        "T_r": abs(along[0]) ** 2 / 2,
        "T_theta": abs(along[1] / r) ** 2 / 2,
        "T_phi": abs(along[2] / rho) ** 2 / 2,
        "V": -density / r,
        "r": density * r,
        "b_phi": flow / rho,
        "L_z": flow,
        "winding_rate": flow / rho**2,
    }
    found = {name: np.sum(values * volume) for name, values in terms.items()}
    return found | {"E": found["T_r"] + found["T_theta"] + found["T_phi"] + found["V"]}


@pytest.mark.parametrize("state", [MIXTURE, Superposition({"1s": 1, "2s": 1j, "2p0": -1})], ids=str)
def test_exact_values_match_quadrature(state):
    assert state.exact(t=7) == pytest.approx(quadrature(state, 7), rel=1e-5, abs=1e-8)


@pytest.mark.parametrize("diffusion", [1, 0.3, 0])
def test_a_complex_mixture_follows_its_density(diffusion):
    run = pyatom.simulate(
        MIXTURE,
        6,
        dt=0.002 if diffusion else 0.01,
        diffusion=diffusion,
        trajectories=8000,
        seed=1,
        every=600,
    )
    times, weights = np.polynomial.legendre.leggauss(4)
    moments = pl.DataFrame([quadrature(MIXTURE, 3 * (t + 1)) for t in times])
    expected = dict(zip(moments.columns, weights @ moments.to_numpy() / 2, strict=True))
    assert worst_miss(run, expected)[0] < SIGMAS
    assert dict(run.summary().select("quantity", "exact").rows()) == pytest.approx(
        expected, rel=1e-3
    )
    for coordinate in ("r", "theta", "phi"):
        assert (
            born_p_value(MIXTURE, coordinate, run.trajectory.filter(step=0)[coordinate]) > UNLIKELY
        )
        assert born_p_value(MIXTURE, coordinate, last_rows(run)[coordinate], t=6) > UNLIKELY
    assert born_p_value(MIXTURE, "phi", last_rows(run)["phi"]) < UNLIKELY


def test_the_born_column_is_averaged_over_the_counted_steps():
    bins = pyatom.simulate(MIXTURE, steps=100, dt=0.1, snapshots=1).histograms.filter(
        coordinate="phi"
    )
    centres = (bins["left"] + bins["right"]) / 2
    expected = np.mean(
        [MIXTURE.marginal("phi", centres, t=0.1 * step) for step in range(0, 100, 16)], axis=0
    )
    np.testing.assert_allclose(bins["born"], expected, 1e-3)


def test_the_step_and_the_kinetic_energy_follow_from_psi():
    state = Superposition({"2s": 1, "3dxy": 1j, "4f-3": 0.5, "30,4,1": 2, "4f+1": -1})
    noise = np.random.default_rng(1).standard_normal((9, 30, 3))
    run = pyatom.simulate(
        state,
        dt=0.05,
        diffusion=0.4,
        v_max=1e6,
        trajectories=9,
        seed=1,
        noise=noise,
        every=1,
        columns=["x", "y", "z", "E", "phi_unwrapped"],
    )
    xyz = run.trajectory.select("x", "y", "z").to_numpy()
    fields = pyatom.control.fields(state, xyz, run.trajectory["t"])
    u, v = (fields.select(f"{name}_{axis}" for axis in "xyz").to_numpy() for name in "uv")
    moved = (
        xyz[:-9]
        + (v + 0.4 * u)[:-9] * 0.05
        + np.sqrt(0.4 * 0.05) * noise.transpose(1, 0, 2).reshape(-1, 3)
    )
    np.testing.assert_allclose(xyz[9:], moved, 1e-9)
    np.testing.assert_allclose(
        run.trajectory["E"], np.sum(u * u + v * v, axis=1) / 2 + fields["V"], 1e-7
    )
    np.testing.assert_allclose(
        run.trajectory["phi_unwrapped"].to_numpy().reshape(-1, 9),
        np.unwrap(spherical(xyz)[2].reshape(-1, 9), axis=0),
        1e-9,
    )


@pytest.mark.parametrize(
    "state", ["2p+1", Superposition({"2p+1": 1})], ids=["spherical", "cartesian"]
)
def test_bohm_paths_are_circles(state):
    rows = pyatom.simulate(
        state, 1000, dt=0.02, diffusion=0, start=(3, 1, 0), every=1000
    ).trajectory
    np.testing.assert_allclose(rows.select("r", "theta").to_numpy() - [3, 1], 0, atol=1e-8)
    np.testing.assert_allclose(rows["phi_unwrapped"], rows["t"] / (3 * np.sin(1)) ** 2, 1e-8)


@pytest.mark.parametrize("numbers", [(1, 0, 0), (2, 1, -1), (2, 1, 0), (3, 1, 1)])
@pytest.mark.parametrize("diffusion", [1, 0.3])
def test_the_two_steppers_agree_on_eigenstates(numbers, diffusion):
    settings = {
        "duration": 3,
        "dt": 0.001,
        "diffusion": diffusion,
        "v_max": 50,
        "trajectories": 2000,
        "every": None,
    }
    cartesian = pyatom.simulate(Superposition({numbers: 1}), seed=1, **settings)
    polar = pyatom.simulate(numbers, seed=2, **settings)
    assert np.all(
        sigmas((cartesian.averages - polar.averages).drop("capped", "crossings").to_numpy(), 0)
        < SIGMAS
    )
    assert worst_miss(cartesian, born_row(*numbers))[0] < SIGMAS


def test_coefficients_are_normalised_and_combined():
    assert dict(Superposition({"2px": 1e200, "2py": 1e200j}).coefficients) == {
        pyatom.state("2p+1"): pytest.approx(-1)
    }
    assert DIPOLE.energy == pytest.approx(-5 / 16)
    assert (DIPOLE.name, DIPOLE.stationary, pyatom.state("sp3").stationary) == (
        "1s + 2p0",
        False,
        True,
    )
