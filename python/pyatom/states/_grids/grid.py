"""A wavefunction that another program has computed on a grid."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyatom import units
from pyatom._base import checks
from pyatom._solvers.grid import ArraySource, GridAxis, frames_check
from pyatom._solvers.grid.box import Line
from pyatom._solvers.grid.fields import on_grid
from pyatom.states._grids import ImportedWave, arguments, arrays
from pyatom.states._grids.frames import read_frames
from pyatom.states._grids.functions import read_potential, read_vector_potential
from pyatom.states._grids.gridded import GriddedState
from pyatom.states._grids.labelled import is_labelled


def _closed_rings(
    array: NDArray[Any], potential: Any, lines: Sequence[Line]
) -> tuple[NDArray[Any], Any, list[Line]]:
    """Return ψ, V and the lines, with the high end of each ring one spacing past its last point."""
    shape, lines = array.shape[2:], list(lines)
    tabulated = checks.is_list(potential) and not is_labelled(potential) and len(potential) != 2
    if tabulated:
        potential = arrays.read_values("potential", potential, len(lines))
        arrays.require_same_order("potential", potential.shape[: len(lines)], "the grid", shape)
    for place, line in enumerate(lines):
        if line.boundary != "periodic":
            continue
        repeats = frames_check.repeats_first(array, place, line.name)
        shared = tabulated and potential.shape[place] == shape[place]
        if repeats or (repeats is None and shared and arrays.repeats_first(potential, place)):
            array = arrays.without_last(array, 2 + place)
            potential = arrays.without_last(potential, place) if shared else potential
        else:
            spacing = (line.high - line.low) / (shape[place] - 1)
            lines[place] = line._replace(high=line.high + spacing)
    return array, potential, lines


def _axis(array: NDArray[Any], place: int, line: Line) -> tuple[NDArray[Any], GridAxis]:
    """Return ψ and an axis of its grid, whose walls stand where ψ shows them to be."""
    count = array.shape[2 + place]
    if line.boundary == "periodic":
        return array, GridAxis(line.low, line.high, count, "periodic")
    spacing, offsets = (line.high - line.low) / (count - 1), frames_check.wall_offsets(array, place)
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


def _potential(potential: Any, lines: Sequence[Line], source: ArraySource) -> Any:
    """Return V as a tape, or on the grid if it has no tape or is infinite somewhere."""
    if potential is None:
        return None
    found = read_potential(potential, lines, float(source.times[-1]))
    if found.entries > 1 and source.components == 1:
        raise ValueError("potential is a 2 × 2 matrix, but values has only one component")
    values = on_grid(found.field, [axis.nodes() for axis in source.axes])
    if np.isnan(values).any():
        raise ValueError("potential is NaN at some points of the grid: define it throughout")
    # A grid cannot tell a wall from any V that is far above its highest kinetic energy.
    top = 10 * max(
        (math.pi / a.spacing) ** 2 / (2 * x.mass) for a, x in zip(source.axes, lines, strict=True)
    )
    if found.tape is not None and (found.timed or np.isfinite(values).all()):
        return found.tape
    lowest = values[:2][np.isfinite(values[:2])].min(initial=0)
    return np.concatenate([np.clip(values[:2], lowest, lowest + top), values[2:]])


class Grid(GriddedState):
    """A wavefunction from any other solver, given at the points of a uniform grid.

    ψ is interpolated by quintic splines in space, and by cubic polynomials in time.

    Parameters
    ----------
    values : array of shape ([time,] x, [y, [z,]] [component])
        ψ, real or complex, of either precision and with any norm. A last axis of 2 holds two
        components. The dimensions of an ``xarray.DataArray`` go by their names, in any order.
        A memory map is read a few frames at a time, and a change of its file is an error.
    axes : dict, optional
        The evenly spaced points of each coordinate by its name, in Bohr radii or with a unit. One
        named ``t`` or ``time`` holds the times. By default they are a DataArray's own.
    times : array_like, optional
        The times of four or more frames, which need not be evenly spaced. A frame that repeats
        the one before is passed over. Without times the state stands still.
    potential : callable, array or float, optional
        V in hartree. Paths do not need it; it adds V and E to a run, and pictures show it.
    mass : float or str, or one for each coordinate
        In electron masses or with a unit.
    boundary : {"wall", "periodic"}, or one for each coordinate
        Walls stand at the first and the last point, or half a spacing or one further out if ψ
        vanishes there. A ring closes one spacing after the last point, unless that repeats the
        first.
    vector_potential : callable, optional
        A in atomic units, with one number for each coordinate. The kinetic momentum is p + A.
    spin_current : bool
        Whether the current of two components includes Pauli's spin term.
    name : str, optional
        For titles and messages.
    strict : bool
        A run is refused if, in its times, the frames would lead over 2% of the paths astray: as
        when they are too far apart, flow through a wall, lose norm, or belong to another mass.
        With False such a run goes ahead, and gives no errors.

    Raises
    ------
    ValueError
        For NaN, an axis that is unsorted, uneven or too coarse, a shape that does not fit the
        axes, or more than 500,000 frames.

    Examples
    --------
    >>> x = np.linspace(-8, 8, 201)
    >>> round(Grid(np.exp(-(x**2) / 2), {"x": x}, potential=lambda x: x**2 / 2).energy, 6)
    0.5
    """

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
        array, potential, lines = _closed_rings(
            array, potential, arguments.read_closed_lines((*points,), ranges, boundary, mass)
        )
        grid = []
        for place, line in enumerate(lines):
            array, axis = _axis(array, place, line)
            grid.append(axis)
        real_at = frames_check.phase_that_makes_real(array[0]) if moments is None else None
        # Each ψ exp(iθ) is then as near as can be to the one before.
        overlaps = frames_check.overlaps(array[index] for index in kept)
        phases = np.cumsum(np.append(real_at or 0.0, -np.angle(overlaps)))
        scale = frames_check.normalising_factor(array[0], grid)
        skipping = kept if len(kept) < len(array) else None
        source = ArraySource(array, grid, moments, phases, scale, kept=skipping)
        strict = checks.flag("strict", strict)
        # This spoils the state's own values, and not only a run.
        if strict and (coarse := frames_check.too_coarse(source.frame(0), (*points,))):
            raise ValueError(f"{coarse} To go on regardless, give strict=False.")

        hamiltonian = arguments.hamiltonian_of(
            [x._replace(low=own.low, high=own.high) for x, own in zip(lines, grid, strict=True)],
            _potential(potential, lines, source),
            read_vector_potential(vector_potential, lines),
            checks.flag("spin_current", spin_current),
        )
        variables = ", ".join([*points, *["t"] * (moments is not None)])
        name = f"ψ({variables})" if name is None else checks.name(name)
        wave = ImportedWave(source, hamiltonian, name, is_real=real_at is not None)
        wave.strict, wave.overlaps = strict, np.abs(overlaps)
        super().__init__(wave)
