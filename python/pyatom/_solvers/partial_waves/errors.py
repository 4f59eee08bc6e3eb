"""The errors of the mesh, the partial waves, the step and the absorber, measured in a solution."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pyatom._base.checks import Floats
from pyatom._solvers.partial_waves.equation import Equation
from pyatom._solvers.partial_waves.expectations import Expectations
from pyatom._solvers.partial_waves.hamiltonian import Complexes

# The pairs of steps between two looks at ψ.
_INTERVAL = 4


class Errors(NamedTuple):
    """The error that each setting governs. Each is the largest at any time."""

    # The share of the probability in waves too short for the mesh.
    points: float
    # The share in the last two partial waves.
    partial_waves: float
    # The norm of the error in ψ, apart from a phase.
    dt: float
    # The share that met the absorber too slowly: it is reflected, or was a bound state's tail.
    radius: float
    # The share in the highest bound levels at the end. The mesh cannot tell those from free ones.
    threshold: float = 0.0


def _reflected(equation: Equation, u: Complexes, edge: int) -> float:
    """Return about the share of the wave now entering the absorber that it does not take in."""
    mesh, near, far = equation.mesh, u[:, edge - 1], u[:, edge]
    density = (np.abs(near) ** 2 + np.abs(far) ** 2).sum() / 2
    if density < 1e-200:
        return 0.0
    # The wave's phase and size change by this much in a spacing, whichever way it moves.
    change = np.sqrt((np.abs(far - near) ** 2).sum() / density)
    wavelengths = change / mesh.spacings[edge] * mesh.absorber / (2 * np.pi)
    return float(100.0**-wavelengths)


def measure(equation: Equation, doubled: Floats, threads: int, give_up: Errors) -> Errors:
    """Solve the equation and return its errors, or those so far once one passes `give_up`.

    The step's error is Richardson's estimate, from a second solution with steps twice as long,
    whose fields are `doubled`.
    """
    mesh, weights = equation.mesh, equation.hamiltonian.weights
    edge = int(np.clip(np.searchsorted(mesh.radii, mesh.radius), 10, mesh.points - 1))
    coarse = replace(equation, fields=doubled)
    solutions = [(own, own.evolution(own.initial, threads)) for own in (equation, coarse)]

    def inner(a: Complexes, b: Complexes, within: slice = slice(edge)) -> complex:
        return complex(np.einsum("lr,lr,r->", a[:, within].conj(), b[:, within], weights[within]))

    # The two solutions spread a sudden kick over their own steps, and are compared only after it.
    amid = ndimage.maximum_filter1d(~np.isclose(doubled, equation.fields[::2], 1e-9, 1e-12), 3)
    errors, norm = Errors(0.0, 0.0, 0.0, 0.0), 1.0
    for first in range(0, coarse.steps, _INTERVAL):
        for (own, evolution), each in zip(solutions, (2, 1), strict=True):
            evolution.advance(own.fields[each * first : each * (first + _INTERVAL) + 1])
        u, rough = (evolution.psi().reshape(-1, mesh.points) for _, evolution in solutions)
        # The eighth difference passes waves of three points or fewer, and hardly those of six.
        short = np.diff(u[:, : edge + 4], 8) / 2**8
        difference = u - rough * np.exp(1j * np.angle(inner(rough, u)))
        difference *= not amid[first + _INTERVAL : -1][:1].any()
        before, norm = norm, inner(u, u, slice(None)).real
        errors = Errors(
            max(errors.points, (np.abs(short) ** 2 * weights[4 : 4 + short.shape[1]]).sum()),
            max(errors.partial_waves, inner(u[-2:], u[-2:]).real * equation.fields.any()),
            max(errors.dt, np.sqrt(inner(difference, difference).real) / 3),
            errors.radius + max(before - norm, 0) * _reflected(equation, u, edge),
        )
        if any(error > most for error, most in zip(errors, give_up, strict=True)):
            break
    else:
        # The levels of each ℓ come in order, so that its last is kept.
        highest = {l: share for (_, l), share in Expectations(equation).populations(u).items()}
        errors = errors._replace(threshold=sum(highest.values()))
    return Errors(*map(float, errors))
