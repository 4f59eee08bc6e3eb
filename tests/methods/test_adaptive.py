"""The adaptive method, against closed forms, quadrature and SciPy's integrator."""

import math

import numpy as np
import polars as pl
import pytest
from helpers import SIGMAS, UNLIKELY, born_p_value, born_row, last_rows, sigmas, worst_miss
from scipy import integrate

import pyatom

BEAT = 2 * np.pi / 0.375
WELL = pyatom.Wavefunction(lambda x: np.exp(-(x**2) / 2), lambda x: x**2 / 2)


def simulate(state, duration=None, **options):
    defaults = {"method": "adaptive", "seed": 1, "every": None, "snapshots": 4, "threads": 1}
    return pyatom.simulate(state, duration, **defaults | options)


@pytest.mark.parametrize("numbers", [(1, 0, 0), (2, 0, 0), (2, 1, 0), (2, 1, 1), (4, 3, -2)])
def test_averages_are_the_born_ones(numbers):
    run, expected = simulate(numbers, steps=200, trajectories=1000), born_row(*numbers)
    del expected["winding_rate"]
    assert worst_miss(run, expected)[0] < SIGMAS
    assert sigmas(run.averages["r"], 1.05 * expected["r"]) > SIGMAS
    assert run.averages["crossings"].sum() == 0


@pytest.mark.parametrize(
    ("state", "potential"),
    [
        (lambda: pyatom.Hydrogen(1, Z=92), -(92**2)),
        (lambda: pyatom.Hydrogen(100, 99, 99), -1e-4),
        (lambda: pyatom.CentralState(lambda r: 400**2 * (r - 5) ** 2 / 2), 100),
    ],
)
def test_the_defaults_follow_the_state(state, potential):
    run = simulate(state(), steps=300, trajectories=300)
    assert (
        sigmas(run.averages["V"], potential) < SIGMAS < sigmas(run.averages["V"], 1.1 * potential)
    )
    assert 5 < run.averages["inner_steps"].mean() / 300 < 50


def test_paths_do_not_leak_into_the_inner_shell_of_a_nearly_real_sum():
    def miss(refine):
        run = simulate("2s + 1e-6 3s", 2000, dt=2000, trajectories=500, refine=refine)
        return sigmas(run.outcomes["r_end"] < 2, 1 - 7 * math.exp(-2))

    assert miss(1) < SIGMAS < miss(0.5)


def test_dt_only_sets_when_paths_are_recorded():
    coarse, fine = (simulate("1s", 200, dt=dt, trajectories=300) for dt in (200, 0.5))
    assert max(sigmas(run.averages["V"], -1) for run in (coarse, fine)) < SIGMAS
    twice = simulate("1s", 200, dt=200, trajectories=300, refine=2)
    ratio = twice.averages["inner_steps"].mean() / coarse.averages["inner_steps"].mean()
    assert ratio == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("diffusion", [0, 0.3, 1])
def test_a_moving_state_keeps_its_born_law(diffusion):
    state, end = pyatom.state("1s + 2p0"), 2.5 * BEAT
    run = simulate(state, steps=1, dt=end, trajectories=4000, diffusion=diffusion, every=1)
    rows = last_rows(run)
    for coordinate in ("r", "theta"):
        assert born_p_value(state, coordinate, rows[coordinate], end) > UNLIKELY
    assert born_p_value(state, "theta", rows["theta"], 0) < UNLIKELY
    z = rows["r"] * rows["theta"].cos()
    assert sigmas(z, -128 * math.sqrt(2) / 243) < SIGMAS < sigmas(z, 0)


def test_a_rydberg_packet_has_its_energy():
    packet = pyatom.Superposition(
        {(n, 1, 0): math.exp(-((n - 30) ** 2) / 18) for n in range(24, 37)}
    )
    run = simulate(packet, steps=40, trajectories=256)
    assert sigmas(run.averages["E"], packet.energy) < SIGMAS
    assert sigmas(run.averages["E"], 1.2 * packet.energy) > SIGMAS


def test_bohms_paths_follow_an_independent_integrator_past_moving_nodes():
    state = pyatom.state("1s + 2p0")
    # At t = 0 and half a beat later ψ is real, and its node sweeps through these starts.
    starts = np.array([[r, theta, 0] for r in (0.5, 2, 4) for theta in (0.3, 1.5, 2.4, 3)])
    columns = ["x", "y", "z"]
    run = simulate(
        state,
        steps=1,
        dt=BEAT,
        trajectories=12,
        start=starts,
        diffusion=0,
        every=1,
        columns=columns,
    )

    def velocity(t, flat):
        fields = pyatom.control.fields(state, flat.reshape(-1, 3), t)
        return fields.select("v_x", "v_y", "v_z").to_numpy().ravel()

    first = run.trajectory.filter(step=0).select(columns).to_numpy()
    exact = integrate.solve_ivp(velocity, (0, BEAT), first.ravel(), "DOP853", rtol=1e-9, atol=1e-9)
    assert np.abs(exact.y.T - first.ravel()).max() > 1
    assert last_rows(run).select(columns).to_numpy().ravel() == pytest.approx(
        exact.y[:, -1], abs=1e-5
    )


def capped_kinetic_energy(cap):
    """T_r of 2s under the density r² exp(2∫cap(u) dr)."""
    r = np.linspace(1e-6, 60, 600_000)
    u = np.clip(1 / (r - 2) - 0.5, -cap, cap)
    density = r**2 * np.exp(2 * integrate.cumulative_trapezoid(u, r, initial=0))
    return np.sum(density * u**2 / 2) / density.sum()


