"""The trials of `eigenstates` on finer and finer grids, and the errors that they show."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pyatom._base.checks import Floats
from pyatom._base.notes import warn
from pyatom._expressions import Tape
from pyatom._solvers import refinement
from pyatom._solvers.eigen.lowest import Block, Operator, flat, lowest, memory, resampled, resolved
from pyatom._solvers.eigen.spectrum import Spectrum
from pyatom._solvers.grid.box import Line, more_points
from pyatom._solvers.grid.exchange import Exchange
from pyatom._solvers.grid.fields import Field
from pyatom._solvers.refinement import Cost, Error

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
# The nominal seconds for each point of each state. Hard walls take four times as long.
_SECONDS, _WALLS = 2.5e-6, 4


def _ladder(lines: Lines, count: int, points: Sequence[int] | None) -> list[Lines]:
    """Return the first grid, or all the grids that lead up to the given one."""
    first = max(_FIRST[len(lines) - 1], 2 * math.ceil((2 * count + 4) ** (1 / len(lines)) / 2))
    grids = [[first] * len(lines) if points is None else list(points)]
    while points is not None and (len(grids) == 1 or max(grids[0]) > 1.5 * first):
        coarser = [min(n, max(round(n / 1.5), min(first, n - 2))) for n in grids[0]]
        if math.prod(coarser) <= count:
            break
        grids.insert(0, coarser)
    return [
        tuple(line.divided(n, exactly=True) for line, n in zip(lines, cells, strict=True))
        for cells in grids
    ]


def _geometric_rest(energies: Sequence[Floats]) -> Floats:
    """Estimate the errors of the last energies, if their changes go on falling geometrically."""
    changes = np.abs(np.diff(energies, axis=0))
    if len(changes) < 2:
        return np.asarray(changes[0] if len(changes) else energies[0] + math.inf)
    ratio = min(changes[1].max() / (changes[0].max() + 1e-300), 0.6)
    return np.asarray(changes[1] * ratio / (1 - ratio))


def _change(now: Block, before: Block, tolerance: float) -> float:
    """Return the most that a wanted energy has moved, or its state has taken from other levels."""
    count, coarse = len(now.kinetic), resampled(before.states, before.lines, now.lines)
    shifts = np.abs(now.energies[:count] - before.energies[:count]) / now.scales
    overlaps = np.abs(flat(now.states[:count]).conj() @ flat(coarse).T)
    gaps = np.abs(before.energies - before.energies[overlaps.argmax(axis=1), None])
    mixing = np.linalg.norm(overlaps * (gaps > tolerance * now.scales[:, None]), axis=1)
    return float(max(shifts.max(), mixing.max()))


@dataclass
class _Search:
    """The trials of one Hamiltonian, as `refinement.refine` takes them. A plan is a grid."""

    terms: tuple[Field, Tape | None, Exchange]
    count: int
    tolerance: float
    # Whether the user has fixed the points, and the coarser grids with which those are compared.
    fixed: bool
    ladder: list[Lines]
    # The numbers at each point, which are those of every component of every state, and their cost.
    width: int
    seconds: float = _SECONDS
    aims: Sequence[tuple[float, float]] = ()
    # The solutions on the last three grids.
    blocks: tuple[Block, ...] = ()

    def cost(self, plan: Lines) -> Cost:
        points = math.prod(line.cells for line in plan)
        size, what = memory(points, self.width), f"{self.count} states on {points:,} points"
        remedy = "use fewer points, or a smaller count"
        return Cost(self.seconds * self.width * points, size, what, remedy)

    def finer(self, plan: Lines, factors: Mapping[str, float]) -> Lines:
        """Refine the axes by name, and always enough for the last grid to be compared with."""
        found = list(plan)
        for axis, line in enumerate(plan):
            if line.name in factors:
                cells = 2 * round(line.cells * max(factors[line.name], 1.25) / 2)
                found[axis] = line.divided(cells, exactly=cells <= 128)
        return tuple(found)

    def _solve_on(self, lines: Lines) -> tuple[Operator, Floats]:
        """Add a block, and return how much energy lies near each axis's highest wavenumber."""
        operator, tops = Operator(lines, *self.terms), [line.top_energy for line in lines]
        before = self.blocks[-1] if self.blocks else None
        # Only on a grid that resolves the states is it worth converging further.
        for residual in (min(_ROUGH_RESIDUAL, self.tolerance / 30), _RESIDUAL[len(lines) - 1]):
            before = block = lowest(operator, self.count, before, residual)
            unresolved = operator.top_shares(block.states[: self.count]) * tops / block.scale
            if unresolved.max() >= 1e-6:
                break
        self.blocks = (*self.blocks[-2:], block)
        self.width = len(block.states) * operator.shape[0]
        self.seconds = _SECONDS * (_WALLS if operator.sampled.lowered.any() else 1)
        self.aims = [(1, self.seconds * self.width * _AMPLE[len(lines) - 1])]
        return operator, unresolved

    def attempt(self, plan: Lines) -> tuple[tuple[Operator, Block], list[Error]]:
        """Solve, and estimate the errors from the coarser grids."""
        for lines in (*self.ladder, plan):
            operator, unresolved = self._solve_on(lines)
        (*coarser, block), sampled, place = self.blocks, operator.sampled, len(plan) - 1
        errors, remedy = [], "give a smaller extent or count, or fix points= yourself"
        remedy += ". For a potential of r alone, use CentralState" if len(plan) == 3 else ""

        def add(size: float, cause: str, axes: Sequence[int], aim: float, order: float = 2) -> None:
            axes = operator.exchange.with_partners(axes)
            names = () if self.fixed else tuple(plan[axis].name for axis in axes)
            advice = more_points(plan, axes) if self.fixed else remedy
            errors.append(Error(size, cause, advice, names, order, _GROWTH[place], aim))

        # The worst axes go first, so that the points are spent where they help most.
        worst = np.flatnonzero(unresolved + 1e-20 >= 1e-4 * unresolved.max()).tolist()
        for axis, (line, size) in enumerate(zip(plan, unresolved, strict=True)):
            if axis in worst or size > self.tolerance:
                add(size, f"The grid is too coarse along {line.name}", [axis], _UNRESOLVED[place])
        size, aim = math.inf, _CONVERGED[place]
        if sampled.rough.any():
            sharp, order = sampled.sharp_axes, sampled.order
            if len(coarser) >= (1 if self.fixed else 2) and not sampled.missed.any():
                changes = (_change(block, other, self.tolerance) for other in coarser)
                ratios = (min(plan[a].cells / x.lines[a].cells for a in sharp) for x in coarser)
                size = refinement.richardson(changes, ratios, order)
            kind = "a thin peak or a singularity" if sampled.thin.any() else "a step"
            add(size, f"The potential has {kind} that is too sharp for the grid", sharp, aim, order)
        elif self.fixed and unresolved.max() < _UNRESOLVED[place]:
            size = 0.0
        else:
            rest = _geometric_rest([other.energies[: self.count] for other in self.blocks])
            size = float((rest / block.scales).max())
            aim *= size * block.scale / rest.max() if 0 < size < math.inf else 1
            add(size, "The energies have not converged", worst, aim)
        margin = min(size, self.tolerance) * block.scales.min()
        return (operator, resolved(operator, block, self.blocks[-2:][0].energies, margin)), errors


