"""Rules for NumPy's elementary functions."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from . import polar, real
from .arithmetic import exp, kind_of, log, ufunc, where
from .complex import Complex
from .graph import Node
from .scaled import Scaled
from .signed_zeros import sign_bits
from .traced import UFUNCS, Traced, lift

_LN_2, _LN_10 = 0.6931471805599453, 2.302585092994046


def _hyperbolic(a: Node) -> tuple[Node, Node, Node]:
    """Return (c, s, e) such that cosh a = c exp(e) and sinh a = s exp(e)."""
    size = real.peak(a, -a)
    up, down = a - size, -a - size
    return (real.exp(up) + real.exp(down)) / 2, (real.expm1(up) - real.expm1(down)) / 2, size


@ufunc("sin")
def _sin(a: Traced) -> Traced:
    z = a.scaled.value()
    cosh, sinh, size = _hyperbolic(z.im)
    parts = [polar.sine(z.re) * cosh, real.cos(z.re) * sinh, size, size.graph.zero]
    return Traced(Scaled.from_parts(parts), kind_of(a))


@ufunc("cos")
def _cos(a: Traced) -> Traced:
    z = a.scaled.value()
    cosh, sinh, size = _hyperbolic(z.im)
    parts = [real.cos(z.re) * cosh, -real.sin(z.re) * sinh, size, size.graph.zero]
    return Traced(Scaled.from_parts(parts), kind_of(a))


@ufunc("sinh")
def _sinh(a: Traced) -> Traced:
    return Traced(_sin(1j * a).scaled * -1j, kind_of(a))


@ufunc("cosh")
def _cosh(a: Traced) -> Traced:
    return Traced(_cos(1j * a).scaled, kind_of(a))


@ufunc("expm1")
def _expm1(a: Traced) -> Traced:
    z = a.scaled.value()
    # exp(z) − 1 = exp(s) (expm1(z − s) − expm1(−s)), for any s.
    size = real.peak(z.re, 0)
    grown = real.expm1(z.re - size)
    re = grown * real.cos(z.im) - 2 * real.sin(z.im / 2) ** 2 - real.expm1(-size)
    parts = [re, real.exp(z.re - size) * real.sin(z.im), size, size.graph.zero]
    return Traced(Scaled.from_parts(parts), kind_of(a))


def _by_kind(name: str, on_real: Callable[[Node], Node], otherwise: Callable[[Any], Any]) -> None:
    UFUNCS[name] = lambda a: (
        otherwise(a) if a.kind == "complex" else Traced.of(on_real(a.node(name)))
    )


def _real_only(name: str, rule: Callable[..., Node]) -> None:
    UFUNCS[name] = lambda *values: Traced.of(rule(*(value.node(name) for value in values)))


def _sine_from_cosine(a: Node) -> Node:
    exact = polar.sine_squared(a)
    return real.sqrt((1 - a) * (1 + a) if exact is None else exact)


def _arcsinh(a: Node) -> Node:
    size = abs(a)
    return real.where(a < 0, -1, 1) * real.log1p(size + a * a / (1 + real.sqrt(1 + a * a)))


def _arccosh(a: Node) -> Node:
    return real.log1p(a - 1 + real.sqrt(a - 1) * real.sqrt(a + 1))


def _complex(re: Node, im: Node) -> Traced:
    return Traced(Scaled.of(Complex(re, im), re.graph), "complex")


def _arcsin_in_quadrant(x: Node, y: Node) -> tuple[Node, Node]:
    """Return arcsin(x + iy) for x, y ≥ 0, by Kahan's formula ("Branch cuts", 1987)."""
    p, q = ((_complex(re, y) ** 0.5).scaled.value() for re in (1 - x, 1 + x))
    return real.atan2(x, (p.conj() * q).re), _arcsinh((p * q).im)


def _arctanh_in_quadrant(x: Node, y: Node) -> tuple[Node, Node]:
    """Return arctanh(x + iy) for x, y ≥ 0."""
    re = real.log1p(4 * x / ((1 - x) * (1 - x) + y * y)) / 4
    return re, real.atan2(2 * y, (1 - x) * (1 + x) - y * y) / 2


def _reflected(
    in_quadrant: Callable[[Node, Node], tuple[Node, Node]], z: Traced, *, swapped: bool = False
) -> Traced:
    """Extend an odd function from the first quadrant, so that each cut takes NumPy's side.

    Swapping the real and imaginary parts turns arcsin into arcsinh, and arctanh into arctan.
    """
    value, step = z.scaled.value(), -1 if swapped else 1
    parts = in_quadrant(*(abs(value.re), abs(value.im))[::step])[::step]
    signs = (real.where(bit, -1, 1) for bit in sign_bits(z))
    return _complex(*(sign * part for sign, part in zip(signs, parts, strict=True)))


