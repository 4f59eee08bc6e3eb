"""Small value types that states and their callers share."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyatom._base.checks import Floats

Complexes = NDArray[np.complex128]
Places = tuple[tuple[float, ...], ...]
# JSON, and the arrays that are stored beside it.
Description = tuple[dict[str, Any], dict[str, Floats]]


class Axis(NamedTuple):
    """The equal bins of one coordinate's histogram."""

    name: str
    low: float
    high: float
    bins: int

    def edges(self) -> Floats:
        """Return the edges of the bins."""
        return np.linspace(self.low, self.high, self.bins + 1)


class Window(NamedTuple):
    """The times start, start + spacing, … over which a run averages."""

    samples: int
    spacing: float
    start: float = 0.0


def mean_phase(frequencies: Floats, when: float | Window | None) -> Complexes:
    """Return exp(i ω t) at a time, or its mean over a window or over all time."""
    if when is None:
        return np.asarray(frequencies == 0, complex)
    if not isinstance(when, Window):
        return np.asarray(np.exp(1j * frequencies * when))
    # The mean of a geometric series, in which whole turns between two samples do not matter.
    turns, samples = frequencies * when.spacing / (2 * np.pi), max(when.samples, 1)
    turns -= np.round(turns)
    shift, size = np.exp(1j * np.pi * turns * (samples - 1)), np.sinc(turns * samples)
    return np.asarray(mean_phase(frequencies, when.start) * shift * size / np.sinc(turns))


class Timeline(NamedTuple):
    """The state's time t = t0 ± s, where s is the time for which a run has gone on."""

    t0: float = 0.0
    backward: bool = False

    @property
    def sign(self) -> float:
        """dt/ds."""
        return -1.0 if self.backward else 1.0

    def at(self, elapsed: Any) -> Any:
        """Return t, of numbers, arrays or expressions. The usual timeline changes no bit."""
        if self.backward:
            return self.t0 - elapsed
        return self.t0 + elapsed if self.t0 else elapsed

    def elapsed(self, t: Any) -> Any:
        """Undo `at`."""
        return self.t0 - t if self.backward else t - self.t0

    def window(self, samples: int, spacing: float) -> Window:
        """Return the times of a run's first samples."""
        return Window(samples, self.sign * spacing, self.t0)

    @classmethod
    def of(cls, windows: list[Window]) -> "Timeline":
        """Return the timeline that some windows of one run share."""
        return cls(windows[0].start if windows else 0.0, any(own.spacing < 0 for own in windows))


FROM_ZERO = Timeline()


class RunConditions(NamedTuple):
    """The settings of a run that decide how far its paths can get."""

    duration: float = 0.0
    diffusion: float = 1.0
    starts: Floats | None = None  # None for the Born law
    timeline: Timeline = FROM_ZERO


class Lobes(NamedTuple):
    """The regions between the nodes of one coordinate."""

    coordinate: str  # empty, and with no edges, if only the weights are known
    edges: Floats
    weights: Floats
    # How far each lobe pulls an average from the mean of the others.
    pulls: dict[str, Floats]
    # The averages that have spikes at these nodes.
    spiked: tuple[str, ...]


class Scene(NamedTuple):
    """What pictures draw beside a state's paths, in Bohr radii. The paths feel none of it."""

    nuclei: Places = ()
    # The points of a curve, such as a classical orbit.
    guide: Places = ()
    # The x of a screen at which hits are collected.
    screen: float | None = None
    # The two ends of each piece of a wall with slits in it.
    plates: tuple[Places, ...] = ()
    # Whether V is shaded under the paths.
    shows_potential: bool = False
    # The electric field along z that drives the state, as a function of time.
    field: Callable[[Floats], Floats] | None = None
    # The chemical symbol of each nucleus, if they are known.
    elements: tuple[str, ...] = ()


def prefixed(**parts: Mapping[str, Any]) -> dict[str, Any]:
    """Return several sets of arrays as one, in which each name begins with that of its role."""
    return {f"{role}_{key}": own[key] for role, own in parts.items() for key in own}


def unprefixed(arrays: Mapping[str, Any], role: str) -> dict[str, Any]:
    """Return one of the sets of arrays that were `prefixed`."""
    prefix = f"{role}_"
    return {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}


def joined(**parts: Description) -> Description:
    """Return one description that holds several, each under the name of its role."""
    arrays = prefixed(**{role: own for role, (_, own) in parts.items()})
    return {role: described for role, (described, _) in parts.items()}, arrays


def part_of(described: Mapping[str, Any], arrays: Mapping[str, Any], role: str) -> Description:
    """Return one of the descriptions that were `joined`."""
    return described[role], unprefixed(arrays, role)


def each_leaf(value: Any, change: Callable[[Any], Any]) -> Any:
    """Apply a function to all that is not None within plain lists, tuples and mappings."""
    if isinstance(value, Mapping):
        return {key: each_leaf(item, change) for key, item in value.items()}
    if type(value) in (list, tuple):
        return tuple(each_leaf(item, change) for item in value)
    return None if value is None else change(value)


def without_cache(value: object) -> dict[str, Any]:
    """Return the attributes to pickle. Cached ones are rebuilt on first use."""
    return {
        key: item
        for key, item in vars(value).items()
        if not isinstance(getattr(type(value), key, None), cached_property)
    }
