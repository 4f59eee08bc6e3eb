"""The expression graph: real expressions and their arithmetic.

Equal expressions are stored once (hash-consing), which gives common subexpression elimination.
Operations on constants are done at once (constant folding). Constant factors move outwards, where
they merge, leave more subexpressions in common, and end up inside fused instructions.
"""

from __future__ import annotations

import contextlib
import gc
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from operator import attrgetter

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyatom import _core

from .refusals import TraceError

MAX_NODES = 3_000_000
# Six coordinates and the time. Sums and products of more are those of many particles.
FEW_INPUTS = 7
# The core's instructions in the order of their numbers, each with the kinds of its operands.
INSTRUCTIONS = _core.Tape.operations()
NUMBERS = {name: number for number, (name, _) in enumerate(INSTRUCTIONS)}
CONDITIONS = frozenset({"lt", "le", "eq", "and", "or", "not"})
_FLAT = CONDITIONS | {"peak", "floor", "search", "lookup"}
_NEVER_NEGATIVE = CONDITIONS | {"abs", "sqrt", "exp"}
_KEEP_SIGN = frozenset({"add", "mul", "div", "inverse", "minimum", "maximum", "peak"})
# A factor beyond this stays where it was written, as it may be what keeps a product in range.
_MOVABLE = 1e30


@dataclass(slots=True, eq=False, repr=False)
class Node:
    """A real expression. Equal expressions are one object, so `==` and `is` agree."""

    graph: Graph
    op: str
    args: tuple[Node, ...]
    index: int  # exceeds those of its args
    value: float = 0.0  # of a constant
    varies: int = 0  # a bit for each input in which the derivative may not vanish
    degree: float = 0.0  # the power of the inputs with which it grows, as far as can be seen
    exp_degree: float = 0.0  # the same of its exponential
    never_negative: bool = False
    factor: float = 1.0  # the node equals factor * core
    core: Node = field(init=False)
    # NumPy's scalars then leave `np.float64(2) * node` to the methods below.
    __array_ufunc__ = None

    def equals(self, number: float) -> bool:
        """Return whether this node is a constant equal to the number."""
        return self.op == "constant" and self.value == number

    def __repr__(self) -> str:
        return f"<{self.value if self.op == 'constant' else self.op} at {self.index}>"

    def __bool__(self) -> bool:
        raise TypeError("an expression is neither true nor false: use where")

    def __add__(self, other: Node | float) -> Node:
        graph = self.graph
        a, b = self, graph.node(other)
        if a is graph.zero or b is graph.zero:
            return a if b is graph.zero else b
        if a.op == "constant" and b.op == "constant":
            return graph.constant(a.value + b.value)
        if b.op == "constant" or (a.op != "constant" and b.core.index < a.core.index):
            a, b = b, a
        if a.op != "constant":
            if a.core is b.core:
                return _scale(a.factor + b.factor, a.core)
            if abs(a.factor) == abs(b.factor):
                op = "add" if a.factor == b.factor else "sub"
                return _scale(a.factor, graph.make(op, a.core, b.core))
        return graph.make("add", a, b)

    def __sub__(self, other: Node | float) -> Node:
        return self + -self.graph.node(other)

    def __rsub__(self, other: float) -> Node:
        return -self + other

    def __neg__(self) -> Node:
        return _scale(-1.0, self)

    def __mul__(self, other: Node | float) -> Node:
        a, b, factor = self, self.graph.node(other), 1.0
        if a.op == "constant":
            return _scale(a.value, b)
        if b.op == "constant":
            return _scale(b.value, a)
        if _movable(a.factor * b.factor):
            a, b, factor = a.core, b.core, a.factor * b.factor
        if a is b and a.op == "sqrt" and a.args[0].never_negative:
            return _scale(factor, a.args[0])
        if a is b and a.op == "abs":
            a = b = a.args[0]
        if b.index < a.index:
            a, b = b, a
        return _scale(factor, a.graph.make("mul", a, b))

    def __truediv__(self, other: Node | float) -> Node:
        graph = self.graph
        a, b = self, graph.node(other)
        if b.op == "constant":
            if a.op != "constant" and 1e-300 < abs(b.value) < 1e300:
                return _scale(1 / b.value, a)
            return graph.make("div", a, b)
        if a is graph.zero:
            return a
        factor, core = (a.value, graph.one) if a.op == "constant" else (a.factor, a.core)
        if not _movable(factor := factor / b.factor):
            return graph.make("div", a, b)
        return _scale(factor, graph.one if core is b.core else graph.make("div", core, b.core))

    def __rtruediv__(self, other: float) -> Node:
        return self.graph.node(other) / self

    def __pow__(self, power: float) -> Node:
        """Return a power: by repeated squaring for a multiple of ½, else through the logarithm."""
        make, zero, result = self.graph.make, self.graph.zero, self.graph.one
        if not float(2 * power).is_integer():
            size = make("exp", power * (self.args[0] if self.op == "exp" else make("log", self)))
            return make("where", make("eq", self, zero), zero, size) if power > 0 else size
        whole, half = divmod(int(abs(2 * power)), 2)
        for bit in f"{whole:b}":
            result = result * result * (self if bit == "1" else 1)
        if half:
            result = result * sqrt(self)
        return 1 / result if power < 0 else result

    def __abs__(self) -> Node:
        """Return the absolute value, whose derivative at 0 counts as 1."""
        core = self.core
        return abs(self.factor) * (core if core.never_negative else self.graph.make("abs", core))

    def __lt__(self, other: Node | float) -> Node:
        return self.graph.make("lt", self, self.graph.node(other))

    def __le__(self, other: Node | float) -> Node:
        return self.graph.make("le", self, self.graph.node(other))

    def __gt__(self, other: Node | float) -> Node:
        return self.graph.node(other) < self

    def __ge__(self, other: Node | float) -> Node:
        return self.graph.node(other) <= self

    def __and__(self, other: Node) -> Node:
        return _connect("and", self, other)

    def __or__(self, other: Node) -> Node:
        return _connect("or", self, other)

    def __invert__(self) -> Node:
        return self.args[0] if self.op == "not" else self.graph.make("not", self)

    __radd__ = __add__
    __rmul__ = __mul__


