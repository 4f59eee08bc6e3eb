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


def _in_logarithms(factor: Factor) -> Scaled:
    """Return a factor with nothing but its sign in the mantissa."""
    base, power, signed = factor
    graph, (re, im) = base.graph, (base.mantissa.re, base.mantissa.im)
    sign, logarithm = re, base.exponent
    if not base.is_logarithmic:
        # A constant is kept apart, so that the derivatives of every factor have the same form.
        scale = abs(re.factor) if im.equals(0) or abs(re.factor) == abs(im.factor) else 1.0
        unit = base.mantissa / scale
        if im.equals(0):
            sign, size, angle = real.unit_sign(unit.re), real.log(abs(unit.re)), graph.zero
        else:
            sign, size, angle = graph.one, 0.5 * real.log(unit.norm()), unit.angle()
        if any(node.op in _PIECEWISE for node in ancestors([re, im])):
            # It may be zero throughout a region, where its logarithm would have no derivative.
            size = real.where(abs(re) + abs(im) <= 0, NOTHING, size)
        logarithm += Complex(size + real.log(graph.constant(scale)), angle)
    mantissa = Complex.of(sign if signed and power % 2 else 1, graph)
    return Scaled(mantissa, (logarithm if signed else Complex.of(logarithm.re, graph)) * power)


def _of_factors(factors: tuple[Factor, ...]) -> Scaled:
    result = reduce(mul, map(_in_logarithms, factors))
    result.is_logarithmic = True
    return result


def power_of(
    value: Scaled, power: float, plainly: Callable[[], Scaled], *, signed: bool = True
) -> Scaled:
    """Return a power of a value, or if not `signed` of its modulus. `plainly` gives a short one."""
    factors = (*(Factor(f.base, f.power * power, f.signed and signed) for f in _factors(value)),)
    if value.is_logarithmic:
        return _of_factors(factors)
    result = plainly()
    result.factors = factors
    return result


def product(a: Scaled, b: Scaled, power: int, plainly: Callable[[], Scaled]) -> Scaled:
    """Return a × b**power, for a power of ±1. `plainly` gives it if it is short."""
    factors = (*_factors(a), *(f._replace(power=f.power * power) for f in _factors(b)))
    is_long = (_inputs(a) | _inputs(b)).bit_count() > FEW_INPUTS and (
        sum(bool(_inputs(own.base)) for own in factors) > _FEW_FACTORS
    )
    if a.terms and b.terms and (is_long or a.is_logarithmic or b.is_logarithmic):
        return _of_factors(factors)
    result = plainly()
    result.factors = factors if result.terms and len(factors) <= _MOST_REMEMBERED else ()
    return result
