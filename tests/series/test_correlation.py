"""Correlations, against a table from pseudostates and against plain sums."""

import polars as pl
import pytest
from helpers import DATA, SIGMAS

import pyatom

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
