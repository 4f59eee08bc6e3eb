"""The lowest eigenstates of any potential, and their sums, which move in time with no solver."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property
from typing import Any, overload

import numpy as np
from scipy import fft

from pyatom import units
from pyatom._base import checks, given_units, limits
from pyatom._base.checks import Floats
from pyatom._base.notes import Note
from pyatom._base.unit_systems import Units
from pyatom._expressions import Tape
from pyatom._solvers.eigen import search
from pyatom._solvers.eigen.hamiltonian import Terms
from pyatom._solvers.eigen.spectrum import Spectrum
from pyatom._solvers.grid.box import GridAxis
from pyatom._solvers.grid.exchange import APART
from pyatom._solvers.grid.fields import continued, finite, on_grid, tape_field
from pyatom._solvers.grid.kinetic import weight
from pyatom._solvers.grid.source import ArraySource
from pyatom._solvers.refinement import TOLERANCE, read_tolerance
from pyatom.states._atoms import sums
from pyatom.states._grids import arguments, identical
from pyatom.states._grids.frames import phase_that_makes_real
from pyatom.states._grids.functions import read_potential, read_vector_potential
from pyatom.states._grids.gridded import GriddedState
from pyatom.states._grids.hamiltonian import Hamiltonian
from pyatom.states._grids.reference import GridReference
from pyatom.states._linear import Parts
from pyatom.states._parts import portable
from pyatom.states._parts.flow import Scales
from pyatom.states._parts.values import Axis, Complexes, Description, Window, mean_phase

# A sum's natural duration is so many of its slowest beats, but at most so many of its fastest.
_SLOW_BEATS, _FAST_BEATS = 2, 100
_MOST_STATES = 1000


def _parts(state: "Level") -> Complexes:
    """Return each φₖ, as [level, component, *point]."""
    return np.reshape(state.source.array, (len(state.energies), -1, *state.source.shape[1:]))


class _LevelReference(GridReference):
    """Every mean is a Hermitian form in the levels' phases."""

    state: "Level"

    @cached_property
    def energy(self) -> float:
        return self.state.energies[0] if self.state.stationary else self.means(0.0)["E"]

    def _coherences(self, when: float | Window | None) -> Complexes:
        """Return the mean of exp(i(Eⱼ − Eₖ)t) at a time, over a window or over all time."""
        return mean_phase(np.subtract.outer(self.state.energies, self.state.energies), when)

    @cached_property
    def _elements(self) -> dict[str, Complexes]:
        """The matrix of each quantity between the levels. That of T follows from E and V."""
        levels, lines = _parts(self.state), self.quadrature.lines
        bras = (levels.conj() * self.quadrature.volumes).reshape(len(levels), -1)

        def between(kets: Complexes) -> Complexes:
            return np.asarray(bras @ kets.reshape(len(kets), -1).T)

        if isinstance(potential := self.state.hamiltonian.potential, Tape):
            potential = on_grid(finite(tape_field(potential)), lines)
        places = zip(self.space.axes, np.ix_(*lines), strict=True)
        found = {name: between(levels * x) for name, x in places}
        found["V"] = between(self.state.hamiltonian.layout.acted(np.asarray(potential), levels))
        found["E"] = np.diag(between(levels).diagonal() * self.state.energies)
        return found | {"T": found["E"] - found["V"]}

    def means(self, when: float | Window | None = None) -> dict[str, float]:
        coherences = self._coherences(when)
        return {x: float(np.sum(coherences * self._elements[x]).real) for x in self.quantities}

    def means_over(self, windows: list[Window]) -> list[dict[str, float]]:
        return [*map(self.means, windows)]

    def masses(self, axis: Axis, windows: list[Window]) -> Floats:
        place, quadrature = self.space.axes.index(axis.name), self.quadrature
        levels = _parts(self.state)
        marginals = [quadrature.marginal((x.conj() * levels).sum(axis=1), place) for x in levels]
        elements = quadrature.binned(np.array(marginals), place, axis.edges())
        found = [np.tensordot(self._coherences(window), elements, 2).real for window in windows]
        return np.maximum(np.reshape(found, (len(windows), axis.bins)), 0)


