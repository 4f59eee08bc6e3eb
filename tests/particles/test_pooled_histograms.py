"""The histograms of all the particles together, and of the distances between them."""

import numpy as np
import polars as pl
import pytest
from helpers import SIGMAS, UNLIKELY, sigmas
from many_helpers import boson_run, bosons, fermion_starts, fermions, places
from scipy import stats
from scipy.spatial.distance import pdist
from scipy.special import eval_hermite, factorial

import pyatom


def last(run, name):
    """Return the edges of a histogram at the end of a run, and its bins."""
    bins = run.histograms.filter(coordinate=name, t=run.histograms["t"].max())
    return np.append(bins["left"], bins["right"][-1]), bins


def assert_counts(run, name, values):
    edges, bins = last(run, name)
    np.testing.assert_equal(bins["count"].to_numpy(), np.histogram(values, edges)[0])
    assert bins["density"].to_numpy() @ np.diff(edges) == pytest.approx(1)


@pytest.mark.parametrize(
    ("count", "dimensions", "stride", "names"),
    [
        (1, 2, 1, "x y r"),
        (2, 1, 1, "x pair_distance"),
        (5, 2, 1, "x y r pair_distance"),
        (64, 3, 126, "x y z r pair_distance"),
    ],
)
def test_they_count_what_the_rows_show(count, dimensions, stride, names):
    run = boson_run(37, count, dimensions, steps=2 * stride + 1, dt=1e-4, every=stride)
    assert run.histograms["coordinate"].unique(maintain_order=True).to_list() == names.split()
    counted = run.trajectory.filter(pl.col("step") <= 2 * stride)
    found = places(counted, run.state)
    expected = dict(zip("xyz", np.moveaxis(found, -1, 0), strict=False))
    expected |= {"r": np.linalg.norm(found, axis=-1), "pair_distance": [*map(pdist, found)]}
    for name in names.split():
        assert_counts(run, name, expected[name])


def test_pairs_on_a_ring_go_by_the_nearest_image():
    cylinder = pyatom.Wavefunction(
        lambda x, y: np.exp(np.sum(0.1 * np.cos(np.pi * x) - y * y)),
        particles=5,
        mass=[1, 2, 3, 4, 5],
        extent={"x": (1, 3), "y": (-5, 5)},
        boundary={"x": "periodic"},
    )
    start = np.column_stack([np.linspace(1, 2.9, 5), np.zeros(5)])
    run = pyatom.simulate(cylinder, steps=20, dt=1, start=start, trajectories=8, seed=1, every=1)
    found = places(run.trajectory.filter(pl.col("step") < 20), cylinder)
    images = [found[:, :, None] - found[:, None] + [shift, 0] for shift in (-2, 0, 2)]
    distances = np.linalg.norm(images, axis=-1)[:, :, *np.triu_indices(5, 1)]
    assert np.mean(distances.argmin(axis=0) != 1) > 0.1
    assert_counts(run, "pair_distance", distances.min(axis=0))
    assert_counts(run, "x", found[..., 0])
    assert "r" not in run.histograms["coordinate"]


def fermion_density(x, count):
    n = np.arange(count)[:, None]
    squares = eval_hermite(n, x) ** 2 * np.exp(-x * x) / (2.0**n * factorial(n) * np.pi**0.5)
    return squares.mean(axis=0)


def test_ten_fermions_keep_their_density_and_avoid_each_other():
    starts = fermion_starts(1000)
    run = pyatom.simulate(fermions(), 0.3, start=starts, trajectories=1000, seed=1, every=None)
    edges, bins = last(run, "x")
    middles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    # The counts of one independent draw of every path bound the noise, since fermions repel.
    for count, fits in ((10, True), (9, False)):
        due = 10_000 * fermion_density(middles, count) * widths
        found, kept = 10_000 * bins["density"].to_numpy() * widths, due > 10
        squares = np.sum((found - due)[kept] ** 2 / due[kept])
        assert (stats.chi2.sf(squares, kept.sum()) > UNLIKELY) == fits
    edges, bins = last(run, "pair_distance")
    near = bins["density"][:4].sum() * edges[1]
    # The control takes each particle from another draw, and so has no hole between pairs.
    others = fermion_starts(2000)[1000:]
    mixed = np.random.default_rng(1).choice(others.ravel(), others.shape)
    for points, fits in ((others, True), (mixed, False)):
        shares = [np.mean(pdist(own[:, None]) < edges[4]) for own in points]
        assert (sigmas(shares, near) < SIGMAS * 2**0.5) == fits


