"""Arrays of ψ or V over the extent of a solver, as functions of points."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from pyatom import units
from pyatom._base import checks, dimensioned
from pyatom._base.checks import Floats
from pyatom._solvers.grid import rings
from pyatom._solvers.grid.box import Line
from pyatom._solvers.grid.fields import HUGE, Field
from pyatom._solvers.split_operator.start import Packet
from pyatom.states._grids import labelled
from pyatom.states._parts.entries import hermitian, require_components, require_potential_shape

FEWEST_POINTS = 8
# The points by which an array is continued past its ends, before a spline is put through it.
_MARGIN = 12
# How far a point may lie from its even place, in spacings. Single precision needs about this.
_UNEVEN = 2e-3


def without_lone_axes(array: NDArray[Any], dimension: int) -> NDArray[Any]:
    """Drop axes of length 1, such as those that make every vector of MATLAB a matrix."""
    return array.squeeze() if array.ndim > dimension else array


def read_values(role: str, values: Any, dimension: int) -> NDArray[Any]:
    """Return an array with an axis for each coordinate, and perhaps more after them."""
    unit = labelled.unit_size(role, values, "energy") if role == "potential" else 1.0
    values = values.data if labelled.is_labelled(values) else values
    if dimensioned.has_unit(values) and role == "potential":
        values = units.magnitude(role, values, "energy")
    try:
        array = np.asarray(np.ma.filled(values, np.nan))
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{checks.shown(role, values)} must be a function or an array of numbers")
    array = without_lone_axes(array, dimension)
    if array.ndim < dimension or min(array.shape[:dimension]) < FEWEST_POINTS:
        raise ValueError(
            f"{role} has the shape {array.shape}, but needs {FEWEST_POINTS} or more points along "
            f"each of the {dimension} coordinates of extent"
        )
    if np.isnan(array).any() or (role != "potential" and np.isinf(array).any()):
        raise ValueError(f"{role} holds NaN or infinity: give finite numbers")
    array = array.astype(complex if array.dtype.kind == "c" else float)
    return array if unit == 1 else array * unit


def require_even(role: str, x: Floats) -> None:
    """Refuse the points of an axis unless they ascend evenly."""
    if (np.diff(x) <= 0).any():
        raise ValueError(
            f"{role} is not sorted: its points must ascend with no repeats, so sort them, and "
            "the values along with them"
        )
    off = np.abs(x - np.linspace(x[0], x[-1], len(x))).max() * (len(x) - 1) / (x[-1] - x[0])
    if off > _UNEVEN:
        raise ValueError(
            f"{role} is uneven: a point lies {off:.2g} spacings from its place. Resample the "
            "values onto evenly spaced points, as with scipy.interpolate.make_interp_spline"
        )


def require_same_order(
    role: str, shape: tuple[int, ...], other: str, wanted: tuple[int, ...]
) -> None:
    """Refuse an array whose shape is a transpose of the wanted one."""
    if shape != wanted and sorted(shape) == sorted(wanted):
        raise ValueError(
            f"{role} has the shape {shape}, and {other} {wanted}, so one has its axes in another "
            'order: transpose it, or use np.meshgrid(..., indexing="ij")'
        )


def without_last(array: NDArray[Any], axis: int) -> NDArray[Any]:
    """Return a view without the last point along an axis."""
    return array[(slice(None),) * axis + (slice(-1),)]


def repeats_first(array: NDArray[Any], axis: int) -> bool | None:
    """Return `rings.repeats_first` along an axis of an array that may hold infinite walls."""
    finite = np.nan_to_num(array, posinf=HUGE, neginf=-HUGE)
    return rings.repeats_first(np.moveaxis(finite, axis, 0))


def _covered(role: str, x: Floats, line: Line) -> tuple[Line, bool]:
    """Return the line that an array's own points span, and whether the last repeats the first."""
    require_even(f"{role}'s {line.name}", x)
    spacing, length = (x[-1] - x[0]) / (len(x) - 1), line.high - line.low
    repeats = False
    if line.boundary == "periodic":
        repeats = bool(abs(x[-1] - x[0] - length) < _UNEVEN * spacing)
        fits = repeats or abs(x[-1] + spacing - x[0] - length) < _UNEVEN * spacing
        own = line._replace(low=float(x[0]), high=float(x[0]) + length)
    else:
        # Solvers often leave out the points on their walls.
        fits = max(x[0] - line.low, line.high - x[-1]) < (1 + _UNEVEN) * spacing
        own = line._replace(low=float(x[0]), high=float(x[-1]))
    if not fits:
        raise ValueError(
            f"{role} holds {line.name} from {x[0]:g} to {x[-1]:g} a0, but the extent is from "
            f"{line.low:g} to {line.high:g}: make them agree, or give {role} as a plain array to "
            "spread it over the extent"
        )
    return own, repeats


