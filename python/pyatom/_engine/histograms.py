"""What a run's histograms count: each coordinate, or else all the particles together.

A pooled space has one for each direction, one for the distance r from the origin, and one for the
distances between pairs. `Pooling` in the core counts what `counts_of` does here.
"""

import math
from collections.abc import Sequence

import numpy as np

from pyatom._base.checks import Floats
from pyatom._base.columns import PAIR_DISTANCE
from pyatom._engine.settings import Settings
from pyatom._engine.task import Counts
from pyatom.states._parts.space import Space
from pyatom.states._parts.values import Axis

# A line needs so many bins for each particle, to show the ripples of fermions.
_BINS_FOR_EACH = 6
# Where particles lie apart, the range of each keeps so many bins, while there is room.
_BINS_IN_A_RANGE, _MOST_BINS = 40, 1200
# So many pairs take less time to count than the noise of a step takes to draw.
_PAIRS_IN_A_STEP = 16
# About as many as it takes for every electron to have moved to another place.
_SWEEPS_IN_A_COUNT = 8
_AT_ONCE = 2**18


def _has_radius(space: Space) -> bool:
    """Say whether r is a distance of its own. A ring has no origin to measure it from."""
    return len(space.directions) > 1 and "r" not in space.directions and not space.periodic


def pooled_names(space: Space) -> tuple[str, ...]:
    """Return the names of the histograms of all the particles together, if they can be pooled."""
    several = len(space.particles) > 1
    if not (space.pooled or (several and space.directions)):
        return ()
    distances = ("r",) * _has_radius(space) + (PAIR_DISTANCE,) * several
    return (*space.directions, *distances)


def axes_along(space: Space, name: str) -> tuple[str, ...]:
    """Return each particle's axis along a direction, or none if there is no such direction."""
    columns = zip(space.directions, space.by_particle.T, strict=True)
    return tuple(space.axes[axis] for x, own in columns if x == name for axis in own)


def _periods(space: Space) -> list[float]:
    """Return for each direction the length of the ring that all particles share, or infinity."""
    rings = {axis: space.bounded[axis] for axis in space.unwrapped}
    found = ({rings.get(axis, (0, math.inf)) for axis in own} for own in space.by_particle.T)
    return [float(np.ptp(own.pop())) if len(own) == 1 else math.inf for own in found]


def pooling(space: Space) -> tuple[int, list[float], bool]:
    """Return the particles, the periods and the radius of `Pooling` in the core."""
    if space.pooled:
        return len(space.particles), _periods(space), _has_radius(space)
    return 1, [math.inf] * len(space.coordinates), False


def counted(space: Space) -> tuple[str, ...]:
    """Return the coordinates in the order in which the core takes them."""
    if space.pooled:
        return tuple(space.axes[axis] for axis in space.by_particle.flat)
    return space.coordinates


def stride(settings: Settings) -> int:
    """Return the steps from one count to the next.

    The usual records of N particles lie N times closer than one particle needs, so one in N/4 is
    counted, or one in 2N of Metropolis's, which are single steps. Steps are skipped only until they
    have few enough pairs each to cost nothing.
    """
    space, wavenumber = settings.state.space, settings.state.scales.wavenumber
    if not space.pooled:
        return 1
    if settings.method == "metropolis" and settings.state.sampler.sweep_dt:
        return _SWEEPS_IN_A_COUNT
    count, usual = len(space.particles), 0.5 * space.mass / (wavenumber * wavenumber)
    records = count * (2 if settings.method == "metropolis" else 0.25)
    alike = records * usual / settings.dt / max(settings.diffusion, 1)
    return max(1, int(min(alike, math.comb(count, 2) / _PAIRS_IN_A_STEP)))


def multiplicity(space: Space, name: str) -> int:
    """Return how many values one point adds to a histogram."""
    if name in space.coordinates:
        return 1
    return math.comb(len(space.particles), 2 if name == PAIR_DISTANCE else 1)


def _values(space: Space, name: str, starts: Floats) -> Floats:
    """Return what each position adds to a histogram, as [position, value]."""
    if names := (name,) if name in space.coordinates else axes_along(space, name):
        return starts[:, [*map(space.coordinates.index, names)]]
    places = starts[:, space.by_particle]
    if name == PAIR_DISTANCE:
        first, second = np.triu_indices(len(space.particles), 1)
        places = np.abs(places[:, first] - places[:, second])
        places = np.minimum(places, _periods(space) - places)
    return np.asarray(np.sqrt(np.einsum("...i,...i", places, places)))


def counts_of(space: Space, axis: Axis, starts: Floats) -> Counts:
    """Return the histogram of some positions [position, coordinate]."""
    pieces = np.array_split(starts, 1 + len(starts) * multiplicity(space, axis.name) // _AT_ONCE)
    values = (_values(space, axis.name, own) for own in pieces)
    found = [np.histogram(own, axis.bins, (axis.low, axis.high))[0] for own in values]
    return np.asarray(np.sum(found, axis=0))


def _farthest_pair(settings: Settings) -> float:
    """Return a distance that pairs seldom pass, which for bound ones is far below their range."""
    state, space = settings.state, settings.state.space
    if not (state.stationary and state.sampler.normalisable and len(space.particles) > 1):
        return math.inf
    count = min(1024, _AT_ONCE // multiplicity(space, PAIR_DISTANCE))
    points = [state.sampler.typical(count)]
    if not isinstance(settings.start, str):
        starts = space.wrap(np.atleast_2d(settings.start))
        points.append(starts[:: 1 + len(starts) // count])
    return 1.5 * float(_values(space, PAIR_DISTANCE, np.vstack(points)).max())


def pooled_axes(settings: Settings, axes: Sequence[Axis]) -> tuple[Axis, ...]:
    """Return the bins for the particles together, from bins that hold each coordinate."""
    space = settings.state.space
    low, high, bins = np.moveaxis(np.array([own[1:] for own in axes])[space.by_particle], -1, 0)
    ends = np.array([low.min(axis=0), high.max(axis=0)])
    spans = dict(zip(space.directions, ends.T.tolist(), strict=True))
    # A particle may be at any corner of its box, and a pair at opposite corners of theirs.
    nearest = np.linalg.norm(np.clip(0, low, high), axis=1).min()
    spans.setdefault("r", [nearest, np.linalg.norm(np.maximum(-low, high), axis=1).max()])
    gaps = np.minimum(high[:, None] - low, np.divide(_periods(space), 2))
    widest = np.triu(np.linalg.norm(np.maximum(gaps, gaps.swapaxes(0, 1)), axis=-1), 1).max()
    spans[PAIR_DISTANCE] = [0.0, min(widest, _farthest_pair(settings))]

    abreast = _BINS_FOR_EACH * len(low) ** (1 / len(space.directions))
    apart = _BINS_IN_A_RANGE * np.max(np.ptp(ends, axis=0) / (high - low))
    count = round(min(max(bins.max(), abreast, apart), _MOST_BINS))
    return tuple(
        Axis(name, float(spans[name][0]), float(spans[name][1]), count)
        for name in pooled_names(space)
    )


def coordinate_axes(space: Space, axes: Sequence[Axis]) -> list[Axis]:
    """Return bins that hold each coordinate, from those of a run."""
    if not space.pooled:
        return list(axes)
    found = {x: own for own in axes for x in axes_along(space, own.name)}
    return [found[name]._replace(name=name) for name in space.coordinates]
