"""Solved states against closed forms and the reference tables."""

import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from helpers import DATA, SIGMAS, assert_same, sigmas

import pyatom

pytestmark = pytest.mark.filterwarnings(
    "error:The (grid|box|solver|potential):pyatom.AccuracyWarning"
)

WAVES = pl.read_csv(DATA / "waves.csv").filter(pl.col("system").str.contains("cosh"))
BARRIER = dict(WAVES.select("quantity", "value").rows())


def free(x, t, start=0.0, k=0.0, variance=1.0, mass=1.0):
    """A free packet whose ψ begins as exp(−(x − start)²/2 variance + ik(x − start))."""
    spread, x = 1 + 1j * t / (mass * variance), x - start
    exponent = (-(x**2) / (2 * variance) + 1j * k * x - 0.5j * k**2 * t / mass) / spread
    return np.exp(exponent) / np.sqrt(spread) / (np.pi * variance) ** 0.25


def coherent(x, t):
    phase = t / 2 + 3 * x * np.sin(t) - 2.25 * np.sin(2 * t)
    return np.exp(-((x - 3 * np.cos(t)) ** 2) / 2 - 1j * phase) / np.pi**0.25


def share_beyond(state, edge, t):
    x = np.linspace(edge, state.grid["x"][-1], 4001)
    return np.trapezoid(state.marginal("x", x, t), x)


def ends(state, **options):
    return pyatom.simulate(state, seed=1, every=None, **options).outcomes


@pytest.fixture(scope="module")
def barrier():
    return pyatom.systems.barrier()


def test_the_barriers_share_and_dwell_time(barrier):
    assert share_beyond(barrier, 0, 40) == pytest.approx(BARRIER["share at x > 0"], abs=1e-4)
    x, times = np.linspace(-2, 2, 81), np.linspace(0, 40, 201)
    inside = np.trapezoid(barrier.density(x[:, None], times[:, None]), x)
    dwell = BARRIER["mean time spent in |x| < 2"]
    assert np.trapezoid(inside, times) == pytest.approx(dwell, rel=1e-3)


@pytest.mark.parametrize("diffusion", [0, 1])
def test_paths_pass_and_dwell_as_the_density_does(barrier, diffusion):
    clock = {"dwell": lambda x: abs(x) < 2}
    found = ends(barrier, trajectories=800, diffusion=diffusion, observables=clock)
    assert sigmas(found["dwell"], BARRIER["mean time spent in |x| < 2"]) < SIGMAS
    assert sigmas(found["x_end"] > 0, BARRIER["share at x > 0"]) < SIGMAS
    # A classical particle of this speed would cross in that time.
    assert sigmas(found["dwell"], 4 / 1.4) > SIGMAS


def test_bohms_paths_end_where_the_table_says(barrier):
    starts = [-17, -15, -13]
    found = ends(barrier, start=np.c_[starts], trajectories=3, diffusion=0)
    expected = [BARRIER[f"end of Bohm's path from x={x}"] for x in starts]
    np.testing.assert_allclose(found["x_end"], expected, atol=0.01)


def test_the_slits_paths_and_share():
    state, table = pyatom.state("slits"), pl.read_csv(DATA / "slits.csv").to_numpy()
    found = ends(state, start=table[:, :2], trajectories=len(table), diffusion=0)
    misses = np.hypot(*(found.select("x_end", "y_end").to_numpy() - table[:, 2:]).T)
    assert np.median(misses) < 0.005
    assert share_beyond(state, 0, 8) == pytest.approx(0.34847, abs=2e-4)
    assert state.scene.screen == 9


