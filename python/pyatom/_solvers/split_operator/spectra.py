"""Norms and spectra of ψ on a grid."""

import math

import numpy as np

from pyatom._base.checks import Floats
from pyatom._solvers.grid.box import Line
from pyatom._solvers.grid.source import Complexes


def weight(values: Complexes) -> float:
    """Return Σ|ψ|², summed in an order that no thread count changes."""
    flat = np.ascontiguousarray(values).reshape(-1).view(float)
    return float(np.einsum("i,i", flat, flat))


def distance(first: Complexes, second: Complexes) -> float:
    """Return the root of Σ|first − second|², for the overall phase that makes it least."""
    overlap = complex(np.einsum("i,i", second.conj().ravel(), first.ravel()))
    return math.sqrt(weight(first - second * (overlap / abs(overlap) if overlap else 1)))


def spectrum(modes: Complexes) -> Floats:
    """Return the weight of each mode along the last axis."""
    return np.asarray((modes.real**2 + modes.imag**2).reshape(-1, modes.shape[-1]).sum(axis=0))


def interpolation_error(weights: Floats, line: Line) -> float:
    """Return the relative error of a quintic spline through a ψ with this spectrum."""
    angles = np.abs(line.wavenumbers) * line.spacing
    total = float(weights.sum())
    aliased = float((weights * (angles / (2 * math.pi - angles)) ** 12).sum())
    return math.sqrt(aliased / total) if total else 0.0
