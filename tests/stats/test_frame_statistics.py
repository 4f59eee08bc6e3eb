"""The statistics are right for the frame they are given, or refuse it."""

import astropy.units as u
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.stats
from helpers import SIGMAS
from scipy import signal

import pyatom
from pyatom import stats

BOTH = pytest.mark.parametrize("function", [stats.blocking, stats.across_trajectories])


@pytest.fixture(scope="module")
def run():
    return pyatom.simulate("1s", 400, dt=0.01, trajectories=32, seed=1, every=20)


def stderr(values):
    """Return the error of a mean, of which two cover as two of a known variance would."""
    count = len(values)
    return scipy.stats.sem(values) * scipy.stats.t.ppf(scipy.stats.norm.cdf(2), count - 1) / 2


def first(frame):
    return frame.row(0, named=True)


def shuffled(frame):
    return frame.sample(fraction=1, shuffle=True, seed=1)


def test_rows_are_all_averaged_across_trajectories(run):
    r = run.trajectory["r"].to_numpy().reshape(-1, 32)
    means = r.mean(axis=0)
    assert first(stats.across_trajectories(run.trajectory, ["r"])) == pytest.approx(
        {
            "quantity": "r",
            "estimate": r.mean(),
            "stderr": stderr(means),
            "median": np.median(means),
            "first_half": r[:1001].mean(),
        }
    )
    last = first(stats.across_trajectories(run.trajectory.filter(step=40_000), ["r"]))
    assert (last["estimate"], last["stderr"]) == pytest.approx((r[-1].mean(), stderr(r[-1])))


@BOTH
@pytest.mark.parametrize(
    "change",
    [
        shuffled,
        pl.DataFrame.lazy,
        pl.DataFrame.to_pandas,
        pl.DataFrame.to_dict,
        lambda rows: rows.to_pandas().set_index(["trajectory", "step"]),
        lambda rows: shuffled(rows).drop("step"),
        lambda rows: shuffled(rows).drop("t"),
        lambda rows: rows.select("trajectory", "t", "r"),
        lambda rows: rows.with_columns(trajectory=pl.format("path {}", "trajectory")),
    ],
)
def test_the_form_and_order_of_rows_do_not_matter(run, function, change):
    expected = first(function(run.trajectory, ["r"]))
    assert expected["stderr"] > 0
    assert first(function(change(run.trajectory), ["r"])) == pytest.approx(expected)


@pytest.mark.parametrize("snapshots", ["auto", 2, 4, 10, 100, [0, 3, 50]])
def test_running_averages_are_known_under_few_names(snapshots):
    run = pyatom.simulate("1s", 100, dt=0.01, trajectories=16, seed=1, snapshots=snapshots)
    expected = first(stats.across_trajectories(run.running, ["r"]))
    assert expected["estimate"] == pytest.approx(run.averages["r"].mean())
    for frame in (
        shuffled(run.running),
        run.running.drop("trajectory").to_pandas(),
        run.running.select("trajectory", "t", "r"),
    ):
        assert first(stats.across_trajectories(frame, ["r"])) == pytest.approx(expected)


def test_independent_averages_need_no_labels():
    a, b = (pyatom.simulate("1s", steps=50, trajectories=500, seed=s).averages for s in (1, 2))
    for frame in (a.select("r"), a.select("r").sort("r"), pl.concat([a, b]), a.select("r", x="r")):
        error = first(stats.across_trajectories(frame, ["r"]))["stderr"]
        assert error == pytest.approx(stderr(frame["r"].to_numpy()))


def test_one_trajectory_needs_no_labels(run):
    rows = pyatom.simulate("1s", 2000, dt=0.01, seed=1, every=20).trajectory
    expected = stats.blocking_stderr(rows["r"])
    assert expected > 0
    for frame in (rows, rows.select("r"), shuffled(rows).select("t", "r")):
        assert first(stats.blocking(frame, ["r"]))["stderr"] == expected
    rows = run.trajectory
    assert stats.blocking(rows.drop("step", "t")).equals(stats.blocking(rows))


@pytest.mark.parametrize(
    ("function", "change", "message"),
    [
        (stats.blocking, lambda run: run.trajectory.drop("trajectory"), "keep the trajectory"),
        (stats.blocking, lambda run: run.trajectory.select("r"), "several trajectories"),
        (stats.blocking, lambda run: shuffled(run.trajectory).drop("t", "step"), "unknown order"),
        (stats.blocking, lambda run: pl.concat([run.trajectory] * 2), "number each run"),
        (stats.blocking, lambda run: run.running, "across_trajectories"),
        (stats.blocking, lambda run: run.running.select("trajectory", "t", "r"), "averages"),
        (stats.blocking, lambda run: run.trajectory.clear(), "at least one row"),
        (stats.blocking, lambda run: run, "polars or pandas"),
        (stats.across_trajectories, lambda run: run.trajectory.drop("trajectory"), "unknown traj"),
        (stats.across_trajectories, lambda run: run.trajectory.select("r"), "not independent"),
        (stats.across_trajectories, lambda run: run.running.drop("t"), "not independent"),
        (stats.across_trajectories, lambda run: run.running[:-1], "different times"),
        (stats.across_trajectories, lambda run: run.histograms, "no column to average"),
        (
            stats.across_trajectories,
            lambda run: run.trajectory.filter(pl.col("t") > 5).select("trajectory", "t", "r"),
            "rows or running averages",
        ),
    ],
)
def test_frames_that_cannot_give_a_true_error_are_refused(run, function, change, message):
    with pytest.raises(ValueError, match=message):
        function(change(run))


