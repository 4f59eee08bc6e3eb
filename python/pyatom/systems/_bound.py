"""Bound states as formulas: Kepler's orbits in hydrogen, H₂⁺, and two electrons in an atom."""

import math
from typing import Any

import numpy as np

from pyatom import units
from pyatom._base import checks, limits
from pyatom.states._formula.wavefunction import Wavefunction
from pyatom.states._parts.values import Scene
from pyatom.states._remembering import remembering_units
from pyatom.states._systems import written
from pyatom.systems import _hylleraas, _spheroidal

_PARITIES, _BOND_LENGTHS = ("gerade", "ungerade"), (0.2, 12)
# The sign under exchange, and the lowest charge. The triplet of H⁻ is not bound.
_SPINS = {"singlet": (1, 1), "triplet": (-1, 1.5)}
_HIGHEST_CHARGE = 100
# 35 terms. One degree less would leave the ground state 3e-5 hartree high.
_DEGREE = 4


def _length(x: Any, y: Any, z: Any) -> Any:
    return np.sqrt(x * x + y * y + z * z)


def _knowing(state: Wavefunction, kinetic: float, energy: float, **means: float) -> Wavefunction:
    """Give a state its exact means. That of a coordinate is 0 unless it is given."""
    energies = {"T": kinetic, "V": energy - kinetic, "E": energy}
    state.known = dict.fromkeys(state.coordinates, 0.0) | means | energies
    return state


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

    n = checks.integer("n", n, 1, limits.N)
    if (e := checks.number("eccentricity", eccentricity, 0)) >= 1:
        raise ValueError(f"{checks.shown('eccentricity', e)} must be below 1, for a closed orbit")
    squash = math.sqrt(1 - e * e)
    # The Laguerre polynomial as a product over its roots, which also holds at e = 0.
    roots = (n * e * roots_laguerre(n - 1)[0]).tolist() if n > 1 else []

    def psi(x: Any, y: Any, z: Any) -> Any:
        r = _length(x, y, z)
        w = x - e * r + 1j * squash * y
        return np.exp(sum(np.log(w + root) for root in roots) - r / n)

    anomaly = np.linspace(0, math.tau, 201)
    ellipse = n * n * np.column_stack([np.cos(anomaly) - e, squash * np.sin(anomaly), 0 * anomaly])
    state = Wavefunction(psi, lambda x, y, z: -1 / _length(x, y, z), name=written("kepler", n, e))
    state.scene = Scene(nuclei=((0.0, 0.0, 0.0),), guide=tuple(map(tuple, ellipse.tolist())))
    return _knowing(state, 0.5 / n**2, -0.5 / n**2, x=0 - 1.5 * n * (n - 1) * e)


@remembering_units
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
    R = units.read_within("R", R, "length", *_BOND_LENGTHS)
    odd = _PARITIES.index(parity := checks.choice("parity", parity, _PARITIES))
    solution = _spheroidal.solve(R, odd)

    def psi(x: Any, y: Any, z: Any) -> Any:
        a, b = _length(x, y, z + R / 2), _length(x, y, z - R / 2)
        return solution((a + b) / R, (a - b) / R)

    def potential(x: Any, y: Any, z: Any) -> Any:
        return -(1 / _length(x, y, z + R / 2) + 1 / _length(x, y, z - R / 2))

    name, nuclei = written("h2_ion", (R, "length"), parity), [(0, 0, -R / 2), (0, 0, R / 2)]
    # The virial theorem of a molecule: T = −E − R dE/dR.
    nearer, energy, farther = (_spheroidal.energy(R * (1 + x), odd) for x in (-1e-4, 0, 1e-4))
    kinetic = -energy - (farther - nearer) / 2e-4
    return _knowing(Wavefunction(psi, potential, name=name, nuclei=nuclei), kinetic, energy)


def helium(Z: float = 2, spin: str = "singlet") -> Wavefunction:
    """Return the lowest state of two electrons about a nucleus, in x1, y1, z1, x2, y2 and z2.

    Parameters
    ----------
    Z : float
        The nuclear charge, up to 100: 1 for H⁻, 2 for helium, 3 for Li⁺. At least 1 for the
        singlet, and 1.5 for the triplet.
    spin : {"singlet", "triplet"}
        The ground state 1¹S, or 2³S, which has a node where r₁ = r₂.

    Returns
    -------
    Wavefunction
    """
    sign, lowest = _SPINS[spin := checks.choice("spin", spin, _SPINS)]
    if (Z := checks.number("Z", Z, high=_HIGHEST_CHARGE)) < lowest:
        raise ValueError(
            f"{checks.shown('Z', Z)} binds a second electron in the {spin} too weakly, or not at "
            f"all: give at least {lowest}"
        )
    solution, kinetic, mean_potential = _hylleraas.solve(Z, sign, _DEGREE)

    def psi(x1: Any, y1: Any, z1: Any, x2: Any, y2: Any, z2: Any) -> Any:
        r1, r2, u = _length(x1, y1, z1), _length(x2, y2, z2), _length(x1 - x2, y1 - y2, z1 - z2)
        return solution(r1, r2, u)

    def potential(x1: Any, y1: Any, z1: Any, x2: Any, y2: Any, z2: Any) -> Any:
        repulsion = 1 / _length(x1 - x2, y1 - y2, z1 - z2)
        return repulsion - Z / _length(x1, y1, z1) - Z / _length(x2, y2, z2)

    state = Wavefunction(psi, potential, name=written("helium", Z, spin), nuclei=(0, 0, 0))
    return _knowing(state, kinetic, kinetic + mean_potential)
