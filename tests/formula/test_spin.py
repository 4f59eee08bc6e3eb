"""Formulas with two components, a vector potential, or a mass for each coordinate."""

import numpy as np
import polars as pl
import pytest
from helpers import DATA, SIGMAS, sigmas

import pyatom
from pyatom import Wavefunction

TABLE = pl.read_csv(DATA / "waves.csv")


def gauss(x):
    return np.exp(-(x**2) / 2)


def ground(x, y, z):
    return np.exp(-np.sqrt(x**2 + y**2 + z**2))


def test_a_spin_up_electron_circles_the_axis_at_the_speed_sin_theta():
    def coulomb(x, y, z):
        return -1 / np.sqrt(x**2 + y**2 + z**2)

    state = Wavefunction(lambda x, y, z: (ground(x, y, z), 0), coulomb)
    r, theta = 1.5, 0.7
    start, options = (r * np.sin(theta), 0, r * np.cos(theta)), {"diffusion": 0, "every": 1}
    rows = pyatom.simulate(state, 10, start=start, **options).trajectory
    turned = r * np.sin(theta) * np.exp(1j * rows["t"].to_numpy() / r)
    assert rows["x"].to_numpy() + 1j * rows["y"].to_numpy() == pytest.approx(turned, abs=1e-5)
    for name, value in {"T": 0.5, "s_x": 0, "s_z": 0.5, "z": start[2]}.items():
        assert rows[name].to_numpy() == pytest.approx(value)
    assert state.energy == pytest.approx(-0.5)
    assert state.psi([start]) == pytest.approx(np.array([[np.exp(-r) / np.sqrt(np.pi), 0]]))
    still = Wavefunction(lambda x, y, z: (ground(x, y, z), 0), spin_current=False)
    assert still.drift(start) == pytest.approx(-np.array(start) / r)


def test_no_curl_is_taken_across_two_particles():
    def f(z, k, t):
        moved = -((z - k * t) ** 2) / (4 + 2j * t)
        return (1 + 0.5j * t) ** -0.5 * np.exp(moved + 1j * k * z - 0.5j * k * k * t)

    def singlet(z1, z2, t):
        return f(z1, 2, t) * f(z2, -2, t), -f(z1, -2, t) * f(z2, 2, t)

    def ends(state):
        options = {"start": (0.3, -0.1), "diffusion": 0, "dt": 1, "every": 1}
        return pyatom.simulate(state, 1, **options).trajectory.select(state.coordinates).row(-1)

    levels = ends(Wavefunction(singlet, spin_current=False))
    assert ends(Wavefunction(singlet)) == levels
    # The same formula for one particle in a plane does have a spin current.
    assert ends(Wavefunction(lambda x, y, t: singlet(x, y, t))) != pytest.approx(levels, abs=0.01)


@pytest.mark.parametrize(
    ("psi", "velocity"),
    [
        (lambda a, b: (gauss(a) * gauss(b), 0), (-2, 1)),
        (lambda y1, x1: (gauss(x1) * gauss(y1), 0), (2, -1)),
        (lambda y, x, pointer: (gauss(x) * gauss(y) * gauss(pointer), 0), (2, -1, 0)),
        (lambda q1, x, y: (gauss(x) * gauss(y) * gauss(q1), 0), (0, -3, 2)),
        (lambda x, x1: (gauss(x) * gauss(x1), 0), (0, 0)),
    ],
)
def test_the_spin_current_flows_in_the_space_of_its_particle(psi, velocity):
    """With its spin up, a Gaussian turns as (−y, x). The rest of the drift is −point."""
    point = np.arange(1, len(velocity) + 1)
    assert Wavefunction(psi).drift(point) + point == pytest.approx(velocity)


