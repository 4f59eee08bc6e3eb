"""The control fields and their equations."""

import numpy as np
import pytest
from helpers import SIGMAS, sigmas

import pyatom
from pyatom import control

MOVING = pyatom.Superposition({"1s": 1, "2p+1": 1j, "3d-2": 0.5 - 0.2j, "3s": 0.3})


@pytest.mark.parametrize(
    "state", ["1s", "2s", "2p0", "3d-1", "sp3", pyatom.Hydrogen(40, 12, 7, Z=3), MOVING], ids=str
)
def test_only_kappa_minus_one_solves_the_equations(state):
    xyz, times = pyatom.state(state).sample(500, seed=1), np.linspace(0, 50, 500)
    found = control.residuals(state, xyz, times)
    assert (found["hjb"].abs() / found["hjb_scale"]).max() < 1e-10
    assert (found["fokker_planck"].abs() / found["fokker_planck_scale"]).max() < 1e-10
    for kappa in (0, 1):
        wrong = control.residuals(state, xyz, times, kappa)
        assert (wrong["hjb"].abs() / wrong["hjb_scale"]).median() > 1e-3


def test_a_wrong_energy_leaves_a_residual():
    state = pyatom.CentralState(lambda r: r**2 / 2, 1, 1, 1)
    xyz = state.sample(50, seed=1)
    assert control.residuals(state, xyz)["hjb"].abs().max() < 1e-5
    wrong = pyatom.Wavefunction(lambda x, t: np.exp(-x * x / 2 - 0.6j * t), lambda x: x * x / 2)
    np.testing.assert_allclose(control.residuals(wrong, xyz[:, 0])["hjb"], 0.1, 1e-3)


def test_fields_of_2p_plus_1_in_closed_form():
    row = control.fields("2p+1", [0, 3, 0], t=2).row(0, named=True)
    density, phase, u = 9 * np.exp(-3) / (64 * np.pi), 0.25 - np.pi / 2, 1 / 3 - 1 / 2
    expected = {
        "P": density,
        "S": phase,
        "U": -phase,
        "J": -phase - np.log(density) / 2,
        "V": -1 / 3,
    }
    expected |= {
        "v_x": -1 / 3,
        "u_y": u,
        "b_x": -1 / 3,
        "b_y": u,
        "b_minus_y": -u,
        "j_x": -density / 3,
    }
    expected |= {
        "running_cost": (1 / 9 - u * u) / 2 + 1 / 3,
        "quantum_potential": -1 / 8 + 1 / 3 - 1 / 18,
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected)


def test_the_drift_is_minus_the_gradient_of_j():
    point = np.array([0.7, -1.1, 0.4])
    ahead, behind = (
        control.fields(MOVING, point + sign * 1e-6 * np.eye(3), 5)["J"] for sign in (1, -1)
    )
    np.testing.assert_allclose((behind - ahead) / 2e-6, MOVING.drift(point, 5), 1e-7)


def test_fields_hold_no_nan_on_nodes():
    for name in ("2s", "2px", "2p+1", "3d0"):
        for frame in (
            function(name, [[0, 0, 0], [0, 2, 0], [0, 0, 2]])
            for function in (control.fields, control.residuals)
        ):
            assert not np.isnan(frame.to_numpy()).any()


@pytest.mark.parametrize("state", ["2p+1", pyatom.Superposition({"1s": 1, "2p+1": 1})], ids=str)
def test_mean_velocities_of_paths_are_the_forward_and_backward_drifts(state):
    run = pyatom.simulate(
        state, steps=4000, dt=0.005, trajectories=2000, seed=1, every=8, columns=["x", "y", "z"]
    )
    xyz, lag = run.trajectory.select("x", "y", "z").to_numpy().reshape(-1, 2000, 3), 0.04
    here, times = xyz[1:-1], run.trajectory["t"].to_numpy().reshape(-1, 2000)[1:-1]
    forward, backward = (xyz[2:] - here) / lag, (here - xyz[:-2]) / lag
    worst_swapped = 0
    for centre in ([2, 0, 0], [0, -2, 0], [-1.5, 0, 1.5], [0, 4, -1]):
        inside = np.all(np.abs(here - centre) < 0.8, axis=-1)
        fields = control.fields(state, here[inside], times[inside])
        b, b_minus = (
            fields.select(f"{name}_{axis}" for axis in "xyz").to_numpy()
            for name in ("b", "b_minus")
        )
        assert np.all(sigmas(forward[inside] - b, 0) < SIGMAS)
        assert np.all(sigmas(backward[inside] - b_minus, 0) < SIGMAS)
        worst_swapped = max(worst_swapped, *sigmas(backward[inside] - b, 0))
    assert worst_swapped > SIGMAS


PACKET = pyatom.Wavefunction(lambda x, t: (1 + 1j * t) ** -0.5 * np.exp(-(x**2) / (2 + 2j * t)))


@pytest.mark.parametrize(
    "form",
    [
        lambda rows: rows,
        lambda rows: rows.lazy(),
        lambda rows: rows.to_pandas().set_index("t"),
        lambda rows: rows.rename({"t": "time"}).to_dict(),
    ],
)
def test_a_frame_is_read_at_its_own_times(form):
    rows = pyatom.simulate(PACKET, 2, start=1.5, diffusion=0).trajectory
    x, t, frame = rows["x"].to_numpy(), rows["t"].to_numpy(), form(rows)
    spread = 1 + t * t
    assert control.fields(PACKET, frame)["v_x"].to_numpy() == pytest.approx(x * t / spread)
    assert control.residuals(PACKET, frame)["t"].equals(rows["t"])
    assert PACKET.drift(frame)[:, 0] == pytest.approx(x * (t - 1) / spread)
    density = np.exp(-x * x / spread) / np.sqrt(np.pi * spread)
    assert PACKET.density(frame) == pytest.approx(density)
    assert abs(PACKET.psi(frame)) ** 2 == pytest.approx(density)
    assert not control.fields(PACKET, frame, t=0)["v_x"].to_numpy().any()


def test_an_arrival_is_read_at_the_time_of_the_state():
    found = pyatom.first_passage(PACKET, lambda x: x >= 3, start=2, t0=1, diffusion=0)
    assert control.fields(PACKET, found.times)["t"][0] == pytest.approx(np.sqrt(3.5), rel=1e-3)
