"""An atom's velocities and energies at a point, as expressions."""

import cmath
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import reduce
from typing import TYPE_CHECKING, NamedTuple

from pyatom._expressions import Complex, LogDerivatives, Node, Scaled, real
from pyatom.states._atoms.orbital import Orbital
from pyatom.states._parts.spherical import SphericalPoint

if TYPE_CHECKING:
    from pyatom.states._atoms.orbitals import Orbitals

Terms = Mapping[Orbital, complex]


class Local(NamedTuple):
    """An atom's velocities and energies at a point. `Lowered` explains the shared fields."""

    gradient: list[Complex]  # ∇ψ/ψ along x, y and z
    osmotic: list[Node]  # its real part along r, θ and φ
    current: list[Node]  # and its imaginary part
    # Along r, θ and φ: these have the kinetic energy's mean, and only a simple pole at a node.
    kinetic: list[Node]
    potential: Node
    steepness: Node
    curvature: Node
    side: Node
    log_density: Node
    # Δψ/ψ from Schrödinger's equation, which holds on a node too.
    laplacian: Complex


def _nonzero(value: Node) -> Node:
    """Move a factor of ψ off zero, so that exactly on its node its reciprocal is finite."""
    return real.where(real.equal(value, 0), 1e-100, value)


def _from_roots(x: Node, roots: Iterable[float]) -> tuple[Node, Node, Node]:
    """Return Π(x − root) and its first two derivatives."""
    value, slope, half_curvature = x.graph.one, x.graph.zero, x.graph.zero
    for root in roots:
        factor = x - float(root)
        half_curvature = half_curvature * factor + slope
        slope = slope * factor + value
        value = value * factor
    return value, slope, 2 * half_curvature


def _of_orbital(orbital: Orbital, at: SphericalPoint, mass: float) -> Local:
    """Differentiate one orbital, ψ = r^(ℓ−|m|) D(r) e^g(r) Q(cos θ) (x ± iy)^|m|.

    The polynomials D and Q hold the nodes. Kinetic energies are integrated by parts in those two
    alone, as Metropolis does it, so that their sum with V is not the energy by construction.
    """
    order, degree, scale = abs(orbital.m), orbital.l - abs(orbital.m), orbital.scale
    q, cos, zero = at.inverse_r, at.cos, at.r.graph.zero
    smooth, smooth_slope, potential = orbital.envelope(at.r, q)

    radial, slope, curvature = _from_roots(scale * at.r, scale * orbital.radial_nodes)
    inverse = scale / _nonzero(radial)
    outward = degree * q + smooth_slope + slope * inverse
    nodeless = orbital.l * q + smooth_slope
    twice_radial = nodeless * nodeless - (scale * curvature + 2 * slope * q) * inverse

    polar, slope, curvature = _from_roots(cos, orbital.core.polar_nodes())
    inverse = q / _nonzero(polar)
    upward = slope * inverse
    twice_around = order**2 * at.inverse_planar
    twice_polar = ((cos * cos - 1) * curvature + 2 * cos * slope) * inverse * q
    twice_polar = twice_polar + cos * cos * twice_around

    per_length = (outward - cos * upward) * q
    planar, turning = per_length + order * at.inverse_planar, orbital.m * at.inverse_planar
    u = [at.x * planar, at.y * planar, at.z * per_length + upward]
    v = [-at.y * turning, at.x * turning, zero]
    log_modulus = smooth + real.log(abs(radial * polar)) + degree * real.log(at.r)
    return Local(
        gradient=list(map(Complex, u, v)),
        osmotic=[outward + order * q, order * cos * at.inverse_rho - at.sin * upward, zero],
        current=[zero, zero, orbital.m * at.inverse_rho],
        kinetic=[twice / (2 * mass) for twice in (twice_radial, twice_polar, twice_around)],
        potential=potential,
        steepness=real.dot(u, u) + twice_around if orbital.l else outward * outward,
        curvature=2 * mass * abs(potential - orbital.energy),
        side=radial * polar,
        log_density=2 * log_modulus - order * real.log(at.inverse_planar),
        laplacian=Complex(2 * mass * (potential - orbital.energy), zero),
    )


def _product(x: Node, roots: Iterable[float]) -> Node:
    return math.prod((x - float(root) for root in roots), start=x.graph.one)


def _term(orbital: Orbital, at: SphericalPoint, *, turning: bool = True) -> Scaled:
    """Return an orbital at t = 0, or only its real factor without (x ± iy)^|m|."""
    graph, order, scaled = at.r.graph, abs(orbital.m), orbital.scale * at.r
    nodal = _product(scaled, orbital.scale * orbital.radial_nodes)
    nodal = nodal * _product(at.cos, orbital.core.polar_nodes())
    exponent = orbital.envelope(at.r, at.inverse_r)[0]
    term = Scaled(Complex.of(nodal, graph), Complex.of(exponent, graph)) * orbital.norm(graph)
    term = term * Scaled.of(scaled, graph) ** (orbital.l - order)
    around = Complex(at.x, math.copysign(1, orbital.m) * at.y) * orbital.scale
    return term * Scaled.of(around, graph) ** order if turning else term


