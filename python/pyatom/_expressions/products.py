"""Long products, which are held as sums of logarithms.

The derivatives of a product over the pairs of many particles would otherwise carry the gradient of
every partial product along, and the product itself would leave the range of a float. So each
product remembers its factors, until it has become long enough to need them.
"""

from collections.abc import Callable
from functools import reduce
from operator import mul, or_

from . import real
from .complex import Complex
from .graph import FEW_INPUTS, ancestors
from .scaled import NOTHING, Factor, Scaled

# A product stays as it is, and so exact at its zeros, unless it has both more factors than this and
# many inputs.
_FEW_FACTORS = 4
# Bounds the cost of copying the list each time that a product of few inputs grows.
_MOST_REMEMBERED = 64
_PIECEWISE = frozenset({"where", "minimum", "maximum", "floor", "lookup", "lt", "le"})


def _inputs(value: Scaled) -> int:
    parts = (x.varies for term in value.terms.items() for own in term for x in (own.re, own.im))
    return reduce(or_, parts, 0)


def _factors(value: Scaled) -> tuple[Factor, ...]:
    return value.factors or (Factor(value, 1, signed=True),)


def remembering(result: Scaled, value: Scaled, power: float, *, signed: bool = True) -> Scaled:
    """Note that a result is a power of a value, or if not `signed` of its modulus."""
    own = (Factor(f.base, f.power * power, f.signed and signed) for f in _factors(value))
    result.factors, result.length = (*own,), value.length
    return result


def _in_logarithms(factor: Factor) -> Scaled:
    """Return a factor with nothing but its sign in the mantissa."""
    base, power, signed = factor
    graph, (re, im) = base.graph, (base.mantissa.re, base.mantissa.im)
    if signed and not (re.varies or im.varies):
        return base ** int(power)
    # A constant is kept apart, so that the derivatives of every factor have the same form.
    scale = abs(re.factor) if im.equals(0) or abs(re.factor) == abs(im.factor) else 1.0
    unit, sign, angle = base.mantissa / scale, graph.one, graph.zero
    if im.equals(0):
        size = real.log(abs(unit.re))
        sign = real.unit_sign(unit.re) if signed and power % 2 else sign
    else:
        size, angle = 0.5 * real.log(unit.norm()), unit.angle()
    if any(node.op in _PIECEWISE for node in ancestors([re, im])):
        # It may be zero throughout a region, where its logarithm would have no derivative.
        size = real.where(abs(re) + abs(im) <= 0, NOTHING, size)
    size = size + real.log(graph.constant(scale)) + base.exponent.re
    phase = angle + base.exponent.im if signed else graph.zero
    return Scaled(Complex.of(sign, graph), Complex(size, phase) * power)


def product(a: Scaled, b: Scaled, power: int, plainly: Callable[[], Scaled]) -> Scaled:
    """Return a × b**power, for a power of ±1. `plainly` gives it if it is short."""
    inputs = _inputs(a), _inputs(b)
    length = sum(own.length for own, mask in zip((a, b), inputs, strict=True) if mask)
    factors = (*_factors(a), *(f._replace(power=f.power * power) for f in _factors(b)))
    is_long = length > _FEW_FACTORS and (inputs[0] | inputs[1]).bit_count() > FEW_INPUTS
    if is_long and a.terms and b.terms:
        result = reduce(mul, map(_in_logarithms, factors))
    else:
        result = plainly()
        result.factors = factors if result.terms and len(factors) <= _MOST_REMEMBERED else ()
    result.length = length or 1
    return result
