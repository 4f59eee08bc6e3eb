"""Telling which levels are degenerate, and giving each a definite basis."""

import itertools
import math
from dataclasses import replace

import numpy as np

from pyatom._base.checks import Floats
from pyatom._solvers.eigen.hamiltonian import Operator, States, flat
from pyatom._solvers.eigen.lowest import Block
from pyatom._solvers.grid.box import nodes_of
from pyatom._solvers.grid.exchange import swapping

# As shares of the kinetic energy: a gap that is always taken for rounding, and one that never is
# unless the energies are as far off.
_ROUNDING, _RESOLVED = 1e-10, 1e-6


def _rounding(block: Block) -> Floats:
    """Return for each gap how wide the eigensolver alone may leave it."""
    return (_ROUNDING + 100 * block.error**2) * block.scale + 1e-14 * np.abs(block.energies[1:])


def has_gap_below(block: Block, width: float) -> bool:
    """Say whether a wanted level has a gap that is less than this, but more than rounding."""
    gaps = np.diff(block.energies)
    return bool(((gaps > _rounding(block)) & (gaps < width))[: block.count].any())


def _ordering(operator: Operator, states: States) -> States:
    """Apply a Hermitian operator whose eigenvectors are the natural basis of a level, in order.

    Even states come before odd ones, along each axis about which V is symmetric. Then come those
    in the first components, such as spin up, and those nearest the middle of the box, which in a
    magnetic field have least L_z. Identical particles also have a definite total spin, the least
    first.
    """
    lines, found = operator.lines, np.zeros_like(states)
    longest = max(line.high - line.low for line in lines)
    for axis, (line, x) in enumerate(zip(lines, np.ix_(*nodes_of(lines)), strict=True)):
        mirror = np.roll(np.arange(line.cells)[::-1], int(line.boundary == "periodic"))
        image = operator.potential.take(mirror, 1 + axis)
        if operator.is_real and np.allclose(operator.potential, image, rtol=1e-9, atol=1e-12):
            found -= 2.0**axis * states.take(mirror, 2 + axis)
        weight = 0.1 / math.sqrt(1 + axis * operator.is_real)
        square = np.square((x - (line.low + line.high) / 2) / longest)
        # Identical particles share their weights, so in an oscillator the squares tell none apart.
        found += weight * (square + square**2 if operator.exchange.axes else square) * states
    for component in range(1, count := operator.layout.side):
        # With even steps, ↑↓ + ↓↑ and ↑↑ ± ↓↓ would all have the same weight.
        found[:, component] += 0.5 * math.sqrt(component / (count - 1)) * states[:, component]
    for pair in operator.exchange.pairs * operator.exchange.spins:
        order = swapping(pair, len(lines))
        found += 0.3 * states[:, operator.exchange.components(order, count)]
    return found


def resolved(operator: Operator, block: Block, errors: Floats, error: float) -> Block:
    """Return the wanted states, with one energy and a definite basis for each degenerate level.

    An eigensolver would return any mixture. Gaps count as none if they are within their `errors`,
    and within the `error` by which any energy may be off.
    """
    energies, states, count = block.energies.copy(), block.states.copy(), block.count
    apart = np.diff(energies) > errors.clip(max=max(_RESOLVED * block.scale, error)) + _rounding(
        block
    )
    for first, last in itertools.pairwise([0, *(np.flatnonzero(apart) + 1), len(energies)]):
        if last - first > 1 and first < count:
            level = states[first:last]
            matrix = flat(level).conj() @ flat(_ordering(operator, level)).T
            level[:] = np.tensordot(np.linalg.eigh(matrix)[1].T, level, 1)
            energies[first:last] = np.median(energies[first:last])
    # The phase is turned so that the last of the largest values is positive.
    backwards = flat(states[:count])[:, ::-1]
    sizes = np.abs(backwards)
    peaks = backwards[
        range(count), (sizes > (1 - 1e-4) * sizes.max(axis=1)[:, None]).argmax(axis=1)
    ]
    turns = (np.abs(peaks) / peaks).reshape(-1, *[1] * len(operator.shape))
    return replace(block, energies=energies[:count], states=states[:count] * turns)
