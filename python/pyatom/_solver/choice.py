"""Choosing the grid, the time step, the frames and the absorbers, by trial solutions.

The first trial is the coarsest that resolves ψ at t = 0. Each trial measures its errors, and the
next refines whatever was too coarse. How small the errors must be depends on what that would cost.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyatom._base import limits
from pyatom._base.checks import Floats
from pyatom._solver import advice, start
from pyatom._solver.box import Line
from pyatom._solver.equation import Discretised, Equation, memory, require_memory
from pyatom._solver.errors import UNREACHED, Errors
from pyatom._solver.source import Schedule, SplitSource

# Each error that is aimed for, and the work that it is worth, in points times steps.
_AIMS = ((1e-5, 2e7), (1e-4, 1e8), (3e-4, 3e8), (1e-3, 5e8), (advice.GRID_LIMIT, 3e9))
# A trial ends after so much work. The errors of the rest are measured as the paths are followed.
_TRIAL_WORK = 1e9
# The work of a step and of a frame beyond that of their points.
_STEP_WORK, _FRAME_WORK = 100, 10_000
_MOST_TRIALS = 16
_MOST_FRAMES, _MOST_STEPS = 10**7, 10**12
# Paths end only deep in an absorber, so it is no wider than this share of the extent, or than is
# needed to reflect this amplitude.
_WIDEST_LAYER, _LEAST_REFLECTION = 0.5, 1e-3


class Given(NamedTuple):
    """The settings that the user has fixed."""

    points: tuple[int, ...] | None
    dt: float | None


class Settings(NamedTuple):
    """The grid and the schedule of one trial."""

    lines: tuple[Line, ...]
    schedule: Schedule

    def work(self, per_point: float) -> float:
        """Return the cost of solving, in points times steps."""
        points, (_, intervals, steps) = math.prod(line.points for line in self.lines), self.schedule
        return intervals * (steps * (points * per_point + _STEP_WORK) + points + _FRAME_WORK)


class Solution(NamedTuple):
    """The chosen source, and the potential as its solver has it."""

    source: SplitSource
    discretised: Discretised


def _schedule(duration: float, dt: float, interval: float) -> Schedule:
    """Return a schedule with steps and intervals no longer than these, and frames in fours."""
    intervals = 4 * max(2, math.ceil(duration / interval / 4 - 1e-9))
    return Schedule(duration, intervals, max(1, math.ceil(duration / intervals / dt - 1e-9)))


def _fixed_schedule(duration: float, dt: float, interval: float) -> Schedule:
    """Return a schedule with the user's step, or just under it if that does not fit the frames."""
    count = max(4, math.ceil(duration / dt - 1e-9))
    most = max(1, min(math.floor(interval / dt), count // 4))
    fitting = (
        steps for steps in range(most, max(most // 2, most - 10**4), -1) if count % steps == 0
    )
    steps = next(fitting, most)
    return Schedule(duration, -(-count // steps), steps)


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


def _energy(discretised: Discretised) -> tuple[float, float]:
    """Return the mean energy at t = 0, and about its standard deviation."""
    problem, (psi, entries) = (
        discretised.problem,
        (discretised.problem.first, discretised.potential),
    )
    density = np.abs(psi) ** 2
    terms = [(density, entries[:2])]
    coupling = 0.0
    if len(entries) == 4:
        mixing = entries[2] + 1j * entries[3]
        coupling = 2 * float((psi[0].conj() * mixing * psi[1]).real.sum()) * problem.volume
    for axis in range(len(problem.lines)):
        along = np.moveaxis(psi, axis + 1, -1) * problem.turns.get(axis, 1)
        terms.append((np.abs(problem.modes(along, axis)) ** 2, problem.kinetic_energies(axis)))
    mean, variance = coupling, 0.0
    for weights, energies in terms:
        mean += float((weights * energies).sum()) * problem.volume
        variance += _spread(weights, energies) ** 2
    if len(entries) == 4:
        variance += float((density * np.abs(mixing) ** 2).sum()) * problem.volume
    return mean, math.sqrt(variance)


def _growth(error: float, aim: float, order: float, most: float) -> float:
    """Return the factor by which to refine a setting, whose error falls as this power of it."""
    return min(1.1 * float((error / aim) ** (1 / order)), most) if error > aim else 1.0


class _Search:
    """The trials of one equation."""

    def __init__(self, equation: Equation, given: Given) -> None:
        self.equation, self.given = equation, given
        self.plan = _schedule if given.dt is None else _fixed_schedule

    def lines(self, cells: Sequence[int], layers: Sequence[float]) -> tuple[Line, ...]:
        """Return the grid with at least these cells and absorbers."""
        return tuple(
            line.divided(count, layer, exactly=self.given.points is not None)
            for line, count, layer in zip(self.equation.lines, cells, layers, strict=True)
        )

    def refined(self, settings: Settings, errors: Errors, aim: float) -> Settings:
        """Return settings that should bring every error that is ours to choose nearer the aim."""
        (lines, schedule), rough = settings, errors.rough**2 > UNREACHED
        # A step that is far too long fills the spectrum with noise, which no grid would resolve.
        noise = errors.step if self.given.dt is None and errors.step > 0.03 else 0
        # Paths follow ψ's gradient through faint places, where the grid's error counts the most.
        grid_aim = aim if rough or aim == _AIMS[-1][0] else aim / 5
        cells, layers = [], []
        for line, grid, sharp, reflected in zip(
            lines, errors.grid, errors.sharp, errors.reflected, strict=True
        ):
            finer = max(
                _growth(grid if grid > noise else 0, grid_aim, 3 if rough else 6, 2),
                _growth(sharp if sharp > noise else 0, 3 * aim, 2, 2),
            )
            cells.append(line.cells if self.given.points else math.ceil(line.cells * finer))
            wider = _growth(reflected, max(5 * aim, _LEAST_REFLECTION), 2.5, 3)
            # An absorber that is hardly reached stays as few cells as it is.
            kept = line.layer * wider if reflected > aim / 10 else 0
            layers.append(min(kept, _WIDEST_LAYER * (line.high - line.low)))
        finer_lines = tuple(
            new if new.cells > old.cells or new.layer > old.layer * 1.01 else old
            for old, new in zip(lines, self.lines(cells, layers), strict=True)
        )
        dt = schedule.dt / _growth(errors.step, aim, 2, 8)
        if rough:
            # A step in V feeds any mode that turns once in a time step, even in the doubled one.
            dt = min(dt, 3 / math.hypot(*(line.top_energy for line in finer_lines)))
        interval = schedule.duration / schedule.intervals
        interval /= _growth(errors.frames, max(aim, 3e-5), 3 if rough else 4, 8)
        if dt == schedule.dt and interval * schedule.intervals >= schedule.duration * (1 - 1e-9):
            return Settings(finer_lines, schedule)
        return Settings(finer_lines, self.plan(schedule.duration, self.given.dt or dt, interval))

    def next(self, settings: Settings, errors: Errors, per_point: float, ample: float) -> Settings:
        """Return the next trial's settings: those for the smallest aim that is worth its cost."""
        # While one error is large, it is not yet known what a small aim would cost.
        least = min(max(errors.step, *errors.grid) / 100, _AIMS[-2][0])
        for aim, worth in (own for own in _AIMS if own[0] >= least):
            proposed = self.refined(settings, errors, aim)
            allowed = min(max(worth, ample if aim == _AIMS[-1][0] else 0), 100 * ample)
            fits = memory(proposed.lines, self.equation.components) < limits.memory() / 2
            fits &= proposed.schedule.intervals <= _MOST_FRAMES
            if proposed == settings or (fits and proposed.work(per_point) <= allowed):
                return proposed
        return settings


def _per_point(discretised: Discretised) -> float:
    """Return the work of one step at one point, relative to the plainest case."""
    problem = discretised.problem
    work = len(problem.first) * (1.5 if problem.links else 1.0)
    if problem.driven is not None:
        averaged = len(problem.driven.averaged) * problem.driven.offsets.shape[1]
        work += (1 + averaged / problem.first[0].size) * (
            0.5 + sum(problem.driven.tape.operations) / 50
        )
    return work


def _trial(source: SplitSource, work: float) -> tuple[Errors, float]:
    """Solve for as long as is affordable, and return the errors and the share that was solved."""
    intervals = source.schedule.intervals
    count = min(intervals, max(8, 8 * math.ceil(intervals * _TRIAL_WORK / work / 8)))
    stepper = source.solver(0, None, limits.cores())
    for _ in range(count):
        stepper.advance()
    return stepper.errors, count / intervals


def _require_feasible(schedule: Schedule) -> None:
    _, intervals, steps = schedule
    if intervals > _MOST_FRAMES or intervals * steps > _MOST_STEPS:
        raise ValueError(
            f"duration={schedule.duration:g} would take {intervals * steps:.1e} steps of "
            f"{schedule.dt:.2g} and {intervals:.1e} frames, past the limits of {_MOST_STEPS:.0e} "
            f"and {_MOST_FRAMES:.0e}: give a shorter duration, or a longer dt"
        )


def solve(equation: Equation, given: Given) -> Solution:
    """Return the source with the settings that trial solutions lead to."""
    search, dimension = _Search(equation, given), len(equation.lines)
    if given.points:
        lines = search.lines(given.points, [0] * dimension)
        require_memory(lines, equation.components, "give fewer points")
    else:
        lines = start.resolving(equation.packet, equation.lines)
    cautions = tuple(start.misfits(equation.packet, lines))
    discretised = equation.on(lines)
    energy, spread = _energy(discretised)
    interval = min(0.2 / (spread or 1e-300), equation.duration)
    dt = given.dt or equation.quickest_change(discretised.problem.first, lines) / 2
    settings = Settings(lines, search.plan(equation.duration, min(dt, equation.duration), interval))
    _require_feasible(settings.schedule)
    # No refinement makes good a ψ that does not fit its box, so little is spent on trying.
    ample = 1e6 if cautions else max(30 * settings.work(_per_point(discretised)), _AIMS[-1][1])
    for remaining in reversed(range(_MOST_TRIALS)):
        source = SplitSource(discretised.problem, settings.schedule, energy, Errors.none(dimension))
        per_point = _per_point(discretised)
        errors, share = _trial(source, settings.work(per_point))
        # A step's error grows at most in proportion to the time.
        expected = dataclasses.replace(errors, step=errors.step / share)
        proposed = search.next(settings, expected, per_point, ample)
        if proposed == settings or not remaining:
            break
        if proposed.lines != settings.lines:
            discretised = equation.on(proposed.lines)
            energy = _energy(discretised)[0]
        settings = proposed
    if not cautions and max(errors.grid) <= advice.GRID_LIMIT and given.points:
        aliased = start.sampling_errors(equation.packet, settings.lines)
        errors.grid = [
            new if new > 0.3 else old for old, new in zip(errors.grid, aliased, strict=True)
        ]
    chosen = dataclasses.replace(source, errors=errors, surveyed=share == 1, cautions=cautions)
    return Solution(chosen, discretised)
