"""The eigenstates of a hydrogen-like atom."""

import math
from dataclasses import dataclass
from typing import Any

from pyatom import units
from pyatom._base import checks, limits
from pyatom.states._atoms.atom import Atom
from pyatom.states._atoms.orbital import Coulomb
from pyatom.states._former import Eigenstate


def read_m(l: int, m: Any) -> int:
    """Return a magnetic quantum number that fits ℓ."""
    order = checks.integer("m", m, -math.inf)
    if abs(order) > l:
        raise ValueError(f"m={order} is impossible with l={l}: |m| must not exceed l")
    return order


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Hydrogen(Eigenstate):
    """The eigenstate (n, ℓ, m) of one electron about a fixed nucleus.

    Parameters
    ----------
    n : int
        Principal quantum number, from 1 to 100.
    l : int
        Orbital quantum number, below `n`.
    m : int
        Magnetic quantum number, at most `l` in size.
    Z : float
        Nuclear charge, in elementary charges.
    mass : float or str
        The reduced mass, in electron masses or with a unit: 0.5 for positronium, and 185.84 for
        muonic hydrogen. Numbers stay in atomic units.

    Attributes
    ----------
    n, l, m, Z
        As given.
    """

    n: int
    l: int
    m: int
    Z: float

    def __init__(
        self, n: float, l: float = 0, m: float = 0, Z: float = 1, *, mass: units.Quantity = 1
    ) -> None:
        n, l = checks.integer("n", n, 1, limits.N), checks.integer("l", l)
        if l >= n:
            raise ValueError(f"l={l} is impossible with n={n}: l must be less than n")
        numbers = {"n": n, "l": l, "m": read_m(l, m)}
        charge = checks.number("Z", Z, *limits.CHARGE)
        orbital = Coulomb(**numbers, Z=charge, mass=units.read_mass(mass))
        if not limits.CHARGE[0] <= charge * orbital.mass <= limits.CHARGE[1]:
            raise ValueError(
                f"Z × mass is {charge * orbital.mass:g}: keep it within "
                f"{limits.CHARGE[0]:g} to {limits.CHARGE[1]:g}"
            )
        vars(self).update(numbers, Z=charge, wave=Atom({orbital: 1}))

    def __repr__(self) -> str:
        return f"Hydrogen(n={self.n}, l={self.l}, m={self.m}{keywords(self.wave)})"


def keywords(wave: Atom) -> str:
    """Write the charge and the mass as further arguments, unless they are 1."""
    numbers = {"Z": wave.charge or 1, "mass": wave.mass}
    return "".join(f", {name}={value:g}" for name, value in numbers.items() if value != 1)


def of_coulomb(orbital: Coulomb) -> Hydrogen:
    """Return the state of an orbital."""
    return Hydrogen(orbital.n, orbital.l, orbital.m, orbital.Z, mass=orbital.mass)
