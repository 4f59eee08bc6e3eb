"""Stops and observables, compiled to the tapes that take a segment of a path.

Between the ends of a step a path is a Brownian bridge. `Clocks` in the core explains the tapes.
"""

import math
from collections.abc import Container, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from pyatom import _core
from pyatom._base.checks import Floats
from pyatom._engine.methods import resolution
from pyatom._engine.methods.step_size import StepSize
from pyatom._engine.path_function import PathFunction, PathFunctions
from pyatom._engine.settings import PassageRunSettings, Settings
from pyatom._expressions import Node, Tape, real
from pyatom._expressions.graph import CONDITIONS, ancestors
from pyatom._expressions.intervals import Enclosure, substitute
from pyatom.states._parts.lowered import Event, Lowered

# A bridge passes each side of its box with probability exp(−2 × this), which is 3e-4. That matters
# only if a boundary lies just beyond, so about one touch in ten thousand is missed.
_REACH_SQUARED = 4.0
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
_UNSET = -1.0
# The last numbers of a walker that has clocks. `ended` is its present time until it has a cause.
_ENDING = ("cause", "ended", "undecided")
# The time for which an integrand oscillated too fast even for the kernel's most halvings.
ALIASED = "aliased"


class _Segment:
    """The inputs of the tapes, and the box that holds the segment."""

    def __init__(self, at: Event, variance: float) -> None:
        graph, axes = at.graph, range(len(at.point))
        self._own = [*at.point, at.t]
        self.far, self.near = (
            [graph.input(f"{end} {axis}") for axis in (*axes, "t")] for end in ("far", "near")
        )
        bend, normals = ([graph.input(f"{x} {axis}") for axis in axes] for x in ("bend", "normal"))
        self.duration, spread, self._uniform = graph.inputs("duration", "variance", "uniform")
        self.inputs = [*self.far, *self.near, *bend, self.duration, spread, self._uniform, *normals]
        self.noisy, zeros = variance > 0, [graph.zero] * len(self._own)
        self._bend = zeros if self.noisy else [*bend, graph.zero]
        self._kicks = [*normals, graph.zero] if self.noisy else zeros
        self._variance = spread if self.noisy else graph.zero
        self.box = self._enclosure(_REACH_SQUARED)

    def _enclosure(self, reach_squared: float) -> Enclosure:
        box = {}
        for x, a, b, bent in zip(self._own, self.near, self.far, self._bend, strict=True):
            if self.noisy and x is not self._own[-1]:
                # A quantile of the bridge's maximum.
                reach = real.sqrt(0.25 * (b - a) * (b - a) + reach_squared * self._variance)
                box[x] = 0.5 * (a + b) - reach, 0.5 * (a + b) + reach
            else:
                low, high, arch = real.minimum(a, b), real.maximum(a, b), -0.25 * bent
                box[x] = low + real.minimum(arch, 0), high + real.maximum(arch, 0)

        def along(weights: Sequence[Node]) -> Node:
            """Return that quantile of a weighted sum of the coordinates, which is a bridge too."""
            chord = real.dot(weights, [b - a for a, b in zip(self.near, self.far, strict=True)])
            variance = self._variance * real.dot(weights[:-1], weights[:-1])
            return real.sqrt(0.25 * chord * chord + reach_squared * variance)

        return Enclosure(box, along if self.noisy else None)

    def at(self, place: Sequence[Node], value: Node) -> Node:
        """Return an expression of the point and the time, at one of the segment's places."""
        return substitute(value, dict(zip(self._own, place, strict=True)))

    def _is_random(self, value: Node) -> bool:
        return self.noisy and not set(self._own[:-1]).isdisjoint(ancestors([value]))

    def _pair(self, value: Node, share: Node | float) -> Node:
        """Return the sum of a value at a share of the way from either end, with opposite noise."""
        arch = share * (1 - share)
        spread, places = real.sqrt(arch * self._variance), []
        for a, b, bend, kick in zip(self.near, self.far, self._bend, self._kicks, strict=True):
            offset, sag = share * (b - a) + spread * kick, arch * bend
            places.append((a + offset - sag, b - offset - sag))
        early, late = (self.at(place, value) for place in zip(*places, strict=True))
        return early + late

    def integral(self, value: Node) -> Node:
        """Return the integral over the segment, by Gauss's rule wherever noise allows.

        Otherwise the points are an antithetic pair drawn from the bridge, so that the mean is right
        for any integrand, however narrow.
        """
        if self._is_random(value):
            return 0.5 * self.duration * self._pair(value, self._uniform)
        outer, inner = (self._pair(value, share) for share in _GAUSS_NODES)
        # In this form a constant is integrated exactly.
        total = inner + _OUTER_WEIGHT * (outer - inner)
        if self.noisy:
            unresolved = self._may_break(value) | (resolution.variation(self.box, value) > 1)
            total = real.where(unresolved, self._pair(value, self._uniform), total)
        return 0.5 * self.duration * total

    def _may_break(self, value: Node) -> Node:
        """Return whether a value may have a jump or a kink at a moment that no noise decides."""
        nodes = (node for node in ancestors([value]) if node.op in resolution.BREAKING)
        breaks = (resolution.may_break(self.box, n) for n in nodes if not self._is_random(n))
        return reduce(Node.__or__, breaks, value.graph.zero)

    def must_halve(self, value: Node, columns: Container[Node], usual_step: float) -> Node:
        """Return whether an integrand of some columns changes too much on the segment."""
        if not self.noisy:
            return self._may_break(value) | (resolution.variation(self.box, value) > 1)
        # The mean is right already, so halving only has to quieten the value of each path.
        held = substitute(value, dict(zip(self._own[:-1], self.near, strict=False)))
        most = _RANDOM_RULE if self._is_random(value) else 1
        pulse = resolution.variation(self.box, held, peaks_only=True) > most
        fast = resolution.variation(self.box, held) > most
        if self._is_random(value):
            box = self._enclosure(_USUAL_REACH_SQUARED)
            peak = resolution.variation(box, value, peaks_only=True) > _NARROW_PEAK
            fast = fast | peak | resolution.may_be_thin(box, self.box, value, columns)
        return self._may_break(value) | pulse | (fast & (self.duration > _FINEST * usual_step))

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


