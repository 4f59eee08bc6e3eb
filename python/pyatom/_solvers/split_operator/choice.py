"""Choosing the grid, the time step, the frames and the absorbers of `evolve`, by trial solutions.

The first trial is the coarsest that resolves ψ at t = 0, and V too if that is smooth.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from pyatom._base import given_units
from pyatom._base.checks import Floats
from pyatom._solvers import refinement
from pyatom._solvers.grid import box
from pyatom._solvers.grid.box import Line
from pyatom._solvers.grid.kinetic import transform, weight
from pyatom._solvers.refinement import Cost, Error
from pyatom._solvers.split_operator import schedule
from pyatom._solvers.split_operator.equation import (
    Discretised,
    Equation,
    lost_energies,
    misfits,
    resolving,
    sampling_errors,
)
from pyatom._solvers.split_operator.schedule import Schedule
from pyatom._solvers.split_operator.source import ROUNDING, SplitSource
from pyatom._solvers.split_operator.trial import Trial

# The nominal seconds of one step at one point, with the solution that checks it. A step and a frame
# each cost so many points more.
_SECONDS, _STEP_POINTS, _FRAME_POINTS = 1.5e-8, 100, 10_000
# For each entry of a large matrix: a trial holds its factor for up to four lengths of the step.
_FACTOR_BYTES = 4 * 16
# No more frames than these are listed in order to count their cost.
_MOST_FRAMES = 10**7
# Where V is rough, the grids for comparison have so many times fewer points. Their errors scatter
# with the place of a feature in its cell, so there are two.
_COARSER = (2.2, 4.0)
# So many sampled grids are kept, since that of one trial may serve a later one for comparison.
_GRIDS = 9
# The errors that are aimed for. Paths follow ψ's gradient through faint places, where the grid's
# error counts the most, so its aim is lower.
_AIM, _GRID_AIM, _REFLECTION_AIM = 1e-5, 2e-6, 3e-4
# A solution that meets the tolerance is not thrown away to lower its errors by less than this.
_GAIN = 3.0
# A trial of more nominal seconds is in single precision, if that stays far within the tolerance.
_COSTLY = 0.3
# Below this amplitude of ψ, a place counts as not reached.
_UNREACHED = 1e-5
# A step with a larger error than this fills the spectrum with noise, which no grid would resolve.
_NOISY = 0.03
# By interference, a stray wave moves a probability by about this share of its amplitude.
_INTERFERENCE = 1 / 3
# Paths end only deep in an absorber, so it is wider than this share of the extent only if it must.
_WIDE_LAYER = 0.5


class Plan(NamedTuple):
    """The settings of one trial."""

    lines: tuple[Line, ...]
    dt: float
    # The longest time between frames, and how much closer they crowd than V's events call for.
    interval: float
    crowding: float = 1.0


def _first_means(grid: Discretised) -> tuple[float, ...]:
    """Return the mean at t = 0 of T along each axis, and then of V."""
    problem, psi, means = grid.problem, grid.problem.first, []
    for axis, (line, own) in enumerate(zip(problem.lines, problem.kinetic.energies, strict=True)):
        turned = psi * problem.kinetic.turns[axis] if axis in problem.links else psi
        modes = transform(turned, line, axis - len(problem.lines))
        means.append(((modes.real**2 + modes.imag**2) * own).sum())
    means.append((psi.conj() * problem.layout.acted(grid.sampled.values, psi)).real.sum())
    return tuple(float(own) * problem.volume for own in means)


def _first_spread(grid: Discretised, means: Sequence[float]) -> float:
    """Return about the spread of E at t = 0.

    The true variance is infinite for a ψ with a kink. So each term's is that of a normal law with
    the same mean absolute deviation of the local energy.
    """
    psi, kinetic, volume = grid.problem.first, grid.problem.kinetic, grid.problem.volume
    terms = [kinetic.along(psi, axis) for axis in range(psi.ndim - 1)]
    terms.append(grid.problem.layout.acted(grid.sampled.values, psi))
    size, variance = np.linalg.norm(psi, axis=0), 0.0
    for term, mean in zip(terms, means, strict=True):
        deviation = np.vdot(size, np.linalg.norm(term - mean * psi, axis=0)) * volume
        variance += math.pi / 2 * deviation**2
    variance += weight(grid.problem.layout.loss(grid.sampled.values) * psi) * volume
    return math.sqrt(variance)


class _Search:
    """The trials of one equation, as `refinement.refine` takes them."""

    aims: Sequence[tuple[float, float]] = ((1, 0.3), (10, 1.5), (30, 4.5), (100, 7.5))

    def __init__(
        self, equation: Equation, points: Sequence[int] | None, dt: float | None, tolerance: float
    ) -> None:
        self.equation, self.points, self.dt, self.tolerance = equation, points, dt, tolerance
        if points:
            lines = tuple(map(partial(Line.divided, exactly=True), equation.lines, points))
        else:
            lines = equation.exchange.alike(resolving(equation.packet, equation.lines))
            lines = equation.smoothing(lines)
        self.events, times = equation.events(lines, min(_AIM, tolerance / 30))
        self.on = lru_cache(_GRIDS)(partial(equation.on, times=times))
        self.means = lru_cache(1)(lambda lines: _first_means(self.on(lines)))
        self.misfits = list(misfits(equation.packet, lines))
        # What the trials have shown: the last grid, whether ψ reaches a place where V is rough,
        # whether the grid is fine enough to compare with others, and what the absorbers reflect.
        self.grid, self.rough, self.resolved = self.on(lines), False, points is not None
        self.reflected = np.zeros(len(lines))
        # The last trial's error of the step over dt², and whether that holds for the next.
        self.step_law, self.lawful = 0.0, False
        # Whether ψ at t = 0 loses kinetic energy on the last grid, or hides nothing from it.
        self.kinked = self.settled = False
        spread = _first_spread(self.grid, means := self.means(lines))
        interval = min(0.2 / (spread or 1e-300), equation.duration)
        # What tunnels may be so faint that only double precision holds it.
        problem, highest = self.grid.problem, sum(means) + 3 * spread
        self.tunnels = len(lines) > 1 and not problem.driven and self.grid.has_pockets(highest)
        self.first = Plan(lines, dt or interval, interval)

    def _even_schedule(self, plan: Plan) -> Schedule:
        """Return the times of a plan's steps and frames, before they crowd about V's events."""
        duration = self.equation.duration
        if self.dt:
            return schedule.with_step(duration, min(self.dt, duration), plan.interval)
        stable = self._stable_step(plan.lines) if self.rough else math.inf
        return schedule.dividing(duration, min(plan.dt, stable, duration), plan.interval)

    def _stable_step(self, lines: Sequence[Line]) -> float:
        """Return the longest step at which V's rough places cannot feed the shortest waves.

        They can if a step turns such a wave by 2π. In Cayley's form each term of H turns it by
        2 arctan(E dt/2), so that takes V and T along two axes, or a wall that is driven.
        """
        grid, count = self.grid, len(self.grid.sharp_axes)
        top = max(lines[axis].top_energy for axis in grid.sharp_axes)
        if grid.problem.driven is not None and grid.sampled.lowered.any():
            return 1.5 / top
        return 0.9 * 2 * math.tan(math.pi / (count + 1)) / top if count > 1 else math.inf

    def cost(self, plan: Plan) -> Cost:
        problem, even = self.grid.problem, self._even_schedule(plan)
        work = len(problem.first) * (1.5 if problem.links else 1.0) * (1.5 if self.rough else 1.0)
        # A matrix of more than two rows is applied in full, and its exponential has no closed form.
        blocks = [groups for groups, _ in problem.layout.blocks(1) if len(groups[0]) > 2]
        work += sum(len(group) ** 2 / 8 for groups in blocks for group in groups)
        if driven := problem.driven:
            work += sum(len(groups[0]) ** 3 / 16 for groups in blocks)
            evaluations = 1 + len(driven.averaged) * driven.offsets.shape[1] / problem.first[0].size
            work += evaluations * (0.5 + sum(driven.tape.operations) / 50)
        if (frames := even.intervals * plan.crowding) <= _MOST_FRAMES:
            frames = self.events.graded(even, plan.crowding).last
        points = math.prod(line.points for line in plan.lines)
        shape = " × ".join(f"{line.points:,}" for line in plan.lines)
        each = even.steps * (points * work + _STEP_POINTS) + points + _FRAME_POINTS
        step = given_units.text(even.dt, "time", 2)
        entries = sum(len(groups[0]) ** 2 for groups in blocks)
        return Cost(
            _SECONDS * frames * each,
            (box.BYTES * len(problem.first) + _FACTOR_BYTES * entries) * points,
            f"{even.intervals * even.steps:.1e} steps of {step} on {shape} points",
            "give a shorter duration, a longer dt or fewer points",
        )

    def finer(self, plan: Plan, factors: Mapping[str, float]) -> Plan:
        """Refine the settings "points 0", "layer 0" and so on, "dt", "frames" and "crowding"."""
        denser = np.array([factors.get(f"points {axis}", 1.0) for axis in range(len(plan.lines))])
        if self.rough and (denser[axes := list(self.grid.sharp_axes)] > 1).all():
            # At a corner the coarser axis errs most, so it gains more.
            logs = np.log([plan.lines[axis].top_energy for axis in axes]) / 2
            if np.ptp(logs) < math.log(4):
                denser[axes] = np.maximum(denser[axes] * np.exp(logs.mean() - logs), 1)
        lines, even = [], self._even_schedule(plan)
        for axis, factor in enumerate(denser.tolist()):
            line, wider = plan.lines[axis], factors.get(f"layer {axis}", 1)
            # An absorber that is hardly reached stays as few cells as it is.
            layer = line.layer * wider * (wider > 1 or self.reflected[axis] > _AIM)
            new = line.divided(math.ceil(line.cells * factor), layer, exactly=factor == 1)
            lines.append(new if factor * wider > 1 else line)
        interval = even.duration / even.intervals
        dt = even.dt / factors["dt"] if "dt" in factors else plan.dt
        if self.rough and self.step_law and not self.dt and denser.max() > 1:
            # The step errs more as shorter waves come in, which must not spoil the next trial.
            dt = min(dt, math.sqrt(self.tolerance / (self.step_law * denser.max())))
        return Plan(
            self.equation.exchange.alike(lines),
            dt,
            interval / factors["frames"] if "frames" in factors else plan.interval,
            plan.crowding * factors.get("crowding", 1),
        )

    def _coarser(self, grid: Discretised) -> Iterator[Discretised]:
        """Yield the problem on the grids for comparison."""
        for ratio in _COARSER:
            lines = list(grid.problem.lines)
            for axis in grid.sharp_axes:
                lines[axis] = lines[axis].coarsened(ratio ** (1 / len(grid.sharp_axes)))
            yield self.on(tuple(lines))

    def _single(self, plan: Plan, steps: int) -> bool:
        """Say whether single precision is worth having, and stays far within the tolerance."""
        problem = self.grid.problem
        if self.tunnels or not problem.may_be_single or self.cost(plan).seconds <= _COSTLY:
            return False
        # Noise adds up at random. But a factor that is far from 1 errs alike in every step.
        energy = max(abs(sum(self.means(plan.lines))), abs(problem.potential.min()))
        drift = min(energy * self.equation.duration, steps)
        return bool(ROUNDING * max(100 * math.sqrt(steps), 10 * drift) < self.tolerance)

    def attempt(self, plan: Plan) -> tuple[Trial, list[Error]]:
        """Solve, and again if that shows a need for Cayley's form or for coarser grids."""
        plain = self.grid = self.on(plan.lines)
        means, self.rough = self.means(plan.lines), self.rough and bool(plain.sharp_axes)
        while True:
            times = self.events.graded(self._even_schedule(plan), plan.crowding)
            single = self._single(plan, times.last * times.steps)
            centres = means if self.rough else ()
            self.grid, *coarser = (
                grid._replace(problem=replace(grid.problem, centres=centres, single=single))
                for grid in (plain, *(self._coarser(plain) if self.rough and self.resolved else ()))
            )
            # A wave that turns once in a step could grow on this grid, though it did not before.
            turn = times.dt * sum(line.top_energy for line in plan.lines)
            even = not (plain.sharp_axes or times.levels)
            lawful = self.lawful and even and turn < 2 * math.pi
            step = self.step_law * times.dt**2 if lawful else None
            trial = Trial(self.grid, times, sum(means), coarser, self.equation.exchange, step)
            known = self.rough
            self.rough |= trial.rough > _UNREACHED
            # Any V looks rough to a grid that does not even resolve ψ.
            self.resolved |= trial.spacing.max() < 2 * max(self.tolerance, refinement.TOLERANCE)
            if not self.rough or (known and self.resolved == bool(coarser)):
                break
        self.reflected = trial.reflected
        spatial = [*self._errors_of_grid(trial, means), *self._errors_of_absorbers()]
        self.lawful = even and max(trial.step, *(x.size for x in spatial)) <= self.tolerance
        self.step_law = trial.step / times.dt**2
        if trial.step > max(_NOISY, self.tolerance):
            spatial = [error for error in spatial if self.dt and error.size > trial.step]
        return trial, [*self.misfits, *self._errors_of_time(trial), *spatial]

    def _errors_of_grid(self, trial: Trial, energies: Sequence[float]) -> Iterator[Error]:
        """Yield the errors of interpolating ψ, of ψ at t = 0, and of V's steps."""
        grid, lines, sharp = self.grid, self.grid.problem.lines, self.grid.sharp_axes

        def error(size: float, cause: str, remedy: str, axes: Sequence[int], *law: float) -> Error:
            axes = self.equation.exchange.with_partners(axes)
            if self.points:
                return Error(size, cause, box.more_points(lines, axes))
            settings = tuple(f"points {axis}" for axis in axes)
            return Error(size, cause, f"{remedy}, or fix points= and dt= yourself", settings, *law)

        # The errors fall slowly if V is rough, and on a line a long stride costs little.
        most = 4 if len(lines) == 1 else 2
        law = (3, most, _AIM) if self.rough else (6, 2, _GRID_AIM)
        smaller = "give a smaller extent or a shorter duration"
        for axis, size in enumerate(self._sizes_at_start(energies, trial.spacing)):
            cause = f"The grid is too coarse along {lines[axis].name} for"
            yield error(trial.spacing[axis], f"{cause} ψ", smaller, [axis], *law)
            cause += " psi0, which has a jump, a kink or a very narrow peak"
            yield error(size, cause, "round that off, give a smaller extent", [axis])
        if trial.coarser:
            order = min(other.order for other in (grid, *trial.coarser) if other.sharp_axes)
            ratios = (
                min(other.problem.lines[axis].spacing / lines[axis].spacing for axis in sharp)
                for other in trial.coarser
            )
            size = refinement.richardson(trial.apart, ratios, order)
            size = 1.0 if trial.missed > _UNREACHED else size
            thin = (grid.sampled.thin | grid.sampled.missed).any()
            fault = "a wall or a peak that is too thin" if thin else "a step that is too sharp"
            cause = f"The potential has {fault} for the grid"
            remedy = f"make it wider or round it off, {smaller}"
            yield error(size, cause, remedy, sharp, order, most, _AIM)
        if trial.misabsorbed:
            cause = "The potential has an absorber that is too strong and sharp for the grid"
            remedy = f"weaken it, round it off or make it a real wall, {smaller}"
            yield error(trial.misabsorbed, cause, remedy, sharp, 2, most, _AIM)

    def _sizes_at_start(self, energies: Sequence[float], spacing: Floats) -> list[float]:
        """Return each axis's error in ψ at t = 0, or in its energy if that is larger.

        Once a trial's errors of `spacing` have shown all of them, finer grids are not checked.
        """
        lines, packet = self.grid.problem.lines, self.equation.packet
        if self.settled:
            return [0.0] * len(lines)
        sizes = sampling_errors(packet, lines)
        kinetic = max(sum(energies[:-1]), min(line.least_energy for line in lines))
        scale, self.kinked = refinement.energy_scale(sum(energies), kinetic), False
        # A kink loses 3 size² times the grid's highest energy. This bounds sharper features too.
        bound = 30 * max(x**2 * line.top_energy for x, line in zip(sizes, lines, strict=True))
        if bound < max(_AIM, *sizes) * scale / 3 and bound < 10 * _AIM * kinetic:
            self.settled = bool((sizes <= np.minimum(2 * spacing, self.tolerance)).all())
            return sizes
        lost = lost_energies(packet, lines)
        self.kinked = sum(lost) > 10 * _AIM * sum(energies[:-1])
        # A ψ that is cut off by its box has no finite energy.
        if max(sizes) > _AIM and all(error.size <= self.tolerance for error in self.misfits):
            for axis, line in enumerate(lines):
                # A peak that the finer grid misses too has much of this grid's highest energy.
                unseen = sizes[axis] ** 2 * line.top_energy / 4
                seen = sum(lost) if lost[axis] > max(lost) / 4 else lost[axis]
                sizes[axis] = max(sizes[axis], min(max(seen, unseen) / scale, 1))
        return sizes

    def _errors_of_time(self, trial: Trial) -> Iterator[Error]:
        """Yield the errors of the steps and the frames."""
        step, (even, crowded), dt = trial.step, trial.frames, trial.schedule.dt
        cause = f"The solver's time step of {given_units.text(dt, 'time', 3)} is too long"
        remedy = "give a shorter duration"
        # Frames can be no closer than the user's steps.
        closest = bool(self.dt) and trial.schedule.steps == 1
        if self.dt:
            step = max(step, even if closest else 0)
            shorter = dt * math.sqrt(self.tolerance / max(step, self.tolerance)) / 2
            example = given_units.text(shorter, "time", 1, quoted=True)
            yield Error(step, cause, f"give evolve a smaller dt, such as dt={example}")
        else:
            yield Error(step, cause, f"{remedy}, or fix dt= yourself", ("dt",), most=8, aim=_AIM)
        cause = "ψ changes too quickly for its frames"
        if not closest:
            yield Error(even, cause, remedy, ("frames",), 3 if self.rough else 4, most=8, aim=_AIM)
        yield Error(crowded, cause, "make the pulse gentler", ("crowding",), most=4, aim=3 * _AIM)

    def _errors_of_absorbers(self) -> Iterator[Error]:
        """Yield the errors of what the absorbers reflect."""
        for axis in self.grid.rises:
            line, size = self.grid.problem.lines[axis], _INTERFERENCE * self.reflected[axis]
            cause = f"The absorbing edge along {line.name} reflects slow waves"
            room = _WIDE_LAYER * (line.high - line.low) / line.layer
            most, aim = (min(room, 3), _REFLECTION_AIM) if room > 1.2 else (2, math.inf)
            yield Error(size, cause, "give a larger extent", (f"layer {axis}",), 2.5, most, aim)


