"""The flow of a wavefunction with any number of components, under Pauli's Hamiltonian.

The charge is −1, so H = Σ (p + A)²/2m + V − iW, where V may be a Hermitian matrix and W a diagonal
one. All that is derived here uses the covariant derivative D = ∇ + iA, and so does not depend on
the gauge.
"""

import itertools
import math
from collections.abc import Sequence

from pyatom._base import checks
from pyatom._expressions import Complex, Node, Scaled, divergence, real
from pyatom._expressions.logarithmic import LogDerivatives
from pyatom._expressions.polar import off_axis
from pyatom.states._parts.flow import Flow
from pyatom.states._parts.space import Particle, Space
from pyatom.states._parts.spinor import Spinor, SpinorDerivatives


def _spin_axes(particle: Particle) -> dict[int, int]:
    """Return the axes along which a spin current flows, by direction: 0, 1, 2 for x, y, z.

    They are the particle's x, y and z, or else its first, second and third.
    """
    axes = dict(zip(particle.directions, particle.axes, strict=True))
    named = {place: axes[name] for place, name in enumerate("xyz") if name in axes}
    if len(named) < 2 and len(axes) > 3:
        raise ValueError(
            f"the spin current flows in the space of one particle, and it is not clear which of "
            f"{checks.some([*axes])} that is: name its coordinates x, y and z, or give "
            "spin_current=False"
        )
    return named if len(named) > 1 else dict(enumerate(axes.values()))


def _spin_velocity(spinor: SpinorDerivatives, space: Space) -> list[Node | float]:
    """Return ∇×(ψ†σψ)/2mρ of each particle that has a spin, in its own coordinates alone."""
    velocity: list[Node | float] = [0.0] * len(space.axes)
    for spin, particle in enumerate(own for own in space.particles if own.spin):
        for (i, along), (j, across) in itertools.permutations(_spin_axes(particle).items(), 2):
            # This is the term ε_ijk ∂_j (ψ†σ_k ψ)/2ρ of the curl.
            k, sign = 3 - i - j, 1 if (j - i) % 3 == 1 else -1
            (slope,) = spinor.gradient([across], spinor.image(spin, k))
            mass = math.sqrt(space.masses[along] * space.masses[across])
            velocity[along] += slope.re * (sign / mass)
    return velocity


def pauli_flow(
    psi: Sequence[Scaled | Complex],
    point: Sequence[Node],
    space: Space,
    potential: Sequence[Node] = (),
    vector_potential: Sequence[Node] = (),
    absorber: Sequence[Node] = (),
    *,
    spin_current: bool = True,
) -> Flow:
    """Return the flow of ψ, which is differentiated in the point.

    Parameters
    ----------
    psi
        The components that the space declares.
    potential
        Nothing, V alone, or the `spinor.entries_of` a matrix.
    vector_potential
        Nothing, or A along each axis.
    absorber
        Nothing, W alone, or its diagonal.
    spin_current
        Whether the current of each particle with a spin includes Pauli's term, ∇×(ψ†σψ)/2m.
    """
    assert len(psi) == space.components, "the space must declare the components"
    graph, masses, weights = point[0].graph, space.masses, space.inverse_masses
    components = [Scaled.of(part, graph) for part in psi]
    field = list(vector_potential) or [graph.zero] * len(point)
    outflow = Complex(graph.zero, divergence(field, point, weights))
    if len(psi) == 1:
        log = LogDerivatives(components[0], point, weights, field)
        squares = (own.norm() * weight for own, weight in zip(log.gradient, weights, strict=True))
        return Flow(
            osmotic=[own.re / mass for own, mass in zip(log.gradient, masses, strict=True)],
            velocity=[own.im / mass for own, mass in zip(log.gradient, masses, strict=True)],
            steepness=real.total(squares, graph.zero),
            laplacian=log.laplacian + outflow,
            log_density=2 * log.log_modulus,
            nodal_sign=log.nodal_factor,
            phase=None if vector_potential else log.phase,
            potential=potential[0] if potential else None,
            absorption=2 * absorber[0] if absorber else None,
        )

    whole = Spinor(components)
    spinor = SpinorDerivatives([off_axis(own, point) for own in components], point, weights, field)
    momenta = spinor.gradient(range(len(point)))
    curl = _spin_velocity(spinor, space) if spin_current else [0.0] * len(point)
    return Flow(
        osmotic=[own.re / mass for own, mass in zip(momenta, masses, strict=True)],
        velocity=[own.im / mass + x for own, mass, x in zip(momenta, masses, curl, strict=True)],
        steepness=spinor.steepness(),
        laplacian=spinor.laplacian() + outflow,
        log_density=whole.log_density,
        nodal_sign=whole.nodal_sign(point),
        potential=whole.local_value(potential) if potential else None,
        absorption=2 * whole.diagonal_value(absorber) if absorber else None,
        columns={name: whole.spin(*divmod(k, 3)) for k, name in enumerate(space.spin_columns)},
        has_spin=True,
    )
