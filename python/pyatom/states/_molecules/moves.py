"""The moves of Markov chains through |Ψ|²: the core's sweeps, and jumps between distant atoms."""

import math
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from pyatom import _core
from pyatom._base import limits
from pyatom._base.checks import Floats
from pyatom._expressions import Node, Tape, molecular
from pyatom.states._molecules.basis import Integers
from pyatom.states._molecules.slater_jastrow import SlaterJastrow
from pyatom.states._parts.lowered import Event
from pyatom.states._parts.sampler import Sweep
from pyatom.states._sampling.chains.target import BLOCK, Noise

# The variance of a kick, before it is stretched by the distance from a nucleus.
SWEEP_DT = 0.15
# It parts the noise of chains from that of a run with the same seed. Any constant would do.
_OTHER_STREAM = 0x9E3779B97F4A7C15 << 64
_ELECTRONS_FOR_A_JUMP = 4
# In instructions of a tape, about a millisecond.
_WORK_OF_A_THREAD = 4e6


def sweep(wave: SlaterJastrow, at: Event, kick: float, *, crosses: bool = True) -> Sweep:
    """Return a sweep from the event's point. `Rule::Sweep` in the core explains its noise."""
    entries = [*at.point, *at.kick, at.before[0], *map(at.graph.constant, (kick, crosses))]
    node = wave.node(entries, molecular.Sequel.SWEEP)
    *point, accepted, crossed = molecular.results(
        node, molecular.GRADIENT + wave.axes, wave.axes + 2
    )
    return Sweep(point, accepted, crossed, {wave.node(at.point): node})


def on_all_cores(tape: Tape, points: Floats) -> Floats:
    """Evaluate a tape at points (..., axis), with as many threads as its work is worth."""
    threads = int(min(limits.cores(), 1 + tape.work * points[..., 0].size / _WORK_OF_A_THREAD))
    if threads == 1:
        return tape.evaluate(points)
    with ThreadPoolExecutor(threads) as pool:
        return np.concatenate([*pool.map(tape.evaluate, np.array_split(points, threads))])


class Moves:
    """All that keeps one |Ψ|². Jumps carry electrons across gaps that no kick would bridge."""

    def __init__(self, wave: SlaterJastrow, *, jumps: bool, crosses: bool = True) -> None:
        self.wave, self.jumps, centres = wave, jumps, wave.determinants.centres
        self._nuclei = centres.positions[centres.charges > 0]
        self._up = wave.determinants.electrons[0]
        at = Event(wave.axes)
        point = sweep(wave, at, math.sqrt(SWEEP_DT), crosses=crosses).point
        inputs = [*at.point, at.t, *at.before, *at.kick]
        self._step = Tape.compile(inputs, point, [0.0] * 3)
        self._no_record = Tape.compile([at.t, *at.point], [at.t])

    @property
    def work(self) -> float:
        """That of a sweep and its jumps, in instructions of a tape."""
        return self._step.work * (1 + self._jumps_in_a_sweep)

    @property
    def _jumps_in_a_sweep(self) -> int:
        return math.ceil(self.wave.axes / 3 / _ELECTRONS_FOR_A_JUMP) if self.jumps else 0

    @cached_property
    def _log_size(self) -> Tape:
        point: list[Node] = Event(self.wave.axes).point
        return Tape.compile(point, molecular.results(self.wave.node(point), molecular.LOG_SIZE))

    def level(self, points: Floats) -> Floats:
        """Evaluate log |Ψ|² at points (..., axis)."""
        return 2 * on_all_cores(self._log_size, points)[..., 0]

    def sweeps(self, points: Floats, seed: int, first: int, done: int, count: int) -> Floats:
        """Return the points after some sweeps, of consecutive chains that have `done` so many."""
        record, walkers = self._no_record.core, np.pad(points, [(0, 0), (0, 3)])
        program = _core.Program(self._step.core, 0, "sweep", (1, 1, 1, 1, 0, 0))
        recorder = _core.Recorder(
            program, 1, record, ["t"], record, (1, [math.inf], False, 1), None
        )
        # A walker's last number counts its attempts, and so addresses its noise.
        walkers[:, -1] = done
        chains = {"walkers": walkers, "seed": seed ^ _OTHER_STREAM, "first_trajectory": first}
        nothing_else = {"offsets": None, "step": 0, "axes": (), "rows": None}
        task: Any = SimpleNamespace(**chains, **nothing_else, stops=[count], threads=limits.cores())
        return recorder.advance(task, lambda: None)[0].reshape(walkers.shape)[:, :-3]

    def distances(self, places: Floats) -> Floats:
        """Return [place, nucleus], of places (count, 3)."""
        return np.asarray(np.sqrt(np.square(places[:, None] - self._nuclei).sum(axis=2)))

    def _nearest(self, places: Floats) -> Integers:
        return np.asarray(self.distances(places).argmin(axis=1))

    def _translated(self, places: Floats, noise: Noise) -> Floats:
        """Move an electron to the same place beside any nucleus, if it could come back likewise."""
        chains, electrons = np.arange(len(places)), noise.choices(places.shape[1])
        here, target = places[chains, electrons], noise.choices(len(self._nuclei))
        there = here + (self._nuclei[target] - self._nuclei[self._nearest(here)])
        moved = places.copy()
        moved[chains, electrons] = np.where((self._nearest(there) == target)[:, None], there, here)
        return moved

    def _swapped(self, places: Floats, noise: Noise) -> Floats:
        """Let two electrons of opposite spin change places, in half of the chains.

        Where every swap is accepted, each would otherwise undo the one before.
        """
        if not 0 < self._up < places.shape[1]:
            return places
        chains, moved = np.arange(len(places)), places.copy()
        one, other = noise.choices(self._up), self._up + noise.choices(places.shape[1] - self._up)
        moved[chains, one], moved[chains, other] = places[chains, other], places[chains, one]
        return np.where(noise.choices(2)[:, None, None], moved, places)

    @np.errstate(invalid="ignore")
    def jumped(self, points: Floats, noise: Noise) -> Floats:
        """Return the points after the jumps of one sweep, each under Metropolis's rule."""
        level = self.level(points)
        for propose in (self._translated, self._swapped) * self._jumps_in_a_sweep:
            tried = propose(points.reshape(len(points), -1, 3), noise).reshape(points.shape)
            accepted = noise.accepts((new := self.level(tried)) - level)
            points = np.where(accepted[:, None], tried, points)
            level = np.where(accepted, new, level)
        return points


class Walkers:
    """Consecutive chains from the first of a block on. Each has noise of its own."""

    def __init__(self, seed: int, first: int, count: int) -> None:
        self.noise, self._seed, self._first = Noise(seed, first // BLOCK, count, 1), seed, first
        self._done = 0

    def move(self, moves: Moves, points: Floats, sweeps: int) -> Floats:
        """Return their points after so many more sweeps."""
        for count in [1] * sweeps if moves.jumps else [sweeps]:
            points = moves.sweeps(points, self._seed, self._first, self._done, count)
            points = moves.jumped(points, self.noise) if moves.jumps else points
            self._done += count
        return points
