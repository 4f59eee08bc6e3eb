"""Checks of the continuity equation and of stationarity, and the local energy."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pyatom._base.checks import Floats
from pyatom._tape.graph import CONDITIONS, ancestors
from pyatom._waves.formula import portable
from pyatom._waves.formula.expression import Expression, Local
from pyatom._waves.formula.rejection import WeightedSample

# Of the terms that should cancel. A spline of a numerical solution passes.
_TOLERANCE = 1e-4
_ROUNDING = 1e-9
_SWITCHES = CONDITIONS | {"minimum", "maximum", "floor", "search"}


class Violation(NamedTuple):
    """A failure of ∂ₜ|ψ|² + ∇·j = 0 at one time."""

    time: float
    rate: float  # ∫|∂ₜρ + ∇·j|, for a normalised ρ
    share: float  # of ∫|∂ₜρ| + ∫|∇·j|
    uniform: bool  # only the norm changes, which paths do not feel


def check(expression: Expression, samples: list[WeightedSample]) -> Violation | None:
    """Return the first failure at the times of these samples."""
    found = []
    for sample in samples:
        local = expression.local(sample.points, sample.time)
        with np.errstate(all="ignore"):
            change, outflow = 2 * local.rate.real, local.laplacian.imag / expression.mass
            terms, left = sample.mean(np.abs(change) + np.abs(outflow)), change + outflow
            scale = sample.mean(np.abs(local.laplacian) / expression.mass + np.abs(local.rate))
            allowed, rate = _TOLERANCE * terms + _ROUNDING * scale, sample.mean(np.abs(left))
            if rate > allowed:
                uniform = sample.mean(np.abs(left - sample.mean(left))) <= allowed
                found.append(Violation(sample.time, rate, rate / terms, uniform))
    return earliest(found)


def earliest(violations: Iterable[Violation | None]) -> Violation | None:
    """Return the first failure, preferring one that moves the paths."""
    return min(filter(None, violations), key=lambda one: (one.uniform, one.time), default=None)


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
    times = np.append(0, octaves[:, None] * (1 + portable.qmc(6, 1)[:, 0]))[:, None]
    local = expression.local(np.broadcast_to(points, (len(times), *points.shape)), times)
    with np.errstate(all="ignore"):
        slopes = local.gradient.view(float)
        size = np.abs(slopes[0]).max(axis=-1) + np.abs(slopes[0]).mean() + 1e-300
        change = np.abs(slopes - slopes[0]).max(axis=-1) / size
        change += np.abs(local.log_density - local.log_density[0])
        # A phase is known only to its last bits.
        allowed = _ROUNDING + 1e-14 * times[:, 0] * np.abs(local.rate[0].imag).max()
        return bool(np.all((change <= allowed[:, None]).mean(axis=1) > 0.8))
