"""The measure of whether Markov chains have forgotten where they were.

It knows nothing of how they move. It reads *features*, which are numbers that say where a chain
is, at `RECORDS` evenly spaced times of a window. Each is compared with its mean over all the
chains, so a chain that keeps to a region of its own shows as much as a slow one.
"""

import math
from typing import NamedTuple

import numpy as np

from pyatom._base.checks import Floats
from pyatom.states._parts import portable

RECORDS = 16
# The records after which at most this much autocorrelation may be left, beyond what chance
# explains. Over the whole window less than 1e-3 is then left.
_LAG, _MOST_MEMORY, _CHANCE = 3, 0.1, 3.5
# In standard deviations: where features are clipped, so that no rare value outweighs the others,
# and the mean that a chain has only if it keeps apart from the rest.
_CLIPPED, _APART = 2.5, 1.9
_APART_FOR_LONG, _DRIFT_SIGMAS = 0.4, 5.0
# In four times as long, a random walk goes twice as far, and a chain that is confined no further.
_WANDERING = 1.5


class Memory(NamedTuple):
    """What the chains remembered in a window."""

    # The largest autocorrelation of a feature: after a fifth of the window, and after half of it.
    short: float
    long: float
    # Whether some chain kept apart from the others throughout.
    strays: bool
    # Whether most were still wandering in some direction, and had not yet filled their regions.
    wanders: bool
    # Whether the chains had lost their memory, so that the window is long enough for a draw.
    lost: bool

    @property
    def kept_apart(self) -> bool:
        """Whether the chains had filled their regions, and seldom left them."""
        return (self.long > _APART_FOR_LONG or self.strays) and not self.wanders

    @property
    def shortfall(self) -> float:
        """About how many times longer a window would lose the memory."""
        return float(
            portable.log(2 * _MOST_MEMORY) / portable.log(np.clip(self.short, 0.01, 0.999))
        )


def _standardised(features: Floats) -> Floats:
    """Give each feature a mean of 0 and a variance of 1, unless it is constant but for rounding."""
    mean = features.mean(axis=(0, 1))
    spread = np.sqrt(np.square(features - mean).mean(axis=(0, 1)))
    return np.asarray((features - mean) / np.where(spread > 1e-14 * np.abs(mean), spread, np.inf))


def _autocorrelation(scores: Floats, lag: int) -> float:
    return float((scores[lag:] * scores[:-lag]).mean(axis=(0, 1)).max())


def with_slowest(features: Floats) -> Floats:
    """Add the combination of features [record, chain, feature] that parts the chains most.

    Each of many coordinates may hardly show a difference that all of them together make plain.
    """
    scores = _standardised(features)
    direction, _ = portable.principal_axis(scores[: RECORDS // 4].mean(axis=0))
    return np.concatenate([scores, (scores * direction).sum(axis=2, keepdims=True)], axis=2)


def measure(features: Floats) -> Memory:
    """Judge a window by its features [record, chain, feature]."""
    chains, half = features.shape[1], RECORDS // 2
    clipped = np.clip(_standardised(with_slowest(features)), -_CLIPPED, _CLIPPED)
    scores = _standardised(clipped)
    # The slowest combination is judged only on records that had no part in choosing it.
    parts = scores[..., :-1], scores[RECORDS // 4 :, :, -1:]
    short, long = (max(_autocorrelation(own, lag) for own in parts) for lag in (_LAG, half))
    strays = bool(np.abs(clipped.mean(axis=0)).max() > _APART)
    changes = scores[half:].mean(axis=0) - scores[:half].mean(axis=0)
    drifts = np.abs(changes.mean(axis=0)) > _DRIFT_SIGMAS * changes.std(axis=0) / math.sqrt(chains)
    allowed = _MOST_MEMORY + _CHANCE / math.sqrt(chains * (RECORDS - _LAG))
    lost = short <= allowed and not (strays or drifts.any())
    near, far = (np.median(np.abs(scores[k:] - scores[:-k]), axis=(0, 1)) for k in (_LAG, 4 * _LAG))
    return Memory(short, long, strays, bool((far > _WANDERING * near).any()), lost)
