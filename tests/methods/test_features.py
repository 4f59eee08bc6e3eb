"""Narrow features, kinks, walls and singularities of ψ, against quadrature and closed forms."""

import weakref

import numpy as np
import pytest
from helpers import SIGMAS, sigmas
from methods.feature_helpers import dip, ends, gauss, simulate
from scipy import integrate

import pyatom
from pyatom import Wavefunction


@pytest.mark.parametrize(
    ("psi", "duration", "exact"),
    [
        (lambda x: np.exp(-np.sqrt(x * x + 1e-4)), 10, 0.48528),
        (lambda x: np.exp(-(x**100)), 3, 12.6935),
    ],
)
def test_the_kinetic_energy_of_a_soft_cusp_and_of_steep_walls(psi, duration, exact):
    energies = simulate(Wavefunction(psi), duration, 400).averages["T"]
    assert sigmas(energies, exact) < SIGMAS < sigmas(energies, 0.7 * exact)


def test_the_bound_is_local_to_a_narrow_point():
    plain = Wavefunction(lambda x, y, z: gauss(x, y, z))
    spotted = Wavefunction(
        lambda x, y, z: (
            gauss(x, y, z) * dip(np.sqrt((x - 1) ** 2 + y * y + (z + 0.5) ** 2), 0.05, -3)
        )
    )
    usual, more = (simulate(s, 5, 200).averages["inner_steps"].median() for s in (plain, spotted))
    assert usual < more < 10 * usual


@pytest.mark.parametrize("width", [1e-2, 1e-4])
def test_a_bohm_path_feels_a_narrow_feature_of_the_phase(width):
    state = Wavefunction(
        lambda x: gauss(x / 9) * np.exp(1j * (x + 0.5 * np.tanh(x / width))), strict=False
    )
    gain = integrate.quad(lambda u: 1 - 1 / (1 + 0.5 / width / np.cosh(u) ** 2), -30, 30)[0] * width
    run = simulate(state, 4, 1, start=-2, diffusion=0)
    assert ends(run)["x"][0] - 2 == pytest.approx(gain, rel=5e-3)


@pytest.mark.parametrize("when", [0.7, 37.2])
def test_a_short_pulse_moves_the_paths(when):
    def psi(x, t):
        shift = 1 + np.tanh((t - when) / 1e-3)
        return gauss(x - shift) * np.exp(1j * x * (2 * shift - shift**2) / 1e-3)

    run = simulate(Wavefunction(psi), when + 1, 1, start=0.3, diffusion=0)
    assert ends(run)["x"][0] == pytest.approx(2.3, abs=1e-3)
    back = simulate(Wavefunction(psi), 1.3, 1, start=2.3, diffusion=0, t0=when + 1, backward=True)
    assert ends(back)["x"][0] == pytest.approx(0.3, abs=1e-3)


@pytest.mark.parametrize(
    ("psi", "cause"),
    [
        (
            lambda x: gauss(x) * abs(x) ** 0.3,
            "x = 0 a0, .* power 0.3. The kinetic energy is infinite",
        ),
        (lambda x: gauss(x) * (1 - np.cos(x - 0.3)) ** 0.3, "x = 0.3 a0, .* 0.6. Steps cross"),
        (lambda x: gauss(x) * np.where(x < 0.4, 1, 0.5), "jumps at x = 0.4"),
        (lambda x: gauss(x) * (x > 0.2), "jumps at x = 0.2"),
        (lambda x: np.sqrt(1 - x * x), "1 a0, .* power 0.5. The kinetic energy is infinite"),
    ],
)
def test_what_no_step_resolves_gets_a_note_and_no_error(psi, cause):
    run = simulate(Wavefunction(psi, strict=False), 0.4, 16, dt=0.02, start=0.7)
    for statistic in (run.summary, lambda: run.mean("x"), lambda: run.ensemble("x")):
        with pytest.warns(pyatom.AccuracyWarning, match=cause):
            assert statistic()["stderr"].is_null().all()
    assert run.correlation("x")["stderr"].is_null().all()


def test_so_does_a_passage_but_not_for_the_energy_alone():
    def errors(psi):
        options = {"start": 0.7, "trajectories": 100, "seed": 1}
        passage = pyatom.first_passage(
            Wavefunction(psi, strict=False), lambda x: x > 0.8, **options
        )
        return passage.summary()["stderr"][0], passage.expect("t_end")["stderr"][0]

    assert errors(lambda x: gauss(x) * abs(x) ** 0.3) == (None, None)
    assert None not in errors(lambda x: gauss(x) * abs(x) ** 0.7)


def test_no_path_crosses_a_weak_zero_and_only_its_energy_has_no_error():
    run = simulate(Wavefunction(lambda x: gauss(x) * abs(x) ** 0.6), 5, 64, dt=0.1, start=1)
    assert run.trajectory["x"].min() > 0
    assert "nearer to it than any step" in run.summary().filter(quantity="T")["note"][0]


def test_a_rough_state_resumes_to_the_same_bits(tmp_path):
    def rough():
        return Wavefunction(lambda x, y: gauss(x, y) * dip(x - y, 0.1))

    options = {"dt": 0.1, "trajectories": 8, "seed": 1, "every": 1}
    first = weakref.ref(pyatom.simulate(rough(), 0.2, out=tmp_path / "run", **options).state)
    # What was found of its features has gone with it, so the stored state is searched anew.
    assert first() is None
    resumed = pyatom.resume(tmp_path / "run", 0.5)
    assert resumed.trajectory.equals(pyatom.simulate(rough(), 0.5, **options).trajectory)
