"""The particles of a space, and the one rule by which the names of coordinates declare them."""

from collections.abc import Sequence
from typing import NamedTuple

from pyatom._base.columns import direction_and_number


class Particle(NamedTuple):
    """One particle of a `Space`."""

    # The numbers of its axes in the space, and the direction of each, such as "x".
    axes: tuple[int, ...]
    directions: tuple[str, ...]
    # In units of ħ.
    spin: float = 0.0
    # Particles of one species are identical. With none, a particle is like no other.
    species: str | None = None


def named_by(names: Sequence[str], components: int = 1) -> tuple[Particle, ...]:
    """Return the particles of some coordinates: a number at the end says whose each is.

    Several components are the spin of a lone particle, or of the one whose coordinates have no
    number. Otherwise they are levels, and no particle has a spin.
    """
    groups: dict[str, dict[int, str]] = {}
    for axis, (direction, number) in enumerate(map(direction_and_number, names)):
        groups.setdefault(number, {})[axis] = direction
    return tuple(
        Particle((*own,), (*own.values(),), 0.5 * (components > 1 and (len(groups) == 1 or not n)))
        for n, own in groups.items()
    )
