"""The positions in space of a state's electrons and nuclei."""

import re

import numpy as np

from pyatom._base.checks import Floats
from pyatom.states._parts.wave import Wave


def _stem(axis: str) -> str:
    return re.sub(r"_?\d+$", "", axis)


def electrons(wave: Wave) -> tuple[tuple[str, ...], ...]:
    """Return the axes of each electron: x1, y1, x2 and y2 are those of two in a plane."""
    groups: dict[str, dict[str, str]] = {}
    for axis in wave.cartesian:
        groups.setdefault(axis.removeprefix(_stem(axis)), {})[_stem(axis)] = axis
    first, *others = groups.values()
    if len(first) < 2 or any(other.keys() != first.keys() for other in others):
        return (wave.cartesian,)
    return tuple(tuple(group[stem] for stem in first) for group in groups.values())


def space(wave: Wave) -> tuple[str, ...]:
    """Return the names of the axes that the electrons share."""
    first, *others = electrons(wave)
    return tuple(map(_stem, first)) if others else first


def _embedded(points: tuple[tuple[float, ...], ...]) -> Floats:
    return np.array([(*point, 0.0, 0.0)[:3] for point in points]).reshape(-1, 3)


def nuclei(wave: Wave) -> Floats:
    """Return the nuclei, as (nucleus, 3)."""
    return _embedded(wave.nuclei)


def guide(wave: Wave) -> Floats:
    """Return the curve to draw beside the paths, as (point, 3). It may have no points."""
    return _embedded(wave.guide)


def fills_space(wave: Wave) -> bool:
    """Say whether the state lives in a plane or in space."""
    return len(space(wave)) in (2, 3)


def require_space(wave: Wave, purpose: str) -> None:
    """Refuse a state that lives in neither a plane nor space."""
    if not fills_space(wave):
        raise ValueError(
            f"{purpose} needs two or three coordinates for each electron, and {wave.name} has "
            f"{', '.join(wave.cartesian)}: use plot.paths or plot.distributions"
        )


def is_flat(wave: Wave) -> bool:
    """Say whether the state lives in a plane."""
    return len(space(wave)) == 2


def places(wave: Wave, points: Floats) -> Floats:
    """Turn points (..., axis) into places (..., electron, 3). A plane lies at z = 0."""
    index = [[wave.cartesian.index(axis) for axis in axes] for axes in electrons(wave)]
    found = np.zeros((*points.shape[:-1], len(index), 3))
    found[..., : len(index[0])] = points[..., index]
    return found