def _trapped(trial: Trial) -> Iterator[Error]:
    """Yield for each axis the error of absorbing what V would have turned back."""
    for line, amplitude in zip(trial.grid.problem.lines, trial.trapped, strict=True):
        cause = (
            f"The box is too small along {line.name}, since its edge absorbs "
            f"{amplitude**2:.1g} of the probability that V would have turned back"
        )
        yield Error(max(_INTERFERENCE * amplitude, amplitude**2), cause, "give a larger extent")


def solve(
    equation: Equation, points: Sequence[int] | None, dt: float | None, tolerance: float
) -> tuple[SplitSource, Trial]:
    """Return the source that trial solutions lead to, and the last of those."""
    with refinement.one_blas_thread():
        search = _Search(equation, points, dt, tolerance)
        trial, notes = refinement.refine(search, search.first, tolerance, _GAIN)
        source = SplitSource(trial.grid.problem, trial.schedule, trial.energy)
        source.notes = notes + refinement.reported(_trapped(trial), tolerance)
        source.kinked = search.rough or search.kinked
        source.keep(trial.snapshots)
    # V may break the symmetry in a flash, or at a spot, that nothing but the solution has met.
    if trial.asymmetry <= max(tolerance, 3 * trial.step, *3 * trial.apart):
        source.exchange = equation.exchange
    return source, trial
