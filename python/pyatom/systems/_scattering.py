"""Packets that meet a barrier or two slits, solved on a grid, and a formula for one past slits."""

import math
from typing import Any

import numpy as np

from pyatom import units
from pyatom._base import checks
from pyatom.states._formula.wavefunction import Wavefunction
from pyatom.states._grids.evolve import evolve
from pyatom.states._grids.gridded import GriddedState
from pyatom.states._parts.values import Scene
from pyatom.states._remembering import remembering_units
from pyatom.states._systems import written

_LENGTHS = (1e-3, 1e6)
# In widths. Beyond it the fringes are too many for a histogram.
_WIDEST_SEPARATION = 200
# In radians along the way. With fewer, the packet would spread backwards as fast as it moves.
_LEAST_PHASE = 25


def _length(name: str, value: Any, low: float = _LENGTHS[0], high: float = _LENGTHS[1]) -> float:
    return units.read_within(name, value, "length", low, high)


@remembering_units
def barrier(
    height: units.Quantity = 1,
    width: units.Quantity = 1,
    speed: units.Quantity | None = None,
    spread: units.Quantity | None = None,
    shape: str = "smooth",
    mass: units.Quantity = 1,
    *,
    energy: units.Quantity | None = None,
) -> GriddedState:
    """Return a Gaussian packet that comes from the left at a barrier about x = 0.

    It starts six spreads and three widths away. A run lasts by default until a free packet's
    centre would have gone 56/15 times that far.

    Parameters
    ----------
    height : float or str
        In hartree or with a unit. A negative one makes a well.
    width : float or str
        In Bohr radii or with a unit.
    speed : float or str, optional
        In atomic units or with a unit. It is 1.4 unless it or `energy` is given.
    spread : float or str, optional
        The standard deviation of x at the start, from 2 to 200 times 1/(mass × speed). By default
        it is 2.8 times that.
    shape : {"smooth", "square"}
        Eckart's barrier, height / cosh²(x / width), or a constant one where abs(x) < width / 2.
    mass : float or str
        In electron masses or with a unit.
    energy : float or str, optional
        The kinetic energy of the packet's centre, in hartree or with a unit, in place of `speed`.

    Returns
    -------
    State
    """
    height, mass = units.read("height", height, "energy"), units.read_mass(mass)
    if energy is not None and speed is not None:
        raise TypeError("a barrier's packet takes either speed= or energy=, and not both")
    if energy is not None:
        speed = math.sqrt(2 * units.read("energy", energy, "energy", positive=True) / mass)
    speed = units.read_within("speed", 1.4 if speed is None else speed, "speed", 1e-12, 100)
    shape, k = checks.choice("shape", shape, ("smooth", "square")), mass * speed
    width = _length("width", width, high=1000 / k)
    spread = 2.8 / k if spread is None else _length("spread", spread, 2 / k, 200 / k)
    distance = 6 * spread + 3 * width
    duration = 56 / 15 * distance / speed
    final_spread = math.hypot(spread, duration / (2 * mass * spread))
    reach = speed * duration - distance + 4.5 * final_spread

    def potential(x: Any) -> Any:
        if shape == "square":
            return np.where(np.abs(x) < width / 2, height, 0)
        decay = np.exp(-2 * np.abs(x) / width)
        return 4 * height * decay / (1 + decay) ** 2

    sizes = (height, "energy"), (width, "length"), (speed, "speed"), (spread, "length")
    return evolve(
        lambda x: np.exp(-((x + distance) ** 2) / (4 * spread**2) + 1j * k * x),
        potential,
        (-reach, reach),
        duration,
        mass=mass,
        name=written("barrier", *sizes, shape, *([mass] if mass != 1 else [])),
    )


@remembering_units
def slits(
    separation: units.Quantity = 6,
    width: units.Quantity = 2,
    speed: units.Quantity = 3,
    height: units.Quantity | None = None,
) -> GriddedState:
    """Return an electron's packet that meets a wall with two slits at x = 0, in x and y.

    Part of it passes and interferes, and the rest is turned back. The packet, the wall's thickness
    and the box are in proportion to the separation. A run lasts by default until the packet has
    gone four separations. Pictures collect hits on a screen 1.5 separations behind the wall, which
    the paths do not feel.

    Parameters
    ----------
    separation : float or str
        The slits are at y = ±separation/2, in Bohr radii or with a unit.
    width : float or str
        Of each slit, from a twelfth to two thirds of the separation. Its edges are rounded.
    speed : float or str
        Along x, in atomic units or with a unit. ``speed * separation`` must be from 12 to 72.
    height : float or str, optional
        Of the wall, in hartree or with a unit. By default it is 40/9 times the kinetic energy.

    Returns
    -------
    State
    """
    separation = _length("separation", separation)
    width = _length("width", width, separation / 12, separation * 2 / 3)
    speed = units.read_within("speed", speed, "speed", 12 / separation, 72 / separation)
    top = 20 * speed**2 / 9 if height is None else units.read("height", height, "energy")
    checks.number("height", top, 0)
    unit = separation / 6

    def packet(x: Any, y: Any) -> Any:
        return np.exp(-((x / unit + 10) ** 2) / 8 - (y / unit) ** 2 / 32 + 1j * speed * x)

    def wall(x: Any, y: Any) -> Any:
        gaps = sum(np.exp(-(((2 * y + side * separation) / width) ** 4)) for side in (1, -1))
        return top * np.exp(-2 * (x / unit) ** 2) * (1 - gaps)

    sizes = (separation, "length"), (width, "length"), (speed, "speed"), (top, "energy")
    box, name = [(-32 * unit, 32 * unit)] * 2, written("slits", *sizes)
    state = evolve(packet, wall, box, 4 * separation / speed, name=name)
    state.scene = state.scene._replace(screen=1.5 * separation)
    return state


@remembering_units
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
    width = _length("width", width)
    separation = _length("separation", separation, 0, _WIDEST_SEPARATION * width)
    speed = units.read_within("speed", speed, "speed", 1e-6, 100)
    distance = _length("distance", distance, _LEAST_PHASE / speed, _LENGTHS[1] / speed)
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
    plates = tuple(((0.0, low), (0.0, high)) for low, high in spans if low < high)
    sizes = (separation, "length"), (width, "length"), (speed, "speed"), (distance, "length")
    state = Wavefunction(psi, name=written("double_slit", *sizes))
    screen = ((distance, -reach), (distance, reach))
    state.scene = Scene(guide=screen, screen=distance, plates=plates)
    state.scales = state.scales._replace(duration=flight)
    return state