def _continued(array: NDArray[Any], axis: int, line: Line) -> tuple[NDArray[Any], Line]:
    """Extrapolate by a point at each end, so that ψ reaches a wall that its array leaves out."""
    widths = [(int(own == axis),) * 2 for own in range(array.ndim)]
    spacing = (line.high - line.low) / (array.shape[axis] - 1)
    wider = line._replace(low=line.low - spacing, high=line.high + spacing)
    return np.pad(array, widths, "reflect", reflect_type="odd"), wider


def _placed(role: str, values: Any, lines: Sequence[Line]) -> tuple[NDArray[Any], list[Line]]:
    """Return an array with the coordinates in order, and the lines on which its points lie."""
    points = {}
    if labelled.is_labelled(values):
        values = labelled.in_order(values, [line.name for line in lines])
        points = {
            axis: labelled.read_array(f"{role}'s {dim}", values[dim], "length")
            for axis, dim in enumerate(values.dims[: len(lines)])
            if dim in values.coords
        }
    array, own = read_values(role, values, len(lines)), list(lines)
    for axis, line in enumerate(lines):
        if axis in points:
            own[axis], repeats = _covered(role, points[axis], line)
        else:
            repeats = line.boundary == "periodic" and bool(repeats_first(array, axis))
        array = without_last(array, axis) if repeats else array
        if role == "psi0" and axis in points and line.boundary != "periodic":
            array, own[axis] = _continued(array, axis, own[axis])
    return array, own


def names_of(count: int, *arrays: Any) -> tuple[str, ...] | None:
    """Return the names that the first array with named dimensions gives its coordinates."""
    for names in map(labelled.long_dimensions, filter(labelled.is_labelled, arrays)):
        # xarray calls a dimension with no name dim_0.
        free = [x for x in names if units.is_free_for_length(x) and not x.startswith("dim_")]
        if len(free) == len(names) == count:
            return tuple(names)
    return None


def matched(psi0: Any, potential: Any, lines: Sequence[Line]) -> tuple[Any, Any]:
    """Return ψ and V such that they are read alike, if both are arrays over the extent."""
    count = len(lines)
    if not (checks.is_list(psi0) and checks.is_list(potential)) or len(potential) == 2:
        return psi0, potential
    if labelled.is_labelled(psi0) and labelled.is_labelled(potential):
        return psi0, potential.transpose(*psi0.dims, ..., missing_dims="ignore")
    if labelled.is_labelled(psi0) or labelled.is_labelled(potential):
        named, plain = (psi0, potential) if labelled.is_labelled(psi0) else (potential, psi0)
        ordered = labelled.in_order(named, [line.name for line in lines])
        if ordered.dims[:count] != tuple(dim for dim in named.dims if dim in ordered.dims[:count]):
            raise ValueError(
                f"of psi0 and potential, one has the dimensions {named.dims} and the other, of "
                f"shape {np.shape(plain)}, has no names, so its order is unclear: name both"
            )
        require_same_order("one array", np.shape(plain)[:count], "the other", ordered.shape[:count])
        return psi0, potential
    psi0, potential = read_values("psi0", psi0, count), read_values("potential", potential, count)
    require_same_order("potential", potential.shape[:count], "psi0", psi0.shape[:count])
    for axis, line in enumerate(lines):
        # A packet, or a V that is flat at the ends, does not show by itself that they repeat.
        if line.boundary == "periodic" and psi0.shape[axis] == potential.shape[axis]:
            shown = {repeats_first(psi0, axis), repeats_first(potential, axis)}
            if shown - {None} == {True}:
                psi0, potential = without_last(psi0, axis), without_last(potential, axis)
    return psi0, potential


