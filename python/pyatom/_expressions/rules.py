"""The table of operations: how each is built, differentiated and bounded."""

import math
from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

from . import lookup, molecular, real
from .factors import Factors
from .graph import CONDITIONS, Node

# They choose between two operands, and are differentiated as the chosen one.
BRANCHES = frozenset({"where", "minimum", "maximum"})
Derivatives = Callable[..., Sequence[Node | float]]


class Operation(NamedTuple):
    """An operation f of the operands a and b, or of a alone. Its derivatives take (f, a, b)."""

    build: Callable[..., Node]
    slopes: Derivatives = lambda *_: ()  # ∂f/∂a and ∂f/∂b
    curvatures: Derivatives = lambda *_: ()  # ∂²f/∂a², 2 ∂²f/∂a∂b and ∂²f/∂b²
    rises_from: float | None = None  # where its domain begins, if it rises with every operand


def _condition(a: Node) -> Node:
    # A stored tape may use any number as a condition, and the rules for conditions assume 0 or 1.
    return a if a.op in CONDITIONS else a > 0


def _quotient_curvatures(_: Node, a: Node, b: Node) -> Sequence[Node | float]:
    bend = 2 * (1 / b) ** 2
    return 0, -bend, a * (1 / b) * bend


def _angle_slopes(_: Node, a: Node, b: Node) -> Sequence[Node]:
    weight = real.inverse(a * a + b * b)
    return b * weight, -a * weight


def _angle_curvatures(f: Node, a: Node, b: Node) -> Sequence[Node]:
    p, q = _angle_slopes(f, a, b)
    return 2 * q * p, 2 * (q * q - p * p), -2 * q * p


def _field_derivatives(order: int) -> Derivatives:
    return lambda _, number, place: [
        lookup.part(number.value, place, *axes) * len(set(axes))
        for axes in combinations_with_replacement(range(3), order)
    ]


def modulus_of(node: Node) -> tuple[Node, ...]:
    """Return (a,) if a node is log |a|, and (a, b) if it is log (a² + b²). Otherwise nothing.

    Their derivatives are taken in a and b at once, which is cheaper, and shows what cancels.
    """
    if node.op != "log":
        return ()
    (inner,) = node.args
    squares = inner.op == "add" and all(x.op == "mul" and len({*x.args}) == 1 for x in inner.args)
    return (*(x.args[0] for x in inner.args),) if squares else inner.args * (inner.op == "abs")


def _log_slopes(f: Node, a: Node) -> Sequence[Node]:
    parts = modulus_of(f) or (a,)
    return [1 / parts[0]] if len(parts) == 1 else [2 * x * real.inverse(a) for x in parts]


def _log_curvatures(f: Node, a: Node) -> Sequence[Node]:
    p, *others = _log_slopes(f, a)
    if not others:
        return [-(p**2)]
    half = 0.5 * (others[0] * others[0] - p * p)
    return half, -2 * p * others[0], -half


