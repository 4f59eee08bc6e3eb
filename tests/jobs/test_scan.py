"""Cutoff scans and their plateau."""

import numpy as np
import polars as pl
import pytest
from helpers import CUTOFF, SIGMAS

import pyatom
from pyatom import units

ZS, C = units.time("1 zs"), units.speed("1 c")
REFERENCE = CUTOFF.select(
    dt=pl.col("dt_zs") * ZS,
    v_max=pl.col("v_max_over_c") * C,
    estimate="T_r",
    stderr=0.002 * pl.col("T_r"),
)
SMALL = {
    "state": "2p0",
    "v_max": ["0.1 c", "1 c"],
    "dt": ["50 zs", "100 zs"],
    "duration": "0.4 fs",
    "trajectories": 9,
}


def test_the_2s_scan_matches_the_exact_chain():
    scan = pyatom.scan_cutoff("2s", dt=["100 zs"], duration="0.3 ps", trajectories=48)
    assert (
        " ".join(scan.table.columns)
        == "dt v_max quantity estimate stderr first_half median capped crossing_rate"
    )
    expected, table = CUTOFF.filter(dt_zs=100), scan.table
    error = np.hypot(table["stderr"], 0.002 * expected["T_r"]).to_numpy()
    assert np.all(np.abs(table["estimate"] - expected["T_r"]).to_numpy() < SIGMAS * error)
    assert np.any(np.abs(table["estimate"] - 0.125).to_numpy() > SIGMAS * error)
    assert table["crossing_rate"][0] * units.time("1 ps") == pytest.approx(
        expected["crossings_per_ps"][0], rel=0.1
    )


@pytest.mark.parametrize(
    ("state", "quantity", "expected"),
    [("3s", None, "T_r"), ("3d0", None, "T_theta"), ("2p+1", None, "E"), ("2px", "v", "V")],
)
def test_a_scans_first_step_is_the_run_of_its_seed(state, quantity, expected):
    row = pyatom.scan_cutoff(**SMALL | {"state": state}, quantity=quantity).table.row(0, named=True)
    run = pyatom.simulate(state, "0.4 fs", dt="50 zs", v_max="0.1 c", trajectories=9, seed=1)
    assert row["quantity"] == expected
    assert row["estimate"] == run.averages[expected].mean()
    assert row["first_half"] == run.running.filter(t=4000 * run.settings.dt)[expected].mean()


@pytest.mark.parametrize(("state", "quantity"), [("2s", "T_r"), ("2p0", "T_theta")])
@pytest.mark.parametrize("dt", ["0.25 zs", "5 zs", "240 zs"])
def test_single_precision_follows_the_paths_of_double(state, quantity, dt):
    """A cap of 1e4 is beyond the range of f32, and takes the whole scan back to f64."""
    duration = 300_000 * units.time(dt)
    single, double, other = (
        pyatom.scan_cutoff(state, caps, [dt], duration, 32, seed).data[units.time(dt), 4.0][
            "estimate"
        ]
        for caps, seed in [([4], 1), ([4, 1e4], 1), ([4], 2)]
    )
    run = pyatom.simulate(state, duration, dt=dt, v_max=4, trajectories=32, seed=1, every=None)
    assert np.array_equal(double, run.averages[quantity])
    assert not np.array_equal(single, double)
    # A path that grazes a node may part from its twin, so the median stands for rounding alone.
    assert np.median(np.abs(single / double - 1)) < 1e-4 < np.median(np.abs(other / double - 1))
    assert abs(np.mean(single - double)) < 0.1 * double.std() / np.sqrt(32)


def test_the_plateau_of_the_exact_table():
    found = pyatom.Scan(REFERENCE).plateau()
    assert found.estimate == pytest.approx(0.125, rel=0.025)
    assert (found.dt / ZS, *np.divide(found.v_max_range, C)) == pytest.approx((10, 1, 2))
    scaled = pyatom.Scan(REFERENCE.with_columns(pl.col("estimate", "stderr") * 7)).plateau()
    assert scaled.estimate == pytest.approx(7 * found.estimate)


