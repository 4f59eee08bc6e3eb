"""The Schrödinger equation on one grid as plain data, and its frames by Strang's splitting."""

import itertools
import math
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyatom import _core
from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._expressions import Tape
from pyatom._solvers.grid.box import Line, nodes_of
from pyatom._solvers.grid.exchange import NO_EXCHANGE, Exchange
from pyatom._solvers.grid.kinetic import Kinetic, Links
from pyatom._solvers.grid.layout import Layout
from pyatom._solvers.grid.source import Complexes, Description, Snapshot, Source, as_pairs
from pyatom._solvers.refinement import as_notes
from pyatom._solvers.split_operator.schedule import Schedule

# Cayley's factor damps by only 4/(W dt) in a step, which is too little once W dt is past this.
_STIFF = 20.0
# A step in single precision adds about this much noise to ψ, and changes its norm by less.
ROUNDING = 1e-7


class Driven(NamedTuple):
    """A potential that depends on the time, which the solver evaluates at every step."""

    tape: Tape
    ceiling: float
    # At these points of the flattened grid, V is the mean over the offsets (axis, offset).
    averaged: NDArray[np.int64]
    offsets: Floats


@dataclass(frozen=True, eq=False)
class Problem:
    """The grid, ψ at t = 0 as (component, *point), and the terms of the Hamiltonian."""

    lines: tuple[Line, ...]
    first: Complexes
    # V and any absorber, or what is added to the driven ones, as (function, *point).
    potential: Floats
    layout: Layout
    driven: Driven | None
    links: Links
    # If the factors of a step have Cayley's form: the typical kinetic energy along each axis, and
    # then the typical V, about which they are taken.
    centres: tuple[float, ...] = ()
    # Whether the steps are in single precision.
    single: bool = False

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "kinetic"}

    @property
    def volume(self) -> float:
        """The volume of a cell."""
        return math.prod(line.spacing for line in self.lines)

    @cached_property
    def kinetic(self) -> Kinetic:
        """The operator T."""
        return Kinetic(self.lines, self.links)

    @property
    def may_be_single(self) -> bool:
        """Whether the core has steps in single precision for it."""
        plain = self.driven is None and not self.links and self.layout.largest_block == 1
        # No size may have a prime factor above 7.
        return plain and len(self.lines) > 1 and not any(210**32 % x.points for x in self.lines)

    def _rates(self, energies: NDArray[Any], term: int, dt: float) -> NDArray[Any]:
        """Return the rates at which one term of H turns ψ in a step.

        In Cayley's form, as in the method of Peaceman and Rachford, no step turns it by more than
        π. A step in V then cannot feed the short waves that would turn exactly once, and the
        stationary states of the typical energy are right however long the step is.
        """
        if not self.centres:
            return energies
        centre = self.centres[term]
        return np.asarray(centre + 2 / dt * np.arctan((energies - centre) * dt / 2))

    def _complex_diagonal(self, dt: float) -> Complexes:
        """Return V − iW for each function on the diagonal."""
        layout = self.layout
        losses = self.potential[layout.losses]
        # Here Cayley's factor would be zero, and have no logarithm.
        losses = np.where(np.abs(losses * dt - 2) < 1e-9, (2 - 1e-9) / dt, losses)
        return self.potential[: layout.diagonals] - 1j * losses

    def swelling(self, dt: float) -> NDArray[Any] | None:
        """Return the ratio of what steps in Cayley's form act on to ψ itself, unless that is 1."""
        if not self.centres or self.driven is not None:
            return None
        if self.layout.absorbs:
            # This is the branch of √(1 + z²) that goes with the factor of half a step.
            own = self._complex_diagonal(dt)
            turn = np.exp(-0.5j * dt * (self._rates(own, -1, dt) - self.centres[-1]))
            return self.layout.diagonal((1 + 0.5j * dt * (own - self.centres[-1])) * turn)
        diagonal = self.layout.diagonal(self.potential)
        return np.asarray(np.hypot(1, (diagonal - self.centres[-1]) * dt / 2))

    def _sweep(self, axis: int, dt: float) -> tuple[int, bool, Floats, Floats]:
        """Return the factor exp(−iT dt) along one axis, as the core takes it."""
        energies, turns = np.moveaxis(self.kinetic.energies[axis], axis, -1), self.kinetic.turns
        factors = np.exp(-1j * dt * self._rates(energies, axis, dt))
        gauge = np.moveaxis(turns[axis], axis, -1) if axis in turns else np.empty(0)
        return axis, self.lines[axis].boundary == "wall", as_pairs(factors), as_pairs(gauge)

    def propagator(self, dt: float) -> _core.SplitOperator:
        """Return the compiled Strang step."""
        # In a field the axes' factors do not commute, so they are split symmetrically too.
        others = reversed(range(1, len(self.lines)))
        outer = [self._sweep(axis, dt / 2 if self.links else dt) for axis in others]
        sweeps = [*outer, self._sweep(0, dt), *(reversed(outer) if self.links else ())]
        damping = [np.exp(-dt / 2 * x.absorber(x.axis.nodes())).tolist() for x in self.lines]
        driven, potential, count = None, self.potential, self.layout.diagonals
        if self.driven is None and self.layout.absorbs:
            rates = self._rates(self._complex_diagonal(dt), -1, dt)
            potential = np.concatenate([rates.real, potential[count:-count], -rates.imag])
        elif self.driven is None:
            potential = np.concatenate([self._rates(potential[:count], -1, dt), potential[count:]])
        else:
            tape, ceiling, averaged, offsets = self.driven
            weights = [1 / offsets.shape[1]] * offsets.shape[1]
            stencil = (averaged.tolist(), offsets.ravel().tolist(), weights)
            driven = (
                tape.core,
                count,
                [x.tolist() for x in nodes_of(self.lines)],
                ceiling,
                *stencil,
            )
        blocks = self.layout.blocks(len(self.first))
        return _core.SplitOperator(blocks, dt, sweeps, potential, damping, driven, self.single)


