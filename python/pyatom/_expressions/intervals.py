"""Interval arithmetic: expressions that say whether a condition may hold anywhere in a box.

The answer errs only towards "may". Plain interval arithmetic would err so on every box that holds
a jump, however small, so the condition is first split into the cases on either side of each jump.
It also forgets that two uses of a variable move together, which the mean value form makes up for.
That form also bounds a sum over many coordinates, for a path that cannot reach the box's corners.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from . import real
from .derivatives import gradient
from .graph import CONDITIONS, FEW_INPUTS, Node, ancestors
from .rules import OPERATIONS

# The cases double with each split. Past so many splits in a row, the cases are bounded together.
_MOST_SPLITS = 5
_MOST_CASES = 300
# Each case is a copy of the condition, so a large one is split no further than to so many nodes.
_MOST_COPIED = 100_000


class Interval(NamedTuple):
    """Bounds on a value over a box. A condition's are 0 or 1."""

    low: Node
    high: Node
    # The conditions that the value may be NaN somewhere, and that it is NaN everywhere.
    partly_nan: Node
    all_nan: Node


def _any(conditions: Sequence[Node]) -> Node:
    return reduce(Node.__or__, conditions)


def _is_linear(node: Node) -> bool:
    return node.op in ("add", "sub") or (node.op == "mul" and node.args[0].op == "constant")


def _is_wide_sum(node: Node) -> bool:
    return _is_linear(node) and node.varies.bit_count() > FEW_INPUTS


def _hull(values: Sequence[Node]) -> tuple[Node, Node]:
    return reduce(real.minimum, values), reduce(real.maximum, values)


def _product(a: Interval, b: Interval) -> tuple[Node, Node]:
    for factor, other in ((a, b), (b, a)):
        if factor.low is factor.high and factor.low.op == "constant":
            ends = factor.low * other.low, factor.low * other.high
            return ends if factor.low.value > 0 else ends[::-1]
    if a.low.never_negative and b.low.never_negative:
        return a.low * b.low, a.high * b.high
    # An end may be infinite, and zero times it counts as zero.
    return _hull([real.where(real.equal(q, 0), 0, real.gate(p, q)) for p in a[:2] for q in b[:2]])


def _magnitude(a: Interval) -> tuple[Node, Node]:
    least = real.maximum(real.maximum(a.low, -a.high), 0)
    return abs(least), abs(real.maximum(-a.low, a.high))


def _reciprocal(a: Interval, never_negative: bool) -> Interval:
    if never_negative:
        return a._replace(low=1 / abs(a.high), high=1 / abs(real.maximum(a.low, 0)))
    pole = (a.low <= 0) & (a.high >= 0)
    return a._replace(
        low=real.where(pole, -math.inf, 1 / a.high), high=real.where(pole, math.inf, 1 / a.low)
    )


def _wave(function: Callable[[Node], Node], crest: float, a: Interval) -> tuple[Node, Node]:
    """Bound a sine or cosine, which is 1 at `crest`."""

    def holds(phase: float) -> Node:
        return real.floor((a.low - phase) / math.tau) < real.floor((a.high - phase) / math.tau)

    low, high = _hull([function(a.low), function(a.high)])
    return real.where(holds(crest + math.pi), -1, low), real.where(holds(crest), 1, high)


def _angle(y: Interval, x: Interval) -> tuple[Node, Node]:
    near, far = _magnitude(y)
    least = real.atan2(real.where(x.high > 0, near, far), x.high)
    most = real.atan2(real.where(x.low < 0, near, far), x.low)
    above, below = y.low >= 0, y.high < 0
    return real.where(above, least, -most), real.where(below, -least, most)


