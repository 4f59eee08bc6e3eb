"""Arrays of ψ or V over the extent of a solver, as functions of points."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from pyatom import units
from pyatom._base import checks, dimensioned
from pyatom._base.checks import Floats
from pyatom._solver.box import Line
from pyatom._solver.sampling import HUGE, Field
from pyatom._solver.start import Packet
from pyatom.states._entries import hermitian, require_components, require_potential_shape

FEWEST_POINTS = 8
# The points by which an array is continued past its ends, before a spline is put through it.
_MARGIN = 12


def read_values(role: str, values: Any, dimension: int) -> NDArray[Any]:
    """Return an array with an axis for each coordinate, and perhaps more after them."""
    if dimensioned.has_unit(values) and role == "potential":
        values = units.read_array(role, values, "energy")
    try:
        array = np.asarray(np.ma.filled(values, np.nan))
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{checks.shown(role, values)} must be a function or an array of numbers")
    if array.ndim < dimension or min(array.shape[:dimension]) < FEWEST_POINTS:
        raise ValueError(
            f"{role} has the shape {array.shape}, but needs {FEWEST_POINTS} or more points along "
            f"each of the {dimension} coordinates of extent"
        )
    if np.isnan(array).any() or (role != "potential" and np.isinf(array).any()):
        raise ValueError(f"{role} holds NaN or infinity: give finite numbers")
    return array.astype(complex if array.dtype.kind == "c" else float)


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
            share = np.clip((x - line.low) / (line.high - line.low), 0, 1)
            places.append(_MARGIN + share * (count - (line.boundary != "periodic")))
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
    coarse = ndimage.maximum_filter(jumps, 41)

    def function(points: Floats) -> Floats:
        places = spline.places(points)
        nearest = tuple(np.rint(places).astype(int))
        linear = ndimage.map_coordinates(padded, places, order=1)
        smooth = np.where(coarse[nearest], linear, spline(points))
        return np.asarray(np.where(near[nearest], padded[nearest], smooth))

    return function


def potential_of(potential: Any, lines: Sequence[Line]) -> Field:
    """Return V's entries as a function of points, from an array over the extent."""
    array = read_values("potential", potential, len(lines))
    require_potential_shape(array.shape[len(lines) :])
    entries = np.moveaxis(array.reshape(*array.shape[: len(lines)], -1), -1, 0)
    functions = [_without_ringing(entry, lines) for entry in hermitian(entries)]
    return lambda points: np.stack([own(points) for own in functions])


def packet_of(psi0: Any, lines: Sequence[Line]) -> Packet:
    """Return ψ's components as a function of points, from an array over the extent."""
    values = read_values("psi0", psi0, len(lines))
    require_components(values.shape[len(lines) :])
    parts = np.moveaxis(values.reshape(*values.shape[: len(lines)], -1), -1, 0)
    splines = [Interpolant(part, lines) for part in parts]
    return lambda points: np.array([spline(points) for spline in splines], complex)
