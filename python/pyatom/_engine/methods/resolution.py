"""Whether an integrand is resolved on a segment of a path, judged by interval arithmetic.

Samples cannot tell: they alias a fast oscillation, and step over a narrow peak. So each operation
of the formula is asked how far its argument ranges over the box that holds the segment.
"""

import math
from collections.abc import Container, Iterable
from functools import reduce
from typing import NamedTuple

from pyatom._expressions import Node, real
from pyatom._expressions.graph import CONDITIONS, ancestors
from pyatom._expressions.intervals import Enclosure, substitute

JUMPING = frozenset({"lt", "le", "floor", "search"})
BREAKING = JUMPING | {"minimum", "maximum", "abs"}
_PEAKING = frozenset({"exp", "expm1", "div", "inverse", "log", "log1p"})
# Four Gauss points integrate a sine over so many radians to 4e-6.
_RADIANS = 3.0
# An exponential below exp(−this) is left unresolved.
_NEGLIGIBLE = 40.0
# The side of a comparison is thin if its depth is less than this share of the other side's.
_THIN = 0.5
_MOST_SPLITS = 4
# What a square adds to a variation if its operand ranges from 0. At most it adds twice that.
_SQUARE = 0.1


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
            return _SQUARE * _width(box, first) / box.bounds(abs(first))[1]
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


def may_peak(box: Enclosure, value: Node, most: float) -> Node:
    """Return whether the `variation` of peaks exceeds a limit, as a low polynomial's never does."""
    ceilings: dict[Node, float] = {}
    for node in ancestors([value]):
        inner = [ceilings[arg] for arg in node.args]
        ceilings[node] = sum(inner) if node.op == "mul" else max(inner, default=0.0)
        if node.op in _PEAKING:
            ceilings[node] = math.inf
        elif node.op == "mul" and node.args[0] is node.args[1]:
            ceilings[node] += 2 * _SQUARE
    if ceilings[value] <= most:
        return value.graph.zero
    return variation(box, value, peaks_only=True) > most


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


class _Extremum(NamedTuple):
    """Whether a bound stays where it is as the box widens, and its value if it does."""

    held: Node
    value: Node
    # The most that the other bound then differs from it, in a box of the usual width.
    span: float


def _extrema(box: Enclosure, wider: Enclosure, value: Node, width: float) -> list[_Extremum]:
    """Return a value's minimum and maximum within the box.

    Where its form shows them, as that of a distance does, a step need not bound it on two boxes.
    """
    zero, one, found = value.graph.zero, value.graph.one, dict[Node, list[_Extremum]]()
    ends: list[tuple[Node, Node, float]]
    for node in ancestors([value]):
        (low, high), (lowest, highest) = box.bounds(node), wider.bounds(node)
        inner, first = [found[arg] for arg in node.args], next(iter(node.args), node)
        folds = node.op == "abs" or (node.op == "mul" and first is node.args[1])
        if low is lowest and high is highest:
            ends = [(one, end, 0.0 if low is high else math.inf) for end in (low, high)]
        elif not inner:
            ends = [(zero, low, width), (zero, high, width)]
        elif node.op in ("add", "sub"):
            sign = 1 if node.op == "add" else -1
            pairs = zip(inner[0], inner[1][::sign], strict=True)
            ends = [(a.held & b.held, a.value + sign * b.value, a.span + b.span) for a, b in pairs]
        elif node.op == "mul" and first.op == "constant":
            scaled = inner[1][:: 1 if first.value > 0 else -1]
            ends = [(a.held, first * a.value, abs(first.value) * a.span) for a in scaled]
        elif node.op == "sqrt" and first.never_negative:
            ends = [(a.held, real.sqrt(a.value), math.sqrt(a.span)) for a in inner[0]]
        elif folds and all(a.held is zero for a in inner[0]):
            span = math.prod(own[0].span for own in inner)
            ends = [(Node.__mul__(*box.bounds(first)) < 0, zero, span), (zero, high, math.inf)]
        else:
            ends = [(low <= lowest, low, math.inf), (high >= highest, high, math.inf)]
        found[node] = [_Extremum(*end) for end in ends]
    return found[value]


def may_be_thin(
    boxes: tuple[Enclosure, Enclosure], width: float, value: Node, given: Container[Node]
) -> Node:
    """Return whether a value may have both edges of a region in a box, given that and a wider one.

    They are the edges of two comparisons, or of one whose level has a shallow extremum there. An
    extremum that is deep even for a box of the usual `width` costs the steps no test.
    Comparisons within the `given` expressions, which fold an angle or a ring, do not count.
    """
    tests = (n for n in ancestors([value], given) if n.op in ("lt", "le", "minimum", "maximum"))
    levels = [a - b for a, b in {frozenset(node.args): node.args for node in tests}.values()]
    edges = thin = value.graph.zero
    for level in levels:
        (low, high), (dip, bump) = boxes[0].bounds(level), _extrema(*boxes, level, width)
        edges = edges + real.where((low < 0) & (high > 0), 1, 0)
        for own, depth, beyond in ((dip, -dip.value, high), (bump, bump.value, -low)):
            if depth.op != "constant" or depth.value / _THIN < own.span - depth.value:
                thin = thin | (own.held & (depth > 0) & (depth / _THIN < beyond))
    return thin | (edges > 1) if len(levels) > 1 else thin
