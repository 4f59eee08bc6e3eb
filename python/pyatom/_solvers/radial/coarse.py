"""A first estimate of a bound state's energy and range, by finite differences over 30 decades of r.

With x = ln r and R = y/√r the radial equation is y″ = f y, where f = (ℓ + ½)² + 2r²(V − E).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigvalsh_tridiagonal

from pyatom._base.checks import Floats
from pyatom._solvers.radial.potential import Potential, not_finite

_COARSE_OCTAVES = (-60, 40)
COARSE_BITS = 8
# The WKB action between a turning point and the end of the grid: the least, and what is used.
_INNER_ACTION = (9.0, 300.0)
_OUTER_ACTION = (25.0, 80.0)
# The least f at the centre. It is zero at collapse, and ⟨T⟩ grows as its inverse root.
_LEAST_BARRIER = 1e-10


def octave_grid(low: float, high: float, bits: int) -> Floats:
    """Return the radii around [low, high] that split each octave into 2^bits equal cells."""
    shift = 52 - bits
    first, last = (int(np.float64(r).view(np.int64)) >> shift for r in (low, high))
    return (np.arange(first, last + 2, dtype=np.int64) << shift).view(np.float64)


class UnboundError(ValueError):
    """The potential holds no such state."""


def coarse_radii() -> Floats:
    """Return the radii over which a state is looked for."""
    return octave_grid(2.0 ** _COARSE_OCTAVES[0], 2.0 ** _COARSE_OCTAVES[1], COARSE_BITS)


def longest_finite(r: Floats, values: Floats) -> slice:
    """Return the longest run of finite values, and refuse one of less than an octave."""
    breaks = np.array([-1, *np.flatnonzero(~np.isfinite(values)), len(r)])
    longest = np.diff(breaks).argmax()
    if breaks[longest + 1] - breaks[longest] <= 2**COARSE_BITS + 1:
        raise not_finite(r[breaks[1]])
    return slice(breaks[longest] + 1, breaks[longest + 1])


def unbounded_below(values: Floats) -> bool:
    """Say whether V on the coarse grid is still falling, with no sign of a limit, at the last."""
    return bool(values[-1] < 1.01 * values[-1 - 2**COARSE_BITS] < 0)


def collapse_message(l: int) -> str:
    """Say why there is no lowest state."""
    return (
        f"potential falls to the centre: as r → 0 it reaches the limit −{(l + 0.5) ** 2 / 2:g}/r² "
        f"for l={l}, where collapse begins"
    )


class CoarsePotential(NamedTuple):
    """The potential on the coarse grid, over the longest range on which it is finite."""

    r: Floats
    values: Floats
    l: int
    nodes: int

    @classmethod
    def of(cls, potential: Potential, l: int, nodes: int, radii: ArrayLike) -> "CoarsePotential":
        """Sample a potential, also at these radii, for the state with these quantum numbers."""
        r = np.union1d(coarse_radii(), radii)
        values = potential(r)
        finite = longest_finite(r, values)
        return cls(r[finite], np.clip(values[finite], -1e100, 1e100), l, nodes)

    def f(self, energy: float) -> Floats:
        """Return f at each radius."""
        return (self.l + 0.5) ** 2 + 2 * self.r**2 * (self.values - energy)

    def rough_energy(self) -> float:
        """Return the finite-difference eigenvalue between hard walls at the two ends."""
        if self.f(0.0)[0] <= 0 and self.r[0] < 1e-9:
            raise ValueError(collapse_message(self.l))
        gaps = np.diff(np.log(self.r))
        widths = (gaps[:-1] + gaps[1:]) / 2
        mass = 2 * widths * self.r[1:-1] ** 2
        diagonal = (1 / gaps[:-1] + 1 / gaps[1:] + widths * self.f(0.0)[1:-1]) / mass
        coupling = -1 / gaps[1:-1] / np.sqrt(mass[:-1] * mass[1:])
        # The entries span sixty decades; only Sturm bisection resolves the low levels.
        wanted, method = (self.nodes, self.nodes), {"tol": 1e-200, "lapack_driver": "stebz"}
        return float(eigvalsh_tridiagonal(diagonal, coupling, "i", wanted, **method)[0])

    def domain(self, energy: float) -> tuple[float, float, float]:
        """Return the radii between which a state of this energy lives, and its largest √−f."""
        f, r = self.f(energy), self.r
        allowed = np.flatnonzero(f <= max(0, f.min()))
        action = np.sqrt(np.maximum(f, 0)) * np.gradient(np.log(r))
        inward, outward = np.cumsum(action[allowed[0] :: -1]), np.cumsum(action[allowed[-1] :])
        if outward[-1] < _OUTER_ACTION[0]:
            if r[-1] < 2.0 ** _COARSE_OCTAVES[1]:
                raise not_finite(r[-1] * (1 + 2.0**-COARSE_BITS))
            raise self._unbound()
        if inward[-1] < _INNER_ACTION[0]:
            if r[0] > 2.0 ** _COARSE_OCTAVES[0]:
                raise not_finite(r[0] * (1 - 2.0**-COARSE_BITS))
            # Once f is constant, y is a known power of r, however slowly it falls.
            if f[0] < _LEAST_BARRIER or np.ptp(f[: 2**COARSE_BITS]) > 1e-4 * f[0]:
                raise ValueError(
                    "potential all but falls to the centre: the state has kinetic energy "
                    "below r = 1e-18 that cannot be resolved"
                )
        low = allowed[0] - min(np.searchsorted(inward, _INNER_ACTION[1]), len(inward) - 1)
        high = allowed[-1] + min(np.searchsorted(outward, _OUTER_ACTION[1]), len(outward) - 1)
        return max(r[low], 1e-11 * r[allowed[0]]), r[high], math.sqrt(max(1.0, -f.min()))

    def _unbound(self) -> UnboundError:
        if self.values[-1] <= -1e100 or unbounded_below(self.values):
            advice = "it falls without limit at large r"
        elif self.values.min() >= self.values[-1]:
            advice = "it is nowhere lower than at large r"
        else:
            lower = ["ask for fewer nodes"] * (self.nodes > 0) + ["lower l"] * (self.l > 0)
            advice = ", or ".join([*lower, "deepen the well"])
        return UnboundError(
            f"potential has no bound state with nodes={self.nodes} and l={self.l}: {advice}"
        )
