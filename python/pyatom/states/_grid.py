"""A wavefunction that another program has computed on a grid."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyatom import units
from pyatom._base import checks, limits
from pyatom._base.checks import Floats
from pyatom._base.errors import AccuracyWarning
from pyatom._grid import ArraySource, GridAxis, frames_check
from pyatom._grid.axis import FEWEST_POINTS
from pyatom._grid.frames import STENCIL
from pyatom._grid.mapped import memory_map_of
from pyatom._solver.box import Line
from pyatom._solver.sampling import on_grid
from pyatom._waves.gridded import GriddedWave, continuity
from pyatom.states import _grid_arguments as arguments
from pyatom.states._gridded import GriddedState

# How far a point may lie from its even place, in spacings. Single precision needs about this.
_UNEVEN = 2e-3


def _read_axes(axes: Any) -> dict[str, Floats]:
    if not isinstance(axes, Mapping):
        if not checks.is_list(axes):
            raise TypeError(f'{checks.shown("axes", axes)} must be like {{"x": x, "y": y}}')
        listed = checks.listed(axes)
        listed = listed if listed and checks.is_list(listed[0]) else [axes]
        axes = dict(zip(("x", "y", "z", *map(str, range(len(listed)))), listed, strict=False))
    found = {}
    for name, given in zip(arguments.require_names((*map(str, axes),)), axes.values(), strict=True):
        role = f"axes[{name!r}]"
        x = units.read_array(role, given, "length")
        if x.size != max(x.shape, default=0) or x.size < FEWEST_POINTS:
            raise ValueError(
                f"{role} has the shape {x.shape}: give the {FEWEST_POINTS} or more points along "
                "that one axis, as from np.linspace"
            )
        found[name] = x = x.ravel()
        if (np.diff(x) <= 0).any():
            raise ValueError(
                f"{role} is not sorted: its points must ascend with no repeats, so sort them, and "
                "values along with them"
            )
        off = np.abs(x - np.linspace(x[0], x[-1], len(x))).max() * (len(x) - 1) / (x[-1] - x[0])
        if off > _UNEVEN:
            raise ValueError(
                f"{role} is uneven: a point lies {off:.2g} spacings from its place. Resample "
                "values onto evenly spaced points, as with scipy.interpolate.make_interp_spline"
            )
    return found


def _read_times(times: Any) -> Floats | None:
    if times is None:
        return None
    found = units.read_array("times", times, "time")
    if found.ndim != 1 or len(found) < STENCIL:
        raise ValueError(
            f"times has the shape {found.shape}: give the times of {STENCIL} or more frames, since "
            "fewer are too far apart to interpolate. For a state that stands still, leave times out"
        )
    if (np.diff(found) <= 0).any():
        raise ValueError("times is not sorted: the frames' times must ascend, with no repeats")
    return found.copy()


def _read_values(values: Any, axes: Mapping[str, Floats], times: Floats | None) -> NDArray[Any]:
    """Return the frames as [time, component, *point]: a view of a memory map, or else a copy."""
    if np.ma.is_masked(values):
        raise ValueError("values holds masked values: fill them, with 0 where there is no ψ")
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "iufc":
        raise TypeError(
            f"{checks.shown('values', values)} must be an array of real or complex numbers"
        )
    sizes = {**({} if times is None else {"t": len(times)}), **{n: len(x) for n, x in axes.items()}}
    expected = tuple(sizes.values())
    if array.shape not in (expected, (*expected, 1), (*expected, 2)):
        advice = ""
        if array.shape[:-1] == expected:
            advice = f": ψ has one or two components, not {array.shape[-1]}"
        elif times is None and array.shape[1 : 1 + len(axes)] == expected:
            advice = ": if its first axis is the time, give times="
        elif sorted(array.shape) in (sorted(expected), sorted((*expected, 2))):
            advice = ': transpose it, or use np.meshgrid(..., indexing="ij")'
        raise ValueError(
            f"values has the shape {array.shape}, but [{', '.join(sizes)}] needs {expected}, "
            f"with a last axis of 2 for two components{advice}"
        )
    array = array[..., None] if array.shape == expected else array
    array = np.moveaxis(array[None] if times is None else array, -1, 1)
    limits.require_memory(200.0 * array[0].size, "the splines of these frames", "use fewer points")
    return array if memory_map_of(array) is not None else array.copy()


def _potential(potential: Any, lines: Sequence[Line], source: ArraySource) -> Any:
    """Return V as a tape, or on the grid if it has no tape or is infinite somewhere."""
    if potential is None:
        return None
    found = arguments.read_potential(potential, lines, float(source.times[-1]))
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
        components. A memory map is read a few frames at a time, and must not change meanwhile.
    axes : dict
        The evenly spaced points of each coordinate by its name, in Bohr radii or with a unit.
    times : array_like, optional
        The times of four or more frames, which need not be evenly spaced. Without them the state
        stands still.
    potential : callable, array or float, optional
        V in hartree. Paths do not need it; it adds V and E to a run, and pictures show it.
    mass : float or str, or one for each coordinate
        In electron masses or with a unit.
    boundary : {"wall", "periodic"}, or one for each coordinate
        Walls stand at the first and the last point. A ring closes one spacing after the last point,
        unless that repeats the first.
    vector_potential : callable, optional
        A in atomic units, with one number for each coordinate. The kinetic momentum is p + A.
    spin_current : bool
        Whether the current of two components includes Pauli's spin term.
    name : str, optional
        For titles and messages.

    Raises
    ------
    ValueError
        For NaN, an axis that is unsorted or uneven, or a shape that does not fit the axes.

    Warns
    -----
    AccuracyWarning
        If the grid is too coarse, or the frames do not conserve probability, as when they are too
        far apart. Paths would then leave the Born law.

    Examples
    --------
    >>> x = np.linspace(-8, 8, 201)
    >>> round(Grid(np.exp(-(x**2) / 2), {"x": x}, potential=lambda x: x**2 / 2).energy, 6)
    0.5
    """

    def __init__(
        self,
        values: ArrayLike,
        axes: Mapping[str, Any] | Sequence[Any],
        times: Any = None,
        potential: Any = None,
        mass: units.Quantity | Sequence[units.Quantity] = 1,
        boundary: str | Sequence[str] = "wall",
        vector_potential: Callable[..., Any] | None = None,
        *,
        spin_current: bool = True,
        name: str | None = None,
    ) -> None:
        points, moments = _read_axes(axes), _read_times(times)
        array = _read_values(values, points, moments)
        ranges = [(x[0], x[-1]) for x in points.values()]
        lines = list(arguments.read_closed_lines((*points,), ranges, boundary, mass))
        measured = frames_check.measure(array, moments)

        grid = []
        for place, line in enumerate(lines):
            count = array.shape[2 + place]
            if line.boundary == "periodic" and frames_check.repeats_first(array, place, line.name):
                array, count = array[(slice(None),) * (2 + place) + (slice(-1),)], count - 1
            elif line.boundary == "periodic":
                lines[place] = line = line._replace(
                    high=line.high + (line.high - line.low) / (count - 1)
                )
            grid.append(
                GridAxis(
                    line.low,
                    line.high,
                    count,
                    "periodic" if line.boundary == "periodic" else "closed",
                )
            )
        real_at = frames_check.phase_that_makes_real(array[0]) if moments is None else None
        phases = measured.phases + (real_at or 0.0)
        scale = frames_check.normalising_factor(array[0], grid)
        source = ArraySource(array, grid, moments, phases, scale)

        hamiltonian = arguments.hamiltonian_of(
            lines,
            _potential(potential, lines, source),
            arguments.read_vector_potential(vector_potential, lines),
            checks.flag("spin_current", spin_current),
        )
        variables = ", ".join([*points, *["t"] * (moments is not None)])
        name = f"ψ({variables})" if name is None else checks.name(name)
        wave = GriddedWave(source, hamiltonian, name, is_real=real_at is not None)
        source.faults = tuple(continuity.faults(wave, measured))
        for fault in source.faults:
            warnings.warn(fault, AccuracyWarning, stacklevel=2)
        super().__init__(wave)
