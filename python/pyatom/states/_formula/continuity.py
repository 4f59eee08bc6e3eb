"""Checks of the continuity equation and of stationarity, and the local energy."""

import numpy as np

from pyatom._base.checks import Floats
from pyatom._expressions.graph import CONDITIONS, ancestors
from pyatom.states._formula.expression import Expression, Local
from pyatom.states._formula.rejection import WeightedSample
from pyatom.states._formula.starting_points import named_times
from pyatom.states._parts import portable

# Of the terms that should cancel. A spline of a numerical solution passes.
_TOLERANCE = 1e-4
_ROUNDING = 1e-9
_SWITCHES = CONDITIONS | {"minimum", "maximum", "floor", "search"}


def residual(expression: Expression, points: Floats, t: Floats | float) -> tuple[Floats, Floats]:
    """Return (∂ₜρ + ∇·j)/ρ at points (..., axis), and the size that rounding explains."""
    local = expression.local(points, t)
    with np.errstate(all="ignore"):
        change, outflow = 2 * local.rate.real, local.laplacian.imag / expression.mass
        scale = np.abs(local.laplacian) / expression.mass + np.abs(local.rate)
        allowed = _TOLERANCE * (np.abs(change) + np.abs(outflow)) + _ROUNDING * scale
        known = np.isfinite(change + outflow + allowed)
        return np.where(known, change + outflow, 0), np.where(known, allowed, 0)


def conserves(expression: Expression, sample: WeightedSample) -> bool:
    """Say whether ∂ₜρ + ∇·j vanishes at the time of a sample."""
    left, allowed = residual(expression, sample.points, sample.time)
    return sample.mean(np.abs(left)) <= sample.mean(allowed)


def local_energy(local: Local, mass: float) -> Floats:
    """Return the real and imaginary parts of Hψ/ψ, as [part, point]."""
    with np.errstate(all="ignore"):
        kinetic = np.array([local.laplacian.real, local.laplacian.imag]) / (-2 * mass)
        return np.array([kinetic[0] + local.potential, kinetic[1]])


def is_stationary(expression: Expression, points: Floats) -> bool:
    """Say whether |ψ|² and the drift keep their values at these points, from 1e-9 to 1e13 au."""
    if not expression.timed[0]:
        return True
    own = expression.structure
    shape = ancestors([*own.psi.parts()[:3], *(slope.im for slope in own.log.gradient)])
    if own.t not in shape:
        return True
    # What is switched on at some time may be so between any two that are tried.
    if own.t in ancestors(node for node in shape if node.op in _SWITCHES):
        return False
    octaves = portable.powers_of_two(np.arange(-30, 44))
    times = np.append(0, octaves[:, None] * (1 + portable.qmc(6, 1)[:, 0]))
    # A short pulse may lie between all of those.
    named = np.abs(np.outer(named_times(expression), [1, 1.0001, 1.01]))
    times = np.append(times, named)[:, None]
    local = expression.local(np.broadcast_to(points, (len(times), *points.shape)), times)
    with np.errstate(all="ignore"):
        slopes = local.gradient.view(float)
        size = np.abs(slopes[0]).max(axis=-1) + np.abs(slopes[0]).mean() + 1e-300
        change = np.abs(slopes - slopes[0]).max(axis=-1) / size
        change += np.abs(local.log_density - local.log_density[0])
        # A phase is known only to its last bits.
        allowed = _ROUNDING + 1e-14 * times[:, 0] * np.abs(local.rate[0].imag).max()
        return bool(np.all((change <= allowed[:, None]).mean(axis=1) > 0.8))
