"""The trials of `eigenstates` on finer and finer grids, and the errors that they show."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pyatom._base import limits
from pyatom._base.checks import Floats
from pyatom._solvers import refinement
from pyatom._solvers.eigen import degeneracy
from pyatom._solvers.eigen.lowest import Block, kinetic_energies, lowest
from pyatom._solvers.eigen.operator import Equation, Operator, States, resampled
from pyatom._solvers.grid.box import Line
from pyatom._solvers.refinement import Error

Lines = tuple[Line, ...]

# By the number of coordinates: the points along each axis to begin with, and the most points that
# are spent on more than the tolerance.
_FIRST, _AMPLE = (64, 16, 8), (2**15, 85_000, 2**18)
_GROWTH = (2, 1.5, 1.5)
# The rest are shares of the kinetic energy. These are aimed for: what lies near the grid's highest
# wavenumber, and the error of the energies.
_UNRESOLVED, _CONVERGED = (1e-13, 1e-11, 1e-8), (2e-8, 1e-7, 5e-7)
# The residuals on the way and at the end.
_ROUGH_RESIDUAL, _RESIDUAL = 1e-5, (1e-9, 1e-8, 1e-6)
# The last spare state must lie this far above the wanted ones, or there are more spares.
_GAP, _MOST_SPARES = 0.01, 96
# The nominal seconds for each point of each state. Hard walls take four times as long.
_SECONDS, _WALLS = 2.5e-6, 4


class Spectrum(NamedTuple):
    """The wanted states on the last grid, each with a sum of squares of 1."""

    operator: Operator
    energies: Floats
    states: States
    # About how large their errors are at any one point, as a share of the peak.
    noise: float
    faults: tuple[str, ...]


def _memory(values: int, states: int) -> float:
    """Return the bytes of LOBPCG's dozen blocks of vectors."""
    return 16.0 * values * (12 * states + 8)


def require_memory(cells: Sequence[int], components: int, states: int) -> None:
    """Refuse a grid that this machine cannot hold."""
    what = f"{states} states on {' × '.join(f'{own:,}' for own in cells)} points"
    size = _memory(components * math.prod(cells), states)
    limits.require_memory(size, what, "use fewer points, or a smaller count")


class _Trial(NamedTuple):
    lines: Lines
    block: Block


