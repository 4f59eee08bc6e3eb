"""Which particles can change places without changing |ψ|²."""

import numpy as np

from pyatom._base.checks import Floats
from pyatom.states._parts.evaluator import Evaluator
from pyatom.states._parts.space import Space
from pyatom.states._sampling.peaks import Indices

# In log |ψ|², the difference that rounding explains.
_SAME = 1e-5


def exchanged(points: Floats, one: Indices, other: Indices) -> Floats:
    """Return points (..., axis) in which two particles, given by their axes, have swapped."""
    order = np.arange(points.shape[-1])
    order[one], order[other] = other, one
    return points[..., order]


def axes_of_particles(space: Space) -> list[Indices]:
    """Return the axes as [particle, direction], for each set of particles with the same domain."""
    found: dict[object, list[list[int]]] = {}
    bounded = space.bounded
    for particle in space.particles:
        named = sorted(zip(particle.directions, particle.axes, strict=True))
        domain = tuple((x, space.boundary[axis], bounded.get(axis)) for x, axis in named)
        found.setdefault(domain, []).append([axis for _, axis in named])
    return [np.array(own, np.intp) for own in found.values()]


def alike(evaluator: Evaluator, points: Floats, t: float) -> list[Indices]:
    """Return the axes as [particle, direction], for each set of particles that are alike.

    They are so if their exchange leaves the density as it is, at all of these points.
    """
    levels = evaluator.log_density(points, t)

    def are_alike(one: Indices, other: Indices, count: int | None) -> bool:
        found = evaluator.log_density(exchanged(points[:count], one, other), t)
        return bool(np.all(np.abs(found - levels[:count]) <= _SAME))

    classes: list[list[Indices]] = []
    for candidates in axes_of_particles(evaluator.space):
        first = len(classes)
        for axes in candidates:
            # One point tells most particles apart.
            fitting = (own for own in classes[first:] if are_alike(own[0], axes, 1))
            if found := next((own for own in fitting if are_alike(own[0], axes, None)), None):
                found.append(axes)
            else:
                classes.append([axes])
    return [*map(np.array, classes)]


def in_order(points: Floats, classes: list[Indices]) -> Floats:
    """Sort each direction of the particles that are alike, so that their numbers do not show."""
    points = points.copy()
    for axes in classes:
        if len(axes) > 1:
            points[..., axes] = np.sort(points[..., axes], axis=-2)
    return points