class Graph:
    """The expressions of one formula. The same calls on a new graph always give the same tape."""

    def __init__(self) -> None:
        self.limit = MAX_NODES
        self.operations = 0
        # What traced functions did, which decides how their traces are checked.
        self.has_quantities = self.has_updates = self.lost_update = False
        self.has_arrays = self.has_sizes = False
        # Whether they take arrays over particles. A tracer is then one number, and no more.
        self.has_particles = False
        self.tables: dict[Node, NDArray[np.float64]] = {}
        self._nodes: dict[object, Node] = {}
        self._inputs = 0
        self._entries = 0
        self.zero, self.one = self.constant(0), self.constant(1)

    def _new(self, key: object, op: str, args: tuple[Node, ...] = ()) -> Node:
        node = self._nodes[key] = Node(self, op, args, len(self._nodes))
        node.core = node
        return node

    def input(self, name: str) -> Node:
        """Return the variable of that name."""
        node = self._nodes.get(("input", name))
        if node is None:
            node = self._new(("input", name), "input")
            node.varies, node.degree = 1 << self._inputs, 1.0
            self._inputs += 1
        return node

    def inputs(self, *names: str) -> list[Node]:
        """Return the variables of those names."""
        return [self.input(name) for name in names]

    def constant(self, value: float) -> Node:
        """Return the node of a number. There is one zero, and one NaN."""
        value = float(value) + 0.0 if value == value else np.nan
        node = self._nodes.get(value)
        if node is None:
            node = self._new(value, "constant")
            node.value, node.never_negative = value, value >= 0
        return node

    def node(self, value: Node | float) -> Node:
        """Return a node of this graph, or a number as one."""
        if not isinstance(value, Node):
            return self.constant(value)
        if value.graph is not self:
            raise TraceError("a value kept from another formula cannot be used in this one")
        return value

    def table(self, values: ArrayLike) -> Node:
        """Return a list of numbers for `search` and `lookup`."""
        array = np.array(values, "<f8") + 0.0
        if array.ndim != 1 or not array.size or not np.isfinite(array).all():
            raise TraceError("a table must be a list of finite numbers")
        node = self._nodes.get(key := array.tobytes())
        if node is None:
            self._entries += array.size
            if self._entries > (most := _core.Tape.MAX_TABLE_ENTRIES):
                raise TraceError(f"a formula's tables may hold at most {most:,} numbers")
            node = self._new(key, "table")
            self.tables[node] = array
        return node

    def make(self, op: str, *args: Node) -> Node:
        """Return the node of an operation, with no simplification but constant folding."""
        node = self._nodes.get(key := (op, args))
        if node is not None:
            return node
        varies, constant, positive = 0, True, True
        for arg in args:
            varies |= arg.varies
            constant = constant and arg.op == "constant"
            positive = positive and arg.never_negative
        if constant:
            # The core folds it, to the bits that it has on a tape: a platform's own would vary.
            point = np.array([arg.value for arg in args], "<f8").tobytes()
            return self.constant(_program(op, len(args)).evaluate(point, 1, 1, "scalar")[0])
        self.operations += 1
        if self.operations > self.limit:
            raise TraceError(
                "the formula has too many operations: simplify it, or tabulate a part as a spline"
            )
        node = self._new(key, op, args)
        node.varies = 0 if op in _FLAT else varies
        node.degree, node.exp_degree = _degrees(op, args)
        square = op == "mul" and args[0] is args[1]
        node.never_negative = square or op in _NEVER_NEGATIVE or (positive and op in _KEEP_SIGN)
        return node


