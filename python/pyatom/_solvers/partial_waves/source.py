"""The frames of a driven atom, on a grid of the radial index s and the polar angle θ."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._solvers.grid import GridAxis, Snapshot, Source, frames_of
from pyatom._solvers.grid.source import Complexes, Description
from pyatom._solvers.partial_waves.equation import Equation

# The frames through which the partial waves are interpolated in time.
_STENCIL = 6


class PartialWaveSource(Source):
    """Its values are g, where ψ = g × ((x ± iy) / `size`)^|m| e^{−i energy t}.

    Unlike ψ, g is even in θ about both poles, and tends to a constant at the nucleus.
    """

    components = 1
    # Near the nucleus neighbouring values differ by a part in 10⁵, and that gives the drift.
    single = False

    def __init__(self, equation: Equation, steps_per_frame: int, notes: Iterable[str]) -> None:
        self.equation, self.steps_per_frame, self._notes = equation, steps_per_frame, tuple(notes)
        self.times = np.linspace(0, equation.duration, equation.steps // steps_per_frame + 1)
        self.dt, self.size = equation.dt, equation.mesh.radius / 4
        points, waves = equation.mesh.points, len(equation.initial)
        # Four angles to a wavelength of the last wave, which holds next to nothing.
        angles = 8 * max(math.ceil(math.sqrt(waves * (waves + 2 * abs(equation.m))) / 4), 3)
        self.axes = (
            GridAxis(0.0, points - 1.0, points, "closed"),
            GridAxis(0.0, math.pi, angles, "cosine"),
        )

    @classmethod
    def read(cls, described: Mapping[str, Any], arrays: Mapping[str, Any]) -> "PartialWaveSource":
        """Undo `describe`."""
        each = checks.integer("steps_per_frame", described["steps_per_frame"], 1)
        return cls(Equation.restore(described, arrays), each, map(str, described["notes"]))

    def describe(self) -> Description:
        described, arrays = self.equation.describe()
        own = {"steps_per_frame": self.steps_per_frame, "notes": list(self._notes)}
        return {"kind": "partial waves", **described, **own}, arrays

    def notes(self, snapshot: Snapshot) -> Iterable[str]:
        """Return the warnings of the whole duration, which was solved once to choose the mesh."""
        return self._notes

    def solver(self, index: int, snapshot: Snapshot | None, threads: int) -> "_Solver":
        waves = self.equation.initial if snapshot is None else snapshot["waves"]
        return _Solver(self, index, waves, threads)

    @cached_property
    def factors(self) -> tuple[Floats, Floats]:
        """What turns u into g: a scale for each point, and the harmonics at each angle."""
        mesh, order = self.equation.mesh, abs(self.equation.m)
        scales = np.sqrt(mesh.spacings) / mesh.radii * (self.size / mesh.radii) ** order
        return scales, self.equation.harmonics(self.axes[1].nodes())

    def waves(self, index: int) -> Complexes:
        """Return u at a frame, by partial wave and then by point."""
        return frames_of(self).snapshot(index)["waves"]

    def waves_at(self, t: float) -> Complexes:
        """Return u at any time, by Lagrange's interpolation between frames."""
        place, count = t / self.times[1], min(_STENCIL, len(self.times))
        if abs(place - round(place)) < 1e-9:
            return self.waves(min(max(round(place), 0), len(self.times) - 1))
        first = min(max(int(place) + 1 - count // 2, 0), len(self.times) - count)
        near = range(first, first + count)
        weights = [math.prod((place - j) / (k - j) for j in near if j != k) for k in near]
        return np.asarray(sum(w * self.waves(k) for k, w in zip(near, weights, strict=True)))


class _Solver:
    """The core's evolution, standing at a frame."""

    def __init__(
        self, source: PartialWaveSource, index: int, waves: Complexes, threads: int
    ) -> None:
        self._source, self._index = source, index
        self._evolution = source.equation.evolution(waves, threads)

    def advance(self) -> None:
        each = self._source.steps_per_frame
        self._evolution.advance(self._source.equation.fields[self._index * each :][: each + 1])
        self._index += 1

    def values(self) -> Complexes:
        return self._evolution.on_angles(*self._source.factors).reshape(self._source.shape)

    def snapshot(self) -> Snapshot:
        return {"waves": self._evolution.psi().reshape(self._source.equation.initial.shape)}
