"""Forward-mode automatic differentiation: the sparse gradients that the Laplacian needs.

A gradient is a sum over a few *pivots*: the coordinates, and the arguments of nonlinear functions.
A polynomial in three distances then costs three terms however many coordinates there are, as it
would by hand.
"""

from collections.abc import Iterable, Sequence

from . import real, rules
from .graph import Node, ancestors

Terms = dict[Node, Node]


def accumulate(terms: Terms, key: Node, value: Node) -> None:
    """Add a value to one entry of a sparse sum."""
    terms[key] = terms[key] + value if key in terms else value


def _combine(parts: Iterable[tuple[Node, Terms]]) -> Terms:
    result: Terms = {}
    for weight, terms in parts:
        for pivot, coefficient in terms.items():
            accumulate(result, pivot, weight * coefficient)
    return {pivot: value for pivot, value in result.items() if not value.equals(0)}


class Tangents:
    """The gradients of some nodes in the coordinates."""

    def __init__(
        self, nodes: Iterable[Node], pivots: set[Node], coordinates: Sequence[Node]
    ) -> None:
        self._graph = graph = coordinates[0].graph
        self._terms = {x: {x: graph.one} for x in coordinates}
        self._cartesian = dict(self._terms)
        self._products: dict[tuple[Node, Node], Node] = {}
        mask = sum(x.varies for x in coordinates)
        for node in ancestors(nodes, self._terms, lambda n: n.args if n.varies & mask else ()):
            if not node.varies & mask:
                continue
            terms = self._differentiate(node)
            if len(terms) > 1 and node in pivots:
                self._cartesian[node] = self._expand(terms)
                terms = {node: graph.one}
            elif len(terms) > (node.varies & mask).bit_count():
                terms = self._expand(terms)
            self._terms[node] = terms

    def _of(self, node: Node) -> Terms:
        return self._terms.get(node, {})

    def _expand(self, terms: Terms) -> Terms:
        return _combine((weight, self._cartesian[pivot]) for pivot, weight in terms.items())

    def _differentiate(self, node: Node) -> Terms:
        if node.op not in rules.BRANCHES:
            return _combine((slope, self._of(operand)) for operand, slope in rules.slopes(node))
        # No pivot outlives its branch, since it may be NaN where the branch is not taken.
        condition, *values = rules.branches(node)
        a, b = (self._expand(self._of(value)) for value in values)
        return {x: real.where(condition, a.get(x, 0), b.get(x, 0)) for x in a | b}

    def _product(self, p: Node, q: Node) -> Node:
        key = (p, q) if p.index < q.index else (q, p)
        if key not in self._products:
            a, b = self._cartesian[key[0]], self._cartesian[key[1]]
            self._products[key] = real.total((a[x] * b[x] for x in a if x in b), self._graph.zero)
        return self._products[key]

    def dot(self, a: Node, b: Node) -> Terms:
        """Return ∇a·∇b, as a coefficient for each scalar product of two pivots' gradients."""
        result: Terms = {}
        for p, first in self._of(a).items():
            for q, second in self._of(b).items():
                if not (product := self._product(p, q)).equals(0):
                    accumulate(result, product, first * second)
        return result
