"""The radial and angular parts of a bound state of the Dirac equation, as expressions.

ψ = (P Ω_κ, iQ Ω_−κ)/r, where Ω is a spinor harmonic. Only arithmetic and square roots go into the
constants, so they are the same on every machine.
"""

import math
from typing import NamedTuple

from pyatom._base.unit_names import constant
from pyatom._expressions import Node, real

LIGHT = constant("c", "speed")


class Radial(NamedTuple):
    """The radial parts at one radius, with any norm."""

    # P/r and Q/r, each still to be multiplied by exp(log_scale).
    log_scale: Node
    large: Node
    small: Node
    # The logarithm of (P² + Q²)/r².
    log_density: Node
    # The local value of Dirac's β, which is 1 where there is no small part.
    beta: Node
    # The current's speed 2cPQ/(P² + Q²) where the spin is across the radius: at most c.
    speed: Node


def _harmonic(l: int, order: int, cos: Node) -> Node:
    """Return Y_ℓ^order / (sin θ)^|order| at φ = 0, by the recurrence in ℓ."""
    m = abs(order)
    if m > l:
        return cos.graph.zero
    first = math.sqrt(math.prod(1 + 0.5 / k for k in range(1, m + 1)) / (4 * math.pi))
    before, value = cos.graph.zero, cos.graph.constant(-first if order > 0 and m % 2 else first)
    ratio = 1.0
    for k in range(m + 1, l + 1):
        last, ratio = ratio, math.sqrt((4 * k * k - 1) / (k * k - m * m))
        before, value = value, ratio * (cos * value - before / last)
    return value


def spinor_harmonic(kappa: int, m: float, cos: Node) -> tuple[Node, Node]:
    """Return the two components of Ω_κm at φ = 0, over sin θ to the powers |m − ½| and |m + ½|."""
    l = kappa if kappa > 0 else -kappa - 1
    up, down = (math.sqrt((kappa + 0.5 - x) / (2 * kappa + 1)) for x in (m, -m))
    return (
        (-up if kappa > 0 else up) * _harmonic(l, round(m - 0.5), cos),
        down * _harmonic(l, round(m + 0.5), cos),
    )


class DiracOrbital:
    """A state about a point nucleus, in closed form."""

    def __init__(self, n: int, l: int, j: float, m: float, Z: float) -> None:
        self.n, self.l, self.j, self.m, self.Z = n, l, j, m, Z
        # Dirac's quantum number κ, and the degree of the radial polynomials.
        self.kappa = -l - 1 if j > l else l
        self.degree = n - abs(self.kappa)
        # The power of r with which P and Q vanish at the nucleus.
        coupling = Z / LIGHT
        self.gamma = math.sqrt(self.kappa**2 - coupling * coupling)
        # The apparent principal quantum number N, with which ψ falls as exp(−Zr/N).
        self.apparent_n = math.sqrt(n**2 - 2 * self.degree * (abs(self.kappa) - self.gamma))
        # The energy over the rest energy.
        self.epsilon = (self.degree + self.gamma) / self.apparent_n

    def closed_forms(self) -> dict[str, float]:
        """Return the means of T, V, E, r and the paths' L_z."""
        Z, N, kappa, gamma, k = self.Z, self.apparent_n, self.kappa, self.gamma, self.degree
        energy = -Z * Z / (N * N * (1 + self.epsilon))
        potential = -Z * Z * (kappa * kappa + k * gamma) / (gamma * N * N * N)
        return {
            "T": energy - potential,
            "V": potential,
            "E": energy,
            "r": ((3 * N * N - kappa * kappa) * (k + gamma) - kappa * N) / (2 * Z * N),
            "L_z": self.m * kappa * (kappa * self.epsilon - 0.5) / (self.j * (self.j + 1)),
        }

    def radial(self, r: Node) -> Radial:
        """Return the radial parts, by the recurrence of Kummer's polynomials M(−k, 2γ + 1, x)."""
        N, k, b = self.apparent_n, self.degree, 2 * self.gamma + 1
        x = (2 * self.Z / N) * r
        # Each step is divided by this, so that no polynomial overflows.
        size = real.peak(x / self.n, 1.0) if k > 4 else x.graph.one
        before, value = x.graph.zero, x.graph.one
        for i in range(k):
            before, value = value / size, (((2 * i + b) - x) * value - i * before) / size / (b + i)
        first, second = (N - self.kappa) * value, k * before
        # P is positive at the nucleus.
        sign = math.copysign(1, N - self.kappa - k)
        large = sign * (1 + self.epsilon) * (first - second)
        small = -sign * self.Z / (LIGHT * N) * (first + second)
        log_scale = (self.gamma - 1) * real.log(x) - 0.5 * x + k * real.log(size)
        norm = large * large + small * small
        beta, speed = (large * large - small * small) / norm, 2 * LIGHT * large * small / norm
        return Radial(log_scale, large, small, 2 * log_scale + real.log(norm), beta, speed)

    def angular(self, cos: Node, sin_squared: Node) -> tuple[Node, Node, Node]:
        """Return log Ω†Ω, and Ω†σΩ/Ω†Ω: its part away from the z axis over sin θ, and along it."""
        # The state with −m has the same density, and the opposite spin.
        up, down = spinor_harmonic(self.kappa, abs(self.m), cos)
        upper, lower = up * up, sin_squared * down * down
        log_density, unit = real.log(upper + lower), math.copysign(1, self.m) / (upper + lower)
        if abs(self.m) > 0.5:
            log_density += (abs(self.m) - 0.5) * real.log(sin_squared)
        return log_density, 2 * up * down * unit, (upper - lower) * unit

    def energies(self, radial: Radial, inverse_r: Node) -> dict[str, Node]:
        """Return local values whose means are T, V and E.

        Integrating the radial equations by parts gives the virial theorem E = ⟨βV⟩/(1 + ε). Unlike
        −2c² times the small part's share, that has no spike at a near-node.
        """
        potential = -self.Z * inverse_r
        energy = radial.beta * potential / (1 + self.epsilon)
        return {"T": energy - potential, "V": potential, "E": energy}
