"""More than two components, for `evolve`, `eigenstates` and `Grid`."""

import numpy as np
import pytest
import xarray as xr
from helpers import SIGMAS, sigmas
from scipy import integrate, linalg

import pyatom
from pyatom import Grid, eigenstates, evolve

ONE, SX, SZ = np.eye(2), np.array([[0, 1], [1, 0]]), np.diag([1, -1])
POINTS = np.linspace(-3, 3, 13)[:, None]


def random_matrix(side, seed=0):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, side, side))
    return (real + real.T + 1j * (imaginary - imaginary.T)) / (2 * np.sqrt(side))


def packet(x):
    return np.exp(-((x - 1) ** 2) / 2 + 0.5j * x) / np.pi**0.25


def test_a_driven_matrix_agrees_with_an_integration_in_plane_waves():
    a, b, spin = random_matrix(4), random_matrix(4, 1), np.array([1, 1j, -1, 1]) / 2

    def potential(x, t):
        return x * x / 2 * np.eye(4) + a * np.cos(x) + b * x * np.sin(2 * t)

    x, k = np.linspace(-10, 10, 64, endpoint=False), 2 * np.pi * np.fft.fftfreq(64, 20 / 64)

    def rate(t, psi):
        psi = psi.reshape(64, 4)
        free = np.fft.ifft(k[:, None] ** 2 / 2 * np.fft.fft(psi, axis=0), axis=0)
        return -1j * (free + np.einsum("xij,xj->xi", potential(x[:, None, None], t), psi)).ravel()

    first = np.outer(packet(x), spin).ravel()
    expected = integrate.solve_ivp(rate, (0, 1.5), first, rtol=1e-8, atol=1e-9).y[:, -1]
    state = evolve(lambda x: packet(x) * spin, potential, (-10, 10), 1.5)
    np.testing.assert_allclose(state.psi(x[:, None], 1.5), expected.reshape(64, 4), atol=3e-5)


@pytest.mark.parametrize("spell", [np.array, np.ndarray.tolist, lambda m: lambda x: m])
def test_a_constant_matrix_turns_sixteen_levels_as_expm_does(spell):
    matrix, first = random_matrix(16), np.arange(16) / np.linalg.norm(np.arange(16))
    state = evolve(lambda x: packet(x) * first, spell(matrix), (-9, 9), 1)
    free = evolve(packet, 0, (-9, 9), 1).psi(POINTS, 1)
    expected = np.outer(free, linalg.expm(-1j * matrix) @ first)
    np.testing.assert_allclose(state.psi(POINTS, 1), expected, atol=2e-5)
    assert state.exact(1)["V"] == pytest.approx((first @ matrix @ first).real, abs=1e-5)


def test_each_level_meets_its_own_wall_and_leaves_by_the_absorber():
    def walls(x):
        return [np.where(x > 4, np.inf, 0), 0 * x, np.where(x > 4, 2, 0)]

    def fast(x):
        return np.exp(-x * x / 2 + 3j * x)

    given = {"extent": (-8, 8), "duration": 3, "points": 128, "dt": 0.01}
    state = evolve(lambda x: [fast(x)] * 3, lambda x: np.diag(walls(x)), **given)
    alone = [evolve(fast, lambda x, k=k: walls(x)[k], **given) for k in range(3)]
    expected = np.transpose([own.density(POINTS, 3) / 3 for own in alone])
    np.testing.assert_allclose(np.abs(state.psi(POINTS, 3)) ** 2, expected, atol=2e-4)
    run = pyatom.simulate(state, trajectories=1000, seed=1)
    x = np.linspace(-30, 30, 6000)
    left = np.array([own.density(x, 3).sum() / 100 for own in alone])
    kept = run.outcomes["stopped"].is_null()
    assert sigmas(kept, left.mean()) < SIGMAS < sigmas(kept, left[0])
    assert "s_z" not in run.trajectory.columns