@pytest.mark.parametrize(("axis", "spin"), [("z", (1, 0)), ("x", (1, 1))])
def test_arrival_times_in_the_waveguide(axis, spin):
    def psi(x, y, z, t):
        along = z * (1 + 1j * t) ** -1.5 * np.exp(-(z**2) / (2 + 2j * t))
        return along * np.exp(-5 * (x**2 + y**2)) * np.array(spin)

    options = {"start": (0.1, 0.2, 0.7), "diffusion": 0, "trajectories": 1}
    passage = pyatom.first_passage(Wavefunction(psi), lambda z: z >= 5, **options)
    expected = TABLE.filter(pl.col("system").str.ends_with(f"spin along +{axis}"))["value"].item()
    assert passage.outcomes["t_end"][0] == pytest.approx(expected, rel=1e-4)


def landau(shift):
    """The level with one quantum of angular momentum in B = 2, after a change of gauge."""

    def psi(x, y):
        return (x + 1j * y) * gauss(x) * gauss(y) * np.exp(-1j * shift * (x * y + 30 * x))

    return Wavefunction(
        psi, 0, vector_potential=lambda x, y: (-y + shift * (y + 30), x + shift * x)
    )


def test_a_landau_level_is_the_same_in_any_gauge():
    states = landau(0), landau(1)
    options = {"trajectories": 400, "seed": 1, "start": states[0].sample(400, seed=2), "every": 4}
    options["observables"] = {"square": lambda x, y: x**2 + y**2}
    symmetric, shifted = (pyatom.simulate(state, 2, **options) for state in states)
    for run in (symmetric, shifted):
        assert run.state.energy == pytest.approx(3)
        assert run.state.exact()["T"] == pytest.approx(3)
        assert sigmas(run.outcomes["square"] / 2, 2) < SIGMAS
        # The current circles at 1/r + Br/2, and the osmotic part is radial.
        assert run.state.drift((2, 0)) == pytest.approx([0.5 - 2, 0.5 + 2])
    assert shifted.trajectory.to_numpy() == pytest.approx(symmetric.trajectory.to_numpy(), rel=1e-4)


def test_conservation_is_checked_with_the_kinetic_momentum():
    def psi(x):
        return gauss(x) * np.exp(-1j * x**2)

    state = Wavefunction(psi, vector_potential=lambda x: 2 * x)
    assert pyatom.simulate(state, 1, trajectories=1).state.drift(1) == pytest.approx([-1])
    with pytest.raises(ValueError, match="conserve"):
        pyatom.simulate(Wavefunction(psi, vector_potential=lambda x: -2 * x), 1)


def test_a_flux_through_a_ring_drives_a_current():
    ring = {"extent": (0, 2 * np.pi), "boundary": "periodic", "vector_potential": 0.25}
    state = Wavefunction(lambda x: (np.exp(1j * x), np.exp(1j * x)), 0, **ring)
    assert (state.energy, *state.drift(1)) == pytest.approx((1.25**2 / 2, 1.25))
    with pytest.raises(ValueError, match="join up"):
        Wavefunction(lambda x: (np.exp(0.5j * x), np.exp(-0.5j * x)), **ring)


def test_a_matrix_potential_gives_the_energy_of_the_spin():
    def potential(x):
        return x**2 / 2 * np.eye(2) + 0.3 * np.array([[0, -1j], [1j, 0]])

    along = Wavefunction(lambda x: (gauss(x), 1j * gauss(x)), potential)
    assert (along.energy, along.energy_variance) == pytest.approx((0.8, 0))
    across = Wavefunction(lambda x: (gauss(x), 0), potential)
    assert (across.energy, across.energy_variance) == pytest.approx((0.5, 0.09))

    def precessing(x, t):
        return gauss(x) * np.array([np.cos(0.3 * t), np.sin(0.3 * t)])

    rows = pyatom.simulate(
        Wavefunction(precessing, potential), 5, trajectories=1, every=1, seed=1
    ).trajectory
    turned = np.exp(0.6j * rows["t"].to_numpy()) / 2
    assert rows["s_z"].to_numpy() + 1j * rows["s_x"].to_numpy() == pytest.approx(turned)


def test_a_node_of_both_components_is_not_crossed():
    state = Wavefunction(lambda x: (x * gauss(x), 2j * x * gauss(x)))
    run = pyatom.simulate(state, 20, start=(0.01,), trajectories=50, every=1, seed=1)
    assert run.trajectory["x"].min() > 0


