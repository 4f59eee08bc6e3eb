"""The functions that a real expression may hold, beside arithmetic."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .graph import Node
from .graph import sqrt as sqrt


def exp(a: Node) -> Node:
    """Return the exponential."""
    graph = a.graph
    # The exponent of a masked value chooses between constants.
    if a.core.op == "where" and all(arg.op == "constant" for arg in a.core.args[1:]):
        condition, *values = a.core.args
        return where(condition, *(graph.make("exp", a.factor * value) for value in values))
    return graph.make("exp", a)


def expm1(a: Node) -> Node:
    """Return exp(a) − 1, accurately near 0."""
    return a.graph.make("expm1", a)


def log(a: Node) -> Node:
    """Return the natural logarithm."""
    if a.op == "sqrt" and a.args[0].never_negative:
        return 0.5 * log(a.args[0])
    return a.args[0] if a.op == "exp" else a.graph.make("log", a)


def log1p(a: Node) -> Node:
    """Return log(1 + a), accurately near 0."""
    return a.graph.make("log1p", a)


def sin(a: Node) -> Node:
    """Return the sine."""
    return -a.graph.make("sin", -a) if a.factor < 0 else a.graph.make("sin", a)


def cos(a: Node) -> Node:
    """Return the cosine."""
    return a.graph.make("cos", -a if a.factor < 0 else a)


def atan2(y: Node | float, x: Node) -> Node:
    """Return the angle of the point (x, y)."""
    y = x.graph.node(y)
    return y if y.equals(0) and x.never_negative else x.graph.make("atan2", y, x)


def floor(a: Node) -> Node:
    """Return the largest integer that is at most a."""
    return a.graph.make("floor", a)


def inverse(a: Node) -> Node:
    """Return the reciprocal 1/a, but 0 at 0."""
    return a.graph.make("inverse", a.core) / a.factor


def gate(a: Node, b: Node) -> Node:
    """Return the product a b, but 0 where a is 0, even if b is NaN or infinite."""
    if a.op == "constant" or (b.op == "constant" and np.isfinite(b.value)):
        return a * b
    return a.factor * (b.factor * a.graph.make("gate", a.core, b.core))


def minimum(a: Node, b: Node | float) -> Node:
    """Return the smaller of two values, or NaN if either is."""
    return a if a is b else a.graph.make("minimum", a, a.graph.node(b))


def maximum(a: Node, b: Node | float) -> Node:
    """Return the larger of two values, or NaN if either is."""
    return a if a is b else a.graph.make("maximum", a, a.graph.node(b))


def peak(a: Node, b: Node | float) -> Node:
    """Return the larger value with its gradient stopped, for a scale that cancels in the end."""
    return a.graph.make("peak", a, a.graph.node(b))


def equal(a: Node, b: Node | float) -> Node:
    """Return the condition a = b."""
    return a.graph.make("eq", a, a.graph.node(b))


def where(condition: Node, a: Node | float, b: Node | float) -> Node:
    """Return the first value where the condition holds, else the second. The other may be NaN."""
    graph = condition.graph
    a, b = graph.node(a), graph.node(b)
    if condition.op == "not":
        condition, a, b = condition.args[0], b, a
    if condition.op == "constant" or a is b:
        return a if condition.value > 0 else b
    return graph.make("where", condition, a, b)


def sign(a: Node) -> Node:
    """Return the sign: −1, 0 or 1."""
    return where(a < 0, -1, where(a > 0, 1, a.graph.make("floor", a)))


def unit_sign(a: Node) -> Node:
    """Return −1 where a is negative, and else 1."""
    return a.graph.one if a.never_negative else where(a < 0, -1, 1)


def signed_by(node: Node) -> Node | None:
    """Return the expression whose `unit_sign` a node is, if it is one."""
    if node.op != "where" or not (node.args[1].equals(-1) and node.args[2].equals(1)):
        return None
    condition = node.args[0]
    return condition.args[0] if condition.op == "lt" and condition.args[1].equals(0) else None


def total(terms: Iterable[Node], start: Node) -> Node:
    """Return a sum, from left to right."""
    return sum(terms, start)


def dot(a: Sequence[Node], b: Sequence[Node]) -> Node:
    """Return the scalar product."""
    return total((p * q for p, q in zip(a, b, strict=True)), a[0].graph.zero)


def polynomial(coefficients: Sequence[Node | float], x: Node) -> Node:
    """Evaluate a polynomial by Horner's rule, with the highest power first."""
    result = x.graph.zero
    for coefficient in coefficients:
        result = result * x + coefficient
    return result


def search(table: Node, x: Node) -> Node:
    """Count the entries of an ascending table that are at most x."""
    if x.op == "constant":
        return x.graph.constant(float((x.graph.tables[table] <= x.value).sum()))
    return x.graph.make("search", table, x)


def lookup(table: Node, index: Node) -> Node:
    """Return an entry of a table, or its nearer end."""
    values = index.graph.tables[table]
    if (values == values[0]).all():
        return index.graph.constant(values[0])
    if index.op == "constant":
        return index.graph.constant(values[int(min(max(0, index.value), len(values) - 1))])
    return index.graph.make("lookup", table, index)


def piecewise(breaks: ArrayLike, coefficients: ArrayLike, x: Node) -> Node:
    """Return a piecewise polynomial as SciPy's `PPoly` holds it, continued past its ends.

    `coefficients[k, i]` multiplies `(x − breaks[i])**(degree − k)`, and the breaks ascend.
    """
    graph, starts = x.graph, np.asarray(breaks, float)[:-1]
    rows = np.asarray(coefficients, float)
    if rows.ndim != 2 or rows.shape[1] != len(starts) or (np.diff(starts) < 0).any():
        raise ValueError("the breaks must ascend, with a column of coefficients for each piece")
    piece = search(graph.table(starts[1:]), x) if len(starts) > 1 else graph.zero
    offset = x - lookup(graph.table(starts), piece)
    return polynomial([lookup(graph.table(row), piece) for row in rows], offset)
