"""Gauss–Legendre quadrature on intervals."""

import numpy as np

from pyatom._base.checks import Floats


def gauss(edges: Floats, order: int = 8) -> tuple[Floats, Floats]:
    """Return Gauss–Legendre points and weights, with a row for each interval."""
    points, weights = np.polynomial.legendre.leggauss(order)
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (points + 1), half * weights
