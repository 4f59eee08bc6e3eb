"""What every state with a source shares, whatever its coordinates."""

import math
from collections.abc import Iterator

import numpy as np

from pyatom._base.checks import Floats
from pyatom._grid import Source, frames_of
from pyatom._tape import Tape
from pyatom._waves.formula.expression import events
from pyatom._waves.values import FROM_ZERO, Note, Timeline
from pyatom._waves.wave import Wave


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

    def require_times(self, times: Floats | float) -> None:
        """Refuse any time at which there are no frames."""
        first, last = self.lifetime
        slack, times = 1e-9 * (last - first), np.asarray(times)
        if (outside := (times < first - slack) | (times > last + slack)).any():
            raise ValueError(
                f"t={times[outside].flat[0]:g} is outside the time for which {self.name} is known, "
                f"from {first:g} to {last:g}"
            )

    def evaluate(self, tape: Tape, points: Floats, t: Floats | float) -> Floats:
        """Run a tape of the point and the time, at points (..., axis) and times (...)."""
        self.require_times(t)
        static = [frames_of(own).field(0, 0) for own in self.static_sources]
        return frames_of(self.source).evaluate(tape, events(points, t), t, static)

    def notes(self, duration: float, timeline: Timeline = FROM_ZERO) -> Iterator[Note]:
        """Yield what the solver has to say of its own errors."""
        for text in frames_of(self.source).notes(max(timeline.t0, timeline.at(duration))):
            yield Note(text, self.quantities)
