"""SciPy's Bessel, Airy and error functions of a real argument.

Each is a power series near 0, a piecewise Chebyshev interpolant of SciPy's values further out, and
Hankel's asymptotic expansion beyond that (DLMF 10.2, 10.17 and 10.40). Exponential growth and decay
stay in the exponent.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from pyatom._base.checks import Floats

from . import real
from .refusals import refusal
from .traced import UFUNCS, Traced, broadcast

MAX_ORDER = 100
_DEGREE = 14
_SERIES_END, _SERIES_TERMS = 2.0, 12
_HANKEL_START, _HANKEL_TERMS = 25.0, 20
_AIRY_END = 12.0
# The sign of x in the exponent of each kind of Bessel function.
_GROWTH = {"j": 0, "y": 0, "i": 1, "k": -1}


def _scipy(name: str) -> Any:
    from scipy import special

    return getattr(special, name)


def _interpolated(function: Callable[[Floats], Floats], breaks: Any, x: Traced) -> Traced:
    """Return a function's Chebyshev interpolant on each piece between the breaks."""
    widths, nodes = np.diff(breaks), (1 + np.polynomial.chebyshev.chebpts1(_DEGREE + 1)) / 2
    powers = np.linalg.solve(np.vander(nodes), function(breaks[:-1] + widths * nodes[:, None]))
    rows = powers / np.vander(widths, _DEGREE + 1).T
    return Traced.of(real.piecewise(breaks, rows, x.node("A special function")))


def _breaks(start: float, end: float, share: float, widest: float = math.inf) -> Floats:
    """Return breaks from start to end, whose pieces span at most a share of their place."""
    breaks = [start]
    while breaks[-1] < end:
        breaks.append(breaks[-1] + min(share * breaks[-1], widest))
    return np.array(breaks)


def _series(ratios: list[float], x: Traced) -> Traced:
    """Return the power series that begins with 1, and whose coefficients have these ratios."""
    coefficients = list(accumulate(ratios, lambda a, b: a * b, initial=1.0))
    return Traced.of(real.polynomial(coefficients[::-1], x.node("A special function")))


def _ascending(kind: str, order: float, x: Traced) -> Traced:
    """Return the ascending series of a Bessel function, without its leading power."""
    sign = 1 if _GROWTH[kind] else -1
    return _series([sign / (4 * k * (k + order)) for k in range(1, _SERIES_TERMS)], x * x)


def _hankel(kind: str, order: float, x: Traced) -> Any:
    """Return Hankel's expansion of a Bessel function for large x."""
    ratios = [(4 * order**2 - (2 * k - 1) ** 2) / (8 * k) for k in range(1, _HANKEL_TERMS)]
    if growth := _GROWTH[kind]:
        weight = math.sqrt(math.pi**-growth / 2)
        return weight * _series(ratios, -growth / x) / x**0.5 * np.exp(growth * x)
    pairs, step = [a * b for a, b in pairwise(ratios)], -1 / (x * x)
    p, q = _series(pairs[::2], step), ratios[0] / x * _series(pairs[1::2], step)
    phase = x - (order / 2 + (0.25 if kind == "j" else 0.75)) * math.pi
    return (p * np.cos(phase) - q * np.sin(phase)) * math.sqrt(2 / math.pi) / x**0.5


def _away_from_zero(kind: str, order: float, x: Traced) -> Any:
    """Return a Bessel function of an order ≥ 0, for x beyond the reach of its series."""
    growth, end = _GROWTH[kind], max(_HANKEL_START, order**2 / 2)
    breaks = _breaks(_SERIES_END, end, 1 / max(4, order), math.inf if growth else 2.0)
    table = _interpolated(partial(_scipy(kind + ("ve" if growth else "v")), order), breaks, x)
    return np.where(x < end, table * np.exp(growth * x), _hankel(kind, order, x))


def _regular(kind: str, order: float, power: float, x: Traced) -> Any:
    """Return J or I, times x^(power − order) so that it begins with that power."""
    near = _ascending(kind, order, x) * x**power * (0.5**order / math.gamma(order + 1))
    far = _away_from_zero(kind, order, abs(x)) * abs(x) ** (power - order)
    far = np.where(x < 0, {0.0: 1, 1.0: -1}.get(power % 2, math.nan), 1) * far
    return np.where(abs(x) < _SERIES_END, near, far)


def _singular(kind: str, order: float, x: Traced) -> Any:
    """Return Y or K, which have a pole or a logarithm at 0."""
    if order >= _SERIES_TERMS:
        # The logarithmic terms are below rounding.
        weight = math.gamma(order) * 2**order * (0.5 if kind == "k" else -1 / math.pi)
        near = _ascending(kind, -order, x) * np.where(x < 0, math.nan, weight)
    else:
        function, top = _scipy(f"{kind}v"), math.log(_SERIES_END)
        breaks = top + 1 - _breaks(1.0, 500 / max(order, 1), 0.2)[::-1]
        near = _interpolated(
            lambda s: function(order, np.exp(s)) * np.exp(s) ** order,
            breaks,
            np.maximum(np.log(x), breaks[0]),
        )
    if order == 0:
        # The table of the logarithm ends short of 0.
        near = np.where(x == 0, math.inf if kind == "k" else -math.inf, near)
    return np.where(x < _SERIES_END, near * x**-order, _away_from_zero(kind, order, x))


def _turn(order: float) -> complex:
    """Return exp(iπ order), exactly at the multiples of ½."""
    return complex(_scipy("cosdg")(180 * order), _scipy("sindg")(180 * order))