class Level(GriddedState):
    """An eigenstate from `pyatom.eigenstates`, or a sum of several.

    Add, subtract and scale them like vectors. The result is normalised when it is used, and a sum
    of different energies moves in time.
    """

    source: ArraySource
    reference = cached_property(_LevelReference)
    # Not public: the coefficients that name it.
    terms: Mapping[str, complex] = {}

    def _measured_scales(self) -> Scales:
        scales = super()._measured_scales()
        if self.stationary:
            return scales
        fastest, slowest = self.beats[-1], float(np.diff(self.energies).min())
        duration = math.tau * min(_SLOW_BEATS / slowest, _FAST_BEATS / fastest)
        # Of a doublet in a deep well, no run could show a beat.
        visible = duration * scales.wavenumber**2 / self.space.mass < 1e6
        return scales._replace(
            frequency=portable.rounded(fastest, 3),
            duration=portable.rounded(duration, 6) if visible else None,
        )

    def describe(self) -> Description:
        described, arrays = super().describe()
        return described | {"energies": list(self.energies)}, arrays

    @staticmethod
    def summed(parts: Parts) -> "Level":
        """Return the sum of some levels of one system, each with its coefficient."""
        like, hamiltonian = parts[0][0].source, parts[0][0].hamiltonian
        levels: dict[float, Any] = {}
        terms: dict[str, complex] = {}
        for state, factor in parts:
            if state.source.axes != like.axes or state.hamiltonian.digest != hamiltonian.digest:
                raise ValueError(
                    "the states belong to different potentials or grids: take all terms of a sum "
                    "from one call of eigenstates"
                )
            for energy, values in zip(state.energies, _parts(state), strict=True):
                levels[energy] = levels.get(energy, 0) + factor * values
            for name, coefficient in (state.terms or {state.name: 1 + 0j}).items():
                terms[name] = terms.get(name, 0) + factor / state.norm * coefficient
        volume = math.prod(axis.spacing for axis in like.axes)
        sizes = {energy: math.sqrt(weight(own + 0j) * volume) for energy, own in levels.items()}
        least = 1e-12 * max(abs(factor) for _, factor in parts)
        if not (sizes := {energy: size for energy, size in sizes.items() if size > least}):
            raise ValueError("the terms cancel to zero: there is no state left to normalise")
        if len(sizes) > limits.TERMS:
            raise ValueError(f"the sum has {len(sizes)} levels, past the limit of {limits.TERMS}")
        norm = math.hypot(*sizes.values())
        many = f"a sum of {len(terms)} eigenstates"
        name = many if len(terms) > 6 else sums.write(terms.items())
        kept = {energy: levels[energy] / norm for energy in sorted(sizes)}
        total = _level_of(kept, like.axes, like.notes, hamiltonian, name)
        total.norm, total.terms, total.units = norm, terms, parts[0][0].units
        total.source.threads = like.threads
        return total


def _level_of(
    parts: Mapping[float, Any],
    axes: Sequence[GridAxis],
    notes: Sequence[Note],
    hamiltonian: Hamiltonian,
    name: str,
) -> Level:
    """Return Σ φₖ exp(−iEₖt), from each φₖ as [component, *point] by its energy, ascending."""
    values = np.concatenate([*parts.values()])
    phase = phase_that_makes_real(values)
    source = ArraySource(values[None], axes, None, np.array([phase or 0.0]), notes=notes)
    level = Level(source, hamiltonian, name, phase is not None, [*parts])
    level.keeps_apart = bool(hamiltonian.exchange.contact(values) < APART * np.abs(values).max())
    return level


class Levels(Sequence[Level]):
    """The states that `pyatom.eigenstates` found, from the lowest up.

    Attributes
    ----------
    energies : numpy.ndarray
        In hartree. Those of a degenerate level are exactly equal.
    """

    def __init__(
        self,
        spectrum: Spectrum,
        hamiltonian: Callable[[], Hamiltonian],
        units: Units,
        threads: int | None,
    ) -> None:
        self._spectrum, self._hamiltonian = spectrum, hamiltonian
        self._units, self._threads = units, threads
        self.energies: Floats = spectrum.energies.copy()
        # A state's fine grid is large, so it and its V are made when they are first asked for.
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
            level = _level_of(part, axes, spectrum.notes, self._hamiltonian(), f"ψ{index}")
            level.units, level.source.threads = self._units, self._threads
            self._made[index] = level
        return self._made[index]

    def __repr__(self) -> str:
        name, size = self._units.fitting("energy", np.abs(self.energies).max())
        energies = np.array2string(self.energies / size, threshold=12)
        return f"<{len(self)} eigenstates: {energies} {name}>"


