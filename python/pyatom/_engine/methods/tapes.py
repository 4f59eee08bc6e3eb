"""A state's expressions, compiled for the general kernel, where each path takes its own steps.

A state from frames is followed through one window of them at a time. A step between records that is
longer than a window is cut into `Model.parts` equal parts, which the kernel counts as steps. Their
number follows from the source and dt alone. Otherwise windows end only at records, so no path
depends on where they fall.
"""

import bisect
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyatom import _core
from pyatom._base.checks import Floats
from pyatom._engine import histograms, signals
from pyatom._engine.methods.clocks import ALIASED, Clocks
from pyatom._engine.methods.step_size import StepSize, inner_step
from pyatom._engine.path_function import fields_along, places
from pyatom._engine.settings import PassageRunSettings, Settings
from pyatom._engine.task import Model, Result, Task
from pyatom._engine.timeline import lower_along
from pyatom._expressions import Node, Tape, real
from pyatom._expressions.intervals import substitute
from pyatom._solvers.grid import frames_of
from pyatom.states._parts.lowered import Counter, Event, Lowered
from pyatom.states._parts.values import Window

# So many evenly spaced times stand for all times.
_DENSE = 2**40
# Umrigar's a, as in the hand-tuned kernel.
_LIMITING = 4
# A sweep leaves out so large a value, which only a start on a node or a nucleus has.
_SINGULAR = 1e12


class Scheme(NamedTuple):
    """What a method makes of a state. `Program` in the core explains the rules and the controls."""

    rule: str
    size: StepSize
    drift: Sequence[Node]
    controls: tuple[Node | float, Node | float, Node | float]


def adaptive(settings: Settings, at: Event, lowered: Lowered) -> Scheme:
    """Return stochastic Heun steps, or Runge–Kutta steps where there is no noise."""
    rate, size = inner_step(settings, at, lowered)
    # A node can be crossed only from where the cap acts.
    controls = (rate, lowered.side, lowered.capped)
    return Scheme("heun" if settings.diffusion else "runge_kutta", size, lowered.drift, controls)


def metropolis(settings: Settings, at: Event, lowered: Lowered) -> Scheme:
    """Return the Metropolis-adjusted Langevin step, with Umrigar's limited drift."""
    assert lowered.log_density is not None
    dt, variance = settings.dt, settings.diffusion / settings.state.space.mass
    per_variance = 1 / variance if variance else 0.0
    speed = real.dot(lowered.drift, lowered.drift)
    limit = 2 / (1 + real.sqrt(1 + 2 * _LIMITING * dt * per_variance * speed))
    drift = [limit * part for part in lowered.drift]
    back = [a - b - dt * part for a, b, part in zip(at.before, at.point, drift, strict=True)]
    reversal = (real.dot(at.kick, at.kick) - real.dot(back, back)) * (0.5 * per_variance / dt)
    # No step is shortened, and every density is resolved.
    size = StepSize(tolerance=1, ceiling=1e290, longest=dt, variance=variance, reach=0)
    # A move through a wall is a reflection, and crosses no node.
    side = lowered.side * lowered.wall_side
    return Scheme("metropolis", size, drift, (lowered.log_density, side, reversal))


def sweeping(settings: Settings, at: Event, lowered: Lowered) -> tuple[Scheme, Lowered]:
    """Return the state's own sweep, and the state with the integrands that this finds."""
    variance = settings.diffusion / settings.state.space.mass
    sweep = settings.state.sampler.sweep(at, math.sqrt(variance * settings.dt))
    found = {k: substitute(at.graph.node(x), sweep.shared) for k, x in lowered.integrands.items()}
    integrands = {name: real.where(abs(own) < _SINGULAR, own, 0) for name, own in found.items()}
    counters = {**lowered.counters, "acceptance": Counter(0, sweep.accepted)}
    size = StepSize(tolerance=1, ceiling=1, longest=settings.dt, variance=variance, reach=0)
    scheme = Scheme("sweep", size, sweep.point, (0.0, sweep.crossed, 0.0))
    return scheme, replace(lowered, integrands=integrands, counters=counters)