class Interpolant:
    """A quintic spline through values at even points that include both ends of the extent.

    A periodic coordinate leaves out the high end. Past any other end the spline keeps its value.
    """

    def __init__(self, values: NDArray[Any], lines: Sequence[Line], order: int = 5) -> None:
        self.lines, self.shape, self.order = lines, values.shape, order
        for axis, line in enumerate(lines):
            pads = [(_MARGIN * (own == axis),) * 2 for own in range(len(lines))]
            periodic = line.boundary == "periodic"
            how: Any = {"mode": "wrap"} if periodic else {"mode": "reflect", "reflect_type": "odd"}
            values = np.pad(values, pads, **how)
        self.values = values
        self._coefficients = ndimage.spline_filter(values, order, values.dtype, "mirror")

    def places(self, points: Floats) -> Floats:
        """Return the fractional indices (axis, ...) of points in the continued array."""
        places = []
        for line, count, x in zip(self.lines, self.shape, np.moveaxis(points, -1, 0), strict=True):
            share = (x - line.low) / (line.high - line.low)
            if line.boundary == "periodic":
                places.append(_MARGIN + share % 1 * count)
            else:
                places.append(_MARGIN + np.clip(share, 0, 1) * (count - 1))
        return np.array(places)

    def __call__(self, points: Floats) -> NDArray[Any]:
        """Return the spline at points (..., axis)."""
        places = self.places(points)
        found = ndimage.map_coordinates(
            self._coefficients, places, order=self.order, mode="mirror", prefilter=False
        )
        return np.asarray(found)


def _without_ringing(values: Floats, lines: Sequence[Line]) -> Callable[[Floats], Floats]:
    """Return a function through an array of V: a spline where that is smooth, and steps elsewhere.

    A spline rings for some way from a jump, so near one each point takes its nearest value.
    """
    spline = Interpolant(np.clip(values, -HUGE, HUGE), lines, 3)
    padded, axes = spline.values, range(values.ndim)
    slopes = sum(np.abs(np.gradient(padded, axis=axis)) for axis in axes)
    kinks = sum(np.abs(ndimage.correlate1d(padded, [1.0, -4, 6, -4, 1], axis)) for axis in axes)
    jumps = kinks > 1.5 * ndimage.maximum_filter(slopes, 5) + 1e-9 * np.abs(padded)
    jumps &= kinks > 1e-3 * np.ptp(np.percentile(padded, [25, 75]))
    near = ndimage.maximum_filter(jumps, 5)
    ringing = ndimage.maximum_filter(jumps, 101)
    # Quasi-interpolation is exact for cubics too, and reaches only three points.
    local = padded
    for axis in axes:
        local = ndimage.correlate1d(local, np.array([-1, 8, -1]) / 6, axis)

    def function(points: Floats) -> Floats:
        places = spline.places(points)
        nearest = tuple(np.rint(places).astype(int))
        beside = ndimage.map_coordinates(local, places, order=3, prefilter=False)
        smooth = np.where(ringing[nearest], beside, spline(points))
        return np.asarray(np.where(near[nearest], padded[nearest], smooth))

    return function


def potential_of(potential: Any, lines: Sequence[Line]) -> Field:
    """Return V's entries as a function of points, from an array over the extent."""
    array, lines = _placed("potential", potential, lines)
    require_potential_shape(array.shape[len(lines) :])
    entries = np.moveaxis(array.reshape(*array.shape[: len(lines)], -1), -1, 0)
    functions = [_without_ringing(entry, lines) for entry in hermitian(entries)]
    return lambda points: np.stack([own(points) for own in functions])


def packet_of(psi0: Any, lines: Sequence[Line]) -> Packet:
    """Return ψ's components as a function of points, from an array over the extent."""
    values, lines = _placed("psi0", psi0, lines)
    require_components(values.shape[len(lines) :])
    parts = np.moveaxis(values.reshape(*values.shape[: len(lines)], -1), -1, 0)
    splines = [Interpolant(part, lines) for part in parts]
    return lambda points: np.array([spline(points) for spline in splines], complex)
