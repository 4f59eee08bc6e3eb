"""Tapes that are compiled from graphs, with no state about them."""

import itertools

import numpy as np

from pyatom import _core
from pyatom._expressions import Graph, LogDerivatives, Scaled, Tape, trace
from pyatom._expressions.graph import collection_paused


def everywhere(tape, points):
    """The outputs, which must have the same bits on every instruction set."""
    first, *others = (tape.evaluate(points, simd=simd) for simd in _core.available_simd())
    assert all(other.tobytes() == first.tobytes() for other in others)
    return first


def variables(count):
    return Graph().inputs(*map(str, range(count)))


@collection_paused()
def ratios(function, points):
    """log|ψ|, then ∇ψ/ψ and Δψ/ψ, by way of a stored tape."""
    x = variables(np.shape(points)[1])
    stored = Tape.compile(x, trace(function, x).parts())
    x = variables(len(x))
    d = LogDerivatives(Scaled.from_parts(stored(*x)), x)
    parts = [part for z in (*d.gradient, d.laplacian) for part in (z.re, z.im)]
    found = everywhere(Tape.compile(x, [d.log_modulus], parts), points)
    pairs = np.ascontiguousarray(found[:, 1:]).view(complex)
    return found[:, 0], pairs[:, :-1], pairs[:, -1]


def distances(*x):
    first, second = np.array(x[:3]), np.array(x[3:])
    return np.linalg.norm(first), np.linalg.norm(second), np.linalg.norm(first - second)


def pade(*x):
    r1, r2, r12 = distances(*x)
    return np.exp(-2 * (r1 + r2) + r12 / (2 * (1 + 0.15 * r12)))


def hylleraas(*x):
    r1, r2, r12 = distances(*x)
    powers = [p for p in itertools.product(range(6), repeat=3) if sum(p) <= 5]
    terms = (r1**i * r2**j * r12**k / (n + 1) for n, (i, j, k) in enumerate(powers))
    return np.exp(-1.9 * (r1 + r2)) * sum(terms)


def compiled(psi):
    x = variables(6)
    d = LogDerivatives(trace(psi, x), x)
    return Tape.compile(x, [z.re for z in d.gradient], [d.laplacian.re])
