"""Instruction selection: from nodes to the core's fused instructions, and back."""

from collections import Counter
from collections.abc import Callable, Container, Sequence
from typing import NamedTuple

from . import real
from .graph import Node, ancestors
from .instruction_set import KINDS


class Instruction(NamedTuple):
    """An instruction on nodes. `reads` are the operands that come from registers."""

    name: str
    results: tuple[Node, ...]
    operands: tuple[Node, ...]
    reads: tuple[Node, ...]


def _constant(node: Node) -> bool:
    return node.op == "constant"


def _scaled(node: Node) -> bool:
    return node.op == "mul" and _constant(node.args[0])


class _Selector:
    """A selector that fuses into each instruction all that it can (maximal munch)."""

    def __init__(self, outputs: Sequence[Node], known: Container[Node]) -> None:
        nodes = ancestors(outputs, known)
        uses = Counter(arg for node in nodes for arg in node.args)
        uses.update(outputs)
        self.single_use = {node for node in nodes if uses[node] == 1}
        self.known = known

    def product(self, node: Node) -> bool:
        return node.op == "mul" and node in self.single_use and not _scaled(node)

    def scaled(self, node: Node) -> bool:
        # A constant factor is free inside a sum, so even a shared one is worth swallowing.
        free = _scaled(node) and node not in self.known
        return free and (node in self.single_use or not self.product(node.args[1]))

    def add(self, a: Node, b: Node) -> tuple[str, tuple[Node, ...]]:
        orders = ((a, b), (b, a))
        for p, q in orders:
            if self.scaled(p) and self.product(p.args[1]):
                name = "scale_mul_shift" if _constant(q) else "scale_mul_add"
                return name, (p.args[0], *p.args[1].args, q)
        if self.product(a) and self.product(b):
            return "dot", a.args + b.args
        if self.scaled(a) and self.scaled(b):
            return "blend", a.args + b.args
        for p, q in orders:
            if self.product(p):
                return "mul_shift" if _constant(q) else "mul_add", (*p.args, q)
            if self.scaled(p):
                return "affine" if _constant(q) else "scale_add", (*p.args, q)
        if _constant(a):
            return "shift", (a, b)
        for p, q in orders:
            if p.op == "add" and p in self.single_use and self.plain(p.args):
                return "add_add", (q, *p.args)
        return "add", (a, b)

    def plain(self, nodes: Sequence[Node]) -> bool:
        return not any(_constant(n) or self.product(n) or self.scaled(n) for n in nodes)

    def choose(self, node: Node) -> tuple[str, tuple[Node, ...]]:
        if _constant(node):
            return "constant", (node,)
        a, b = node.args[0], node.args[-1]
        match node.op:
            case "add":
                return self.add(a, b)
            case "sub" if self.product(a):
                return ("cross", a.args + b.args) if self.product(b) else ("mul_sub", (*a.args, b))
            case "sub" if self.product(b):
                return "sub_mul", (*b.args, a)
            case "mul" if self.product(b):
                return "scale_mul" if _constant(a) else "mul_mul", (a, *b.args)
            case "mul" if self.product(a):
                return "mul_mul", (b, *a.args)
            case "mul" | "div" if _constant(a):
                return "scale" if node.op == "mul" else "over", node.args
            case "where" if a.op == "lt" and a in self.single_use:
                return "pick", a.args + node.args[1:]
            case "sin" | "cos":
                return "sincos", node.args
        return node.op, node.args


def select(outputs: Sequence[Node], known: Container[Node]) -> dict[Node, Instruction]:
    """Select the instruction for each node that the outputs need, apart from the known nodes."""
    selector, stack = _Selector(outputs, known), list(outputs)
    steps: dict[Node, Instruction] = {}
    while stack:
        node = stack.pop()
        if node in steps or node in known:
            continue
        if node.op == "input":
            raise ValueError("an output depends on a variable that is not among the tape's inputs")
        name, operands = selector.choose(node)
        results: tuple[Node, ...] = (node,)
        if name == "sincos":
            results = (node.graph.make("sin", *operands), node.graph.make("cos", *operands))
        reads = dict.fromkeys(n for n, k in zip(operands, KINDS[name], strict=False) if k == "r")
        steps.update(dict.fromkeys(results, Instruction(name, results, operands, tuple(reads))))
        stack.extend(reads)
    return steps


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
