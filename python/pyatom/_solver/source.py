"""The frames of a solved wavefunction, as a source for the paths."""

import cmath
import dataclasses
import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._grid.source import Complexes, Description, Snapshot, Source
from pyatom._solver import advice
from pyatom._solver.errors import Errors, distance, measure, weight
from pyatom._solver.problem import Problem

# Errors are measured at every so many frames. It is even, so that the doubled steps end there too.
_MEASURED_EVERY = 8
_FOURTH_DIFFERENCE = (1, -4, 6, -4, 1)
# The largest error of cubic interpolation, as a share of the fourth difference.
_CUBIC_ERROR = 3 / 128
# The fourth difference is taken at about so many points.
_SAMPLED = 2**15


class Schedule(NamedTuple):
    """The duration, divided into intervals between frames, and each of those into steps."""

    duration: float
    intervals: int
    steps: int

    @property
    def dt(self) -> float:
        """The time step."""
        return self.duration / (self.intervals * self.steps)


def _nothing() -> None:
    """Stand in for a check besides that for signals."""


class Stepper:
    """The solver of a `SplitSource`. Unless its errors are already known, it measures them."""

    def __init__(
        self, source: "SplitSource", index: int, snapshot: Snapshot | None, threads: int
    ) -> None:
        problem = source.problem
        self._source, self._index, self._threads = source, index, threads
        self._propagator = problem.propagator(source.schedule.dt)
        self._psi = np.array(snapshot["psi"] if snapshot else problem.first, complex, order="C")
        self.errors = source.errors
        if source.surveyed:
            return
        self._doubled = problem.propagator(2 * source.schedule.dt)
        # A stride with no factor in common with a grid's sizes samples every axis evenly.
        self._stride = next(n for n in (1, 11, 61, 307) if self._psi.size < n * _SAMPLED or n > 99)
        if snapshot:
            self.errors = Errors.read(snapshot)
            self._rival, self._difference = snapshot["rival"].copy(), snapshot["difference"].copy()
        else:
            self.errors = Errors.none(len(problem.lines))
            self._rival, self._difference = self._psi.copy(), self._sample()
            measure(self.errors, problem, self._psi, 0)

    def _sample(self) -> Complexes:
        turn = cmath.exp(1j * self._source.energy * self._source.times[self._index])
        return np.asarray(self._psi.reshape(-1)[:: self._stride] * turn)

    def advance(self) -> None:
        """Go on to the next frame."""
        steps = self._source.schedule.steps
        self._propagator.advance(self._psi, self._index * steps, steps, self._threads, _nothing)
        self._index += 1
        if not self._source.surveyed:
            self._measure()

    def _measure(self) -> None:
        errors, problem, (_, intervals, steps) = (
            self.errors,
            self._source.problem,
            self._source.schedule,
        )
        self._difference += _FOURTH_DIFFERENCE[(self._index - 1) % 4 + 1] * self._sample()
        if self._index % 4 == 0:
            size = math.sqrt(weight(self._difference) * self._stride * problem.volume)
            errors.frames = max(errors.frames, _CUBIC_ERROR * size)
            self._difference = self._sample()
        if self._index % _MEASURED_EVERY and self._index < intervals:
            return
        first = (self._index - 1) // _MEASURED_EVERY * _MEASURED_EVERY * steps // 2
        count = self._index * steps // 2 - first
        measure(errors, problem, self._psi, 2 * count * self._source.schedule.dt)
        self._doubled.advance(self._rival, first, count, self._threads, _nothing)
        if self._index * steps % 2 == 0:
            # The error goes as dt², so the rival's is four times this solution's.
            apart = distance(self._psi, self._rival) * math.sqrt(problem.volume)
            errors.step = max(errors.step, apart / 3)

    def values(self) -> Complexes:
        """Return ψ as [component, *point]. The next `advance` overwrites it."""
        return self._psi

    def snapshot(self) -> Snapshot:
        """Return a copy of all that is needed to carry on."""
        found: Snapshot = {"psi": self._psi.copy()}
        if not self._source.surveyed:
            found |= {"rival": self._rival.copy(), "difference": self._difference.copy()}
            found |= {name: np.array(own) for name, own in dataclasses.asdict(self.errors).items()}
        return found


@dataclasses.dataclass(eq=False)
class SplitSource(Source):
    """The solution of a problem by Strang's splitting, with the errors that are known of it."""

    problem: Problem
    schedule: Schedule
    energy: float = dataclasses.field()
    errors: Errors
    # Whether `errors` covers the whole duration.
    surveyed: bool = False
    # Warnings about ψ at t = 0.
    cautions: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self.axes = tuple(line.axis for line in self.problem.lines)
        self.components, self.dt = len(self.problem.first), self.schedule.dt

    @cached_property
    def times(self) -> Floats:  # type: ignore[override]
        """The times of the frames."""
        return np.linspace(0, self.schedule.duration, self.schedule.intervals + 1)

    def solver(self, index: int, snapshot: Snapshot | None, threads: int) -> Stepper:
        """Return a solver that stands at a frame."""
        return Stepper(self, index, snapshot, threads)

    def notes(self, snapshot: Snapshot) -> Iterable[str]:
        """Return a warning for each error that is known to be too large."""
        errors = self.errors.worst(Errors.read(snapshot)) if "step" in snapshot else self.errors
        return [*self.cautions, *advice.warnings_of(errors, self.problem.lines, self.schedule.dt)]

    def describe(self) -> Description:
        """Return all that is needed to rebuild the source."""
        described, arrays = self.problem.describe()
        own = {
            "kind": "split operator",
            **self.schedule._asdict(),
            "energy": self.energy,
            "errors": dataclasses.asdict(self.errors),
            "surveyed": self.surveyed,
            "cautions": list(self.cautions),
        }
        return own | described, arrays

    @classmethod
    def read(cls, described: Mapping[str, Any], arrays: Mapping[str, Any]) -> "SplitSource":
        """Undo `describe`."""
        schedule = Schedule(
            checks.number("duration", described["duration"], 0),
            checks.integer("intervals", described["intervals"], 3),
            checks.integer("steps", described["steps"], 1),
        )
        return cls(
            Problem.read(described, arrays),
            schedule,
            checks.number("energy", described["energy"]),
            Errors.read(described["errors"]),
            checks.flag("surveyed", described["surveyed"]),
            tuple(map(str, described["cautions"])),
        )
