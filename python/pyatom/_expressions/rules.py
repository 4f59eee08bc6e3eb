"""The first and second derivatives of each operation in its own operands."""

from itertools import combinations_with_replacement

from . import parts, real
from .graph import Node

BRANCHES = frozenset({"where", "minimum", "maximum"})


def branches(node: Node) -> tuple[Node, Node, Node]:
    """Return a branching operation as a condition and its two values."""
    if node.op == "where":
        condition, a, b = node.args
        return condition, a, b
    # In one order, so that at a tie the minimum takes one operand and the maximum the other.
    a, b = sorted(node.args, key=lambda arg: arg.index)
    return (a < b, a, b) if node.op == "minimum" else (a < b, b, a)


def slopes(node: Node) -> list[tuple[Node, Node]]:
    """Return each operand that varies, with the partial derivative in it."""
    a, b, one = node.args[0], node.args[-1], node.graph.one
    match node.op:
        case "add":
            found = [(a, one), (b, one)]
        case "sub":
            found = [(a, one), (b, -one)]
        case "mul" | "gate":
            found = [(a, 2 * a)] if a is b else [(a, b), (b, a)]
        case "div":
            # The quotient itself would cost a second division where only derivatives are wanted.
            found = [(a, 1 / b), (b, -(a * (1 / b)) * (1 / b))]
        case "atan2":
            weight = real.inverse(a * a + b * b)
            found = [(a, b * weight), (b, -a * weight)]
        case "locate":
            found = []
        case "spline":
            found = [(x, parts.derivative(node, axis)) for axis, x in parts.coordinates(node)]
        case _:
            found = [(a, _slope(node, a))]
    return [(operand, slope) for operand, slope in found if operand.varies]


def _slope(node: Node, a: Node) -> Node:
    match node.op:
        case "abs":
            return real.where(a < 0, -1, 1)
        case "sqrt":
            return 0.5 * real.inverse(node)
        case "inverse":
            return -node * node
        case "exp":
            return node
        case "expm1":
            return real.exp(a)
        case "log":
            return 1 / a
        case "log1p":
            return 1 / (1 + a)
        case "sin":
            return real.cos(a)
        case "cos":
            return -real.sin(a)
    raise NotImplementedError(node.op)


def curvatures(node: Node) -> list[tuple[Node, Node, Node]]:
    """Return pairs of operands with the second derivative in them, doubled for a mixed one."""
    a, b, two = node.args[0], node.args[-1], node.graph.constant(2)
    match node.op:
        case "mul" | "gate":
            return [(a, b, two)]
        case "div":
            bend = 2 * (1 / b) ** 2
            return [(a, b, -bend), (b, b, a * (1 / b) * bend)]
        case "atan2":
            weight = real.inverse(a * a + b * b)
            p, q = a * weight, b * weight
            return [(a, a, -2 * p * q), (b, b, 2 * p * q), (a, b, 2 * (p * p - q * q))]
        case "sqrt":
            return [(a, a, -0.25 * real.inverse(node) ** 3)]
        case "inverse":
            return [(a, a, 2 * node**3)]
        case "exp" | "expm1":
            return [(a, a, real.exp(a))]
        case "log" | "log1p":
            return [(a, a, -(_slope(node, a) ** 2))]
        case "sin" | "cos":
            return [(a, a, -node)]
        case "spline":
            pairs = combinations_with_replacement(parts.coordinates(node), 2)
            return [
                (x, y, parts.derivative(node, i, j) * (1 + (i != j))) for (i, x), (j, y) in pairs
            ]
    return []
