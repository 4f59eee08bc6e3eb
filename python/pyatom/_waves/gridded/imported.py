"""The `Wave` of frames that another program has computed, and which may therefore be wrong."""

from functools import cached_property

import numpy as np

from pyatom._base.checks import Floats
from pyatom._grid import ArraySource, frames_check
from pyatom._waves.gridded.continuity import Check
from pyatom._waves.gridded.wave import GriddedWave
from pyatom._waves.values import Description, Timeline

# The probability that frames may misplace. A fair finite-difference solution needs about half.
_TOLERANCE = 0.02


class ImportedWave(GriddedWave):
    """A `GriddedWave` whose frames are checked against the continuity equation before each run."""

    source: ArraySource
    unpicklable = (*GriddedWave.unpicklable, "overlaps", "_faults")  # type: ignore[assignment]

    def describe(self) -> Description:
        described, arrays = super().describe()
        return described | {"strict": self.strict}, arrays

    @cached_property
    def overlaps(self) -> Floats:
        """|⟨ψ|ψ′⟩| of each frame and the next, both normalised."""
        frames = map(self.source.frame, range(len(self.source.times)))
        return np.abs(frames_check.overlaps(frames))

    @cached_property
    def _faults(self) -> dict[tuple[float, float, float, float], str | None]:
        return {}

    def fault(
        self, duration: float, timeline: Timeline, diffusion: float, noticeable: float = 1.0
    ) -> str | None:
        first, last = np.clip(sorted((timeline.t0, timeline.at(duration))), *self.lifetime).tolist()
        if (run := (first, last, diffusion, min(noticeable, _TOLERANCE))) not in self._faults:
            self._faults[run] = Check(self, self.overlaps).fault(*run)
        return self._faults[run]
