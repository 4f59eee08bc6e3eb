"""Expressions of a segment of a path: integrals over it, and bounds within it.

Between the ends of a step a path is a Brownian bridge, or without noise a parabola.
"""

import math
from collections.abc import Container, Mapping, Sequence
from functools import reduce

import numpy as np

from pyatom._engine.methods import resolution
from pyatom._engine.methods.step_size import StepSize
from pyatom._expressions import Node, Tape, real
from pyatom._expressions.graph import ancestors
from pyatom._expressions.intervals import Enclosure, substitute
from pyatom.states._parts.lowered import Event

# A bridge passes each side of its box with probability exp(−2 × this), which is 3e-4. That matters
# only if a boundary lies just beyond, so about one touch in ten thousand is missed.
REACH_SQUARED = 4.0
# An integral over a bridge comes almost wholly from within this smaller box.
_USUAL_REACH_SQUARED = 2.0
# Gauss's rule of four points: two shares of the way from either end, and the weight of the first.
_GAUSS_NODES = [0.5 - 0.5 * math.sqrt(3 / 7 + sign * 2 / 7 * math.sqrt(1.2)) for sign in (1, -1)]
_OUTER_WEIGHT = 0.5 - math.sqrt(30) / 36
# The most `resolution.variation` for two random points: in time, and across the box of a bridge.
_RANDOM_RULE, _NARROW_PEAK = 0.3, 12.0
# With noise, no segment below this share of a step is halved for a thin region or an oscillation.
_FINEST = 1 / 64
# Without noise, what a segment may hold once the kernel halves it no more: of an oscillation that
# has edges, and of one that is smooth.
_MOST_RADIANS, _MOST_VARIATION = 0.4, 2.5
# The hazard of a segment may be uncertain by so much, or by the second where the rate jumps.
_HAZARD_SWING, _HAZARD_SWING_AT_A_JUMP = 0.03, 1e-6
# A field is probed along so many directions at most.
_MOST_PROBES = 8
# Over this share of a step's distance a field counts as straight, so no search chases its rounding.
_STRAIGHT = 1e-3


def _directions(axes: int) -> list[list[float]]:
    """Return the unit vectors of the axes, or if those are too many a fixed random sketch."""
    if axes <= _MOST_PROBES:
        return list(np.eye(axes).tolist())
    signs = np.random.default_rng(0).random((_MOST_PROBES, axes)) < 0.5
    return list((np.where(signs, -1, 1) / math.sqrt(axes)).tolist())


def _without_roots(value: Node) -> Node:
    """Square both sides wherever a distance is compared with a number, since roots are slow."""
    squared = {}
    for test in (node for node in ancestors([value]) if node.op in ("lt", "le")):
        # The difference of the two sides is factor × level + offset.
        level, factor, offset = test.args[0] - test.args[1], 1.0, 0.0
        while (core := level.core).op == "add" and core.args[0].op == "constant":
            factor *= level.factor
            level, offset = core.args[1], offset + factor * core.args[0].value
        factor *= level.factor
        radius = -offset / factor if factor else 0.0
        if core.op == "sqrt" and core.args[0].never_negative and 1e-100 < radius < 1e100:
            sides = core.args[0], value.graph.constant(radius * radius)
            squared[test] = value.graph.make(test.op, *sides[:: 1 if factor > 0 else -1])
    return substitute(value, squared)


