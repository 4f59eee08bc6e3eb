"""Keeping the adaptive step even across the edge of a well.

The local rate holds |V − E|, and jumps where V does. Steps that change their length abruptly weigh
the two sides wrongly, by an amount that falls only as the square root of the step.
"""

import numpy as np

from pyatom._base.checks import Floats
from pyatom._tape import Node, real
from pyatom._waves.lowered import USUAL_TOLERANCE
from pyatom._waves.orbital import Orbital, Tabulated

# The change of the rate within half a kick, as a share of the rate. Coulomb's is at most 0.12.
_SUDDEN = 0.5
_MOST_JUMPS = 8


def _jumps(orbital: Tabulated, wavenumber: float) -> list[tuple[float, float]]:
    """Return the radii at which 2m|V − E| changes suddenly, and its larger value beside each."""
    r = orbital.cell_edges[2:-1]

    def curvature(radii: Floats) -> Floats:
        return np.asarray(2 * orbital.mass * np.abs(orbital.potential(radii) - orbital.energy))

    rate = curvature(r) + 1 / r**2 + wavenumber**2 / 2
    reach = np.sqrt(USUAL_TOLERANCE / rate) / 4
    inner, outer = curvature(r - reach), curvature(r + reach)
    change = np.abs(outer - inner) / rate
    found: list[tuple[float, float]] = []
    while change.max() > _SUDDEN and len(found) < _MOST_JUMPS:
        k = change.argmax()
        # Three digits hide the last bits, which vary between machines.
        found.append((float(r[k]), float(f"{max(inner[k], outer[k]):.3g}")))
        change[np.abs(r - r[k]) < 4 * reach[k]] = 0
    return found


def evened(curvature: Node, r: Node, orbital: Orbital, wavenumber: float) -> Node:
    """Raise |Δψ/ψ| about each jump of V to its larger value there, falling off as 4/distance²."""
    for radius, height in _jumps(orbital, wavenumber) if isinstance(orbital, Tabulated) else ():
        curvature = real.maximum(curvature, 1 / (1 / height + (r - radius) * (r - radius) / 4))
    return curvature
