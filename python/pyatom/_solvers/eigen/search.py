"""The trials of `eigenstates` on finer and finer grids."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from pyatom._base.checks import Floats
from pyatom._base.notes import warn
from pyatom._solvers import refinement
from pyatom._solvers.eigen import estimates
from pyatom._solvers.eigen.degeneracy import has_gap_below, resolved
from pyatom._solvers.eigen.hamiltonian import Operator, Terms
from pyatom._solvers.eigen.lowest import Block, lowest, memory
from pyatom._solvers.eigen.spectrum import Spectrum
from pyatom._solvers.eigen.stretch import stretches_for
from pyatom._solvers.grid.box import Line, more_points, nodes_of
from pyatom._solvers.grid.fields import on_grid
from pyatom._solvers.grid.sampling import Sampled
from pyatom._solvers.refinement import TOLERANCE, Cost, Error

Lines = tuple[Line, ...]
# A solution, with the errors of its gaps and the most by which an energy may be off.
Trial = tuple[Operator, Block, Floats, float]

# By the number of coordinates: the fewest points along each axis, those at which V is looked at for
# a first guess, and the most points that are spent on more than the tolerance.
_FIRST, _SURVEY, _AMPLE = (64, 16, 8), (512, 48, 20), (2**15, 85_000, 2**18)
# With a V that is not smooth those points buy little, and are spent only on so many states.
_FEW = 6
# The first grid's highest wavenumber, over that of a classical particle in the highest level.
_ROOM = 4 / 3
# The most and the least by which an axis is refined.
_GROWTH, _LEAST_GROWTH = (2, 1.5, 1.5), 1.25
# The rest are shares of the kinetic energy. These are aimed for: what lies near the grid's highest
# wavenumber, and the error of the energies.
_UNRESOLVED, _CONVERGED = (1e-13, 1e-11, 1e-8), (2e-8, 1e-7, 5e-7)
# The errors of a smooth V fall faster than any power of the spacing, and the first stands for that.
# With the second, an error that only another grid can show asks for the least refinement.
_SPECTRAL, _UNKNOWN = 8.0, 100.0
# The least errors that the eigensolver is asked to leave in a state.
_FINEST = (1e-9, 1e-8, 1e-6)
# The nominal seconds for each point of each state. Hard walls take three times as long.
_SECONDS, _WALLS = 1.2e-6, 3
# The nominal seconds of a trial that nobody waits for.
_CHEAP = 0.3
# One grid's estimate of an error is seldom so many times another's by their scatter alone.
_OUTLIER = 4


def _highest_kinetic(lines: Lines, terms: Terms, count: int) -> float:
    """Return the most kinetic energy that so many levels have, by Weyl's law.

    That gives each state a cell of phase space, of 2π for each coordinate.
    """
    dimension, layout = len(lines), terms.potential.layout
    survey = [line.divided(_SURVEY[dimension - 1], exactly=True) for line in lines]
    heights = layout.diagonal(on_grid(terms.potential, nodes_of(survey)))
    # A narrow well that one point happens to fall in is left to the refinement.
    heights = np.sort(ndimage.maximum_filter(heights, (1, *[2] * dimension)), axis=None)
    heights -= heights[0]
    each = math.prod(line.spacing * math.sqrt(line.mass / math.tau) for line in survey)
    each /= math.gamma(1 + dimension / 2) * math.factorial(len(terms.exchange.axes))
    # It lies between that of a flat V and that of a single point, which are bisected as logarithms.
    low, high = ((count / (each * points)) ** (2 / dimension) for points in (len(heights), 1))
    for _ in range(8):
        middle = math.sqrt(low * high)
        kinetic = middle - heights[: heights.searchsorted(middle)]
        states = each * (kinetic ** (dimension / 2)).sum()
        low, high = (middle, high) if states < count else (low, middle)
    return float(high)


def _first_cells(lines: Lines, terms: Terms, count: int, room: int) -> list[int]:
    """Return the points along each axis on which the levels should just fit."""
    dimension = len(lines)
    if terms.stretches:
        wanted = [own.weight for own in terms.stretches]
    else:
        kinetic = _highest_kinetic(lines, terms, count)
        wanted = [_ROOM * math.sqrt(kinetic / line.least_energy) for line in lines]
    cut = max(4 * math.prod(wanted) / _AMPLE[dimension - 1], 1) ** (1 / dimension)
    least = max(_FIRST[dimension - 1], (2 * room + 4) ** (1 / dimension))
    return [2 * math.ceil(max(own / cut, least) / 2) for own in wanted]


def _ladder(
    lines: Lines, first: Sequence[int], room: int, points: Sequence[int] | None
) -> list[Lines]:
    """Return the first grid, or all the grids that lead up from about it to the given one."""
    grids = [list(points or first)]
    while points and (len(grids) == 1 or np.divide(grids[0], first).max() > 1.5):
        pairs = zip(grids[0], first, strict=True)
        coarser = [min(n, max(round(n / 1.5), min(least, n - 2))) for n, least in pairs]
        if math.prod(coarser) <= room:
            break
        grids.insert(0, coarser)
    return [
        tuple(line.divided(n, exactly=True) for line, n in zip(lines, cells, strict=True))
        for cells in grids
    ]


@dataclass
class _Search:
    """The trials of one Hamiltonian, as `refinement.refine` takes them. A plan is a grid."""

    terms: Terms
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
                cells = 2 * round(line.cells * max(factors[line.name], _LEAST_GROWTH) / 2)
                found[axis] = line.divided(cells, exactly=cells <= 256)
        return tuple(found)

    def _solve_on(self, lines: Lines) -> tuple[Operator, Floats]:
        """Add a block, and return how much energy lies near each axis's highest wavenumber."""
        operator, place = Operator(lines, self.terms), len(lines) - 1
        before, tops = self.blocks[-1] if self.blocks else None, [x.top_energy for x in lines]
        block = lowest(operator, self.count, before, self.tolerance / 30)
        shares = operator.top_shares(block.states[: self.count])
        # Whoever loosens the tolerance wants speed, and the states of a stretched grid are no
        # better than the even one that they are taken to.
        thorough = self.tolerance <= TOLERANCE and not self.terms.stretches
        # It is worth converging as far as the grid resolves the states.
        finest = max(0.1 * math.sqrt(shares.max()), _FINEST[place])
        if thorough and block.error > 10 * finest:
            block = lowest(operator, self.count, block, finest)
            shares = operator.top_shares(block.states[: self.count])
        self.blocks = (*self.blocks[-2:], block)
        self.width = len(block.states) * operator.shape[0]
        self.seconds = _SECONDS * (_WALLS if operator.sampled.lowered.any() else 1)
        paid = min(_FEW / (self.count + 2), 1) if operator.sampled.rough.any() else 1
        self.aims = [(1, self.seconds * self.width * paid * _AMPLE[place] if thorough else 0)]
        return operator, (shares / block.scales[:, None]).max(axis=0) * tops

    def _richardson(self, sampled: Sampled, plan: Lines) -> tuple[float, float, list[float]]:
        """Return a rough V's error, the order to refine by, and the shares of the coarser grids."""
        (*coarser, block), sharp, order = self.blocks, sampled.sharp_axes, sampled.order
        ratios = (min(plan[a].cells / x.lines[a].cells for a in sharp) for x in coarser)
        shares = [refinement.richardson([1], [ratio], order) for ratio in ratios]
        # Grids that differ more are compared more surely, so only costly ones are kept close.
        sparing = _UNKNOWN if self.cost(plan).seconds > _CHEAP else order
        if len(coarser) < (1 if self.fixed else 2):
            return math.inf, sparing, shares
        if sampled.missed.any() or max(shares) == math.inf:
            return math.inf, order, shares
        sizes = np.multiply([estimates.change(block, x, self.tolerance) for x in coarser], shares)
        # It may be enough that the coarsest grid drops out of the next comparison.
        settling = sizes[-1] < sizes[0] / _OUTLIER
        return float(sizes.max()), sparing if settling else order, shares

    def attempt(self, plan: Lines) -> tuple[Trial, list[Error]]:
        """Solve, and estimate the errors."""
        for lines in (*self.ladder, plan):
            operator, unresolved = self._solve_on(lines)
        (*coarser, block), sampled, place = self.blocks, operator.sampled, len(plan) - 1
        errors, remedy = [], "give a smaller extent or count, or fix points= yourself"
        remedy += ". For a potential of r alone, use CentralState" if len(plan) == 3 else ""

        def add(size: float, cause: str, axes: Sequence[int], aim: float, order: float) -> None:
            axes = operator.exchange.with_partners(axes)
            names = () if self.fixed else tuple(plan[axis].name for axis in axes)
            advice = more_points(plan, axes) if self.fixed else remedy
            errors.append(Error(size, cause, advice, names, order, _GROWTH[place], aim))

        rough = sampled.rough.any()
        if not rough:
            unresolved = np.maximum(unresolved, estimates.skipped_wells(operator, block))
        # The worst axes go first, so that the points are spent where they help most.
        worst = np.flatnonzero(unresolved + 1e-20 >= 1e-4 * unresolved.max()).tolist()
        for axis, (line, size) in enumerate(zip(plan, unresolved, strict=True)):
            if axis in worst or size > self.tolerance:
                cause = f"The grid is too coarse along {line.name}"
                add(size, cause, [axis], _UNRESOLVED[place], 2 if rough else _SPECTRAL)
        # For each coarser grid, the error of this one as a share of their difference.
        size, aim, shares = math.inf, _CONVERGED[place], [0.0, 1.0][2 - len(coarser) :]
        if rough:
            size, order, shares = self._richardson(sampled, plan)
            kind = "a thin peak or a singularity" if sampled.thin.any() else "a step"
            cause = f"The potential has {kind} that is too sharp for the grid"
            add(size, cause, sampled.sharp_axes, aim, order)
        elif self.fixed or unresolved.max() <= self.tolerance:
            aliased, order = estimates.aliasing(operator, block, self.tolerance), _SPECTRAL
            size = aliased + unresolved.sum()
            # Only a second grid can tell whether so small a gap is true.
            if not coarser and has_gap_below(block, 3 * size * block.scales.min()):
                aliased, order = math.inf, _UNKNOWN
            axes = worst if unresolved.max() > aliased / 1e4 else range(len(plan))
            add(aliased, "The energies have not converged", axes, aim, order)
        margin = min(3 * size, self.tolerance) * block.scales.min()
        gaps = estimates.of_gaps(block, coarser, shares)
        if self.terms.stretches:
            # A level's error at a cusp may stand still for a while, and so not show in its changes.
            gaps = np.maximum(gaps, margin * estimates.unshared(operator, block))
        return (operator, block, gaps, margin), errors


