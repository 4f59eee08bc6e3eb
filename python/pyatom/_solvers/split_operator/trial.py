"""A trial solution, and the errors that it shows."""

import cmath
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyatom._base import limits
from pyatom._base.checks import Floats
from pyatom._solvers.grid.box import reflected_amplitude
from pyatom._solvers.grid.hamiltonian import acted
from pyatom._solvers.grid.source import Complexes
from pyatom._solvers.refinement import energy_scale
from pyatom._solvers.split_operator.equation import Discretised
from pyatom._solvers.split_operator.problem import Problem
from pyatom._solvers.split_operator.schedule import Schedule
from pyatom._solvers.split_operator.source import Stepper
from pyatom._solvers.split_operator.spectra import distance, interpolation_error, spectrum, weight

# Errors are measured at every so many frames. It is even, so that the doubled steps end there too.
_MEASURED_EVERY = 8
# Solutions on coarser grids are compared at so many times.
_COMPARISONS = 24
# On a large grid, spectra are taken of every so many lines.
_STRIDE, _LARGE = 3, 2**14
# The largest error of cubic interpolation, as a share of the fourth difference.
_CUBIC_ERROR = 3 / 128
# The fourth difference is taken at about so many points.
_SAMPLED = 2**15


@dataclass
class Measured:
    """The largest errors at any time. Each is an amplitude for a ψ of norm 1, unless it says."""

    # For each axis: that of interpolating between points, which counts weight at the highest
    # wavenumber in full; what the absorbers send back; and what they take though the potential
    # would have returned it.
    grid: Floats
    reflected: Floats
    trapped: Floats
    # For each coarser grid: the most by which any probability differs, and the energy, relatively.
    apart: Floats
    # Of interpolating between frames: where they are evenly spaced, and where they crowd.
    frames: Floats
    # Richardson's estimate, from a second solution with twice the time step. Where V is rough it
    # also covers the energy, to which a trace of short waves adds much.
    step: float = 0.0
    # ψ where V is rough, and where it has a feature that could not be integrated.
    rough: float = 0.0
    missed: float = 0.0


def _grid_error(problem: Problem, psi: Complexes, axis: int) -> float:
    """Return the worse of ψ's error and, in a field, that of ψ in the gauge of this axis."""
    some = (slice(None, None, _STRIDE if psi.size > _LARGE else 1),) * (psi.ndim - 2)
    lines = np.moveaxis(psi, axis + 1, -1)[(slice(None), *some)]
    gauges = [lines, *([lines * problem.turns[axis][some]] if axis in problem.turns else [])]
    spectra = (spectrum(problem.modes(own, axis)) for own in gauges)
    return max(interpolation_error(own, problem.lines[axis]) for own in spectra)


def _outflow(
    problem: Problem, psi: Complexes, axis: int, rises: Floats
) -> tuple[float, float, float]:
    """Return the flux into an axis's absorbers, with the parts that return or should have."""
    line = problem.lines[axis]
    if not line.padding:
        return 0.0, 0.0, 0.0
    pairs = np.array([line.inside.start - 1, line.inside.stop - 1])[:, None] + np.arange(2)
    values = np.moveaxis(psi, axis + 1, -1)[..., pairs]
    if axis in problem.turns:
        values = values * problem.turns[axis][..., pairs]
    density = np.moveaxis((np.abs(values) ** 2).sum(axis=(0, -1)), -1, 0) + 1e-300
    change = np.moveaxis((np.abs(values[..., 1] - values[..., 0]) ** 2).sum(axis=0), -1, 0)
    wavenumber = 2 * np.arcsin(np.minimum(np.sqrt(change / density / 2), 1)) / line.spacing
    flux = density * wavenumber / (line.mass * line.spacing)
    returned = flux * reflected_amplitude(wavenumber * line.layer) ** 2
    trapped = flux * (wavenumber**2 / (2 * line.mass) < rises)
    return float(flux.sum()), float(returned.sum()), float(trapped.sum())


def _density_on(stepper: Stepper, other: Problem) -> Floats:
    """Return |ψ|² at the points of another grid that lie within the extent."""
    from scipy.interpolate import make_interp_spline

    psi = stepper.values()
    for axis, (own, line) in enumerate(zip(stepper.problem.lines, other.lines, strict=True)):
        if own == line:
            psi = psi[(slice(None),) * (axis + 1) + (line.inside,)]
        else:
            spline = make_interp_spline(own.axis.nodes(), psi, 5, axis=axis + 1)
            psi = spline(line.axis.nodes()[line.inside])
    return np.asarray((psi.real**2 + psi.imag**2).sum(axis=0))


def _energies(own: Discretised, psi: Complexes) -> tuple[float, float]:
    """Return the energy within the extent, less any V that is driven, and its kinetic part."""
    problem, inside = own.problem, tuple(line.inside for line in own.problem.lines)

    def mean(entries: Floats) -> float:
        density = (psi.conj() * acted(entries, psi[None])[0]).real.sum(axis=0)
        return float(density[inside].sum()) * problem.volume

    free = float(problem.kinetic_density(psi)[inside].sum()) * problem.volume
    kinetic = free + mean(own.sampled.walls)
    return kinetic if problem.driven else free + mean(problem.potential), kinetic


