"""Formulas with a spin for each of several particles, or with many levels."""

import re
from functools import reduce

import numpy as np
import pytest
from scipy import sparse

import pyatom
from pyatom import Wavefunction

ONE = np.eye(2)
SIGMA = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
SINGLET = np.array([[0, 1], [-1, 0]])
EXCHANGE = sum(np.kron(own, own) for own in SIGMA)


def gauss(*xs):
    return np.exp(-sum(x * x for x in xs) / 2)


def cloud(x):
    return np.exp(-np.sum(x * x) / 2)


def pairs(x):
    return (x[:, None] - x)[np.triu_indices(len(x), 1)]


def of_spin(matrix, spin, count):
    return reduce(np.kron, [matrix if own == spin else ONE for own in range(count)])


def twin(psi, point, masses, field=0.0, *, spins=True):
    """Return the drift and the local spins at a point [particle, direction], by differences."""
    count, dimensions = point.shape
    steps = 1e-5 * np.eye(point.size).reshape(*point.shape, *point.shape)

    def slopes(function):
        found = [[function(point + h) - function(point - h) for h in own] for own in steps]
        return np.array(found) / 2e-5

    def value(at):
        return np.ravel(psi(*at.T))

    def spin_density(at):
        matrices = [[of_spin(own, k, count) for own in SIGMA] for k in range(count)]
        return (value(at).conj() @ matrices @ value(at)).real

    density = np.vdot(value(point), value(point)).real
    ratio = slopes(value) @ value(point).conj() / density
    drift = ratio.real + ratio.imag + field
    if spins:
        d = np.pad(
            np.einsum("kikj->kij", slopes(spin_density)), [(0, 0), (0, 3 - dimensions), (0, 0)]
        )
        curl = d[:, [1, 2, 0], [2, 0, 1]] - d[:, [2, 0, 1], [1, 2, 0]]
        drift += curl[:, :dimensions] / (2 * density)
    return drift / np.array(masses)[:, None], spins and spin_density(point) / (2 * density)


def entangled(x, y, z=(0.3, -0.2)):
    """Four unrelated components, two of which share an exponent."""
    shared = np.exp(-np.sum(x * x + y * y + np.square(z)) / 2 + 0.7j * y[1])
    moved = np.exp(-np.sum((x - 0.5) ** 2 + y * y + np.square(z)) + 1j * (x[0] - z[1]))
    return [
        [(x[0] + 1j * y[1]) * shared, moved],
        [(0.4j + z[0] * x[1]) * shared, np.sin(y[0] - x[1]) * moved * shared],
    ]


@pytest.mark.parametrize("dimensions", [2, 3])
def test_each_particle_has_the_spin_current_of_the_textbook(dimensions):
    point, masses = np.sin(np.arange(1, 7)).reshape(2, 3)[:, :dimensions], (1.5, 4)
    options = {"mass": np.repeat(masses, dimensions), "strict": False}
    if dimensions == 2:
        field = 0.3 * point[:, ::-1] * [-1, 1]
        states = [
            Wavefunction(
                lambda x, y: entangled(x, y),
                particles=2,
                vector_potential=lambda x, y: (-0.3 * y, 0.3 * x),
                **options,
            ),
            Wavefunction(
                lambda x1, y1, x2, y2: entangled(np.array([x1, x2]), np.array([y1, y2])),
                vector_potential=lambda x1, y1, x2, y2: 0.3 * np.array([-y1, x1, -y2, x2]),
                **options,
            ),
        ]
    else:
        field = 0.0
        states = [
            Wavefunction(lambda x, y, z: np.ravel(entangled(x, y, z)), particles=2, **options)
        ]
    drift, spins = twin(entangled, point, masses, field)
    assert np.abs(drift - twin(entangled, point, masses, field, spins=False)[0]).min() > 1e-3
    for state in states:
        assert state.drift(point) == pytest.approx(drift.ravel(), abs=1e-7)
    rows = pyatom.simulate(states[0], steps=1, dt=1e-3, start=point, every=1, seed=1).trajectory
    first = rows.select("s_x1", "s_y1", "s_z1", "s_x2", "s_y2", "s_z2").row(0)
    assert first == pytest.approx(spins.ravel(), abs=1e-6)


