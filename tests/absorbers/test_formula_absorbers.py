"""A formula with a complex V, against an oscillator whose frequency is complex."""

import numpy as np
import pytest
from helpers import SIGMAS, assert_same, sigmas
from scipy import integrate

import pyatom
from pyatom import Wavefunction

OMEGA, X = np.sqrt(1 - 0.6j), np.linspace(-12, 12, 2401)


def coherent(x, t):
    q, p = 2 * np.cos(OMEGA * t), -2 * OMEGA * np.sin(OMEGA * t)
    return np.exp(-OMEGA * ((x - q) ** 2 + 1j * t) / 2 + 1j * p * (x - q / 2))


def potential(x):
    return OMEGA**2 * x**2 / 2


def moment(t, power=0):
    return X**power @ np.abs(coherent(X, t)) ** 2 / np.sum(np.abs(coherent(X, 0)) ** 2)


def fading(x, t):
    return np.exp(-(x**2) / 2 - 0.1 * t)


@pytest.fixture(scope="module")
def state():
    return Wavefunction(coherent, potential)


def test_the_norm_is_the_probability_that_is_left(state):
    for density in (state.density(X, 1), state.marginal("x", X, 1), abs(state.psi(X, 1)) ** 2):
        assert density.sum() / 100 == pytest.approx(moment(1), 1e-8)
    assert state.exact(1)["x"] == pytest.approx(moment(1, 1) / moment(1), 1e-6)


@pytest.mark.parametrize(("diffusion", "t0"), [(0, 0), (1, 0), (1, 0.5)])
def test_paths_and_exact_values_are_those_of_the_survivors(state, diffusion, t0):
    run = pyatom.simulate(state, 1, t0=t0, trajectories=4000, diffusion=diffusion, seed=1)
    alive, left = run.outcomes["stopped"].is_null(), moment(t0 + 1) / moment(t0)
    assert sigmas(alive, left) < SIGMAS < sigmas(alive, 1.2 * left)
    lived, summed = (integrate.quad(moment, t0, t0 + 1, (power,))[0] for power in (0, 1))
    summary = run.summary()
    assert summary["exact"][0] == pytest.approx(summed / lived, 1e-5)
    assert ((summary["estimate"] - summary["exact"]).abs() < SIGMAS * summary["stderr"]).all()
    last = run.histograms.filter(t=run.histograms["t"].max())
    assert (last["born"] * (last["right"] - last["left"])).sum() == pytest.approx(1, 1e-4)
    assert run.deviation()["deviation"][-1] < 0.08


def test_a_stored_run_goes_on_and_a_backward_one_says_what_it_lacks(state, tmp_path):
    options = {"trajectories": 100, "seed": 1, "dt": 0.05}
    pyatom.simulate(state, 0.5, out=tmp_path, **options)
    whole = pyatom.simulate(state, 1, **options)
    assert_same(pyatom.resume(tmp_path, 1), whole, ("trajectory", "outcomes"))
    back = pyatom.simulate(state, 1, t0=1, backward=True, **options)
    assert f"{1 - moment(1):.1%} of |ψ|² is absorbed before t0" in str(back.summary())


def test_only_the_level_that_decays_is_emptied():
    state = Wavefunction(lambda x, t: [fading(x, 0), fading(x, 5 * t)], np.diag([0, -0.5j]))
    alive = pyatom.simulate(state, 2, trajectories=2000, seed=1).outcomes["stopped"].is_null()
    assert sigmas(alive, (1 + np.exp(-2)) / 2) < SIGMAS < sigmas(alive, np.exp(-1))


@pytest.mark.parametrize("diffusion", [0, 1])
def test_a_level_that_is_written_without_t_decays_at_its_own_rate(diffusion):
    level = Wavefunction(lambda x: np.exp(-OMEGA * x**2 / 2), potential)
    left = np.exp(2 * OMEGA.imag)
    assert level.density(X, 2).sum() / 100 == pytest.approx(left, 1e-8)
    run = pyatom.simulate(level, 2, trajectories=4000, diffusion=diffusion, seed=1)
    alive = run.outcomes["stopped"].is_null()
    assert sigmas(alive, left) < SIGMAS < sigmas(alive, 1.1 * left)
    ends = run.outcomes.filter(alive)["x_end"]
    assert sigmas(ends**2, 0.5 / OMEGA.real) < SIGMAS < sigmas(ends**2, 0.4)


def test_a_steady_wave_feeds_a_screen():
    inner = np.sqrt(4 + 10j)
    face = (2 - inner) / (2 + inner)

    def wave(x):
        before = np.exp(2j * x) + face * np.exp(-2j * x)
        return np.where(x < 0, before, (1 + face) * np.exp(1j * inner * x))

    state = Wavefunction(wave, lambda x: np.where(x < 0, 0, -5j))
    run = pyatom.simulate(state, 4, start=-1, diffusion=0, trajectories=2000, seed=1)
    depths = run.outcomes["x_end"]
    assert sigmas(depths, 0.5 / inner.imag) < SIGMAS < sigmas(depths, 0.6 / inner.imag)


def free(x, t):
    spread = 1 + 1j * t / 100
    return np.exp(-((x + 100 - 20 * t) ** 2) / (2 * spread) + 2000j * (x - 10 * t)) / spread**0.5


@pytest.mark.parametrize(
    ("psi", "given", "cause"),
    [
        (fading, {"potential": -0.12j}, "does not fit its absorber"),
        (
            lambda x: np.exp(-(x**2)),
            {"potential": lambda x: -1j * x**2},
            "does not fit its absorber",
        ),
        (coherent, {"potential": lambda x: -0.4j * x**2}, "does not fit its absorber"),
        (coherent, {"potential": lambda x: x**2 / 2}, "does not conserve probability"),
        (free, {"potential": lambda x: -1j * (abs(x - 17) < 0.2), "mass": 100}, "by t = 5.8"),
        (fading, {"potential": lambda x: 1j * (x > 20)}, r"creates probability.* at \(2\d\."),
        (fading, {"potential": lambda t: 1j * (t > 1) - 0.1j}, "creates probability.* t=1"),
    ],
)
def test_what_does_not_fit_is_refused(psi, given, cause):
    with pytest.raises(ValueError, match=cause):
        pyatom.simulate(Wavefunction(psi, **given), 8, trajectories=2)


def test_terms_that_cancel_leave_a_real_potential():
    def potential(x):
        return x**2 / 2 * (np.cos(x) + 1j * np.sin(x)) * np.exp(-1j * x)

    state = Wavefunction(lambda x: np.exp(-(x**2) / 2), potential)
    assert state.energy_variance == 0
    assert not state.report.absorbs


def test_a_passage_says_how_many_were_absorbed_on_the_way(state):
    passage = pyatom.first_passage(state, lambda x: x < 0, limit=1, trajectories=200, seed=1)
    absorbed = (passage.outcomes["stopped"] == "absorbed").sum()
    assert f"Of these, {absorbed} were absorbed first, and the others ran" in passage.notes[0]
    assert "at least" not in passage.notes[0]
