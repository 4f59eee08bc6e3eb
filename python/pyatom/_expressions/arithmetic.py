"""Rules for NumPy's arithmetic, comparisons and logic.

Complex arithmetic also follows the signs of zeros, as IEEE 754 and NumPy give them. They choose the
side of a branch cut: `sqrt(-4 + 0j)` is 2j, and `sqrt(-(4 + 0j))` is −2j.
"""

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from functools import cache, partial

from . import polar, real
from .complex import Complex
from .graph import Node
from .products import power_of, product
from .refusals import refusal
from .scaled import PLAIN_DEGREE, Scaled, choose
from .traced import UFUNCS, Bits, Kind, SignBits, Traced, lift

# A longer chain of operations forgets its signs, or finding them would exhaust the stack.
_MAX_SIGN_DEPTH = 64


def kind_of(*values: Traced) -> Kind:
    """Return the kind of the result of arithmetic on these values."""
    return "complex" if "complex" in [value.kind for value in values] else "real"


def sign_bits(a: Traced) -> Bits:
    """Return the conditions that the real and imaginary parts have a minus sign."""
    z = a.scaled.polar()[0]
    re, im = a.sign_bits.find() if a.sign_bits else (a.graph.zero, a.graph.zero)
    return re if z.re.equals(0) else z.re < 0, im if z.im.equals(0) else z.im < 0


def _xor(p: Node, q: Node) -> Node:
    return (p & ~q) | (q & ~p)


def _product_signs(a: Bits, b: Bits) -> Bits:
    return _xor(a[0], b[0]) & ~_xor(a[1], b[1]), _xor(a[0], b[1]) & _xor(a[1], b[0])


def _quotient_signs(a: Bits, b: Bits) -> Bits:
    """Return the signs that Smith's algorithm gives, for a divisor on the real axis."""
    ratio = _xor(*b)
    return _xor(a[0] & _xor(a[1], ratio), b[0]), _xor(a[1] & ~_xor(a[0], ratio), b[0])


def _signed(
    rule: Callable[..., Traced | Scaled], signs: Callable[..., Bits]
) -> Callable[..., Traced]:
    """Return the rule of an operation, given those of its value and of the signs of its zeros."""

    def signed(*values: Traced) -> Traced:
        result = rule(*values)
        result = result if isinstance(result, Traced) else Traced(result, kind_of(*values))
        if result.kind == "complex":
            depth = 1 + max(v.sign_bits.depth if v.sign_bits else 0 for v in values)
            if depth <= _MAX_SIGN_DEPTH:
                frozen = [value.copy() for value in values]
                result.sign_bits = SignBits(cache(lambda: signs(*map(sign_bits, frozen))), depth)
        return result

    return signed


def _equal(a: Traced, b: Traced) -> Node:
    p, q = a.scaled.value(), b.scaled.value()
    return real.equal(p.re, q.re) & real.equal(p.im, q.im)


def _truth(a: Traced) -> Node:
    """Return the condition that a value is not 0."""
    return a.node("A condition") if a.kind == "bool" else ~_equal(a, lift(0, a.graph))


def where(condition: Traced, a: Traced, b: Traced) -> Traced:
    """Choose between two traced values, as `np.where` does."""
    test = _truth(condition)
    if a.kind == b.kind == "bool":
        return Traced.of((test & _truth(a)) | (~test & _truth(b)), "bool")
    return Traced(choose(test, a.scaled, b.scaled), kind_of(a, b))


def _factor(a: Traced) -> Scaled:
    """Return a value as a factor, with a huge or tiny constant moved into the exponent."""
    number = a.scaled.number()
    extreme = number and not number.imag and not 1e-30 < abs(number) < 1e30
    if number and extreme and math.isfinite(number.real) and a.scaled.is_plain():
        return Scaled.exact(Fraction(number.real), a.graph)
    return a.scaled


def _add(a: Traced, b: Traced) -> Traced | Scaled:
    return a | b if a.kind == b.kind == "bool" else a.scaled + b.scaled


def _multiply(a: Traced, b: Traced) -> Traced | Scaled:
    for mask, other in ((a, b), (b, a)):
        if mask.kind == "bool":
            return where(mask, other, lift(False, mask.graph))
    p, q = _factor(a), _factor(b)
    return product(p, q, 1, lambda: (p * q).bounded())


def _divide(a: Traced, b: Traced) -> Scaled:
    p, q = _factor(a), _factor(b)
    return product(p, q, -1, lambda: p / q)


def _whole_power(a: Traced, power: int) -> Scaled:
    base = _factor(a)
    return power_of(base, power, lambda: base**power)


def _real_power(a: Scaled, power: float) -> Scaled:
    def plainly() -> Scaled:
        mantissa = polar.without_cancellation(a.mantissa.re) ** power
        return Scaled(Complex.of(mantissa, a.graph), a.exponent * power)

    return power_of(a, power, plainly, signed=False) if a.mantissa.re.never_negative else plainly()


def angle(a: Traced) -> Node:
    """Return the argument, which on the negative axis has the sign of the imaginary zero."""
    z = a.scaled.polar()[0]
    if a.kind == "complex" and z.im.equals(0):
        return real.where(sign_bits(a)[1], -1, 1) * z.angle()
    return z.angle()


