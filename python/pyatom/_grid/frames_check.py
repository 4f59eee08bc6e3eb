"""Measuring frames that come from elsewhere, one at a time so that they may lie on disk."""

import cmath
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyatom._base.checks import Floats
from pyatom._grid.axis import GridAxis
from pyatom._grid.quadrature import Quadrature
from pyatom._grid.source import Complexes


class Measured(NamedTuple):
    """What one pass through the frames shows."""

    # The sum of |ψ|² at each frame, as a share of the first.
    norms: Floats
    # |⟨ψ|ψ′⟩| of each frame and the next, both normalised.
    overlaps: Floats
    # θ at each frame, such that each ψ exp(iθ) is as near as can be to the one before.
    phases: Floats
    # For each axis, the largest mean of (2 sin(kh/2))⁸, from fourth differences.
    roughness: Floats


def _scaled(frame: NDArray[Any], peak: float | None = None) -> Complexes:
    """Return a frame in double precision, divided by its peak so that no square overflows."""
    values = np.array(frame, np.complex128)
    return np.asarray(values / (peak or float(np.abs(values).max())))


def _square(values: Complexes) -> float:
    return float(np.vdot(values, values).real)


def measure(frames: NDArray[Any], times: Floats | None) -> Measured:
    """Refuse frames, [time, component, *point], that are not finite or are zero."""
    norms, overlaps, phases = list[float](), list[float](), [0.0]
    roughness, before, peak = np.zeros(frames.ndim - 2), None, 0.0
    for index, frame in enumerate(frames):
        when = "" if times is None else f" in frame {index}, at t={times[index]:g}"
        if not (finite := np.isfinite(frame)).all():
            point = tuple(np.argwhere(~finite)[0, 1:].tolist())
            raise ValueError(
                f"values holds NaN or infinity{when}, first at the index {point} of the grid: give "
                "finite numbers"
            )
        if not frame.any():
            raise ValueError(f"values is zero everywhere{when}: there is no ψ to follow")
        peak = peak or float(np.abs(np.asarray(frame, np.complex128)).max())
        values = _scaled(frame, peak)
        norms.append(_square(values))
        if before is not None:
            overlap = complex(np.vdot(before, values))
            overlaps.append(abs(overlap) / math.sqrt(norms[-1] * norms[-2]))
            phases.append(phases[-1] - cmath.phase(overlap))
        if index % (1 + len(frames) // 16) == 0 or index == len(frames) - 1:
            squares = [_square(np.diff(values, 4, 1 + axis)) for axis in range(len(roughness))]
            roughness = np.maximum(roughness, np.array(squares) / norms[-1])
        before = values
    return Measured(np.array(norms) / norms[0], np.array(overlaps), np.array(phases), roughness)


def normalising_factor(frame: NDArray[Any], axes: Sequence[GridAxis]) -> float:
    """Return the number that gives a frame, [component, *point], a norm of 1."""
    peak, quadrature = float(np.abs(np.asarray(frame, np.complex128)).max()), Quadrature(axes)
    return 1 / (peak * math.sqrt(np.sum(quadrature.density(_scaled(frame)) * quadrature.volumes)))


def phase_that_makes_real(frame: NDArray[Any]) -> float | None:
    """Return a θ for which ψ exp(iθ) is real to within its rounding, if there is one."""
    if frame.dtype.kind != "c":
        return 0.0
    values = _scaled(frame)
    phase = -cmath.phase(values.flat[np.abs(values).argmax()])
    rounding = 100 * max(float(np.finfo(frame.dtype).eps), 1e-14)
    return phase if np.abs((values * cmath.exp(1j * phase)).imag).max() < rounding else None


def repeats_first(frames: NDArray[Any], place: int, name: str) -> bool:
    """Say whether the last point of a ring is its first again. Refuse a ψ that does not join up."""
    kept = dropped = inner = 0.0
    for index in {0, len(frames) // 2, len(frames) - 1}:
        values = np.moveaxis(_scaled(frames[index]), 1 + place, 0)
        whole, shorter = (
            float(np.abs(np.diff(np.concatenate([own[-4:], own[:4]]), 4, axis=0)).max())
            for own in (values, values[:-1])
        )
        equal = np.abs(values[0] - values[-1]).max() < 1e-5
        kept, dropped = max(kept, whole), max(dropped, shorter if equal else math.inf)
        inner = max(inner, float(np.abs(np.diff(values, 4, axis=0)).max()))
    repeats = kept > 2 * dropped + 1e-5
    if (dropped if repeats else kept) > 10 * inner + 1e-3:
        raise ValueError(
            f"values does not join up at the two ends of {name}, which is periodic: give one whole "
            'period, or use boundary="wall"'
        )
    return repeats
