"""The spherical step against the author's paths, a NumPy twin, and the exact averages."""

import numpy as np
import polars as pl
import pytest
from helpers import (
    CUTOFF,
    DATA,
    SIGMAS,
    UNLIKELY,
    born_p_value,
    born_row,
    last_rows,
    sigmas,
    worst_miss,
)
from twin import spherical_paths

import pyatom


@pytest.mark.parametrize("case", [2, 3, 4])
def test_the_authors_noise_gives_the_authors_paths(case):
    table = pl.read_csv(DATA / "replay.csv", infer_schema_length=None).filter(case=case)
    first = table.row(0, named=True)
    run = pyatom.simulate(
        (first["n"], first["l"], first["m"]),
        dt=first["dt"],
        v_max=first["v_max"],
        start=(first["r"], first["theta"], 0),
        noise=table.select("xi_r", "xi_theta", "xi_phi").fill_null(0).to_numpy()[None],
        every=1,
    )
    rows = run.trajectory.head(table.height)
    for name in ("r", "theta", "phi_unwrapped"):
        np.testing.assert_allclose(rows[name], table[name], rtol=0, atol=1e-7)
    for name in ("T_r", "T_theta", "T_phi"):
        np.testing.assert_allclose(rows[name], table[name], rtol=1e-6)


@pytest.mark.parametrize(
    "numbers",
    [(1, 0, 0, 1), (2, 0, 0, 1), (2, 1, 0, 1), (3, 2, -2, 1), (5, 3, 1, 7.5), (14, 4, -1, 30)],
)
def test_every_column_and_average_equals_the_twins(numbers):
    state, rng = pyatom.Hydrogen(*numbers), np.random.default_rng(1)
    start = rng.uniform([0, 0, -9], [3 * state.n / state.Z, np.pi, 9], (37, 3))
    noise, dt, v_max = rng.standard_normal((37, 40, 3)), 0.02 / state.Z**2, 1.5 * state.Z
    run = pyatom.simulate(
        state, dt=dt, v_max=v_max, trajectories=37, start=start, noise=noise, every=1
    )
    columns, averages = spherical_paths(*numbers, start, noise, dt, v_max)
    for name in set(run.settings.columns) - {"phi"}:
        np.testing.assert_allclose(
            run.trajectory[name].to_numpy().reshape(-1, 37).T, columns[name], 1e-6, 1e-7
        )
    for name in run.averages.columns[1:]:
        np.testing.assert_allclose(run.averages[name], averages[name], 1e-6, 1e-7, err_msg=name)
    assert averages["crossings"].any() == (state.n - 1 > abs(state.m))


@pytest.mark.parametrize(
    "numbers",
    [(1, 0, 0), (2, 1, 1), (2, 1, -1), (3, 2, 2), (2, 0, 0), (2, 1, 0), (3, 1, 1), (4, 2, -1)],
)
def test_ensembles_match_the_born_averages(numbers):
    run = pyatom.simulate(numbers, steps=5000, dt="5 zs", trajectories=6000, seed=1, every=5000)
    expected = born_row(*numbers)
    assert worst_miss(run, expected)[0] < SIGMAS
    assert sigmas(run.averages["r"], 1.1 * expected["r"]) > SIGMAS
    for coordinate in ("r", "theta", "phi"):
        assert born_p_value(run.state, coordinate, last_rows(run)[coordinate]) > UNLIKELY


def test_a_small_cap_fails_the_same_comparison():
    run = pyatom.simulate(
        "2s", steps=5000, dt="5 zs", trajectories=6000, seed=1, v_max="0.01 c", every=None
    )
    assert worst_miss(run, born_row(2, 0, 0))[0] > SIGMAS


def test_a_point_start_relaxes_to_the_born_law():
    run = pyatom.simulate("1s", 25, dt=0.002, trajectories=4000, start=(4, 1, 0), seed=1, every=500)
    for coordinate in ("r", "theta", "phi"):
        assert born_p_value(run.state, coordinate, last_rows(run)[coordinate]) > UNLIKELY
        assert (
            born_p_value(run.state, coordinate, run.trajectory.filter(step=500)[coordinate])
            < UNLIKELY
        )


@pytest.mark.parametrize("cap", [0.01, 0.1, 1.0])
def test_the_coarse_step_has_the_bias_and_crossings_of_its_exact_chain(cap):
    expected = CUTOFF.filter(dt_zs=100, v_max_over_c=cap).row(0, named=True)
    run = pyatom.simulate(
        "2s",
        "0.2 ps",
        dt="100 zs",
        v_max=f"{cap} c",
        trajectories=48,
        seed=1,
        every=None,
        snapshots=["0.02 ps"],
    )
    # The first tenth is dropped: this chain's stationary law is not Born's.
    early, whole = run.running.partition_by("t")
    energy = (whole["T_r"] - 0.1 * early["T_r"]) / 0.9
    rate = (whole["crossings"] - early["crossings"]) / 0.18
    assert sigmas(energy, expected["T_r"], 0.002 * expected["T_r"]) < SIGMAS
    assert sigmas(rate, expected["crossings_per_ps"], 0.002 * expected["crossings_per_ps"]) < SIGMAS
    assert sigmas(rate, 3 * expected["crossings_per_ps"]) > SIGMAS


@pytest.mark.parametrize("m", [1, -1])
def test_circulation_follows_the_sign_of_m(m):
    run = pyatom.simulate((2, 1, m), "20 fs", dt="50 zs", trajectories=16, seed=1, every=None)
    for name in ("L_z", "winding_rate", "b_phi"):
        assert np.sign(run.averages[name].mean()) == m
        assert sigmas(run.averages[name], 0) > SIGMAS


def test_strong_order_is_one_in_r_and_a_half_in_the_angles():
    """The noise in r is additive, and that in the angles is divided by r."""
    fine, counts = np.random.default_rng(1).standard_normal((400, 4096, 3)), [8, 16, 32, 64, 128]

    def ends(steps, scale=1.0):
        noise = scale * fine.reshape(400, steps, -1, 3).sum(axis=2) * np.sqrt(steps / 4096)
        run = pyatom.simulate(
            "2p+1", dt=0.25 / steps, trajectories=400, start=(4, 1.3, 0), noise=noise, every=steps
        )
        return last_rows(run).select("r", "theta", "phi_unwrapped").to_numpy()

    def orders(scale):
        errors = [np.abs(ends(steps, scale) - ends(4096)).mean(axis=0) for steps in counts]
        return -np.polyfit(np.log(counts), np.log(errors), 1)[0]

    np.testing.assert_allclose(orders(1.0), [1, 0.5, 0.5], atol=0.1)
    assert np.all(orders(1.1) < 0.3)


def test_without_radial_noise_1s_stays_on_its_sphere():
    rows = pyatom.simulate(
        "1s", "200 as", start=(1, np.pi / 2, 0), radial_noise=False, seed=1
    ).trajectory
    np.testing.assert_allclose(rows["r"], 1, atol=1e-12)
    assert np.ptp(rows["theta"].to_numpy()) > 1
