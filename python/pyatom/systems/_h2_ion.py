"""The hydrogen molecular ion."""

from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from pyatom import units
from pyatom._base import checks
from pyatom.states._formula.wavefunction import Wavefunction
from pyatom.systems import _spheroidal

_PARITIES = ("gerade", "ungerade")
_DISTANCES = (0.2, 12)


def h2_ion(R: units.Quantity = 2, parity: str = "gerade") -> Wavefunction:
    """Return the lowest state of a parity of H₂⁺, in x, y and z.

    The protons are fixed at z = ±R/2. V and E leave out their repulsion, 1/R.

    Parameters
    ----------
    R : float or str
        The distance between the protons, from 0.2 to 12 Bohr radii, or with a unit.
    parity : {"gerade", "ungerade"}
        The bonding 1σg, or the antibonding 1σu, which has a node at z = 0.

    Returns
    -------
    Wavefunction
    """
    R = checks.number("R", units.read("R", R, "length"), *_DISTANCES)
    odd = _PARITIES.index(parity := checks.choice("parity", parity, _PARITIES))
    p, across, along = _spheroidal.solve(R, odd)

    def distances(x: Any, y: Any, z: Any) -> list[Any]:
        return [np.sqrt(x * x + y * y + (z + side * R / 2) ** 2) for side in (1, -1)]

    def psi(x: Any, y: Any, z: Any) -> Any:
        a, b = distances(x, y, z)
        xi, eta = (a + b) / R, (a - b) / R
        decay = np.exp((R / p - 1) * np.log(xi + 1) - p * xi)
        return decay * across((xi - 1) / (xi + 1)) * eta**odd * polyval(eta * eta, along)

    energy = _spheroidal.energy(R, odd)
    # The virial theorem of a molecule: T = −E − R dE/dR.
    nearer, farther = (_spheroidal.energy(R * (1 + shift), odd) for shift in (-1e-4, 1e-4))
    kinetic = -energy - (farther - nearer) / 2e-4
    exact = {"x": 0, "y": 0, "z": 0, "T": kinetic, "V": energy - kinetic, "E": energy}
    state = Wavefunction(
        psi,
        lambda x, y, z: -sum(1 / distance for distance in distances(x, y, z)),
        name=f"h2_ion({R:.12g}, {parity})",
        nuclei=((0.0, 0.0, -R / 2), (0.0, 0.0, R / 2)),
    )
    state.known = exact
    return state
