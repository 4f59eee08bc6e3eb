"""Errors of means from their parts: independent trajectories, or the stretches of a few."""

from typing import NamedTuple

import numpy as np

from pyatom import stats
from pyatom._base.checks import Floats
from pyatom.stats._blocking import FEWEST_BLOCKS, reblock

# As many as the summary cuts a path into.
STRETCHES = 512
_MANY_PARTS = 32


class Parts(NamedTuple):
    """Each part's contribution to the deviation of some means, as [part, mean]."""

    shares: Floats
    independent: bool

    def covariance(self, first: Floats, second: Floats) -> Floats:
        """Return the covariance of two sums of shares."""
        count = len(self.shares)
        return np.asarray(np.sum(first * second, axis=0) * count / max(1, count - 1))

    def errors(self) -> Floats:
        """Return the standard errors, widened where the parts are few."""
        count = len(self.shares)
        widening = stats.student_factor(count) if 1 < count < 2 * _MANY_PARTS else 1.0
        return np.asarray(np.sqrt(self.covariance(self.shares, self.shares)) * widening)


def ratio(sums: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Return means from [stretch, trajectory, mean], and each part's share of their deviation."""
    total = counts.sum(axis=(0, 1))
    total = np.where(total > 0, total, np.nan)
    means = sums.sum(axis=(0, 1)) / total
    return means, (sums - means * counts) / total


def independent_parts(shares: Floats, watched: list[int]) -> Parts:
    """Merge the stretches of [stretch, trajectory, mean] until the watched means find them long.

    The test is that of `stats.blocking_stderr`. One length serves all means, so that the errors of
    a curve are given or withheld together.
    """
    if len(shares) == 1:
        return Parts(shares[0], shares.shape[1] >= FEWEST_BLOCKS)
    return Parts(*reblock(shares, watched))
