"""Measuring frames that come from elsewhere, one at a time so that they may lie on disk."""

import cmath
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyatom._base.checks import Floats
from pyatom._solvers.grid import rings
from pyatom._solvers.grid.axis import GridAxis
from pyatom._solvers.grid.quadrature import Quadrature
from pyatom._solvers.grid.source import Complexes

_TRIED_FRAMES = 9
# The mean of (2 sin(kh/2))¹⁶ at kh = 1.5, where a quintic spline's gradient errs by 0.6%. So
# high a power also finds a packet that is too narrow, of which only a part lies at such a k.
_ROUGH = 144.0
# Lagrange's weights, which carry a cubic through the last four points so many spacings further.
_EXTRAPOLATIONS = {
    0.0: (1, 0, 0, 0),
    0.5: (35 / 16, -35 / 16, 21 / 16, -5 / 16),
    1.0: (4, -6, 4, -1),
}
# Below this share of its peak, ψ has not reached an end.
_FAINT = 1e-4


def _scaled(frame: NDArray[Any]) -> Complexes:
    """Return a frame in double precision, divided by its peak so that no square overflows."""
    values = np.array(frame, np.complex128)
    return np.asarray(values / float(np.abs(values).max()))


def require_usable(frames: NDArray[Any], times: Floats | None) -> None:
    """Refuse frames, [time, component, *point], that are not finite or are zero."""
    for index, frame in enumerate(frames):
        if (finite := np.isfinite(frame)).all() and frame.any():
            continue
        when = "" if times is None else f" in frame {index}, at t={times[index]:g}"
        if finite.all():
            raise ValueError(f"values is zero everywhere{when}: there is no ψ to follow")
        point = tuple(np.argwhere(~finite)[0, 1:].tolist())
        raise ValueError(
            f"values holds NaN or infinity{when}, first at the index {point} of the grid: give "
            "finite numbers"
        )


def overlaps(frames: Iterable[NDArray[Any]]) -> Complexes:
    """Return ⟨ψ|ψ′⟩ of each frame and the next, both normalised."""
    units = (values / np.linalg.norm(values) for values in map(_scaled, frames))
    return np.array([np.vdot(*pair) for pair in itertools.pairwise(units)], complex)


def too_coarse(frame: Complexes, names: Sequence[str]) -> str | None:
    """Say if a frame, [component, *point], has more detail than its grid can resolve."""
    for place, name in enumerate(names):
        differences = np.diff(frame, 8, 1 + place)
        if np.vdot(differences, differences).real > _ROUGH * np.vdot(frame, frame).real:
            return (
                f"The grid is too coarse along {name}: ψ changes by more than 1.5 radians from "
                "point to point, so its drift is wrong. Use six or more points to a wavelength."
            )
    return None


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


def _some_along(frames: NDArray[Any], place: int) -> Iterator[Complexes]:
    """Yield a few of the frames, each with a peak of 1 and with this coordinate first."""
    for index in np.unique(np.linspace(0, len(frames) - 1, _TRIED_FRAMES).astype(int)):
        yield np.moveaxis(_scaled(frames[index]), 1 + place, 0)


def wall_offsets(frames: NDArray[Any], place: int) -> tuple[float, float]:
    """Return how many spacings beyond each end ψ vanishes: ½, 1, or else 0.

    Finite-difference solvers often keep only the points between their walls. An end that ψ does
    not reach goes with the other.
    """
    # For each end, the largest |ψ| on it and the largest extrapolated to each offset.
    sizes = np.zeros((2, len(_EXTRAPOLATIONS)))
    for values in _some_along(frames, place):
        for end, inwards in enumerate((values[:4], values[:-5:-1])):
            found = np.tensordot([*_EXTRAPOLATIONS.values()], inwards, 1)
            sizes[end] = np.maximum(sizes[end], np.abs(found).reshape(len(found), -1).max(axis=1))
    vanishes = sizes.min(axis=1) < 0.1 * sizes[:, 0]
    offsets = np.take([*_EXTRAPOLATIONS], sizes.argmin(axis=1)) * vanishes
    offsets *= (reached := sizes.max(axis=1) >= _FAINT)
    low, high = np.where(reached, offsets, offsets[::-1]).tolist()
    return low, high


def repeats_first(frames: NDArray[Any], place: int, name: str) -> bool | None:
    """Say whether the last point of a ring is its first again. Refuse a ψ that does not join up.

    None means that ψ is too small or too flat at the joint to tell.
    """
    shown, joined = set(), []
    for values in _some_along(frames, place):
        shown.add(rings.repeats_first(values))
        joined.append((rings.joins_up(values), rings.joins_up(values[:-1])))
    repeats = False if False in shown else (True in shown or None)
    if not all(joins[bool(repeats)] for joins in joined):
        raise ValueError(
            f"values does not join up at the two ends of {name}, which is periodic: give one whole "
            'period, or use boundary="wall"'
        )
    return repeats
