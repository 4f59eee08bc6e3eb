"""States of any central potential."""

import math

import numpy as np
import pytest
from helpers import SIGMAS, last_rows, sigmas, worst_miss
from scipy import optimize, special

import pyatom
from pyatom import CentralState


def square_well(depth, radius):
    """The lowest s level, from k cot(ka) = −κ."""
    k = optimize.brentq(
        lambda k: k / math.tan(k * radius) + math.sqrt(2 * depth - k * k),
        0.5 * math.pi / radius,
        min(math.pi / radius, math.sqrt(2 * depth)) * (1 - 1e-12),
        xtol=1e-15,
    )
    return lambda r: np.where(r < radius, -depth, 0.0), 0, 0, k * k / 2 - depth


@pytest.mark.parametrize(
    ("n", "l", "m"), [(1, 0, 0), (2, 0, 0), (2, 1, 1), (4, 1, -1), (6, 5, 2), (15, 3, 0)]
)
def test_coulomb_gives_hydrogen(n, l, m):
    solved, exact = CentralState(lambda r: -1 / r, n - l - 1, l, m), pyatom.Hydrogen(n, l, m)
    xyz = np.concatenate([exact.sample(500, seed=1), [[1e-3, 1e-3, 2e-3], [3 * n * n, n, 20]]])
    assert solved.energy == pytest.approx(exact.energy, rel=1e-9)
    np.testing.assert_allclose(solved.drift(xyz), exact.drift(xyz), 1e-6, 1e-7)
    np.testing.assert_allclose(solved.psi(xyz, 2), exact.psi(xyz, 2), 1e-6)
    assert solved.exact() == pytest.approx(exact.exact(), rel=1e-7)
    runs = [
        pyatom.simulate(state, steps=300, trajectories=9, seed=1, start=(n, 1, 0))
        for state in (solved, exact)
    ]
    np.testing.assert_allclose(
        runs[0].trajectory.to_numpy(), runs[1].trajectory.to_numpy(), 1e-4, 1e-6
    )


@pytest.mark.parametrize(
    ("potential", "nodes", "l", "energy"),
    [
        *(
            (lambda r: r**2 / 2, nodes, l, 2 * nodes + l + 1.5)
            for nodes, l in ((0, 0), (1, 2), (7, 4))
        ),
        (lambda r: -1e4 / r, 1, 0, -1e8 / 8),
        (lambda r: -1e-4 / r, 0, 1, -1e-8 / 8),
        (lambda r: 1e-12 * r**2 / 2, 1, 0, 3.5e-6),
        (lambda r: r**2 / 2 + 1000, 0, 0, 1001.5),
        (lambda r: r / 2, 2, 0, -special.ai_zeros(3)[0][2] / 2),
        (lambda r: -1.98 / (np.exp(1.98 * r) - 1), 0, 0, -(0.01**2) / 2),
        (lambda r: 50 * (1 - np.exp(20 - r)) ** 2, 2, 0, 25 - 2.5**2 / 2),
        (lambda r: 1 / r**2 - 1 / r, 0, 0, -1 / 8),
        square_well(5, 1.3),
        square_well(1.25, 1),
        square_well(500, 1.1),
        square_well(0.01, 300),
    ],
)
def test_deep_shallow_and_wide_wells(potential, nodes, l, energy):
    state = CentralState(potential, nodes, l)
    assert state.energy == pytest.approx(energy, rel=2e-8)
    exact = state.exact()
    assert exact["T_r"] + exact["T_theta"] == pytest.approx(state.energy - exact["V"], rel=1e-3)


def test_screened_coulomb():
    assert CentralState(lambda r: -np.exp(-0.1 * r) / r).energy == pytest.approx(
        -0.407058, abs=5e-7
    )


def test_the_deeper_of_two_separate_wells_holds_the_ground_state():
    state = CentralState(lambda r: np.minimum(2 * (r - 5) ** 2 - 0.1, 2 * (r - 13) ** 2))
    assert state.energy == pytest.approx(0.9)
    assert state.exact()["r"] == pytest.approx(5)


@pytest.mark.parametrize(
    "settings", [{"method": "metropolis"}, {"dt": 2e-4, "v_max": 100}], ids=["metropolis", "euler"]
)
@pytest.mark.parametrize(
    ("potential", "nodes", "l", "m"),
    [(lambda r: r**2 / 2, 1, 2, 1), (lambda r: -np.exp(-0.1 * r) / r, 0, 1, -1)],
)
def test_simulated_energies_are_the_solved_ones(potential, nodes, l, m, settings):
    state = CentralState(potential, nodes, l, m)
    run = pyatom.simulate(
        state, steps=2000, trajectories=2000, seed=1, every=20, columns=["r"], **settings
    )
    assert worst_miss(run, state.exact())[0] < SIGMAS
    inverse_r2 = np.mean(run.trajectory["r"].to_numpy().reshape(-1, 2000) ** -2, axis=0)
    angular = (run.averages["T_theta"] + run.averages["T_phi"]).to_numpy()
    assert (
        sigmas(angular - l * (l + 1) * inverse_r2 / 2, 0)
        < SIGMAS
        < sigmas(angular - l * l * inverse_r2 / 2, 0)
    )


@pytest.mark.parametrize("method", ["euler", "metropolis"])
def test_a_path_beyond_the_table_returns(method):
    state = CentralState(lambda r: r**2 / 2)
    assert state.orbitals.eigenstate.cell_edges[-1] < 100
    run = pyatom.simulate(state, 100, dt=0.01, start=(100, 1, 0), seed=1, method=method)
    assert np.isfinite(run.trajectory.to_numpy()).all()
    assert last_rows(run)["r"].item() < 5


@pytest.mark.parametrize(
    ("potential", "nodes", "message"),
    [
        (lambda r: -np.exp(-2 * r) / r, 0, "no bound state"),
        (lambda r: -np.exp(-0.5 * r) / r, 3, "no bound state with nodes=3"),
        (lambda r: 1 / r, 0, "no bound state"),
        (lambda r: 0 * r, 0, "no bound state"),
        (lambda r: -r, 0, "no bound state"),
        (lambda r: -1 / r**2, 0, "falls to the centre"),
        (lambda r: -1e-3 / r**3 + r, 0, "falls to the centre"),
        (lambda r: r * np.nan, 0, "NaN"),
        (lambda r: np.where(r > 5, np.nan, -1 / r), 0, "NaN.*r = 5"),
        (lambda r: np.sqrt(r - 1), 0, "NaN"),
        (lambda r: 1.0, 0, "shape"),
        (lambda r: r[:, None], 0, "shape"),
        (lambda r: 1j * r, 0, "real"),
        (lambda r: -math.exp(-r), 0, "NumPy"),
        ("-1/r", 0, "function"),
        (lambda r: -1 / r, 100, "nodes=100"),
    ],
)
def test_impossible_potentials(potential, nodes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        CentralState(potential, nodes)
