"""Bosons and fermions on a line, from `eigenstates` and under `evolve`."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from helpers import SIGMAS, assert_same, sigmas
from scipy import linalg, optimize, special

import pyatom
from pyatom import eigenstates, evolve

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
SPIN_SPIN = sum(np.kron(own, own) for own in PAULI).real / 4
POINTS = np.random.default_rng(0).normal(size=(50, 2))
RING = {"extent": (0, 2 * np.pi), "boundary": "periodic"}


def trap(x1, x2):
    return (x1**2 + x2**2) / 2


def springs(x1, x2, x3):
    """The centre swings at the frequency 1, and all else at 2."""
    return (x1**2 + x2**2 + x3**2 + (x1 - x2) ** 2 + (x1 - x3) ** 2 + (x2 - x3) ** 2) / 2


def spring(x1, x2):
    return trap(x1, x2) + 0.75 * (x1 - x2) ** 2


def two(x1, x2):
    return 0


def three(x1, x2, x3):
    return 0


@pytest.mark.parametrize(
    ("potential", "box", "bosons", "fermions"),
    [
        (trap, {"extent": (-7, 7)}, [1, 2, 3, 3, 4, 4], [2, 3, 4, 4, 5, 5]),
        (spring, {"extent": (-6, 6)}, [1.5, 2.5, 3.5], [3.5, 4.5, 5.5]),
        (springs, {"extent": (-4.5, 4.5)}, [2.5, 3.5], [8.5, 9.5]),
        (two, {"extent": (0, np.pi), "boundary": "wall"}, [1, 2.5, 4, 5], [2.5, 5, 6.5, 8.5]),
        (three, {"extent": (0, np.pi), "boundary": "wall"}, [1.5, 3, 4.5], [7, 10.5, 13]),
        (three, RING, [0, 0.5, 0.5, 1, 1, 1], [1, 2.5, 2.5, 2.5, 2.5, 3]),
        (two, RING | {"vector_potential": lambda x: 0.3}, [0.09, 0.29], [0.29, 0.89]),
    ],
)
def test_only_the_levels_of_one_symmetry_are_found(potential, box, bosons, fermions):
    for word, expected in {"bosons": bosons, "fermions": fermions}.items():
        levels = eigenstates(potential, count=len(expected), exchange=word, **box)
        assert levels.energies == pytest.approx(expected, abs=2e-5)
        assert len(set(levels.energies)) == len(set(expected))


@pytest.fixture(scope="module")
def fermions():
    return eigenstates(trap, (-7, 7), 4, exchange="fermions")


def test_the_states_of_a_degenerate_level_are_slater_determinants(fermions):
    def determinant(*numbers):
        orbitals = [
            special.eval_hermite(n, POINTS) / np.sqrt(2**n * special.factorial(n)) for n in numbers
        ]
        gaussian = np.exp(-trap(*POINTS.T)) / np.sqrt(2 * np.pi)
        return np.linalg.det(np.stack(orbitals, -1)) * gaussian

    for level, numbers in zip(fermions, [(0, 1), (0, 2), (1, 2), (0, 3)], strict=True):
        np.testing.assert_allclose(level.density(POINTS), determinant(*numbers) ** 2, atol=1e-6)
    assert [own.species for own in fermions[0].space.particles] == ["fermions"] * 2


def test_spins_change_places_with_their_particles():
    def coupled(x1, x2):
        return trap(x1, x2) * np.eye(4) + 0.2 * SPIN_SPIN

    given = {"extent": (-6, 6), "count": 5, "points": 30}
    levels = eigenstates(coupled, exchange="fermions", **given)
    assert levels.energies == pytest.approx([0.85, 1.85, 2.05, 2.05, 2.05])
    singlet = np.array([0, 1, -1, 0]) / np.sqrt(2 * np.pi)
    assert np.abs(levels[0].psi([0, 0]) @ singlet) == pytest.approx(1 / np.pi, rel=1e-5)
    bosons = eigenstates(coupled, exchange="bosons", **given)
    assert bosons.energies == pytest.approx([1.05, 1.05, 1.05, 1.85, 2.05])
    # With no coupling, the second singlet and the triplet are one level, in that order.
    free = eigenstates(lambda x1, x2: trap(x1, x2) * np.eye(4), exchange="fermions", **given)
    for level, sign in ((free[1], -1), (free[3], 1)):
        psi = level.psi(POINTS)
        np.testing.assert_allclose(psi[:, 1], sign * psi[:, 2], atol=1e-7)
    assert passings(free[3], 1, trajectories=100) == 0 < passings(free[1], 1, trajectories=100)


def test_three_fermions_with_spin_fill_two_orbitals_and_levels_are_not_exchanged():
    box = {"extent": {"x1": (0, np.pi), "x2": (0, np.pi), "x3": (0, np.pi)}, "boundary": "wall"}
    levels = eigenstates(np.zeros((8, 8)), count=3, exchange="fermions", **box)
    assert levels.energies == pytest.approx([3, 3, 4.5])
    levels = eigenstates(np.diag([0, 0.1, 0.2]), count=3, exchange="fermions", **box)
    assert levels.energies == pytest.approx([7, 7.1, 7.2])


def test_a_contact_interaction_has_buschs_energy():
    def condition(e):
        return np.sqrt(8) * special.gamma(0.75 - e / 2) / special.gamma(0.25 - e / 2) + 2

    def contact(x1, x2):
        return trap(x1, x2) + 2 * (abs(x1 - x2) < 0.005) / 0.01

    # Its width adds 0.0008. These points share no factor with it.
    levels = eigenstates(contact, (-5, 5), 1, points=54, exchange="bosons")
    assert levels.energies[0] == pytest.approx(0.5 + optimize.brentq(condition, 0.6, 1.4), abs=4e-3)


@pytest.mark.parametrize(("word", "sign"), [("bosons", 1), ("fermions", -1)])
def test_interacting_particles_on_a_ring_agree_with_a_dense_matrix(word, sign):
    def soft(x1, x2):
        return np.cos(x1) + np.cos(x2) + 1 / np.sqrt(4 + 4 * np.sin((x1 - x2) / 2) ** 2)

    def first(x1, x2):
        return np.exp(np.cos(x1) + 1j * x2) + sign * np.exp(np.cos(x2) + 1j * x1)

    x, waves = np.arange(17) * 2 * np.pi / 17, linalg.dft(17, "sqrtn")
    kinetic = (waves.conj() * np.fft.fftfreq(17, 1 / 17) ** 2 / 2 @ waves).real
    points = np.stack(np.meshgrid(x, x, indexing="ij"), -1).reshape(-1, 2)
    matrix = np.kron(kinetic, np.eye(17)) + np.kron(np.eye(17), kinetic) + np.diag(soft(*points.T))
    swap = np.eye(17**2)[np.arange(17**2).reshape(17, 17).T.ravel()]
    energies = np.linalg.eigvalsh(matrix + 100 * (np.eye(17**2) - sign * swap))
    assert eigenstates(soft, exchange=word, **RING).energies == pytest.approx(
        energies[:4], abs=1e-6
    )

    state = evolve(first, soft, duration=1, **RING)
    expected = linalg.expm(-1j * matrix) @ state.psi(points, 0)
    np.testing.assert_allclose(state.psi(points, 1), expected, atol=3e-5)
    assert {own.species for own in state.space.particles} == {word}
    assert (passings(state, trajectories=200) == 0) == (sign < 0)


def passings(state, duration=None, **options):
    """Count the paths on which two particles have passed each other, on a line or a ring."""
    rows = pyatom.simulate(state, duration, seed=1, **options).trajectory
    order = pl.col("x1") > pl.col("x2")
    if "x1_unwrapped" in rows.columns:
        order = (pl.col("x1_unwrapped") - pl.col("x2_unwrapped")) // (2 * np.pi)
    return (rows.group_by("trajectory").agg(order.n_unique()).to_series(1) > 1).sum()


@pytest.fixture(scope="module")
def moving(fermions):
    return fermions[0] + 1j * fermions[1] + 0.5 * fermions[2]


@pytest.fixture(scope="module")
def solved(moving):
    return evolve(moving, lambda x: np.sum(x * x) / 2, (-7, 7), 2)


def test_a_sum_of_levels_evolves_as_it_should_and_stays_antisymmetric(moving, solved):
    np.testing.assert_allclose(solved.psi(POINTS, 1.7), moving.psi(POINTS, 1.7), atol=1e-4)
    frame = solved.source.solver(0, None, 1)
    frame.advance()
    assert np.array_equal(frame.values()[0], -frame.values()[0].T)


@pytest.mark.parametrize("name", ["moving", "solved"])
def test_fermions_never_pass_each_other(name, request):
    state = request.getfixturevalue(name)
    # Steps that are this long would often jump a node that was not closed.
    rough = {"trajectories": 1000, "refine": 0.25, "dt": 0.5}
    assert passings(state, 2, **rough) == 0
    open_ = pickle.loads(pickle.dumps(state))
    open_.keeps_apart = False
    assert passings(open_, 2, **rough) > 0

    gaps = np.array([1e-2, 1e-5, -1e-9])
    starts = np.column_stack([0.3 + gaps, [0.3] * 3])
    ends = pyatom.simulate(state, 1, start=starts, trajectories=3, diffusion=0).outcomes
    growth = (ends["x1_end"] - ends["x2_end"]).to_numpy() / gaps
    assert growth == pytest.approx([growth[0]] * 3, rel=0.005)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_rough_potential_keeps_the_symmetry_and_an_uneven_one_finds_none(sign):
    def pair(x1, x2):
        first, second = (
            np.exp(-((a + 2) ** 2 + (b - 2) ** 2) / 2 + 1j * (a - b))
            for a, b in ((x1, x2), (x2, x1))
        )
        return first + sign * second

    given = {"extent": (-7, 7), "duration": 1, "points": 48, "dt": 0.01}
    state = evolve(pair, lambda x: np.sum(abs(x) < 0.5), **given)
    np.testing.assert_allclose(
        state.psi(POINTS, 1), sign * state.psi(POINTS[:, ::-1], 1), atol=3e-7
    )
    uneven = evolve(pair, lambda x1: x1, **given)
    assert uneven.exact(1)["x1"] == pytest.approx(-0.5, abs=1e-3)
    assert not any(own.species for own in uneven.space.particles)


def test_three_particles_of_a_formula_are_evolved_and_four_are_refused():
    def psi(x):
        waves = np.exp(1j * np.array([0, 1, 2])[:, None] * x)
        return np.linalg.det(waves)

    gas = pyatom.Wavefunction(psi, particles=3, **RING)
    state = evolve(gas, lambda x: np.sum(np.cos(x)), (0, 2 * np.pi), 0.3, points=16, dt=0.02)
    assert [own.species for own in state.space.particles] == ["fermions"] * 3
    assert passings(state, trajectories=50) == 0
    # A force on one of them leaves the other two alike.
    state = evolve(
        lambda x1, x2, x3: psi(np.array([x1, x2, x3])),
        lambda x2: np.cos(x2),
        duration=0.3,
        points=16,
        dt=0.02,
        **RING,
    )
    assert [own.species for own in state.space.particles] == ["fermions", None, "fermions"]
    four = pyatom.Wavefunction(lambda x: np.exp(-np.sum(x * x)), particles=4)
    with pytest.raises(ValueError, match="4 coordinates.*three at most"):
        evolve(four, 0, (-5, 5), 1)


@pytest.mark.parametrize("name", ["moving", "solved"])
def test_runs_are_stored_resumed_and_shared_with_their_clocks(name, request, tmp_path):
    state = request.getfixturevalue(name)
    given = {"trajectories": 6, "seed": 1, "dt": 0.1, "every": 1, "snapshots": 1}
    given["observables"] = {"size": lambda x: np.sum(x * x)}
    pyatom.simulate(state, 0.5, out=tmp_path, **given)
    stored = pyatom.load(tmp_path).state
    assert (stored, stored.space) == (state, state.space)
    with ThreadPoolExecutor(2) as executor:
        whole = pyatom.simulate(state, 1, executor=executor, **given)
    assert_same(pyatom.resume(tmp_path, 1), whole, ("trajectory", "outcomes"))


def test_the_points_on_the_node_count_in_exact_values(moving, solved):
    assert solved.exact(0) == pytest.approx(moving.exact(0), abs=2e-5)
    x = np.linspace(-7, 7, 60)
    given = pyatom.Grid((x[:, None] - x) * np.exp(-trap(x[:, None], x)), {"x1": x, "x2": x})
    assert given.exact()["T"] == pytest.approx(1, abs=1e-5)


def test_one_path_of_a_triplet_says_that_it_keeps_to_one_order():
    triplet = eigenstates(
        lambda x1, x2: trap(x1, x2) * np.eye(4), (-6, 6), 3, 30, exchange="fermions"
    )
    run = pyatom.simulate(triplet[2], 50, trajectories=1, seed=1)
    assert any("lobe" in note for note in run.notes)


def test_two_fermions_take_the_time_of_a_radial_process_in_four_dimensions(fermions):
    # The mean time from r = 1 to r = 2 is the integral of 2 ∫ρ / ρ, with ρ = r³ exp(−r²).
    r = np.linspace(1, 2, 2001)
    expected = np.trapezoid((np.exp(r * r) - 1 - r * r) / r**3, r)
    given = {"start": [[0.6], [-0.8]], "trajectories": 1000, "seed": 1}
    passage = pyatom.first_passage(fermions[0], lambda x: np.sum(x * x) >= 4, **given)
    times = passage.outcomes["t_end"]
    assert sigmas(times, expected) < SIGMAS < sigmas(times, 1.3 * expected)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"potential": lambda x1, x2: trap(x1, x2) + 1e-4 * x1}, "not symmetric.*x1 and x2"),
        ({"potential": lambda x1, x2: 9 * (np.hypot(x1 - 1, x2) < 1e-4)}, r"at \(1\.0|0\.9999"),
        ({"potential": lambda x1, x2: np.kron(PAULI[2], np.eye(2))}, "with their spins"),
        ({"potential": lambda x1, x2: (x1 - x2) * PAULI[0]}, "leaves levels as they are"),
        (
            {"potential": np.triu(np.ones((20, 20))), "extent": {"x1": (0, 1), "x2": (0, 1)}},
            "not symmetric",
        ),
        ({"vector_potential": lambda x1, x2: (1, 0)}, "vector_potential is not symmetric"),
        ({"potential": lambda x1, x2: np.where(trap(x1, x2) < 2, x1, np.inf)}, "not symmetric"),
        ({"mass": (1, 2)}, "different masses"),
        ({"extent": [(-5, 5), (-5, 6)]}, "different extents"),
        ({"boundary": ("wall", "periodic")}, "different boundaries"),
        ({"points": (20, 30)}, "different numbers of points"),
        ({"points": 8, "count": 30}, "too few"),
        ({"potential": lambda x, y: 0, "extent": [(-5, 5)] * 2}, "particles on a line.*x, y"),
        ({"potential": lambda x: 0}, "particles on a line"),
        ({"potential": lambda x1, y2: 0, "extent": [(-5, 5)] * 2}, "particles on a line"),
        ({"potential": lambda x1, x2, x3, x4: 0}, "one to three coordinates"),
        ({"exchange": "anyons"}, "choose from fermions, bosons"),
    ],
)
def test_exchange_is_refused_with_the_cause(fault, cause):
    with pytest.raises(ValueError, match=cause):
        eigenstates(**{"potential": trap, "extent": (-5, 5), "exchange": "fermions"} | fault)


@pytest.mark.parametrize(
    ("potential", "cause"),
    [
        (lambda x1, t: (t > 0.4) * x1, "not symmetric: at .* and t="),
        (lambda x1, t: 1e4 * (abs(t - 0.21234) < 1e-6) * x1, "not symmetric at some time"),
    ],
)
def test_identical_particles_cannot_be_told_apart_later(fermions, potential, cause):
    with pytest.raises(ValueError, match=f"identical particles, but potential is {cause}"):
        evolve(fermions[0], potential, (-7, 7), 0.5, points=32, dt=0.02)
