"""The phases Λ = ∫ A dx that turn (p + A)² into p² along each line of a grid."""

from collections.abc import Sequence

import numpy as np

from pyatom._base.checks import Floats
from pyatom._solvers.grid.box import Line
from pyatom._solvers.grid.fields import Field, on_grid, points_of

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
# In radians for each cell.
_TOLERANCE = 1e-9
_BISECTIONS = 40
_SLAB = 2**16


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


def require_usable(field: Field, lines: Sequence[Line]) -> None:
    """Refuse a vector potential that is undefined in a region, or does not join up."""
    # Uneven shares miss a solenoid at any round place.
    shares = (np.arange(23) + 0.5**0.5) / 23
    coordinates = [line.low + shares * (line.high - line.low) for line in lines]
    values = on_grid(field, coordinates)
    if not np.isfinite(values).all():
        place = points_of(coordinates)[~np.isfinite(values).all(axis=0)][0]
        raise ValueError(
            f"vector_potential is NaN or infinite at {tuple(place.round(6).tolist())}: define it "
            "throughout the extent"
        )
    for index, line in enumerate(lines):
        ends = [*coordinates[:index], np.array([line.low, line.high]), *coordinates[index + 1 :]]
        jump = np.abs(np.diff(on_grid(field, ends), axis=index + 1)).max()
        if line.boundary == "periodic" and jump > 1e-6 * np.abs(values).max():
            raise ValueError(
                f"vector_potential differs between the two ends of {line.name}, which is periodic: "
                f"use a gauge in which it does not depend on {line.name}, or other edges"
            )


def link_phases(field: Field, lines: Sequence[Line], axis: int) -> Floats | None:
    """Return ∫ A dx from each point to the next along an axis, which is moved last, unless 0."""
    points = np.moveaxis(points_of([line.axis.nodes() for line in lines]), axis, -2)
    starts = points.reshape(-1, len(lines))
    slabs = np.array_split(starts, -(-len(starts) // _SLAB))
    links = np.concatenate([_integrals(field, axis, slab, lines[axis].spacing) for slab in slabs])
    return links.reshape(points.shape[:-1]) if links.any() else None


def gauge(links: Floats, line: Line) -> tuple[Floats, Floats | float]:
    """Return Λ at each point, and the part of A that no gauge removes from a periodic line."""
    mean = links.mean(axis=-1, keepdims=True) if line.boundary == "periodic" else 0.0
    return np.cumsum(links - mean, axis=-1) - (links - mean), mean / line.spacing
