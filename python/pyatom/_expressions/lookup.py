"""Expressions that look up a complex field on a grid. The field is bound to the tape later."""

from collections.abc import Sequence

from .complex import Complex
from .graph import Node
from .parts import Part


def spline(
    t: Node,
    point: Sequence[Node],
    component: int = 0,
    derivative: Sequence[int] = (),
    field: int = 0,
) -> Complex:
    """Return one component of a field's B-spline, or a derivative of it, at a time and a point.

    `derivative` holds the order along each axis, and these add up to 2 at most. Differentiation
    follows the point and treats the time as fixed. All parts at one place share one look-up.
    """
    graph = t.graph
    place = graph.make("locate", t, *point, *[graph.zero] * (3 - len(point)))
    orders = (*derivative, *[0] * (3 - len(derivative)))
    return Complex(*(Part(field, component, orders, part).at(place) for part in (False, True)))
