"""The largest finite-time Lyapunov exponent, from the tangent matrix that a walker carries."""

import math

import numpy as np

from pyatom._base.checks import Floats
from pyatom._engine.methods.step_size import StepSize, speedup_of
from pyatom._engine.settings import Settings
from pyatom.states._parts.lowered import Lowered
from pyatom.states._parts.space import Space

# The matrix has the square of this many entries, and a step takes twice as many more steps.
MOST_AXES = 32
# The width of the central differences, as a share of the local scale of ψ: about the cube root of
# the rounding of the drift, which on a grid is that of single precision.
_WIDTH, _WIDTH_ON_A_GRID = 1e-5, 5e-3
# Where the drift jumps, its slope holds a delta function. The differences find that only if they
# span a good share of a kick.
_KICKS = 0.5


def slots(space: Space) -> dict[str, float]:
    """Return the entries of the matrix and the power of two that it lacks, as they start."""
    entries = np.eye(len(space.axes)).ravel().tolist()
    return {f"tangent_{index}": x for index, x in enumerate(entries)} | {"tangent_power": 0.0}


def width(settings: Settings, lowered: Lowered, size: StepSize) -> float:
    """Return the width of the differences, times the root of the rate."""
    state, diffusion = settings.state, settings.diffusion
    if diffusion and (state.scales.kinked or settings.v_max is not None):
        return _KICKS * math.sqrt(size.variance * size.tolerance)
    speedup = speedup_of(lowered, diffusion)
    return (_WIDTH_ON_A_GRID if state.sources else _WIDTH) * math.sqrt(speedup / state.space.mass)


def exponents(space: Space, values: Floats, times: Floats) -> Floats:
    """Return log(largest singular value)/time, from the `slots` as [path, slot]."""
    # A walker's coordinates are weighted by their masses.
    stretches, count = np.array(space.stretches), len(space.axes)
    matrices = values[:, :-1].reshape(-1, count, count) * stretches / stretches[:, None]
    sound, growth = np.isfinite(values).all(axis=1), np.full(len(values), np.nan)
    growth[sound] = np.linalg.norm(matrices[sound], 2, axis=(1, 2))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray((np.log(growth) + math.log(2) * values[:, -1]) / times)
