"""Walls and rings."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import polars as pl
import pytest
from formula_helpers import cumulative, gaussian, sloshing
from helpers import SIGMAS, sigmas
from numpy import cos, exp, pi, sin
from scipy import stats

import pyatom
from pyatom import Wavefunction

RING = {"extent": (0, 2 * pi), "boundary": "periodic"}
BOX = {"extent": (0, 1), "boundary": "wall"}
MANY = {"trajectories": 4000, "seed": 1, "every": 1, "threads": 1}


def last(run, column="x"):
    return run.trajectory.filter(step=run.steps_done)[column].to_numpy()


def test_a_plane_wave_winds_round_a_ring():
    run = pyatom.simulate(Wavefunction(lambda x: exp(3j * x), **RING), 10, dt=5, **MANY)
    rows = run.trajectory
    rate = (last(run, "x_unwrapped") - rows.filter(step=0)["x"].to_numpy()) / 10
    assert sigmas(rate, 3) < SIGMAS < sigmas(rate, 3.05)
    assert rows["x"].is_between(0, 2 * pi).all()
    np.testing.assert_allclose(rows["x_unwrapped"] % (2 * pi), rows["x"], atol=1e-12)
    metres = pyatom.units.convert(rows, "si")
    assert metres["x_unwrapped"][0] == metres["x"][0] < 1e-9


@pytest.mark.parametrize(
    ("psi", "domain"),
    [
        (lambda x: 1 + 0.5 * cos(x), RING),
        (lambda x: cos(x), RING),
        (lambda x: sin(x / 2), RING),
        (lambda x: 2 + cos(pi * x), BOX),
        (lambda x: cos(pi * x / 2), BOX),
        (lambda x: np.where((x > 0) & (x < 1), 1.0, 0.0), BOX),
        (lambda x: exp(-x / 50), {"extent": (-7, 1e4), "boundary": "wall", "mass": 1e-3}),
    ],
)
def test_the_born_law_is_kept(psi, domain):
    state, (low, high) = Wavefunction(psi, **domain), domain["extent"]
    law = cumulative(lambda x: psi(x) ** 2, low, min(high, 500))
    for steps in ({"duration": 3, "dt": 3}, {"steps": 20, "method": "metropolis"}):
        x = last(run := pyatom.simulate(state, **steps, **MANY))
        assert low <= x.min() < x.max() <= high
        assert stats.kstest(x, law).pvalue > 1e-4 > stats.kstest(x, lambda x: law(x) ** 1.2).pvalue
        assert low == run.histograms["left"].min() < run.histograms["right"].max() <= high


def test_a_joint_is_closed_only_if_it_is_a_node():
    def turns(psi):
        state = Wavefunction(psi, **RING, strict=False)
        run = pyatom.simulate(state, 20, dt=20, **MANY | {"trajectories": 200})
        return np.ptp(np.floor(last(run, "x_unwrapped") / (2 * pi)))

    assert turns(lambda x: sin(x / 2)) == turns(lambda x: sin(x)) == 0
    assert turns(lambda x: cos(x)) == 2
    # Its real factor changes sign at the joint, though ψ does not.
    assert turns(lambda x: cos(x / 2) * exp(0.5j * x)) > 0


def test_two_modes_stay_in_their_box_and_at_the_floor():
    state = Wavefunction(
        lambda x, t: sin(x) * exp(-0.5j * t) + sin(2 * x) * exp(-2j * t),
        extent=(0, pi),
        boundary="wall",
    )
    run = pyatom.simulate(state, 20, dt=4, **MANY | {"trajectories": 1000})
    assert run.averages["inner_steps"].sum() > 1e6
    assert run.trajectory["x"].is_between(0, pi, closed="none").all()
    assert run.averages["crossings"].sum() == 0
    table = run.relaxation(20)
    assert (table["H"] / table["floor"] - 1).abs().max() < SIGMAS * np.sqrt(2 / 19)


def test_a_reflecting_wall_sets_the_passage_time():
    flat = Wavefunction(lambda x: 1, **BOX)
    passage = pyatom.first_passage(flat, lambda x: x >= 0.5, start=0, trajectories=8000, seed=1)
    times = passage.times["time"].to_numpy()
    assert sigmas(times, 0.25) < SIGMAS < sigmas(times, 0.275)
    np.testing.assert_allclose(passage.times["x"], 0.5, atol=1e-3)


def test_metropolis_does_not_count_a_wall_as_a_node():
    state = Wavefunction(lambda x: sin(pi * x), 0, **BOX)
    run = pyatom.simulate(state, steps=200, method="metropolis", trajectories=50, seed=1)
    assert run.averages["crossings"].sum() == 0
    assert state.energy == pytest.approx(pi**2 / 2)


def test_a_slope_at_a_wall_leaves_t_positive():
    state = Wavefunction(lambda x: exp(-x), extent=(0, 30), boundary="wall")
    run = pyatom.simulate(state, 1, trajectories=20, seed=1)
    np.testing.assert_allclose([*run.averages["T"], state.exact()["T"]], 0.5)


def test_values_know_the_domain():
    box, ring = (
        Wavefunction(lambda x: 1, **BOX),
        Wavefunction(lambda x: exp(1j * x) * (1 + (x - pi) ** 2), **RING),
    )
    np.testing.assert_allclose(box.density([-0.1, 0, 0.5, 1, 1.1]), [0, 1, 1, 1, 0])
    assert np.isnan(box.drift([2, 3])).all()
    np.testing.assert_allclose(ring.psi([1 - 2 * pi, 1 + 4 * pi]), ring.psi([1, 1]))
    assert box != Wavefunction(lambda x: 1, extent=(0, 1), boundary="periodic")


def test_a_strip_is_searched_only_along_its_open_axis():
    strip = Wavefunction(
        lambda x, y: gaussian(y), extent=[(0, 1), (-1, 1)], boundary=("wall", "open")
    )
    run = pyatom.simulate(strip, 2, dt=2, **MANY)
    assert stats.kstest(last(run), "uniform").pvalue > 1e-4
    assert stats.kstest(last(run, "y"), "norm", (0, 0.5**0.5)).pvalue > 1e-4
    # In this time each path meets both walls.
    long = pyatom.simulate(strip, 50, dt=0.05, trajectories=4, every=1, seed=1)
    for ax in pyatom.plot.field(strip), pyatom.plot.cloud(run):
        assert ax.get_xlim() == pytest.approx((0, 1), abs=1e-6)
    # Past a wall there is room only for a dot.
    assert pyatom.plot.paths(long).get_xlim() == pytest.approx((0, 1), abs=0.031)
    plt.close("all")


def test_a_path_is_not_drawn_across_a_ring():
    ring = Wavefunction(lambda x: exp(3j * x), **RING)
    ax = pyatom.plot.paths(pyatom.simulate(ring, 10, dt=0.01, seed=1))
    assert ax.get_ylim() == pytest.approx((0, 2 * pi), abs=0.2)
    assert np.nanmax(np.abs(np.diff(ax.lines[0].get_ydata()))) < 1
    plt.close("all")


@pytest.mark.parametrize(
    ("psi", "domain", "message"),
    [
        (lambda x: exp(0.5j * x), RING, "does not join up"),
        (lambda x: 1 + x, RING, "does not join up"),
        (lambda x, t: exp(1j * x * (1 + t)), RING, "does not join up at t = 0.[0-9]"),
        (lambda x: 1, {"boundary": "wall"}, "needs the ends"),
        (lambda x: 1, BOX | {"boundary": "ring"}, "periodic"),
        (lambda x: 1, BOX | {"boundary": ["wall"] * 2}, "one for each of x"),
    ],
)
def test_a_domain_that_does_not_fit_is_refused(psi, domain, message):
    with pytest.raises(ValueError, match=message):
        Wavefunction(psi, **domain)


def test_a_start_beyond_a_wall_is_refused_and_a_current_through_one_is_named():
    with pytest.raises(ValueError, match="beyond a wall"):
        pyatom.simulate(Wavefunction(sloshing, **BOX), 1, start=1.5)
    with pytest.raises(ValueError, match="current through a wall"):
        pyatom.simulate(Wavefunction(lambda x: exp(1j * x), **BOX), 1)


def test_a_domain_is_stored_and_resumed(tmp_path):
    state = Wavefunction(
        lambda x, y: exp(3j * x) * cos(pi * y / 2),
        extent=[(0, 2 * pi), (0, 1)],
        boundary={"x": "periodic", "y": "wall"},
    )
    options = {"dt": 0.5, "trajectories": 8, "seed": 1, "every": 1}
    pyatom.simulate(state, steps=5, out=tmp_path / "run", **options)
    assert pyatom.load(tmp_path / "run").state == state == pickle.loads(pickle.dumps(state))
    resumed = pyatom.resume(tmp_path / "run", 5).trajectory
    assert resumed.equals(pyatom.simulate(state, steps=10, **options).trajectory)
    assert resumed.select((pl.col("x_unwrapped") > 2 * pi).any()).item()
