"""What every state with a source shares, whatever its coordinates."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyatom._base.checks import Floats
from pyatom._base.notes import Note
from pyatom._expressions import Tape, real
from pyatom._solvers.grid import Source, frames_of
from pyatom.states._parts.evaluator import events
from pyatom.states._parts.lowered import Event, Lowered
from pyatom.states._parts.values import FROM_ZERO, Timeline
from pyatom.states._parts.wave import Wave

# A step halved so many times misses nothing of a sudden change, and is within the kernel's range.
_MOST_HALVINGS = 16


class SourcedWave(Wave):
    """A state whose flow looks up `source` as field 0, and its `static_sources` after that.

    The default sampler and scales search a formula, so a subclass gives its own.
    """

    source: Source
    # A grid that resolves ψ hides no feature between its points.
    smooth = True

    @property
    def lifetime(self) -> tuple[float, float]:
        times = self.source.times
        return (float(times[0]), float(times[-1])) if len(times) > 1 else (-math.inf, math.inf)

    def lower(self, at: Event, diffusion: float, v_max: float | None) -> Lowered:
        """Also shorten the steps where the frames crowd, as they do about a sudden change."""
        lowered, times = super().lower(at, diffusion, v_max), self.source.times
        usual = self.source.usual_interval
        halvings = np.clip(np.floor(np.log2(usual / np.diff(times)) + 0.01), 0, _MOST_HALVINGS)
        if not halvings.any():
            return lowered
        starts = np.flatnonzero(np.diff(halvings, prepend=-1))
        rates = self.tolerance / usual * (2 ** halvings[starts] - 1)
        breaks = np.append(times[starts], times[-1])
        return replace(lowered, passing_frequency=real.piecewise(breaks, rates[None], at.t))

    def require_times(self, times: Floats | float) -> None:
        """Refuse any time at which there are no frames."""
        first, last = self.lifetime
        slack, times = 1e-9 * (last - first), np.asarray(times)
        if (outside := (times < first - slack) | (times > last + slack)).any():
            raise ValueError(
                f"t={times[outside].flat[0]:g} is outside the time for which {self.name} is known, "
                f"from {first:g} to {last:g}"
            )

    def evaluate(self, tape: Tape, points: Floats, t: Floats | float, *more: Floats) -> Floats:
        """Run a tape of the point (..., axis), the time (...) and any more inputs (...)."""
        self.require_times(t)
        static = [frames_of(own).field(0, 0) for own in self.static_sources]
        return frames_of(self.source).evaluate(tape, events(points, t, *more), t, static)

    def notes(self, duration: float, timeline: Timeline = FROM_ZERO) -> Iterator[Note]:
        """Yield what the solver has to say of its own errors."""
        for note in self.source.notes:
            yield note._replace(quantities=self.quantities)