class Stepper:
    """ψ at one frame of a schedule. With `stride=2` its steps are twice as long.

    It takes no steps to reach the first frames if their snapshots are `known`.
    """

    def __init__(
        self,
        problem: Problem,
        schedule: Schedule,
        threads: int,
        stride: int = 1,
        exchange: Exchange = NO_EXCHANGE,
        known: Sequence[Snapshot] = (),
    ) -> None:
        self._exchange, self._known, self._single = exchange, known, problem.single
        self._schedule, self._threads, self._stride = schedule, threads, stride
        self._places, dt = schedule.places(), schedule.dt * stride
        self._propagator = lru_cache(2)(lambda level: problem.propagator(dt / 2**level))
        self._swelling = problem.swelling(dt)
        first = problem.first if self._swelling is None else problem.first * self._swelling
        self.index, self.psi = 0, np.array(first, complex, order="C")

    def advance(self, index: int | None = None) -> None:
        """Go on to a frame, by default the next."""
        index = self.index + 1 if index is None else index
        if (latest := min(index, len(self._known) - 1)) > self.index:
            self.index, self.psi[...] = latest, self._known[latest]["psi"]
        # In single precision the last bits depend on where the steps pause.
        paused = self._single and self._stride == 1
        for frame in range(self.index + 1, index + 1) if paused else [index]:
            self._step_to(frame)

    def _step_to(self, index: int) -> None:
        levels = self._schedule.levels[self.index : index] or [0] * (index - self.index)
        for level, run in itertools.groupby(levels):
            frames = self.index, self.index + len([*run])
            first, last = (
                int(self._places[frame] * 2**level) * self._schedule.steps // self._stride
                for frame in frames
            )
            step = self._propagator(level)
            step.advance(self.psi, first, last - first, self._threads, lambda: None)
            self.index = frames[1]

    def values(self) -> Complexes:
        """Return ψ as [component, *point]. The next `advance` may overwrite it."""
        # Rounding, and the sampling of a rough V, leave a trace of the other symmetries.
        return self._exchange.project(
            self.psi if self._swelling is None else self.psi / self._swelling
        )

    def snapshot(self) -> Snapshot:
        """Return a copy of all that is needed to carry on."""
        return {"psi": self.psi.astype(np.complex64 if self._single else complex)}


