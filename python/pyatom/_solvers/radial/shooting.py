"""The bound states of any central potential, by the shooting method.

With x = ln r and R = y/√r the radial equation is y″ = f y, where f = (ℓ + ½)² + 2r²(V − E). Finite
differences over 30 decades of r first give a rough energy, and the range of the state. Then
fourth-order Magnus steps run outward and inward, each in its stable direction, so the logarithmic
derivative is accurate even where R is vanishingly small. Brent's method finds the energy at which
their Prüfer angles match.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigvalsh_tridiagonal

from pyatom._base.checks import Floats
from pyatom._solvers.radial.potential import (
    COARSE_BITS,
    Potential,
    evaluate,
    not_finite,
    octave_grid,
)

_COARSE_OCTAVES = (-60, 40)
# The WKB action between a turning point and the end of the grid: the least, and what is used.
_INNER_ACTION = (9.0, 300.0)
_OUTER_ACTION = (25.0, 80.0)
# The least f at the centre. It is zero at collapse, and ⟨T⟩ grows as its inverse root.
_LEAST_BARRIER = 1e-10
_GAUSS = 0.5 + np.array([[-1.0], [1.0]]) * math.sqrt(3) / 6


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


class _Coarse:
    """V on the coarse grid and at some more radii, over the longest range on which it is finite."""

    def __init__(self, potential: Potential, l: int, nodes: int, radii: ArrayLike) -> None:
        values = potential(r := np.union1d(coarse_radii(), radii))
        finite = longest_finite(r, values)
        self.r, self.values = r[finite], np.clip(values[finite], -1e100, 1e100)
        self.l, self.nodes = l, nodes

    def f(self, energy: float) -> Floats:
        """Return f at each radius."""
        return np.asarray((self.l + 0.5) ** 2 + 2 * self.r**2 * (self.values - energy))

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


def _refined(potential: Potential, r: Floats) -> Floats:
    """Halve the intervals that hold a jump or a kink, until it no longer matters."""
    left, right, added = r[:-1], r[1:], [r]
    for _ in range(40):
        points = left + np.linspace(0, 1, 5)[:, None] * (right - left)
        values = evaluate(potential, points)
        roughness = np.abs(np.diff(values, 4, axis=0)[0])
        rough = (roughness * right * (right - left) > 1e-11) & (
            roughness > 0.02 * np.ptp(values, axis=0)
        )
        if not 0 < rough.sum() < 10_000:
            break
        added.append(points[2, rough])
        left, right = np.append(left[rough], added[-1]), np.append(added[-1], right[rough])
    return np.unique(np.concatenate(added))


class _MagnusSteps:
    """Magnus steps between pairs of radii, in either direction."""

    def __init__(self, potential: Potential, l: int, start: Floats, end: Floats) -> None:
        self._h = np.log1p((end - start) / start)
        r = start * np.exp(_GAUSS * self._h)
        self._mass = 2 * r**2
        self._f_at_zero = (l + 0.5) ** 2 + self._mass * evaluate(potential, r)

    def f(self, energy: float) -> Floats:
        return np.asarray(self._f_at_zero - self._mass * energy)

    def matrices(self, energy: float) -> Floats:
        """Return the four entries of each step, scaled so as not to overflow, and the log scale."""
        (first, second), h = self.f(energy), self._h
        # The second term of the Magnus expansion, a commutator, is diag(c, −c).
        c, lower = math.sqrt(3) / 12 * h**2 * (first - second), h * (first + second) / 2
        square = c**2 + h * lower
        s, grows = np.sqrt(np.abs(square)) + 1e-300, square > 0
        even = np.where(grows, (1 + np.exp(-2 * s)) / 2, np.cos(s))
        odd = np.where(grows, -np.expm1(-2 * s) / 2, np.sin(s)) / s
        return np.array([even + odd * c, odd * h, odd * lower, even - odd * c, s * grows])


def _sweep(matrices: Floats, slope: float) -> Floats:
    """Return y and y′, scaled to a unit vector, and the log of the scale, after each step."""
    y, log = 1.0, 0.0
    path = [(y, slope, log)]
    for a, b, c, d, growth in matrices.T.tolist():
        y, slope = a * y + b * slope, c * y + d * slope
        size = math.hypot(y, slope) or 1e-300
        y, slope, log = y / size, slope / size, log + growth + math.log(size)
        path.append((y, slope, log))
    return np.array(path).T


def _zeros(y: Floats) -> Any:
    return np.flatnonzero(np.signbit(y[1:]) != np.signbit(y[:-1]))


@dataclass(frozen=True)
class Solution:
    """A bound state on its grid."""

    potential: Potential
    l: int
    energy: float
    r: Floats
    y: Floats
    slope: Floats
    log_size: Floats
    wavenumber: float

    @cached_property
    def values(self) -> Floats:
        """V on the grid."""
        return evaluate(self.potential, self.r)

    @cached_property
    def probabilities(self) -> Floats:
        """The probability around each radius of the grid."""
        log_density = 2 * (self.log_size + np.log(self.r))
        weights = np.exp(log_density - log_density.max()) * self.y**2 * np.gradient(np.log(self.r))
        return np.asarray(weights / weights.sum())

    @property
    def kinetic(self) -> float:
        """Roughly ⟨T⟩, the scale against which an error in the energy counts."""
        return float(abs(self.probabilities @ (self.energy - self.values)))

    def _at(self, r: Floats) -> tuple[Floats, Floats]:
        """Return y and y′ anywhere, up to a factor, by one step from the grid."""
        index = np.clip(np.searchsorted(self.r, r) - 1, 0, len(self.r) - 2)
        # Stepping towards the larger amplitude is the stable direction.
        index += self.log_size[index] > self.log_size[index + 1]
        a, b, c, d, _ = _MagnusSteps(self.potential, self.l, self.r[index], r).matrices(self.energy)
        return a * self.y[index] + b * self.slope[index], c * self.y[index] + d * self.slope[index]

    def log_derivative(self, r: Floats) -> Floats:
        """Return R′/R."""
        y, slope = self._at(r)
        return np.asarray((slope / np.where(y == 0, 1e-100, y) - 0.5) / r)

    def nodes(self) -> Floats:
        """Return the radii of the nodes, by Newton's method."""
        index = _zeros(self.y)
        r = (self.r[index] + self.r[index + 1]) / 2
        for _ in range(5 * bool(len(r))):
            y, slope = self._at(r)
            r = r * np.exp(-y / slope)
        return np.asarray(r)


