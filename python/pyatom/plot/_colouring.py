"""Colourings of points: by distance, by the phase of ψ, by the local spin, or by electron.

A colouring gives each point a complex *tone*. Where points overlap their tones are averaged, and
the mean is then turned into a colour.
"""

import abc
from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize, to_rgb

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom.plot import _particles, _style
from pyatom.plot._camera import Sample
from pyatom.states._parts.pauli import SPIN_COLUMNS
from pyatom.states._parts.values import Complexes, nonzero

# A phase that changes by more radians than this over the reach blurs into grey.
_MOST_WINDING = 16
POSITIVE, NEGATIVE = "#E8691A", "#2A8FD0"
# From −π to π, so that a real ψ takes just the two colours of its signs.
WHEEL = LinearSegmentedColormap.from_list(
    "phase", [NEGATIVE, "#2DB88A", POSITIVE, "#C765C0", NEGATIVE]
)
SPIN = LinearSegmentedColormap.from_list("spin", [NEGATIVE, "#A9A3B0", POSITIVE])


def _key(ax: Axes, scale: ScalarMappable, label: str, ticks: dict[float, str] | None) -> None:
    bar = ax.figure.colorbar(scale, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=label)
    if ticks:
        bar.set_ticks(list(ticks), labels=list(ticks.values()))


class Colouring(abc.ABC):
    """A way to colour the points of one state."""

    def __init__(self, sample: Sample) -> None:
        self.state = sample.state

    @abc.abstractmethod
    def tones(self, points: Floats, times: Floats) -> Complexes:
        """Return the tones of points (count, axis), as (count, electron)."""

    @abc.abstractmethod
    def colours(self, tones: Complexes) -> Floats:
        """Turn mean tones (...) into RGB (..., 3)."""

    @abc.abstractmethod
    def draw_key(self, ax: Axes) -> None:
        """Say beside the axes what the colours mean."""


class Radius(Colouring):
    """Colours by the distance from the origin."""

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        middle = float(np.linalg.norm(sample.centre))
        limits = Normalize(max(0.0, middle - sample.reach), middle + sample.reach)
        self._scale = ScalarMappable(limits, colormaps["viridis"])

    def tones(self, points: Floats, times: Floats) -> Complexes:
        return np.asarray(np.linalg.norm(_particles.places(self.state, points), axis=-1), complex)

    def colours(self, tones: Complexes) -> Floats:
        return np.asarray(self._scale.to_rgba(tones.real))[..., :3]

    def draw_key(self, ax: Axes) -> None:
        _key(ax, self._scale, "$r$ ($a_0$)", None)


class Phase(Colouring):
    """Colours by the phase of ψ, less its steady turning at the mean energy."""

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        self._rate, self._offset = 0.0, 0.0
        if not self.state.stationary:
            found = self.state.evaluator.derivatives(sample.points, sample.times)
            self._rate = float(np.nanmean((found.rate / nonzero(found.psi)).imag))
        doubled = np.mean(np.exp(2j * self.angles(sample.points, sample.times)))
        self.real = bool(abs(doubled) > 1 - 1e-6)
        self._offset = float(np.angle(doubled)) / 2 * self.real

    def angles(self, points: Floats, times: Floats) -> Floats:
        """Return the phase at points (count, axis), from −π to π."""
        times = times * (not self.state.stationary)
        psi = np.nan_to_num(self.state.evaluator.derivatives(points, times).psi)
        return np.asarray(np.angle(psi * np.exp(-1j * (self._rate * times + self._offset))))

    def tones(self, points: Floats, times: Floats) -> Complexes:
        tones = np.exp(1j * self.angles(points, times))
        return np.repeat(tones[:, None], len(_particles.electrons(self.state)), axis=1)

    def colours(self, tones: Complexes) -> Floats:
        pure = WHEEL(np.angle(tones) / (2 * np.pi) + 0.5)[..., :3]
        # Where opposite phases overlap, neither is true.
        return np.asarray(0.7 + np.minimum(1, 2 * np.abs(tones))[..., None] * (pure - 0.7))

    def draw_key(self, ax: Axes) -> None:
        if self.real:
            scale = ScalarMappable(Normalize(-2, 2), ListedColormap([NEGATIVE, POSITIVE]))
            _key(ax, scale, r"sign of $\psi$", {-1: "−", 1: "+"})
        else:
            ticks = {-np.pi: "−π", 0: "0", np.pi: "π"}
            _key(ax, ScalarMappable(Normalize(-np.pi, np.pi), WHEEL), r"phase of $\psi$", ticks)


class Spin(Colouring):
    """Colours by one component of the local spin."""

    def __init__(self, sample: Sample, column: str) -> None:
        super().__init__(sample)
        self._column = column
        self._scale = ScalarMappable(Normalize(-0.5, 0.5), SPIN)

    def tones(self, points: Floats, times: Floats) -> Complexes:
        tones = self.state.evaluator.spin(points, times)[:, [SPIN_COLUMNS.index(self._column)]]
        return np.repeat(tones.astype(complex), len(_particles.electrons(self.state)), axis=1)

    def colours(self, tones: Complexes) -> Floats:
        return np.asarray(self._scale.to_rgba(tones.real))[..., :3]

    def draw_key(self, ax: Axes) -> None:
        _key(ax, self._scale, rf"${self._column}$ ($\hbar$)", {-0.5: "−½", 0: "0", 0.5: "½"})


class Electron(Colouring):
    """Colours by the electron that was there more often."""

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        self._count = len(_particles.electrons(self.state))
        self._colours = np.array([to_rgb(_style.colour(index)) for index in range(self._count)])

    def tones(self, points: Floats, times: Floats) -> Complexes:
        return np.tile(np.exp(2j * np.pi * np.arange(self._count) / self._count), (len(points), 1))

    def colours(self, tones: Complexes) -> Floats:
        nearest = np.round(np.angle(tones) / (2 * np.pi) * self._count).astype(int)
        return np.asarray(self._colours[nearest % self._count])

    def draw_key(self, ax: Axes) -> None:
        scale = ScalarMappable(Normalize(0.5, self._count + 0.5), ListedColormap(self._colours))
        _key(ax, scale, "electron", {k: str(k) for k in range(1, self._count + 1)})


_KINDS: dict[str, Callable[[Sample], Colouring]] = {
    "sign": Phase,
    "phase": Phase,
    "r": Radius,
    "electron": Electron,
}
_SPIN_KINDS = {name: partial(Spin, column=name) for name in SPIN_COLUMNS}
_SPIN_KINDS["spin"] = _SPIN_KINDS["s_z"]


def read(colour: object, sample: Sample) -> Colouring:
    """Return the colouring of this name, or the one that suits points from all times together."""
    if colour is None:
        several = len(_particles.electrons(sample.state)) > 1
        readable = (
            sample.state.evaluator.has_phase
            and sample.state.stationary
            and sample.winding < _MOST_WINDING
        )
        colour = "electron" if several else "phase" if readable else "r"
        if sample.state.space.components > 1 and not several:
            # The component that varies most tells most, and s_z is preferred.
            spread = sample.state.evaluator.spin(sample.points, sample.times).std(axis=0) * [
                1,
                1,
                1.5,
            ]
            colour = SPIN_COLUMNS[spread.argmax()] if spread.max() > 0.02 else "r"
    kinds = [
        name
        for name, kind in _KINDS.items()
        if kind is not Phase or sample.state.evaluator.has_phase
    ]
    kinds += list(_SPIN_KINDS) if sample.state.space.components > 1 else []
    return (_KINDS | _SPIN_KINDS)[checks.choice("colour", colour, kinds)](sample)