def test_a_light_and_a_heavy_coordinate_each_keep_their_own_time():
    masses, rates = np.array([1, 1836]), np.array([1.0, 0.25])
    widths = masses * rates
    state = Wavefunction(
        lambda x, y: np.exp(-(widths[0] * x**2 + widths[1] * y**2) / 2),
        lambda x, y: (rates[0] * widths[0] * x**2 + rates[1] * widths[1] * y**2) / 2,
        mass=(1, 1836),
    )
    assert (state.mass, state.energy) == ((1, 1836), pytest.approx(0.625))
    assert state.exact()["T"] == pytest.approx(0.3125)
    run = pyatom.simulate(state, 2, dt=1, trajectories=20_000, every=1, seed=1)
    first, last = (run.trajectory.filter(step=k).select("x", "y").to_numpy() for k in (0, 2))
    assert sigmas(2 * widths * last**2, 1).max() < SIGMAS
    correlation = 2 * widths * first * last
    assert sigmas(correlation, np.exp(-2 * rates)).max() < SIGMAS
    assert sigmas(correlation, np.exp(-2 * rates[::-1])).min() > SIGMAS
    assert sigmas(run.averages["E"], 0.625) < SIGMAS
    passage = pyatom.first_passage(state, lambda y: y > 0.02, start=(0, 0), trajectories=9, seed=1)
    assert passage.outcomes["y_end"].to_numpy() == pytest.approx(0.02, rel=0.02)


def test_a_spinor_is_stored_whole(tmp_path):
    state = Wavefunction(
        lambda x, y: (gauss(x) * gauss(y), x * gauss(x) * gauss(y)),
        [[1, 2j], [-2j, 0]],
        mass={"x": 1, "y": 3},
        spin_current=False,
    )
    pyatom.simulate(state, 1, trajectories=1, seed=1, out=tmp_path / "run")
    assert pyatom.load(tmp_path / "run").state == state


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"psi": lambda x: (gauss(x),) * 17}, "up to 16 components"),
        ({"psi": lambda a, b, c, d: (gauss(a), 0)}, "which of a, b, c, d .* spin_current=False"),
        ({"psi": lambda x: [[gauss(x), 0], [0, 1]]}, "x is one particle's"),
        ({"psi": gauss, "potential": [[1, 0], [0, 1]]}, "2 components, not 1"),
        ({"potential": lambda x: [[x, 1], [0, x]]}, "not Hermitian"),
        ({"potential": lambda x, t: [[0, 1j * t], [1j * t, 0]]}, "not Hermitian"),
        ({"potential": [[1j, 0], [0, 1]]}, "creates probability"),
        ({"potential": lambda x: np.eye(3) * x}, "3 components, not 2"),
        ({"potential": lambda x: [[x, 0], [x]]}, "unequal lengths"),
        ({"vector_potential": lambda x: (x, x)}, "one number for each of x"),
        ({"vector_potential": lambda x: 1j * x}, "must be real"),
        ({"vector_potential": lambda x: np.sqrt(x)}, "NaN or infinite"),
        ({"mass": (1, 2)}, "one for each of x"),
        ({"spin_current": "no"}, "spin_current"),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        Wavefunction(**{"psi": lambda x: (gauss(x), 0)} | arguments)


def test_pictures_colour_by_the_spin():
    state = Wavefunction(lambda x, y: gauss(x) * gauss(y) * np.array([1, x + 1j * y]))
    run = pyatom.simulate(state, 5, trajectories=50, every=1, seed=1)
    rows = run.trajectory
    spins = state.evaluator.spin(rows.select("x", "y").to_numpy(), rows["t"].to_numpy())
    assert spins[:, 0] == pytest.approx(rows.select("s_x", "s_y", "s_z").to_numpy())
    key = pyatom.plot.cloud(run, colour="s_y").child_axes[0]
    assert "s_{y}" in key.get_ylabel()