def test_levels_have_no_spin_current_and_no_spin():
    def levels(x, y):
        return [cloud(x) * cloud(y) * own for own in (x[0], 1j * y[0] + x[1], 0.5)]

    point = np.array([[0.3, -0.4], [1.0, 0.2]])
    state = Wavefunction(levels, particles=2, strict=False)
    drift, _ = twin(levels, point, (1, 1), spins=False)
    assert state.drift(point) == pytest.approx(drift.ravel(), abs=1e-7)
    rows = pyatom.simulate(state, steps=1, dt=1e-3, start=point, every=1, seed=1).trajectory
    assert not [name for name in rows.columns if name.startswith("s_")]
    four = Wavefunction(lambda x, y: gauss(x, y) * np.array([1, 0, 0, 0]))
    assert four.drift((1, 2)) == pytest.approx([-1, -2])


def trap(z1, z2):
    return (z1**2 + z2**2) / 2 * np.eye(4) + 0.25 * EXCHANGE


@pytest.mark.parametrize(
    ("psi", "potential", "particles"),
    [
        (lambda z1, z2: [[0, gauss(z1, z2)], [-gauss(z1, z2), 0]], trap, None),
        (lambda z1, z2: (0, 1j * gauss(z1, z2), -1j * gauss(z1, z2), 0j), trap, None),
        (lambda z1, z2: gauss(z1, z2) * SINGLET.reshape(4, 1), lambda z: trap(*z).tolist(), None),
        (
            lambda z1, z2: (
                np.kron([gauss(z1), 0], [0, gauss(z2)]) - np.kron([0, gauss(z1)], [gauss(z2), 0])
            ),
            lambda z1, z2: np.kron(np.diag([z1**2] * 2), ONE) / 2 + trap(0, z2),
            None,
        ),
        (lambda z: cloud(z) * SINGLET, lambda z1, z2: trap(z1, z2), 2),
        (lambda z: np.outer(np.exp(-z * z / 2)[:1], SINGLET) * gauss(z[1]), lambda z: trap(*z), 2),
    ],
)
def test_a_singlet_is_the_same_however_it_is_spelt(psi, potential, particles):
    state = Wavefunction(psi, potential, particles=particles)
    assert (state.energy, state.energy_variance) == pytest.approx((0.25, 0))
    found = state.psi((0.5, 1))
    assert found / found[1] == pytest.approx(SINGLET.ravel())
    assert abs(found[1]) == pytest.approx(gauss(0.5, 1) / np.sqrt(2 * np.pi))


def test_sixteen_levels_have_the_mean_and_the_variance_of_their_matrix():
    random = np.random.default_rng(1)
    matrix, vector = (random.normal(size=(*n, 2)) @ [1, 1j] for n in ((16, 16), (16,)))
    matrix, vector, calls = matrix + matrix.conj().T, vector / np.linalg.norm(vector), []

    def potential(x):
        calls.append(x)
        return matrix + x * x / 2 * np.eye(16)

    state = Wavefunction(lambda x: vector * gauss(x), potential)
    mean = np.vdot(vector, matrix @ vector).real
    assert state.energy == pytest.approx(mean + 0.5)
    assert state.energy_variance == pytest.approx(np.linalg.norm(matrix @ vector) ** 2 - mean**2)
    assert len(calls) < 32
    constant = Wavefunction(lambda x: vector * gauss(x), sparse.csr_array(matrix))
    assert constant.energy == pytest.approx(mean + 0.25)


def test_the_variance_counts_unequal_kinetic_energies():
    state = Wavefunction(lambda x: gauss(x) * np.array([1, 0, 2**0.5 * x]), lambda x: x * x / 2)
    assert (state.energy, state.energy_variance) == pytest.approx((1, 0.25), rel=0.02)