class _Trial:
    """A solution, beside one with twice its time step and any on coarser grids."""

    def __init__(
        self, own: Discretised, schedule: Schedule, energy: float, coarser: Sequence[Discretised]
    ) -> None:
        self.own, self.problem, self.schedule, self.energy = own, own.problem, schedule, energy
        self.times, threads = schedule.times().tolist(), limits.cores()
        self.stepper = Stepper(own.problem, schedule, threads)
        self.coarser = [(other, Stepper(other.problem, schedule, threads)) for other in coarser]
        # With two sharp axes a step is nearly as long as the shortest waves allow, so it can be
        # doubled only on a coarser grid.
        self.checked = self.coarser[-1] if coarser and own.sharp_axes[1:] else (own, self.stepper)
        self.doubled = Stepper(self.checked[0].problem, schedule, threads, stride=2)
        axes = np.zeros((3, len(own.problem.lines)))
        self.errors = Measured(axes[0], axes[1], axes[2], np.zeros((len(coarser), 2)), np.zeros(2))
        size = own.problem.first.size
        # A stride with no factor in common with a grid's sizes samples every axis evenly.
        self.stride = next(n for n in (1, 11, 61, 307) if size < n * _SAMPLED or n > 99)
        self.recent: deque[Complexes] = deque(maxlen=5)
        self.norm, self.scale = 1.0, energy_scale(*_energies(own, own.problem.first)) + 1e-300

    def _measure_frames(self, index: int) -> None:
        """Estimate the error of interpolating in time, by the fourth divided difference."""
        turn = cmath.exp(1j * self.energy * self.times[index])
        self.recent.append(self.stepper.values().reshape(-1)[:: self.stride] * turn)
        if index < 4 or index % 4:
            return
        times = self.times[index - 4 : index + 1]
        weights = [1 / math.prod(t - other for other in times if other != t) for t in times]
        difference = sum(6 * w / weights[2] * x for w, x in zip(weights, self.recent, strict=True))
        size = math.sqrt(weight(np.asarray(difference)) * self.stride * self.problem.volume)
        crowded = int(any(self.schedule.levels[index - 4 : index]))
        self.errors.frames[crowded] = max(self.errors.frames[crowded], _CUBIC_ERROR * size)

    def _measure(self, index: int) -> None:
        errors, problem, psi = self.errors, self.problem, self.stepper.values()
        norm = weight(psi) * problem.volume
        if not math.isfinite(norm):
            raise FloatingPointError(
                "ψ is no longer finite, since the potential was NaN or −∞ somewhere on the grid: "
                "define it throughout the extent, at all times"
            )
        # The last of a ψ that has been absorbed is rounding noise.
        present = math.sqrt(min(norm * 100, 1))
        absorbed, self.norm = max(self.norm - norm, 0.0), norm
        flows = [_outflow(problem, psi, *own) for own in enumerate(self.own.rises)]
        share = absorbed / (sum(flow[0] for flow in flows) or math.inf)
        for axis, (_, returned, trapped) in enumerate(flows):
            errors.grid[axis] = max(errors.grid[axis], present * _grid_error(problem, psi, axis))
            errors.reflected[axis] = math.sqrt(errors.reflected[axis] ** 2 + share * returned)
            errors.trapped[axis] = math.sqrt(errors.trapped[axis] ** 2 + share * trapped)
        if self.own.sharp_axes:
            masks = self.own.sampled.rough, self.own.sampled.missed
            rough, missed = (math.sqrt(weight(psi[:, own]) * problem.volume) for own in masks)
            errors.rough, errors.missed = max(errors.rough, rough), max(errors.missed, missed)
        if index * self.schedule.steps % 2 == 0:
            own, usual = self.checked
            usual.advance(index)
            self.doubled.advance(index)
            # The error goes as dt², so that of the doubled steps is four times this solution's.
            apart = distance(usual.values(), self.doubled.values()) * math.sqrt(own.problem.volume)
            errors.step = max(errors.step, apart / 3)

    def _compare(self, index: int) -> None:
        energy, kinetic = _energies(self.own, self.stepper.values())
        self.scale = max(self.scale, energy_scale(energy, kinetic))
        if index * self.schedule.steps % 2 == 0:
            own, usual = self.checked
            first, second = (_energies(own, one.values())[0] for one in (usual, self.doubled))
            self.errors.step = max(self.errors.step, abs(second - first) / 3 / self.scale)
        for apart, (own, other) in zip(self.errors.apart, self.coarser, strict=True):
            other.advance(index)
            change = _density_on(self.stepper, own.problem) - _density_on(other, own.problem)
            # The region that differs most is where one density is the larger: the total variation.
            probability = (np.abs(change).sum() + abs(change.sum())) / 2 * own.problem.volume
            relative = abs(_energies(own, other.values())[0] - energy) / self.scale
            np.maximum(apart, [probability, relative], out=apart)

    def run(self) -> Measured:
        """Solve to the end."""
        last, moments = self.schedule.last, np.linspace(0, self.times[-1], _COMPARISONS)[1:]
        compared = {min(index + index % 2, last) for index in np.searchsorted(self.times, moments)}
        for index in range(last + 1):
            self.stepper.advance(index)
            self._measure_frames(index)
            if index % _MEASURED_EVERY == 0 or index in compared:
                self._measure(index)
            if self.coarser and index in compared:
                self._compare(index)
        return self.errors


def measure(
    own: Discretised, schedule: Schedule, energy: float, coarser: Sequence[Discretised]
) -> Measured:
    """Solve a problem whose mean energy is known, and return its errors."""
    return _Trial(own, schedule, energy, coarser).run()
