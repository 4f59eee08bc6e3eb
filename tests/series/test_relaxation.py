"""The ensemble at one instant: H, its floor, and histograms."""

import numpy as np
import polars as pl
import pytest
from helpers import SIGMAS
from scipy import stats

import pyatom
from pyatom._results.series import instants

ROWS = {"method": "adaptive", "trajectories": 4000, "every": 1, "seed": 1, "threads": 1}


def excess(table, cells):
    """H over its floor, in the standard deviations of a χ² with that mean."""
    return ((table["H"] / table["floor"] - 1) / np.sqrt(2 / (cells - 1))).to_numpy()


@pytest.fixture(scope="module")
def relaxing():
    return pyatom.simulate("1s", 40, dt=2, start=(4, 1, 1), **ROWS)


def test_h_falls_to_its_floor_but_not_for_bohm(relaxing):
    table = relaxing.relaxation()
    assert table.columns == ["t", "H", "floor"]
    assert table["H"][0] == pytest.approx(np.log(125), abs=0.02)
    assert table["H"][:6].diff().max() < 0
    assert np.abs(excess(table[-5:], 125)).max() < SIGMAS
    bohm = pyatom.simulate("1s", 40, dt=2, start=(4, 1, 1), diffusion=0, **ROWS).relaxation()
    assert bohm["H"].min() > 100 * bohm["floor"].max()


def test_a_moving_state_stays_at_its_floor():
    table = pyatom.simulate("1s + 2p+1", 16, dt=4, **ROWS).relaxation()
    assert np.abs(excess(table, 125)).max() < SIGMAS


def test_h_sees_what_no_marginal_shows():
    # The two have the same law in each of r, θ and φ, and differ in how θ goes with φ.
    run = pyatom.simulate("2pz + 2px", steps=0, start="2pz - 2px", **ROWS)
    assert excess(run.relaxation(), 125)[0] > 100


def test_cells_are_checked(relaxing):
    assert relaxing.relaxation(cells=2)["H"][0] == pytest.approx(np.log(8), abs=0.01)
    for cells in (1, 2.5, 1000):
        with pytest.raises(ValueError, match="cells"):
            relaxing.relaxation(cells)
    with pytest.warns(pyatom.AccuracyWarning, match="can hardly tell"):
        pyatom.simulate("1s", steps=10).relaxation()


def test_an_instant_does_not_remember_the_start(relaxing):
    (now,) = instants.histograms(relaxing.data, [1e9], ["r"])
    assert now.columns == relaxing.histograms.columns
    assert now["t"][0] == 40
    last = relaxing.trajectory.filter(t=40)["r"]
    assert now["count"].sum() == (last < now["right"][-1]).sum()
    mean = ((pl.col("left") + pl.col("right")) / 2).dot("density") / pl.col("density").sum()
    pooled = relaxing.histograms.filter(t=40, coordinate="r").select(mean).item()
    error = np.sqrt(0.75 / 4000)
    assert abs(now.select(mean).item() - 1.5) < SIGMAS * error < pooled - 1.5


def test_an_instant_of_a_moving_state_has_the_law_of_that_time():
    run = pyatom.simulate("1s + 2p0", 8, dt=8, **ROWS)
    first, last = instants.histograms(run.data, [0, 8], ["theta"])

    def p_value(born):
        return stats.chisquare(last["count"], 4000 * born / born.sum()).pvalue

    assert p_value(last["born"]) > 1e-5 > p_value(first["born"])
