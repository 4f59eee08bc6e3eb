"""Functions of many particles, which take each coordinate as an array over them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pyatom._base import checks
from pyatom._base.columns import direction_and_number
from pyatom._expressions import call_on_particles
from pyatom.states._parts.madelung import VELOCITIES
from pyatom.states._parts.parameters import Named
from pyatom.states._parts.space import Space

MOST_PARTICLES, MOST_COORDINATES = 128, 384

# Lengths by name. Each is given by one axis, or by several if it is a distance from the origin. A
# list of them is an array over the particles.
Variables = dict[str, tuple[str, ...] | list[tuple[str, ...]]]


def read_axes(particles: Any, directions: Sequence[str]) -> tuple[str, ...]:
    """Return the axes x1, y1, x2, y2 and so on, of so many particles."""
    count = checks.integer("particles", particles, 1, MOST_PARTICLES)
    # Beside the directions of a plane or of space, r is the distance from the origin.
    directions = [name for name in directions if name != "r" or len(directions) < 3]
    if numbered := [name for name in directions if direction_and_number(name)[1]]:
        raise ValueError(
            f"psi takes {numbered[0]}, but with particles= each parameter is an array over all of "
            "them: write lambda x: ..., and x[0] for the first"
        )
    if count * len(directions) > MOST_COORDINATES:
        raise ValueError(
            f"particles={count} with {', '.join(directions)} are {count * len(directions)} "
            f"coordinates, past the limit of {MOST_COORDINATES}"
        )
    return tuple(f"{name}{number + 1}" for number in range(count) for name in directions)


def for_each_axis(name: str, value: Any, axes: Sequence[str], *, by_particle: bool = False) -> Any:
    """Spread an argument that is given for each direction, or for each particle, over the axes."""
    directions = [direction_and_number(axis)[0] for axis in axes]
    distinct = [*dict.fromkeys(directions)]
    if isinstance(value, Mapping) and value.keys() <= set(distinct):
        return {x: value[own] for x, own in zip(axes, directions, strict=True) if own in value}
    if not checks.is_list(value) or isinstance(value, Mapping):
        return value
    items, count = checks.listed(value), len(axes) // len(distinct)
    if by_particle and len(items) != len(axes):
        if len(items) != count:
            given = checks.shown(name, value)
            raise ValueError(f"{given} must be one value, or one for each of the {count} particles")
        return [own for own in items for _ in distinct]
    return items * count if len(items) == len(distinct) and not by_particle else items


def extent_of_axes(extent: Any, axes: Sequence[str]) -> Any:
    """Spread an extent over the axes. A single (low, high) is that of all."""
    ends = checks.listed(extent)
    single = len(ends) == 2 and not any(map(checks.is_list, ends))
    return [extent] * len(axes) if single else for_each_axis("extent", extent, axes)


def variables(space: Space, *, of_paths: bool = False) -> Variables:
    """Return what a function may take beside the axes, if all the particles are numbered.

    A function `of_paths` may also take the velocities, and coordinates that count a ring's turns.
    """
    owned = [[space.axes[axis] for axis in own.axes] for own in space.particles]
    numbers = [direction_and_number(own[0])[1] for own in owned]
    if not (all(numbers) and space.directions):
        return {}
    found: Variables = {}
    for direction, axes in zip(space.directions, space.by_particle.T.tolist(), strict=True):
        found[direction] = [(space.axes[axis],) for axis in axes]
        for prefix in VELOCITIES * of_paths:
            found[prefix + direction] = [(prefix + space.axes[axis],) for axis in axes]
        if of_paths and space.unwrapped.keys() >= set(axes):
            found[f"{direction}_unwrapped"] = [(space.unwrapped[axis],) for axis in axes]
    if len(space.directions) > 1 and "r" not in found:
        found["r"] = [*map(tuple, owned)]
        found |= {f"r{number}": (*own,) for number, own in zip(numbers, owned, strict=True)}
    return {name: own for name, own in found.items() if name not in space.axes}


def of_axes(function: Named, space: Space, after: Callable[[Any], Any] | None = None) -> Named:
    """Return a function that may take `variables`, as one of the single columns that it needs.

    `after` is applied to its result.
    """
    known = variables(space, of_paths=True)
    if not after and known.keys().isdisjoint(function.names):
        return function
    wanted = [known.get(name, (name,)) for name in function.names]
    used = dict.fromkeys(x for own in wanted for x in np.ravel(own).tolist())
    names = (*(x for x in space.axes if x in used), *(x for x in used if x not in space.axes))

    def call(*values: Any) -> Any:
        given = dict(zip(names, values, strict=True))

        def length(axes: tuple[str, ...]) -> Any:
            return given[axes[0]] if len(axes) == 1 else np.sqrt(sum(given[x] ** 2 for x in axes))

        arguments = ([*map(length, x)] if isinstance(x, list) else length(x) for x in wanted)
        result = call_on_particles(function, *arguments)
        return after(result) if after else result

    return Named(call, names, function.dimensions)


def along_axes(value: Any, space: Space) -> Any:
    """Turn a vector potential that has a value or an array for each direction into one by axis."""
    count, dimensions = len(space.particles), len(space.directions)
    alone = dimensions == 1 and not (checks.is_list(value) and len(value) == 1)
    parts = [value] if alone else checks.listed(value)
    sizes = [len(own) if isinstance(own, list | tuple | np.ndarray) else None for own in parts]
    if len(parts) != dimensions or not set(sizes) <= {count, None}:
        raise ValueError(
            f"vector_potential must give a number or an array over the {count} particles for each "
            f"of {', '.join(space.directions)}"
        )
    return [
        own[k] if size else own
        for k in range(count)
        for own, size in zip(parts, sizes, strict=True)
    ]
