"""The lowest eigenstates of any potential, and their sums."""

import cmath
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, overload

import numpy as np

from pyatom import units
from pyatom._base import checks, limits
from pyatom._base.checks import Floats
from pyatom._solvers.eigen import Spectrum, solve
from pyatom._solvers.grid import ArraySource, Hamiltonian
from pyatom._solvers.grid.box import require_memory
from pyatom._solvers.grid.fields import continued, tape_field
from pyatom._solvers.grid.frames_check import phase_that_makes_real
from pyatom._solvers.grid.kinetic import weight
from pyatom._solvers.refinement import TOLERANCE, one_blas_thread, read_tolerance
from pyatom.states._atoms import sums as _sums
from pyatom.states._grids import LevelSum, arguments
from pyatom.states._grids.functions import read_potential, read_vector_potential
from pyatom.states._grids.gridded import GriddedState
from pyatom.states._parts.parameters import read_function

_MOST_STATES = 1000


class Level(GriddedState):
    """An eigenstate from `pyatom.eigenstates`, or a sum of several.

    Add, subtract and scale them like vectors. The result is normalised when it is used, and a sum
    of different energies moves in time.
    """

    wave: LevelSum
    # Not public: the norm that it has as a term of a sum, and the coefficients that name it.
    norm: float
    terms: Mapping[str, complex]
    # NumPy's scalars then leave `np.float64(2) * level` to the methods below.
    __array_ufunc__ = None

    def __init__(
        self, wave: LevelSum, norm: float = 1.0, terms: Mapping[str, complex] | None = None
    ) -> None:
        self.wave, self.norm, self.terms = wave, norm, terms or {wave.name: 1 + 0j}

    def __add__(self, other: object) -> "Level":
        if isinstance(other, Level):
            return combined([(self, 1), (other, 1)])
        # `sum` begins with 0.
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __sub__(self, other: object) -> "Level":
        return combined([(self, 1), (other, -1)]) if isinstance(other, Level) else NotImplemented

    def __mul__(self, factor: object) -> "Level":
        if isinstance(factor, bool) or not isinstance(factor, numbers.Complex):
            return NotImplemented
        if not cmath.isfinite(factor):
            raise ValueError(f"{checks.shown('coefficient', factor)} must be finite")
        if factor == 0:
            # It may yet be added to others.
            return Level(self.wave, 0.0, dict.fromkeys(self.terms, 0j))
        return combined([(self, complex(factor))])

    def __truediv__(self, divisor: complex) -> "Level":
        return self * (1 / divisor)

    def __neg__(self) -> "Level":
        return self * -1

    @staticmethod
    def _combined(parts: Sequence[tuple["Level", complex]]) -> "Level":
        return combined(parts)

    __radd__ = __add__
    __rmul__ = __mul__


def _level_sum(
    levels: Mapping[float, Any], like: ArraySource, hamiltonian: Hamiltonian, name: str
) -> LevelSum:
    """Return the wave of some normalised parts, [component, *point], by their energies."""
    energies = sorted(levels)
    values = np.concatenate([levels[energy] for energy in energies])
    phase = phase_that_makes_real(values)
    source = ArraySource(values[None], like.axes, None, np.array([phase or 0.0]), notes=like.notes)
    return LevelSum(source, hamiltonian, name, energies, is_real=phase is not None)


def combined(parts: Sequence[tuple[Level, complex]]) -> Level:
    """Return the sum of some levels of one system, each with its coefficient."""
    first = parts[0][0].wave
    levels: dict[float, Any] = {}
    terms: dict[str, complex] = {}
    for state, factor in parts:
        wave = state.wave
        if wave.source.axes != first.source.axes or wave.hamiltonian != first.hamiltonian:
            raise ValueError(
                "the states belong to different potentials or grids: take all terms of a sum from "
                "one call of eigenstates"
            )
        for energy, values in zip(wave.energies.tolist(), wave.levels, strict=True):
            levels[energy] = levels.get(energy, 0) + factor * state.norm * values
        for name, coefficient in state.terms.items():
            terms[name] = terms.get(name, 0) + factor * coefficient
    volume = math.prod(axis.spacing for axis in first.source.axes)
    sizes = {energy: math.sqrt(weight(own + 0j) * volume) for energy, own in levels.items()}
    least = 1e-12 * max(abs(factor) * state.norm for state, factor in parts)
    if not (sizes := {energy: size for energy, size in sizes.items() if size > least}):
        raise ValueError("the terms cancel to zero: there is no state left to normalise")
    if len(sizes) > limits.TERMS:
        raise ValueError(f"the sum has {len(sizes)} levels, past the limit of {limits.TERMS}")
    norm = math.hypot(*sizes.values())
    name = _sums.write(terms.items()) if len(terms) <= 6 else f"a sum of {len(terms)} eigenstates"
    kept = {energy: levels[energy] / norm for energy in sizes}
    return Level(_level_sum(kept, first.source, first.hamiltonian, name), norm, terms)


class Levels(Sequence[Level]):
    """The states that `pyatom.eigenstates` found, from the lowest up.

    Attributes
    ----------
    energies : numpy.ndarray
        In hartree. Those of a degenerate level are exactly equal.
    """

    def __init__(self, refiner: Spectrum, hamiltonian: Hamiltonian) -> None:
        self._refiner, self._hamiltonian = refiner, hamiltonian
        self.energies: Floats = refiner.energies.copy()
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
            spectrum, axes = self._refiner, [line.axis for line in self._refiner.lines]
            with one_blas_thread():
                source = ArraySource(self._refiner.state(index)[None], axes, notes=spectrum.notes)
                levels = {float(spectrum.energies[index]): source.array[0]}
                wave = _level_sum(levels, source, self._hamiltonian, f"ψ{index}")
            self._made[index] = Level(wave)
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
    given = {"potential": potential, "vector_potential": vector_potential}
    named = [read_function(role, own) for role, own in given.items() if callable(own)]
    names = arguments.coordinate_names(extent, *named, arrays=[potential])
    lines = arguments.read_closed_lines(
        names, extent, "wall" if boundary is None else boundary, mass
    )
    count, tolerance = checks.integer("count", count, 1, _MOST_STATES), read_tolerance(tolerance)
    spin_current = checks.flag("spin_current", spin_current)
    if (cells := arguments.read_points(points, names)) is not None:
        require_memory(cells)
        if math.prod(cells) < 2 * count:
            raise ValueError(f"points={points} is too few to hold {count} states: use more")
    energy = read_potential(potential, lines, points=cells)
    if energy.timed:
        raise ValueError("potential depends on t, so it has no eigenstates: use pyatom.evolve")
    gauge = read_vector_potential(vector_potential, lines)

    terms = continued(energy.field, lines), tape_field(gauge) if gauge else None
    found = solve(lines, *terms, count, cells, tolerance, walls_meant=boundary is not None)
    felt = energy.tape if energy.tape and found.smooth else found.felt_potential()
    hamiltonian = arguments.hamiltonian_of(lines, felt, gauge, spin_current, walls=found.walls)
    return Levels(found, hamiltonian)
