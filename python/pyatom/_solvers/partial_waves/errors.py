"""The errors of the mesh, the partial waves, the step and the absorber, measured in a solution."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pyatom._base import limits
from pyatom._base.checks import Floats
from pyatom._solvers.grid.source import Complexes
from pyatom._solvers.partial_waves.expectations import Expectations
from pyatom._solvers.partial_waves.source import Equation

# The pairs of steps between two looks at ψ.
_INTERVAL = 4


class Kind(NamedTuple):
    """A measure of error, with its aim and the error in a probability that a unit of it brings."""

    setting: str
    cause: str
    aim: float
    weight: float


KINDS = (
    # The share of the probability in the last two partial waves, and in waves too short to resolve.
    Kind("partial_waves", "The last two partial waves hold too much probability", 1e-7, 300),
    Kind("points", "The radial mesh is too coarse", 1e-6, 30),
    # The norm of the error in ψ, apart from a phase.
    Kind("dt", "The time step is too long", 5e-4, 1),
    # The share that met the absorber too slowly, and that in the highest bound levels at the end.
    Kind("radius", "ψ meets the absorber too slowly, and is reflected or still bound", 1e-4, 3),
    Kind(
        "radius", "The mesh is too small to tell the highest levels from ionisation", math.inf, 0.5
    ),
)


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


def measure(equation: Equation, doubled: Floats, give_up: float) -> list[float]:
    """Return the largest of each of the `KINDS`, or that so far once an error passes `give_up`.

    The step's error is Richardson's estimate, from a second solution with steps twice as long,
    whose fields are `doubled`.
    """
    mesh, weights = equation.mesh, equation.hamiltonian.weights
    edge = int(np.clip(np.searchsorted(mesh.radii, mesh.radius), 10, mesh.points - 1))
    coarse = replace(equation, fields=doubled)
    solutions = [(x, x.evolution(x.initial, limits.cores())) for x in (equation, coarse)]

    def inner(a: Complexes, b: Complexes, within: slice = slice(edge)) -> complex:
        return complex(np.einsum("lr,lr,r->", a[:, within].conj(), b[:, within], weights[within]))

    # The two solutions spread a sudden kick over their own steps, and are compared only after it.
    amid = ndimage.maximum_filter1d(~np.isclose(doubled, equation.fields[::2], 1e-9, 1e-12), 3)
    errors, norm = np.zeros(len(KINDS)), 1.0
    for first in range(0, coarse.steps, _INTERVAL):
        for (stepped, evolution), each in zip(solutions, (2, 1), strict=True):
            evolution.advance(stepped.fields[each * first : each * (first + _INTERVAL) + 1])
        u, rough = (evolution.psi().reshape(-1, mesh.points) for _, evolution in solutions)
        # The eighth difference passes waves of three points or fewer, and hardly those of six.
        short = np.diff(u[:, : edge + 4], 8) / 2**8
        difference = u - rough * np.exp(1j * np.angle(inner(rough, u)))
        difference *= not amid[first + _INTERVAL : -1][:1].any()
        before, norm = norm, inner(u, u, slice(None)).real
        now = (
            inner(u[-2:], u[-2:]).real * equation.fields.any(),
            (np.abs(short) ** 2 * weights[4 : 4 + short.shape[1]]).sum(),
            np.sqrt(inner(difference, difference).real) / 3,
        )
        errors[:3] = np.fmax(errors[:3], now)
        errors[3] += max(before - norm, 0) * _reflected(equation, u, edge)
        if any(size * kind.weight > give_up for size, kind in zip(errors, KINDS, strict=True)):
            return [*errors.tolist()]
    # The levels of each ℓ come in order, so that its last is kept.
    highest = {l: share for (_, l), share in Expectations(equation).populations(u).items()}
    return [*errors[:4].tolist(), sum(highest.values())]
