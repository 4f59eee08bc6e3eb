"""A wavefunction that another program has computed on a grid."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial, reduce
from itertools import combinations, compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyatom import units
from pyatom._base import checks
from pyatom._solvers.grid.box import GridAxis, Line
from pyatom._solvers.grid.exchange import APART
from pyatom._solvers.grid.fields import Field, finite, on_grid, tape_field
from pyatom._solvers.grid.layout import NUMBER
from pyatom._solvers.grid.source import ArraySource
from pyatom.states._grids import absorbers, arguments
from pyatom.states._grids.arguments import joins_up, repeats_first
from pyatom.states._grids.continuity import CheckedReference, too_coarse
from pyatom.states._grids.frames import overlaps, phase_that_makes_real, read_frames, scaled
from pyatom.states._grids.functions import read_potential, read_vector_potential
from pyatom.states._grids.gridded import GriddedState
from pyatom.states._grids.hamiltonian import Hamiltonian
from pyatom.states._grids.losses import Losses
from pyatom.states._grids.reference import Quadrature
from pyatom.states._parts.flow import Scales
from pyatom.states._parts.values import Complexes, Description
from pyatom.states._remembering import remembering_units

# Below this share of its peak, ψ is taken to vanish at a wall.
_VANISHING = 1e-3
# The share of T that a wall or a kink may hold and be left out.
_AT_KINKS = 1e-3
# No wave, however short, bends over 3.3 times as much at a point as it does both 2 and 3 points on.
_SPIKE = 4


def _in_kinks(frame: NDArray[Any], axes: Sequence[GridAxis]) -> float:
    """Return the part of ⟨|Δψ/ψ|⟩ that lies in spikes of one cell, which steps would pass over."""
    total = 0.0
    for place, axis in enumerate(axes, 1):
        psi = np.moveaxis(frame, place, 0)
        if axis.kind == "periodic":
            psi = np.concatenate([psi[-4:], psi, psi[:4]])
        bends = np.abs(np.diff(psi, 2, axis=0))
        beside = reduce(np.maximum, (bends[:-6], bends[1:-5], bends[5:-1], bends[6:]))
        spikes = bends[3:-3] > _SPIKE * beside
        total += np.abs(psi[4:-4][spikes]) @ bends[3:-3][spikes] / axis.spacing**2
    return float(total / np.vdot(frame, frame).real)


# So many frames are looked at to find the walls and the rings.
_TRIED_FRAMES = 9
# Lagrange's weights, which carry a cubic through the last four points so many spacings further.
_EXTRAPOLATIONS = {
    0.0: (1, 0, 0, 0),
    0.5: (35 / 16, -35 / 16, 21 / 16, -5 / 16),
    1.0: (4, -6, 4, -1),
}
# Below this share of its peak, ψ has not reached an end.
_FAINT = 1e-4


def _some_along(frames: NDArray[Any], place: int) -> Iterator[Complexes]:
    """Yield a few of the frames, each with a peak of 1 and with this coordinate first."""
    for index in np.unique(np.linspace(0, len(frames) - 1, _TRIED_FRAMES).astype(int)):
        yield np.moveaxis(scaled(frames[index]), 1 + place, 0)


def _wall_offsets(frames: NDArray[Any], place: int) -> tuple[float, float]:
    """Return how many spacings beyond each end ψ vanishes: ½, 1, or else 0.

    Finite-difference solvers often keep only the points between their walls. An end that ψ does
    not reach goes with the other.
    """
    # For each end, the largest |ψ| on it and the largest extrapolated to each offset.
    sizes = np.zeros((2, len(_EXTRAPOLATIONS)))
    for values in _some_along(frames, place):
        for end, inwards in enumerate((values[:4], values[:-5:-1])):
            found = np.tensordot([*_EXTRAPOLATIONS.values()], inwards, 1)
            sizes[end] = np.maximum(sizes[end], np.abs(found).reshape(len(found), -1).max(axis=1))
    vanishes = sizes.min(axis=1) < 0.1 * sizes[:, 0]
    offsets = np.take([*_EXTRAPOLATIONS], sizes.argmin(axis=1)) * vanishes
    offsets *= (reached := sizes.max(axis=1) >= _FAINT)
    low, high = np.where(reached, offsets, offsets[::-1]).tolist()
    return low, high


def _shows_repeat(frames: NDArray[Any], place: int, name: str) -> bool | None:
    """Return `repeats_first` of a ring in all the frames. Refuse a ψ that does not join up."""
    shown, joined = set(), []
    for values in _some_along(frames, place):
        shown.add(repeats_first(values))
        joined.append((joins_up(values), joins_up(values[:-1])))
    repeats = False if False in shown else (True in shown or None)
    if not all(joins[bool(repeats)] for joins in joined):
        raise ValueError(
            f"values does not join up at the two ends of {name}, which is periodic: give one whole "
            'period, or use boundary="wall"'
        )
    return repeats


def _closed_rings(
    array: NDArray[Any], potential: Any, lines: Sequence[Line]
) -> tuple[NDArray[Any], Any, list[Line]]:
    """Return ψ, V and the lines, with the high end of each ring one spacing past its last point."""
    shown = [
        line.boundary == "periodic" and _shows_repeat(array, place, line.name)
        for place, line in enumerate(lines)
    ]
    potential, kept = arguments.beside_psi(potential, lines, array.shape[2:], shown)
    closed = list(lines)
    for place, (line, count) in enumerate(zip(lines, array.shape[2:], strict=True)):
        if line.boundary == "periodic" and kept[place].stop is None:
            closed[place] = line._replace(high=line.high + (line.high - line.low) / (count - 1))
    return array[:, :, *kept], potential, closed


def _axis(array: NDArray[Any], place: int, line: Line) -> tuple[NDArray[Any], GridAxis]:
    """Return ψ and an axis of its grid, whose walls stand where ψ shows them to be."""
    count = array.shape[2 + place]
    if line.boundary == "periodic":
        return array, GridAxis(line.low, line.high, count, "periodic")
    spacing, offsets = (line.high - line.low) / (count - 1), _wall_offsets(array, place)
    low, high = line.low - offsets[0] * spacing, line.high + offsets[1] * spacing
    if offsets == (0.5, 0.5):
        return array, GridAxis(low, high, count, "midpoint")
    # A sine series has no point on either wall, and so an end that is one must hold only zeros.
    lines = np.moveaxis(array, 2 + place, 0)
    on_walls = [end for end, offset in zip((0, -1), offsets, strict=True) if offset != 1]
    if len(on_walls) == 2 or np.abs(lines[on_walls]).max(initial=0) > 1e-6 * np.abs(array[0]).max():
        return array, GridAxis(line.low, line.high, count, "closed")
    lines = lines[int(0 in on_walls) : count - (-1 in on_walls)]
    return np.moveaxis(lines, 0, 2 + place), GridAxis(low, high, len(lines), "sine")


def _top_energy(lines: Sequence[Line], source: ArraySource) -> float:
    spacings = zip((axis.spacing for axis in source.axes), lines, strict=True)
    return max((math.pi / spacing) ** 2 / (2 * line.mass) for spacing, line in spacings)


def _absorber(found: Field, lines: Sequence[Line], source: ArraySource) -> Any:
    """Return any W: at the points if it is static, since that is all that the solver saw of it."""
    if not found.layout.absorbs:
        return None
    if found.timed and (changing := tape_field(absorbers.tape_of(found))).timed:
        return changing.tape
    values = on_grid(finite(found), [axis.nodes() for axis in source.axes])[found.layout.losses]
    return np.minimum(values, _top_energy(lines, source))


def _potential(found: Field, lines: Sequence[Line], source: ArraySource) -> Any:
    """Return V as a tape, or on the grid if it has no tape or is infinite somewhere."""
    values = on_grid(found, [axis.nodes() for axis in source.axes])
    if np.isnan(values).any():
        raise ValueError("potential is NaN at some points of the grid: define it throughout")
    if found.tape is not None and (found.timed or np.isfinite(values).all()):
        return found.tape
    # A grid cannot tell a wall from any V that is far above its highest kinetic energy.
    top = 10 * _top_energy(lines, source)
    diagonal, others = np.split(values, [found.layout.diagonals])
    lowest = diagonal[np.isfinite(diagonal)].min(initial=0)
    return np.concatenate([np.clip(diagonal, lowest, lowest + top), others])


class Grid(GriddedState):
    """A wavefunction from any other solver, given at the points of a uniform grid.

    ψ is interpolated by quintic splines in space, and by cubic polynomials in time.

    Parameters
    ----------
    values : array of shape ([time,] x, [y, [z,]] [component])
        ψ, real or complex, of either precision and with any norm. A last axis holds up to 16
        components, or there is one of length 2 for each particle's spin, the first particle's
        first. They may also come before the coordinates, where that is not ambiguous.
        The dimensions of an ``xarray.DataArray`` go by their names, in any order.
        A memory map is read a few frames at a time, and a change of its file is an error.
    axes : dict, optional
        The evenly spaced points of each coordinate by its name, in Bohr radii or with a unit. One
        named ``t`` or ``time`` holds the times. By default they are a DataArray's own.
    times : array_like, optional
        The times of four or more frames, which need not be evenly spaced. A frame that repeats
        the one before is passed over. Without times the state stands still.
    potential : callable, array or float, optional
        V in hartree. Paths do not need it; it adds V and E to a run, and pictures show it.
        For k components it may be a Hermitian k × k matrix. A negative imaginary part absorbs, and
        in a matrix lies on the diagonal. Without one, an absorber or a mask that stays as it is
        is found from the frames, unless they were renormalised. Paths are removed at the rate
        −2 Im V, and `psi` and `density` have the norm of the probability that is left, which is 1
        in the first frame.
    mass : float or str, or one for each coordinate
        In electron masses or with a unit.
    boundary : {"wall", "periodic"}, or one for each coordinate
        Walls stand at the first and the last point, or half a spacing or one further out if ψ
        vanishes there. A ring closes one spacing after the last point, unless that repeats the
        first.
    vector_potential : callable, optional
        A in atomic units, with one number for each coordinate. The kinetic momentum is p + A.
    spin_current : bool
        Whether the current of a particle with a spin includes Pauli's term.
    name : str, optional
        For titles and messages.
    strict : bool
        A run is refused if, in its times, the frames would lead over 2% of the paths astray: as
        when they are too far apart, flow through a wall, belong to another mass, or change their
        norm as no absorber explains. With False such a run goes ahead, and gives no errors.

    Raises
    ------
    ValueError
        For NaN, an axis that is unsorted, uneven or too coarse, a shape that does not fit the
        axes, more than 500,000 frames, or a positive Im V.

    Examples
    --------
    >>> x = np.linspace(-8, 8, 201)
    >>> round(Grid(np.exp(-(x**2) / 2), {"x": x}, potential=lambda x: x**2 / 2).energy, 6)
    0.5
    """

    source: ArraySource
    reference = cached_property(CheckedReference)

    @remembering_units
    def __init__(
        self,
        values: ArrayLike,
        axes: Mapping[str, Any] | Sequence[Any] | None = None,
        times: Any = None,
        potential: Any = None,
        mass: units.Quantity | Sequence[units.Quantity] = 1,
        boundary: str | Sequence[str] = "wall",
        vector_potential: Callable[..., Any] | None = None,
        *,
        spin_current: bool = True,
        name: str | None = None,
        strict: bool = True,
    ) -> None:
        array, points, moments, kept = read_frames(values, axes, times)
        ranges = [(x[0], x[-1]) for x in points.values()]
        spanned = arguments.read_lines((*points,), ranges, boundary, mass)
        array, potential, lines = _closed_rings(array, potential, spanned)
        grid = []
        for place, line in enumerate(lines):
            array, axis = _axis(array, place, line)
            grid.append(axis)
        real_at = phase_that_makes_real(array[0]) if moments is None else None
        # Each ψ exp(iθ) is then as near as can be to the one before.
        products = overlaps(array[index] for index in kept)
        phases = np.cumsum(np.append(real_at or 0.0, -np.angle(products)))
        peak, quadrature = float(np.abs(array[0].astype(complex)).max()), Quadrature(grid)
        norm = np.sum(quadrature.density(scaled(array[0])) * quadrature.volumes)
        scale = 1 / (peak * math.sqrt(norm))
        skipping = kept if len(kept) < len(array) else None
        source_of = partial(ArraySource, array, grid, moments, phases, scale, kept=skipping)
        source = source_of()
        self.strict = checks.flag("strict", strict)
        # This spoils the state's own values, and not only a run.
        if self.strict and (coarse := too_coarse(source.frame(0), (*points,))):
            raise ValueError(f"{coarse} To go on regardless, give strict=False.")

        energy, psi = None, ("values", source.components)
        if potential is not None:
            first, last = source.times[[0, -1]].tolist()
            energy = read_potential(potential, lines, last, psi=psi, start=first)
        hamiltonian = Hamiltonian(
            [x._replace(low=own.low, high=own.high) for x, own in zip(lines, grid, strict=True)],
            checks.flag("spin_current", spin_current),
            _potential(absorbers.hermitian_part(energy), lines, source) if energy else None,
            read_vector_potential(vector_potential, lines),
            layout=energy.layout.hermitian if energy else NUMBER,
            absorber=_absorber(energy, lines, source) if energy else None,
        )
        if moments is not None:
            losses = Losses(GriddedState(source, hamiltonian, "ψ", scales=Scales(1, 1)), source)
            if hamiltonian.absorber is None:
                hamiltonian = replace(hamiltonian, absorber=losses.absorber())
            elif (amplitudes := losses.amplitudes()) is not None:
                source = source_of(amplitudes=amplitudes)
        variables = ", ".join([*points, *["t"] * (moments is not None)])
        name = f"ψ({variables})" if name is None else checks.name(name)
        super().__init__(source, hamiltonian, name, real_at is not None)
        self.reference.overlaps = np.abs(products)

    def _measured_scales(self) -> Scales:
        """Look for kinks, and at walls on grid points, in the first, middle and last frame.

        A wall is no node if ψ does not vanish there. If ψ also has a slope there, or has a kink,
        −Δψ/2mψ misses a part of T, which must then come from the gradient.
        """
        scales, quadrature = super()._measured_scales(), self.reference.quadrature
        count, nodes, missed = len(self.source.times), list(scales.planes), 0.0
        closed = [(place, x) for place, x in enumerate(self.source.axes) if x.kind == "closed"]
        for frame in map(self.source.frame, {0, count // 2, count - 1}):
            missed = max(missed, _in_kinks(frame, self.source.axes))
            for place, axis in closed:
                sizes = np.moveaxis(np.abs(frame), 1 + place, 0)
                marginal = quadrature.marginal(quadrature.density(frame), place)
                for wall, inwards in ((axis.low, [0, 1, 2]), (axis.high, [-1, -2, -3])):
                    if sizes[inwards[0]].max() >= _VANISHING * sizes.max():
                        nodes = [own for own in nodes if own != (place, wall)]
                    # ψ ∂ψ, from |ψ| to second order.
                    a, b, c = np.sqrt(marginal[inwards])
                    missed = max(missed, abs(a * (2 * b - 1.5 * a - 0.5 * c)) / axis.spacing)
        kinked = bool(missed > _AT_KINKS * scales.wavenumber**2)
        return scales._replace(planes=tuple(nodes), kinked=kinked, meetings=self._meetings())

    def _meetings(self) -> tuple[tuple[int, int], ...]:
        """Return the pairs of axes in which the first, middle and last frame are antisymmetric."""
        # The sign of a real ψ closes all of its nodes already.
        if self.is_real and self.space.components == 1:
            return ()
        axes, count = self.source.axes, len(self.source.times)
        pairs = [(i, j) for i, j in combinations(range(len(axes)), 2) if axes[i] == axes[j]]
        for index in {0, count // 2, count - 1}:
            if pairs:
                frame = self.source.frame(index)
                sums = [np.abs(frame + frame.swapaxes(1 + i, 1 + j)).max() for i, j in pairs]
                pairs = [*compress(pairs, np.less(sums, APART * np.abs(frame).max()))]
        return tuple(pairs)

    def describe(self) -> Description:
        described, stored = super().describe()
        return described | {"strict": self.strict}, stored