def _solved(operator: Operator, count: int, before: _Trial | None, tolerance: float) -> Block:
    """Solve on one grid, with enough spare states to hold all of the last wanted level."""
    size, guess = count + max(2, count // 4), None
    if before is not None:
        guess = resampled(before.block.states, before.lines, operator.lines)
        guess = guess.real if operator.is_real else guess
        size = max(size, len(guess))
    while True:
        require_memory(operator.shape[1:], operator.shape[0], size)
        block = lowest(operator, count, size, guess, tolerance)
        clear = block.energies[-1] - block.energies[count - 1] > _GAP * block.scale
        if clear or size - count >= _MOST_SPARES or size >= operator.size:
            return block
        size, guess = min(2 * size, count + _MOST_SPARES), block.states


def _ladder(lines: Lines, count: int, points: Sequence[int] | None) -> list[Lines]:
    """Return the first grid, or all the grids that lead up to the given one."""
    first = max(_FIRST[len(lines) - 1], 2 * math.ceil((2 * count + 4) ** (1 / len(lines)) / 2))
    grids = [[first] * len(lines) if points is None else list(points)]
    while points is not None and (len(grids) == 1 or max(grids[0]) > 1.5 * first):
        coarser = [min(own, max(round(own / 1.5), min(first, own - 2))) for own in grids[0]]
        if math.prod(coarser) <= count:
            break
        grids.insert(0, coarser)
    return [
        tuple(line.divided(own, exactly=True) for line, own in zip(lines, cells, strict=True))
        for cells in grids
    ]


def _geometric_rest(energies: Sequence[Floats]) -> Floats:
    """Estimate the errors of the last energies, if their changes go on falling geometrically."""
    changes = np.abs(np.diff(energies, axis=0))
    if len(changes) < 2:
        return np.asarray(changes[0] if len(changes) else energies[0] + math.inf)
    ratio = min(changes[1].max() / (changes[0].max() + 1e-300), 0.6)
    return np.asarray(changes[1] * ratio / (1 - ratio))


def _mixing(now: _Trial, before: _Trial, gaps: Floats) -> float:
    """Return the most that a wanted state has taken from others, which lie past its gap."""
    coarse = resampled(before.block.states, before.lines, now.lines)
    wanted, energies = now.block.states[: len(gaps)], before.block.energies
    overlaps = np.abs(wanted.reshape(len(gaps), -1).conj() @ coarse.reshape(len(coarse), -1).T)
    apart = np.abs(energies - energies[overlaps.argmax(axis=1), None]) > gaps[:, None]
    return float(np.linalg.norm(overlaps * apart, axis=1).max())


class _Search:
    """The trials of one equation, as `refinement.refine` takes them. A plan is a grid."""

    def __init__(self, equation: Equation, count: int, fixed: bool, tolerance: float) -> None:
        self.equation, self.count, self.fixed, self.tolerance = equation, count, fixed, tolerance
        self.place, self.trials = len(equation.lines) - 1, list[_Trial]()
        # The numbers at each point: those of every component of every state.
        self.width, self.seconds = count + 2, _SECONDS

    @property
    def aims(self) -> Sequence[tuple[float, float]]:
        return [(1, self.seconds * self.width * _AMPLE[self.place])]

    def cost(self, plan: Lines) -> float:
        points = math.prod(line.cells for line in plan)
        fits = _memory(points, self.width) < limits.memory() / 2
        return self.seconds * self.width * points if fits else math.inf

    def finer(self, plan: Lines, factors: Mapping[str, float]) -> Lines:
        """Refine the axes by name, and always enough for the last grid to be compared with."""
        found = list(plan)
        for axis, line in enumerate(plan):
            if line.name in factors:
                cells = 2 * round(line.cells * max(factors[line.name], 1.25) / 2)
                found[axis] = line.divided(cells, exactly=cells <= 128)
        return tuple(found)

    def solve_on(self, lines: Lines) -> tuple[Operator, Floats]:
        """Add a trial, and return how much energy lies near each axis's highest wavenumber."""
        operator, tops = Operator(self.equation, lines), [line.top_energy for line in lines]

        def unresolved(block: Block) -> Floats:
            return np.asarray(operator.top_shares(block.states[: self.count]) * tops / block.scale)

        residual = min(_ROUGH_RESIDUAL, self.tolerance / 30)
        block = _solved(operator, self.count, self.trials[-1] if self.trials else None, residual)
        if unresolved(block).max() < 1e-6:
            block = _solved(operator, self.count, _Trial(lines, block), _RESIDUAL[self.place])
        self.trials = [*self.trials[-2:], _Trial(lines, block)]
        self.width = len(block.states) * operator.shape[0]
        self.seconds = _SECONDS * (_WALLS if operator.sampled.lowered.any() else 1)
        return operator, unresolved(block)

    def _of_steps(self, operator: Operator, scales: Floats) -> float:
        """Return Richardson's estimate of the error in a rough V, from both coarser grids."""
        (*coarser, now), sampled = self.trials, operator.sampled
        if sampled.missed.any() or len(coarser) < (1 if self.fixed else 2):
            return math.inf
        changes, ratios = [], []
        for trial in coarser:
            change = np.abs(now.block.energies[: self.count] - trial.block.energies[: self.count])
            changes.append(
                max((change / scales).max(), _mixing(now, trial, self.tolerance * scales))
            )
            ratios.append(
                min(now.lines[a].cells / trial.lines[a].cells for a in sampled.sharp_axes)
            )
        return refinement.richardson(changes, ratios, sampled.order)

    def _error(
        self, size: float, cause: str, axes: Sequence[int], aim: float, order: float = 2
    ) -> Error:
        lines = self.trials[-1].lines
        if self.fixed:
            return Error(size, cause, refinement.more_points(lines, axes))
        remedy = "give a smaller extent or count, or fix points= yourself"
        if self.place == 2:
            remedy += ". For a potential of r alone, use CentralState"
        names = tuple(lines[axis].name for axis in axes)
        return Error(size, cause, remedy, names, order, _GROWTH[self.place], aim)

    def attempt(self, plan: Lines) -> tuple[Spectrum, list[Error]]:
        """Solve, and estimate the errors from the coarser grids."""
        (operator, unresolved), count = self.solve_on(plan), self.count
        block, aim = self.trials[-1].block, _CONVERGED[self.place]
        kinetic = kinetic_energies(operator, block.states[:count])
        scales = np.array([*map(refinement.energy_scale, block.energies, kinetic)])
        errors = [
            self._error(
                own,
                f"The grid is too coarse along {line.name}",
                [axis],
                aim=_UNRESOLVED[self.place],
            )
            for axis, (line, own) in enumerate(zip(plan, unresolved, strict=True))
            # The worst axes go first, so that the points are spent where they help most.
            if own >= 1e-4 * unresolved.max() or own > self.tolerance
        ]
        worst = np.flatnonzero(unresolved + 1e-20 >= 1e-4 * unresolved.max()).tolist()
        if not operator.smooth:
            sampled, size = operator.sampled, self._of_steps(operator, scales)
            kind = "a thin peak or a singularity" if sampled.thin.any() else "a step"
            cause = f"The potential has {kind} that is too sharp for the grid"
            errors.append(
                self._error(size, cause, sampled.sharp_axes, order=sampled.order, aim=aim)
            )
        elif self.fixed and unresolved.max() < _UNRESOLVED[self.place]:
            size = 0.0
        else:
            rest = _geometric_rest([trial.block.energies[:count] for trial in self.trials])
            size, cause = float((rest / scales).max()), "The energies have not converged"
            aim *= size * block.scale / rest.max() if 0 < size < math.inf else 1
            errors.append(self._error(size, cause, worst, aim=aim))

        before = self.trials[-2:][0].block.energies
        margin = min(size, self.tolerance) * scales.min()
        energies, states = degeneracy.resolved(operator, block, before, margin)
        noise = math.sqrt(operator.top_shares(states[:count]).max()) + block.residual / block.scale
        return Spectrum(operator, energies[:count], states[:count].copy(), noise, ()), errors


def felt_walls(spectrum: Spectrum, tolerance: float) -> Iterator[str]:
    """Yield a warning for each axis whose walls raise a level by more than the tolerance.

    A level pushes on a wall with the force |ψ'|²/2m, which would fall as exp(−2κx) if the wall gave
    way. Its shift is the work of that force.
    """
    operator, energies = spectrum.operator, spectrum.energies
    kinetic = kinetic_energies(operator, spectrum.states)
    scales = np.array([*map(refinement.energy_scale, energies, kinetic)])
    for axis, line in enumerate(operator.lines):
        first, heights = (
            np.moveaxis(
                own.take([0, -1], axis - len(operator.lines)), axis - len(operator.lines), -1
            )
            for own in (spectrum.states, operator.potential[:2])
        )
        excess = heights - energies.reshape(-1, *[1] * heights.ndim)
        decay = np.sqrt(np.maximum(2 * line.mass * excess, (line.high - line.low) ** -2))
        work = np.abs(first) ** 2 / (line.mass * line.spacing**3 * decay)
        sizes = work.reshape(len(work), -1, 2).sum(axis=1) / scales[:, None]
        if len(felt := np.flatnonzero(sizes.sum(axis=1) > tolerance)):
            end = (line.low, line.high)[sizes[felt[0]].argmax()]
            yield (
                f"Level {felt[0]} feels the wall at {line.name} = {end:g}, which raises its energy "
                f"by a share of about {min(sizes[felt[0]].sum(), 1):.1g}: give a larger extent, or "
                'boundary="wall" if the wall is meant.'
            )


def solve(
    equation: Equation, count: int, points: Sequence[int] | None, tolerance: float
) -> Spectrum:
    """Return the lowest states, on a grid of so many points or on one that meets the tolerance."""
    *ladder, first = _ladder(equation.lines, count, points)
    search, cells = (
        _Search(equation, count, points is not None, tolerance),
        [x.cells for x in first],
    )
    require_memory(cells, 1, count + 2)
    what = f"{count} states on {math.prod(cells):,} points"
    refinement.require_affordable(what, search.cost(first), "use fewer points, or a smaller count")
    with refinement.one_blas_thread():
        for lines in ladder:
            search.solve_on(lines)
    spectrum, notes = refinement.refine(search, first, tolerance)
    if (block := search.trials[-1].block).residual > tolerance / 10 * block.scale:
        raise ValueError(
            f"the eigensolver stopped with a residual of {block.residual:.1g} hartree, so its "
            "states may be mixed with their neighbours: use a smaller extent, or another count"
        )
    return spectrum._replace(faults=notes)
