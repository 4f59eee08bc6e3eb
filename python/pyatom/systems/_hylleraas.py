"""The lowest S state of two electrons, by Rayleigh–Ritz in Hylleraas's coordinates.

With s = r₁ + r₂, t = r₁ − r₂ and u = r₁₂, the trial function is f(s, t, u) ± f(s, −t, u), where f
is e^{−inner·r₁ − outer·r₂} times a polynomial. Two exponents suit H⁻ and the triplet, in which one
electron is far outside the other.
"""

import itertools
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial.laguerre import laggauss
from numpy.polynomial.polynomial import polyval3d
from numpy.typing import NDArray

from pyatom._base.checks import Floats

# Combinations with a smaller norm than this are lost in rounding.
_DEPENDENT = 1e-12


@cache
def _powers(degree: int) -> NDArray[np.intp]:
    return np.array([p for p in itertools.product(range(degree + 1), repeat=3) if sum(p) <= degree])


@cache
def _rule(degree: int) -> tuple[Floats, Floats]:
    """Return Gauss's points and weights for e^{−a−b−c} times any integrand that can occur."""
    nodes, weights = laggauss(degree + 2)
    points, factors = (np.reshape(np.meshgrid(x, x, x), (3, -1)) for x in (nodes, weights))
    return points, factors.prod(axis=0)


def _basis(degree: int, inner: float, outer: float, r1: Floats, r2: Floats, u: Floats) -> Floats:
    """Return each term and its slopes in r₁, r₂ and u, over the exponential: [4, term, point]."""
    powers = _powers(degree).T
    tables = [np.vander(x, degree + 1, increasing=True).T for x in (r1 + r2, r1 - r2, u)]
    (s, t, v), (ds, dt, dv) = zip(
        *((x[n], n[:, None] * x[n - 1]) for x, n in zip(tables, powers, strict=True)), strict=True
    )
    value, by_s, by_t = s * t * v, ds * t * v, s * dt * v
    return np.array([value, by_s + by_t - inner * value, by_s - by_t - outer * value, s * t * dv])


def _matrices(degree: int, charge: float, inner: float, outer: float, *, swapped: bool) -> Floats:
    """Return the overlap, T and V between terms, the second with its electrons swapped or not."""
    first, second = (inner + outer,) * 2 if swapped else (2 * inner, 2 * outer)
    # In perimetric coordinates the triangle of r₁, r₂ and u has no constraint.
    rates, (points, weights) = np.array([second, first, first + second]), _rule(degree)
    a, b, c = points / rates[:, None]
    r1, r2, u = b + c, a + c, a + b
    weights = weights * r1 * r2 * u / rates.prod()
    left = right = _basis(degree, inner, outer, r1, r2, u)
    if swapped:
        right = _basis(degree, inner, outer, r2, r1, u)[[0, 2, 1, 3]]
    value, by_1, by_2, by_u = right * weights
    cos1, cos2 = ((x * x + u * u - y * y) / (2 * x * u) for x, y in ((r1, r2), (r2, r1)))
    flows = [by_1 + cos1 * by_u, by_2 + cos2 * by_u, 2 * by_u + cos1 * by_1 + cos2 * by_2]
    kinetic = sum(slope @ flow.T for slope, flow in zip(left[1:], flows, strict=True)) / 2
    potential = 1 / u - charge / r1 - charge / r2
    return np.array([left[0] @ value.T, kinetic, left[0] @ (potential * value).T])


def _lowest(degree: int, charge: float, sign: int, inner: float, outer: float) -> tuple[Any, ...]:
    """Return the factor of each term in the lowest state, and its ⟨T⟩ and ⟨V⟩."""
    direct, exchange = (
        _matrices(degree, charge, inner, outer, swapped=swapped) for swapped in (False, True)
    )
    overlap, kinetic, potential = direct + sign * exchange
    scale = 1 / np.sqrt(np.diag(direct[0]))
    norms, mixtures = np.linalg.eigh(overlap * np.outer(scale, scale))
    kept = norms > _DEPENDENT * norms[-1]
    basis = scale[:, None] * mixtures[:, kept] / np.sqrt(norms[kept])
    vector = basis @ np.linalg.eigh(basis.T @ (kinetic + potential) @ basis)[1][:, 0]
    return vector / vector[0], float(vector @ kinetic @ vector), float(vector @ potential @ vector)


def solve(charge: float, sign: int, degree: int) -> tuple[Callable[..., Any], float, float]:
    """Return ψ(r₁, r₂, u), ⟨T⟩ and ⟨V⟩ of the lowest state with this sign under exchange."""
    from scipy.optimize import minimize

    def energy(logarithms: Floats) -> float:
        return float(sum(_lowest(degree, charge, sign, *np.exp(logarithms))[1:]) / charge**2)

    guess = np.log([1.1 * charge, charge - 0.5 if sign > 0 else (charge - 0.8) / 2])
    options = {"initial_simplex": guess + 0.1 * np.eye(3, 2), "xatol": 0.01, "fatol": 1e-7}
    inner, outer = np.exp(minimize(energy, guess, method="Nelder-Mead", options=options).x).tolist()
    factors, kinetic, potential = _lowest(degree, charge, sign, inner, outer)
    # That of sⁱ tʲ uᵏ is at [i, j, k].
    coefficients = np.zeros((degree + 1,) * 3)
    coefficients[tuple(_powers(degree).T)] = factors

    def psi(r1: Any, r2: Any, u: Any) -> Any:
        s, t = r1 + r2, r1 - r2
        # Exchange only turns the sign of the odd powers of t, so both terms share the work.
        even, odd = (polyval3d(s, t * t, u, coefficients[:, first::2]) for first in (0, 1))
        direct = np.exp(-inner * r1 - outer * r2) * (even + t * odd)
        return direct + sign * np.exp(-inner * r2 - outer * r1) * (even - t * odd)

    return psi, kinetic, potential
