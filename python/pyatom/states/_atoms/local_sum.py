"""A sum of eigenstates at a point and a time.

Each term is an eigenfunction of the energy, L² and L_z², so weighted sums of the terms give the
Laplacian along each direction. The kinetic energies are the local ones, −Re Δψ / 2ψ.
"""

import cmath
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import reduce

from pyatom._expressions import Complex, LogDerivatives, Node, Scaled, real
from pyatom.states._atoms.frame import Frame, Local
from pyatom.states._atoms.orbital import Orbital
from pyatom.states._atoms.shared_potential import SharedPotential

Terms = Mapping[Orbital, complex]


def _product(x: Node, roots: Iterable[float]) -> Node:
    return math.prod((x - float(root) for root in roots), start=x.graph.one)


def _term(orbital: Orbital, frame: Frame, *, turning: bool = True) -> Scaled:
    """Return an orbital at t = 0, or only its real factor without (x ± iy)^|m|."""
    graph, order, scaled = frame.r.graph, abs(orbital.m), orbital.scale * frame.r
    nodal = _product(scaled, orbital.scale * orbital.radial_nodes)
    nodal = nodal * _product(frame.cos, orbital.core.polar_nodes())
    exponent = orbital.envelope(frame.r, frame.inverse_r)[0]
    term = Scaled(Complex.of(nodal, graph), Complex.of(exponent, graph)) * orbital.norm(graph)
    term = term * Scaled.of(scaled, graph) ** (orbital.l - order)
    around = Complex(frame.x, math.copysign(1, orbital.m) * frame.y) * orbital.scale
    return term * Scaled.of(around, graph) ** order if turning else term


def _mirrored(terms: Terms) -> Terms:
    """Return the coefficients of ψ*, leaving out any e^{imφ} that all terms share."""
    if len({term.m for term in terms}) == 1:
        return {term: c.conjugate() for term, c in terms.items()}
    by_numbers = {(term.l, term.m): c.conjugate() for term, c in terms.items()}
    return {term: (-1) ** term.m * by_numbers.get((term.l, -term.m), 0j) for term in terms}


def _squared_phase(terms: Terms) -> complex:
    return sum((c.conjugate() * terms[term] for term, c in _mirrored(terms).items()), 0j)


def is_real(terms: Terms) -> bool:
    """Say whether normalised terms of one energy are a real function times one e^{imφ}."""
    return abs(abs(_squared_phase(terms)) - 1) < 1e-14


def _without_phase(terms: Terms) -> Terms:
    """Turn the coefficients of a state that is real up to a phase, so that it is real."""
    phase = cmath.sqrt(_squared_phase(terms))
    return {term: c / phase for term, c in terms.items()}


def _shares(terms: Terms, frame: Frame, t: Node, *, turning: bool) -> tuple[list[Complex], Node]:
    """Return each term over a common scale, and the logarithm of that."""
    parts = [_term(orbital, frame, turning=turning) for orbital in terms]
    sizes = list(dict.fromkeys(part.exponent.re for part in parts))
    scale, energy = reduce(real.peak, sizes), next(iter(terms)).energy
    return [
        (part.mantissa * c).turned((energy - orbital.energy) * t)
        * (1 if len(sizes) == 1 else real.exp(part.exponent.re - scale))
        for (orbital, c), part in zip(terms.items(), parts, strict=True)
    ], scale


def _shared_nodes(terms: Terms, frame: Frame) -> Node:
    """Return a factor with the spheres, cones and coordinate planes on which the sum vanishes."""

    def common(roots: Callable[[Orbital], Iterable[float]]) -> list[float]:
        return sorted(set.intersection(*(set(roots(term)) for term in terms)))

    side = _product(frame.cos, common(lambda term: term.core.polar_nodes()))
    side = side * _product(frame.inverse_r, [1 / r for r in common(lambda term: term.radial_nodes)])
    by_numbers = {(term.energy, term.l, term.m): c for term, c in terms.items()}
    # Mirroring x turns Y(ℓ, m) into Y(ℓ, −m), and mirroring y adds (−1)^m.
    for axis, sign in ((frame.x, 1), (frame.y, -1)):
        if all(
            cmath.isclose(by_numbers.get((energy, l, -m), 0), -(sign**m) * c, rel_tol=1e-12)
            for (energy, l, m), c in by_numbers.items()
        ):
            side = side * axis
    return side


def local_sum(terms: Terms, frame: Frame, t: Node, mass: float, *, is_real: bool) -> Local:
    """Return a sum's velocities and energies. `is_real` is `Atom.is_real`."""
    graph, first = t.graph, next(iter(terms))
    terms = _without_phase(terms) if is_real else terms
    shares, scale = _shares(terms, frame, t, turning=True)
    circulates = first.m != 0 and all(term.m == first.m for term in terms)
    if is_real and not circulates:
        shares = [Complex.of(share.re, graph) for share in shares]
    total = reduce(Complex.__add__, shares)
    # Where the terms cancel exactly, the sum is moved off zero and keeps its slope.
    psi = replace(total, re=total.re + real.where(real.equal(total.size(0), 0), 1e-100, 0))
    logarithm = LogDerivatives(Scaled(psi, Complex.of(scale, graph)), frame.point)
    gradient, inverse = logarithm.gradient, Complex.of(1, graph) / psi

    def local_value(eigenvalue: Callable[[Orbital], float]) -> Complex:
        weights = [eigenvalue(term) - eigenvalue(first) for term in terms]
        excess = reduce(Complex.__add__, map(Complex.__mul__, shares, weights))
        return excess * inverse + eigenvalue(first)

    potential = SharedPotential.of(terms).lower(frame.r, frame.inverse_r)
    kinetic = local_value(lambda term: term.energy) - potential
    angular = local_value(lambda term: term.l * (term.l + 1)).re * frame.inverse_r**2 / (2 * mass)
    around = local_value(lambda term: term.m**2).re * frame.inverse_planar / (2 * mass)
    if not is_real:
        side = _shared_nodes(terms, frame)
    elif circulates:
        side = reduce(Complex.__add__, _shares(terms, frame, t, turning=False)[0]).re
    else:
        side = total.re
    return Local(
        gradient=gradient,
        osmotic=frame.to_spherical([part.re for part in gradient]),
        current=frame.to_spherical([part.im for part in gradient]),
        kinetic=[kinetic.re - angular, angular - around, around],
        potential=potential,
        steepness=real.total((part.norm() for part in gradient), graph.zero),
        # The parts have poles that cancel in the whole, and steps must resolve those too.
        curvature=2 * mass * (abs(kinetic.re) + abs(kinetic.im) + abs(angular) + abs(around)),
        side=side,
        log_density=2 * logarithm.log_modulus,
    )
