"""A state's expressions, compiled for the kernel whose lanes keep their own clocks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyatom import _core
from pyatom._base.checks import Floats
from pyatom._engine import signals
from pyatom._engine.methods import windows
from pyatom._engine.methods.clocks import ALIASED, Clocks
from pyatom._engine.path_function import places
from pyatom._engine.settings import PassageRunSettings, Settings
from pyatom._engine.task import Advanced, Kernel, Model, Tally, Task
from pyatom._expressions import Node, Tape, real
from pyatom.states import State
from pyatom.states._parts.lowered import Event, Lowered
from pyatom.states._parts.values import Window

# So many evenly spaced times stand for all times.
_DENSE = 2**40


class StepSize(NamedTuple):
    """How a rate becomes a step. `StepSize` in the core explains each number."""

    tolerance: float
    ceiling: float
    longest: float
    variance: float
    reach: float


class Scheme(NamedTuple):
    """What a method makes of a state. `Program` in the core explains the rules and the controls."""

    rule: str
    size: StepSize
    drift: Sequence[Node]
    controls: tuple[Node, Node | float, Node | float]


def _constants(state: Lowered) -> dict[str, float]:
    """Return the integrands that need no integrating."""
    return {
        name: value.value if isinstance(value, Node) else value
        for name, value in {**state.integrands, "capped": state.capped}.items()
        if not isinstance(value, Node) or value.op == "constant"
    }


@dataclass(frozen=True)
class Steps:
    """How paths begin and move, whatever is recorded of them."""

    start: Tape  # from a start to a walker
    step: Tape
    counters: int
    rule: str
    size: StepSize
    layout: tuple[str, ...]

    @classmethod
    def compile(
        cls,
        wave: State,
        at: Event,
        state: Lowered,
        scheme: Scheme,
        integrands: Mapping[str, Node | float],
    ) -> "Steps":
        """Compile steps that carry the state's counters, and these integrals."""
        counters = state.counters
        sums = (*(f"sum_{name}" for name in integrands), "crossings", "unresolved", "inner_steps")
        walker = [*state.start, *(own.start for own in counters.values()), *[0.0] * len(sums)]
        increments = [own.increment for own in counters.values()]
        settling = [*scheme.controls, *increments, *integrands.values()]
        return cls(
            Tape.compile(at.start, walker),
            Tape.compile([*at.point, at.t, *at.before, *at.kick], scheme.drift, settling),
            len(counters),
            scheme.rule,
            scheme.size,
            (*wave.space.axes, *counters, *sums),
        )

    def program(self, fields: Sequence[_core.Field] = ()) -> _core.Program:
        """Return the core's form, bound to the fields that the state looks up."""
        return _core.Program(self.step.bind(fields).core, self.counters, self.rule, self.size)


