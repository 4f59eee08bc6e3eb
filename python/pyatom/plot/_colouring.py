"""Colourings of points: by electron, by the local spin, by the phase of ψ, or by distance."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, LinearSegmentedColormap, ListedColormap, Normalize

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom.plot import _style
from pyatom.plot._camera import Sample
from pyatom.states._parts.values import Complexes

# A phase that changes by more radians than this over the reach blurs into grey.
_MOST_WINDING = 16
_POSITIVE, _NEGATIVE = "#E8691A", "#2A8FD0"
_SIGNS = ListedColormap([_NEGATIVE, _POSITIVE])
# From −π to π, so that a nearly real ψ takes the two colours of its signs.
_HUES = [_NEGATIVE, "#2DB88A", _POSITIVE, "#C765C0", _NEGATIVE]
_WHEEL = LinearSegmentedColormap.from_list("phase", _HUES)
_SPIN = LinearSegmentedColormap.from_list("spin", [_NEGATIVE, "#A9A3B0", _POSITIVE])
_CYCLIC = ("electron", "sign", "phase")


class Colouring(NamedTuple):
    """A quantity to colour points by.

    Each point gets a complex *tone*, which lies on the unit circle if the scale is cyclic. Where
    points overlap their tones are averaged, and the mean is then turned into a colour.
    """

    name: str
    # Of points (count, axis) and their times, as (count, particle) or what broadcasts to that.
    values: Callable[[Floats, Floats], Floats]
    limits: tuple[float, float]
    colour_map: Colormap | str
    label: str
    ticks: dict[float, str]
    # Whether it tells anything in a picture that shows all times together.
    telling: bool = True

    def shares(self, points: Floats, times: Floats) -> Floats:
        """Return the values on a scale from 0 to 1."""
        low, high = self.limits
        return (self.values(points, times) - low) / (high - low)

    def tones(self, points: Floats, times: Floats) -> Complexes:
        """Return the tones of points."""
        shares = self.shares(points, times)
        return np.exp(2j * np.pi * shares) if self.name in _CYCLIC else shares.astype(complex)

    def colours(self, tones: Complexes) -> Floats:
        """Turn mean tones (...) into RGB (..., 3)."""
        shares = np.angle(tones) / (2 * np.pi) % 1 if self.name in _CYCLIC else tones.real
        pure = colormaps.get_cmap(self.colour_map)(shares)[..., :3]
        if self.name not in ("sign", "phase"):
            return pure
        # Where opposite phases overlap, neither is true.
        return np.asarray(0.7 + np.minimum(1, 2 * np.abs(tones))[..., None] * (pure - 0.7))

    def draw_key(self, ax: Axes) -> None:
        """Say beside the axes what the colours mean."""
        scale = ScalarMappable(Normalize(*self.limits), self.colour_map)
        bar = _style.colour_bar(ax, scale, self.label)
        if self.ticks:
            bar.set_ticks(list(self.ticks), labels=list(self.ticks.values()))


def _phase(sample: Sample) -> Colouring:
    """Colour by a real ψ's sign, or by the phase less its steady turning at the mean energy."""
    state, rate = sample.state, 0.0
    if not state.stationary:
        rate = float(np.nanmean(state.evaluator.local(sample.points, sample.times).rate.imag))

    def angles(points: Floats, times: Floats) -> Floats:
        times = times * (not state.stationary)
        phase = np.nan_to_num(state.evaluator.local(points, times).phase)
        return np.asarray(np.angle(np.exp(1j * (phase - rate * times))))[:, None]

    def signs(points: Floats, times: Floats) -> Floats:
        return np.where(np.cos(angles(points, times) - np.angle(doubled) / 2) > 0, 1.0, -1.0)

    doubled = np.mean(np.exp(2j * angles(sample.points, sample.times)))
    telling = state.stationary and sample.winding < _MOST_WINDING
    if abs(doubled) > 1 - 1e-6:
        ticks = {-1.0: "−", 1.0: "+"}
        return Colouring("sign", signs, (-2, 2), _SIGNS, r"sign of $\psi$", ticks, telling)
    ticks = {-np.pi: "−π", 0: "0", np.pi: "π"}
    return Colouring("phase", angles, (-np.pi, np.pi), _WHEEL, r"phase of $\psi$", ticks, telling)


def _spin(sample: Sample, axis: int, spread: float) -> Colouring:
    def values(points: Floats, times: Floats) -> Floats:
        return np.nan_to_num(sample.state.evaluator.spin(points, times)[:, :1, axis])

    name, ticks = sample.state.space.spin_columns[axis], {-0.5: "−½", 0: "0", 0.5: "½"}
    return Colouring(name, values, (-0.5, 0.5), _SPIN, rf"${name}$ ($\hbar$)", ticks, spread > 0.02)


def options(sample: Sample) -> Iterator[Colouring]:
    """Yield the colourings of a state, from the one that tells most."""
    state, count, several = sample.state, len(sample.stage.particles), sample.stage.several
    # More particles than colours cannot be told apart, and no one of them has a phase of its own.
    if count <= len(_style.COLOURS):
        numbers, colours = np.arange(1.0, count + 1), ListedColormap(_style.COLOURS[:count])
        limits, ticks = (0.5, count + 0.5), {number: f"{number:g}" for number in numbers}
        yield Colouring("electron", lambda *_: numbers, limits, colours, "electron", ticks, several)
        if state.space.spin_columns:
            # The component that varies most, or else the largest, with a preference for s_z.
            spin = np.nan_to_num(state.evaluator.spin(sample.points, sample.times)[:, 0])
            spin *= [1, 1, 1.5]
            for axis in np.argsort(-spin.std(axis=0) - 0.01 * np.abs(spin.mean(axis=0))):
                yield _spin(sample, axis, spin[:, axis].std())
        elif state.evaluator.has_phase:
            yield _phase(sample)

    def radii(points: Floats, _: Floats) -> Floats:
        return np.asarray(np.linalg.norm(sample.stage.spots(points), axis=-1))

    middle = float(np.linalg.norm(sample.centre))
    limits = max(0.0, middle - sample.reach), middle + sample.reach
    yield Colouring("r", radii, limits, "viridis", "$r$ ($a_0$)", {})


def read(colour: object, sample: Sample) -> Colouring:
    """Return the colouring of this name, or the one that suits points from all times together."""
    if colour is None:
        return next(own for own in options(sample) if own.telling)
    known = {own.name: own for own in options(sample)}
    if phase := known.get("sign", known.get("phase")):
        known |= {"sign": phase, "phase": phase}
    return known[checks.choice("colour", colour, known)]
