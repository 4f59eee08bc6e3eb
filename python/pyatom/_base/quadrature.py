"""Gauss–Legendre quadrature on intervals."""

import functools

import numpy as np

from pyatom._base.checks import Floats

_rule = functools.cache(np.polynomial.legendre.leggauss)


def gauss(edges: Floats, order: int = 8) -> tuple[Floats, Floats]:
    """Return Gauss–Legendre points and weights, with a row for each interval."""
    points, weights = _rule(order)
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (points + 1), half * weights
