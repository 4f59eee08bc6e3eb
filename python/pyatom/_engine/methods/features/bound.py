"""A bound on the step that grows with the distance from the nearest narrow feature."""

import math
from collections.abc import Hashable
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyatom._base.checks import Floats
from pyatom._engine.methods.features.probe import Probe, Trials, norm
from pyatom._engine.methods.features.search import Narrow
from pyatom._expressions import Node, Tape, real
from pyatom._expressions.graph import FEW_INPUTS, ancestors

# Distances are computed early in a formula, so only its first operations are looked at.
_MOST_NODES, _MOST_DISTANCES = 400, 48
_EVENTS, _ROOTS_OF_EACH, _NEWTON_STEPS = 32, 6, 4
# The largest slope of a distance, over its lower quartile.
_MOST_UNEVEN = 4.0
# A slope that is rounding, and the share of events at which no distance may have it.
_FLAT, _OFTEN_FLAT = 1e-6, 0.1
# The growth of the bound with the distance: a feature is at least ten steps away.
SLOPE = 0.1
_MOST_TABLES = 4
# In needed steps: features that lie so close along a distance are bounded together.
_NEIGHBOURHOOD = 32
# Of distances that suit nearly as many features, the cheapest for so many of them is taken.
_AS_MANY, _COMPARED = 0.9, 64
# Among alike particles, features with this share of the best score are bounded first.
_CLEAREST = 0.25


def _copies(probe: Probe, nodes: list[Node]) -> dict[Node, list[Node]]:
    """Group the nodes that are one function of different particles which are alike.

    The nodes include all their operands, in order. Each group is listed under its first.
    """
    kinds: dict[Node, Hashable] = {}
    for number, axes in enumerate(probe.state.sampler.alike):
        for (_, direction), axis in np.ndenumerate(axes):
            kinds[probe.at.point[axis]] = number, direction, probe.state.space.masses[axis]
    groups: dict[Hashable, list[Node]] = {}
    first: dict[Node, Node] = {}
    for node in nodes:
        form = node.op, node.varies.bit_count(), *map(first.get, node.args)
        (group := groups.setdefault(form if node.args else kinds.get(node, node), [])).append(node)
        first[node] = group[0]
    return {group[0]: group for group in groups.values()}