def _complex_arccosh(z: Traced) -> Any:
    return 1j * Traced.of(real.where(sign_bits(z)[1], -1, 1)) * UFUNCS["arccos"](z)


def _rint(a: Node) -> Node:
    below = real.floor(a)
    odd = below - 2 * real.floor(below / 2)
    return below + real.where(real.equal(a - below, 0.5), odd, a - below > 0.5)


def _quotient(a: Node, b: Node) -> Node:
    # A true division: a product with the reciprocal can fall just short of a whole number.
    return a.graph.make("div", a, b)


def _trunc(a: Node) -> Node:
    return real.where(a < 0, -real.floor(-a), real.floor(a))


@ufunc("sign")
def _sign(a: Traced) -> Traced:
    if a.kind == "complex":
        mantissa = a.scaled.mantissa
        unit = mantissa * real.inverse(mantissa.modulus())
        return Traced(Scaled(unit, Complex(a.scaled.graph.zero, a.scaled.exponent.im)), "complex")
    return Traced.of(real.sign(a.scaled.mantissa.re))


@ufunc("hypot")
def _hypot(a: Traced, b: Traced) -> Any:
    a.node("hypot"), b.node("hypot")
    return (a.real * a.real + b.real * b.real) ** 0.5


@ufunc("arctan2")
def _arctan2(y: Traced, x: Traced) -> Traced:
    y.node("arctan2"), x.node("arctan2")
    return Traced.of((x.scaled + y.scaled * 1j).polar()[0].angle())


def _is_nan(a: Traced) -> Traced:
    numbers = (real.equal(part, part) for part in a.scaled.parts())
    return Traced.of(~reduce(Node.__and__, numbers), "bool")


_by_kind("log1p", real.log1p, lambda z: log(1 + z))
_by_kind(
    "arcsin",
    lambda a: real.atan2(a, _sine_from_cosine(a)),
    partial(_reflected, _arcsin_in_quadrant),
)
_by_kind(
    "arccos", lambda a: real.atan2(_sine_from_cosine(a), a), lambda z: math.pi / 2 - np.arcsin(z)
)
_by_kind(
    "arctan",
    lambda a: real.atan2(a, a.graph.one),
    partial(_reflected, _arctanh_in_quadrant, swapped=True),
)
_by_kind("arcsinh", _arcsinh, partial(_reflected, _arcsin_in_quadrant, swapped=True))
_by_kind("arccosh", _arccosh, _complex_arccosh)
_by_kind(
    "arctanh",
    lambda a: (real.log1p(a) - real.log1p(-a)) / 2,
    partial(_reflected, _arctanh_in_quadrant),
)
_real_only("floor", real.floor)
_real_only("ceil", lambda a: -real.floor(-a))
_real_only("trunc", _trunc)
_real_only("rint", _rint)
_real_only("floor_divide", lambda a, b: real.floor(_quotient(a, b)))
_real_only("remainder", lambda a, b: a - b * real.floor(_quotient(a, b)))
_real_only("fmod", lambda a, b: a - b * _trunc(_quotient(a, b)))
_real_only("copysign", lambda a, b: real.where(b < 0, -1, 1) * abs(a))
UFUNCS.update(
    sqrt=lambda a: a**0.5,
    reciprocal=lambda a: 1 / a,
    cbrt=lambda a: _sign(a) * abs(a) ** (1 / 3),
    exp2=lambda a: exp(_LN_2 * a),
    log2=lambda a: log(a) / _LN_2,
    log10=lambda a: log(a) / _LN_10,
    logaddexp=lambda a, b: log(exp(a) + exp(b)),
    expit=lambda a: 1 / (1 + exp(-a)),
    tan=lambda a: _sin(a) / _cos(a),
    tanh=lambda a: _sinh(a) / _cosh(a),
    heaviside=lambda a, b: where(a == 0, b, (a > 0).astype(float)),
    fmin=lambda a, b: where(_is_nan(a), b, where(_is_nan(b), a, UFUNCS["minimum"](a, b))),
    fmax=lambda a, b: where(_is_nan(a), b, where(_is_nan(b), a, UFUNCS["maximum"](a, b))),
    isnan=_is_nan,
    isinf=lambda a: abs(a) == math.inf,
    isfinite=lambda a: abs(a) < lift(math.inf, a.scaled.graph),
    **dict.fromkeys(["deg2rad", "radians"], lambda a: a * (math.pi / 180)),
    **dict.fromkeys(["rad2deg", "degrees"], lambda a: a * (180 / math.pi)),
)
