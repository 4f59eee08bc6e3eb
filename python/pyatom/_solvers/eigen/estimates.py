"""Estimates of how far the levels on a grid are from the true ones."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage

from pyatom._base import given_units
from pyatom._base.checks import Floats
from pyatom._solvers.eigen.hamiltonian import Operator, States, flat, resampled
from pyatom._solvers.eigen.lowest import Block
from pyatom._solvers.grid.box import nodes_of
from pyatom._solvers.grid.cells import edge_modes
from pyatom._solvers.grid.fields import on_grid

# How much finer the grid is on which V is integrated again, and the margin for that grid's error.
_FINER, _MARGIN = 1.5, 2.0
# The bend of V in a cell, over the top energy, at which a well's ground state is a cell wide.
_STIFF = 2 / math.pi**2


def aliasing(operator: Operator, block: Block, tolerance: float) -> float:
    """Return the most that taking a smooth V only at the points moves an energy or mixes a state.

    It is first-order perturbation theory, in the change of V's matrix on a finer grid.
    """

    def matrix(states: States, potential: Floats) -> States:
        # ψ's ripples between the points must not meet a V that is far too high for ψ itself.
        values = operator.layout.capped(potential, operator.ceiling)
        return np.asarray(flat(states).conj() @ flat(operator.layout.acted(values, states)).T)

    states, energies = block.states[: block.count], block.energies[: block.count]
    lines = [line.divided(math.ceil(_FINER * line.cells)) for line in block.lines]
    finer = resampled(states, block.lines, lines), on_grid(operator.field, nodes_of(lines))
    changes = matrix(*finer) - matrix(states, operator.potential)
    # The states are orthonormal only to within their rounding, which V's zero multiplies.
    changes = np.maximum(np.abs(changes) - 1e-14 * np.abs(energies).max(), 0)
    gaps = np.abs(energies - energies[:, None])
    mixing = changes / np.where(gaps > tolerance * block.scales[:, None], gaps, np.inf)
    shifts = changes.diagonal() / block.scales
    return _MARGIN * float(max(shifts.max(), np.linalg.norm(mixing, axis=1).max()))


def skipped_wells(operator: Operator, block: Block) -> Floats:
    """Return 1 for each axis along which a well is too stiff for the grid, and otherwise 0.

    The level of such a well may come out too high to be among those found, which then show nothing
    amiss. A parabola falls below its nearest point by an eighth of its bend at most.
    """
    heights = operator.potential[: operator.layout.diagonals]
    modes = enumerate(edge_modes([line.axis for line in block.lines]), 1)
    bends = [ndimage.correlate1d(heights, [1.0, -2, 1], axis, mode=mode) for axis, mode in modes]
    low = heights - sum(bends) / 8 < block.energies[block.count - 1]
    low &= heights == ndimage.minimum_filter(heights, (1, *[3] * len(bends)))
    stiff = (own[low] > _STIFF * top for own, top in zip(bends, operator.tops, strict=True))
    return np.array([own.any() for own in stiff], float)


def change(now: Block, before: Block, tolerance: float) -> float:
    """Return the most that a wanted energy has moved, or its state has taken from other levels."""
    count, coarse = now.count, resampled(before.states, before.lines, now.lines)
    shifts = np.abs(now.energies[:count] - before.energies[:count]) / now.scales
    overlaps = np.abs(flat(now.states[:count]).conj() @ flat(coarse).T)
    gaps = np.abs(before.energies - before.energies[overlaps.argmax(axis=1), None])
    mixing = np.linalg.norm(overlaps * (gaps > tolerance * now.scales[:, None]), axis=1)
    return float(max(shifts.max(), mixing.max()))


def of_gaps(block: Block, coarser: Sequence[Block], shares: Sequence[float]) -> Floats:
    """Return the errors of the gaps between levels, which are about these shares of changes."""
    gaps = np.diff(block.energies)
    errors = np.zeros_like(gaps)
    for other, share in zip(coarser, shares, strict=True):
        before = np.diff(other.energies)[: len(gaps)]
        own = errors[: len(before)]
        np.maximum(own, _MARGIN * min(share, 1e9) * np.abs(gaps[: len(before)] - before), out=own)
    return errors


def unshared(operator: Operator, block: Block) -> Floats:
    """Return for each gap the share by which its levels differ in their weight where V is rough."""
    weights = (np.abs(flat(block.states[..., operator.sampled.rough])) ** 2).sum(axis=1) + 1e-300
    return np.asarray(np.abs(np.diff(weights)) / np.maximum(weights[1:], weights[:-1]))


def felt_walls(operator: Operator, block: Block, tolerance: float) -> Iterator[str]:
    """Yield a warning for each axis whose walls raise a level by more than the tolerance.

    A level pushes on a wall with the force |ψ'|²/2m, which would fall as exp(−2κx) if the wall gave
    way. Its shift is the work of that force.
    """
    for axis, line in enumerate(operator.lines, -len(operator.lines)):
        terms = block.states, operator.layout.diagonal(operator.potential)
        ends, heights = (np.moveaxis(term, axis, -1)[..., [0, -1]] for term in terms)
        excess = heights - block.energies.reshape(-1, *[1] * heights.ndim)
        decay = np.sqrt(np.maximum(2 * line.mass * excess, (line.high - line.low) ** -2))
        spacing = np.full(2, line.spacing)
        if stretches := operator.terms.stretches:
            spacing *= stretches[axis].slope(np.array([line.low, line.high]))
        work = np.abs(ends) ** 2 / (line.mass * spacing**3 * decay)
        sizes = work.reshape(len(work), -1, 2).sum(axis=1) / block.scales[:, None]
        if len(felt := np.flatnonzero(sizes.sum(axis=1) > tolerance)):
            end = given_units.text((line.low, line.high)[sizes[felt[0]].argmax()], "length", 6)
            yield (
                f"Level {felt[0]} feels the wall at {line.name} = {end}, which raises its energy "
                f"by a share of about {min(sizes[felt[0]].sum(), 1):.1g}: give a larger extent, or "
                'boundary="wall" if the wall is meant.'
            )
