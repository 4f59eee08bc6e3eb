"""Starts from Markov chains follow |ψ|², or are refused with the cause."""

import os
import subprocess
import sys

import numpy as np
import pytest
from helpers import SIGMAS, UNLIKELY, sigmas
from many_helpers import fermion_starts, fermions, pairs
from scipy import stats

import pyatom
from pyatom import Wavefunction


def gauss(x, centre=0.0, width=1.0):
    return np.exp(-np.sum(((x - centre) / width) ** 2) / 2)


def squares(points):
    return np.square(points).sum(axis=1)


def test_fermions_have_the_law_of_the_eigenvalues_of_random_matrices():
    drawn, exact = fermions().sample(4000, 1), fermion_starts(4000)
    for statistic in (np.max, lambda x, axis: np.diff(np.sort(x)).min(axis)):
        found, due = statistic(drawn, axis=1), statistic(exact, axis=1)
        assert (
            stats.ks_2samp(found, due).pvalue > UNLIKELY > stats.ks_2samp(found, 1.1 * due).pvalue
        )
    # Each of the 10! orders has its share, so one particle alone has the density of all.
    assert stats.chisquare(np.bincount(drawn.argmax(axis=1))).pvalue > UNLIKELY
    others = exact[np.arange(4000), np.arange(4000) % 10]
    assert stats.ks_2samp(drawn[:, 0], others).pvalue > UNLIKELY
    assert len(np.unique(squares(drawn).round(10))) == 4000


RING, BOX = (
    {"extent": (0, 2 * np.pi), "boundary": "periodic"},
    {"extent": (0, 1), "boundary": "wall"},
)
# ψ, its other arguments, a statistic of the points, and its exact mean.
LAWS = {
    "tiny": (lambda x: gauss(x, 0, 1e-4), {}, squares, 6e-8),
    "huge, and far": (lambda x: gauss(x, 1e8, 1e4), {}, lambda x: squares(x - 1e8), 6e8),
    "bound pairs in a wide trap": (
        lambda x: gauss(x[::2] - x[1::2], 0, 0.01) * gauss(x[::2] + x[1::2], 0, 10),
        {"mass": [1, 1836] * 6},
        lambda x: squares(x[:, ::2] + x[:, 1::2]),
        300,
    ),
    "a soliton in a wide trap": (
        lambda x: np.exp(-np.sum(abs(pairs(x)))) * gauss(np.mean(x), 0, 100),
        {},
        lambda x: x.mean(axis=1) ** 2,
        5000,
    ),
    "walls that reflect": (
        lambda x: np.exp(np.sum(x)),
        BOX,
        lambda x: x.mean(axis=1),
        1 / (1 - np.exp(-2)) - 0.5,
    ),
    "a crystal": (lambda x: np.prod(abs(pairs(x)) ** 30) * gauss(x), {}, squares, 6 + 30 * 66),
    "compact": (
        lambda x: np.prod(np.where(abs(x - 3.5) < 0.5, np.sin(np.pi * x), 0)),
        {},
        lambda x: squares(x - 3.5),
        1 - 6 / np.pi**2,
    ),
    "a cat with a narrow branch": (
        lambda x: gauss(x, 4) + 5e5 * gauss(x, -40, 0.1),
        {},
        lambda x: x[:, 0] < -20,
        0.2,
    ),
    "a cat across the joint of a ring": (
        lambda x: np.exp(8 * np.sum(np.cos(x))) + np.exp(-8 * np.sum(np.cos(x))) / 2,
        RING,
        lambda x: np.cos(x[:, 0]) < 0,
        0.2,
    ),
    "a halo with no peak of its own": (
        lambda x: gauss(x) + 5e-13 * gauss(x, 0, 100),
        {},
        lambda x: squares(x) > 100,
        0.2,
    ),
    "each in a double well": (
        lambda x: np.prod(np.exp(-((x - 5) ** 2) / 2) + np.exp(-((x + 5) ** 2) / 2) / 2),
        {},
        lambda x: np.mean(x < 0, axis=1),
        0.2,
    ),
    "unequal lobes": (lambda x: (np.sum(x) - 2) * gauss(x), {}, lambda x: x.sum(axis=1), -2.4),
}


@pytest.mark.parametrize("name", LAWS)
def test_draws_have_the_exact_mean(name):
    psi, options, statistic, exact = LAWS[name]
    points = Wavefunction(psi, particles=12, **options).sample(640, 1)
    # Some chains begin at the same point, and must not end there.
    assert len(np.unique(np.sort(points), axis=0)) == len(points)
    values = statistic(points)
    assert sigmas(values, exact) < SIGMAS < sigmas(values, 2 * exact)


