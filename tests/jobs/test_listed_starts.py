"""Several starts mean as many paths, and one start means the usual number."""

import numpy as np
import polars as pl
import pytest
from helpers import planned

import pyatom

ROWS = [[1.0, 0.5, 0.1], [2.0, 1.0, 0.2], [3.0, 1.5, 0.3]]
LINE = pyatom.Wavefunction(lambda x: np.exp(-x * x / 20))


def passage_settings(state, start, **given):
    return planned(pyatom.first_passage, state, lambda x: x >= 9, start=start, **given)


@pytest.mark.parametrize(
    "start", [ROWS, np.array(ROWS), pl.DataFrame(ROWS, ["r", "theta", "phi"], orient="row")]
)
def test_three_rows_are_three_paths(start):
    rows = pyatom.simulate("1s", 1, start=start).trajectory.filter(step=0)
    np.testing.assert_allclose(rows["r", "theta", "phi"].to_numpy(), ROWS)
    streamed = pl.concat(pyatom.stream("1s", 1, start=start)).filter(step=0)
    assert streamed.equals(rows)
    outcomes = pyatom.first_passage("1s", lambda r: r <= 0.9, start=start, seed=1).outcomes
    assert outcomes["r_start"].to_list() == pytest.approx([1, 2, 3])


def test_three_numbers_are_three_paths_on_a_line_and_one_start_in_space():
    assert pyatom.simulate(LINE, 1, start=[1, 2, 3]).outcomes["x_start"].to_list() == [1, 2, 3]
    assert pyatom.simulate("1s", 1, start=[1, 2, 3]).settings.trajectories == 1


@pytest.mark.parametrize("start", [ROWS[0], ROWS[:1], {"r": [1], "theta": [0.5], "phi": [0.1]}])
def test_one_start_is_shared_by_the_usual_number_of_paths(start):
    settings = passage_settings("1s", start)
    assert (settings.trajectories, settings.start) == (10_000, tuple(ROWS[0]))


def test_a_row_for_each_particle_is_one_start():
    cloud = pyatom.Wavefunction(lambda x, y, z: np.exp(-np.sum(x * x + y * y + z * z)), particles=3)
    assert pyatom.simulate(cloud, steps=0, start=ROWS).settings.trajectories == 1
    assert pyatom.simulate(cloud, steps=0, start=[ROWS, ROWS]).settings.trajectories == 2


def test_a_place_on_a_line_may_be_text_with_a_unit():
    start = pyatom.simulate(LINE, steps=0, start="-0.1 nm").settings.start
    assert start == pytest.approx((-0.1 / 0.0529177,), rel=1e-5)


def test_each_row_of_noise_is_a_path():
    assert pyatom.simulate("1s", noise=np.zeros((3, 5, 3))).settings.trajectories == 3


@pytest.mark.parametrize("count", [1, 5])
def test_a_number_of_paths_that_disagrees_is_refused(count):
    with pytest.raises(ValueError, match=f"3 starts, but trajectories={count}: leave"):
        pyatom.simulate("1s", 1, start=ROWS, trajectories=count)


def test_no_rows_are_refused():
    with pytest.raises(ValueError, match=r"shape \(0, 3\)"):
        pyatom.simulate("1s", 1, start=np.zeros((0, 3)))
