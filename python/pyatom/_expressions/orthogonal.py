"""SciPy's orthogonal polynomials, by their recurrences: their coefficients would cancel."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from . import polar, real
from .arithmetic import kind_of, ufunc
from .complex import Complex
from .errors import refusal
from .scaled import PLAIN_DEGREE, Scaled
from .traced import UFUNCS, Traced, broadcast

# For each k, the (a, b, c) of p[k + 1] = (a x + b) p[k] − c p[k − 1].
Recurrence = Callable[[int], tuple[float, float, float]]
_RESCALE_EVERY = 16
_MAX_DEGREE = 10_000


def _whole(value: Traced, role: str, least: int = 0) -> int:
    number = value.constant(role)
    if not (number.is_integer() and least <= number <= _MAX_DEGREE):
        raise refusal(
            f"The {role} {number:g}", f"give a whole number from {least} to {_MAX_DEGREE}"
        )
    return int(number)


def _evaluate(degree: Traced | int, x: Traced, recurrence: Recurrence) -> Traced:
    degree = degree if isinstance(degree, int) else _whole(degree, "polynomial degree")
    z, graph = x.scaled.value(), x.scaled.graph
    before, now, exponent = Complex.of(0, graph), Complex.of(1, graph), Complex.of(0, graph)
    for k in range(degree):
        a, b, c = recurrence(k)
        before, now = now, (z * a + b) * now - before * c
        if degree > PLAIN_DEGREE and (degree - 1 - k) % _RESCALE_EVERY == 0:
            size = now.size(before.size(1e-100))
            before, now, exponent = before * (1 / size), now * (1 / size), exponent + real.log(size)
    return Traced(Scaled(now, exponent), kind_of(x))


def _laguerre(alpha: float) -> Recurrence:
    return lambda k: (-1 / (k + 1), (2 * k + 1 + alpha) / (k + 1), (k + alpha) / (k + 1))


def _gegenbauer(alpha: float) -> Recurrence:
    return lambda k: (2 * (k + alpha) / (k + 1), 0, (k + 2 * alpha - 1) / (k + 1))


def _jacobi(alpha: float, beta: float) -> Recurrence:
    def recurrence(k: int) -> tuple[float, float, float]:
        if k == 0:
            return (alpha + beta + 2) / 2, (alpha - beta) / 2, 0
        s = 2 * k + alpha + beta
        below = 2 * (k + 1) * (k + 1 + alpha + beta) * s
        if below == 0:
            raise refusal(f"eval_jacobi with α + β = {alpha + beta:g}", "write the polynomial out")
        a, b = (s + 1) * (s + 2) * s, (s + 1) * (alpha * alpha - beta * beta)
        return a / below, b / below, 2 * (k + alpha) * (k + beta) * (s + 2) / below

    return recurrence


def _associated_legendre(n: int, m: int, cos: Traced, weight: Scaled) -> Any:
    """Return the associated Legendre function of order m ≥ 0 over sinᵐ, times a weight."""
    lead = Scaled.exact(Fraction((-1) ** m * math.prod(range(1, 2 * m, 2))), weight.graph)
    return Traced(lead * weight, "real") * _evaluate(n - m, cos, _gegenbauer(m + 0.5))


def _orders(degree: Traced, order: Traced) -> tuple[int, int, Fraction]:
    """Return n, m and (n − |m|)!/(n + |m|)!, which is 0 if |m| > n."""
    n, m = _whole(degree, "degree"), _whole(order, "order", -_MAX_DEGREE)
    return n, m, Fraction(1, math.perm(n + abs(m), 2 * abs(m))) if abs(m) <= n else Fraction(0)


@ufunc("lpmv")
def _lpmv(order: Traced, degree: Traced, x: Traced) -> Any:
    n, m, ratio = _orders(degree, order)
    weight = Scaled.exact((-1) ** -m * ratio if m < 0 else Fraction(m <= n), x.scaled.graph)
    exact = polar.sine_squared(x.node("lpmv")) if x.kind == "real" else None
    square = (1 - x) * (1 + x) if exact is None else Traced.of(exact)
    return (
        _associated_legendre(n, abs(m), x, weight) * square ** (abs(m) // 2) * square ** (m % 2 / 2)
    )


@ufunc("hyp1f1")
def _hyp1f1(a: Traced, b: Traced, x: Traced) -> Traced:
    """Return Kummer's function where it is a polynomial, which is for a = 0, −1, −2, ..."""
    degree, c = _whole(-a, "−a of hyp1f1"), b.constant("b of hyp1f1")
    if c <= 0 and c.is_integer():
        raise refusal(f"hyp1f1 with b = {c:g}", "write the polynomial out")
    return _evaluate(degree, x, lambda k: (-1 / (k + c), (2 * k + c) / (k + c), k / (k + c)))


def _sph_legendre_p(degree: Traced, order: Traced, theta: Traced) -> Any:
    n, m, ratio = _orders(degree, order)
    square = Traced(Scaled.exact(ratio * (2 * n + 1), theta.scaled.graph), "real") / (4 * math.pi)
    weight = square**0.5 * (-1 if m < 0 and m % 2 else 1)
    return _associated_legendre(n, abs(m), UFUNCS["cos"](theta), weight.scaled) * abs(
        UFUNCS["sin"](theta)
    ) ** abs(m)


def _sph_harm_y(degree: Traced, order: Traced, theta: Traced, phi: Traced) -> Any:
    return _sph_legendre_p(degree, order, theta) * np.exp(1j * order * phi)


_FAMILIES: dict[str, Recurrence] = {
    "hermite": lambda k: (2, 0, 2 * k),
    "hermitenorm": lambda k: (1, 0, k),
    "laguerre": _laguerre(0),
    "legendre": _gegenbauer(0.5),
    "chebyt": lambda k: (2 if k else 1, 0, 1),
    "chebyu": _gegenbauer(1),
}


def _family(name: str, argument: Callable[[Traced], Traced]) -> Callable[..., Traced]:
    return lambda n, x: _evaluate(n, argument(x), _FAMILIES[name])


def _with_parameters(family: Callable[..., Recurrence]) -> Callable[..., Traced]:
    def rule(n: Traced, *rest: Traced) -> Traced:
        parameters = [value.constant("polynomial's parameter") for value in rest[:-1]]
        return _evaluate(n, rest[-1], family(*parameters))

    return rule


UFUNCS.update({f"eval_{name}": _family(name, lambda x: x) for name in _FAMILIES})
UFUNCS.update(
    {
        f"eval_sh_{name}": _family(name, lambda x: 2 * x - 1)
        for name in ("legendre", "chebyt", "chebyu")
    },
    eval_chebyc=lambda n, x: 2 * _evaluate(n, x / 2, _FAMILIES["chebyt"]),
    eval_chebys=_family("chebyu", lambda x: x / 2),
    eval_genlaguerre=_with_parameters(_laguerre),
    eval_gegenbauer=_with_parameters(_gegenbauer),
    eval_jacobi=_with_parameters(_jacobi),
    sph_harm=lambda m, n, phi, theta: _sph_harm_y(n, m, theta, phi),
)


def call_multi_ufunc(function: Any, *args: Any, **options: Any) -> Any:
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
