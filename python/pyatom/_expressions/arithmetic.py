"""Rules for NumPy's arithmetic, comparisons and logic."""

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from typing import Any, TypeVar

from . import polar, real, signed_zeros
from .complex import Complex
from .errors import refusal
from .graph import Node
from .scaled import PLAIN_DEGREE, Scaled, choose
from .traced import UFUNCS, Kind, Traced, lift

Rule = TypeVar("Rule", bound=Callable[..., Any])


def ufunc(*names: str) -> Callable[[Rule], Rule]:
    """Return a decorator that registers a rule for the ufuncs of these names."""

    def register(rule: Rule) -> Rule:
        UFUNCS.update(dict.fromkeys(names, rule))
        return rule

    return register


def kind_of(*values: Traced) -> Kind:
    """Return the kind of the result of arithmetic on these values."""
    return "complex" if any(value.kind == "complex" for value in values) else "real"


def truth(a: Traced) -> Node:
    """Return the condition that a value is not 0."""
    return a.node("A condition") if a.kind == "bool" else ~_equal(a, lift(0, a.scaled.graph))


def where(condition: Traced, a: Traced, b: Traced) -> Traced:
    """Choose between two traced values, as `np.where` does."""
    test = truth(condition)
    if a.kind == b.kind == "bool":
        return Traced.of((test & truth(a)) | (~test & truth(b)), "bool")
    return Traced(choose(test, a.scaled, b.scaled), kind_of(a, b))


def _factor(a: Traced) -> Scaled:
    """Return a value as a factor, with a huge or tiny constant moved into the exponent."""
    number = a.scaled.number()
    number = number if number and a.scaled.is_plain() else None
    if number and not number.imag and math.isfinite(number.real) and not 1e-30 < abs(number) < 1e30:
        return Scaled.exact(Fraction(number.real), a.scaled.graph)
    return a.scaled


@ufunc("add")
def _add(a: Traced, b: Traced) -> Traced:
    if a.kind == b.kind == "bool":
        return Traced.of(truth(a) | truth(b), "bool")
    return Traced(a.scaled + b.scaled, kind_of(a, b))


@ufunc("multiply")
def _multiply(a: Traced, b: Traced) -> Traced:
    for mask, other in ((a, b), (b, a)):
        if mask.kind == "bool":
            return where(mask, other, lift(False, mask.scaled.graph))
    return Traced((_factor(a) * _factor(b)).bounded(), kind_of(a, b))


@ufunc("exp")
def exp(a: Traced) -> Traced:
    """Return the exponential, which only moves its argument."""
    return Traced(Scaled(Complex.of(1, a.scaled.graph), a.scaled.value()), kind_of(a))


def angle(a: Traced) -> Node:
    """Return the argument, which on the negative axis has the sign of the imaginary zero."""
    z = a.scaled.polar()[0]
    if a.kind == "complex" and z.im.equals(0):
        return real.where(signed_zeros.sign_bits(a)[1], -1, 1) * z.angle()
    return z.angle()


@ufunc("log")
def log(a: Traced) -> Traced:
    """Return the logarithm, on its principal branch."""
    mantissa, exponent = a.scaled.mantissa, a.scaled.exponent
    if a.kind != "complex":
        return Traced.of(real.log(mantissa.re) + exponent.re)
    value = Complex(mantissa.log_modulus() + exponent.re, angle(a))
    return Traced(Scaled.of(value, a.scaled.graph), "complex")


@ufunc("power", "float_power")
def _power(a: Traced, b: Traced) -> Traced:
    kind, number, graph = kind_of(a, b), b.scaled.number(), a.scaled.graph
    if number is not None and not number.imag:
        power = number.real
        if power == 2 and a.kind == "complex":
            return UFUNCS["square"](a)
        if power.is_integer():
            return Traced(_factor(a) ** int(power), kind)
        if kind == "real" and abs(power) <= PLAIN_DEGREE:
            mantissa = Complex.of(polar.without_cancellation(a.scaled.mantissa.re) ** power, graph)
            return Traced(Scaled(mantissa, a.scaled.exponent * power), kind)
    if kind == "real" and number is None and not a.scaled.mantissa.re.never_negative:
        exponent = b.node("A power")
        if not exponent.varies or a.scaled.number() is not None:
            # A negative number has real powers only if they are whole, as in (−1)**floor(x).
            parity = exponent - 2 * real.floor(exponent / 2)
            sign = real.where(real.equal(parity, 1), -1, math.nan)
            sign = real.where(real.equal(parity, 0) | ~(a.scaled.mantissa.re < 0), 1, sign)
            return where(b == 0, lift(1, graph), Traced.of(sign) * exp(b * log(abs(a))))
    return exp(b * log(Traced(a.scaled, kind, a.sign_bits)))


