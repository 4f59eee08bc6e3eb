"""Rules for NumPy's elementary functions."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from . import polar, real
from .arithmetic import kind_of, sign_bits, where
from .complex import Complex
from .graph import Node
from .scaled import Scaled
from .traced import UFUNCS, Traced

_LN_2, _LN_10 = 0.6931471805599453, 2.302585092994046


def _circular(a: Traced, *, cosine: bool = False) -> Traced:
    """Return the sine or cosine, with the growth along the imaginary axis in the exponent."""
    z = a.scaled.value()
    size = real.peak(z.im, -z.im)
    up, down = z.im - size, -z.im - size
    cosh, sinh = (real.exp(up) + real.exp(down)) / 2, (real.expm1(up) - real.expm1(down)) / 2
    if cosine:
        return Traced.of(real.cos(z.re) * cosh, kind_of(a), -real.sin(z.re) * sinh, size)
    return Traced.of(polar.sine(z.re) * cosh, kind_of(a), real.cos(z.re) * sinh, size)


def _expm1(a: Traced) -> Traced:
    z = a.scaled.value()
    # exp(z) − 1 = exp(s) (expm1(z − s) − expm1(−s)), for any s.
    size = real.peak(z.re, 0)
    re = real.expm1(z.re - size) * real.cos(z.im) - 2 * real.sin(z.im / 2) ** 2 - real.expm1(-size)
    return Traced.of(re, kind_of(a), real.exp(z.re - size) * real.sin(z.im), size)


def _sine_from_cosine(a: Node) -> Node:
    exact = polar.sine_squared(a)
    return real.sqrt((1 - a) * (1 + a) if exact is None else exact)


def _arcsinh(a: Node) -> Node:
    size = abs(a)
    return real.where(a < 0, -1, 1) * real.log1p(size + a * a / (1 + real.sqrt(1 + a * a)))


def _arcsin_in_quadrant(x: Node, y: Node) -> tuple[Node, Node]:
    """Return arcsin(x + iy) for x, y ≥ 0, by Kahan's formula ("Branch cuts", 1987)."""
    p, q = ((Traced.of(re, "complex", y) ** 0.5).scaled.value() for re in (1 - x, 1 + x))
    return real.atan2(x, (p.conj() * q).re), _arcsinh((p * q).im)


def _arctanh_in_quadrant(x: Node, y: Node) -> tuple[Node, Node]:
    """Return arctanh(x + iy) for x, y ≥ 0."""
    re = real.log1p(4 * x / ((1 - x) * (1 - x) + y * y)) / 4
    return re, real.atan2(2 * y, (1 - x) * (1 + x) - y * y) / 2


def _reflected(in_quadrant: Callable[..., Any], z: Traced, *, swapped: bool = False) -> Traced:
    """Extend an odd function from the first quadrant, so that each cut takes NumPy's side.

    Swapping the real and imaginary parts turns arcsin into arcsinh, and arctanh into arctan.
    """
    value, step = z.scaled.value(), -1 if swapped else 1
    parts = in_quadrant(*(abs(value.re), abs(value.im))[::step])[::step]
    re, im = (real.where(bit, -1, 1) * part for bit, part in zip(sign_bits(z), parts, strict=True))
    return Traced.of(re, "complex", im)


def _rint(a: Node) -> Node:
    below = real.floor(a)
    odd = below - 2 * real.floor(below / 2)
    return below + real.where(real.equal(a - below, 0.5), odd, a - below > 0.5)


def _quotient(a: Node, b: Node) -> Node:
    # A true division: a product with the reciprocal can fall just short of a whole number.
    return a.graph.make("div", a, b)


def _trunc(a: Node) -> Node:
    return real.where(a < 0, -real.floor(-a), real.floor(a))


def _sign(a: Traced) -> Traced:
    if a.kind == "complex":
        mantissa = a.scaled.mantissa
        unit = mantissa * real.inverse(mantissa.modulus())
        return Traced(Scaled(unit, Complex(a.graph.zero, a.scaled.exponent.im)), "complex")
    return Traced.of(real.sign(a.scaled.mantissa.re))


def _hypot(a: Traced, b: Traced) -> Any:
    a.node("hypot"), b.node("hypot")
    return (a.real * a.real + b.real * b.real) ** 0.5


