"""A trial solution of `evolve`, and the errors that it shows."""

import cmath
import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from pyatom._base import limits
from pyatom._base.checks import Floats
from pyatom._solvers.grid.box import reflected_amplitude
from pyatom._solvers.grid.exchange import APART, Exchange
from pyatom._solvers.grid.kinetic import interpolation_error, weight
from pyatom._solvers.grid.source import Complexes, Snapshot
from pyatom._solvers.refinement import energy_scale
from pyatom._solvers.split_operator.equation import Discretised
from pyatom._solvers.split_operator.schedule import Schedule
from pyatom._solvers.split_operator.source import ROUNDING, Problem, Stepper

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
# The first frames are kept for the paths up to so many bytes, which is what their own may take.
_KEPT_BYTES = 80 * 2**20


def _in_gauges(problem: Problem, psi: Complexes, axis: int, index: Any) -> list[Complexes]:
    """Return a part of ψ with an axis last, and if A lies along that, also without A's phase."""
    part, turns = np.moveaxis(psi, axis + 1, -1)[:, *index], problem.kinetic.turns
    return [part, part * np.moveaxis(turns[axis], axis, -1)[index]] if axis in turns else [part]


def _outflow(problem: Problem, psi: Complexes, axis: int, rises: Floats) -> list[float]:
    """Return the flux into an axis's absorbers, with the parts that return or should have."""
    line = problem.lines[axis]
    pairs = np.array([line.inside.start - 1, line.inside.stop - 1])[:, None] + np.arange(2)
    index, turns = (*[slice(None)] * axis, pairs.T), problem.kinetic.turns
    values = psi[:, *index] * turns[axis][index] if axis in turns else psi[:, *index]
    first, second = np.moveaxis(values, (axis + 1, axis + 2), (0, 2))
    density = (np.abs(first) ** 2 + np.abs(second) ** 2).sum(axis=0) + 1e-300
    change = (np.abs(second - first) ** 2).sum(axis=0)
    wavenumber = 2 * np.arcsin(np.minimum(np.sqrt(change / density / 2), 1)) / line.spacing
    flux = density * wavenumber / (line.mass * line.spacing)
    returned = flux * reflected_amplitude(wavenumber * line.layer) ** 2
    trapped = flux * (wavenumber**2 / (2 * line.mass) < rises)
    return [flux.sum(), returned.sum(), trapped.sum()]


def _density_on(psi: Complexes, problem: Problem, target: Problem) -> Floats:
    """Return a problem's |ψ|² at the points of another's grid that lie within the extent."""
    from scipy.interpolate import make_interp_spline

    for axis, (old, new) in enumerate(zip(problem.lines, target.lines, strict=True), 1):
        if old == new:
            psi = psi[(slice(None),) * axis + (new.inside,)]
        else:
            spline = make_interp_spline(old.axis.nodes(), psi, 5, axis=axis)
            psi = spline(new.axis.nodes()[new.inside])
    return np.asarray((psi.real**2 + psi.imag**2).sum(axis=0))


def _energies(grid: Discretised, psi: Complexes) -> tuple[float, float]:
    """Return the energy within the extent, less any V that is driven, and its kinetic part."""
    problem, inside = grid.problem, [line.inside for line in grid.problem.lines]
    terms = (
        problem.kinetic(psi),
        *(problem.layout.acted(own, psi) for own in (grid.sampled.walls, problem.potential)),
    )
    free, walls, potential = (
        float((psi.conj() * term).real[:, *inside].sum()) * problem.volume for term in terms
    )
    return free + (walls if problem.driven else potential), free + walls


