"""Work that will be huge is announced before it begins, with its cause."""

import itertools
import warnings

import numpy as np
import pytest

import pyatom
from pyatom import Wavefunction
from pyatom._engine import work
from pyatom._engine.methods import step_size
from pyatom.plot._view import scene

GAUSS = Wavefunction(lambda x: np.exp(-x * x / 2))
STIFF = Wavefunction(lambda x, y: np.exp(-x * x / 2 - 1e6 * y * y))


def test_lengths_in_centimetres_are_refused_but_may_be_streamed():
    state = Wavefunction(lambda x: np.exp(-((x / 5e-9) ** 2)))
    with pytest.raises(ValueError, match="days.*centimetres"):
        pyatom.simulate(state, "1e-5 au", trajectories=1)
    with pytest.warns(UserWarning, match="centimetres"):
        pyatom.stream(state, "1e-5 au")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: pyatom.simulate(GAUSS, 5, start=-1e4), "far out in the tail"),
        (lambda: pyatom.first_passage(GAUSS, lambda x: x > 0, start=-1e4), "far out in the tail"),
        (lambda: pyatom.simulate(STIFF, 10, trajectories=100), "stiff"),
        (lambda: pyatom.first_passage(STIFF, lambda x: x > 1, start=(0, 0)), "stiff"),
        (
            lambda: pyatom.first_passage("double_slit", lambda x: x < -100, diffusion=0, threads=1),
            "None of the first 32 paths",
        ),
        (lambda: pyatom.simulate(GAUSS, 1e11, trajectories=1), "If that is not meant"),
        (
            lambda: pyatom.simulate(
                Wavefunction(lambda x: np.exp(-x * x) * (2 + np.tanh(x / 1e-5))),
                1e3,
                trajectories=1,
            ),
            "narrow feature",
        ),
    ],
)
def test_the_cause_is_named_before_any_work(call, cause):
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match=cause):
        call()


@pytest.mark.parametrize(
    "psi", [lambda x: np.exp(-x * x / 2), lambda x: np.exp(-x * x) * (2 + np.tanh(x / 0.01))]
)
def test_the_estimate_is_near_the_steps_taken_and_ordinary_runs_are_silent(psi):
    state = Wavefunction(psi)
    with warnings.catch_warnings(action="error"):
        taken = pyatom.simulate(state, 1, trajectories=200, seed=1).averages["inner_steps"].mean()
    assert 0.3 < sum(step_size.steps_per_time(state)) / taken < 3


def test_a_view_of_a_stiff_state_plays_less():
    with pytest.warns(UserWarning, match="plays only.*stiff"):
        assert scene.of_state(STIFF, 100, 0, None, 1, (1.0,)).duration < 1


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