def test_with_a_cap_it_is_the_capped_process():
    run = simulate("2s", 2000, trajectories=100, v_max=1)
    assert sigmas(run.averages["T_r"], capped_kinetic_energy(1)) < SIGMAS
    assert sigmas(run.averages["T_r"], capped_kinetic_energy(1.3)) > SIGMAS
    assert run.averages["crossings"].sum() > 1000
    assert any("capped process" in note for note in run.notes)


def test_with_none_a_path_keeps_to_its_lobe_and_a_note_says_so():
    run = simulate("2s", steps=2000, trajectories=8, start=(2.001, 1, 0), every=1, refine=0.25)
    assert run.trajectory["r"].min() > 2
    assert any("one path samples one lobe" in note for note in run.notes)
    assert not any("one lobe" in note for note in simulate("2p+1", steps=9, trajectories=900).notes)


@pytest.mark.parametrize(
    ("state", "start"),
    [
        ("1s", (0, 0, 0)),
        ("2s", (2, 1, 0)),
        ("2p0", (1, np.pi / 2, 0)),
        ("2p+1", (1, 0, 0)),
        ("3dxy", (0, 0, 0)),
        ("1s + 2p0", (0, 0, 0)),
    ],
)
def test_a_path_that_starts_on_a_node_or_the_nucleus_moves_on(state, start):
    run = simulate(state, steps=3, trajectories=50, start=start, every=1)
    assert np.isfinite(run.trajectory.to_numpy()).all()
    assert np.isfinite(run.averages.to_numpy()).all()
    assert last_rows(run)["r"].n_unique() == 50
    assert run.averages["inner_steps"].max() < 10_000


def test_columns_keep_their_meaning():
    state = pyatom.state("2s + i 3d+1")
    run = simulate(state, steps=20, trajectories=5, every=1, columns=state.report.columns)
    rows = run.trajectory
    fields = pyatom.control.fields(state, rows.select("x", "y", "z"), rows["t"])
    speed = sum(fields[f"b_{axis}"] ** 2 for axis in "xyz")
    assert np.allclose(rows["b_r"] ** 2 + rows["b_theta"] ** 2 + rows["b_phi"] ** 2, speed)
    kinetic = sum(fields[f"{part}_{axis}"] ** 2 for part in "uv" for axis in "xyz") / 2
    assert np.allclose(rows["E"], kinetic - 1 / rows["r"])
    assert np.allclose(rows["x"], rows["r"] * rows["theta"].sin() * rows["phi_unwrapped"].cos())
    assert rows["t"].equals(rows["step"] * run.settings.dt)


def test_l_z_comes_from_the_increments_with_their_noise():
    averages = simulate("2p+1", 400, trajectories=1000).averages
    # ⟨r² sin²θ⟩ = 24.
    squares = (averages["L_z"] - 1) ** 2
    assert sigmas(squares, 24 / 400) < SIGMAS < sigmas(squares, 0.5 * 24 / 400)
    assert sigmas(averages["winding_rate"], 1 / 8) < SIGMAS < sigmas(averages["winding_rate"], 0.1)


def test_histograms_count_every_record():
    run = simulate("2p0", steps=50, trajectories=400, every=1)
    bins = run.histograms.filter(coordinate="theta", t=run.settings.duration)
    edges = np.append(bins["left"], bins["right"][-1])
    rows = run.trajectory.filter(pl.col("step") < 50)
    assert bins["count"].to_list() == np.histogram(rows["theta"], edges)[0].tolist()


def test_a_real_orbital_gets_errors_from_a_hundred_starts():
    summary = simulate("3dxy", steps=20, trajectories=100).summary()
    assert summary["stderr"].null_count() == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"refine": 0}, "refine=0 must be at least 0.25"),
        ({"refine": 2, "method": "euler"}, "method='euler' has none"),
        ({"noise": np.zeros((1, 1, 3))}, "cannot take noise"),
        ({"radial_noise": False}, "needs the spherical step"),
        ({"dt": 1e20}, "more inner steps than a path can count"),
    ],
)
def test_what_it_cannot_do_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        simulate("1s", steps=1, **options)


def test_metropolis_on_tapes_has_no_bias_at_a_large_step():
    state = pyatom.Wavefunction(lambda x: x * np.exp(-(x**2) / 2), lambda x: x**2 / 2)
    run = simulate(state, steps=1000, dt=1.5, trajectories=500, method="metropolis")
    assert sigmas(run.averages["V"], 0.75) < SIGMAS < sigmas(run.averages["V"], 0.765)
    assert 0.3 < run.averages["acceptance"].mean() < 0.9
    assert run.averages["crossings"].sum() > 1000
    turning = pyatom.Wavefunction(lambda x, y: (x + 1j * y) * np.exp(-(x**2) - y**2))
    with pytest.raises(ValueError, match="needs a real ψ"):
        simulate(turning, method="metropolis")


@pytest.mark.parametrize("duration", [1.4, 0.4, 1e-3, 7.3, 100 / 3])
def test_with_no_dt_a_run_ends_at_its_duration(duration):
    run = simulate(WELL, duration, every=1)
    assert run.trajectory["t"][-1] == pytest.approx(duration, rel=3e-16)
    assert run.averages["inner_steps"][0] > 0


def test_a_whole_number_of_default_intervals_keeps_them():
    usual = simulate("2s", steps=1).settings.dt
    assert simulate("2s", 7 * usual).settings.dt == usual
    assert simulate("2s", 7.3, dt=1).settings.duration == 7


def test_a_resumed_run_says_if_it_cannot_end_where_asked(tmp_path):
    simulate(WELL, 1.4, out=tmp_path / "run")
    with pytest.warns(UserWarning, match="will end at .* and not at"):
        assert pyatom.resume(tmp_path / "run", 3).settings.duration == 2.8
