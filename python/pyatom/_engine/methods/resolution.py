"""Whether an integrand is resolved on a segment of a path, judged by interval arithmetic.

Samples cannot tell: they alias a fast oscillation, and step over a narrow peak. So each operation
of the formula is asked how far its argument ranges over the box that holds the segment.
"""

import math
from collections.abc import Container, Iterable
from functools import reduce

from pyatom._expressions import Node, real
from pyatom._expressions.graph import CONDITIONS, ancestors
from pyatom._expressions.intervals import Enclosure, substitute

JUMPING = frozenset({"lt", "le", "floor", "search"})
BREAKING = JUMPING | {"minimum", "maximum", "abs"}
# Four Gauss points integrate a sine over so many radians to 4e-6.
_RADIANS = 3.0
# An exponential below exp(−this) is left unresolved.
_NEGLIGIBLE = 40.0
# The side of a comparison is thin if its depth is less than this share of the other side's.
_THIN = 0.5
_MOST_SPLITS = 4


def _largest(values: Iterable[Node], zero: Node) -> Node:
    """Return the largest value, ignoring NaN."""
    return reduce(lambda most, value: real.where(most < value, value, most), values, zero)


def _width(box: Enclosure, value: Node) -> Node:
    low, high = box.bounds(value)
    return high - low


def _own_variation(box: Enclosure, node: Node) -> Node | float:
    """Return how far one operation is from a low polynomial of its operands."""
    first, last = node.args[0], node.args[-1]
    match node.op:
        case "exp" | "expm1":
            return _width(box, first)
        case "sin" | "cos":
            return _width(box, first) / _RADIANS
        case "atan2":
            return 2 * _width(box, node)
        case "div" | "inverse" | "log" | "log1p":
            # Against the distance to the pole or the branch point.
            operand = 1 + last if node.op == "log1p" else last
            return 2 * _width(box, operand) / box.bounds(abs(operand))[0]
        case "mul" if first is last:
            # Little for one square, but it adds up in a high power.
            return 0.1 * _width(box, first) / box.bounds(abs(first))[1]
    return 0.0


def _by_cases(exponent: Node, splits: int) -> Node:
    """Spell out the scales in an exponent, such as the a − |a| of tanh a, so that they cancel."""
    scales = [node for node in ancestors([exponent]) if node.op == "peak"]
    if not (scales and splits):
        return exponent
    a, b = scales[-1].args
    cases = (_by_cases(substitute(exponent, {scales[-1]: own}), splits - 1) for own in (a, b))
    return real.where(b < a, *cases)


def variation(box: Enclosure, value: Node, *, peaks_only: bool = False) -> Node:
    """Estimate how many times a value's own scale fits into the box, apart from jumps and kinks.

    As with bandwidths, those of factors add up, and a sum has the largest of its terms'.
    """
    exponents = (node.args[0] for node in ancestors([value]) if node.op in ("exp", "expm1"))
    value = substitute(value, {own: _by_cases(own, _MOST_SPLITS) for own in exponents})
    zero, found = value.graph.zero, dict[Node, Node]()
    for node in ancestors([value]):
        inner = [found[arg] for arg in node.args]
        if not node.args or node.op == "peak" or box.bounds(node)[0] is node:
            found[node] = zero
            continue
        if node.op == "where":
            surely, possibly = box.bounds(node.args[0])
            inner[1:] = real.where(possibly, inner[1], 0), real.where(surely, 0, inner[2])
        total = real.total(inner, zero) if node.op in ("mul", "div") else _largest(inner, zero)
        if not (peaks_only and node.op in ("sin", "cos", "atan2")):
            total = total + _largest([zero + _own_variation(box, node)], zero)
        if node.op in ("exp", "expm1"):
            total = real.where(box.bounds(node.args[0])[1] < -_NEGLIGIBLE, 0, total)
        elif node.op in CONDITIONS:
            total = real.where(_width(box, node) > 0, total, 0)
        found[node] = total
    return found[value]


def phase_range(box: Enclosure, value: Node) -> Node:
    """Return the most radians that any periodic part of a value passes through, in the box."""
    radians = {"sin": 1.0, "cos": 1.0, "floor": math.tau}
    waves = (node for node in ancestors([value]) if node.op in radians)
    return _largest((radians[own.op] * _width(box, own.args[0]) for own in waves), value.graph.zero)


def may_break(box: Enclosure, node: Node) -> Node:
    """Return whether one of the `BREAKING` operations may jump or have a kink in the box."""
    match node.op:
        case "lt" | "le":
            return box.may_change(node)
        case "floor" | "search":
            return box.may_vary(node)
        case "minimum" | "maximum":
            return box.may_change(node.args[0] < node.args[1])
    return box.may_change(node.args[0] < 0)


def may_be_thin(box: Enclosure, wider: Enclosure, value: Node, given: Container[Node]) -> Node:
    """Return whether a value may have both edges of a region in the box.

    They are the edges of two comparisons, or of one whose level has a shallow extremum there.
    Comparisons within the `given` expressions, which fold an angle or a ring, do not count.
    """
    edges = thin = value.graph.zero
    tests = (n for n in ancestors([value], given) if n.op in ("lt", "le", "minimum", "maximum"))
    for a, b in {frozenset(node.args): node.args for node in tests}.values():
        (low, high), (lowest, highest) = box.bounds(a - b), wider.bounds(a - b)
        crossed = (low < 0) & (high > 0)
        dip = (low <= lowest) & (-low < _THIN * high)
        bump = (high >= highest) & (high < -_THIN * low)
        edges, thin = edges + real.where(crossed, 1, 0), thin | (crossed & (dip | bump))
    return thin | (edges > 1)