def _bessel(kind: str, order: float, x: Traced) -> Any:
    if order >= 0 or kind == "k":
        return _regular(kind, order, order, x) if kind in "ji" else _singular(kind, abs(order), x)
    # The reflection formulas, DLMF 10.4.7 and 10.27.2.
    cos, sin = _turn(-order).real, _turn(-order).imag
    weights = {
        "j": {"j": cos, "y": -sin},
        "y": {"y": cos, "j": sin},
        "i": {"i": 1, "k": 2 / math.pi * sin},
    }
    return sum(w * _bessel(own, -order, x) for own, w in weights[kind].items() if w)


def _hankel_function(sign: int, order: float, x: Traced) -> Any:
    """Return J ± iY, continued to x < 0 from above the real axis (DLMF 10.11)."""
    j, y, turn = _bessel("j", order, abs(x)), _bessel("y", order, abs(x)), _turn(order)
    continued = (turn - 2 * sign * turn.real) * j + sign * 1j * turn.conjugate() * y
    return np.where(x < 0, continued, j + sign * 1j * y)


def _scaled_bessel(kind: str, order: float, x: Traced) -> Any:
    return _bessel(kind, order, x) * np.exp(-_GROWTH[kind] * abs(x))


def _spherical(kind: str, n: float, x: Traced) -> Any:
    if kind in "ji":
        return math.sqrt(math.pi / 2) * _regular(kind, n + 0.5, n, x)
    # The reflection formulas of DLMF 10.47.
    value = math.sqrt(math.pi / 2) * _singular(kind, n + 0.5, abs(x)) / abs(x) ** 0.5
    value = value if n % 2 else np.where(x < 0, -1, 1) * value
    if kind == "k":
        return np.where(x < 0, value - math.pi * _spherical("i", n, abs(x)), value)
    return value


def spherical_bessel(kind: str, n: Any, z: Any, derivative: bool = False) -> Any:
    """Evaluate SciPy's `spherical_jn`, or its kin for the kinds y, i and k."""

    def rule(n: float, x: Traced) -> Any:
        if n < 0 or not n.is_integer():
            raise refusal(f"spherical_{kind}n of order {n:g}", "give a whole number from 0")
        if not derivative:
            return _spherical(kind, n, x)
        # DLMF 10.51.1 and 10.51.4.
        below = n * _spherical(kind, n - 1, x) if n else 0
        above = (n + 1) * _spherical(kind, n + 1, x) * (1 if _GROWTH[kind] else -1)
        return (below + above) * ((-1 if kind == "k" else 1) / (2 * n + 1))

    return broadcast(partial(_on_reals, f"spherical_{kind}n", rule), n, z)


def _airy(x: Traced) -> tuple[Any, ...]:
    """Return Ai, Ai′, Bi and Bi′, which far from 0 are Bessel functions (DLMF 9.6)."""
    root = math.sqrt(3)
    size, breaks = abs(x), np.arange(-_AIRY_END, _AIRY_END + 0.1, 0.5)
    zeta = 2 / 3 * size**1.5
    j, y, i, k = (size**0.5 * _hankel(kind, 1 / 3, zeta) for kind in "jyik")
    dj, dy, di, dk = (size * _hankel(kind, 2 / 3, zeta) for kind in "jyik")
    left = (j - y / root, dj + dy / root, -j / root - y, dj / root - dy)
    right = (k / math.pi, -dk / math.pi, 2 * i, 2 * di)

    def one(place: int) -> Any:
        table = _interpolated(lambda s: _scipy("airy")(s)[place], breaks, x)
        far = np.where(x < 0, left[place] / 2, right[place] / root)
        return np.where(size < _AIRY_END, table, far)

    return tuple(map(one, range(4)))


def _erfc(x: Traced) -> Any:
    """Return erfc, from a table of the smooth function (1 + |x|) erfcx |x| of 1/(1 + |x|)."""
    share = 1 / (1 + abs(x))
    table = _interpolated(lambda u: _scipy("erfcx")(1 / u - 1) / u, np.linspace(0, 1, 9), share)
    tail = share * table * np.exp(-x * x)
    return np.where(x < 0, 2 - tail, tail)


def _erf(x: Traced) -> Any:
    far = np.where(x < 0, -1, 1) * (1 - _erfc(abs(x)))
    ratios = [-(2 * k - 1) / (k * (2 * k + 1)) for k in range(1, _SERIES_TERMS + 1)]
    return np.where(abs(x) < 0.5, 2 / math.sqrt(math.pi) * x * _series(ratios, x * x), far)


def _on_reals(name: str, rule: Callable[..., Any], *values: Traced) -> Any:
    """Apply a rule to its order as a number, if it has one, and to its real argument."""
    orders, x = [own.constant("Bessel function's order") for own in values[:-1]], values[-1]
    if orders and not abs(orders[0]) <= MAX_ORDER + 1:
        raise refusal(f"A Bessel function of order {orders[0]:g}", f"keep it within ±{MAX_ORDER}")
    if x.kind == "complex":
        raise refusal(f"{name} of a complex value", "give it a real argument")
    return rule(*orders, x.astype(float))


_RULES: dict[str, Callable[..., Any]] = {
    "airy": _airy,
    "erf": _erf,
    "erfc": _erfc,
    "hankel1": partial(_hankel_function, 1),
    "hankel2": partial(_hankel_function, -1),
    # These truncate their order. SciPy's `jn` is only a name for `jv`.
    "yn": lambda order, x: _bessel("y", math.trunc(order), x),
    "kn": lambda order, x: _bessel("k", math.trunc(order), x),
    **{
        kind + order + scaled: partial(rule, kind, *fixed)
        for kind in _GROWTH
        for order, fixed in (("v", ()), ("0", (0,)), ("1", (1,)))
        for scaled, rule in (("", _bessel), ("e", _scaled_bessel))
    },
}
UFUNCS.update({name: partial(_on_reals, name, rule) for name, rule in _RULES.items()})