@given_units.noting
def eigenstates(
    potential: Any,
    extent: Any,
    count: int = 4,
    points: int | Sequence[int] | None = None,
    boundary: str | Sequence[str] | None = None,
    mass: units.Quantity | Sequence[units.Quantity] = 1,
    vector_potential: Callable[..., Any] | None = None,
    *,
    exchange: str | None = None,
    spin_current: bool = True,
    tolerance: float = TOLERANCE,
    threads: int | None = None,
) -> Levels:
    """Find the lowest eigenstates of a potential, in one to three dimensions.

    Parameters
    ----------
    potential : callable, array or float
        V in hartree, as NumPy code whose parameters name the coordinates. It may give a Hermitian
        k × k matrix, for states of up to 16 components. An array holds V at evenly spaced points
        that include both ends of the extent, or only the low end of a periodic coordinate.
    extent : (low, high), or one for each coordinate
        The box, in Bohr radii or with a unit. Particles on a line may share one range.
    count : int
        How many states to find.
    points : int, or one for each coordinate, optional
        The grid on which the equation is solved. By default it is refined until it meets the
        tolerance, and in two or three dimensions its points crowd about any nuclei.
    boundary : {"wall", "periodic"}, or one for each coordinate, optional
        By default there are walls, and a level that feels one says so.
    mass : float or str, or one for each coordinate
        In electron masses or with a unit.
    vector_potential : callable, optional
        A in atomic units, with one number for each coordinate. The kinetic momentum is p + A.
    exchange : {"fermions", "bosons"}, optional
        Finds only the states of that symmetry, for two or three identical particles on a line,
        whose coordinates are named like x1 and x2. If V is 4 × 4 for two or 8 × 8 for three, their
        spins change places with them. Any other components are levels of the whole, and stay.
    spin_current : bool
        Whether the current of a particle with a spin includes Pauli's spin term.
    tolerance : float
        The largest error: relative in each energy, and absolute in any probability. Where it is
        cheap, as for most smooth potentials, the errors are made far smaller. With a tolerance
        above the default, the first grid that meets it is taken.
    threads : int, optional
        The most threads for the solver's Fourier transforms and the levels' splines: by default,
        all cores. The rest takes one. It changes no result.

    Returns
    -------
    sequence of State
        From the lowest up, with their energies in ``.energies``. They can be added with
        coefficients, as in ``levels[0] + 1j * levels[1]``.

    Raises
    ------
    ValueError
        If the tolerance cannot be met. The message says why, and what could be reached. Also
        if, with `exchange`, V, A, the masses or the box tell the particles apart.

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
    spin_current, threads = checks.flag("spin_current", spin_current), checks.threads(threads)
    cells = arguments.read_points(points, lines)
    energy = read_potential(potential, lines, counts=cells)
    if energy.timed:
        raise ValueError("potential depends on t, so it has no eigenstates: use pyatom.evolve")
    if energy.layout.absorbs:
        raise ValueError(
            "potential must be real, or a Hermitian matrix, since no state stands still in an "
            "absorber: find the levels of its real part, and follow one with pyatom.evolve"
        )
    gauge = read_vector_potential(vector_potential, lines)
    symmetry = identical.read_exchange(exchange, lines, energy.layout.side)
    if symmetry.axes and (cause := identical.obstacle(symmetry, lines, cells, energy, gauge)):
        raise ValueError(f"exchange={exchange!r} needs identical particles, but {cause}")

    lines = symmetry.alike(lines)
    terms = Terms(continued(energy, lines), gauge, symmetry)
    with fft.set_workers(threads or limits.cores()):
        found = search.solve(
            lines, terms, count, cells, tolerance, walls_meant=boundary is not None
        )

    @cache
    def hamiltonian() -> Hamiltonian:
        felt = energy.tape if energy.tape and found.smooth else found.felt_potential()
        return Hamiltonian(
            lines, spin_current, felt, gauge, found.walls, None, energy.layout, symmetry
        )

    if callable(potential) and energy.tape is None:
        # A function that was not traced may give something else when it is next called.
        _ = hamiltonian(), found.potential
    # The gaps set the time in which a sum of levels moves.
    spread = float(np.ptp(found.energies) or np.abs(found.energies).max()) or 1.0
    width = max(line.high - line.low for line in lines)
    given = given_units.so_far().completed(
        {"length": width, "time": 100 / spread, "energy": 10 * spread}
    )
    return Levels(found, hamiltonian, given, threads)
