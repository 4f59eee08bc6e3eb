"""The bound states of any central potential, by shooting.

With x = ln r and R = y/√r the radial equation is y″ = f y, where f = (ℓ + ½)² + 2r²(V − E).
A finite-difference eigenvalue over thirty decades of r says where the state lives. Fourth-order
Magnus steps then run outward and inward, each in its stable direction, so the logarithmic
derivative is accurate even where R is vanishingly small.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pyatom._checks import Floats

Potential = Callable[[Floats], Any]

_PROBE_OCTAVES = (-60, 40)
_PROBE_BITS = 8
# R falls by e^action between a turning point and the end of the grid: the least, and what is used.
_INNER_ACTION = (9.0, 300.0)
_OUTER_ACTION = (25.0, 80.0)
_GAUSS = 0.5 + np.array([[-1.0], [1.0]]) * math.sqrt(3) / 6


def octave_grid(low: float, high: float, bits: int) -> Floats:
    """Return the radii around [low, high] that split each octave into 2^bits equal cells."""
    shift = 52 - bits
    first, last = (int(np.float64(r).view(np.int64)) >> shift for r in (low, high))
    return (np.arange(first, last + 2, dtype=np.int64) << shift).view(np.float64)


def evaluate(potential: Potential, r: Floats, *, finite: bool = True) -> Floats:
    """Call the user's function on a flat array, and check what comes back."""
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(potential(r.ravel().copy()))
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"potential failed on an array of radii ({error}): write it with NumPy functions"
        ) from error
    if values.shape != (r.size,):
        raise ValueError(
            f"potential returned shape {values.shape} for {r.size} radii: "
            "it must return one value for each"
        )
    if values.dtype.kind not in "iuf":
        raise TypeError(
            f"potential returned values of type {values.dtype}: it must return real numbers"
        )
    if finite and not np.isfinite(values).all():
        raise _not_finite(r.ravel()[~np.isfinite(values)][0])
    return values.astype(np.float64).reshape(r.shape)


def _not_finite(r: float) -> ValueError:
    return ValueError(
        f"potential returned NaN or infinity at r = {r:.4g}: "
        "it must be finite wherever the state reaches"
    )


class _Probe(NamedTuple):
    """The potential over the longest stretch of radii on which it is finite."""

    r: Floats
    values: Floats
    l: int
    nodes: int

    @classmethod
    def of(cls, potential: Potential, l: int, nodes: int) -> "_Probe":
        r = octave_grid(2.0 ** _PROBE_OCTAVES[0], 2.0 ** _PROBE_OCTAVES[1], _PROBE_BITS)
        values = evaluate(potential, r, finite=False)
        breaks = np.array([-1, *np.flatnonzero(~np.isfinite(values)), len(r)])
        longest = np.diff(breaks).argmax()
        stretch = slice(breaks[longest] + 1, breaks[longest + 1])
        if stretch.stop - stretch.start < 1000:
            raise _not_finite(r[breaks[1]])
        return cls(r[stretch], np.clip(values[stretch], -1e100, 1e100), l, nodes)

    def f(self, energy: float) -> Floats:
        return (self.l + 0.5) ** 2 + 2 * self.r**2 * (self.values - energy)

    def rough_energy(self) -> float:
        from scipy.linalg import eigvalsh_tridiagonal

        if self.f(0.0)[0] <= 0 and self.r[0] < 1e-9:
            raise ValueError(
                f"potential falls to the centre: at r = {self.r[0]:.1g} it is below the barrier "
                f"−(l + ½)²/2r² for l={self.l}, so there is no lowest state"
            )
        gaps = np.diff(np.log(self.r))
        widths = (gaps[:-1] + gaps[1:]) / 2
        mass = 2 * widths * self.r[1:-1] ** 2
        diagonal = (1 / gaps[:-1] + 1 / gaps[1:] + widths * self.f(0.0)[1:-1]) / mass
        coupling = -1 / gaps[1:-1] / np.sqrt(mass[:-1] * mass[1:])
        # The entries span sixty decades; only bisection to a tiny tolerance resolves low levels.
        wanted = (self.nodes, self.nodes)
        return float(
            eigvalsh_tridiagonal(
                diagonal, coupling, "i", wanted, tol=1e-200, lapack_driver="stebz"
            )[0]
        )

    def domain(self, energy: float) -> tuple[float, float, float]:
        """Return the radii between which a state of this energy lives, and its fastest √−f."""
        f, r = self.f(energy), self.r
        allowed = np.flatnonzero(f <= max(0, f.min()))
        action = np.sqrt(np.maximum(f, 0)) * np.gradient(np.log(r))
        inward, outward = np.cumsum(action[allowed[0] :: -1]), np.cumsum(action[allowed[-1] :])
        if outward[-1] < _OUTER_ACTION[0]:
            if r[-1] < 2.0 ** _PROBE_OCTAVES[1]:
                raise _not_finite(r[-1] * (1 + 2.0**-_PROBE_BITS))
            raise ValueError(
                f"potential has no bound state with nodes={self.nodes} and l={self.l}: "
                "ask for fewer nodes or a lower l, or deepen the well"
            )
        if inward[-1] < _INNER_ACTION[0]:
            if r[0] > 2.0 ** _PROBE_OCTAVES[0]:
                raise _not_finite(r[0] * (1 - 2.0**-_PROBE_BITS))
            raise ValueError(
                "potential all but falls to the centre: the state reaches below r = 1e-18"
            )
        low = allowed[0] - min(np.searchsorted(inward, _INNER_ACTION[1]), len(inward) - 1)
        high = allowed[-1] + min(np.searchsorted(outward, _OUTER_ACTION[1]), len(outward) - 1)
        return max(r[low], 1e-11 * r[allowed[0]]), r[high], math.sqrt(max(1.0, -f.min()))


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


