"""Correlations, against a table from pseudostates and against plain sums."""

import numpy as np
import polars as pl
import pytest
from helpers import DATA, SIGMAS

import pyatom
from pyatom._results.series import correlation

ROWS = {"method": "adaptive", "dt": 0.5, "every": 1, "seed": 1, "threads": 1}
TABLE = dict(pl.read_csv(DATA / "paths.csv").filter(system="1s")["quantity", "value"].rows())


@pytest.mark.parametrize(("trajectories", "duration"), [(128, 2000), (1, 30_000)])
def test_hydrogen_meets_the_table(trajectories, duration):
    run = pyatom.simulate("1s", duration, trajectories=trajectories, columns=["z"], **ROWS)
    table = run.correlation("z")
    assert table.columns == ["lag", "estimate", "stderr", "integral", "integral_stderr"]
    for lag in (0.5, 1, 2, 4, 8):
        _, estimate, error, *_ = table.filter(lag=lag).row(0)
        assert abs(estimate - TABLE[f"<z(0) z({lag})>"]) < SIGMAS * error
    *_, integral, error = table.row(-1)
    assert abs(integral - TABLE["integral of <z(0) z(t)>"]) < SIGMAS * error
    # Twice the diffusion would halve it.
    assert abs(integral - 1.125) > SIGMAS * error


def test_the_second_expression_is_the_later_one():
    run = pyatom.simulate("2p+1", 400, trajectories=64, **ROWS)
    forward, backward = (run.correlation(*pair, max_lag=5).row(-1) for pair in ("xy", "yx"))
    assert forward[1] > SIGMAS * forward[2]
    assert backward[1] < -SIGMAS * backward[2]


@pytest.mark.parametrize("trajectories", [2, 40])
def test_transforms_give_the_plain_sums(trajectories, monkeypatch):
    monkeypatch.setattr(correlation, "HELD_VALUES", 200)
    run = pyatom.simulate("1s", steps=40_000 // trajectories, trajectories=trajectories, **ROWS)
    a, b = (run.trajectory[name].to_numpy().reshape(-1, trajectories) for name in ("r", "V"))
    a, b = a - a.mean(), b - b.mean()
    plain = np.array([np.mean(a[: len(a) - lag] * b[lag:]) for lag in range(11)])
    gaps = run.correlation("r", "V", max_lag=5)["estimate"].to_numpy() - plain
    # They differ by the covariance of the two means, which is the same at every lag.
    assert np.ptp(gaps) < 1e-12
    assert 0 < gaps[0] < 1e-3


def test_the_integral_is_of_higher_order_than_the_trapezoid_rule():
    values = np.exp(-0.25 * np.arange(100))
    assert correlation.integral(values, 0.25)[-1] == pytest.approx(1, abs=2e-4)
    assert np.trapezoid(values, dx=0.25) > 1.005


def test_paths_without_a_physical_time_are_refused():
    options = {"method": "metropolis", "steps": 2000, "trajectories": 16, "seed": 1}
    with pytest.raises(ValueError, match="no physical time"):
        pyatom.simulate("1s", **options).correlation("z")
    assert pyatom.simulate("1s", dt=0.005, **options).correlation("z", max_lag=1).height > 1
    with pytest.raises(ValueError, match="moves"):
        pyatom.simulate("1s + 2p0", 5, **ROWS).correlation("z")


@pytest.mark.parametrize(("lag", "text"), [(50, "longer"), (0.1, "shorter"), ("1 m", "time")])
def test_bad_lags_are_refused(lag, text):
    with pytest.raises(ValueError, match=text):
        pyatom.simulate("1s", 10, **ROWS).correlation("z", max_lag=lag)


def test_a_doubtful_integral_is_announced():
    with pytest.warns(pyatom.AccuracyWarning, match="not seen to die away"):
        pyatom.simulate("2p0", 50, trajectories=64, **ROWS).correlation("z")
    run = pyatom.simulate("1s", 2000, trajectories=32, **ROWS | {"dt": 10})
    with pytest.warns(pyatom.AccuracyWarning, match="too far to follow"):
        assert run.correlation("z")["integral_stderr"][-1] is None


@pytest.mark.parametrize("max_lag", [None, 10])
def test_rows_that_miss_the_decay_give_no_integral(max_lag):
    run = pyatom.simulate("1s", 200, trajectories=200, seed=1, every=20)
    with pytest.warns(pyatom.AccuracyWarning, match="too far to follow"):
        found = run.correlation("z", max_lag=max_lag)
    assert found["integral"][-1] is None
    assert abs(found["estimate"][0] - 1) < 4 * found["stderr"][0]
