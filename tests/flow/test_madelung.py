"""The velocities and the quantum potential, as columns and as variables of functions."""

import functools
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pint
import polars as pl
import pytest
from helpers import SIGMAS, assert_same, sigmas

import pyatom
from pyatom import Wavefunction, first_passage, first_time, last_time, simulate

FIELDS = ["v_x", "u_x", "Q"]
PACKET = Wavefunction(
    lambda x, t: (1 + 1j * t) ** -0.5 * np.exp(-((x - 2 * t) ** 2) / (2 + 2j * t) + 2j * (x - t))
)


@functools.cache
def solved():
    return pyatom.evolve(lambda x: np.exp(-x * x / 2 + 2j * x), 0, (-20, 30), duration=3)


def osmotic(x, t):
    return (2 * t - x) / (1 + t * t)


def current(x, t):
    return 2 - t * osmotic(x, t)


def quantum(x, t):
    return 0.5 / (1 + t * t) - 0.5 * osmotic(x, t) ** 2


@pytest.mark.parametrize(
    ("make", "error"), [(lambda: PACKET, 1e-12), (solved, 3e-3)], ids=["formula", "grid"]
)
@pytest.mark.parametrize("options", [{}, {"diffusion": 0, "t0": 3, "backward": True}, {"v_max": 1}])
def test_rows_and_outcomes_hold_the_fields_of_a_packet(make, error, options):
    late = {"late": lambda x: abs(x - 3) < 0.01}
    run = simulate(make(), 1, trajectories=9, columns=["x", *FIELDS], stop=late, seed=1, **options)
    rows, ends = run.trajectory, run.outcomes
    for name, exact in zip(FIELDS, (current, osmotic, quantum), strict=True):
        for found, x, t in [
            (rows[name], rows["x"], rows["t"]),
            (ends[f"{name}_start"], ends["x_start"], run.settings.t0),
            (ends[f"{name}_end"], ends["x_end"], ends["t_end"]),
        ]:
            np.testing.assert_allclose(found, exact(x, t), atol=error, rtol=error)


def twisted(x, y):
    """A level of the round oscillator whose paths are no circles."""
    return ((x + 1j * y) ** 2 + 0.5 * (x * x + y * y - 1)) * np.exp(-(x * x + y * y) / 2)


@pytest.mark.parametrize(
    ("make", "energy"),
    [
        (lambda: Wavefunction(twisted, lambda x, y: (x * x + y * y) / 2), 3),
        (
            lambda: Wavefunction(
                lambda x, y: twisted(x, 3 * y), lambda x, y: (x * x + 9 * y * y) / 2, mass=[1, 9]
            ),
            3,
        ),
        (
            lambda: Wavefunction(
                lambda x, y: (x - 1j * y) * np.exp(-(x * x + y * y) / 4),
                0,
                vector_potential=lambda x, y: (-y / 2, x / 2),
            ),
            0.5,
        ),
        (lambda: pyatom.state("3d+2 + 0.6 3p-1 + 0.3 3s", mass=200), -200 / 18),
    ],
    ids=["formula", "two masses", "Landau", "atom"],
)
def test_a_bohmian_path_in_a_stationary_state_keeps_its_energy(make, energy):
    state = make()
    axes = getattr(state, "coordinates", "xyz")
    speeds = [f"v_{x}" for x in axes]
    options = {"trajectories": 5, "diffusion": 0, "seed": 1, "columns": [*speeds, "V", "Q"]}
    rows = simulate(state, steps=50, method="adaptive", **options).trajectory
    kinetic = 0.5 * (rows[speeds].to_numpy() ** 2 * state.mass).sum(axis=1)
    np.testing.assert_allclose(kinetic + rows["V"] + rows["Q"], energy, rtol=1e-10)
    assert rows["Q"].std() > 0.01 * abs(energy)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Wavefunction(
            lambda x, y: np.array([1, (x + 1j * y) ** 2]) * np.exp(-x * x - y * y), mass=[2, 3]
        ),
        lambda: pyatom.state("2p3/2 m=1/2"),
        lambda: pyatom.state("1s + i 2p+1"),
        lambda: pyatom.state("Li"),
        lambda: Wavefunction(
            lambda x: 2 + np.exp(1j * x), extent=(0, 2 * np.pi), boundary="periodic"
        ),
    ],
    ids=["spinor", "Dirac", "moving atom", "molecule", "ring"],
)
def test_u_and_q_are_the_differences_of_the_density(make):
    state = make()
    axes = [*state.space.axes]
    columns = [*axes, *(f"u_{x}" for x in axes), "Q"]
    options = {"method": "adaptive", "trajectories": 4, "seed": 1}
    rows = simulate(state, steps=1, dt=1e-3, columns=columns, **options).trajectory
    points, h = rows[axes].to_numpy()[:, None], 1e-4 * np.eye(len(axes))
    below, here, above = (
        np.sqrt(state.density(points + k * h, rows["t"].to_numpy()[:, None])) for k in (-1, 0, 1)
    )
    slopes = (above - below) / (2e-4 * here * state.mass)
    np.testing.assert_allclose(rows[columns[len(axes) : -1]], slopes, rtol=1e-4, atol=1e-7)
    bends = (above - 2 * here + below) / (1e-8 * here * state.mass)
    np.testing.assert_allclose(rows["Q"], -0.5 * bends.sum(axis=1), rtol=1e-4, atol=1e-5)