class _Steps:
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
        twist, lower = math.sqrt(3) / 12 * h**2 * (first - second), h * (first + second) / 2
        square = twist**2 + h * lower
        s, grows = np.sqrt(np.abs(square)) + 1e-300, square > 0
        even = np.where(grows, (1 + np.exp(-2 * s)) / 2, np.cos(s))
        odd = np.where(grows, -np.expm1(-2 * s) / 2, np.sin(s)) / s
        return np.array([even + odd * twist, odd * h, odd * lower, even - odd * twist, s * grows])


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
    fastest: float

    def _at(self, r: Floats) -> tuple[Floats, Floats]:
        """Return y and y′ anywhere, up to a factor, by one step from the grid."""
        index = np.clip(np.searchsorted(self.r, r) - 1, 0, len(self.r) - 2)
        # Stepping towards the larger amplitude is the stable direction.
        index += self.log_size[index] > self.log_size[index + 1]
        a, b, c, d, _ = _Steps(self.potential, self.l, self.r[index], r).matrices(self.energy)
        return a * self.y[index] + b * self.slope[index], c * self.y[index] + d * self.slope[index]

    def log_derivative(self, r: Floats) -> Floats:
        """Return R′/R."""
        y, slope = self._at(r)
        return np.asarray((slope / np.where(y == 0, 1e-100, y) - 0.5) / r)

    def nodes(self) -> Floats:
        """Return the radii of the nodes."""
        index = _zeros(self.y)
        r = (self.r[index] + self.r[index + 1]) / 2
        for _ in range(5 * bool(len(r))):
            y, slope = self._at(r)
            r = r * np.exp(-y / slope)
        return np.asarray(r)


def solve(potential: Potential, l: int, nodes: int) -> Solution:
    """Return the bound state with this many radial nodes."""
    probe = _Probe.of(potential, l, nodes)
    energy = probe.rough_energy()
    # The second pass has a grid that fits the true energy, and not the rough one.
    for _ in range(2):
        low, high, fastest = probe.domain(energy)
        bits = min(14, max(_PROBE_BITS, math.ceil(math.log2(32 * fastest))))
        # Well inside the first turning point nothing oscillates, and the coarse grid will do.
        inner = max(low, probe.r[np.argmax(probe.f(energy) <= 0)] / 4)
        grid = np.union1d(octave_grid(low, inner, _PROBE_BITS), octave_grid(inner, high, bits))
        r = _refined(potential, grid[:-1])
        solution = _shoot(potential, l, nodes, r, energy, fastest)
        energy = solution.energy
        if probe.domain(energy)[1] < 1.05 * high:
            break
    if len(_zeros(solution.y)) != nodes:
        raise ValueError(
            f"potential is too rough to resolve the state with nodes={nodes}: smooth it"
        )
    return solution


def _shoot(
    potential: Potential, l: int, nodes: int, r: Floats, guess: float, fastest: float
) -> Solution:
    from scipy.optimize import brentq

    steps = _Steps(potential, l, r[:-1], r[1:])
    meet = max(1, int(steps.f(guess)[0].argmin()))

    def sweeps(energy: float, out_to: int, in_to: int) -> tuple[Floats, Floats]:
        """Run outward, and inward in the mirrored coordinate, each from its decaying solution."""
        matrices, decay = (
            steps.matrices(energy),
            np.sqrt(np.maximum(steps.f(energy)[0, [0, -1]], 0)),
        )
        mirrored = matrices[[3, 1, 2, 0, 4], in_to:][:, ::-1]
        return _sweep(matrices[:, :out_to], decay[0]), _sweep(mirrored, decay[1])

    def excess_phase(energy: float) -> float:
        """Rises with the energy, and is zero where the two sweeps join with the right nodes."""
        phases = (
            math.pi * len(_zeros(y))
            + math.atan2(abs(y[-1]) * fastest, slope[-1] * math.copysign(1, y[-1]))
            for y, slope, _ in sweeps(energy, meet, meet)
        )
        return sum(phases) - math.pi * (nodes + 1)

    scale = (fastest / r[meet]) ** 2
    direction, stride, other = -math.copysign(1, excess_phase(guess)), 1e-5 * scale, guess
    while direction * excess_phase(other := guess + direction * stride) < 0:
        guess, stride = other, 8 * stride
        if stride > 1e6 * scale:
            raise ValueError(
                f"potential has no bound state with nodes={nodes} and l={l} that can be resolved"
            )
    energy = float(brentq(excess_phase, guess, other, xtol=1e-17 * scale, rtol=1e-15, maxiter=400))

    outward, inward = sweeps(energy, len(r), 0)
    inward = inward[:, ::-1] * [[1], [-1], [1]]
    # Both sweeps are accurate where the state is largest, whichever well that is in.
    join = int((outward[2] + inward[2]).argmax())
    inward[:2] *= np.sign(outward[:2, join] @ inward[:2, join])
    inward[2] += outward[2, join] - inward[2, join]
    y, slope, log_size = np.concatenate([outward[:, :join], inward[:, join:]], axis=1)
    return Solution(potential, l, energy, r, y, slope, log_size, fastest)
