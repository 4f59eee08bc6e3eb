"""The lowest eigenstates of any potential."""

import math
from collections.abc import Callable, Sequence
from typing import Any, overload

import numpy as np

from pyatom import units
from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._solvers import eigen
from pyatom._solvers.grid import Hamiltonian
from pyatom._solvers.grid.fields import continued, tape_field
from pyatom._solvers.refinement import TOLERANCE, read_tolerance
from pyatom.states._grids import arguments
from pyatom.states._grids.functions import read_potential, read_vector_potential
from pyatom.states._grids.levels import Level, level_of

_MOST_STATES = 1000


class Levels(Sequence[Level]):
    """The states that `pyatom.eigenstates` found, from the lowest up.

    Attributes
    ----------
    energies : numpy.ndarray
        In hartree. Those of a degenerate level are exactly equal.
    """

    def __init__(self, spectrum: eigen.Spectrum, hamiltonian: Hamiltonian) -> None:
        self._spectrum, self._hamiltonian = spectrum, hamiltonian
        self.energies: Floats = spectrum.energies.copy()
        # A state's fine grid is large, so it is made when it is first asked for.
        self._made: dict[int, Level] = {}

    def __len__(self) -> int:
        return len(self.energies)

    @overload
    def __getitem__(self, index: int) -> Level: ...
    @overload
    def __getitem__(self, index: slice) -> list[Level]: ...
    def __getitem__(self, index: int | slice) -> Level | list[Level]:
        if isinstance(index, slice):
            return [self[own] for own in range(len(self))[index]]
        if not -len(self) <= index < len(self):
            raise IndexError(f"there is no level {index} among {len(self)}: raise count")
        if (index := range(len(self))[index]) not in self._made:
            spectrum, axes = self._spectrum, [line.axis for line in self._spectrum.lines]
            part = {float(spectrum.energies[index]): spectrum.state(index)}
            self._made[index] = level_of(part, axes, spectrum.notes, self._hamiltonian, f"ψ{index}")
        return self._made[index]

    def __repr__(self) -> str:
        return f"<{len(self)} eigenstates: {np.array2string(self.energies, threshold=12)} hartree>"


def eigenstates(
    potential: Any,
    extent: Any,
    count: int = 4,
    points: int | Sequence[int] | None = None,
    boundary: str | Sequence[str] | None = None,
    mass: units.Quantity | Sequence[units.Quantity] = 1,
    vector_potential: Callable[..., Any] | None = None,
    *,
    spin_current: bool = True,
    tolerance: float = TOLERANCE,
) -> Levels:
    """Find the lowest eigenstates of a potential, in one to three dimensions.

    Parameters
    ----------
    potential : callable, array or float
        V in hartree, as NumPy code whose parameters name the coordinates. It may give a Hermitian
        2 × 2 matrix, for states of two components. An array holds V at evenly spaced points that
        include both ends of the extent, or only the low end of a periodic coordinate.
    extent : (low, high), or one for each coordinate
        The box, in Bohr radii or with a unit.
    count : int
        How many states to find.
    points : int, or one for each coordinate, optional
        The grid on which the equation is solved. By default it is refined until it meets the
        tolerance.
    boundary : {"wall", "periodic"}, or one for each coordinate, optional
        By default there are walls, and a level that feels one says so.
    mass : float or str, or one for each coordinate
        In electron masses or with a unit.
    vector_potential : callable, optional
        A in atomic units, with one number for each coordinate. The kinetic momentum is p + A.
    spin_current : bool
        Whether the current of two components includes Pauli's spin term.
    tolerance : float
        The largest error: relative in each energy, and absolute in any probability. Where it is
        cheap, as for most smooth potentials, the errors are made far smaller.

    Returns
    -------
    sequence of State
        From the lowest up, with their energies in ``.energies``. They can be added with
        coefficients, as in ``levels[0] + 1j * levels[1]``.

    Raises
    ------
    ValueError
        If the tolerance cannot be met. The message says why, and what could be reached.

    Warns
    -----
    AccuracyWarning
        If the `points` or the `extent` that you gave leave a larger error.

    Examples
    --------
    >>> levels = eigenstates(lambda x: x**2 / 2, (-10, 10), 3)
    >>> [round(level.energy, 9) for level in levels]
    [0.5, 1.5, 2.5]
    """
    names = arguments.coordinate_names(
        extent, potential=potential, vector_potential=vector_potential
    )
    lines = arguments.read_lines(names, extent, "wall" if boundary is None else boundary, mass)
    count, tolerance = checks.integer("count", count, 1, _MOST_STATES), read_tolerance(tolerance)
    spin_current = checks.flag("spin_current", spin_current)
    if (cells := arguments.read_points(points, lines)) and math.prod(cells) < 2 * count:
        raise ValueError(f"points={points} is too few to hold {count} states: use more")
    energy = read_potential(potential, lines, counts=cells)
    if energy.timed:
        raise ValueError("potential depends on t, so it has no eigenstates: use pyatom.evolve")
    gauge = read_vector_potential(vector_potential, lines)

    terms = continued(energy.field, lines), tape_field(gauge) if gauge else None
    found = eigen.solve(lines, *terms, count, cells, tolerance, walls_meant=boundary is not None)
    felt = energy.tape if energy.tape and found.smooth else found.felt_potential()
    hamiltonian = arguments.hamiltonian_of(lines, felt, gauge, spin_current, found.walls)
    return Levels(found, hamiltonian)
