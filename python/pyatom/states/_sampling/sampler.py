"""The general sampler, which searches any density numerically."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom.states._formula import axes
from pyatom.states._formula.analysis import Analysis
from pyatom.states._formula.born import Born
from pyatom.states._formula.peaks import FARTHEST
from pyatom.states._parts.sampler import Sampler
from pyatom.states._parts.spherical import spherical_axes
from pyatom.states._parts.values import FROM_ZERO, Axis, RunConditions, Timeline

# The change in log ∫|ψ|² which shows that a search has overlooked a part of the state.
_OVERLOOKED = 0.05


class SearchingSampler(Sampler):
    """Rejection sampling from a mixture that is fitted to the density."""

    @property
    def analysis(self) -> Analysis:
        """The results of the search."""
        return self.state.evaluator.analysis

    @property
    def normalisable(self) -> bool:  # type: ignore[override]
        """Whether the state has a Born law."""
        return self.analysis.born is not None

    def _born(self, remedy: str = "") -> Born:
        if not self.analysis.born:
            ways = "" if self.space.extent else " If it holds only in a box, give that as extent=."
            raise ValueError(
                f"{self.state.name} cannot be normalised: {self.analysis.failure}.{ways}{remedy}"
            )
        return self.analysis.born

    def draw(self, seed: int, first: int, count: int, t: float = 0.0) -> Floats:
        """Return the Born starts of consecutive trajectories at a time, by rejection sampling."""
        if t and not self.state.stationary:
            later = self.state.restarted(Timeline(t))
            if self.normalisable and self.analysis.conserves and not self.state.report.absorbs:
                found = (
                    later.evaluator.analysis.sample.log_norm
                    if later.sampler.normalisable
                    else -math.inf
                )
                lost = self.analysis.sample.log_norm - found
                if lost > _OVERLOOKED:
                    raise ValueError(
                        f"only {math.exp(-lost):.0%} of the probability of {self.state.name} was "
                        f"found at t={t:g}: give an extent that holds it then, or a start"
                    )
            return later.sampler.draw(seed, first, count)
        return self.space.to_starts(self._born().sampler.draw(seed, first, count))

    @cached_property
    def size(self) -> float:
        """The rough size of the state, in Bohr radii."""
        return self.analysis.size

    def axes(self, conditions: RunConditions) -> tuple[Axis, ...]:
        """Return bins for each coordinate that hold nearly all of the state, and show its nodes."""
        if conditions.timeline != FROM_ZERO:
            return self.state.restarted(conditions.timeline).sampler.axes(
                conditions._replace(timeline=FROM_ZERO)
            )
        if self.space.spherical:
            return spherical_axes(float(f"{self.radius_holding(1 - 1e-5):.2g}"), 120, 90, 72)
        if self.analysis.born or conditions.starts is None:
            self._born(" Paths can still be run from a given start=.")
            return axes.holding(self.analysis, conditions)
        return axes.reachable(self.analysis, conditions)

    def box(self, t: float, duration: float) -> tuple[Floats, Floats] | None:
        """Return the corners of the extent at a time in a run, as it follows the probability.

        Beyond them a formula may hold copies of the state, which are no part of its Born law.
        """
        if not (self.space.extent and self.normalisable):
            return None
        return self._born().region(0.0 if self.state.stationary else duration).corners(t)

    def radius_holding(self, fraction: float) -> float:
        """Return the distance from the origin within which this share of the probability lies."""
        sample = self.analysis.sample
        squares = np.square(sample.points)
        radii = (np.sqrt(squares[:, own.axes].sum(axis=1)) for own in self.space.particles)
        return max(float(sample.quantiles(radius, [fraction])[0]) for radius in radii)

    def read_starts(self, name: str, value: Any, t: float = 0.0) -> Floats:
        """Read an argument that holds starts, and refuse those that no kernel could step from."""
        starts, width = self.space.read_starts(name, value), len(self.space.coordinates)
        if starts.shape[-1:] != (width,):
            return starts
        points = self.space.wrap(self.space.to_points(starts))
        if (beyond := self.space.past_walls(points)).any():
            raise ValueError(
                f"{name} holds the point {tuple(starts[beyond][0].tolist())}, which is beyond a "
                f"wall: keep within the extent, {self.space.extent}"
            )
        # Draws from a heavy tail may lie further out than anyone would start a path.
        far = np.abs(self.space.to_points(starts)).max(initial=0)
        if far > FARTHEST and not (far < 1e61 and self.normalisable and self._born().tail):
            raise ValueError(
                f"{checks.shown(name, value)} is out of range: keep within {FARTHEST:.2g} a0"
            )
        # A path can leave a node to either side, but not the edge of an undeclared box.
        nudges = self.state.evaluator.nudges(points)
        beside = self.space.clip(np.array([points - nudges, points + nudges]), nudges)
        sides = self.state.evaluator.expression.log_density(beside, t)
        if (outside := ~np.isfinite(sides).all(axis=0)).any():
            raise ValueError(
                f"{name} holds the point {tuple(starts[outside][0].tolist())}, at or beside which "
                "ψ is zero or undefined: start where there is probability"
            )
        return starts[0] if starts.shape == (1, width) else starts
