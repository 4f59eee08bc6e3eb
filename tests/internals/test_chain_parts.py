"""What the draws of Markov chains rest on, and the bound on the steps of many particles."""

import numpy as np
import pytest

from pyatom import Wavefunction
from pyatom._engine.methods.step_size import narrow_features
from pyatom.states._parts import portable
from pyatom.states._sampling.chains.convergence import RECORDS, measure


def autoregressive(correlation, chains=128, features=100):
    """Return records [record, chain, feature] of stationary chains with a variance of 1."""
    records = np.random.default_rng(1).normal(size=(RECORDS, chains, features))
    for k in range(1, RECORDS):
        records[k] = correlation * records[k - 1] + np.sqrt(1 - correlation**2) * records[k]
    return records


def test_memory_is_lost_only_by_chains_that_all_mix():
    assert measure(autoregressive(0.3)).lost
    assert not measure(autoregressive(0.8)).lost
    stray, branches, drifting = (autoregressive(0.3) for _ in range(3))
    stray[:, 5, 7] += 4
    # No feature alone holds a tenth of its variance between the two branches.
    branches[:, ::2] += 0.6 * np.resize([1, -1], 100)
    drifting[..., 0] += np.linspace(0, 1, RECORDS)[:, None]
    assert measure(stray).kept_apart
    assert measure(branches).kept_apart
    assert not any(measure(own).lost for own in (stray, branches, drifting))


def test_a_random_walk_is_not_taken_for_separate_regions():
    memory = measure(autoregressive(0.999))
    assert (memory.lost, memory.wanders, memory.kept_apart) == (False, True, False)


def test_a_product_of_matrices_does_not_depend_on_the_order_of_its_sums():
    left, right = np.random.default_rng(1).normal(size=(2, 384, 384))
    found = portable.matmul(left, right)
    assert found == pytest.approx(left @ right, abs=2e-4)
    np.testing.assert_equal(portable.matmul(left[:3, ::-1], right[::-1]), found[:3])
    assert (left[:3, ::-1] @ right[::-1] != (left @ right)[:3]).any()


def test_a_narrow_feature_of_one_pair_bounds_the_steps_of_every_pair_and_nowhere_else():
    def psi(x):
        gaps = abs(x[:, None] - x)[np.triu_indices(6, 1)]
        return np.exp(0.1 * np.sum(np.tanh((gaps - 1) / 0.003)) - np.sum(x * x) / 128)

    state = Wavefunction(psi, particles=6)
    events = np.tile(np.append(np.arange(-6.0, 12, 3), 0), (6, 1))
    for k in range(1, 6):
        events[k, k] -= 2
    apart, *beside = narrow_features(state).longest_kick.evaluate(events)[:, 0]
    assert max(beside) < 0.003 < 0.1 < apart


def test_a_kink_bounds_no_step_far_behind_it():
    """Behind a δ barrier, the exponents of the two waves differ by a constant."""

    def scattered(x, t, k=1.5):
        spread = 30 + 2j * t
        free, back = (np.exp(1j * k * y - (y + 12 - k * t) ** 2 / spread) for y in (x, abs(x)))
        return ((1j - 1) * k - 2 * (x + 12 - k * t) / spread) * free + k * back

    state = Wavefunction(lambda x1, x2, t: scattered(x1, t) * scattered(-x2, t))
    on, behind = narrow_features(state).longest_kick.evaluate([[0, 5, 8], [3, 5, 8]])[:, 0]
    assert behind > 10 * on
