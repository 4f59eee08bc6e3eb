"""Figures show the run's own numbers, on whatever they are given to draw on."""

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import pyatom
from pyatom import plot


@pytest.fixture(scope="module")
def run():
    return pyatom.simulate("3p+1", 400, dt=0.02, v_max=7, trajectories=8, seed=1, every=10)


@pytest.fixture(scope="module")
def ion():
    return pyatom.simulate(pyatom.Hydrogen(3, 1, 0, Z=2), steps=40, seed=1)


@pytest.mark.parametrize(
    "name",
    [
        "distributions",
        "convergence",
        "circulation",
        "deviation",
        "tails",
        "energies",
        "angular_momentum",
        "dipole",
        "paths",
        "cloud",
        "sphere",
    ],
)
def test_each_figure_is_labelled_and_leaves_the_settings_alone(name, run, ion):
    before, fig = dict(matplotlib.rcParams), Figure()
    if name in ("distributions", "convergence", "circulation"):
        assert getattr(plot, name)(run, fig=fig) is fig
    else:
        ax = fig.add_subplot(projection="3d" if name == "sphere" else None)
        assert getattr(plot, name)(run, ax=ax) is ax
    fig.draw_without_rendering()
    assert all("(" in ax.get_xlabel() and ax.get_ylabel() and ax.has_data() for ax in fig.axes)
    assert getattr(plot, name)(ion).figure is not fig
    assert dict(matplotlib.rcParams) == before


def test_curves_hold_the_runs_values(run):
    bins = run.histograms.filter(coordinate="r", t=400.0)
    ax = plot.distributions(run).axes[0]
    np.testing.assert_array_equal(ax.patches[0].get_data().values, bins["density"])
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), bins["born"])
    *_, energy, exact = plot.energies(run, "au").lines
    assert (energy.get_ydata()[-1], exact.get_ydata()[-1]) == pytest.approx(
        (run.averages["E"].mean(), -1 / 18)
    )


def test_panels_that_are_not_cumulative_add_up(run):
    first, second = (
        ax.patches[0].get_data().values
        for ax in plot.convergence(run, "r", [200, 400], cumulative=False).axes
    )
    np.testing.assert_allclose(
        (first + second) / 2, run.histograms.filter(coordinate="r", t=400.0)["density"], atol=1e-12
    )


@pytest.mark.parametrize(
    "name", ["P", "S", "U", "J", "u", "b", "j", "b_minus_z", "running_cost", "quantum_potential"]
)
def test_fields(name):
    ax = plot.field("2p+1" if name != "j" else "1s", name, "xy", "1 as", extent="6 a0")
    assert np.isfinite(ax.images[0].get_array()).all()
    assert (ax.get_xlim(), bool(ax.collections)) == ((-6, 6), name in "ubj")


def test_a_scan():
    scan = pyatom.scan_cutoff("2s", [10, 100], [0.002, 0.004], 4, 16)
    ax = plot.cutoff_scan(scan, "ev")
    np.testing.assert_allclose(
        ax.containers[0][0].get_ydata().astype(float), 27.211386 * scan.table["estimate"][:2], 1e-6
    )


def test_a_name_is_drawn_as_text():
    state = pyatom.CentralState(lambda r: r**2, name=r"$\oops{$")
    run = pyatom.simulate(state, steps=100, seed=1)
    for drawn in (plot.energies(run), plot.angular_momentum(run)):
        drawn.figure.draw_without_rendering()
    assert drawn.get_legend().get_texts()[0].get_text().splitlines()[0] == r"\$\oops{\$"


@pytest.mark.parametrize(
    ("draw", "settings", "message"),
    [
        (plot.cloud, {"every": None}, "kept no rows"),
        (plot.paths, {"columns": ["E"]}, "did not keep r"),
        (plot.energies, {"steps": 0}, "no steps"),
        (plot.tails, {"state": "2px"}, "eigenstates"),
    ],
)
def test_what_cannot_be_drawn_says_why(draw, settings, message):
    with pytest.raises(ValueError, match=message):
        draw(pyatom.simulate(**{"state": "1s", "steps": 10} | settings))
