"""What a run's frames hold, also at the edges."""

import pickle

import numpy as np
import polars as pl
import pytest
from helpers import assert_same, central

import pyatom


@pytest.fixture(scope="module")
def run():
    return pyatom.simulate(
        "3p+1", steps=3200, dt=0.01, trajectories=9, seed=1, every=1, snapshots=4
    )


def test_columns(run):
    averages = [
        "T_r",
        "T_theta",
        "T_phi",
        "V",
        "E",
        "r",
        "b_phi",
        "L_z",
        "winding_rate",
        "capped",
        "crossings",
    ]
    assert (
        " ".join(run.trajectory.columns)
        == "trajectory step t r theta phi phi_unwrapped b_r b_theta b_phi T_r T_theta T_phi V E"
    )
    assert run.averages.columns == ["trajectory", *averages]
    assert run.running.columns == ["trajectory", "t", *averages]
    assert run.histograms.columns == [
        "t",
        "coordinate",
        "left",
        "right",
        "count",
        "density",
        "born",
    ]
    assert run.summary().columns[:4] == ["quantity", "estimate", "stderr", "exact"]
    assert run.lazy().collect().equals(run.trajectory)
    assert repr(run) == "<Run 3p+1: 9 trajectories of 32 ħ/Eh, dt 0.01 ħ/Eh, euler, seed 1>"


def test_rows_running_averages_and_histograms_agree(run):
    rows = run.trajectory
    np.testing.assert_array_equal(rows["t"], rows["step"].to_numpy() * 0.01)
    np.testing.assert_allclose(
        rows["phi"], rows["phi_unwrapped"].to_numpy() % (2 * np.pi), atol=1e-12
    )
    early = rows.filter(pl.col("step") < 1600)
    means = early.group_by("trajectory", maintain_order=True).mean()
    np.testing.assert_allclose(run.running.filter(t=16.0)["E"], means["E"], 1e-12)
    for (coordinate,), bins in run.histograms.filter(t=16.0).group_by("coordinate"):
        edges = np.append(bins["left"], bins["right"][-1])
        counted = early.filter(pl.col("step") % 16 == 0)[coordinate]
        np.testing.assert_array_equal(bins["count"], np.histogram(counted, edges)[0])
        assert np.sum(bins["born"].to_numpy() * np.diff(edges)) == pytest.approx(1, abs=1e-4)
        h, p = bins["density"].to_numpy(), bins["born"].to_numpy()
        found = run.deviation().filter(t=16.0, coordinate=coordinate)["deviation"].item()
        assert found == pytest.approx(1 - np.minimum(h, p).sum() / np.maximum(h, p).sum())


def test_mass_outside_the_bins_counts_in_the_normalisation():
    start = [(1, 1, 0), (500, 1, 0)]
    bins = pyatom.simulate(
        "1s", steps=16, trajectories=2, start=start, snapshots=1
    ).histograms.filter(coordinate="r")
    assert (bins["density"] * (bins["right"] - bins["left"])).sum() == pytest.approx(0.5)


@pytest.mark.parametrize(
    "state",
    ["1s", "2s", "2p0", "2p+1", "3d-2", "2px", "sp3", "100,60,31", central(1, 1, 1)],
    ids=str,
)
@pytest.mark.parametrize("settings", [{}, {"method": "metropolis"}, {"diffusion": 0}], ids=str)
def test_singular_starts_give_finite_results(state, settings):
    starts = [
        (0, 0, 0),
        (0, 1, 1),
        (2, np.pi / 2, np.pi / 2),
        (2, 0, 0),
        (3, np.pi, 1),
        (1e-300, 1e-300, 0),
    ]
    run = pyatom.simulate(
        state, steps=200, trajectories=6, start=starts, seed=1, every=1, **settings
    )
    for frame in (run.trajectory, run.averages):
        assert np.isfinite(frame.to_numpy()).all()


def test_exactly_on_a_node_the_drift_is_the_cap():
    for name, column in (("2s", "b_r"), ("2p0", "b_theta")):
        rows = pyatom.simulate(name, steps=0, start=(2, np.pi / 2, 0), v_max=50).trajectory
        assert abs(rows[column].item()) == 50


def test_zero_steps(tmp_path):
    run = pyatom.simulate("2p+1", steps=0, trajectories=3, start=("1 Å", 1, 0), out=tmp_path)
    assert run.complete
    assert run.trajectory["r"].to_list() == pytest.approx([1.88972612] * 3)
    assert run.averages["E"].to_list() == [None] * 3
    assert run.deviation().is_empty()
    with pytest.warns(pyatom.AccuracyWarning, match="no steps"):
        assert run.summary()["estimate"].null_count() == 9
    assert_same(pyatom.load(tmp_path), run)
    assert pyatom.resume(tmp_path, "20 zs").trajectory["step"].to_list() == [
        0,
        0,
        0,
        1,
        1,
        1,
        2,
        2,
        2,
    ]


def test_strides_and_columns():
    assert pyatom.simulate("1s", steps=10, every=100).trajectory["step"].to_list() == [0]
    none = pyatom.simulate("1s", steps=10, every=None, columns=["z", "t", "E"]).trajectory
    assert (none.height, none.columns) == (0, ["trajectory", "step", "t", "z", "E"])
    assert (
        5e5
        < pyatom.simulate("1s", steps=250_001, trajectories=10, columns="r").trajectory.height
        <= 1e6 + 10
    )


def test_snapshots_at_given_times_and_the_end():
    run = pyatom.simulate("1s", 10, dt=0.01, snapshots=["5 au", 2.0, 0])
    assert run.running["t"].to_list() == [0, 2, 5, 10]


def test_si_units(run):
    rows, si = run.trajectory.tail(1), pyatom.to_si(run.lazy()).collect().tail(1)
    for name, factor in {
        "t": 2.41888e-17,
        "r": 5.29177e-11,
        "b_r": 2.18769e6,
        "E": 4.35974e-18,
        "phi": 1,
        "step": 1,
    }.items():
        assert si[name].item() / rows[name].item() == pytest.approx(factor, rel=1e-5, abs=0)
    bins = pyatom.to_si(run.histograms).filter(pl.col("t") == pl.col("t").max())
    assert (bins["born"] * (bins["right"] - bins["left"])).sum() == pytest.approx(3, abs=1e-3)
    assert run.summary("eV").filter(quantity="E").select("exact", "unit").row(0) == (
        pytest.approx(-13.605693 / 9),
        "eV",
    )
    assert run.summary("si").filter(quantity="L_z")["exact"].item() == pytest.approx(
        1.05457e-34, rel=1e-5, abs=0
    )
    with pytest.raises(ValueError, match="already converted"):
        pyatom.to_si(run.summary("si"))


def test_progress_is_shown_only_when_wanted(capsys):
    pyatom.simulate("1s", steps=1000)
    assert capsys.readouterr().err == ""
    pyatom.simulate("1s", steps=1000, progress=True)
    assert "100%" in capsys.readouterr().err


def test_a_run_can_be_sent_between_processes(run):
    assert_same(pickle.loads(pickle.dumps(run)), run)
