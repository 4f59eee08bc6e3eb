"""The elliptic state of hydrogen, whose paths gather on one of Kepler's orbits."""

import math
from typing import Any

import numpy as np

from pyatom._base import checks
from pyatom.states._formula.wavefunction import Wavefunction
from pyatom.states._parts.scene import Scene

_HIGHEST_N = 100


def kepler(n: int, eccentricity: float) -> Wavefunction:
    """Return the state of Durran, Neate and Truman, in x, y and z.

    Its paths turn anticlockwise in the plane z = 0, about an ellipse of semi-major axis n² Bohr
    radii whose nearest point is at positive x.

    Parameters
    ----------
    n : int
        The principal quantum number, from 1 to 100.
    eccentricity : float
        At least 0, and below 1.

    Returns
    -------
    Wavefunction
    """
    from scipy.special import roots_laguerre

    n = checks.integer("n", n, 1, _HIGHEST_N)
    if (e := checks.number("eccentricity", eccentricity, 0)) >= 1:
        raise ValueError(f"{checks.shown('eccentricity', e)} must be below 1, for a closed orbit")
    squash = math.sqrt(1 - e * e)
    # The Laguerre polynomial as a product over its roots, which also holds at e = 0.
    roots = (n * e * roots_laguerre(n - 1)[0]).tolist() if n > 1 else []

    def psi(x: Any, y: Any, z: Any) -> Any:
        r = np.sqrt(x * x + y * y + z * z)
        w = x - e * r + 1j * squash * y
        return np.exp(sum(np.log(w + root) for root in roots) - r / n)

    anomaly = np.linspace(0, math.tau, 201)
    ellipse = n * n * np.column_stack([np.cos(anomaly) - e, squash * np.sin(anomaly), 0 * anomaly])
    energy = -0.5 / n**2
    exact = {
        "x": 0 - 1.5 * n * (n - 1) * e,
        "y": 0,
        "z": 0,
        "T": -energy,
        "V": 2 * energy,
        "E": energy,
    }
    state = Wavefunction(
        psi, lambda x, y, z: -1 / np.sqrt(x * x + y * y + z * z), name=f"kepler({n}, {e:.12g})"
    )
    guide = tuple(tuple(map(float, place)) for place in ellipse)
    state.scene, state.known = Scene(((0.0, 0.0, 0.0),), guide), exact
    return state