@cache
def _program(op: str, arity: int) -> _core.Tape:
    """Return the tape of one operation."""
    if op in ("sin", "cos"):
        row, output = [NUMBERS["sincos"], 1, 0, 2, 0, 0], 1 if op == "sin" else 2
    else:
        row, output = [NUMBERS[op], arity, *range(arity), *[0] * (4 - arity)], arity
    return _core.Tape(arity, np.array(row, "<u4").tobytes(), b"", [], [(1, [output])])


def _movable(factor: float) -> bool:
    return 1 / _MOVABLE < abs(factor) < _MOVABLE


def _scale(factor: float, a: Node) -> Node:
    """Return the product of a number and an expression."""
    if factor == 1:
        return a
    graph = a.graph
    if a.op == "constant":
        return graph.constant(factor * a.value)
    if factor == 0:
        return graph.zero
    if _movable(factor * a.factor):
        factor, a = factor * a.factor, a.core
    if factor == 1:
        return a
    product = graph.make("mul", graph.constant(factor), a)
    if _movable(factor) and a.core is a:
        product.factor, product.core = factor, a
    return product


def sqrt(a: Node) -> Node:
    """Return the square root, whose derivative at 0 counts as 0."""
    if a.op == "mul" and a.args[0] is a.args[1]:
        return abs(a.args[0])
    return a.graph.make("sqrt", a)


def _connect(op: str, a: Node, b: Node) -> Node:
    """Join two conditions by "and" or "or"."""
    for known, other in ((a, b), (b, a)):
        if known.op == "constant":
            return other if (known.value > 0) == (op == "and") else known
    return a if a is b else a.graph.make(op, a, b)


def _degrees(op: str, args: tuple[Node, ...]) -> tuple[float, float]:
    """Return an operation's `degree` and `exp_degree`."""
    a, b = args[-2 if len(args) > 1 else 0], args[-1]
    larger = a.degree if a.degree > b.degree else b.degree
    match op:
        case "add":
            return larger, a.exp_degree + b.exp_degree
        case "sub":
            return larger, a.exp_degree - b.exp_degree
        case "abs" | "minimum" | "maximum" | "peak" | "where":
            return larger, max(a.exp_degree, b.exp_degree)
        case "mul":
            return a.degree + b.degree, a.value * b.exp_degree
        case "div":
            return a.degree - b.degree, 0
        case "sqrt":
            return a.degree / 2, 0
        case "exp":
            return min(a.exp_degree, 0), 0
    return 0, a.degree if op == "log" else 0


@contextlib.contextmanager
def collection_paused() -> Iterator[None]:
    """Pause Python's cycle collector, which would walk a growing graph again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def ancestors(
    roots: Iterable[Node],
    known: Container[Node] = (),
    operands: Callable[[Node], Iterable[Node]] = attrgetter("args"),
) -> list[Node]:
    """Return the roots and all their operands in topological order, stopping at `known` nodes."""
    found: set[Node] = set()
    stack = list(roots)
    while stack:
        node = stack.pop()
        if node not in found and node not in known:
            found.add(node)
            stack.extend(operands(node))
    return sorted(found, key=attrgetter("index"))
