"""The boundary conditions that ψ meets at its walls and at the joints of its rings."""

from typing import NamedTuple

import numpy as np

from pyatom._base.checks import Floats
from pyatom.states._formula.expression import Expression
from pyatom.states._formula.rejection import WeightedSample
from pyatom.states._parts import portable
from pyatom.states._parts.space import Space

# Beside a typical |ψ|, or |ψ| |∇ψ|. An end that is given to five digits passes.
_TOLERANCE = 2e-4
# ψ is read so far inside an end, in units of the state's width, since it may stop there.
_INSIDE = 1e-10


class Ends(NamedTuple):
    """The behaviour of ψ at the two ends of one bounded axis."""

    # For each end, whether it is a nodal surface.
    nodal: tuple[bool, bool]
    # Whether the real factor of ψ has opposite signs at the two ends.
    opposite: bool
    # Whether ψ has a slope at a wall, or a kink at a joint, where it does not vanish.
    kink: bool
    # At each time, the current through a wall or the mismatch at a joint, beside a typical value.
    misfit: Floats


def joint_text(space: Space, axis: int, t: float) -> str:
    """Say that ψ does not fit a ring."""
    (low, high), name = space.bounded[axis], space.axes[axis]
    return (
        f"ψ does not join up at t = {t:.3g}: it and its current must be the same at {name} = "
        f"{low:g} as at {name} = {high:g}."
    )


def examine(
    expression: Expression,
    space: Space,
    axis: int,
    sample: WeightedSample,
    times: Floats,
    wavenumber: float,
) -> Ends:
    """Compare ψ at the ends of an axis, at these times and at typical values of the other axes."""
    (low, high), typical = space.bounded[axis], sample.typical(128)
    width = float(np.ptp(typical[:, axis]))
    inside = max(_INSIDE * width, 1e-15 * max(abs(low), abs(high)))
    # In one coordinate an end is a single point.
    points = np.tile(typical if typical.shape[1] > 1 else typical[:1], (2, len(times), 1, 1))
    points[..., axis] = np.array([low + inside, high - inside])[:, None, None]
    local = expression.local(points, times[:, None])
    level = np.median(expression.log_density(typical, 0.0))
    with np.errstate(all="ignore"):
        size = portable.exp((local.log_density - level) / 2)
        slope = local.gradient[..., axis] * (expression.masses[axis] / expression.mass)
        # Unlike a far tail, a node is steep on any scale.
        steep = ~(np.abs(slope.real) * width < 1 / _TOLERANCE) | (size == 0)
        nodal = steep.mean(axis=(1, 2)) > 0.9
        # ψ* ∂ψ, whose imaginary part is the current.
        flux = np.where(nodal[:, None, None], 0, np.nan_to_num(size * size * slope / wavenumber))
    if space.boundary[axis] == "periodic":
        values = size[..., None] * expression.direction(points, times[:, None])
        flux, jumps = np.diff(flux, axis=0), np.abs(values[1] - values[0]).max(axis=-1)
        gaps = np.maximum(jumps, np.abs(flux[0].imag)).max(axis=1)
    else:
        gaps = np.abs(flux.imag).max(axis=(0, 2))
    negative = local.nodal_factor < 0
    return Ends(
        (bool(nodal[0]), bool(nodal[1])),
        bool(np.mean(negative[0] != negative[1]) > 0.5),
        bool(np.abs(flux.real).max() > _TOLERANCE),
        np.where(gaps > _TOLERANCE, gaps, 0),
    )
