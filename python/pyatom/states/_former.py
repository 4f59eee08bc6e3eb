"""A `State` whose parts are all played by a `Wave`. It goes with `Wave`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

from pyatom._expressions import Node
from pyatom.states._parts.flow import Flow, Scales
from pyatom.states._parts.lowered import Event, Lowered
from pyatom.states._parts.report import Report
from pyatom.states._parts.scene import Scene
from pyatom.states._parts.values import Description, Timeline
from pyatom.states._parts.wave import Wave
from pyatom.states._state import State


class _Sampler:
    def __init__(self, wave: Wave) -> None:
        self._wave = wave

    def __getattr__(self, name: str) -> Any:
        return getattr(self._wave, name)

    def has_density_of(self, other: State) -> bool:
        return isinstance(other, WaveState) and self._wave.has_density_of(other.wave)


class WaveState(State):
    """A wavefunction. Lengths are in Bohr radii and energies in hartree."""

    wave: Wave

    name: Any = property(lambda self: self.wave.name)
    label: Any = property(lambda self: self.wave.label)
    stationary: Any = property(lambda self: self.wave.stationary)
    duration: Any = property(lambda self: self.wave.duration)
    evaluator: Any = property(lambda self: self.wave)
    reference: Any = property(lambda self: self.wave)
    sampler: Any = property(lambda self: _Sampler(self.wave))
    sources: Any = property(
        lambda s: (s.wave.source, *s.wave.static_sources) if s.wave.source else ()
    )
    scene: Any = property(lambda self: Scene(*(getattr(self.wave, x) for x in Scene._fields)))
    space: Any = cached_property(
        lambda s: replace(s.wave.space, components=s.wave.spin_components, particles=())
    )

    @cached_property
    def scales(self) -> Scales:
        """The numbers that set the steps."""
        return self.wave.scales._replace(tolerance=self.wave.tolerance, smooth=self.wave.smooth)

    @cached_property
    def report(self) -> Report:
        """The names of a run's averages and columns."""
        found = Report(*(getattr(self.wave, name) for name in Report._fields))
        return found._replace(dimensions=dict(found.dimensions))

    def flow(self, point: Sequence[Node], t: Node) -> Flow:
        return self.wave.flow(point, t)

    def lower(self, at: Event, diffusion: float, v_max: float | None) -> Lowered:
        return self.wave.lower(at, diffusion, v_max)

    def describe(self) -> Description:
        return self.wave.describe()

    def _restart(self, timeline: Timeline) -> State:
        return from_wave(WaveState, self.wave.restarted(timeline))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, WaveState) and self.wave == other.wave

    def __hash__(self) -> int:
        return hash(self.wave)


Kind = TypeVar("Kind", bound=WaveState)


def from_wave(kind: type[Kind], wave: Wave) -> Kind:
    """Return a state of this class that has exactly this wave, with nothing solved or rescaled."""
    state = object.__new__(kind)
    state.wave = wave
    return state