def squared_phase(orbitals: "Orbitals") -> complex:
    """Return ∫ψ², leaving out any e^{imφ} that all terms share. Its modulus is 1 if ψ is real."""
    terms = mirrored = orbitals.terms
    if len({term.m for term in terms}) > 1:
        by_numbers = {(term.l, term.m): c for term, c in terms.items()}
        mirrored = {term: (-1) ** term.m * by_numbers.get((term.l, -term.m), 0j) for term in terms}
    return sum((c * terms[term] for term, c in mirrored.items()), 0j)


def _shares(
    terms: Terms, at: SphericalPoint, t: Node, *, turning: bool
) -> tuple[list[Complex], Node]:
    """Return each term over a common scale, and the logarithm of that."""
    parts = [_term(orbital, at, turning=turning) for orbital in terms]
    sizes = list(dict.fromkeys(part.exponent.re for part in parts))
    scale, energy = reduce(real.peak, sizes), next(iter(terms)).energy
    return [
        (part.mantissa * c).turned((energy - orbital.energy) * t)
        * (1 if len(sizes) == 1 else real.exp(part.exponent.re - scale))
        for (orbital, c), part in zip(terms.items(), parts, strict=True)
    ], scale


def _shared_nodes(terms: Terms, at: SphericalPoint) -> Node:
    """Return a factor with the spheres, cones and coordinate planes on which the sum vanishes."""

    def common(roots: Callable[[Orbital], Iterable[float]]) -> list[float]:
        return sorted(set.intersection(*(set(roots(term)) for term in terms)))

    side = _product(at.cos, common(lambda term: term.core.polar_nodes()))
    side = side * _product(at.inverse_r, [1 / r for r in common(lambda term: term.radial_nodes)])
    by_numbers = {(term.energy, term.l, term.m): c for term, c in terms.items()}
    # Mirroring x turns Y(ℓ, m) into Y(ℓ, −m), and mirroring y adds (−1)^m.
    for axis, sign in ((at.x, 1), (at.y, -1)):
        if all(
            cmath.isclose(by_numbers.get((energy, l, -m), 0), -(sign**m) * c, rel_tol=1e-12)
            for (energy, l, m), c in by_numbers.items()
        ):
            side = side * axis
    return side


def _of_sum(orbitals: "Orbitals", at: SphericalPoint, t: Node) -> Local:
    """Differentiate a sum. Its kinetic energies are the local ones, −Re Δψ / 2ψ.

    Each term is an eigenfunction of the energy, L² and L_z², so weighted sums of the terms give the
    Laplacian along each direction.
    """
    terms, mass, is_real = orbitals.terms, orbitals.mass, orbitals.is_real
    graph, first = t.graph, next(iter(terms))
    if is_real:
        phase = cmath.sqrt(squared_phase(orbitals))
        terms = {term: c / phase for term, c in terms.items()}
    shares, scale = _shares(terms, at, t, turning=True)
    circulates = first.m != 0 and all(term.m == first.m for term in terms)
    if is_real and not circulates:
        shares = [Complex.of(share.re, graph) for share in shares]
    total = reduce(Complex.__add__, shares)
    # Where the terms cancel exactly, the sum is moved off zero and keeps its slope.
    psi = replace(total, re=total.re + real.where(real.equal(total.size(0), 0), 1e-100, 0))
    logarithm = LogDerivatives(Scaled(psi, Complex.of(scale, graph)), at.point)
    gradient, inverse = logarithm.gradient, Complex.of(1, graph) / psi

    def local_value(eigenvalue: Callable[[Orbital], float]) -> Complex:
        weights = [eigenvalue(term) - eigenvalue(first) for term in terms]
        excess = reduce(Complex.__add__, map(Complex.__mul__, shares, weights))
        return excess * inverse + eigenvalue(first)

    potential = orbitals.inner.envelope(at.r, at.inverse_r)[2]
    if orbitals.outer is not orbitals.inner:
        far = orbitals.outer.envelope(at.r, at.inverse_r)[2]
        potential = real.where(at.r < float(orbitals.inner.cell_edges[-1]), potential, far)
    kinetic = local_value(lambda term: term.energy) - potential
    angular = local_value(lambda term: term.l * (term.l + 1)).re * at.inverse_r**2 / (2 * mass)
    around = local_value(lambda term: term.m**2).re * at.inverse_planar / (2 * mass)
    if not is_real:
        side = _shared_nodes(terms, at)
    elif circulates:
        side = reduce(Complex.__add__, _shares(terms, at, t, turning=False)[0]).re
    else:
        side = total.re
    return Local(
        gradient=gradient,
        osmotic=at.to_spherical([part.re for part in gradient]),
        current=at.to_spherical([part.im for part in gradient]),
        kinetic=[kinetic.re - angular, angular - around, around],
        potential=potential,
        steepness=real.total((part.norm() for part in gradient), graph.zero),
        # The parts have poles that cancel in the whole, and steps must resolve those too.
        curvature=2 * mass * (abs(kinetic.re) + abs(kinetic.im) + abs(angular) + abs(around)),
        side=side,
        log_density=2 * logarithm.log_modulus,
        laplacian=kinetic * (-2 * mass),
    )


def local_values(orbitals: "Orbitals", at: SphericalPoint, t: Node) -> Local:
    """Return the velocities and energies at a point and a time."""
    first, *others = orbitals.terms
    return _of_sum(orbitals, at, t) if others else _of_orbital(first, at, orbitals.mass)