# The snapshots that came with the latest source. Those of many would fill the memory in a scan.
_known = weakref.WeakKeyDictionary["SplitSource", Sequence[Snapshot]]()


class SplitSource(Source):
    """The solution of a problem, at the frames of a schedule."""

    # The symmetry that every frame is given.
    exchange = NO_EXCHANGE

    def __init__(self, problem: Problem, schedule: Schedule, energy: float) -> None:
        self.problem, self.schedule, self.energy = problem, schedule, energy
        self.axes = tuple(line.axis for line in problem.lines)
        self.components, self.dt, self.times = len(problem.first), schedule.dt, schedule.times()
        self.phases = energy * self.times
        strongest = problem.potential[problem.layout.losses].max(initial=0)
        self.stiff = bool(problem.centres and strongest * self.dt > _STIFF)

    def keep(self, snapshots: Sequence[Snapshot]) -> None:
        """Take the snapshots of the first frames, so as not to solve for those again."""
        _known.clear()
        _known[self] = snapshots

    @cached_property
    def faint(self) -> float:
        """The |ψ| below which rounding may be more than a hundredth of it."""
        noise = self.problem.single * ROUNDING * math.sqrt(self.times[-1] / self.dt)
        return 100 * noise * float(np.abs(self.problem.first).max())

    def in_double(self) -> "SplitSource":
        """Return the same solution in double precision."""
        source = SplitSource(replace(self.problem, single=False), self.schedule, self.energy)
        source.notes, source.kinked, source.exchange = self.notes, self.kinked, self.exchange
        return source

    def solver(self, index: int, snapshot: Snapshot | None, threads: int) -> Stepper:
        known = _known.get(self, ())
        stepper = Stepper(self.problem, self.schedule, threads, 1, self.exchange, known)
        if snapshot:
            stepper.index, stepper.psi[...] = index, snapshot["psi"]
        return stepper

    def describe(self) -> Description:
        problem, schedule = self.problem, self.schedule._asdict()
        arrays: dict[str, Any] = {
            "first": as_pairs(problem.first),
            "potential": problem.potential,
            "levels": np.array(schedule.pop("levels"), np.uint8),
            **{f"links_{axis}": links for axis, links in problem.links.items()},
        }
        described = {
            "kind": "split operator",
            "energy": self.energy,
            "cautions": [note.text for note in self.notes],
            "kinked": self.kinked,
            **schedule,
            "lines": [line._asdict() for line in problem.lines],
            "centres": list(problem.centres),
            **({"single": True} if problem.single else {}),
            **problem.layout.describe(),
            **self.exchange.describe(),
        }
        if problem.driven is not None:
            tape, described["ceiling"], arrays["averaged"], arrays["offsets"] = problem.driven
            arrays |= {f"tape_{key}": array for key, array in tape.to_arrays().items()}
        return described, arrays

    @classmethod
    def read(cls, described: Mapping[str, Any], arrays: Mapping[str, Any]) -> "SplitSource":
        """Undo `describe`."""
        lines, driven = tuple(Line(**line) for line in described["lines"]), None
        if "ceiling" in described:
            tape = Tape({key[5:]: arrays[key] for key in arrays if key.startswith("tape_")})
            driven = Driven(tape, described["ceiling"], arrays["averaged"], arrays["offsets"])
        links = {int(key[6:]): arrays[key] for key in arrays if key.startswith("links_")}
        first = np.ascontiguousarray(arrays["first"], float).view(complex)
        centres = tuple(map(float, described["centres"]))
        layout = Layout.read(described, len(arrays["potential"]))
        single = checks.flag("single", described.get("single", False))
        problem = Problem(lines, first, arrays["potential"], layout, driven, links, centres, single)
        schedule = Schedule(
            checks.number("duration", described["duration"], 0),
            checks.integer("intervals", described["intervals"], 3),
            checks.integer("steps", described["steps"], 1),
            tuple(map(int, arrays.get("levels", ()))),
        )
        source = cls(problem, schedule, checks.number("energy", described["energy"]))
        source.notes = as_notes(described["cautions"])
        source.exchange = Exchange.read(described)
        source.kinked = checks.flag("kinked", described["kinked"])
        return source
