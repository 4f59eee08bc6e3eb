"""Determinants, which the core factorises.

A "factorise" node takes the entries of a matrix A, row by row, and a "factor" node reads one of its
results by number. Those are log |det A|, the sign or the phase, and the entries of A⁻¹ row by row.
A complex entry is two operands or results. The first operand says how many: 1 or 2.

The derivatives follow from Jacobi's formula, d log det A = tr(A⁻¹ dA), and dA⁻¹ = −A⁻¹ dA A⁻¹.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import product

from .complex import Complex
from .graph import Node
from .refusals import TraceError

_FIRST_OF_INVERSE = 2
_MOST_PRODUCTS = 300_000


class Factors:
    """The results of one factorisation."""

    def __init__(self, node: Node) -> None:
        self._node, self._graph = node, node.graph
        self._width, self.operands = int(node.args[0].value), node.args[1:]
        self.size = math.isqrt(len(self.operands) // self._width)

    @staticmethod
    def of(rows: Sequence[Sequence[Complex]]) -> "Factors":
        """Factorise a square matrix."""
        graph = rows[0][0].re.graph
        width = 1 if all(entry.im.equals(0) for row in rows for entry in row) else 2
        parts = (x for row in rows for entry in row for x in (entry.re, entry.im)[:width])
        return Factors(graph.make("factorise", graph.constant(width), *parts))

    def _result(self, number: int) -> Node:
        return self._graph.make("factor", self._graph.constant(number), self._node)

    def determinant(self) -> tuple[Node, Complex]:
        """Return a sign and an exponent, whose exponential it multiplies."""
        size, sign = self._result(0), self._result(1)
        if self._width == 1:
            return sign, Complex(size, self._graph.zero)
        return self._graph.one, Complex(size, sign)

    def _pair(self, read: Callable[[int], Node], row: int, column: int) -> Complex:
        first = (row * self.size + column) * self._width
        return Complex(read(first), read(first + 1) if self._width == 2 else self._graph.zero)

    def entry(self, row: int, column: int) -> Complex:
        """Return an entry of A."""
        return self._pair(self.operands.__getitem__, row, column)

    def inverse(self, row: int, column: int) -> Complex:
        """Return an entry of A⁻¹."""
        return self._pair(lambda k: self._result(_FIRST_OF_INVERSE + k), row, column)

    def slopes(self, number: int) -> list[Node]:
        """Return the derivative of a result in each operand."""
        places = product(range(self.size), repeat=2)
        if number == self._width == 1:
            return []
        if number < _FIRST_OF_INVERSE:
            imaginary, slopes = number, [self.inverse(j, i) for i, j in places]
        else:
            place, imaginary = divmod(number - _FIRST_OF_INVERSE, self._width)
            row, column = divmod(place, self.size)
            slopes = [-self.inverse(row, i) * self.inverse(j, column) for i, j in places]
        # The Cauchy–Riemann equations.
        pairs = ((own.im, own.re) if imaginary else (own.re, -own.im) for own in slopes)
        return [x for pair in pairs for x in pair[: self._width]]

    def bend(self, number: int, gradient: Callable[[Node], Mapping[Node, Node]]) -> Node:
        """Return the part of a result's Laplacian that A's first derivatives give.

        For log det A it is −Σ tr (∂A A⁻¹)², over the coordinates. Only the rows that hold a
        coordinate count for it, which in a Slater determinant is one.
        """
        if number >= _FIRST_OF_INVERSE:
            raise ValueError("a determinant has two derivatives at most")
        zero = Complex.of(0, self._graph)
        if number == self._width == 1:
            return zero.re
        changes: dict[Node, dict[int, dict[int, Complex]]] = {}
        for i, j in product(range(self.size), repeat=2):
            entry = self.entry(i, j)
            re, im = gradient(entry.re), gradient(entry.im)
            for x in {**re, **im}:
                slope = Complex(re.get(x, zero.re), im.get(x, zero.re))
                changes.setdefault(x, {}).setdefault(i, {})[j] = slope
        products = sum(len(rows) * len(row) for rows in changes.values() for row in rows.values())
        if products * self._width**2 > _MOST_PRODUCTS:
            raise TraceError(
                f"the Laplacian of a determinant of {self.size} rows, each of which holds many "
                f"particles, is past the limit of {_MOST_PRODUCTS:,} products: use fewer particles"
            )
        total = zero
        for rows in changes.values():
            block = {
                (i, k): sum((slope * self.inverse(j, k) for j, slope in rows[i].items()), zero)
                for i, k in product(rows, repeat=2)
            }
            total = total - sum((own * block[k, i] for (i, k), own in block.items()), zero)
        return total.im if number else total.re
