"""`eigenstates`, against closed forms and the reference table."""

import numpy as np
import polars as pl
import pytest
from helpers import DATA, sigmas
from scipy.special import ai_zeros

import pyatom
from pyatom import AccuracyWarning, eigenstates

TABLE = pl.read_csv(DATA / "waves.csv")


def reference(system):
    return TABLE.filter(pl.col("system").str.starts_with(system))["value"].to_list()


@pytest.fixture(scope="module")
def oscillator():
    return eigenstates(lambda x: x**2 / 2, (-12, 12))


@pytest.fixture(scope="module")
def double_well():
    return eigenstates(lambda x: (x**2 - 4) ** 2 / 8, (-8, 8), 2)


def test_the_reference_energies(double_well):
    assert double_well.energies == pytest.approx(reference("V = (x^2 - 4)")[:2], abs=1e-9)
    soft = eigenstates(lambda x: -1 / np.sqrt(x**2 + 1), (-40, 40), 1)
    assert [soft[0].energy] == pytest.approx(reference("V = -1/sqrt"), abs=1e-9)


def test_a_degenerate_pair_in_two_dimensions_circulates_and_stands_still():
    def henon_heiles(x, y):
        return (x**2 + y**2) / 2 + 0.1118034 * (x**2 * y - y**3 / 3)

    levels = eigenstates(henon_heiles, [(-6, 6)] * 2)
    assert levels.energies == pytest.approx(reference("V = (x^2 + y^2)/2"), abs=1e-8)
    assert levels[1].energy == levels[2].energy
    vortex = levels[2] + 1j * levels[1]
    assert vortex.stationary
    assert abs(vortex.drift([0.05, 0])[1]) == pytest.approx(20, rel=0.02)


def test_three_dimensions_with_a_threefold_level():
    levels = eigenstates(lambda x, y, z: (x**2 + y**2 + z**2) / 2, [(-5, 5)] * 3, points=20)
    assert levels.energies == pytest.approx([1.5, 2.5, 2.5, 2.5], abs=1e-7)
    assert len(set(levels.energies)) == 2


@pytest.mark.parametrize(
    ("given", "exact"),
    [
        ({"potential": 0, "extent": (0, 2), "mass": 3}, np.pi**2 / 24 * np.array([1, 4, 9])),
        ({"potential": 1, "extent": (0, 2 * np.pi), "boundary": "periodic"}, [1, 1.5, 1.5]),
        ({"potential": lambda z: z, "extent": (0, 20)}, -ai_zeros(3)[0] / 2 ** (1 / 3)),
        ({"potential": np.linspace(-9, 9, 301) ** 2 / 2, "extent": (-9, 9)}, [0.5, 1.5, 2.5]),
        ({"potential": lambda x: 5e7 * x**2, "extent": (-1, 1)}, [5e3, 15e3, 25e3]),
        (
            {"potential": lambda x: np.where(abs(x) < 0.5, 0, np.inf), "extent": (-1.3, 1)},
            np.pi**2 / 2 * np.array([1, 4, 9]),
        ),
    ],
)
def test_other_boxes_scales_and_spellings(given, exact):
    levels = eigenstates(count=3, **given)
    assert levels.energies == pytest.approx(exact, rel=1e-6)
    run = pyatom.simulate(levels[1], steps=100, trajectories=50, seed=1)
    assert run.trajectory["E"].is_finite().all()


@pytest.mark.parametrize("square", [np.square, np.vectorize(lambda x: float(x) ** 2)])
def test_a_state_that_is_made_later_has_the_potential_of_the_call(square):
    spring = 1.0
    levels = eigenstates(lambda x: spring * square(x) / 2, (-9, 9), 1)
    spring = 4.0
    assert levels[0].exact()["V"] == pytest.approx(0.25)
    assert levels[0].drift([7.0]) == pytest.approx([-7], rel=2e-3)


def test_a_grid_that_is_too_coarse_says_how_far_off_it_is():
    with pytest.warns(AccuracyWarning, match="too coarse along x.* points=40"):
        levels = eigenstates(lambda x: x**2 / 2, (-12, 12), points=20)
    assert abs(levels[3].energy - 3.5) > 0.01


def test_psi_its_phase_and_its_exact_values(oscillator):
    x = np.linspace(-4, 4, 41)
    exact = np.pi**-0.25 * 2**0.5 * x * np.exp(-(x**2) / 2 - 1.5j * 0.7)
    assert oscillator[1].psi(x, 0.7) == pytest.approx(exact, abs=1e-10)
    assert oscillator[1].exact() == pytest.approx(
        {"x": 0, "T": 0.75, "V": 0.75, "E": 1.5}, abs=1e-9
    )
    assert oscillator[1].marginal("x", x) == pytest.approx(abs(exact) ** 2, abs=1e-10)
    assert oscillator[1].density([13.0]) == 0


