"""The ways to state a problem, and the warnings and refusals of `evolve`."""

import pickle
import re
import sys
import warnings

import numpy as np
import pytest

import pyatom
from pyatom import cli

POINTS = np.linspace(-4, 4, 17)[:, None]


def packet(x):
    return np.exp(-((x - 1) ** 2) / 2 + 0.5j * x)


def well(x):
    return x**2 / 2


def solve(psi0=packet, potential=well, extent=(-9, 9), duration=2, **options):
    return pyatom.evolve(psi0, potential, extent, duration, **options)


X = np.linspace(-9, 9, 181)


@pytest.mark.parametrize(
    "spelling",
    [
        {"psi0": packet(X), "potential": well(X)},
        {"psi0": list(1e-200 * packet(X)), "boundary": "wall"},
        {"psi0": packet(X[:-1]).astype(np.complex64), "boundary": "periodic"},
        {"potential": lambda x: np.sort(np.stack([x**2 / 2, x**2 + 1]), axis=0)[0], "points": 100},
        {"potential": lambda x: np.where(abs(x) <= 9, x**2 / 2, np.nan), "dt": 0.007},
        {"extent": {"x": ("-9 a0", "9 a0")}, "duration": "48.37768 as", "mass": [1]},
    ],
)
def test_one_problem_spelt_in_many_ways(spelling):
    with warnings.catch_warnings(action="error"):
        state = solve(**spelling)
    np.testing.assert_allclose(state.psi(POINTS, 1.7), solve().psi(POINTS, 1.7), atol=1e-4)
    copy = pickle.loads(pickle.dumps(state))
    assert copy == state
    assert pyatom.simulate(copy, trajectories=2, seed=1).averages["V"].is_finite().all()


def test_a_step_in_an_array_lies_midway_between_its_points():
    def step(x):
        return 2.0 * (x > 2.05)

    given, expected = (solve(potential=own, extent=(-9, 9)) for own in (step(X), step))
    np.testing.assert_allclose(given.psi(POINTS, 2), expected.psi(POINTS, 2), atol=2e-4)


def test_an_infinite_wall_in_an_array_leaves_no_ripple():
    x = np.linspace(-2, 2, 1001)
    (level,) = pyatom.eigenstates(np.where(abs(x) < 1, 0, np.inf), (-2, 2), 1, points=200)
    assert level.exact()["V"] == pytest.approx(0, abs=1e-8)


def test_given_settings_are_kept():
    state = solve(points=90, dt=0.01)
    assert (state.dt, state.duration) == (0.01, 2)
    assert np.sum(np.abs(state.grid["x"]) < 9) == 90


def test_a_state_keeps_its_mass():
    heavy = pyatom.Wavefunction(lambda q: np.exp(-(q**2)), mass=4)
    state = solve(heavy, 0)
    assert (state.mass, state.coordinates) == (4, ("q",))


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"points": 16}, "too coarse along x for ψ.*points=32"),
        # On these points the wave looks as if it stood still.
        ({"psi0": lambda x: np.exp(-(x**2) / 2 + 8j * np.pi * x), "points": 72}, "too coarse"),
        ({"potential": lambda x: 40 * x, "points": 128, "boundary": "wall"}, "too coarse"),
        ({"dt": 0.5}, "time step of 0.5 is too long.*dt="),
        ({"extent": (-2, 2)}, "too small along x.*starts outside.*extent"),
        ({"extent": (-2, 2), "boundary": "wall", "points": 64}, "vanish at its walls.*extent"),
        ({"extent": (-2, 2), "boundary": "periodic", "points": 64}, "does not join up"),
        ({"psi0": lambda x: np.exp(-(x**2) / 2 + 5j * x), "extent": (-4, 4)}, "turned back"),
        ({"potential": lambda x: 1e6 * (abs(x - 2) < 1e-3), "points": 128}, "too thin.*points="),
    ],
)
def test_each_error_draws_its_warning_and_reaches_the_notes(fault, words):
    with pytest.warns(pyatom.AccuracyWarning) as caught:
        state = solve(**fault)
    (warning,) = (own for own in caught if re.search(words, str(own.message)))
    assert warning.filename == __file__
    assert str(warning.message) in pyatom.simulate(state, steps=2, seed=1).notes


def spinor(x):
    return packet(x), 0


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"points": 10**11}, r"a grid of [\d,]+ points would need [\d.]+ TB"),
        ({"points": 3}, "points=3 must be at least 8"),
        ({"points": (64, 64)}, "one for each of x"),
        ({"duration": 0}, "duration=0 must be positive"),
        ({"duration": 1e12}, "shorter duration"),
        ({"dt": "2e-11 au"}, r"e\+11 steps.*hours"),
        ({"tolerance": 0}, "tolerance"),
        ({"dt": 0}, "dt=0 must be positive"),
        ({"dt": "1e-200 au"}, "dt=.* is out of range"),
        ({"extent": [(0, 1), (0, 1)]}, "for each of x"),
        ({"boundary": "open"}, "absorbing, wall, periodic"),
        ({"psi0": lambda x, y, z, w: x}, "one to three coordinates"),
        ({"psi0": lambda x: 0 * x}, "psi0 is zero"),
        ({"psi0": lambda x: np.sqrt(x)}, "psi0 is NaN"),
        ({"psi0": np.full(20, np.nan)}, "psi0 holds NaN"),
        ({"psi0": np.ones(3)}, r"shape \(3,\)"),
        ({"psi0": "packet"}, "function or an array"),
        ({"psi0": lambda x: [x] * 17}, "17 components"),
        ({"psi0": np.ones((20, 17))}, "17 components"),
        ({"potential": lambda y: y}, "potential takes y"),
        ({"potential": lambda x: np.log(x)}, "potential is NaN"),
        ({"potential": lambda x: 1j * x**2}, "creates probability"),
        ({"potential": lambda x: np.where(x > -5, np.inf, 0)}, "infinite where most of psi0"),
        ({"potential": lambda x: [[x, 1], [1, -x]]}, "psi0 must give 2 components, not 1"),
        ({"psi0": spinor, "potential": lambda x: [[x, 1j], [1j, -x]]}, "not Hermitian"),
        ({"psi0": spinor, "potential": lambda x, t: [[x, t], [0, -x]]}, "not Hermitian"),
        ({"psi0": spinor, "potential": [[0, 1], [2, 0]]}, "not Hermitian"),
        ({"psi0": spinor, "potential": lambda x: np.eye(3) * x}, "must give 3 components, not 2"),
        ({"vector_potential": lambda x, t: np.sin(t)}, "depends on t"),
        ({"vector_potential": lambda x: (x, x)}, "one number for each of x"),
        ({"vector_potential": lambda x: np.sqrt(x)}, "vector_potential is NaN"),
        ({"vector_potential": lambda x: x, "boundary": "periodic"}, "two ends of x"),
    ],
)
def test_bad_input_is_refused_with_its_cause(fault, words):
    with pytest.raises((TypeError, ValueError), match=words):
        solve(**fault)


def test_the_command_line_reaches_a_solved_system(capsys, monkeypatch):
    call = "barrier(height=0.5, shape=square)"
    monkeypatch.setattr(sys, "argv", ["pyatom", "run", call, "--trajectories", "8", "--seed", "1"])
    with pytest.raises(SystemExit) as exit_:
        cli.main()
    assert not exit_.value.code
    assert "barrier(0.5, 1, 1.4, 2, square)" in capsys.readouterr().out
