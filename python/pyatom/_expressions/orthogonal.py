"""SciPy's orthogonal polynomials, by their recurrences: their coefficients would cancel."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from . import polar, real
from .arithmetic import kind_of
from .complex import Complex
from .refusals import refusal
from .scaled import PLAIN_DEGREE, Scaled
from .traced import UFUNCS, Traced, broadcast

# From a family's parameters and k, the (a, b, c) of p[k + 1] = (a x + b) p[k] − c p[k − 1].
Recurrence = Callable[..., tuple[float, float, float]]
_RESCALE_EVERY = 16
_MAX_DEGREE = 10_000


def _whole(value: Traced, role: str, least: int = 0) -> int:
    number = value.constant(role)
    if not (number.is_integer() and least <= number <= _MAX_DEGREE):
        raise refusal(
            f"The {role} {number:g}", f"give a whole number from {least} to {_MAX_DEGREE}"
        )
    return int(number)


def _evaluate(recurrence: Recurrence, n: Traced | int, *arguments: Traced) -> Traced:
    """Return the polynomial of degree n. The arguments are its parameters, and then x."""
    degree = n if isinstance(n, int) else _whole(n, "polynomial degree")
    parameters, x = [a.constant("polynomial's parameter") for a in arguments[:-1]], arguments[-1]
    z, graph = x.scaled.value(), x.graph
    before, now, exponent = Complex.of(0, graph), Complex.of(1, graph), Complex.of(0, graph)
    for k in range(degree):
        a, b, c = recurrence(*parameters, k)
        before, now = now, (z * a + b) * now - before * c
        if degree > PLAIN_DEGREE and (degree - 1 - k) % _RESCALE_EVERY == 0:
            size = now.size(before.size(1e-100))
            before, now, exponent = before * (1 / size), now * (1 / size), exponent + real.log(size)
    return Traced(Scaled(now, exponent), kind_of(x))


def _laguerre(alpha: float, k: int) -> tuple[float, float, float]:
    return -1 / (k + 1), (2 * k + 1 + alpha) / (k + 1), (k + alpha) / (k + 1)


def _gegenbauer(alpha: float, k: int) -> tuple[float, float, float]:
    return 2 * (k + alpha) / (k + 1), 0, (k + 2 * alpha - 1) / (k + 1)


def _jacobi(alpha: float, beta: float, k: int) -> tuple[float, float, float]:
    if k == 0:
        return (alpha + beta + 2) / 2, (alpha - beta) / 2, 0
    s = 2 * k + alpha + beta
    below = 2 * (k + 1) * (k + 1 + alpha + beta) * s
    if below == 0:
        raise refusal(f"eval_jacobi with α + β = {alpha + beta:g}", "write the polynomial out")
    a, b = (s + 1) * (s + 2) * s, (s + 1) * (alpha * alpha - beta * beta)
    return a / below, b / below, 2 * (k + alpha) * (k + beta) * (s + 2) / below


def _associated_legendre(n: int, m: int, cos: Traced, weight: Scaled) -> Any:
    """Return the associated Legendre function of order m ≥ 0 over sinᵐ, times a weight."""
    lead = Scaled.exact(Fraction((-1) ** m * math.prod(range(1, 2 * m, 2))), weight.graph)
    return Traced(lead * weight, "real") * _evaluate(partial(_gegenbauer, m + 0.5), n - m, cos)


def _orders(degree: Traced, order: Traced) -> tuple[int, int, Fraction]:
    """Return n, m and (n − |m|)!/(n + |m|)!, which is 0 if |m| > n."""
    n, m = _whole(degree, "degree"), _whole(order, "order", -_MAX_DEGREE)
    return n, m, Fraction(1, math.perm(n + abs(m), 2 * abs(m))) if abs(m) <= n else Fraction(0)


def _lpmv(order: Traced, degree: Traced, x: Traced) -> Any:
    n, m, ratio = _orders(degree, order)
    weight = Scaled.exact((-1) ** -m * ratio if m < 0 else Fraction(m <= n), x.graph)
    exact = polar.sine_squared(x.node("lpmv")) if x.kind == "real" else None
    square = (1 - x) * (1 + x) if exact is None else Traced.of(exact)
    polynomial = _associated_legendre(n, abs(m), x, weight)
    return polynomial * square ** (abs(m) // 2) * square ** (m % 2 / 2)


def _hyp1f1(a: Traced, b: Traced, x: Traced) -> Traced:
    """Return Kummer's function where it is a polynomial, which is for a = 0, −1, −2, ..."""
    degree, c = _whole(-a, "−a of hyp1f1"), b.constant("b of hyp1f1")
    if c <= 0 and c.is_integer():
        raise refusal(f"hyp1f1 with b = {c:g}", "write the polynomial out")
    return _evaluate(lambda k: (-1 / (k + c), (2 * k + c) / (k + c), k / (k + c)), degree, x)