class Segment:
    """The inputs of the tapes, and the box that holds the segment.

    `fields` maps further variables, such as v_x, to their expressions. Interval arithmetic cannot
    bound those on a grid or in a molecule. But the steps resolve them, so their range is measured.
    """

    def __init__(self, at: Event, size: StepSize, rate: Node, fields: Mapping[Node, Node]) -> None:
        graph, axes = at.graph, range(len(at.point))
        self._own, self._fields = [*at.point, at.t], fields
        self.far, self.near = (
            [graph.input(f"{end} {axis}") for axis in (*axes, "t")] for end in ("far", "near")
        )
        bend, normals = ([graph.input(f"{x} {axis}") for axis in axes] for x in ("bend", "normal"))
        self.duration, spread, self._uniform = graph.inputs("duration", "variance", "uniform")
        self.inputs = [*self.far, *self.near, *bend, self.duration, spread, self._uniform, *normals]
        self.noisy, zeros = size.variance > 0, [graph.zero] * len(self._own)
        self._variance_rate = size.variance
        self._bend = zeros if self.noisy else [*bend, graph.zero]
        self._kicks = [*normals, graph.zero] if self.noisy else zeros
        self._variance = spread if self.noisy else graph.zero
        self._ranges = {x: self._measured(own, rate / size.tolerance) for x, own in fields.items()}
        self.box = self._enclosure(REACH_SQUARED)

    def _mean_at(self, share: float) -> list[Node]:
        parts = zip(self.near, self.far, self._bend, strict=True)
        return [a + share * (b - a) - share * (1 - share) * bend for a, b, bend in parts]

    def _measured(self, field: Node, steps_per_time: Node) -> tuple[Node, Node]:
        """Return the range of a field, from its values at the ends and at probes between them."""
        first, last = (self.at(end, field) for end in (self.near, self.far))

        def departure(share: float, offsets: Sequence[Node | float]) -> Node:
            place = [x + offset for x, offset in zip(self._mean_at(share), offsets, strict=True)]
            return abs(self.at(place, field) - (first + share * (last - first)))

        steps = self.duration * self.at(self.near, steps_per_time)
        if self.noisy:
            reach, squares = real.sqrt(REACH_SQUARED * self._variance), []
            for direction in (directions := _directions(len(self._own) - 1)):
                sides = ([sign * x * reach for x in (*direction, 0.0)] for sign in (1, -1))
                most = real.maximum(*(departure(0.5, side) for side in sides))
                squares.append(most * most * (len(direction) / len(directions)))
            margin, steps = real.sqrt(real.total(squares, field.graph.zero)), real.sqrt(steps)
        else:
            margin = 2 * real.maximum(*(departure(k / 3, [0.0] * len(self._own)) for k in (1, 2)))
        margin = real.where((steps > 0) & (steps < _STRAIGHT), 0, margin)
        return real.minimum(first, last) - margin, real.maximum(first, last) + margin

    def _enclosure(self, reach_squared: float, cube: Container[Node] = ()) -> Enclosure:
        """Return a box. The axes of the `cube` share the longest reach, which takes one root."""
        ends = [*zip(self._own, self.near, self.far, strict=True)]
        box, squares = {}, {x: (b - a) * (b - a) for x, a, b in ends[:-1]}
        if shared := [x for x in squares if x in cube]:
            squares |= dict.fromkeys(shared, reduce(real.peak, map(squares.__getitem__, shared)))
        for (x, a, b), bent in zip(ends, self._bend, strict=True):
            if self.noisy and x in squares:
                # A quantile of the bridge's maximum.
                reach = real.sqrt(0.25 * squares[x] + reach_squared * self._variance)
                box[x] = 0.5 * (a + b) - reach, 0.5 * (a + b) + reach
            else:
                low, high, arch = real.minimum(a, b), real.maximum(a, b), -0.25 * bent
                box[x] = low + real.minimum(arch, 0), high + real.maximum(arch, 0)

        def along(weights: Sequence[Node]) -> Node:
            """Return that quantile of a weighted sum of the coordinates, which is a bridge too."""
            weights, others = weights[: len(self._own)], weights[len(self._own) :]
            chord = real.dot(weights, [b - a for a, b in zip(self.near, self.far, strict=True)])
            variance = self._variance * real.dot(weights[:-1], weights[:-1])
            ranges = zip(others, self._ranges.values(), strict=True)
            beside = (0.5 * abs(weight) * (high - low) for weight, (low, high) in ranges)
            return sum(beside, real.sqrt(0.25 * chord * chord + reach_squared * variance))

        return Enclosure(box | self._ranges, along if self.noisy else None)

    def spelt_out(self, value: Node) -> Node:
        """Return a value as an expression of the point and the time alone."""
        return substitute(value, self._fields)

    def at(self, place: Sequence[Node], value: Node) -> Node:
        """Return a value at one of the segment's places."""
        return substitute(self.spelt_out(value), dict(zip(self._own, place, strict=True)))

    def _is_random(self, value: Node) -> bool:
        return self.noisy and not {*self._own[:-1], *self._fields}.isdisjoint(ancestors([value]))

    def _both(self, value: Node, share: Node | float) -> list[Node]:
        """Return a value at a share of the way from either end, with opposite noise."""
        arch = share * (1 - share)
        spread, places = real.sqrt(arch * self._variance), []
        for a, b, bend, kick in zip(self.near, self.far, self._bend, self._kicks, strict=True):
            offset, sag = share * (b - a) + spread * kick, arch * bend
            places.append((a + offset - sag, b - offset - sag))
        return [self.at(place, value) for place in zip(*places, strict=True)]

    def _pair(self, value: Node, share: Node | float) -> Node:
        early, late = self._both(value, share)
        return early + late

    def integral(self, value: Node) -> Node:
        """Return the integral over the segment, by Gauss's rule wherever noise allows.

        Otherwise the points are an antithetic pair drawn from the bridge, so that the mean is right
        for any integrand, however narrow.
        """
        if self._is_random(value):
            return 0.5 * self.duration * self._pair(_without_roots(value), self._uniform)
        outer, inner = (self._pair(value, share) for share in _GAUSS_NODES)
        # In this form a constant is integrated exactly.
        total = inner + _OUTER_WEIGHT * (outer - inner)
        if self.noisy:
            unresolved = self._may_break(value) | (resolution.variation(self.box, value) > 1)
            total = real.where(unresolved, self._pair(value, self._uniform), total)
        return 0.5 * self.duration * total

    def _may_break(self, value: Node, kinds: Container[str] = resolution.BREAKING) -> Node:
        """Return whether a value may have a jump or a kink at a moment that no noise decides."""
        nodes = (node for node in ancestors([value]) if node.op in kinds)
        breaks = (resolution.may_break(self.box, n) for n in nodes if not self._is_random(n))
        return reduce(Node.__or__, breaks, value.graph.zero)

    def must_halve(
        self, value: Node, columns: Container[Node], usual_step: float, mass: float
    ) -> Node:
        """Return whether an integrand of some columns changes too much on the segment."""
        if not self.noisy:
            return self._may_break(value) | (resolution.variation(self.box, value) > 1)
        # The mean is right already, so halving only has to quieten the value of each path.
        held = substitute(value, {x: self.at(self.near, x) for x in self._fields})
        held = substitute(held, dict(zip(self._own[:-1], self.near, strict=False)))
        most = _RANDOM_RULE if self._is_random(value) else 1
        pulse = resolution.variation(self.box, held, peaks_only=True) > most
        fast = resolution.variation(self.box, held) > most
        if self._is_random(value):
            axes = set(ancestors([value]))
            box, wider = (self._enclosure(x, axes) for x in (_USUAL_REACH_SQUARED, REACH_SQUARED))
            peak = resolution.may_peak(box, value, _NARROW_PEAK)
            # With little noise a step still goes about as far, since its drift carries it.
            variance = usual_step * max(self._variance_rate, 1 / mass)
            width = math.sqrt((1 + 4 * _USUAL_REACH_SQUARED) * variance)
            thin = resolution.may_be_thin((box, wider), width, value, columns)
            fast = fast | peak | _without_roots(thin)
        return self._may_break(value) | pulse | (fast & (self.duration > _FINEST * usual_step))

    def _has_rough_hazard(self, rate: Node) -> Node:
        # The steps resolve what is looked up on a grid, so only the rest can call for halving.
        lookups = (node for node in ancestors([rate]) if node.op == "spline")
        held = substitute(rate, {node: self.at(self.near, node) for node in lookups})
        low, high = self.box.bounds(held)
        jumps = self._may_break(held, resolution.JUMPING)
        most = real.where(jumps, _HAZARD_SWING_AT_A_JUMP, _HAZARD_SWING)
        return (high - low) * self.duration > most

    def absorption(self, rate: Node, *, gentle: bool) -> Tape:
        """Compile the tape of a rate of absorption, which `absorber` in the core explains."""
        halve = 0.0 if gentle else self._has_rough_hazard(rate)
        # The rate then varies so little that Gauss's rule of two points is enough.
        share = 0.5 * self._uniform if self.noisy else 0.5 - 0.5 / math.sqrt(3)
        early, late = (0.5 * self.duration * own for own in self._both(rate, share))
        return Tape.compile(self.inputs, [halve, early + late, early])

    def time_aliased(self, value: Node) -> Node:
        """Return the duration, if an integrand oscillates too fast for the segment."""
        rough = self._may_break(value) | (resolution.variation(self.box, value) > _MOST_VARIATION)
        swings = resolution.phase_range(self.box, value) > _MOST_RADIANS
        return real.where(rough & swings, self.duration, 0)

    def condition(self, value: Node, holds: Node, side: Node) -> Tape:
        """Compile a condition, and the value that says how it was met."""
        far, near = (self.at(end, side) for end in (self.far, self.near))
        across = ~real.equal(near, 0) & (real.sign(near) * far <= 0)
        stages = self.at(self.far, value), self.box.may_hold(holds), across
        return Tape.compile(self.inputs, *([stage] for stage in stages))