def _log(a: Traced) -> Traced:
    mantissa, exponent = a.scaled.mantissa, a.scaled.exponent
    if a.kind != "complex":
        return Traced.of(real.log(mantissa.re) + exponent.re)
    return Traced.of(real.log(mantissa.modulus()) + exponent.re, "complex", angle(a))


def _power(a: Traced, b: Traced) -> Traced:
    kind, number = kind_of(a, b), b.scaled.number()
    if number is not None and not number.imag:
        power = number.real
        if power == 2 and a.kind == "complex":
            return UFUNCS["square"](a)
        if power.is_integer():
            return Traced(_whole_power(a, int(power)), kind)
        if kind == "real" and abs(power) <= PLAIN_DEGREE:
            return Traced(_real_power(a.scaled, power), kind)
    if kind == "real" and number is None and not a.scaled.mantissa.re.never_negative:
        exponent = b.node("A power")
        if not exponent.varies or a.scaled.number() is not None:
            # A negative number has real powers only if they are whole, as in (−1)**floor(x).
            parity = exponent - 2 * real.floor(exponent / 2)
            sign = real.where(real.equal(parity, 1), -1, math.nan)
            sign = real.where(real.equal(parity, 0) | ~(a.scaled.mantissa.re < 0), 1, sign)
            return where(b == 0, lift(1, a.graph), Traced.of(sign) * _exp(b * _log(abs(a))))
    return _exp(b * _log(Traced(a.scaled, kind, a.sign_bits)))


def _exp(a: Traced) -> Traced:
    return Traced(Scaled(Complex.of(1, a.graph), a.scaled.value()), kind_of(a))


def _absolute(a: Traced) -> Traced:
    def plainly() -> Scaled:
        return Traced.of(a.scaled.mantissa.modulus(), exponent=a.scaled.exponent.re).scaled

    return Traced(power_of(a.scaled, 1, plainly, signed=False), "real")


def _compare(test: Callable[[Node, Node], Node], a: Traced, b: Traced) -> Traced:
    return Traced.of(test(a.node("A comparison"), b.node("A comparison")), "bool")


def _logic(join: Callable[..., Node], symbol: str | None, *values: Traced) -> Traced:
    if symbol and any(value.kind != "bool" for value in values):
        raise refusal(f"{symbol} on a number", "put each comparison in brackets: (x > 0) & (x < 1)")
    return Traced.of(join(*map(_truth, values)), "bool")


def _extreme(name: str, a: Traced, b: Traced) -> Traced:
    """Return the "minimum" or the "maximum"."""
    if a.kind == b.kind == "bool":
        return UFUNCS["logical_and" if name == "minimum" else "logical_or"](a, b)
    plain = Traced.of(getattr(real, name)(a.node(name), b.node(name)))
    bounded = any(v.scaled.number() not in (None, 0) for v in (a, b))
    if bounded or (a.scaled.is_plain() and b.scaled.is_plain()):
        return plain
    # Both may be out of range, where their difference still has a sign.
    gap = (a.scaled - b.scaled).polar()[0].re
    first, second = (gap < 0, gap > 0) if name == "minimum" else (gap > 0, gap < 0)
    # At a tie the mean has the right slope, and it is NaN if either is.
    rest = choose(second, b.scaled, (a.scaled + b.scaled) * 0.5)
    return Traced(choose(first, a.scaled, rest), "real")


UFUNCS.update(
    # A sum of zeros is −0 only if both are.
    add=_signed(_add, lambda a, b: (a[0] & b[0], a[1] & b[1])),
    subtract=_signed(lambda a, b: a.scaled - b.scaled, lambda a, b: (a[0] & ~b[0], a[1] & ~b[1])),
    multiply=_signed(_multiply, _product_signs),
    divide=_signed(_divide, _quotient_signs),
    negative=_signed(lambda a: -a.scaled, lambda a: (~a[0], ~a[1])),
    square=_signed(lambda a: _whole_power(a, 2), lambda a: _product_signs(a, a)),
    conjugate=_signed(
        lambda a: a.scaled.conj() if a.kind == "complex" else +a, lambda a: (a[0], ~a[1])
    ),
    positive=Traced.copy,
    exp=_exp,
    log=_log,
    **dict.fromkeys(["power", "float_power"], _power),
    **dict.fromkeys(["absolute", "fabs"], _absolute),
    less=partial(_compare, operator.lt),
    less_equal=partial(_compare, operator.le),
    greater=partial(_compare, operator.gt),
    greater_equal=partial(_compare, operator.ge),
    equal=lambda a, b: Traced.of(_equal(a, b), "bool"),
    not_equal=lambda a, b: Traced.of(~_equal(a, b), "bool"),
    bitwise_and=partial(_logic, operator.and_, "&"),
    bitwise_or=partial(_logic, operator.or_, "|"),
    bitwise_xor=partial(_logic, _xor, "^ (a power is **)"),
    invert=partial(_logic, operator.invert, "~"),
    logical_and=partial(_logic, operator.and_, None),
    logical_or=partial(_logic, operator.or_, None),
    logical_xor=partial(_logic, _xor, None),
    logical_not=partial(_logic, operator.invert, None),
    minimum=partial(_extreme, "minimum"),
    maximum=partial(_extreme, "maximum"),
)
