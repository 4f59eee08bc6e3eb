"""Frames of positions are read by their names, and a state may be a start."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import UNLIKELY, assert_same, born_p_value

import pyatom
from pyatom import control

XYZ = {"z": [1.0, -2.0], "mine": ["a", "b"], "x": [1, 0], "y": [1.0, -2.0]}
ANGLES = {"phi": [np.pi / 4, 1.5 * np.pi], "r": [3**0.5, 8**0.5]}
ANGLES["theta"] = [np.arccos(3**-0.5), 0.75 * np.pi]
POINTS = np.array([[1.0, 1, 1], [0, -2, -2]])
STARTS = np.transpose([ANGLES[name] for name in ("r", "theta", "phi")])


def starts(start, trajectories=2, state="2p+1"):
    run = pyatom.simulate(state, steps=0, trajectories=trajectories, start=start, seed=1)
    return run.trajectory.select("r", "theta", "phi").to_numpy()


@pytest.mark.parametrize("make", [dict, pl.DataFrame, pl.LazyFrame, pd.DataFrame])
@pytest.mark.parametrize(
    "columns",
    [
        XYZ,
        ANGLES,
        XYZ | ANGLES,
        XYZ | {"Z": [9, 9]},
        {name.upper(): values for name, values in XYZ.items()},
        {"r": ANGLES["r"], "φ": ANGLES["phi"], "θ": ANGLES["theta"]},
    ],
)
def test_columns_are_read_by_name(make, columns):
    frame, state = make(columns), pyatom.state("2p+1 + 0.5 2p0")
    np.testing.assert_allclose(starts(frame), STARTS)
    np.testing.assert_allclose(state.psi(frame), state.psi(POINTS))
    np.testing.assert_allclose(control.fields(state, frame)["x", "y", "z"], POINTS, atol=1e-12)


def test_one_row_is_the_start_of_all():
    frame = pd.DataFrame(XYZ)
    for one in (pl.DataFrame({"x": 1, "y": 1, "z": 1}), frame.iloc[0], frame[:1].to_records()):
        np.testing.assert_allclose(starts(one, 3), STARTS[[0, 0, 0]])


@pytest.mark.parametrize("make", [pl.DataFrame, pd.DataFrame])
def test_unnamed_columns_are_read_by_place(make):
    np.testing.assert_allclose(starts(make(STARTS)), STARTS)
    state = pyatom.state("2px")
    np.testing.assert_array_equal(state.psi(make(POINTS)), state.psi(POINTS))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"a": [1], "b": [1], "c": [1]}, "name them x, y, z or r, theta, phi"),
        ({"x": [1], "theta": [1], "phi": [1]}, "name them"),
        ({"column_0": [1], "column_1": [1]}, "name them"),
        ({"r": [1], "theta": [90], "phi": [0]}, "radians"),
        (XYZ | ANGLES | {"x": [5, 5]}, "disagree"),
        (XYZ | {"x": [1, None]}, "NaN"),
    ],
)
def test_bad_frames(columns, message):
    for use in (starts, pyatom.state("1s").density):
        with pytest.raises(ValueError, match=message):
            use(pl.DataFrame(columns))


def test_a_state_as_start_is_drawn_with_the_runs_seed_and_charge():
    ion = pyatom.state("1s", Z=3)
    r = starts("2p0", 2000, ion)[:, 0]
    source = pyatom.state("2p0", Z=3)
    np.testing.assert_allclose(r, np.linalg.norm(source.sample(2000, seed=1), axis=1))
    assert born_p_value(source, "r", r) > UNLIKELY > born_p_value(pyatom.state("2p0"), "r", r)
    np.testing.assert_allclose(starts(pyatom.state("2p0"), 2000, ion)[:, 0], 3 * r)


def test_a_run_from_a_state_is_stored_whole(tmp_path):
    run = pyatom.simulate("1s", steps=9, trajectories=3, start="2s", out=tmp_path / "run")
    assert run.settings.start.shape == (3, 3)
    assert_same(run, pyatom.load(tmp_path / "run"))


def test_the_runs_own_state_means_born():
    for state, start in [("1s", "1S"), ("1s + 2s", "i 1s + i 2s"), ("3d0", "-3dz2")]:
        assert pyatom.simulate(state, steps=0, start=start).settings.start == "born"
    assert pyatom.simulate("1s + 2s", steps=0, start="1s - 2s").settings.start.shape == (1, 3)


@pytest.mark.parametrize(("start", "message"), [("2p", "which m"), ("1,0,0", "point or a state")])
def test_bad_names_of_starts(start, message):
    with pytest.raises(ValueError, match=message):
        starts(start)