@pytest.mark.parametrize(
    ("psi", "potential"),
    [(coherent, lambda x: x**2 / 2), (lambda x, t: free(x, t, -4, 1.5, 2), 0)],
    ids=["coherent", "free"],
)
def test_a_solved_state_agrees_with_its_formula(psi, potential):
    formula = pyatom.Wavefunction(psi, potential)
    state = pyatom.evolve(formula, potential, (-16, 20), duration=5)
    for t in (4.321, 0, 5, 1.234):
        points = formula.exact(t)["x"] + np.linspace(-2, 2, 9)[:, None]
        np.testing.assert_allclose(state.psi(points, t), psi(points[:, 0], t), atol=1e-4)
        np.testing.assert_allclose(state.drift(points, t), formula.drift(points, t), atol=2e-3)
    # Bohm's paths keep their place in a Gaussian, in units of its width.
    starts, widening = formula.sample(5, 1), 1 if potential else np.hypot(1, 5 / 2)
    expected = formula.exact(5)["x"] + (starts[:, 0] - formula.exact(0)["x"]) * widening
    found = ends(state, start=starts, trajectories=5, diffusion=0)
    np.testing.assert_allclose(found["x_end"], expected, atol=2e-3)
    assert sigmas(state.sample(2000, 1)[:, 0], formula.exact(0)["x"]) < SIGMAS


def square_transmission(height, width):
    k = np.linspace(0.5, 2.3, 2001)
    q, weights = np.sqrt(k**2 - 2 * height + 0j), np.exp(-18 * (k - 1.4) ** 2)
    passed = 1 / np.abs(np.cos(q * width) - 0.5j * (k / q + q / k) * np.sin(q * width)) ** 2
    return np.average(passed, weights=weights)


@pytest.mark.parametrize(("mass", "scale"), [(1, 1), (1836, 0.01)])
def test_a_square_barrier_passes_its_share_at_any_scale(mass, scale):
    time = mass * scale**2
    state = pyatom.evolve(
        lambda x: free(x / scale, 0, -20, 1.4, 18),
        lambda x: np.where((x > 0) & (x < 1.03 * scale), 1 / time, 0),
        (-90 * scale, 90 * scale),
        duration=45 * time,
        mass=mass,
    )
    assert share_beyond(state, 0, 45 * time) == pytest.approx(
        square_transmission(1, 1.03), abs=2e-4
    )


@pytest.mark.parametrize("height", [1e9, np.inf])
def test_a_high_wall_reflects_with_the_right_phase(height):
    def packet(x, t=0):
        return free(x, t, -6, 2, 2)

    wall = 0.037
    state = pyatom.evolve(packet, lambda x: np.where(x > wall, height, 0), (-25, 2), 5, points=400)
    x = np.linspace(-12, -1, 50)
    expected = packet(x, 5) - packet(2 * wall - x, 5)
    np.testing.assert_allclose(state.psi(x[:, None], 5), expected, atol=2e-3)
    run = pyatom.simulate(state, trajectories=50, seed=1)
    assert run.trajectory["x"].max() < wall + 0.3
    assert run.averages["E"].max() < 10


def test_a_moving_step_is_a_standing_one_seen_from_a_moving_frame():
    state = pyatom.evolve(
        lambda x: free(x, 0, -20, 0.9, 18),
        lambda x, t: np.where(abs(x + t / 2 - 0.5) < 0.5, 1, 0),
        (-45, 45),
        duration=45,
        points=420,
        dt=0.04,
        tolerance=0.1,
    )
    assert share_beyond(state, -22, 45) == pytest.approx(square_transmission(1, 1), abs=0.01)


def test_a_driven_oscillator_follows_the_classical_path():
    state = pyatom.evolve(lambda x: free(x, 0), lambda x, t: x**2 / 2 + x * np.sin(t), (-10, 10), 6)
    for t in (2.5, 6):
        assert state.exact(t)["x"] == pytest.approx((t * np.cos(t) - np.sin(t)) / 2, abs=1e-4)


def test_a_short_pulse_is_not_stepped_over():
    def kick(x, t):
        return -x * np.exp(-(((t - 1.37) / 0.01) ** 2)) / (0.01 * np.sqrt(np.pi))

    state = pyatom.evolve(lambda x: free(x, 0, variance=9), kick, (-20, 25), 5)
    assert state.exact(5)["x"] == pytest.approx(5 - 1.37, abs=1e-3)


