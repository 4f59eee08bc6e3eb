"""Integrals over a grid, by the trapezoid rule on its own points and its walls."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyatom._base.checks import Floats
from pyatom._solvers.grid.axis import GridAxis
from pyatom._solvers.grid.source import Complexes

# Gregory's weights for the first points of an axis with no symmetry, for a rule of order 4.
_GREGORY = (3 / 8, 7 / 6, 23 / 24)
# A point counts if it, or a neighbour, has this share of the largest density.
_NEGLIGIBLE = 1e-11


class Quadrature:
    """Points and weights along each axis. They include the walls, where |∇ψ|² is not zero."""

    def __init__(self, axes: Sequence[GridAxis]) -> None:
        self.axes, self.lines, self.weights = tuple(axes), list[Floats](), list[Floats]()
        for axis in axes:
            line = np.r_[axis.low, axis.nodes(), axis.high] if axis.kind == "sine" else axis.nodes()
            weights = np.ones(len(line))
            ends = {"sine": (0.5,), "closed": _GREGORY}.get(axis.kind, ())
            weights[: len(ends)], weights[len(line) - len(ends) :] = ends, ends[::-1]
            self.lines.append(line)
            self.weights.append(weights * axis.spacing)

    @functools.cached_property
    def volumes(self) -> Floats:
        """The weight of each point."""
        return functools.reduce(np.multiply.outer, self.weights)

    def padded(self, values: NDArray[Any]) -> NDArray[Any]:
        """Add the zeros at the walls to values on the grid, given as [..., *point]."""
        widths = [(int(axis.kind == "sine"),) * 2 for axis in self.axes]
        if not np.any(widths):
            return values
        return np.pad(values, [(0, 0)] * (values.ndim - len(widths)) + widths)

    def density(self, values: Complexes) -> Floats:
        """Return ρ at each point, from ψ on the grid as [component, *point]."""
        return self.padded(np.sum(values.real**2 + values.imag**2, axis=0))

    def occupied(self, magnitudes: Floats) -> tuple[tuple[NDArray[np.intp], ...], Floats]:
        """Return the indices and the places of the points at or beside which there is probability.

        Each is moved inwards by a hair, so that none lies exactly on a node of ψ.
        """
        from scipy.ndimage import maximum_filter

        index = np.nonzero(maximum_filter(magnitudes > _NEGLIGIBLE * magnitudes.max(), 3))
        moved = [
            line + 1e-7 * axis.spacing * np.where(np.arange(len(line)) < len(line) - 1, 1, -1)
            for line, axis in zip(self.lines, self.axes, strict=True)
        ]
        points = np.stack([line[rows] for line, rows in zip(moved, index, strict=True)], axis=-1)
        return index, points

    def marginal(self, density: NDArray[Any], place: int) -> NDArray[Any]:
        """Integrate [..., *point] over every axis but one."""
        for other in reversed(range(len(self.axes))):
            if other != place:
                density = np.moveaxis(density, -1 - (other < place), -1) @ self.weights[other]
        return density

    def binned(self, marginals: NDArray[Any], place: int, edges: Floats) -> NDArray[Any]:
        """Integrate marginals, [..., point], between the edges of bins by a quintic spline."""
        from scipy.interpolate import make_interp_spline

        axis, line = self.axes[place], self.lines[place]
        if axis.kind == "periodic":
            line, marginals = np.append(line, axis.high), marginals[..., [*range(axis.points), 0]]
        cumulative = make_interp_spline(line, marginals, 5, axis=-1).antiderivative()
        return np.asarray(np.diff(cumulative(np.clip(edges, axis.low, axis.high))))
