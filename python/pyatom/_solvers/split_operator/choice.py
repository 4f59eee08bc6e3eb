"""Choosing the grid, the time step, the frames and the absorbers of `evolve`, by trial solutions.

The first trial is the coarsest that resolves ψ at t = 0.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from pyatom._base import limits
from pyatom._base.checks import Floats
from pyatom._solvers import refinement
from pyatom._solvers.grid.box import Line
from pyatom._solvers.refinement import Error
from pyatom._solvers.split_operator import schedule, start, trial
from pyatom._solvers.split_operator.equation import Discretised, Equation, memory, require_memory
from pyatom._solvers.split_operator.estimates import AIM, UNREACHED, Estimates, Given
from pyatom._solvers.split_operator.schedule import Schedule
from pyatom._solvers.split_operator.source import SplitSource
from pyatom._solvers.split_operator.trial import Measured

# The nominal seconds of one step at one point, with the solution that checks it. A step and a frame
# each cost so many points more.
_SECONDS, _STEP_POINTS, _FRAME_POINTS = 1.5e-8, 100, 10_000
_MOST_FRAMES = 10**7
# Where V is rough, the grids for comparison have so many times fewer points. Their errors scatter
# with the place of a feature in its cell, so there are two.
_COARSER = (2.2, 4.0)


class Plan(NamedTuple):
    """The settings of one trial."""

    lines: tuple[Line, ...]
    dt: float
    # The longest time between frames, and how much closer they crowd than V's events call for.
    interval: float
    crowding: float = 1.0


class Solution(NamedTuple):
    """The chosen source, and the potential as its solver has it."""

    source: SplitSource
    discretised: Discretised


class _Energies(NamedTuple):
    """The mean at t = 0 of T along each axis and then of V, and about the spread of their sum."""

    means: tuple[float, ...]
    spread: float


def _spread(weights: Floats, values: Floats) -> float:
    """Return the standard deviation of a normal law with the same 2.3% and 97.7% quantiles.

    The true one may be infinite, as for a ψ with a kink.
    """
    spans = [
        -own for own in range(1, weights.ndim + 1) if own > values.ndim or values.shape[-own] == 1
    ]
    weights = weights.sum(axis=tuple(spans))
    low, high = np.quantile(
        values.ravel(), [0.023, 0.977], weights=weights.ravel(), method="inverted_cdf"
    )
    return float(high - low) / 4


def _energies(discretised: Discretised) -> _Energies:
    problem, entries = discretised.problem, discretised.sampled.values
    psi, terms = problem.first, []
    for axis in range(len(problem.lines)):
        along = np.moveaxis(psi, axis + 1, -1) * problem.turns.get(axis, 1)
        terms.append((np.abs(problem.modes(along, axis)) ** 2, problem.kinetic_energies(axis)))
    terms.append((density := np.abs(psi) ** 2, entries[:2]))
    means = [float((weights * energies).sum()) * problem.volume for weights, energies in terms]
    variance = sum(_spread(*term) ** 2 for term in terms)
    if len(entries) == 4:
        mixing = entries[2] + 1j * entries[3]
        means[-1] += 2 * float((psi[0].conj() * mixing * psi[1]).real.sum()) * problem.volume
        variance += float((density * np.abs(mixing) ** 2).sum()) * problem.volume
    return _Energies(tuple(means), math.sqrt(variance))


def given_lines(lines: Sequence[Line], points: Sequence[int], components: int) -> tuple[Line, ...]:
    """Return the grid with the user's points, unless it is too large."""
    found = tuple(map(partial(Line.divided, exactly=True), lines, points))
    require_memory(found, components, "give fewer points")
    return found


