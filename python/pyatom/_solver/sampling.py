"""A potential on a grid, sampled so that steps and thin features have their true strength.

A smooth V is taken at the points, which is spectrally accurate. Near a step that would misplace the
edge by up to half a cell, so there each point takes the integral of V against its own Lagrange
interpolation weight. Then Σ V f over the points equals ∫ V f for any smooth f, such as |ψ|².
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from pyatom._base.checks import Floats
from pyatom._grid import GridAxis

# From points (..., axis) to V's entries (entry, ...): V, or V₀₀, V₁₁, Re V₀₁ and Im V₀₁.
Field = Callable[[Floats], Floats]
Mask = NDArray[np.bool_]

# The points that interpolate within a cell, counted from its lower one.
_STENCIL = np.arange(-2, 4)
# What stands for an infinite potential.
HUGE = 1e30
_SLAB = 2**18
# The evaluations of V that are spent on looking for steps, and on integrating across them.
_SEARCH, _QUADRATURE = (2**19, 2**20, 2**21), 2**23
# Fibonacci's and a Korobov lattice: the number of points, and the generator.
_LATTICES: dict[int, list[tuple[int, tuple[int, ...]]]] = {
    1: [(64, (1,)), (512, (1,)), (4096, (1,)), (32768, (1,))],
    2: [(34, (1, 21)), (144, (1, 89)), (610, (1, 377))],
    3: [(35, (1, 11, 16)), (135, (1, 29, 42)), (597, (1, 63, 169))],
}


class Sampled(NamedTuple):
    """V on a grid, and where it is not smooth on the scale of a cell."""

    values: Floats
    # The points whose value is an integral, and those at a high wall too thin for the grid.
    rough: Mask
    thin: Mask
    # The points beside a wall that was lowered to the ceiling.
    lowered: Mask


def points_of(coordinates: Sequence[Floats]) -> Floats:
    """Return the points (*grid, axis) that these coordinates span."""
    return np.stack(np.meshgrid(*coordinates, indexing="ij", copy=False), axis=-1)


def on_grid(field: Field, coordinates: Sequence[Floats]) -> Floats:
    """Return a field's entries (entry, *grid), evaluated a slab at a time."""
    first, *rest = coordinates
    rows = max(1, _SLAB // math.prod(map(len, rest)))
    slabs = (first[start : start + rows] for start in range(0, len(first), rows))
    return np.concatenate([field(points_of([slab, *rest])) for slab in slabs], axis=1)


def capped(entries: Floats, ceiling: float) -> Floats:
    """Return the entries, with those on the diagonal lowered to the ceiling."""
    return np.concatenate([np.minimum(entries[:2], ceiling), entries[2:]])


def lattice(dimension: int, most: float) -> Floats:
    """Return the finest rank-1 lattice (point, axis) in the unit cell with `most` points or so."""
    fewest, *finer = _LATTICES[dimension]
    count, generator = [fewest, *(own for own in finer if own[0] <= most)][-1]
    return np.asarray((np.arange(count)[:, None] * np.array(generator) % count + 0.5) / count)


def _lagrange(fractions: Floats) -> Floats:
    """Return the weights (..., stencil) that interpolate at these places within a cell."""
    gaps = _STENCIL[:, None] - _STENCIL + np.eye(len(_STENCIL))
    factors = (fractions[..., None, None] - _STENCIL) / gaps
    return np.asarray(np.where(np.eye(len(_STENCIL), dtype=bool), 1, factors).prod(axis=-1))


def _tent(fractions: Floats) -> Floats:
    """Return the weights (..., stencil) of linear interpolation, which are never negative."""
    return np.asarray(np.maximum(1 - np.abs(fractions[..., None] - _STENCIL), 0))


def _modes(axes: Sequence[GridAxis]) -> list[str]:
    return ["wrap" if axis.kind == "periodic" else "nearest" for axis in axes]


def _at(field: Field, axes: Sequence[GridAxis], places: Floats) -> Floats:
    """Return the field at fractional indices (..., axis), wrapped or reflected into the box."""
    points = np.empty_like(places)
    for index, axis in enumerate(axes):
        length = axis.high - axis.low
        x = axis.nodes()[0] - axis.low + places[..., index] * axis.spacing
        folded = x % length if axis.kind == "periodic" else length - np.abs(length - np.abs(x))
        points[..., index] = axis.low + folded
    return field(points)


def _rough_cells(field: Field, axes: Sequence[GridAxis], values: Floats, least: float) -> Mask:
    """Find the cells in which V strays from its interpolation by more than a smooth V would."""
    shape, dimension = values.shape[1:], len(axes)
    count = max(_SEARCH[dimension - 1] // math.prod(shape), 2)
    # Roberts's sequence, which covers a cell evenly with any number of points.
    ratio = (1.6180339887498949, 1.324717957244746, 1.2207440846057595)[dimension - 1]
    fractions = (0.5 + np.arange(count)[:, None] / ratio ** np.arange(1, dimension + 1)) % 1
    modes, miss = _modes(axes), np.zeros(values.shape)
    if dimension == 1:
        # A line has few cells and many samples of each, so they are taken all at once.
        padded = np.pad(values, [(0, 0), (2, 3)], "wrap" if modes == ["wrap"] else "edge")
        stencils = np.lib.stride_tricks.sliding_window_view(padded, len(_STENCIL), axis=1)
        found = _at(field, axes, np.arange(shape[0])[:, None, None] + fractions)
        miss = np.abs(found - stencils @ _lagrange(fractions[:, 0]).T).max(axis=-1)
    for fraction in fractions if dimension > 1 else ():
        guess = values
        for index, weights in enumerate(_lagrange(fraction)):
            guess = ndimage.correlate1d(guess, weights, index + 1, mode=modes[index], origin=-1)
        shifted = [
            np.minimum(axis.nodes() + share * axis.spacing, axis.high)
            for axis, share in zip(axes, fraction, strict=True)
        ]
        np.maximum(miss, np.abs(on_grid(field, shifted) - guess), out=miss)
    bends = sum(
        np.abs(ndimage.correlate1d(values, [1.0, -2, 1], index + 1, mode=mode))
        for index, mode in enumerate(modes)
    )
    bends = ndimage.maximum_filter(bends, (1, *[5] * dimension), mode=["nearest", *modes])
    noise = least + 1e-12 * np.abs(values)
    rough = np.asarray((miss > 0.03 * bends + noise).any(axis=0))
    for index, axis in enumerate(axes):
        if axis.kind != "periodic":
            # Interpolation would need points past the wall.
            np.moveaxis(rough, index, 0)[[0, 1, -3, -2, -1]] = False
    return rough


@cache
def _weights(kernel: Callable[[Floats], Floats], dimension: int, count: int) -> Floats:
    """Return what each point of a cell's lattice gives to each grid point of its stencil."""

    def product(points: Floats) -> Floats:
        factors = list(np.moveaxis(kernel(points), 1, 0))
        found = factors[0]
        for factor in factors[1:]:
            found = (found[:, :, None] * factor[:, None, :]).reshape(len(points), -1)
        return np.asarray(found)

    def moments(points: Floats) -> Floats:
        return np.vstack([np.ones(len(points)), points.T, points.T**2])

    # The least change that integrates the first powers exactly, so a smooth V gains no ripple.
    nodes, shares = np.polynomial.legendre.leggauss(4)
    fractions = lattice(dimension, count)
    gauss = points_of([(nodes + 1) / 2] * dimension).reshape(-1, dimension)
    shares = points_of([shares / 2] * dimension).prod(axis=-1).ravel()
    plain = product(fractions) / len(fractions)
    lack = moments(gauss) * shares @ product(gauss) - moments(fractions) @ plain
    return np.asarray(plain + np.linalg.pinv(moments(fractions)) @ lack)


def _integrals(
    field: Field, axes: Sequence[GridAxis], rough: Mask, ceiling: float, gap: float
) -> tuple[Floats, Floats]:
    """Integrate around the rough points.

    Returns the capped entries, and three means of each diagonal one: of being above the ceiling, of
    the ratio of ψ's depth in such a wall to that in one at the ceiling, and of V where it is not.
    """
    margin, dimension = len(_STENCIL), len(axes)
    # A cell's index is that of its lower point. The margins are folded back by `_at`.
    wanted = rough
    for index, mode in enumerate(_modes(axes)):
        pads = [(3, 3) if own == index else (0, 0) for own in range(dimension)]
        wanted = np.pad(wanted, pads, "wrap" if mode == "wrap" else "constant")
    cells = np.argwhere(ndimage.maximum_filter(wanted, margin, origin=-1)) - 3
    fractions = lattice(dimension, _QUADRATURE / len(cells))
    sharp, tent = (_weights(kernel, dimension, len(fractions)) for kernel in (_lagrange, _tent))
    shape = tuple(size + 2 * margin for size in rough.shape)
    offsets = np.array(list(itertools.product(_STENCIL + 3, repeat=dimension)))
    spread = np.ravel_multi_index(tuple(offsets.T), shape)
    sums: Floats | None = None
    for chunk in np.array_split(cells, -(-len(cells) * len(fractions) // _SLAB)):
        entries = _at(field, axes, chunk[:, None] + fractions)
        high = entries[:2] > ceiling
        softness = high * np.sqrt(gap / (gap + np.abs(entries[:2] - ceiling)))
        walls = np.concatenate([high, softness, np.where(high, 0, entries[:2])])
        parts = [*capped(entries, ceiling) @ sharp, *walls @ tent]
        sums = np.zeros((len(parts), math.prod(shape))) if sums is None else sums
        targets = np.ravel_multi_index(tuple((chunk + 3).T), shape)[:, None] + spread
        for total, part in zip(sums, parts, strict=True):
            np.add.at(total, targets.ravel(), part.ravel())
    assert sums is not None
    inner = sums.reshape(-1, *shape)[(slice(None), *[slice(margin, -margin)] * dimension)]
    return inner[: len(entries)], inner[len(entries) :]


def tent_quantile(share: Floats) -> Floats:
    """Return the quantiles, from −1 to 1, of the weight of linear interpolation."""
    return np.where(share < 0.5, np.sqrt(2 * share) - 1, 1 - np.sqrt(2 * (1 - share)))


def _wall_height(share: Floats, softness: Floats) -> Floats:
    """Return V at a point, from 0 at the floor to 1 at the ceiling, beside a higher wall.

    The true wall reflects as a hard one that lies softness/π cells further in. The one point with a
    height between 0 and 1 puts the grid's wall at that place, to about 0.001 cells. The constant
    was fitted to the levels of a box.
    """
    depth = np.clip(tent_quantile(share) - softness / math.pi + 1, 0, 1)
    return np.asarray(depth / (depth + 9.575 * (1 - depth)))


def sample_potential(
    field: Field, axes: Sequence[GridAxis], masses: Sequence[float], base: float | None = None
) -> Sampled:
    """Return V on a grid.

    If `base` is given and V steps up past a ceiling, `base` plus the grid's highest kinetic energy,
    then V is lowered to that. A higher wall would be transparent to a split-operator step. Such a
    wall is also moved outwards, so that it still reflects with the right phase.
    """
    tops = [(math.pi / a.spacing) ** 2 / (2 * m) for a, m in zip(axes, masses, strict=True)]
    gap = max(tops)
    ceiling = HUGE if base is None else base + gap
    plain = on_grid(field, [axis.nodes() for axis in axes])
    cells = _rough_cells(field, axes, plain, 1e-7 * min(tops))
    modes = _modes(axes)
    if not cells.any():
        return Sampled(plain, cells, cells, cells)
    rough = ndimage.maximum_filter(cells, len(_STENCIL), mode=modes)
    means, walls = _integrals(field, axes, rough, ceiling, gap)
    diagonal, window = len(plain[:2]), (1, *[7] * len(axes))
    share, softness, below = np.where(rough, walls.reshape(3, diagonal, *rough.shape), 0)
    touched = share > 1e-9
    share = np.where(rough, np.clip(share, 0, 1), plain[:2] > ceiling)
    near = ndimage.maximum_filter(touched, window, mode=["nearest", *modes])
    floor = below / np.maximum(1 - share, 1e-9)
    height = _wall_height(share, softness / np.maximum(share, 1e-9))
    means[:2] = np.where(near, ceiling * height + floor * (1 - height), means[:2])
    solid = ndimage.maximum_filter(share, window, mode=["nearest", *modes]) > 0.99
    thin = (touched & ~solid).any(axis=0)
    values = capped(plain, ceiling) if near.any() else plain
    return Sampled(np.where(rough, means, values), rough, thin, near.any(axis=0))
