"""What makes `evolve` quick: the frames that it keeps, single precision, and pseudopotentials."""

import pickle

import numpy as np
import pytest

import pyatom
from pyatom._solvers.split_operator import source, trial

pytestmark = pytest.mark.filterwarnings("error::pyatom.AccuracyWarning")


def free(x, t, start, k, variance=2.0):
    spread, x = 1 + 1j * t / variance, x - start
    exponent = (-(x**2) / (2 * variance) + 1j * k * x - 0.5j * k**2 * t) / spread
    return np.exp(exponent) / np.sqrt(spread) / (np.pi * variance) ** 0.25


def circling(x, y, t=0):
    """The density of a coherent state."""
    return np.exp(-((x - 2 * np.cos(t)) ** 2) - (y - 2 * np.sin(t)) ** 2) / np.pi


def circle(side=8, **options):
    return pyatom.evolve(
        lambda x, y: np.sqrt(circling(x, y)) * np.exp(2j * y),
        lambda x, y: (x**2 + y**2) / 2,
        [(-side, side)] * 2,
        6,
        points=108,
        dt=0.003,
        **options,
    )


def frames(state):
    """Return ψ at some times, made anew from the source."""
    vars(pyatom._solvers.grid.frames._recent).clear()
    return np.array([state.psi(state.grid, t) for t in (0.4, 3, 6, 1)])


@pytest.mark.parametrize("room", [2**26, 2**21])
def test_the_last_trial_gives_the_bits_that_solving_again_would(room, monkeypatch):
    monkeypatch.setattr(trial, "_KEPT_BYTES", room)
    state, made, propagator = circle(), [], source.Problem.propagator
    monkeypatch.setattr(source.Problem, "propagator", lambda *x: made.append(1) or propagator(*x))
    kept = frames(state)
    assert bool(made) == (room < 2**26)
    assert len(sent := pickle.dumps(state)) < 2**20
    assert np.array_equal(frames(pickle.loads(sent)), kept)
    assert made


def test_single_precision_keeps_the_norm_and_yields_to_a_tight_tolerance(tmp_path):
    state = circle()
    assert state.source.problem.single
    x, y = np.meshgrid(*state.grid.values(), indexing="ij")
    density = state.density(state.grid, 6)
    assert np.abs(density - circling(x, y, 6)).max() < 1e-5
    assert density.sum() * (x[1, 0] - x[0, 0]) ** 2 == pytest.approx(1, abs=2e-6)
    run = pyatom.simulate(state, 2, dt=0.1, seed=1, out=tmp_path)
    assert pyatom.load(tmp_path).state == run.state
    assert not circle(tolerance=3e-4).source.problem.single


def test_faint_tails_are_solved_again_in_double_precision(tmp_path):
    state, centre = circle(10), 2 * np.array([np.cos(6), np.sin(6)])
    options = {"diffusion": 0, "trajectories": 1, "every": None, "seed": 1}
    assert pyatom.simulate(state, start=(3, 1), **options).state is state
    # This is seven widths out, where ψ is 4e-6 of its peak.
    offset = np.array([-3.0, -4.0])
    run = pyatom.simulate(state, start=np.add(offset, (2, 0)), out=tmp_path, **options)
    assert run.outcomes.select("x_end", "y_end").row(0) == pytest.approx(centre + offset, abs=3e-3)
    assert pyatom.load(tmp_path).state == run.state
    point = centre + offset
    assert state.density(point, 6) / circling(*point, 6) == pytest.approx(1, abs=3e-3)
    assert abs(state.psi(point, 6)) ** 2 / circling(*point, 6) == pytest.approx(1, abs=3e-3)
    velocity = 2 * np.array([-np.sin(6), np.cos(6)])
    assert state.drift(point, 6) == pytest.approx(velocity - offset, abs=3e-3)


def test_a_high_floor_of_the_potential_does_not_drain_the_norm():
    state = pyatom.evolve(
        lambda x, y: np.exp(np.cos(x) + np.cos(y)),
        1234.5,
        [(-np.pi, np.pi)] * 2,
        10,
        points=32,
        dt=5e-4,
        boundary="periodic",
    )
    assert state.density(state.grid, 10).mean() * 4 * np.pi**2 == pytest.approx(1, abs=1e-5)


