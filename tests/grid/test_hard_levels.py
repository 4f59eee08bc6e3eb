"""Levels that are hard for a grid: at nuclei, near a threshold, and between its points."""

import numpy as np
import pytest
from scipy.linalg import eigvalsh_tridiagonal

from pyatom import eigenstates

TOLERANCE = 0.003


def differences(potential, low, high, count, mass=1):
    """Return the levels by finite differences on two grids, extrapolated."""

    def on(cells):
        x, step = np.linspace(low, high, cells + 1, retstep=True)
        hop = np.full(cells - 1, 1 / (2 * mass * step**2))
        return eigvalsh_tridiagonal(2 * hop + potential(x[1:-1]), -hop[1:], "i", (0, count - 1))

    return (4 * on(40_000) - on(20_000)) / 3


def coulomb(x, y, z):
    return -1 / np.sqrt(x * x + y * y + z * z)


def test_fourteen_levels_of_hydrogen():
    levels = eigenstates(coulomb, [(-28, 29)] * 3, 14)
    assert levels.energies == pytest.approx(-0.5 / np.repeat([1, 4, 9], [1, 4, 9]), rel=TOLERANCE)
    assert len(set(levels.energies[:5])) == 2


def test_two_nuclei_that_are_close_in_a_wide_box():
    """H₂⁺ at its bond length of 2."""
    levels = eigenstates(
        lambda x, y, z: coulomb(x - 1.3, y, z) + coulomb(x + 0.7, y, z), [(-40, 40)] * 3, 1
    )
    assert levels.energies == pytest.approx([-1.102634], rel=TOLERANCE)


def test_each_of_several_nuclei_is_integrated_in_full():
    """They are so far apart that each has its own level, which the others only lower."""
    places = np.array([(-12, 3), (-2, -9), (1, 8), (11, -2)])

    def potential(x, y):
        return -sum(1 / np.hypot(x - a, y - b) for a, b in places)

    distances = np.linalg.norm(places - places[:, None], axis=-1) + np.diag([np.inf] * 4)
    # The second term is the mean over ψ's spread, with ⟨r²⟩ = 3/8.
    exact = np.sort(-2 - (1 / distances + 3 / 32 / distances**3).sum(axis=1))
    assert eigenstates(potential, [(-18, 18)] * 2).energies == pytest.approx(exact, abs=5e-4)


def test_a_nucleus_in_a_magnetic_field():
    field = 2

    def gauge(x, y):
        return -field * y / 2, field * x / 2

    levels = eigenstates(lambda x, y: -1 / np.hypot(x, y), [(-7, 7)] * 2, 1, vector_potential=gauge)
    # The radial equation, by finite volumes.
    r, step = np.linspace(0, 7, 20_001, retstep=True)
    middles = (r[1:] + r[:-1]) / 2
    diagonal = 1 / step**2 - 1 / middles + (field * middles) ** 2 / 8
    beside = -r[1:-1] / np.sqrt(middles[1:] * middles[:-1]) / (2 * step**2)
    exact = eigvalsh_tridiagonal(diagonal, beside, "i", (0, 0))
    assert levels.energies == pytest.approx(exact, rel=TOLERANCE)
    assert exact[0] > -2 * (1 - 5 * TOLERANCE)


def test_a_state_with_a_cusp_has_its_density_drift_and_means():
    mass, charge, centre = 207, 3, np.array([3e-4, -1e-3])
    decay = 2 * mass * charge

    def potential(x, y):
        return -charge / np.hypot(x - centre[0], y - centre[1])

    (level,) = eigenstates(potential, [(-0.01, 0.01)] * 2, 1, mass=mass)
    energy, means = -decay * charge, level.exact()
    assert [means[name] for name in "TVE"] == pytest.approx(
        [-energy, 2 * energy, energy], TOLERANCE
    )
    points = level.sample(5000, 1)
    exact = 2 * decay**2 / np.pi * np.exp(-2 * decay * np.linalg.norm(points - centre, axis=1))
    assert np.abs(exact / level.density(points) - 1).mean() / 2 < TOLERANCE
    for distance in (1, 4, 9):
        drift = level.drift(centre + np.array([0.6, 0.8]) * distance / decay)
        assert drift == pytest.approx(np.array([-0.6, -0.8]) * decay / mass, rel=0.02)


@pytest.mark.parametrize("settings", [{}, {"points": 160, "tolerance": 0.1}])
def test_the_eigensolver_converges_beside_a_cusp(settings):
    levels = eigenstates(lambda x, y: -1 / np.hypot(x, y), [(-12, 12)] * 2, **settings)
    assert levels.energies == pytest.approx(
        [-2, *[-2 / 9] * 3], settings.get("tolerance", TOLERANCE)
    )


def test_a_cusp_meets_a_tight_tolerance():
    levels = eigenstates(lambda x, y: -1 / np.hypot(x, y), [(-9, 9)] * 2, 1, tolerance=1e-6)
    assert levels.energies == pytest.approx([-2], rel=1e-6)


def test_a_lennard_jones_well_past_its_last_bound_level():
    def potential(x):
        return 4 * (x**-12 - x**-6)

    levels = eigenstates(potential, (0, 40), 20, boundary="wall", mass=2000)
    exact = differences(potential, 0.7, 40, 20, 2000)
    assert exact[0] < -0.9 < 0 < exact[-1] < 1e-4
    assert levels.energies == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("place", [30.0, 30.2, 30.3])
def test_the_level_of_a_stiff_well_between_the_points_is_found(place):
    def potential(x):
        return x**2 / 2 - (x**2 / 2 + 9.8) * np.exp(-(((x - place) / 1.5) ** 2))

    exact = differences(potential, -8, 40, 1)
    assert exact[0] < 0.4
    assert eigenstates(potential, (-8, 40), 1, tolerance=0.01).energies == pytest.approx(
        exact, 0.01
    )


def test_a_faint_ripple_with_the_period_of_the_first_grid_is_averaged():
    levels = eigenstates(lambda x: x**2 / 2 + 5e-4 * np.cos(2 * np.pi * 64 * x / 14), (-7, 7), 1)
    assert levels.energies == pytest.approx([0.5], abs=1e-8)


def test_a_loose_tolerance_still_tells_a_doublet_from_a_degenerate_level():
    def double_well(x):
        return (x**2 - 4) ** 2

    split = np.diff(eigenstates(double_well, (-9, 9), 2, tolerance=0.1).energies)
    assert split == pytest.approx(np.diff(differences(double_well, -9, 9, 2)), rel=0.1)
    levels = eigenstates(lambda x, y: (x**2 + y**2) / 2, [(-9, 9), (-10, 11)], 10, tolerance=0.1)
    assert np.unique(levels.energies) == pytest.approx([1, 2, 3, 4], rel=1e-3)