def test_the_bins_resolve_a_tight_pair_and_particles_far_apart():
    dimer = pyatom.Wavefunction(
        lambda x: np.exp(-((x[0] - x[1]) ** 2) * 25 - np.sum(x) ** 2 / 1e4), particles=2
    )
    edges, bins = last(pyatom.simulate(dimer, steps=1, trajectories=500, seed=1), "pair_distance")
    assert bins["count"].sum() == 500
    assert edges[1] < 0.01
    apart = pyatom.Wavefunction(lambda x: np.exp(-np.sum((x - [0, 100]) ** 2) / 2), particles=2)
    run = pyatom.simulate(apart, steps=1, trajectories=500, seed=1)
    for name, total in (("x", 1000), ("pair_distance", 500)):
        edges, bins = last(run, name)
        assert bins["count"].sum() == total
        assert edges[1] - edges[0] < 0.25


def test_relaxation_is_measured_only_where_the_cells_can_be_integrated():
    def first(count):
        starts = np.random.default_rng(1).permuted(fermion_starts(2000, count), axis=1)
        run = pyatom.simulate(fermions(count), steps=0, start=starts, trajectories=2000)
        return run.relaxation(cells=2).row(0)[1:]

    # Twice the count times H follows χ², with one degree of freedom less than the cells.
    found, floor = first(4)
    assert 4000 * floor == pytest.approx(15, rel=0.1)
    assert stats.chi2.sf(4000 * found, 15) > UNLIKELY
    with pytest.raises(ValueError, match="too correlated"):
        first(10)


def test_born_curves_are_those_of_the_state():
    run = pyatom.simulate(bosons(2, 2), steps=2, trajectories=8, seed=1)
    laws = {"x": stats.norm(scale=0.5**0.5), "r": stats.rayleigh(scale=0.5**0.5)}
    laws["pair_distance"] = stats.rayleigh()
    for name, law in laws.items():
        edges, bins = last(run, name)
        born = bins["born"].to_numpy() * np.diff(edges)
        # Noise of 1/√count in each of some 100 bins, among 130,000 draws.
        assert np.abs(born - np.diff(law.cdf(edges))).sum() < 0.04
        assert np.abs(born - np.diff(law.cdf(1.1 * edges))).sum() > 0.08
    assert run.deviation()["coordinate"].n_unique() == 4


def test_a_moving_state_has_exact_curves_or_none():
    swing = pyatom.Wavefunction(
        lambda x, t: np.exp(
            np.sum(-((x - [2, -1] * np.cos(t)) ** 2) / 2 - [2j, -1j] * x * np.sin(t))
        ),
        particles=2,
    )
    run = pyatom.simulate(swing, 1, dt=0.5, trajectories=8, seed=1, snapshots=1)
    edges, bins = last(run, "x")
    centres = np.outer([2, -1], np.cos([0, 0.5])).reshape(-1, 1)
    due = np.diff(stats.norm.cdf(edges, centres, 0.5**0.5).mean(axis=0))
    assert bins["born"].to_numpy() * np.diff(edges) == pytest.approx(due, abs=1e-3)
    assert last(run, "pair_distance")[1]["born"].is_null().all()


def test_they_convert_to_metres_whatever_a_direction_is_called():
    pair = pyatom.Wavefunction(lambda east, q: np.exp(-np.sum(east**2 + q**2)), particles=2)
    run = pyatom.simulate(pair, steps=2, trajectories=2, seed=1)
    assert set(run.histograms["coordinate"]) == {"east", "q", "r", "pair_distance"}
    assert run.to_si(run.histograms)["right"].to_numpy() == pytest.approx(
        run.histograms["right"].to_numpy() * 5.29177e-11, rel=1e-5, abs=0
    )


def test_numbered_coordinates_keep_their_own():
    pair = pyatom.Wavefunction(lambda z1, z2: np.exp(-(z1**2) - z2**2))
    run = pyatom.simulate(pair, steps=2, trajectories=8, seed=1)
    assert set(run.histograms["coordinate"]) == {"z1", "z2"}
    assert run.averages.columns[:4] == ["trajectory", "z1", "z2", "T"]
