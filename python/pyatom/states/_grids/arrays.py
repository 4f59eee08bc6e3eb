"""A user's arrays of ψ or V: their numbers, where those lie, and the values between them."""

import math
from collections.abc import Callable, Sequence
from functools import partial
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
from pyatom.states._grids import labelled
from pyatom.states._parts.traces import hermitian, require_potential_shape

FEWEST_POINTS = 8
# The points by which an array is continued past its ends, before a spline is put through it.
_MARGIN = 12
# How far a point may lie from its even place, in spacings. Single precision needs about this.
_UNEVEN = 2e-3


def is_array(value: Any) -> bool:
    """Say whether an argument holds values at points, as a constant 2 × 2 matrix does not."""
    return checks.is_list(value) and np.shape(value) != (2, 2)


def read_numbers(role: str, values: Any, dimension: int) -> NDArray[Any]:
    """Return the numbers of an array, with no copy. ψ may have any norm, and so any unit.

    Further axes of length 1 are dropped, such as those that make every vector of MATLAB a matrix.
    """
    if np.ma.is_masked(values):
        raise ValueError(f"{role} holds masked values: fill them, as with 0 where there is no ψ")
    try:
        array = np.asarray(dimensioned.numbers(values) if dimensioned.unit_of(values) else values)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in ("iufc" if role == "values" else "biufc"):
        kind = "an array" if role == "values" else "a function or an array"
        raise TypeError(f"{checks.shown(role, values)} must be {kind} of real or complex numbers")
    return array.squeeze() if array.ndim > dimension else array


def _read_values(role: str, values: Any, dimension: int) -> NDArray[Any]:
    """Return ψ, or V in hartree, with an axis for each coordinate and then any of its entries."""
    unit = labelled.unit_size(role, values, "energy") if role == "potential" else 1.0
    values = values.data if labelled.is_labelled(values) else values
    values = units.magnitude(role, values, "energy") if role == "potential" else values
    array = read_numbers(role, values, dimension)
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


def require_components(shape: tuple[int, ...]) -> None:
    """Refuse a ψ whose value at a point has this shape, unless it has one or two components."""
    if shape not in ((), (1,), (2,)):
        count = shape[0] if len(shape) == 1 else f"an array {shape} of"
        raise ValueError(f"psi0 has {count} components, but ψ must have one, or two for a spinor")


def entries_of(role: str, values: NDArray[Any], dimension: int) -> NDArray[Any]:
    """Turn values (*point, *entry) into ψ's components or V's real entries, as (entry, *point)."""
    points, shape = values.shape[:dimension], values.shape[dimension:]
    (require_components if role == "psi0" else require_potential_shape)(shape)
    entries = np.moveaxis(values.reshape(*points, math.prod(shape)), -1, 0)
    return entries if role == "psi0" else hermitian(entries)


# ψ and V side by side.


def _require_same_order(potential: tuple[int, ...], psi: tuple[int, ...]) -> None:
    if potential != psi and sorted(potential) == sorted(psi):
        raise ValueError(
            f"potential has the shape {potential}, and ψ {psi}, so one has its axes in another "
            'order: transpose it, or use np.meshgrid(..., indexing="ij")'
        )


def _repeats_first(array: NDArray[Any], axis: int, line: Line) -> bool | None:
    """Say whether an axis is a ring whose last point repeats the first. None if nothing shows."""
    finite = np.moveaxis(np.nan_to_num(array, posinf=HUGE, neginf=-HUGE), axis, 0)
    return line.boundary == "periodic" and rings.repeats_first(finite)


def beside_psi(
    potential: Any, lines: Sequence[Line], shape: tuple[int, ...], repeats: list[bool | None]
) -> tuple[Any, tuple[slice, ...]]:
    """Return V without the last point of any ring that repeats its first, and what to keep of ψ.

    ψ has this `shape`, and `repeats` is what it shows. A packet shows nothing, nor does a V that
    is flat at the ends. So on the same points, either speaks for both.
    """
    if is_array(potential) and not labelled.is_labelled(potential):
        potential = _read_values("potential", potential, len(lines))
        _require_same_order(potential.shape[: len(lines)], shape)
        for axis, line in enumerate(lines):
            if potential.shape[axis] == shape[axis] and repeats[axis] is not False:
                repeats[axis] = repeats[axis] or _repeats_first(potential, axis, line)
                potential = np.delete(potential, -1, axis) if repeats[axis] else potential
    return potential, tuple(slice(-1 if own else None) for own in repeats)


def matched(psi0: Any, potential: Any, lines: Sequence[Line]) -> tuple[Any, Any]:
    """Return ψ and V such that they are read alike, if both are arrays over the extent."""
    count, named = len(lines), [*filter(labelled.is_labelled, (psi0, potential))]
    if not (checks.is_list(psi0) and is_array(potential)):
        return psi0, potential
    if len(named) == 2:
        return psi0, potential.transpose(*psi0.dims, ..., missing_dims="ignore")
    if named:
        dims = labelled.in_order(named[0], [line.name for line in lines]).dims[:count]
        if dims != tuple(dim for dim in named[0].dims if dim in dims):
            raise ValueError(
                f"of psi0 and potential, one has the dimensions {named[0].dims} and the other has "
                "no names, so its order is unclear: name both"
            )
        given = (own.transpose(*dims, ...) if own is named[0] else own for own in (potential, psi0))
        _require_same_order(*(np.shape(own)[:count] for own in given))
        return psi0, potential
    psi0 = _read_values("psi0", psi0, count)
    repeats = [_repeats_first(psi0, axis, line) for axis, line in enumerate(lines)]
    potential, kept = beside_psi(potential, lines, psi0.shape[:count], repeats)
    return psi0[kept], potential


