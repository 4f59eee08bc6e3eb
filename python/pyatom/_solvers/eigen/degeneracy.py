"""A definite basis for a degenerate level, in which an eigensolver would return any mixture."""

import math

import numpy as np

from pyatom._base.checks import Floats
from pyatom._solvers.eigen.lowest import Block
from pyatom._solvers.eigen.operator import Operator, States

# As shares of the kinetic energy: a gap that is always taken for rounding, and one that never is
# unless the energies themselves are as far off.
_ROUNDING, _RESOLVED = 1e-10, 1e-6


def _groups(block: Block, before: Floats, error: float) -> list[slice]:
    """Return the runs of states whose gaps are within their errors, judged by a coarser grid."""
    gaps, errors = np.diff(block.energies), np.zeros(len(block.energies) - 1)
    shared = min(len(before), len(block.energies)) - 1
    errors[:shared] = np.abs(gaps[:shared] - np.diff(before)[:shared])
    rounding = _ROUNDING * block.scale + 1e-14 * np.abs(block.energies[1:])
    apart = gaps > np.minimum(errors, max(_RESOLVED * block.scale, error)) + rounding
    edges = [0, *(np.flatnonzero(apart) + 1).tolist(), len(block.energies)]
    return list(map(slice, edges, edges[1:]))


def _mirrored(values: States, operator: Operator, axis: int) -> States:
    """Reflect values, as [..., *point], through the middle of one axis."""
    place = axis - len(operator.lines)
    return np.roll(np.flip(values, place), int(operator.lines[axis].boundary == "periodic"), place)


def _ordering(operator: Operator, states: States) -> States:
    """Apply a Hermitian operator whose eigenvectors are the natural basis of a level, in order.

    Even states come before odd ones, along each axis about which V is symmetric. Then come those
    with spin up, and those nearest the middle of the box, which in a magnetic field have least L_z.
    """
    found, longest = np.zeros_like(states), max(line.high - line.low for line in operator.lines)
    potential, count = operator.potential, len(operator.lines)
    for axis, line in enumerate(operator.lines):
        symmetric = np.allclose(
            potential, _mirrored(potential, operator, axis), rtol=1e-9, atol=1e-12
        )
        if symmetric and operator.is_real:
            found -= 2.0**axis * _mirrored(states, operator, axis)
        x = (line.axis.nodes() - (line.low + line.high) / 2) / longest
        weight = 0.1 / math.sqrt(1 + axis * operator.is_real)
        found += weight * np.square(x).reshape(-1, *[1] * (count - 1 - axis)) * states
    found[:, 1:] += 0.5 * states[:, 1:]
    return found


def _with_positive_peak(state: States) -> States:
    """Turn the phase so that the last of the largest values is positive."""
    sizes = np.abs(state).ravel()
    peak = state.flat[np.flatnonzero(sizes > (1 - 1e-4) * sizes.max())[-1]]
    return np.asarray(state * (abs(peak) / peak))


def resolved(
    operator: Operator, block: Block, before: Floats, error: float
) -> tuple[Floats, States]:
    """Return the energies and states, with exactly one energy and a fixed basis for each level.

    `before` holds the energies on a coarser grid, and `error` is how far any may be off.
    """
    energies, states = block.energies.copy(), block.states.copy()
    for group in _groups(block, before, error):
        if len(own := states[group]) > 1:
            flat = own.reshape(len(own), -1)
            matrix = flat.conj() @ _ordering(operator, own).reshape(flat.shape).T
            states[group] = np.tensordot(np.linalg.eigh(matrix)[1].T, own, 1)
            energies[group] = np.median(energies[group])
    return energies, np.array([*map(_with_positive_peak, states)])