def solve(potential: Potential, l: int, nodes: int, radii: ArrayLike = ()) -> Solution:
    """Return the bound state with this many radial nodes, on grids that include some radii."""
    coarse = _Coarse(potential, l, nodes, radii)
    energy = coarse.rough_energy()
    # The second pass has a grid that fits the true energy, and not the rough one.
    for _ in range(2):
        low, high, wavenumber = coarse.domain(energy)
        bits = min(14, max(COARSE_BITS, math.ceil(math.log2(32 * wavenumber))))
        # Well inside the first turning point nothing oscillates, and the coarse grid will do.
        inner = max(low, coarse.r[np.argmax(coarse.f(energy) <= 0)] / 4)
        grid = np.union1d(octave_grid(low, inner, COARSE_BITS), octave_grid(inner, high, bits))
        r = _refined(potential, np.union1d(grid[:-1], np.clip(radii, grid[0], grid[-2])))
        solution = _shoot(potential, l, nodes, r, energy, wavenumber)
        energy = solution.energy
        if coarse.domain(energy)[1] < 1.05 * high:
            break
    if len(_zeros(solution.y)) != nodes:
        raise ValueError(f"potential is too rough to resolve a state with nodes={nodes}: smooth it")
    return solution


def _shoot(
    potential: Potential, l: int, nodes: int, r: Floats, guess: float, wavenumber: float
) -> Solution:
    from scipy.optimize import brentq

    steps = _MagnusSteps(potential, l, r[:-1], r[1:])
    meet = max(1, int(steps.f(guess)[0].argmin()))

    def sweeps(energy: float, out_to: int, in_to: int) -> tuple[Floats, Floats]:
        """Run outward, and inward in the mirrored coordinate, each from its decaying solution."""
        matrices = steps.matrices(energy)
        decay = np.sqrt(np.maximum(steps.f(energy)[0, [0, -1]], 0))
        mirrored = matrices[[3, 1, 2, 0, 4], in_to:][:, ::-1]
        return _sweep(matrices[:, :out_to], decay[0]), _sweep(mirrored, decay[1])

    @cache
    def excess_phase(energy: float) -> float:
        """Return the mismatch of Prüfer angles, which rises with the energy through zero."""
        phases = (
            math.pi * len(_zeros(y))
            + math.atan2(abs(y[-1]) * wavenumber, slope[-1] * math.copysign(1, y[-1]))
            for y, slope, _ in sweeps(energy, meet, meet)
        )
        return sum(phases) - math.pi * (nodes + 1)

    scale = (wavenumber / r[meet]) ** 2
    direction, stride, other = -math.copysign(1, excess_phase(guess)), 1e-5 * scale, guess
    while direction * excess_phase(other := guess + direction * stride) < 0:
        guess, stride = other, 8 * stride
        if stride > 1e6 * scale:
            raise ValueError(
                f"potential has a well too narrow to resolve the state with nodes={nodes} and "
                f"l={l}: smooth it, or if it interpolates a table, pass the table (r, V) itself"
            )
    energy = float(brentq(excess_phase, guess, other, xtol=1e-17 * scale, rtol=1e-15, maxiter=400))

    outward, inward = sweeps(energy, len(r), 0)
    inward = inward[:, ::-1] * [[1], [-1], [1]]
    # Both sweeps are accurate where the state is largest, whichever well that is in.
    join = int((outward[2] + inward[2]).argmax())
    inward[:2] *= np.sign(outward[:2, join] @ inward[:2, join])
    inward[2] += outward[2, join] - inward[2, join]
    y, slope, log_size = np.concatenate([outward[:, :join], inward[:, join:]], axis=1)
    return Solution(potential, l, energy, r, y, slope, log_size, wavenumber)