def _felt_walls(operator: Operator, block: Block, tolerance: float) -> Iterator[str]:
    """Yield a warning for each axis whose walls raise a level by more than the tolerance.

    A level pushes on a wall with the force |ψ'|²/2m, which would fall as exp(−2κx) if the wall gave
    way. Its shift is the work of that force.
    """
    for axis, line in enumerate(operator.lines, -len(operator.lines)):
        terms = block.states, operator.layout.diagonal(operator.potential)
        ends, heights = (np.moveaxis(term, axis, -1)[..., [0, -1]] for term in terms)
        excess = heights - block.energies.reshape(-1, *[1] * heights.ndim)
        decay = np.sqrt(np.maximum(2 * line.mass * excess, (line.high - line.low) ** -2))
        work = np.abs(ends) ** 2 / (line.mass * line.spacing**3 * decay)
        sizes = work.reshape(len(work), -1, 2).sum(axis=1) / block.scales[:, None]
        if len(felt := np.flatnonzero(sizes.sum(axis=1) > tolerance)):
            end = (line.low, line.high)[sizes[felt[0]].argmax()]
            yield (
                f"Level {felt[0]} feels the wall at {line.name} = {end:g}, which raises its energy "
                f"by a share of about {min(sizes[felt[0]].sum(), 1):.1g}: give a larger extent, or "
                'boundary="wall" if the wall is meant.'
            )


def solve(
    lines: Lines,
    potential: Field,
    vector_potential: Tape | None,
    exchange: Exchange,
    count: int,
    points: Sequence[int] | None,
    tolerance: float,
    *,
    walls_meant: bool,
) -> Spectrum:
    """Return the lowest states, on a grid of so many points or on one that meets the tolerance."""
    # Of the states that a coarse grid holds, fewer than one in n! are those of n fermions.
    room = count * (2 * math.factorial(len(exchange.axes)) if exchange.axes else 1)
    if points and math.prod(points) < 2 * room:
        given = " × ".join(map(str, points))
        raise ValueError(f"{given} points are too few to hold {count} states: use more")
    *ladder, first = _ladder(lines, room, points)
    terms = potential, vector_potential, exchange
    search = _Search(terms, count, tolerance, points is not None, ladder, count + 2)
    (operator, block), notes = refinement.refine(search, first, tolerance)
    if block.residual > tolerance / 10 * block.scale:
        raise ValueError(
            f"the eigensolver stopped with a residual of {block.residual:.1g} hartree, so its "
            "states may be mixed with their neighbours: use a smaller extent, or another count"
        )
    for text in () if walls_meant else _felt_walls(operator, block, tolerance):
        warn(text)
    return Spectrum(operator, block, notes)
