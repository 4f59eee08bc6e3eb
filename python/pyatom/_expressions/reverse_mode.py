"""Reverse-mode automatic differentiation: one pass from the result back to the inputs."""

from collections.abc import Sequence

from . import real, rules
from .forward_mode import Tangents, Terms, accumulate
from .graph import Node, ancestors


class ReversePass:
    """A reverse-mode pass, which finds the adjoints of Σ weight × value, with the weights fixed.

    Parameters
    ----------
    seeds
        Pairs of a value and its weight.
    """

    def __init__(self, *seeds: tuple[Node, Node | float]) -> None:
        self._graph = graph = seeds[0][0].graph
        self._adjoints: Terms = {}
        # The others matter only in some branch, and may be NaN where their adjoint is 0.
        self._unconditional: set[Node] = set()
        for value, weight in seeds:
            self._add_adjoint(value, graph.node(weight), unconditional=True)
        nodes = ancestors(self._adjoints, operands=lambda node: node.args if node.varies else ())
        for node in reversed(nodes):
            if node.args and node in self._adjoints:
                self._backpropagate(node, self._adjoints[node])

    def _add_adjoint(self, node: Node, share: Node, *, unconditional: bool) -> None:
        if node.varies and not share.equals(0):
            accumulate(self._adjoints, node, share)
            if unconditional:
                self._unconditional.add(node)

    def _backpropagate(self, node: Node, adjoint: Node) -> None:
        unconditional = node in self._unconditional
        if node.op in ("minimum", "maximum"):
            # At a tie each takes half, which is right for every smooth function of the two.
            tied = real.where(real.equal(*node.args), 0.5 * adjoint, 0)
            for own, other in (node.args, node.args[::-1]):
                chosen = own < other if node.op == "minimum" else other < own
                self._add_adjoint(own, real.where(chosen, adjoint, tied), unconditional=False)
        elif node.op == "where":
            condition, a, b = rules.branches(node)
            self._add_adjoint(a, real.where(condition, adjoint, 0), unconditional=False)
            self._add_adjoint(b, real.where(condition, 0, adjoint), unconditional=False)
        elif node.op == "gate":
            a, b = node.args
            self._add_adjoint(a, real.gate(adjoint, b), unconditional=unconditional)
            self._add_adjoint(b, real.gate(a, adjoint), unconditional=False)
        else:
            for operand, slope in rules.slopes(node):
                share = adjoint * slope if unconditional else real.gate(adjoint, slope)
                self._add_adjoint(operand, share, unconditional=unconditional)

    def gradient(self, variables: Sequence[Node]) -> list[Node]:
        """Return the derivative in each of some inputs."""
        if any(x.op != "input" for x in variables):
            raise ValueError("derivatives are taken in the inputs of a graph")
        return [self._adjoints.get(x, self._graph.zero) for x in variables]

    def laplacian(self, coordinates: Sequence[Node]) -> Node:
        """Return the sum of second derivatives in some inputs.

        Each operation adds its adjoint, times its curvature, times the scalar product of its
        operands' gradients.
        """
        graph, mask = self._graph, sum(x.varies for x in coordinates)
        bends = [
            (node, a, b, curvature)
            for node in self._adjoints
            if node.args and node.varies & mask
            for a, b, curvature in rules.curvatures(node)
            if a.varies & mask and b.varies & mask
        ]
        bends.sort(key=lambda bend: bend[0].index)
        operands = [operand for bend in bends for operand in bend[1:3]]
        tangents = Tangents(operands, {a for _, a, b, _ in bends if a is b}, coordinates)
        sums: Terms = {}
        for node, a, b, curvature in bends:
            adjoint, terms = self._adjoints[node], tangents.dot(a, b)
            if node in self._unconditional:
                for product, coefficient in terms.items():
                    accumulate(sums, product, adjoint * curvature * coefficient)
            else:
                dot = real.total((p * c for p, c in terms.items()), graph.zero)
                accumulate(sums, graph.one, real.gate(adjoint, curvature * dot))
        return real.total((product * weight for product, weight in sums.items()), graph.zero)


def gradient(value: Node, variables: Sequence[Node]) -> list[Node]:
    """Return the derivative of a value in each of some inputs."""
    return ReversePass((value, 1)).gradient(variables)


def laplacian(value: Node, coordinates: Sequence[Node]) -> Node:
    """Return the sum of a value's second derivatives in some inputs."""
    return ReversePass((value, 1)).laplacian(coordinates)
