"""The embedded estimate of the error, which sets the steps of Bohm's paths on a moving grid."""

import numpy as np
import pytest
from scipy import integrate

import pyatom
from pyatom.states._parts import flow

DURATION = 4.0
# A thousandth of a cell. The splines alone leave a quarter of that.
NEGLIGIBLE = 1e-4


def colliding(x, t, length=1.0):
    """Two free packets that pass through each other. One is weaker, so the nodes are not exact."""
    x, t = x / length, t / length**2
    return sum(
        weight * np.exp((-((x - x0 - k * t) ** 2) / (2 + 2j * t)) + 1j * k * (x - k * t / 2))
        for weight, x0, k in ((1, -6, 3), (0.9, 6, -3))
    ) / np.sqrt(1 + 1j * t)


def quantiles(t, shares):
    x = np.linspace(-40, 40, 400_001)
    below = integrate.cumulative_simpson(abs(colliding(x, t)) ** 2, x=x, initial=0)
    return np.interp(shares, below / below[-1], x)


def miss_and_steps(length=1.0, **options):
    """Bohm's paths on a line keep their quantiles, which gives their true ends."""
    x, t = np.linspace(-40, 40, 801) * length, np.linspace(0, DURATION, 161) * length**2
    state = pyatom.Grid(colliding(x, t[:, None], length), {"x": x}, t)
    shares = np.linspace(0.02, 0.98, 60)
    starts = quantiles(0, shares)[:, None] * length
    run = pyatom.simulate(state, start=starts, trajectories=60, diffusion=0, seed=1, **options)
    miss = abs(run.outcomes["x_end"].to_numpy() / length - quantiles(DURATION, shares))
    return miss.max(), run.averages["inner_steps"].mean()


@pytest.mark.parametrize("length", [1e-3, 1, 1e4])
def test_paths_keep_their_quantiles_through_near_nodes(length):
    assert miss_and_steps(length)[0] < NEGLIGIBLE


def test_they_do_not_without_the_estimate(monkeypatch):
    monkeypatch.setattr(flow, "step_error", lambda cell, frames: 0.0)
    assert miss_and_steps()[0] > NEGLIGIBLE


def test_one_long_record_is_as_accurate():
    assert miss_and_steps(dt=DURATION)[0] < NEGLIGIBLE


def test_refining_shortens_the_steps_that_the_error_sets():
    (_, usual), (_, finer) = (miss_and_steps(dt=DURATION, refine=refine) for refine in (1, 2))
    assert 1.6 < finer / usual < 2.4


def test_a_long_path_about_a_moving_vortex_is_as_good_as_its_frames(monkeypatch):
    def psi(x, y, t):
        terms = 1 + x * np.exp(-1j * t) + 0.8 * x * y * np.exp(-1.7j * t)
        return terms * np.exp(-(x * x + 0.7 * y * y) / 2 - 0.85j * t)

    formula, x, t = pyatom.Wavefunction(psi), np.linspace(-7, 7, 57), np.linspace(0, 100, 401)
    grid = pyatom.Grid(psi(x[:, None], x, t[:, None, None]), {"x": x, "y": x}, t)
    given = {"start": formula.sample(64, seed=1), "trajectories": 64, "diffusion": 0, "dt": 1}

    def ends(state, refine=1):
        run = pyatom.simulate(state, 100, refine=refine, **given)
        return run.outcomes["x_end", "y_end"].to_numpy()

    def miss(refine=1):
        return np.median(np.linalg.norm(ends(grid, refine) - exact, axis=1))

    exact = ends(formula)
    best = miss(refine=3)
    assert miss() < 2 * best
    # The error that suits a short state would not do.
    monkeypatch.setattr(flow, "step_error", lambda cell, frames: 1e-4 * cell)
    assert miss() > 2 * best
