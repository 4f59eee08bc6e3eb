"""The distances that a formula holds, such as x − vt or |r − R|, and where they vanish."""

import numpy as np

from pyatom._base.checks import Floats
from pyatom._engine.methods.features.probe import Probe, Trials, norm
from pyatom._expressions import Node, Tape, real
from pyatom._expressions.graph import ancestors

# Distances are computed early in a formula, so only its first operations are looked at.
_MOST_NODES, _MOST_DISTANCES = 400, 48
_EVENTS, _ROOTS_OF_EACH, _NEWTON_STEPS = 32, 6, 4
# The largest slope of a distance, over its lower quartile.
_MOST_UNEVEN = 4.0


class Distances:
    """The coordinates, and those parts of the formulas whose slope is nearly the same everywhere.

    Each is scaled to a largest slope of 1, so that it changes no faster than a path moves.
    `in_time` asks for functions of t alone.
    """

    def __init__(self, probe: Probe, events: Floats, *, in_time: bool) -> None:
        self._inputs = inputs = [*probe.at.point, probe.at.t]
        own = inputs[-1:] if in_time else inputs[:-1]
        unit = probe.mass * probe.length * probe.length if in_time else probe.length
        self._moves = np.eye(len(inputs))[[inputs.index(x) for x in own]]
        self._nudge, mask = 2.0**-20 * unit, sum(x.varies for x in own)
        # What a walker's coordinates pass through on being folded differs from copy to copy.
        folding = set(ancestors(probe.coordinates))
        parts = [
            node
            for node in ancestors(probe.formulas)
            if node.args and node.core is node and node.varies & mask and node not in folding
            if not in_time or node.varies == mask
        ][:_MOST_NODES]
        axes = own if in_time else probe.coordinates
        nodes = [*axes, *parts, *(real.sqrt(node) for node in parts if node.never_negative)]
        values, slopes = self._linearise(self._compile(nodes), events[:_EVENTS])
        sizes = np.sort(norm(slopes), axis=0)
        steepest = sizes[-1]
        even = (steepest > 0) & (steepest <= _MOST_UNEVEN * sizes[len(sizes) // 4])
        # Multiples of one function count once.
        shapes = np.round(np.abs(values[:4] / steepest) / (64 * self._nudge)).T
        first = {shapes[k].tobytes(): k for k in np.flatnonzero(even)[::-1]}
        kept = sorted(first.values())[:_MOST_DISTANCES]
        self.nodes = [nodes[k] / float(f"{steepest[k]:.4g}") for k in kept]
        self.tape = self._compile(self.nodes)
        # A piece of a formula that jumps, or is undefined, can show a root but bound no step.
        moved = events + unit * self._moves[np.arange(len(events)) % len(own)]
        rises = np.abs(self.tape.evaluate(moved) - self.tape.evaluate(events))
        self.continuous = (rises.max(axis=0) <= 1.2 * unit) | (np.array(kept) < len(axes))

    def _compile(self, nodes: list[Node]) -> Tape:
        return Tape.compile(self._inputs, nodes)

    def _linearise(self, tape: Tape, events: Floats) -> tuple[Floats, Floats]:
        """Return the values [event, output] and forward differences [event, output, axis]."""
        values = tape.evaluate(events)
        beside = tape.evaluate(events + self._nudge * self._moves[:, None])
        return values, np.moveaxis(beside - values, 0, -1) / self._nudge

    def roots(self, events: Floats) -> Trials:
        """Return events at which a distance vanishes, by Newton's method, with unit normals."""
        which = np.repeat(np.arange(len(self.nodes)), _ROOTS_OF_EACH)
        rows = np.arange(len(which))
        events, normals = events[rows % len(events)], np.zeros((len(rows), len(self._inputs)))
        for _ in range(_NEWTON_STEPS):
            value, slope = (own[rows, which] for own in self._linearise(self.tape, events))
            size = norm(slope)
            # At the tip of a cone the differences are no gradient.
            moving = np.abs(value) > 8 * self._nudge
            usable = moving | ~normals.any(axis=1)
            towards = sum(
                part[:, None] * move for part, move in zip(slope.T, self._moves, strict=True)
            )
            normals = np.where(usable[:, None], towards / size[:, None], normals)
            events = events - normals * np.where(moving, value / size, 0.0)[:, None]
        return Trials(events, normals).take(np.isfinite(norm(events + normals)))
