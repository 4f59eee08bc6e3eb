"""The statistics of rows serve formulas, in any number of coordinates."""

import numpy as np
import polars as pl
import pytest
from helpers import SIGMAS
from matplotlib.figure import Figure

import pyatom


def test_an_oscillator_has_the_correlation_of_its_first_level():
    well = pyatom.Wavefunction(lambda q: np.exp(-(q**2) / 2))
    table = pyatom.simulate(well, 200, dt=0.2, trajectories=128, seed=1).correlation("q", max_lag=3)
    lag, estimate, error = table["lag", "estimate", "stderr"].to_numpy().T
    assert np.abs((estimate - np.exp(-lag) / 2) / error).max() < SIGMAS
    assert np.abs((estimate - np.exp(-1.2 * lag) / 2) / error).max() > SIGMAS


def test_six_coordinates_relax():
    well = pyatom.Wavefunction(
        lambda a, b, c, d, e, f: np.exp(-((a - b / 2) ** 2 + b**2 + c**2 + d**2 + e**2 + f**2) / 2)
    )
    run = pyatom.simulate(well, 12, dt=3, trajectories=2000, start=(1,) * 6, seed=1)
    table = run.relaxation()
    ratio = table["H"] / table["floor"]
    assert ratio[0] > 100
    assert abs(ratio[-1] - 1) < SIGMAS * np.sqrt(2 / 63)
    assert len(pyatom.plot.distributions(run, instant=True, fig=Figure()).axes) == 6


def test_a_state_without_a_born_law_has_means_but_no_h():
    wave = pyatom.Wavefunction(lambda x, t: np.exp(1j * (x - t / 2)))
    run = pyatom.simulate(wave, 4, dt=1, trajectories=500, start=(0,), seed=1)
    _, estimate, error = run.ensemble(pl.col("x") ** 2).row(-1)
    assert abs(estimate - 20) < SIGMAS * error < abs(estimate - 16)
    with pytest.raises(ValueError, match="normalised"):
        run.relaxation()
    for instant in (False, True):
        pyatom.plot.distributions(run, instant=instant, fig=Figure()).draw_without_rendering()