def test_the_drift_is_true_in_a_far_tail(oscillator):
    x = np.array([5.5, 6, 8, 10, 11])
    assert oscillator[0].drift(x)[:, 0] == pytest.approx(-x, rel=1e-3)
    run = pyatom.simulate(oscillator[0], 1, start=10, trajectories=400, seed=1, dt=0.5)
    ends = run.trajectory.filter(step=2)["x"]
    assert sigmas(ends, 10 / np.e) < 4 < sigmas(ends, 3.9)


def test_a_doublet_too_close_to_resolve_has_parity_and_a_true_barrier():
    even, odd = eigenstates(lambda x: 60 * (x**2 - 4) ** 2, (-4, 4), 2)
    assert even.psi(-2.0) == pytest.approx(even.psi(2.0))
    assert odd.psi(-2.0) == pytest.approx(-odd.psi(2.0))
    assert 0 < even.density(0.0) < 1e-40
    # The first two terms of the WKB series.
    x = np.array([0.5, 1.0])
    excess = 60 * (x**2 - 4) ** 2 - even.energy
    slope = np.sqrt(2 * excess) - 240 * x * (x**2 - 4) / (4 * excess)
    assert even.drift(x)[:, 0] == pytest.approx(slope, rel=2e-3)


def test_the_time_to_cross_the_double_well(double_well):
    options = {"start": -2, "trajectories": 4000, "seed": 1}
    times = pyatom.first_passage(double_well[0], lambda x: x >= 2, **options).times["time"]
    assert sigmas(times, reference("V = (x^2 - 4)")[2]) < 4 < sigmas(times, 53)


def test_no_path_crosses_a_node_and_the_summary_agrees(oscillator):
    run = pyatom.simulate(oscillator[1], 20, trajectories=200, seed=2)
    assert run.trajectory.group_by("trajectory").agg(pl.col("x").sign().n_unique())["x"].max() == 1
    summary = run.summary().filter(pl.col("quantity").is_in(["T", "V"]))
    assert ((summary["estimate"] - 0.75).abs() < 4 * summary["stderr"]).all()


def test_a_sum_moves_and_is_stored(oscillator, tmp_path):
    state = (np.sqrt(2) * oscillator[0] + 1j * oscillator[1]) / 7
    same = pyatom.Superposition({oscillator[0]: 2**0.5, oscillator[1]: 1j})
    assert same.psi([0.3, 1.0], 2) == pytest.approx(state.psi([0.3, 1.0], 2))
    assert sum(oscillator[:3]).energy == pytest.approx(1.5)
    assert state.exact(1.0)["x"] == pytest.approx(2 / 3 * np.sin(1.0))
    given = {"trajectories": 2000, "seed": 3, "dt": 0.5, "every": 1}
    run = pyatom.simulate(state, 2, **given)
    x = run.trajectory.filter(step=3)["x"]
    assert sigmas(x, 2 / 3 * np.sin(1.5)) < 4 < sigmas(x, 0.5)
    assert run.summary().filter(quantity="x")["exact"][0] == pytest.approx((1 - np.cos(2)) / 3)
    assert run.deviation()["deviation"][-1] < 0.15
    pyatom.simulate(state, 1, out=tmp_path, **given)
    resumed = pyatom.resume(tmp_path, 2)
    assert resumed.trajectory.equals(run.trajectory)
    assert resumed.state == state != oscillator[0]


def test_bad_input_is_refused_with_its_cause(oscillator, double_well):
    for given, cause in [
        ({"potential": lambda x, t: x * t}, "depends on t"),
        ({"potential": lambda x: np.sqrt(x)}, "NaN"),
        ({"potential": lambda x: -1j * x**2}, "real"),
        ({"potential": lambda x: np.inf + 0 * x}, "infinite"),
        ({"count": 0}, "count"),
        ({"count": 30, "points": 20}, "too few"),
        ({"boundary": "absorbing"}, "wall, periodic"),
        ({"extent": [(0, 1)] * 3, "points": 5000}, "memory"),
    ]:
        with pytest.raises(ValueError, match=cause):
            eigenstates(**{"potential": 0, "extent": (-1, 1)} | given)
    with pytest.raises(ValueError, match="different potentials"):
        oscillator[0] + double_well[0]
    with pytest.raises(ValueError, match="cancel"):
        oscillator[0] - oscillator[0]
    with pytest.raises(IndexError, match="raise count"):
        oscillator[4]
