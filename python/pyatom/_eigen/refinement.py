"""Solving on finer and finer grids until the energies have converged."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyatom._base import limits
from pyatom._base.checks import Floats
from pyatom._eigen import degeneracy
from pyatom._eigen.lowest import Block, lowest
from pyatom._eigen.operator import Equation, Operator, States, resampled
from pyatom._solver.box import Line

# By the number of coordinates: the points along each axis to begin with, the most points of a grid
# that is chosen, and the kinetic energy that may lie near its highest wavenumber, as a share.
_FIRST, _MOST, _UNRESOLVED = (64, 16, 8), (2**15, 2**16, 2**18), (1e-13, 1e-11, 1e-8)
_GROWTH = 1.5
# The residuals on the way and at the end, and the error of the energies that draws a warning.
# All are shares of the kinetic energy.
_ROUGH_RESIDUAL, _RESIDUAL, _WARNED = 1e-5, (1e-9, 1e-8, 1e-6), 1e-6
# Refinement goes on until the error of the energies is below this share.
_CONVERGED = (2e-8, 1e-7, 5e-7)
# The last spare state must lie this far above the wanted ones, or there are more spares.
_GAP, _MOST_SPARES = 0.01, 96


class Spectrum(NamedTuple):
    """The wanted states on the last grid, each with a sum of squares of 1."""

    operator: Operator
    energies: Floats
    states: States
    # About how large their errors are at any one point, as a share of the peak.
    noise: float
    faults: tuple[str, ...]


def require_memory(cells: Sequence[int], components: int, states: int) -> None:
    """Refuse a grid on which LOBPCG's dozen blocks of vectors would not fit."""
    what = f"{states} states on {' × '.join(f'{own:,}' for own in cells)} points"
    size = 16.0 * components * math.prod(cells) * (12 * states + 8)
    limits.require_memory(size, what, "use fewer points, or a smaller count")


def _solved(
    operator: Operator, count: int, before: tuple[Operator, Block] | None, tolerance: float
) -> Block:
    """Solve on one grid, with enough spare states to hold all of the last wanted level."""
    size, guess = count + max(2, count // 4), None
    if before is not None:
        guess = resampled(before[1].states, before[0].lines, operator.lines)
        guess = guess.real if operator.is_real else guess
        size = max(size, len(guess))
    while True:
        require_memory(operator.shape[1:], operator.shape[0], size)
        block = lowest(operator, count, size, guess, tolerance)
        clear = block.energies[-1] - block.energies[count - 1] > _GAP * block.scale
        if clear or size - count >= _MOST_SPARES or size >= operator.size:
            return block
        size, guess = min(2 * size, count + _MOST_SPARES), block.states


def _finer(lines: Sequence[Line], unresolved: Floats, tolerance: float, most: int) -> list[Line]:
    """Return the next grid, which is this one if it is fine enough or can grow no more."""
    # The worst axes go first, so that a limit on the points is spent where it helps most.
    growing = unresolved > max(tolerance, 1e-4 * unresolved.max())
    room = (most / math.prod(line.cells for line in lines)) ** (1 / max(growing.sum(), 1))
    if room < 1.1:
        return list(lines)
    factor = _GROWTH if len(lines) > 1 else 2
    cells = [2 * round(line.cells * min(factor, room) / 2) for line in lines]
    return [
        line.divided(own, exactly=own <= 128 or room < factor) if grows else line
        for line, own, grows in zip(lines, cells, growing, strict=True)
    ]


def _ladder(lines: Sequence[Line], count: int, points: Sequence[int] | None) -> list[list[Line]]:
    """Return the first grid, or all the grids that lead up to the given one."""
    first = max(_FIRST[len(lines) - 1], 2 * math.ceil((2 * count + 4) ** (1 / len(lines)) / 2))
    grids = [[first] * len(lines) if points is None else list(points)]
    while points is not None and (len(grids) == 1 or max(grids[0]) > _GROWTH * first):
        coarser = [min(own, max(round(own / _GROWTH), min(first, own - 2))) for own in grids[0]]
        if math.prod(coarser) <= count:
            break
        grids.insert(0, coarser)
    return [
        [line.divided(own, exactly=True) for line, own in zip(lines, cells, strict=True)]
        for cells in grids
    ]


def _error(energies: Sequence[Floats]) -> float:
    """Estimate the error of the last energies, if their changes go on falling geometrically."""
    changes = np.abs(np.diff(energies[-3:], axis=0)).max(axis=1).tolist()
    if len(changes) < 2:
        return changes[0] if changes else math.inf
    ratio = min(changes[1] / (changes[0] + 1e-300), 0.6)
    return float(changes[1] * ratio / (1 - ratio))


def solve(equation: Equation, count: int, points: Sequence[int] | None) -> Spectrum:
    """Return the lowest states, on a grid of so many points or on one that resolves them."""
    place = len(equation.lines) - 1
    grids, history = _ladder(equation.lines, count, points), list[Floats]()
    require_memory([line.cells for line in grids[-1]], 1, count + 2)
    last = None
    while grids:
        operator = Operator(equation, grids.pop(0))
        block = _solved(operator, count, last, _ROUGH_RESIDUAL)
        tops = np.array([line.top_energy for line in operator.lines]) / block.scale
        if (operator.top_shares(block.states[:count]) * tops).max() < 1e-6:
            block = _solved(operator, count, (operator, block), _RESIDUAL[place])
        before, last = (last[1] if last else block).energies, (operator, block)
        history.append(block.energies[:count])
        unresolved, error = operator.top_shares(block.states[:count]) * tops, _error(history)
        if points is None:
            # A kink in V can leave an error in the energies and none in the spectrum.
            tolerance = _UNRESOLVED[place] if error < _CONVERGED[place] * block.scale else 0.0
            finer = _finer(operator.lines, unresolved + 1e-20, tolerance, _MOST[place])
            grids = [finer] if tuple(finer) != operator.lines else []

    faults, shape = [], tuple(line.cells for line in operator.lines)
    if error > _WARNED * block.scale and (points is None or unresolved.max() > _UNRESOLVED[place]):
        cause = (
            "" if operator.smooth else " V has a step or a singularity, which is hard for a grid."
        )
        more = tuple(2 * own for own in shape)
        faults.append(
            f"On {' × '.join(map(str, shape))} points the energies are good only to about "
            f"{error:.1g} hartree.{cause} Use a smaller extent, or "
            f"points={more if place else more[0]}."
        )
    if block.residual > 10 * _ROUGH_RESIDUAL * block.scale:
        faults.append(
            f"The eigensolver stopped with a residual of {block.residual:.1g} hartree, so the "
            "states may be mixed with their neighbours: use a smaller extent, or another count."
        )
    energies, states = degeneracy.resolved(operator, block, before)
    noise = math.sqrt(operator.top_shares(states[:count]).max()) + block.residual / block.scale
    return Spectrum(operator, energies[:count], states[:count].copy(), noise, tuple(faults))