def _windows(task: Task) -> Iterator[tuple[Task, int]]:
    """Yield the task of each window, in parts of steps, with the first stop that it counts for."""
    parts, most = task.model.parts, max(1, int(min(task.model.window_steps, 2**60)))
    stops, begin = [stop * parts for stop in task.stops], task.step * parts
    done = 0
    while done < len(stops):
        end = min(begin + most, stops[-1])
        rows = None
        if task.rows is not None:
            first, every = task.rows[0] * parts, task.rows[1] * parts
            if first <= begin and begin > task.step * parts:
                first += ((begin - first) // every + 1) * every
            rows = (first, every, task.rows[2]) if first <= end else None
        reached = bisect.bisect_right(stops, end)
        own = sorted({*stops[done:reached], end})
        axes = () if begin % parts else task.axes
        yield replace(task, step=begin, stops=own, rows=rows, axes=axes), done
        begin, done = end, reached


class TapeModel(Model):
    """Any state, as tapes. Its sums are integrals over time."""

    # One walker for each trajectory. Any cap is in the tapes.
    caps = (np.inf,)

    def __init__(self, settings: Settings) -> None:
        state, dt, at = settings.state, settings.dt, Event(len(settings.state.space.axes))
        self.state, self.dt, self.timeline = state, dt, settings.timeline
        self.tallies += ("inner_steps" if settings.method == "adaptive" else "acceptance",)
        if settings.method == "adaptive":
            lowered = lower_along(settings.timeline, state, at, settings.diffusion, settings.v_max)
            scheme = adaptive(settings, at, lowered)
        elif state.sampler.sweep_dt:
            scheme, lowered = sweeping(settings, at, state.lower(at, settings.diffusion, None))
        else:
            lowered = state.lower(at, settings.diffusion, None)
            scheme = metropolis(settings, at, lowered)
            lowered = replace(lowered, counters={**lowered.counters, "acceptance": Counter(0, 1)})
        self.may_end = bool(settings.stop) or lowered.absorption is not None
        measures = self.may_end or settings.observables
        pace = scheme.size, scheme.controls[0]
        self.clocks = clocks = Clocks(settings, at, lowered, *pace) if measures else None
        if isinstance(settings, PassageRunSettings):
            lowered = replace(lowered, integrands={}, counters={})
        counters, averaged = lowered.counters, {**lowered.integrands, "capped": lowered.capped}
        # A constant needs no integrating.
        varying = {k: x for k, x in averaged.items() if isinstance(x, Node) and x.op != "constant"}
        summed = (*(f"sum_{name}" for name in varying), "crossings", "unresolved", "inner_steps")
        walker = [*lowered.start, *(own.start for own in counters.values()), *[0.0] * len(summed)]
        self._start = Tape.compile(at.start, walker)
        at_end = [*scheme.controls, *(x.increment for x in counters.values()), *varying.values()]
        self._step = Tape.compile([*at.point, at.t, *at.before, *at.kick], scheme.drift, at_end)
        self._counters, self._rule, self.size = len(counters), scheme.rule, scheme.size

        place, taken = [*at.point, *map(at.counter, counters)], at.graph.input("steps")
        slots = {x: at.graph.input(x) for x in (*summed, *(clocks.layout if clocks else ()))}
        lived = taken
        if clocks:
            lived = real.where(real.equal(slots["cause"], 0), taken, slots["ended"] / dt)
        totals = {
            name: (slots[f"sum_{name}"] / dt if name in varying else value * lived)
            + lowered.beside.get(name, 0.0) / dt
            for name, value in averaged.items()
        }
        totals |= {"unresolved": slots["unresolved"] / dt} | ({"lived": lived} if clocks else {})
        counted = {name: at.counter(name) for name in counters} | slots
        totals |= {name: counted[name] for name in self.tallies if name not in totals}

        columns = {**fields_along(state, at, lowered, settings.columns), **lowered.columns}

        def record(names: Sequence[str]) -> Tape:
            return Tape.compile([at.t, *place], [columns[name] for name in names])

        self.layout, self.totals = (*state.space.axes, *counters, *slots), tuple(totals)
        self._to_totals = Tape.compile([*place, *slots.values(), taken], list(totals.values()))
        self._columns, self._to_columns = settings.columns, record(settings.columns)
        self._to_coordinates = record(histograms.counted(state.space))
        self._pooling = histograms.pooling(state.space)
        self.histogram_stride = histograms.stride(settings)
        self._to_places = record(places(state))

    def window(self, steps: int) -> Window:
        return self.timeline.window(_DENSE, steps * self.dt / _DENSE)

    def walkers(self, starts: Floats) -> Floats:
        walkers = self._start.evaluate(starts)
        if self.clocks:
            events = np.pad(walkers[:, : len(self.state.space.axes)], [(0, 0), (0, 1)])
            fields = self.fields(self.time(0), self.time(0)) if self.clocks.reads_fields else []
            walkers = np.column_stack([walkers, self.clocks.start.bind(fields).evaluate(events)])
        return np.ascontiguousarray(walkers[:, None])

    def places(self, walkers: Floats, times: Floats) -> Floats:
        place = walkers[:, 0, : self._to_places.inputs - 1]
        return self._to_places.evaluate(np.column_stack([times, place]))

    def fields(self, begin: float, end: float, threads: int | None = None) -> list[_core.Field]:
        """Return all the fields that the state looks up between two of its times."""
        if not self.state.sources:
            return []
        moving, *static = map(frames_of, self.state.sources)
        first = moving.field(min(begin, end), max(begin, end), threads, signals.poll_here)
        return [first, *(own.field(0, 0) for own in static)]

    @cached_property
    def _recorder(self) -> _core.Recorder:
        """The kernel, which keeps its machine code from call to call."""
        return _core.Recorder(
            _core.Program(self._step.core, self._counters, self._rule, self.size),
            self.dt / self.parts,
            self._to_columns.core,
            self._columns,
            self._to_coordinates.core,
            (*self._pooling, self.histogram_stride),
            self.clocks.core() if self.clocks else None,
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_recorder"}

    def _record(self, task: Task) -> Result:
        """Call the kernel. In place of the totals, it gives the walkers at every stop."""
        begin, end = (self.time(step / self.parts) for step in (task.step, task.stops[-1]))
        fields = self.fields(begin, end, task.threads)
        recorder = self._recorder.bind(fields) if fields else self._recorder
        found, counts, batch = recorder.advance(task, signals.poll_here)
        walkers = found.reshape(-1, len(task.stops), len(self.layout))
        return Result(walkers[:, -1:], walkers, counts, [batch])

    def _record_by_windows(self, task: Task) -> Result:
        frames, walkers, rows = frames_of(self.state.sources[0]), task.walkers, []
        frames.remember(task.bookmark)
        at_stops = np.empty((len(walkers), len(task.stops), len(self.layout)))
        counts = np.zeros((len(task.stops), sum(axis.bins for axis in task.axes)), np.uint64)
        for piece, first in _windows(task):
            found = self._record(replace(piece, walkers=walkers))
            own = slice(first, first + len(piece.stops))
            # A window that ends between stops fills the next one, until a later window replaces it.
            walkers, at_stops[:, own] = found.walkers, found.totals
            if piece.axes:
                counts[own] += found.counts.astype(np.uint64).reshape(len(piece.stops), -1)
            rows += found.rows
        latest = frames.bookmark(self.time(task.stops[-1])) if task.leads else None
        known = latest and task.bookmark and latest.frame == task.bookmark.frame
        return Result(walkers, at_stops, counts, rows, bookmark=None if known else latest)

    def advance(self, task: Task) -> Result:
        found = self._record_by_windows(task) if self.state.sources else self._record(task)
        if ALIASED in self.layout:
            # A little is left beside a singularity, such as that of sin(1/x).
            negligible = 0.01 * min(self.dt, self.size.longest)
            if (found.totals[..., self.layout.index(ALIASED)] > negligible).any():
                raise ValueError(
                    "an observable oscillates over 500 times within one step of a path, which is "
                    "too fast to integrate: give a dt well below "
                    f"{self.state.units.text(self.dt, 'time', 3)}"
                )
        taken = np.broadcast_to(np.array(task.stops, float)[:, None], (*found.totals.shape[:2], 1))
        totals = self._to_totals.evaluate(np.concatenate([found.totals, taken], axis=2))
        return found._replace(walkers=found.walkers.copy(), totals=totals)