_EVERYWHERE = -math.inf
OPERATIONS = {
    "add": Operation(Node.__add__, lambda f, a, b: (1, 1), rises_from=_EVERYWHERE),
    "sub": Operation(Node.__sub__, lambda f, a, b: (1, -1)),
    "mul": Operation(Node.__mul__, lambda f, a, b: (b, a), lambda f, a, b: (0, 2, 0)),
    "gate": Operation(real.gate, lambda f, a, b: (b, a), lambda f, a, b: (0, 2, 0)),
    # The quotient f itself would cost a second division where only derivatives are wanted.
    "div": Operation(
        Node.__truediv__, lambda f, a, b: (1 / b, -(a * (1 / b)) * (1 / b)), _quotient_curvatures
    ),
    "inverse": Operation(real.inverse, lambda f, a: [-f * f], lambda f, a: [2 * f**3]),
    "abs": Operation(abs, lambda f, a: [real.where(a < 0, -1, 1)]),
    "sqrt": Operation(
        real.sqrt, lambda f, a: [real.inverse(f) / 2], lambda f, a: [real.inverse(f) ** 3 / -4], 0
    ),
    "exp": Operation(real.exp, lambda f, a: [f], lambda f, a: [real.exp(a)], _EVERYWHERE),
    "expm1": Operation(
        real.expm1, lambda f, a: [real.exp(a)], lambda f, a: [real.exp(a)], _EVERYWHERE
    ),
    "log": Operation(real.log, _log_slopes, _log_curvatures, 0),
    "log1p": Operation(
        real.log1p, lambda f, a: [1 / (1 + a)], lambda f, a: [-((1 / (1 + a)) ** 2)], -1
    ),
    "sin": Operation(real.sin, lambda f, a: [real.cos(a)], lambda f, a: [-f]),
    "cos": Operation(real.cos, lambda f, a: [-real.sin(a)], lambda f, a: [-f]),
    "atan2": Operation(real.atan2, _angle_slopes, _angle_curvatures),
    "minimum": Operation(real.minimum, rises_from=_EVERYWHERE),
    "maximum": Operation(real.maximum, rises_from=_EVERYWHERE),
    "peak": Operation(real.peak),
    "floor": Operation(real.floor, rises_from=_EVERYWHERE),
    "lt": Operation(Node.__lt__),
    "le": Operation(Node.__le__),
    "eq": Operation(real.equal),
    "and": Operation(lambda a, b: _condition(a) & b),
    "or": Operation(lambda a, b: _condition(a) | b),
    "not": Operation(lambda a: ~_condition(a)),
    "where": Operation(lambda a, b, c: real.where(_condition(a), b, c)),
    "search": Operation(real.search, rises_from=_EVERYWHERE),
    "lookup": Operation(real.lookup),
    "locate": Operation(lambda t, *point: t.graph.make("locate", t, *point)),
    "spline": Operation(
        lambda number, place: lookup.part(number.value, place),
        _field_derivatives(1),
        _field_derivatives(2),
    ),
    "factorise": Operation(lambda width, *entries: width.graph.make("factorise", width, *entries)),
    # `ReversePass.laplacian` has the second derivatives of these.
    "factor": Operation(
        lambda number, matrix: matrix.graph.make("factor", number, matrix),
        lambda f, number, matrix: Factors(matrix).slopes(int(number.value)),
    ),
    "molecule": Operation(lambda sequel, *rest: sequel.graph.make("molecule", sequel, *rest)),
    "molecular": Operation(
        lambda number, node: node.graph.make("molecular", number, node),
        molecular.slopes,
        molecular.refuse_derivative,
    ),
}


def _variables(node: Node) -> tuple[Node, ...]:
    """Return the operands in which a node is differentiated: a field's point, say."""
    if first := {"spline": 1, "factor": 1, "molecular": 2}.get(node.op):
        return node.args[1].args[first:]
    return modulus_of(node) or node.args


def slopes(node: Node) -> dict[Node, Node]:
    """Return the partial derivative in each operand that varies."""
    found: dict[Node, Node] = {}
    own = OPERATIONS[node.op].slopes(node, *node.args)
    for a, slope in zip(_variables(node), own, strict=False):
        if a.varies:
            found[a] = found[a] + slope if a in found else node.graph.node(slope)
    return found


def curvatures(node: Node) -> list[tuple[Node, Node, Node | float]]:
    """Return pairs of operands with the second derivative in them, doubled for a mixed one."""
    if not (own := OPERATIONS[node.op].curvatures(node, *node.args)):
        return []
    pairs = combinations_with_replacement(_variables(node), 2)
    return [(a, b, bend) for (a, b), bend in zip(pairs, own, strict=False) if bend != 0]


def branches(node: Node) -> tuple[Node, ...]:
    """Return a branching operation as a condition and its two values."""
    if node.op == "where":
        return node.args
    # In one order, so that at a tie the minimum takes one operand and the maximum the other.
    a, b = sorted(node.args, key=lambda arg: arg.index)
    return (a < b, a, b) if node.op == "minimum" else (a < b, b, a)