@dataclass(frozen=True)
class TapeModel(Model):
    """Any state, as tapes. Sums are integrals over time, and histograms count every step."""

    steps: Steps
    column_names: tuple[str, ...]
    columns: Tape
    coordinates: Tape
    total_names: tuple[str, ...]
    to_totals: Tape  # from a walker and the steps taken
    to_places: Tape
    clocks: Clocks | None

    histogram_stride = 1

    @classmethod
    def compile(
        cls,
        settings: Settings,
        at: Event,
        state: Lowered,
        scheme: Scheme,
        tallies: tuple[Tally, ...],
    ) -> "TapeModel":
        """Compile the steps of a run, and what is recorded of them."""
        clocks = Clocks.compile(
            at,
            state,
            scheme.size.variance,
            scheme.size.longest,
            settings.stop,
            settings.observables,
        )
        if clocks and isinstance(settings, PassageRunSettings):
            state = replace(state, integrands={}, counters={})
            clocks = clocks if settings.limit is None else replace(clocks, until=settings.limit)
        wave, dt, constants = settings.state, settings.dt, _constants(state)
        averaged = {**state.integrands, "capped": state.capped}
        varying = {name: value for name, value in averaged.items() if name not in constants}
        steps = Steps.compile(wave, at, state, scheme, varying)

        place, taken = [*at.point, *map(at.counter, state.counters)], at.graph.input("steps")
        sums = {name: at.graph.input(name) for name in steps.layout[len(place) :]}
        gained = {name: at.graph.input(name) for name in (clocks.layout if clocks else ())}
        lived = taken
        if clocks:
            lived = real.where(real.equal(gained["cause"], 0), taken, gained["ended"] / dt)
        totals = {
            name: (constants[name] * lived if name in constants else sums[f"sum_{name}"] / dt)
            + state.beside.get(name, 0.0) / dt
            for name in averaged
        }
        totals |= {"unresolved": sums["unresolved"] / dt} | ({"lived": lived} if clocks else {})
        counted = {name: at.counter(name) for name in state.counters} | sums
        totals |= {own.name: counted[own.name] for own in tallies if own.name not in totals}

        def record(names: Sequence[str]) -> Tape:
            return Tape.compile([at.t, *place], [state.columns[name] for name in names])

        return cls(
            state=wave,
            dt=dt,
            # One walker for each trajectory. Any cap is in the tapes.
            caps=(np.inf,),
            tallies=tallies,
            timeline=settings.timeline,
            steps=steps,
            column_names=settings.columns,
            columns=record(settings.columns),
            coordinates=record(wave.space.coordinates),
            total_names=tuple(totals),
            to_totals=Tape.compile(
                [*place, *sums.values(), *gained.values(), taken], list(totals.values())
            ),
            to_places=record(places(wave)),
            clocks=clocks,
        )

    def kernel(self) -> Kernel:
        return _TapeKernel(self)

    @property
    def may_end(self) -> bool:
        return bool(self.clocks and (self.clocks.absorbing or self.clocks.stop))

    def places(self, walkers: Floats, times: Floats) -> Floats:
        place = walkers[:, 0, : self.to_places.inputs - 1]
        return self.to_places.evaluate(np.column_stack([times, place]))

    def window(self, steps: int) -> Window:
        return self.timeline.window(_DENSE, steps * self.dt / _DENSE)


class _TapeKernel:
    def __init__(self, model: TapeModel) -> None:
        self._model = model
        self.layout = model.steps.layout + (model.clocks.layout if model.clocks else ())
        self.totals = model.total_names
        self.columns = model.column_names

    def start(self, starts: Floats) -> Floats:
        walkers, clocks = self._model.steps.start.evaluate(starts), self._model.clocks
        if clocks:
            events = np.column_stack([walkers[:, : clocks.start.inputs - 1], np.zeros(len(starts))])
            walkers = np.column_stack([walkers, clocks.start.evaluate(events)])
        return walkers.ravel()

    def _record(self, task: Task, fields: list[_core.Field]) -> windows.Recorded:
        model = self._model
        recorder = _core.Recorder(
            model.steps.program(fields),
            model.dt / model.parts,
            model.columns.bind(fields).core,
            self.columns,
            model.coordinates.core,
            model.clocks.core(fields) if model.clocks else None,
        )
        return recorder.advance(task, signals.poll_here)

    def _require_integrated(self, walkers: Floats) -> None:
        if ALIASED not in self.layout:
            return
        # A little is left beside a singularity, such as that of sin(1/x).
        negligible = 0.01 * min(self._model.dt, self._model.steps.size.longest)
        if (walkers[..., self.layout.index(ALIASED)] > negligible).any():
            raise ValueError(
                "an observable oscillates over 500 times within one step of a path, which is too "
                f"fast to integrate: give a dt well below {self._model.dt:.3g}"
            )

    def advance(self, task: Task) -> Advanced:
        model = self._model
        found, counts, rows = windows.advance(task, self._record)
        walkers = found.reshape(-1, len(task.stops), len(self.layout))
        self._require_integrated(walkers)
        taken = np.broadcast_to(np.array(task.stops, float)[:, None], (*walkers.shape[:2], 1))
        totals = model.to_totals.evaluate(np.concatenate([walkers, taken], axis=2))
        return walkers[:, -1].ravel(), totals.ravel(), counts, rows
