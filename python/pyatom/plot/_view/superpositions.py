"""The cloud of a sum of orbitals at any time, with no paths: for sums too costly to step."""

import numpy as np

from pyatom._base import limits
from pyatom._base.checks import Floats
from pyatom.states._atoms.atom import Atom
from pyatom.states._atoms.orbitals import Orbitals

_EVALUATIONS = 2_000_000


def _candidates(orbitals: Orbitals) -> float:
    """Return how many candidates each point needs, with some to spare."""
    return 1.1 * sum(map(abs, orbitals.terms.values())) ** 2


def affordable(orbitals: Orbitals) -> int:
    """Return how many points can be drawn in a second or two."""
    return round(float(f"{_EVALUATIONS / _candidates(orbitals) / len(orbitals.terms):.1g}"))


def draws(orbitals: Orbitals, times: Floats, count: int, seed: int) -> Floats:
    """Return points (time, count, 3) from |ψ(t)|², by rejection sampling from one pool.

    The pool follows Σ|c||φ|², which times Σ|c| bounds |ψ|² at every time. Each orbital is
    evaluated on it only once, where the state's own sampler would evaluate it for every frame.
    """
    alone, c = [*map(Atom, orbitals.separately())], np.array([*orbitals.terms.values()])
    random, size = np.random.default_rng(seed), round(count * _candidates(orbitals)) + 100
    limits.require_memory(48 * size * len(c), f"points={count}", "show fewer")
    shares = random.multinomial(size, np.abs(c) / np.abs(c).sum())
    spans = zip(alone, np.cumsum(shares) - shares, shares, strict=True)
    starts = np.concatenate([own.sampler.draw(seed, *span) for own, *span in spans])
    # In one shuffled order throughout, so that any part of a frame is a fair sample of it.
    pool = random.permutation(alone[0].space.to_points(starts))
    values = np.column_stack([own.psi(pool) for own in alone])
    bars = random.random(len(pool)) * (np.abs(values) ** 2 @ np.abs(c))
    energies = np.array([orbital.energy for orbital in orbitals.terms])
    scores = (np.abs(values @ (c * np.exp(-1j * energies * t))) ** 2 / bars for t in times)
    return np.array([pool[np.sort(np.argsort(-score)[:count])] for score in scores])
