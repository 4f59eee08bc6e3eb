"""The radial mesh, which is logarithmic at the nucleus and even far out, and its absorber."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pyatom._base.checks import Floats

# Manolopoulos's constant, for which a wave as long as the absorber is wide reflects 1%.
_ABSORPTION = 12.5


@dataclass(frozen=True)
class Mesh:
    """The radii at which s = a ln r + b √(r + core) + c r goes up by one, from `inner`.

    The three terms follow the power law at the nucleus, the Coulomb wavelength and a free wave.
    The absorber begins at `radius`, and ends at a wall just past the last point. A method with
    the argument `xp` takes arrays, or else expressions if that is `_expressions.real`.
    """

    a: float
    b: float
    c: float
    core: float
    inner: float
    radius: float
    absorber: float

    @property
    def outer(self) -> float:
        """The radius at which the absorber ends."""
        return self.radius + self.absorber

    @cached_property
    def points(self) -> int:
        """The number of radii."""
        return round(float(self.index(self.outer)))

    def with_points(self, points: int) -> "Mesh":
        """Return the mesh of the same shape with another number of radii."""
        factor = points / float(self.index(self.outer))
        return replace(self, a=self.a * factor, b=self.b * factor, c=self.c * factor)

    def index(self, r: Any, xp: Any = np) -> Any:
        """Return s, counted from the first point."""
        rise = xp.sqrt(r + self.core) - (self.inner + self.core) ** 0.5
        return self.a * xp.log(r / self.inner) + self.b * rise + self.c * (r - self.inner)

    def density(self, r: Any, xp: Any = np) -> Any:
        """Return ds/dr, the points per unit length."""
        return self.a / r + 0.5 * self.b / xp.sqrt(r + self.core) + self.c

    def density_slope(self, r: Any, xp: Any = np) -> Any:
        """Return d²s/dr²."""
        return -self.a / (r * r) - 0.25 * self.b / ((r + self.core) * xp.sqrt(r + self.core))

    def radius_at(self, index: Floats) -> Floats:
        """Invert `index` by Newton's method in ln r, in which it is convex."""
        r = np.full(np.shape(index), 2 * self.outer)
        for _ in range(200):
            step = (self.index(r) - index) / (r * self.density(r))
            r = r * np.exp(-step)
            if np.abs(step).max(initial=0) < 1e-13:
                break
        return r

    @cached_property
    def radii(self) -> Floats:
        """The points."""
        return self.radius_at(np.arange(self.points, dtype=float))

    @cached_property
    def spacings(self) -> Floats:
        """The value of dr/ds at each point."""
        return np.asarray(1 / self.density(self.radii))

    @cached_property
    def schwarzian(self) -> Floats:
        """The Schwarzian derivative of s(r), which Liouville's transformation adds to V."""
        r, second = self.radii, self.density_slope(self.radii)
        third = 2 * self.a / r**3 + 0.375 * self.b / (r + self.core) ** 2.5
        return np.asarray(third * self.spacings - 1.5 * (second * self.spacings) ** 2)

    def absorption(self, r: Any, mass: float, xp: Any = np) -> Any:
        """Return W of Manolopoulos's absorber −iW, which grows without bound to stop fast waves.

        It is held constant over the last spacing.
        """
        last = max(1 - 1 / (float(self.density(self.outer)) * self.absorber), 0.5)
        depth = xp.minimum(xp.maximum((r - self.radius) / self.absorber, 0.0), last)
        square = depth * depth
        # This is 1/(1 − x)² + 1/(1 + x)² − 2.
        shape = 2 * square * (3 - square) / ((1 - square) * (1 - square))
        return _ABSORPTION / (mass * self.absorber**2) * shape
