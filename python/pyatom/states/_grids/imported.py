"""The `Wave` of frames that another program has computed, and which may therefore be wrong."""

from functools import cached_property

import numpy as np

from pyatom._base.checks import Floats
from pyatom._solvers.grid import ArraySource, frames_check
from pyatom.states._grids.continuity import Check
from pyatom.states._grids.wave import GriddedWave
from pyatom.states._parts.flow import Scales
from pyatom.states._parts.values import Description, Timeline

# The probability that frames may misplace. A fair finite-difference solution needs about half.
_TOLERANCE = 0.02
# The share of T that a wall may hold and be left out.
_AT_WALL = 1e-3


class ImportedWave(GriddedWave):
    """A `GriddedWave` whose frames are checked against the continuity equation before each run."""

    source: ArraySource
    unpicklable = (*GriddedWave.unpicklable, "overlaps", "_faults")  # type: ignore[assignment]

    def describe(self) -> Description:
        described, arrays = super().describe()
        return described | {"strict": self.strict}, arrays

    def _measure_scales(self) -> Scales:
        """Take T from the gradient if ψ has a slope at a wall, where −Δψ/2mψ misses a part."""
        scales, source, term = super()._measure_scales(), self.source, 0.0
        for index in {0, len(source.times) // 2, len(source.times) - 1}:
            density = self._quadrature.density(source.frame(index))
            for place, axis in enumerate(source.axes):
                if axis.kind != "closed":
                    continue
                marginal = self._quadrature.marginal(density, place)
                # ψ ∂ψ, from |ψ| to second order.
                for a, b, c in np.sqrt([marginal[:3], marginal[:-4:-1]]):
                    term = max(term, abs(a * (2 * b - 1.5 * a - 0.5 * c)) / axis.spacing)
        return scales._replace(kinked=bool(term > _AT_WALL * scales.wavenumber**2))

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