def test_four_spins_keep_their_order():
    tilts = [0.3, 1.0, 2.0, 2.9]

    def product(a1, a2, a3, a4):
        each = zip((a1, a2, a3, a4), tilts, strict=True)
        return reduce(
            np.kron,
            [np.array([np.cos(k / 2) * gauss(x), np.sin(k / 2) * gauss(x)]) for x, k in each],
        )

    state = Wavefunction(product, of_spin(SIGMA[2], 1, 4) + 2 * of_spin(SIGMA[0], 3, 4))
    row = pyatom.simulate(state, steps=1, dt=0.01, every=1, seed=1).trajectory[0]
    assert row.select("^s_z.$").row(0) == pytest.approx(np.cos(tilts) / 2)
    assert row["V"][0] == pytest.approx(np.cos(tilts[1]) + 2 * np.sin(tilts[3]))
    assert pyatom.units.to_si(row.select("s_x4"))[0, 0] == pytest.approx(
        np.sin(tilts[3]) / 2 * 1.054571817e-34, rel=1e-6, abs=0
    )


@pytest.mark.parametrize("count", [3, 4])
def test_a_backward_run_retraces_a_path_with_the_same_energy(count, tmp_path):
    """Components with different energies beat, so the flow changes in time."""
    matrix = np.kron(SIGMA[1], SIGMA[0] + SIGMA[2])[:count, :count] + np.diag(range(count))
    levels, vectors = np.linalg.eigh(matrix)

    def psi(x1, y1, x2, t):
        modes = 1, (x1 + 1j * y1) * np.exp(-1j * t), x2 * np.exp(-1j * t)
        terms = zip(vectors.T, levels, modes, strict=False)
        return gauss(x1, y1, x2) * sum(own * (np.exp(-1j * e * t) * f) for own, e, f in terms)

    state = Wavefunction(
        psi, lambda x1, y1, x2: matrix + np.eye(count) * (x1**2 + y1**2 + x2**2) / 2
    )
    options = {"diffusion": 0, "dt": 0.25, "every": 1}
    there = pyatom.simulate(state, 1, start=(0.5, 0.2, -0.4), **options).trajectory
    end = there.select(state.coordinates).row(-1)
    pyatom.simulate(state, 1, t0=1, backward=True, start=end, out=tmp_path / "run", **options)
    back = pyatom.load(tmp_path / "run")
    assert back.state == state
    found = back.trajectory.drop("step", "trajectory").reverse()
    assert found.to_numpy() == pytest.approx(there.select(found.columns).to_numpy(), abs=1e-4)
    # This note is made from the state that is reversed in time, V included.
    variance = re.search(r"variance ([\d.]+)", str(back.summary()))[1]
    shares, energies = np.array([1, 1, 0.5]) / 2.5, levels[:3] + np.array([0, 1, 1])
    assert float(variance) == pytest.approx(np.cov(energies, aweights=shares, ddof=0), rel=0.03)


def test_many_particles_keep_a_node_that_their_levels_share():
    def psi(x):
        return [np.prod(pairs(x)) * cloud(x - shift) for shift in (0, 0.3)]

    state, start = Wavefunction(psi, particles=18), np.linspace(-0.5, 0.5, 18)
    for v_max, crosses in ((None, False), (1, True)):
        run = pyatom.simulate(state, 0.01, start=start, trajectories=16, v_max=v_max, seed=1)
        ends = run.outcomes.select("^x.*_end$").to_numpy()
        swaps = np.array([np.sum(pairs(own) > 0) for own in ends])
        assert (swaps % 2).any() == swaps.any() == crosses
        assert (run.averages["crossings"].to_numpy() % 2 == swaps % 2).all()


def test_a_laughlin_state_of_two_masses_is_in_the_lowest_landau_level():
    def laughlin(x, y):
        return np.prod(pairs(x - 1j * y) ** 3) * np.exp(-np.sum(x * x + y * y) / 4)

    masses = np.array([1, 3] * 4)
    state = Wavefunction(
        laughlin, 0, particles=8, mass=masses, vector_potential=lambda x, y: (-y / 2, x / 2)
    )
    point = 2 * np.random.default_rng(1).normal(size=(8, 2))
    drift, _ = twin(laughlin, point, masses, point[:, ::-1] * [-0.5, 0.5], spins=False)
    assert state.drift(point) == pytest.approx(drift.ravel(), rel=1e-6)
    run = pyatom.simulate(state, 0.01, start=point, seed=1)
    assert run.averages["E"][0] == pytest.approx(np.sum(0.5 / masses))


