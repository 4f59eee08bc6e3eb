"""Sharp problems with no settings: the answer is within the tolerance, or the call is refused."""

import re

import numpy as np
import pytest
from helpers import SIGMAS, sigmas
from scipy.special import jn_zeros
from threadpoolctl import threadpool_limits

import pyatom
from pyatom import drive, eigenstates, evolve

pytestmark = pytest.mark.filterwarnings("error::pyatom.AccuracyWarning")

TOLERANCE = 0.003
# The energy of `packet`.
ENERGY = 1.4**2 / 2 + 1 / 32


def ground(x):
    return np.exp(-x * x / 2)


def packet(x):
    return np.exp(-((x + 15) ** 2) / 16 + 1.4j * x)


def share_beyond(state, edge, t, along="x"):
    x = np.linspace(edge, state.grid[along][-1], 4001)
    return np.trapezoid(state.marginal(along, x, t), x)


def transmission(height, width):
    """The share of `packet` that passes a square barrier, from the stationary waves."""
    k = np.linspace(0.1, 2.9, 2000)
    q = np.sqrt(k**2 - 2 * height + 0j)
    passed = 1 / np.abs(np.cos(q * width) - 0.5j * (k / q + q / k) * np.sin(q * width)) ** 2
    return np.average(passed, weights=np.exp(-8 * (k - 1.4) ** 2))


def test_a_slit_in_a_hard_wall():
    state = evolve(
        lambda x, y: np.exp(-(x**2 + (y + 4) ** 2) / 2 + 3.5j * y),
        lambda x, y: np.where((abs(x) > 0.5) & (abs(y) < 0.5), np.inf, 0),
        [(-4.5, 4.5), (-8.5, 5)],
        2,
        boundary="wall",
    )
    assert share_beyond(state, 0.5, 2, "y") == pytest.approx(0.2853, abs=TOLERANCE)


def test_the_levels_of_coulombs_potential_in_a_plane():
    levels = eigenstates(lambda x, y: -1 / np.hypot(x, y), [(-20, 20)] * 2)
    assert levels.energies == pytest.approx([-2, -2 / 9, -2 / 9, -2 / 9], rel=TOLERANCE)
    assert len(set(levels.energies)) == 2


def test_its_ground_state_keeps_its_energy():
    given = lambda x, y: np.exp(-2 * np.hypot(x, y)), lambda x, y: -1 / np.hypot(x, y)
    state = evolve(*given, [(-6, 6)] * 2, 2, tolerance=0.01)
    assert state.exact(2)["E"] == pytest.approx(-2, rel=0.01)


@pytest.mark.parametrize(
    ("height", "width", "points"), [(1, 1, 10240), (1, 1, None), (1e4, 1e-4, None)]
)
def test_a_square_barrier_passes_its_share_and_keeps_the_energy(height, width, points):
    def barrier(x):
        return np.where(abs(x - 0.0123 * width) < width / 2, height, 0)

    state = evolve(packet, barrier, (-62.5, 62.5), 30, points)
    assert share_beyond(state, 0, 30) == pytest.approx(transmission(height, width), abs=5e-4)
    for t in (9, 11, 13):
        assert state.exact(t)["E"] == pytest.approx(ENERGY, rel=5e-4)


def test_a_hard_wall_holds_no_potential_energy():
    state = evolve(
        packet, lambda x: np.where(x > 0.0123, np.inf, 0), (-40, 2), 12, points=300, tolerance=0.03
    )
    expected = {"T": ENERGY, "V": 0, "E": ENERGY}
    assert {name: state.exact(11)[name] for name in expected} == pytest.approx(expected, abs=1e-3)
    # The grid's own kinetic energy is 1% less, as a mean over this run.
    found = pyatom.simulate(state, 4, t0=8, trajectories=20_000, seed=1, every=None).averages["T"]
    assert sigmas(found, ENERGY) < SIGMAS < sigmas(found, 0.99 * ENERGY)


