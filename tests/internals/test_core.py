"""The compiled core, called directly: its normals, and the arrays that enter and leave it."""

from types import SimpleNamespace

import numpy as np
import polars as pl
import pyarrow
import pytest
from engine.engine_helpers import numbers, shifted
from helpers import (
    SIGMAS,
    UNLIKELY,
    sigmas,
)
from scipy import stats

import pyatom
from pyatom import _core
from pyatom._engine.ensemble import Ensemble


def normals(seed, trajectory, steps=300_000):
    return _core.normals(seed, trajectory, steps).reshape(-1, 3)


def test_moments_and_tails():
    values = normals(1, 0, 3_000_000).ravel()
    power = np.ones_like(values)
    for expected in (0, 1, 0, 3, 0, 15):
        power *= values
        assert sigmas(power, expected) < SIGMAS
    assert sigmas((1.005 * values) ** 2, 1) > SIGMAS
    for edge in (1, 2, 3, 4, 4.5):
        for count in (np.sum(values > edge), np.sum(values < -edge)):
            assert stats.binomtest(int(count), len(values), stats.norm.sf(edge)).pvalue > UNLIKELY
    assert 4.8 < np.abs(values).max() < 6.67


def test_kolmogorov_smirnov():
    values = normals(2, 0).ravel()
    assert stats.kstest(values, "norm").pvalue > UNLIKELY
    assert stats.kstest(1.02 * values, "norm").pvalue < UNLIKELY


def independent(a, b):
    return (
        sigmas(a * b, 0) < SIGMAS
        and sigmas((a * a - 1) * (b * b - 1), 0) < SIGMAS
        and all(
            stats.kstest((a + sign * b) / np.sqrt(2), "norm").pvalue > UNLIKELY for sign in (1, -1)
        )
    )


@pytest.mark.parametrize("neighbour", [(7, 1), (8, 0), (6, 0), (7, 2**32), (7 + 2**64, 0)])
def test_neighbouring_streams_and_seeds_are_independent(neighbour):
    assert independent(normals(7, 0, 100_000).ravel(), normals(*neighbour, 100_000).ravel())


def test_channels_and_steps_are_independent():
    values = normals(3, 0)
    assert all(independent(values[:, k], values[:, k - 1]) for k in range(3))
    # Steps eight apart are the two halves of one Box–Muller pair.
    for lag in (1, 8, 16, 512):
        first, second = values[: 1024 * 256, 0].reshape(-1, 2, lag).transpose(1, 0, 2)
        assert independent(first.ravel(), second.ravel())
    assert not independent(values[:, 0], 0.02 * values[:, 0] + values[:, 1])


def test_chacha_noise_fed_back_gives_the_same_run():
    noise = np.array([_core.normals(5, trajectory, 777).reshape(-1, 3) for trajectory in range(11)])
    own, fed = (
        pyatom.simulate("3p+1", steps=777, trajectories=11, seed=5, noise=given)
        for given in (None, noise)
    )
    assert own.trajectory.equals(fed.trajectory)


ORBITAL = _core.Orbital.hydrogen(3, 1, 1, 1.0)
WAVE = _core.Wave([(ORBITAL, 1)])
KERNEL = _core.Kernel(WAVE, "spherical", 0.01, [100.0], 1.0, True)


def packed(values):
    """Twelve bytes apart, which no stride in whole floats can describe."""
    copy = np.zeros(values.shape, [("value", float), ("gap", np.int32)])["value"]
    copy[...] = values
    assert not copy.flags.aligned
    return copy


def advance(**arrays):
    task = {"walkers": KERNEL.start(numbers(4, 3)), "noise": None, "stops": [20], "threads": 1}
    task |= {"seed": 1, "first_trajectory": 0, "step": 0, "axes": (), "rows": None}
    walkers, totals, *_ = KERNEL.advance(SimpleNamespace(**task | arrays))
    return np.concatenate([walkers, totals])


def tabulated(cells):
    orbital = _core.Orbital.tabulated((0, 0), -0.5, [], (0.5, 1, cells), 1.0, 1.0)
    return orbital.potential(numbers(50))


ENTRIES = {
    "radial": (ORBITAL.radial, numbers(5, 4)),
    "polar": (ORBITAL.polar, numbers(5, 4)),
    "potential": (ORBITAL.potential, numbers(5, 4)),
    "table": (tabulated, -numbers(6, 9)),
    "events": (WAVE.derivatives, numbers(5, 4)),
    "starts": (KERNEL.start, numbers(5, 3)),
    "walkers": (lambda given: advance(walkers=given), KERNEL.start(numbers(4, 3)).reshape(4, -1)),
    "noise": (lambda given: advance(noise=given), numbers(4, 20, 3)),
}


@pytest.mark.parametrize("arrange", [shifted, packed, np.asfortranarray])
@pytest.mark.parametrize("entry", ENTRIES)
def test_the_place_of_an_array_in_memory_changes_nothing(entry, arrange):
    """Rust refuses to borrow a misaligned array, so this fails wherever one is not copied."""
    function, values = ENTRIES[entry]
    expected = function(values)
    assert np.isfinite(expected).all()
    np.testing.assert_array_equal(function(arrange(values)), expected)


def test_polars_takes_the_kernels_buffers_without_a_copy():
    run = pyatom.simulate("3p+1", steps=100, dt=0.01, trajectories=9, seed=1, every=1)
    batch = Ensemble.begin(run.data.ensemble.plan).tasks(100, 9, 1)[0].run().rows[0]
    address = pyarrow.record_batch(batch)["r"].buffers()[1].address
    assert pl.DataFrame(batch)["r"].to_numpy(allow_copy=False).ctypes.data == address
