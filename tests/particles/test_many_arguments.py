"""What a user gives to a run of many particles, and the sizes of what comes back."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import SIGMAS
from many_helpers import boson_run, boson_starts, bosons, places

import pyatom


def begun(state, start, trajectories=1):
    rows = pyatom.simulate(state, steps=0, start=start, trajectories=trajectories).trajectory
    return places(rows, state)


def spellings(points, state):
    """Yield the ways to write one point or several, given as [..., particle, direction]."""
    flat = points.reshape(*points.shape[:-2], -1)
    named = dict(zip(state.coordinates, np.atleast_2d(flat).T, strict=True))
    by_direction = dict(zip("xyz", np.moveaxis(points, -1, 0), strict=False))
    yield from (points, points.tolist(), np.asfortranarray(points), flat, by_direction)
    yield from (pl.DataFrame(named), pd.DataFrame(named).iloc[:, ::-1], pl.LazyFrame(named))
    if points.ndim == 2:
        yield from (pl.DataFrame(by_direction), pd.DataFrame(points), tuple(flat))
    else:
        yield pd.DataFrame(flat)


@pytest.mark.parametrize(("count", "dimensions"), [(1, 1), (1, 2), (2, 1), (2, 2), (5, 2)])
@pytest.mark.parametrize("paths", [None, 2, 5])
def test_every_spelling_of_points_means_the_same(count, dimensions, paths):
    state, points = bosons(count, dimensions), boson_starts(paths or 1, count, dimensions)
    for given in spellings(points if paths else points[0], state):
        np.testing.assert_equal(begun(state, given, paths or 1), points)
        assert state.drift(given).ravel() == pytest.approx(-points.ravel())
        assert np.size(state.density(given)) == np.size(state.psi(given)) == len(points)


def test_numbered_coordinates_in_any_order_take_a_row_for_each_particle():
    state = pyatom.Wavefunction(lambda x1, x2, y2, y1: np.exp(-(x1**2 + x2**2 + y1**2 + y2**2)))
    rows = pyatom.simulate(state, steps=0, start=[[0.1, 0.2], [0.3, 0.4]]).trajectory
    assert rows["x1", "y1", "x2", "y2"].row(0) == (0.1, 0.2, 0.3, 0.4)


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        (np.zeros((3, 64)), r"\(64, 3\), or \(192,\).*transpose it"),
        (np.zeros((192, 5)), "transpose it"),
        (np.zeros((63, 3)), "a point of 64 particles in x, y, z"),
        (np.zeros((2, 1, 64, 3)), r"shape \(2, 1, 192\)"),
        (pl.DataFrame(dict.fromkeys("xyz", (0.0, 1.0))), "each of the 64 particles"),
        (pl.DataFrame({"x1": [0.0]}), "name them x1, y1"),
        ("elsewhere", "is not known"),
        (pyatom.state("1s"), "needs x1, y1"),
        (np.full((64, 3), np.nan), "NaN"),
    ],
)
def test_a_wrong_start_is_refused_in_a_few_words(start, cause):
    with pytest.raises(ValueError, match=cause) as refusal:
        pyatom.simulate(bosons(64, 3), steps=0, start=start)
    assert "x30" not in str(refusal.value)


@pytest.fixture(scope="module")
def wide():
    return boson_run(16, 64, 3, steps=40, observables={"size": lambda r: np.sum(r * r)})


def test_results_speak_of_the_whole_system(wide):
    assert wide.summary()["quantity"].to_list() == [*wide.state.exact()] == ["T", "V", "E"]
    assert wide.averages.width == wide.running.width - 1 == 7
    assert wide.trajectory.columns[3:] == [*wide.state.coordinates, "T", "V", "E"]
    assert wide.outcomes.columns[3:7] == ["x1_start", "x1_end", "y1_start", "y1_end"]
    ends = wide.outcomes.select(pl.col(r"^.*\d_end$")).to_numpy()
    np.testing.assert_equal(ends.reshape(16, 64, 3), places(wide.trajectory.tail(16), wide.state))
    for frame, column in ((wide.trajectory, "z64"), (wide.outcomes.drop("size"), "z64_end")):
        ratio = wide.to_si(frame)[column] / frame[column]
        assert ratio.to_numpy() == pytest.approx(5.29177e-11, rel=1e-5, abs=0)


@pytest.mark.filterwarnings("ignore::pyatom.AccuracyWarning")
def test_nothing_lists_every_coordinate(wide):
    start = boson_starts(1, 64, 3)[0]
    passage = pyatom.first_passage(wide.state, lambda r: r.max() > 0, start=start, trajectories=2)
    every_x = pl.sum_horizontal(pl.col(f"x{k}") ** 2 for k in range(1, 65))
    texts = [*map(repr, (wide, wide.state, wide.settings, passage, passage.settings))]
    texts += [wide.mean(every_x)["quantity"][0]]
    narrow = boson_run(1, 64, 3, steps=1, columns=["E"])
    for call in (
        lambda: wide.mean("x65"),
        lambda: wide.mean(pl.col("x65")),
        lambda: wide.expect("x65_end"),
        lambda: wide.relaxation(),
        lambda: narrow.mean(every_x),
        lambda: boson_run(1, 64, 3, columns=["x65"]),
        lambda: pyatom.stats.blocking(wide.trajectory, ["x65"]),
    ):
        with pytest.raises(ValueError) as refusal:  # noqa: PT011
            call()
        texts.append(str(refusal.value))
    assert max(map(len, texts)) < 1200
    assert not [text for text in texts if "x30" in text]


def test_the_default_rows_suit_their_width():
    def kept(**options):
        """Return the first row after the start, of a million steps."""
        options |= {"steps": 10**6, "start": np.zeros(192), "every": "auto", "dt": 1e-4}
        return next(own for own in pyatom.stream(bosons(64, 3), **options) if own["step"][0])[0]

    row = kept()
    assert 100e6 < 8 * row.width * 10**6 / row["step"].item() < 200e6
    assert kept(columns=["E"])["step"].item() == 1
    assert boson_run(1, 2, 2, steps=0, columns=["y", "E"]).settings.columns == ("y1", "y2", "E")


def test_a_stream_of_wide_rows_is_the_run(wide):
    options = {"start": boson_starts(16, 64, 3), "trajectories": 16, "seed": 1}
    assert pl.concat(pyatom.stream(wide.state, steps=40, **options)).equals(wide.trajectory)


def test_the_centre_of_mass_forgets_itself_as_one_oscillator_does():
    run = boson_run(300, 5, 2, 2, dt=0.1, columns=["x"])
    centre = pl.sum_horizontal(pl.col(r"^x\d+$")) / 5
    with pytest.warns(pyatom.AccuracyWarning, match="did not start from the Born law"):
        lag, found, error = run.correlation(centre, max_lag=1).row(-1)[:3]
    assert abs(found - 0.1 * np.exp(-lag)) < SIGMAS * error < abs(found - 0.1)
