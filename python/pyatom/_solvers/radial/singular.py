"""The core of a state in an attractive 1/r², where R goes as a power of r."""

import numpy as np

from pyatom import _core
from pyatom._base.checks import Floats


def core_power(orbital: _core.Orbital, l: int, first: float) -> float | None:
    """Return s if an attractive 1/r² makes R ∝ r^s, with s < ℓ, where its table begins."""
    value, slope = orbital.radial(np.array([first])).ravel()
    power = first * slope / value if abs(value) > 1e-150 else l
    return float(power) if -0.5 < power < l - 1e-3 else None


def with_core(r: Floats, dr: Floats, first: float, power: float) -> tuple[Floats, Floats]:
    """Replace the points below `first` by one that integrates r^2s exactly.

    The kinetic and potential energies both go as that power, and near collapse most of each lies
    below any radius that a table could reach.
    """
    return np.append(first, r[r > first]), np.append(first / (2 * power + 1), dr[r > first])