def test_branches_that_no_single_coordinate_tells_apart_are_weighed():
    shifts = np.resize([0.4, -0.4, -0.4], 96)
    state = Wavefunction(lambda x: gauss(x, shifts) + gauss(x, -shifts) / 2, particles=96)
    lighter = state.sample(256, 1) @ shifts < 0
    assert sigmas(lighter, 0.2) < SIGMAS < min(sigmas(lighter, 0.02), sigmas(lighter, 0.5))


def test_branches_with_one_top_and_other_shapes_are_weighed():
    widths = np.repeat([5, 0.2], 12)
    state = Wavefunction(lambda x: gauss(x) + gauss(x, 0, widths) / 2, particles=24)
    lighter = squares(state.sample(256, 1)) > 40
    assert sigmas(lighter, 0.2) < SIGMAS < min(sigmas(lighter, 0.02), sigmas(lighter, 0.5))


def test_the_branches_of_a_spinor_are_weighed_and_one_path_gets_no_error():
    def psi(x, y, z):
        up, down = (gauss(x, centre) * gauss(y) * gauss(z) for centre in (3, -3))
        return [up, 0, 0, 0, 0, 0, 0, down / 2]

    state = Wavefunction(psi, particles=3)
    left = state.sample(1000, 1)[:, 0] < 0
    assert sigmas(left, 0.2) < SIGMAS < sigmas(left, 0.5)
    with pytest.warns(pyatom.AccuracyWarning, match="separate regions"):
        summary = pyatom.simulate(state, 100, trajectories=1, seed=1).summary()
    assert summary["stderr"].is_null().all()


def dimers(x):
    """Only two particles together can change wells, and no jump moves just those."""
    left, right = (np.exp(-((x[::2] - a) ** 2 + (x[1::2] - a) ** 2) / 2) for a in (-5, 5))
    return np.prod(right + left / 2)


@pytest.mark.parametrize(
    ("psi", "cause"),
    [
        (dimers, "cannot be sampled: .* separate regions"),
        (lambda x: np.exp(1j * np.sum(x)), "cannot be normalised: .* not fall off as x1"),
        (lambda x: gauss(pairs(x)), "cannot be normalised: .* the centre of mass"),
        (lambda x: gauss(x[0] - x[1]) * gauss(x[2:]), "along some direction"),
        (lambda x: np.prod(1 / np.sqrt(1 + x * x)), "cannot be sampled: .* too long a tail"),
    ],
)
def test_what_chains_cannot_draw_is_refused_and_runs_from_a_start(psi, cause):
    state = Wavefunction(psi, particles=14)
    for call in (lambda: state.sample(1), lambda: pyatom.simulate(state)):
        with pytest.raises(ValueError, match=f"{cause}.*given start="):
            call()
    run = pyatom.simulate(state, steps=2, start=np.full(14, 5.0), trajectories=8, seed=1)
    assert "no Born law" in " ".join(run.notes)


def test_seven_fermions_are_drawn_where_rejection_is_poor():
    values = squares(fermions(7).sample(2000, 1))
    assert sigmas(values, 24.5) < SIGMAS < sigmas(values, 25.5)


def test_a_start_depends_on_the_seed_and_its_number_alone():
    state, options = fermions(), {"steps": 1, "dt": 1e-6, "trajectories": 6000, "seed": 7}
    drawn = state.sample(6000, 7)
    np.testing.assert_equal(state.sample(70, 7), drawn[:70])
    assert not np.isin(state.sample(70, 8), drawn).any()
    rows = pyatom.simulate(state, threads=2, **options).trajectory.sort("step", "trajectory")
    first, second = rows.select(state.coordinates).to_numpy().reshape(2, 6000, 10)
    np.testing.assert_equal(first, drawn)
    # Neither the next start nor the path's own noise knows of it.
    for other in (np.roll(drawn, 1, axis=0), (second - first) * 1e3):
        products = (drawn * other).sum(axis=1)
        assert sigmas(products, 0) < SIGMAS < sigmas(products + 0.05 * squares(drawn), 0)


def test_starts_have_the_same_bits_on_other_instruction_sets():
    """The stiff pairs take products of matrices, which BLAS sums in an order of its own."""
    code = (
        "np.exp(-np.sum(1e3 * (x[::2] - x[1::2]) ** 2) - np.sum(x * x))"
        ", particles=10).sample(3, 1).tobytes().hex()"
    )
    code = f"pyatom.Wavefunction(lambda x: {code}"
    plain = os.environ | {"PYATOM_SIMD": "scalar", "OPENBLAS_CORETYPE": "Nehalem"}
    command = [sys.executable, "-c", f"import numpy as np, pyatom; print({code})"]
    found = subprocess.run(command, env=plain, capture_output=True, text=True, check=True)
    assert found.stdout.strip() == eval(code)