def _sph_legendre_p(degree: Traced, order: Traced, theta: Traced) -> Any:
    n, m, ratio = _orders(degree, order)
    square = Traced(Scaled.exact(ratio * (2 * n + 1), theta.graph), "real") / (4 * math.pi)
    weight = square**0.5 * (-1 if m < 0 and m % 2 else 1)
    polynomial = _associated_legendre(n, abs(m), UFUNCS["cos"](theta), weight.scaled)
    return polynomial * abs(UFUNCS["sin"](theta)) ** abs(m)


def _sph_harm_y(degree: Traced, order: Traced, theta: Traced, phi: Traced) -> Any:
    return _sph_legendre_p(degree, order, theta) * np.exp(1j * order * phi)


_FAMILIES: dict[str, Recurrence] = {
    "hermite": lambda k: (2, 0, 2 * k),
    "hermitenorm": lambda k: (1, 0, k),
    "laguerre": partial(_laguerre, 0),
    "genlaguerre": _laguerre,
    "legendre": partial(_gegenbauer, 0.5),
    "chebyt": lambda k: (2 if k else 1, 0, 1),
    "chebyu": partial(_gegenbauer, 1),
    "gegenbauer": _gegenbauer,
    "jacobi": _jacobi,
}
UFUNCS.update(
    {f"eval_{name}": partial(_evaluate, family) for name, family in _FAMILIES.items()},
    eval_sh_legendre=lambda n, x: UFUNCS["eval_legendre"](n, 2 * x - 1),
    eval_sh_chebyt=lambda n, x: UFUNCS["eval_chebyt"](n, 2 * x - 1),
    eval_sh_chebyu=lambda n, x: UFUNCS["eval_chebyu"](n, 2 * x - 1),
    eval_chebyc=lambda n, x: 2 * UFUNCS["eval_chebyt"](n, x / 2),
    eval_chebys=lambda n, x: UFUNCS["eval_chebyu"](n, x / 2),
    hyp1f1=_hyp1f1,
    lpmv=_lpmv,
    sph_harm=lambda m, n, phi, theta: _sph_harm_y(n, m, theta, phi),
)


def call_legendre(function: Any, *args: Any, **options: Any) -> Any:
    """Evaluate `scipy.special.sph_harm_y` or a Legendre function, which are not true ufuncs."""
    from scipy import special

    rules: dict[Any, Callable[..., Any]] = {
        special.sph_harm_y: _sph_harm_y,
        special.sph_legendre_p: _sph_legendre_p,
        special.legendre_p: UFUNCS["eval_legendre"],
        special.assoc_legendre_p: lambda n, m, x: _lpmv(m, n, x),
    }
    if function not in rules or any(options.values()):
        name = getattr(function, "__name__", "This Legendre function")
        raise refusal(
            name + " with options" * bool(options), "call sph_harm_y or lpmv, with no options"
        )
    value = broadcast(rules[function], *args)
    # All but the harmonic come with a leading axis for their derivatives.
    return value if function is special.sph_harm_y else np.array([value])
