"""The flow of a wavefunction with one or two components, under Pauli's Hamiltonian.

The charge is −1, so H = Σ (p + A)²/2m + V, where V may be a Hermitian 2 × 2 matrix. All that is
derived here uses the covariant derivative D = ∇ + iA, and so does not depend on the gauge.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property, reduce

from pyatom._expressions import Complex, Node, ReversePass, Scaled, gradient, laplacian, real
from pyatom._expressions.logarithmic import LogDerivatives
from pyatom._expressions.nodal import nodal_factor
from pyatom._expressions.polar import off_axis
from pyatom.states._parts.flow import Flow
from pyatom.states._parts.space import Space

SPIN_COLUMNS = ("s_x", "s_y", "s_z")


def _spin_axes(space: Space) -> dict[int, int]:
    """Return the axes along which the spin current flows, by direction: 0, 1, 2 for x, y, z.

    They are the x, y and z of the particle that has a spin, or else its first, second and third.
    """
    spinning = [own for own in space.particles if own.spin]
    if len(spinning) != 1:
        return {}
    axes = dict(zip(spinning[0].directions, spinning[0].axes, strict=True))
    named = {place: axes[name] for place, name in enumerate("xyz") if name in axes}
    if len(named) < 2 and len(axes) > 3:
        raise ValueError(
            f"the spin current flows in the space of one particle, and it is not clear which of "
            f"{', '.join(axes)} that is: name its coordinates x, y and z, or give "
            "spin_current=False"
        )
    return named if len(named) > 1 else dict(enumerate(axes.values()))


def _slopes(value: Complex, variables: Sequence[Node]) -> list[Complex]:
    return list(map(Complex, gradient(value.re, variables), gradient(value.im, variables)))


class Spinor:
    """The components of ψ, as amplitudes times one exponential that keeps them in range."""

    def __init__(self, psi: Sequence[Scaled]) -> None:
        self._graph = graph = psi[0].graph
        one = Complex.of(1, graph)
        exponents = dict.fromkeys(part.exponent for part in psi if part.terms)
        self.exponent = sum((Scaled(one, own) for own in exponents), Scaled.of(0, graph)).exponent
        self.amplitudes = [(part / Scaled(one, self.exponent)).value() for part in psi]

        size = reduce(real.peak, (part.size() for part in self.amplitudes))
        self._shrink = 1 / size
        self._units = [part * self._shrink for part in self.amplitudes]
        self._norm = real.total((part.norm() for part in self._units), graph.zero)
        self.log_density = 2 * (self.exponent.re + real.log(size)) + real.log(self._norm)
        # The amplitudes of ψ†/ρ.
        self._duals = [part.conj() * (self._shrink / self._norm) for part in self._units]

    def direction(self) -> list[Complex]:
        """Return the components of ψ/√ρ."""
        return [part.turned(self.exponent.im) / real.sqrt(self._norm) for part in self._units]

    def project(self, amplitudes: Sequence[Complex]) -> Complex:
        """Return ψ†φ/ρ, for a φ with these amplitudes."""
        products = (a * b for a, b in zip(self._duals, amplitudes, strict=True))
        return sum(products, Complex.of(0, self._graph))

    def spin_along(self, amplitudes: Sequence[Complex]) -> list[Node]:
        """Return the three components of Re ψ†σφ/ρ."""
        up, down = amplitudes
        images = ((down, up), (down * -1j, up * 1j), (up, -down))
        return [self.project(image).re for image in images]

    def relative_norm(self, amplitudes: Sequence[Complex]) -> Node:
        """Return φ†φ/ρ."""
        squares = ((part * self._shrink).norm() for part in amplitudes)
        return real.total(squares, self._graph.zero) / self._norm

    def local_value(self, entries: Sequence[Node]) -> Node:
        """Return ψ†Vψ/ρ, for V alone or for V₀₀, V₁₁, Re V₀₁ and Im V₀₁."""
        if len(entries) == 1:
            return entries[0]
        (up, down), coupling = self._units, Complex(*entries[2:])
        diagonal = entries[0] * up.norm() + entries[1] * down.norm()
        return (diagonal + 2 * (up.conj() * down * coupling).re) / self._norm

    @cached_property
    def _passes(self) -> tuple[ReversePass, ReversePass]:
        """The real and imaginary parts of ψ†/ρ times a change of the amplitudes."""
        pairs = list(zip(self.amplitudes, self._duals, strict=True))
        return (
            ReversePass(*(seed for a, w in pairs for seed in ((a.re, w.re), (a.im, -w.im)))),
            ReversePass(*(seed for a, w in pairs for seed in ((a.re, w.im), (a.im, w.re)))),
        )

    def second_derivatives(self, coordinates: Sequence[Node]) -> Complex:
        """Return the projected Laplacian of the amplitudes, plus that of the exponent."""
        exponent = (laplacian(part, coordinates) for part in (self.exponent.re, self.exponent.im))
        return Complex(*(one.laplacian(coordinates) for one in self._passes)) + Complex(*exponent)

    def nodal_sign(self, coordinates: Sequence[Node]) -> Node:
        """Return a real expression that changes sign where all the components visibly vanish."""
        parts = [x.core for own in self.amplitudes for x in (own.re, own.im) if not x.equals(0)]
        parts = list(dict.fromkeys(parts)) or [self._graph.one]
        return nodal_factor(parts, self.exponent.re, coordinates)


def pauli_flow(
    psi: Sequence[Scaled | Complex],
    point: Sequence[Node],
    space: Space,
    potential: Sequence[Node] = (),
    vector_potential: Sequence[Node] = (),
    *,
    spin_current: bool = True,
) -> Flow:
    """Return the flow of ψ, which is differentiated in the point.

    Parameters
    ----------
    psi
        One or two components.
    potential
        Nothing, V alone, or V₀₀, V₁₁, Re V₀₁ and Im V₀₁.
    vector_potential
        Nothing, or A along each axis.
    spin_current
        Whether the current of two components includes Pauli's term, ∇×(ψ†σψ)/2m.
    """
    assert len(psi) in (1, space.components), "the space must declare the spin"
    graph, masses = point[0].graph, space.masses
    components = [Scaled.of(part, graph) for part in psi]
    if len(psi) == len(set(masses)) == 1 and not vector_potential:
        # The same as below, in fewer operations.
        log = LogDerivatives(components[0], point)
        return Flow(
            osmotic=[part.re / space.mass for part in log.gradient],
            velocity=[part.im / space.mass for part in log.gradient],
            steepness=real.total((part.norm() for part in log.gradient), graph.zero),
            laplacian=log.laplacian,
            log_density=2 * log.log_modulus,
            nodal_sign=log.nodal_factor,
            phase=log.phase,
            potential=potential[0] if potential else None,
        )

    whole = Spinor(components)
    spinor = Spinor([off_axis(part, point) for part in components])
    field = list(vector_potential) or [graph.zero] * len(point)
    # Along each axis, Dψ has the amplitudes ∂a + (∂e + iA) a, for amplitudes a and the exponent e.
    shifts = [
        slope + Complex(graph.zero, a)
        for slope, a in zip(_slopes(spinor.exponent, point), field, strict=True)
    ]
    slopes = list(zip(*(_slopes(part, point) for part in spinor.amplitudes), strict=True))
    projected = [spinor.project(own) for own in slopes]

    steepness, second = graph.zero, Complex.of(0, graph)
    for axis, (x, shift) in enumerate(zip(point, shifts, strict=True)):
        weight = space.mass / masses[axis]
        covariant = [d + shift * a for d, a in zip(slopes[axis], spinor.amplitudes, strict=True)]
        steepness += weight * spinor.relative_norm(covariant)
        divergence = Complex(graph.zero, gradient(field[axis], [x])[0])
        second += (shift * (2 * projected[axis] + shift) + divergence) * weight
    for mass in dict.fromkeys(masses):
        alike = [x for x, own in zip(point, masses, strict=True) if own == mass]
        second += spinor.second_derivatives(alike) * (space.mass / mass)

    momenta = [own + shift for own, shift in zip(projected, shifts, strict=True)]
    velocity = [own.im / mass for own, mass in zip(momenta, masses, strict=True)]
    spin = spinor.spin_along(spinor.amplitudes) if len(psi) == 2 else []
    directions = _spin_axes(space) if spin and spin_current else {}
    for (i, along), (j, across) in itertools.permutations(directions.items(), 2):
        # This is the term ε_ijk ∂_j (ψ†σ_k ψ)/2ρ of the curl.
        k, sign = 3 - i - j, 1 if (j - i) % 3 == 1 else -1
        slope = spinor.spin_along(slopes[across])[k] + shifts[across].re * spin[k]
        velocity[along] += slope * (sign / math.sqrt(masses[along] * masses[across]))

    scalar = len(psi) == 1 and not vector_potential
    return Flow(
        log_density=whole.log_density,
        velocity=velocity,
        potential=whole.local_value(potential) if potential else None,
        nodal_sign=whole.nodal_sign(point),
        columns={name: 0.5 * part for name, part in zip(SPIN_COLUMNS, spin, strict=False)},
        phase=whole.exponent.im + whole.amplitudes[0].angle() if scalar else None,
        osmotic=[own.re / mass for own, mass in zip(momenta, masses, strict=True)],
        steepness=steepness,
        laplacian=second,
        has_spin=bool(spin),
    )
