"""Automatic differentiation: gradients in reverse mode, and Laplacians by both modes together."""

import math
from collections.abc import Iterable, Sequence

from . import real, rules
from .factors import Factors
from .graph import Node, ancestors

# A sparse sum, as the coefficient of each of some nodes.
Terms = dict[Node, Node]


def _accumulate(terms: Terms, key: Node, value: Node) -> None:
    terms[key] = terms[key] + value if key in terms else value


def _total(shares: list[Node]) -> Node:
    """Add up shares in the order in which the formula met them, and like multiples first.

    Sums over pairs then come out the same wherever they occur, and are worked out once.
    """
    multiples: dict[float, Node] = {}
    for share in reversed(shares):
        size = abs(share.factor)
        multiples[size] = multiples[size] + share if size in multiples else share
    return real.total(multiples.values(), shares[0].graph.zero)


def _combine(weights: Terms, sums: dict[Node, Terms]) -> Terms:
    """Return the weighted total of the sparse sums that belong to some nodes."""
    result: Terms = {}
    for node, weight in weights.items():
        for key, coefficient in sums.get(node, {}).items():
            _accumulate(result, key, weight * coefficient)
    return {key: value for key, value in result.items() if not value.equals(0)}


class _ForwardPass:
    """The sparse gradients of some nodes in the coordinates, in forward mode.

    A gradient is a sum over a few *pivots*: the coordinates, and the arguments of nonlinear
    functions. A polynomial in three distances then costs three terms however many coordinates there
    are, as it would by hand.
    """

    def __init__(
        self, nodes: Iterable[Node], pivots: set[Node], coordinates: dict[Node, float]
    ) -> None:
        # Each coordinate has a weight in scalar products.
        self._weights = coordinates
        self._graph = graph = next(iter(coordinates)).graph
        self._terms = {x: {x: graph.one} for x in coordinates}
        self._cartesian = dict(self._terms)
        self._products: dict[tuple[Node, Node], Node] = {}
        mask = sum(x.varies for x in coordinates)
        for node in ancestors(nodes, self._terms, lambda n: n.args if n.varies & mask else ()):
            if not node.varies & mask:
                continue
            terms = self._differentiate(node)
            if len(terms) > 1 and node in pivots:
                self._cartesian[node] = _combine(terms, self._cartesian)
                terms = {node: graph.one}
            elif len(terms) > (node.varies & mask).bit_count():
                terms = _combine(terms, self._cartesian)
            self._terms[node] = terms

    def _differentiate(self, node: Node) -> Terms:
        if node.op not in rules.BRANCHES:
            return _combine(rules.slopes(node), self._terms)
        # No pivot outlives its branch, since it may be NaN where the branch is not taken.
        condition, *values = rules.branches(node)
        a, b = map(self.gradient, values)
        return {x: real.where(condition, a.get(x, 0), b.get(x, 0)) for x in a | b}

    def gradient(self, node: Node) -> Terms:
        """Return the derivative in each coordinate on which a node depends."""
        return _combine(self._terms.get(node, {}), self._cartesian)

    def weighted(self, node: Node) -> Terms:
        """Return the `gradient` in coordinates that are stretched until their weights are 1."""
        return {x: own * math.sqrt(self._weights[x]) for x, own in self.gradient(node).items()}

    def _product(self, p: Node, q: Node) -> Node:
        key = (p, q) if p.index < q.index else (q, p)
        if key not in self._products:
            a, b = self._cartesian[key[0]], self._cartesian[key[1]]
            terms = (a[x] * b[x] * self._weights[x] for x in a if x in b)
            self._products[key] = sum(terms, self._graph.zero)
        return self._products[key]

    def dot(self, a: Node, b: Node) -> Terms:
        """Return ∇a·∇b, as a coefficient for each scalar product of two pivots' gradients."""
        result: Terms = {}
        for p, first in self._terms[a].items():
            for q, second in self._terms[b].items():
                if not (product := self._product(p, q)).equals(0):
                    _accumulate(result, product, first * second)
        return result


