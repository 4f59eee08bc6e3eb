"""The probability that paths misplace, if a state's current does not carry its density.

Paths follow ∂ₜp + ∇·(pv) = D ∇·(ρ∇(p/ρ)), with D = ν/2m, and any absorber W removes 2Wp. So they
keep to p = ρ only if the residual ∂ₜρ + ∇·j + 2Wρ is zero. Along any direction, let Δ(q) be the
excess of ρ over p below ρ's quantile q. To first order ∂ₜΔ = F + Dρ²Δ″, where F is the residual
below that quantile, and ρ the marginal there.
The largest |Δ| is the Kolmogorov–Smirnov distance between the paths and the Born law. In it a
residual that oscillates cancels, a lasting one adds up, and the noise of the paths heals some.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pyatom._base.checks import Floats
from pyatom.states._parts import portable
from pyatom.states._parts.evaluator import Evaluator

# Less misplaced probability than this is no fault. It is the solvers' own default tolerance.
LEAST_MISPLACED = 0.003
_LEVELS = 64
# Beside the axes, along which a symmetric residual may cancel.
_SLANTED_DIRECTIONS = 4
# Of the terms that should cancel. A spline of a numerical solution passes.
_TOLERANCE, _ROUNDING = 1e-4, 1e-9


def residual(evaluator: Evaluator, points: Floats, t: Floats | float) -> tuple[Floats, Floats]:
    """Return (∂ₜρ + ∇·j)/ρ + 2W at points (..., axis), and the size that rounding explains."""
    local, mass = evaluator.local(points, t), evaluator.space.mass
    with np.errstate(all="ignore"):
        change, outflow = 2 * local.rate.real, local.laplacian.imag / mass
        loss = evaluator.absorption(points, t)
        left = change + outflow + loss
        scale = np.abs(local.laplacian) / mass + np.abs(local.rate)
        allowed = _TOLERANCE * (np.abs(change) + np.abs(outflow)) + _ROUNDING * scale
        known = np.isfinite(left + allowed)
        return np.where(known, left, 0), np.where(known, allowed, 0)


class Misplacement:
    """Δ along several directions, followed through a run by implicit Euler steps."""

    def __init__(self, masses: Sequence[float], diffusion: float) -> None:
        self._diffusivities = diffusion / (2 * np.array(masses))
        self._directions: Floats | None = None
        self._excess: Floats | float = 0.0

    def add(self, points: Floats, shares: Floats, gains: Floats, span: float) -> float:
        """Go on for a span of time, and return the probability that is then misplaced.

        Parameters
        ----------
        points, shares
            A quadrature of ρ, as [point, axis] and the probability at each point.
        gains
            The residual at each point, integrated over its volume and the span.
        """
        from scipy.linalg import solve_banded

        shares, gains = shares / shares.sum(), gains / shares.sum()
        # Paths do not feel a change of the norm.
        gains = gains - shares * gains.sum()
        if self._directions is None:
            self._directions = _directions(points, shares)
        levels, sources, gaps = np.arange(1, 2 * _LEVELS) / (2 * _LEVELS), [], []
        for places in self._directions @ points.T:
            # The points of a grid share their places.
            distinct, owners = np.unique(places, return_inverse=True)
            own = np.bincount(owners, shares)
            below, gained = np.cumsum(own), np.cumsum(np.bincount(owners, gains))
            sources.append(np.interp(levels[1::2], np.append(0, below), np.append(0, gained)))
            gaps.append(np.diff(np.interp(levels[::2], below - own / 2, distinct)))
        # With ρ = Δq/Δx, the coefficient of a second difference is D/Δx².
        spreading = span * (np.square(self._directions) @ self._diffusivities)[:, None]
        mixing = spreading / np.maximum(np.square(gaps), 1e-12 * spreading + 1e-300)
        bands = np.zeros((3, *mixing.shape))
        bands[0, :, 1:], bands[1], bands[2, :, :-1] = (
            -mixing[:, :-1],
            1 + 2 * mixing,
            -mixing[:, 1:],
        )
        self._excess = solve_banded((1, 1), bands.reshape(3, -1), self._excess + np.ravel(sources))
        return float(np.abs(self._excess).max())


def share_text(share: float) -> str:
    """Write a probability as a percentage, to one digit."""
    return f"{portable.rounded(100 * min(share, 1), 1):g}%"


def sample_of_steps(most: int, *sizes: Floats) -> tuple[NDArray[np.intp], Floats]:
    """Choose about so many steps by systematic sampling, and say for how many each one stands.

    A step's chance is the mean of its shares of each kind of size.
    """
    count = len(sizes[0])
    if count <= most:
        return np.arange(count), np.ones(count)
    chances = most * np.mean([own / own.sum() for own in sizes if own.any()], axis=0)
    # Uneven places, lest they fall in step with a period.
    places = np.arange(most) + portable.qmc(most, 1)[:, 0]
    drawn = np.minimum(np.cumsum(chances).searchsorted(places), count - 1)
    chosen = np.union1d(drawn, np.flatnonzero(chances >= 1))
    return chosen, 1 / np.minimum(chances[chosen], 1)


def _directions(points: Floats, shares: Floats) -> Floats:
    """Return the axes and some directions between them, each scaled to the state's widths."""
    count = points.shape[1]
    slanted = 2 * portable.qmc(_SLANTED_DIRECTIONS * (count - 1), count) - 1
    widths = shares @ np.abs(points - shares @ points)
    return np.asarray(np.vstack([np.eye(count), slanted]) / np.where(widths > 0, widths, 1))
