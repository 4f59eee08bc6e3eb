"""Stops and observables, compiled to the tapes that take a segment of a path.

`Clocks` in the core explains the tapes.
"""

import math
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from pyatom import _core
from pyatom._base.checks import Floats
from pyatom._engine.methods import lyapunov
from pyatom._engine.methods.segment import REACH_SQUARED, Segment
from pyatom._engine.methods.step_size import StepSize
from pyatom._engine.path_function import PathFunction, PathFunctions, fields_along, has_lyapunov
from pyatom._engine.settings import PassageRunSettings, Settings
from pyatom._expressions import Node, Tape, real
from pyatom._expressions.graph import CONDITIONS
from pyatom.states._parts.lowered import Event, Lowered

_UNSET = -1.0
# In a walker these follow the clocks. `ended` is its present time until it has a cause.
_ENDING = ("cause", "ended", "undecided")
# The time for which an integrand oscillated too fast even for the kernel's most halvings.
ALIASED = "aliased"


def _as_condition(node: Node) -> Node:
    return node if node.op in CONDITIONS else node > 0


def slot_names(observables: PathFunctions) -> dict[str, str]:
    """Return each integral's or clock's slot in a walker, in the walker's order."""
    numbered = enumerate(observables.items())
    slots = {name: f"observable_{k}" for k, (name, own) in numbered if own.kind != "lyapunov"}
    return dict(sorted(slots.items(), key=lambda item: is_clock(observables[item[0]])))


def is_clock(function: PathFunction) -> bool:
    """Say whether an observable keeps a moment, and not an integral."""
    return function.kind in ("first", "last")


class Clocks:
    """All that is measured along a path: its ends, integrals, moments and tangent."""

    def __init__(
        self, settings: Settings, at: Event, lowered: Lowered, size: StepSize, rate: Node | float
    ) -> None:
        graph, state, observables = at.graph, settings.state, settings.observables
        taken = (x for own in (*settings.stop.values(), *observables.values()) for x in own.names)
        fields = fields_along(state, at, lowered, taken)
        inputs = {name: graph.input(f"field {name}") for name in fields}
        segment = Segment(at, size, graph.node(rate), {inputs[k]: x for k, x in fields.items()})
        variables: Mapping[str, Node] = {"t": at.t, **lowered.columns, **inputs}
        # Whether the start needs a frame of the state.
        self.reads_fields = bool(fields)
        # Only a cap opens a node.
        side = graph.node(lowered.side if graph.node(lowered.capped).equals(0) else 1.0)

        stops, cause = [_as_condition(own(variables)) for own in settings.stop.values()], graph.zero
        for number, stop in reversed([*enumerate(stops, 1)]):
            cause = real.where(stop, number, cause)
        self._stop = segment.condition(cause, reduce(Node.__or__, stops), side) if stops else None

        slots = slot_names(observables)
        kept = [observables[name] for name in slots]
        integrands, self._integrals = [own(variables) for own in kept if not is_clock(own)], None
        # Random points alias nothing.
        watched = [ALIASED] if integrands and not segment.noisy else []
        if integrands:
            columns = set(variables.values())
            usual = size.longest, state.space.mass
            halve = [segment.must_halve(own, columns, *usual) for own in integrands]
            outputs = [reduce(Node.__or__, halve, graph.zero)]
            if watched:
                outputs.append(real.total(map(segment.time_aliased, integrands), graph.zero))
            outputs += map(segment.integral, integrands)
            self._integrals = Tape.compile(segment.inputs, outputs)
        loss, gentle = lowered.absorption, lowered.absorbs_gently
        self._absorption = None if loss is None else segment.absorption(loss, gentle=gentle)
        tangent = lyapunov.slots(state.space) if has_lyapunov(observables) else {}
        self._tangent = lyapunov.width(settings, lowered, size) if tangent else None

        clocks = [own for own in kept if is_clock(own)]
        tests = [_as_condition(own(variables)) for own in clocks]
        first = [real.where(segment.spelt_out(test), 0, _UNSET) for test in tests]
        zeros = [0.0] * (len(watched) + len(integrands))
        # The numbers that a walker gains, and their values at its start.
        self.layout = (*watched, *slots.values(), *_ENDING, *tangent)
        ending = segment.spelt_out(cause), 0.0, 0.0
        self.start = Tape.compile([*at.point, at.t], [*zeros, *first, *ending, *tangent.values()])
        self._noisy = segment.noisy
        self._keeps_last = [own.kind == "last" for own in clocks]
        self._tests = [segment.condition(test, test, side) for test in tests]
        limit = settings.limit if isinstance(settings, PassageRunSettings) else None
        self._until = math.inf if limit is None else limit

    def core(self) -> tuple[Any, Any, Any, Any, Any, float]:
        """Return the core's form."""
        tapes = self._stop, self._integrals, self._absorption, *self._tests
        stop, integrals, absorption, *tests = (tape and tape.core for tape in tapes)
        times = [*zip(self._keeps_last, tests, strict=True)]
        return stop, integrals, absorption, times, self._tangent, self._until

    def may_stop(
        self, points: Floats, reach: Floats, times: tuple[float, float], fields: list[_core.Field]
    ) -> Floats:
        """Return 1 for the points that may have a stop within their reach, between two times."""
        assert self._stop is not None
        axes, inputs = points.shape[1], np.zeros((len(points), self._stop.inputs))
        if self._noisy:
            inputs[:, 3 * axes + 3, None], reach = reach * reach / REACH_SQUARED, np.zeros(1)
        inputs[:, :axes], inputs[:, axes + 1 : 2 * axes + 1] = points + reach, points - reach
        inputs[:, [2 * axes + 1, axes]] = times
        return self._stop.bind(fields).evaluate(inputs, 2)[:, 1]
