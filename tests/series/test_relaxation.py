"""The ensemble at one instant: H, its floor, and histograms."""

import numpy as np
import polars as pl
import pytest
from helpers import SIGMAS
from scipy import stats

import pyatom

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


def instant(run, t, panel):
    """The densities, the edges and the Born law that a picture of one instant shows."""
    ax = pyatom.plot.distributions(run, t, instant=True).axes[panel]
    density, edges, _ = ax.patches[0].get_data()
    return density, edges, ax.lines[0].get_ydata()


def test_an_instant_does_not_remember_the_start(relaxing):
    density, edges, _ = instant(relaxing, None, 0)
    counts, _ = np.histogram(relaxing.trajectory.filter(t=40)["r"], edges)
    np.testing.assert_allclose(4000 * density * np.diff(edges), counts)
    now = np.average((edges[1:] + edges[:-1]) / 2, weights=density)
    mean = ((pl.col("left") + pl.col("right")) / 2).dot("density") / pl.col("density").sum()
    pooled = relaxing.histograms.filter(t=40, coordinate="r").select(mean).item()
    error = np.sqrt(0.75 / 4000)
    assert abs(now - 1.5) < SIGMAS * error < pooled - 1.5


def test_an_instant_of_a_moving_state_has_the_law_of_that_time():
    run = pyatom.simulate("1s + 2p0", 8, dt=8, **ROWS)
    (_, _, first), (density, edges, last) = (instant(run, t, 1) for t in (0, 8))

    def p_value(born):
        return stats.chisquare(4000 * density * np.diff(edges), 4000 * born / born.sum()).pvalue

    assert p_value(last) > 1e-5 > p_value(first)
