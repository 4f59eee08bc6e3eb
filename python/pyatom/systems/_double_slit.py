"""A free electron that has just passed two slits."""

import math
from typing import Any

import numpy as np

from pyatom import units
from pyatom._base import checks
from pyatom.states._formula.wavefunction import Wavefunction
from pyatom.states._parts.scene import Scene

_LENGTHS, _SPEEDS = (1e-3, 1e6), (1e-6, 100)
# In widths. Beyond it the fringes are too many for a histogram.
_WIDEST_SEPARATION = 200
# In radians along the way. With fewer, the packet would spread backwards as fast as it moves.
_LEAST_PHASE = 25


def double_slit(
    separation: units.Quantity = 8,
    width: units.Quantity = 0.5,
    speed: units.Quantity = 2,
    distance: units.Quantity = 100,
) -> Wavefunction:
    """Return two Gaussian packets that leave slits at x = 0 for a screen, in x and y.

    A run lasts by default until their centre is at the screen, which paths do not feel. Pictures
    draw the slits, the screen and the hits on it. Along x the packets have the length that is the
    least spread out by then, √(distance / 2 speed).

    Parameters
    ----------
    separation : float or str
        The slits are at y = ±separation/2. Up to 200 widths, in Bohr radii or with a unit.
    width : float or str
        The standard deviation of y in one slit, from 0.001 to 1e6 Bohr radii or with a unit.
    speed : float or str
        Along x, up to 100 atomic units or with a unit.
    distance : float or str
        The screen's x, in Bohr radii or with a unit. ``speed * distance`` must be at least 25.

    Returns
    -------
    Wavefunction
    """
    width = checks.number("width", units.read("width", width, "length"), *_LENGTHS)
    separation = units.read("separation", separation, "length")
    checks.number("separation", separation, 0, _WIDEST_SEPARATION * width)
    speed = checks.number("speed", units.read("speed", speed, "speed"), *_SPEEDS)
    distance = units.read("distance", distance, "length")
    checks.number("distance", distance, _LEAST_PHASE / speed, _LENGTHS[1] / speed)
    flight = distance / speed

    def psi(x: Any, y: Any, t: Any) -> Any:
        # A free Gaussian's variance σ² grows into σ² + it/2.
        along, across = flight / 2 + 0.5j * t, width**2 + 0.5j * t
        forward = np.exp(1j * speed * (x - speed * t / 2) - (x - speed * t) ** 2 / (4 * along))
        slits = sum(np.exp(-((y + side * separation / 2) ** 2) / (4 * across)) for side in (1, -1))
        return forward * slits / (np.sqrt(along) * np.sqrt(across))

    reach = separation / 2 + 3 * math.hypot(width, flight / (2 * width))
    # Each slit is drawn four standard deviations wide.
    inner, outer = separation / 2 - 2 * width, separation / 2 + 2 * width
    spans = [(-reach, -outer), (-inner, inner), (outer, reach)]
    scene = Scene(
        guide=((distance, -reach), (distance, reach)),
        screen=distance,
        plates=tuple(((0.0, low), (0.0, high)) for low, high in spans if low < high),
    )
    numbers = ", ".join(f"{value:.12g}" for value in (separation, width, speed, distance))
    state = Wavefunction(psi, name=f"double_slit({numbers})")
    state.scene, state.scales = scene, state.scales._replace(duration=flight)
    return state
