"""The terms of H on a grid: V at its points, and T in the basis of sines or plane waves.

Along each line of a grid (p + A)² is exp(−iΛ) (p + a)² exp(iΛ), where Λ = ∫ (A − a) dx. The
constant a is the part of A that no gauge removes from a ring, and is otherwise zero.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from pyatom._base.checks import Floats
from pyatom._expressions import Tape
from pyatom._solvers.grid.box import Line, nodes_of
from pyatom._solvers.grid.fields import Field, points_of, tape_field

# Real or complex values of ψ, as [..., *point].
Psi = NDArray[Any]
# For the axes that have a vector potential, ∫ A dx from each point to the next, with the axis last.
Links = Mapping[int, Floats]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
# The error of a link in radians, the most bisections of one, and how many are integrated at once.
_TOLERANCE, _BISECTIONS, _SLAB = 1e-9, 40, 2**16
# Up to so many points between walls, a product with a matrix is quicker than a fast transform.
_SHORT = 128


def _integrals(field: Field, axis: int, starts: Floats, length: float) -> Floats:
    """Integrate one component along its axis from each start, by adaptive Gauss quadrature."""
    direction = np.eye(starts.shape[1])[axis]

    def gauss(starts: Floats, length: float) -> Floats:
        points = starts[:, None] + direction * (length * (_NODES[:, None] + 1) / 2)
        # A thin solenoid has no value on its own axis.
        values = np.nan_to_num(field(points)[axis], nan=0, posinf=0, neginf=0)
        return np.asarray(values @ _WEIGHTS * (length / 2))

    totals, owners = np.zeros(len(starts)), np.arange(len(starts))
    whole = gauss(starts, length)
    for remaining in reversed(range(_BISECTIONS)):
        length /= 2
        halves = np.stack([starts, starts + direction * length])
        parts = np.stack([gauss(half, length) for half in halves])
        open_ = np.abs(parts.sum(axis=0) - whole) > _TOLERANCE * (1 + np.abs(whole))
        if not remaining or open_.sum() > 4 * _SLAB:
            open_[:] = False
        np.add.at(totals, owners[~open_], parts.sum(axis=0)[~open_])
        if not open_.any():
            break
        starts, whole = np.concatenate(halves[:, open_]), parts[:, open_].ravel()
        owners = np.tile(owners[open_], 2)
    return totals


def link_phases(vector_potential: Tape | Field | None, lines: Sequence[Line]) -> Links:
    """Return the links of a vector potential, if there is one."""
    if vector_potential is None:
        return {}
    links = {}
    field = tape_field(vector_potential) if isinstance(vector_potential, Tape) else vector_potential
    for axis, line in enumerate(lines):
        points = np.moveaxis(points_of(nodes_of(lines)), axis, -2)
        starts = points.reshape(-1, len(lines))
        slabs = np.array_split(starts, -(-len(starts) // _SLAB))
        phases = np.concatenate([_integrals(field, axis, slab, line.spacing) for slab in slabs])
        if phases.any():
            links[axis] = phases.reshape(points.shape[:-1])
    return links


@cache
def _sines(points: int) -> Floats:
    return np.asarray(fft.dst(np.eye(points), axis=0, norm="ortho"))


def product(matrix: Floats, psi: Psi, axis: int) -> Psi:
    """Apply a real matrix along an axis that counts from the end, in the precision of ψ."""
    matrix, shape = matrix.astype(psi.real.dtype, copy=False), list(psi.shape)
    size, shape[axis] = shape[axis], len(matrix)
    if axis == -1:
        return np.asarray(psi.reshape(-1, size) @ matrix.T).reshape(shape)
    slabs = np.ascontiguousarray(psi).reshape(-1, size, math.prod(shape[axis + 1 :]))
    return np.asarray(matrix @ slabs.view(matrix.dtype)).view(psi.dtype).reshape(shape)


def transform(psi: Psi, line: Line, axis: int, *, back: bool = False) -> Psi:
    """Return the unitary transform to a line's modes, or back. The axis counts from the end."""
    if line.boundary != "wall":
        return np.asarray((fft.ifft if back else fft.fft)(psi, axis=axis, norm="ortho"))
    if line.cells > _SHORT:
        return np.asarray((fft.idst if back else fft.dst)(psi, axis=axis, norm="ortho"))
    return product(_sines(line.cells).T if back else _sines(line.cells), psi, axis)


class Kinetic:
    """T = Σ (p + A)²/2m. It holds exp(iΛ) and the modes' energies, which broadcast to the grid.

    An axis between walls may be given the matrix of its p²/2m, which then stands for its modes.
    """

    def __init__(
        self, lines: Sequence[Line], links: Links, matrices: Mapping[int, Floats] | None = None
    ) -> None:
        self.matrices = matrices or {}
        self.lines, self.turns, self.energies = tuple(lines), dict[int, Psi](), list[Floats]()
        for axis, line in enumerate(lines):
            mean = np.zeros([1] * len(lines))
            if axis in links:
                if line.boundary == "periodic":
                    mean = links[axis].mean(axis=-1, keepdims=True)
                phases = np.cumsum(links[axis] - mean, axis=-1) - (links[axis] - mean)
                self.turns[axis] = np.moveaxis(np.exp(1j * phases), -1, axis)
            energies = (line.wavenumbers + mean / line.spacing) ** 2 / (2 * line.mass)
            self.energies.append(np.moveaxis(energies, -1, axis))

    def along(self, psi: Psi, axis: int) -> Psi:
        """Return the term of Tψ for one axis."""
        line, place, turn = self.lines[axis], axis - len(self.lines), self.turns.get(axis)
        turned = psi if turn is None else psi * turn
        if axis in self.matrices:
            found = product(self.matrices[axis], turned, place)
        else:
            modes = transform(turned, line, place) * self.energies[axis]
            found = transform(modes, line, place, back=True)
        if turn is not None:
            return np.asarray(found * turn.conj())
        return found if np.iscomplexobj(psi) else found.real

    def __call__(self, psi: Psi) -> Psi:
        """Return Tψ."""
        first, *others = (self.along(psi, axis) for axis in range(len(self.lines)))
        return np.asarray(sum(others, first))


def weight(psi: Psi) -> float:
    """Return Σ|ψ|², summed in an order that no thread count changes."""
    flat = np.ascontiguousarray(psi).reshape(-1).view(float)
    return float(np.einsum("i,i", flat, flat))


def spectrum(psi: Psi, line: Line) -> Floats:
    """Return the share of ψ in each mode of its last axis."""
    modes = transform(psi, line, -1).reshape(-1, line.points)
    weights = (modes.real**2 + modes.imag**2).sum(axis=0)
    return np.asarray(weights / (weights.sum() or 1))


def interpolation_error(psi: Psi, line: Line) -> float:
    """Return the relative error of a quintic spline through ψ along its last axis."""
    angles = np.abs(line.wavenumbers) * line.spacing
    return math.sqrt((spectrum(psi, line) * (angles / (2 * math.pi - angles)) ** 12).sum())
