"""Colourings of points: by particle, local spin, the phase of ψ, density or distance."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, LinearSegmentedColormap, ListedColormap, Normalize
from matplotlib.patches import Patch

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom.plot import _style
from pyatom.plot._camera import Sample
from pyatom.plot._stage import Stage
from pyatom.states import State
from pyatom.states._parts.values import Complexes

# A phase that changes by more radians than this over the reach blurs into grey.
_MOST_WINDING = 16
_POSITIVE, _NEGATIVE = "#E8691A", "#2A8FD0"
_SIGNS = ListedColormap([_NEGATIVE, _POSITIVE])
# From −π to π, so that a nearly real ψ takes the two colours of its signs.
_HUES = [_NEGATIVE, "#2DB88A", _POSITIVE, "#C765C0", _NEGATIVE]
_WHEEL = LinearSegmentedColormap.from_list("phase", _HUES)
SPIN = LinearSegmentedColormap.from_list("spin", [_NEGATIVE, "#A9A3B0", _POSITIVE])
_DENSE = LinearSegmentedColormap.from_list("dense", ["#CFE6F7", _NEGATIVE, "#124C8C"])
# Blue is then that of a species.
_NEUTRAL = LinearSegmentedColormap.from_list(
    "neutral", ["#EEEAF2", "#A79BBB", "#5E4F7A", "#1E1630"]
)
# The colouring whose tones come from the number of points in a pixel, and not from the points.
DENSITY = "density"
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
    # That of a few distinct colours has a field for the name of each.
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
        if len(self.ticks) == scale.cmap.N:
            named = zip(scale.to_rgba(np.array([*self.ticks])), self.ticks.values(), strict=True)
            keys = [Patch(color=own, label=self.label.format(name)) for own, name in named]
            _style.legend_below(ax, 4, handles=keys)
            return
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
        ticks = {1.0: ">", -1.0: "<"}
        return Colouring("sign", signs, (-2, 2), _SIGNS, r"$\psi {} 0$", ticks, telling)
    ticks = {-np.pi: "−π", 0: "0", np.pi: "π"}
    return Colouring("phase", angles, (-np.pi, np.pi), _WHEEL, r"phase of $\psi$", ticks, telling)


def _spin(state: State, name: str, owners: slice, axis: int, *, telling: bool) -> Colouring:
    def values(points: Floats, times: Floats) -> Floats:
        return np.nan_to_num(state.evaluator.spin(points, times)[:, owners, axis])

    ticks, label = {-0.5: "−½", 0: "0", 0.5: "½"}, rf"$s_{{{name[2:]}}}$ ($\hbar$)"
    return Colouring(name, values, (-0.5, 0.5), SPIN, label, ticks, telling)


def spins(stage: Stage, points: Floats, times: Floats) -> Iterator[Colouring]:
    """Yield the spin's components, and first each particle's own where several have a dot each."""
    state = stage.state
    if not state.space.spin_columns:
        return
    # From the component that varies most, or else the largest, with a preference for s_z.
    found = np.nan_to_num(state.evaluator.spin(points, times)) * [1, 1, 1.5]
    if stage.own_spins:
        spreads = found.std(axis=(0, 1))
        for axis in np.argsort(-spreads - 0.01 * np.abs(found.mean(axis=(0, 1)))):
            yield _spin(state, f"s_{'xyz'[axis]}", slice(None), axis, telling=spreads[axis] > 0.02)
    spreads = found.std(axis=0).ravel()
    for column in np.argsort(-spreads - 0.01 * np.abs(found.mean(axis=0)).ravel(), kind="stable"):
        (owner, axis), name = divmod(column, 3), state.space.spin_columns[column]
        yield _spin(state, name, slice(owner, owner + 1), axis, telling=spreads[column] > 0.02)


def _species(stage: Stage) -> Colouring:
    """Colour by species. Two that mingle evenly are grey, as is a local spin of zero."""
    kinds, colours = stage.kinds, _style.SPECIES[: len(stage.kinds)]
    numbers = np.array([*map(kinds.index, stage.species)], float)
    ticks = {float(number): kind for number, kind in enumerate(kinds)}
    scale = SPIN.reversed() if len(kinds) == 2 else ListedColormap(colours)
    limits = (0, 1) if len(kinds) == 2 else (-0.5, len(kinds) - 0.5)
    return Colouring(
        "species",
        lambda *_: numbers,
        limits,
        scale,
        "" if len(kinds) == 2 else "{}",
        ticks,
        telling=False,
    )


def _apart(sample: Sample) -> bool:
    """Say whether particles lie apart: whether their mean places scatter more than each does."""
    spots = sample.stage.spots(sample.points)
    return bool((spots.mean(axis=0).var(axis=0) > spots.var(axis=0).mean(axis=0)).any())


def options(sample: Sample) -> Iterator[Colouring]:
    """Yield the colourings of a state, from the one that tells most."""
    state, stage, count = sample.state, sample.stage, len(sample.stage.particles)
    by_spin = [*spins(stage, sample.points, sample.times)]
    yield from by_spin if stage.crowd else ()
    yield from [_species(stage)] if stage.species else ()
    # More particles than colours cannot be told apart.
    if few := count <= len(_style.COLOURS):
        numbers, colours = np.arange(1.0, count + 1), ListedColormap(_style.COLOURS[:count])
        limits, ticks = (0.5, count + 0.5), {number: f"{number:g}" for number in numbers}
        telling = (_apart(sample) and not stage.species) if stage.crowd else stage.several
        label = stage.noun + " {}"
        yield Colouring("electron", lambda *_: numbers, limits, colours, label, ticks, telling)
    yield from () if stage.crowd else by_spin
    # No one of a crowd has a phase of its own.
    if few and not (by_spin or stage.crowd) and state.evaluator.has_phase:
        yield _phase(sample)
    if stage.several:
        ticks, label = {0.0: "0", 1.0: "high"}, "one-body density"
        if stage.elements:
            ticks[0.0], label = "low", f"{label}, logarithmic"
        scale = _NEUTRAL if stage.species else _DENSE
        yield Colouring(DENSITY, lambda *_: np.zeros(1), (0, 1), scale, label, ticks, stage.crowd)

    def radii(points: Floats, _: Floats) -> Floats:
        return np.asarray(np.linalg.norm(sample.stage.spots(points), axis=-1) / size)

    middle, size = float(np.linalg.norm(sample.centre)), stage.length.size
    limits = max(0.0, middle - sample.reach) / size, (middle + sample.reach) / size
    yield Colouring("r", radii, limits, "viridis", _style.length_label("r", stage.length), {})


def read(colour: object, sample: Sample) -> Colouring:
    """Return the colouring of this name, or the one that suits points from all times together."""
    if colour is None:
        return next(own for own in options(sample) if own.telling)
    known = {own.name: own for own in options(sample)}
    if phase := known.get("sign", known.get("phase")):
        known |= {"sign": phase, "phase": phase}
    if particle := known.get("electron"):
        known["particle"] = particle
    if species := known.get("species"):
        known["spin"] = species
    return known[checks.choice("colour", colour, known)]
