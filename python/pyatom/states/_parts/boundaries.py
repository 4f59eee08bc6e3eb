"""Walls and rings for any state, by the method of images.

A walker moves on a whole line, which is tiled with copies of the extent: mirror images between
walls, and plain copies on a ring. The state's expressions read the point *folded* back into the
extent. So the kernel knows of no boundary, and the walker's own coordinate counts a ring's turns.
That coordinate is also mass-weighted: every axis then has the least mass, and so the same noise.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from pyatom._expressions import Node, Tape, real
from pyatom._expressions.graph import ancestors
from pyatom.states._parts.lowered import Event, Lowered
from pyatom.states._parts.space import Space
from pyatom.states._parts.values import each_leaf


def _parity(count: Node) -> Node:
    """Return 1 for an even whole number, and −1 for an odd one."""
    return 1 - 2 * (count - 2 * real.floor(0.5 * count))


def substituted(state: Lowered, new: Mapping[Node, Node]) -> Lowered:
    """Return the state with other expressions in place of some inputs."""
    leaves: list[Any] = []
    each_leaf(vars(state), leaves.append)
    old = [leaf for leaf in leaves if isinstance(leaf, Node)]
    inputs = [node for node in ancestors(old) if node.op == "input"]
    values = iter(Tape.compile(inputs, old)(*(new.get(node, node) for node in inputs)))
    return Lowered(**each_leaf(vars(state), lambda x: next(values) if isinstance(x, Node) else x))


def fold(
    state: Lowered, space: Space, at: Event, nodes: Sequence[tuple[int, float]], *, capped: bool
) -> Lowered:
    """Turn a state that is lowered within its extent into expressions of the walker's place.

    Parameters
    ----------
    nodes
        The ends, each as an axis and a value, across which the sign of `Lowered.side` must change:
        walls at which ψ vanishes, and joints of rings at which it would otherwise be wrong.
    capped
        Whether the drift is capped. A path may then reach any wall, and is reflected there.
    """
    stretches = space.stretches
    if not space.bounded and set(stretches) == {1}:
        return state
    places = [x / stretch for x, stretch in zip(at.point, stretches, strict=True)]
    folded, mirrors = dict(zip(at.point, places, strict=True)), {}
    joints: Node | float = 1.0
    walls: Node | float = 1.0
    for axis, (low, high) in space.bounded.items():
        x, length = places[axis], high - low
        copy = real.floor((x - low) / length)
        inside = x - copy * length
        if space.boundary[axis] == "periodic":
            joints *= _parity(copy) if (axis, low) in nodes else 1
        else:
            mirrors[axis] = _parity(copy)
            inside = real.where(mirrors[axis] < 0, (low + high) - inside, inside)
            # The images of the two walls take turns along the line.
            for shift, end in enumerate((low, high)):
                if (axis, end) in nodes and not capped:
                    walls *= _parity(real.floor(0.5 * (copy + shift)))
        # Rounding must not put it past an end.
        folded[at.point[axis]] = real.minimum(real.maximum(inside, low), high)
    state = substituted(state, folded)
    unwrapped = {name: places[axis] for axis, name in space.unwrapped.items()}
    return dataclasses.replace(
        state,
        start=[part * stretch for part, stretch in zip(state.start, stretches, strict=True)],
        drift=[x * mirrors.get(axis, 1) * stretches[axis] for axis, x in enumerate(state.drift)],
        side=state.side * joints * walls,
        wall_side=walls,
        columns={**state.columns, **unwrapped},
    )


def _apart(lowered: Lowered, space: Space, pair: tuple[int, int]) -> Node:
    """Return an expression that changes sign only where two particles pass each other."""
    names = (space.unwrapped.get(axis, space.axes[axis]) for axis in pair)
    first, second = (lowered.columns[name] for name in names)
    if pair[0] not in space.unwrapped:
        return first - second
    low, high = space.bounded[pair[0]]
    double_turns = (first - second) / (2 * (high - low))
    return 0.5 - (double_turns - real.floor(double_turns))


def kept_apart(lowered: Lowered, space: Space, pairs: Sequence[tuple[int, int]]) -> Lowered:
    """Close the planes on which pairs of particles on a line meet, in a state that is folded."""
    side = lowered.side
    for pair in pairs:
        side = side * real.unit_sign(_apart(lowered, space, pair))
    return dataclasses.replace(lowered, side=side)