def _as_condition(node: Node) -> Node:
    return node if node.op in CONDITIONS else node > 0


def slot_names(observables: PathFunctions) -> dict[str, str]:
    """Return each observable's slot in a walker, in the walker's order."""
    slots = {name: f"observable_{index}" for index, name in enumerate(observables)}
    return dict(sorted(slots.items(), key=lambda item: is_clock(observables[item[0]])))


def is_clock(function: PathFunction) -> bool:
    """Say whether an observable keeps a moment, and not an integral."""
    return function.kind in ("first", "last")


class Clocks:
    """All that is measured along a path: its stops, integrals, and first and last times."""

    def __init__(self, settings: Settings, at: Event, lowered: Lowered, size: StepSize) -> None:
        graph, segment, observables = at.graph, _Segment(at, size.variance), settings.observables
        variables: Mapping[str, Node] = {"t": at.t, **lowered.columns}
        # Only a cap opens a node.
        side = graph.node(lowered.side if graph.node(lowered.capped).equals(0) else 1.0)

        stops, cause = [_as_condition(own(variables)) for own in settings.stop.values()], graph.zero
        for number, stop in reversed([*enumerate(stops, 1)]):
            cause = real.where(stop, number, cause)
        self._stop = segment.condition(cause, reduce(Node.__or__, stops), side) if stops else None

        integrands = [own(variables) for own in observables.values() if not is_clock(own)]
        self._integrals, self._absorbing = None, lowered.absorption is not None
        # Random points alias nothing.
        watched = [ALIASED] if integrands and not segment.noisy else []
        if integrands or self._absorbing:
            columns = set(variables.values())
            halve = [segment.must_halve(own, columns, size.longest) for own in integrands]
            rate = graph.zero if lowered.absorption is None else lowered.absorption
            outputs = [reduce(Node.__or__, halve, graph.zero), segment.integral(rate)]
            if watched:
                outputs.append(real.total(map(segment.time_aliased, integrands), graph.zero))
            outputs += map(segment.integral, integrands)
            self._integrals = Tape.compile(segment.inputs, outputs)

        clocks = [own for own in observables.values() if is_clock(own)]
        tests = [_as_condition(own(variables)) for own in clocks]
        first = [real.where(test, 0, _UNSET) for test in tests]
        zeros = [0.0] * (len(watched) + len(integrands))
        # The numbers that a walker gains, and their values at its start.
        self.layout = (*watched, *slot_names(observables).values(), *_ENDING)
        self.start = Tape.compile([*at.point, at.t], [*zeros, *first, cause, 0.0, 0.0])
        self._noisy = segment.noisy
        self._keeps_last = [own.kind == "last" for own in clocks]
        self._tests = [segment.condition(test, test, side) for test in tests]
        limit = settings.limit if isinstance(settings, PassageRunSettings) else None
        self._until = math.inf if limit is None else limit

    def core(self, fields: Sequence[_core.Field]) -> tuple[Any, Any, bool, list[Any], float]:
        """Return the core's form, bound to the fields that the state looks up."""
        tapes = self._stop, self._integrals, *self._tests
        stop, integrals, *tests = (tape and tape.bind(fields).core for tape in tapes)
        times = [*zip(self._keeps_last, tests, strict=True)]
        return stop, integrals, self._absorbing, times, self._until

    def may_stop(
        self, points: Floats, reach: Floats, times: tuple[float, float], fields: list[_core.Field]
    ) -> Floats:
        """Return 1 for the points that may have a stop within their reach, between two times."""
        assert self._stop is not None
        axes, inputs = points.shape[1], np.zeros((len(points), self._stop.inputs))
        if self._noisy:
            inputs[:, 3 * axes + 3, None], reach = reach * reach / _REACH_SQUARED, np.zeros(1)
        inputs[:, :axes], inputs[:, axes + 1 : 2 * axes + 1] = points + reach, points - reach
        inputs[:, [2 * axes + 1, axes]] = times
        return self._stop.bind(fields).evaluate(inputs, 2)[:, 1]