@pytest.mark.parametrize(
    "force",
    [
        lambda t: np.where((t > 3.003) & (t < 3.005), 500, 0),
        lambda t: 1e6 * (abs(t - 3.004) < 5e-7),
        lambda t: np.exp(-(((t - 3.004) / 1e-4) ** 2)) / (1e-4 * np.sqrt(np.pi)),
    ],
    ids=["square", "brief", "gaussian"],
)
def test_a_short_kick_gives_its_impulse(force, tmp_path):
    state = evolve(ground, lambda x, t: x**2 / 2 - x * force(t), (-10, 10), 40)
    assert state.exact(3.004 + np.pi / 2)["x"] == pytest.approx(1, abs=1e-4)
    # Bohm's paths move with the packet, which they do only if they too see the kick.
    pyatom.simulate(state, 2, dt=1, start=0.3, diffusion=0, seed=1, out=tmp_path)
    end = pyatom.resume(tmp_path, 5).outcomes["x_end"][0]
    assert end == pytest.approx(0.3 + np.sin(5 - 3.004), abs=1e-4)


def test_a_kick_that_is_felt_only_in_a_small_region():
    def potential(x, t):
        return np.where((abs(x - 0.31) < 0.05) & (abs(t - 0.7) < 1e-5), 5e3, 0)

    state = evolve(ground, lambda x, t: x**2 / 2 + potential(x, t), (-8, 8), 0.71, tolerance=0.3)
    x = np.linspace(-6, 6, 2401)
    overlap = np.trapezoid(state.psi(x, 0.71) * ground(x), x) / np.pi**0.25
    inside = 0.1 * np.exp(-(0.31**2)) / np.sqrt(np.pi)
    assert np.angle(overlap * np.exp(0.355j)) == pytest.approx(-0.1 * inside, rel=0.1)


def test_a_short_kick_of_an_atom():
    """After a sudden impulse q, 1s keeps (1 + q²/4)⁻⁴."""
    atom = drive("1s", lambda t: np.where(abs(t - 0.107) < 1e-7, 1.5e6, 0), 0.2)
    assert dict(atom.populations().rows())["1s"] == pytest.approx((1 + 0.3**2 / 4) ** -4, abs=1e-4)


def spiked(x):
    return np.exp(-((x + 15) ** 2) / 16) + 12 * np.exp(-(((x - 20) / 0.03) ** 2))


@pytest.mark.parametrize(
    "spelling",
    [
        lambda: spiked,
        lambda: lambda x: spiked(x) / np.linalg.norm(spiked(x)),
        lambda: spiked(np.linspace(-100, 100, 40_001)),
        lambda: pyatom.Wavefunction(spiked),
    ],
    ids=["traced", "whole grid", "array", "state"],
)
def test_a_narrow_peak_of_the_first_packet_is_found(spelling):
    wide, narrow = np.sqrt(8 * np.pi), 144 * 0.03 * np.sqrt(np.pi / 2)
    expected = (20 * narrow - 15 * wide) / (narrow + wide)
    assert evolve(spelling(), 0, (-100, 100), 0.01).exact(0)["x"] == pytest.approx(
        expected, abs=1e-3
    )


def test_the_kink_of_a_first_packet_has_its_energy():
    state = evolve(lambda x: np.exp(-abs(x - 0.123)), 0, (-20, 20), 0.1)
    assert state.exact(0)["T"] == pytest.approx(0.5, rel=2 * TOLERANCE)


def test_a_narrow_well_binds():
    (level,) = eigenstates(lambda x: -1e6 * (abs(x - 0.3) < 5e-7), (-7, 7), 1)
    assert level.exact() == pytest.approx({"x": 0.3, "T": 0.5, "V": -1, "E": -0.5}, rel=TOLERANCE)


def test_a_round_billiard_has_its_degenerate_pair():
    levels = eigenstates(
        lambda x, y: np.where(np.hypot(x - 0.03, y) < 1, 0, np.inf), [(-1.2, 1.3)] * 2, 3
    )
    assert levels.energies == pytest.approx(
        [jn_zeros(n, 1)[0] ** 2 / 2 for n in (0, 1, 1)], rel=1e-3
    )
    assert levels[1].energy == levels[2].energy


