"""Error bars that cover, and notes where there can be none."""

import numpy as np
import polars as pl
import pytest
from helpers import UNLIKELY
from scipy import signal
from scipy import stats as scipy_stats

import pyatom
from pyatom import stats


def covers_as_it_should(hits):
    """Whether the share of hits is compatible with some coverage between 90% and 99%."""
    low = scipy_stats.binomtest(int(np.sum(hits)), len(hits), 0.90, "less").pvalue
    high = scipy_stats.binomtest(int(np.sum(hits)), len(hits), 0.99, "greater").pvalue
    return min(low, high) > 100 * UNLIKELY


def test_bootstrap_error_is_scipys():
    values = np.random.default_rng(1).pareto(3, 60)
    resampled = scipy_stats.bootstrap((values,), np.mean, n_resamples=40_000, method="basic", rng=1)
    assert stats.bootstrap_stderr(values) == pytest.approx(resampled.standard_error, rel=0.02)
    assert stats.bootstrap_stderr([1.0]) is None


def student(samples):
    """Return the factor by which two errors from so few samples cover as two exact ones would."""
    return scipy_stats.t.ppf(scipy_stats.norm.cdf(2), samples - 1) / 2


@pytest.mark.parametrize("samples", [8, 16, 31, 200])
def test_errors_are_widened_by_students_factor(samples):
    values = np.random.default_rng(1).standard_normal(samples)
    error = stats.across_trajectories({"r": values})["stderr"].item()
    assert error == pytest.approx(student(samples) * scipy_stats.sem(values), rel=2e-3)


def test_blocking_covers_a_correlated_series_and_refuses_a_short_one():
    series = signal.lfilter([1], [1, -0.9], np.random.default_rng(1).standard_normal((400, 4200)))[
        :, 200:
    ]
    means = np.abs(series.mean(axis=1))
    errors = np.array([stats.blocking_stderr(row) for row in series], float)
    assert covers_as_it_should(means < 2 * errors)  # an error that is withheld counts as a miss
    assert not covers_as_it_should(means < 2 * series.std(axis=1) / np.sqrt(4000))
    assert stats.blocking_stderr(np.cumsum(series[0])) is None


def test_statistics_of_frames():
    run = pyatom.simulate("1s", 300, dt=0.01, trajectories=40, seed=1, every=10)
    row = stats.across_trajectories(run.running, ["r"]).row(0, named=True)
    assert row["estimate"] == pytest.approx(run.averages["r"].mean())
    assert row["median"] == run.averages["r"].median()
    assert row["first_half"] == pytest.approx(run.running.filter(t=150.0)["r"].mean())
    assert row["stderr"] == pytest.approx(run.summary().filter(quantity="r")["stderr"].item())
    assert stats.blocking(run.trajectory, ["r"])["stderr"].item() == pytest.approx(
        row["stderr"], rel=0.5
    )


@pytest.mark.parametrize(
    ("state", "quantities", "settings"),
    [
        ("1s", ["V"], {"duration": 800, "dt": 0.004}),
        ("1s", ["V"], {"duration": 20, "dt": 0.004, "trajectories": 32}),
        ("2p+1", ["L_z", "T_phi"], {"duration": 5000, "dt": 0.02, "v_max": 7}),
        ("2p+1", ["L_z", "T_phi"], {"duration": 100, "dt": 0.01, "v_max": 10, "trajectories": 32}),
        ("2s", ["T_r", "E"], {"steps": 50_000, "method": "metropolis"}),
        (
            "3p+1",
            ["T_r", "T_theta", "T_phi"],
            {"steps": 3000, "trajectories": 32, "method": "metropolis"},
        ),
    ],
)
def test_two_errors_cover_the_exact_value(state, quantities, settings):
    """A quick version of benches/calibration.py."""
    state = pyatom.state(state)
    settings = settings | {"every": None, "snapshots": None, "threads": 1}
    tables = [pyatom.simulate(state, seed=seed, **settings).summary() for seed in range(100)]
    misses = pl.concat(tables).select(
        "quantity", z=(pl.col("estimate") - pl.col("exact")).abs() / pl.col("stderr")
    )
    for quantity in quantities:
        z = misses.filter(quantity=quantity)["z"].drop_nulls().to_numpy()
        assert len(z) >= 90
        assert covers_as_it_should(z < 2)
        assert not covers_as_it_should(z < 0.8)


