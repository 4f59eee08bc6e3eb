"""The cloud of a sum of orbitals at any time, with no paths: for sums too costly to step."""

import itertools
import math
from collections.abc import Mapping

import numpy as np

from pyatom._base import limits
from pyatom._base.checks import Floats
from pyatom.states import State
from pyatom.states._atoms.orbital import Orbital
from pyatom.states._atoms.superposition import of_terms

_EVALUATIONS = 2_000_000


def _terms(state: State) -> Mapping[Orbital, complex]:
    assert state.orbitals
    return state.orbitals.terms


def period(state: State) -> float:
    """Return the period of the strongest interference between two of the terms."""
    pairs = itertools.combinations(_terms(state).items(), 2)
    beats = [(abs(c * d), abs(a.energy - b.energy)) for (a, c), (b, d) in pairs]
    return math.tau / min((-weight, gap) for weight, gap in beats if gap)[1]


def _candidates(state: State) -> float:
    """Return how many candidates each point needs, with some to spare."""
    return 1.1 * sum(map(abs, _terms(state).values())) ** 2


def affordable(state: State) -> int:
    """Return how many points can be drawn in a second or two."""
    return round(float(f"{_EVALUATIONS / _candidates(state) / len(_terms(state)):.1g}"))


def draws(state: State, times: Floats, count: int, seed: int) -> Floats:
    """Return points (time, count, 3) from |ψ(t)|², by rejection sampling from one pool.

    The pool follows Σ|c||φ|², which times Σ|c| bounds |ψ|² at every time. Each orbital is
    evaluated on it only once.
    """
    alone, c = (
        [of_terms({orbital: 1}) for orbital in _terms(state)],
        np.array([*_terms(state).values()]),
    )
    random, size = np.random.default_rng(seed), round(count * _candidates(state)) + 100
    limits.require_memory(48 * size * len(c), f"points={count}", "show fewer")
    shares = random.multinomial(size, np.abs(c) / np.abs(c).sum())
    firsts = np.cumsum(shares) - shares
    starts = [
        own.sampler.draw(seed, *span) for own, *span in zip(alone, firsts, shares, strict=True)
    ]
    pool = state.space.to_points(np.concatenate(starts))
    found = (own.evaluator.derivatives(pool, np.zeros(len(pool))) for own in alone)
    values = np.column_stack([own.psi * np.exp(own.log_scale) for own in found])
    bars = random.random(len(pool)) * (np.abs(values) ** 2 @ np.abs(c))
    energies = np.array([orbital.energy for orbital in _terms(state)])
    scores = (np.abs(values @ (c * np.exp(-1j * energies * t))) ** 2 / bars for t in times)
    # In one shuffled order throughout, so that any part of a frame is a fair sample of it.
    order = random.permutation(len(pool))
    return np.array([pool[order[np.sort(np.argsort(-score[order])[:count])]] for score in scores])
