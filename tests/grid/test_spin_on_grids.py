"""Two components, magnetic fields and unequal masses, for `eigenstates` and `Grid`."""

import numpy as np
import pytest
from helpers import sigmas

import pyatom
from pyatom import Grid, eigenstates

X = np.linspace(-6, 6, 72)
GAUSSIAN = np.exp(-(X[:, None] ** 2 + X**2) / 2)


def turned(state, start, time):
    """Return the angle through which Bohm's path turns about the origin, and its last radius."""
    rows = pyatom.simulate(state, time, dt=time / 20, start=start, diffusion=0).trajectory
    place = rows["x"].to_numpy() + 1j * rows["y"].to_numpy()
    return np.ptp(np.unwrap(np.angle(place))) * np.sign(np.angle(place[1])), abs(place[-1])


def test_a_landau_level_is_the_same_in_any_gauge():
    found = []
    for gauge in (lambda x, y: (-y, x), lambda x, y: (1 - y, x - 0.5), lambda x, y: (0, 2 * x)):
        (level,) = eigenstates(0, [(-3.6, 3.6)] * 2, 1, points=36, vector_potential=gauge)
        found.append([level.energy, *turned(level, (1, 0), 2)])
        radii = np.square(level.sample(4000, 1)).sum(axis=1)
        assert sigmas(radii, 1) < 4 < sigmas(radii, 1.15)
    # The walls of the square box bend the orbit a little.
    assert found[0] == pytest.approx([1, 2, 1], rel=0.01)
    assert np.ptp(found, axis=0).max() < 1e-4


def test_a_ring_feels_the_flux_through_it():
    levels = eigenstates(0, (0, 2 * np.pi), 3, boundary="periodic", vector_potential=lambda x: 0.3)
    assert levels.energies == pytest.approx(np.array([0.3, 0.7, 1.3]) ** 2 / 2)
    assert levels[1].drift([1.0]) == pytest.approx([-0.7])


def test_a_grid_with_a_vector_potential_has_the_kinetic_current():
    shifted = GAUSSIAN * np.exp(-0.7j * X[:, None])
    state = Grid(shifted, {"x": X, "y": X}, potential=0, vector_potential=lambda x, y: (0.7 - y, x))
    assert state.energy == pytest.approx(1, abs=1e-5)
    assert turned(state, (1, 0), 2) == pytest.approx((2, 1), abs=1e-3)
    with pytest.raises(ValueError, match="vector_potential"):
        pyatom.simulate(Grid(shifted, {"x": X, "y": X}), 1)


def test_the_spin_current_turns_a_path_unless_it_is_left_out():
    values = GAUSSIAN[..., None] * [np.cos(0.3), 1j * np.sin(0.3)]
    state = Grid(values, {"x": X, "y": X})
    assert turned(state, (1, 0), 2) == pytest.approx((2 * np.cos(0.6), 1), abs=1e-4)
    rows = pyatom.simulate(state, steps=2, columns=["s_y", "s_z"], seed=1).trajectory
    assert rows.select("s_y", "s_z").row(2) == pytest.approx([np.sin(0.6) / 2, np.cos(0.6) / 2])
    assert state.psi([0, 0]) == pytest.approx(np.pi**-0.5 * values[0, 0] / GAUSSIAN[0, 0], rel=1e-5)
    assert state.density([0, 0]) == pytest.approx(1 / np.pi, rel=1e-5)
    still = Grid(values, {"x": X, "y": X}, spin_current=False)
    assert still.drift([1, 0]) == pytest.approx([-1, 0], abs=1e-4)


def test_a_matrix_potential_splits_the_levels_and_their_sum_precesses():
    levels = eigenstates(lambda x: [[x**2 / 2, -0.2j], [0.2j, x**2 / 2]], (-9, 9), 3)
    assert levels.energies == pytest.approx([0.3, 0.7, 1.3])
    assert levels[0].exact() == pytest.approx({"x": 0, "T": 0.25, "V": 0.05, "E": 0.3}, abs=1e-8)
    run = pyatom.simulate(levels[0] + levels[1], 8, dt=1, columns=["s_x", "s_y", "s_z"], seed=1)
    spin = run.trajectory.select("s_x", "s_y", "s_z").to_numpy()
    assert spin @ spin[0] == pytest.approx(np.cos(0.4 * np.arange(9)) / 4, abs=1e-6)
    with pytest.raises(ValueError, match="not Hermitian"):
        eigenstates(lambda x: [[x, 1j], [1j, x]], (-1, 1))


def test_each_coordinate_has_its_own_mass():
    def well(x, y):
        return (x**2 + y**2) / 2

    (level,) = eigenstates(well, [(-6, 6), (-1, 1)], 1, mass=(1, 1836))
    assert level.energy == pytest.approx(0.5 + 0.5 / 1836**0.5)
    run = pyatom.simulate(level, 4, dt=2, trajectories=3000, seed=1)
    first, last = (run.trajectory.filter(step=step).select("x", "y").to_numpy() for step in (0, 2))
    variances, rates = 0.5 / np.sqrt([1, 1836]), 1 / np.sqrt([1, 1836])
    assert sigmas(last**2, variances).max() < 4
    assert sigmas((last - first) ** 2, 2 * variances * (1 - np.exp(-4 * rates))).max() < 4
    assert sigmas((last - first) ** 2, 2 * variances * (1 - np.exp(-4)))[1] > 4