class Enclosure:
    """Bounds on the expressions of one graph, as some of its inputs range over a box.

    `reach` takes a weight for each input, and says how far their weighted sum gets from its value
    at the middle of the box. Without it, the inputs may be anywhere in the box.
    """

    def __init__(
        self,
        box: Mapping[Node, tuple[Node, Node]],
        reach: Callable[[Sequence[Node]], Node] | None = None,
    ) -> None:
        self._graph = graph = next(iter(box)).graph
        self._box, self._never = box, graph.zero
        self._bounds = {x: Interval(*ends, graph.zero, graph.zero) for x, ends in box.items()}
        self._reach, self._tightened = reach, set[Node]()
        self._cases, self._copied, self._in_slopes = 0, 0, False

    def may_hold(self, condition: Node) -> Node:
        """Return the condition that this one may hold somewhere in the box."""
        return self._split(condition, _MOST_SPLITS)[1]

    def may_change(self, condition: Node) -> Node:
        """Return the condition that this one may both hold and fail in the box."""
        surely, possibly = self._split(condition, _MOST_SPLITS)
        return possibly & ~surely

    def bounds(self, value: Node) -> tuple[Node, Node]:
        """Return a lower and an upper bound on a value over the box."""
        return self._of(value)[:2]

    def may_vary(self, value: Node) -> Node:
        """Return the condition that a value may not be the same all over the box."""
        bounds = self._of(value)
        return bounds.low < bounds.high

    def _split(self, condition: Node, splits: int) -> tuple[Node, Node]:
        """Return whether a condition surely holds, and whether it may, by Shannon expansion."""
        if condition.op == "not":
            surely, possibly = self._split(condition.args[0], splits)
            return ~possibly, ~surely
        self._of(condition)
        nodes = ancestors([condition])
        jump = next(filter(self._jumps, nodes), None)
        spent = self._cases > _MOST_CASES or self._copied + 2 * len(nodes) > _MOST_COPIED
        if jump is None or not splits or spent:
            return self._of(condition)[:2]
        cases = self._cases_of(jump)
        if condition.op in ("and", "or"):
            changed = {node for _, replaced in cases for node in replaced}
            if not all(changed.intersection(ancestors([side])) for side in condition.args):
                first, second = (self._split(side, splits) for side in condition.args)
                join = OPERATIONS[condition.op].build
                return join(first[0], second[0]), join(first[1], second[1])
        may_fail, may_hold = [], []
        for possible, replaced in cases:
            self._cases, self._copied = self._cases + 1, self._copied + len(nodes)
            surely, possibly = self._split(substitute(condition, replaced), splits - 1)
            may_fail.append(possible & ~surely)
            may_hold.append(possible & possibly)
        if jump.op in ("floor", "search"):
            # The two cases are its least and greatest value, and there may be more between.
            between, whole = self._of(jump).high - self._of(jump).low > 1, self._of(condition)
            may_fail.append(between & ~whole.low)
            may_hold.append(between & whole.high)
        return ~_any(may_fail), _any(may_hold)

    def _jumps(self, node: Node) -> bool:
        if node.op == "div":
            return not node.args[1].never_negative and self._ranges(node.args[1])
        if node.op == "atan2":
            return not node.args[0].never_negative and self._ranges(node)
        return node.op in ("where", "peak", "floor", "search") and self._ranges(node)

    def _ranges(self, node: Node) -> bool:
        return self._bounds[node].low is not self._bounds[node].high

    def _cases_of(self, jump: Node) -> list[tuple[Node, dict[Node, Node]]]:
        """Return for each case whether it may occur in the box, and what its nodes then equal."""
        one, zero, (a, b) = self._graph.one, self._graph.zero, (jump.args[0], jump.args[-1])
        if jump.op in ("floor", "search"):
            return [(one, {jump: end}) for end in self._of(jump)[:2]]
        if jump.op == "where":
            test, values = a, jump.args[1:]
        elif jump.op == "peak":
            # Each case is then in a form whose exponents cancel exactly, as those of a tanh do.
            test, values = b < a, (a, b)
        elif jump.op == "div":
            test, values = b > 0, (a / abs(b), -(a / abs(b)))
        else:
            test, values = a >= 0, (real.atan2(abs(a), b), -real.atan2(abs(a), b))
        surely, possibly = self._of(test)[:2]
        known = [{test: one}, {test: zero}] if test.op != "constant" else [{}, {}]
        return [(possibly, {**known[0], jump: values[0]}), (~surely, {**known[1], jump: values[1]})]

    def _of(self, root: Node) -> Interval:
        for node in ancestors([root], self._bounds):
            if self._reach and not _is_linear(node):
                for arg in filter(_is_wide_sum, node.args):
                    self._tighten(arg)
            args = [self._bounds[arg] for arg in node.args]
            if all(arg.low is own is arg.high for arg, own in zip(args, node.args, strict=True)):
                nan = self._graph.constant(math.isnan(node.value))
                self._bounds[node] = Interval(node, node, nan, nan)
            elif node.op in CONDITIONS:
                self._bounds[node] = Interval(*self._truth(node, args), self._never, self._never)
            else:
                self._bounds[node] = self._number(node, args)
        return self._bounds[root]

    def _truth(self, node: Node, args: list[Interval]) -> tuple[Node, Node]:
        a, b = args[0], args[-1]
        numbers, some = ~(a.partly_nan | b.partly_nan), ~(a.all_nan | b.all_nan)
        # A bound may itself be NaN, which must leave both answers open.
        if node.op == "not":
            return ~a.high, ~a.low
        build = OPERATIONS[node.op].build
        if node.op in ("and", "or"):
            return build(a.low, b.low), build(a.high, b.high)
        if node.op in ("lt", "le"):
            fails = Node.__ge__ if node.op == "lt" else Node.__gt__
            surely, never = build(a.high, b.low), fails(a.low, b.high)
            if gap := self._gap(node):
                surely, never = surely | build(gap[1], 0), never | (numbers & fails(gap[0], 0))
            return numbers & surely, some & ~never
        if node.args[0] is node.args[1]:
            return numbers, some
        apart = (a.high < b.low) | (b.high < a.low)
        return numbers & (a.high <= b.low) & (b.high <= a.low), some & ~apart

    def _is_continuous(self, parts: Sequence[Node]) -> bool:
        return not any(self._jumps(node) or node.op in CONDITIONS for node in parts)

    def _gap(self, comparison: Node) -> tuple[Node, Node] | None:
        """Bound the difference of two continuous sides of few inputs, if they use a value twice."""
        a, b = comparison.args
        if self._in_slopes or (a.varies | b.varies).bit_count() > FEW_INPUTS:
            return None
        parts = [node for node in ancestors(comparison.args) if self._ranges(node)]
        uses = Counter(arg for node in (*parts, comparison) for arg in set(node.args))
        if not self._is_continuous(parts) or all(uses[node] < 2 for node in parts):
            return None
        return self._mean_value_form(a - b, None)

    def _tighten(self, total: Node) -> None:
        """Narrow the bounds on a sum of many terms, which do not all reach their ends at once."""
        if self._in_slopes or total in self._tightened:
            return
        self._tightened.add(total)
        if self._is_continuous([*filter(self._ranges, ancestors([total]))]):
            (low, high), own = self._mean_value_form(total, self._reach), self._bounds[total]
            # Where a slope has no bound these are NaN, and the plain ones stay.
            self._bounds[total] = own._replace(
                low=real.where(own.low < low, low, own.low),
                high=real.where(high < own.high, high, own.high),
            )

    def _mean_value_form(
        self, value: Node, along: Callable[[Sequence[Node]], Node] | None
    ) -> tuple[Node, Node]:
        """Bound a continuous value by its slopes. `along` bounds what their mean values add."""
        middle = {x: 0.5 * (low + high) for x, (low, high) in self._box.items()}
        self._in_slopes = True
        slopes = [self._of(slope) for slope in gradient(value, list(self._box))]
        reach = along([0.5 * (own.low + own.high) for own in slopes]) if along else self._never
        for own, (low, high) in zip(slopes, self._box.values(), strict=True):
            size = 0.5 * (own.high - own.low) if along else _magnitude(own)[1]
            reach = reach + size * (0.5 * (high - low))
        centre, self._in_slopes = substitute(value, middle), False
        return centre - reach, centre + reach

    def _number(self, node: Node, args: list[Interval]) -> Interval:
        a, b = args[0], args[-1]
        partly, wholly = (_any([arg[place] for arg in args]) for place in (2, 3))
        # The bounds of a scale are ordinary numbers.
        op = "maximum" if node.op == "peak" else node.op
        build, edge = OPERATIONS[op].build, OPERATIONS[op].rises_from
        match op:
            case _ if edge is not None:
                lows, positive = [arg.low for arg in args], node.args[0].never_negative
                if edge > -math.inf and not (positive and a.low.never_negative):
                    lows = [real.maximum(a.low, edge)]
                    if not positive:
                        partly, wholly = partly | (a.low < edge), wholly | (a.high < edge)
                ends = build(*lows), build(*(arg.high for arg in args))
            case "sub":
                ends = a.low - b.high, a.high - b.low
            case "mul" if node.args[0] is node.args[1]:
                least, most = _magnitude(a)
                ends = least * least, most * most
            case "mul" | "gate":
                ends = _product(a, b)
                wholly = a.all_nan if op == "gate" else wholly
            case "div" if node.args[1].op == "constant":
                ends = _hull([self._graph.make("div", end, b.low) for end in a[:2]])
            case "div":
                ends = _product(a, _reciprocal(b, node.args[1].never_negative))
            case "inverse":
                low, high, *_ = _reciprocal(a, node.args[0].never_negative)
                ends = real.where(a.low <= 0, real.minimum(low, 0), low), high
            case "abs":
                ends = _magnitude(a)
            case "sin" | "cos":
                ends = _wave(build, math.pi / 2 if op == "sin" else 0.0, a)
            case "atan2":
                ends = _angle(a, b)
            case "lookup":
                steepest = float(np.abs(np.diff(self._graph.tables[node.args[0]])).max())
                first, reach = real.lookup(node.args[0], b.low), steepest * (b.high - b.low)
                ends = first - reach, first + reach
            case "where":
                yes, no = args[1:]
                both = real.minimum(yes.low, no.low), real.maximum(yes.high, no.high)
                either = Interval(*both, partly, yes.all_nan & no.all_nan)
                parts = zip(yes, either, no, strict=True)
                low, high, *nans = (
                    real.where(a.low, p, real.where(a.high, q, r)) for p, q, r in parts
                )
                return Interval(low, high, nans[0] > 0, nans[1] > 0)
            case _:
                ends = self._graph.constant(-math.inf), self._graph.constant(math.inf)
        return Interval(*ends, partly, wholly)


def substitute(root: Node, replaced: Mapping[Node, Node]) -> Node:
    """Return an expression with some of its nodes replaced, and simplified anew."""
    built = dict(replaced)
    for node in ancestors([root], replaced):
        args = [built[arg] for arg in node.args]
        if all(new is old for new, old in zip(args, node.args, strict=True)):
            built[node] = node
        elif node.op == "div" and args[1].op == "constant":
            # A true division, on which a floor may depend.
            built[node] = root.graph.make("div", *args)
        else:
            built[node] = OPERATIONS[node.op].build(*args)
    return built[root]
