"""Solved states with two components, and in magnetic fields."""

import numpy as np
import pytest
from helpers import SIGMAS, sigmas

import pyatom

pytestmark = pytest.mark.filterwarnings(
    "error:The (grid|box|solver|potential):pyatom.AccuracyWarning"
)


def ends(state, **options):
    return pyatom.simulate(state, seed=1, every=None, **options).outcomes


def test_a_stern_gerlach_packet_splits_by_the_angle_of_its_spin():
    angle = np.pi / 3

    def packet(z):
        return np.cos(angle / 2) * np.exp(-(z**2) / 4), np.sin(angle / 2) * np.exp(-(z**2) / 4)

    state = pyatom.evolve(packet, lambda z: [[-2 * z, 0], [0, 2 * z]], (-22, 22), duration=3)
    up = ends(state, trajectories=2000)["z_end"] > 0
    assert sigmas(up, np.cos(angle / 2) ** 2) < 4 < SIGMAS < sigmas(up, np.cos(angle / 2))


def test_a_rotating_field_turns_the_spin_as_rabi_found():
    def potential(x, t):
        coupling = 0.4 * np.exp(-2j * t)
        return [[x**2 / 2 + 1, coupling], [np.conj(coupling), x**2 / 2 - 1]]

    state = pyatom.evolve(lambda x: (np.exp(-(x**2) / 2), 0), potential, (-7, 7), duration=3)
    t = 2.2
    turned = np.array([np.cos(0.4 * t) * np.exp(-1j * t), -1j * np.sin(0.4 * t) * np.exp(1j * t)])
    expected = turned * np.exp(-0.5j * t) / np.pi**0.25
    np.testing.assert_allclose(state.psi([0.0], t), expected, atol=1e-4)


@pytest.mark.parametrize("spin_current", [True, False])
def test_the_spin_current_turns_a_ground_state(spin_current):
    state = pyatom.evolve(
        lambda x, y: (np.exp(-(x**2 + y**2) / 2), 0),
        lambda x, y: (x**2 + y**2) / 2,
        [(-6, 6)] * 2,
        duration=1,
        points=40,
        boundary="wall",
        spin_current=spin_current,
    )
    end = ends(state, start=(1, 0), diffusion=0).select("x_end", "y_end").row(0)
    np.testing.assert_allclose(end, (np.cos(1), np.sin(1)) if spin_current else (1, 0), atol=2e-3)


@pytest.mark.parametrize(
    ("vector_potential", "gauge"),
    [
        (lambda x, y: (-y / 2, x / 2), lambda x, y: 0),
        (lambda x: (0, x - 1), lambda x, y: x * y / 2 - y),
    ],
    ids=["symmetric", "shifted Landau"],
)
def test_a_landau_level_is_the_same_in_any_gauge(vector_potential, gauge):
    def level(x, y):
        return (x + 1j * y) * np.exp(-(x**2 + y**2) / 4 - 1j * gauge(x, y))

    state = pyatom.evolve(level, 0, [(-9, 9)] * 2, 1, points=72, vector_potential=vector_potential)
    assert state.exact(1)["E"] == pytest.approx(1.5, abs=1e-4)
    # The speed is 1/r + r/2.
    end = ends(state, start=(2, 0), diffusion=0).select("x_end", "y_end").row(0)
    np.testing.assert_allclose(end, (2 * np.cos(0.75), 2 * np.sin(0.75)), atol=2e-3)


def test_a_flux_through_a_ring_drives_a_current():
    ring = {"extent": (0, 2 * np.pi), "duration": 2, "boundary": "periodic"}
    state = pyatom.evolve(
        lambda x: np.exp(-1j * np.sin(x)), 0, vector_potential=lambda x: 0.3 + np.cos(x), **ring
    )
    expected = np.exp(-1j * np.sin(1) - 0.045j * 1.3) / np.sqrt(2 * np.pi)
    assert state.psi([1.0], 1.3) == pytest.approx(expected, abs=1e-5)


def test_a_thin_solenoid_shifts_the_fringes_by_its_flux():
    """Two packets pass either side of it, through no field, and meet behind it."""
    flux = 0.3

    def packets(x, y):
        beams = sum(np.exp(-((y - 8 * side) ** 2) / 4 - 2j * side * y) for side in (1, -1))
        # This phase undoes A, so that the packets start with the velocities that they seem to have.
        return beams * np.exp(-((x + 3) ** 2) / 4 + 3j * x - 1j * flux * np.arctan2(-y, -x))

    def solenoid(x, y):
        return -flux * y / (x**2 + y**2), flux * x / (x**2 + y**2)

    extent = [(-10, 20), (-15, 15)]
    state = pyatom.evolve(
        packets, 0, extent, 4, (140, 140), 0.1, vector_potential=solenoid, tolerance=0.01
    )
    y = np.linspace(-12, 12, 481)
    fringes = state.density(np.column_stack([np.full_like(y, 10), y]), 4) @ np.exp(4j * y)
    assert np.angle(fringes) == pytest.approx(2 * np.pi * flux, abs=0.02)