def _arctan2(y: Traced, x: Traced) -> Traced:
    y.node("arctan2"), x.node("arctan2")
    return Traced.of((x.scaled + y.scaled * 1j).polar()[0].angle())


def _is_nan(a: Traced) -> Traced:
    numbers = (real.equal(part, part) for part in a.scaled.parts())
    return Traced.of(~reduce(Node.__and__, numbers), "bool")


_ON_REALS: dict[str, Callable[..., Node]] = {
    "log1p": real.log1p,
    "arcsin": lambda a: real.atan2(a, _sine_from_cosine(a)),
    "arccos": lambda a: real.atan2(_sine_from_cosine(a), a),
    "arctan": lambda a: real.atan2(a, a.graph.one),
    "arcsinh": _arcsinh,
    "arccosh": lambda a: real.log1p(a - 1 + real.sqrt(a - 1) * real.sqrt(a + 1)),
    "arctanh": lambda a: (real.log1p(a) - real.log1p(-a)) / 2,
    "floor": real.floor,
    "ceil": lambda a: -real.floor(-a),
    "trunc": _trunc,
    "rint": _rint,
    "floor_divide": lambda a, b: real.floor(_quotient(a, b)),
    "remainder": lambda a, b: a - b * real.floor(_quotient(a, b)),
    "fmod": lambda a, b: a - b * _trunc(_quotient(a, b)),
    "copysign": lambda a, b: real.where(b < 0, -1, 1) * abs(a),
}
_ON_COMPLEX: dict[str, Callable[[Any], Traced]] = {
    "log1p": lambda z: np.log(1 + z),
    "arcsin": partial(_reflected, _arcsin_in_quadrant),
    "arccos": lambda z: math.pi / 2 - np.arcsin(z),
    "arctan": partial(_reflected, _arctanh_in_quadrant, swapped=True),
    "arcsinh": partial(_reflected, _arcsin_in_quadrant, swapped=True),
    "arccosh": lambda z: 1j * Traced.of(real.where(sign_bits(z)[1], -1, 1)) * np.arccos(z),
    "arctanh": partial(_reflected, _arctanh_in_quadrant),
}


def _by_kind(name: str, *values: Traced) -> Traced:
    if name in _ON_COMPLEX and kind_of(*values) == "complex":
        return _ON_COMPLEX[name](*values)
    return Traced.of(_ON_REALS[name](*(value.node(name) for value in values)))


UFUNCS.update(
    {name: partial(_by_kind, name) for name in _ON_REALS},
    sin=_circular,
    cos=partial(_circular, cosine=True),
    tan=lambda a: np.sin(a) / np.cos(a),
    sinh=lambda a: Traced(np.sin(1j * a).scaled * -1j, kind_of(a)),
    cosh=lambda a: Traced(np.cos(1j * a).scaled, kind_of(a)),
    tanh=lambda a: np.sinh(a) / np.cosh(a),
    arctan2=_arctan2,
    hypot=_hypot,
    sign=_sign,
    sqrt=lambda a: a**0.5,
    reciprocal=lambda a: 1 / a,
    cbrt=lambda a: _sign(a) * abs(a) ** (1 / 3),
    expm1=_expm1,
    exp2=lambda a: np.exp(_LN_2 * a),
    log2=lambda a: np.log(a) / _LN_2,
    log10=lambda a: np.log(a) / _LN_10,
    logaddexp=lambda a, b: np.log(np.exp(a) + np.exp(b)),
    expit=lambda a: 1 / (1 + np.exp(-a)),
    heaviside=lambda a, b: where(a == 0, b, (a > 0).astype(float)),
    fmin=lambda a, b: where(_is_nan(a), b, where(_is_nan(b), a, np.minimum(a, b))),
    fmax=lambda a, b: where(_is_nan(a), b, where(_is_nan(b), a, np.maximum(a, b))),
    isnan=_is_nan,
    isinf=lambda a: abs(a) == math.inf,
    isfinite=lambda a: abs(a) < math.inf,
    **dict.fromkeys(["deg2rad", "radians"], lambda a: a * (math.pi / 180)),
    **dict.fromkeys(["rad2deg", "degrees"], lambda a: a * (180 / math.pi)),
)