def solve(
    lines: Lines,
    terms: Terms,
    count: int,
    points: Sequence[int] | None,
    tolerance: float,
    *,
    walls_meant: bool,
) -> Spectrum:
    """Return the lowest states, on a grid of so many points or on one that meets the tolerance."""
    # Of the states that a coarse grid holds, fewer than one in n! are those of n fermions.
    identical = len(terms.exchange.axes)
    room = count * (2 * math.factorial(identical) if identical else 1)
    if points and math.prod(points) < 2 * room:
        given = " × ".join(map(str, points))
        raise ValueError(f"{given} points are too few to hold {count} states: use more")
    if not (points or identical):
        stretches, centres = stretches_for(terms.potential, lines, tolerance)
        terms = terms._replace(stretches=stretches, centres=centres)
    *ladder, first = _ladder(lines, _first_cells(lines, terms, count, room), room, points)
    search = _Search(terms, count, tolerance, points is not None, ladder, count + 2)
    (operator, block, gaps, margin), notes = refinement.refine(search, first, tolerance)
    if block.error > max(tolerance / 10, 1e-9):
        raise ValueError(
            f"the eigensolver stopped with an error of {block.error:.1g} in its states, which "
            "may be mixed with their neighbours: use a smaller extent, or another count"
        )
    block = resolved(operator, block, gaps, margin)
    for text in () if walls_meant else estimates.felt_walls(operator, block, tolerance):
        warn(text)
    return Spectrum(operator, block, notes, tolerance)