def test_three_coordinates_with_their_own_edges_and_masses():
    def psi(x, y, z, t=0):
        box = np.sin(y) * np.exp(-0.25j * t) + np.sin(2 * y) * np.exp(-1j * t)
        return free(x, t, mass=3) * box * np.exp(1j * (z - t / 2)) / np.sqrt(2 * np.pi**2)

    extent = [(-7, 7), (0, np.pi), (0, 2 * np.pi)]
    edges = ("absorbing", "wall", "periodic")
    state = pyatom.evolve(psi, 0, extent, 1.5, points=(36, 16, 12), boundary=edges, mass=(3, 2, 1))
    points = np.random.default_rng(1).uniform(0, 3, (20, 3))
    np.testing.assert_allclose(state.psi(points, 1.1), psi(*points.T, 1.1), atol=1e-4)


def test_paths_are_absorbed_as_the_density_is():
    state = pyatom.evolve(lambda x: free(x, 0, 0, 4, 2), 0, (-8, 8), 3.5)
    x = np.linspace(-8, 8, 33)
    np.testing.assert_allclose(state.psi(x[:, None], 3.5), free(x, 3.5, 0, 4, 2), atol=1e-3)
    found = ends(state, trajectories=1000)
    absorbed = found["stopped"].eq_missing("absorbed")
    assert sigmas(absorbed, 1 - share_beyond(state, -8, 3.5)) < SIGMAS < sigmas(absorbed, 0)
    assert found.filter(absorbed)["x_end"].abs().min() > 7.5


PROGRAM = """
import sys, numpy as np, pyatom
from pyatom._engine import driver
from pyatom._storage import checkpoint

def start(**options):
    state = pyatom.evolve(
        lambda x, y: np.exp(-((x + 3) ** 2) - y**2 + 2j * x),
        lambda x, y, t: np.exp(-(x**2) - (y - np.sin(t)) ** 2),
        [(-14, 14)] * 2, 1.2, points=(172, 140), dt=0.02,
    )
    return pyatom.simulate(state, steps=30, trajectories=40, seed=1, **options)

if __name__ == "__main__":
    checkpoint.CHECKPOINT_SECONDS, run = 0, driver.Resources.run

    def pausing(*arguments):
        if 0 < pyatom.load(sys.argv[1]).steps_done:
            print(flush=True)
            sys.stdin.read()
        return run(*arguments)

    driver._next_slice = lambda ensemble, *_: (ensemble.step + 13, 40)
    driver.Resources.run = pausing
    start(out=sys.argv[1], threads=1)
"""


def test_a_run_is_the_same_on_any_threads_and_after_being_killed(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", PROGRAM, tmp_path], **pipes) as process:
        assert process.stdout.readline()
        process.kill()
        assert process.wait() != 0
    assert 0 < pyatom.load(tmp_path).steps_done < 30
    # The unbroken run comes second, so that the resumed one finds none of its frames in memory.
    resumed, program = pyatom.resume(tmp_path, threads=3), {}
    exec(PROGRAM, program)
    vars(pyatom._solvers.grid.frames._recent).clear()
    assert_same(resumed, program["start"](threads=2))


@pytest.mark.parametrize(("points", "refine"), [(512, 1), (512, 0.25), (None, 0.25)])
def test_a_path_keeps_up_with_a_fast_packet_on_a_coarse_grid(points, refine):
    packet = pyatom.evolve(lambda x: free(x, 0, -20, 10, 8), lambda x: 0 * x, (-40, 40), 4, points)
    run = pyatom.simulate(packet, dt=1, start=-20, diffusion=0, refine=refine, seed=1)
    assert run.outcomes["x_end"][0] == pytest.approx(20, abs=0.01)
