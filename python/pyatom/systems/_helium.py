"""Helium, and the ions with two electrons."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom.states._formula.wavefunction import Wavefunction
from pyatom.systems import _hylleraas

# The sign under exchange, and the lowest charge. The triplet of H⁻ is not bound.
_SPINS = {"singlet": (1, 1), "triplet": (-1, 1.5)}
_HIGHEST_CHARGE = 100
# 35 terms. One degree less would leave the ground state 3e-5 hartree high.
_DEGREE = 4


def _horner(coefficients: Floats, variables: Sequence[Any]) -> Any:
    if not variables:
        return float(coefficients)
    total = 0.0
    for inner in coefficients[::-1]:
        total = total * variables[0] + _horner(inner, variables[1:])
    return total


def _distances(x1: Any, y1: Any, z1: Any, x2: Any, y2: Any, z2: Any) -> list[Any]:
    vectors = (x1, y1, z1), (x2, y2, z2), (x1 - x2, y1 - y2, z1 - z2)
    return [np.sqrt(x * x + y * y + z * z) for x, y, z in vectors]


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
    inner, outer, coefficients, kinetic, mean_potential = _hylleraas.solve(Z, sign, _DEGREE)

    def psi(x1: Any, y1: Any, z1: Any, x2: Any, y2: Any, z2: Any) -> Any:
        r1, r2, u = _distances(x1, y1, z1, x2, y2, z2)
        s, t = r1 + r2, r1 - r2
        # Exchange only turns the sign of the odd powers of t, so both terms share the work.
        even, odd = (_horner(coefficients[:, first::2], (s, t * t, u)) for first in (0, 1))
        direct = np.exp(-inner * r1 - outer * r2) * (even + t * odd)
        return direct + sign * np.exp(-inner * r2 - outer * r1) * (even - t * odd)

    def potential(x1: Any, y1: Any, z1: Any, x2: Any, y2: Any, z2: Any) -> Any:
        r1, r2, u = _distances(x1, y1, z1, x2, y2, z2)
        return 1 / u - Z / r1 - Z / r2

    exact = dict.fromkeys(("x1", "y1", "z1", "x2", "y2", "z2"), 0.0)
    exact |= {"T": kinetic, "V": mean_potential, "E": kinetic + mean_potential}
    state = Wavefunction(psi, potential, name=f"helium({Z:.12g}, {spin})", nuclei=(0, 0, 0))
    state.known = exact
    return state
