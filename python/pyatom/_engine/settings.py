"""The settings of a run, and the steps that follow from them."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from pyatom._base import checks, limits
from pyatom._base.checks import Floats
from pyatom._base.unit_systems import ATOMIC_UNITS, Units
from pyatom._engine.path_function import PathFunctions, fields_among
from pyatom.states import State
from pyatom.states._parts.values import Timeline

LABELS = ("trajectory", "step", "t")
# Below this many trajectories, errors come from blocks in time and not from their spread.
FEW_TRAJECTORIES = 8
_MOST_BLOCKS = 512
_MOST_SHOWN = 24


class Goal(NamedTuple):
    """The precision that a run is to reach, in rounds of ever more trajectories."""

    precision: float
    given: bool  # or else it is the default
    # Those of `every` and `snapshots` that were "auto", and so follow the number of paths.
    automatic: tuple[str, ...]
    # Another state, from which the starts are drawn.
    start: State | None


def short_repr(settings: Any) -> str:
    """Write a dataclass as usual, but without the middle of a wide point or of many columns."""

    def text(value: Any) -> str:
        if isinstance(value, tuple) and len(value) > _MOST_SHOWN:
            return f"({checks.some([*map(repr, value)])})"
        with np.printoptions(threshold=_MOST_SHOWN):
            return repr(value)

    names = (own.name for own in dataclasses.fields(settings) if own.repr)
    fields = ", ".join(f"{name}={text(getattr(settings, name))}" for name in names)
    return f"{type(settings).__name__}({fields})"


@dataclass(frozen=True, eq=False, repr=False)
class Settings:
    """All that decides a run's result, in atomic units. Read them as attributes or as keys.

    Attributes
    ----------
    state, steps, dt, trajectories, seed, v_max, method, diffusion, radial_noise
        As given to `pyatom.simulate`, with defaults filled in. With no cap, `v_max` is None.
    refine : float
    t0 : float
    backward : bool
    start : "born", tuple or numpy.ndarray
        One point for all trajectories, or one for each, unless they start from the Born law.
    every : int or None
        The steps from one kept row to the next; None if no rows are kept.
    columns : tuple of str
        Those kept beside trajectory, step and t.
    snapshots : tuple of float
        The times of the snapshots.
    noise : numpy.ndarray or None
        The standard normals that were given, if any.
    stop, observables : dict
        The traced functions by name, which `pyatom.simulate` takes again.
    """

    state: State
    steps: int
    dt: float
    trajectories: int
    seed: int
    v_max: float | None
    start: str | tuple[float, ...] | Floats
    every: int | None
    columns: tuple[str, ...]
    snapshots: tuple[float, ...] = dataclasses.field(repr=False)
    method: str
    diffusion: float
    radial_noise: bool
    noise: Floats | None = dataclasses.field(repr=False)
    refine: float = 1.0
    stop: PathFunctions = dataclasses.field(default_factory=dict)
    observables: PathFunctions = dataclasses.field(default_factory=dict)
    t0: float = 0.0
    backward: bool = False
    # Not public, and no key, so that `simulate` repeats just this round from the keys.
    goal: Goal | None = dataclasses.field(default=None, repr=False)
    # No key either, since it changes no result.
    units: Units = dataclasses.field(default=ATOMIC_UNITS, repr=False)

    @property
    def timeline(self) -> Timeline:
        """How t follows from the time that has passed. Not public."""
        return Timeline(self.t0, self.backward)

    @property
    def fields(self) -> tuple[str, ...]:
        """The names such as v_x and Q that its columns or functions use. Not public."""
        functions = *self.stop.values(), *self.observables.values()
        return fields_among(self.state, (*self.columns, *(x for f in functions for x in f.names)))

    @property
    def duration(self) -> float:
        """The planned length, ``steps * dt``."""
        return self.steps * self.dt

    def keys(self) -> list[str]:
        """Return the names of the settings, so that ``dict(settings)`` works."""
        names = (own.name for own in dataclasses.fields(self))
        return [*(name for name in names if name not in ("goal", "units")), "duration"]

    __repr__ = short_repr

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __getitem__(self, name: str) -> Any:
        if name not in self.keys():
            raise KeyError(name)
        return getattr(self, name)

    def __eq__(self, other: object) -> bool:
        def same(a: Any, b: Any) -> bool:
            arrays = isinstance(a, np.ndarray) or isinstance(b, np.ndarray)
            return bool(np.array_equal(a, b) if arrays else a == b)

        return isinstance(other, Settings) and all(same(self[key], other[key]) for key in self)

    def __hash__(self) -> int:
        return hash((self.state, self.steps, self.seed))


@dataclass(frozen=True, eq=False, repr=False)
class PassageRunSettings(Settings):
    """The settings of the run behind a passage, which keeps no averages and may end at any time."""

    limit: float | None = None

    def until(self, limit: float | None, least_steps: int = 0) -> Self:
        """Return the settings with another limit, and the steps that reach it."""
        steps = limits.STEPS if limit is None else min(limits.STEPS, math.ceil(limit / self.dt))
        return dataclasses.replace(self, limit=limit, steps=max(int(steps), least_steps))


def nearest_step(time: float, dt: float) -> int:
    """Round a time to whole steps. Halves go up, where `round` would go to the even one."""
    return math.floor(time / dt + 0.5)


def snapshot_steps(settings: Settings) -> list[int]:
    """Return the steps of the snapshots."""
    return [round(settings.timeline.elapsed(time) / settings.dt) for time in settings.snapshots]


def block_steps(steps: int) -> range:
    """Return the ends of the equal blocks that error bars are made from.

    Their length is a power of two, so a longer run's blocks end where a shorter run's did.
    """
    length = 1 << max(0, math.ceil(math.log2(max(steps, 1) / _MOST_BLOCKS)))
    return range(length, steps + 1, length)
