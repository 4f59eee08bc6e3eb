"""Whether the last point of a ring is its first again, as ``np.linspace`` makes it by default."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def _roughness(values: NDArray[Any]) -> float:
    return float(np.abs(np.diff(values, 4, axis=0)).max())


def _joint_roughness(values: NDArray[Any]) -> float:
    """Return the largest fourth difference across the joint of a ring, which is the first axis."""
    return _roughness(np.concatenate([values[-4:], values[:4]]))


def joins_up(values: NDArray[Any]) -> bool:
    """Say whether values are about as smooth across the joint as anywhere else."""
    return _joint_roughness(values) <= 10 * _roughness(values) + 1e-3 * float(np.abs(values).max())


def is_seamless(values: NDArray[Any]) -> bool:
    """Say whether values are as smooth across the joint as they are just beside it."""
    return _joint_roughness(values) <= 2 * max(_roughness(values[:6]), _roughness(values[-6:]))


def repeats_first(values: NDArray[Any]) -> bool | None:
    """Say whether the last point along the first axis repeats the first. None if nothing shows."""
    gap = np.abs(values[0] - values[-1]).max()
    step = min(np.abs(values[1] - values[0]).max(), np.abs(values[-1] - values[-2]).max())
    size = np.abs(values).max()
    # Flat ends look the same either way, and tails that may be rounding count only if they match.
    if not gap < (0.1 if step > 1e-12 * size else 1e-6) * step:
        return False if gap > 1e-5 * size else None
    # At the centres of cells, an even function has equal ends too. It is then smooth as it stands.
    return is_seamless(values[:-1]) or not is_seamless(values)
