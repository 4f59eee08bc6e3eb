"""The meaning of each of the core's instructions, as an expression."""

from collections.abc import Callable

from . import real
from .graph import Node


def _condition(a: Node) -> Node:
    # A stored tape may use any number as a condition, and the rules for conditions assume 0 or 1.
    return a if a.op in ("lt", "le", "eq", "and", "or", "not") else a > 0


def _mul_add(a: Node, b: Node, c: Node) -> Node:
    return a * b + c


MEANINGS: dict[str, Callable[..., Node]] = {
    "constant": lambda a: a,
    **dict.fromkeys(["add", "shift"], Node.__add__),
    "sub": Node.__sub__,
    **dict.fromkeys(["mul", "scale"], Node.__mul__),
    **dict.fromkeys(["div", "over"], Node.__truediv__),
    **dict.fromkeys(["affine", "scale_add", "mul_add", "mul_shift"], _mul_add),
    "mul_sub": lambda a, b, c: a * b - c,
    "sub_mul": lambda a, b, c: c - a * b,
    **dict.fromkeys(["scale_mul", "mul_mul"], lambda a, b, c: a * (b * c)),
    **dict.fromkeys(["scale_mul_add", "scale_mul_shift"], lambda a, b, c, d: a * (b * c) + d),
    **dict.fromkeys(["blend", "dot"], lambda a, b, c, d: a * b + c * d),
    "cross": lambda a, b, c, d: a * b - c * d,
    "add_add": lambda a, b, c: a + (b + c),
    "abs": real.absolute,
    "sqrt": real.sqrt,
    "inverse": real.inverse,
    "gate": real.gate,
    "minimum": real.minimum,
    "maximum": real.maximum,
    "peak": real.peak,
    "floor": real.floor,
    "lt": Node.__lt__,
    "le": Node.__le__,
    "eq": real.equal,
    "and": lambda a, b: _condition(a) & b,
    "or": lambda a, b: _condition(a) | b,
    "not": lambda a: ~_condition(a),
    "where": lambda a, b, c: real.where(_condition(a), b, c),
    "pick": lambda a, b, c, d: real.where(a < b, c, d),
    "exp": real.exp,
    "expm1": real.expm1,
    "log": real.log,
    "log1p": real.log1p,
    "sincos": real.sin,
    "atan2": real.atan2,
    "search": real.search,
    "lookup": real.lookup,
    "locate": lambda t, *point: t.graph.make("locate", t, *point),
    "spline": lambda part, place: place.graph.make("spline", part, place),
}
