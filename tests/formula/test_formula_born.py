"""Draws from |ψ|², and the formulas that have none."""

import numpy as np
import pytest
from formula_helpers import cumulative, gaussian, helium, slits
from helpers import DATA, SIGMAS, UNLIKELY, sigmas
from numpy import exp, pi, sin, sqrt
from scipy import interpolate, special, stats

import pyatom
from pyatom import AccuracyWarning, Wavefunction

GRID = np.linspace(-6, 6, 201)
SPLINE = interpolate.CubicSpline(GRID, gaussian(GRID))
LINES = {
    "forty lobes": (lambda x: special.eval_hermite(39, x) * gaussian(x), None, (-13, 13)),
    "a far box": (lambda x: np.where(abs(x - 900) < 1, sin(pi * x), 0), None, (899, 901)),
    "a box by its extent": (lambda x: sin(3 * pi * x), (0, 1), (0, 1)),
    "half a line": (lambda x: x * exp(-x), (0, 3), (0, 30)),
    "an extent that misses": (lambda x: gaussian(x), (5, 6), (-7, 7)),
    "a spike on a flank": (lambda x: gaussian(x) + 9 * gaussian(x, 0.003, 1.7), None, (-7, 7)),
    "a spline": (lambda x: SPLINE(x), None, (-6, 6)),
    "a long tail": (lambda x: 1 / (1 + x * x), None, (-400, 400)),
}


@pytest.mark.parametrize("name", LINES)
def test_draws_follow_the_born_law(name):
    psi, extent, ends = LINES[name]
    points = Wavefunction(psi, extent=extent).sample(20_000, 1)[:, 0]
    assert stats.kstest(points, cumulative(lambda x: psi(x) ** 2, *ends)).pvalue > UNLIKELY
    assert stats.kstest(points, cumulative(lambda x: abs(psi(x)) ** 1.2, *ends)).pvalue < UNLIKELY


@pytest.mark.parametrize(
    ("psi", "share"),
    [
        (lambda x: gaussian(x, 1, -500) + 2 * gaussian(x, 0.01, 3000), 0.04 / 1.04),
        (lambda x: gaussian(x, 1, -40) + 0.05 * gaussian(x, 1, 40), 0.0025 / 1.0025),
        (
            lambda x, y, z: (
                gaussian(x, 1, 40) * gaussian(y, 1, -70) * gaussian(z)
                + 1j * gaussian(x, 2, -400) * gaussian(y, 0.3) * gaussian(z, 1, 9)
            ),
            1 / 1.6,
        ),
        (
            lambda a, b, c, d, e, f: (
                (gaussian(a, 1, 30) * gaussian(f, 3, 8) + gaussian(a, 1, -30) * gaussian(f))
                * exp(-(b * b + c * c + d * d + e * e))
            ),
            0.75,
        ),
    ],
)
def test_separate_packets_have_their_weights(psi, share):
    right = Wavefunction(psi).sample(50_000, 1)[:, 0] > 0
    assert sigmas(right, share) < SIGMAS < sigmas(right, 0.5 * share)


def test_a_thin_slanting_ridge_is_drawn_whole():
    x, y = Wavefunction(lambda x, y: gaussian(x - y, 0.01) * gaussian(x + y, 100)).sample(9000, 1).T
    for values in ((x - y) / 0.01, (x + y) / 100):
        assert stats.kstest(values * sqrt(2), "norm").pvalue > UNLIKELY
        assert stats.kstest(values, "norm").pvalue < UNLIKELY


def test_heliums_electrons_keep_their_distance():
    row = next(line for line in (DATA / "paths.csv").open() if "0.15 r12))),<r12>" in line)
    points = helium().sample(40_000, 1)
    r12 = np.linalg.norm(points[:, :3] - points[:, 3:], axis=1)
    assert sigmas(r12, float(row.split(",")[2])) < SIGMAS < sigmas(r12, 35 / 32)


def test_a_point_depends_only_on_the_seed_and_its_number():
    points = slits().sample(5000, 5)
    assert np.array_equal(slits().sample(7, 5), points[:7])
    assert np.array_equal(slits().sampler.draw(5, 4000, 200), points[4000:4200])
    rows = pyatom.simulate(slits(), steps=0, trajectories=50, seed=5).trajectory
    assert np.array_equal(rows.select("x", "y"), points[:50])
    assert not np.array_equal(slits().sample(7, 6), points[:7])


@pytest.mark.parametrize(
    ("psi", "extent", "reason"),
    [
        (lambda x, t: exp(1j * (x - t / 2)), None, "does not fall off"),
        (lambda x, t: exp(1j * (x - t / 2)), (0, 5), "does not fall off"),
        (lambda x: sin(x), None, "does not fall off"),
        (lambda x: (1 + x * x) ** -0.25, None, "does not fall off"),
        (lambda x, y: gaussian(x), None, "does not fall off"),
        (lambda x: gaussian(x) / x, None, r"infinite or too sharp at \(0\)"),
        (lambda x: np.log(-1 - x * x), None, "zero or undefined"),
    ],
)
def test_what_cannot_be_normalised_is_refused_with_the_reason(psi, extent, reason, tmp_path):
    state = Wavefunction(psi, extent=extent)
    with pytest.raises(ValueError, match=f"cannot be normalised: .*{reason}"):
        state.sample(1)
    with pytest.raises(ValueError, match=r"cannot be normalised: .*start="):
        pyatom.simulate(state, 1, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_it_runs_from_given_starts():
    plane = Wavefunction(lambda x, t: exp(2j * (x - t)))
    run = pyatom.simulate(plane, 3, dt=0.1, start=1, trajectories=2000, seed=1)
    end = run.trajectory.filter(step=30)["x"].to_numpy()
    assert max(sigmas(end, 7), sigmas((end - 7) ** 2, 3)) < SIGMAS < sigmas(end, 6.7)
    assert run.summary()["stderr"].null_count() == 0
    assert run.histograms["born"].null_count() == len(run.histograms)
    assert run.deviation().is_empty()
    assert "no Born law" in " ".join(run.notes)


def test_an_extent_that_cuts_a_tail_for_good_is_warned_of():
    with pytest.warns(AccuracyWarning, match="extent cuts off"):
        Wavefunction(lambda x: gaussian(x) + 0.03, extent=(-5, 5))