def test_a_singlet_between_pulsed_magnets_has_the_correlation_minus_cosine():
    first, second = (np.cos(angle) * SZ + np.sin(angle) * SX for angle in (0.4, 0.4 + np.pi / 3))

    def singlet(z1, z2):
        both = np.exp(-(z1**2 + z2**2) / 4)
        return [[0, both], [-both, 0]]

    def magnets(z, t):
        return -3 * (1 - t / 2) * (z[0] * np.kron(first, ONE) + z[1] * np.kron(ONE, second))

    state = evolve(singlet, magnets, (-11, 11), 2, points=64, dt=0.05, boundary="wall")
    for diffusion in (0, 1):
        run = pyatom.simulate(state, trajectories=600, seed=1, diffusion=diffusion, dt=1)
        up = np.sign(run.outcomes.select("z1_end", "z2_end").to_numpy())
        assert sigmas(up.prod(axis=1), -0.5) < 4 < sigmas(up.prod(axis=1), 0)
        assert sigmas(up, 0).max() < 4
    assert {"s_z1", "s_z2"} < set(run.trajectory.columns)


X = np.linspace(-9, 9, 181)
FORCE = random_matrix(3)


def displaced(x):
    return x * x / 2 * np.eye(3) + x * FORCE


@pytest.mark.parametrize(
    "potential",
    [
        displaced,
        displaced(X[:, None, None]),
        np.moveaxis(displaced(X[:, None, None]), 0, -1),
        # It cannot be traced.
        lambda x: np.moveaxis(
            displaced(np.asarray(x, float).view(int).view(float)[:, None, None]), 0, -1
        ),
    ],
)
def test_a_matrix_of_forces_displaces_an_oscillator_by_each_eigenvalue(potential):
    forces = sorted(np.linalg.eigvalsh(FORCE), key=lambda force: -abs(force))
    levels = eigenstates(potential, (-9, 9), 2)
    assert levels.energies == pytest.approx(0.5 - np.square(forces[:2]) / 2, abs=1e-7)
    mean = {"x": -forces[0], "T": 0.25, "V": levels.energies[0] - 0.25, "E": levels.energies[0]}
    assert levels[0].exact() == pytest.approx(mean, abs=1e-6)
    assert levels[0].drift([2.0]) == pytest.approx([-2 - forces[0]], abs=1e-5)


def test_named_rows_and_columns_keep_their_order_and_defaults_stay_constants():
    psi = xr.DataArray(np.outer([1, 0, 0], packet(X)), {"x": X}, ["level", "x"])
    matrix = xr.DataArray(np.tile(FORCE, (len(X), 1, 1)), {"x": X}, ["x", "row", "level"])
    found = evolve(psi, matrix, (-9, 9), 0.5).psi([1.0], 0.5)
    expected = linalg.expm(-0.5j * FORCE)[:, 0]
    assert found / found[0] == pytest.approx(expected / expected[0], abs=1e-6)
    levels = eigenstates(lambda x1, y1, r=3: r, [(0, np.pi)] * 2, 1, boundary="wall")
    assert levels.energies == pytest.approx([4])


def test_coupled_levels_in_a_plane_have_true_tails():
    (level,) = eigenstates(lambda x, y: (x * x + y * y) / 2 * np.eye(3) + FORCE, [(-7, 7)] * 2, 1)
    assert level.energy == pytest.approx(1 + np.linalg.eigvalsh(FORCE)[0])
    assert level.drift([4.5, -4]) == pytest.approx([-4.5, 4], rel=0.03)


def test_a_square_array_in_a_plane_is_a_matrix_or_values_as_far_as_that_shows():
    box, matrix = {"extent": [(0, np.pi)] * 2, "boundary": "wall", "count": 1}, random_matrix(8)
    assert eigenstates(matrix, **box).energies == pytest.approx(1 + np.linalg.eigvalsh(matrix)[0])
    assert eigenstates(np.full((8, 8), 2), **box).energies == pytest.approx([3])
    with pytest.raises(ValueError, match="could be a constant matrix or V at 8 points"):
        eigenstates(matrix.real, **box)


