"""A complex V in `evolve` removes paths where, and as fast as, it removes probability."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from helpers import DATA, SIGMAS, assert_same, sigmas
from scipy import integrate, linalg

import pyatom
from pyatom import evolve

X = np.linspace(-8, 8, 161)
ABSORBED = pl.col("stopped") == "absorbed"


def resting(x):
    return np.exp(-(x**2) / 2)


def incoming(x):
    return np.exp(-((x + 5) ** 2) / 4 + 4j * x)


def left(state, t, low=-8, high=8):
    x = np.linspace(low, high, 4001)
    return integrate.simpson(state.marginal(state.coordinates[0], x, t), x=x)


def taken_by_slab(strength, width):
    """The share of `incoming` that a slab absorbs, from its stationary waves."""
    k = np.linspace(0.5, 7.5, 2001)
    inner = np.sqrt(k * k + 2j * strength)
    face, across = (k - inner) / (k + inner), np.exp(1j * inner * width)
    amplitudes = np.array([face * (1 - across**2), (1 - face**2) * across])
    kept = (np.abs(amplitudes / (1 - (face * across) ** 2)) ** 2).sum(axis=0)
    return 1 - np.average(kept, weights=np.exp(-2 * (k - 4) ** 2))


def absorbed(state, count, **options):
    run = pyatom.simulate(state, trajectories=count, seed=1, every=None, **options)
    return run.outcomes["stopped"].is_not_null()


@pytest.fixture(scope="module")
def detector():
    return evolve(
        lambda x: np.exp(-((x + 10) ** 2) / 8 + 2j * x),
        lambda x: -1.5j * np.exp(-((x - 6) ** 2) / 2),
        (-70, 100),
        30,
    )


@pytest.mark.parametrize("diffusion", [0, 1])
def test_the_reference_detector(detector, diffusion):
    rows = pl.read_csv(DATA / "particles.csv").filter(pl.col("quantity").str.contains("absor"))
    run = pyatom.simulate(detector, trajectories=4000, diffusion=diffusion, seed=1, every=None)
    hits = run.outcomes.filter(ABSORBED)
    found = run.outcomes["stopped"].is_not_null(), hits["t_end"], hits["x_end"]
    for samples, value in zip(found, rows["value"], strict=True):
        assert sigmas(samples, value) < 4 < sigmas(samples, 1.03 * value)
    assert 1 - left(detector, 30, -70, 100) == pytest.approx(rows["value"][0], abs=2e-5)


@pytest.mark.parametrize(("strength", "width"), [(500, 30), (2e4, 1e-4)])
def test_a_sharp_screen_reflects_as_its_stationary_waves_do(strength, width):
    state = evolve(
        incoming,
        lambda x: np.where((x > 0) & (x < width), -1j * strength, 0),
        (-14, 14 if width < 1 else 2),
        3,
        points=None if width > 1 else 2400,
    )
    expected = taken_by_slab(strength, width)
    assert 1 - left(state, 3, -14, 14) == pytest.approx(expected, abs=0.003)
    for diffusion in (0, 1):
        hits = absorbed(state, 700, diffusion=diffusion)
        assert sigmas(hits, expected) < SIGMAS < sigmas(hits, expected + 0.15)


@pytest.mark.parametrize(
    ("potential", "exponent"),
    [
        (-0.25j, 0.5),
        (np.complex64(1 - 0.25j), 0.5),
        (np.full(20, -0.25j), 0.5),
        (lambda x: x**2 / 2 - 0.25j, 0.5),
        (lambda x: np.array([-0.25j for _ in x]), 0.5),
        (lambda t: -1j * t**2, 2 / 3),
        (lambda x, t: np.where(t > 0.6, -1j, 0), 0.8),
    ],
)
def test_a_uniform_loss_however_it_is_written(potential, exponent):
    boundary = "wall" if callable(potential) else "periodic"
    state = evolve(resting, potential, (-8, 8), 1, boundary=boundary)
    assert left(state, 1) == pytest.approx(np.exp(-exponent), abs=1e-4)
    alive = ~absorbed(state, 600, diffusion=0)
    assert sigmas(alive, np.exp(-exponent)) < SIGMAS < sigmas(alive, np.exp(-exponent / 3))


def test_a_complex_potential_may_have_a_unit():
    ev = pytest.importorskip("astropy.units").eV * 27.211386246
    for potential in (-0.25j * ev, lambda x: -0.25j * ev, np.full(20, -0.25j) * ev):
        assert left(evolve(resting, potential, (-8, 8), 1), 1) == pytest.approx(np.exp(-0.5), 1e-5)


@pytest.mark.parametrize(
    ("real", "given"),
    [
        (lambda x: x**2, lambda x: x**2 + 0j),
        (X**2, X**2 + 0j),
        (X**2, X**2 + 1e-15j * np.cos(9 * X)),
        (X**2, X**2 * (1 + 1e-8j)),
        (2.0, 2 + 0j),
    ],
)
def test_no_imaginary_part_or_only_rounding_is_a_real_potential(real, given):
    first, second = (evolve(resting, own, (-8, 8), 1, boundary="wall") for own in (real, given))
    assert first == second


def test_rounding_beside_an_absorber_is_no_gain():
    screen = -1j * np.maximum(X - 2, 0) ** 2
    clean, noisy = (evolve(resting, own, (-8, 8), 1) for own in (screen, screen + 1e-12j))
    assert left(noisy, 1) == pytest.approx(left(clean, 1), abs=1e-9)
    assert left(clean, 1) < 0.999


@pytest.mark.parametrize(
    ("potential", "place"),
    [
        (lambda x: 1j * np.exp(-((x - 6) ** 2)), r"\+1 at \(6\.0,\)"),
        (lambda x: np.where(abs(x - 3.00001) < 1e-6, 5j, -1j), r"\+5 at \(3\.0000"),
        (np.where(X > 7, 0.1j, -1j), r"\+0\.1 at \(7\."),
        (lambda x, t: 1j * (t - 0.5), r"\+0\.5 at .* and t=1"),
        (0.01j, r"\+0\.01"),
    ],
)
def test_a_gain_is_refused_with_its_place(potential, place):
    with pytest.raises(ValueError, match=f"creates probability.*{place}"):
        evolve(resting, potential, (-8, 8), 1)


def test_states_that_stand_still_refuse_an_absorber():
    with pytest.raises(ValueError, match="no state stands still in an absorber"):
        pyatom.eigenstates(lambda x: x**2 - 1j * (x > 2), (-5, 5))
    with pytest.raises(TypeError, match="real numbers"):
        pyatom.CentralState(lambda r: r**2 - 1j * (r > 4))


def test_the_edges_are_not_blamed_for_what_a_screen_takes():
    """The slow packet is absorbed where it lies, and only a trace of it reaches the edges."""
    state = evolve(resting, -2j, (-8, 8), 6)
    assert state.grid["x"][-1] < 14


@pytest.mark.parametrize("levels", [2, 3])
def test_a_decaying_level_empties_those_that_are_coupled_to_it(levels):
    matrix = np.eye(levels, k=1) + np.eye(levels, k=-1) - 1j * np.diag(np.arange(levels))
    first = np.eye(levels)[0]
    state = evolve(lambda x: resting(x) * first, matrix, (-12, 12), 1.5, spin_current=False)
    expected = np.abs(linalg.expm(-1.5j * matrix) @ first) ** 2
    weights = (np.abs(state.psi(np.linspace(-12, 12, 241), 1.5)) ** 2).sum(axis=0) / 10
    np.testing.assert_allclose(weights, expected, atol=1e-4)
    alive = ~absorbed(state, 1000)
    assert sigmas(alive, expected.sum()) < SIGMAS < sigmas(alive, expected.sum() + 0.1)


def test_an_absorber_off_the_diagonal_is_refused():
    with pytest.raises(ValueError, match="Only the diagonal may absorb"):
        evolve(lambda x: [resting(x), 0], -1j * np.ones((2, 2)), (-8, 8), 1)


@pytest.mark.parametrize("shares", [(1, 1), (1, 0)])
def test_two_fermions_keep_their_symmetry_only_if_both_are_absorbed(shares):
    w = np.sqrt(1 - 0.4j * np.array(shares))
    state = evolve(
        lambda x1, x2: (x1 - x2) * np.exp(-(w[0] * x1**2 + w[1] * x2**2) / 2),
        lambda x1, x2: (w[0] ** 2 * x1**2 + w[1] ** 2 * x2**2) / 2,
        (-6, 6),
        1,
        boundary="wall",
    )
    # Either particle is in its first excited state.
    expected = np.average(np.exp(w.sum().imag + 2 * w.imag), weights=1 / w.real)
    assert left(state, 1, -6, 6) == pytest.approx(expected, abs=1e-4)
    assert state.keeps_apart == (shares == (1, 1))
    alive = ~absorbed(state, 1000)
    assert sigmas(alive, expected) < SIGMAS < sigmas(alive, expected + 0.1)


def test_the_survivors_have_exact_values_and_their_runs_go_on_anywhere(tmp_path):
    state = evolve(resting, lambda x: x - 1j / (1 + np.exp(-2 * x)), (-10, 10), 1)
    options = {"trajectories": 2000, "seed": 1, "dt": 0.05}
    run = pyatom.simulate(state, **options)
    summary = run.summary()
    assert ((summary["estimate"] - summary["exact"]).abs() < SIGMAS * summary["stderr"]).all()
    rows = run.trajectory.filter(step=run.steps_done)
    assert sigmas(rows["x"], state.exact(1)["x"]) < SIGMAS < sigmas(rows["x"], -0.5)
    np.testing.assert_allclose(rows["V"], rows["x"])
    last = run.histograms.filter(t=1)
    assert (last["born"] * (last["right"] - last["left"])).sum() == pytest.approx(1, 1e-4)

    pyatom.simulate(pickle.loads(pickle.dumps(state)), 0.5, out=tmp_path, **options)
    with ThreadPoolExecutor(2) as executor:
        assert_same(pyatom.resume(tmp_path, 1, executor=executor), run, ("trajectory", "outcomes"))

    back = pyatom.simulate(state, backward=True, **options).outcomes
    assert back["stopped"].is_null().all()
    starts = run.outcomes.filter(pl.col("stopped").is_null())["x_start"]
    error = starts.std() / len(starts) ** 0.5
    assert sigmas(back["x_end"], starts.mean(), error) < SIGMAS < sigmas(back["x_end"], 0)