@ufunc("absolute", "fabs")
def _absolute(a: Traced) -> Traced:
    modulus, size = a.scaled.mantissa.modulus(), a.scaled.exponent.re
    return Traced(Scaled.from_parts([modulus, size.graph.zero, size, size.graph.zero]), "real")


def _equal(a: Traced, b: Traced) -> Node:
    p, q = a.scaled.value(), b.scaled.value()
    return real.equal(p.re, q.re) & real.equal(p.im, q.im)


def _comparison(test: Callable[[Node, Node], Node]) -> Callable[[Traced, Traced], Traced]:
    return lambda a, b: Traced.of(test(a.node("A comparison"), b.node("A comparison")), "bool")


def _logic(join: Callable[..., Node], symbol: str | None) -> Callable[..., Traced]:
    def rule(*values: Traced) -> Traced:
        if symbol and any(value.kind != "bool" for value in values):
            raise refusal(
                f"{symbol} on a number", "put each comparison in brackets: (x > 0) & (x < 1)"
            )
        return Traced.of(join(*map(truth, values)), "bool")

    return rule


def _extreme(name: str, pick: Callable[[Node, Node], Node]) -> Callable[[Traced, Traced], Traced]:
    def rule(a: Traced, b: Traced) -> Traced:
        if a.kind == b.kind == "bool":
            return UFUNCS["logical_and" if name == "minimum" else "logical_or"](a, b)
        plain = Traced.of(pick(a.node(name), b.node(name)))
        bounded = any(v.scaled.number() not in (None, 0) for v in (a, b))
        if bounded or (a.scaled.is_plain() and b.scaled.is_plain()):
            return plain
        # Both may be out of range, where their difference still has a sign.
        gap = (a.scaled - b.scaled).polar()[0].re
        first = gap < 0 if name == "minimum" else gap > 0
        second = gap > 0 if name == "minimum" else gap < 0
        # At a tie the mean has the right slope, and it is NaN if either is.
        rest = choose(second, b.scaled, (a.scaled + b.scaled) * 0.5)
        return Traced(choose(first, a.scaled, rest), "real")

    return rule


UFUNCS.update(
    subtract=lambda a, b: Traced(a.scaled - b.scaled, kind_of(a, b)),
    divide=lambda a, b: Traced(_factor(a) / _factor(b), kind_of(a, b)),
    negative=lambda a: Traced(-a.scaled, kind_of(a)),
    positive=Traced.copy,
    square=lambda a: Traced(_factor(a) ** 2, kind_of(a)),
    conjugate=lambda a: Traced(a.scaled.conj(), a.kind) if a.kind == "complex" else +a,
    less=_comparison(operator.lt),
    less_equal=_comparison(operator.le),
    greater=_comparison(operator.gt),
    greater_equal=_comparison(operator.ge),
    equal=lambda a, b: Traced.of(_equal(a, b), "bool"),
    not_equal=lambda a, b: Traced.of(~_equal(a, b), "bool"),
    bitwise_and=_logic(operator.and_, "&"),
    bitwise_or=_logic(operator.or_, "|"),
    bitwise_xor=_logic(lambda p, q: (p & ~q) | (q & ~p), "^ (a power is **)"),
    invert=_logic(operator.invert, "~"),
    logical_and=_logic(operator.and_, None),
    logical_or=_logic(operator.or_, None),
    logical_xor=_logic(lambda p, q: (p & ~q) | (q & ~p), None),
    logical_not=_logic(operator.invert, None),
    minimum=_extreme("minimum", real.minimum),
    maximum=_extreme("maximum", real.maximum),
)
UFUNCS.update(
    {name: signed_zeros.tracking(UFUNCS[name], signs) for name, signs in signed_zeros.RULES.items()}
)