class Distances:
    """The distances that a formula holds, such as x, x − vt or |r − R|.

    They are its parts whose slope is nearly the same everywhere. Each is scaled to a largest slope
    of 1, so that it changes no faster than a path moves. `in_time` asks for functions of t alone.
    Of those that differ only in which of some alike particles they take, one stands for all.
    """

    def __init__(self, probe: Probe, events: Floats, *, in_time: bool) -> None:
        inputs, unit = [*probe.at.point, probe.at.t], probe.unit(in_time=in_time)
        self.inputs, self._unit = inputs, unit
        own = inputs[-1:] if in_time else inputs[:-1]
        self._moves = np.eye(len(inputs))[[inputs.index(x) for x in own]]
        self._nudge, mask = 2.0**-20 * unit, sum(x.varies for x in own)
        # What a path's coordinates pass through on being folded differs from copy to copy.
        folding = set(ancestors(probe.coordinates))
        copies = _copies(probe, ancestors([*inputs, *probe.coordinates, *probe.formulas]))
        parts = [
            node
            for node in copies
            if node.args and node.core is node and node.varies & mask and node not in folding
            if not in_time or node.varies == mask
        ]
        # Sums over many particles come last.
        parts = sorted(parts, key=lambda x: max(x.varies.bit_count(), FEW_INPUTS))[:_MOST_NODES]
        axes = own if in_time else [x for x in probe.coordinates if x in copies]
        squares = [node for node in parts if node.never_negative]
        sources, nodes = [*axes, *parts, *squares], [*axes, *parts, *map(real.sqrt, squares)]
        tape, some = Tape.compile(inputs, nodes), events[:_EVENTS]
        values, sizes = tape.evaluate(some), np.sort(norm(self._slopes(tape, some)), axis=0)
        steepest = sizes[-1]
        even = (steepest > 0) & (steepest <= _MOST_UNEVEN * sizes[len(sizes) // 4])
        # Multiples of one function count once.
        shapes = np.round(np.abs(values[:4] / steepest) / (64 * self._nudge)).T
        first = {shapes[k].tobytes(): k for k in np.flatnonzero(even)[::-1]}
        kept = sorted(first.values())[: max(_MOST_DISTANCES, 2 * len(axes))]
        self._scales = [float(f"{steepest[k]:.4g}") for k in kept]
        self.nodes = [nodes[k] / scale for k, scale in zip(kept, self._scales, strict=True)]
        self._sources = [(copies[sources[k]], k >= len(axes) + len(parts)) for k in kept]
        self.are_copied = any(len(nodes) > 1 for nodes, _ in self._sources)
        self.tape = Tape.compile(inputs, self.nodes)
        # A piece of a formula that jumps, or is undefined, can show a root but bound no step.
        moved = events + unit * self._moves[np.arange(len(events)) % len(own)]
        rises = np.abs(self.tape.evaluate(moved) - self.tape.evaluate(events))
        self.continuous = (rises.max(axis=0) <= 1.2 * unit) | (np.array(kept) < len(axes))

    def copies(self, number: int) -> list[Node]:
        """Return all the distances that one stands for."""
        nodes, squared = self._sources[number]
        return [(real.sqrt(x) if squared else x) / self._scales[number] for x in nodes]

    def _slopes(self, tape: Tape, events: Floats, chosen: Any = ...) -> Floats:
        """Return the forward differences of the values `chosen` from [event, output], by axis."""
        values = tape.evaluate(events)[chosen]
        beside = (tape.evaluate(events + self._nudge * move)[chosen] for move in self._moves)
        return np.stack([(own - values) / self._nudge for own in beside], axis=-1)

    def flat_beside(self, events: Floats) -> NDArray[np.bool_]:
        """Say which distances are constant on one side of some events, as x − |x| is of 0.

        A bound along such a one would hold all over that side.
        """
        some = events[:: 1 + len(events) // _EVENTS]
        moves = self._unit * self._moves[np.arange(len(some)) % len(self._moves)]
        slopes = self._slopes(self.tape, np.vstack([some - moves, some + moves]))
        return np.asarray((norm(slopes) < _FLAT).mean(axis=0) > _OFTEN_FLAT)

    def roots(self, events: Floats) -> Trials:
        """Return events at which a distance vanishes, by Newton's method, with unit normals."""
        which = np.repeat(np.arange(len(self.nodes)), _ROOTS_OF_EACH)
        rows = np.arange(len(which))
        events, normals = events[rows % len(events)], np.zeros((len(rows), self.tape.inputs))
        for _ in range(_NEWTON_STEPS):
            value = self.tape.evaluate(events)[rows, which]
            # At the tip of a cone the differences are no gradient.
            moving = np.abs(value) > 8 * self._nudge
            if not len(own := np.flatnonzero(moving | ~normals.any(axis=1))):
                break
            slope = self._slopes(self.tape, events[own], (rows[: len(own)], which[own]))
            size = norm(slope)
            normals[own] = slope @ self._moves / size[:, None]
            events[own] -= normals[own] * np.where(moving[own], value[own] / size, 0.0)[:, None]
        return Trials(events, normals).take(np.isfinite(norm(events + normals)))


def neighbours(values: Floats, centres: Floats, radii: Floats) -> Floats:
    """Count the values within each radius of its centre."""
    ordered = np.sort(values)
    return np.asarray(ordered.searchsorted(centres + radii) - ordered.searchsorted(centres - radii))


def _cost(typical: Floats, places: Floats, steps: Floats) -> float:
    """Return how many steps a bound along one distance asks for, in proportion.

    Features at one point lie together along every distance. But few paths come near it in r, and
    all cross the plane of its x.
    """
    kicks = np.fmin.reduce(steps + SLOPE * np.abs(typical[:, None] - places), axis=1)
    return math.fsum(np.nan_to_num(1 / (kicks * kicks)))


def _least(bounds: list[Node]) -> Node:
    return reduce(lambda least, bound: real.where(bound < least, bound, least), bounds)


def _envelope(distances: list[Node], places: Floats, steps: Floats) -> Node:
    """Return the least of step + SLOPE |distance − place|, through a table of its pieces."""
    order = np.lexsort((steps, places))
    places, steps = places[order], steps[order]
    rising, falling = steps - SLOPE * places, steps + SLOPE * places
    lowest = rising < np.minimum.accumulate(np.r_[np.inf, rising[:-1]])
    lowest &= falling <= np.minimum.accumulate(falling[::-1])[::-1]
    breaks = np.sort((falling[lowest][1:] - rising[lowest][:-1]) / (2 * SLOPE))
    graph, bounds = distances[0].graph, []
    for distance in distances:
        piece = real.search(graph.table(breaks), distance) if len(breaks) else graph.zero
        step, place = (real.lookup(graph.table(own[lowest]), piece) for own in (steps, places))
        bounds.append(step + SLOPE * abs(distance - place))
    return _least(bounds)


def longest_step(narrow: Narrow, distances: Distances, typical: Floats) -> Node:
    """Return a bound that is the needed step at each feature.

    Any distance would give a sound one. To keep it local, each feature goes to a distance along
    which many others lie beside it, and few of the `typical` events: a greedy set cover.
    """
    places, others = distances.tape.evaluate(narrow.events).T, distances.tape.evaluate(typical).T
    radii, left = _NEIGHBOURHOOD * narrow.steps, np.arange(len(narrow.steps))
    bounds: list[Node] = []
    scores = np.array(
        [
            np.isfinite(own) * neighbours(own, own, radii) / (2 + neighbours(other, own, radii))
            for own, other in zip(places, others, strict=True)
        ]
    )
    scores[~distances.continuous | distances.flat_beside(narrow.events)] = 0
    while len(left):
        suits = scores[:, left] >= 0.5 * scores[:, left].max(axis=0)
        if distances.are_copied:
            # What was found on a copy lies together along no distance, and goes with the original.
            suits &= scores[:, left] >= _CLEAREST * scores[:, left].max()
        # The first distance is a coordinate, which is defined everywhere.
        best = 0
        if len(bounds) < _MOST_TABLES:
            counts, some = suits.sum(axis=1), left[:: 1 + len(left) // _COMPARED]
            best = min(
                np.flatnonzero(counts >= _AS_MANY * counts.max()).tolist(),
                key=lambda k: _cost(others[k], places[k, some], narrow.steps[some]),
            )
        taken = left[suits[best]] if len(bounds) < _MOST_TABLES else left
        copies = distances.copies(best)
        bounds.append(_envelope(copies, places[best, taken], narrow.steps[taken]))
        # What this table bounds nearly as well needs no other.
        some = taken[:: 1 + len(taken) // 256]
        reached = narrow.steps[some] + SLOPE * np.abs(places[best, left, None] - places[best, some])
        if len(copies) > 1:
            reached = Tape.compile(distances.inputs, bounds[-1:]).evaluate(narrow.events[left])
        left = np.setdiff1d(left[~(reached.min(axis=1) <= 1.5 * narrow.steps[left])], taken)
    return _least(bounds)