class _Search:
    """The trials of one equation, as `refinement.refine` takes them."""

    aims: Sequence[tuple[float, float]] = ((1, 0.3), (10, 1.5), (30, 4.5), (100, 7.5))

    def __init__(self, equation: Equation, given: Given, tolerance: float) -> None:
        self.equation, self.given, self.tolerance = equation, given, tolerance
        if given.points:
            lines = given_lines(equation.lines, given.points, equation.components)
        else:
            lines = start.resolving(equation.packet, equation.landmarks, equation.lines)
        self.events, times = equation.events(lines, min(AIM, tolerance / 30))
        self.on = lru_cache(3)(partial(equation.on, times=times))
        self.misfits = list(start.misfits(equation.packet, lines))
        # What the trials have shown: the last problem, whether ψ reaches a place where V is rough,
        # whether the grid is fine enough to compare with others, and what the absorbers reflect.
        self.last, self.rough, self.resolved = self.on(lines), False, given.points is not None
        self.reflected = np.zeros(len(lines))
        interval = min(0.2 / (_energies(self.last).spread or 1e-300), equation.duration)
        self.first = Plan(lines, given.dt or interval, interval)

    def schedule(self, plan: Plan, *, graded: bool = True) -> Schedule:
        """Return the times of a plan's steps and frames."""
        divide = schedule.dividing if self.given.dt is None else schedule.with_step
        stable = self._stable_step(plan.lines) if self.rough and not self.given.dt else math.inf
        duration = self.equation.duration
        even = divide(duration, min(plan.dt, stable, duration), plan.interval)
        return self.events.graded(even, plan.crowding) if graded else even

    def seconds(self, plan: Plan, own: Schedule) -> float:
        """Return the nominal time of a trial."""
        problem, points = self.last.problem, math.prod(line.points for line in plan.lines)
        work = len(problem.first) * (1.5 if problem.links else 1.0) * (1.5 if self.rough else 1.0)
        if problem.driven is not None:
            averaged = len(problem.driven.averaged) * problem.driven.offsets.shape[1]
            work += (1 + averaged / problem.first[0].size) * (
                0.5 + sum(problem.driven.tape.operations) / 50
            )
        each = own.steps * (points * work + _STEP_POINTS) + points + _FRAME_POINTS
        return _SECONDS * own.last * each

    def cost(self, plan: Plan) -> float:
        """Return the nominal time of a trial that fits."""
        fits = memory(plan.lines, self.equation.components) < limits.memory() / 2
        if not fits or self.schedule(plan, graded=False).intervals * plan.crowding > _MOST_FRAMES:
            return math.inf
        return self.seconds(plan, self.schedule(plan))

    def finer(self, plan: Plan, factors: Mapping[str, float]) -> Plan:
        """Refine the settings "points 0", "layer 0" and so on, "dt", "frames" and "crowding"."""
        lines, own = [], self.schedule(plan, graded=False)
        for axis, cells in enumerate(self._evened(plan, factors).tolist()):
            line, wider = plan.lines[axis], factors.get(f"layer {axis}", 1)
            # An absorber that is hardly reached stays as few cells as it is.
            layer = line.layer * wider * (wider > 1 or self.reflected[axis] > AIM)
            new = line.divided(math.ceil(line.cells * cells), layer, exactly=cells == 1)
            lines.append(new if cells * wider > 1 else line)
        interval = own.duration / own.intervals
        return Plan(
            tuple(lines),
            own.dt / factors["dt"] if "dt" in factors else plan.dt,
            interval / factors["frames"] if "frames" in factors else plan.interval,
            plan.crowding * factors.get("crowding", 1),
        )

    def _evened(self, plan: Plan, factors: Mapping[str, float]) -> Floats:
        """Return each axis's factor. At a corner the coarser axis errs most, so it gains more."""
        found = np.array([factors.get(f"points {axis}", 1.0) for axis in range(len(plan.lines))])
        if self.rough and (found[axes := list(self.last.sharp_axes)] > 1).all():
            logs = np.log([plan.lines[axis].top_energy for axis in axes]) / 2
            if np.ptp(logs) < math.log(4):
                found[axes] = np.maximum(found[axes] * np.exp(logs.mean() - logs), 1)
        return found

    def _stable_step(self, lines: Sequence[Line]) -> float:
        """Return the longest step at which V's rough places cannot feed the shortest waves.

        They can if a step turns such a wave by 2π. In Cayley's form each term of H turns it by
        2 arctan(E dt/2), so that takes V and T along two axes, or a wall that is driven.
        """
        own, count = self.last, len(self.last.sharp_axes)
        top = max(lines[axis].top_energy for axis in own.sharp_axes)
        if own.problem.driven is not None and own.sampled.lowered.any():
            return 1.5 / top
        return 0.9 * 2 * math.tan(math.pi / (count + 1)) / top if count > 1 else math.inf

    def _coarser(self, own: Discretised) -> Iterator[Discretised]:
        """Yield the problem on the grids for comparison."""
        for ratio in _COARSER:
            factor = ratio ** (1 / len(own.sharp_axes))
            lines = (
                line.coarsened(factor) if axis in own.sharp_axes else line
                for axis, line in enumerate(own.problem.lines)
            )
            yield self.on(tuple(lines))

    def _measure(self, plan: Plan, means: tuple[float, ...]) -> tuple[Measured, list[Discretised]]:
        """Solve, and again if that shows a need for Cayley's form or for coarser grids."""
        own = self.last = self.on(plan.lines)
        self.rough &= bool(own.sharp_axes)
        while True:
            self.last, *coarser = (
                one._replace(problem=replace(one.problem, centres=means if self.rough else ()))
                for one in (own, *(self._coarser(own) if self.rough and self.resolved else ()))
            )
            measured = trial.measure(self.last, self.schedule(plan), sum(means), coarser)
            rough = self.rough or measured.rough > UNREACHED
            # Any V looks rough to a grid that does not even resolve ψ.
            self.resolved |= measured.grid.max() < 2 * max(self.tolerance, refinement.TOLERANCE)
            if not rough or (self.rough and self.resolved == bool(coarser)):
                return measured, coarser
            self.rough = True

    def attempt(self, plan: Plan) -> tuple[Solution, list[Error]]:
        """Solve, and measure the errors."""
        means = _energies(self.on(plan.lines)).means
        (measured, coarser), times = self._measure(plan, means), self.schedule(plan)
        self.reflected = measured.reflected
        found = Estimates(self.equation, self.given, self.tolerance, self.last, measured)
        source = SplitSource(self.last.problem, times, sum(means), (*found.trapped(),))
        errors = found.errors(times, means, coarser, self.misfits)
        return Solution(source, self.last), errors


def solve(equation: Equation, given: Given, tolerance: float) -> Solution:
    """Return the source with the settings that trial solutions lead to."""
    with refinement.one_blas_thread():
        search = _Search(equation, given, tolerance)
    even = search.schedule(search.first, graded=False)
    shape = " × ".join(f"{line.points:,}" for line in search.first.lines)
    refinement.require_affordable(
        f"{even.intervals * even.steps:.1e} steps of {even.dt:.2g} on {shape} points",
        search.seconds(search.first, even),
        "give a shorter duration, a longer dt or fewer points",
    )
    (source, discretised), notes = refinement.refine(search, search.first, tolerance)
    lost = sum(start.lost_energies(equation.packet, source.problem.lines))
    kinked = search.rough or lost > 10 * AIM * sum(_energies(discretised).means[:-1])
    return Solution(
        replace(source, cautions=notes + source.cautions, kinked=bool(kinked)), discretised
    )
