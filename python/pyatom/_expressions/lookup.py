"""Expressions that look up a complex field on a grid. The field is bound to the tape later.

A "locate" node finds the place, and a "spline" node reads one part of a field there. It names the
part by a number, which `Part` in the core decodes. From the lowest bit, that has 1 bit for the
imaginary part, 2 for the order of the derivative on each axis, 12 for the component, and the field.
"""

from collections.abc import Sequence

from .complex import Complex
from .graph import Node

MAX_COMPONENTS = 4096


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
    if component >= MAX_COMPONENTS:
        raise ValueError(f"a field has {MAX_COMPONENTS} components at most")
    place = t.graph.make("locate", t, *point, *[t.graph.zero] * (3 - len(point)))
    number = field << 19 | component << 7
    axes = [axis for axis, order in enumerate(derivative) for _ in range(order)]
    return Complex(part(number, place, *axes), part(number + 1, place, *axes))


def part(number: float, place: Node, *axes: int) -> Node:
    """Return the part of a field that a number names, differentiated along these axes."""
    if len(axes) + sum(int(number) >> (1 + 2 * axis) & 3 for axis in range(3)) > 2:
        raise ValueError("a field has two derivatives at most")
    number += sum(2 << 2 * axis for axis in axes)
    return place.graph.make("spline", place.graph.constant(number), place)