class ReversePass:
    """The adjoints of Σ weight × value, for pairs of a value and a weight that is held fixed."""

    def __init__(self, *seeds: tuple[Node, Node | float]) -> None:
        self._graph = graph = seeds[0][0].graph
        self._adjoints: Terms = {}
        self._shares: dict[Node, list[Node]] = {}
        # The others matter only in some branch, and may be NaN where their adjoint is 0.
        self._unconditional: set[Node] = set()
        for value, weight in seeds:
            self._add_adjoint(value, graph.node(weight), unconditional=True)
        nodes = ancestors(self._shares, operands=lambda node: node.args if node.varies else ())
        for node in filter(self._shares.__contains__, reversed(nodes)):
            self._adjoints[node] = _total(self._shares.pop(node))
            if node.args:
                self._backpropagate(node, self._adjoints[node])

    def _add_adjoint(self, node: Node, share: Node, *, unconditional: bool = False) -> None:
        if node.varies and not share.equals(0):
            self._shares.setdefault(node, []).append(share)
            if unconditional:
                self._unconditional.add(node)

    def _backpropagate(self, node: Node, adjoint: Node) -> None:
        unconditional = node in self._unconditional
        if node.op in ("minimum", "maximum"):
            # At a tie each takes half, which is right for every smooth function of the two.
            tied = real.where(real.equal(*node.args), 0.5 * adjoint, 0)
            for own, other in (node.args, node.args[::-1]):
                chosen = own < other if node.op == "minimum" else other < own
                self._add_adjoint(own, real.where(chosen, adjoint, tied))
        elif node.op == "where":
            condition, a, b = node.args
            self._add_adjoint(a, real.where(condition, adjoint, 0))
            self._add_adjoint(b, real.where(condition, 0, adjoint))
        elif node.op == "gate":
            a, b = node.args
            self._add_adjoint(a, real.gate(adjoint, b), unconditional=unconditional)
            self._add_adjoint(b, real.gate(a, adjoint))
        else:
            for operand, slope in rules.slopes(node).items():
                share = adjoint * slope if unconditional else real.gate(adjoint, slope)
                self._add_adjoint(operand, share, unconditional=unconditional)

    def gradient(self, variables: Sequence[Node]) -> list[Node]:
        """Return the derivative in each of some inputs."""
        if any(x.op != "input" for x in variables):
            raise ValueError("derivatives are taken in the inputs of a graph")
        return [self._adjoints.get(x, self._graph.zero) for x in variables]

    def laplacian(self, coordinates: Sequence[Node], weights: Sequence[float] = ()) -> Node:
        """Return the sum of second derivatives in some inputs, each times any weight.

        Each operation adds its adjoint, times its curvature, times the scalar product of its
        operands' gradients.
        """
        graph, mask = self._graph, sum(x.varies for x in coordinates)
        nodes = [node for node in reversed(self._adjoints) if node.args and node.varies & mask]
        bends = {
            node: [
                own
                for own in rules.curvatures(node)
                if own[0].varies & mask and own[1].varies & mask
            ]
            for node in nodes
        }
        matrices = {node: Factors(node.args[1]) for node in nodes if node.op == "factor"}
        pairs = [bend[:2] for own in bends.values() for bend in own]
        operands = [x for own in (*pairs, *(m.operands for m in matrices.values())) for x in own]
        weighted = dict(zip(coordinates, weights or [1.0] * len(coordinates), strict=True))
        forward = _ForwardPass(operands, {a for a, b in pairs if a is b}, weighted)
        sums: Terms = {}
        for node in nodes:
            adjoint, terms = self._adjoints[node], dict[Node, Node]()
            if node in matrices:
                terms[graph.one] = matrices[node].bend(int(node.args[0].value), forward.weighted)
            # An operation's own terms come together first: those of a harmonic function cancel.
            for a, b, curvature in bends[node]:
                for product, coefficient in forward.dot(a, b).items():
                    _accumulate(terms, product, curvature * coefficient)
            if node in self._unconditional:
                for product, coefficient in terms.items():
                    _accumulate(sums, product, adjoint * coefficient)
            else:
                dot = sum((p * c for p, c in terms.items()), graph.zero)
                _accumulate(sums, graph.one, real.gate(adjoint, dot))
        return sum((product * weight for product, weight in sums.items()), graph.zero)


def gradient(value: Node, variables: Sequence[Node]) -> list[Node]:
    """Return the derivative of a value in each of some inputs."""
    return ReversePass((value, 1)).gradient(variables)


def laplacian(value: Node, coordinates: Sequence[Node], weights: Sequence[float] = ()) -> Node:
    """Return the sum of a value's second derivatives in some inputs, each times any weight."""
    return ReversePass((value, 1)).laplacian(coordinates, weights)


def divergence(field: Sequence[Node], point: Sequence[Node], weights: Sequence[float]) -> Node:
    """Return the weighted sum of each component's derivative in its own coordinate."""
    terms = zip(field, point, weights, strict=True)
    slopes = (gradient(own, [x])[0] * weight for own, x, weight in terms if own.varies & x.varies)
    return real.total(slopes, point[0].graph.zero)