def test_slow_waves_get_as_wide_an_absorber_as_they_need():
    state, x = evolve(ground, 0, (-5, 6), 30), np.linspace(-5, 6, 221)
    exact = np.exp(-(x**2) / 901) / np.sqrt(901 * np.pi)
    assert np.trapezoid(np.abs(state.density(x, 30) - exact), x) < TOLERANCE


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: evolve(lambda x: 1.0 * (abs(x) < 1), 0, (-9, 9), 1), "psi0, which has a jump"),
        (lambda: eigenstates(lambda x: -1 / abs(x - 0.1), (-9, 9), 1), "singularity"),
        (
            lambda: evolve(
                lambda x, y: ground(np.hypot(x, y)),
                lambda x, y: 1e9 * (abs(x + 0.3 * y - 1) < 1e-9),
                [(-6, 6)] * 2,
                1,
            ),
            "too thin",
        ),
    ],
)
def test_what_cannot_be_reached_is_refused_with_its_cause(call, cause, monkeypatch):
    monkeypatch.setattr(pyatom._solvers.refinement, "PATIENCE", 0.5)
    with pytest.raises(ValueError, match=f"tolerance=0.003 cannot be met.*{cause}"):
        call()


def test_the_tolerance_that_a_refusal_offers_is_met(monkeypatch):
    monkeypatch.setattr(pyatom._solvers.refinement, "PATIENCE", 0.1)
    # The points of a ring are evenly spaced, and so too few for the cusp.
    given = lambda x, y: -1 / np.hypot(x, y), [(-6, 6)] * 2, 1, None, "periodic"
    with pytest.raises(ValueError, match="accept it with") as refusal:
        eigenstates(*given)
    offered = float(re.search(r"with tolerance=([\d.]+)", str(refusal.value))[1])
    assert TOLERANCE < abs(eigenstates(*given, tolerance=offered)[0].energy / 2 + 1) < offered


def test_a_tighter_tolerance_is_met_by_each_solver():
    well = eigenstates(lambda x: -1e3 * (abs(x - 0.3) < 5e-4), (-15, 15), 1, tolerance=1e-4)
    assert well[0].energy == pytest.approx(-0.5 * (1 - 2e-3 / 3), rel=1e-4)
    swing = evolve(lambda x: ground(x - 2), lambda x: x**2 / 2, (-9, 9), 3, tolerance=1e-7)
    assert swing.exact(3)["x"] == pytest.approx(2 * np.cos(3), abs=1e-6)
    trap = pyatom.CentralState(lambda r: r**2 / 2)
    atom = drive(trap, lambda t: 0.3 * np.sin(t), 2, tolerance=1e-5)
    quanta = 0.15**2 * ((np.sin(2) - 2 * np.cos(2)) ** 2 + (2 * np.sin(2)) ** 2) / 2
    assert atom.populations()["share"][0] == pytest.approx(np.exp(-quanta), abs=1e-5)


def test_a_level_says_that_it_feels_a_wall_unless_that_was_asked_for():
    well = lambda x: x**2 / 2, (-3.2, 6)
    with pytest.warns(pyatom.AccuracyWarning, match="Level 2 feels the wall at x = -3.2") as caught:
        shifts = eigenstates(*well).energies / (np.arange(4) + 0.5) - 1
    assert caught[0].filename == __file__
    assert shifts[1] < TOLERANCE / 2 < shifts[2]
    eigenstates(*well, boundary="wall")
    eigenstates(*well, count=2)


def test_levels_have_the_same_bits_on_any_number_of_blas_threads():
    def solved(threads):
        with threadpool_limits(threads):
            levels = eigenstates(lambda x, y: (x**2 + 2 * y**2) / 2, [(-6, 6)] * 2, 3, points=40)
            return levels[0] + levels[2]

    assert solved(1) == solved(4)


def test_a_hard_sphere():
    def sphere(x, y, z):
        return np.where(x * x + y * y + z * z < 1, 0, np.inf)

    (level,) = eigenstates(sphere, [(-1.3, 1.3)] * 3, 1, points=24, tolerance=0.03)
    assert level.energy == pytest.approx(np.pi**2 / 2, rel=TOLERANCE)


def test_a_core_that_rises_past_the_precision_of_numbers():
    """Morse's potential is 1e30 at the left end."""
    levels = eigenstates(lambda x: 50 * (1 - np.exp(-x)) ** 2, (-32, 8), 3)
    quanta = np.arange(3) + 0.5
    assert levels.energies == pytest.approx(10 * quanta - quanta**2 / 2, rel=1e-7)
