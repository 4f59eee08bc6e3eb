"""A formula whose current does not carry its density is refused, in the times that a run uses."""

import numpy as np
import pytest
from formula_helpers import gaussian, packet, sloshing
from helpers import sigmas
from numpy import exp, sqrt

import pyatom
from pyatom import Wavefunction

FEW = {"trajectories": 64, "seed": 1}


def two_levels(x, t, rate=1.0):
    return gaussian(x) * (1 + x * exp(-1j * rate * t))


@pytest.mark.parametrize(
    ("psi", "given", "cause"),
    [
        (lambda x, t: two_levels(x, -t), {}, "sign of each t"),
        (lambda x, t: two_levels(x, t), {"mass": 1.02}, "the mass"),
        (lambda x: gaussian(x) * exp(1j * x), {}, "stands still"),
        # No marginal of x or y shows this one.
        (lambda x, y: gaussian(x) * gaussian(y) * exp(1j * x * y), {}, "stands still"),
        (lambda x, t: gaussian(x, 1, -4) * exp(-t / 50) + gaussian(x, 1, 4), {}, "not conserve"),
        (lambda x: np.where(x < 0, 1, 0.5) * gaussian(x), {}, "jumps"),
        (lambda x: gaussian(x) * (1 + sqrt(x)), {}, "ceases to be defined"),
        (lambda x: exp(1j * abs(x)), {"extent": (-1, 1), "boundary": "wall"}, "current jumps"),
        (lambda x, t: packet(x, t, 0, 50), {"extent": (-9, 99), "boundary": "wall"}, "a wall of x"),
    ],
)
def test_a_fault_is_refused_unless_it_is_known(psi, given, cause):
    state = Wavefunction(psi, **given)
    with pytest.raises(ValueError, match=f"{cause}.*strict=False"):
        pyatom.simulate(state, 3, **FEW)


def test_a_comparison_that_is_used_as_a_number_is_a_jump():
    with pytest.raises(ValueError, match="jumps"):
        pyatom.simulate(Wavefunction(lambda x: np.exp(-x * x) * (1 + (x > 0.3))))


def test_a_known_fault_runs_and_gives_no_error(tmp_path):
    state = Wavefunction(lambda x, t: two_levels(x, -t), strict=False)
    run = pyatom.simulate(state, 1, out=tmp_path, **FEW)
    passage = pyatom.first_passage(state, lambda x: x > 1, **FEW)
    resumed = pyatom.resume(tmp_path, 2)
    for found in (run.summary(), run.mean("x"), run.ensemble("x"), resumed.expect("x_end")):
        assert found["stderr"].is_null().all()
    assert passage.summary()["stderr"].is_null().all()
    assert "does not conserve" in " ".join(run.notes)


@pytest.mark.parametrize(
    "psi",
    [
        lambda x, t: gaussian(x, 1, np.maximum(t - 50, 0)),
        lambda x, t: gaussian(x, 1, np.where(t < 50, 0, 2)),
        lambda x, t: gaussian(x, 1, np.tanh((t - 63) / 1e-3)),
        lambda x, t: two_levels(x, t + np.clip(t - 70.1, 0, 0.3)),
        lambda x, t: gaussian(x, 1, exp(-((t / 0.3 - 270) ** 2))),
    ],
)
def test_a_late_fault_stops_only_the_runs_that_reach_it(psi, tmp_path):
    state = Wavefunction(psi)
    pyatom.simulate(state, 45, out=tmp_path, trajectories=1)
    for call in (
        lambda: pyatom.simulate(state, 100, trajectories=1),
        lambda: pyatom.resume(tmp_path, 100),
        lambda: pyatom.simulate(state, 60, t0=100, backward=True, trajectories=1),
    ):
        with pytest.raises(ValueError, match="strict=False"):
            call()


def test_a_passage_is_judged_by_the_time_that_it_takes():
    state = Wavefunction(lambda x, t: gaussian(x, 1, np.maximum(t - 50, 0)))
    near = pyatom.first_passage(state, lambda x: x > 0, limit=1000, **FEW)
    assert near.summary()["stderr"][0] > 0
    with pytest.raises(ValueError, match="not conserve"):
        pyatom.first_passage(state, lambda x: x > 6, **FEW)


@pytest.mark.parametrize(
    ("psi", "duration"),
    [
        (lambda x, t: two_levels(x, t), 1e4),
        (lambda x, t: two_levels(x, t, 1.0005), 100),
        (lambda x, t: np.where(abs(x - 0.5) < 0.5, sloshing(x, t), 0), 10),
        (lambda x, t: packet(x, np.where(t < 1, t, t + 0), 0, 3), 50),
        (lambda x: exp(-abs(x)), 10),
    ],
)
def test_a_formula_that_is_right_or_nearly_so_runs(psi, duration):
    assert pyatom.simulate(Wavefunction(psi), duration, trajectories=1).steps_done


def test_a_missing_factor_in_t_changes_no_path():
    state = Wavefunction(lambda x, t: exp(-(x**2) / (2 + 2j * t)))
    run = pyatom.simulate(state, 2, trajectories=2000, seed=1)
    squares = run.outcomes["x_end"] ** 2
    assert sigmas(squares, 2.5) < 4 < sigmas(squares, 2)
    assert run.summary()["stderr"].null_count() == 0
    for t in (np.array([2.0]), np.linspace(-1, 3, 100)):
        assert state.density(0 * t, t) == pytest.approx((np.pi * (1 + t * t)) ** -0.5, rel=1e-5)


def test_noise_heals_a_slow_drift_that_bohms_paths_keep():
    state = Wavefunction(lambda x: gaussian(x) * exp(1e-3j * x))
    assert pyatom.simulate(state, 100, trajectories=1).steps_done
    with pytest.raises(ValueError, match=r"about 6% of it"):
        pyatom.simulate(state, 100, diffusion=0)
