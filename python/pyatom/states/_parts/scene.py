"""What pictures draw beside a state's paths. The paths feel none of it."""

from collections.abc import Callable
from typing import NamedTuple

from pyatom._base.checks import Floats

Places = tuple[tuple[float, ...], ...]


class Scene(NamedTuple):
    """The optional scenery of a state, in Bohr radii."""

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