# An array as a function of points.


def _spanned(role: str, points: Any, line: Line) -> tuple[Line, bool]:
    """Return the line that an array's own points span, and whether the last repeats the first."""
    x = labelled.read_array(f"{role}'s {line.name}", points, "length")
    require_even(f"{role}'s {line.name}", x)
    spacing, length = (x[-1] - x[0]) / (len(x) - 1), line.high - line.low
    if line.boundary == "periodic":
        repeats, stops_short = abs(x[-1] + [0, spacing] - x[0] - length) < _UNEVEN * spacing
        if repeats or stops_short:
            return line._replace(low=float(x[0]), high=float(x[0]) + length), repeats
    # Solvers often leave out the points on their walls.
    elif max(x[0] - line.low, line.high - x[-1]) < (1 + _UNEVEN) * spacing:
        return line._replace(low=float(x[0]), high=float(x[-1])), False
    raise ValueError(
        f"{role} holds {line.name} from {x[0]:g} to {x[-1]:g} a0, but the extent is from "
        f"{line.low:g} to {line.high:g}: make them agree, or give {role} as a plain array to "
        "spread it over the extent"
    )


def _spline(values: NDArray[Any], order: int = 5) -> Callable[[Floats], NDArray[Any]]:
    """Return the B-spline through an array, as a function of fractional indices (axis, ...)."""
    weights = ndimage.spline_filter(values, order, values.dtype, "mirror")
    return partial(ndimage.map_coordinates, weights, order=order, mode="mirror", prefilter=False)


def _without_ringing(values: Floats) -> Callable[[Floats], Floats]:
    """Return the same for an array of V: a cubic spline where that is smooth, and steps elsewhere.

    A spline rings for some way from a jump, so near one each point takes its nearest value.
    """
    spline, axes = _spline(values, 3), range(values.ndim)
    slopes = sum(np.abs(np.gradient(values, axis=axis)) for axis in axes)
    kinks = sum(np.abs(ndimage.correlate1d(values, [1.0, -4, 6, -4, 1], axis)) for axis in axes)
    jumps = kinks > 1.5 * ndimage.maximum_filter(slopes, 5) + 1e-9 * np.abs(values)
    jumps &= kinks > 1e-3 * np.ptp(np.percentile(values, [25, 75]))
    near, ringing = ndimage.maximum_filter(jumps, 5), ndimage.maximum_filter(jumps, 101)
    # Quasi-interpolation is exact for cubics too, and reaches only three points.
    local = values
    for axis in axes:
        local = ndimage.correlate1d(local, np.array([-1, 8, -1]) / 6, axis)

    def function(places: Floats) -> Floats:
        nearest = tuple(np.rint(places).astype(int))
        beside = ndimage.map_coordinates(local, places, order=3, prefilter=False)
        smooth = np.where(ringing[nearest], beside, spline(places))
        return np.asarray(np.where(near[nearest], values[nearest], smooth))

    return function


def field_of(role: str, given: Any, lines: Sequence[Line]) -> Field:
    """Return the `entries_of` an array as a function of points. Past an end it keeps its value.

    Unless the array has points of its own, they include both ends, or the low end of a ring.
    """
    if named := labelled.is_labelled(given):
        given = labelled.in_order(given, [line.name for line in lines])
    entries = entries_of(role, _read_values(role, given, len(lines)), len(lines))
    entries = entries if role == "psi0" else np.clip(entries, -HUGE, HUGE)
    spans = []
    for axis, line in enumerate(lines):
        if own_points := named and given.dims[axis] in given.coords:
            line, repeats = _spanned(role, given[given.dims[axis]], line)
        else:
            repeats = bool(_repeats_first(entries, 1 + axis, line))
        entries = np.delete(entries, -1, 1 + axis) if repeats else entries
        ring = line.boundary == "periodic"
        # ψ goes on for one more point, and so reaches a wall that its array leaves out.
        spans.append((line, entries.shape[1 + axis] - (not ring), own_points * (role == "psi0")))
        widths = [(_MARGIN * (own == 1 + axis),) * 2 for own in range(entries.ndim)]
        how: Any = {"mode": "wrap"} if ring else {"mode": "reflect", "reflect_type": "odd"}
        entries = np.pad(entries, widths, **how)
    functions = [*map(_spline if role == "psi0" else _without_ringing, entries)]

    def place(x: Floats, line: Line, cells: int, beyond: int) -> Floats:
        index = (x - line.low) / (line.high - line.low) * cells
        ring = line.boundary == "periodic"
        return _MARGIN + (index % cells if ring else np.clip(index, -beyond, cells + beyond))

    def field(points: Floats) -> Floats:
        places = np.array([place(points[..., axis], *span) for axis, span in enumerate(spans)])
        return np.stack([own(places) for own in functions])

    return field