Z, T = np.linspace(-6, 6, 30), np.linspace(0, 0.5, 6)
SPINS = np.array([[1, 2j], [3, -4]]) / np.sqrt(30)
SPREAD = 1 + 1j * T[:, None]
FREE = np.exp(-(Z**2) / (2 * SPREAD)) / np.sqrt(SPREAD * np.sqrt(np.pi))
NESTED = np.einsum("ta,tb,ij->tabij", FREE, FREE, SPINS)
AXES = {"t": T, "z1": Z, "z2": Z}
NAMED = xr.DataArray(NESTED, AXES, [*AXES, "spin1", "spin2"])
FLAT = xr.DataArray(NESTED.reshape(6, 30, 30, 4), AXES, [*AXES, "k"])


@pytest.mark.parametrize(
    "given",
    [
        (NESTED, AXES),
        (FLAT.data, AXES),
        (np.asfortranarray(NESTED), AXES),
        (np.moveaxis(NESTED, (3, 4), (1, 2)), AXES),
        (np.moveaxis(NESTED, (3, 4), (0, 1)), AXES),
        (np.moveaxis(FLAT.data, 3, 1), AXES),
        (np.moveaxis(NESTED[0], (2, 3), (0, 1)), {"z1": Z, "z2": Z}),
        (NAMED.transpose("spin2", "z2", "t", "spin1", "z1"),),
        (FLAT,),
        (FLAT.assign_coords(k=[0, 1, 2, 3]),),
        (FLAT.assign_coords(k=["uu", "ud", "du", "dd"]).transpose("k", ...),),
        (FLAT.rename(k="component").transpose("t", "component", ...),),
    ],
)
def test_a_grid_reads_components_wherever_they_are_plain(given):
    assert Grid(*given).psi([0, 0]) == pytest.approx(SPINS.ravel() / np.sqrt(np.pi), abs=1e-4)


def test_a_mapped_grid_of_two_spins_is_checked_and_followed(tmp_path):
    np.save(tmp_path / "psi.npy", NESTED)
    field = np.kron(SZ, ONE)
    state = Grid(np.load(tmp_path / "psi.npy", mmap_mode="r"), AXES, potential=field)
    assert state.exact(0.2)["V"] == pytest.approx(-2 / 3, abs=1e-5)
    run = pyatom.simulate(state, start=(1, -2), diffusion=0, out=tmp_path / "run")
    last = pyatom.load(tmp_path / "run").trajectory.select("z1", "z2", "s_z1", "s_z2").row(-1)
    assert last == pytest.approx([1.25**0.5, -2 * 1.25**0.5, -1 / 3, -1 / 6], abs=1e-3)
    assert pyatom.load(tmp_path / "run").state == run.state
    with pytest.raises(ValueError, match="mass"):
        pyatom.simulate(
            Grid(FREE[..., None] * SPINS.ravel(), {"t": T, "z": Z}, mass=0.2), diffusion=0
        )


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ((np.moveaxis(FLAT.data[0], 2, 0), {"z1": Z, "z2": Z}), "first axis is the time.*last"),
        ((np.ones((6, 6, 30)), {"t": T, "z": Z}), "either of its first two axes"),
        ((NESTED, {"t": T, "x": Z, "y": Z}), "one index of length 2 for each particle"),
        ((FLAT.isel(t=0).transpose("k", ...),), 'k has no points.*call it "component"'),
        ((NESTED, AXES, None, np.eye(2)), "must give 2 components, not 4"),
        ((NESTED, AXES, None, np.triu(np.ones((4, 4)))), r"not Hermitian: V\[1\]\[0\]"),
        ((NESTED, AXES, None, np.ones((30, 30, 4, 3))), r"shape \(4, 3\)"),
    ],
)
def test_components_that_are_unclear_or_do_not_fit_are_refused(given, cause):
    with pytest.raises(ValueError, match=cause):
        Grid(*given)
