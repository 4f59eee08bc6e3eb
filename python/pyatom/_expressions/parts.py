"""The numbers by which a tape names the parts of a field. `Part` in the core reads them."""

from typing import NamedTuple

from .graph import Node

MAX_COMPONENTS = 4096


class Part(NamedTuple):
    """The real or imaginary part of a derivative of one component of a field."""

    field: int
    component: int
    orders: tuple[int, ...]
    imaginary: bool

    @classmethod
    def of(cls, node: Node) -> "Part":
        """Return the part that a "spline" node looks up."""
        bits = int(node.args[0].value)
        orders = tuple(bits >> (1 + 2 * axis) & 3 for axis in range(3))
        return cls(bits >> 19, bits >> 7 & 0xFFF, orders, bool(bits & 1))

    def at(self, place: Node) -> Node:
        """Return the expression for this part at the place of a "locate" node."""
        if sum(self.orders) > 2 or self.component >= MAX_COMPONENTS:
            raise ValueError(f"a field has two derivatives and {MAX_COMPONENTS} components at most")
        orders = sum(order << (1 + 2 * axis) for axis, order in enumerate(self.orders))
        number = self.field << 19 | self.component << 7 | orders | self.imaginary
        return place.graph.make("spline", place.graph.constant(number), place)


def derivative(node: Node, *axes: int) -> Node:
    """Return the derivative of a "spline" node along these axes of its grid."""
    part = Part.of(node)
    orders = tuple(order + axes.count(axis) for axis, order in enumerate(part.orders))
    return part._replace(orders=orders).at(node.args[1])


def coordinates(node: Node) -> list[tuple[int, Node]]:
    """Return each axis along which a "spline" node's place varies, with that coordinate."""
    return [(axis, x) for axis, x in enumerate(node.args[1].args[1:]) if x.varies]