@BOTH
def test_errors_of_filtered_rows_match_the_scatter_of_their_means(function):
    noise = np.random.default_rng(1).standard_normal((60, 1100, 32))
    labels = {"trajectory": np.tile(np.arange(32), 1000), "step": np.arange(1000).repeat(32)}
    misses, naive = [], []
    for series in signal.lfilter([0.6], [1, -0.8], noise, axis=1)[:, 100:]:
        rows = pl.DataFrame(labels | {"mine": series.ravel()}).filter(pl.col("mine") > 0)
        found = first(function(rows, ["mine"]))
        miss = found["estimate"] - np.sqrt(2 / np.pi)  # the mean of a half-normal
        misses.append(miss / found["stderr"])
        naive.append(miss / rows["mine"].std() * np.sqrt(rows.height))
    bound = SIGMAS * np.sqrt(2 / 60)
    assert abs(np.mean(np.square(misses)) - 1) < bound < np.mean(np.square(naive)) - 1


@BOTH
def test_exact_names_win_and_only_our_own_fold(run, function):
    rows = run.trajectory.with_columns(T=pl.col("T_r") + 3, e=pl.col("r"), Mine=pl.col("r"))
    found = function(rows, ["T", "e", "E", "R"])
    assert found["quantity"].to_list() == ["T", "e", "E", "r"]
    assert found["estimate"].to_list() == pytest.approx([rows[c].mean() for c in "TrEr"])
    for frame, name in ((rows, "mine"), (run.trajectory, "T")):
        with pytest.raises(ValueError, match=f"'{name}' is not known"):
            function(frame, [name])


@BOTH
def test_booleans_and_nulls(run, function):
    inside = pl.col("r") < 1
    rows = run.trajectory.with_columns(inside=inside, near=pl.when(inside).then("r"))
    share = first(function(rows, ["inside"]))
    exact = 1 - 5 * np.exp(-2)
    assert abs(share["estimate"] - exact) < SIGMAS * share["stderr"] < abs(0.4 - exact)
    kept = first(function(rows.filter(inside).with_columns(near="r"), ["near"]))
    for frame in (rows, rows.to_pandas(), rows.to_pandas().convert_dtypes()):
        found = first(function(frame, ["near"]))
        assert (found["estimate"], found["stderr"]) == pytest.approx(
            (kept["estimate"], kept["stderr"])
        )
    nothing = first(function(rows.with_columns(near=None), ["near"]))
    assert (nothing["estimate"], nothing["stderr"]) == (None, None)
    with pytest.raises(ValueError, match="NaN"):
        function(rows.with_columns(near=float("nan")), ["near"])
    with pytest.raises(TypeError, match="real numbers"):
        function(rows.with_columns(near=pl.lit("1")), ["near"])


@pytest.mark.parametrize("function", [stats.bootstrap_stderr, stats.blocking_stderr])
def test_arrays_with_gaps_booleans_and_units(function):
    values = np.random.default_rng(1).standard_normal(2000)
    hidden, listed = values > 1, [None if value > 1 else value for value in values]
    expected = function(values[~hidden])
    assert expected != pytest.approx(function(values), rel=0.01)
    masked = np.ma.masked_invalid(np.where(hidden, np.nan, values))
    for given in (masked, [masked], listed, pl.Series(listed), pd.Series(listed)):
        assert function(given) == pytest.approx(expected)
    assert function(hidden) == function(hidden.tolist()) == function(1.0 * hidden)
    assert function(values * u.eV) == function(values)
    with pytest.raises(ValueError, match="mixes units"):
        function([1 * u.eV, 1 * u.J])


@pytest.fixture(
    scope="module",
    params=[
        lambda x, y, z: np.exp(-(x * x + 2 * y * y + z * z) / 2),
        lambda q, r: np.exp(-(q * q + 2 * r * r) / 2),
    ],
)
def formula_run(request):
    state = pyatom.Wavefunction(request.param, potential=0)
    return pyatom.simulate(state, 50, trajectories=8, every=1, seed=1)


@BOTH
def test_every_quantity_of_a_formula_is_averaged(formula_run, function):
    rows, names = formula_run.trajectory, formula_run.summary()["quantity"].to_list()
    found = function(rows.with_columns(label=pl.lit("mine"), gap=float("nan")))
    assert found["quantity"].to_list() == names
    np.testing.assert_allclose(found["estimate"], rows.select(names).mean().row(0))
    assert function(rows.select("trajectory", "step", names[0])).equals(found[:1])


def test_running_averages_of_a_formula_are_not_taken_for_rows(formula_run):
    names = formula_run.summary()["quantity"].to_list()
    running, means = formula_run.running, formula_run.averages.select(names).mean().row(0)
    for frame in (running, running.select("trajectory", "t", *names), formula_run.averages):
        np.testing.assert_allclose(stats.across_trajectories(frame)["estimate"], means)
    with pytest.raises(ValueError, match="averages"):
        stats.blocking(running)
