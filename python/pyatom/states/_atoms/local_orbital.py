"""One eigenstate at a point: ψ = r^(ℓ−|m|) D(r) e^g(r) Q(cos θ) (x ± iy)^|m|.

The polynomials D and Q hold the nodes. Kinetic energies are integrated by parts in those two alone,
as Metropolis does it, so that their sum with V is not the energy by construction.
"""

from collections.abc import Iterable

from pyatom._expressions import Complex, Node, real
from pyatom.states._atoms.frame import Frame, Local, nonzero
from pyatom.states._atoms.orbital import Orbital


def from_roots(x: Node, roots: Iterable[float]) -> tuple[Node, Node, Node]:
    """Return Π(x − root) and its first two derivatives."""
    value, slope, half_curvature = x.graph.one, x.graph.zero, x.graph.zero
    for root in roots:
        factor = x - float(root)
        half_curvature = half_curvature * factor + slope
        slope = slope * factor + value
        value = value * factor
    return value, slope, 2 * half_curvature


def local_orbital(orbital: Orbital, frame: Frame, mass: float) -> Local:
    """Return an orbital's velocities and energies."""
    order, degree, scale = abs(orbital.m), orbital.l - abs(orbital.m), orbital.scale
    q, cos, zero = frame.inverse_r, frame.cos, frame.r.graph.zero
    smooth, smooth_slope, potential = orbital.envelope(frame.r, q)

    radial, slope, curvature = from_roots(scale * frame.r, scale * orbital.radial_nodes)
    inverse = scale / nonzero(radial)
    outward = degree * q + smooth_slope + slope * inverse
    nodeless = orbital.l * q + smooth_slope
    twice_radial = nodeless * nodeless - (scale * curvature + 2 * slope * q) * inverse

    polar, slope, curvature = from_roots(cos, orbital.core.polar_nodes())
    inverse = q / nonzero(polar)
    upward = slope * inverse
    twice_around = order**2 * frame.inverse_planar
    twice_polar = ((cos * cos - 1) * curvature + 2 * cos * slope) * inverse * q
    twice_polar = twice_polar + cos * cos * twice_around

    per_length = (outward - cos * upward) * q
    planar, turning = per_length + order * frame.inverse_planar, orbital.m * frame.inverse_planar
    u = [frame.x * planar, frame.y * planar, frame.z * per_length + upward]
    v = [-frame.y * turning, frame.x * turning, zero]
    log_modulus = smooth + real.log(abs(radial * polar)) + degree * real.log(frame.r)
    return Local(
        gradient=list(map(Complex, u, v)),
        osmotic=[outward + order * q, order * cos * frame.inverse_rho - frame.sin * upward, zero],
        current=[zero, zero, orbital.m * frame.inverse_rho],
        kinetic=[twice / (2 * mass) for twice in (twice_radial, twice_polar, twice_around)],
        potential=potential,
        steepness=real.dot(u, u) + twice_around if orbital.l else outward * outward,
        curvature=2 * mass * abs(potential - orbital.energy),
        side=radial * polar,
        log_density=2 * log_modulus - order * real.log(frame.inverse_planar),
    )