def test_what_tunnels_in_a_plane_is_not_lost_in_rounding():
    def barrier(x):
        return 17 * np.exp(-(x**2) / 2)

    state = pyatom.evolve(
        lambda x, y: free(x, 0, -14, 2, 8) * free(y, 0, 0, 0),
        lambda x, y: barrier(x),
        [(-36, 30), (-24, 24)],
        11,
        points=(236, 172),
        dt=0.015,
    )
    x, y = state.grid.values()
    found = state.density(state.grid, 11)[(x > 4) & (x < 30)].sum() * (x[1] - x[0]) * (y[1] - y[0])
    x, k = np.arange(-64, 64, 1 / 8), 2 * np.pi * np.fft.fftfreq(1024, 1 / 8)
    psi, half = free(x, 0, -14, 2, 8), np.exp(-0.0025j * barrier(x))
    for _ in range(2200):
        psi = half * np.fft.ifft(np.exp(-0.0025j * k**2) * np.fft.fft(half * psi))
    expected = (np.abs(psi[(x > 4) & (x < 30)]) ** 2).sum() / 8
    assert expected < 1e-12
    assert found / expected == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("height", [np.inf, 1e22])
def test_a_thin_wall_on_a_point_of_the_grid_holds_in_a_driven_potential(height):
    state = pyatom.evolve(
        lambda x: free(x, 0, -6, 2),
        lambda x, t: np.where((x >= 0) & (x < 0.01), height, 0) + 0.01 * x * np.sin(t),
        (-16, 16),
        4,
        points=256,
        dt=0.002,
        boundary="periodic",
        tolerance=0.03,
    )
    x = np.linspace(1, 9, 200)
    assert np.trapezoid(state.density(x[:, None], 4), x) < 0.02


@pytest.mark.parametrize(
    ("left", "width", "length", "mass"),
    [(-0.005, 0.01, 1, 1), (0.3, 1e-6, 0.01, 1836), (0.123, 0.06, 300, 0.067)],
)
def test_a_thin_hard_wall_reflects_on_both_sides_with_few_points(left, width, length, mass):
    right, time = left + width, mass * length**2

    def images(x, t=0):
        before = free(x, t, -7, 2) - free(2 * left - x, t, -7, 2)
        behind = free(x, t, 8, -1.5) - free(2 * right - x, t, 8, -1.5)
        return np.where(x < left, 0.8 * before, 0.6 * behind * (x > right))

    state = pyatom.evolve(
        lambda x: 0.8 * free(x / length, 0, -7, 2) + 0.6 * free(x / length, 0, 8, -1.5),
        lambda x: np.where((x > left * length) & (x < right * length), np.inf, 0),
        (-20 * length, 20 * length),
        6 * time,
        mass=mass,
        tolerance=0.002,
    )
    assert len(state.grid["x"]) < 10_000
    x, energy = np.linspace(-20, 20, 8001), 0.64 * 2 + 0.36 * 1.125 + 0.125
    for t in (3.5, 6):
        density = length * state.density(x[:, None] * length, t * time)
        assert np.trapezoid(np.abs(density - np.abs(images(x, t)) ** 2), x) / 2 < 0.001
    means = state.exact(3.5 * time)
    assert [means["T"] * time, means["V"] * time] == pytest.approx([energy, 0], abs=0.002)


@pytest.mark.parametrize("strength", [3, -1])
def test_a_thin_barrier_holds_its_true_potential_energy(strength):
    state = pyatom.evolve(
        lambda x: free(x, 0, -9, 2, 4),
        lambda x: np.where(abs(x) < 5e-6, 1e5 * strength, 0),
        (-22, 12),
        4.5,
    )
    k, step = np.linspace(0.01, 5, 500, retstep=True)
    amplitudes = (4 / np.pi) ** 0.25 * np.exp(-2 * (k - 2) ** 2 + 9j * k - 2.25j * k**2)
    at_barrier = (amplitudes / (1 + 1j * strength / k)).sum() * step / np.sqrt(2 * np.pi)
    assert state.exact(4.5)["V"] == pytest.approx(strength * abs(at_barrier) ** 2, rel=0.003)