def test_q_of_an_atom_is_right_on_a_node_and_on_the_axis():
    starts = [(2, np.pi / 2, 0), (2, 0, 0)]
    run = simulate("2p0", steps=0, start=starts, trajectories=2, columns="Q")
    np.testing.assert_allclose(run.trajectory["Q"], 0.5 - 0.125)


@pytest.mark.parametrize("method", ["euler", "metropolis"])
def test_the_hand_tuned_kernels_give_the_fields_and_keep_their_paths(method):
    options = {"steps": 40, "trajectories": 3, "seed": 1, "method": method}
    state = pyatom.Hydrogen(2, 1, 1, mass=3)
    rows = simulate(state, columns=["Q", "r", "v_phi", "theta", "u_r"], **options).trajectory
    assert rows.columns[3:] == ["Q", "r", "v_phi", "theta", "u_r"]
    assert rows["r"].equals(simulate(state, **options).trajectory["r"])
    np.testing.assert_allclose(rows["v_phi"], 1 / (3 * rows["r"] * rows["theta"].sin()))
    np.testing.assert_allclose(rows["u_r"], 1 / (3 * rows["r"]) - 0.5, atol=1e-12)
    np.testing.assert_allclose(rows["Q"] + 1.5 * rows["v_phi"] ** 2, 1 / rows["r"] - 3 / 8)


@pytest.mark.parametrize("make", [lambda: PACKET, solved], ids=["formula", "grid"])
@pytest.mark.parametrize("diffusion", [0, 1])
def test_functions_of_the_fields_are_those_of_their_closed_forms(make, diffusion):
    options = {"trajectories": 500, "diffusion": diffusion, "seed": 1, "every": None}
    by_name = {
        "shift": lambda v_x: v_x,
        "inside": lambda Q: Q > 0.05,
        "first": first_time(lambda u_x, x: u_x + x / 4 < -0.2),
        "last": last_time(lambda Q: Q > 0.2),
    }
    by_hand = {
        "shift": current,
        "inside": lambda x, t: quantum(x, t) > 0.05,
        "first": first_time(lambda x, t: osmotic(x, t) + x / 4 < -0.2),
        "last": last_time(lambda x, t: quantum(x, t) > 0.2),
    }
    found, exact, other = (
        simulate(make(), 3, stop={"fast": stop}, observables=observables, **options).outcomes
        for stop, observables in [
            (lambda v_x: v_x > 2.4, by_name),
            (lambda x, t: current(x, t) > 2.4, by_hand),
            (lambda x, t: current(x, t) > 2.5, {}),
        ]
    )
    assert 50 < found["stopped"].count() < 450
    assert found.filter(stopped="fast")["v_x_end"].to_numpy() == pytest.approx(2.4, abs=1e-3)
    # A grid's Q is good to about 1e-3, and with noise an integral is taken at random points.
    allowed = 0.03 if diffusion or make is solved else 1e-7
    for name in ("t_end", *by_name):
        misses = (found[name].fill_null(9) - exact[name].fill_null(9)).abs()
        assert (misses > allowed).mean() < 0.03, name
    assert ((found["t_end"] - other["t_end"]).abs() > 0.03).mean() > 0.1