class Trial:
    """The largest errors of a solution at any time, as amplitudes for a ψ of norm 1.

    The solution runs beside any on coarser grids, and beside one with twice its time step unless
    the error of the `step` is given.
    """

    def __init__(
        self,
        grid: Discretised,
        schedule: Schedule,
        energy: float,
        coarser: Sequence[Discretised],
        exchange: Exchange,
        step: float | None,
    ) -> None:
        self.grid, self.schedule, self.energy, self.coarser = grid, schedule, energy, coarser
        # For each axis: that of interpolating between points, which counts weight at the highest
        # wavenumber in full; what the absorbers send back; and what they take though the potential
        # would have returned it.
        self.spacing, self.reflected, self.trapped = np.zeros((3, len(grid.problem.lines)))
        # For each coarser grid, the most by which a probability differs, or the energy relatively.
        self.apart = np.zeros(len(coarser))
        # Of interpolating between frames: where they are evenly spaced, and where they crowd.
        self.frames = [0.0, 0.0]
        # Richardson's estimate for the time step. Where V is rough it also covers the energy, to
        # which a trace of short waves adds much.
        self.step = step or 0.0
        # ψ where V is rough, and where it has a feature that could not be integrated.
        self.rough = self.missed = 0.0
        # The probability that is absorbed where the grid is too coarse for the paths to follow ψ.
        self.misabsorbed = 0.0
        # The part of ψ that lacks the symmetry of exchange, and the rest where particles meet.
        self._exchange, self.asymmetry, self._contact = exchange, 0.0, 0.0
        # Energies are compared only if there are coarser grids.
        scale = energy_scale(*_energies(grid, grid.problem.first)) if coarser else 0.0
        self._norm, self._time, self._scale = 1.0, 0.0, scale + 1e-300
        self.snapshots: list[Snapshot] = []
        self._solve(doubling=step is None)

    @property
    def keeps_apart(self) -> bool:
        """Whether ψ vanishes at all times wherever two identical particles meet."""
        return bool(self._contact < APART * np.abs(self.grid.problem.first).max())

    def _solve(self, *, doubling: bool) -> None:
        grid, schedule, threads = self.grid, self.schedule, limits.cores()
        solutions = [(x, Stepper(x.problem, schedule, threads)) for x in (grid, *self.coarser)]
        # With two sharp axes a step is nearly as long as the shortest waves allow, so it can be
        # doubled only on a coarser grid.
        checked, usual = solutions[-1 if grid.sharp_axes[1:] else 0]
        doubled = Stepper(checked.problem, schedule, threads, stride=2) if doubling else None
        room = _KEPT_BYTES // solutions[0][1].snapshot()["psi"].nbytes
        times, last = schedule.times().tolist(), schedule.last
        moments = np.searchsorted(times, np.linspace(0, times[-1], _COMPARISONS)[1:])
        compared = {min(index + index % 2, last) for index in moments}
        # A stride with no factor in common with a grid's sizes samples every axis evenly.
        stride = next((n for n in (1, 11, 61) if grid.problem.first.size < n * _SAMPLED), 307)
        recent: deque[Complexes] = deque(maxlen=5)
        for index, t in enumerate(times):
            solutions[0][1].advance(index)
            psi = solutions[0][1].values()
            if index < room:
                self.snapshots.append(solutions[0][1].snapshot())
            recent.append(psi.reshape(-1)[::stride] * cmath.exp(1j * self.energy * t))
            if index and index % 4 == 0:
                self._measure_frames(index, times[index - 4 : index + 1], recent, stride)
            if index % _MEASURED_EVERY and index not in compared:
                continue
            self._measure(psi, t)
            if comparing := bool(self.coarser) and index in compared:
                self._compare(psi, solutions[1:], index)
            if doubled and index * schedule.steps % 2 == 0:
                usual.advance(index)
                doubled.advance(index)
                self._measure_step(checked, usual.values(), doubled.values(), comparing)

    def _measure_frames(
        self, index: int, times: list[float], frames: Sequence[Complexes], stride: int
    ) -> None:
        """Estimate the error of interpolating in time, by the fourth divided difference."""
        weights = [1 / math.prod(t - other for other in times if other != t) for t in times]
        difference = np.multiply(weights, 6 / weights[2]) @ np.array(frames).view(float)
        size = math.sqrt(weight(difference) * stride * self.grid.problem.volume)
        crowded = any(self.schedule.levels[index - 4 : index])
        self.frames[crowded] = max(self.frames[crowded], _CUBIC_ERROR * size)

    def _measure_step(
        self, grid: Discretised, usual: Complexes, doubled: Complexes, with_energy: bool
    ) -> None:
        """Compare up to a phase. The error goes as dt², so the two differ by three times ours."""
        difference = doubled * cmath.exp(1j * cmath.phase(np.vdot(doubled, usual)))
        difference -= usual
        self.step = max(self.step, math.sqrt(weight(difference) * grid.problem.volume) / 3)
        if with_energy:
            change = _energies(grid, doubled)[0] - _energies(grid, usual)[0]
            self.step = max(self.step, abs(change) / 3 / self._scale)

    def _measure(self, psi: Complexes, t: float) -> None:
        problem, sampled = self.grid.problem, self.grid.sampled
        norm = weight(psi) * problem.volume
        if not math.isfinite(norm):
            raise FloatingPointError(
                "ψ is no longer finite, since the potential was NaN or −∞ somewhere on the grid: "
                "define it throughout the extent, at all times"
            )
        # The last of a ψ that has been absorbed is rounding noise.
        present = math.sqrt(min(norm * 100, 1))
        some = (slice(None, None, _STRIDE if psi.size > _LARGE else 1),) * (psi.ndim - 2)
        precision = np.complex64 if problem.single else complex
        for axis, line in enumerate(problem.lines):
            parts = (x.astype(precision, "C") for x in _in_gauges(problem, psi, axis, some))
            errors = (interpolation_error(x, line) for x in parts)
            self.spacing[axis] = max(self.spacing[axis], present * max(errors))
        absorbed, self._norm = max(self._norm - norm, 0.0), norm
        flows = {axis: _outflow(problem, psi, axis, v) for axis, v in self.grid.rises.items()}
        share = absorbed / (sum(flow[0] for flow in flows.values()) or math.inf)
        rounding = problem.single * ROUNDING * (t - self._time) / self.schedule.dt
        span, self._time = (t - self._time) * problem.volume, t
        if self.grid.absorber or absorbed < rounding:
            # The norm does not show what the edges take, so their flux is integrated. It holds the
            # density of two points.
            share = span / 2
        if absorber := self.grid.absorber:
            doubtful = span * float(((psi.real**2 + psi.imag**2) * absorber.doubtful).sum())
            self.misabsorbed = min(self.misabsorbed + doubtful, abs(1 - norm))
        for axis, (_, returned, trapped) in flows.items():
            self.reflected[axis] = math.sqrt(self.reflected[axis] ** 2 + share * returned)
            self.trapped[axis] = math.sqrt(self.trapped[axis] ** 2 + share * trapped)
        self._contact = max(
            self._contact, self._exchange.contact(kept := self._exchange.project(psi))
        )
        if kept is not psi:
            self.asymmetry = max(self.asymmetry, math.sqrt(weight(psi - kept) * problem.volume))
        if self.grid.sharp_axes:
            masks = sampled.rough, sampled.missed
            rough, missed = (math.sqrt(weight(psi[:, mask]) * problem.volume) for mask in masks)
            self.rough, self.missed = max(self.rough, rough), max(self.missed, missed)

    def _compare(
        self, psi: Complexes, coarser: Sequence[tuple[Discretised, Stepper]], index: int
    ) -> None:
        energy, kinetic = _energies(self.grid, psi)
        self._scale = max(self._scale, energy_scale(energy, kinetic))
        for place, (grid, stepper) in enumerate(coarser):
            stepper.advance(index)
            coarse, other = grid.problem, stepper.values()
            fine = _density_on(psi, self.grid.problem, coarse)
            change = fine - _density_on(other, coarse, coarse)
            # The region that differs most is where one density is the larger: the total variation.
            probability = (np.abs(change).sum() + abs(change.sum())) / 2 * coarse.volume
            relative = abs(_energies(grid, other)[0] - energy) / self._scale
            self.apart[place] = np.max([self.apart[place], probability, relative])
