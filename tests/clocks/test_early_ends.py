"""Every statistic and picture of a run whose paths are stopped or absorbed."""

import functools

import numpy as np
import polars as pl
import pytest
from clocks.clock_helpers import WELLS, leaking
from helpers import DATA, SIGMAS, sigmas
from numpy.testing import assert_allclose
from view.view_helpers import unpacked

import pyatom
from pyatom import plot

STOPPED = {"trajectories": 600, "seed": 1, "dt": 0.05, "stop": {"right": lambda x: x >= 1}}


@functools.cache
def stopped():
    return pyatom.simulate(WELLS, 10, **STOPPED)


@functools.cache
def absorbed(paths=4000, **options):
    return pyatom.simulate(leaking(), trajectories=paths, seed=1, dt=0.05, every=20, **options)


def test_a_path_has_rows_until_its_end(tmp_path):
    run = stopped()
    last = run.trajectory.group_by("trajectory").agg(pl.col("t").max(), pl.len()).sort("trajectory")
    assert (run.outcomes["t_end"] - last["t"]).is_between(0, 0.05).all()
    assert last["len"].to_list() == run.data.row_counts.tolist()
    assert pl.concat(pyatom.stream(WELLS, 10, **STOPPED)).equals(run.trajectory)
    assert pyatom.load(run.save(tmp_path / "run")).lazy().collect().equals(run.trajectory)


def test_averages_cover_each_path_until_its_end():
    run = pyatom.simulate(WELLS, 10, observables={"sum": lambda x: x}, **STOPPED | {"start": 0})
    ends, averages = run.outcomes, run.averages
    assert_allclose(averages["elapsed"], ends["t_end"])
    # One is the trapezoid rule, and the other samples the bridge.
    assert sigmas(averages["x"] * ends["t_end"] - ends["sum"], 0) < SIGMAS
    row = run.summary().row(0, named=True)
    pooled = np.average(averages["x"], weights=ends["t_end"])
    error = np.linalg.norm((averages["x"] - pooled) * ends["t_end"]) / ends["t_end"].sum()
    assert (row["estimate"], row["stderr"]) == pytest.approx((pooled, error), rel=0.01)
    assert row["exact"] is None
    assert "were stopped" in row["note"]
    for frame in (run.running, averages):
        found = pyatom.stats.across_trajectories(frame).row(0, named=True)
        assert (found["estimate"], found["stderr"]) == pytest.approx((pooled, error), rel=0.01)


def test_histograms_are_of_the_living():
    bins = stopped().histograms.filter(t=10)
    counted = (
        stopped().trajectory.filter(pl.col("t") < 10).join(stopped().outcomes, on="trajectory")
    )
    x = counted.filter(pl.col("t_end") > 0)["x"]
    binned = x.is_between(bins["left"].min(), bins["right"].max())
    assert bins["count"].sum() == binned.sum()
    assert (bins["density"] * (bins["right"] - bins["left"])).sum() == pytest.approx(binned.mean())
    assert bins["born"].is_null().all()


def test_a_stop_that_is_never_met_spoils_nothing():
    run = pyatom.simulate(WELLS, 10, **STOPPED | {"stop": {"far": lambda x: x > 30}})
    assert run.summary().equals(pyatom.simulate(WELLS, 10, **STOPPED | {"stop": None}).summary())


def test_a_few_paths_that_end_early_get_no_error():
    run = pyatom.simulate(WELLS, 500, **STOPPED | {"trajectories": 3, "start": 0})
    assert run.summary()["stderr"].is_null().all()
    assert run.mean("x")["stderr"][0] is None


def test_paths_that_all_begin_in_a_stop():
    run = pyatom.simulate(WELLS, 1, start=2, **STOPPED)
    assert (run.trajectory.height, run.ensemble("x").height) == (600, 1)
    assert run.summary()["estimate"].is_null().all()
    assert run.histograms["density"].is_null().all()


@pytest.mark.parametrize("t0", [0, 4])
def test_absorbed_paths_leave_the_survivors_in_the_born_law(t0):
    # With so many paths, noise alone gives a deviation of 0.02 at most.
    run = absorbed(20_000, t0=t0)
    line = np.linspace(-40, 40, 4001)
    left = [np.trapezoid(run.state.density(line, t), line) for t in (t0, 6)]
    assert left[1] < 0.7 * left[0]
    assert sigmas(run.outcomes["stopped"].is_null(), left[1] / left[0]) < SIGMAS
    x = run.summary().row(0, named=True)
    assert abs(x["estimate"] - x["exact"]) < SIGMAS * x["stderr"]
    assert abs(x["estimate"] - (t0 + 6)) > SIGMAS * x["stderr"]
    assert run.deviation()["deviation"][-1] < 0.05
    relaxation = run.relaxation(8)
    assert (relaxation["H"] < 5 * relaxation["floor"]).all()


def test_backward_paths_are_not_absorbed_and_show_only_the_survivors():
    run = absorbed(backward=True)
    assert run.outcomes["stopped"].is_null().all()
    assert_allclose(run.outcomes["t_end"], 0, atol=1e-12)
    assert run.summary()["exact"][0] is None
    assert "absorbed before t0" in " ".join(run.notes)


@pytest.mark.parametrize("when", [{}, {"t0": -3, "backward": True}])
def test_pictures_movies_and_the_view(when, tmp_path):
    stop = {"out": lambda r: r > 7}
    run = pyatom.simulate("1s + 2p+1", 8, trajectories=60, dt=0.2, seed=1, stop=stop, **when)
    assert 0 < run.outcomes["stopped"].count() < 60
    span = sorted([run.settings.t0, run.trajectory["t"][-1]])
    for draw in (plot.energies, plot.dipole, plot.angular_momentum):
        ax = draw(run)
        assert_allclose(ax.get_xlim(), span, atol=1e-9)
    for draw in (plot.cloud, plot.sphere, plot.paths, plot.circulation, plot.distributions):
        draw(run)
    plot.convergence(run, instant=True)
    plot.convergence(run, cumulative=False)
    for view in ("cloud", "dashboard", "circulation", "histograms"):
        plot.movie(run, tmp_path / f"{view}.gif", view, frames=2, width=200)
    page = pyatom.view(run)
    data, _, positions = unpacked(page)
    (cloud,) = data["clouds"]
    points = positions(cloud["places"])
    assert points.shape == (41, 60, 3)
    assert np.isfinite(points[..., 0]).sum() == run.trajectory.height
    assert np.isnan(points[-1, :, 0]).sum() == run.outcomes["stopped"].count()
    assert "<canvas" in page.html


def test_a_drawn_path_reaches_its_stop():
    run = pyatom.simulate(WELLS, 300, **STOPPED | {"trajectories": 3, "start": 0})
    assert_allclose([line.get_ydata()[-1] for line in plot.paths(run).lines], 1, atol=1e-2)


@pytest.mark.parametrize(
    "folder", sorted(DATA.glob("format-*/*/run.json")), ids=lambda p: "/".join(p.parts[-3:-1])
)
def test_outcomes_of_stored_runs_are_their_first_and_last_rows(folder):
    run = pyatom.load(folder.parent)
    ends = run.outcomes
    assert ends.height == run.settings.trajectories
    for name in (
        set(run.state.space.coordinates) & set(run.settings.columns) if run.data.rows else ()
    ):
        for end, step in (("start", 0), ("end", run.steps_done)):
            rows = run.trajectory.filter(step=step).join(ends, on="trajectory")
            assert_allclose(rows[name], rows[f"{name}_{end}"], atol=1e-12)
