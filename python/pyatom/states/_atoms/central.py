"""The stationary states of any central potential."""

from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from pyatom import units
from pyatom._base import checks, limits
from pyatom._solvers.radial import solving
from pyatom._solvers.radial.tabulate import tabulate
from pyatom.states._atoms.atom import Atom
from pyatom.states._atoms.hydrogen import keywords, read_m
from pyatom.states._atoms.orbital import Tabulated
from pyatom.states._atoms.thin_shells import resolving_radii
from pyatom.states._former import Eigenstate, from_wave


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

    Attributes
    ----------
    l, m
        As given.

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
        m = read_m(l, m)
        nodes, mass = checks.integer("nodes", nodes, 0, limits.N - 1 - l), units.read_mass(mass)
        name = None if name is None else checks.name(name)
        radii = resolving_radii(potential, mass) if callable(potential) else ()
        solution = solving.solve(potential, l, nodes, mass, radii)
        self.l, self.m = l, m
        orbital = Tabulated(l, m, solution.energy / mass, tabulate(solution), mass, name)
        # A field may drive ψ further out, and the function itself is not kept.
        orbital.beyond = solving.potential_beyond(potential, 0.99 * orbital.cell_edges[-1])
        self.wave = Atom({orbital: 1})

    @property
    def nodes(self) -> int:
        """The number of radial nodes."""
        return len(self.radial_nodes)

    def __repr__(self) -> str:
        numbers = f"nodes={self.nodes}, l={self.l}, m={self.m}{keywords(self.wave)}"
        return f"<CentralState {numbers}, energy {self.energy:.8g}>"


def of_orbital(orbital: Tabulated) -> CentralState:
    """Return the state of an orbital that is already solved."""
    state = from_wave(CentralState, Atom({orbital: 1}))
    state.l, state.m = orbital.l, orbital.m
    return state
