"""What a trial of `evolve` measured, as errors in a probability or in the energy."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pyatom._solvers import refinement
from pyatom._solvers.refinement import Error
from pyatom._solvers.split_operator import start
from pyatom._solvers.split_operator.equation import Discretised, Equation
from pyatom._solvers.split_operator.schedule import Schedule
from pyatom._solvers.split_operator.trial import Measured

# The errors that are aimed for. Paths follow ψ's gradient through faint places, where the grid's
# error counts the most, so its aim is lower.
AIM, _GRID_AIM, _REFLECTION_AIM = 1e-5, 2e-6, 3e-4
# Below this amplitude of ψ, a place counts as not reached.
UNREACHED = 1e-5
# A step with a larger error than this fills the spectrum with noise, which no grid would resolve.
_NOISY = 0.03
# By interference, a stray wave moves a probability by about this share of its amplitude.
_INTERFERENCE = 1 / 3
# Paths end only deep in an absorber, so it is wider than this share of the extent only if it must.
_WIDE_LAYER = 0.5


class Given(NamedTuple):
    """The settings that the user has fixed."""

    points: tuple[int, ...] | None
    dt: float | None


@dataclass(frozen=True)
class Estimates:
    """The errors of one trial, each with the setting that governs it."""

    equation: Equation
    given: Given
    tolerance: float
    own: Discretised
    measured: Measured

    def errors(
        self,
        times: Schedule,
        energies: Sequence[float],
        coarser: Sequence[Discretised],
        misfits: Sequence[Error],
    ) -> list[Error]:
        """Return all that can be told, given the mean T along each axis and the mean V at first."""
        # A ψ that is cut off by its box has no finite energy.
        fits = all(error.size <= self.tolerance for error in misfits)
        spatial = [*self._of_grid(), *self._of_start(energies, fits), *self._of_absorbers()]
        spatial += [self._of_roughness(coarser)] if coarser else []
        if (noise := self.measured.step) > max(_NOISY, self.tolerance):
            spatial = [error for error in spatial if self.given.dt and error.size > noise]
        return [*misfits, *self._of_time(times), *spatial]

    def _of_points(self, size: float, cause: str, remedy: str, axes: Sequence[int]) -> Error:
        if self.given.points:
            return Error(size, cause, refinement.more_points(self.own.problem.lines, axes))
        settings = tuple(f"points {axis}" for axis in axes)
        return Error(size, cause, f"{remedy}, or fix points= and dt= yourself", settings)

    def _of_grid(self) -> Iterator[Error]:
        """Yield the errors of interpolating ψ, which fall slowly if V is rough."""
        order, aim = (3, AIM) if self.own.problem.centres else (6, _GRID_AIM)
        for axis, line in enumerate(self.own.problem.lines):
            cause = f"The grid is too coarse along {line.name} for ψ"
            remedy = "give a smaller extent or a shorter duration"
            error = self._of_points(self.measured.grid[axis], cause, remedy, [axis])
            yield error._replace(order=order, aim=aim)

    def _of_start(self, energies: Sequence[float], fits: bool) -> Iterator[Error]:
        """Yield the errors of ψ at t = 0 and, if it fits its box, of its energy."""
        lines, packet = self.own.problem.lines, self.equation.packet
        sizes = start.sampling_errors(packet, self.equation.landmarks, lines)
        if fits and max(sizes) > AIM:
            kinetic = max(sum(energies[:-1]), min(line.least_energy for line in lines))
            scale = refinement.energy_scale(sum(energies), kinetic)
            lost = start.lost_energies(packet, lines)
            for axis, line in enumerate(lines):
                # A peak that the finer grid misses too has much of this grid's highest energy.
                unseen = sizes[axis] ** 2 * line.top_energy / 4
                seen = sum(lost) if lost[axis] > max(lost) / 4 else lost[axis]
                sizes[axis] = max(sizes[axis], min(max(seen, unseen) / scale, 1))
        for axis, line in enumerate(lines):
            cause = (
                f"The grid is too coarse along {line.name} for psi0, which has a jump, a kink or a "
                "very narrow peak"
            )
            yield self._of_points(
                sizes[axis], cause, "round that off, give a smaller extent", [axis]
            )

    def _of_roughness(self, coarser: Sequence[Discretised]) -> Error:
        """Return the error of a grid at V's steps, from the solutions on coarser grids."""
        own, axes = self.own, self.own.sharp_axes
        order = min(one.order for one in (own, *coarser) if one.sharp_axes)
        ratios = [
            min(
                other.problem.lines[axis].spacing / own.problem.lines[axis].spacing for axis in axes
            )
            for other in coarser
        ]
        size = refinement.richardson(self.measured.apart.max(axis=1), ratios, order)
        size = 1.0 if self.measured.missed > UNREACHED else size
        thin = (own.sampled.thin | own.sampled.missed).any()
        fault = "a wall or a peak that is too thin" if thin else "a step that is too sharp"
        remedy = "make it wider or round it off, give a smaller extent or a shorter duration"
        error = self._of_points(size, f"The potential has {fault} for the grid", remedy, axes)
        return error._replace(order=order, aim=AIM)

    def _of_time(self, times: Schedule) -> Iterator[Error]:
        """Yield the errors of the steps and the frames."""
        step, (even, crowded) = self.measured.step, self.measured.frames
        cause = f"The solver's time step of {times.dt:.3g} is too long"
        remedy = "give a shorter duration"
        # Frames can be no closer than the user's steps.
        closest = bool(self.given.dt) and times.steps == 1
        if self.given.dt:
            step = max(step, even if closest else 0)
            shorter = times.dt * math.sqrt(self.tolerance / max(step, self.tolerance)) / 2
            yield Error(step, cause, f"give evolve a smaller dt, such as dt={shorter:.1g}")
        else:
            yield Error(step, cause, f"{remedy}, or fix dt= yourself", ("dt",), most=8, aim=AIM)
        cause, order = "ψ changes too quickly for its frames", 3 if self.own.problem.centres else 4
        if not closest:
            yield Error(even, cause, remedy, ("frames",), order, most=8, aim=AIM)
        yield Error(crowded, cause, "make the pulse gentler", ("crowding",), most=4, aim=3 * AIM)

    def _of_absorbers(self) -> Iterator[Error]:
        """Yield the errors of what the absorbers reflect."""
        for axis, line in enumerate(self.own.problem.lines):
            if line.padding:
                size = _INTERFERENCE * self.measured.reflected[axis]
                cause = f"The absorbing edge along {line.name} reflects slow waves"
                room = _WIDE_LAYER * (line.high - line.low) / line.layer
                most = min(room, 3) if room > 1.2 else 2
                aim = _REFLECTION_AIM if room > 1.2 else math.inf
                yield Error(size, cause, "give a larger extent", (f"layer {axis}",), 2.5, most, aim)

    def trapped(self) -> Iterator[str]:
        """Yield a warning for each axis along which ψ should not have been absorbed."""
        for line, amplitude in zip(self.own.problem.lines, self.measured.trapped, strict=True):
            if (size := max(_INTERFERENCE * amplitude, amplitude**2)) > self.tolerance:
                cause = (
                    f"The box is too small along {line.name}, since its edge absorbs "
                    f"{amplitude**2:.1g} of the probability that V would have turned back"
                )
                yield Error(size, cause, "give a larger extent").warning