def test_a_time_of_flight_measures_the_momentum():
    far = first_passage(PACKET, lambda t: t >= 12, diffusion=0, columns="v_x", seed=1)
    speeds = far.outcomes["v_x_end"]
    assert (far.outcomes["v_x_start"] - 2).abs().max() < 1e-12
    assert sigmas((speeds - 2) ** 2, 0.5 * 144 / 145) < SIGMAS < sigmas((speeds - 2) ** 2, 0.45)
    assert far.to_si(far.outcomes)["v_x_end"][0] == pytest.approx(2.18769126e6 * speeds[0])
    with pytest.raises(ValueError, match="a passage keeps no rows"):
        first_passage(PACKET, lambda x: x > 1, columns=["T"])


def test_a_velocity_of_many_particles_is_an_array():
    gas = Wavefunction(lambda x: np.exp(-np.sum(x * x) / 2), particles=12)
    options = {"trajectories": 200, "seed": 1, "steps": 40}
    found = simulate(gas, stop={"far": lambda u_x: np.sum(u_x) > 3}, columns="u_x", **options)
    exact = simulate(gas, stop={"far": lambda x: np.sum(x) < -3}, columns="x", **options)
    assert ((found.outcomes["t_end"] - exact.outcomes["t_end"]).abs() > 1e-3).mean() < 0.03
    assert found.outcomes["stopped"].count() > 50
    assert found.trajectory.columns[3:] == [f"u_x{k}" for k in range(1, 13)]
    np.testing.assert_allclose(found.outcomes["u_x7_end"], -found.outcomes["x7_end"])


def test_the_names_stay_free_for_coordinates_constants_and_observables():
    mode = Wavefunction(lambda Q: np.exp(-Q * Q / 2))
    run = simulate(mode, steps=3, columns=["Q", "u_Q"], seed=1)
    np.testing.assert_allclose(run.trajectory["u_Q"], -run.trajectory["Q"])
    assert run.to_si(run.trajectory)["Q"][0] == pytest.approx(
        5.2917721e-11 * run.trajectory["Q"][0]
    )
    given = {"Q": lambda t, Q=2, v_x=3: Q * v_x + 0 * t}
    assert simulate(PACKET, 1, trajectories=1, observables=given).outcomes["Q"][0] == pytest.approx(
        6
    )
    with pytest.raises(ValueError, match="'v_x_end', which is a column"):
        simulate(PACKET, 1, observables={"v_x_end": lambda v_x: v_x})


def test_q_is_an_energy():
    low = {"low": lambda Q: pint.Quantity(5, "eV") > Q}
    run = simulate(PACKET, 3, start=0, diffusion=0, stop=low, columns="Q")
    assert run.to_si(run.outcomes)["Q_end"][0] == pytest.approx(5 * 1.602176634e-19, rel=1e-6)
    assert run.to_si(run.trajectory)["Q"][0] == pytest.approx(0.5 * 4.35974472e-18)


def test_the_mean_of_q_is_that_of_the_osmotic_energy():
    run = simulate("1s", steps=400, trajectories=64, method="adaptive", columns="Q", seed=1)
    found = run.mean(pl.col("Q")).row(0, named=True)
    assert abs(found["estimate"] - 0.5) < SIGMAS * found["stderr"] < 0.1


def test_a_run_with_fields_and_a_tangent_resumes_and_travels(tmp_path):
    options = {"trajectories": 40, "seed": 1, "dt": 0.125, "every": 1, "snapshots": None}
    options |= {"columns": FIELDS, "stop": {"fast": lambda v_x: v_x > 2.4}}
    options |= {"observables": {"rate": pyatom.lyapunov(), "inside": lambda Q: Q > 0}}
    whole = simulate(solved(), 3, threads=1, **options)
    simulate(solved(), 1, out=tmp_path / "run", **options)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        resumed = pyatom.resume(tmp_path / "run", 3, executor=pool)
    assert_same(whole, resumed, ("trajectory", "outcomes"))
    assert_same(whole, pyatom.load(tmp_path / "run"), ("trajectory", "outcomes"))