@pytest.mark.parametrize("seed", range(5))
def test_short_single_2s_runs_are_flagged(seed):
    run = pyatom.simulate("2s", "0.1 ps", dt="50 zs", seed=seed, every=None)
    with pytest.warns(pyatom.AccuracyWarning, match="Too short.*Nodes were crossed"):
        row = run.summary().row(0, named=True)
    assert (row["quantity"], row["stderr"]) == ("T_r", None)
    assert "Too short" in row["note"]


@pytest.mark.parametrize(
    ("state", "settings", "message"),
    [
        ("2p+1", {"duration": 30}, "correlation times"),
        ("2s", {"duration": 10, "trajectories": 16}, "Nodes were crossed"),
        ("1s", {"duration": 5, "trajectories": 64, "start": (8, 1, 0)}, "not yet forgotten"),
        ("2p+1", {"duration": 30, "diffusion": 0}, "own orbit"),
        ("1s", {"duration": 30, "radial_noise": False}, "Without radial noise"),
        (
            "1s",
            {"steps": 2000, "dt": 300, "trajectories": 16, "method": "metropolis"},
            "paths stick",
        ),
    ],
)
def test_errors_are_withheld_with_the_reason(state, settings, message):
    run = pyatom.simulate(state, seed=1, every=None, **{"method": "euler"} | settings)
    with pytest.warns(pyatom.AccuracyWarning, match=message):
        assert run.summary().filter(quantity="r")["stderr"].item() is None


@pytest.mark.parametrize(
    ("state", "settings", "message"),
    [
        ("2s", {"v_max": "0.1 c"}, "cap may bias.*9%"),
        ("2s", {"dt": "100 zs"}, "step may bias.*20%"),
        ("2p+1", {"v_max": 0.5}, "cap may bias"),
        ("1s", {"dt": 0.3}, "step may bias"),
        (pyatom.Hydrogen(1, 0, 0, Z=30), {"dt": "10 zs"}, "step may bias"),
    ],
)
def test_bias_is_announced(state, settings, message):
    run = pyatom.simulate(state, steps=2000, trajectories=400, seed=1, every=None, **settings)
    with pytest.warns(pyatom.AccuracyWarning, match=message):
        run.summary()


def test_every_route_withholds_the_error_of_what_three_paths_saw():
    run = pyatom.simulate("1s", steps=1, dt=0.01, trajectories=100, seed=1)
    seen = (pl.col("trajectory") < 3).cast(pl.Float64)
    of_rows = (seen * pl.col("r")).alias("own")
    routes = [
        lambda: run.expect(seen * pl.col("r_end")),
        lambda: run.mean(of_rows),
        lambda: run.ensemble(of_rows),
        lambda: stats.across_trajectories(run.trajectory.with_columns(of_rows), ["own"]),
    ]
    for route in routes:
        with pytest.warns(pyatom.AccuracyWarning, match="fewer than five"):
            assert route()["stderr"].is_null().all()
    assert run.expect((pl.col("trajectory") < 9) * pl.col("r_end"))["stderr"].item() > 0


def test_blocking_withholds_the_error_of_a_mean_that_does_not_exist():
    random = np.random.default_rng(1)
    assert stats.blocking_stderr(random.exponential(size=200_000)) > 0
    with pytest.warns(pyatom.AccuracyWarning, match="may not exist"):
        assert stats.blocking_stderr(random.pareto(0.7, 200_000)) is None
