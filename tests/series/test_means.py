"""Means of expressions, over all rows and at each time."""

import numpy as np
import polars as pl
import pytest
import scipy.stats
from helpers import SIGMAS

import pyatom

R, Z = pl.col("r"), pl.col("z")
ROWS = {"method": "adaptive", "dt": 0.5, "every": 1, "seed": 1, "threads": 1}


@pytest.fixture(scope="module")
def run():
    return pyatom.simulate("1s", 200, trajectories=200, **ROWS)


def stderr(values):
    """Return the error of a mean, of which two cover as two of a known variance would."""
    count = len(values)
    return scipy.stats.sem(values) * scipy.stats.t.ppf(scipy.stats.norm.cdf(2), count - 1) / 2


def miss(table, exact):
    return np.abs((table["estimate"].to_numpy() - exact) / table["stderr"].to_numpy())


def test_means_meet_closed_forms(run):
    table = run.mean([R**2, "z", (R > 2).alias("outside"), pl.col("x") ** 2])
    assert table.columns == ["quantity", "estimate", "stderr"]
    assert table["quantity"].to_list() == ["r^2", "z", "outside", "x^2"]
    exact = np.array([3, 0, 13 * np.exp(-4), 1])
    assert miss(table, exact).max() < SIGMAS < miss(table, 1.15 * exact + 0.05).min()


def test_mean_and_error_are_those_of_the_trajectories(run):
    each = run.trajectory.group_by("trajectory").agg((R**2).mean())["r"]
    _, estimate, error = run.mean(R**2).row(0)
    assert (estimate, error) == pytest.approx((each.mean(), stderr(each.to_numpy())), rel=1e-9)


def test_ensemble_is_a_group_by_time(run):
    t, r = (run.trajectory[name].to_numpy().reshape(-1, 200).T for name in "tr")
    np.testing.assert_allclose(run.ensemble("r").to_numpy().T, [t[0], r.mean(0), stderr(r)], 1e-9)


def test_ensemble_follows_a_dipole():
    table = pyatom.simulate("1s + 2p0", 16, trajectories=2000, **ROWS).ensemble("z")
    exact = 128 * np.sqrt(2) / 243 * np.cos(3 / 8 * table["t"].to_numpy())
    assert miss(table, exact).max() < SIGMAS < miss(table, 0).max()


def test_a_share_that_no_path_has_met_has_an_error(run):
    assert run.ensemble(R > 50)["stderr"].min() > 1 / 200
    with pytest.warns(pyatom.AccuracyWarning, match="varies in fewer than five"):
        assert run.mean(R > 50).row(0) == ("r > 50", 0, None)


def test_selectors_see_the_columns_of_the_rows(run):
    assert run.mean(pl.nth(3)).equals(run.mean(run.trajectory.columns[3]))
    assert run.mean(pl.col("x", "y"))["quantity"].to_list() == ["x", "y"]


def test_the_starts_alone_are_an_ensemble():
    assert miss(pyatom.simulate("1s", steps=0, trajectories=99, seed=1).ensemble("r"), 1.5) < SIGMAS


def test_nulls_are_left_out(run):
    assert run.mean(pl.when(R > 2).then(R))["estimate"][0] == pytest.approx(
        run.trajectory.filter(R > 2)["r"].mean()
    )


def test_an_expression_may_follow_each_path(run):
    assert run.mean(Z.diff().over("trajectory") ** 2)["stderr"][0] > 0
    for mixing in (Z.diff(), Z - Z.mean().over("step")):
        with pytest.warns(pyatom.AccuracyWarning, match="mixes the rows"):
            assert run.mean(mixing**2)["stderr"][0] is None


def test_one_long_path_has_an_error():
    table = pyatom.simulate("1s", 10_000, **ROWS).mean(R**2)
    assert miss(table, 3) < SIGMAS < miss(table, 4)


@pytest.mark.parametrize(
    ("state", "options", "reason"),
    [
        ("1s", {"duration": 20}, "Too short"),
        ("2s", {"duration": 500, "trajectories": 16}, "lobe"),
        ("2p0", {"duration": 5000}, "lobe"),
        ("1s", {"duration": 10, "trajectories": 200, "start": (8, 1, 0)}, "not yet forgotten"),
        ("1s", {"duration": 100, "diffusion": 0}, "Without diffusion"),
    ],
)
def test_errors_are_withheld_as_in_the_summary(state, options, reason):
    run = pyatom.simulate(state, **ROWS, **options)
    with pytest.warns(pyatom.AccuracyWarning) as caught:
        assert run.mean(Z)["stderr"][0] is None
    assert any(reason in str(warning.message) for warning in caught)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("expression", "error", "text"),
    [
        ("radius", ValueError, "radius"),
        (pl.col("w") + 1, ValueError, "reads 'w'"),
        (lambda r: r, TypeError, "polars expression"),
        (R.mean(), ValueError, "one value for each row"),
        (Z.log(), ValueError, "NaN"),
        (R * 1e200, ValueError, "past 1e"),
        (R.cast(pl.String), TypeError, "numbers or booleans"),
        ([], ValueError, "empty"),
    ],
)
def test_bad_expressions_are_refused(run, expression, error, text):
    with pytest.raises(error, match=text):
        run.mean(expression)


def test_missing_rows_are_named():
    with pytest.raises(ValueError, match="kept no rows"):
        pyatom.simulate("1s", steps=10, every=None).mean("r")
    with pytest.raises(ValueError, match="did not keep theta"):
        pyatom.simulate("1s", steps=10, columns=["r"]).ensemble("z")


def test_a_mean_that_does_not_exist_gets_no_error():
    """⟨1/r³⟩ diverges in 1s."""
    run, cube = pyatom.simulate("1s", 50, trajectories=2000, seed=1), pl.col("r") ** -3
    with pytest.warns(pyatom.AccuracyWarning, match="may not exist"):
        assert run.mean(cube)["stderr"].to_list() == [None]
    with pytest.warns(pyatom.AccuracyWarning, match="may not exist"):
        assert run.ensemble(cube)["stderr"].is_null().mean() > 0.9
    assert run.ensemble("r")["stderr"].null_count() == 0
