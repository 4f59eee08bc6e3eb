"""The positions in space of a state's electrons and nuclei."""

import re

import numpy as np

from pyatom._base.checks import Floats
from pyatom.states import State


def _stem(axis: str) -> str:
    return re.sub(r"_?\d+$", "", axis)


def electrons(state: State) -> tuple[tuple[str, ...], ...]:
    """Return the axes of each electron: x1, y1, x2 and y2 are those of two in a plane."""
    groups: dict[str, dict[str, str]] = {}
    for axis in state.space.axes:
        groups.setdefault(axis.removeprefix(_stem(axis)), {})[_stem(axis)] = axis
    first, *others = groups.values()
    if len(first) < 2 or any(other.keys() != first.keys() for other in others):
        return (state.space.axes,)
    return tuple(tuple(group[stem] for stem in first) for group in groups.values())


def space(state: State) -> tuple[str, ...]:
    """Return the names of the axes that the electrons share."""
    first, *others = electrons(state)
    return tuple(map(_stem, first)) if others else first


def _embedded(points: tuple[tuple[float, ...], ...]) -> Floats:
    return np.array([(*point, 0.0, 0.0)[:3] for point in points]).reshape(-1, 3)


def nuclei(state: State) -> Floats:
    """Return the nuclei, as (nucleus, 3)."""
    return _embedded(state.scene.nuclei)


def guide(state: State) -> Floats:
    """Return the curve to draw beside the paths, as (point, 3). It may have no points."""
    return _embedded(state.scene.guide)


def fills_space(state: State) -> bool:
    """Say whether the state lives in a plane or in space."""
    return len(space(state)) in (2, 3)


def require_space(state: State, purpose: str) -> None:
    """Refuse a state that lives in neither a plane nor space."""
    if not fills_space(state):
        raise ValueError(
            f"{purpose} needs two or three coordinates for each electron, and {state.name} has "
            f"{', '.join(state.space.axes)}: use plot.paths or plot.distributions"
        )


def is_flat(state: State) -> bool:
    """Say whether the state lives in a plane."""
    return len(space(state)) == 2


def places(state: State, points: Floats) -> Floats:
    """Turn points (..., axis) into places (..., electron, 3). A plane lies at z = 0."""
    index = [[state.space.axes.index(axis) for axis in axes] for axes in electrons(state)]
    found = np.zeros((*points.shape[:-1], len(index), 3))
    found[..., : len(index[0])] = points[..., index]
    return found
