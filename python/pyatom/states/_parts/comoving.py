"""The rate that sets the steps of a path in a packet that moves on a grid.

The usual rate grows with a packet's speed, since a formula may hide a narrow feature ahead of the
path. A grid hides nothing finer than a cell. So here the rate is that at which the drift changes in
the packet's own frame, and no step goes much further than a cell. Without noise a step can measure
its own error, so the rate only has to give it a fair first guess.
"""

import math
from collections.abc import Sequence

from pyatom._expressions import Complex, Node, real
from pyatom.states._parts.lowered import USUAL_TOLERANCE

# Runge–Kutta's steps, being of fourth order, can be so many times as long as Heun's.
_FOURTH_ORDER = 6.0
# They are first tried so many times longer still.
_BOLDNESS = 16.0
# In cells: what one step may err by, times the square of the frames, and the bounds of that error.
_ERROR_OVER_FRAMES, _LEAST_ERROR, _MOST_ERROR = 0.3, 1e-6, 1e-4
# The cells that the current may carry a path in one step, and the variance of its noise in cells².
_CARRIED, _SCATTERED = 1.0, 0.5
# Steps follow a node until the probability that lies nearer to it is this small, and always until
# their rate is so many times 1/mh², which is more than any ψ needs whose cells h resolve it.
_NEGLIGIBLE, _FAINT_RATE = 1e-10, 3.0


def comoving_rate(
    u: Sequence[Node],
    v: Sequence[Node],
    laplacian: Complex,
    masses: Sequence[float],
    cells: Sequence[float],
    diffusion: float,
) -> Node:
    """Return |u|² + |Δ log ψ| in units of a rate, with the bounds that the cells set."""
    graph, least = u[0].graph, min(masses)
    divergence, osmotic, crossing = laplacian / least, graph.zero, graph.zero
    for across, along, mass, cell in zip(u, v, masses, cells, strict=True):
        divergence = divergence - Complex(across, along) ** 2 * mass
        osmotic += mass * across * across
        scattering = min(abs(diffusion), 1) / (_SCATTERED * mass * cell * cell)
        crossing = real.maximum(crossing, real.maximum(abs(along) / (_CARRIED * cell), scattering))
    local = osmotic + abs(divergence.re) + abs(divergence.im)
    return local / (1 if diffusion else _FOURTH_ORDER * _BOLDNESS) + USUAL_TOLERANCE * crossing


def step_error(cell: float, frames: float) -> float:
    """Return how far one step without noise may err, in a state that lasts so many frames.

    A longer path adds up more errors, and each of them grows with time where the flow shears.
    """
    return cell * min(max(_ERROR_OVER_FRAMES / frames**2, _LEAST_ERROR), _MOST_ERROR)


def worthwhile_rate(
    density: Node,
    steepness: Node,
    masses: Sequence[float],
    cells: Sequence[float],
    diffusion: float,
) -> Node:
    """Return the highest rate that is worth its steps.

    Where frames hold only noise, a vortex may draw a path in, and its steps would shrink without
    end. If the cells about a vortex each hold the probability p, then p (r/h)⁴ lies within r of it,
    and the rate there is about 1/mr².
    """
    stiffest = min(mass * cell * cell for mass, cell in zip(masses, cells, strict=True))
    nearby = density * math.prod(cells) * (1 + steepness * (stiffest / min(masses)))
    rate = (_FAINT_RATE + real.sqrt(nearby / _NEGLIGIBLE)) / stiffest
    return rate if diffusion else rate / _BOLDNESS
