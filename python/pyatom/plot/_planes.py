"""Directions from which to look, and the one that shows a molecule's nuclei best."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyatom._base.checks import Floats

# Views that shorten the typical distance between nuclei by less than this share are as good.
_AS_GOOD = 0.003


class Direction(NamedTuple):
    """The direction to the viewer, in degrees. It also names the plane that faces the viewer."""

    azimuth: float
    elevation: float

    @property
    def frame(self) -> Floats:
        """The unit vectors to the right, upwards and towards the viewer."""
        (cos, level), (sin, rise) = np.cos(np.radians(self)), np.sin(np.radians(self))
        rows = [[-sin, cos, 0], [-rise * cos, -rise * sin, level], [level * cos, level * sin, rise]]
        return np.round(rows, 15)


XZ, XY, YZ = Direction(-90, 0), Direction(-90, 90), Direction(0, 0)


def facing(nuclei: Floats, usual: Sequence[Direction]) -> Direction:
    """Return the view in which nuclei (count, 3) lie furthest apart, by their geometric mean.

    It is the first of the `usual` ones that will do, or else the normal of the plane that fits the
    nuclei best. So a flat or linear molecule is seen in a plane that holds it.
    """
    if len(nuclei := np.unique(nuclei, axis=0)) < 2:
        return usual[0]
    normal = np.linalg.svd(nuclei - nuclei.mean(axis=0))[2][2]
    x, y, z = normal * np.sign(normal[np.abs(normal).argmax()])
    views = [*usual, Direction(*np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))]
    gaps = np.subtract(*nuclei[np.array(np.triu_indices(len(nuclei), 1))])
    seen = np.array([np.linalg.norm(gaps @ view.frame[:2].T, axis=1) for view in views])
    spreads = np.log(seen + 1e-9).mean(axis=1)
    return views[int(np.argmax(spreads > spreads.max() - _AS_GOOD))]
