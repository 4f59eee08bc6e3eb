"""The eigenstates of a hydrogen-like atom, and of any central potential."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyatom import units
from pyatom._base import checks, limits
from pyatom._base.checks import Floats
from pyatom._solvers.radial import solving
from pyatom._solvers.radial.tabulate import tabulate
from pyatom.states._atoms.atom import Atom
from pyatom.states._atoms.orbital import Coulomb, Tabulated
from pyatom.states._atoms.orbitals import Orbitals
from pyatom.states._atoms.thin_shells import resolving_radii
from pyatom.states._remembering import remembering_units


def read_shell(n: Any, l: Any) -> tuple[int, int]:
    """Return a principal and an orbital quantum number that fit each other."""
    n, l = checks.integer("n", n, 1, limits.N), checks.integer("l", l)
    if l >= n:
        raise ValueError(f"l={l} is impossible with n={n}: l must be less than n")
    return n, l


def _read_m(l: int, m: Any) -> int:
    order = checks.integer("m", m, -math.inf)
    if abs(order) > l:
        raise ValueError(f"m={order} is impossible with l={l}: |m| must not exceed l")
    return order


class Eigenstate(Atom):
    """A state of definite energy, L² and L_z."""

    @property
    def _orbital(self) -> Any:
        return self.orbitals.eigenstate

    @property
    def l(self) -> int:  # noqa: E743
        """The orbital quantum number."""
        return int(self._orbital.l)

    @property
    def m(self) -> int:
        """The magnetic quantum number."""
        return int(self._orbital.m)

    @property
    def radial_nodes(self) -> Floats:
        """The radii at which ψ vanishes, in Bohr radii, ascending."""
        return np.asarray(self._orbital.radial_nodes)

    @property
    def polar_nodes(self) -> Floats:
        """The polar angles between the poles at which ψ vanishes, in radians, ascending."""
        return np.asarray(self._orbital.polar_nodes)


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
    """

    def __init__(
        self, n: float, l: float = 0, m: float = 0, Z: float = 1, *, mass: units.Quantity = 1
    ) -> None:
        (n, l), (low, high) = read_shell(n, l), limits.CHARGE
        m, Z, mass = _read_m(l, m), checks.number("Z", Z, low, high), units.read_mass(mass)
        if not low <= Z * mass <= high:
            raise ValueError(f"Z × mass is {Z * mass:g}: keep it within {low:g} to {high:g}")
        super().__init__(Orbitals({Coulomb(n, l, m, Z, mass): 1}))

    @property
    def n(self) -> int:
        """The principal quantum number."""
        return int(self._orbital.n)

    @property
    def Z(self) -> float:
        """The nuclear charge, in elementary charges."""
        return float(self._orbital.Z)

    def __repr__(self) -> str:
        return f"Hydrogen(n={self.n}, l={self.l}, m={self.m}{self._keywords})"


class CentralState(Eigenstate):
    """A bound state of a particle in the potential V(r), solved numerically.

    The state keeps tables and not the function, so it can be stored and sent to other machines.

    Parameters
    ----------
    potential : callable or table
        A function that takes an array of radii in Bohr radii, and returns the potential energy at
        each in hartree; one of SciPy's interpolators; or a table, as a pair ``(r, V)``, an array
        of shape (n, 2) or a frame with the columns r and V. Quantities of pint, astropy and unyt
        are converted, and a function written with them is given r as a length if it needs one.
    nodes : int
        The number of radial nodes.
    l : int
        Orbital quantum number; ``nodes + l`` must be below 100.
    m : int
        Magnetic quantum number, at most `l` in size.
    mass : float or str
        The reduced mass, in electron masses or with a unit, as in "0.504 u".
    name : str, optional
        For titles, and for the names of sums.

    Raises
    ------
    ValueError
        If there is no such bound state, the potential falls to the centre, or the state reaches
        radii where the potential is NaN, lost in rounding, or past the end of its table. So too if
        a table is so coarse that the energy may be off by 0.3%.

    Warns
    -----
    AccuracyWarning
        If a table leaves a smaller doubt in the energy.

    Examples
    --------
    >>> round(CentralState(lambda r: r**2 / 2, nodes=1, l=2).energy, 8)
    5.5
    """

    @remembering_units
    def __init__(
        self,
        potential: Callable[[Any], Any] | ArrayLike | Mapping[str, Any],
        nodes: int = 0,
        l: int = 0,
        m: int = 0,
        *,
        mass: units.Quantity = 1,
        name: str | None = None,
    ) -> None:
        l = checks.integer("l", l, 0, limits.N - 1)
        m = _read_m(l, m)
        nodes, mass = checks.integer("nodes", nodes, 0, limits.N - 1 - l), units.read_mass(mass)
        name = None if name is None else checks.name(name)
        radii = resolving_radii(potential, mass) if callable(potential) else ()
        solution = solving.solve(potential, l, nodes, mass, radii)
        orbital = Tabulated(l, m, solution.energy / mass, mass, tabulate(solution), name)
        # A field may drive ψ further out, and the function itself is not kept.
        orbital.beyond = solving.potential_beyond(potential, 0.99 * orbital.cell_edges[-1])
        super().__init__(Orbitals({orbital: 1}))

    @property
    def nodes(self) -> int:  # type: ignore[override]  # an atom is in no plane
        """The number of radial nodes."""
        return len(self.radial_nodes)

    def __repr__(self) -> str:
        numbers = f"nodes={self.nodes}, l={self.l}, m={self.m}{self._keywords}"
        return f"<CentralState {numbers}, energy {self.units.text(self.energy, 'energy', 8)}>"
