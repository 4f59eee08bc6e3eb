"""`exact` at many times, and values on the whole of a state's own grid."""

import pickle

import numpy as np
import pint
import polars as pl
import pytest

import pyatom
from pyatom import control


def swing(x, t=0.0):
    """A coherent state of the oscillator, with ⟨x⟩ = cos t."""
    phase = np.sin(2 * t) / 4 - t / 2 - x * np.sin(t)
    return np.exp(-((x - np.cos(t)) ** 2) / 2 + 1j * phase) / np.pi**0.25


def plane(x, y, t=0.0):
    return swing(x, t) * swing(y, t + 1)


def bowl(x, y):
    return (x * x + y * y) / 2


def frames(first):
    x, t = np.linspace(-8, 8, 129), np.linspace(first, first + 3, 121)
    return pyatom.Grid(swing(x, t[:, None]), {"x": x}, t)


def sum_of_levels():
    lowest, next_up = pyatom.eigenstates(lambda x: x * x / 2, (-8, 8), 2)
    return lowest + next_up


KINDS = {
    "hydrogen": lambda: pyatom.state("2p+1"),
    "sum": lambda: pyatom.state("1s + 2s"),
    "dirac": lambda: pyatom.Dirac(2, 1, 1.5, -0.5),
    "molecule": lambda: pyatom.state("H2"),
    "formula": lambda: pyatom.Wavefunction(lambda x, t: swing(x, t), lambda x: x * x / 2),
    "evolved": lambda: pyatom.evolve(lambda x: swing(x), lambda x: x * x / 2, (-8, 8), 3),
    "levels": sum_of_levels,
    "frames": lambda: frames(0),
    "driven": lambda: pyatom.drive("1s", lambda t: 0.01 * t, 3),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_table_has_a_row_for_each_time_in_the_order_given(kind):
    state, times = KINDS[kind](), [2.5, 0, 1.03, 2.5, 3]
    table = state.exact(times)
    assert table.columns == ["t", *state.exact()]
    for t, row in zip(times, table.to_dicts(), strict=True):
        assert row == pytest.approx({"t": t, **state.exact(t)}, abs=1e-10, nan_ok=True)
    assert state.exact([]).schema == table.schema
    assert state.exact([]).is_empty()
    assert pyatom.to_si(table)["t"].to_list() == pytest.approx(
        np.multiply(times, 2.4188843e-17), rel=1e-6, abs=0
    )
    if kind in ("formula", "evolved", "frames"):
        assert table["x"].to_numpy() == pytest.approx(np.cos(times), abs=1e-3)


def test_every_spelling_of_the_times_gives_the_same_table():
    state, unit = pyatom.state("1s + 2s"), pint.UnitRegistry().fs
    expected = state.exact([1.0, 2.0, 3.0])
    assert expected["r"].n_unique() == 3
    for times in ((1, 2, 3), range(1, 4), np.arange(1, 4), pl.Series([1, 2, 3]), iter([1, 2, 3])):
        assert state.exact(times).equals(expected)
    expected = state.exact([pyatom.units.time(f"{n} fs") for n in (1, 2)]).to_numpy()
    for times in (
        ["1 fs", "2000 as"],
        pl.Series(["1 fs", "2 fs"]),
        [1, 2] * unit,
        [1 * unit, "2 fs"],
    ):
        assert state.exact(times).to_numpy() == pytest.approx(expected)
    for one in (1, np.float64(1), np.array(1.0), "1 fs", 1 * unit):
        assert all(type(value) is float for value in state.exact(one).values())
    assert state.exact([1]).height == 1
    assert state.exact([1e-16, 1]).height == 2


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        ([1, -2], "t=-2 must not be negative"),
        ([1, np.nan], "NaN"),
        ([[1, 2], [3, 4]], "flat list"),
        ([1, "2 nm"], "unit of time"),
        ([1, None], "real numbers"),
        (np.linspace(0, 1e-15, 5), "looks like seconds"),
        ([1, 1e40], "out of range"),
    ],
)
def test_bad_times_are_refused(times, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        pyatom.state("1s").exact(times)


def test_frames_are_known_for_just_their_own_times():
    state, t = frames(-2), np.array([-2, -0.31, 1])
    assert state.exact(t)["x"].to_numpy() == pytest.approx(np.cos(t), abs=1e-6)
    with pytest.raises(ValueError, match=r"t=1\.5 ħ/Eh is outside"):
        state.exact([0, 1.5])


def test_the_solver_passes_once_through_times_in_any_order(monkeypatch):
    t = np.random.default_rng(1).permutation(np.linspace(0, 40, 50))
    for state in (
        pyatom.drive("1s", 0.00123, 40),
        pyatom.evolve(lambda x: swing(x), lambda x: x * x / 2, (-8, 8), 40),
    ):
        solver, steps = type(state.source.solver(0, None, 1)), []
        monkeypatch.setattr(solver, "advance", lambda x, f=solver.advance, s=steps: s.append(f(x)))
        state.exact(t)
        assert len(state.source.times) / 2 < len(steps) < len(state.source.times)


@pytest.fixture(scope="module", params=[(48, 48), (48, 40)], ids=["square", "oblong"])
def evolved(request):
    return pyatom.evolve(lambda x, y: plane(x, y), bowl, [(-7, 7)] * 2, 1, points=request.param)


def test_a_states_grid_stands_for_all_of_its_points(evolved):
    grid = evolved.grid
    x, y = np.ix_(grid["x"], grid["y"])
    assert grid["x"].ndim == 1
    assert evolved.psi(grid) == pytest.approx(plane(x, y), abs=1e-3)
    assert evolved.density(grid, 0.7) == pytest.approx(abs(plane(x, y, 0.7)) ** 2, abs=1e-3)
    points = np.stack(np.broadcast_arrays(x, y), axis=-1)
    assert np.array_equal(evolved.drift(grid, 0.7), evolved.drift(points, 0.7))
    fields = control.fields(evolved, grid, [0, 0.7])
    assert fields["P"].to_numpy().reshape(2, x.size, y.size) == pytest.approx(
        evolved.density(grid, [0, 0.7]), abs=1e-6
    )
    # As many times as points must not be paired with them.
    t = np.linspace(0, 1, y.size)
    movie = evolved.psi(grid, t)
    assert np.abs(movie - plane(x, y, t[:, None, None])).max() < 3e-3
    for same in (
        evolved.psi(grid, t[:, None, None]),
        evolved.psi(grid | {"t": t}),
        evolved.psi(pickle.loads(pickle.dumps(grid.copy())), t),
    ):
        assert np.array_equal(same, movie)
    assert evolved.psi(grid | {"y": 0.5}, 1) == pytest.approx(plane(grid["x"], 0.5, 1), abs=3e-3)
    again = pyatom.Grid(movie, grid, t)
    assert np.abs(again.psi(again.grid, t) - movie).max() < 1e-5
    formula = pyatom.Wavefunction(lambda y, x: plane(x, y))
    assert formula.psi(grid) == pytest.approx(plane(x, y), abs=1e-6)


def test_a_plain_dict_holds_a_list_of_points(evolved):
    x, y = evolved.grid.values()
    if len(x) == len(y):
        assert evolved.psi(dict(evolved.grid)) == pytest.approx(plane(x, y), abs=1e-3)
    else:
        with pytest.raises(ValueError, match=r"different lengths.*state\.grid itself"):
            evolved.psi(dict(evolved.grid))
    with pytest.raises(ValueError, match="memory"):
        evolved.psi(evolved.grid, np.zeros(10**7))


def test_a_level_and_a_line_have_the_shapes_of_their_grids():
    (level,) = pyatom.eigenstates(lambda x1, x2: bowl(x1, x2), [(-6, 6)] * 2, 1, points=(30, 36))
    x, y = np.ix_(*level.grid.values())
    assert level.density(level.grid) == pytest.approx(np.exp(-2 * bowl(x, y)) / np.pi, abs=1e-5)
    line, t = frames(0), np.array([1.0, 2.0])
    assert line.psi(line.grid, t) == pytest.approx(swing(line.grid["x"], t[:, None]), abs=1e-6)
    assert np.array_equal(line.psi(line.grid, t[:, None]), line.psi(line.grid, t))


def test_a_path_starts_from_each_point_of_a_grid(evolved):
    few = evolved.grid | {"x": [0.0, 1.0], "y": [-0.5, 0.0, 0.5]}
    ends = pyatom.simulate(evolved, 0.1, start=few, trajectories=6, seed=1).outcomes
    assert ends["x_start", "y_start"].rows() == [(x, y) for x in few["x"] for y in few["y"]]
    with pytest.raises(ValueError, match="6 starts"):
        pyatom.simulate(evolved, 0.1, start=few, trajectories=2, seed=1)
