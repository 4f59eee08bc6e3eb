"""The frames of a solved wavefunction, as a source for the paths."""

import dataclasses
from collections.abc import Iterable, Mapping
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._solvers.grid.source import Complexes, Description, Snapshot, Source
from pyatom._solvers.split_operator.problem import Problem
from pyatom._solvers.split_operator.schedule import Schedule

# Format 3 stored a solution's errors in place of its warnings. Past these it warned.
_FORMER_LIMITS = {
    "grid": (3e-3, "The grid is too coarse"),
    "sharp": (1e-2, "The potential has a wall or a peak that is too thin for the grid"),
    "step": (1e-2, "The solver's time step is too long"),
    "frames": (1e-2, "The frames are too far apart"),
    "trapped": (2e-2, "The box is too small, and absorbs what the potential would turn back"),
    "reflected": (2e-2, "The box is too small, and its absorbing edge reflects"),
}


def _nothing() -> None:
    """Stand in for a check besides that for signals."""


class Stepper:
    """ψ at one frame of a schedule. With `stride=2` its steps are twice as long."""

    def __init__(
        self,
        problem: Problem,
        schedule: Schedule,
        threads: int,
        start: tuple[int, Complexes] | None = None,
        stride: int = 1,
    ) -> None:
        self.problem, self._schedule, self._threads, self._stride = (
            problem,
            schedule,
            threads,
            stride,
        )
        self._swelling = swelling = problem.swelling(schedule.dt * stride)
        self._index, psi = start or (0, problem.first * (1 if swelling is None else swelling))
        self._psi, self._places = np.array(psi, complex, order="C"), schedule.places()
        self._propagator = lru_cache(2)(
            lambda level: problem.propagator(schedule.dt * stride / 2**level)
        )

    def advance(self, index: int | None = None) -> None:
        """Go on to a frame, by default the next."""
        index = self._index + 1 if index is None else index
        for level, *frames in self._schedule.runs(self._index, index):
            first, last = (
                int(self._places[own] * 2**level) * self._schedule.steps // self._stride
                for own in frames
            )
            self._propagator(level).advance(self._psi, first, last - first, self._threads, _nothing)
        self._index = index

    def values(self) -> Complexes:
        """Return ψ as [component, *point]. The next `advance` may overwrite it."""
        return self._psi if self._swelling is None else self._psi / self._swelling

    def snapshot(self) -> Snapshot:
        """Return a copy of all that is needed to carry on."""
        return {"psi": self._psi.copy()}


@dataclasses.dataclass(eq=False)
class SplitSource(Source):
    """The solution of a problem by Strang's splitting."""

    problem: Problem
    schedule: Schedule
    energy: float = dataclasses.field()
    # Warnings of the errors that the user's settings leave.
    cautions: tuple[str, ...] = ()
    kinked: bool = False

    def __post_init__(self) -> None:
        self.axes = tuple(line.axis for line in self.problem.lines)
        self.components, self.dt = len(self.problem.first), self.schedule.dt

    @cached_property
    def times(self) -> Floats:  # type: ignore[override]
        """The times of the frames."""
        return self.schedule.times()

    def solver(self, index: int, snapshot: Snapshot | None, threads: int) -> Stepper:
        """Return a solver that stands at a frame."""
        start = (index, snapshot["psi"]) if snapshot else None
        return Stepper(self.problem, self.schedule, threads, start)

    def notes(self, snapshot: Snapshot) -> Iterable[str]:
        """Return the warnings of the whole duration, which was solved once in a trial."""
        return self.cautions

    def describe(self) -> Description:
        """Return all that is needed to rebuild the source."""
        (described, arrays), schedule = self.problem.describe(), self.schedule._asdict()
        arrays["levels"] = np.array(schedule.pop("levels"), np.uint8)
        own = {"kind": "split operator", "energy": self.energy, "cautions": list(self.cautions)}
        return own | {"kinked": self.kinked} | schedule | described, arrays

    @classmethod
    def read(cls, described: Mapping[str, Any], arrays: Mapping[str, Any]) -> "SplitSource":
        """Undo `describe`."""
        schedule = Schedule(
            checks.number("duration", described["duration"], 0),
            checks.integer("intervals", described["intervals"], 3),
            checks.integer("steps", described["steps"], 1),
            tuple(map(int, arrays.get("levels", ()))),
        )
        cautions = [*map(str, described["cautions"])]
        for name, (limit, cause) in _FORMER_LIMITS.items() if "errors" in described else ():
            if (error := np.max(described["errors"][name])) > limit:
                cautions.append(f"{cause}, for an error of about {min(error, 1):.1g}.")
        energy = checks.number("energy", described["energy"])
        kinked = checks.flag("kinked", described.get("kinked", False))
        return cls(Problem.read(described, arrays), schedule, energy, tuple(cautions), kinked)