CENTRES, (LEFT, RIGHT) = np.array([-1, 1]), np.triu_indices(3, 1)


@pytest.mark.parametrize(
    ("particles", "psi", "potential"),
    [
        (2, lambda x: np.exp(-x * x), None),
        (2, lambda x: np.exp(-((x - CENTRES) ** 2)), None),
        (2, lambda x: (x[0] - x[1]) * np.exp(-((x - CENTRES) ** 2)), None),
        (2, lambda x: [np.exp(-((x - CENTRES) ** 2)), np.exp(-x * x)], None),
        (2, lambda x: [np.exp(-own * own) for own in x], None),
        (2, lambda x: (np.exp(-x * x), 0), None),
        (2, lambda x: (x[:, None] - x) * cloud(x), None),
        (2, lambda x: (cloud(x), 0), lambda x: (x[:, None] - x) ** 2),
        (3, lambda x: (x[LEFT] - x[RIGHT]) * cloud(x), None),
        (3, lambda x: pairs(x) * cloud(x), None),
        (4, lambda x: np.prod(pairs(x)) * np.exp(-x * x), None),
        (4, lambda x: (x[:, None] - x) * cloud(x), None),
        (20, lambda x: np.exp(-x * x), None),
        (3, cloud, lambda x: x * x),
        (3, cloud, lambda x: (x[:, None] - x) ** 2),
    ],
)
def test_an_array_over_the_particles_is_not_taken_for_components(particles, psi, potential):
    with pytest.raises(ValueError, match="over the particles.*np.sum or np.prod"):
        Wavefunction(psi, potential, particles=particles)


@pytest.mark.parametrize(
    ("psi", "count"),
    [
        (lambda x: np.array([1, 1j]) * cloud(x - CENTRES), 2),
        (lambda x: np.array([cloud(x - CENTRES), cloud(x + CENTRES)]), 2),
        (lambda x: [x[0] * cloud(x), x[1] * cloud(x)], 2),
        (lambda x: reduce(np.kron, np.exp(-((x[:, None] - CENTRES) ** 2))), 4),
    ],
)
def test_components_that_are_built_from_such_arrays_are_taken(psi, count):
    point = np.array([0.3, -0.8])
    found, expected = Wavefunction(psi, particles=2).psi(point), np.ravel(psi(point))
    assert len(found) == count
    assert found / found[0] == pytest.approx(expected / expected[0])


@pytest.mark.parametrize(
    ("psi", "potential", "cause"),
    [
        (lambda x, y: gauss(x, y) * SINGLET, None, "x, y are one particle's.*z1 and z2"),
        (lambda z1, z2, z3: gauss(z1, z2, z3) * SINGLET, None, "those of 3 particles"),
        (lambda z1, z2: [[gauss(z1, z2), 0], [0]], None, "unequal lengths"),
        (lambda z1, z2: [], None, "up to 16"),
        (lambda z1, z2: [gauss(z1, z2), None], None, "one number, not NoneType"),
        (lambda z1, z2: [gauss(z1, z2), 0, np.random.default_rng().random()], None, "its trace"),
        (None, SIGMA[2], "2 × 2 matrix, so psi must give 2 components, not 4.*np.kron"),
        (None, [1, 2, 3, 4], r"shape \(4,\).*np.diag"),
        (None, EXCHANGE.reshape(2, 2, 2, 2), "k × k"),
        (None, np.eye(17), "16 at most"),
        (None, np.triu(EXCHANGE), r"not Hermitian: V\[2\]\[1\] .* conjugate of V\[1\]\[2\]"),
        (None, lambda z1: np.diag([0, 0, 0, 1j * z1]), "creates probability"),
    ],
)
def test_bad_input_is_refused_with_its_cause(psi, potential, cause):
    with pytest.raises(ValueError, match=cause):
        Wavefunction(psi or (lambda z1, z2: gauss(z1, z2) * SINGLET), potential)