@pytest.mark.parametrize(
    "table",
    [
        REFERENCE.filter(pl.col("v_max") < 0.05 * C),
        REFERENCE.filter(pl.col("dt") < 6 * ZS),
        REFERENCE.filter(pl.col("dt") > 6 * ZS),
        REFERENCE.with_columns(capped=0.05),
    ],
    ids=["two smallest caps", "one step", "steps that disagree", "always capped"],
)
def test_no_plateau_is_said(table):
    with pytest.warns(pyatom.AccuracyWarning, match="No plateau"):
        assert pyatom.Scan(table).plateau() is None
    assert (
        "no plateau" in pyatom.plot.cutoff_scan(pyatom.Scan(table)).get_legend_handles_labels()[1]
    )


@pytest.mark.filterwarnings("error::pyatom.AccuracyWarning")
def test_a_plateau_that_rests_on_large_errors_is_called_rough():
    assert pyatom.Scan(REFERENCE).plateau() is not None
    noisy = pyatom.Scan(REFERENCE.with_columns(stderr=0.05 * pl.col("estimate")))
    with pytest.warns(pyatom.AccuracyWarning, match="only within its errors"):
        assert noisy.plateau().spread > 0.03 * 0.125
    labels = pyatom.plot.cutoff_scan(noisy).get_legend_handles_labels()[1]
    assert any(label.startswith("rough plateau") for label in labels)


@pytest.mark.parametrize(
    ("estimates", "flattest"),
    [([0.975, 1, 1.01, 1.035], (2, 4)), ([0.99, 1, 1.025, 1.05], (1, 2))],
)
def test_of_equally_wide_plateaus_the_flattest_wins(estimates, flattest):
    curve = pl.DataFrame({"v_max": [1.0, 2.0, 4.0, 8.0], "estimate": estimates})
    scan = pyatom.Scan(pl.DataFrame({"dt": [1.0, 2.0]}).join(curve, how="cross"))
    assert scan.plateau().v_max_range == flattest


def test_caps_that_share_noise_are_compared_in_pairs():
    noise = np.random.default_rng(1).standard_normal(100)
    samples = {(dt, cap): 1 + 0.1 * cap + noise for dt in (1.0, 2.0) for cap in (1.0, 2.0)}
    rows = [(*point, values.mean(), values.std() / 10) for point, values in samples.items()]
    scan = pyatom.Scan(
        pl.DataFrame(rows, schema=["dt", "v_max", "estimate", "stderr"], orient="row")
    )
    assert scan.plateau() is not None
    scan.data = {point: {"estimate": values} for point, values in samples.items()}
    assert scan.plateau() is None


def test_a_stored_scan_loads_extends_and_is_replaced_only_when_asked(tmp_path):
    scan = pyatom.scan_cutoff(**SMALL, out=tmp_path)
    assert pyatom.load(tmp_path).table.equals(scan.table)
    assert pl.read_parquet(tmp_path / "table.parquet").equals(scan.table)
    longer = pyatom.scan_cutoff(**SMALL | {"duration": "0.8 fs"})
    assert pyatom.resume(tmp_path, "0.8 fs").table.equals(longer.table)
    with pytest.raises(pyatom.StorageError, match="already holds a scan"):
        pyatom.scan_cutoff(**SMALL, out=tmp_path)
    assert pyatom.scan_cutoff(**SMALL, out=tmp_path, overwrite=True).table.equals(scan.table)
    with pytest.raises(pyatom.StorageError, match="one step of a scan"):
        pyatom.load(tmp_path / "dt-0")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"v_max": []}, "v_max lists 0"),
        ({"dt": [1e-20]}, "seconds"),
        ({"trajectories": 1}, "at least 2"),
        ({"quantity": "T"}, "T_r"),
        ({"duration": "1 zs"}, "two of"),
    ],
)
def test_bad_scans(changes, message):
    with pytest.raises(ValueError, match=message):
        pyatom.scan_cutoff(**SMALL | changes)
