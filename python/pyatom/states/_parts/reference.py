"""Exact values to compare a run with. A state need not know any."""

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from pyatom._base.checks import Floats
from pyatom._base.notes import Note
from pyatom._base.quadrature import gauss
from pyatom.states._parts import Part
from pyatom.states._parts.values import FROM_ZERO, Axis, Lobes, Timeline, Window


class Reference(Part):
    """Each default says "unknown", and callers then do without."""

    # Whether the `lobes` are parted by deep minima of the density, which paths can cross.
    near_nodes = False
    # Whether a run in which the state has a `fault` is refused. If not, it only gives no errors.
    strict = True

    @property
    def energy(self) -> float:
        """The mean energy, or NaN."""
        return self.means(0.0).get("E", math.nan)

    @property
    def lobes(self) -> tuple[Lobes, ...]:
        """The lobes between the nodal surfaces that stay put."""
        return ()

    @property
    def node_count(self) -> int:
        """The number of nodal surfaces that stay put, or an estimate."""
        return sum(len(own.weights) - 1 for own in self.lobes)

    @property
    def unreachable(self) -> tuple[str, ...]:
        """The averages that lie largely in a singular region, which no run can sample."""
        return ()

    def means(self, when: float | Window | None = None) -> dict[str, float]:
        """Return the exact averages at a time, over a window, or over all time.

        Other expectation values that pictures need may be among them. NaN means unknown.
        """
        return dict.fromkeys(self.state.report.quantities, math.nan)

    def means_over(self, windows: list[Window]) -> list[dict[str, float]]:
        """Return `means` for each window, which may be much quicker than one at a time."""
        return [self.means(window) for window in windows]

    def exact(self, names: Sequence[str]) -> dict[str, float]:
        """Return what `State.exact` gives for all time: these means, and any of its own."""
        means = self.means()
        return {name: means[name] for name in names}

    def exact_at(self, names: Sequence[str], times: Floats) -> dict[str, Floats]:
        """Return `exact` at some ascending times, as columns."""
        rows = [*map(self.means, times.tolist())]
        return {name: np.array([row[name] for row in rows], float) for name in names}

    def marginal(self, coordinate: str, values: Floats, t: float) -> Floats:
        """Return the Born density of one coordinate. NaN means unknown."""
        return np.full(len(values), np.nan)

    def masses(self, axis: Axis, windows: list[Window]) -> Floats:
        """Return the Born probability of each bin, as [window, bin]. NaN means unknown.

        The default integrates `marginal`, wherever one time stands for a whole window.
        """
        points, weights = gauss(axis.edges(), 24)

        @functools.cache
        def at(t: float) -> Floats:
            density = self.marginal(axis.name, points.ravel(), t).reshape(points.shape)
            return np.asarray((weights * density).sum(axis=1))

        found = np.full((len(windows), axis.bins), np.nan)
        for row, window in zip(found, windows, strict=True):
            if self.state.stationary or window.samples == 1:
                row[:] = at(0.0 if self.state.stationary else window.start)
        return found

    def survival(self, windows: list[Window]) -> Floats:
        """Return the mean probability, in each window, that no absorber has removed."""
        return np.ones(len(windows))

    def fault(
        self, duration: float, timeline: Timeline, diffusion: float, noticeable: float = 1.0
    ) -> str | None:
        """Say why paths would leave the Born law in a run of this length, if they would.

        A state may misplace some probability, but no more than is `noticeable`.
        """
        return None

    def notes(self, duration: float, timeline: Timeline = FROM_ZERO) -> Iterator[Note]:
        """Yield the state's own notes for a run of this length."""
        return iter(())
