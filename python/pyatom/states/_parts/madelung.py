"""Madelung's fields of any flow: the current and osmotic velocities, and the quantum potential."""

from collections.abc import Sequence

import numpy as np

from pyatom._base.checks import Floats
from pyatom._expressions import Graph, Node, Tape, divergence, real
from pyatom.states._parts.evaluator import Evaluator
from pyatom.states._parts.space import Space
from pyatom.states._parts.spherical import SphericalPoint

# What the names of the current and the osmotic velocity begin with.
VELOCITIES = ("v_", "u_")


def names(space: Space) -> tuple[str, ...]:
    """Return v_x, u_x, their like and Q, but for any name that a coordinate has taken."""
    along = dict.fromkeys((*space.axes, *space.coordinates))
    found = (*(velocity + x for velocity in VELOCITIES for x in along), "Q")
    return tuple(name for name in found if name not in space.axes)


def tape(evaluator: Evaluator, wanted: Sequence[str]) -> Tape:
    """Return the tape of some of the `names`, which takes the point and the time."""
    space = evaluator.space
    *point, t = inputs = Graph().inputs(*space.axes, "t")
    flow = evaluator.flow(point, t)
    u, v, _, laplacian = flow.completed(point, space.masses)
    fields: dict[str, Node] = {}
    for velocity, parts in zip(VELOCITIES, (v, u), strict=True):
        along = dict(zip(space.axes, parts, strict=True))
        if space.spherical:
            along |= zip(space.coordinates, SphericalPoint(point).to_spherical(parts), strict=True)
        fields |= {velocity + x: part for x, part in along.items()}

    def kinetic(parts: Sequence[Node]) -> Node:
        return real.dot(parts, [0.5 * m * x for m, x in zip(space.masses, parts, strict=True)])

    if "Q" in wanted and flow.has_spin:
        fields["Q"] = -0.5 * divergence(u, point, [1.0] * len(point)) - kinetic(u)
    else:
        # Unlike the form above, this has no poles that cancel at a real node.
        fields["Q"] = laplacian.re / (-2 * space.mass) - kinetic(v)
    return Tape.compile(inputs, [fields[name] for name in wanted])


def values(evaluator: Evaluator, wanted: Sequence[str], points: Floats, t: Floats) -> Floats:
    """Evaluate some of the `names` on a last axis. They are NaN where the state has ended."""
    found = evaluator.run(tape(evaluator, wanted), evaluator.space.wrap(points), t)
    return np.where(evaluator.outside(points)[..., None], np.nan, found)
