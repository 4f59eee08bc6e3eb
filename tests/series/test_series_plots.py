"""The plots draw the numbers of the tables."""

import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure

import pyatom
from pyatom import plot


@pytest.fixture(scope="module")
def run():
    return pyatom.simulate("1s", 100, dt=0.5, trajectories=100, method="adaptive", seed=1)


def drawn(ax, line=0):
    return np.asarray(ax.lines[line].get_ydata())


def test_curves_are_the_tables(run):
    expression = (pl.col("r") ** 2).alias(r"$\bad{")
    fig = Figure()
    top, bottom = fig.subfigures(2)
    mean, ensemble, relaxation = top.subplots(1, 3)
    plot.mean(run, expression, 3, ax=mean)
    assert drawn(mean)[-1] == pytest.approx(run.mean(expression)["estimate"][0])
    assert drawn(mean, 1)[0] == 3
    plot.ensemble(run, "z", ax=ensemble)
    np.testing.assert_array_equal(drawn(ensemble), run.ensemble("z")["estimate"])
    plot.relaxation(run, ax=relaxation)
    np.testing.assert_array_equal(drawn(relaxation), run.relaxation()["H"])
    plot.correlation(run, expression, max_lag=4, fig=bottom)
    table = run.correlation(expression, max_lag=4)
    np.testing.assert_array_equal(drawn(bottom.axes[1]), table["integral"])
    fig.draw_without_rendering()


def test_histograms_show_an_instant(run):
    fig = pyatom.plot.convergence(run, times=[50, 0.6], instant=True, fig=Figure())
    assert [ax.get_title() for ax in fig.axes] == ["t = 50 ħ/Eh", "t = 0.5 ħ/Eh"]
    fig = pyatom.plot.distributions(run, 50, instant=True, fig=Figure())
    heights, edges, _ = fig.axes[0].patches[0].get_data()
    counts = np.histogram(run.trajectory.filter(t=50)["r"], edges)[0]
    np.testing.assert_allclose(heights * np.diff(edges) * 100, counts)
